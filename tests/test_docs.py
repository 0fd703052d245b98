"""The code in the README and the manual runs, and the manual builds."""

import re
import subprocess
import sys
import tomllib
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from steinman import SteinmanWarning
from steinman._families.registry import _registry

ROOT = Path(__file__).parents[1]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


README = ROOT / "README.md"
DOCS = ROOT / "docs"
PAGES = sorted(DOCS.rglob("*.md"))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run blocks of a page in one namespace and an empty folder; skip from one that needs torch."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {"__name__": "__main__"}

    def run_block(block, page):
        if re.search(r"^import torch$", block, re.MULTILINE):
            pytest.importorskip("torch", reason="PyTorch is not installed: it is the extra `torch`")
        with pytest.warns(SteinmanWarning) if "# warns" in block else nullcontext():
            exec(compile(block, page.name, "exec"), namespace)

    yield run_block
    plt.close("all")
    _registry.cache_clear()  # forget the families that the page registered


def pictures(page):
    return {Path(path).name for path in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text("utf-8"))}


@pytest.mark.parametrize(
    "page", list(filter(python_blocks, PAGES)), ids=lambda page: page.relative_to(DOCS).as_posix()
)
def test_the_code_runs(page, run, capsys, tmp_path):
    """It prints the lines of the page's `text` blocks, and draws the page's pictures."""
    text = page.read_text("utf-8")
    blocks = re.findall(r"^```(python|text)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    for language, block in blocks:
        if language == "python":
            run(block, page)
        else:
            out = capsys.readouterr().out
            assert [line for line in block.splitlines() if line not in out] == [], out
    assert {path.name for path in tmp_path.glob("*.png")} == pictures(page)


def test_the_readme_shows_what_its_code_prints_and_draws(run, capsys, tmp_path):
    (block,) = python_blocks(README)
    run(block, README)
    out = capsys.readouterr().out
    assert re.search(r"^# (κ = .*)$", block, re.MULTILINE)[1] in out
    estimate, error = map(float, re.search(r"^kappa +(\S+) +(\S+)", out, re.MULTILINE).groups())
    assert f"kappa  {estimate:.2f} ± {error:.2f}" in block
    assert {path.name for path in tmp_path.glob("*.png")} == pictures(README)


def test_the_readmes_links_lead_to_files_and_headings():
    links = re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)", README.read_text("utf-8"))
    assert ("docs/index.md", "") in links
    for path, anchor in links:
        assert (ROOT / path).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)$", (ROOT / path).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"\W+", "-", heading.lower()) for heading in headings]


def test_the_walkthrough_shows_the_example_plugin():
    source = (ROOT / "examples/steinman-small-circle/steinman_small_circle.py").read_text("utf-8")
    assert source in python_blocks(ROOT / "docs/write-a-family.md")


def test_the_paths_in_the_manual_exist():
    folders = r"_\w+|steinman|plugins|tests|benchmarks|examples"
    pages = [README, *PAGES]
    text = "".join(page.read_text("utf-8") for page in pages)
    paths = set(re.findall(rf"[` ]((?:{folders})/[\w./-]*|_[a-z]\w+\.py)[` \n]", text))
    assert {"_api.py", "_optimize/newton.py", "benchmarks/peers.py"} <= paths
    places = {path: ROOT / "steinman" if path.startswith("_") else ROOT for path in paths}
    assert [path for path, place in places.items() if not (place / path).exists()] == []


def test_the_manual_lists_the_layers_of_the_import_contract():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    contracts = settings["tool"]["importlinter"]["contracts"]
    (layers,) = [each["layers"] for each in contracts if each.get("containers") == ["steinman"]]
    page = (ROOT / "docs/contributing.md").read_text("utf-8")
    section = page.partition("## The layers")[2].partition("\n## ")[0]
    cells = re.findall(r"^\| (`.*?`) \|", section, re.MULTILINE)
    rows = [[Path(path).stem for path in re.findall(r"`(.*?)`", cell)] for cell in cells]
    assert [" | ".join(row) for row in rows] == layers


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(
        r"^.*bin/pytest.*$", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE
    )
    assert command in (ROOT / ".ci/run").read_text("utf-8")


def test_the_manual_builds_without_warnings(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-d", tmp_path], cwd=ROOT, check=True)
    assert "check_stein_identity" in (tmp_path / "api/index.html").read_text("utf-8")
