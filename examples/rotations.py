"""The matrix Fisher distribution on SO(3): p(R) ∝ exp(tr(FᵀR))."""

import numpy as np
import sympy as sp
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy.spatial.transform import Rotation

import steinman

rotations = steinman.manifold(SpecialOrthogonal(3))
F = sp.MatrixSymbol("F", 3, 3)
model = steinman.Model(rotations, sp.Trace(F.T * rotations.coords), params=[F])

# Data with a known F, by rejection from uniform rotations.
truth = {"F": np.array([[2.0, 0.5, 0.0], [0.0, 1.0, -0.5], [0.5, 0.0, 0.5]])}
rng = np.random.default_rng(0)
proposals = Rotation.random(100_000, rng).as_matrix()
ceiling = np.linalg.svd(truth["F"], compute_uv=False).sum()
heights = np.exp(np.einsum("ij,nij->n", truth["F"], proposals) - ceiling)
X = proposals[rng.random(len(heights)) < heights]

fit = steinman.fit(model, X)
print(fit.summary())
