"""Whether each covariate of a regression matters, given the others."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from steinman._base.errors import EstimationError, quietly
from steinman._base.linalg import is_singular, symmetric_inverse
from steinman._base.types import Index, flatten
from steinman._files.tables.table import quoted
from steinman._inference.fit_data import FitData
from steinman._regression.design import Design
from steinman._regression.link import STANDARDISED


class TermTest(NamedTuple):
    name: str
    statistic: float
    df: int
    pvalue: float


def compares_likelihoods(fit: FitData) -> bool:
    """Whether the ratio of likelihoods is both valid and quick. If not, the tests are Wald's."""
    is_plain = fit.spec and fit.spec.method.maximises_likelihood and fit.has_rows
    has_formula = fit.bound.compiled.log_likelihood is not None
    return bool(is_plain and has_formula and not (fit.dependence or fit.outliers))


def term_tests(fit: FitData, design: Design) -> list[TermTest]:
    coefficients, tests = fit.params[STANDARDISED], []
    every = np.arange(coefficients.size).reshape(coefficients.shape)  # they come first in θ
    freedom = fit.freedom or fit.n - len(coefficients)
    for term, span in design.spans():
        places = every[1:][span].ravel()
        df, covariance = len(places), fit.covariance[np.ix_(places, places)]
        if freedom < df or is_singular(covariance):
            raise EstimationError(
                f"The {df} coefficients of {quoted(term.name)} cannot be tested: they are fixed, "
                "or the rows or clusters are too few."
            )
        if compares_likelihoods(fit):
            statistic = max(0.0, 2 * (fit.log_likelihood - _likelihood_without(fit, places)))
            # Bartlett's correction, to first order, as in a normal linear model.
            pvalue = chdtrc(df, statistic * (freedom - 1) / fit.n)
        else:
            effect = flatten(fit.params)[places]
            statistic = float(effect @ symmetric_inverse(covariance) @ effect)
            rest = freedom - df + 1  # Hotelling's law, since the covariance is itself estimated
            pvalue = fdtrc(df, rest, statistic * rest / (df * freedom))
        tests.append(TermTest(term.name, statistic, df, float(pvalue)))
    return tests


def _likelihood_without(fit: FitData, places: Index) -> float:
    assert fit.spec is not None
    symbols = fit.bound.compiled.parameters.symbols
    spec = replace(
        fit.spec, fixed={**fit.spec.fixed, **{symbols[i]: 0 for i in places}}, start=None
    )
    with quietly():
        return FitData.of(spec, spec.estimate(fit.rows), fit.n, fit.rows).log_likelihood
