"""What is drawn, read back from the axes and held against textbook formulas."""

import io
import tracemalloc
from functools import partial

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy.stats import vonmises_fisher

import steinman
from steinman._plots import scene, style
from steinman._plots.contours import sphere_contours
from steinman._plots.sphere import azimuthal, from_degrees, hammer, net


@pytest.fixture
def ax():
    return Figure().add_subplot()


def cluster(mu, kappa, n=200):
    return vonmises_fisher(mu, kappa).rvs(n, random_state=0)


def markers(ax, label):
    (found,) = (c for c in ax.collections if c.get_label() == label)
    return np.asarray(found.get_offsets())


def curves(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label() == label]


def area(polygon):
    x, y = polygon.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


@pytest.mark.parametrize("kappa", [0.5, 20, 1e4, 1e10])
def test_contours_hold_their_probabilities_at_any_concentration(kappa):
    X = cluster([0.6, 0, -0.8], kappa)
    fit = steinman.fit("vmf", X)
    mu, kappa = fit.params["mu"], fit.params["kappa"]
    for mass, lines in zip(style.MASSES, sphere_contours(fit._scene(X)), strict=True):
        drop = ((np.concatenate(lines) - mu) ** 2).sum(axis=1) / 2  # 1 − cos, without cancelling
        np.testing.assert_allclose(np.expm1(-kappa * drop) / np.expm1(-2 * kappa), mass, atol=0.01)


@pytest.mark.parametrize(
    "project", [net, partial(hammer, 30, 1), partial(azimuthal, np.array([0.6, 0, 0.8]), -1)]
)
def test_projections_keep_areas(project):
    def box(lon, lat):  # equal steps of sin(lat) enclose equal areas
        lats = np.degrees(np.arcsin(np.sin(np.radians(lat)) + np.array([0, 0, 1e-4, 1e-4])))
        return area(project(from_degrees(lon + np.array([0, 0.01, 0.01, 0]), lats)))

    assert box(140, 5) == pytest.approx(box(10, 70), rel=1e-4)


def test_the_net_has_north_up_and_open_symbols_for_upward_directions(ax):
    data = steinman.read(io.StringIO("dec,inc\n90,0\n0,90\n0,30\n0,-30\n" + "20,40\n" * 6))
    assert steinman.fit("vmf", data).plot(ax=ax) is ax
    schmidt = np.sqrt(2) * np.sin(np.radians(60 / 2))
    np.testing.assert_allclose(
        markers(ax, "data, down")[:3], [[1, 0], [0, 0], [0, schmidt]], atol=1e-12
    )
    np.testing.assert_allclose(markers(ax, "data, up"), [[0, schmidt]], atol=1e-12)


def test_axes_are_folded_into_the_lower_hemisphere(ax):
    X = cluster([0.6, 0, -0.8], 30)
    steinman.fit("watson", X).plot(coords="trend-plunge", ax=ax)
    assert (markers(ax, "data")[:, 1] < 0).all()


def test_the_cone_has_the_fit_s_angle(ax):
    fit = steinman.fit("vmf", cluster([0, 0, 1], 20, n=30))
    fit.plot(coords="dec-inc", ax=ax)
    (cone,) = curves(ax, "95 % confidence cone")
    assert area(cone) / np.pi == pytest.approx(1 - np.cos(fit.cone().angle), rel=1e-3)


@pytest.mark.parametrize(("coords", "sign"), [("lat-lon", 1), ("ra-dec", -1)])
def test_the_sky_is_the_mirror_image_of_the_ground(ax, coords, sign):
    X = cluster([-1, 0, 0], 5)
    steinman.fit("vmf", X).plot(coords=coords, ax=ax)
    x, y = markers(ax, "data").T
    np.testing.assert_array_equal(np.sign(x), -sign * np.sign(X[:, 1]))
    np.testing.assert_array_equal(np.sign(y), np.sign(X[:, 2]))


