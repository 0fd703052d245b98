"""Two ways to fit p^(1 + γ): by a family's closed form, or as a model of its own."""

from __future__ import annotations

import itertools
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from steinman._base.errors import InputError, SteinmanError, quietly
from steinman._base.types import Params, flatten
from steinman._data.sample import Rows, RowSource
from steinman._estimation.method import FitSpec, NeedsRows, Solution, engine_methods
from steinman._estimation.multipass import calibrated_pilot
from steinman._estimation.weighting import Weighting
from steinman._families.bound import BoundFamily, bind
from steinman._models.symmetry import PROBES, is_same_density

# With more parameters than this, trying every subset would take longer than the engine does.
_MOST_PARAMETERS = 8


@dataclass(frozen=True)
class Power:
    """Gives the parameters of p from weighted rows.

    Where log p is proportional to some parameters, the `scaled` ones, its power is in the family:
    a closed form fits that, and they are divided by 1 + γ. Otherwise `spec` holds the power,
    from which the model's `poles` may be left out.
    """

    spec: FitSpec
    gamma: float
    scaled: tuple[str, ...] = ()
    poles: tuple[int, ...] = ()

    def estimate(self, data: Rows, start: Params | None = None) -> Solution:
        if self.scaled or not start:
            return self._unscaled(self.spec.estimate(data))
        return self.spec.method.refine(self.spec, data, start)

    def refit(
        self, source: RowSource, pilot: Rows, weighting: Weighting, last: Solution
    ) -> Solution:
        """The fit of all the rows, weighted; or one pass towards it, from the last solution."""
        if isinstance(source, Rows):
            return self.estimate(weighting.applied(source), last.params)
        try:
            statistics = source.map_reduce(partial(_weighted_statistics, self.spec, weighting))
            return self._unscaled(self.spec.method.solve(self.spec, statistics))
        except NeedsRows:
            if self.scaled:
                raise
        rows = calibrated_pilot(self.spec, last, source, pilot, weighting.applied)[0]
        return self.estimate(rows, last.params)

    def _unscaled(self, solution: Solution) -> Solution:
        return replace(solution, params=_times(solution.params, self.scaled, 1 / (1 + self.gamma)))


def _weighted_statistics(spec: FitSpec, weighting: Weighting, data: Rows) -> Any:
    """None for a chunk that holds only outliers."""
    weighted = weighting.applied(data)
    return spec.method.reduce(spec, weighted) if weighted.n else None


def own_power(spec: FitSpec, gamma: float, data: Rows) -> Power | None:
    """The power by the family's closed form, or None if it has none that can serve."""
    if not spec.method.has_closed_form(spec, data):
        return None
    with quietly():
        params = spec.estimate(data).params
        if not (scaled := _scaled(spec.bound, params, data)):
            return None
        uneven = data.reweighted(1 + np.arange(data.rows) % 2 / 2)
        if np.array_equal(flatten(params), flatten(spec.estimate(uneven).params)):
            return None  # it ignores weights
    return Power(spec, gamma, scaled)


def engine_power(spec: FitSpec, gamma: float, poles: tuple[int, ...] = ()) -> Power:
    """The power as a model of its own."""
    from steinman._models.poles import raised_to

    bound, tests, options = spec.bound, spec.test_functions, spec.method.options
    if (method := spec.method.without_fast_paths()) is None:
        what = f"with {', '.join(options)}" if options else f"by the method {spec.method.name!r}"
        raise InputError(
            f"{bound} has no robust fit {what}, which would have to fit a power of its density. "
            f"Use one of the methods {', '.join(engine_methods())}, without options."
        )
    # The test functions of a family that plugs in some parameters need not determine those.
    if tests is None and not bound.family.plug_in:
        tests = bound.test_functions
    raised = bind(raised_to(bound.compiled, 1 + gamma, poles) if gamma else bound.model)
    return Power(FitSpec(raised, method, tests, spec.fixed, spec.start), gamma, poles=poles)


def _scaled(bound: BoundFamily, params: Params, data: Rows) -> tuple[str, ...]:
    """The parameters whose doubling doubles log p, if there are any."""
    points = data.gather(PROBES)[0]

    def log_density(values: Params) -> Any:
        return Weighting(bound, bound.check_params(values), 1.0, is_own=True).logs(points)

    once, names = log_density(params), list(params) if len(params) <= _MOST_PARAMETERS else []
    for count in range(1, len(names) + 1):
        for subset in itertools.combinations(names, count):
            with suppress(SteinmanError), np.errstate(all="ignore"):
                if np.ptp(once) and is_same_density(
                    log_density(_times(params, subset, 2)), 2 * once
                ):
                    return subset
    return ()


def _times(params: Params, names: tuple[str, ...], factor: float) -> dict[str, Any]:
    return {name: value * factor if name in names else value for name, value in params.items()}
