import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from steinman import InputError, Model, Sphere, Torus, dot, equality_test

pytestmark = pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")


def cluster(n, kappa=20, degrees=0, seed=0):
    mu = [np.sin(np.radians(degrees)), 0, np.cos(np.radians(degrees))]
    return stats.vonmises_fisher(mu, kappa).rvs(n, random_state=seed)


def rate(family, first, second, parameter):
    rng = np.random.default_rng(0)
    pvalues = [
        equality_test(family, pair, parameter, draws=39, random_state=rng).pvalue
        for pair in zip(first, second, strict=True)
    ]
    return np.mean(np.array(pvalues) <= 0.05)


@pytest.mark.parametrize(
    ("file", "by", "published", "tolerance"),
    [("zar_two_samples.csv", "sample", 0.22, 0.04), ("two_sites.csv", "group", 0.010, 0.006)],
)
def test_published_p_values(shared, file, by, published, tolerance):
    """They are Watson's F tests, which assume equal spreads, so ours come near and no more."""
    groups = steinman.read_groups(shared / "data" / file, by)
    found = equality_test("vmf", groups, "mu", draws=9999, random_state=0)
    assert found.pvalue == pytest.approx(published, abs=tolerance)
    assert list(found.estimates) == list(found.fits) == ["1", "2"]


@pytest.mark.parametrize(
    ("family", "sizes", "kappas", "parameter"),
    [
        ("vmf", (8, 30), (10, 80), "mu"),
        ("vmf", (8, 8), (10, 10), "kappa"),
        ("watson", (8, 8), (20, 160), "mu"),
    ],
)
def test_true_hypotheses_are_rejected_at_the_level(family, sizes, kappas, parameter):
    groups = [cluster((300, sizes[i]), kappas[i], seed=i) for i in (0, 1)]
    assert rate(family, *groups, parameter) == pytest.approx(0.05, abs=3 * np.sqrt(0.0475 / 300))


def test_the_power_is_near_that_of_watsons_f():
    first, second = cluster((200, 8), seed=1), cluster((200, 8), degrees=20, seed=2)
    apart = sum(np.linalg.norm(X.sum(axis=1), axis=1) for X in (first, second))
    ratio = 14 * (apart - np.linalg.norm((first + second).sum(axis=1), axis=1)) / (16 - apart)
    # 39 draws cost about five points, and the paired difference has a standard error of three.
    assert rate("vmf", first, second, "mu") > np.mean(stats.f.sf(ratio, 2, 28) <= 0.05) - 0.13


def test_large_groups_get_hotellings_statistic():
    first, second = cluster(2000, 500), cluster(3000, 2000, 0.1, seed=1)
    gap = (first.mean(axis=0) - second.mean(axis=0))[:2]
    statistic = gap @ np.linalg.solve(
        sum(np.cov(X[:, :2].T) / len(X) for X in (first, second)), gap
    )
    found = equality_test("vmf", [first, second], "mu")
    assert (found.statistic, found.df, found.draws) == (pytest.approx(statistic, rel=0.01), 2, 0)
    assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, 2))


def test_the_result_holds_the_estimates_and_their_angle():
    groups = {"wide": cluster(12, 10), "tight": cluster(12, 500, 40, seed=1)}
    found = equality_test("vmf", groups, "mu", random_state=0)
    wide, tight = (X.sum(axis=0) / np.linalg.norm(X.sum(axis=0)) for X in groups.values())
    np.testing.assert_allclose(found.estimates["wide"]["mu"], wide)
    assert found.angle == pytest.approx(np.arccos(wide @ tight))
    assert np.linalg.norm(found.common["mu"]) == pytest.approx(1)
    assert np.arccos(found.common["mu"] @ tight) < found.angle / 10
    assert found.pvalue < 0.01


def test_what_is_not_tested_stays_free():
    groups = [cluster(15, 8), cluster(15, 200, seed=1), cluster(15, 40, seed=2)]
    mu, kappa, both = (
        equality_test("vmf", groups, p, random_state=0) for p in ("mu", "kappa", None)
    )
    assert (mu.df, kappa.df, both.df) == (4, 2, 6)
    assert mu.pvalue > 0.05 > 0.002 > max(kappa.pvalue, both.pvalue)
    assert both.common["kappa"] == pytest.approx(
        steinman.fit("vmf", np.vstack(groups)).params["kappa"]
    )


def test_opposite_directions_differ_until_one_is_turned_over():
    groups = [cluster(10), -cluster(10, seed=1)]
    assert equality_test("vmf", groups, "mu", random_state=0).pvalue < 0.002
    turned = equality_test("vmf", groups, "mu", flip=True, random_state=0)
    by_hand = equality_test("vmf", [groups[0], -groups[1]], "mu", random_state=0)
    assert (turned.pvalue, turned.flipped) == (by_hand.pvalue, (1,))


