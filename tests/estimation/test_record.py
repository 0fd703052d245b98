"""Some of the recorded fits. `python -m benchmarks.literature.record` compares them all."""

import json

import pytest

from benchmarks.literature import record

RECORDED = json.loads(record.RECORD.read_text("utf-8"))
# With 30 rows, the first run is not the answer for these.
NEED_A_SEARCH = ["cardioid", "sine-skewed-von-mises", "kato-jones", "gradual-change"]
LABELS = [
    *(f"{name}, n = 30, mle" for name in NEED_A_SEARCH),
    "two-von-mises-fisher, n = 30, stein",
    "cayley, n = 30, stein",  # its lowest loss is a spike
    "angular-gaussian, n = 30, stein",  # Gauss-Newton's steps alone do not converge
    "matrix-fisher, n = 1000, stein",
    "spherical-regression, n = 1000, mle",
    "robust kent, stein",
    "mixture of watson, mle",
]


@pytest.mark.parametrize("label", LABELS)
def test_a_fit_is_as_recorded(label):
    outcome = record.outcome_of(record.all_fits()[label])
    assert not record.differences(label, RECORDED[label], outcome)
