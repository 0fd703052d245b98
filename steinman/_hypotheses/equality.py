"""Do two or more groups share a parameter?"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman import _api
from steinman._base.errors import EstimationError, InputError, quietly
from steinman._base.types import Array, Params, RandomState, flatten, unflatten
from steinman._data.dependence import require_freedom
from steinman._families.bound import ParameterBlock, as_family, is_unit
from steinman._hypotheses import groups as grouping
from steinman._hypotheses.null_distribution import (
    ShuffledGroups,
    SimulatedGroups,
    chi_square_pvalue,
    constrained,
    has_counts,
    simulated_pvalue,
    spec_of,
)
from steinman._hypotheses.wald import GroupEstimates, SharedQuantity, WaldComparison
from steinman._inference import refits
from steinman._inference.distribution import as_generator
from steinman._inference.fit import Fit
from steinman._inference.intervals import Estimates
from steinman._inference.refits import predictors, symmetry_of

# With this many rows a parameter in every group, the χ² law serves.
_ROWS_EACH = 100
# Draws that need no refit.
_NORMAL_DRAWS = 9999
# Stands for where the groups lie: their direction, axis or angles, or failing those everything.
LOCATION: Any = object()


@dataclass(frozen=True, eq=False)
class EqualityResult:
    """The result of `equality_test`.

    Attributes
    ----------
    statistic : float
        Wald's statistic, which for large equal groups is χ² with `df` degrees of freedom.
    pvalue : float
        A small one is evidence that the groups differ. A large one does not show that they agree.
    df : int
        The number of free quantities that were compared, times one less than the number of groups.
    draws : int
        The simulated samples behind the p-value; 0 if it comes from the χ² law.
    parameters : tuple of str
        What was compared.
    estimates : dict
        For each group, by its label or its place from 0, a dict of its values of those.
    common : dict
        Their values if the groups do share them.
    angle : float or None
        The angle in radians between the groups' directions or axes; the widest, of more than two.
    fits : dict
        Each group's whole `Fit`.
    flipped : tuple
        The groups that were turned over. Their estimates and fits are those of the turned rows.
    """

    statistic: float
    pvalue: float
    df: int
    draws: int
    parameters: tuple[str, ...]
    estimates: dict[Any, dict[str, Any]]
    common: dict[str, Any]
    angle: float | None
    fits: dict[Any, Fit]
    flipped: tuple[Any, ...]


def equality_test(
    family: Any,
    groups: Any,
    parameter: str | Sequence[str] | None = None,
    *,
    flip: bool = False,
    weights: Any = None,
    covariates: Any = None,
    normalize: bool = False,
    draws: int | None = None,
    random_state: RandomState = None,
    **settings: Any,
) -> EqualityResult:
    """Test whether groups share a parameter, while each keeps its own value of the others.

    The statistic is Wald's. In small groups its p-value comes from permutations of the rows if
    every parameter is shared, and otherwise from samples of each group's fit.

    Parameters
    ----------
    family : str, Family or Model
        What to fit to each group.
    groups : list or dict of arrays or Observations
        Two or more groups of points, as `steinman.read_groups` gives them. The groups must be
        independent of each other.
    parameter : str or list of str, optional
        What the groups may share: keys of `Fit.params`, or one key of `Fit.directions` or
        `Fit.axes`. By default it is every free parameter.
    flip : bool
        First turn over each group that points away from the first, as in a reversal test.
    weights : list or dict of arrays, optional
        Each group's frequency weights.
    covariates : list or dict, optional
        Each group's covariates, for a model that has them.
    normalize : bool
        Project rows onto the manifold however far off they are.
    draws : int, optional
        The number of simulated samples. By default it is 1999 for a family that fits many samples
        at once, and otherwise 199. The χ² law takes their place if every group has 100 rows for
        each free parameter. Rows that depend on each other get 9999 draws of normal errors.
    random_state : int, Generator or RandomState, optional
        The seed or the source of random numbers.
    **settings
        Arguments of `steinman.fit`, such as `method`, `fixed` or `serial`. Here `clusters` holds
        one array of labels for each group.

    Returns
    -------
    EqualityResult
        A small `pvalue` is evidence that the groups differ.

    Examples
    --------
    >>> import steinman
    >>> north = steinman.distribution("vmf", mu=[0, 0, 1], kappa=20).rvs(20, random_state=0)
    >>> tilted = steinman.distribution("vmf", mu=[0.6, 0, 0.8], kappa=80).rvs(20, random_state=1)
    >>> test = steinman.equality_test("vmf", [north, tilted], "mu", random_state=0)
    >>> print(test.df, test.pvalue < 0.01)
    2 True
    """
    rng, draws = as_generator(random_state), refits.checked_draws(draws)
    is_option = "clusters" in as_family(family).options
    clusters = None if is_option else settings.pop("clusters", None)
    data, tables = grouping.labelled(family, groups, weights, covariates, clusters, normalize)
    flipped: list[Any] = []
    if flip:
        data, flipped = grouping.flipped(family, data)
    settings = {**grouping.shared_options(family, list(data.values()), settings), **settings}
    fits = {}
    for label, group in data.items():
        with grouping.about(label):
            extra: dict[str, Any] = {"covariates": tables[label]} if tables else {}
            fits[label] = _api.fit(family, group, **settings, **extra)
            fits[label]._data.require_no_empty_mode()
            _ = fits[label]._data.covariance_without_warning  # a refusal then names the group
    test = WaldTest(list(fits.values()), parameter)
    if test.shares_all:
        with quietly():  # unequal groups fit badly as one
            extra = {"covariates": np.vstack(list(tables.values()))} if tables else {}
            together = _api.fit(family, grouping.pooled(list(data.values())), **settings, **extra)
        common = {name: together.params[name] for name in test.names}
    else:
        common = test.common()
    statistic, pvalue, draws = test.run(common, draws, rng)
    estimates = dict(zip(fits, test.estimates, strict=True))
    return EqualityResult(
        statistic,
        pvalue,
        test.freedom,
        draws,
        test.names,
        estimates,
        common,
        test.angle,
        fits,
        tuple(flipped),
    )


class WaldTest:
    """Whether fits share the values of some parameters, which may be `given`."""

    def __init__(
        self, fits: list[Fit], parameter: str | Sequence[str] | None, given: Params | None = None
    ) -> None:
        self._fits, self._given, first = fits, given, fits[0]
        self._specs = [spec_of(fit) for fit in fits]
        self._probes = refits.probes(first._data.rows)
        self.names = chosen_names(fits, parameter)
        self.shares_all = set(self.names) >= set(_free_names(first))
        own = [named_values(fit) for fit in fits]
        self._like = {name: own[0][name] for name in self.names}
        quantities = [
            SharedQuantity(
                name,
                np.size(value),
                all(is_unit(each[name]) for each in own),
                symmetry_of(ParameterBlock(first._data.bound, first.params, name), self._probes),
            )
            for name, value in self._like.items()
        ]
        self._comparison = WaldComparison(quantities)
        self._found = [
            Estimates.single(f._data.bound, f.params, f._data.covariance_without_warning)
            for f in fits
        ]
        own = [dict(given)] if given else own
        references = [_central(q, [np.ravel(each[q.name]) for each in own]) for q in quantities]
        self._value = self._comparison.stabilised(np.concatenate(references)) if given else None
        self._observed = [self._comparison.measure(found, references) for found in self._found]
        if not all((group.mean_variances > 0).all() for group in self._observed):
            raise EstimationError(
                f"An estimate of {' or '.join(self.names)} has no standard error, so it cannot be "
                "tested."
            )
        self.estimates = [self._as_dict(group.values[0]) for group in self._observed]

    @property
    def freedom(self) -> int:
        each = self._fits[0]._data.degrees_of_freedom
        if not self.shares_all:
            each = self._comparison.rank(self._observed, each)
        return each if self._given else (len(self._fits) - 1) * each

    @property
    def default_draws(self) -> int:
        return refits.default_draws(refits.is_quick(self._specs[0], self._probes))

    @property
    def angle(self) -> float | None:
        unit = next((q for q in self._comparison.quantities if q.is_unit), None)
        if unit is None:
            return None
        compared = [*self.estimates, self._given] if self._given else self.estimates
        pairs = itertools.combinations((each[unit.name] for each in compared), 2)
        ends = ((a, unit.symmetry.align(b, a)) for a, b in pairs)
        return max(2 * math.atan2(np.linalg.norm(a - b), np.linalg.norm(a + b)) for a, b in ends)

    def common(self) -> dict[str, Any]:
        """The mean of the groups' values, each weighted by its precision."""
        counts = [fit.n for fit in self._fits]
        common = self._as_dict(self._comparison.statistics(self._observed, counts)[1][0])
        for quantity in self._comparison.quantities:
            if quantity.is_unit and not is_unit(common[quantity.name]):  # they cancel exactly
                common[quantity.name] = self.estimates[0][quantity.name]
        first, quantities = self._fits[0], self._comparison.quantities
        if set(common) <= set(first.params) and (len(common) > 1 or not quantities[0].is_unit):
            try:
                first._data.bound.check_params({**first.params, **common})
            except InputError:
                moved = constrained(first, common, hold=False)
                return {name: moved[name] for name in common}
        return common

    def run(
        self, common: dict[str, Any], draws: int | None, rng: np.random.Generator
    ) -> tuple[float, float, int]:
        """The statistic, the p-value and the number of draws behind it."""
        fits, comparison = self._fits, self._comparison
        counts = [fit.n for fit in fits]
        if any(fit._data.dependence for fit in fits):
            return self._run_dependent(draws or _NORMAL_DRAWS, rng)
        is_large = min(counts) >= _ROWS_EACH * fits[0]._data.degrees_of_freedom
        if draws is None and is_large and self._observed[0].shapes is not None:
            statistic = float(comparison.statistics(self._observed, None, self._value)[0][0])
            return statistic, chi_square_pvalue(statistic, self.freedom), 0
        draws = draws or self.default_draws
        simulated = self._simulated(common, draws, rng)
        usable = np.all([(group.mean_variances > 0).all(axis=1) for group, _ in simulated], axis=0)
        refits.require_enough(usable[1:])
        groups = [
            comparison.with_shrinkage(group.rows(usable), terms[usable], n)
            for (group, terms), n in zip(simulated, counts, strict=True)
        ]
        statistics = comparison.statistics(groups, counts, self._value)[0]
        observed, null = float(statistics[0]), statistics[1:]
        return observed, simulated_pvalue(observed, null), len(null)

    def _run_dependent(self, draws: int, rng: np.random.Generator) -> tuple[float, float, int]:
        """Hotelling's T² with unequal covariances (Krishnamoorthy and Lu, 2010)."""
        fits, comparison = [fit._data for fit in self._fits], self._comparison
        if self._observed[0].shapes is None:
            raise InputError("These are too many entries to compare in dependent rows; name fewer.")
        rank = min(sum(q.dimension for q in comparison.quantities), fits[0].degrees_of_freedom)
        freedoms = [fit.freedom or max(round(fit.n) - 1, rank) for fit in fits]
        for fit, freedom in zip(fits, freedoms, strict=True):
            if fit.dependence:
                require_freedom(freedom, rank, fit.dependence)
        groups, null = [group.of_rank(rank) for group in self._observed], []
        zero = None if self._value is None else np.zeros_like(self._value)
        for count in refits.batches(draws, len(fits) * self._observed[0].shapes.size):
            pairs = zip(groups, freedoms, strict=True)
            drawn = [comparison.normal_draws(group, each, count, rng) for group, each in pairs]
            null.append(comparison.statistics(drawn, None, zero)[0])
        observed = float(comparison.statistics(groups, None, self._value)[0][0])
        return observed, simulated_pvalue(observed, np.concatenate(null)), draws

    def _simulated(
        self, common: dict[str, Any], draws: int, rng: np.random.Generator
    ) -> list[tuple[GroupEstimates, Array]]:
        """For each group, the data's measures and then the draws', with their `predictors`."""
        fits, comparison = self._fits, self._comparison
        simulator: ShuffledGroups | SimulatedGroups = SimulatedGroups(fits, common)
        # Groups may differ in their covariates, whatever they share.
        is_alike = self.shares_all and not (self._given or fits[0]._data.bound.covariates)
        if is_alike and min(simulator.shares) == 1 and all(has_counts(f._data.rows) for f in fits):
            simulator = ShuffledGroups(fits, common)
        near = [
            simulator.truth(g) if spec.method.needs_search(spec, fits[g]._data.rows) else None
            for g, spec in enumerate(self._specs)
        ]
        references = [np.ravel(common[name]) for name in self.names]
        centre = comparison.stabilised(flatten(common))
        measured = [[group] for group in self._observed]
        terms = [[predictors(found.params, found.values, draws)] for found in self._found]
        numbers = simulator.numbers + fits[0]._data.covariance_without_warning.size
        with refits.refitting(draws * len(fits)) as tick:
            for count in refits.batches(draws, numbers):
                for g, samples in enumerate(simulator.draw(count, rng)):
                    found = refits.refit(
                        self._specs[g], fits[g]._data.solution, samples, near[g], tick
                    )
                    group = comparison.measure(found, references)
                    measured[g].append(group.shrunk(centre, simulator.shares[g]))
                    terms[g].append(predictors(found.params, found.values, draws))
        return [
            (GroupEstimates.joined(m), np.vstack(t)) for m, t in zip(measured, terms, strict=True)
        ]

    def _as_dict(self, values: Array) -> dict[str, Any]:
        return unflatten(np.concatenate(self._comparison.split(values)), self._like)


