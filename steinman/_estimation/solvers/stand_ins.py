"""Polynomial test functions, for a density whose own derivatives are not valid ones."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr
from steinman._data.sample import Sample
from steinman._estimation.equations import Equations
from steinman._estimation.problem import Flaw
from steinman._estimation.solvers.singularities import Singularities
from steinman._estimation.solvers.whiteners import gradient_whitener, optimal_whitener
from steinman._geometry.manifold import Manifold
from steinman._models.model import Model

# More functions than this cost more in bias and in time than they add in precision.
_MOST_FUNCTIONS = 70
_MOST_DEGREE = 6
_ROWS_A_FUNCTION = 10
# Singular values below this share of the largest are rounding error.
_DEPENDENT = 1e-10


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


def stand_ins(equations: Equations, flaw: Flaw) -> Equations:
    """The equations of the polynomials of degree 2, or whichever degree gives enough of them.

    The operator is damped at the flaw, so that ψ and its derivatives are bounded.
    """
    if flaw.margins not in equations.cache:
        manifold, needed = equations.model.manifold, equations.degrees_of_freedom
        blocks = building_blocks(manifold)
        tests = list(blocks)
        for degree in range(2, _MOST_DEGREE + 1):
            more = [sp.Mul(*f) for f in combinations_with_replacement(blocks, degree)]
            independent = _independent(equations.model, tests)
            is_ample = degree > 2 and independent >= 2 * needed
            if is_ample or (independent >= needed and len(tests + more) > _MOST_FUNCTIONS):
                break
            tests += more
        if covariates := equations.model._covariates.symbols:
            # Their effects show only in how the equations change with them.
            tests += [z**power * f for z in covariates for power in (1, 2) for f in blocks]
        equations.cache[flaw.margins] = Equations(
            equations.model, tests, equations.held, Singularities.of(equations.model).damper(flaw)
        )
    found: Equations = equations.cache[flaw.margins]
    return found


def _independent(model: Model, functions: list[Expr]) -> int:
    """How many of them differ on the manifold, by more than a constant."""
    points = model.manifold._random_points(2 * len(functions) + 2, np.random.default_rng(0))
    values = model._functions(functions).plain.values(
        model._frame(points), np.zeros(model._parameters.size)
    )
    return int(np.linalg.matrix_rank(values - values.mean(axis=1, keepdims=True), rtol=_DEPENDENT))


def stand_in_whitener(equations: Equations, data: Sample, theta: Array) -> Array:
    """The optimal weighting, if there are rows enough to estimate it."""
    if min(data.rows, data.n) < _ROWS_A_FUNCTION * equations.count:
        return gradient_whitener(equations, data)
    return optimal_whitener(equations, data, theta)
