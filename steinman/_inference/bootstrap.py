"""Intervals and cones by the studentised parametric bootstrap.

Samples are drawn from the fitted distribution and fitted again. Each one's error, in units of its
own standard error, stands for that of the data. This ratio hardly depends on the parameters, so it
serves with five rows; and it tends to the same law under any distribution, so it serves in a large
sample even if the family is wrong. Dependent rows have standard errors of few degrees of
freedom, so the simulated ones are made as uncertain.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base import limits
from steinman._base.errors import InputError, SteinmanError
from steinman._base.types import Array, Mask, Params, RandomState, flatten, unflatten
from steinman._data.sample import Rows
from steinman._estimation.method import FitSpec, Solution
from steinman._families.bound import is_unit
from steinman._inference import refits
from steinman._inference.distribution import as_generator
from steinman._inference.intervals import (
    Estimates,
    Intervals,
    as_intervals,
    margin,
    values_of,
    within_domain,
)
from steinman._inference.refits import (
    ParametricSimulator,
    predictors,
    symmetry_of,
    variance_shrinkage,
)
from steinman._models.symmetry import Symmetry

_LEAST_ROWS = 3
# With this many draws, time is no object, and the ends of an interval are simulated anew.
_THOROUGH = 999
# An end has settled once it moves by less than this share of the interval, or has moved so often.
_SETTLED, _MOST_PUSHES = 0.02, 4


@dataclass(frozen=True)
class _Errors:
    """Studentised errors (B, p + cones), the data's own standard errors, and which draws count."""

    ratios: Array
    spreads: Array
    usable: Mask

    def ends(self, estimate: Array, level: float) -> Array:
        """(2, p)."""
        tails = _quantile(self.ratios[:, : len(estimate)], [(1 + level) / 2, (1 - level) / 2])
        return np.asarray(estimate - self.spreads[: len(estimate)] * tails)


