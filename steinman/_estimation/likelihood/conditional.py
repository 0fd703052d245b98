"""A normaliser for each distinct row of covariates. Rows whose densities are alike share points."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinman._base.errors import EstimationError
from steinman._base.types import Array
from steinman._estimation.likelihood.normaliser import Normaliser, Rule
from steinman._estimation.likelihood.weighed import Weighed

Index = NDArray[np.intp]

# A density may share a rule's points if it keeps this much of their effective number, as after a
# shift of 1.1 standard deviations, and is at least this broad, which keeps eight digits.
_OVERLAP, _BREADTH = 0.3, 0.8
# The points stay exact while θ takes it no further than this multiple of that allowance.
_SLACK = 1.5
# Tables of up to this many numbers are kept between a value and its derivatives.
_KEPT = 1 << 22
# Each set of draws takes seconds.
_MOST_DRAWN = 60


class _Part(NamedTuple):
    rule: Rule
    members: Index


class Table:
    """The sums of all the parts at one θ. `strains` (G,) are at most 1 where sharing is allowed."""

    def __init__(self, owner: Conditional, theta: Array) -> None:
        self.theta, self._owner = theta, owner
        self.log_total, self.strains = 0.0, np.full(len(owner.masses), np.inf)
        self._kept: list[Weighed] = []
        for part in owner.parts:
            if (here := self._weigh(part)) is None:
                return
            self.log_total += here.log_total
            self.strains[part.members] = _strains(part.rule, here)
            self._kept += [here] * (owner.size <= _KEPT)

    @cached_property
    def slope(self) -> Array:
        return np.asarray(sum(here.slope for _, here in self.each()))

    def information(self, basis: Array) -> Array:
        return np.asarray(sum(here.information(basis) for _, here in self.each()))

    def bending(self, basis: Array) -> Array:
        return np.asarray(sum(here.bending(basis) for _, here in self.each()))

    def each(self) -> Iterator[tuple[_Part, Weighed]]:
        for i, part in enumerate(self._owner.parts):
            here = self._kept[i] if self._kept else self._weigh(part)
            assert here is not None
            yield part, here

    def _weigh(self, part: _Part) -> Weighed | None:
        covariates, masses = self._owner.covariates, self._owner.masses
        return part.rule.weigh_given(self.theta, covariates[part.members], masses[part.members])


class Conditional(Normaliser[Table]):
    """For distinct covariates (G, k), with their shares of the data (G,)."""

    def __init__(self, centre: Array, covariates: Array, masses: Array, parts: list[_Part]) -> None:
        self.centre, self.covariates, self.masses, self.parts = centre, covariates, masses, parts
        self.size = sum(part.rule.size * len(part.members) for part in parts)
        self.rules = list(dict.fromkeys(part.rule for part in parts))
        self.is_random = any(rule.is_random for rule in self.rules)
        self.error = float(sum(part.rule.error * masses[part.members].sum() for part in parts))
        self.densities, self.placings = len(covariates), len(self.rules)

    def share_of(self, rule: Rule) -> float:
        """Of the data."""
        return float(sum(self.masses[p.members].sum() for p in self.parts if p.rule is rule))

    def weigh(self, theta: Array) -> Table | None:
        table = Table(self, theta)
        is_whole = np.isnan(table.log_total) or np.isfinite(table.strains).all()
        return table if is_whole or np.array_equal(theta, self.centre) else None

    def worth(self, here: Table) -> float:
        if self.is_random:
            return float(self.masses @ self.origin.strains / (self.masses @ here.strains))
        return float(min(1, _SLACK / here.strains.max()))

    def is_exact(self, here: Table) -> bool:
        return all(rule.is_smooth for rule in self.rules) and bool(here.strains.max() < _SLACK)

    def noise(self, here: Table, basis: Array) -> Array:
        # Every set of draws comes from one seed, so their errors are added batch by batch.
        drawn = [part.rule.noise(each, basis) for part, each in here.each() if part.rule.is_random]
        return np.asarray(sum(drawn)) if drawn else np.empty((basis.shape[1], 0))


def cover(
    place: Callable[[Array], Rule | None],
    theta: Array,
    covariates: Array,
    masses: Array,
    is_rough: bool,
) -> Conditional | None:
    """Place points for one row after another, until every row has some that suit it.

    Cells close in on the kinks of a density that `is_rough`, so they suit no other.
    """
    spreads = covariates.std(axis=0)
    scaled = covariates / np.where(spreads > 0, spreads, 1)
    left, parts, drawn = np.arange(len(covariates)), [], 0
    while len(left):
        middle = left[np.linalg.norm(scaled[left] - scaled[left].mean(axis=0), axis=1).argmin()]
        rule = place(covariates[middle])
        if rule is None:
            return None
        if (drawn := drawn + rule.is_random) > _MOST_DRAWN:
            raise EstimationError(
                "There is no quadrature for this model, and its density changes so much with the "
                f"covariates that {_MOST_DRAWN} sets of Monte Carlo draws do not cover the rows. "
                'Use method="stein", which needs no normaliser.'
            )
        others = left[left != middle]
        others = others[np.argsort(np.linalg.norm(scaled[others] - scaled[middle], axis=1))]
        is_private = is_rough and not (rule.is_smooth or rule.is_random)
        joined = [] if is_private else _suited(rule, covariates, masses, others)
        members = np.concatenate([[middle], *joined])
        parts += [_Part(rule, run) for run in _runs(members, rule.most_densities)]
        left = np.setdiff1d(left, members)
    return Conditional(theta, covariates, masses, parts)


def _suited(rule: Rule, covariates: Array, masses: Array, nearest: Index) -> list[Index]:
    """The rows that can share the rule, sought outwards until a whole run of them cannot."""
    found = []
    for run in _runs(nearest, rule.most_densities):
        here = rule.weigh_given(rule.centre, covariates[run], masses[run])
        found.append(run[:0] if here is None else run[_strains(rule, here) <= 1])
        if not len(found[-1]):
            break
    return found


def _strains(rule: Rule, here: Weighed) -> Array:
    shares = rule.origin.shares[0]
    strains = _OVERLAP / here.overlaps(shares)
    # A shift soon lowers the overlap, but a narrowing costs digits long before it does.
    return (
        strains if rule.is_random else np.maximum(strains, (_BREADTH / here.breadths(shares)) ** 3)
    )


def _runs(rows: Index, length: int) -> list[Index]:
    return [rows[start : start + length] for start in range(0, len(rows), length)]
