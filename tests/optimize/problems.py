"""Small objectives with known minima, and the spaces that they are minimised in."""

import numpy as np
import sympy as sp

from steinman._models.parameters import Parameters

x, y = sp.symbols("x y", real=True)


def space_of(*params, constraints=(), domains=None):
    declared, within = {str(p): p for p in params}, {str(p): d for p, d in (domains or {}).items()}
    return Parameters(declared, constraints, within).free()


class Formula:
    """A sympy expression as an objective that counts its evaluations.

    `constants` gives symbols one value for each member of a batch.
    """

    def __init__(self, expression, *params, constants=None):
        self._constants, self.evaluations = constants or {}, 0
        hessian = sp.hessian(expression, params)
        outputs = [expression, [expression.diff(p) for p in params], hessian]
        self._function = sp.lambdify([*params, *self._constants], outputs)

    def value_and_gradient(self, theta, members):
        self.evaluations += len(theta)
        return self._part(0, theta, members), self._part(1, theta, members)

    def hessian(self, theta, basis, members):
        return basis.mT @ self._part(2, theta, members) @ basis

    def _part(self, order, theta, members):
        found = [
            self._function(*row, *(values[member] for values in self._constants.values()))[order]
            for row, member in zip(theta, members, strict=True)
        ]
        return np.array(found, dtype=float)


class LongQuadratic:
    """½(θ − 1)ᵀA(θ − 1) in 200 dimensions. `widest` is the largest Hessian that was asked for."""

    size = 200

    def __init__(self, condition):
        self._matrix = np.diag(np.geomspace(1, condition, self.size))
        self.space = space_of(sp.MatrixSymbol("v", self.size, 1))
        self.evaluations = self.widest = 0

    def value_and_gradient(self, theta, members):
        self.evaluations += 1
        gradient = (theta - 1) @ self._matrix
        return np.vecdot(theta - 1, gradient) / 2, gradient

    def hessian(self, theta, basis, members):
        self.widest = max(self.widest, basis.shape[-1])
        return (basis.T @ self._matrix @ basis)[None]
