"""Refuses what is no estimate, and names the cause. Every method shares these checks.

No refusal rests on a quantity that is zero in theory and rounding error in practice: a direction
counts as unidentified only if it is so at generic parameters too.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steinman._base.blocks import WORKSPACE, block_rows
from steinman._base.errors import EstimationError, InputError, Note, Topic, counted
from steinman._base.linalg import null_directions
from steinman._base.types import Array, cached_on_first
from steinman._data.sample import Rows
from steinman._models.support import REGULAR_ORDER
from steinman._models.symmetry import PROBES
from steinman._optimize.newton import OptimizeResult
from steinman._optimize.scales import CovariateScales

if TYPE_CHECKING:
    from steinman._models.compiled import CompiledModel
    from steinman._models.domain import FreeParameters

# No data set is large enough to see a change of this many nats in the log-density.
NO_EFFECT = 1e-9
# The most values and combinations that a message spells out, and the least coefficient.
_VALUES_SHOWN, _COMBINATIONS_SHOWN, _LEAST_SHOWN = 24, 4, 1e-6
# Enough rows to show where the data lie, and on what scale.
ROWS_NEAR = 200
# A log-density that changes by less than this over a whole turn is periodic enough to be fitted.
_PERIODIC = 0.01
# Up to this order of an edge the score has no fourth moment, so the sandwich has no variance.
_ROUGH_ORDER = 3.0


class Wording(NamedTuple):
    """A method's words for its search, for what it optimises getting better, and for its advice."""

    search: str
    improves: str
    advice: str


@cached_on_first
def diagnostics_of(model: CompiledModel, space: FreeParameters) -> Diagnostics:
    return Diagnostics(model, space)


