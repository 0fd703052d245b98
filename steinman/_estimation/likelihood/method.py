"""The method "mle". Its search loads sympy, so that is imported on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steinman._base.errors import Note, progress
from steinman._base.types import Array
from steinman._data.sample import Rows
from steinman._estimation.covariance import Influence
from steinman._estimation.method import FitSpec, Method, Solution

if TYPE_CHECKING:
    from steinman._estimation.batch import BatchSolver


class MaximumLikelihood(Method):
    """Maximises the likelihood by Newton's method, from Stein's estimate and other starts."""

    name = "mle"
    maximises_likelihood = True

    def estimate(self, spec: FitSpec, data: Rows) -> Solution:
        from steinman._estimation.likelihood.search import LikelihoodSearch

        with progress("maximising the likelihood", "steps") as tick, np.errstate(all="ignore"):
            search = LikelihoodSearch(spec, data, tick)
            theta, notes = search.run()
        if data.covariates is not None:
            notes.insert(0, Note("The standard errors assume that the model is true."))
        params = spec.bound.compiled.parameters.unpack(theta)
        return Solution(params, tuple(notes), moments=search.moments)

    def batch_solver(
        self, spec: FitSpec, data: Rows, like: Solution | None = None
    ) -> BatchSolver | None:
        from steinman._estimation.likelihood.batch import likelihood_solver

        return likelihood_solver(spec.bound.compiled, spec.free)

    def influence(self, spec: FitSpec, solution: Solution, data: Rows) -> Influence:
        from steinman._estimation.likelihood.influence import maximum_of

        with np.errstate(all="ignore"):
            return maximum_of(spec, solution, data).influence()

    def covariance(self, spec: FitSpec, solution: Solution, data: Rows) -> Array:
        from steinman._estimation.likelihood.influence import maximum_of

        with np.errstate(all="ignore"):
            maximum = maximum_of(spec, solution, data)
            maximum.require_regular()
            return maximum.covariance()[0]
