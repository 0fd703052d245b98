"""Dip letters, overturned beds, rakes, crystals and amounts below a detection limit."""

import io

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import steinman
from steinman import InputError, SteinmanWarning


@pytest.mark.parametrize(
    "name", ["dip_card", "DipQ", "dipquad", "Dip to", "dip (compass)", "cardinal", "Octant", "Q"]
)
def test_names_of_dip_letters(read, name):
    found = read(f"strike,dip,{name}\n50,62,N\n54,66,SE\n")
    assert found.points == pytest.approx(read("strike,dip\n230,62\n54,66\n").points)


def test_an_overturned_bed_has_the_opposite_pole(read):
    with pytest.warns(SteinmanWarning, match=r"reach 110.*overturned.*gon"):
        found = read("dipdir,dip\n100,110\n")
    assert found.points == pytest.approx(-read("dipdir,dip\n280,70\n").points)


def line(strike, dip, rake):
    """North, turned about down by the strike, about itself by the dip, and then in the plane."""
    return Rotation.from_euler("ZXZ", [strike, dip, rake], degrees=True).apply([1, 0, 0])


@pytest.mark.parametrize(
    "text",
    [
        "strike,dip,rake\n40,60,70\n220,30,150",
        "id,Pitch,Dip,Strike\n1,70,60,40\n2,150,30,220",
        "40 60 70\n220 30 150",
        "strike,dip,rake\n040,60SE,70NE\n040,30NW,30N",
        "strike,dip,quadrant,rake,rake_dir\n40,60,SE,70,N\n40,30,W,30,NE",
        "strike,dip,rake,from\n40,60,70,N\n220,30,30,NE",
        "strike/dip,rake\n040/60,70\n220/30,150",
    ],
)
def test_rakes(read, text):
    found = read(text, coords="strike-dip-rake")
    assert found.points == pytest.approx(np.array([line(40, 60, 70), line(220, 30, 150)]))
    assert found.coords == "trend-plunge"


def test_doubtful_rakes(read):
    with pytest.warns(SteinmanWarning, match=r"not the rakes of column 'rake'.*strike-dip-rake"):
        assert read("strike,dip,rake\n40,60,70\n44,57,76").coords == "strike-dip"
    with pytest.warns(SteinmanWarning, match="Aki"):
        read("strike,dip,rake\n40,60,-70", coords="strike-dip-rake")
    with pytest.warns(SteinmanWarning, match="Only some rakes"):
        read("strike,dip,rake\n40,60,70N\n40,60,132", coords="strike-dip-rake")
    with pytest.raises(InputError, match=r"Line 2.*neither end"):
        read("strike,dip,rake\n0,60,70E", coords="strike-dip-rake")
    with pytest.raises(InputError, match="Which of"):
        read("strike,dip,depth\n0,60,70", coords="strike-dip-rake")


def grain(group, on_left=False, n=40):
    """A tight cluster, and the same with each rotation replaced by a random equivalent."""
    rng = np.random.default_rng(1)
    centre = Rotation.from_rotvec([0.3, -1.1, 0.8])
    cluster = centre * Rotation.from_rotvec(0.03 * rng.standard_normal((n, 3)))
    turns = group[rng.integers(len(group), size=n)]
    return cluster, turns * cluster if on_left else cluster * turns


def spreads(rotations):
    return (rotations.mean().inv() * rotations).magnitude()


@pytest.mark.parametrize(
    ("symmetry", "group"),
    [
        ("Cubic", ["O"]),
        ("hexagonal", ["D6"]),
        ("monoclinic", ["C2", "Y"]),
        ("I", ["I"]),
        ("c1", ["C1"]),
    ],
)
def test_symmetry(symmetry, group):
    cluster, scattered = grain(Rotation.create_group(*group))
    found = steinman.read(scattered.as_matrix(), symmetry=symmetry)
    assert spreads(Rotation.from_matrix(found.points)) == pytest.approx(spreads(cluster))


def test_groups_share_their_equivalent():
    _, scattered = grain(Rotation.create_group("O"), n=60)
    columns = dict(zip(["qx", "qy", "qz", "qw"], scattered.as_quat().T, strict=True))
    columns["part"] = np.arange(60) % 5
    groups = steinman.read_groups(columns, "part", coords="quaternion", symmetry="cubic")
    pooled = np.concatenate([group.points for group in groups.values()])
    assert spreads(Rotation.from_matrix(pooled)).max() < 0.15


