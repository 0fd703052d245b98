"""sample, compare, derive, families and check, for built-in families and for plugins."""

import io

import numpy as np
import pytest
import sympy as sp
from scipy.stats import kstest, vonmises, vonmises_fisher

import steinman

# The chance that a correct sampler fails one seeded test.
LEVEL = 1e-3


class TwoVonMises(steinman.Family):
    name = "two-von-mises"
    dimensions = (2,)

    def model(self, d):
        torus, (a, b) = steinman.Torus(2), sp.symbols("a b", real=True)
        phi, psi = torus.coords
        return steinman.Model(torus, a * sp.cos(phi) + b * sp.cos(psi), params=[a, b])


class Faulty(steinman.Family):
    name = "faulty"
    methods = ("stein",)

    def model(self, d):
        sphere, c = steinman.Sphere(d - 1), sp.Symbol("c", real=True)
        return steinman.Model(sphere, c * sphere.coords[0], params=[c])

    def estimate(self, data, method):
        return {"c": 1 / 0}


def test_sample_from_a_family(run, parse_csv):
    words = "sample vmf --param mu=0,0,1 --param kappa=2 -n 2000 --seed 1"
    header, X = parse_csv(run(words).out)
    assert (header, X.shape) == ("x0,x1,x2", (2000, 3))
    assert kstest(X[:, 2], lambda t: np.expm1(2 * (t + 1)) / np.expm1(4)).pvalue > LEVEL
    assert run(words).out == run(words).out != run(words + "1").out


def test_a_matrix_parameter_in_either_spelling(run):
    plain, nested = (run(f"sample bingham --seed 0 -p A={A}") for A in ("3,1;1,0", "[[3,1],[1,0]]"))
    assert plain.status == 0
    assert plain.out == nested.out


@pytest.mark.parametrize("flags", ["", "--coords lat-lon", "--coords strike-dip --radians"])
def test_samples_read_back(run, flags):
    words = "sample vmf -p mu=0,0.6,0.8 -p kappa=200 -n 20 --seed 0 "
    expected = np.loadtxt(io.StringIO(run(words).out), delimiter=",", skiprows=1)
    found = steinman.read(io.StringIO(run(words + flags).out)).points
    np.testing.assert_allclose(found, expected, atol=1e-14)


def test_sample_from_a_saved_group_in_its_own_angles(run, tmp_path, parse_csv):
    data, saved = tmp_path / "angles.csv", tmp_path / "fit.json"
    data.write_text("angle,site\n10,a\n20,a\n60,a\n150,b\n180,b\n230,b\n")
    outcome = run("fit vmf --method mle --by site --json", data)
    saved.write_text(outcome.out, encoding="utf-16")
    header, angles = parse_csv(run("sample --group b -n 2000 --seed 0", saved).out)
    kappa, mean, _ = vonmises.fit(np.radians([150, 180, 230]), fscale=1)
    deviations = np.angle(np.exp(1j * (np.radians(angles[:, 0]) - mean)))
    assert header == "angle"
    assert kstest(deviations, vonmises(kappa).cdf).pvalue > LEVEL
    assert "--group" in run("sample", saved).err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sample vmf", "--param"),
        ("sample vmf -p mu=0,0,1", "kappa"),
        ("sample vmf -p mu=0,0,1 -p kappa=__import__('os')", "must be a number"),
        ("sample vmf -p mu=0,0,1 -p kappa=1 -n -5", "whole number"),
        ("sample vmf -p mu=0,1 -p kappa=1 --coords lat-lon", "cannot be written"),
        ("sample absent.json", "Cannot read"),
        ("derive kent --dim 4", "3"),
        ("derive vmf --latex --python", "not allowed"),
        ("check nothing", "watson"),
        ("check vmf --dim 1", "2 or more"),
    ],
)
def test_bad_input(run, words, cause):
    outcome = run(words)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


def test_compare_ranks_by_aic_and_survives_a_faulty_plugin(run, register, table, points):
    register(Faulty())
    register(TwoVonMises())
    result = run("compare --json", table).json
    fits = {fit["family"]: fit for fit in result["ranking"]}
    likelihood = vonmises_fisher(*vonmises_fisher.fit(points)).logpdf(points).sum()
    assert fits.keys() >= {"vmf", "watson", "kent", "bingham", "fisher-bingham"}
    assert "ZeroDivisionError" in result["errors"].pop("faulty")
    assert "two-von-mises" not in fits | result["errors"]
    assert fits["vmf"]["aic"] == pytest.approx(6 - 2 * likelihood)
    assert fits["vmf"]["gof"]["pvalue"] > LEVEL
    assert [fit["aic"] for fit in fits.values()] == sorted(fit["aic"] for fit in fits.values())


def test_compare_prefers_an_axis_for_axial_data(run, tmp_path, points):
    np.save(tmp_path / "axes.npy", points * np.resize([1, -1, 1, 1, -1], (120, 1)))
    lines = run("compare --families vmf,watson", tmp_path / "axes.npy").out.splitlines()
    best, worst = lines[3].split(), lines[4].split()
    assert (best[0], best[4], worst[0]) == ("watson", "0.00", "vmf")
    assert float(worst[-1]) < 0.05


