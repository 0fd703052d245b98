"""Families off the sphere, robust fits, and comparisons that a slow family does not hold up."""

import time
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import steinman


def save(path, header, rows):
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


def test_families_says_where_each_lives(run):
    homes = dict(line.split()[:2] for line in run("families").out.splitlines())
    expected = {"vmf": "sphere", "sine": "torus", "matrix-fisher": "rotations", "ppi": "simplex"}
    assert homes.items() >= expected.items()


def test_three_angles_in_degrees(run, tmp_path):
    angles = np.random.default_rng(0).vonmises([1, -2, 3], [4, 8, 2], (400, 3))
    fit = run("fit sine --json", save(tmp_path / "a.csv", "phi,psi,omega", np.degrees(angles))).json
    misses = np.array(fit["params"]["kappa"]) - [4, 8, 2]
    assert (np.abs(misses) < 4 * np.array(fit["stderr"]["kappa"])).all()


def test_every_convention_for_rotations_gives_one_fit(run, tmp_path):
    turns = Rotation.from_rotvec(np.random.default_rng(0).normal([1, 0.5, 0], 0.3, (60, 3)))
    expected = steinman.fit("matrix-fisher", turns.as_matrix()).params["F"]
    euler = save(tmp_path / "euler.csv", "a,b,c", turns.as_euler("ZXZ", degrees=True))
    for flags, path in [
        ("", save(tmp_path / "quaternions.csv", "qx,qy,qz,qw", turns.as_quat())),
        ("", save(tmp_path / "matrices.csv", "", turns.as_matrix().reshape(-1, 9))),
        ("--coords euler-ZXZ", euler),
    ]:
        found = run(f"fit matrix-fisher --json {flags}", path).json["params"]["F"]
        np.testing.assert_allclose(found, expected, atol=1e-8)
    asked = run("fit matrix-fisher", euler)
    assert (asked.status, "--coords euler-zxz" in asked.err) == (2, True)


def test_compare_puts_compositions_under_one_measure(run, register, tmp_path):
    class ByVolume(steinman.Family):
        """The Dirichlet family again, for the simplex's own volume."""

        name = "by-volume"

        def model(self, d):
            model = steinman.families()["dirichlet"].model(d)
            return steinman.Model(model.manifold, model.log_density, model.params)

    register(ByVolume())
    X = np.random.default_rng(0).dirichlet([3, 5, 2], 80)
    ranking = run("compare --json", save(tmp_path / "a.csv", "sand,silt,clay", 100 * X)).json
    fits = {fit["family"]: fit for fit in ranking["ranking"]}
    assert fits.keys() == {"dirichlet", "ppi", "by-volume"}
    expected = stats.dirichlet(fits["dirichlet"]["params"]["alpha"]).logpdf(X.T).sum()
    assert fits["dirichlet"]["log_likelihood"] == pytest.approx(expected)
    assert fits["by-volume"]["log_likelihood"] == pytest.approx(expected, abs=1e-4)


def test_a_family_that_never_ends_is_left_out(run, register, table):
    class Endless(type(steinman.families()["vmf"])):
        name = "endless"

        def estimate(self, data, method, **options):
            while True:
                time.sleep(0.01)

    register(Endless())
    result = run("compare --json --families endless,vmf --time-limit 2", table).json
    assert [fit["family"] for fit in result["ranking"]] == ["vmf"]
    assert "--time-limit" in result["errors"]["endless"]


def test_robust(run, tmp_path):
    X = stats.vonmises_fisher([0, 0, 1], 100).rvs(500, random_state=0)
    X[:50] = stats.uniform_direction(3).rvs(50, random_state=1)
    path = save(tmp_path / "a.csv", "x,y,z", X)
    assert "pass --robust" in run("fit vmf", path).out
    fit = run("fit vmf --robust --json", path).json
    assert abs(fit["params"]["kappa"] - 100) < 4 * fit["stderr"]["kappa"] < 25
    assert "γ = 0.1." in run("fit vmf --gamma 0.1", path).out
    assert "--gamma " in run("fit vmf --gamma 50", path).err


def test_a_family_that_was_given_up_prints_nothing(run, register, table):
    class Noisy(type(steinman.families()["vmf"])):
        name = "noisy"

        def estimate(self, data, method, **options):
            try:
                while True:
                    time.sleep(0.01)
            finally:
                warnings.warn("Too late.", steinman.SteinmanWarning, stacklevel=1)

    register(Noisy())
    outcome = run("compare --json --families noisy,vmf --time-limit 1 --weights count", table)
    assert "--time-limit" in outcome.json["errors"]["noisy"]
    assert outcome.err == ""


@pytest.mark.parametrize("category", [steinman.SteinmanWarning, UserWarning])
def test_a_plugins_warning_is_one_line_and_the_filters_stay(run, register, table, category):
    class Wary(type(steinman.families()["vmf"])):
        name = "wary"

        def estimate(self, data, method, **options):
            warnings.warn("Take care.", category, stacklevel=1)
            return super().estimate(data, method, **options)

    register(Wary())
    before = list(warnings.filters), warnings.showwarning
    assert (
        run("compare --families wary --weights count", table).err == "warning: wary: Take care.\n"
    )
    assert (warnings.filters, warnings.showwarning) == before
