"""Units, and angles that are not alone."""

import numpy as np
import pytest

import steinman
from steinman import InputError, SteinmanWarning


@pytest.mark.parametrize(
    ("text", "options", "unit"),
    [
        ("Wind Dir (10s deg)\n9", {}, 36),
        ("direction (tens of degrees)\n9", {}, 36),
        ("direction\n10s deg\n9", {}, 36),
        ("direction (0.1 deg)\n900", {}, 3600),
        ("direction (1 h mean)\n90", {}, "deg"),
        ("azimuth_gon\n100", {}, "gon"),
        ("Azimuth [Grad]\n90", {}, "deg"),
        ("species,Hour\nfox,6", {}, "hours"),
        ("day_of_year\n91.25", {}, 365),
        ("DOY\n91.5", {"unit": 366}, 366),
        ("month\n3", {}, 12),
        ("hour,minute\n5,60", {"columns": "hour,minute"}, "hours"),
        ("day,hh,mm\n1,5,60", {"columns": "hh"}, "hours"),
        ("time\n06:00", {}, "clock"),
        ("arrival\n6:00:00", {}, "clock"),
        ("time\n6:00 am\n6 AM", {}, "clock"),
        ("n,seen\n1,2024-05-01 06:00", {"columns": "seen"}, "clock"),
        ("angle\n06:00", {"unit": "hours"}, "clock"),
        ("angle\n90:00", {"unit": "deg"}, "deg"),
        ("9", {"unit": "36"}, 36),
        ("100", {"unit": 400}, "gon"),
        ("azimuth\nE\n100", {"unit": "gon"}, "gon"),
    ],
)
def test_a_quarter_turn(read, text, options, unit):
    data = read(text, **options)
    np.testing.assert_allclose(data.points, [[0, 1]] * len(data), atol=1e-15)
    assert data.unit == unit


@pytest.mark.parametrize(("header", "gap"), [("time\n", " "), ("", " "), ("hour,half\n", ",")])
def test_noon_and_midnight(read, header, gap):
    points = read(header + "12:00 am\n12:00 pm\n12 AM\n6:00 p.m.".replace(" ", gap)).points
    np.testing.assert_allclose(points, [[1, 0], [-1, 0], [1, 0], [0, -1]], atol=1e-15)


def test_both_angles_take_the_unit(read):
    expected = read("strike,dip\n180,90\n0,45E\n180,45E").points
    np.testing.assert_allclose(
        read("strike,dip\n200,100\n0,50E\n200,50E", unit="gon").points, expected, atol=1e-15
    )
    torus = read("a,b\n6,12", unit="hours", manifold=steinman.Torus(2))
    np.testing.assert_allclose(torus.points, [[np.pi / 2, np.pi]])


def test_a_declination_beside_hours_is_in_degrees(read):
    data = read("ra,dec\n" + "5.9,30\n6.1,30\n" * 5, unit="hours")
    assert "ra 6.0000 h, dec 30.00" in steinman.fit("vmf", data).summary()


def test_the_user_overrules_the_header(read):
    with pytest.warns(SteinmanWarning, match="despite its name"):
        assert read("Wind Dir (10s deg)\n90", unit="deg").points[0, 1] == 1


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("azimuth\n390\n5\n10", {}, "may be in gons"),
        ("wind direction\n18\n20\n17\n19\n22", {}, "tens of degrees"),
        ("x\n23\n22\n0\n1\n2.5", {}, "may be in hours"),
        ("time\n2310\n0015", {}, "in what unit"),
        ("day\n12\n200", {}, "in what unit"),
        ("bearing (mils)\n120", {}, "not in degrees"),
        ("hour\n1\n2310", {}, "says hours, but it holds 2310"),
        ("trend,plunge\n120,95", {}, "unit='gon'"),
        ("lat,lon\n1,2", {"unit": "hours"}, "not lat-lon"),
        ("angle\n1", {"unit": "gon", "radians": True}, "contradicts"),
        *(("angle\n1", {"unit": bad}, "Unknown unit") for bad in (0, -1, "nan", "furlong", True)),
    ],
)
def test_a_unit_in_doubt_is_asked_for(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_a_narrow_range_draws_a_warning(read):
    text = "angle\n10\n12\n14\n15\n11"
    with pytest.warns(SteinmanWarning, match="hours or tens of degrees"):
        assert read(text).unit == "deg"
    assert len(read(text, unit="deg")) == 5


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("ra,dec,flag\n?,20.5,a\n?,21,b", {}),
        ("place,lat\nOslo,60\nRome,42", {}),
        ("lat,lon\n10,20\n10,30", {"where": {"lat": 10}}),
        ("Strike,Pendage\n120,30", {}),
        ("strike,D\n120,30", {}),
        ("azimuth,theta\n120,30", {}),
        ("heading,pitch\n120,30", {}),
        ("a,b\n+20d.5x,120\n-21d.5x,130", {}),
    ],
)
def test_half_of_a_direction_is_not_read_on_the_circle(read, text, options):
    with pytest.raises(InputError, match=r"columns=|missing value"):
        read(text, **options)


@pytest.mark.parametrize("text", ["strike,length\n120,3", "site,angle\n1a,120", "dec,site\n120,a"])
def test_an_angle_beside_other_things_is_read(read, text):
    assert read(text).points[0, 0] == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("azimuth,V\n120,30", "If 'V' is its dip"),
        ("lat,lon,wind dir\n45,7,120\n45,7,130", "pass columns='wind dir'"),
    ],
)
def test_a_doubtful_choice_of_columns_is_announced(read, text, message):
    with pytest.warns(SteinmanWarning, match=message):
        read(text)


def hours_of(data):
    return np.arctan2(data.points[:, 1], data.points[:, 0]) % (2 * np.pi) * 12 / np.pi


@pytest.mark.parametrize(
    "cells",
    [
        ["2310", "0930", "0005", "1200"],
        ["2310", "930", "5", "1200"],
        ["2310.0", "930.0", "5.0", "1200.0"],
        ["2310", "9:30", "5", "1200"],
    ],
)
def test_clock_times_without_a_colon(read, cells):
    data = read("\n".join(["time", *cells]), unit="clock")
    assert hours_of(data) == pytest.approx([23 + 1 / 6, 9.5, 1 / 12, 12])
    assert "hhmm" in data.description


def test_clock_times_without_a_colon_in_a_binary_file(tmp_path):
    np.save(tmp_path / "times.npy", np.array([[2310], [930], [5]]))
    data = steinman.read(tmp_path / "times.npy", coords="angle", unit="clock")
    assert hours_of(data) == pytest.approx([23 + 1 / 6, 9.5, 1 / 12])


def test_small_numbers_on_a_clock_are_hours(read):
    assert hours_of(read("time\n23\n9.5\n5", unit="clock")) == pytest.approx([23, 9.5, 5])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time\n2310\n930", {}, "If 2310 is 23:10, pass unit='clock'"),
        ("time\n2310\n930\n1200\n999", {"unit": "clock"}, "999 is no time of day in hhmm"),
        ("time\n2310\n930\n1200\n9.5", {"unit": "clock"}, r"9\.5 is no time of day in hhmm"),
        ("time\n" + "5\n" * 500 + "2310", {"unit": "clock"}, "2310 is no time of day in hours"),
    ],
    ids=["no unit", "a code", "a fraction", "late in the file"],
)
def test_a_number_that_is_no_time_of_day_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
