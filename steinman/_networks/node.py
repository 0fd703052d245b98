"""One node of a network: its statistics, and what the engine's operator makes of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError, RowError
from steinman._base.linalg import null_directions
from steinman._base.types import Array, Expr
from steinman._estimation.spec import as_list
from steinman._families.bound import bind
from steinman._geometry.manifold import Manifold
from steinman._geometry.product import Product, as_manifold
from steinman._models.model import Model
from steinman._operator.calculus import Functions
from steinman._symbolic.compile import as_scalar

_PROBES_EACH = 16


class Power(Product):
    """The product of copies of one manifold, whose points are checked all at once."""

    def __init__(self, node: Manifold, count: int) -> None:
        super().__init__(*[node] * count)
        self._node, self._count = node, count

    def __repr__(self) -> str:
        return f"{self._node!r}^{self._count}"

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        given = points.reshape(-1, self._node._size)
        try:
            moved = self._node._conform(given, 0, normalize)
        except RowError as error:
            row, node = divmod(error.row, self._count)
            reason = f"{error.reason}. This concerns node {node}"
            raise RowError.at(first_row + row, reason, error.can_normalize) from None
        return points if moved is given else moved.reshape(points.shape)


class NetworkNode:
    """A manifold with M `statistics`, of which the first `m` enter pairs."""

    def __init__(self, manifold: Any, statistics: Any, own: Any) -> None:
        self.manifold = as_manifold(manifold)
        paired = self.manifold._embed_symbols() if statistics is None else as_list(statistics)
        if not paired:
            raise InputError("A network needs at least one statistic to couple its nodes by.")
        self.m = len(paired)
        self.statistics: list[Expr] = [as_scalar(s, "A statistic") for s in paired + as_list(own)]
        if not all(s.free_symbols for s in self.statistics):
            raise InputError("A statistic must depend on the node's coordinates.")
        self._theta = np.zeros(len(self.statistics))
        b = sp.symbols(f"_b:{len(self.statistics)}", real=True)
        self._model = Model(self.manifold, sp.Matrix(b).dot(self.statistics), b)
        self._check()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_functions"}

    def _check(self) -> None:
        compiled = self._model._compiled
        if not compiled.is_smooth or bind(self._model).test_functions is not None:
            raise InputError(
                "The statistics of a network must be smooth, with no kink and no pole that the "
                "operator's weight leaves. For others, write a Model."
            )
        probes = compiled.probes(_PROBES_EACH * len(self.statistics), np.random.default_rng(0))
        values = self.values(probes).T
        if not np.isfinite(values).all():
            raise InputError(f"The statistics are not defined everywhere on {self.manifold!r}.")
        if len(null_directions(values - values.mean(axis=0), np.linalg.norm(values, axis=0))):
            raise InputError(
                f"A combination of the statistics {self.statistics} is constant on "
                f"{self.manifold!r}, so they cannot be told apart. List fewer."
            )

    @cached_property
    def _functions(self) -> Functions:
        return self._model._compiled.functions(self.statistics)

    def values(self, points: Array) -> Array:
        """The statistics (M, n) at one node's points (n, width)."""
        return self._functions.plain.values(self._model._compiled.block(points), self._theta)

    def derivatives(self, rows: Array, numbers: Sequence[int]) -> tuple[Array, Array, Array]:
        """For rows (n, d·width): the statistics, their gradients and their Laplacians.

        The shapes are (d, M, n), (d, M, r, n) and (d, M, n). The gradients are in r orthonormal
        directions, so their dot products are Γ. All hold the operator's weight at a boundary.
        """
        n, width = len(rows), self.manifold._size
        points = rows.reshape(n, -1, width).swapaxes(0, 1).reshape(-1, width)
        block, functions = self._model._compiled.block(points), self._functions
        block.row_numbers = np.tile(numbers, len(points) // n)  # type: ignore[assignment]

        def by_node(array: Array) -> Array:
            block.require_finite(array)
            return np.ascontiguousarray(np.moveaxis(array.reshape(*array.shape[:-1], -1, n), -2, 0))

        with np.errstate(all="ignore"):
            return (
                by_node(functions.plain.values(block, self._theta)),
                by_node(block.orthonormal(functions.gradients(block, self._theta))),
                by_node(functions.laplacians.values(block, self._theta)),
            )

    def count_in(self, columns: int) -> int:
        """The number of nodes in so many columns."""
        count, rest = divmod(columns, self.manifold._size)
        if rest or count < 2:
            raise InputError(
                f"A network needs two or more nodes, and a point of {self.manifold!r} has width "
                f"{self.manifold._size}; but the rows have width {columns}."
            )
        return count

    def power(self, count: int) -> Manifold:
        return Power(self.manifold, count)

    def written_out(self, count: int) -> Model:
        """The network of so many nodes, as a `Model` with one term for each parameter."""
        manifold, m = self.power(count), self.m

        def coupling(i: int, j: int) -> Any:
            return 0 if i // m == j // m else sp.Symbol(f"Phi{min(i, j)}_{max(i, j)}", real=True)

        b = sp.Matrix(count, len(self.statistics), lambda j, a: sp.Symbol(f"b{j}_{a}", real=True))
        Phi = sp.Matrix(count * m, count * m, coupling)
        renamings = (
            dict(zip(self.manifold._symbols, manifold._symbols[part], strict=True))
            for _, part in manifold._parts()
        )
        s = sp.Matrix([[each.xreplace(names) for each in self.statistics] for names in renamings])
        t = list(s[:, :m])
        pairs = [Phi[i, j] * t[i] * t[j] for i in range(len(t)) for j in range(i)]
        return Model(manifold, sp.Add(*map(sp.Mul, b, s), *pairs), {"b": b, "Phi": Phi})
