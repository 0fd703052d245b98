"""Counts the source's lines, files and constants, and the code that one fit by `mle` runs through.

python benchmarks/size.py [--list]
"""

import ast
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import sympy as sp

import steinman

PACKAGE = Path(steinman.__file__).parent


def constants(path):
    """How many names at the top of a module are given a number."""
    count = 0
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.Assign):
            values = node.value.elts if isinstance(node.value, ast.Tuple) else [node.value]
            numbers = sum(ast.unparse(value).lstrip("-(")[0].isdigit() for value in values)
            count += numbers if isinstance(node.targets[0], ast.Tuple) else min(numbers, 1)
    return count


def functions_of_one_fit():
    """The named functions, by file, that the first fit of a von Mises model calls."""
    circle, (mu, kappa) = steinman.Torus(1), sp.symbols("mu kappa", real=True)
    model = steinman.Model(circle, kappa * sp.cos(circle.coords[0] - mu), [mu, kappa])
    angles, fit, called = np.random.default_rng(0).vonmises(1, 3, 200), steinman.fit, set()
    sys.setprofile(lambda frame, event, _: event == "call" and called.add(frame.f_code))
    fit(model, angles, method="mle")
    sys.setprofile(None)
    return Counter(
        Path(code.co_filename).relative_to(PACKAGE)
        for code in called
        if code.co_filename.startswith(str(PACKAGE))
        and code.co_flags & 1  # a function, and not the body of a module or a class
        and not code.co_name.startswith("<")
    )


if __name__ == "__main__":
    files = [*PACKAGE.rglob("*.py"), *(PACKAGE.parent / "plugins").rglob("*.py")]
    lines = sum(path.read_text("utf-8").count("\n") for path in files)
    print(f"{lines:,} lines in {len(files)} files, {sum(map(constants, files))} constants")
    functions = functions_of_one_fit()
    print(f"one fit by mle: {functions.total()} functions in {len(functions)} files")
    if "--list" in sys.argv:
        for path, count in sorted(functions.items()):
            print(f"{count:5}  {path}")
