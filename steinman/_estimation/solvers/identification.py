"""Explains why the estimating equations have no single solution."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import EstimationError, InputError, SteinmanError, warn
from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._estimation.equations import Equations
from steinman._operator.frames import Frame

# A direction of θ that moves the score by less than this, relative to the gradients involved,
# moves it by rounding alone. Points 1e-7 apart still move it 10,000 times as much.
RANK_TOLERANCE = 1e-11
# Points nearer than this, relative to their size, differ by rounding alone.
_SAME_POINT = 1e-15
# The combinations that a message spells out, and the coefficient below which a term is noise.
_COMBINATIONS_SHOWN = 4
_NEGLIGIBLE = 1e-6
_VALUES_SHOWN = 24
# The test of rank takes gradients at no more rows than make this many numbers, a few megabytes.
_MOST_NUMBERS = 1 << 19
_LEAST_ROWS = 8


def require_spread(equations: Equations, data: Sample, some: Array) -> None:
    """`require_rows`, given `some` of the rows of positive weight, drawn at random."""
    rows = data.rows if data._weights is None else np.count_nonzero(data._weights)
    some = some[:, : data.d]
    require_rows(equations, int(rows), some.min(axis=0), some.max(axis=0))


def require_rows(equations: Equations, rows: int, low: Array, high: Array) -> None:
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


def thinned(equations: Equations, frame: Frame) -> Frame:
    """Few enough of the rows to hold a gradient for each parameter."""
    rows = max(_LEAST_ROWS, _MOST_NUMBERS // (len(equations.free) * frame.points.shape[1]))
    return equations.model._frame(frame.records[:: -(-len(frame.points) // rows)])


def idle_parameters(equations: Equations, frame: Frame, theta: Array) -> Array:
    """The directions in which θ can move without changing the score at the frame's points."""
    basis = equations.domain.tangent_basis(theta, equations.free)
    frame = thinned(equations, frame)
    with np.errstate(all="ignore"):
        gradients = equations.model._density.gradient_slopes(frame, theta, equations.free_axes)
    gradients = np.nan_to_num(gradients, nan=0, posinf=0, neginf=0)
    if not np.isfinite(equations.model._log_density_at(theta, frame.records)).any():
        return basis.T[:0]  # the density is not defined here, so nothing can be said
    rotated = frame.orthonormal(gradients).reshape(len(gradients), -1)
    scales = np.abs(basis[equations.free].T) @ np.sqrt(frame.magnitudes(gradients).sum(axis=1))
    return idle_directions(rotated.T @ basis[equations.free], scales) @ basis.T


def require_identifiable(equations: Equations, theta: Array) -> None:
    """Raise if the model has a free combination of parameters whatever the data are."""
    if equations.model._covariates:  # that depends on their values, so `undetermined` must say it
        return
    if equations.cache.get("identifiable at") == theta.tobytes():
        return
    points = equations.model.manifold._random_points(3 * len(theta) + 20, np.random.default_rng(0))
    idle = idle_parameters(equations, equations.model._frame(points), theta)
    if len(idle):
        local = "" if equations.is_linear else f"near {describe_values(equations, theta)}, "
        raise EstimationError(
            f"The model is not identifiable: {local}the density stays the same along "
            f"{_describe(equations, idle)}. For each free combination, fix one parameter, leave "
            "it out, or add a constraint with Model(..., constraints=[...])."
        )
    equations.cache["identifiable at"] = theta.tobytes()


def undetermined(equations: Equations, idle: Array, theta: Array) -> SteinmanError:
    """The error for data that leave the directions `idle` of θ free."""
    require_identifiable(equations, theta)
    if equations.model._covariates:
        return EstimationError(
            "These data cannot identify the model: they fit equally well along "
            f"{_describe(equations, idle)}. A covariate is constant or follows from the others, "
            "the model has a parameter too many, or there are too few distinct rows."
        )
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
    shown = [f"{symbols[i]} = {theta[i]:.4g}" for i in equations.free[:_VALUES_SHOWN]]
    return ", ".join(shown + ["..."] * (len(equations.free) > len(shown)))


def _describe(equations: Equations, directions: Array) -> str:
    combinations = []
    for row in _echelon(directions)[:_COMBINATIONS_SHOWN]:
        terms = [
            ("- " if c < 0 else "+ ") + (f"{abs(c):.3g}*{symbol}").removeprefix("1*")
            for c, symbol in zip(row, equations.parameters.symbols, strict=True)
            if abs(c) > _NEGLIGIBLE
        ]
        combinations.append(
            " ".join(terms[:_VALUES_SHOWN]).removeprefix("+ ")
            + " ..." * (len(terms) > _VALUES_SHOWN)
        )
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
