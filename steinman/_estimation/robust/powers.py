"""Two ways to fit p^(1 + γ): by a family's closed form, or as a model of its own."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from steinman._base.errors import InputError, SteinmanError, quietly
from steinman._base.types import Params
from steinman._data.sample import Sample
from steinman._estimation.closed_form import ClosedForm
from steinman._estimation.layout import flatten
from steinman._estimation.method import Method, engine_method, engine_methods
from steinman._estimation.problem import Problem, Solution
from steinman._estimation.weighting import Weighting, reweighted
from steinman._families.bound import BoundFamily, bind

# Two log-densities are proportional if they agree to this share of their range at so many rows.
_PROPORTIONAL = 1e-7
_PROBES = 16
# With more parameters than this, trying every subset would take longer than the engine does.
_MOST_PARAMETERS = 8


@dataclass(frozen=True)
class Power:
    """Gives the parameters of p from weighted rows.

    Where log p is proportional to some parameters, the `scaled` ones, its power is in the family:
    a closed form fits that, and they are divided by 1 + γ. Otherwise `problem` holds the power,
    from which the model's `poles` may be left out.
    """

    problem: Problem
    method: Method
    gamma: float
    scaled: tuple[str, ...] = ()
    poles: tuple[int, ...] = ()

    def estimate(self, data: Sample, start: Params | None = None) -> Solution:
        problem = self.problem if self.scaled or not start else replace(self.problem, start=start)
        params, solved = self.method.estimate(problem, data)
        return Solution(_times(params, self.scaled, 1 / (1 + self.gamma)), solved)

    def reduce(self, data: Sample) -> Any:
        return self.method.reduce(self.problem, data)

    def solve(self, statistics: Any) -> Solution:
        params = self.method.solve(self.problem, statistics)
        return Solution(_times(params, self.scaled, 1 / (1 + self.gamma)), self.problem)


def own_power(
    problem: Problem, name: str, options: Mapping[str, Any], gamma: float, data: Sample
) -> Power | None:
    """By the family's closed form, if it has one that can serve."""
    family = problem.bound.family
    with quietly():
        params = family.estimate(data, name, **options)
        if params is None or not (scaled := _scaled(problem.bound, params, data)):
            return None
        uneven = reweighted(data, 1 + np.arange(data.rows) % 2 / 2)
        if np.array_equal(flatten(params), flatten(family.estimate(uneven, name, **options) or {})):
            return None  # it ignores weights
    return Power(problem, ClosedForm(name, options), gamma, scaled)


def engine_power(
    problem: Problem,
    name: str,
    options: Mapping[str, Any],
    gamma: float,
    poles: tuple[int, ...] = (),
) -> Power:
    bound, tests = problem.bound, problem.test_functions
    if name not in engine_methods() or options:
        what = f"with {', '.join(options)}" if options else f"by the method {name!r}"
        raise InputError(
            f"{bound} has no robust fit {what}, which would have to fit a power of its density. "
            f"Use one of the methods {', '.join(engine_methods())}, without options."
        )
    # The test functions of a family that plugs in some parameters need not determine those.
    if tests is None and not bound.family.plug_in:
        tests = bound.test_functions
    raised = bind(bound.model._raised_to(1 + gamma, poles) if gamma else bound.model)
    return Power(
        Problem(raised, tests, problem.fixed, problem.start),
        engine_method(name),
        gamma,
        poles=poles,
    )


def _scaled(bound: BoundFamily, params: Params, data: Sample) -> tuple[str, ...]:
    """The parameters whose doubling doubles log p, if there are any."""
    points = data._gather(_PROBES)[0]

    def log_density(values: Params) -> Any:
        logs = Weighting(bound, bound.check_params(values), 1.0, is_own=True).logs(points)
        return logs - logs[0]

    once, names = log_density(params), list(params) if len(params) <= _MOST_PARAMETERS else []
    for count in range(1, len(names) + 1):
        for subset in itertools.combinations(names, count):
            with suppress(SteinmanError), np.errstate(all="ignore"):
                gaps = log_density(_times(params, subset, 2)) - 2 * once
                if np.ptp(gaps) < _PROPORTIONAL * np.ptp(once):
                    return subset
    return ()


def _times(params: Params, names: tuple[str, ...], factor: float) -> dict[str, Any]:
    return {name: value * factor if name in names else value for name, value in params.items()}
