"""The Stein operator of a node of a graph, as more nodes.

With Γ(f, g) = <∇f, ∇g>, a function φ of invariants t has Δφ = Σ φ_i Δt_i + Σ Γ(φ_i, t_i). That rule
is applied at each node, so the manifold enters only at the inputs.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from steinman._base.types import Array, Expr, Index, Matrix, Symbol
from steinman._geometry.manifold import RADIAL, Manifold
from steinman._geometry.sphere import Sphere
from steinman._operator.block_geometry import BlockGeometries, BlockGeometry
from steinman._operator.diffusion import Diffusion
from steinman._symbolic import matrices
from steinman._symbolic.coefficients import Coefficients
from steinman._symbolic.differentiation import backward
from steinman._symbolic.graph import INPUT, Node, inputs_of
from steinman._symbolic.rows import RowFunctions
from steinman._symbolic.translation import Leaf, Translation

# Up to this many coordinates, gradients on a sphere are projected one coordinate at a time, which
# keeps every digit of concentrated data. Beyond it the cost must not grow with the dimension.
_MOST_PROJECTED = 8

# A gradient, by its components: along orthonormal directions, which are numbered; or, on a wide
# sphere, along the coordinates and the gradients of forms, less the part along x.
_Gradient = dict[Any, Node]


class Calculus:
    """The operator of one density, under a user's `weight` or else the default `Diffusion`.

    `gamma` and `laplacian` are those of D / w. The other arguments are `Translation`'s.
    """

    def __init__(
        self,
        manifold: Manifold,
        log_density: Expr,
        coefficients: Coefficients,
        point: Matrix,
        columns: Callable[[Symbol], tuple[str, int] | None],
        weight: Expr | None = None,
    ) -> None:
        self.manifold, whole = manifold, manifold._unrestricted
        self.is_wide = type(whole) is Sphere and whole._size > _MOST_PROJECTED
        self.node = Translation(coefficients, point, columns, finds_forms=self.is_wide)
        self.graph = self.node.graph
        self.log_density = self.node(log_density)
        self.diffusion = Diffusion.of(manifold, log_density, weight)
        self._gradients: dict[Node, _Gradient] = {}
        self._known_partials: dict[Node, dict[Node, Node]] = {}
        self._laplacians: dict[Node, Node] = {}
        # For a coordinate of a narrow sphere, that sphere's first coordinate and their number.
        self._spheres: dict[int, tuple[int, int]] = {}

    @cached_property
    def geometries(self) -> BlockGeometries:
        if self.diffusion.weights == (1,):
            return BlockGeometries(self.diffusion)
        weights = list(map(self.node, self.diffusion.weights))
        slopes = [slope for weight in weights for slope in self.coordinate_gradient(weight)]
        theta = np.zeros(self.node.coefficients.theta.shape[0])  # a weight holds no parameter
        rows = self.compile([*weights, *slopes])
        return BlockGeometries(self.diffusion, lambda block: rows.values(block, theta))

    def compile(self, outputs: Sequence[Node]) -> RowFunctions:
        return RowFunctions(self.node, outputs)

    def stein(self, f: Node, power: float = 1.0) -> Node:
        """A f for the density to this power. With f = log p and ½, it is score matching's loss."""
        return self.weighted_laplacian(f) + power * self.weighted_gamma(self.log_density, f)

    @cached_property
    def weight(self) -> Node:
        """w, the weight that all coordinates share."""
        return self.node(self.diffusion.scalar)

    def weighted_laplacian(self, f: Node) -> Node:
        return self.weight * self.laplacian(f) + self.gamma(self.weight, f)

    def weighted_gamma(self, f: Node, g: Node) -> Node:
        return self.weight * self.gamma(f, g)

    def gamma(self, f: Node, g: Node) -> Node:
        (a, u), (b, v) = self._as_multiple(f), self._as_multiple(g)
        return a * b * self._inner(self._gradient(u), self._gradient(v))

    def _inner(self, u: _Gradient, v: _Gradient) -> Node:
        if not (u and v):
            return self.graph.zero
        u, v = self._tangent(u), self._tangent(v)
        terms = [
            u[key] * v[key] * (-1.0 if key < 0 else 1.0) for key in u if _is_plain(key) and key in v
        ]
        for form in (key for key in u if not _is_plain(key)):
            terms += [u[form] * v[key] * self._overlap(form, key) for key in v if key != RADIAL]
        for form in (key for key in v if not _is_plain(key)):
            coordinates = [key for key in u if _is_plain(key) and key != RADIAL]
            terms += [v[form] * u[key] * self._overlap(form, key) for key in coordinates]
        return self.graph.sum(terms)

    def _tangent(self, gradient: _Gradient) -> _Gradient:
        """The same, less its part along the point of each sphere."""
        result, x = dict(gradient), self.node.coordinate
        for first, size in {self._spheres[key] for key in gradient if key in self._spheres}:
            keys = range(first, first + size)
            radial = self.graph.sum(gradient[k] * x(k) for k in keys if k in gradient)
            result |= {k: gradient.get(k, self.graph.zero) - radial * x(k) for k in keys}
        return result

    def laplacian(self, f: Node) -> Node:
        if f.operation is INPUT:
            return self._input(f)[1]
        if f not in self._laplacians:
            self._laplacians[f] = self.graph.sum(
                partial * self.laplacian(invariant) + self.gamma(partial, invariant)
                for invariant, partial in self._partials(f).items()
            )
        return self._laplacians[f]

    def coordinate_gradient(self, f: Node) -> list[Node]:
        """The ordinary derivatives in the D coordinates."""
        sources = [node for node in inputs_of([f]) if _moves(node)]
        terms: list[list[Node]] = [[] for _ in range(self.node.size)]
        for source, partial in zip(sources, backward([(f, self.graph.one)], sources), strict=True):
            if partial and isinstance(source.value, Leaf):
                for k, parts in enumerate(terms):
                    parts.append(partial * self._overlap(source, k))
            elif partial:
                terms[source.value[1]].append(partial)
        return [self.graph.sum(parts) for parts in terms]

    def varies(self, node: Node) -> bool:
        """Whether it depends on the point."""
        return any(map(_moves, inputs_of([node])))

    def _partials(self, f: Node) -> dict[Node, Node]:
        """The derivatives in the invariants that f is a function of.

        An invariant is an input that moves, or a node that depends on more than one invariant.
        """
        if f not in self._known_partials:
            chain, terms = f.operation.chain, defaultdict(list)
            for i, arg in enumerate(f.args if chain else ()):
                c, invariant = self._as_multiple(arg)
                if c is not self.graph.zero and chain and (term := chain(f, i, c)):
                    terms[invariant].append(term)
            self._known_partials[f] = {t: self.graph.sum(parts) for t, parts in terms.items()}
        return self._known_partials[f]

    def _as_multiple(self, f: Node) -> tuple[Node, Node]:
        """c and an invariant t with ∇f = c ∇t."""
        partials = self._partials(f)
        if len(partials) == 1:
            ((invariant, c),) = partials.items()
            return c, invariant
        varies = partials or (f.operation is INPUT and _moves(f))
        return self.graph.one if varies else self.graph.zero, f

    def _gradient(self, f: Node) -> _Gradient:
        if f not in self._gradients:
            terms = defaultdict(list)
            for invariant, partial in self._partials(f).items():
                for key, component in self._gradient(invariant).items():
                    terms[key].append(partial * component)
            combined = {key: self.graph.sum(parts) for key, parts in terms.items()}
            self._gradients[f] = self._input(f)[0] if f.operation is INPUT else combined
        return self._gradients[f]

    def _input(self, f: Node) -> tuple[_Gradient, Node]:
        """The gradient and the Laplacian of an input."""
        one, dim = self.graph.one, float(self.manifold.dim)
        if not _moves(f):
            return {}, self.graph.zero
        if not self.is_wide:
            return self._weighted_coordinate(f.value[1])
        if not isinstance(f.value, Leaf):
            return {f.value[1]: one, RADIAL: f}, -dim * f
        if f.value.degree == 1:
            return {f: one, RADIAL: f}, -dim * f
        trace = self.node.leaf(matrices.trace(f.value.coefficient))
        return {f: one, RADIAL: 2.0 * f}, 2.0 * trace - 2 * (dim + 1) * f

    def _weighted_coordinate(self, k: int) -> tuple[_Gradient, Node]:
        """√h ∇x and h Δx + <∇h, ∇x>, for coordinate k and any weight h of its own."""
        gradient, laplacian = self._coordinate(k)
        if self.diffusion.is_scalar:
            return gradient, laplacian
        h = self.node(self.diffusion.weights[k])
        inward = self.graph.sum(
            slope * self._inner(self._coordinate(j)[0], gradient)
            for j, slope in enumerate(self.coordinate_gradient(h))
            if slope is not self.graph.zero
        )
        return {key: h**0.5 * part for key, part in gradient.items()}, h * laplacian + inward

    def _coordinate(self, k: int) -> tuple[_Gradient, Node]:
        """The gradient and the Laplacian of coordinate k."""
        part, first = self.diffusion.geometry._factor_of(k)
        x, column, entry = self.node.coordinate, self.graph.input, k - first
        known = part._coordinate_derivatives(entry, x(k))
        if known is not None:
            components, laplacian = known
            gradient = {
                RADIAL - first if key == RADIAL else first + key: self._as_node(component)
                for key, component in components.items()
            }
            return gradient, self._as_node(laplacian)
        if type(part) is Sphere:  # by exact type, since a subclass may have another metric
            self._spheres[k] = first, part._size
            return {k: self.graph.one}, -float(part.dim) * x(k)
        gradient = {first + r: column(("root", part, first, entry, r)) for r in range(part.dim)}
        return gradient, column(("curvature", part, first, entry))

    def _as_node(self, value: Node | float) -> Node:
        return value if isinstance(value, Node) else self.graph.constant(value)

    def _overlap(self, form: Node, other: Node | int) -> Node:
        """The ordinary dot product of the gradients of a form, and of a form or a coordinate."""
        leaf, size = self.node.leaf, self.node.size
        if isinstance(other, int):
            degree, A = form.value
            if degree == 1:
                return leaf(matrices.element(A, other))
            return 2.0 * leaf(matrices.take(A, other * size + np.arange(size)[:, None]), 1)
        (low, a), (high, B) = sorted((form.value, other.value), key=lambda v: (v[0], v[1].index))
        if high == 1:
            return leaf(matrices.inner(a, B))
        product = matrices.matmul(B, a)
        return 2.0 * (
            leaf(product, 1) if low == 1 else leaf(product + matrices.transpose(product), 2)
        )


