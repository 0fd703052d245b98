"""Solves estimating equations: at one stroke if they are linear, else by a search."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from steinman._base.types import Array
from steinman._estimation.equations import Equations
from steinman._estimation.solvers.linear import linear_system
from steinman._estimation.solvers.nonlinear import solve_nonlinear
from steinman._geometry.sample import Sample


def solve(
    equations: Equations,
    data: Sample,
    fixed: Mapping[Any, Any],
    start: Mapping[Any, Any] | None,
    whitener: Array | None = None,
) -> Array:
    """θ, minimising ‖whitener E[ψ]‖ where there are more equations than parameters."""
    known = equations.parameters.pack_some(fixed)
    if not equations.is_linear:
        return solve_nonlinear(equations, data, known, start, whitener)
    equations.parameters.pack_some(start or {})  # needless here, but a mistake in it is still one
    system = linear_system(equations)
    return system.solve(system.reduce(data, known), known, whitener)
