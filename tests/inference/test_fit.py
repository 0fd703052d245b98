"""Error bars, summaries and saved fits."""

import io
import json
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from helpers import assert_same_params, sphere_rule

X = stats.vonmises_fisher([0.6, 0, 0.8], 4).rvs(500, random_state=0)
SPHERE = steinman.Sphere(2)
x, eta = SPHERE.coords, sp.Matrix(sp.symbols("eta:3", real=True))
MODEL = steinman.Model(SPHERE, eta.dot(x), [eta])
FAMILIES = ["bingham", "fisher-bingham", "kent", "vmf", "watson"]
SOURCES = {**{name: name for name in FAMILIES}, "model": MODEL}


class Natural(steinman.Family):
    """A closed form that comes with no covariance."""

    name, methods = "natural", ("mean",)

    def model(self, d):
        return MODEL

    def estimate(self, data, method):
        total = sum(p.sum(axis=0) if w is None else w @ p for p, w in data.blocks())
        return {"eta": total / data.n}


@pytest.fixture(params=SOURCES)
def fit(request):
    return steinman.fit(SOURCES[request.param], X)


def test_intervals_of_a_users_model_cover():
    samples = stats.vonmises_fisher([0.6, 0, 0.8], 4).rvs((600, 1000), random_state=1)
    truth, hits = np.array([2.4, 0, 3.2]), []
    for sample in samples:
        fit = steinman.fit(MODEL, sample)
        (low, high), cone = fit.confint()["eta"], fit.cone()
        hits.append(
            [*((low < truth) & (truth < high)), cone.center @ truth / 4 > np.cos(cone.angle)]
        )
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.95, atol=3.5 * np.sqrt(0.95 * 0.05 / 600))


@pytest.mark.parametrize(("rows", "tolerance"), [(150, 0.02), (500, 0.15)])
def test_the_jackknife_gives_the_standard_error_of_a_mean(rows, tolerance):
    counts = 1 + np.arange(rows) % 4
    expected = stats.sem(np.repeat(X[:rows], counts, axis=0), ddof=0)
    found = steinman.fit(Natural(), X[:rows], weights=counts).stderr["eta"]
    np.testing.assert_allclose(found, expected, rtol=tolerance)


def test_the_level_sets_the_width():
    fit = steinman.fit("vmf", X)
    low, high = fit.confint(0.5)["kappa"]
    assert (low, high) == pytest.approx(
        stats.norm(fit.params["kappa"], fit.stderr["kappa"]).interval(0.5)
    )
    for level in (95, 0.0, "high"):
        with pytest.raises(steinman.InputError, match="between 0 and 1"):
            fit.confint(level)
    with pytest.raises(steinman.InputError, match="This fit has: mu"):
        fit.cone("kappa")


def test_the_cone_of_an_elongated_error_holds_its_share():
    frame = {"mu": [0, 0, 1], "major": [1, 0, 0], "minor": [0, 1, 0]}
    points = steinman.distribution("kent", **frame, kappa=100, beta=42).rvs(2000, random_state=0)
    errors = np.random.default_rng(0).standard_normal((200_000, 2)) * stats.sem(points[:, :2])
    expected = np.quantile(np.linalg.norm(errors, axis=1), 0.9) / points[:, 2].mean()
    assert steinman.fit("vmf", points).cone(level=0.9).angle == pytest.approx(expected, rel=0.02)


def test_the_likelihood_is_scipys():
    counts = np.arange(len(X)) % 3
    fit = steinman.fit(MODEL, X, weights=counts)
    kappa = np.linalg.norm(fit.params["eta"])
    expected = counts @ stats.vonmises_fisher(fit.params["eta"] / kappa, kappa).logpdf(X)
    assert fit.log_likelihood == pytest.approx(expected, rel=1e-9)
    assert fit.aic == pytest.approx(6 - 2 * expected)
    assert f"{expected:.4f}" in fit.summary()


def test_names_stay_text_in_a_notebook():
    name = sp.Symbol("<b>&", real=True)
    table = steinman.fit(steinman.Model(SPHERE, name * x[2], [name]), X)._repr_html_()
    assert "<td>&lt;b&gt;&amp;</td>" in table


def test_reusing_the_array_does_not_change_a_fit():
    small, large = X.copy(), np.tile(X, (100, 1))
    kept, lost = steinman.fit("vmf", small), steinman.fit("vmf", large)
    small[:], large[:] = small[:, ::-1], large[:, ::-1]
    assert_same_params(kept.stderr, steinman.fit("vmf", X).stderr)
    with pytest.raises(steinman.InputError, match="changed after the fit"):
        _ = lost.stderr


def test_fits_and_distributions_pickle(fit):
    before, summary = pickle.dumps(fit), fit.summary()
    for copy in (pickle.loads(before), pickle.loads(pickle.dumps(fit))):
        assert copy.summary() == summary
    twin = pickle.loads(pickle.dumps(fit.distribution))
    np.testing.assert_array_equal(
        twin.rvs(5, random_state=0), fit.distribution.rvs(5, random_state=0)
    )


def test_a_pickle_leaves_large_data_behind():
    fit = steinman.fit("vmf", np.tile(X, (200, 1)))
    payload = pickle.dumps(fit)
    assert len(payload) < 10_000
    assert pickle.loads(payload).summary() == fit.summary()


