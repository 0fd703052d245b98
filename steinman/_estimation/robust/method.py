"""Any method, made robust."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, SteinmanError, quietly, warn
from steinman._base.progress import progress
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.method import Method
from steinman._estimation.problem import Problem, Solution
from steinman._estimation.robust.errors import robust_covariance
from steinman._estimation.robust.iteration import DOUBTFUL, Collapse, Iteration
from steinman._estimation.robust.powers import Power, engine_power, own_power
from steinman._estimation.robust.rows import InMemory, Rows, tally
from steinman._estimation.robust.starts import crowded
from steinman._estimation.weighting import Outliers, from_logs, reweighted

# By default a normal sample keeps this share of its effective size.
_KEPT = 0.95
# Where that γ collapses, it is halved up to this many times.
_HALVINGS = 3
# Weights that keep more than this share are nearly equal. That may hide a cluster, which among
# fewer rows than this could be chance.
_FLAT = 0.98
_ROWS_FOR_A_CROWD = 50
# A row is set aside if it lies further out than a normal one does once in 10,000: this normal
# quantile. Its weight must also be less than the second number times the usual one.
_RARE = 3.719
_LIGHT = 0.5


def default_gamma(dim: int) -> float:
    """The root of ((1 + 2γ) / (1 + γ)²)^(dim / 2) = `_KEPT`."""
    root = math.sqrt(1 - _KEPT ** (2 / dim))
    return root / (1 - root)


@dataclass
class Robust(Method):
    """`is_own` says that the method is one of the family's own, and `gamma` may be True."""

    name: str
    options: Mapping[str, Any]
    is_own: bool
    gamma: bool | float

    def estimate(self, problem: Problem, data: Sample) -> Solution:
        return self.estimate_from(problem, InMemory(data))

    def estimate_from(self, problem: Problem, rows: Rows) -> Solution:
        with progress("reweighting", "rounds") as tick:
            iteration = self._on_pilot(problem, rows, tick)
            refit = None if rows.is_whole else partial(rows.refit, iteration.power)
            if refit:
                iteration.settle(tick, refit)
            params, solved = iteration.refit(refit)
        if iteration.kept < DOUBTFUL:
            warn(
                f"The robust fit rests on {iteration.kept:.0%} of the rows, in effect. The family "
                f"may not suit the rest, or robust={iteration.power.gamma:.3g} is too large."
            )
        if iteration.power.poles and not np.ptp(iteration.logs):
            warn(
                "The fitted density is made of poles alone, so no row is an outlier to it, and "
                "robust has no effect."
            )
        outliers = _outliers(iteration, rows, problem.bound.manifold.dim)
        return Solution(
            params, replace(problem, flaw=solved.flaw, notes=solved.notes, outliers=outliers)
        )

    def covariance(self, problem: Problem, params: Params, data: Sample) -> Array:
        assert problem.outliers is not None
        weighting, power = problem.outliers.weighting, None
        if weighting.is_own:
            pilot = weighting.applied(InMemory(data).pilot)
            power = own_power(problem, self.name, self.options, weighting.gamma, pilot)
        if power is None:
            power = engine_power(problem, self.name, self.options, weighting.gamma, weighting.poles)
            power = replace(power, problem=replace(power.problem, flaw=problem.flaw))
        return robust_covariance(power, weighting, params, data)

    def _on_pilot(self, problem: Problem, rows: Rows, tick: Callable[[], object]) -> Iteration:
        """After a collapse, the family's own likelihood is tried, and then a smaller γ.

        Stein's equations do not see a mode that lies far from the data, where one outlier can take
        all the weight. The likelihood allows no such mode.
        """
        is_default = self.gamma is True
        usual = default_gamma(problem.bound.manifold.dim) if is_default else self.gamma
        attempts = [(self, usual / 2**k) for k in range(1 + _HALVINGS * is_default)]
        has_mle = self.is_own and "mle" in problem.bound.family.methods and not self.options
        if has_mle and self.name != "mle":
            attempts.insert(1, (replace(self, name="mle"), usual))
        last = None
        for method, gamma in attempts:
            try:
                iteration = method._from_starts(problem, rows, gamma, tick)
            except Collapse as collapse:
                last = collapse if method is self else last
                continue
            if method is not self:
                warn(f'The robust fit by "{self.name}" collapsed, so method="mle" took its place.')
            elif gamma < usual:
                warn(
                    f"With γ = {usual:.3g} the robust fit collapsed onto a few rows, so γ is "
                    f"{gamma:.3g}, which resists outliers less."
                )
            return iteration
        assert last is not None
        raise last

    def _from_starts(
        self, problem: Problem, rows: Rows, gamma: float, tick: Callable[[], object]
    ) -> Iteration:
        """From the fit of all the rows; or from that of the crowded ones, if it goes wrong.

        Outliers can take the first fit so far off that it favours few rows, or none.
        """
        found, errors = [], []
        for start in (lambda data: np.ones(data.rows), crowded):
            try:
                with quietly():
                    weighted = reweighted(rows.pilot, start(rows.pilot))
                    found.append(self._from(weighted, problem, rows, gamma, tick))
            except SteinmanError as error:
                errors.append(error)
                continue
            is_flat = found[-1].kept > _FLAT and rows.size >= _ROWS_FOR_A_CROWD
            if found[-1].kept >= DOUBTFUL and (found[-1].power.poles or not is_flat):
                return found[-1]
        if not found:
            raise errors[0]
        return max(found, key=lambda iteration: iteration.kept)

    def _from(
        self, data: Sample, problem: Problem, rows: Rows, gamma: float, tick: Callable[[], object]
    ) -> Iteration:
        def settled(power: Power, start: Params) -> Iteration:
            iteration = Iteration(problem.bound, power, rows, start)
            iteration.settle(tick)
            return iteration

        if self.is_own and (own := own_power(problem, self.name, self.options, gamma, data)):
            return settled(own, own.estimate(data).params)
        power_for = partial(engine_power, problem, self.name, self.options)
        plain, stein = power_for(0.0), None
        if self.name == "mle":  # Stein's rounds are far cheaper, and end close by
            with suppress(SteinmanError):
                stein = Robust("stein", {}, False, gamma)._from(data, problem, rows, gamma, tick)
        if stein:
            return settled(power_for(gamma, stein.power.poles), stein.weighting.params)
        model, records = problem.bound.model, rows.pilot._gather()[0]
        start: Params = plain.estimate(data).params
        # Outliers may make a pole seem to be there, so it counts only if the robust fit has it too.
        poles = model._poles(model._parameters.read(start), records)
        try:
            whole = settled(power_for(gamma), start)
        except EstimationError:
            if not poles:
                raise
            return settled(power_for(gamma, poles), start)
        start = whole.weighting.params
        poles = model._poles(model._parameters.read(start), records)
        return settled(power_for(gamma, poles), start) if poles else whole


def _outliers(iteration: Iteration, rows: Rows, dim: int) -> Outliers:
    """In a normal sample, log w lies γχ²/2 below its peak; the weights shrink χ² by 1 + γ."""
    weighting, logs = iteration.weighting, iteration.logs
    gamma, heavy = weighting.gamma, np.isfinite(logs)
    usual = float((iteration.shares * from_logs(logs))[heavy] @ logs[heavy])
    peak = usual + gamma * dim / (1 + gamma) / 2
    rare = dim * (1 - 2 / (9 * dim) + _RARE * math.sqrt(2 / (9 * dim))) ** 3  # Wilson and Hilferty
    cutoff = min(peak - gamma * rare / 2, usual + math.log(_LIGHT))
    found = rows.total(partial(tally, weighting, cutoff))
    # Near a pole a few rows have a huge density, beside which the rest must not look like outliers.
    top = min(found.highest, peak - math.log(_LIGHT))
    return Outliers(weighting, top, cutoff, found.count, iteration.power.method.name)
