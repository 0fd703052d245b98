"""What a header says about its columns: their order, their letters, their minutes and seconds."""

import numpy as np
import pytest

from steinman import InputError, SteinmanWarning
from steinman._base.angles import to_points


def assert_angles(data, coords, *degrees):
    assert data.coords == coords
    np.testing.assert_allclose(data.points, to_points(np.radians([degrees]), coords), atol=1e-14)


@pytest.mark.parametrize("options", [{"where": {"n>": 1}}, {"weights": "n^"}, {"columns": "x,-y"}])
def test_signs_beside_a_name_are_not_dropped(read, options):
    with pytest.raises(InputError, match="There is no column"):
        read("x,y,n\n0,1,1\n", **options)


@pytest.mark.parametrize(
    ("text", "angles"),
    [
        ("lat,lon,aspect\n45,7,W", (45, 7)),
        ("Lat,Lon,Polarity\n45,7,N", (45, 7)),
        ("Lat,Lon,NS,EW\n45,7,S,W", (-45, -7)),
        ("NS,Lat,EW,Lon\nS,45,W,7", (-45, -7)),
        ("Lat,Dir,Lon,Dir\n45,S,7,W", (-45, -7)),
        ("Lat,,Lon,\n45,S,7,W", (-45, -7)),
        ("lat,lat N/S,lon,lon_ref\n45,S,7,W", (-45, -7)),
        ("lat,lon,hemisphere\n45,7,South", (-45, 7)),
        ("lat,lon,hemisphere\n-45,7,S", (-45, 7)),
        ("lat,lon,vgp_lat,NS\n45,7,80,S", (45, 7)),
    ],
)
def test_the_header_says_whose_hemisphere_a_letter_is(read, text, angles):
    assert_angles(read(text), "lat-lon", *angles)
    assert_angles(read(text, columns="lat,lon", coords="lat-lon"), "lat-lon", *angles)


@pytest.mark.parametrize(
    ("text", "strike"),
    [
        ("Strike,Dip,Sense\n040,48,N", 40),
        ("Strike,Dip,Rake,Direction\n040,48,70,N", 40),
        ("Strike,Dip Direction,Dip\n040,NW,48", 220),
        ("DipDir,Strike,Dip\nNW,040,48", 220),
        ("Strike,Dip,Sense,Dip quadrant\n040,48,S,NW", 220),
    ],
)
def test_the_header_says_which_letters_are_quadrants(read, text, strike):
    assert_angles(read(text), "strike-dip", strike, 48)


def test_a_dip_direction_may_be_a_point_of_the_compass(read):
    assert_angles(read("Dip Direction,Dip\nNW,48"), "dipdir-dip", 315, 48)


def test_letters_under_an_unknown_name_are_announced(read):
    with pytest.warns(SteinmanWarning, match="'Richtung' were not applied.*'quadrant'"):
        assert_angles(read("Strike,Dip,Richtung\n040,48,NW"), "strike-dip", 40, 48)


@pytest.mark.parametrize("text", ["40.6S 48.4W", "48.4W,40.6S", "a,b\nS40.6,W48.4"])
def test_hemisphere_letters_show_a_latitude_and_a_longitude(read, text):
    assert_angles(read(text), "lat-lon", -40.6, -48.4)
    assert_angles(read(text, coords="lat-lon"), "lat-lon", -40.6, -48.4)


@pytest.mark.parametrize(
    ("header", "coords"),
    [
        ("Dip,Azimuth", "dipdir-dip"),
        ("Dip,Direction", "dipdir-dip"),
        ("Inclination,Azimuth", "dec-inc"),
        ("I,D", "dec-inc"),
        ("Plunge,Trend", "dec-inc"),
        ("Dip,Azimuth", "trend-plunge"),
    ],
)
def test_other_names_decide_the_order(read, header, coords):
    assert_angles(read(header + "\n20,70", coords=coords), coords, 70, 20)
    assert_angles(read(header + "\n20,70", coords=coords, columns=header), coords, 70, 20)


@pytest.mark.parametrize("header", ["l,b", "lon1,lat1", "X,Y", "RA,Dec", "az,el"])
def test_a_longitude_by_another_name(read, header):
    assert_angles(read(header + "\n20,70", coords="lat-lon"), "lat-lon", 70, 20)


def test_an_order_that_names_do_not_settle(read):
    with pytest.warns(SteinmanWarning, match="position alone.*columns='a,b'"):
        assert_angles(read("a,b\n20,70", coords="lat-lon"), "lat-lon", 20, 70)
    assert_angles(read("a,b\n20,70", coords="lat-lon", columns="a,b"), "lat-lon", 20, 70)


