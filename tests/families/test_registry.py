"""Plugins as an outsider installs them."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import steinman
from helpers import assert_within, rejection, uniform_sphere
from steinman._families.registry import _registry

ROOT = Path(__file__).parents[2]


class Cubic(steinman.Family):
    name = "cubic"

    def model(self, d):
        sphere, c = steinman.Sphere(d - 1), sp.Symbol("c", real=True)
        return steinman.Model(sphere, c * sphere.coords[0] ** 3, params=[c])


@pytest.fixture(autouse=True)
def fresh_registry():
    _registry.cache_clear()
    yield
    _registry.cache_clear()


def pip(*arguments):
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *options], check=True)


def command(folder, *arguments):
    """Run the command line in `folder`, with the packages there taking precedence."""
    return subprocess.run(
        [sys.executable, "-m", "steinman", *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def add_package(folder, name, source):
    (folder / f"{name}.py").write_text(source)
    info = folder / f"{name}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[steinman]\nmine = {name}\n")


def test_a_family_with_only_a_model_gets_everything():
    steinman.register(Cubic())
    rng = np.random.default_rng(0)
    X = rejection(lambda n: uniform_sphere(n, 3, rng), lambda X: 2 * X[:, 0] ** 3, 1000, rng)
    fit = steinman.fit("cubic", X)
    assert_within(fit, {"c": 2})
    assert fit.gof(random_state=0).pvalue > 0.001
    assert_within(
        steinman.fit("cubic", steinman.distribution("cubic", c=-1, d=2).rvs(900, 0)), {"c": -1}
    )
    assert steinman.accumulator("cubic", 3).update(X).fit().params == pytest.approx(fit.params)
    assert steinman.derive("cubic", d=3).fit(X).params == fit.params


def test_registering_again_replaces_but_a_name_in_use_is_refused():
    steinman.register(Cubic())
    steinman.register(newer := Cubic())
    assert steinman.families()["cubic"] is newer
    with pytest.raises(steinman.InputError, match="'vmf' is already taken by steinman"):
        steinman.register(type("Thief", (Cubic,), {"name": "vmf"})())
    with pytest.raises(steinman.InputError, match="hookimpl"):
        steinman.register(object())


def test_a_user_s_family_keeps_a_name_that_was_free_in_the_first_release(tmp_path, monkeypatch):
    steinman.register(mine := type("Mine", (Cubic,), {"name": "sine"})())
    assert steinman.families()["sine"] is mine
    source = (
        "import steinman\nclass Mine(steinman.Family):\n name = 'esag'\n def model(s, d): pass\n"
        "@steinman.hookimpl\ndef steinman_families(): return [Mine()]"
    )
    add_package(tmp_path, "an_older_plugin", source)
    monkeypatch.syspath_prepend(tmp_path)
    _registry.cache_clear()
    assert type(steinman.families()["esag"]).__module__ == "an_older_plugin"


def test_a_family_s_own_helper_may_have_the_name_of_a_newer_member():
    class Older(steinman.Family):
        name = "older"

        def model(self, d):
            sphere, c = steinman.Sphere(d - 1), sp.Symbol("c", real=True)
            return steinman.Model(sphere, sp.sinh(c) * sphere.coords[0], params=[c])

        def first_guess(self, data):
            raise AssertionError

    X = steinman.distribution(Older(), c=2).rvs(300, random_state=0)
    assert_within(steinman.fit(Older(), X), {"c": 2})


def test_a_plugin_adds_manifolds():
    class Plugin:
        @steinman.hookimpl
        def steinman_manifolds(self):
            return {
                "octant": lambda dim: steinman.Sphere(dim).restrict(*steinman.Sphere(dim).coords)
            }

    steinman.register(Plugin())
    uniform = steinman.distribution(steinman.Model(steinman.manifold("octant", 2), 0))
    assert uniform.log_normalizer == pytest.approx(np.log(np.pi / 2), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("absent", "import no_such_thing", "ModuleNotFoundError"),
        ("exits", "raise SystemExit(3)", "SystemExit"),
        ("raises", "import steinman\n@steinman.hookimpl\ndef steinman_families(): 1 / 0", "Zero"),
        (
            "typo",
            "import steinman\n@steinman.hookimpl\ndef steinman_family(): pass",
            "unknown hook",
        ),
        (
            "a_thief",
            "from steinman_spherical.watson import *\nclass Watson(Watson): name = 'vmf'\n"
            "@steinman.hookimpl\ndef steinman_families(): return [Watson()]",
            "'vmf' is already taken by steinman",
        ),
    ],
)
def test_a_broken_plugin_gives_one_message_and_harms_no_other(
    name, source, message, tmp_path, monkeypatch
):
    add_package(tmp_path, name, source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(steinman.SteinmanWarning, match=f"package {name}: .*{message}") as caught:
        names = list(steinman.families())
    assert len(caught) == 1
    assert {"bingham", "fisher-bingham", "kent", "vmf", "watson"} <= set(names)
    assert steinman.families()["vmf"].methods[1] == "stein2"


def test_the_example_plugin_installs_and_works_on_the_command_line(tmp_path):
    source = shutil.copytree(ROOT / "examples/steinman-small-circle", tmp_path / "source")
    site = tmp_path / "site"
    pip("install", source, "--target", site)
    assert "steinman-small-circle" in command(site, "families")
    rng = np.random.default_rng(0)
    X = rejection(
        lambda n: uniform_sphere(n, 3, rng), lambda X: -30 * (X[:, 2] - 0.5) ** 2, 800, rng
    )
    np.savetxt(site / "band.csv", X, delimiter=",")
    (site / "fit.json").write_text(command(site, "fit", "small-circle", "band.csv", "--json"))
    fit = json.loads((site / "fit.json").read_text())
    assert abs(fit["params"]["tau"] - 30) < 4 * fit["stderr"]["tau"]
    assert abs(fit["params"]["nu"] - 0.5) < 4 * fit["stderr"]["nu"]
    assert command(site, "check", "small-circle").endswith("20 passed, 0 failed\n")
    assert "tau" in command(site, "derive", "small-circle", "--dim", "d", "--latex")
    assert len(command(site, "sample", "fit.json", "-n", 5).splitlines()) == 6


def test_the_wheel_holds_every_package_and_runs(tmp_path):
    pip("wheel", ROOT, "--wheel-dir", tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    folders = {path.name.partition("-")[0] for path in (tmp_path / "site").iterdir()}
    assert folders == {"steinman", *(path.name for path in ROOT.glob("plugins/steinman_*"))}
    assert (tmp_path / "site/steinman/py.typed").exists()
    (tmp_path / "site/a.csv").write_text("lat,lon\n10,20\n12,25\n9,22\n14,19\n")
    assert json.loads(command(tmp_path / "site", "fit", "vmf", "a.csv", "--json"))["n"] == 4


def test_errors_follow_their_parameters_in_whatever_order_a_closed_form_gives_them():
    class Normal(steinman.Family):
        name, dimensions = "backwards-normal", (1,)

        def model(self, d):
            line, (a, b) = steinman.Chart([sp.Symbol("y", real=True)]), sp.symbols("a b", real=True)
            return steinman.Model(line, a * line.coords[0] - b * line.coords[0] ** 2 / 2, [a, b])

        def estimate(self, data, method):
            ((y, _),) = data.blocks()
            return {"b": 1 / y.var(), "a": y.mean() / y.var()}

    y = np.random.default_rng(0).normal(5, 1, 200)
    own, plain = steinman.fit(Normal(), y), steinman.fit(Normal().model(1), y)
    assert own.params == pytest.approx(plain.params)
    assert own.stderr == pytest.approx(plain.stderr)
    assert plain.stderr["a"] > 3 * plain.stderr["b"]
