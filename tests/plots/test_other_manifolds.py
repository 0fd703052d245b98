"""Pairs of angles, pole figures and ternary diagrams, read back from the axes."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy import stats
from scipy.spatial.transform import Rotation

import steinman
from steinman._base.units import DEGREES
from steinman._plots import style
from steinman._plots.scene import Scene
from steinman._plots.views import draw

N = 1000


def plot(family, X):
    return steinman.fit(family, X).plot(ax=Figure().add_subplot())


def markers(ax):
    return [np.asarray(c.get_offsets()) for c in ax.collections if c.get_label().startswith("data")]


def assert_contours_hold_their_shares(lines, points):
    for line, mass in zip(lines, style.MASSES, strict=True):
        share = Path(line.get_xydata()).contains_points(points).mean()
        assert abs(share - mass) < 4 * np.sqrt(mass * (1 - mass) / N)


def longest_contours(ax):
    lines = [line for line in ax.lines if line.get_label().endswith("contour")]
    widths = sorted({line.get_linewidth() for line in lines}, reverse=True)
    levels = ([line for line in lines if line.get_linewidth() == width] for width in widths)
    return [max(level, key=lambda line: len(line.get_xydata())) for level in levels]


def test_a_ternary_diagram():
    X = np.random.default_rng(0).dirichlet([4, 9, 6], N)
    ax = plot("dirichlet", X)
    (points,) = markers(ax)
    np.testing.assert_allclose(points.T, [X[:, 1] + X[:, 2] / 2, X[:, 2] * np.sqrt(3) / 2])
    assert_contours_hold_their_shares(longest_contours(ax), points)


def test_two_parts_get_the_density_of_the_first():
    X = np.random.default_rng(0).dirichlet([2, 5], N)
    share, density = plot("dirichlet", X).lines[0].get_data()
    alpha = steinman.fit("dirichlet", X).params["alpha"]
    np.testing.assert_allclose(density, stats.beta(*alpha).pdf(share))


def test_each_pair_of_three_angles_has_a_panel():
    X = np.random.default_rng(0).vonmises([0.5, -0.5, 0], [9, 20, 14], (N, 3))
    panels = plot("sine", X).child_axes
    for panel, pair in zip(panels, [[0, 1], [0, 2], [1, 2]], strict=True):
        (points,) = markers(panel)
        np.testing.assert_allclose(points, np.degrees(X[:, pair]))
        assert_contours_hold_their_shares(longest_contours(panel), points)


def test_pole_figures_show_where_each_axis_is_carried():
    mode = Rotation.align_vectors([[0, 0, 1]], [[1, 1, 1]])[0]  # every axis points upwards
    R = (mode * Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.1, (200, 3)))).as_matrix()
    for k, points in enumerate(markers(plot("matrix-fisher", R))):
        x, y, z = R[:, :, k].T
        offsets = points - np.column_stack([x, y]) / np.sqrt(1 + z)[:, None]
        assert np.ptp(offsets, axis=0).max() < 1e-12
    assert k == 2


@pytest.mark.parametrize(
    ("family", "params", "share"),
    [
        ("vmf", {"mu": [0.6, 0, 0.8], "kappa": 40}, 0.04),
        ("vmf", {"mu": [0.6, 0, 0.8], "kappa": 12}, 0.3),
        ("sine", {"mu": [0, 1], "kappa": [9, 9], "Lambda": np.zeros((2, 2))}, 0.15),
        ("sine", {"mu": [0, 1, 2], "kappa": [9, 9, 9], "Lambda": np.zeros((3, 3))}, 0.04),
        ("dirichlet", {"alpha": [20, 30, 40]}, 0.15),
        ("dirichlet", {"alpha": [20, 30, 40, 50]}, 0.04),
        ("matrix-fisher", {"F": 20 * np.eye(3)}, 0.15),
    ],
)
def test_no_contour_runs_through_a_uniform_background(family, params, share):
    stacked = {name: [value] for name, value in params.items()}
    mixture = steinman.Mixture(family, 1, background=True)
    law = steinman.distribution(mixture, weights=[1 - share], background=share, **stacked)
    scene = Scene(law.manifold, None, "cartesian", DEGREES, "", law.logpdf, law.rvs, list)
    labels = [text.get_text() for text in draw(scene, Figure().add_subplot()).get_legend().texts]
    assert labels == [f"fit: {mass} % contour" for mass in (50, 90) if mass < 100 * (1 - share)]
