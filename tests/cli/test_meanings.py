"""Axes, counts, dates and winds on the command line, against figures from NumPy and SciPy."""

import io
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import steinman

FAULTS = Path(__file__).parent / "faults"


def assert_figures(found, figures):
    for name, digits in (figure.split("=") for figure in figures.split()):
        assert Decimal(found[name]).quantize(Decimal(digits)) == Decimal(digits), name


@pytest.mark.parametrize(
    ("file", "flags", "figures", "warning"),
    [
        ("axes_north.csv", "", "azimuth=79.83", "pass --axial"),
        ("axes_north.csv", "--axial", "azimuth=3.15 kappa=1.179", ""),
        ("counts.csv", "", "n=150 azimuth=131.46 kappa=1.867", "--weights count"),
        ("fibre_histogram.csv", "--axial --weights gel_a", "angle=60.0 kappa=1.501", "true n"),
        ("month_cases.csv", "", "n=215 angle=0.81 kappa=1.323", "--weights cases"),
        ("month_names.csv", "", "n=215 angle=0.81 kappa=1.323", "--weights cases"),
        ("flat_year.csv", "--weights births", "n=365000", "--unit year"),
        ("dates.csv", "", "angle=195.3 kappa=5.6", ""),
        ("dates.csv", "--unit 365", "angle=195.3 kappa=5.6", ""),
        ("dates_yyyymmdd.csv", "--unit year", "angle=195.3 kappa=5.6", ""),
        ("iso_times.csv", "", "angle=22.352", "--unit year"),
        ("wind_uv.csv", "--coords wind-uv", "azimuth=252.65", ""),
        ("wind_uv.csv", "--coords current-uv", "azimuth=72.65", ""),
        ("wind_uv.csv", "--normalize", "n=12", "--coords wind-uv"),
        ("wind_with_places.csv", "", "lat=48.27", "--columns wind_direction"),
        ("wind_with_places.csv", "--columns wind_direction", "azimuth=251.06 kappa=7.61", ""),
        ("planes_with_places.txt", "", "lat=46.01", "--columns Trd/Strk,Plg/Dip"),
        ("cells_xy.csv", "--normalize", "n=12", "--columns Angle"),
        ("cells_xy.csv", "--columns Angle --axial", "angle=121.45", ""),
    ],
)
def test_fits(run, file, flags, figures, warning):
    outcome = run(f"fit vmf --method mle --json {flags}", FAULTS / file)
    fit = outcome.json
    assert_figures(fit | fit["params"] | fit["directions"]["mu"]["angles"], figures)
    assert warning in outcome.err if warning else not outcome.err


@pytest.mark.parametrize(
    ("file", "flags", "figures"),
    [
        ("axes_isotropic.csv", "--axial", "statistic=0.000 pvalue=1.00"),
        ("counts.csv", "", "n=150 statistic=136.57"),
        ("month_cases.csv", "", "n=215 statistic=129.73"),
        ("flat_year.csv", "--columns month --weights births", "pvalue=1.0"),
        ("flat_year.csv", "--unit year", "n=365000 pvalue=1.0"),
    ],
)
def test_uniformity(run, file, flags, figures):
    assert_figures(run(f"test --json {flags}", FAULTS / file).json, figures)


@pytest.mark.parametrize(
    ("words", "file", "cause"),
    [
        ("fit vmf", "fibre_histogram.csv", "--weights gel_a"),
        ("fit vmf", "cells_xy.csv", "--columns Angle"),
        ("fit vmf", "wind_uv.csv", "--coords wind-uv"),
        ("fit vmf --axial", "dates.csv", "--axial is for one angle"),
        ("fit vmf --unit deg", "dates.csv", "--unit year"),
        ("test --axial --flip", "axes_north.csv", "no polarity"),
        ("fit vmf --rounded 0", "axes_north.csv", "width of a sector"),
        ("fit vmf --rounded 100 --axial", "axes_north.csv", "too wide"),
        ("fit vmf --rounded 1", "wind_with_places.csv", "for one angle"),
    ],
)
def test_what_is_asked_for(run, words, file, cause):
    outcome = run(words, FAULTS / file)
    assert outcome.status == 2
    assert cause in outcome.err.splitlines()[-1]


def test_doubling_agrees_with_an_axial_family_which_needs_no_flag(run):
    doubled = run("fit vmf --method mle --axial --json", FAULTS / "axes_north.csv").json
    outcome = run("fit watson --method mle --json", FAULTS / "axes_north.csv")
    own, watson = (fit["directions"]["mu"] for fit in (doubled, outcome.json))
    assert own["angles"] == pytest.approx(watson["angles"])
    assert own["cone95"] == pytest.approx(watson["cone95"], rel=0.05)
    assert not outcome.err
    assert "right angles" in run("fit watson --axial", FAULTS / "axes_north.csv").err


@pytest.mark.parametrize(
    ("file", "flags", "again", "answer"),
    [
        ("axes_north.csv", "--axial", "--axial", "axis mu azimuth 3.1543°"),
        ("dates.csv", "", "--unit year", "date 14 Jul (day 195.30)"),
        ("wind_uv.csv", "--coords wind-uv", "--coords wind-uv", "from azimuth 252.6522°"),
    ],
)
def test_a_saved_fit_keeps_its_meaning(run, tmp_path, file, flags, again, answer):
    saved = run(f"fit vmf --json {flags}", FAULTS / file)
    summary = steinman.load(io.StringIO(saved.out)).summary()
    assert answer in " ".join(summary.split())
    assert summary.split("\n\n")[1] in run(f"fit vmf {flags}", FAULTS / file).out
    (tmp_path / "fit.json").write_text(saved.out)
    (tmp_path / "draws.csv").write_text(run("sample -n 2000 --seed 0", tmp_path / "fit.json").out)
    refit = run(f"fit vmf --json {again}", tmp_path / "draws.csv").json
    np.testing.assert_allclose(refit["params"]["mu"], saved.json["params"]["mu"], atol=0.12)


def test_axes_of_a_sphere(run, table):
    assert run("test --axial --json", table).json["family"] == "bingham"
    assert "differs between their two ends" in run("fit vmf --axial", table).err
    ranked = run("compare --axial --families vmf,watson --json", table).json
    assert ([fit["family"] for fit in ranked["ranking"]], ranked["axial"]) == (["watson"], True)


def test_a_mixture_opens_with_a_line_for_each_component_and_wraps_its_angles(run):
    saved = run("fit sine --components 2 --json", FAULTS / "helix_sheet.csv")
    assert np.degrees(saved.json["params"]["mu"][1]) == pytest.approx([-63.44, -39.30], abs=0.006)
    header, sheet, helix = steinman.load(io.StringIO(saved.out)).summary().splitlines()[2:5]
    assert header.split() == ["component", "weight", "mu", "kappa"]
    assert "-113.79" in sheet
    assert "-63.44" in helix


@pytest.mark.parametrize(
    ("file", "figures"),
    [("feldspar.csv", "statistic=3.747"), ("pebbles.csv", "n=100 statistic=0.943")],
)
def test_published_axes(run, shared, file, figures):
    assert_figures(run("test --axial --json", shared / "data" / file).json, figures)
