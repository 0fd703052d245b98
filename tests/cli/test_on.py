"""steinman fit --on."""

import io

import numpy as np
import pandas as pd
import pytest

import steinman


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {"bearing": np.degrees(rng.vonmises(0, 1, 80)) % 360, "depth": rng.normal(size=80)}
    columns |= {"wind_dir": rng.uniform(0, 360, 80), "sex": rng.choice(["M", "F"], 80)}
    return pd.DataFrame(columns).assign(site=np.repeat(["a", "b"], 40))


def expected(frame, on):
    regression, X = steinman.Regression("vmf"), np.radians(frame.bearing)
    return steinman.fit(regression, X, covariates=frame[on]).params["B"]


def test_the_periwinkles(run, shared, tmp_path):
    words = f"fit projected-normal --on distance --json --plot {tmp_path / 'fit.png'}"
    outcome = run(words, shared / "data" / "periwinkles.csv")
    assert outcome.json["log_likelihood"] == pytest.approx(-20.599777, abs=1e-6)
    assert steinman.load(io.StringIO(outcome.out)).terms().pvalue[0] < 0.05


def test_groups_and_missing_values_keep_the_rows_paired(run, frame, tmp_path):
    frame.loc[3, "depth"], frame.loc[50, "sex"], frame.loc[60, "depth"] = np.nan, "", -99
    frame.loc[10, "bearing"] = np.nan
    frame.to_csv(path := tmp_path / "birds.csv", index=False)
    outcome = run("fit vmf --on depth,wind_dir,sex --by site --missing -99 --json", path)
    assert "no value in column 'depth'" in outcome.err
    for site, group in frame.drop([3, 10, 50, 60]).groupby("site"):
        found = outcome.json["groups"][site]["params"]["B"]
        np.testing.assert_allclose(found, expected(group, ["depth", "wind_dir", "sex"]), atol=1e-9)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--on height", "no column 'height'"),
        ("--on bearing --columns bearing", "holds the points"),
        ("--on depth,wind_dir --components 2", "mixture takes no covariates"),
    ],
)
def test_what_cannot_be_meant_is_refused(run, frame, tmp_path, flags, message):
    frame.to_csv(path := tmp_path / "birds.csv", index=False)
    outcome = run(f"fit vmf {flags}", path)
    assert outcome.status == 2
    assert message in outcome.err
