import numpy as np
import pytest
from scipy.stats import vonmises_fisher

import steinman


@pytest.fixture(scope="session")
def truth():
    mu = np.array([[0, 0, 1], [0.8, 0, 0.6], [0, -1, 0]])
    return {"weights": np.array([0.5, 0.3, 0.2]), "mu": mu, "kappa": np.array([20.0, 40, 10])}


@pytest.fixture(scope="session")
def draw(truth):
    """Rows from scipy's sampler, of which the first two clusters overlap."""

    def rows(n, seed):
        rng = np.random.default_rng(seed)
        parts = zip(truth["mu"], truth["kappa"], rng.multinomial(n, truth["weights"]), strict=True)
        return rng.permutation(
            np.vstack([vonmises_fisher(mu, kappa).rvs(count, rng) for mu, kappa, count in parts])
        )

    return rows


@pytest.fixture(scope="session")
def X(draw):
    return draw(600, 0)


@pytest.fixture(scope="session")
def fit(X):
    return steinman.fit(steinman.Mixture("vmf", 3), X, random_state=0)