def test_json_round_trip(fit, tmp_path):
    (tmp_path / "fit.json").write_text(fit.to_json())
    loaded = steinman.load(tmp_path / "fit.json", model=None if fit.family else MODEL)
    assert loaded.to_json() == fit.to_json()
    assert loaded.summary() == fit.summary()
    assert loaded.cone(level=0.5).angle == fit.cone(level=0.5).angle
    assert loaded.gof(X, random_state=0) == fit.gof(random_state=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade steinman"),
        ({"family": "__import__('os')"}, "Unknown family"),
        ({"family": None}, "pass model="),
        ({"params": {"mu": [0, 0, 1], "kappa": "1 + 1"}}, "kappa"),
        ({"params": {"mu": [0, 0, 1], "kappa": -1}}, "kappa"),
        ({"params": [1]}, "damaged"),
        ({"stderr": {"mu": [1], "kappa": 1}}, "damaged"),
        ({"n": "many"}, "damaged"),
        ({"fixed": "kappa"}, "damaged"),
        ({"unit": -1}, "Unknown unit"),
        ({"d": 4}, "must have shape"),
        ({"directions": {"mu": {}}}, "lacks 'variances'"),
    ],
)
def test_a_damaged_file_is_refused(change, message):
    record = json.loads(steinman.fit("vmf", X).to_json()) | change
    with pytest.raises(steinman.InputError, match=message):
        steinman.load(io.StringIO(json.dumps(record)))


@pytest.mark.parametrize("content", [b"", b"[1]", b"x,y\n1,2", b"\xff\xfe\xfa", b"[" * 100_000])
def test_other_files_are_refused(content):
    with pytest.raises(steinman.InputError, match="not a saved fit"):
        steinman.load(io.BytesIO(content))


def test_an_axis_is_reported_at_the_end_where_the_data_lie():
    rng = np.random.default_rng(0)
    rows = "".join(f"{lat},{lon}\n" for lat, lon in rng.normal([40, -100], 0.01, (50, 2)))
    saved = json.loads(
        steinman.fit("watson", steinman.read(io.StringIO("lat,lon\n" + rows))).to_json()
    )
    assert saved["directions"]["mu"]["angles"] == pytest.approx({"lat": 40, "lon": -100}, abs=0.01)


def test_angles_of_a_torus_are_not_taken_for_a_direction():
    angles = steinman.read(io.StringIO("phi,psi\n10,20\n30,70\n50,15\n"))
    with pytest.raises(steinman.InputError, match="angles of a torus"):
        steinman.fit("vmf", angles, normalize=True)


def test_error_bars_from_few_rows_are_doubted():
    assert "No standard errors" in steinman.fit("vmf", X[:2]).summary()
    with pytest.warns(steinman.SteinmanWarning, match="n = 5 are unreliable"):
        assert "cover less than stated" in steinman.fit("vmf", X[:5]).summary()
    shares = steinman.fit("vmf", X, weights=np.full(len(X), 1 / len(X)))
    with pytest.warns(steinman.SteinmanWarning, match="Weights count as repeated rows"):
        _ = shares.stderr
    with pytest.raises(steinman.InputError, match="weights that sum"):
        shares.gof()


@pytest.mark.parametrize("size", [1e-9, 1, 1e4])
def test_fisher_bingham_reports_its_highest_mode(size):
    rng, grid = np.random.default_rng(0), sphere_rule(3, 100)[0]
    for _ in range(20):
        mu, A = size * rng.normal(size=3), rng.normal(size=(3, 3))
        mode = steinman.families()["fisher-bingham"].directions({"mu": mu, "A": A + A.T})["mode"]
        assert np.linalg.norm(np.cross(mode, mu + 2 * (A + A.T) @ mode)) < 1e-9 * (1 + size)
        heights = grid @ mu + np.einsum("ni,ij,nj->n", grid, A + A.T, grid)
        assert mode @ mu + mode @ (A + A.T) @ mode >= heights.max()


@pytest.mark.parametrize(
    ("family", "d", "name", "entries"),
    [
        ("sine", 3, "Lambda", [[0, 1], [0, 2], [1, 2]]),
        ("torus-graph", 2, "Phi", [[0, 2], [0, 3], [1, 2], [1, 3]]),
    ],
)
def test_a_summary_lists_only_the_entries_that_were_estimated(family, d, name, entries):
    angles = np.random.default_rng(0).vonmises(0, 2, (200, d))
    lines = steinman.fit(family, angles, method="two-step").summary().splitlines()
    listed = [line.partition("]")[0] + "]" for line in lines if line.startswith(name)]
    assert listed == [f"{name}{entry}" for entry in entries]


def test_a_summary_lists_half_of_an_antisymmetric_matrix():
    a = sp.Symbol("a", real=True)
    model = steinman.Model(SPHERE, a * x[2], {"W": sp.Matrix([[0, a], [-a, 0]])})
    lines = steinman.fit(model, X).summary().splitlines()
    assert [line[:7] for line in lines if line.startswith("W[")] == ["W[0, 1]"]


def test_a_summary_finds_the_angles_among_many_parameters():
    circle, (m, k) = steinman.Torus(1), sp.symbols("m k", real=True)
    (t,), others = circle.coords, sp.symbols("c2:22", real=True)
    waves = sum(c * sp.cos(j * t) for j, c in enumerate(others, 2))
    model = steinman.Model(circle, k * sp.cos(t - m) + waves, [m, k, *others])
    angles = np.random.default_rng(0).vonmises(1, 1, 300)
    fit = steinman.fit(model, angles, fixed=dict.fromkeys(map(str, others), 0.0))
    named = [line.split()[1] for line in fit.summary().splitlines() if line.startswith("angle ")]
    assert named == ["m"]
