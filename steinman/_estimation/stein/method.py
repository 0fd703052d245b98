"""The methods "stein" and "two-step". The solvers load sympy, so they are imported on first use."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.errors import EstimationError, Topic, quietly, warn
from steinman._base.types import Array, Params
from steinman._data.sample import Rows, RowSource, in_memory
from steinman._estimation.covariance import Influence
from steinman._estimation.method import FitSpec, Method, Solution
from steinman._families.bound import bind

if TYPE_CHECKING:
    from steinman._estimation.batch import BatchSolver
    from steinman._estimation.stein.equations import Equations
    from steinman._estimation.stein.linear import LinearSystem


class Stein(Method):
    """Solves the equations, by least squares where they outnumber the parameters."""

    name = "stein"
    weights_optimally = False
    takes_any_source = True

    def estimate(self, spec: FitSpec, data: RowSource) -> Solution:
        solution = self._estimate(spec, data)
        for note in solution.notes:
            if note.kind is Topic.EMPTY_MODE:
                warn(note)
        return solution

    def _estimate(self, spec: FitSpec, data: RowSource) -> Solution:
        rest = _with_plug_in(spec, data)
        if len(rest.free) or not spec.plug_in:
            return _valid_solution(rest, data)
        if bare := _without_plug_in(spec, data):
            return self._estimate(bare, data)
        parameters = spec.bound.compiled.parameters
        return Solution(parameters.unpack(parameters.pack(rest.fixed)))

    def refine(
        self, spec: FitSpec, data: Rows, start: Params, like: Solution | None = None
    ) -> Solution:
        from steinman._estimation.stein.solve import solve_near

        if like is None or not self.needs_search(spec, data):
            return super().refine(spec, data, start)
        return solve_near(_equations(spec), data, start, like.singularity)

    def batch_solver(
        self, spec: FitSpec, data: Rows, like: Solution | None = None
    ) -> BatchSolver | None:
        if spec.plug_in or self.weights_optimally:
            return None
        from steinman._estimation.stein.batch import stein_solver

        if like is None or like.singularity is None:
            return stein_solver(_equations(spec))
        return stein_solver(_equations(spec).with_polynomials(like.singularity))

    def needs_search(self, spec: FitSpec, data: Rows) -> bool:
        return not (spec.plug_in or _equations(spec).is_linear)

    def influence(self, spec: FitSpec, solution: Solution, data: Rows) -> Influence | None:
        from steinman._estimation.stein.influence import stein_influence
        from steinman._estimation.stein.tempering import TemperedEquations

        if spec.plug_in:
            bare = _without_plug_in(spec, data) if spec.fixed else None
            return self.influence(bare, solution, data) if bare else None
        equations, theta = _equations(spec), spec.bound.compiled.parameters.pack(solution.params)
        if solution.tempering:
            return stein_influence(TemperedEquations(equations, solution.tempering), theta, data)
        if solution.singularity is None:
            return stein_influence(equations, theta, data, self._whitener(equations, theta, data))
        equations = equations.with_polynomials(solution.singularity)
        return stein_influence(equations, theta, data, equations.best_whitener(theta, data))

    def reduce(self, spec: FitSpec, data: Rows) -> Any:
        return self._linear_system(spec).reduce(data, spec.guess())

    def solve(self, spec: FitSpec, statistics: Any) -> Solution:
        _equations(spec).kinks.require_identity()
        theta = self._linear_system(spec).solve(statistics, spec.guess())
        if not spec.free.domain.contains(theta):
            raise EstimationError(
                "The equations' solution lies outside the model's domain, and accumulated sums "
                "cannot give the best point inside. Pass an array to steinman.fit instead."
            )
        return Solution(spec.bound.compiled.parameters.unpack(theta))

    def _whitener(self, equations: Equations, theta: Array, data: RowSource) -> Array | None:
        """V, if the estimate minimises ‖V E[ψ]‖ and not ‖E[ψ]‖."""
        is_weighted = self.weights_optimally and equations.has_spare
        return equations.optimal_whitener(theta, data) if is_weighted else None

    def _linear_system(self, spec: FitSpec) -> LinearSystem:
        from steinman._estimation.stein.linear import linear_system

        if spec.plug_in or not _equations(spec).is_linear:
            raise self.needs_rows(spec)
        return linear_system(_equations(spec))


class TwoStep(Stein):
    """Solves them again, with weights that the first estimate shows to be better.

    Spare equations are weighted as in Hansen's two-step GMM. The default ones have none to spare,
    so the operator is weighted instead, by a power of the density, if the method `tempers`.
    """

    name = "two-step"
    weights_optimally = True

    def __init__(self, tempers: bool = True) -> None:
        self._tempers = tempers

    def _estimate(self, spec: FitSpec, data: RowSource) -> Solution:
        from steinman._estimation.stein.solve import solve
        from steinman._estimation.stein.tempering import tempered

        first = super()._estimate(spec, data)
        with quietly():  # the first step has given the warnings
            rest = _with_plug_in(spec, data)
        if first.singularity or not len(rest.free):  # the polynomials are weighted already
            return first
        equations = _equations(rest)
        whitener = self._whitener(equations, equations.model.parameters.pack(first.params), data)
        if whitener is not None:
            return solve(replace(rest, start=first.params), equations, data, whitener)
        return tempered(spec, equations, first, data) if self._may_temper(spec) else first

    def information_from(self, spec: FitSpec, first: Solution, data: Rows) -> Array | None:
        """Its information, judged from a first estimate; None if it would keep that estimate."""
        from steinman._estimation.stein.tempering import best_tempering

        if first.singularity or spec.plug_in:
            return None
        theta = spec.bound.compiled.parameters.read(first.params)
        return best_tempering(_equations(spec), theta, data, self._may_temper(spec))[1]

    def _may_temper(self, spec: FitSpec) -> bool:
        if not self._tempers or spec.test_functions is not None or spec.plug_in:
            return False
        equations = _equations(spec)
        # A kink that is negligible under the density need not be so under a negative power of it.
        return not (spec.free.is_large or equations.has_spare or equations.kinks.parts)

    def for_reweighted_rows(self) -> Method:
        return type(self)(tempers=False)

    def refine(
        self, spec: FitSpec, data: Rows, start: Params, like: Solution | None = None
    ) -> Solution:
        return super().refine(spec, data, start)

    def _linear_system(self, spec: FitSpec) -> LinearSystem:
        raise self.needs_rows(spec)


def _valid_solution(spec: FitSpec, data: RowSource) -> Solution:
    """The solution, unless the identity fails there. That may also be why none is found."""
    from steinman._estimation.stein.solve import MULTISTART, solve

    equations = _equations(spec)
    try:
        solution = solve(spec, equations, data)
    except EstimationError:
        equations.kinks.require_identity()
        raise
    if equations.kinks.parts:
        theta = equations.model.parameters.pack(solution.params)
        equations.kinks.require_identity(theta, in_memory(data).gather(MULTISTART.pilot_rows)[0])
    return solution


def _equations(spec: FitSpec) -> Equations:
    from steinman._estimation.stein.equations import equations_of

    tests = spec.bound.test_functions if spec.test_functions is None else spec.test_functions
    return equations_of(spec.bound.compiled, tests, spec.fixed)


def _closed_form(spec: FitSpec, data: RowSource) -> Params:
    """The family's own estimate by "stein"; empty if it has none."""
    family = spec.bound.family
    if isinstance(data, Rows):
        return family.estimate(data, Stein.name) or {}
    if (statistics := data.map_reduce(family.reduce)) is None:
        raise spec.method.needs_rows(spec)
    return family.solve(statistics, Stein.name) or {}


def _with_plug_in(spec: FitSpec, data: RowSource) -> FitSpec:
    """The same, with the parameters that the family plugs in fixed at their estimates."""
    if not spec.plug_in:
        return spec
    closed_form = _closed_form(spec, data)
    taken = {name: closed_form[name] for name in spec.plug_in if name in closed_form}
    return replace(spec, fixed={**spec.fixed, **taken})


def _without_plug_in(spec: FitSpec, data: RowSource) -> FitSpec | None:
    """The same for the bare model, if the closed form's values are of no use; else None.

    That is where all else is fixed, and a scalar at the other sign: an axis is no girdle's pole.
    """
    with quietly():  # the fit itself gives the warnings
        if len(_with_plug_in(spec, data).free):
            return None
        unfixed = _closed_form(spec, data)
    scalars = {str(key): value for key, value in spec.fixed.items() if not np.ndim(value)}
    if all(value * unfixed.get(name, 0) >= 0 for name, value in scalars.items()):
        return None
    return replace(spec, bound=bind(spec.bound.model))
