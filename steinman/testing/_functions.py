"""Test functions that suit any manifold."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement

import sympy as sp

from steinman._base.types import Expr
from steinman._geometry.manifold import Manifold
from steinman._models.model import Model

# Each further function costs time, and makes every single one a little harder to fail.
_MOST_FUNCTIONS = 40


def building_blocks(manifold: Manifold) -> list[Expr]:
    """The coordinates, with each angle replaced by its cosine and its sine."""
    blocks = []
    for symbol, period in zip(manifold._symbols, manifold._periods, strict=True):
        if period is None:
            blocks.append(symbol)
        else:
            phase = sp.nsimplify(math.tau / period) * symbol
            blocks += [sp.cos(phase), sp.sin(phase)]
    return blocks


def revealing_functions(model: Model) -> list[Expr]:
    """The log-density, which shows a wrong concentration, and products of one or two blocks."""
    blocks = building_blocks(model.manifold)[:_MOST_FUNCTIONS]
    products = [a * b for a, b in combinations_with_replacement(blocks, 2)]
    return [model.log_density, *blocks, *products][:_MOST_FUNCTIONS]
