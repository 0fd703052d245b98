"""The hyperbolic analogue of von Mises-Fisher: p(x) ∝ exp(−κ cosh(distance from μ))."""

import numpy as np
import sympy as sp
from geomstats.geometry.hyperboloid import Hyperboloid

import steinman

plane = steinman.manifold(Hyperboloid(2))
x = plane.coords
kappa, m1, m2 = sp.Symbol("kappa", positive=True), *sp.symbols("m1 m2", real=True)
cosh_distance = sp.sqrt(1 + m1**2 + m2**2) * x[0] - m1 * x[1] - m2 * x[2]
model = steinman.Model(plane, -kappa * cosh_distance, params=[kappa, m1, m2])

# Data with known parameters. About the origin, cosh(distance) − 1 is exponential; a boost then
# carries the origin to μ.
truth = {"kappa": 4.0, "m1": 0.75, "m2": 0.0}
rng = np.random.default_rng(0)
height, angle = 1 + rng.exponential(1 / truth["kappa"], 3000), rng.uniform(0, 2 * np.pi, 3000)
radius = np.sqrt(height**2 - 1)
boost = np.array([[1.25, 0.75, 0], [0.75, 1.25, 0], [0, 0, 1]])
X = np.column_stack([height, radius * np.cos(angle), radius * np.sin(angle)]) @ boost

fit = steinman.fit(model, X)
print(fit.summary())
