import numpy as np
import pytest

import steinman
from steinman import InputError, SteinmanWarning
from steinman._base.angles import ANGLES, describe, to_angles, to_points
from steinman._base.rotations import EULER
from steinman._base.units import DEGREES

HALF, ROOT = 0.5, np.sqrt(3) / 2


@pytest.mark.parametrize(
    ("text", "coords", "vector"),
    [
        ("lat,lon\n30,270", "lat-lon", [0, -ROOT, HALF]),
        ("colatitude,lon\n120,90", "colat-lon", [0, ROOT, -HALF]),
        ("Dec,Inc\n90,-30", "dec-inc", [0, ROOT, -HALF]),
        ("trend,plunge\n180,60", "trend-plunge", [-HALF, 0, ROOT]),
        ("RA,Dec\n90,30", "ra-dec", [0, ROOT, HALF]),
        ("RAJ2000,DEJ2000\n06:00:00,-30:00:00", "ra-dec", [0, ROOT, -HALF]),
        ("ra,dec\n06 00 00.0,+30 00 00", "ra-dec", [0, ROOT, HALF]),
        ("ra,dec\n6h00m00s,30d00m00s", "ra-dec", [0, ROOT, HALF]),
        ("ra (h),dec\n6,30", "ra-dec", [0, ROOT, HALF]),
        ("ra (deg),dec\n90:00:00,30", "ra-dec", [0, ROOT, HALF]),
        ("lat_rad,lon_rad\n0,3.141592653589793", "lat-lon", [-1, 0, 0]),
        # A plane that dips 30° to the east has a pole that plunges 60° to the west.
        ("strike,dip\n000,30", "strike-dip", [0, -HALF, ROOT]),
        ("strike,dip\n180,30E", "strike-dip", [0, -HALF, ROOT]),
        ("strike,dip,side\n180,30,NE", "strike-dip", [0, -HALF, ROOT]),
        ("strike,dip\n000,30W", "strike-dip", [0, HALF, ROOT]),
        ("strike,dip\nN90W,30S", "strike-dip", [HALF, 0, ROOT]),
        ("Dip,Dip Direction\n30,90", "dipdir-dip", [0, -HALF, ROOT]),
        ("angle\n120", "angle", [-HALF, ROOT]),
        ("time (h)\n08:00", "angle", [-HALF, ROOT]),
        ("speed,bearing\n3,S60E", "azimuth", [-HALF, ROOT]),
        ("speed,wind direction\n3,W", "azimuth", [0, -1]),
    ],
)
def test_conventions(read, text, coords, vector):
    data = read(text)
    assert data.coords == coords
    assert coords in data.description
    np.testing.assert_allclose(data.points, [vector], atol=1e-15)


def test_the_sign_of_less_than_a_degree_is_kept(read):
    assert read("lat,lon\n-00:30:00,90").points[0, 2] == pytest.approx(-np.sin(np.pi / 360))


