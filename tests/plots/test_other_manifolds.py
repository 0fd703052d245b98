"""Pairs of angles, pole figures and ternary diagrams, read back from the axes."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy import stats
from scipy.spatial.transform import Rotation

import steinman
from steinman._plots import style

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
    lines = [line for line in ax.lines if line.get_label() == style.CONTOUR_LABEL]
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
