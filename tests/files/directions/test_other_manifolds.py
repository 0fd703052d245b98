"""Rotations and compositions, as users keep them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import steinman
from steinman import InputError

TURNS = Rotation.random(6, np.random.default_rng(0))
XYZW, ENTRIES = TURNS.as_quat(), TURNS.as_matrix().reshape(-1, 9)


def table(header, rows):
    return "\n".join([header, *(",".join(map(repr, row)) for row in np.asarray(rows).tolist())])


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("qx,qy,qz,qw", XYZW, {"coords": "quaternion"}),
        ("qw,qx,qy,qz", np.roll(XYZW, 1, 1), {"coords": "quaternion"}),
        ("Q1,Q2,Q3,Q4", -np.roll(XYZW, 1, 1), {"coords": "quaternion-wxyz"}),
        ("Q1,Q2,Q3,Q4", XYZW, {"coords": "quaternion-xyzw"}),
        ("x,y,z,qx,qy,qz,qw", np.c_[ENTRIES[:, :3], XYZW], {"coords": "quaternion"}),
        ("a,b,c", TURNS.as_euler("zxz", degrees=True), {"coords": "euler-zxz"}),
        ("phi1,Phi,phi2", TURNS.as_euler("ZXZ"), {"coords": "euler-ZXZ", "unit": "rad"}),
        ("roll,pitch,yaw", TURNS.as_euler("ZYX", degrees=True)[:, ::-1], {"coords": "euler-ZYX"}),
        ("", ENTRIES, {"coords": "matrix"}),
        (
            "r11,r21,r31,r12,r22,r32,r13,r23,r33",
            TURNS.as_matrix().mT.reshape(-1, 9),
            {"coords": "matrix"},
        ),
    ],
)
def test_rotations_are_scipy_s(read, header, rows, options):
    points = read(table(header, rows), **options).points
    np.testing.assert_allclose(points.reshape(-1, 9), ENTRIES, atol=1e-12)


@pytest.mark.parametrize(
    ("header", "rows", "coords", "question"),
    [
        ("Q1,Q2,Q3,Q4", XYZW, "quaternion", "real part"),
        ("qx,qy,qz,qw", XYZW, "quaternion-wxyz", "contradicts"),
        ("a,b,c", TURNS.as_euler("zxz"), "euler-zxz", "radians"),
        ("a,b,c", XYZW[:, :3], "quaternion-xyzw", "4 columns"),
        ("", -ENTRIES, "matrix", "[Ll]ine 2"),
    ],
)
def test_a_doubtful_rotation_is_asked_about(read, header, rows, coords, question):
    with pytest.raises(InputError, match=question):
        read(table(header, rows), coords=coords)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("sand,silt,clay\n0.2,0.3,0.5\n0,0.25,0.75", "proportions"),
        ("sand,silt,clay\n20,30,50\n0,25,75", "percentages"),
        ("sand,silt,clay\n20%,30%,50%\n0%,25%,75%", "percentages"),
        ("sand,silt,clay,total\n20,30,50,100\n0,25,75,100", "percentages"),
        ("depth,sand,silt,clay\n11,20,30,50\n47,0,25,75", "percentages"),
        ("site,oak,ash,elm\na,2,3,5\nb,0,11,33", "counts"),
    ],
)
def test_compositions_with_a_zero(read, text, kind):
    data = read(text, coords="composition")
    np.testing.assert_allclose(data.points, [[0.2, 0.3, 0.5], [0, 0.25, 0.75]])
    assert f"{kind} scaled to add up to 1, 1 row with a zero" in data.description


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b,c\n2,3,5\n-99,1,3", "missing=-99"),
        ("year,oak,ash\n1999,3,5\n2004,1,3", "'year' may be no part"),
    ],
)
def test_a_doubtful_composition_is_asked_about(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, coords="composition")


def test_parts_of_a_larger_whole_draw_a_warning(read):
    with pytest.warns(steinman.SteinmanWarning, match="remainder"):
        read("a,b,c\n20.5,30,15\n10,25.5,40", coords="composition")