def test_names_decide_the_order_and_numbers_do_without_them(read):
    north = [[0, 0, 1]]
    by_name = read("lon,lat\n20,90", columns="lon,lat", coords="lat-lon")
    np.testing.assert_allclose(by_name.points, north, atol=1e-15)
    np.testing.assert_allclose(read("20 90", columns=[2, 1], coords="lat-lon"), north, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("lat,lon\n10,20\n\n91,20", {}, "Line 4, column 'lat': the latitude 91 is outside"),
        ("60 350\n", {"coords": "dec-inc"}, "inclination 350.*other way round"),
        ("lat,lon\n10,-999", {}, "Write NA"),
        ("lat,lon\n10,20", {"radians": True}, "read in radians"),
        ("lat (deg),lon\n1,2", {"radians": True}, "not in radians"),
        ("lat,lon\n10E,20", {}, "compass letter"),
        ("lat,lon\n-10S,20", {}, "minus sign"),
        ("lat,lon\n10:75,20", {}, "60 minutes"),
        ("ra,dec\n120:00:00,20", {}, "read in hours"),
        ("angle\n12:30", {}, "hours or degrees"),
        ("strike,dip\n090,60E", {}, "along the strike"),
        ("dipdir,dip\n090,60W", {}, "contradicts"),
        ("strike,dip\n090,190", {}, "dip 190"),
    ],
)
def test_impossible_angles(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_degrees_that_look_like_radians_or_hours(read):
    with pytest.warns(SteinmanWarning, match="radians=True"):
        read("lat,lon\n1.2,6.1\n-0.4,2")
    with pytest.warns(SteinmanWarning, match="hours"):
        read("ra,dec\n1.2,60\n23.5,-20")
    assert not read("lat (deg),lon (deg)\n1.2,6.1").radians


def test_two_angles_are_a_point_of_the_torus(read):
    data = read("phi,psi\n90,45", manifold=steinman.Torus(2))
    np.testing.assert_allclose(data.points, [[np.pi / 2, np.pi / 4]])
    with pytest.raises(InputError, match="choose one angle"):
        read("phi,psi\n90,45", manifold=steinman.Sphere(1))


@pytest.mark.parametrize(
    "header",
    ["phi,psi,chi1,chi2", "phi,psi,omega", "chi1,chi2", "a (deg),b (deg)", "lat,lon", "azimuth"],
)
def test_a_torus_takes_as_many_named_angles_as_it_has(read, header):
    degrees = [-60, 140, 170, 65][: header.count(",") + 1]
    text = f"residue,{header}\nALA,{','.join(map(str, degrees))}"
    data = read(text, manifold=steinman.Torus(len(degrees)))
    np.testing.assert_allclose(data.points, np.radians([degrees]))


def test_the_plain_numbers_of_a_torus_stay_radians(read):
    for header in ("a,b", "chi1,chi2"):
        assert read(f"{header}\n1,-2", manifold=steinman.Torus(2)).points.tolist() == [[1, -2]]
    with pytest.raises(InputError, match=r"'chi2' give points with 4 .* have 3"):
        read("phi,psi,chi1,chi2\n-60,140,170,65", manifold=steinman.Torus(3))


def test_points_are_checked_against_their_own_manifold(read):
    import sympy as sp

    u, v = sp.symbols("u v", real=True)
    ellipse = steinman.LevelSet([u**2 / 4 + v**2 - 1], coords=[u, v])
    np.testing.assert_allclose(read("u,v\n2,0\n0,1", manifold=ellipse).points, [[2, 0], [0, 1]])
    with pytest.raises(InputError, match="Line 4"):
        read("u,v\n2,0\n\n1,0", manifold=ellipse)


@pytest.mark.parametrize("coords", ANGLES)
def test_describe_inverts_reading(coords):
    angles = [70.0, 25.0][: len(ANGLES[coords])]
    described = describe(to_points(np.radians([angles]), coords)[0], coords, DEGREES)
    assert [described[name] for name in ANGLES[coords]] == pytest.approx(angles)


def test_which_end_of_an_axis_is_described():
    up = np.array([0, ROOT, -HALF])
    assert describe(up, "dec-inc", DEGREES, True) == pytest.approx({"dec": 270, "inc": 30})
    assert describe(-up, "lat-lon", DEGREES, True) == pytest.approx({"lat": -30, "lon": 90})
    assert describe(up, "lat-lon", DEGREES, True, near=-up) == pytest.approx(
        {"lat": 30, "lon": -90}
    )
    assert describe(up, "cartesian", DEGREES) == {}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("coords", EULER)
def test_euler_angles_at_gimbal_lock_draw_no_warning(coords):
    axes = EULER[coords]
    low, high = (0, np.pi) if axes[0] == axes[2] else (-np.pi / 2, np.pi / 2)
    offsets = np.array([0, 1e-9, 0.99e-7, 1.05e-7, 1.2e-7, 1e-3, 1])
    middles = np.concatenate([low + offsets, high - offsets])
    given = np.random.default_rng(0).uniform(-3, 3, (len(middles), 3))
    given[:, 1] = middles
    points = to_points(given, coords)
    found = to_angles(points, coords)
    np.testing.assert_allclose(to_points(found, coords), points, atol=3e-7)
    np.testing.assert_allclose(found[:, 1], middles, atol=1e-12)
    np.testing.assert_array_equal(found[:, 2] == 0, np.tile(offsets < 1.1e-7, 2))