@pytest.mark.parametrize("coords", ["lat-lon", "dec-inc"])
@pytest.mark.parametrize("mu", [[0, 0, 1], [0.6, 0, -0.8]])
def test_concentrated_data_fill_a_close_up(ax, coords, mu):
    steinman.fit("vmf", cluster(mu, 1e6)).plot(coords=coords, ax=ax)
    (inset,) = ax.child_axes
    shown = np.asarray(inset.collections[0].get_offsets())
    assert 0.4 < np.ptp(shown[:, 0]) / np.ptp(inset.get_xlim()) < 1


@pytest.mark.parametrize(("coords", "towards"), [("angle", [1, 0]), ("azimuth", [0, 1])])
def test_petals_have_areas_in_proportion_to_their_weights(ax, coords, towards):
    data = steinman.read(io.StringIO("a,n\n1,30\n100,10\n"), coords=coords, weights="n")
    steinman.fit("vmf", data).plot(ax=ax)
    large, small = (petal.get_xy() for petal in ax.patches)
    assert area(large) / area(small) == pytest.approx(3)
    assert large[1] / np.linalg.norm(large[1]) == pytest.approx(towards)


def petals(ax):
    """The middle and the width of each petal in degrees, and its radius."""
    first, last = (np.array([p.get_xy()[k] @ [1, 1j] for p in ax.patches]) for k in (1, -2))
    middles = np.round(np.angle(first + last, deg=True), 6) % 360
    return middles, np.angle(last / first, deg=True), np.abs(first)


@pytest.mark.parametrize(("first", "step"), [(0, 30), (15, 30), (0, 22.5), (0, 45), (5, 10)])
def test_counts_in_classes_get_a_petal_each_around_their_angle(ax, first, step):
    angles = np.arange(first, 360, step)
    counts = 1 + np.arange(len(angles))
    text = "angle,n\n" + "".join(f"{a},{n}\n" for a, n in zip(angles, counts, strict=True))
    steinman.fit("vmf", steinman.read(io.StringIO(text), weights="n")).plot(ax=ax)
    middles, widths, radii = petals(ax)
    np.testing.assert_allclose(middles, angles)
    np.testing.assert_allclose(widths, step)
    np.testing.assert_allclose((radii / radii[0]) ** 2, counts)


def test_an_axial_rose_is_mirrored_and_has_the_area_of_its_density(ax):
    strikes = np.random.default_rng(0).vonmises(np.radians(80), 3, 300) / 2 % np.pi
    steinman.fit("watson", np.column_stack([np.cos(strikes), np.sin(strikes)])).plot(ax=ax)
    middles, _, radii = petals(ax)
    np.testing.assert_allclose(np.diff(middles.reshape(2, -1), axis=0), 180)
    np.testing.assert_allclose(*radii.reshape(2, -1))
    (density,) = curves(ax, "fitted density")
    assert sum(area(p.get_xy()) for p in ax.patches) == pytest.approx(area(density), rel=1e-2)


def test_half_of_the_data_lie_inside_the_first_contour_on_the_torus(ax):
    torus, (a, b) = steinman.Torus(2), sp.symbols("a b", real=True)
    model = steinman.Model(torus, a * sp.cos(torus.coords[0]) + b * sp.cos(torus.coords[1]), [a, b])
    angles = np.random.default_rng(0).vonmises(0, [3, 8], size=(2000, 2))
    steinman.fit(model, angles % (2 * np.pi)).plot(ax=ax)
    np.testing.assert_allclose(markers(ax, "data"), np.degrees(angles), atol=1e-9)
    inside = Path(curves(ax, "fit: 50 % contour")[0]).contains_points(np.degrees(angles))
    assert abs(inside.mean() - 0.5) < 4 * 0.5 / np.sqrt(2000)


