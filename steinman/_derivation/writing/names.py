"""Short names for the parts of a density that its formulas repeat."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from typing import Any

import sympy as sp

from steinman._base.types import Expr, Symbol
from steinman._derivation.formulas.algebra import Scalar, mentions, parts
from steinman._derivation.formulas.statement import Statement

# A sum of parameters alone gets a name if it has more operations than this.
_LONG_CONSTANT = 2


class Names:
    """Hands out symbols whose names the model does not use."""

    def __init__(self, statement: Statement) -> None:
        things = [statement.log_density, *(block.value for block in statement.tests or ())]
        self._taken = {part.name for thing in things for part in parts(thing)}
        self._taken |= {*statement.params, str(statement.dimension)}

    def one(self, *wishes: str) -> Symbol:
        more = (f"{wishes[0]}{i}" for i in count(1))
        name = next(n for group in (wishes, more) for n in group if n not in self._taken)
        self._taken.add(name)
        return sp.Symbol(name, real=True)

    def many(self, stem: str, number: int) -> list[Symbol]:
        if number == 1:
            return [self.one(stem, stem * 2)]
        indices = range(number) if stem == "u" else range(1, number + 1)  # as coordinates count
        while any(f"{stem}{i}" in self._taken for i in indices):
            stem += stem[0]
        return [self.one(f"{stem}{i}") for i in indices]

    def of_parts(self, statement: Statement) -> dict[Expr, Symbol]:
        """For the invariants, and for the sums inside functions and denominators, inmost first."""
        density, random = statement.log_density, statement.random
        forms = [
            t
            for t in statement.geometry.invariants(density)
            if isinstance(t, Scalar) and t.role == "trace" and t.content[0][0].role != "axis"
        ]
        sums = list(dict.fromkeys(_inner_sums(density, random)))
        moving = [s for s in sums if mentions(s, random) and sp.count_ops(s) + bool(not forms) > 1]
        fixed = [
            s
            for s in sums
            if not mentions(s, random) and (sp.count_ops(s) > _LONG_CONSTANT or s.has(sp.Float))
        ]
        groups = [("t", forms), ("a", fixed), ("q" if forms else "u", moving)]
        return {
            part: name
            for stem, group in groups
            for part, name in zip(group, self.many(stem, len(group)), strict=True)
        }


def _inner_sums(expression: Expr, random: set[Any]) -> Iterator[Expr]:
    for part in sp.postorder_traversal(expression):
        if part.is_Pow or isinstance(part, sp.Function):
            inner = part.args[0]
            if inner.is_Add or (
                inner.is_Mul and part.is_Function and type(part).__name__ == "log1p"
            ):
                yield inner
            elif part.is_Function and inner.is_Mul and not mentions(part, random):
                yield part
