"""--serial, --clusters and --rounded."""

import json

import numpy as np
import pandas as pd
import pytest

import steinman


@pytest.fixture
def sites(tmp_path):
    rng, site = np.random.default_rng(0), np.arange(240) // 10
    frame = pd.DataFrame({"site": site, "bed": np.where(site % 2, "upper", "lower")})
    frame["angle"] = 90 + rng.normal(0, 20, 24)[site] + rng.normal(0, 9, 240)
    frame["grade"] = rng.integers(0, 4, 240)
    frame.loc[::7, "angle"] = np.nan
    frame.to_csv(tmp_path / "sites.csv", index=False)
    return tmp_path / "sites.csv", frame


def test_labels_follow_the_rows_through_filters_gaps_and_groups(run, sites):
    path, frame = sites
    flags = ["--clusters", "site", "--where", "grade>0", "--by", "bed", "--json"]
    groups = json.loads(run("fit", "vmf", path, *flags).out)["groups"]
    for bed, rows in frame.dropna().query("grade > 0").groupby("bed"):
        X = np.column_stack([f(np.radians(rows.angle)) for f in (np.cos, np.sin)])
        expected = steinman.fit("vmf", X, clusters=rows.site).stderr["kappa"]
        assert groups[bed]["stderr"]["kappa"] == pytest.approx(expected)
        assert groups[bed]["dependence"] == {"kind": "clusters", "freedom": 11}


def test_a_row_without_a_cluster_is_named(run, sites):
    path, frame = sites
    frame.assign(site=frame.site.where(frame.index != 3)).to_csv(path, index=False)
    assert "ine 5" in run("fit", "vmf", path, "--clusters", "site").err


def test_the_summary_names_the_flags_and_every_command_takes_them(run, sites):
    path, _ = sites
    assert "pass --serial" in run("fit", "vmf", path).out
    assert "allow for a time series" in run("fit", "vmf", path, "--serial").out
    assert "test for clusters" in run("test", path, "--clusters", "site").out
    assert "9999 simulations" in run("test", path, "--by", "bed", "--serial").out
    assert "AIC does not" in run("compare", path, "--families", "vmf", "--clusters", "site").out


def test_rounded_axes_are_reported_in_the_files_unit(run, tmp_path):
    """Counts that κ = 8 gives the doubled angles, in sectors of 22.5°."""
    counts = [0, 0, 0, 22, 526, 439, 13, 0]
    path = tmp_path / "fibres.csv"
    pd.DataFrame({"angle": 22.5 * np.arange(8), "count": counts}).to_csv(path, index=False)
    flags = "--axial --weights count"
    assert (
        run(f"compare --families vmf,spherical-cauchy {flags}", path).err.count("--rounded 22.5")
        == 1
    )
    found = run(f"fit vmf {flags} --rounded 22.5 --json", path).json
    assert found["params"]["kappa"] == pytest.approx(7.99, abs=0.005)
    assert "Each angle stands for a sector 22.5° wide." in found["notes"]
