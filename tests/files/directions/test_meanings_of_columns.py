"""Dates, histograms, ranges, components and axes, and the columns that were not used."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import steinman
from steinman import InputError, SteinmanWarning

DATES = [datetime.date(2022, 7, 26), datetime.date(2021, 1, 1), datetime.date(2023, 12, 5)]
DAYS = [207, 1, 339]


def values(data, turn=360):
    return np.arctan2(data.points[:, 1], data.points[:, 0]) % (2 * np.pi) * turn / (2 * np.pi)


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y"),
        *("%d %b %Y", "%d-%b-%y", '"%B %d, %Y"', "%Y-%m-%d 00:00:00", "%Y-%m-%dT12:00:00Z"),
    ],
)
def test_dates(read, form):
    written = [date.strftime(form) for date in DATES]
    for text in (table("seen", written), table("case,seen", [1, 2, 3], written)):
        data = read(text)
        assert data.unit == "year"
        np.testing.assert_allclose(values(data, 365), DAYS)


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("year,month,day\n2022,7,26\n2021,1,1", [207, 1]),
        ("lat,lon,date\n1,2,2022-07-26\n3,4,2021-01-01", [207, 1]),
        ("month\n1\n2\n12", [16, 45.5, 350]),
        ("Monat\nJanuar\nFeb.\nDez", [16, 45.5, 350]),
        ("week\n1\n10", [4, 67]),
        ("date\n2022-02\n2021-12", [45.5, 350]),
        ("t\n2022-01-02T18:00+09:00\n01/13/2022 6:00 AM", [2.25, 12.75]),
        ("date\n2024-07-02 00:00\n2024-12-31 12:00", [183, 365.5 - 0.5 * 365 / 366 - 365]),
        ("date (dd/mm/yyyy)\n01/02/2022\n03/02/2022", [32, 34]),
        ("date (MM/DD/YYYY)\n01/02/2022\n03/02/2022", [2, 61]),
    ],
)
def test_places_in_the_year(read, text, days):
    np.testing.assert_allclose(values(read(text, unit="year"), 365), days)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date\n01/02/2022\n03/04/2022", r"\(dd/mm/yy\) or \(mm/dd/yy\)"),
        ("date\n13/02/2022\n14/02/2022\n02/15/2022", "Line 4.*not a date like the others"),
        ("date\n2022-01-02\n2022-02-30\n2022-03-04", "Line 3.*not a date"),
        ("month\n0\n1", "Line 2: there is no month 0"),
        ("day\n44768\n44769", "Line 2.*no day or week"),
        ("born,died\n2001-01-02,2022-01-02\n2002-01-02,2023-01-02", "Which of 'born', 'died'"),
    ],
)
def test_dates_that_cannot_be_read(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, unit="year")


def test_a_month_and_an_angle_between_spaces_are_no_date(read):
    np.testing.assert_allclose(values(read("month dir\nJan 11\nFeb 25\n")), [11, 25])


def test_a_late_date_settles_the_order(read):
    assert values(read("date\n" + "01/02/2022\n" * 500 + "13/02/2022"), 365)[0] == pytest.approx(32)


def test_parquet_times_with_a_zone_are_local(read):
    times = pd.to_datetime(["2022-01-10 18:00", "2022-07-26 06:00"]).tz_localize("Asia/Tokyo")
    contents = pd.DataFrame({"when": times}).to_parquet()
    np.testing.assert_allclose(values(read(contents), 24), [18, 6])
    np.testing.assert_allclose(values(read(contents, unit="year"), 365), [10.25, 206.75])


@pytest.mark.parametrize(
    ("header", "bins"),
    [
        ("direction,count", [330, 0, 30, 60, 120]),
        ("degrees,Frequency", [0, 90, 180, 270, 360]),
        ("sector,n", ["N", "NE", "E", "SE", "W"]),
        ("hour,number of calls", [0, 1, 2, 3, 4]),
        ("class,n_birds", ["0-60", "60-120", "120-180", "180-240", "240-300"]),
        ("date,cases", [f"2022-03-0{day}" for day in range(1, 6)]),
    ],
)
def test_a_histogram_is_read_with_its_counts(read, header, bins):
    with pytest.warns(SteinmanWarning, match="as a histogram"):
        assert read(table(header, bins, [3, 0, 7, 2, 5])).weights.tolist() == [3, 0, 7, 2, 5]


def test_each_group_may_be_a_histogram_of_axes_over_the_whole_turn():
    text = table("site,bearing,count", "a" * 8 + "b" * 8, [*range(0, 360, 45)] * 2, [2, 5] * 8)
    with pytest.warns(SteinmanWarning, match="as a histogram"):
        groups = steinman.read_groups(io.StringIO(text), "site", axial=True)
    assert groups["b"].weights.sum() == 28


def test_bins_beside_numbers_of_another_name_ask_for_the_weights(read):
    text = table("hour,visits", range(24), [5, 9, 2] * 8)
    with pytest.raises(InputError, match="weights='visits'"):
        read(text)
    with pytest.warns(SteinmanWarning, match="counted once"):
        assert read(text, columns="hour").weights is None


@pytest.mark.parametrize(
    ("cells", "middles"),
    [
        (["0-30", "30–60", "330 to 360"], [15, 45, 345]),
        (["350-10", "10-30"], [0, 20]),
        (["-90--60", "-60--30"], [285, 315]),
        (['"(0, 45]"', '"(45, 90]"'], [22.5, 67.5]),
        (["0-29", "30-59"], [14.5, 44.5]),
        (["06:00-09:00", "21:00-00:00"], [112.5, 337.5]),
    ],
)
def test_ranges_are_read_as_their_middles(read, cells, middles):
    data = read(table("bin", cells))
    np.testing.assert_allclose(values(data), middles, atol=1e-9)


def test_ranges_of_unequal_widths(read):
    np.testing.assert_allclose(values(read("angle\n0-10\n10-90")), [5, 50])
    with pytest.raises(InputError, match=r"Line 3.*up to half a turn"):
        read("angle\n0-10\n45-30")


@pytest.mark.parametrize(
    ("text", "options", "degrees"),
    [
        ("angle\n10\n200", {"rounded": 10}, 10),
        ("angle\n10\n100", {"rounded": 10, "axial": True}, 20),
        ("hour\n1\n20", {"rounded": 1}, 15),
        ("month\n1\n9", {"rounded": 1, "unit": "year"}, 30),
    ],
)
def test_rounded_is_in_radians_of_the_angle_as_fitted(read, text, options, degrees):
    assert np.degrees(read(text, **options).rounded) == pytest.approx(degrees)


@pytest.mark.parametrize("header", ["v,u", "V10 (m/s),U10 (m/s)", "northward_wind,eastward_wind"])
def test_components_are_found_by_name_and_calms_left_out(read, header):
    with pytest.warns(SteinmanWarning, match="1 row of calm"):
        data = read(f"depth,{header}\n1,0,3\n2,0,0\n3,2,2", coords="wind-uv")
    np.testing.assert_allclose(values(data), [270, 225])


@pytest.mark.parametrize(
    ("header", "angles"),
    [
        ("angle", [0, 50, 90, 130, 180]),
        ("angle", [-88, -40, 3, 45, 90]),
        ("bearing", [275, 320, 3, 45, 85]),
        ("angle (rad)", [0.1, 1, 1.5, 2.5, 3.142]),
        ("strike", [40, 50, 60, 70, 55]),
    ],
)
def test_angles_in_half_of_the_turn_may_be_axes(read, header, angles):
    with pytest.warns(SteinmanWarning, match="axial=True"):
        plain = read(table(header, angles))
    axes = read(table(header, angles), axial=True)
    np.testing.assert_allclose(axes.points @ [1, 1j], (plain.points @ [1, 1j]) ** 2)


ANGLES, SOME = [10, 200, 45, 320, 77], [3, 1, 4, 1, 5]
IN_ORDER = [f"2022-03-0{day}" for day in range(1, 6)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("azimuth,count", ANGLES, SOME), "weights='count'"),
        (table("azimuth,aspect", ANGLES, ANGLES), "columns='aspect'"),
        (table("lat,lon,heading", SOME, ANGLES, ANGLES), "columns='heading'"),
        (table("lat,lon,uo,vo", SOME, ANGLES, SOME, SOME), "coords='current-uv'"),
        (table("lat,lon,seen", SOME, ANGLES, IN_ORDER), "columns='seen' and unit='year'"),
        (table("seen,value", IN_ORDER, ANGLES), "columns='seen' and unit='year'"),
        (table("wind,count", "abcde", ANGLES), "its name says counts"),
    ],
)
def test_what_was_not_used_is_named(read, text, message):
    with pytest.warns(SteinmanWarning, match=message):
        assert read(text).weights is None


@pytest.mark.parametrize(
    "text",
    [
        table("azimuth", [60, 80, 95, 110, 120]),
        table("wind direction", [5, 50, 90, 130, 175]),
        table("date,azimuth", IN_ORDER, ANGLES),
        table("n,azimuth", range(1, 6), range(0, 360, 72)),
        table("phase,frequency (Hz)", range(0, 360, 72), SOME),
        table("azimuth,weight (g)", ANGLES, SOME),
    ],
)
def test_what_needs_no_warning(read, text):
    data = read(text)
    assert (len(data), data.weights) == (5, None)


@pytest.mark.parametrize(("axial", "turn"), [(False, 360), (True, 180)])
def test_a_summary_opens_with_the_answer(read, axial, turn):
    angles = np.degrees(np.random.default_rng(0).vonmises(5, 6, 50)) % 360
    summary = steinman.fit("vmf", read(table("angle", angles), axial=axial)).summary()
    direction, kappa, length, deviation = summary.split("\n\n")[1].splitlines()
    assert f"angle {stats.circmean(angles, high=turn):.4f}°, 95 % cone" in direction
    assert kappa.startswith("concentration kappa")
    assert f"{1 - stats.circvar(angles, high=turn):.6f}" in length
    assert f"{stats.circstd(angles, high=turn):.6g}°" in deviation


def test_an_accumulated_fit_of_axes_reports_the_axis(read):
    data = read("azimuth\n170\n175\n5\n160\n165\n", axial=True)
    accumulator = steinman.accumulator("vmf", d=2)
    accumulator.update(data)
    with pytest.warns(SteinmanWarning, match="unreliable"):
        line = accumulator.fit().summary().splitlines()[2]
    assert f"azimuth {stats.circmean([170, 175, 5, 160, 165], high=180):.4f}°" in line


def test_dihedral_angles_that_were_left_out_are_named(read):
    with pytest.warns(SteinmanWarning, match="Did not use 'chi1'.*columns=.*phi.*psi.*chi1"):
        data = read("phi,psi,chi1\n-60,-45,170\n-120,130,-60\n60,40,65", coords="torus")
    assert data.columns == ("phi", "psi")
