"""Fits as JSON. The file holds numbers and names only: nothing in it is ever run."""

from __future__ import annotations

import contextlib
import json
import math
from typing import Any

import numpy as np

from steinman._base.errors import SteinmanError
from steinman._inference.estimate import Estimate

# Raise this with any change that an older reader would misread, and migrate in `loading`.
FORMAT_VERSION = 1


def dumps(fit: Estimate) -> str:
    def available(attribute: str) -> Any:
        with contextlib.suppress(SteinmanError):
            return getattr(fit, attribute)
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
            angle = fit.cone(name).angle
            entry["cone95"] = angle if fit._radians else math.degrees(angle)
            entry["variances"] = fit._tangent_variances(name)
        directions[name] = entry
    record = {
        "format_version": FORMAT_VERSION,
        "family": fit.family,
        "method": fit.method,
        "n": fit.n,
        "d": fit.d,
        "params": fit.params,
        "stderr": stderr,
        "stderr_simulated": fit._simulated_errors,
        "log_likelihood": likelihood,
        "degrees_of_freedom": fit._degrees_of_freedom,
        "aic": None if likelihood is None else fit.aic,
        "coords": fit._coords,
        "radians": fit._radians,
        "directions": directions,
        "data_mean": fit._mean,
        "fisher_statistics": fit._fisher_statistics,
    }
    return json.dumps(record, allow_nan=False, default=lambda array: array.tolist())
