"""Solves estimating equations: at one stroke if they are linear, else by a search."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError
from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._estimation.problem import Problem, Solution
from steinman._estimation.solvers.linear import is_solved_directly, linear_system
from steinman._estimation.solvers.nonlinear import Found, solve_nonlinear
from steinman._integration.integrability import require_integrable
from steinman._models.model import Model

# Enough rows to show where the data lie, and on what scale.
_ROWS_NEAR = 200


def solve(
    problem: Problem,
    data: Sample,
    start: Mapping[Any, Any] | None,
    whitener: Array | None = None,
) -> Solution:
    """Minimises ‖whitener E[ψ]‖ where there are more equations than parameters."""
    equations = problem.equations
    known = equations.parameters.pack_some(problem.fixed)
    guess = np.where(np.isnan(known), equations.parameters.pack_some(start or {}), known)
    found = None
    if is_solved_directly(equations):
        system = linear_system(equations)
        theta = system.solve(system.reduce(data, known), known, whitener)
        found = Found(theta) if equations.domain.contains(theta) else None
    if found is None and start is None and (first := problem.first_guess(data)):
        near = np.where(np.isnan(known), equations.parameters.pack_some(first), known)
        with suppress(EstimationError):
            found = solve_nonlinear(equations, data, near, whitener)
    found = found or solve_nonlinear(equations, data, guess, whitener)
    require_density(equations.model, found.theta, data)
    solved = replace(
        problem,
        flaw=found.flaw,
        notes=found.notes,
    )
    return Solution(equations.parameters.unpack(found.theta), solved)


def require_density(model: Model, theta: Array, data: Sample) -> None:
    """Refuse a θ that gives no finite integral, at the least or the greatest of any covariate."""
    records = data._gather(_ROWS_NEAR)[0]
    points, covariates = records[:, : data.d], records[:, data.d :]
    for row in {*covariates.argmin(axis=0), *covariates.argmax(axis=0)} or {0}:
        require_integrable(model._target(theta, False, covariates[row]), points)
