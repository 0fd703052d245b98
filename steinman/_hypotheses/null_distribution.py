"""P-values, and samples that are drawn as if the groups did share what is being tested."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, InputError, quietly, warn
from steinman._base.types import Array, Params
from steinman._data.sample import Rows
from steinman._estimation.method import FitSpec
from steinman._geometry.sphere import Sphere
from steinman._inference.fit import Fit
from steinman._inference.refits import ParametricSimulator

# Constraints are followed to a distant value in this many steps.
_CONTINUATION_STEPS = 8
# Unit vectors whose sum is shorter than this have no direction halfway between them.
_OPPOSITE = 1e-8
_TRUTH_ROWS = 1000
# A simulated statistic that rounding alone puts below the observed one ties with it.
_TIE = 1e-9


class ShuffledGroups:
    """Permutations of the rows among the groups: exact, if the groups share everything."""

    def __init__(self, fits: Sequence[Fit], common: Params) -> None:
        self._truths: list[Params] = [{**fit.params, **common} for fit in fits]
        gathered = [fit._data.rows.gather() for fit in fits]
        groups = [np.repeat(rows, weights.astype(int), axis=0) for rows, weights in gathered]
        self._rows, self._pool = [len(group) for group in groups], np.vstack(groups)
        self.shares, self.numbers = [1.0] * len(fits), self._pool.size

    def truth(self, group: int) -> Params:
        return self._truths[group]

    def draw(self, count: int, rng: np.random.Generator) -> list[Array]:
        orders = rng.permuted(np.tile(np.arange(len(self._pool)), (count, 1)), axis=1)
        return np.split(self._pool[orders], np.cumsum(self._rows)[:-1], axis=1)


class SimulatedGroups:
    """Each group's fitted distribution, with the common values in place of its own."""

    def __init__(self, fits: Sequence[Fit], common: Params) -> None:
        self._fits, self._simulators, self._rotations, self._params = fits, [], [], []
        for fit in fits:
            params, rotation = _under_null(fit, common)
            self._simulators.append(ParametricSimulator(spec_of(fit), params, fit._data.rows))
            self._rotations.append(rotation)
            self._params.append(params)
        self.shares = [simulator.share for simulator in self._simulators]
        self.numbers = sum(simulator.numbers for simulator in self._simulators)

    def truth(self, group: int) -> Params:
        """The parameters behind a group's draws. Those of rotated draws are estimated."""
        fit, rotation = self._fits[group], self._rotations[group]
        if rotation is None:
            return self._params[group]
        points = _rotated(fit.distribution.rvs(_TRUTH_ROWS, random_state=0), *rotation)
        with quietly():  # they would speak of the draws
            return spec_of(fit).estimate(Rows(fit.manifold, points)).params

    def draw(self, count: int, rng: np.random.Generator) -> list[Array]:
        samples = [simulator.draw(count, rng) for simulator in self._simulators]
        pairs = zip(samples, self._rotations, strict=True)
        return [
            points if rotation is None else _rotated(points, *rotation)
            for points, rotation in pairs
        ]


def spec_of(fit: Fit) -> FitSpec:
    assert fit._data.spec is not None
    return fit._data.spec


def _under_null(fit: Fit, common: Params) -> tuple[Params, tuple[Array, Array] | None]:
    """Parameters, and the two directions between which their draws are to be rotated, if any."""
    bound, described = fit._data.bound, fit._data.bound.family.directions(fit.params) | fit.axes
    if set(common) <= set(fit.params):
        with suppress(InputError):
            return bound.check_params({**fit.params, **common}), None
    name, *others = common
    if name in described and not (others or bound.covariates) and isinstance(fit.manifold, Sphere):
        # Whatever is tied to the direction, such as the axes of an oval, rotates with it.
        own = described[name]
        is_reversed = name in fit.axes and own @ common[name] < 0
        return fit.params, (-own if is_reversed else own, common[name])
    return constrained(fit, common, hold=True), None


def constrained(fit: Fit, values: Params, hold: bool) -> dict[str, Any]:
    """The fit's parameters, with some moved to these values and all on the model's constraints.

    With `hold`, the values stay as given and the others give way.
    """
    from steinman._models.domain import FreeParameters

    parameters = fit._data.bound.compiled.parameters
    moved = parameters.indices_of(name for name in values if name in fit.params)
    still = {*parameters.indices_of(fit._data.fixed), *(moved if hold else ())}
    free = [i for i in range(parameters.size) if i not in still]
    theta = parameters.read(fit.params if set(values) <= set(fit.params) else {})
    for share in np.linspace(0, 1, _CONTINUATION_STEPS + 1)[1:]:
        if np.isnan(theta).any():
            break
        for name, value in values.items():
            between = (1 - share) * fit.params[name] + share * value
            parameters.put(theta, name, between)
        movable = free if share == 1 else {*free, *moved}
        theta = FreeParameters(parameters.domain, movable).make_feasible(theta)
    if np.isnan(theta).any():
        raise EstimationError(
            f"The common {' and '.join(values)} could not be combined with a group's other "
            "parameters. Test one parameter at a time, or all of them."
        )
    return parameters.unpack(theta)


def _rotated(points: Array, start: Array, end: Array) -> Array:
    """The least rotation that takes one unit vector to another, as two reflections."""
    middle = start + end
    if np.linalg.norm(middle) < _OPPOSITE:  # any half turn will do
        middle = np.linalg.svd(start[None])[2][-1]
    for normal in (start, middle / np.linalg.norm(middle)):
        points = points - 2 * (points @ normal)[..., None] * normal
    return points


def simulated_pvalue(observed: float, null: Array) -> float:
    """The data count as one more draw, which makes the level exact and the p-value positive."""
    return float((1 + np.count_nonzero(null >= observed * (1 - _TIE))) / (1 + len(null)))


def chi_square_pvalue(statistic: float, freedom: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(freedom, statistic))


def has_counts(data: Rows) -> bool:
    """Whether every weight is a whole number."""
    return data.weights is None or bool((data.weights == np.round(data.weights)).all())


def require_rows(data: Rows, least: int, subject: str) -> None:
    if data.n < least:
        raise InputError(
            f"{subject} needs at least {least} rows, or weights that sum to as much, not "
            f"{data.n:.4g}."
        )
    if not has_counts(data):
        warn(
            "Weights count as repeated rows, but these are not whole numbers. The p-value is that "
            f"of {data.n:.4g} independent rows, so it is wrong if the weights have another scale."
        )
