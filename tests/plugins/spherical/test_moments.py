"""The fourth moments of many rows, of which each distinct one is summed once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import steinman
from steinman_spherical._common.moments import SphericalMoments


@pytest.mark.parametrize("d", [2, 3, 5])
def test_they_are_the_means_of_products(d):
    rng = np.random.default_rng(d)
    X, weights = rng.normal(1, 1, (30_000, d)), rng.random(30_000)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    moments = SphericalMoments.of(steinman.Sample(steinman.Sphere(d - 1), X, weights), 4, True)
    v = np.column_stack([np.ones(len(X)), (X - moments.centre) @ moments.axes])
    a, b = np.triu_indices(d + 1)
    features = v[:, a] * v[:, b]
    assert_allclose(moments.gram, features.T * weights @ features / weights.sum(), atol=1e-13)
