import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import vonmises_fisher

import steinman
from helpers import assert_within

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


@pytest.mark.parametrize("name", ["rotations", "torus", "ellipsoid", "hyperboloid", "cap"])
def test_the_example_recovers_its_parameters(name, capsys):
    example = run(name)
    assert_within(example["fit"], example["truth"])
    assert max(np.max(error) for error in example["fit"].stderr.values()) < 0.2
    assert "AIC" in capsys.readouterr().out
    assert example["fit"].gof(example["X"][:500], random_state=0).pvalue > 0.001


def test_cities(capsys):
    example = run("cities")
    cities, nested = example["cities"], vonmises_fisher(*vonmises_fisher.fit(example["cities"]))
    assert example["fit"].log_likelihood > nested.logpdf(cities).sum()
    assert "n = 50" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")
def test_matrix_fisher_on_wrists_is_bingham_on_their_quaternions(shared):
    quaternions = steinman.read(
        shared / "data/drill.csv", columns=["Q2", "Q3", "Q4", "Q1"], where={"Joint": "Wrist"}
    ).points
    rotations = Rotation.from_quat(quaternions).as_matrix()
    fisher = steinman.fit(run("rotations")["model"], rotations)
    bingham = steinman.fit("bingham", quaternions).distribution
    assert np.ptp(fisher.distribution.logpdf(rotations) - bingham.logpdf(quaternions)) < 1e-6
