"""Test functions that suit any manifold."""

from __future__ import annotations

from itertools import combinations_with_replacement

from steinman._base.types import Expr
from steinman._estimation.solvers.stand_ins import building_blocks
from steinman._models.model import Model

# Each further function costs time, and makes every single one a little harder to fail.
_MOST_FUNCTIONS = 40


def revealing_functions(model: Model) -> list[Expr]:
    """The log-density, which shows a wrong concentration, and products of one or two blocks."""
    blocks = building_blocks(model.manifold)[:_MOST_FUNCTIONS]
    products = [a * b for a, b in combinations_with_replacement(blocks, 2)]
    return [model._declared.log_density, *blocks, *products][:_MOST_FUNCTIONS]
