"""steinman families, derive and check: the commands that need no data."""

from __future__ import annotations

import sys
from argparse import Namespace
from textwrap import indent
from typing import Any

import steinman
from steinman._cli.terminal import say, say_json, say_table
from steinman._estimation.spec import methods_of
from steinman._families.bound import manifold_kind
from steinman._families.registry import find_family, origin

_ORDINARY_SPHERE = 3


def run(arguments: Namespace) -> int:
    commands = {"families": _list, "derive": _derive, "check": _check}
    return commands[arguments.command](arguments)


def _list(arguments: Namespace) -> int:
    facts: dict[str, dict[str, Any]] = {
        name: {
            "manifold": manifold_kind(family),
            "methods": methods_of(family),
            "dimensions": family.dimensions,
            "package": origin(name),
        }
        for name, family in sorted(steinman.families().items())
    }
    if arguments.json:
        say_json({"families": facts})
        return 0
    rows = [["family", "lives on", "d", "methods (the first is the default)", "package"]]
    for name, own in facts.items():
        dimensions = ", ".join(map(str, own["dimensions"] or ["any"]))
        rows.append([name, own["manifold"], dimensions, ", ".join(own["methods"]), own["package"]])
    say_table(rows)
    return 0


def _derive(arguments: Namespace) -> int:
    family = find_family(arguments.family)
    d = arguments.dim
    if d is None:
        known = family.dimensions or (_ORDINARY_SPHERE,)
        d = _ORDINARY_SPHERE if _ORDINARY_SPHERE in known else known[0]
    if d == "d":
        from steinman._derivation.estimator import ANY_DIMENSION

        d = ANY_DIMENSION
    estimator = steinman.derive(family.name, d=d)
    if arguments.latex:
        say(estimator.latex())
    elif arguments.python:
        say(estimator.to_python().rstrip("\n"))
    else:
        text, encoding = str(estimator), sys.stdout.encoding or "utf-8"
        is_shown = text.encode(encoding, "replace").decode(encoding) == text
        say(text if is_shown else estimator._page.text(ascii_only=True))
    return 0


def _check(arguments: Namespace) -> int:
    from steinman.testing import run_checks  # it loads sympy and hypothesis

    family = find_family(arguments.family)
    passed = failed = 0
    for result in run_checks(family.name, dimensions=arguments.dim, seed=arguments.seed):
        passed, failed = passed + result.passed, failed + (not result.passed)
        say(f"{'ok    ' if result.passed else 'FAILED'}  d = {result.d}  {result.name}")
        if not result.passed:
            say(indent(result.message, " " * 8))
        sys.stdout.flush()
    say(f"\n{family.name}: {passed} passed, {failed} failed")
    return 1 if failed else 0