def test_a_star_file_with_optics_and_a_symmetric_particle(read):
    cluster, scattered = grain(Rotation.create_group("C4"), on_left=True)
    rows = [
        f"data_{i}.mrc {c} {a} {b}" for i, (a, b, c) in enumerate(scattered.as_euler("ZYZ", True))
    ]
    text = (
        "# version 30001\n\ndata_optics\n\nloop_\n_rlnOpticsGroup #1\n_rlnVoltage #2\n1 300\n\n"
        "data_particles\n\nloop_ \n_rlnImageName #1\n_rlnAnglePsi #2\n_rlnAngleRot #3\n"
        "_rlnAngleTilt #4\n" + "\n".join(rows)
    )
    found = read(text, coords="euler-ZYZ", symmetry="C4")
    assert spreads(Rotation.from_matrix(found.points)) == pytest.approx(spreads(cluster))


def test_symmetry_that_cannot_help(read):
    with pytest.warns(SteinmanWarning, match="no one cluster"):
        steinman.read(Rotation.random(200, 0).as_matrix(), symmetry="cubic")
    with pytest.raises(InputError, match=r"Unknown symmetry 'round'.*hexagonal"):
        steinman.read(np.eye(3)[None], symmetry="round")
    with pytest.raises(InputError, match="is for rotations"):
        read("lat,lon\n10,20", symmetry="cubic")


def test_an_ang_file(read):
    text = (
        "# TEM_PIXperUM 1.0\n# MaterialName Titanium\n# Symmetry 62\n#\n"
        "1.0 0.5 2.0 0 0 900 0.8 0 1 0.5\n12.56637 12.56637 12.56637 1 0 0 -1 0 1 180\n"
        "1.1 0.5 2.0 2 0 900 0.8 0 1 0.5\n"
    )
    with pytest.warns(SteinmanWarning) as caught:
        found = read(text, coords="bunge")
    first, second = (str(warning.message) for warning in caught)
    assert "symmetry='hexagonal'" in first
    assert "1 row not indexed" in second
    right = Rotation.from_euler("ZXZ", [[1, 0.5, 2], [1.1, 0.5, 2]])
    assert found.points == pytest.approx(right.as_matrix())


def test_phases(read):
    text = "phi1,Phi,phi2,phase\n10,20,30,Quartz\n0,0,0,notIndexed\n0,0,0,Albite\n"
    with pytest.warns(SteinmanWarning) as caught:
        assert list(read(text, coords="bunge").rows) == [0, 2]
    assert "where='phase=Quartz'" in str(caught[-1].message)
    with pytest.warns(SteinmanWarning, match="Kept 2 rows with no rotation"):
        read("0 0 0\n10 20 30\n0 0 0", coords="bunge")
    assert len(read("roll,pitch,yaw,phase\n0,0,0,0\n10,20,30,1", coords="euler-ZYX")) == 2


def test_names_of_entries_that_contradict_the_order(read):
    names = ",".join(f"r{i}{j}" for i in "123" for j in "123")
    with pytest.raises(InputError, match="do not run column by column"):
        read(f"{names}\n0,1,0,0,0,1,1,0,0", coords="matrix-columns")


@pytest.mark.parametrize(
    ("text", "small"),
    [
        ("a,b,c\n50,40,<6\n60,30,< 4\n70,20,8", [3, 2, 8]),
        ("a,b,c\n50,40,<6\n60,30,<6\n70,20,<6", [3, 3, 3]),
        ("a;b;c\n50;40;<0,5\n60;30;BDL\n70;20;1,25", [0.25, 0.25, 1.25]),
        ("a,b,c\n50,40,n.d.\n60,30,<LOD\n70,20,8", [4, 4, 8]),
        ("a b c\n50 40 b.d.l.\n60 30 tr\n70 20 8", [4, 4, 8]),
        ("a,b,c\n50%,40%,<1%\n60%,30%,nd\n70%,20%,8%", [0.5, 0.5, 8]),
        ("50,40,bdl\n60,30,bdl\n70,20,8", [4, 4, 8]),
    ],
)
@pytest.mark.parametrize("as_frame", [False, True])
def test_amounts_below_a_detection_limit(text, small, as_frame):
    source = io.StringIO(text)
    if as_frame and text.startswith("a,"):
        source = pytest.importorskip("pandas").read_csv(source)
    with pytest.warns(SteinmanWarning) as caught:
        found = steinman.read(source, coords="composition")
    assert "half the detection limit" in str(caught[0].message)
    parts = np.column_stack([[50, 60, 70], [40, 30, 20], small])
    assert found.points == pytest.approx(parts / parts.sum(axis=1, keepdims=True))


def test_traces_hide_neither_a_total_nor_a_gap(read):
    text = "a,b,c,total\n60,40,<0.1,100\n69,31,bdl,100\n50,NA,bdl,100\n"
    with pytest.warns(SteinmanWarning):
        found = read(text, coords="composition")
    assert (found.columns, len(found)) == (("a", "b", "c"), 2)
    with pytest.raises(InputError, match="'c' has neither an amount nor"):
        read("a,b,c\n60,40,bdl\n70,30,bdl", coords="composition")
