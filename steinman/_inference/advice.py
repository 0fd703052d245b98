"""Whether a Stein fit gives away much likelihood, and what to do about that."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.recipe import Recipe
from steinman._inference.distribution import Distribution
from steinman._inference.evidence import Evidence

# Maximum likelihood misses the truth by half a nat for each parameter. A fit that lies three
# times as far below it has thrown away three quarters of the data.
_NATS_A_PARAMETER, _LEAST_NATS = 1.5, 5.0
# With enough rows any two estimators differ; a loss below this, in nats a row, harms nobody.
_NEGLIGIBLE = 1e-3
# A maximum over more parameters than this takes too long for a summary.
_MOST_PARAMETERS = 5000
# The cause of a loss is judged from rows that hold this many numbers in all.
_MOST_NUMBERS = 1 << 22
# Outliers are at fault if the gain comes from rows that, on average, are among this share of the
# least likely, even after it.
_TAIL = 0.3
# The likelihood's fit is tried against this many of its draws. It misses the data if
# Kolmogorov's statistic passes the second, which has a chance of 0.001, or if a row is the third
# number of nats less likely than any draw.
_DRAWS, _KOLMOGOROV, _STRAY = 4000, 1.95, 5.0


class _Better(NamedTuple):
    """A fit that is `nats` higher. The functions give log-densities, up to constants."""

    nats: float
    before: Callable[[Array], Array]
    after: Callable[[Array], Array]
    distribution: Distribution | None  # where it is cheap to draw from


def advice(evidence: Evidence, params: Params) -> list[str]:
    """Sentences for a summary."""
    recipe = evidence.recipe
    if type(recipe) is not Recipe or not (evidence.has_rows and _is_plain_stein(recipe)):
        return []
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # they would speak of a fit that nobody asked for
            return _sentences(recipe, params, evidence.data)
    except Exception:  # a plugin's own code runs here, and advice must not cost the summary
        return []


def _is_plain_stein(recipe: Recipe) -> bool:
    """Options, such as a ridge, and robust weights give likelihood away on purpose."""
    is_stein = recipe.method.startswith(("stein", "two-step", "score-matching"))
    return is_stein and not (recipe.options or recipe.robust)


def _sentences(recipe: Recipe, params: Params, data: Sample) -> list[str]:
    count = recipe.degrees_of_freedom
    if count > _MOST_PARAMETERS:
        return []
    matters = max(_NATS_A_PARAMETER * count, _LEAST_NATS, _NEGLIGIBLE * data.n)
    better = _by_family(recipe, params, data) or _by_engine(recipe, params, data, matters)
    if better is None or not matters <= better.nats < np.inf:
        return []
    nats = f"{float(f'{better.nats:.2g}'):,.10g}"
    if _is_owed_to_outliers(better, data):
        return [
            f"Rows far from the rest leave this fit about {nats} nats below the maximum "
            "likelihood, which they would distort more. If they are outliers, pass robust=True; "
            "if not, choose a family with heavier tails."
        ]
    return [
        f"This fit gives away about {nats} nats of log-likelihood, where an efficient one would "
        'give away next to none. Pass method="mle" for a more accurate fit.'
    ]


def _by_family(recipe: Recipe, params: Params, data: Sample) -> _Better | None:
    """From the family's own maximum, which needs no symbolic work."""
    family = recipe.bound.family
    has_own = "mle" in family.methods and not recipe.fixed and data._covariates is None
    if not has_own or (best := family.estimate(data, "mle")) is None:
        return None
    before, after = Distribution(recipe.bound, params), Distribution(recipe.bound, best)
    nats = 0.0
    for points, weights in data.blocks():
        gains = after._logpdf(points) - before._logpdf(points)
        nats += float(gains.sum() if weights is None else weights[weights > 0] @ gains[weights > 0])
    return _Better(nats, before._logpdf, after._logpdf, after)


def _by_engine(recipe: Recipe, params: Params, data: Sample, matters: float) -> _Better | None:
    from steinman._estimation.likelihood.objective import Likelihood
    from steinman._estimation.likelihood.shortfall import shortfall

    model = recipe.bound.model
    theta = model._parameters.pack(params)
    found = shortfall(Likelihood(recipe, data), theta, matters)
    if found is None:
        return None
    can_draw = not found.is_random and data._covariates is None
    return _Better(
        found.nats,
        lambda records: model._log_density_at(theta, records),
        lambda records: model._log_density_at(found.theta, records),
        Distribution(recipe.bound, model._parameters.unpack(found.theta)) if can_draw else None,
    )


def _is_owed_to_outliers(better: _Better, data: Sample) -> bool:
    """Whether the likelihood gains by serving a few unlikely rows at the cost of most.

    So it does for a small mode too, but then its fit suits the data.
    """
    records, weights = data._gather(_MOST_NUMBERS // data.d)
    heights = better.after(records)
    order = np.argsort(heights)
    heights, shares = heights[order], weights[order] / weights.sum()
    gains = heights - better.before(records)[order]
    gains += better.nats / data.n - shares @ gains
    ranks, pulls = np.cumsum(shares) - shares / 2, shares * np.maximum(gains, 0)
    if shares @ (gains < 0) < 0.5 or pulls @ ranks > _TAIL * pulls.sum():
        return False
    if better.distribution is None:
        return True
    draws = better.distribution.rvs(_DRAWS, random_state=0).reshape(_DRAWS, -1)
    expected = np.sort(better.after(draws))
    distance = np.abs(np.searchsorted(expected, heights) / _DRAWS - ranks).max()
    limit = _KOLMOGOROV * np.sqrt(1 / _DRAWS + 1 / min(data.n, len(heights)))
    return bool(distance > limit or heights[0] < expected[0] - _STRAY)
