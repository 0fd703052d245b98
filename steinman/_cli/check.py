"""steinman check"""

from __future__ import annotations

import sys
from argparse import Namespace
from textwrap import indent

from steinman._cli.terminal import say
from steinman._families.registry import find_family
from steinman.testing import run_checks


def run(arguments: Namespace) -> int:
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