class Bootstrap:
    """The intervals and cones of a fit, at any level."""

    def __init__(
        self,
        spec: FitSpec,
        solution: Solution,
        data: Rows,
        covariance: Array,
        draws: int | None,
        random_state: RandomState,
        freedom: int | None = None,
    ) -> None:
        if round(data.n) < _LEAST_ROWS:
            raise InputError(
                f"A bootstrap needs at least {_LEAST_ROWS} rows, or weights that sum to as much, "
                f"not {data.n:.4g}."
            )
        bound, params, probes = spec.bound, solution.params, refits.probes(data)
        self._spec, self._solution, self._data, self._covariance = spec, solution, data, covariance
        self._freedom = freedom
        self._params, self._blocks = params, bound.parameter_blocks(params)
        self._values, self._vectors = values_of(self._blocks), bound.vectors(params)
        self._units = [k for k, v in self._values.items() if is_unit(v) and k in self._vectors]
        axes = bound.family.axes(params)
        self._symmetries = {name: Symmetry(name in axes) for name in self._vectors}
        self._symmetries |= {k: symmetry_of(block, probes) for k, block in self._blocks.items()}
        places = unflatten(np.arange(len(covariance), dtype=float), params)
        self._numbers = {name: int(place) for name, place in places.items() if not np.ndim(place)}
        is_quick = refits.is_quick(spec, probes)
        self._planned = refits.checked_draws(draws) or refits.default_draws(is_quick)
        limits.ARRAY.check(3 * self._planned * len(covariance), "The bootstrap's results hold")
        self._is_thorough = is_quick or self._planned >= _THOROUGH
        self._is_searched = spec.method.needs_search(spec, data)
        self._seed = as_generator(random_state).integers(2**63)
        self._errors = self._simulate(params)
        refits.require_enough(self._errors.usable)
        self.draws = len(self._errors.ratios)

    def intervals(self, level: float) -> Intervals:
        self._require_draws((1 - level) / 2)
        values, errors, estimate = self._values, self._errors, flatten(self._params)
        ends = errors.ends(estimate, level)
        # Where no draws are made at the ends, the normal interval from a bound stands in for them.
        least_errors = np.full(len(estimate), margin(level, self._freedom))
        if self._is_thorough:
            least_errors[list(self._numbers.values())] = 1
            ends = self._widened(self._within_domain(ends, least_errors), level)
        low, high = self._within_domain(ends, least_errors)
        intervals = as_intervals(low, high, values)
        widths = unflatten(errors.spreads * _quantile(np.abs(errors.ratios), level), values)
        for name in self._units:
            cone = self.cone_angle(name, level)
            intervals[name] = _of_unit_vector(values[name], widths[name], cone)
        low, high = (flatten({k: v[side] for k, v in intervals.items()}) for side in (0, 1))
        return as_intervals(low, high, self._params)

    def cone_angle(self, name: str, level: float) -> float:
        self._require_draws(1 - level)
        column = len(flatten(self._params)) + list(self._vectors).index(name)
        chord = self._errors.spreads[column] * _quantile(self._errors.ratios[:, column], level)
        widest = math.pi / 2 if self._symmetries[name].is_signless else math.pi
        return min(float(_arc(chord)), widest)

    def _widened(self, ends: Array, level: float) -> Array:
        """Push out the end of each number's interval that lies away from zero.

        Near a concentration of zero the ratio's law does depend on the truth, and is narrower at
        an estimate that is too low. What decides whether a value belongs in the interval is the
        law at that value, so samples are drawn there.
        """
        params, estimate, ends = self._params, flatten(self._params), ends.copy()
        for name, place in self._numbers.items():
            side = int(params[name] >= 0)
            for _ in range(_MOST_PUSHES if ends[side, place] != params[name] else 0):
                try:
                    truth = self._spec.bound.check_params({**params, name: ends[side, place]})
                    errors = self._simulate(truth)
                except SteinmanError:  # the end is on a boundary, or needs the others to move too
                    break
                if errors.usable.mean() < self._errors.usable.mean() / 2:
                    break
                push = (errors.ends(estimate, level) - ends)[side, place] * (2 * side - 1)
                ends[side, place] += max(push, 0) * (2 * side - 1)
                if push < _SETTLED * np.ptp(ends[:, place]):
                    break
        return ends

    def _simulate(self, truth: Params) -> _Errors:
        spec, rng = self._spec, np.random.default_rng(self._seed)
        simulator = ParametricSimulator(spec, truth, self._data)
        own = Estimates.single(spec.bound, self._params, self._covariance / simulator.share)
        measured, start = [self._measure(own, truth)], truth if self._is_searched else None
        with refits.refitting(self._planned) as tick:
            for count in refits.batches(self._planned, simulator.numbers + self._covariance.size):
                found = refits.refit(spec, self._solution, simulator.draw(count, rng), start, tick)
                measured.append(self._measure(found, truth))
        errors, variances, estimates = map(np.vstack, zip(*measured, strict=True))
        usable = np.isfinite(errors + variances).all(axis=1)
        errors, variances = errors[usable], variances[usable]
        if self._freedom:
            # A sample's own variance has some of that noise. None is blended with the model's,
            # which is that of independent rows.
            further = 1 / max(1 / self._freedom - 1 / simulator.rows, 1 / simulator.rows**2)
            variances[1:] *= rng.chisquare(further, (len(variances) - 1, 1)) / further
        elif usable[1:].any():
            # The variance of a direction is itself the measure of spread, and needs no shrinkage.
            is_plain = {
                k: np.full(np.size(v), k not in self._units) for k, v in self._values.items()
            }
            plain = np.flatnonzero(flatten(is_plain))
            terms = predictors(self._values, estimates[usable], len(errors))
            variances[:, plain] = variance_shrinkage(variances[:, plain], terms, self._data.n)
        spreads = np.sqrt(variances)
        ratios = np.divide(errors, spreads, np.zeros_like(errors), where=spreads > 0)
        return _Errors(ratios[1:], spreads[0] * math.sqrt(simulator.share), usable[1:])

    def _measure(self, found: Estimates, truth: Params) -> tuple[Array, Array, Array]:
        """The errors and variances (B, p + cones) of each entry and each cone; the estimates."""
        entries, estimates = [], []
        for name, value in unflatten(flatten(truth), self._values).items():
            values, covariances = found.entries(name)
            estimates.append(values := self._symmetries[name].align(values, np.ravel(value)))
            if name in self._units:
                entries.append(_towards_axes(value, values, covariances))
            else:
                entries.append((values - np.ravel(value), np.einsum("bii->bi", covariances)))
        for name, (units, covariances) in found.directions(self._vectors).items():
            centre = self._vectors[name] / np.linalg.norm(self._vectors[name])
            units = units * self._symmetries[name].signs(units, centre)
            chords = np.linalg.norm(units - centre, axis=1, keepdims=True)
            entries.append((chords, np.einsum("bii->b", covariances)[:, None]))
        errors, variances = map(np.hstack, zip(*entries, strict=True))
        return errors, np.maximum(variances, 0), np.hstack(estimates)

    def _within_domain(self, ends: Array, least_errors: Array) -> Array:
        """The part (2, p) of each interval in the domain. It may miss a biased estimate.

        One that a bound cuts off spans at least `least_errors` standard errors. Estimates pile
        up away from a bound, so nearly all of it may lie beyond, and what is left would claim too
        much.
        """
        estimate, (low, high) = flatten(self._params), ends
        least = least_errors * self._errors.spreads[: len(estimate)]
        floor = within_domain(self._blocks, np.minimum(low, estimate - least))
        ceiling = within_domain(self._blocks, np.maximum(high, estimate + least))
        wider = (
            np.where(high > ceiling, np.minimum(low, np.minimum(estimate, ceiling - least)), low),
            np.where(low < floor, np.maximum(high, np.maximum(estimate, floor + least)), high),
        )
        return np.clip(wider, floor, ceiling)

    def _require_draws(self, tail: float) -> None:
        needed = round(1 / tail) - 1
        if self.draws < needed:
            raise InputError(
                f"This level needs {needed} or more simulated samples that have an estimate, and "
                f"there are {self.draws}; pass a larger draws=."
            )