@pytest.mark.parametrize("coords", ["strike-dip", "dipdir-dip"])
def test_compare_on_planes_ranks_and_accepts_the_true_family(run, tmp_path, coords):
    path = tmp_path / "planes.csv"
    words = "sample watson -p mu=0.8,0.6,0 -p kappa=8 -n 200 --seed 1 --coords "
    path.write_text(run(words + coords).out)
    outcome = run("compare --json", path)
    ranked = [fit["family"] for fit in outcome.json["ranking"]]
    assert ranked == ["watson", "bingham", "angular-gaussian"]
    assert outcome.json["ranking"][0]["gof"]["pvalue"] > 0.05
    assert outcome.json["errors"].keys() >= {"vmf", "kent", "fisher-bingham"}
    assert (outcome.json["axial"], outcome.err) == (True, "")
    assert "no sign" in run("compare --families watson", path).out


def test_compare_on_lines_that_all_plunge_downwards(run, tmp_path):
    def compare(points, flags=""):
        x, y, z = (points * np.sign(points[:, 2:])).T
        angles = np.degrees([np.arctan2(y, x), np.arcsin(z)]).T
        np.savetxt(tmp_path / "lines.csv", angles, delimiter=",", header="trend,plunge")
        return run(f"compare --json --families vmf,watson {flags}", tmp_path / "lines.csv").json

    axes = steinman.distribution("watson", mu=[0.8, 0.6, 0], kappa=8).rvs(200, random_state=1)
    (watson,) = compare(axes)["ranking"]
    assert watson["gof"]["pvalue"] > 0.05
    assert len(compare(axes, "--coords dec-inc")["ranking"]) == 2
    oval = steinman.distribution("bingham", A=np.diag([-30, -3, 0])).rvs(600, random_state=1)
    assert compare(oval)["ranking"][0]["gof"]["pvalue"] < 0.01


def test_compare_on_counts_of_strikes(run, tmp_path):
    strikes = np.arange(5, 180, 10)
    counts = np.round(5 * np.exp(2 * np.cos(np.radians(strikes - 10)) ** 2))
    np.savetxt(tmp_path / "s.csv", np.c_[strikes, counts], delimiter=",", header="strike,n")
    result = run("compare --json --families vmf,watson --weights n", tmp_path / "s.csv").json
    (watson,) = result["ranking"]
    assert watson["gof"]["pvalue"] > 0.05


def test_a_plugin_on_the_torus(run, register, tmp_path):
    register(TwoVonMises())
    angles = np.random.default_rng(0).vonmises(0, [2, 5], size=(1000, 2))
    path = tmp_path / "dihedrals.csv"
    np.savetxt(path, np.degrees(angles), delimiter=",", header="phi,psi", comments="")
    fit = run("fit two-von-mises --json --plot", tmp_path / "torus.png", path).json
    for name, truth in {"a": 2, "b": 5}.items():
        assert abs(fit["params"][name] - truth) < 4 * fit["stderr"][name]
    assert (tmp_path / "torus.png").read_bytes().startswith(b"\x89PNG")
    assert "--columns" in run("fit vmf", path).err


def test_derived_python_gives_the_fit(run, points):
    namespace = {}
    exec(run("derive bingham --dim 3 --python").out, namespace)
    estimate = [value for value in namespace.values() if callable(value)][-1]
    expected = steinman.fit("bingham", points).params["A"]
    np.testing.assert_allclose(estimate(points)["A"], expected, rtol=1e-8, atol=1e-8)
    assert "\\" in run("derive bingham --dim 2 --latex").out


def test_families_shows_methods_and_packages(run, register):
    register(TwoVonMises())
    rows = {line.split()[0]: line for line in run("families").out.splitlines()}
    assert "score-matching" in rows["vmf"]
    assert rows["two-von-mises"].endswith("steinman.register")
    assert run("families --json").json["families"]["kent"]["dimensions"] == [3]


def test_check_passes_a_sound_family_and_fails_a_faulty_one(run, register):
    sound = run("check vmf --dim 2")
    assert (sound.status, sound.out.split()[-2:]) == (0, ["0", "failed"])
    register(Faulty())
    faulty = run("check faulty --dim 2")
    assert faulty.status == 1
    assert "FAILED" in faulty.out


def test_a_plugin_whose_points_are_matrices(run, register, tmp_path):
    class Isotropic(steinman.Family):
        name = "isotropic"

        def model(self, d):
            entries = sp.Matrix(d, d, sp.symbols(f"r:{d * d}", real=True))
            rotations = steinman.LevelSet(list(entries.T * entries - sp.eye(d)), coords=entries)
            c = sp.Symbol("c", real=True)
            return steinman.Model(rotations, c * entries.trace() / 2, params=[c])

    register(Isotropic())
    angles = np.random.default_rng(0).vonmises(0, 4, size=500)
    cos, sin = np.cos(angles), np.sin(angles)
    np.save(tmp_path / "turns.npy", np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1))
    fit = run("fit isotropic --json", tmp_path / "turns.npy").json
    assert fit["params"]["c"] == pytest.approx(cos.sum() / (sin @ sin))  # from E[f'' + f' l'] = 0
