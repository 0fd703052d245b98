"""A user's weight w in the operator: what it may be, and whether the identity holds under it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, cached_on_first
from steinman._geometry.inequalities import points_near_face
from steinman._models.compiled import CompiledModel
from steinman._models.model import Model, model_of
from steinman._symbolic.compile import as_scalar, gradient

_WHAT = "operator_weight"
_JUMPS = (sp.Piecewise, sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.frac, sp.Mod, sp.atan2)
_PROBES = 64
# A flux vanishes at a face if it at least halves between these shares of a probe's distance.
_NEAR, _NEARER = 1e-10, 1e-13


def checked_weight(model: CompiledModel, weight: Any) -> Expr:
    """The argument `operator_weight`, as an expression in the coordinates' scalar symbols."""
    if callable(weight) and not isinstance(weight, sp.Basic):
        weight = weight(model.manifold.coords)
    coords, weight = model.manifold._symbols, as_scalar(weight, _WHAT)
    if strays := model.written_out(weight).free_symbols.difference(coords):
        raise InputError(
            f"{_WHAT} may hold only the coordinates, and no parameter or covariate, but it holds "
            f"{min(map(str, strays))}. Take the symbols from the manifold's coords, or pass a "
            "function of them, such as lambda x: sympy.Min(*x, 1)."
        )
    if jumps := weight.atoms(*_JUMPS):
        raise InputError(
            f"{_WHAT} must be continuous, but {min(jumps, key=str)} may jump. "
            "Write it with Min, Max or Abs."
        )
    return model.written_out(model.expressions([weight], _WHAT)[0])


@cached_on_first
def with_weight(model: Model, weight: Expr) -> Model:
    """The model under this weight, which is tried at random points and on the boundary."""
    weighted = model_of(replace(model._declared, operator_weight=weight))
    compiled, manifold = weighted._compiled, model.manifold
    if weight.is_zero:
        raise InputError(f"{_WHAT} must be positive somewhere, but it is zero.")
    compiled.block(compiled.probes(_PROBES, np.random.default_rng(0))).require_valid_weight()
    if (face := open_face(compiled, manifold._symbols)) is not None:
        raise InputError(
            f"{_WHAT} must vanish on the boundary, or the Stein identity fails, but {weight} "
            f"does not where {face} = 0."
        )
    return weighted


def require_no_flux(
    model: CompiledModel, tests: Iterable[Any] | None, fixed: Iterable[Any]
) -> None:
    """Refuse a weight that leaves a pole of these test functions, or else of the free scores."""
    if tests is None:
        unknowns = [model.parameters.symbols[i] for i in model.parameters.free(fixed).indices]
        tests = gradient(model.written_out(model.riemannian), unknowns)
    if (face := open_face(model, model.expressions(tests, "A test function"))) is not None:
        raise InputError(
            f"{_WHAT} must vanish faster where {face} = 0: a test function has a pole there, so "
            "the Stein identity may fail. Square the weight, or give smooth test_functions."
        )


def open_face(model: CompiledModel, tests: Sequence[Expr]) -> Expr | None:
    """A face through which D∇f flows for one of these functions; None if there is none."""
    rng, functions = np.random.default_rng(0), model.functions(tests)
    theta, rows = model.parameters.draw(rng), model.probes(_PROBES, rng)
    manifold, size = model.manifold, model.manifold._size

    def project(points: Array, vectors: Array) -> Array:
        # Under the simplex's own P, a step towards one face crosses no other.
        return np.asarray(np.einsum("nab,kbn->kan", manifold.projector_at(points), vectors))

    for face in dict.fromkeys([*manifold._faces(), *manifold._inequalities()]):
        normal = model.functions([face])
        fluxes: list[Array] = []
        for share in (_NEAR, _NEARER):
            points, found = points_near_face(manifold, project, face, rows[:, :size], share)
            block = model.block(np.hstack([points, rows[:, size:]]))
            with np.errstate(all="ignore"):
                inward = block.project(normal.gradients(block, theta))
                flux = np.abs((functions.gradients(block, theta) * inward).sum(axis=1))
            fluxes.append(np.where(found, flux, np.nan))
        near, nearer = np.where(np.isfinite(fluxes).all(axis=0), fluxes, 0).max(axis=2)
        if (nearer > near / 2).any():
            return face
    return None