def test_the_probability_plot_tells_a_good_fit_from_a_bad_one():
    def departure(X):
        ax = steinman.fit("vmf", X, method="mle").plot(ax=Figure().add_subplot())
        expected, observed = markers(ax, "data").T
        return np.abs(observed - expected).mean()

    mu = np.eye(5)[0]
    mixture = np.vstack([cluster(mu, 200, 250), cluster(mu, 10, 250)])
    assert departure(mixture) > 4 * departure(cluster(mu, 20, 500))


def test_a_saved_fit_is_drawn_without_data_and_on_polar_axes():
    saved = steinman.fit("vmf", cluster([0, 0.6, 0.8], 5)).to_json()
    ax = steinman.load(io.StringIO(saved)).plot(ax=Figure().add_subplot(projection="polar"))
    assert ax.name == "rectilinear"
    assert all(curves(ax, f"fit: {percent} % contour") for percent in (50, 90, 99))
    assert "data" not in ax.get_legend_handles_labels()[1]


def test_a_view_that_does_not_suit_the_manifold(ax):
    with pytest.raises(steinman.InputError, match="cannot be drawn"):
        steinman.fit("vmf", cluster([0, 1], 5)).plot(coords="lat-lon", ax=ax)


def test_doubled_axes_are_drawn_at_their_own_angles_and_at_both_ends(ax):
    strikes = np.degrees(np.random.default_rng(0).vonmises(np.radians(80), 3, 300)) / 2 % 180
    text = "angle\n" + "\n".join(map(str, strikes))
    steinman.fit("vmf", steinman.read(io.StringIO(text), axial=True)).plot(ax=ax)
    middles, _, radii = petals(ax)
    np.testing.assert_allclose(*radii.reshape(2, -1))
    assert abs(middles[radii.argmax()] % 180 - 40) < 15
    ends = np.angle(markers(ax, "mu") @ [1, 1j], deg=True)
    np.testing.assert_allclose(ends, [40, -140], atol=4)
    (density,) = curves(ax, "fitted density")
    assert sum(area(p.get_xy()) for p in ax.patches) == pytest.approx(area(density), rel=1e-2)


@pytest.mark.filterwarnings("ignore:The angles lie on a grid")
def test_a_petal_reaches_the_ring_of_its_share(ax):
    text = "angle,n\n0,20\n90,50\n180,20\n270,10\n"
    steinman.fit("vmf", steinman.read(io.StringIO(text), weights="n")).plot(ax=ax)
    rings = {label.get_text(): np.hypot(*label.xy) for label in ax.texts}
    assert petals(ax)[2][0] == pytest.approx(rings["20 %"])


def test_the_year_runs_clockwise_from_the_top_with_a_petal_a_month(ax):
    text = "month,n\nJan,31\nFeb,28\nApr,60\n"
    steinman.fit("vmf", steinman.read(io.StringIO(text), weights="n", unit="year")).plot(ax=ax)
    names = {label.get_text(): label.xy for label in ax.texts}
    assert np.degrees(np.arctan2(*names["Apr"])) == pytest.approx(105.5 / 365 * 360)
    _, widths, radii = petals(ax)
    np.testing.assert_allclose(-widths, np.array([31, 28, 30]) / 365 * 360)
    np.testing.assert_allclose((radii / radii[0]) ** 2, [1, 1, 2])


def test_wide_points_are_drawn_in_bounded_memory(ax, monkeypatch):
    d, numbers = 2000, 200_000
    monkeypatch.setattr(scene, "_POINTS", scene._POINTS._replace(numbers=numbers))
    X = steinman.distribution("vmf", mu=np.eye(d)[0], kappa=d).rvs(1000, random_state=0)
    fit = steinman.fit("vmf", X)
    fit.distribution.logpdf(X[0])  # what this imports is not counted
    tracemalloc.start()
    fit.plot(ax=ax)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes
    expected, observed = markers(ax, "100 of the data, at random").T
    assert np.median(observed - expected) == pytest.approx(0, abs=observed.std() / 2)
