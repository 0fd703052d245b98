"""Refuses what is not a solution, and names the cause.

No verdict rests on a quantity that is zero in theory and rounding error in practice: a direction
counts as idle only if it is so at ordinary parameters too.
"""

from __future__ import annotations

import numpy as np

from steinman._base.errors import EstimationError, warn
from steinman._base.types import Array
from steinman._estimation.equations import Equations
from steinman._estimation.solvers import identification
from steinman._estimation.solvers.newton import Descent, is_large
from steinman._estimation.solvers.objective import Objective
from steinman._estimation.solvers.scales import Scales
from steinman._operator.frames import Frame

# No data set is large enough to see a change of this many nats in the log-density.
_NO_EFFECT = 1e-9
# At a root the mean of ψ is rounding; at any other minimum it is of the order of ψ/√n.
_ROOT_TOLERANCE = 1e-7
# At a regular minimum, a unit of the loss's curvature moves the score by about one unit.
_FOLDED = 1e-4
_ADVICE = (
    "The estimate may not exist for these data; if you expect it to, pass start={...} near it."
)


def require_solution(objective: Objective, found: Descent, pilot: Frame) -> None:
    equations, theta = objective.equations, found.theta
    where = identification.describe_values(equations, theta)
    stopped = f"The search did not converge; it stopped at {where}."
    if not found.converged and found.edges:
        rule = equations.domain.edges[found.edges[0]].rule
        raise EstimationError(
            f"{stopped} The fit improves all the way to the edge of the domain: {rule}. {_ADVICE}"
        )
    if _is_spent(equations, theta, pilot.records):
        raise EstimationError(f"{stopped} {_ADVICE}")
    if not equations.is_score_matching:
        _require_root(objective, found, pilot, where)
    if found.converged and (is_large(equations.free) or not _is_folded(objective, found, pilot)):
        return
    ordinary = _ordinary(equations, theta, pilot)
    identification.require_identifiable(equations, ordinary)
    if len(idle := identification.idle_parameters(equations, pilot, ordinary)):
        raise identification.undetermined(equations, idle, ordinary)
    if not found.converged:
        raise EstimationError(f"{stopped} {_ADVICE}")
    effects = np.ptp(
        equations.model._sensitivities_at(theta, pilot.records, equations.free_axes), axis=1
    )
    for index in np.array(equations.free)[effects < _FOLDED**2]:
        raise EstimationError(
            f"The search did not converge to a regular solution: it ended at {where}, where "
            f"{equations.parameters.symbols[index]} has no effect on the density. {_ADVICE}"
        )
    warn(
        f"At the estimate, {where}, some changes of the parameters cancel each other, so the "
        "standard errors are too small. The density is well determined, but its parameters are not."
    )


def _ordinary(equations: Equations, theta: Array, pilot: Frame) -> Array:
    ordinary = equations.ordinary(theta)
    if pilot.covariates.size:
        natural = Scales(equations.model, pilot.covariates).natural(ordinary)
        ordinary[equations.free] = natural[equations.free]
    return ordinary


def _require_root(objective: Objective, found: Descent, pilot: Frame, where: str) -> None:
    equations = objective.equations
    ordinary = _ordinary(equations, found.theta, pilot)
    basis = equations.domain.tangent_basis(ordinary, equations.free)
    with np.errstate(all="ignore"):
        jacobian = objective.means(ordinary)[1] @ basis
    if np.isfinite(jacobian).all():
        idle = identification.idle_directions(jacobian, np.linalg.norm(jacobian, axis=0))
        if len(idle) and not len(identification.idle_parameters(equations, pilot, ordinary)):
            raise identification.blind_test_functions(equations, idle @ basis.T)
    if equations.count == basis.shape[1] and not found.edges:
        means = equations.rows.sums(objective.blocks(), found.theta)[0]
        total = sum(weights.sum() for _, weights in objective.blocks())
        sizes = np.abs(equations.values(pilot, found.theta)).mean(axis=1)
        if not np.abs(means).max() <= _ROOT_TOLERANCE * total * sizes.max():
            raise EstimationError(
                f"The search did not converge to a root of the equations; it came nearest at "
                f"{where}. Try other test functions, or pass start={{...}}."
            )


def _is_folded(objective: Objective, found: Descent, pilot: Frame) -> bool:
    """Whether the minimum is one only because the parametrisation turns back there, as a² does."""
    if found.quadratic is None or found.edges:
        return False
    equations, directions = objective.equations, found.quadratic.unit_directions
    if not equations.is_score_matching:
        moves = objective.means(found.theta)[1] @ directions
        return bool(np.linalg.svd(moves, compute_uv=False)[-1] < _FOLDED)
    pilot = identification.thinned(equations, pilot)
    slopes = equations.model._density.gradient_slopes(pilot, found.theta, directions)
    moves = np.nan_to_num(pilot.orthonormal(slopes)).reshape(len(slopes), -1)
    return bool(np.linalg.svd(moves, compute_uv=False)[-1] < _FOLDED * np.sqrt(len(pilot.points)))


def _is_spent(equations: Equations, theta: Array, points: Array) -> bool:
    """Whether a parameter ran to infinity or to zero, until doubling it would change nothing."""
    loose = ~equations.domain.tied(theta) & (
        (equations.parameters.signs != 0) | (np.abs(theta) > 1)
    )
    suspects = [i for i in equations.free if loose[i]]
    if not suspects:
        return False
    basis = (np.arange(len(theta))[:, None] == suspects) * theta[:, None]
    with np.errstate(all="ignore"):
        effects = np.ptp(equations.model._sensitivities_at(theta, points, basis), axis=1)
    return bool((effects < _NO_EFFECT).any())
