"""Explains why the estimating equations have no single solution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steinman._base.errors import EstimationError, InputError, SteinmanError, warn
from steinman._base.types import Array

if TYPE_CHECKING:
    from steinman._estimation.equations import Equations
    from steinman._operator.calculus import Frame

# A direction of θ that moves the score by less than this, relative to the gradients involved,
# moves it by rounding alone. Points 1e-7 apart still move it 10,000 times as much.
RANK_TOLERANCE = 1e-11
# Points nearer than this, relative to their size, differ by rounding alone.
_SAME_POINT = 1e-15
# The combinations that a message spells out, and the coefficient below which a term is noise.
_COMBINATIONS_SHOWN = 4
_NEGLIGIBLE = 1e-6


def require_spread(equations: Equations, rows: int, low: Array, high: Array) -> None:
    """Refuse too few rows, or identical ones. `low` and `high` bound each coordinate."""
    count, dim = equations.degrees_of_freedom, equations.model.manifold.dim
    needed = max(2, count // dim + 1)
    if rows < needed:
        raise InputError(
            f"Too few rows: {count} parameter{'s' * (count > 1)} on a manifold of dimension {dim} "
            f"need at least {needed}, but there {'is' if rows == 1 else 'are'} {rows}."
        )
    if (high - low).max() <= _SAME_POINT * np.abs(high).max():
        raise EstimationError("All the rows are identical, so the concentration is unbounded.")


def idle_directions(root: Array, scales: Array) -> Array:
    """The combinations of columns (rows of the result) that `root` sends to rounding error."""
    scales = np.where(scales > 0, scales, 1.0)
    padded = np.vstack([root / scales, np.zeros((root.shape[1], root.shape[1]))])
    _, sizes, directions = np.linalg.svd(padded, full_matrices=False)
    result: Array = directions[sizes < RANK_TOLERANCE] / scales
    return result


def idle_parameters(equations: Equations, frame: Frame, theta: Array) -> Array:
    """The directions in which θ can move without changing the score at the frame's points."""
    basis = equations.parameters.constraints.tangent_basis(theta, equations.free)
    gradients = equations.sensitivities.gradients_at(frame.points, theta)
    gradients = np.nan_to_num(gradients, nan=0, posinf=0, neginf=0)
    rotated = frame.orthonormal(gradients).reshape(len(gradients), -1)
    scales = np.abs(basis[equations.free].T) @ np.sqrt(frame.magnitudes(gradients).sum(axis=1))
    return idle_directions(rotated.T @ basis[equations.free], scales) @ basis.T


def require_identifiable(equations: Equations, theta: Array) -> None:
    """Raise if the model has a free combination of parameters whatever the data are."""
    rng = np.random.default_rng(0)
    points = equations.model.manifold._random_points(3 * len(theta) + 20, rng)
    idle = idle_parameters(equations, equations.model._calculus.at(points), theta)
    if len(idle):
        local = "" if equations.is_linear else f"near {describe_values(equations, theta)}, "
        raise EstimationError(
            f"The model is not identifiable: {local}the density stays the same along "
            f"{_describe(equations, idle)}. For each free combination, fix one parameter, leave "
            "it out, or add a constraint with Model(..., constraints=[...])."
        )


def undetermined(equations: Equations, idle: Array, theta: Array) -> SteinmanError:
    """The error for data that leave the directions `idle` of θ free."""
    require_identifiable(equations, theta)
    return EstimationError(
        f"These data cannot identify the model: they fit equally well along "
        f"{_describe(equations, idle)}. There are too few distinct rows, or they are too "
        "concentrated, or they lie on a curve or surface within the manifold."
    )


def blind_test_functions(equations: Equations, idle: Array) -> SteinmanError:
    """The error for test functions that do not notice the directions `idle` of θ."""
    return EstimationError(
        f"The test functions do not determine the parameters: the equations hold all along "
        f"{_describe(equations, idle)}. Some are redundant or constant on the manifold; add "
        "others, or use the default ones."
    )


def describe_values(equations: Equations, theta: Array) -> str:
    symbols = equations.parameters.symbols
    return ", ".join(f"{symbols[i]} = {theta[i]:.4g}" for i in equations.free)


def _describe(equations: Equations, directions: Array) -> str:
    combinations = []
    for row in _echelon(directions)[:_COMBINATIONS_SHOWN]:
        terms = [
            ("- " if c < 0 else "+ ") + (f"{abs(c):.3g}*{symbol}").removeprefix("1*")
            for c, symbol in zip(row, equations.parameters.symbols, strict=True)
            if abs(c) > _NEGLIGIBLE
        ]
        combinations.append(" ".join(terms).removeprefix("+ "))
    more = len(directions) - len(combinations)
    listed = " and ".join(f"({combination})" for combination in combinations)
    return f"the free combination{'s' * (len(directions) > 1)} {listed}" + f" and {more} more" * (
        more > 0
    )


def _echelon(rows: Array) -> Array:
    """The same span, with as few terms in each row as elimination leaves."""
    rows = np.array(rows / np.abs(rows).max(axis=1, keepdims=True))
    for i in range(len(rows)):
        pivot = int(np.argmax(np.abs(rows[i]) > np.abs(rows[i]).max() / 2))
        pivot_row = rows[i] / rows[i, pivot]
        rows -= np.outer(rows[:, pivot], pivot_row)
        rows[i] = pivot_row
    return rows


def warn_if_weak(root: Array, scales: Array) -> None:
    """Warn when rounding, and not the data, may set the leading digits of some combination."""
    smallest = np.linalg.svd(root / scales, compute_uv=False)[-1]
    if smallest < 100 * RANK_TOLERANCE:
        warn(
            "The model is weakly identified by these data: very different parameters give nearly "
            "the same density where the data lie. Compare fits as densities, or simplify the model."
        )
