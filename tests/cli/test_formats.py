"""Planes, rotations and compositions that are easy to misread, and their right values."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import root
from scipy.spatial.transform import Rotation
from scipy.special import digamma

import steinman

FAULTS = Path(__file__).parent / "faults"


@pytest.mark.parametrize(
    ("command", "file", "angles", "warning"),
    [
        ("vmf", "hours.ecsv", {"ra": 149.81, "dec": -28.86}, ""),
        ("watson", "dip_letters.csv", {"trend": 141.24, "plunge": 27.94}, ""),
        ("watson", "overturned.csv", {"trend": 280.75, "plunge": 0.87}, "overturned"),
        ("watson --columns strike,dip,rake", "rakes.csv", {"trend": 95.54, "plunge": 55.31}, ""),
        ("watson --coords strike-dip-rake", "rakes.csv", {"trend": 95.54, "plunge": 55.31}, ""),
    ],
)
def test_directions(run, command, file, angles, warning):
    outcome = run(f"fit {command} --method mle --json", FAULTS / file)
    found = outcome.json["directions"]["mu"]["angles"]
    assert {name: round(found[name], 2) for name in angles} == angles
    assert warning in outcome.err


def mode(outcome):
    left, _, right = np.linalg.svd(outcome.json["params"]["F"])
    left[:, -1] *= np.linalg.det(left @ right)
    return Rotation.from_matrix(left @ right)


@pytest.mark.parametrize(
    ("file", "flags", "n", "quaternion", "warning"),
    [
        ("unindexed.ctf", "--coords bunge", 18, (0.8251, 0.2977, 0.0562, 0.4769), "not indexed"),
        ("by_columns.csv", "", 24, (0.8246, -0.2972, -0.0547, -0.4783), "--coords matrix-columns"),
        ("by_columns.csv", "--coords matrix-columns", 24, (0.8246, 0.2972, 0.0547, 0.4783), ""),
    ],
)
def test_rotations(run, file, flags, n, quaternion, warning):
    outcome = run(f"fit matrix-fisher --json {flags}", FAULTS / file)
    assert outcome.json["n"] == n
    assert np.roll(mode(outcome).as_quat(canonical=True), 1) == pytest.approx(quaternion, abs=1e-4)
    assert warning in outcome.err
    assert warning or "assumed" not in outcome.err


@pytest.mark.parametrize("flags", ["", "--coords euler-ZYZ"])
def test_star(run, flags):
    found = mode(run(f"fit matrix-fisher --json {flags}", FAULTS / "particles.star"))
    assert found.as_euler("ZYZ", degrees=True) == pytest.approx([-49.45, 35.18, 109.68], abs=0.01)


def test_a_cubic_grain(run):
    file = FAULTS / "cubic_grain.ctf"
    assert "--symmetry cubic" in run("fit matrix-fisher --coords euler-ZXZ", file).err
    outcome = run("fit matrix-fisher --coords bunge --symmetry cubic --json", file)
    right = Rotation.from_euler("ZXZ", [40.55, 35.18, 19.68], degrees=True)
    misses = (right.inv() * mode(outcome) * Rotation.create_group("O")).magnitude()
    assert np.degrees(misses.min()) < 0.02
    assert "names a crystal" not in outcome.err
    assert "never uniform" in run("test --coords bunge --symmetry cubic", file).err


@pytest.mark.parametrize("coords", ["matrix-columns", "bunge"])
def test_samples_are_read_back(run, tmp_path, coords):
    def drawn(coords):
        text = run(f"sample matrix-fisher -p F=1,2,0;0,3,1;4,0,1 -n 5 --seed 1 --coords {coords}")
        (tmp_path / "drawn.csv").write_text(text.out)
        return steinman.read(tmp_path / "drawn.csv", coords=coords).points

    assert drawn(coords) == pytest.approx(drawn("matrix"))


def test_half_the_detection_limit():
    with pytest.warns(steinman.SteinmanWarning, match="13 cells such as '<6'.*half"):
        data = steinman.read(FAULTS / "below_detection.csv", coords="composition")
    logs = np.log(data.points).mean(axis=0)
    start = np.log(100 * data.points.mean(axis=0) + 0.3)
    alpha = np.exp(root(lambda a: digamma(np.exp(a)) - digamma(np.exp(a).sum()) - logs, start).x)
    assert alpha[:2] == pytest.approx([73.24, 19.14], abs=0.005)


def test_rows_with_undetected_parts_stay(run):
    outcome = run("fit dirichlet --json", FAULTS / "not_detected.csv")
    assert outcome.json["n"] == 20
    assert "--missing n.d. if" in outcome.err
    assert run("fit dirichlet --json --missing n.d.", FAULTS / "not_detected.csv").json["n"] == 8


def test_degrees_in_a_frame():
    frame = pytest.importorskip("pandas").read_csv(FAULTS / "dihedrals.csv")
    with pytest.warns(steinman.SteinmanWarning, match="degrees"):
        steinman.uniformity_test(frame, against=steinman.Torus(2), draws=99)
    params = steinman.fit("sine", steinman.read(frame)).params
    assert np.degrees(params["mu"]) == pytest.approx([-66.9, -43.3], abs=0.3)
