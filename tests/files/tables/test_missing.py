"""Codes, calms and comparisons, and the account of the rows that they leave out."""

import io

import numpy as np
import pytest

import steinman
from steinman import InputError, SteinmanWarning

WIND = (
    "date,time,WDIR,WSPD,flag\n"
    "2024-01-30,05:00,170,4,\n2024-01-31,06:30,MM,2,\n2024-01-31,12:00,0,0.0,\n"
    "2024-02-01,18:00,999,5,x\n2024-02-02,20:00,80,3,x\n2024-02-03,23:00,,1,\n"
    "2024-03-01,23:30,190,MM,\n"
)
quiet = pytest.mark.filterwarnings("ignore:Left out")


def test_every_row_is_accounted_for(read):
    with pytest.warns(SteinmanWarning) as caught:
        data = read(WIND, missing=999)
    assert (list(data.rows), data.total_rows) == ([0, 4, 6], 7)
    assert list(data.left_out.values()) == [1, 1, 1, 1]
    for reason, warning in zip(("'MM'", "'999'", "missing values", "calm"), caught, strict=True):
        assert reason in str(warning.message)
        assert reason in data.description


@quiet
@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("wspd>3", [0]),
        ("WSPD >= 0", [0, 2, 4]),
        ("wspd<4", [4]),
        (["wdir>100", "wdir<=170"], [0]),
        ("flag!=x", [0, 6]),
        ("date<=2024-02", [0, 4]),
        ("date>2024-02-02", [6]),
        ("time>=20:00", [4, 6]),
    ],
)
def test_comparisons(read, where, rows):
    data = read(WIND, missing=999, where=where)
    assert list(data.rows) == rows
    assert len(rows) + sum(data.left_out.values()) == 7


@quiet
def test_north_with_a_speed_is_no_calm(read):
    assert list(read("wd,ws\n0,3\n0,0\n90,1").rows) == [0, 2]


def test_a_coordinate_may_be_compared(read):
    data = read("lat,lon\n-10,20\n10,30", where="lat>0")
    assert (data.coords, list(data.rows)) == ("lat-lon", [1])
    assert len(read("0.6 0.8\n-0.6 0.8", where="1>0")) == 1


def test_signs_in_names_and_values_stay_text(read):
    text = "angle,size>2mm,class\n10,yes,>5\n20,no,<5"
    for where in ("size>2mm=yes", "class=>5", {"class": ">5"}):
        assert list(read(text, where=where).rows) == [0]
    with pytest.raises(InputError, match="pass where='angle>5'"):
        read(text, columns=1, where={"angle": ">5"})
    with pytest.raises(InputError, match="Line 2, column 'size>2mm': 'yes' is not a number"):
        read(text, where="2>1")
    with pytest.warns(SteinmanWarning, match="No row has 'maybe'"):
        assert len(read(text, where="2!=maybe")) == 2


@quiet
@pytest.mark.parametrize(
    ("text", "missing"),
    [
        ("lat,lon\n10,20\n-99.0,20\n10,-999", [-99, "-999"]),
        ("lat;lon\n10,5;20\n-99,9;20", -99.9),
        ("lat,min,lon,min\n10,5,20,5\n10,99,20,5\n10,5,99,5", 99),
        ("x,y\n0,1\n-9,-9", -9),
        ("angle\n10\nLost\n lost", "LOST"),
    ],
)
def test_codes_match_by_value(read, text, missing):
    assert list(read(text, missing=missing).rows) == [0]


@quiet
def test_a_code_among_times(read):
    assert read("time\n23:10\n-99\n00:20", missing=-99).unit == "clock"


@quiet
def test_codes_in_an_array(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[0, 1], [-99.9, -99.9], [1, 0]], dtype=np.float32))
    assert steinman.read(tmp_path / "a.npy", missing=-99.9).points.tolist() == [[0, 1], [1, 0]]


@quiet
def test_places_survive_blocks_and_groups(tmp_path):
    angles = np.full(600_000, 50.0)
    angles[-2] = np.nan
    np.save(tmp_path / "a.npy", angles)
    np.testing.assert_array_equal(
        steinman.read(tmp_path / "a.npy").rows, np.flatnonzero(angles > 0)
    )
    groups = steinman.read_groups(io.StringIO("angle,g\n10,a\nNA,b\n20,b\n30,a"), "g")
    assert [list(group.rows) for group in groups.values()] == [[0, 3], [2]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("angle\n10\n999\n200", {}, "missing=999"),
        ("azimuth\n10\n-1\n200", {}, "missing=-1"),
        ("lat,lon\n10,20\n10,-99", {}, "missing=-99"),
        ("azimuth\n-10\n-99\n-99\n-99\n20", {}, "missing=-99"),
        ("x,y\n3,4\n-999,-999", {"normalize": True}, "missing=-999"),
        ("wind dir\n360\n0\n0\n0\n0\n120", {}, "calms, pass missing=0"),
        ("wind dir\n0\n0\n0\n0\n120", {}, "calms, pass missing=0"),
        ("wind dir,wind speed\n120,0\n130,2", {}, "where='wind speed>0'"),
    ],
)
def test_likely_codes_are_named_and_kept(read, text, options, message):
    with pytest.warns(SteinmanWarning, match=message):
        assert len(read(text, **options)) == text.count("\n")


@pytest.mark.parametrize(
    "text", ["lat,lon\n19,-99\n20,-99\n19,-99\n20,-101", "angle\n-99\n-50\n99"]
)
def test_ordinary_angles_are_not_called_codes(read, text):
    assert not read(text).left_out


@pytest.mark.parametrize(
    ("text", "message"),
    [("azimuth\n10\n999", "missing=999"), ("angle\n1\n2\nlost", "missing='lost'")],
)
def test_errors_name_the_remedy(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
