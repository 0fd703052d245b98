"""Saved fits. Release 782d99c wrote the files in saved/, and the summaries beside them."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import steinman

SAVED = Path(__file__).parent / "saved"
X = np.loadtxt(SAVED / "points.csv", delimiter=",", skiprows=1)


def reopened(fit, **options):
    return steinman.load(io.StringIO(fit.to_json()), **options)


def assert_holds(found, saved):
    """Every entry of `saved` is in `found`."""
    if isinstance(saved, dict):
        for key, value in saved.items():
            assert_holds(found[key], value)
    elif isinstance(saved, list | float):
        np.testing.assert_allclose(found, saved, rtol=1e-12, atol=1e-14)
    else:
        assert found == saved


def within_domain(cells):
    """That release let the limits in a row of its table cross the bounds of the parameter."""
    name = cells[0].partition("[")[0] if len(cells) == 5 else None
    if name not in ("mu", "major", "minor", "beta"):
        return cells
    least, most = (0, np.inf) if name == "beta" else (-1, 1)
    return [*cells[:3], *(f"{np.clip(float(cell), least, most):.5g}" for cell in cells[3:])]


@pytest.mark.parametrize("path", sorted(SAVED.glob("version-*.json")), ids=lambda path: path.name)
def test_version_1_opens_whole(path):
    saved, fit = json.loads(path.read_text()), steinman.load(path)
    assert saved.pop("format_version") == 1
    fitted = {key: value for key, value in saved.items() if key not in ("columns", "read")}
    assert_holds(json.loads(fit.to_json()), fitted)
    lines = path.with_suffix(".txt").read_text().splitlines()
    shown = [line.split() for line in fit.summary().splitlines()]
    assert [line for line in lines if within_domain(line.split()) not in shown] == []


def test_a_group_of_version_1_opens():
    saved = json.loads((SAVED / "groups-1.json").read_text())["groups"]["b"]
    again = json.loads(steinman.load(SAVED / "groups-1.json", group="b").to_json())
    assert_holds(again, {key: saved[key] for key in ("params", "stderr", "directions", "aic")})


def test_version_1_shows_what_was_fixed():
    expected = steinman.fit("vmf", X, fixed={"mu": [0, 0, 1]}).gof(random_state=0)
    found = steinman.load(SAVED / "version-1-fixed.json").gof(X, random_state=0)
    assert found.statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize(
    ("family", "fixed"), [("vmf", {"mu": [0, 0, 1]}), ("fisher-bingham", {"mu": [4, 0, 6]})]
)
def test_a_loaded_fit_knows_what_was_fixed(family, fixed):
    fit = steinman.fit(family, X, fixed=fixed)
    loaded = reopened(fit)
    assert loaded.gof(X, random_state=0) == fit.gof(random_state=0)
    assert (loaded.summary(), loaded.to_json()) == (fit.summary(), fit.to_json())


def test_entries_of_a_model_stay_fixed_however_they_were_named():
    sphere, (a, b, c) = steinman.Sphere(2), sp.symbols("a b c", real=True)
    eta = sp.Matrix([a, b, c])
    model = steinman.Model(sphere, eta.dot(sphere.coords), {"eta": eta})
    for fixed in ({b: 0}, {sp.ImmutableMatrix([a, b]): [4, 0]}):
        fit = steinman.fit(model, X, fixed=fixed)
        assert reopened(fit, model=model).gof(X, random_state=0) == fit.gof(random_state=0)


@pytest.mark.parametrize("unit", ["rad", "gon", "clock", 365.25])
def test_the_unit_is_saved(unit):
    data = steinman.read(io.StringIO("angle\n" + "1\n1.5\n2\n3\n2.5\n" * 2), unit=unit)
    fit = steinman.fit("vmf", data)
    loaded = reopened(fit)
    assert (loaded.summary(), loaded.cone().angle) == (fit.summary(), fit.cone().angle)
    axes = [each.plot(data.points, ax=Figure().add_subplot()) for each in (fit, loaded)]
    labels = [[text.get_text() for text in ax.texts] for ax in axes]
    assert labels[0] == labels[1]
    assert {"rad": "π/2", "gon": "350 gon", "clock": "06:00", 365.25: "300"}[unit] in labels[1]


def test_the_reason_for_no_errors_is_saved():
    fit = steinman.fit("vmf", X[:2], method="mle")
    assert reopened(fit).summary() == fit.summary()


def test_a_key_that_is_not_known_is_passed_over():
    fit = steinman.fit("vmf", X)
    record = json.loads(fit.to_json()) | {"remark": "site 4"}
    assert steinman.load(io.StringIO(json.dumps(record))).summary() == fit.summary()
