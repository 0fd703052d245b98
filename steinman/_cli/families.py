"""steinman families"""

from __future__ import annotations

from argparse import Namespace

import steinman
from steinman._cli.terminal import say_json, say_table
from steinman._estimation.spec import methods_of
from steinman._families.bound import manifold_kind
from steinman._families.registry import origin
from steinman._inference.serialisation import FORMAT_VERSION


def run(arguments: Namespace) -> int:
    families = sorted(steinman.families().items())
    if arguments.json:
        facts = {
            name: {
                "manifold": manifold_kind(f),
                "methods": methods_of(f),
                "dimensions": f.dimensions,
                "package": origin(name),
            }
            for name, f in families
        }
        say_json({"format_version": FORMAT_VERSION, "families": facts})
        return 0
    rows = [["family", "lives on", "d", "methods (the first is the default)", "package"]]
    for name, family in families:
        dimensions = ", ".join(map(str, family.dimensions or ["any"]))
        rows.append(
            [name, manifold_kind(family), dimensions, ", ".join(methods_of(family)), origin(name)]
        )
    say_table(rows)
    return 0
