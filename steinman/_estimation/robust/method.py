"""Any method, made robust."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from steinman._base.errors import EstimationError, SteinmanError, Topic, progress, quietly, warn
from steinman._base.types import Array
from steinman._data.sample import Rows, RowSource
from steinman._estimation.covariance import Influence
from steinman._estimation.method import FitSpec, Method, Solution, own_maximum
from steinman._estimation.robust.covariance import robust_covariance, robust_influence
from steinman._estimation.robust.powers import Power, engine_power, own_power
from steinman._estimation.robust.reweighting import FEW_KEPT, Reweighting, RobustCollapse
from steinman._estimation.stein.method import Stein
from steinman._estimation.weighting import Outliers, Weighting, from_logs

# By default a normal sample keeps this share of its effective size.
_KEPT = 0.95
# Where that γ collapses, it is halved up to this many times.
_HALVINGS = 3
# A row is set aside if it lies further out than a normal one does once in 10,000: this normal
# quantile. Its weight must also be less than the second number times the usual one.
_RARE = 3.719
_LIGHT = 0.5
# Each row is compared with this many, of which the nearest share shows how crowded its place is.
_REFERENCES, _NEAREST, _CROWDED = 256, 0.1, 0.6


def default_gamma(dim: int) -> float:
    """The root of ((1 + 2γ) / (1 + γ)²)^(dim / 2) = `_KEPT`."""
    root = math.sqrt(1 - _KEPT ** (2 / dim))
    return root / (1 - root)


class Robust(Method):
    """Another method, with a `gamma` that is True for the default."""

    takes_any_source = True

    def __init__(self, method: Method, gamma: bool | float) -> None:
        self._method, self._gamma = method.for_reweighted_rows(), gamma
        self.name, self.options = method.name, method.options

    def estimate(self, spec: FitSpec, data: RowSource) -> Solution:
        with progress("reweighting", "rounds") as tick:
            pilot = data.subsample()
            size = max(data.n, pilot.rows if pilot.is_whole else data.rows)
            found = _PilotSearch(pilot, size, tick).run(spec.by(self._method), self._gamma)
            if not pilot.is_whole:
                found.settle(tick, data)
            solution = found.refit(None if pilot.is_whole else data)
        if found.kept < FEW_KEPT:
            warn(
                f"The robust fit rests on {found.kept:.0%} of the rows, in effect. The family "
                f"may not suit the rest, or robust={found.power.gamma:.3g} is too large."
            )
        if found.power.poles and not np.ptp(found.logs):
            warn(
                "The fitted density is made of poles alone, so no row is an outlier to it, and "
                "robust has no effect."
            )
        used = found.power.spec.method
        is_replaced = used.maximises_likelihood and not self._method.maximises_likelihood
        return replace(
            solution,
            notes=tuple(note for note in solution.notes if note.kind is not Topic.LIKELIHOOD_GAP),
            outliers=_outliers(found, data, spec.bound.manifold.dim),
            method=Robust(used, self._gamma) if is_replaced else None,
        )

    def needs_search(self, spec: FitSpec, data: Rows) -> bool:
        return self._method.needs_search(spec, data)

    def may_lose_likelihood(self, spec: FitSpec) -> bool:
        return False

    def influence(self, spec: FitSpec, solution: Solution, data: Rows) -> Influence | None:
        return robust_influence(*self._weighted(spec, solution, data), solution, data)

    def covariance(self, spec: FitSpec, solution: Solution, data: Rows) -> Array:
        return robust_covariance(*self._weighted(spec, solution, data), solution, data)

    def _weighted(self, spec: FitSpec, solution: Solution, data: Rows) -> tuple[Power, Weighting]:
        assert solution.outliers is not None
        spec, weighting, power = spec.by(self._method), solution.outliers.weighting, None
        if weighting.is_own:
            power = own_power(spec, weighting.gamma, weighting.applied(data.subsample()))
        return power or engine_power(spec, weighting.gamma, weighting.poles), weighting


@dataclass(frozen=True)
class _PilotSearch:
    """Finds weights that settle on the pilot of so many rows."""

    pilot: Rows
    size: float
    tick: Callable[[], object]

    def run(self, spec: FitSpec, gamma: bool | float) -> Reweighting:
        """After a collapse, the family's own likelihood is tried, and then a smaller γ.

        Stein's equations do not see a mode that lies far from the data, where one outlier can take
        all the weight. The likelihood allows no such mode.
        """
        usual = default_gamma(spec.bound.manifold.dim) if gamma is True else gamma
        attempts = [(spec, usual / 2**k) for k in range(1 + _HALVINGS if gamma is True else 1)]
        method, family = spec.method, spec.bound.family
        is_plain = spec.is_standard and method.name in family.methods and not method.options
        if is_plain and not method.maximises_likelihood and (likelihood := own_maximum(family)):
            attempts.insert(1, (spec.by(likelihood), usual))
        last = None
        for attempt, gamma in attempts:
            try:
                found = self._from_starts(attempt, gamma)
            except RobustCollapse as collapse:
                last = collapse if attempt is spec else last
                continue
            if attempt is not spec:
                warn(
                    f'The robust fit by "{method.name}" collapsed, so '
                    f'method="{attempt.method.name}" took its place.'
                )
            elif gamma < usual:
                warn(
                    f"With γ = {usual:.3g} the robust fit collapsed onto a few rows, so γ is "
                    f"{gamma:.3g}, which resists outliers less."
                )
            return found
        assert last is not None
        raise last

    def _from_starts(self, spec: FitSpec, gamma: float) -> Reweighting:
        """From the fit of all the rows; or from that of the crowded ones, if it goes wrong.

        Outliers can take the first fit so far off that it favours few rows.
        """
        found, errors = [], []
        for start in (lambda data: np.ones(data.rows), _crowded):
            try:
                with quietly():
                    found.append(self._from(self.pilot.reweighted(start(self.pilot)), spec, gamma))
            except SteinmanError as error:
                errors.append(error)
                continue
            if found[-1].kept >= FEW_KEPT:
                return found[-1]
        if not found:
            raise errors[0]
        return max(found, key=lambda each: each.kept)

    def _from(self, data: Rows, spec: FitSpec, gamma: float) -> Reweighting:
        def settled(power: Power, start: Solution) -> Reweighting:
            reweighting = Reweighting(spec.bound, power, self.pilot, self.size, start)
            reweighting.settle(self.tick)
            return reweighting

        if own := own_power(spec, gamma, data):
            return settled(own, own.estimate(data))
        from steinman._models.poles import poles_at

        plain, stein = engine_power(spec, 0.0), None
        if spec.method.maximises_likelihood:  # Stein's rounds are far cheaper, and end close by
            with suppress(SteinmanError):
                stein = self._from(data, spec.by(Stein()), gamma)
        if stein:
            return settled(engine_power(spec, gamma, stein.power.poles), stein.solution)

        def poles_of(solution: Solution) -> tuple[int, ...]:
            model = spec.bound.compiled
            return poles_at(model, model.parameters.read(solution.params), self.pilot.gather()[0])

        # Outliers may make a pole seem to be there, so it counts only if the robust fit has it too.
        start = plain.estimate(data)
        try:
            whole = settled(engine_power(spec, gamma), start)
        except EstimationError:
            if not (poles := poles_of(start)):
                raise
            return settled(engine_power(spec, gamma, poles), start)
        poles = poles_of(whole.solution)
        return settled(engine_power(spec, gamma, poles), whole.solution) if poles else whole


def _crowded(data: Rows) -> Array:
    """Weights that owe nothing to a fit: 1 for the rows in crowded places, and 0 for the rest."""
    rows, weights = data.gather()
    points = data.manifold._embed(rows[:, : data.d])
    points = points - np.median(points, axis=0)
    # Evenly along the cumulative weights, so that a weight of 2 equals a repeated row.
    marks = (np.arange(_REFERENCES) + 0.5) / _REFERENCES * weights.sum()
    others = points[np.searchsorted(np.cumsum(weights), marks)]
    squares = np.vecdot(points, points)[:, None] - 2 * points @ others.T + np.vecdot(others, others)
    nearest = int(_NEAREST * _REFERENCES)
    radii = np.partition(squares, nearest, axis=1)[:, nearest]
    limit = np.quantile(radii, _CROWDED, weights=weights, method="inverted_cdf")
    return np.asarray(radii <= limit, dtype=np.float64)


def _outliers(found: Reweighting, source: RowSource, dim: int) -> Outliers:
    """In a normal sample, log w lies γχ²/2 below its peak; the weights shrink χ² by 1 + γ."""
    weighting, logs = found.weighting, found.logs
    gamma, heavy = weighting.gamma, np.isfinite(logs)
    usual = float((found.shares * from_logs(logs))[heavy] @ logs[heavy])
    peak = usual + gamma * dim / (1 + gamma) / 2
    rare = dim * (1 - 2 / (9 * dim) + _RARE * math.sqrt(2 / (9 * dim))) ** 3  # Wilson and Hilferty
    cutoff = min(peak - gamma * rare / 2, usual + math.log(_LIGHT))
    highest, counts = zip(*source.map_reduce(partial(_tally, weighting, cutoff)), strict=True)
    # Near a pole a few rows have a huge density, beside which the rest must not look like outliers.
    return Outliers(weighting, min(max(highest), peak - math.log(_LIGHT)), cutoff, sum(counts))


def _tally(weighting: Weighting, cutoff: float, data: Rows) -> list[tuple[float, float]]:
    """A chunk's highest log-weight, and how many of its rows lie below a cutoff."""
    logs = weighting.logs_of(data)
    counts = np.ones(len(logs)) if data.weights is None else data.weights
    return [(float(logs[counts > 0].max()), float(counts[logs < cutoff].sum(dtype=np.float64)))]
