"""The tables at a small size, held to the same verdict as the full ones."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.paper import tables
from benchmarks.paper.__main__ import main
from benchmarks.paper.experiments import Concentration
from benchmarks.paper.report import MAX_KL_RATIO, report
from benchmarks.paper.simulation import BATCH, simulate

REPETITIONS = {1: 40, 2: 300, 3: 50}


@pytest.fixture(scope="module")
def results():
    return {n: tables.TABLES[n]().run(count, seed=0, workers=1) for n, count in REPETITIONS.items()}


@pytest.mark.parametrize(
    ("number", "figures", "differences"),
    [
        (1, 20, []),
        (2, 60, []),
        # The paper loses 1 % of these estimates. The formula always exists, and we lose none.
        (3, 90, [("3, -20", "missing_percent", "mle-approx")]),
    ],
)
def test_published_figures_are_reproduced(results, number, figures, differences):
    cells = {
        (label, *key): cell
        for label, row in results[number].items()
        for key, cell in row.items()
        if cell.published is not None
    }
    assert len(cells) == figures
    assert [place for place, cell in cells.items() if not cell.agrees] == differences


def test_maximum_likelihood_is_efficient(results):
    cells = [row["kl", "mle"] for row in results[1].values()]
    for cell in cells:
        assert cell.repetitions == REPETITIONS[1]
        assert 1 - 4 * cell.standard_error < cell.mean < MAX_KL_RATIO + 4 * cell.standard_error


def test_stein_loses_and_warns_where_the_modes_are_separated(results):
    separated, mild = results[1]["5"], results[1]["3"]
    assert separated["kl", "stein"].mean > 10 * separated["kl", "mle"].mean
    assert separated["warned_percent", "stein"].mean > 50
    assert mild["warned_percent", "stein"].mean == 0


def test_debiased_beats_maximum_likelihood_on_weak_concentration(results):
    debiased, mle = (results[2]["20, 1"]["mse", method] for method in ("debiased", "mle"))
    assert debiased.mean + 4 * debiased.standard_error < mle.mean - 4 * mle.standard_error


def test_a_wrong_experiment_is_marked():
    table = tables.vmf()
    row = table.rows[7]
    wrong = dataclasses.replace(row, experiment=dataclasses.replace(row.experiment, n=80))
    table = dataclasses.replace(table, rows=[wrong])
    text = report(table, table.run(100, seed=0, workers=1))
    assert "0 of 6 published figures agree" in text
    assert "[1.23] ✗" in text


def test_results_depend_on_the_seed_and_not_on_the_workers():
    experiments = [Concentration("vmf", 3, 2, 20, ("stein",))] * 2

    def errors(seed, workers):
        outcomes = simulate(experiments, BATCH + 7, (seed,), workers)
        return np.array([own["bias", "stein"] for own in outcomes])

    alone = errors(0, workers=1)
    np.testing.assert_array_equal(errors(0, workers=2), alone)
    assert len(np.unique([alone, errors(1, workers=1)])) == 4 * (BATCH + 7)


def test_an_estimate_that_does_not_exist_is_counted_and_left_out():
    # A ball of this concentration is narrower than rounding, so κ has no finite estimate.
    outcomes = Concentration("vmf", 3, 1e40, 5, ("mle",)).repeat(3, np.random.default_rng(0))
    assert np.isnan(outcomes["bias", "mle"]).all()
    assert outcomes["missing_percent", "mle"].mean() == 100


def test_the_command_prints_the_chosen_table(capsys):
    main(["--tables", "2", "--repetitions", "5", "--workers", "1"])
    printed = capsys.readouterr().out
    assert "## Table 2" in printed
    assert "## Table 1" not in printed
    assert "bias, `debiased`" in printed
    assert "[28.1]" in printed


def test_the_command_refuses_too_few_repetitions(capsys):
    with pytest.raises(SystemExit):
        main(["--repetitions", "1"])
    assert "--repetitions must be at least 2" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["fisher_bingham.json", "vmf.json", "watson.json"])
def test_our_copy_of_the_published_figures_is_faithful(shared, name):
    ours = Path(tables.__file__).parent / "published" / name
    assert json.loads(ours.read_bytes()) == json.loads((shared / "reference" / name).read_bytes())
