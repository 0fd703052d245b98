"""Stein's estimate where the support moves with the parameters.

The score is like 1/h beside an edge h, so the operator is weighted by h². The equations are then
like 1/h too: they have a variance whenever the score has, and keep every row inside the support.
"""

from __future__ import annotations

import numpy as np

from steinman._base.errors import EstimationError, InputError, Note, Topic
from steinman._base.types import Array
from steinman._data.sample import RowSource, in_memory
from steinman._estimation.diagnostics import Wording
from steinman._estimation.method import FitSpec, Solution, method_named
from steinman._estimation.stein.equations import Equations, objective_of
from steinman._models.singularities import singularities_of
from steinman._optimize.newton import minimize
from steinman._optimize.settings import MultistartSettings, NewtonSettings
from steinman._optimize.starts import enclosing

_PILOT_ROWS = MultistartSettings().pilot_rows
# At a root, the equations hold to within this share of their standard errors.
_ROOT_TOLERANCE = 1e-3
_WORDING = Wording("The search", "The fit improves", 'Use method="mle", or pass start={...}.')


def edge_start(spec: FitSpec, data: RowSource) -> Array:
    """The user's start, or else the maximum likelihood of a pilot, moved to hold all the rows.

    A weight that holds θ leaves the equations with no loss by which to choose among their roots,
    and the loss without the weight falls without bound as an edge nears a row.
    """
    model, start = spec.bound.compiled, spec.guess()
    if np.isnan(start).any():
        likelihood = spec.by(method_named(spec.bound.family, "mle"))
        pilot = data.subsample(_PILOT_ROWS, by_weight=in_memory(data).is_uneven)
        start = model.parameters.pack(likelihood.estimate(pilot).params)
    start = enclosing(model, spec.free, start, data)
    if np.isnan(start).any():
        raise EstimationError(f"No support near the start holds all the rows. {_WORDING.advice}")
    return start


def solve_with_edges(equations: Equations, data: RowSource, start: Array) -> Solution | None:
    """The root near a start; None if the density there has no edge."""
    model, diagnostics = equations.model, equations.diagnostics
    rows = data.subsample(_PILOT_ROWS).gather()[0]
    if (singularity := singularities_of(model).edge(start, rows)) is None:
        return None
    if model.nonsmooth_parts:
        raise InputError(
            f"The density has both a moving edge and a kink, from {model.nonsmooth_parts[0]}, "
            'which the Stein equations cannot take together. Use method="mle".'
        )
    weighted = equations.with_polynomials(singularity)
    with np.errstate(all="ignore"):
        objective = objective_of(weighted, data, weighted.best_whitener(start, data))
    (run,) = minimize(objective, start[None], equations.space, NewtonSettings())
    is_root = data.n * np.sqrt(2 * run.value) < _ROOT_TOLERANCE
    if not (is_root or weighted.has_spare or run.active_constraints):
        diagnostics.require_regular_edges(start, rows)
        raise EstimationError(
            f"The equations have no root near {diagnostics.describe(start)} whose support holds "
            f"all the rows. {_WORDING.advice}"
        )
    diagnostics.require_convergence(run, rows, _WORDING)
    text = (
        f"The operator was weighted to vanish at the edge of the support, {model.support}. "
        'With such an edge, the intervals of method="mle" tend to cover better.'
    )
    notes = [Note(text, Topic.TEST_FUNCTIONS), *diagnostics.boundary_notes(run)]
    notes += diagnostics.edge_notes(run.theta, rows)
    return Solution(model.parameters.unpack(run.theta), tuple(notes), singularity)
