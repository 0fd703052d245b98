"""How far rows lie from draws of a distribution, by the energy distance of Székely and Rizzo.

That distance is the length of the difference between the two means of some features. Finitely
many stand for them here, by Nyström's method, so the time is linear in the number of rows.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from steinman._base.errors import InputError
from steinman._base.linalg import RANK_TOLERANCE
from steinman._base.types import Array, Index
from steinman._data.dependence import Dependence
from steinman._data.sample import Rows

LANDMARKS = 100
# With this power of the distance, the first harmonics of the circle have the weights 1, 0.33 and
# 0.18. In Watson's U² they have 1, 0.25 and 0.11.
_POWER = 0.5
# Fewer groups have too few patterns of signs for a p-value; more are merged, to bound the memory.
_LEAST_GROUPS, _MOST_GROUPS = 8, 2000


def energy_features(landmarks: Array) -> Callable[[Array], Array]:
    """The function from embedded points (n, E) to features (k, n), given typical points (L, E)."""
    from scipy.spatial.distance import cdist

    centring = np.eye(len(landmarks)) - 1 / len(landmarks)
    sizes, axes = np.linalg.eigh(-centring @ cdist(landmarks, landmarks) ** _POWER @ centring)
    kept = sizes > RANK_TOLERANCE * sizes[-1]
    basis = (centring @ axes[:, kept] / np.sqrt(sizes[kept])).T
    return lambda points: basis @ cdist(landmarks, points) ** _POWER


def principal_variances(centred: Array) -> Array:
    """Those of features (k, M) at M draws."""
    return np.asarray(np.linalg.eigvalsh(centred @ centred.T / centred.shape[1]).clip(min=0))


def normal_squares(variances: Array, count: int, rng: np.random.Generator) -> Array:
    """The squared lengths of so many normal vectors with these principal variances."""
    return np.asarray(np.square(rng.standard_normal((count, len(variances)))) @ variances)


def independent_groups(data: Rows, dependence: Dependence) -> Index:
    """For each row of positive weight, the number of the group whose random sign it shares."""
    groups = dependence.groups(data)
    if (count := groups.max() + 1) < _LEAST_GROUPS:
        raise InputError(
            f"This test needs at least {_LEAST_GROUPS} clusters, or stretches of a series that "
            f"are nearly independent, and these rows have {count}."
        )
    return np.asarray(groups % _MOST_GROUPS)


def flipped_sums(terms: Array, groups: Index, count: int, rng: np.random.Generator) -> Array:
    """Sums (count, k) of terms (k, n), in which each group of them has a random sign."""
    sums = np.array([np.bincount(groups, each) for each in terms]).T
    return np.asarray(rng.choice([-1.0, 1.0], (count, len(sums))) @ sums)
