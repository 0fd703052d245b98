"""The yardsticks themselves: the verdict, the divergence and the variance formulas."""

import numpy as np
import pytest

import steinman
from benchmarks.paper import plots
from benchmarks.paper.cells import Cell, Published
from benchmarks.paper.divergence import Divergence
from benchmarks.paper.report import format_cell
from benchmarks.paper.variance import cramer_rao, simulate_variances, stein_variance


@pytest.mark.parametrize(
    ("value", "rounding"),
    [(0.039, 0.0005), (0.4, 0.0005), (1.0, 0.005), (-9.7, 0.005), (28.1, 0.05), (309, 0.5)],
)
def test_rounding_is_half_of_the_last_printed_digit(value, rounding):
    assert Published.printed(value, 10_000).rounding == pytest.approx(rounding)


def test_the_outcome_allows_for_rounding_and_for_both_errors():
    published = Published(10.0, rounding=0.05, repetitions=400)
    # The two standard errors are 0.4 and 0.3, so that of the difference is 0.5.
    near, far = (Cell(mean, 6, 225, published) for mean in (12.04, 7.94))
    assert near.distance == pytest.approx(3.98)
    assert far.distance == pytest.approx(4.02)
    assert format_cell(near) == "12.0 ± 0.4 [10.0]"
    assert format_cell(far) == "7.9 ± 0.4 [10.0] ✗"


def test_a_cell_leaves_out_missing_estimates():
    cell = Cell.of(np.array([1, np.nan, 3]))
    assert (cell.mean, cell.standard_error) == pytest.approx((2, 1))


def test_divergence_equals_quadrature():
    truth = steinman.distribution(
        "fisher-bingham", mu=[0, 1, 1], A=[[-1, -2, -3], [-2, 5, -3], [-3, -3, 0]]
    )
    other = steinman.distribution(
        "fisher-bingham", mu=[0.5, 1, 0], A=[[0, -2, -2], [-2, 4, -3], [-2, -3, 1]]
    )
    heights, weights = np.polynomial.legendre.leggauss(60)
    angle, z = np.meshgrid(np.linspace(0, 2 * np.pi, 120, endpoint=False), heights)
    x = np.stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z], axis=-1)
    integrand = truth.pdf(x) * (truth.logpdf(x) - other.logpdf(x))
    expected = 2 * np.pi * weights @ integrand.mean(axis=1)
    assert Divergence(truth)(other) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("d", [2, 3, 20])
def test_the_variance_meets_the_bound_only_at_the_ends(d):
    kappa = np.array([1e-2, d, 1e3])
    ratio = stein_variance(d, kappa) / cramer_rao(d, kappa)
    assert ratio[[0, 2]] == pytest.approx(1, abs=1e-3)
    assert ratio[1] > 1.005


def test_simulation_confirms_the_variance_and_tells_it_from_the_bound():
    (point,) = simulate_variances([(2, 2.5)], repetitions=1500, seed=0, workers=1)
    assert max(point.distances) < 4
    assert point.ratio.mean > 1 + 4 * point.ratio.standard_error


def test_the_plots_are_written(tmp_path, capsys):
    plots.main(["--out", str(tmp_path), "--repetitions", "5", "--workers", "1"])
    for name in ("paper-densities.png", "paper-variance.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    assert "20 simulated variances" in capsys.readouterr().out
