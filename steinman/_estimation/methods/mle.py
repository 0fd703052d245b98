"""Maximum likelihood, by Newton's method from the Stein estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steinman._base.progress import progress
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.likelihood.errors import covariances, monte_carlo_note, require_regular
from steinman._estimation.likelihood.influence import influence
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.likelihood.search import Search
from steinman._estimation.method import Influence, Method
from steinman._estimation.problem import Problem, Solution
from steinman._estimation.solvers.nonlinear import edge_notes


class MaximumLikelihood(Method):
    name = "mle"

    def estimate(self, problem: Problem, data: Sample) -> Solution:
        with progress("maximising the likelihood", "steps") as tick, np.errstate(all="ignore"):
            likelihood = Likelihood(problem, data)
            found = Search(likelihood, tick).run()
            notes = edge_notes(likelihood.unknowns, found.edges)
            if found.is_walled:
                notes.append(
                    "The estimate is held where the density just stays positive, so normal "
                    "intervals are rough."
                )
            if data._covariates is not None:
                notes.append("The standard errors assume that the model is true.")
            if found.normaliser.is_random:
                notes.append(monte_carlo_note(likelihood, found.normaliser, found.theta))
        params = likelihood.unknowns.parameters.unpack(found.theta)
        return Solution(params, replace(problem, flaw=None, notes=tuple(notes)))

    def covariance(self, problem: Problem, params: Params, data: Sample) -> Array:
        with np.errstate(all="ignore"):
            likelihood = Likelihood(problem, data)
            theta = likelihood.unknowns.parameters.pack(params)
            normaliser = likelihood.quadrature(theta) or likelihood.draws(theta)
            require_regular(likelihood, normaliser, theta)
            from_data, from_draws = covariances(likelihood, normaliser, theta)
        return from_data + from_draws

    def influence(self, problem: Problem, params: Params, data: Sample) -> Influence:
        return influence(Likelihood(problem, data), params)


METHOD = MaximumLikelihood()