def _moves(source: Node) -> bool:
    """Whether an input depends on the point."""
    return bool(source.value.degree if isinstance(source.value, Leaf) else source.value[0] == "x")


def _is_plain(key: Any) -> bool:
    return not isinstance(key, Node)


class SparseGradients(NamedTuple):
    """The E derivatives that are not zero everywhere: of which function, in which coordinate."""

    entries: RowFunctions
    functions: Index
    coordinates: Index


class Functions:
    """k expressions, which may hold parameters. Arrays put the n points last."""

    def __init__(self, calculus: Calculus, expressions: Sequence[Expr]) -> None:
        self.expressions = list(expressions)
        self._calculus = calculus

    def __len__(self) -> int:
        return len(self.expressions)

    def gradients(self, block: BlockGeometry, theta: Array) -> Array:
        """The ordinary gradients, (..., k, D, n)."""
        values = self._gradients.values(block, theta)
        return values.reshape(*theta.shape[:-1], len(self), *block.points.shape[::-1])

    def gradient_jacobian(self, block: BlockGeometry, theta: Array, basis: Array) -> Array:
        """The derivatives (q, D, n) of the one function's gradient along directions (p, q) of θ."""
        return self._gradients.jacobian(block, theta, basis).swapaxes(-3, -2)

    @cached_property
    def plain(self) -> RowFunctions:
        """f."""
        return self._calculus.compile(self._nodes)

    @cached_property
    def laplacians(self) -> RowFunctions:
        """div(D∇f), which is Δf where there is no weight."""
        return self._calculus.compile(list(map(self._calculus.weighted_laplacian, self._nodes)))

    @cached_property
    def stein(self) -> RowFunctions:
        """A f."""
        return self._calculus.compile(list(map(self._calculus.stein, self._nodes)))

    @cached_property
    def sparse_gradients(self) -> SparseGradients:
        nodes, zero = self._gradient_nodes, self._calculus.graph.zero
        places = np.flatnonzero([node is not zero for node in nodes])
        entries = self._calculus.compile([nodes[place] for place in places])
        return SparseGradients(entries, *np.divmod(places, self._calculus.node.size))

    @cached_property
    def _nodes(self) -> list[Node]:
        return list(map(self._calculus.node, self.expressions))

    @cached_property
    def _gradients(self) -> RowFunctions:
        return self._calculus.compile(self._gradient_nodes)

    @cached_property
    def _gradient_nodes(self) -> list[Node]:
        return [entry for f in self._nodes for entry in self._calculus.coordinate_gradient(f)]
