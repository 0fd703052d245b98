"""The figures that other software, or plain quadrature, gives for public data sets."""

from decimal import Decimal

import numpy as np
import pytest

REVERSED = "--where dir_tilt_correction=100 --where dir_polarity=r"
HOUSEHOLD = "--columns housing,food,service --normalize"
FIGURES = [
    ("spherical-cauchy", "ants.csv", "", "angle=185.723 rho=0.650205 log_likelihood=-131.5756"),
    ("jones-pewsey", "ants.csv", "", "kappa=1.50448 psi=-1.18927 log_likelihood=-131.3260"),
    ("spherical-cauchy", "household.csv", HOUSEHOLD, "rho=0.716656 log_likelihood=-19.8300"),
    ("vmf", "quakes.csv", "", "n=1000 lat=-20.7474 lon=179.4111 kappa=113.0614"),
    ("watson", "quakes.csv", "", "lat=-20.7564 lon=179.4579 kappa=57.648"),
    ("vmf", "gokent_example.txt", "--coords dec-inc", "n=20 dec=359.153 inc=55.033 kappa=11.7719"),
    ("watson", "gokent_example.txt", "--coords dec-inc", "dec=3.869 inc=56.740 kappa=8.9006"),
    ("vmf", "gobing_example.txt", "--coords dec-inc", "n=20 kappa=0.1342"),
    ("watson", "gobing_example.txt", "--coords dec-inc", "dec=357.780 inc=60.317 kappa=36.5519"),
    ("vmf", "tim8.csv", "--columns phi --radians", "n=490 angle=4.87450 kappa=2.61885"),
    ("watson", "drill.csv", "--where Joint=Wrist", "n=219 kappa=20.496"),
    ("vmf", "sites.txt", REVERSED, "n=25 dec=114.967 inc=-57.573 kappa=41.8379"),
    ("vmf", "sites.txt", REVERSED, "k=40.1644 alpha95=4.624"),
    (
        "watson",
        "sites.txt",
        "--where dir_tilt_correction=100",
        "n=30 dec=295.284 inc=54.511 kappa=18.6691",
    ),
    ("watson", "angelier_data.txt", "", "n=38 trend=324.071 plunge=1.728 kappa=3.2706"),
    (
        "bingham",
        "gobing_example.txt",
        "--coords dec-inc",
        "least=-43.674 middle=-31.450 log_likelihood=14.9153",
    ),
    ("bingham", "angelier_data.txt", "", "least=-4.553 middle=-2.467 log_likelihood=-74.8530"),
    (
        "kent",
        "quakes.csv",
        "",
        "lat=-20.730 lon=179.391 kappa=131.67 beta=25.27 log_likelihood=1967.1924",
    ),
    (
        "kent",
        "gokent_example.txt",
        "--coords dec-inc",
        "dec=359.08 inc=54.50 kappa=12.001 beta=1.032 log_likelihood=-7.2238",
    ),
    (
        "fisher-bingham",
        "gokent_example.txt",
        "--coords dec-inc",
        "mu0=74.17 mu1=-68.44 mu2=53.94 log_likelihood=10.2738",
    ),
]


@pytest.mark.parametrize(("family", "file", "flags", "figures"), FIGURES)
def test_figures_match_to_the_digits_shown(run, shared, family, file, flags, figures):
    fit = run(f"fit {family} --method mle --json {flags}", shared / "data" / file).json
    found = fit | fit["params"] | fit["fisher_statistics"]
    found |= fit["directions"].get("mu", {}).get("angles", {})
    found |= {f"mu{i}": entry for i, entry in enumerate(found.get("mu", []))}
    if "A" in found:
        eigenvalues = np.linalg.eigvalsh(found["A"])
        found["least"], found["middle"] = eigenvalues[:2] - eigenvalues[2]
    for name, digits in (figure.split("=") for figure in figures.split()):
        assert Decimal(found[name]).quantize(Decimal(digits)) == Decimal(digits), name


def test_household_spending_by_gender(run, shared):
    flags = "--columns housing,food,service --normalize --by gender"
    groups = run(f"fit vmf --method mle --json {flags}", shared / "data/household.csv").json[
        "groups"
    ]
    kappas = {label: round(fit["params"]["kappa"], 4) for label, fit in groups.items()}
    assert kappas == {"female": 96.4324, "male": 20.2876}


def test_wrists_with_missing_rows(run, shared):
    outcome = run("fit watson --method mle --json --where Joint=Wrist", shared / "data/drill.csv")
    axis = np.array(outcome.json["params"]["mu"])
    assert axis * np.sign(axis[0]) == pytest.approx(
        [0.99762, -0.00927, -0.05086, 0.04564], abs=5e-6
    )
    assert "Left out 21 rows" in outcome.err


def test_warnings_point_the_way(run, shared):
    assert "watson" in run("fit vmf --coords dec-inc", shared / "data/gobing_example.txt").err
    assert "--radians" in run("fit vmf --columns phi", shared / "data/tim8.csv").err
    assert "--where dir_tilt_correction=100" in run("fit watson", shared / "data/sites.txt").err
