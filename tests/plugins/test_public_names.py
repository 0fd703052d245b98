"""Plugins import public names only. lint-imports sees modules, not the names taken from them."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PUBLIC = ["steinman", "steinman.diagnostics", "steinman.sklearn", "steinman.testing"]
PUBLIC += ["steinman.testing.strategies"]


def private_imports(source):
    public = {*PUBLIC, *(f"{m}.{name}" for m in PUBLIC for name in import_module(m).__all__)}
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return [name for name in names if name.startswith("steinman.") and name not in public]


def test_plugins_import_public_names_only():
    files = [*ROOT.glob("plugins/**/*.py"), *ROOT.glob("examples/steinman-*/*.py")]
    assert files
    found = {file: private_imports(file.read_text("utf-8")) for file in files}
    assert not {file: names for file, names in found.items() if names}


@pytest.mark.parametrize(
    ("line", "is_private"),
    [
        ("from steinman import _MODULES", True),
        ("import steinman._api", True),
        ("from steinman.sklearn import np", True),
        ("from steinman import Sample, testing", False),
        ("from steinman.testing.strategies import points", False),
    ],
)
def test_a_private_import_is_noticed(line, is_private):
    assert bool(private_imports(line)) == is_private


def test_plugins_use_no_private_attribute_of_another_object():
    """ruff allows a few, for the engine's sake."""
    found = [
        f"{file.name}: {ast.unparse(node)}"
        for file in ROOT.glob("plugins/**/*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert not found
