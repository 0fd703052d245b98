"""Finds out whether a log-density is linear in its unknown parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from steinman._base.types import Expr
from steinman._models.model import Model
from steinman._symbolic.compile import gradient

_PROBES = 8
# A second difference of this share of the values is no rounding error.
_BENT = 1e-9


def split_linear(model: Model, free: Sequence[int]) -> tuple[list[Expr], Expr] | None:
    """T and h with log p = θᵀT(x) + h(x) + a constant, or None if there are none."""
    if _is_seen_to_bend(model, free):
        return None
    unknowns = [model._parameters.symbols[i] for i in free]
    coords, varies = model.manifold._symbols, model._calculus.node.moves

    def without_constants(expression: Expr) -> Expr:
        return sp.Add(*filter(varies, sp.Add.make_args(expression)))

    def holds_unknowns(expression: Expr) -> bool:
        return not expression.free_symbols.isdisjoint(unknowns)

    log_density = without_constants(model._written_out(model._riemannian))
    statistics = gradient(log_density, unknowns)
    for statistic in filter(holds_unknowns, statistics):
        if any(map(holds_unknowns, gradient(statistic, coords))):
            return None
    origin = dict.fromkeys(unknowns, sp.S.Zero)
    *statistics, base = (without_constants(e).xreplace(origin) for e in [*statistics, log_density])
    if any(e.has(sp.nan, sp.zoo, sp.oo, -sp.oo) for e in [*statistics, base]):
        return None
    return statistics, base


def _is_seen_to_bend(model: Model, free: Sequence[int]) -> bool:
    """A test on numbers, which spares differentiating a large formula to no purpose."""
    rng = np.random.default_rng(0)
    points = model._probes(_PROBES, rng)
    if model._covariates:  # so that terms without the point cancel
        points[:, model.manifold._size :] = points[0, model.manifold._size :]
    for scale in (1.0, 0.3, 0.1, 3.0):
        middle = model._parameters.draw(rng, scale)
        step = np.zeros(len(middle))
        step[free] = 0.05 * rng.uniform(0.5, 1, len(free)) * middle[free]
        values = np.array([model._log_density_at(middle + k * step, points) for k in (-1, 0, 1)])
        values = values[:, np.isfinite(values).all(axis=0)]
        if values.size and np.ptp([1, -2, 1] @ values) > _BENT * np.abs(values).max():
            return True
    return False