def _towards_axes(centre: Array, units: Array, covariances: Array) -> tuple[Array, Array]:
    """The errors and variances (B, d) of the angle to each coordinate axis.

    Both carry the sine of that angle as a factor, as an entry's own error and variance do.
    """
    angles, products = _angles(centre), covariances @ centre
    variances = np.einsum("bii->bi", covariances) - 2 * centre * products
    errors = 2 * np.sin((_angles(units) - angles) / 2) * np.sin(angles)
    return errors, variances + np.outer(products @ centre, centre**2)


def _of_unit_vector(centre: Array, widths: Array, cone: float) -> tuple[Array, Array]:
    """Each entry is the cosine of the angle to an axis, and the interval is found for that angle.

    It reaches ±1 if the cone holds that end of the axis, which keeps the level at the pole too.
    """
    angles = _angles(centre)
    is_off_axis = np.abs(centre) < 1
    arcs = np.where(is_off_axis, _arc(widths / np.where(is_off_axis, np.sin(angles), 1)), cone)
    low = np.where(np.pi - angles <= cone, -1.0, np.cos(np.minimum(angles + arcs, np.pi)))
    high = np.where(angles <= cone, 1.0, np.cos(np.maximum(angles - arcs, 0)))
    return np.minimum(low, centre), np.maximum(high, centre)


def _angles(cosines: Array) -> Array:
    return np.arccos(np.clip(cosines, -1, 1))


def _arc(chord: Array) -> Array:
    return np.asarray(2 * np.arcsin(np.minimum(chord / 2, 1)))


def _quantile(values: Array, levels: Any) -> Any:
    """The k-th smallest of B values stands at k / (B + 1), which makes the level exact."""
    return np.quantile(values, levels, axis=0, method="weibull")