def own_watson():
    m, k = sp.MatrixSymbol("mu", 3, 1), sp.Symbol("k", positive=True)
    return Model(Sphere(2), k * dot(m, Sphere(2).coords) ** 2, [m, k], domains={m: Sphere(2)})


@pytest.mark.parametrize(
    ("family", "name"), [("watson", "mu"), ("bingham", "axis1"), (own_watson(), "mu")]
)
def test_axes_have_no_sign(family, name):
    # Families that sign an axis by its largest entry give these two opposite signs.
    first, second = cluster(20, 60, -42), -cluster(20, 60, -48, seed=1)
    found = equality_test(family, [first, second], name, draws=19, random_state=0)
    axes = [np.linalg.eigh(X.T @ X)[1][:, -1] for X in (first, second)]
    assert found.angle == pytest.approx(np.arccos(abs(axes[0] @ axes[1])), abs=0.02)
    assert found.statistic < 30


def test_watson_groups_get_one_shape_unless_they_plainly_differ():
    def kappas(groups):
        found = equality_test("watson", groups, "mu", draws=19, random_state=0)
        return [fit.params["kappa"] for fit in found.fits.values()]

    flat = next(X for X in cluster((99, 8)) if steinman.fit("watson", X).params["kappa"] < 0)
    assert min(kappas([flat, cluster(8, 80)])) > 0
    girdle = steinman.distribution("watson", mu=[0, 0, 1], kappa=-50).rvs(60, random_state=0)
    assert np.sign(kappas([girdle, cluster(60, 80)])).tolist() == [-1, 1]
    with pytest.raises(InputError, match='"cluster" or "girdle"'):
        steinman.fit("watson", flat, shape="axis")


def test_angles_are_compared_the_short_way_round():
    (t,), mu, k = Torus(1).coords, sp.Symbol("mu", real=True), sp.Symbol("k", positive=True)
    model, rng = Model(Torus(1), k * sp.cos(t - mu), [mu, k]), np.random.default_rng(0)
    noise = rng.vonmises(0, 30, (2, 300))
    near_zero, near_pi = (
        equality_test(model, [noise[0] + c - 0.05, noise[1] + c + 0.05], "mu") for c in (0, np.pi)
    )
    assert near_pi.statistic == pytest.approx(near_zero.statistic, rel=1e-4)


def test_the_axes_of_an_oval_follow_its_direction():
    groups = [cluster(12), cluster(12, degrees=60, seed=1)]
    assert equality_test("kent", groups, "mu", draws=19, random_state=0).pvalue == 0.05


def test_groups_may_have_covariates():
    x, (a, b, z) = Sphere(1).coords, sp.symbols("a b z", real=True)
    model = Model(Sphere(1), a * x[0] + b * z * x[1], [a, b], covariates=[z])
    rng, Z = np.random.default_rng(0), np.tile([-1.0, 1.0], 20)
    angles = [rng.vonmises(slope * Z, 10) for slope in (0.4, -0.4)]
    groups = [np.column_stack([np.cos(t), np.sin(t)]) for t in angles]
    a_test, b_test = (
        equality_test(model, groups, p, covariates=[Z, Z], draws=39, random_state=0) for p in "ab"
    )
    assert a_test.pvalue > 0.05 > b_test.pvalue


def test_weights_are_repeated_rows():
    groups, counts = [cluster(9), cluster(9, seed=1)], np.arange(9) % 3
    for parameter in ("mu", None):
        weighted = equality_test("vmf", groups, parameter, weights=[counts] * 2, random_state=0)
        repeated = [np.repeat(X, counts, axis=0) for X in groups]
        expected = equality_test("vmf", repeated, parameter, random_state=0)
        assert weighted.statistic == pytest.approx(expected.statistic)
        assert weighted.pvalue == pytest.approx(expected.pvalue, abs=0.002)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": [cluster(9)]}, "two or more groups"),
        ({"groups": cluster(9)}, "a list or a dict"),
        ({"groups": {"a": cluster(9), "b": cluster(2)}}, "Group b: .* at least 3 rows"),
        ({"groups": [cluster(9), np.eye(4)]}, r"Group 1: X has shape \(4, 4\)"),
        ({"parameter": "rho"}, "choose from mu, kappa"),
        ({"weights": [np.ones(9)]}, "one array for each group"),
        ({"flip": True}, "no polarity to turn over"),
        ({"family": steinman.Mixture("vmf", 2)}, "not Mixture"),
    ],
)
def test_what_cannot_be_tested_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        equality_test(**{"family": "vmf", "groups": [cluster(9), cluster(9, seed=1)], **arguments})
