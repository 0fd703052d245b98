import io

import pytest
from scipy import stats

import steinman
from benchmarks.literature import cases


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "is_shown"), [(Terminal, True), (io.StringIO, False)])
def test_only_a_terminal_shows_a_long_search(stream, is_shown, monkeypatch):
    monkeypatch.setattr("steinman._base.errors._PROGRESS_DELAY", 0)
    monkeypatch.setattr("sys.stderr", errors := stream())
    steinman.fit(cases.cauchy_in_scalars(3), stats.vonmises_fisher([0, 0, 1], 5).rvs(50, 0))
    assert ("fitting" in errors.getvalue()) == is_shown