@pytest.mark.parametrize(
    ("header", "coords"),
    [
        ("colatitude,longitude", "lat-lon"),
        ("lat,lon", "colat-lon"),
        ("strike,dip", "dipdir-dip"),
        ("dip azimuth,dip", "strike-dip"),
        ("lon,b1", "lat-lon"),
    ],
)
def test_a_system_that_the_header_contradicts(read, header, coords):
    with pytest.raises(InputError, match="header speaks against"):
        read(header + "\n20,70", coords=coords)
    with pytest.warns(SteinmanWarning, match="names suggest otherwise"):
        assert_angles(read(header + "\n20,70", coords=coords, columns=header), coords, 20, 70)


@pytest.mark.parametrize("header", ["qw,qx,qy,qz", "qx,qy,qz,qw", "x,y,z,w", "q0,qx,qy,qz"])
def test_a_quaternion_keeps_its_real_part(read, header):
    points = read(f"t,{header}\n7,0.1,0.7,0.5,-0.5\n").points
    np.testing.assert_allclose(points, [[0.1, 0.7, 0.5, -0.5]])


def test_w_may_be_something_else(read):
    assert read("x,y,z,w\n0.6,0.8,0,3\n").columns == ("x", "y", "z")
    with pytest.raises(InputError, match="columns='x,y,z,w' or columns='x,y,z'"):
        read("x,y,z,w\n6,8,0,3\n", normalize=True)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Lat,Min,Long,Min\n-0,30.6,48,45", {}),
        ("Lat,Min,Long,Min\n-0,30.6,48,45", {"columns": "Lat,Long"}),
        ("Lat,Min,Long,Min\n-0,30.6,48,45", {"columns": "1-4"}),
        ("Lat,Min,NS,Long,Min,EW\n0,30.6,S,48,45,E", {}),
        ("lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec\n-0,30,36,48,45,0", {}),
        ("lon_d,lon_m,lon_s,lat_d,lat_m,lat_s\n48,45,0,-0,30,36", {}),
        ("Lat (°);Lat (′);Lon (°);Lon (′)\n-0;30,6;48;45", {}),
        ("Lat,Min,Long,Min\n0S,30.6,48 E,45", {}),
        ("Latitude,,Longitude,\n-0,30.6,48,45", {}),
        ("Latitude,,Longitude,\ndeg,min,deg,min\n-0,30.6,48,45", {}),
        ("0 30 36 S 48 45 00 E", {"coords": "lat-lon"}),
        ("-0 30.6 48 45", {"coords": "lat-lon", "columns": "1-4"}),
    ],
)
def test_minutes_and_seconds_in_their_own_columns(read, text, options):
    data = read(text, **options)
    assert_angles(data, "lat-lon", -0.51, 48.75)
    assert "minutes" in data.description


@pytest.mark.parametrize(
    "text",
    [
        "05 34 30.0 -22 00 36",
        "RA Dec\n05 34 30.0 -22 00 36\n",
        "Dec RA\n-22 00 36 05 34 30.0\n",
        "Crab 05 34 30.0 -22 00 36",
        "RAh,RAm,RAs,DE-,DEd,DEm,DEs\n5,34,30,-,22,0,36",
        "ra_h,ra_m,ra_s,dec_d,dec_m\n5,34,30,-22,0.6",
    ],
)
def test_right_ascension_in_three_columns_is_in_hours(read, text):
    assert_angles(read(text, coords="ra-dec"), "ra-dec", 83.625, -22.01)


def test_columns_that_are_not_minutes(read):
    assert_angles(read("lat,min,lon,min\n40.5,30,48.5,45"), "lat-lon", 40.5, 48.5)
    assert_angles(read("lat,lon,min,max\n40,48,3,12"), "lat-lon", 40, 48)
    with pytest.warns(SteinmanWarning, match="name it 'lon min'"):
        assert_angles(read("lat,lon,min\n40,48,3"), "lat-lon", 40, 48)


@pytest.mark.parametrize(
    ("text", "coords", "message"),
    [
        ("40 30.1 48 45.1", "lat-lon", "their minutes. If so, pass columns='1,2,3,4'"),
        ("05 34 31.9 +22 00 52 8.4", "ra-dec", "and seconds.*columns='1,2,3,4,5,6'"),
        ("lat,min,lon,min\n1,2,3,4\n1,2,3,4\n1,75,3,4", None, "Line 4.*more than 60 minutes"),
        ("05 34 31.9 +22 00", "ra-dec", "columns='1,2,3,4,5'"),
        ("05 34 31.9 +22 00 52", None, "sexagesimal, pass coords='ra-dec'"),
        ("045 61S", None, "coords=.*strike-dip"),
    ],
)
def test_angles_that_need_a_word_from_the_user(read, text, coords, message):
    with pytest.raises(InputError, match=message):
        read(text, coords=coords)
