"""Factors h(x)^c of a density, where h is zero on the boundary. With c < 0 they are poles.

A robust fit raises the density to a power, and leaves its poles as they are. `poles` index these
factors.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, cached_on_first
from steinman._models.compiled import CompiledModel
from steinman._models.model import Model, model_of
from steinman._operator.calculus import Functions


def poles_at(model: CompiledModel, theta: Array, rows: Array) -> tuple[int, ...]:
    """Which of the factors make the density infinite, for any of these rows."""
    if not (powers := _boundary_powers(model)):
        return ()
    exponents = model.functions(exponent for _, exponent in powers)
    is_pole = (exponents.plain.values(model.block(rows), theta) < 0).any(axis=1)
    return tuple(np.flatnonzero(is_pole).tolist())


@cached_on_first
def density_without(model: CompiledModel, poles: tuple[int, ...]) -> Functions:
    return model.functions([model.support.cut(_without(model, poles))])


@cached_on_first
def raised_to(model: CompiledModel, power: float, poles: tuple[int, ...]) -> Model:
    """The model whose Riemannian density is a power of this one, but for its poles."""
    terms = [power * term for term in sp.Add.make_args(_without(model, poles))]
    terms += [sp.Mul(*_boundary_powers(model)[i]) for i in poles]
    raised = replace(model.declared, log_density=sp.Add(*terms), measure="riemannian")
    return model_of(replace(raised, edges=model.support.edges, log_normalizer=None))


def _without(model: CompiledModel, poles: tuple[int, ...]) -> Expr:
    return model.riemannian.xreplace({_boundary_powers(model)[i][0]: sp.S.Zero for i in poles})


@cached_on_first
def _boundary_powers(model: CompiledModel) -> list[tuple[Expr, Expr]]:
    """Each log h in the log-density, with its coefficient c."""
    manifold, log_density = model.manifold, model.riemannian
    if not (inequalities := manifold._inequalities()):
        return []
    marker, found = sp.Dummy(real=True), []
    for logarithm in sp.ordered(log_density.atoms(sp.log)):
        if any((logarithm.args[0] / h).is_number for h in inequalities):
            coefficient = log_density.xreplace({logarithm: marker}).diff(marker)
            if not coefficient.has(marker, *manifold._symbols):
                found.append((logarithm, coefficient))
    return found
