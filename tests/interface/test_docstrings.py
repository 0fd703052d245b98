"""Every public name has a numpydoc docstring that agrees with its code, and its examples run."""

import ast
import dataclasses
import doctest
import inspect
import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import griffe
import pytest

import steinman
from interface.record import MADE_BY_FUNCTIONS, is_ours
from steinman._families.registry import _registry

ROOT = Path(__file__).parents[2]
MODULES = ["steinman", "steinman.diagnostics", "steinman.sklearn", "steinman.testing"]
MODULES += ["steinman.testing.strategies"]
if find_spec("torch"):
    MODULES.append("steinman.torch")

EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(import_module, MODULES)
    for name in module.__all__
    if name != "hookimpl"  # it is pluggy's
}
MAIN = [
    *("fit", "Fit.confint", "Fit.cone", "Fit.gof", "distribution", "Distribution.rvs", "load"),
    *("Model", "derive", "Sphere", "Accumulator.update", "read", "register"),
    *("Mixture", "Regression", "Network", "testing.check_stein_identity"),
    *("uniformity_test", "value_test", "independence_test", "equality_test"),
]


def members(kind):
    """The public methods and properties that our own code gives a class."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        is_public = not name.startswith("_") or name == "__call__"
        if is_public and inspect.isfunction(function) and is_ours(function):
            yield name, member


PUBLIC = EXPORTS | {
    f"{owner}.{name}": member
    for owner, kind in EXPORTS.items()
    if inspect.isclass(kind)
    for name, member in members(kind)
}


def docstring(thing):
    """A method may have that of the method that it overrides. A class must have its own."""
    return (
        inspect.cleandoc(thing.__doc__ or "") if inspect.isclass(thing) else inspect.getdoc(thing)
    )


def arguments(thing):
    """The names in the signature, with their stars, less `self` and private ones."""
    if inspect.isclass(thing) and not (is_ours(thing.__init__) or is_record(thing)):
        return []
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(parameter.kind, "") + name
        for name, parameter in inspect.signature(thing).parameters.items()
        if name != "self" and not name.startswith("_")
    ]


def is_record(thing):
    return dataclasses.is_dataclass(thing) or hasattr(thing, "_fields")


def faults(thing, is_called=True):
    """What is wrong with a docstring. Users call every function, and most classes."""
    if not (text := docstring(thing)):
        return ["no docstring"]
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    if is_error or not (is_called and callable(thing)):
        return []
    parsed = griffe.Docstring(text).parse("numpy", warnings=False)
    sections = {section.kind.value: section.value for section in parsed}
    entries, expected = sections.get("parameters", []), arguments(thing)
    listed = [entry.name for entry in entries]
    if is_record(thing) and not entries:  # a result describes its fields as attributes
        entries, expected = sections.get("attributes", []), sorted(expected)
        listed = sorted(name for entry in entries for name in entry.name.split(", "))
    found = [f"{entry.name} is not described" for entry in entries if not entry.description]
    # Names that share an entry without a type would be shown with the first one's type and default.
    untyped = [entry.name for entry in entries if not entry.annotation and "*" not in entry.name]
    found += [f"{name} has no type" for name in untyped]
    if listed != expected:
        found.append(f"lists {listed}, but takes {expected}")
    if inspect.isfunction(thing):
        has_result = thing.__annotations__["return"] not in (None, "None")
        if has_result != ("returns" in sections or "yields" in sections):
            found.append("no Returns" if has_result else "returns nothing")
    return found


def test_every_public_name_has_a_docstring_that_agrees_with_its_signature():
    assert {"steinman.Fit.stderr", "steinman.Fit.aic", "steinman.Sphere.coords"} <= PUBLIC.keys()
    found = {name: faults(thing, name not in MADE_BY_FUNCTIONS) for name, thing in PUBLIC.items()}
    assert {name: each for name, each in found.items() if each} == {}


GOOD = """Add.

Parameters
----------
a, b : int
    The terms.
**more
    Further terms.

Returns
-------
int
    The sum.
"""


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (None, "no docstring"),
        (GOOD.replace("a, b", "a"), "lists ['a', '**more']"),
        (GOOD.replace("a, b", "b, a"), "lists ['b', 'a', '**more']"),
        (GOOD.replace("a, b", "a, b, c"), "lists ['a', 'b', 'c', '**more']"),
        (GOOD.replace("    Further terms.\n", ""), "**more is not described"),
        (GOOD.replace("a, b : int", "a : int\n    One.\nb"), "b has no type"),
        (GOOD.partition("Returns")[0], "no Returns"),
    ],
    ids=["absent", "missing", "order", "extra", "undescribed", "untyped", "result"],
)
def test_a_fault_in_a_docstring_is_noticed(text, fault):
    def add(a, b, **more) -> int: ...

    add.__doc__ = GOOD
    assert faults(add) == []
    add.__doc__ = text
    (found,) = faults(add)
    assert found.startswith(fault)


WITH_EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]
# A method that several classes inherit is run once, under its first name.
DISTINCT = sorted({PUBLIC[name]: name for name in reversed(WITH_EXAMPLES)}.values())


def test_the_main_names_have_examples():
    assert {f"steinman.{name}" for name in MAIN} <= set(WITH_EXAMPLES)


@pytest.mark.parametrize("name", DISTINCT)
def test_the_example_runs_on_its_own(name):
    example = doctest.DocTestParser().get_doctest(docstring(PUBLIC[name]), {}, name, None, None)
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    result = runner.run(example, out=report.append)
    if name == "steinman.register":
        _registry.cache_clear()
    assert result.attempted
    assert not result.failed, "".join(report)


def test_every_class_that_is_returned_is_exported():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("steinman/**/*.py"))
    ours = set(re.findall(r"^class (\w+)", source, re.MULTILINE))
    returned = set()
    for thing in PUBLIC.values():
        function = getattr(thing, "fget", None) or getattr(thing, "func", thing)
        annotation = getattr(function, "__annotations__", {}).get("return", "")
        returned.update(re.findall(r"(?<![.\w])\w+", str(annotation)))
    exported = {thing.__name__ for thing in EXPORTS.values()}
    assert {"Cone", "CheckResult", "MixtureDistribution"} <= returned
    assert returned & ours <= exported
    # The annotations of `fit` and `load` show only the base class.
    assert {kind.__name__ for kind in steinman.Fit.__subclasses__() if is_ours(kind)} <= exported


def test_type_checkers_see_the_names_that_load_lazily():
    tree = ast.parse(Path(steinman.__file__).read_text("utf-8"))
    block = next(node for node in tree.body if isinstance(node, ast.If))
    assert ast.unparse(block.test) == "TYPE_CHECKING"
    seen = {alias.name: node.module for node in block.body for alias in node.names}
    lazy = {name: f"steinman.{at}" for at, names in steinman._MODULES.items() for name in names}
    assert seen == lazy
    assert sorted(seen) == sorted(steinman.__all__)


def test_the_reference_shows_every_export_and_nothing_private():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    shown = set(re.findall(r"^::: (\S+)", page, re.MULTILINE))
    assert [name for name in shown if "._" in name] == []
    # A module that is shown brings all its names.
    assert [name for name in EXPORTS if not {name, name.rpartition(".")[0]} & shown] == []
