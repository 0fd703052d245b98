"""A density on the surface of an ellipsoid, which is given by its equation alone."""

import numpy as np
import sympy as sp

import steinman

u, v, w, a, b = sp.symbols("u v w a b", real=True)
ellipsoid = steinman.LevelSet([u**2 + v**2 / 4 + w**2 / 9 - 1], coords=[u, v, w])
model = steinman.Model(ellipsoid, a * w + b * u * v, params=[a, b])

# Data with known parameters, by rejection from a stretched sphere. Stretching changes areas.
truth = {"a": 0.5, "b": -1.0}
rng = np.random.default_rng(0)
sphere = rng.standard_normal((50_000, 3))
sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
proposals, areas = sphere * [1, 2, 3], np.linalg.norm(sphere / [1, 2, 3], axis=1)
exponents = truth["a"] * proposals[:, 2] + truth["b"] * proposals[:, 0] * proposals[:, 1]
X = proposals[rng.random(len(areas)) < areas * np.exp(exponents - 2.5)]

fit = steinman.fit(model, X)
print(fit.summary())
