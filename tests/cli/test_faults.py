"""Small files of the kinds that are easy to misread, and their right values."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

FAULTS = Path(__file__).parent / "faults"


@pytest.mark.parametrize(
    ("file", "flags", "figures", "warning"),
    [
        ("magic3_twice.txt", "", "n=3 alpha95=11.762", "Each site counts once"),
        ("magic25.txt", "", "n=6", "--where site_tilt_correction=100"),
        ("magic25.txt", "--where site_tilt_correction=100", "n=3 inc=60.37", ""),
        ("magic3_planes.txt", "", "n=3 k=110.9", "1 row of quality 'b'"),
        ("gon.csv", "", "azimuth=399.665 kappa=96.41", ""),
        ("calm.csv", "", "azimuth=180.000 kappa=16.819", "6 rows of calm"),
        ("calm_first.csv", "", "azimuth=180.000 kappa=16.819", "1 row with 'Calm'"),
        ("vrb.csv", "", "azimuth=180.000 kappa=16.819", "1 row with 'VRB'"),
        ("missing_code.csv", "", "n=6", "--missing=-99"),
        ("missing_code.csv", "--missing=-99", "azimuth=180.000", "1 row with '-99'"),
        ("missing_code.csv", "--missing 999 --missing -99.0", "n=5", "1 row with '-99.0'"),
    ],
)
def test_figures(run, file, flags, figures, warning):
    outcome = run(f"fit vmf --method mle --json {flags}", FAULTS / file)
    fit = outcome.json
    found = fit | fit["params"] | fit["fisher_statistics"] | fit["directions"]["mu"]["angles"]
    for name, digits in (figure.split("=") for figure in figures.split()):
        assert Decimal(found[name]).quantize(Decimal(digits)) == Decimal(digits), name
    assert warning in outcome.err


@pytest.mark.parametrize(
    ("file", "unit", "kappa", "mean"),
    [
        ("tens.csv", 36, 20.128, "azimuth 0.0000 of 36"),
        ("hour.csv", "hours", 10.167, "angle 0.0000 h"),
        ("clock.csv", "clock", 18.876, "time 00:00:00"),
    ],
)
def test_means_at_the_start_of_a_cycle(run, file, unit, kappa, mean):
    fit = run("fit vmf --method mle --json", FAULTS / file).json
    assert (fit["unit"], round(fit["params"]["kappa"], 3)) == (unit, kappa)
    assert mean in run("fit vmf --method mle", FAULTS / file).out


def test_planes_with_a_slash(run):
    fit = run("fit watson --method mle --coords dipdir-dip --json", FAULTS / "slash.txt").json
    pole = fit["directions"]["mu"]["angles"]
    assert (round(pole["trend"], 2), round(pole["plunge"], 2)) == (301.84, 58.71)


def test_a_cone_is_in_the_unit_of_the_file(run, tmp_path):
    (tmp_path / "degrees.csv").write_text("azimuth\n351\n355.5\n4.5\n9\n0\n358.2\n")
    gons, degrees = (
        run("fit vmf --json", path).json["directions"]["mu"]["cone95"]
        for path in (FAULTS / "gon.csv", tmp_path / "degrees.csv")
    )
    assert gons == pytest.approx(degrees / 0.9)


@pytest.mark.parametrize(
    ("mu", "coords", "unit"),
    [
        *(("0.6,0.8", "azimuth", unit) for unit in ("gon", "hours", "clock", "36", "365.25")),
        ("0.6,0,0.8", "strike-dip", "gon"),
        ("0,0.6,0.8", "ra-dec", "hours"),
    ],
)
def test_samples_read_back_in_their_unit(run, tmp_path, mu, coords, unit):
    draw = f"sample vmf -p mu={mu} -p kappa=30 -n 20 --seed 1"
    (tmp_path / "plain.csv").write_text(run(draw).out)
    (tmp_path / "own.csv").write_text(own := run(f"{draw} --coords {coords} --unit {unit}").out)
    plain, fitted = (run("fit vmf --json", tmp_path / name) for name in ("plain.csv", "own.csv"))
    np.testing.assert_allclose(fitted.json["params"]["mu"], plain.json["params"]["mu"], atol=1e-4)
    if coords != "ra-dec":
        (tmp_path / "fit.json").write_text(fitted.out)
        again = run("sample", tmp_path / "fit.json").out
        assert (again.splitlines()[0], ":" in again) == (own.splitlines()[0], ":" in own)
