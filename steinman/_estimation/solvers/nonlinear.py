"""Solves estimating equations numerically, and refuses what is not a solution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, warn
from steinman._base.types import Array
from steinman._estimation.equations import Equations
from steinman._estimation.solvers import identification
from steinman._estimation.solvers.newton import Descent
from steinman._estimation.solvers.objective import Blocks, cached_blocks, means, minimise
from steinman._estimation.solvers.search import search, wrap_angles
from steinman._geometry.sample import Sample
from steinman._operator.calculus import Frame

# Starts are compared on this many rows; only the best is carried on to all of them.
_PILOT_ROWS = 1000
# No data set is large enough to see a change of this many nats in the log-density.
_NO_EFFECT = 1e-9
# At a root the mean of ψ is rounding; at any other minimum it is of the order of ψ/√n.
_ROOT_TOLERANCE = 1e-7


def solve_nonlinear(
    equations: Equations,
    data: Sample,
    fixed: Array,
    start: Mapping[Any, Any] | None,
    whitener: Array | None = None,
) -> Array:
    """θ. `fixed` holds the values of the fixed parameters, and NaN for the free ones."""
    points, weights = data._gather(_PILOT_ROWS)
    identification.require_spread(equations, len(points), *_bounds(data))
    identification.require_identifiable(equations, _generic(equations, np.nan_to_num(fixed)))
    pilot = Sample(data._manifold, points, weights)
    guess = np.where(np.isnan(fixed), equations.parameters.pack_some(start or {}), fixed)
    descents = search(equations, pilot, guess, whitener)
    blocks = cached_blocks(equations, data)
    for frame, _ in blocks():
        with np.errstate(all="ignore"):
            frame.require_finite(equations.values(frame, descents[0].theta))
        frame.require_finite(equations.model._density.values_at(frame.points, descents[0].theta))
    if data.rows > _PILOT_ROWS:
        descents = [minimise(equations, blocks, whitener, each.theta) for each in descents]
    lowest = min(descents, key=lambda descent: descent.value)
    found = lowest if lowest.converged else descents[0]
    _require_solution(equations, blocks, found, equations.model._calculus.at(points))
    if found is not lowest:
        warn(
            "The estimate is only a local solution. The data fit better towards "
            f"{identification.describe_values(equations, lowest.theta)}, where the search found "
            "none; a limiting case of the model may suit them, or another start={...}."
        )
    return wrap_angles(equations, found.theta, guess, points)


def _require_solution(equations: Equations, blocks: Blocks, found: Descent, pilot: Frame) -> None:
    parameters, theta = equations.parameters, found.theta
    where = identification.describe_values(equations, theta)
    spent = _spent(equations, theta, pilot.points)
    idle = identification.idle_parameters(equations, pilot, theta)
    if len(idle) and not spent:
        raise identification.undetermined(equations, idle, _generic(equations, theta))
    if spent or not found.converged:
        pressed = [i for i in spent if abs(theta[i]) < 1]
        reason = f" {parameters.describe_sign(pressed[0])}, but runs to 0." if pressed else ""
        raise EstimationError(
            f"The search did not converge; it stopped at {where}.{reason} The estimate may not "
            "exist for these data; if you expect it to, pass start={...} near it."
        )
    if equations.is_score_matching:
        return
    _, values, jacobian = means(equations, blocks, theta)
    basis = parameters.constraints.tangent_basis(theta, equations.free)
    idle = identification.idle_directions(
        jacobian @ basis, np.linalg.norm(jacobian @ basis, axis=0)
    )
    sizes = np.abs(equations.values(pilot, theta)).mean(axis=1)
    if len(values) == basis.shape[1] and np.abs(values).max() > _ROOT_TOLERANCE * sizes.max():
        raise EstimationError(
            f"The search did not converge to a root of the equations; it came nearest at {where}. "
            "Try other test functions, or pass start={...}."
        )
    if len(idle):
        raise identification.blind_test_functions(equations, idle @ basis.T)


def _spent(equations: Equations, theta: Array, points: Array) -> list[int]:
    """Parameters that ran to infinity or against zero, until doubling them would change nothing."""
    effects = np.ptp(equations.sensitivities.values_at(points, theta), axis=1)
    return [
        i
        for i, effect in zip(equations.free, effects, strict=True)
        if effect * abs(theta[i]) < _NO_EFFECT
        and (equations.parameters.signs[i] or abs(theta[i]) > 1)
        and not any(c.has(equations.parameters.symbols[i]) for c in equations.constraints)
    ]


def _generic(equations: Equations, theta: Array) -> Array:
    """Ordinary values of the free parameters: at special ones, like κ = 0, some are idle."""
    rng, generic = np.random.default_rng(0), theta.copy()
    generic[equations.free] = rng.uniform(0.5, 1.5, len(equations.free))
    admitted = equations.parameters.admit(generic, equations.free)
    return theta if admitted is None else admitted


def _bounds(data: Sample) -> tuple[Array, Array]:
    """The least and the greatest of each coordinate. The pass also checks every row."""
    low, high = np.full(data.d, np.inf), np.full(data.d, -np.inf)
    for points, weights in data.blocks():
        kept = points if weights is None else points[weights > 0]
        low = np.minimum(low, kept.min(axis=0, initial=np.inf))
        high = np.maximum(high, kept.max(axis=0, initial=-np.inf))
    return low, high
