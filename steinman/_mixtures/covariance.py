"""The sandwich covariance of a mixture's maximum likelihood estimate, for any family.

No formula for a component's derivatives is needed. Refitting it with its weights w changed by
±εg, for random signs g, moves it by ±εδ, where Hδ = Σ w g s, s is its score and H its information.
The moves span its parameters, the change in its log-density is the score along them, and that
equation gives H. The mixture's information then follows by Louis's identity (J. R. Statist. Soc.
B 44, 1982), with the logarithms of the shares as free parameters.
"""

from __future__ import annotations

import numpy as np

from steinman._base.errors import EstimationError
from steinman._base.linalg import is_singular, symmetric_inverse
from steinman._base.types import Array, Params, flatten
from steinman._data.sample import Rows
from steinman._estimation.covariance import Influence
from steinman._mixtures.distribution import MixtureDistribution
from steinman._mixtures.initialisation import Pilot
from steinman._mixtures.m_steps import MStep
from steinman._models.symmetry import align_refit

# The information matrix of more parameters than this takes minutes to sum.
MOST_PARAMETERS = 1600
# More rows would add time and no accuracy; and the scores held at once, 160 MB.
_MOST_ROWS, _MOST_NUMBERS = 100_000, 20_000_000
# A move of this many standard errors is nearly linear, and far above any solver's tolerance.
_NUDGE = 0.01
# With a few more moves than parameters, none of these is left nearly still.
_SPARE_MOVES = 3
# A direction with less than this share of the largest information is one that the rows leave open.
_FLAT = 1e-9
# A background of fewer rows than this has died away, and its share lies on the boundary.
VANISHED = 0.01


def mixture_covariance(m_step: MStep, distribution: MixtureDistribution, data: Rows) -> Array:
    """The covariance of the stacked parameters."""
    bound = distribution._bound
    numbers = max(bound.degrees_of_freedom_with(m_step.spec.fixed), data.d)
    rows = Pilot(data, min(_MOST_ROWS, _MOST_NUMBERS // numbers), seed=0)
    responsibilities = distribution._probabilities(rows).T
    shares, rng = distribution._shares, np.random.default_rng(0)
    living = bound.count + (bound.has_background and bool(shares[-1] * data.n > VANISHED))

    # The columns are the logarithms of the shares, and then each component's moves.
    columns, corrections, moves = [responsibilities[:living]], [np.zeros((living, living))], []
    for own, component in zip(responsibilities, distribution.components, strict=False):
        weights = own * rows.weights
        move, scores, information = _expansion(m_step, rows, weights, component.params, rng)
        columns.append(own * scores)
        corrections.append(information - (scores * weights) @ scores.T)
        moves.append(move)
    scores = np.vstack(columns)
    information = (scores * rows.weights) @ scores.T + _diagonal(corrections)
    if is_singular(information, _FLAT):
        raise EstimationError(
            "The likelihood is flat in some direction, as when two components are alike. "
            "Fit fewer components."
        )
    to_shares = (np.diag(shares) - np.outer(shares, shares))[:, :living]
    jacobian = _diagonal([to_shares, *moves])[_stacked_order(distribution)]
    gain = symmetric_inverse(information)
    return Influence(lambda _: rows.blocks(), lambda _: scores, gain, jacobian).covariance(rows)


def _stacked_order(distribution: MixtureDistribution) -> np.ndarray:
    """For each entry of the stacked parameters, its place if they went component by component."""
    shares, count = len(distribution._shares), len(distribution.components)
    sizes = [np.size(value) for value in distribution.components[0].params.values()]
    places = shares + np.arange(count * sum(sizes)).reshape(count, -1)
    by_name = np.split(places, np.cumsum(sizes)[:-1], axis=1)
    return np.concatenate([np.arange(shares), *(part.ravel() for part in by_name)])


def _expansion(
    m_step: MStep, rows: Pilot, weights: Array, params: Params, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Moves (entries, q) of a component, and along them its scores (q, m) and its information."""
    count, features = m_step.spec.degrees_of_freedom, m_step.features(rows.points)
    if not count:
        return np.empty((len(flatten(params)), 0)), np.empty((0, rows.rows)), np.empty((0, 0))
    signs = rng.choice([-1.0, 1.0], (count + _SPARE_MOVES, rows.rows))
    near, values, densities = [params] * len(signs), [], []
    for side in (_NUDGE, -_NUDGE):
        nudged = weights * (1 + side * signs)
        refits = m_step.solve(m_step.reduce(features, nudged, near), nudged.sum(axis=1), near, rows)
        values.append([align_refit(refit, params) for refit in refits])
        densities.append(m_step.densities(refits)(features))
    moves = np.subtract(values[0], values[1]).T / (2 * _NUDGE)
    scores = (densities[0] - densities[1]) / (2 * _NUDGE)
    scores -= (scores @ weights / weights.sum())[:, None]
    information = (scores * weights) @ signs.T
    sizes, directions = np.linalg.eigh((information + information.T) / 2)
    kept = np.flatnonzero(sizes > _FLAT * sizes[-1])[-count:]
    basis = directions[:, kept] / np.sqrt(sizes[kept])
    return moves @ basis, basis.T @ scores, np.eye(len(kept))


def _diagonal(blocks: list[Array]) -> Array:
    from scipy.linalg import block_diag

    return np.asarray(block_diag(*blocks))
