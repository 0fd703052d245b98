import csv

import numpy as np
import pytest
from scipy.stats import vonmises_fisher

from steinman._cli.fit import as_text

# At latitude 30°, longitude 0°, and at latitude 0°, longitude 90°.
MODES = np.array([[np.sqrt(0.75), 0, 0.5], [0, 1, 0]])


@pytest.fixture
def places(tmp_path):
    """Rows that alternate 0, 0, 1 between the clusters; the fourth has no latitude."""
    rng, rows = np.random.default_rng(0), ["lat,lon,site"]
    for i in range(90):
        x, y, z = vonmises_fisher(MODES[int(i % 3 == 2)], 300).rvs(1, rng)[0]
        site = "=1+1" if i < 45 else "b" if i < 88 else "tiny"
        lat = "" if i == 3 else np.degrees(np.arcsin(z))
        rows.append(f"{lat},{np.degrees(np.arctan2(y, x))},{site}")
    (tmp_path / "places.csv").write_text("\n".join(rows))
    return tmp_path / "places.csv"


def lines(path):
    return list(csv.reader(path.read_text().splitlines()))


def test_components_are_reported_in_the_angles_of_the_file(run, places, tmp_path):
    outcome = run("fit vmf --components 1-3 --seed 4 --json", places)
    found = [outcome.json["directions"][f"mu[{k}]"]["angles"] for k in range(2)]
    np.testing.assert_allclose([[a["lat"], a["lon"]] for a in found], [[30, 0], [0, 90]], atol=2)
    assert len(outcome.json["mixture"]["selection"]) == 3
    (tmp_path / "fit.json").write_text(outcome.out)
    assert run("sample -n 2", tmp_path / "fit.json").out.startswith("lat,lon")


def test_labels_have_a_line_for_every_row(run, places, tmp_path):
    out = tmp_path / "labels.csv"
    assert run("fit vmf --components 2 --background --labels", out, places).status == 0
    header, *rows = lines(out)
    assert header == ["row", "component", "p0", "p1", "p_background"]
    assert rows.pop(3) == ["4", "", "", "", ""]
    numbers = np.array(rows, dtype=float)
    assert numbers[:, 0].tolist() == [1, 2, 3, *range(5, 91)]
    assert (numbers[:, 1] == (numbers[:, 0] % 3 == 0)).all()
    np.testing.assert_allclose(numbers[:, 2:].sum(axis=1), 1, atol=2e-6)


def test_groups_keep_their_rows_and_their_names_stay_text(run, places, tmp_path):
    out = tmp_path / "labels.csv"
    outcome = run("fit vmf --components 2 --by site --labels", out, places)
    assert outcome.status == 2
    assert "site = tiny: There is no fit" in outcome.err
    rows = lines(out)
    assert [row[:3] for row in (rows[0], rows[3], rows[46], rows[90])] == [
        ["row", "group", "component"],
        ["3", "'=1+1", "1"],
        ["46", "b", "0"],
        ["90", "tiny", ""],
    ]


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("@a", "'@a"),
        (" +a", "' +a"),
        ("-a", "'-a"),
        ("a;=1", "a;'=1"),
        ("a-b", "a-b"),
        ("-5", "-5"),
    ],
)
def test_only_what_could_be_a_formula_is_marked(cell, written):
    assert as_text(cell) == written


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--components 0", "--components takes"),
        ("--components 5-2", "--components takes"),
        ("--components 40", "too few for so many components"),
        ("--labels out.csv", "add --components"),
        ("--components 2 --labels nowhere/out.csv", "folder does not exist"),
        ("--components 2 --labels places.csv", "would overwrite"),
    ],
)
def test_bad_flags_are_named(run, places, monkeypatch, flags, message):
    monkeypatch.chdir(places.parent)
    outcome = run(f"fit vmf {flags}", places)
    assert outcome.status == 2
    assert message in outcome.err
