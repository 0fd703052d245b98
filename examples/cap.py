"""Von Mises-Fisher data of which only those above latitude 30° were recorded."""

import sympy as sp
from scipy.stats import vonmises_fisher

import steinman

sphere = steinman.Sphere(2)
x, eta = sphere.coords, sp.Matrix(sp.symbols("eta:3", real=True))  # eta is κμ
cap = sphere.restrict(x[2] - sp.Rational(1, 2))
model = steinman.Model(cap, eta.dot(x), params=[eta])

truth = {"eta": [4.0, 0.0, 3.0]}
everything = vonmises_fisher([0.8, 0, 0.6], 5).rvs(10_000, random_state=0)
X = everything[everything[:, 2] > 0.5]

fit = steinman.fit(model, X)
print(fit.summary())
naive = steinman.fit("vmf", X).params
print("\nIgnoring the boundary gives", (naive["kappa"] * naive["mu"]).round(2))
