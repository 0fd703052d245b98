"""The likelihood of a model with covariates, whose normaliser differs from row to row."""

from __future__ import annotations

import numpy as np

from steinman._base.types import Params
from steinman._families.bound import BoundFamily
from steinman._geometry.sample import Sample
from steinman._integration.integrals import log_normalizer


def conditional_likelihood(bound: BoundFamily, params: Params, data: Sample) -> tuple[float, float]:
    """The log-likelihood, and a bound on its error."""
    model, (records, weights) = bound.model, data._gather()
    theta = model._parameters.pack(params)
    distinct, which = np.unique(records[:, data.d :], axis=0, return_inverse=True)
    normalizers = np.array([log_normalizer(model._target(theta, covariates=z)) for z in distinct])
    total, error = np.bincount(which.ravel(), weights) @ normalizers
    written = model._density_as_written.plain.values(model._frame(records), theta)[0]
    return float(written @ weights - total), float(error)
