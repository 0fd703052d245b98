"""The sine model for a pair of angles, such as the dihedral angles of a protein."""

import numpy as np
import sympy as sp

import steinman

torus = steinman.Torus(2)
phi, psi = torus.coords
k1, k2 = sp.symbols("kappa1 kappa2", positive=True)
m1, m2, coupling = sp.symbols("mu1 mu2 lambda", real=True)
log_density = (
    k1 * sp.cos(phi - m1) + k2 * sp.cos(psi - m2) + coupling * sp.sin(phi - m1) * sp.sin(psi - m2)
)
model = steinman.Model(torus, log_density, params=[k1, k2, m1, m2, coupling])

# Data with known parameters, by rejection from independent von Mises angles.
truth = {"kappa1": 3.0, "kappa2": 2.0, "mu1": -1.0, "mu2": 2.5, "lambda": 1.5}
rng = np.random.default_rng(0)
offsets = rng.vonmises(0, [truth["kappa1"], truth["kappa2"]], (15_000, 2))
heights = np.exp(truth["lambda"] * (np.sin(offsets).prod(axis=1) - 1))
X = offsets[rng.random(len(heights)) < heights] + [truth["mu1"], truth["mu2"]]

fit = steinman.fit(model, X)
print(fit.summary())
