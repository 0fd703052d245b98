"""Cusps and zeros of a density that move with its parameters.

The default test functions, ∂log p/∂θ, are infinite at such a place. The score matching loss then
falls without bound beside every row, and its equations have no mean or no variance.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from steinman._base.types import Array, cached_on_first
from steinman._data.sample import with_covariates
from steinman._models.compiled import CompiledModel
from steinman._symbolic.differentiation import GUARD, LARGEST, LOG
from steinman._symbolic.graph import POWER, Node, ancestry, inputs_of
from steinman._symbolic.translation import Leaf

# Rows come near a singularity if a factor falls to this share of its median at one of them.
_NEAR = 0.1
# It is a real one if the derivatives of log p there are this many times those of nine rows in ten.
_STEEP = 4.0
# The share of a factor's median that the search for its zero reaches.
_VANISHING = 1e-5
# That search halves its radius so many times, and tries so many points each time.
_ZOOM_ROUNDS, _ZOOM_POINTS = 12, 48
_PROBES = 256


class Singularity(NamedTuple):
    """Which of a density's factors vanish near the rows, and what the density does there.

    If it `is_edge`, the factors are edges of the model's support.
    """

    factors: tuple[int, ...]
    has_cusp: bool
    has_zero: bool
    has_kink: bool = False
    is_edge: bool = False

    def __str__(self) -> str:
        if self.has_kink:
            return "a kink, or a jump in its curvature"
        kinds = {"a cusp": self.has_cusp, "a zero": self.has_zero}
        return " and ".join(kind for kind, is_there in kinds.items() if is_there)


@cached_on_first
def singularities_of(model: CompiledModel) -> Singularities:
    return Singularities(model)


class Singularities:
    """The factors h(x; θ) of a model: log p or a derivative of it may be infinite where h = 0."""

    def __init__(self, model: CompiledModel) -> None:
        self._model, calculus = model, model.calculus
        factors = {node: _factor(node) for node in ancestry([calculus.log_density])}
        moving = [
            h
            for h in dict.fromkeys(factors.values())
            if h and calculus.varies(h) and any(isinstance(i.value, Leaf) for i in inputs_of([h]))
        ]
        self.can_be_undefined = bool(moving)
        self.can_have_cusp = any(h in moving and _is_root(node) for node, h in factors.items())
        # A sum of exponentials, as in a mixture, gets small without coming near a zero.
        sums = [
            h
            for h in moving
            if any(node.operation is LARGEST and calculus.varies(node) for node in ancestry([h]))
        ]
        self._nodes = [h for h in moving if h not in sums]
        self._factors = [calculus.compile([h]) for h in self._nodes + sums]

    def probes(self, rows: Array) -> Array | None:
        """Points at which the density should be defined, with the covariates of some rows by turns.

        None if it is defined whatever θ is.
        """
        if not self.can_be_undefined:
            return None
        turns = np.arange(_PROBES) % len(rows)
        return with_covariates(self._points, rows[turns, self._points.shape[1] :])

    def is_nowhere_negative(self, theta: Array, rows: Array) -> bool:
        """Whether θ gives a density. Its lowest point is sought only if a factor nears zero."""
        return self.is_clear_of_zero(theta, rows) or self.min_density(theta, rows)[0] >= 0

    def is_clear_of_zero(self, theta: Array, rows: Array) -> bool:
        """Whether no factor falls much nearer to zero at the probes than it does at the rows."""
        if (probes := self.probes(rows)) is None:
            return True
        block = self._model.block(np.vstack([probes, rows]))
        for index, factor in enumerate(self._factors):
            values = factor.values(block, theta)[0]
            at_probes, at_rows = values[:_PROBES], values[_PROBES:]
            least = at_rows[np.abs(at_rows).argmin()]
            if not (at_probes / least).min() > (_NEAR if index < len(self._nodes) else 0):
                return False
        return True

    def near(self, theta: Array, rows: Array, anywhere: bool = False) -> Singularity | None:
        """The singularity that the rows come near, or one `anywhere`; None if there is none."""
        is_cusp = {}
        for index in range(len(self._nodes)):
            sizes = np.abs(self._values(index, theta, rows))
            if not (anywhere or sizes.min() < _NEAR * np.median(sizes)):
                continue
            # Rows that are tied at a spike must not make its steepness seem usual.
            both = np.vstack([self._lowest(index, theta, rows, np.abs), np.unique(rows, axis=0)])
            steepness = self._steepness(theta, both)
            if not steepness[0] <= _STEEP * np.quantile(steepness[1:], 0.9):
                log_p = self._model.log_density(theta, both)
                is_cusp[index] = bool(log_p[0] > np.median(log_p[1:]))
        if not is_cusp:
            return None
        return Singularity(tuple(is_cusp), any(is_cusp.values()), not all(is_cusp.values()))

    def edge(self, theta: Array, rows: Array) -> Singularity | None:
        """The edges that the support has at this θ; None if it is the whole manifold."""
        reached = self._model.support.reached(theta, rows)
        return Singularity(reached, False, has_zero=True, is_edge=True) if reached else None

    def has_true_cusp(self, theta: Array, rows: Array) -> bool:
        """Whether rows come near a cusp at which a factor is truly zero, and not merely small."""
        with np.errstate(all="ignore"):
            found = self.near(theta, rows)
            if found is None or found.has_zero:
                return False
            index = found.factors[0]
            both = np.vstack([self._lowest(index, theta, rows, np.abs), rows])
            sizes = np.abs(self._values(index, theta, both))
        return bool(sizes[0] < _VANISHING * np.median(sizes))

    def weight_function(self, singularity: Singularity) -> Node | None:
        """A function that is zero at a singularity. A kink has none: its rows show where it is."""
        if singularity.is_edge:
            node, edges = self._model.calculus.node, self._model.support.edges
            weight = reduce(operator.mul, (node(edges[k]) for k in singularity.factors))
            log_p = node(self._model.support.cut(self._model.riemannian))
            return weight**2 + node.graph.apply(GUARD, log_p)  # so that no row falls outside
        factors = [self._nodes[index] for index in singularity.factors]
        return reduce(operator.mul, factors) if factors else None

    def min_density(self, theta: Array, rows: Array) -> tuple[float, Array]:
        """The least value of any factor over the manifold, and its gradient in θ.

        The unit is the factor's median at the rows. It is negative where θ gives no density.
        """
        least, gradient = np.inf, np.zeros(len(theta))
        if (probes := self.probes(rows)) is None:
            return least, gradient
        for index, factor in enumerate(self._factors):
            unit = np.median(self._values(index, theta, rows))
            row = self._lowest(index, theta, np.vstack([rows, probes]), partial(np.multiply, unit))
            values, gradients = factor.sums([(self._model.block(row), np.ones(1))], theta)
            if values[0] / unit < least:
                least, gradient = values[0] / unit, gradients[0] / unit
        return float(least), gradient

    @cached_property
    def _points(self) -> Array:
        return self._model.manifold._random_points(_PROBES, np.random.default_rng(0))

    def _values(self, index: int, theta: Array, rows: Array) -> Array:
        return np.asarray(self._factors[index].values(self._model.block(rows), theta)[0])

    def _lowest(
        self, index: int, theta: Array, rows: Array, key: Callable[[Array], Array]
    ) -> Array:
        """The row at which a factor's key is least, by an ever finer random search."""
        manifold, rng = self._model.manifold, np.random.default_rng(0)
        size = manifold._size
        radius = rows[:, :size].std(axis=0).max() / 2
        for _ in range(_ZOOM_ROUNDS):
            keys = np.nan_to_num(key(self._values(index, theta, rows)), nan=np.inf)
            best = rows[[np.argmin(keys)]]
            steps = radius * rng.standard_normal((_ZOOM_POINTS, size))
            tries = manifold._nearest(best[:, :size] + steps)
            tries = with_covariates(tries[manifold._contains(tries)], best[0, size:])
            rows, radius = np.vstack([best, tries]), radius / 2
        return np.asarray(best)

    def _steepness(self, theta: Array, rows: Array) -> Array:
        """|Δ log p| + ‖∇log p‖² at each row."""
        block, density = self._model.block(rows), self._model.density
        laplacian = density.laplacians.values(block, theta)[0]
        return np.asarray(
            np.abs(laplacian) + np.abs(density.stein.values(block, theta)[0] - laplacian)
        )


def _is_root(node: Node) -> bool:
    """Whether an operation that has a factor stays finite where that is zero, as √h does."""
    return node.args[1].value > 0 if node.operation is POWER else node.operation is not LOG


def _factor(node: Node) -> Node | None:
    """The function at whose zeros an operation is singular, if there is one."""
    name = node.operation.name
    if node.operation is POWER:
        exponent = float(node.args[1].value)
        return None if exponent.is_integer() and exponent > 0 else node.args[0]
    if name in ("acos", "asin"):
        return 1.0 - node.args[0] ** 2
    if name == "acosh":
        return node.args[0] - 1.0
    return node.args[0] if node.operation is LOG else None
