"""The lines that pyarrow reads give what the careful path gives."""

import io
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import steinman
from steinman import InputError, SteinmanWarning
from steinman._files.formats import lines, plain
from steinman._files.formats import text as text_format
from steinman._files.formats.detection import open_table
from steinman._files.tables import cells

NUMBERS = st.sampled_from(["1", "2", "0", "-17", "+3", "0.25", "1.500", "-.5", "1e-3", "007"])
NUMBERS |= st.floats(-1e6, 1e6).map(repr)
ODD_CELLS = st.sampled_from(
    [
        *["", " ", "NA", "nan", "-nan", "inf", "1e999", "0x10", "1_0", "1d2", "1,5", "1.5", " 4 "],
        *['"5"', '""', '"a,b"', '"a""b"', ' "a"', 'a"b', '"a"b', '"a\nb"', '"', "é", "\u00a0#"],
        *["#", "#N/A", "%1", "//", "!", "Total", " mean:", "---", "calm", "(a)", "sep=", "a", "b"],
        *["\ufeff1", "\ufeffa", "1\x1a", "a\x1fb", "a\u2028b", "\t", "1 #a", "nan(1)", "-"],
    ]
)


@st.composite
def files(draw):
    """A table whose first rows settle its layout, and whose later rows may hold anything."""
    separator = draw(st.sampled_from([",", ", ", ";", "\t", "|", " ", "   "]))
    mark = draw(st.sampled_from(".," if "," not in separator else "."))
    header = draw(st.sampled_from(["a", "a b", "s a b", "a b s", "0 1 2"])).split()
    number = NUMBERS.map(lambda cell: cell.replace(".", mark))
    usual = st.tuples(*(st.sampled_from("pq") if name == "s" else number for name in header))
    first = draw(st.sampled_from([f"1{mark}25", "125"]))
    rows = [header, *[["p" if name == "s" else first for name in header]] * 8]
    rows += map(list, draw(st.lists(usual, min_size=1, max_size=12)))
    for _ in range(draw(st.integers(0, 3))):
        row = draw(st.integers(9, len(rows) - 1))
        cell, width = draw(ODD_CELLS), len(rows[row])
        column = draw(st.integers(0, width - 1))
        changed = [*rows[row][:column], cell, *rows[row][column + 1 :]]
        others = [header, [cell], [cell] * width, [cell, *[""] * (width - 1)], [*rows[row], cell]]
        rows[row] = draw(st.sampled_from([changed] * 5 + others))
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    return ending.join(map(separator.join, rows)) + draw(st.sampled_from(["", ending, ending * 2]))


def outcome(text, labels, shortest_run, run_length):
    """The line, values and labels of each row, and the warnings; or else the error."""
    rows = []
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        patch.setattr(text_format, "_SHORTEST_RUN", shortest_run)
        patch.setattr(lines, "_RUN_LENGTH", run_length)
        try:
            with open_table(io.StringIO(text, newline=""), None, None, None) as table:
                values = [i for i, kind in enumerate(table.kinds) if kind == "number"]
                for block in table.blocks(values, [i % len(table.kinds) for i in labels]):
                    numbers = cells.numbers(table, block.values, block.lines, values)
                    names = (map(cells.label, column) for column in block.labels)
                    rows += zip(block.lines, map(repr, numbers.tolist()), *names, strict=True)
        except InputError as error:
            return str(error)
    return rows, [str(warning.message) for warning in caught]


@settings(max_examples=150)
@given(files(), st.lists(st.integers(0, 2), max_size=2), st.sampled_from([1, 20, 60, 1000]))
def test_both_paths_agree(text, labels, run_length):
    fast, careful = (outcome(text, labels, shortest, run_length) for shortest in (0, 10**9))
    assert fast == careful
    whole = outcome(text, labels, 10**9, 10**6)  # of two faults, it may meet the other first
    assert whole == careful or isinstance(whole, str) is isinstance(careful, str) is True


@pytest.fixture
def taken(monkeypatch):
    """For each run of a few dozen lines, whether pyarrow took it."""
    results, read_plain = [], plain.read_plain

    def spy(*arguments):
        result = read_plain(*arguments)
        results.append(result is not None)
        return result

    monkeypatch.setattr(text_format, "_SHORTEST_RUN", 0)
    monkeypatch.setattr(lines, "_RUN_LENGTH", 500)
    monkeypatch.setattr(plain, "read_plain", spy)
    return results


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat,lon", "30,90.0"),
        ("lat;lon", "30,0;+90"),
        ("lat\tlon\r", "30\t90\r"),
        ("  lat   lon", "   30  90.0 "),
        ('"","at","lat","lon"', '"1","Köln, ""a""",30,90'),
    ],
)
def test_ordinary_files_go_to_pyarrow(read, taken, header, row):
    points = read("\n".join([header, *[row] * 200, "", ""])).points
    np.testing.assert_allclose(points, [[0, np.sqrt(3) / 2, 0.5]] * 200, atol=1e-15)
    assert len(taken) > 1
    assert all(taken)


def test_lines_keep_their_numbers_when_the_paths_take_turns(read, taken):
    plain_rows = "a,30,90\n" * 500
    text = f'# title\nat,lat,lon\n{plain_rows}"b\nc",30N,90\n\n{plain_rows}'
    assert len(read(text)) == 1001
    assert (taken[0], all(taken), taken[-1]) == (True, False, True)
    with pytest.raises(InputError, match="Line 1006, column 'lat': the latitude 95 is"):
        read(text + "a,95,0\n" + plain_rows)
    with pytest.raises(InputError, match="Line 1006, column 'lon': '9O'"):
        read(text + "a,30,9O\n" + plain_rows)
    with pytest.warns(SteinmanWarning, match=r"1 line of totals \(first at line 1006"):
        assert len(read(text + "Total,30,90\n" + plain_rows)) == 1501


@pytest.mark.parametrize(
    "text",
    [
        "lat,min,sec,lon,min,sec\n" + "-0,30,0.00005,12,05,7.5\n" * 99,
        "strike,dip,quadrant\n" + "10,20,W\n" * 9 + "10,20,\n" * 200,
    ],
    ids=["seconds", "letters"],
)
def test_cells_that_mean_more_than_their_numbers(read, request, text):
    careful = read(text).points
    request.getfixturevalue("taken")
    np.testing.assert_array_equal(read(text).points, careful)


def test_a_long_file_is_never_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("steinman._files.reader._MEMORY_BYTES", 1 << 20)
    monkeypatch.setattr(lines, "_RUN_LENGTH", 1 << 16)
    (tmp_path / "many.csv").write_text("x,y,z\n" + "0.6,0.0,0.8\n" * 1_000_000)
    tracemalloc.start()
    points = steinman.read(tmp_path / "many.csv").points
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(points) == 1_000_000
    assert peak < points.nbytes / 3


def test_only_a_long_file_loads_pyarrow_and_none_loads_pandas():
    code = (
        "import io, sys, steinman\n"
        "for rows in (10, 20_000):\n"
        "    steinman.read_groups(io.StringIO('s,x,y\\n' + 'a,0.6,0.8\\n' * rows), 's')\n"
        "    print('pyarrow' in sys.modules, 'pandas' in sys.modules)"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.split() == ["False", "False", "True", "False"]
