"""Whether the Stein identity holds for a density or test functions that may not be smooth.

E[A f] = 0 needs a continuous density, and an f whose gradient is continuous. The default
f = ∂log p/∂θ seldom has that where the density has a kink, or even a jump in its curvature.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Symbol, cached_on_first
from steinman._data.sample import Rows
from steinman._models.compiled import CompiledModel
from steinman._models.domain import FreeParameters
from steinman._models.singularities import singularities_of
from steinman._operator.calculus import Functions
from steinman._operator.smoothness import find_breaks, nonsmooth_parts

# A break does no harm where the density is this many nats below that at the rows.
_NEGLIGIBLE = 8.0
# One path may pass close by a single point, such as a cusp, which the identity allows.
_LEAST_PATHS = 2
# More default test functions than this are examined in so many random combinations.
_MOST_FUNCTIONS = 16
# Without data, coordinates that are not bounded are tried in these larger units too.
_PROBES, _UNITS = 64, (1e3, 1e6)
# So many rows show where the data lie.
_ROWS = 1000


def has_moving_kink(model: CompiledModel, space: FreeParameters, theta: Array, data: Rows) -> bool:
    """Whether the density at θ has a kink or a cusp near the rows, which moves with θ.

    A Hessian taken row by row then misses the curvature there, or is all that of the nearest row.
    """
    singularities = singularities_of(model)
    if not (model.nonsmooth_parts or singularities.can_have_cusp):
        return False
    rows = data.gather(_ROWS)[0]
    if _kinks_of(model, space).score_jumps(theta, rows):
        return True
    return singularities.can_have_cusp and singularities.has_true_cusp(theta, rows)


@cached_on_first
def usually_has_moving_kink(model: CompiledModel, space: FreeParameters) -> bool:
    """Whether a kink moves with θ at a generic θ. Cusps do not count."""
    return _kinks_of(model, space).score_jumps()


@cached_on_first
def _kinks_of(model: CompiledModel, space: FreeParameters) -> Kinks:
    return Kinks(model, space, None)


class Kinks:
    """The breaks of a model and of any test functions.

    Each method looks at θ, where the density is not negligible beside that at some `rows`. Without
    θ and rows it looks everywhere, at a generic θ.
    """

    def __init__(
        self, model: CompiledModel, space: FreeParameters, tests: Sequence[Expr] | None
    ) -> None:
        self._model, self._space = model, space
        moves = model.calculus.node.moves
        parts = {f: nonsmooth_parts(f, model.manifold, moves) for f in tests or ()}
        self._tests = {f: model.functions([f]) for f in parts if parts[f]}
        self.parts = model.nonsmooth_parts + [part for own in parts.values() for part in own]
        model.require_no_cut(self.parts)

    @cached_property
    def movers(self) -> set[int]:
        """The free entries of θ that could move a break."""
        model = self._model
        symbols: set[Symbol] = set()
        for part in self.parts:
            for switch in [c for _, c in part.args] if part.is_Piecewise else [part]:
                symbols |= model.written_out(switch).free_symbols
        free = self._space.indices.tolist() if symbols else []
        return {i for i in free if model.parameters.symbols[i] in symbols}

    def in_default_tests(self, theta: Array | None = None, rows: Array | None = None) -> bool:
        """Whether ∂log p/∂θ has a kink or a jump."""
        return bool(self._model.nonsmooth_parts) and self._has_break(self._scores, theta, rows)

    def score_jumps(self, theta: Array | None = None, rows: Array | None = None) -> bool:
        """Whether ∂log p/∂θ has a jump that the free entries of θ could move."""
        return bool(self.movers) and self._has_break(self._scores, theta, rows, jumps=True)

    def _scores(self, theta: Array, rows: Array) -> Array:
        basis = self._space.tangent_basis(theta)
        if basis.shape[1] > _MOST_FUNCTIONS:
            rng = np.random.default_rng(0)
            basis = basis @ rng.standard_normal((basis.shape[1], _MOST_FUNCTIONS))
        return self._model.score(theta, rows, basis)

    def require_identity(self, theta: Array | None = None, rows: Array | None = None) -> None:
        """Refuse a density that jumps, and a test function that has a kink."""
        model = self._model
        if model.nonsmooth_parts and self._has_break(model.log_density, theta, rows, jumps=True):
            parts = " or ".join(map(str, model.nonsmooth_parts[:3]))
            raise InputError(
                f"The log-density has a jump or a pole, from {parts}, where the Stein identity "
                'fails. method="mle" does not need that identity. To cut a density off, use '
                "manifold.restrict(...)."
            )
        for f, function in self._tests.items():
            if self._has_break(partial(self._values, function), theta, rows):
                raise InputError(
                    f"The test function {f} has a kink or a jump, where the Stein identity fails. "
                    "Use functions whose gradient is continuous, or leave test_functions out, or "
                    'use method="mle".'
                )

    def _values(self, function: Functions, theta: Array, rows: Array) -> Array:
        return function.plain.values(self._model.block(rows), theta)

    def _has_break(
        self,
        functions: Callable[[Array, Array], Array],
        theta: Array | None,
        rows: Array | None,
        jumps: bool = False,
    ) -> bool:
        model = self._model
        if theta is None:
            parameters = model.parameters
            theta = parameters.generic(np.ones(parameters.size), parameters.free())
        for origins in self._probes() if rows is None else [rows]:
            breaks = find_breaks(model.manifold, partial(functions, theta), origins)
            is_found = breaks.has_jump if jumps else breaks.has_kink
            if rows is not None and is_found.any():
                beside = model.log_density(theta, breaks.beside.reshape(-1, rows.shape[1]))
                highest = np.fmax.reduce(beside.reshape(len(is_found), -1), axis=1)
                is_found &= ~(highest < model.log_density(theta, breaks.starts) - _NEGLIGIBLE)
            if is_found.sum() >= _LEAST_PATHS:
                return True
        return False

    def _probes(self) -> Iterator[Array]:
        manifold = self._model.manifold
        rows = self._model.probes(_PROBES, np.random.default_rng(0))
        yield rows
        if manifold._has_tails:
            points, covariates = np.hsplit(rows, [manifold._size])
            for unit in _UNITS:
                units = [1 if period else unit for period in manifold._periods]
                yield np.hstack([manifold._nearest(points * units), covariates])
