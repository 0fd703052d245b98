"""A normaliser for each distinct row of covariates. Rows whose densities are alike share points."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from steinman._base.blocks import MEMORY
from steinman._base.errors import EstimationError
from steinman._base.types import Array, Index
from steinman._estimation.likelihood.normaliser import Normaliser, PointRule, PointSums
from steinman._integration.integrals import relative_ess

# A density may share a rule's points if it keeps this much of their effective number, as after a
# shift of 1.1 standard deviations, and is at least this broad, which keeps eight digits.
_OVERLAP, _BREADTH = 0.3, 0.8
# The points stay exact while θ takes it no further than this multiple of that allowance.
_SLACK = 1.5
# Each set of draws takes seconds.
_MOST_DRAWN = 60


class _SharedRule(NamedTuple):
    rule: PointRule
    members: Index


class ConditionalSums:
    """The sums of all the parts at one θ. `mismatches` (G,) up to 1 allow sharing."""

    def __init__(self, owner: ConditionalNormaliser, theta: Array) -> None:
        self.theta, self._owner = theta, owner
        self.log_normalizer, self.mismatches = 0.0, np.full(len(owner.masses), np.inf)
        self._kept: list[PointSums] = []
        for part in owner.parts:
            if (here := self._sums(part)) is None:
                return
            self.log_normalizer += here.log_normalizer
            self.mismatches[part.members] = _mismatches(part.rule, here)
            if owner.is_small:
                self._kept.append(here)

    @cached_property
    def mean_score(self) -> Array:
        return np.asarray(sum(here.mean_score for _, here in self.each()))

    def information(self, basis: Array) -> Array:
        return np.asarray(sum(here.information(basis) for _, here in self.each()))

    def hessian(self, basis: Array) -> Array:
        return np.asarray(sum(here.hessian(basis) for _, here in self.each()))

    def mean_scores(self, basis: Array) -> Array:
        """E[s] (q, G) for each row of covariates."""
        means = np.zeros((basis.shape[1], len(self._owner.masses)))
        for part, here in self.each():
            means[:, part.members] = here.mean_scores(basis)
        return means

    def each(self) -> Iterator[tuple[_SharedRule, PointSums]]:
        for i, part in enumerate(self._owner.parts):
            here = self._kept[i] if self._kept else self._sums(part)
            assert here is not None
            yield part, here

    def _sums(self, part: _SharedRule) -> PointSums | None:
        covariates, masses = self._owner.covariates, self._owner.masses
        return part.rule.given(self.theta, covariates[part.members], masses[part.members])


class ConditionalNormaliser(Normaliser[ConditionalSums]):
    """For distinct covariates (G, k), with their shares of the data (G,)."""

    def __init__(
        self, centre: Array, covariates: Array, masses: Array, parts: list[_SharedRule]
    ) -> None:
        self.centre, self.covariates, self.masses, self.parts = centre, covariates, masses, parts
        entries = sum(part.rule.size * len(part.members) for part in parts)
        # Sums that are small are kept between a value and its derivatives.
        self.size, self.is_small = entries // len(covariates), entries <= MEMORY.numbers // 4
        self.rules = list(dict.fromkeys(part.rule for part in parts))
        self.is_random = any(rule.is_random for rule in self.rules)
        self.error = float(sum(part.rule.error * masses[part.members].sum() for part in parts))

    def share_of(self, rule: PointRule) -> float:
        """The share of the data that a rule serves."""
        return float(sum(self.masses[p.members].sum() for p in self.parts if p.rule is rule))

    def expectations(self, theta: Array) -> ConditionalSums | None:
        sums = ConditionalSums(self, theta)
        is_whole = np.isnan(sums.log_normalizer) or np.isfinite(sums.mismatches).all()
        return sums if is_whole or np.array_equal(theta, self.centre) else None

    def relative_ess(self, here: ConditionalSums) -> float:
        if self.is_random:
            return float(self.masses @ self.origin.mismatches / (self.masses @ here.mismatches))
        return float(min(1, _SLACK / here.mismatches.max()))

    def is_exact(self, here: ConditionalSums) -> bool:
        return all(rule.is_smooth for rule in self.rules) and bool(here.mismatches.max() < _SLACK)

    def noise(self, here: ConditionalSums, basis: Array) -> Array:
        # Every set of draws comes from one seed, so their errors are added batch by batch.
        drawn = [part.rule.noise(each, basis) for part, each in here.each() if part.rule.is_random]
        return np.asarray(sum(drawn)) if drawn else np.empty((basis.shape[1], 0))


def conditional_normaliser(
    build_rule: Callable[[Array], PointRule | None],
    theta: Array,
    covariates: Array,
    masses: Array,
    is_smooth: bool,
) -> ConditionalNormaliser | None:
    """Place points for one row after another, until every row has some that suit it.

    Cells close in on the kinks of a density, so they suit no other unless it `is_smooth`.
    """
    spreads = covariates.std(axis=0)
    scaled = covariates / np.where(spreads > 0, spreads, 1)
    left, parts, drawn = np.arange(len(covariates)), [], 0
    while len(left):
        middle = left[np.linalg.norm(scaled[left] - scaled[left].mean(axis=0), axis=1).argmin()]
        rule = build_rule(covariates[middle])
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
        is_private = not (is_smooth or rule.is_smooth or rule.is_random)
        joined = [] if is_private else _suited(rule, covariates, masses, others)
        members = np.concatenate([[middle], *joined])
        parts += [_SharedRule(rule, run) for run in _runs(members, rule.most_densities)]
        left = np.setdiff1d(left, members)
    return ConditionalNormaliser(theta, covariates, masses, parts)


def _suited(rule: PointRule, covariates: Array, masses: Array, nearest: Index) -> list[Index]:
    """The rows that can share the rule, sought outwards until a whole run of them cannot."""
    found = []
    for run in _runs(nearest, rule.most_densities):
        here = rule.given(rule.centre, covariates[run], masses[run])
        found.append(run[:0] if here is None else run[_mismatches(rule, here) <= 1])
        if not len(found[-1]):
            break
    return found


def _mismatches(rule: PointRule, here: PointSums) -> Array:
    """How badly (G,) each density suits a rule. Up to 1, it may share the rule's points."""
    original = rule.origin.probabilities[0]
    shifted = _OVERLAP / relative_ess(here.probabilities, original)
    if rule.is_random:
        return shifted
    # A shift soon lowers the overlap, but a narrowing costs digits long before it does.
    breadths = original @ original / np.vecdot(here.probabilities, here.probabilities)
    return np.asarray(np.maximum(shifted, (_BREADTH / breadths) ** 3))


def _runs(rows: Index, length: int) -> list[Index]:
    return [rows[start : start + length] for start in range(0, len(rows), length)]
