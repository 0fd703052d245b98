"""steinman derive"""

from __future__ import annotations

import sys
from argparse import Namespace

import steinman
from steinman._cli.terminal import say
from steinman._families.registry import find_family

_ORDINARY_SPHERE = 3


def run(arguments: Namespace) -> int:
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