def named_values(fit: Fit) -> dict[str, Any]:
    return fit.directions | fit.axes | fit.params


def _free_names(fit: Fit) -> list[str]:
    return [name for name in fit.params if name not in fit._data.fixed]


def chosen_names(fits: list[Fit], parameter: Any) -> tuple[str, ...]:
    free = _free_names(fits[0])
    known = [
        name
        for name in (fits[0].params | named_values(fits[0]))
        if all(name in named_values(f) for f in fits)
    ]
    if parameter is LOCATION:
        first, probes = fits[0], refits.probes(fits[0]._data.rows)
        blocks = (ParameterBlock(first._data.bound, first.params, name) for name in free)
        angles = (block.name for block in blocks if symmetry_of(block, probes).periods is not None)
        units = (name for name in first.directions | first.axes if name in known)
        parameter = next(itertools.chain(units, angles), None)
    is_all = isinstance(parameter, str) and parameter == "all" and "all" not in known
    if parameter is None or is_all:
        return tuple(free)
    many = isinstance(parameter, list | tuple | set)
    names = tuple(dict.fromkeys(map(str, parameter if many else [parameter]))) or ("",)
    for name in names:
        if name not in known:
            raise InputError(
                f"{fits[0]._data.bound} has no parameter {name!r}; choose from {', '.join(known)}."
            )
        if name in fits[0]._data.fixed:
            raise InputError(f"{name} was fixed, so there is nothing to test.")
        if name not in free and len(names) > 1:
            raise InputError(f"{name} follows from the parameters, so test it on its own.")
    return names


def _central(quantity: SharedQuantity, values: list[Array]) -> Array:
    """The value that lies nearest to the others, whose signs and turns are taken from it."""
    stacked = np.array(values)
    gaps = [np.square(quantity.symmetry.align(stacked, v) - v).sum() for v in values]
    return values[0] if len(values) == 2 else values[int(np.argmin(gaps))]
