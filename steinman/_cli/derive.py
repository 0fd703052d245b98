"""steinman derive"""

from __future__ import annotations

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
    estimator = steinman.derive(family.name, d=d)
    if arguments.latex:
        say(estimator.latex())
    elif arguments.python:
        say(estimator.to_python().rstrip("\n"))
    else:
        say(str(estimator))
    return 0
