"""Fits as JSON. The file holds numbers and names only: nothing in it is ever run."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from steinman._base.errors import SteinmanError
from steinman._base.units import RADIANS
from steinman._inference.estimate import Estimate

# Raise this with any change that an older reader would misread, and migrate in `loading`.
# A key that a reader may do without needs no new version: `loading` ignores what it does not know.
FORMAT_VERSION = 2


def dumps(fit: Estimate) -> str:
    refusals: dict[str, str] = {}

    def available(attribute: str) -> Any:
        try:
            return getattr(fit, attribute)
        except SteinmanError as error:
            refusals[attribute] = str(error)
        return None

    stderr, likelihood = available("stderr"), available("log_likelihood")
    if likelihood is not None and not math.isfinite(likelihood):
        likelihood = None
    directions = {}
    for name, vector in fit._vectors(fit.params).items():
        unit, is_axis = vector / np.linalg.norm(vector), name in fit.axes
        described = is_axis or name in fit.directions
        entry = {"vector": unit, "axis": is_axis, "cone95": None, "variances": None}
        entry["angles"] = fit._angles(name) if described else {}
        if stderr is not None:
            entry["cone95"] = fit._cone_size(name)[0]
            entry["variances"] = fit._tangent_variances(name)
        directions[name] = entry
    robust = None
    if outliers := fit._outliers:
        weighting = outliers.weighting
        robust = {
            "gamma": weighting.gamma,
            "set_aside": outliers.set_aside,
            "log_cutoff": outliers.cutoff,
            "log_shift": weighting.shift,
            "poles": weighting.poles,
            "normalised": weighting.is_own,
            "weights": available("_portable_weights"),
        }
    record = {
        "format_version": FORMAT_VERSION,
        "family": fit.family,
        "method": fit.method,
        "n": fit.n,
        "d": fit.d,
        "params": fit.params,
        "covariates": fit._bound.covariates,
        "fixed": fit._fixed,
        "notes": fit._notes,
        "robust": robust,
        "stderr": stderr,
        "why_no_stderr": refusals.get("stderr"),
        "stderr_simulated": fit._simulated_errors,
        "log_likelihood": likelihood,
        "log_likelihood_error": None if likelihood is None else available("_likelihood_error"),
        "degrees_of_freedom": fit._degrees_of_freedom,
        "aic": None if likelihood is None else fit.aic,
        "bic": None if likelihood is None else fit.bic,
        "advice": fit._advice,
        "coords": fit._coords,
        "unit": fit._unit.spec,
        "radians": fit._unit == RADIANS,
        "directions": directions,
        "data_mean": fit._mean,
        "bootstrap": fit._shown_bootstrap and fit._shown_bootstrap.as_object(),
        "fisher_statistics": fit._fisher_statistics,
    }
    return json.dumps(record, allow_nan=False, default=lambda array: array.tolist())
