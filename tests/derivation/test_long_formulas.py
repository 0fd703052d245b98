"""Models whose equations would have millions of terms if they were multiplied out."""

import numpy as np
import pytest
import sympy as sp

import steinman
from benchmarks.slow_models import angular_gaussian_on_planes, lkj


def test_lkj_is_printed_solved_and_written_as_code():
    # Normalised Wishart matrices with ν = 2η + 3 degrees of freedom have the LKJ density.
    normal = np.random.default_rng(0).standard_normal((2000, 4, 9))
    normal /= np.linalg.norm(normal, axis=2, keepdims=True)
    X = (normal @ normal.mT)[:, *np.triu_indices(4, 1)]
    estimator = steinman.derive(lkj(4))
    fit = estimator.fit(X)
    assert abs(fit.params["eta"] - 3) < 4 * fit.stderr["eta"]
    assert "Wθ = b" in str(estimator)

    namespace = {}
    exec(estimator.to_python(), namespace)
    assert namespace["estimate"](X)["eta"] == pytest.approx(fit.params["eta"], rel=1e-9)

    (formula,) = estimator.solution.values()
    integrands = sp.lambdify(list(estimator.model.manifold.coords), [*estimator.moments.values()])
    means = dict(zip(estimator.moments, map(np.mean, integrands(*X.T)), strict=True))
    assert float(formula.xreplace(means)) == pytest.approx(fit.params["eta"], rel=1e-9)


def test_equations_too_long_for_scalars_are_outlined_and_refused():
    estimator = steinman.derive(angular_gaussian_on_planes())
    assert "L = E[Δlog p + ∇log pᵀP∇log p/2]" in str(estimator)
    with pytest.raises(steinman.InputError, match=r"too long .* to_python"):
        _ = estimator.equations