class Diagnostics:
    """For the free entries of a model's θ. `rows` (n, D + k) are those of a pilot."""

    def __init__(self, model: CompiledModel, space: FreeParameters) -> None:
        if not len(space):
            raise InputError("There is no parameter to estimate; list them in params=[...].")
        self._model, self._space, self._parameters = model, space, model.parameters
        self._identifiable_at = b""

    # Before a search

    def require_spread(self, data: Rows, rows: Array) -> None:
        """Refuse too few rows, or identical ones."""
        count = data.rows if data.weights is None else int(np.count_nonzero(data.weights))
        self.require_rows(count, rows[:, : data.d].min(axis=0), rows[:, : data.d].max(axis=0))

    def require_rows(self, count: int, low: Array, high: Array) -> None:
        """The same, for so many rows whose coordinates lie between these bounds."""
        unknowns, dim = self._parameters.degrees_of_freedom(self._space), self._model.manifold.dim
        if count < (needed := max(2, unknowns // dim + 1)):
            raise InputError(
                f"Too few rows: {counted(unknowns, 'parameter')} on a manifold of dimension {dim} "
                f"need at least {needed}, but there {'is' if count == 1 else 'are'} {count}."
            )
        if (high - low).max() <= 5 * np.finfo(float).eps * np.abs(high).max():
            raise EstimationError("All the rows are identical, so the concentration is unbounded.")

    def require_identifiable(self, theta: Array) -> None:
        """Raise if the model has a free combination of parameters whatever the data are."""
        model = self._model
        # With covariates that depends on their values, so `undetermined` must say it.
        if model.has_covariates or self._identifiable_at == theta.tobytes():
            return
        directions = self.unidentified(
            theta, model.probes(3 * len(theta) + 20, np.random.default_rng(0))
        )
        if len(directions):
            is_global = model.is_exponential_family(self._space)
            where = "" if is_global else f"near {self.describe(theta)}, "
            raise EstimationError(
                f"The model is not identifiable: {where}the density stays the same along "
                f"{self._combinations(directions)}. For each free combination, fix one parameter, "
                "leave it out, or add a constraint with Model(..., constraints=[...])."
            )
        self._identifiable_at = theta.tobytes()

    # After it

    def require_convergence(self, found: OptimizeResult, rows: Array, wording: Wording) -> None:
        """Refuse a run that found no minimum, or that ended only because a parameter diverged."""
        self.require_periodic(found.theta, rows)
        self.require_regular_edges(found.theta, rows)
        if found.converged and not self.has_diverged(found.theta, rows):
            return
        message = f"{wording.search} did not converge; it stopped at {self.describe(found.theta)}."
        if found.active_constraints and not found.converged:
            rule = self._space.domain.inequalities[found.active_constraints[0]].rule
            message += f" {wording.improves} all the way to the edge of the domain: {rule}."
        else:
            self.require_determined(found.theta, rows)
        raise EstimationError(f"{message} {wording.advice}")

    def is_periodic(self, theta: Array, rows: Array) -> bool:
        """A series that is cut short repeats with an angle only for some θ."""
        turn = np.array([period or 0.0 for period in self._model.manifold._periods])
        if not turn.any():
            return True
        rows, turn = rows[:PROBES], np.pad(turn, (0, rows.shape[1] - len(turn)))
        values = [self._model.log_density(theta, rows + sign * turn) for sign in (0, 1, -1)]
        return np.allclose(values[1:], values[0], rtol=0, atol=_PERIODIC, equal_nan=True)

    def require_periodic(self, theta: Array, rows: Array) -> None:
        if not self.is_periodic(theta, rows):
            raise EstimationError(
                f"The density is not periodic at {self.describe(theta)}, where the search ended. "
                "If it is a series, give it more terms."
            )

    def require_regular_edges(self, theta: Array, rows: Array) -> None:
        if (order := self._model.support.order(theta, rows, self._space.axes)) <= REGULAR_ORDER:
            raise EstimationError(
                f"The support, {self._model.support}, moves with the parameters, and the density "
                f"does not vanish fast enough at its edge: at {self.describe(theta)}, where the "
                f"search ended, it is like the distance to the power {round(order, 2) + 0:g}. "
                "Unless that power exceeds 1, the Fisher information is infinite, and neither the "
                "estimating equations nor their standard errors hold. If you know the edge, give "
                "it with fixed={...}."
            )

    def require_determined(self, theta: Array, rows: Array) -> None:
        """Raise if the rows leave some direction free, at generic parameters."""
        generic = self.generic(theta, rows)
        directions = self.unidentified(generic, rows)
        if len(directions):
            raise self.undetermined(directions, generic)

    def has_diverged(self, theta: Array, rows: Array, negligible: float = NO_EFFECT) -> bool:
        """Whether a parameter ran to infinity or to zero, until doubling it changes nothing."""
        return bool((self._effects(theta, rows) < max(negligible, NO_EFFECT)).any())

    def limit(self, theta: Array, rows: Array, negligible: float) -> str:
        """Words such as "kappa → ∞", for parameters whose doubling has lost its effect."""
        limits = []
        for i in np.flatnonzero(self._effects(theta, rows) < negligible):
            # It has an effect at an ordinary value, and none further on. Others are merely idle.
            tried = np.tile(theta, (3, 1))
            tried[1:, i] = np.sign(theta[i]), theta[i] * (0.5 if abs(theta[i]) < 1 else 2)
            here, ordinary, further = self._model.log_density(tried, rows)
            if np.ptp(ordinary - here) > 2 * negligible > np.ptp(further - here):
                end = "0" if abs(theta[i]) < 1 else "∞" if theta[i] > 0 else "-∞"
                limits.append(f"{self._parameters.symbols[i]} → {end}")
        return " and ".join(limits)

    def _effects(self, theta: Array, rows: Array) -> Array:
        """By how many nats doubling each scale would change log p; ∞ for the other entries."""
        is_scale = (self._parameters.signs != 0) | (np.abs(theta) > 1)
        suspects = np.flatnonzero(is_scale & self._space.mask & ~self._space.domain.tied(theta))
        effects = np.full(len(theta), np.inf)
        if len(suspects):
            doublings = (np.arange(len(theta))[:, None] == suspects) * theta[:, None]
            with np.errstate(all="ignore"):
                effects[suspects] = np.ptp(self._model.score(theta, rows, doublings), axis=1)
        return effects

    def boundary_notes(self, found: OptimizeResult) -> list[Note]:
        rules = (self._space.domain.inequalities[i].rule for i in found.active_constraints)
        text = "The estimate lies on the edge of the domain ({}), where normal intervals are rough."
        return [Note(text.format(rule), Topic.BOUNDARY) for rule in dict.fromkeys(rules)]

    def edge_notes(self, theta: Array, rows: Array) -> list[Note]:
        if (order := self._model.support.order(theta, rows, self._space.axes)) > _ROUGH_ORDER:
            return []
        text = (
            "The density vanishes at the edge of its support only like the distance to the power "
            f"{order:.2g}, so a few rows decide the standard errors. Normal intervals are rough."
        )
        return [Note(text, Topic.BOUNDARY)]

    # Identification

    def generic(self, theta: Array, rows: Array) -> Array:
        """θ with generic free entries, in the units of the rows' covariates."""
        generic = self._parameters.generic(theta, self._space)
        if not self._model.has_covariates:
            return generic
        scales = CovariateScales(self._model, rows[:, self._model.manifold._size :])
        return np.where(self._space.mask, scales.natural(generic), generic)

    def thinned(self, rows: Array) -> Array:
        """Few enough of the rows to hold a gradient for each parameter."""
        most = block_rows(
            len(self._space) * self._model.manifold._size, WORKSPACE._replace(least=8)
        )
        return rows[:: -(-len(rows) // most)]

    def unidentified(self, theta: Array, rows: Array) -> Array:
        """The directions (r, p) in which θ can move without changing ∇log p at the rows."""
        model, space, rows = self._model, self._space, self.thinned(rows)
        basis, block = space.tangent_basis(theta), model.block(rows)
        if model.nonsmooth_parts:  # a parameter that moves a kink need not change ∇log p at a row
            scores = np.nan_to_num(model.score(theta, rows, basis), posinf=0, neginf=0)
            if not np.ptp(scores, axis=1).all():
                return basis.T[:0]  # the rows lie on one side of the kink, and say nothing
            return null_directions((scores - scores[:, :1]).T, np.abs(scores).max(axis=1)) @ basis.T
        with np.errstate(all="ignore"):
            gradients = model.density.gradient_jacobian(block, theta, space.axes)
        gradients = np.nan_to_num(gradients, nan=0, posinf=0, neginf=0)
        is_defined = np.isfinite(model.log_density(theta, rows))
        if not is_defined.any() or (
            is_defined.sum() <= len(theta) < len(rows) and model.support.edges
        ):
            return basis.T[:0]  # the density is not defined here, so nothing can be said
        rotated, free = (
            block.orthonormal(gradients).reshape(len(gradients), -1),
            basis[space.indices],
        )
        scales = np.abs(free.T) @ np.sqrt(block.magnitudes(gradients).sum(axis=1))
        return null_directions(rotated.T @ free, scales) @ basis.T

    def undetermined(self, directions: Array, theta: Array) -> EstimationError:
        """The error for data that leave these directions of θ free."""
        self.require_identifiable(theta)
        if self._model.has_covariates:
            causes = (
                "A covariate is constant or follows from the others, the model has a parameter "
                "too many, or there are too few distinct rows."
            )
        else:
            causes = (
                "There are too few distinct rows, or they are too concentrated, or they lie on a "
                "curve or surface within the manifold."
            )
        return EstimationError(
            "These data cannot identify the model: they fit equally well along "
            f"{self._combinations(directions)}. {causes}"
        )

    def rank_deficient(self, directions: Array) -> EstimationError:
        """The error for test functions that do not notice these directions of θ."""
        return EstimationError(
            "The test functions do not determine the parameters: the equations hold all along "
            f"{self._combinations(directions)}. Some are redundant or constant on the manifold; "
            "add others, or use the default ones."
        )

    def describe(self, theta: Array) -> str:
        """The free entries with their values, for a message."""
        symbols = self._parameters.symbols
        shown = [f"{symbols[i]} = {theta[i]:.4g}" for i in self._space.indices[:_VALUES_SHOWN]]
        return ", ".join(shown if len(shown) == len(self._space) else [*shown, "..."])

    def _combinations(self, directions: Array) -> str:
        texts = []
        for row in _echelon(directions)[:_COMBINATIONS_SHOWN]:
            terms = [
                ("- " if c < 0 else "+ ") + f"{abs(c):.3g}*{symbol}".removeprefix("1*")
                for c, symbol in zip(row, self._parameters.symbols, strict=True)
                if abs(c) > _LEAST_SHOWN
            ]
            if len(terms) > _VALUES_SHOWN:
                terms[_VALUES_SHOWN:] = ["..."]
            texts.append(f"({' '.join(terms).removeprefix('+ ')})")
        if more := len(directions) - len(texts):
            texts.append(f"{more} more")
        noun = "combination" if len(directions) == 1 else "combinations"
        return f"the free {noun} {' and '.join(texts)}"


def empty_mode_notes(
    model: CompiledModel, space: FreeParameters, theta: Array, data: Rows
) -> tuple[Note, ...]:
    """The warning for a θ whose density has much of its mass where there are no rows, if it has."""
    from steinman._models.modes import empty_mode

    if (point := empty_mode(model, space, theta, data)) is None:
        return ()
    shown = [f"{value:.3g}" for value in point[:_VALUES_SHOWN]]
    place = ", ".join(shown if len(shown) == len(point) else [*shown, "..."])
    text = (
        f"The fitted density has much of its mass in a mode near ({place}), which holds next to "
        "no rows, so the estimate may be far off whatever its errors say. Stein's equations see a "
        'density only where the rows are. Pass method="mle".'
    )
    return (Note(text, Topic.EMPTY_MODE),)


def require_density(model: CompiledModel, theta: Array, data: Rows) -> None:
    """Refuse a θ that gives no finite integral, at the least or the greatest of any covariate."""
    if not model.manifold._has_tails:
        return
    from steinman._integration.integrability import require_integrable

    points, covariates = np.hsplit(data.gather(ROWS_NEAR)[0], [data.d])
    for row in {*covariates.argmin(axis=0), *covariates.argmax(axis=0)} or {0}:
        # An edge of the support is judged by its order, and may lie off the manifold.
        target = model.target(theta, covariates[row], with_span=False)
        require_integrable(replace(target, manifold=model.manifold), points)


def _echelon(rows: Array) -> Array:
    """The same span, with as few terms in each row as elimination leaves."""
    rows = np.array(rows / np.abs(rows).max(axis=1, keepdims=True))
    for i in range(len(rows)):
        pivot = int(np.argmax(np.abs(rows[i]) > np.abs(rows[i]).max() / 2))
        pivot_row = rows[i] / rows[i, pivot]
        rows -= np.outer(rows[:, pivot], pivot_row)
        rows[i] = pivot_row
    return rows
