import io
import json
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
from scipy.stats import vonmises_fisher

import steinman
from steinman._cli.terminal import with_flags


def test_json_agrees_with_scipy(run, table, points):
    fit = run("fit vmf --method mle --json", table).json
    mu, kappa = vonmises_fisher.fit(points)
    assert (fit["family"], fit["method"], fit["n"]) == ("vmf", "mle", 120)
    assert fit["params"] == {"mu": pytest.approx(mu), "kappa": pytest.approx(kappa)}
    assert fit["stderr"].keys() == fit["params"].keys()
    assert fit["columns"] == ["x", "y", "z"]


def test_weights_and_where(run, table, points):
    fit = run("fit vmf --method mle --json --weights count --where site=b", table).json
    repeated = np.repeat(points[1::2], (1 + np.arange(120) % 3)[1::2], axis=0)
    assert fit["params"]["kappa"] == pytest.approx(vonmises_fisher.fit(repeated)[1])


@pytest.mark.parametrize(
    ("sign", "n"), [("!=", 80), (">=", 80), ("<=", 80), (">", 40), ("<", 40), ("==", 40)]
)
def test_where_compares(run, table, sign, n):
    assert run(f"fit vmf --json --where count{sign}2", table).json["n"] == n


@pytest.mark.parametrize("condition", ["count~=2", "count>many", ">2"])
def test_where_refuses_what_it_cannot_do(run, table, condition):
    outcome = run(f"fit vmf --where {condition}", table)
    assert (outcome.status, outcome.out) == (2, "")
    assert "error: --where" in outcome.err


@pytest.mark.parametrize("flags", ["--by site --by count", "--columns x --columns y,z"])
def test_a_second_value_does_not_replace_the_first(run, table, flags):
    outcome = run(f"fit vmf --normalize {flags}", table)
    assert outcome.status == 2
    assert f"{flags.split()[0]} was given more than one value" in outcome.err


def test_the_summary_says_what_was_read(run, monkeypatch):
    monkeypatch.setattr(
        "sys.stdin", io.StringIO("Long;Lat\n" + "100;10\n110;0\n90;0\n100;-10\n" * 3)
    )
    outcome = run("fit vmf -")
    assert (outcome.status, outcome.err) == (0, "")
    assert "lat from column 'Lat' and lon from column 'Long', in degrees" in outcome.out
    assert "lon 100.0000°" in outcome.out


def test_groups_load_back(run, table, points):
    saved = run("fit vmf --method mle --by site --json", table).out
    fit = steinman.load(io.StringIO(saved), group="b")
    assert fit.params["kappa"] == pytest.approx(vonmises_fisher.fit(points[1::2])[1])


def test_a_group_that_fails_does_not_hide_the_others(run, table):
    table.write_text(table.read_text() + "\n0,0,1,lonely,1")
    outcome = run("fit vmf --by site --weights count --json", table)
    result = json.loads(outcome.out)
    assert (outcome.status, [*result["groups"]], [*result["errors"]]) == (2, ["a", "b"], ["lonely"])
    assert outcome.err.startswith("error: site = lonely: ")


def test_labels_stay_text(run, table, tmp_path):
    table.write_text(table.read_text().replace(",a,", ",\x1b[2J$\\frac{$,"))
    outcome = run("fit vmf --by site --plot", tmp_path / "groups.svg", table)
    assert outcome.status == 0
    assert "site = \\x1b[2J$\\frac{$" in outcome.out
    assert "\x1b" not in outcome.out + outcome.err + (tmp_path / "groups.svg").read_text()


def test_ridge_shrinks(run, table):
    plain, shrunk = (run(f"fit bingham --json {flag}", table).json for flag in ("", "--ridge 1"))
    spreads = [np.ptp(np.linalg.eigvalsh(fit["params"]["A"])) for fit in (plain, shrunk)]
    assert spreads[1] < 0.9 * spreads[0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fit wmf", "vmf"),
        ("fit vmf --method best", "stein2"),
        ("fit vmf --columns x,count", "--normalize"),
        ("fit vmf --columns x,y,z --coords dec-inc", "--coords dec-inc takes 2"),
        ("fit kent --columns x,y --normalize", "kent needs 3"),
        ("fit vmf --where site", "COLUMN=VALUE"),
        ("fit vmf --ridge 1", "ridge"),
        ("fit vmf --plot picture.docx", ".png"),
        ("fit vmf --plot absent/picture.png", "folder"),
        ("fit vmf --coords polar", "lat-lon"),
        ("fit vmf --norm", "--norm"),
        ("fit", "FILE"),
        ("polish", "compare"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, table, words, cause):
    table.write_text(table.read_text().replace("count", "size"))  # unused counts draw a warning
    outcome = run(words.replace("count", "size"), table)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err


@pytest.mark.parametrize(
    ("message", "flags"),
    [
        ("pass normalize=True if so.", "pass --normalize if so."),
        ('try `method="mle"`, or ridge=1e-3.', "try --method mle, or --ridge 1e-3."),
        ("pass columns='Site lat,lon' and coords=.", "pass --columns 'Site lat,lon' and --coords."),
        ("not 'method=x', nor standby=True", "not 'method=x', nor standby=True"),
    ],
)
def test_keywords_read_as_flags(message, flags):
    assert with_flags(message) == flags


def test_version(run):
    assert run("--version").out == f"steinman {version('steinman')}\n"


def test_a_closed_form_fit_loads_nothing_heavy(table):
    command = [sys.executable, "-X", "importtime", "-m", "steinman", "fit", "vmf", table]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    heavy = "sympy geomstats matplotlib hypothesis pandas scipy.stats pyarrow openpyxl"
    assert "numpy" in loaded
    assert loaded.isdisjoint(heavy.split())


def test_a_narrow_terminal_encoding_and_a_closed_pipe(table):
    table.write_text("lat,lon\n" + "10,20\n30,40\n20,50\n" * 4)
    program = [sys.executable, "-m", "steinman"]
    narrow = subprocess.run(
        [*program, "fit", "vmf", table], capture_output=True, env={"PYTHONIOENCODING": "ascii"}
    )
    assert (narrow.returncode, narrow.stderr) == (0, b"")
    words = "sample vmf -p mu=0,0,1 -p kappa=1 -n 50000"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*program, *words.split()], **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
