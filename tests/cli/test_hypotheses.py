import io

import numpy as np
import pytest

import steinman


@pytest.fixture
def reversed_table(tmp_path, points):
    rows = [f"{x},{y},{z},n" for x, y, z in points[:12].tolist()]
    rows += [f"{-x},{-y},{-z},r" for x, y, z in points[12:21].tolist()]
    path = tmp_path / "polarities.csv"
    path.write_text("\n".join(["x,y,z,polarity", *rows]))
    return path


def test_uniformity_is_answered_in_a_sentence_or_in_json(run, table, points):
    assert "The points are not spread uniformly (Rayleigh's test" in run("test", table).out
    record = run("test --json --family bingham", table).json
    expected = steinman.uniformity_test(points, "bingham", random_state=0)
    assert (record["statistic"], record["pvalue"], record["df"]) == pytest.approx(
        (expected.statistic, expected.pvalue, 5)
    )


def test_a_large_p_value_proves_nothing(run, table, reversed_table):
    assert "does not show that they are equal" in run("test --by site", table).out
    out = run("test", reversed_table).out
    assert "does not show that they are uniform" in out
    assert "--family bingham" in out


def test_groups_share_their_direction_unless_told_what(run, table, points):
    record = run("test --by site --json --seed 3", table).json
    expected = steinman.equality_test("vmf", [points[::2], points[1::2]], "mu", random_state=3)
    assert (record["parameters"], record["pvalue"]) == (["mu"], expected.pvalue)
    assert record["angle"] == pytest.approx(np.degrees(expected.angle))
    assert record["read"].startswith("Read 120 rows")
    np.testing.assert_allclose(record["common"]["params"]["mu"], expected.common["mu"])
    assert run("test --by site --parameter all --json", table).json["df"] == 3


def test_the_reversal_test(run, reversed_table):
    plain = run("test --by polarity", reversed_table).out
    assert "The groups differ" in plain
    assert "pass --flip" in plain
    labelled = run("test --by polarity --flip --json", reversed_table).json
    assert (labelled["flipped"], labelled["pvalue"] > 0.05) == (["r"], True)
    assert run("test --flip --json", reversed_table).json["pvalue"] == labelled["pvalue"]


def test_poles_to_planes_are_tested_as_axes(run, shared):
    record = run("test --json", shared / "data/angelier_data.txt").json
    assert (record["name"], record["pvalue"] < 0.001) == ("Bingham's test", True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("test --parameter mu", "name their column with --by"),
        ("test --by site --parameter rho", "choose from mu, kappa"),
        ("test --by site --where site=a", "only one group"),
        ("test --by site --flip", "leave out --flip"),
        ("test --flip", "same polarity"),
        ("fit vmf --draws 99", "--draws is for --bootstrap"),
    ],
)
def test_bad_requests_are_refused(run, table, words, message):
    outcome = run(words, table)
    assert (outcome.status, message in outcome.err) == (2, True)


def test_the_bootstrap_is_shown_and_saved(run, reversed_table, points):
    words, fit = "fit vmf --where polarity=n", steinman.fit("vmf", points[:12])
    assert "too narrow; --bootstrap corrects that" in run(words, reversed_table).out
    text = run(f"{words} --bootstrap --seed 4", reversed_table).out
    low, high = fit.confint(method="bootstrap", random_state=4)["kappa"]
    cone = np.degrees(fit.cone(method="bootstrap", random_state=4).angle)
    assert all(part in text for part in (f"{low:.5g}", f"{high:.5g}", f"cone {cone:.4g}°"))
    assert "too narrow" not in text
    saved = run(f"{words} --bootstrap --seed 4 --json", reversed_table)
    assert saved.json["directions"]["mu"]["cone95"] == pytest.approx(cone)
    loaded = steinman.load(io.StringIO(saved.out))
    assert loaded.summary() in text
    assert loaded.confint(method="bootstrap")["kappa"] == pytest.approx((low, high))
