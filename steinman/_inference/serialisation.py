"""Fits as JSON. The file holds numbers and names only: nothing in it is ever run."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from steinman._base.angles import check_system
from steinman._base.errors import InputError, SteinmanError
from steinman._base.types import flatten, unflatten
from steinman._base.units import RADIANS
from steinman._data.dependence import Dependence
from steinman._data.sample import as_numbers
from steinman._data.sectors import Sectors
from steinman._estimation.method import Solution
from steinman._estimation.weighting import Outliers, Weighting
from steinman._families.bound import BoundFamily, bind
from steinman._inference.fit_data import FitData
from steinman._inference.intervals import BootstrapRecord

# Raise this with any change that an older reader would misread, and migrate it in `read_record`.
# A key that a reader may do without needs no new version: a reader ignores what it does not know.
FORMAT_VERSION = 2


def dumps(record: dict[str, Any]) -> str:
    return json.dumps(record, allow_nan=False, default=lambda array: array.tolist())


def record_of(fit: FitData) -> dict[str, Any]:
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
    for name, vector in fit.bound.vectors(fit.params).items():
        # A norm by BLAS may depend on where the vector lies in memory, and so change on loading.
        unit, is_axis = vector / math.hypot(*vector), name in fit.axes
        described = is_axis or name in fit.directions
        entry = {"vector": unit, "axis": is_axis, "cone95": None, "variances": None}
        entry["angles"] = fit.angles(name) if described else {}
        if stderr is not None:
            entry["cone95"] = fit.cone_size(name)[0]
            entry["variances"] = fit.tangent_variances[name]
        directions[name] = entry
    robust = None
    if outliers := fit.outliers:
        weighting = outliers.weighting
        robust = {
            "gamma": weighting.gamma,
            "set_aside": outliers.set_aside,
            "log_cutoff": outliers.cutoff,
            "log_shift": weighting.shift,
            "poles": weighting.poles,
            "normalised": weighting.is_own,
            "weights": available("portable_weights"),
        }
    return {
        "format_version": FORMAT_VERSION,
        "family": fit.bound.name,
        "method": fit.method,
        "n": fit.n,
        "d": fit.bound.d,
        "params": fit.params,
        "covariates": fit.bound.covariates,
        "fixed": fit.fixed,
        "notes": fit.notes,
        "robust": robust,
        "stderr": stderr,
        "why_no_stderr": refusals.get("stderr"),
        "stderr_simulated": fit.simulated_errors,
        "dependence": fit.dependence and {"kind": fit.dependence.kind, "freedom": fit.freedom},
        "rounded": fit.sectors and fit.sectors.width,
        "log_likelihood": likelihood,
        "log_likelihood_error": None if likelihood is None else available("likelihood_error"),
        "degrees_of_freedom": fit.degrees_of_freedom,
        "aic": None if likelihood is None else fit.aic,
        "bic": None if likelihood is None else fit.bic,
        "advice": fit.advice,
        "coords": fit.coords,
        "unit": fit.unit.spec,
        "radians": fit.unit.spec == RADIANS.spec,
        "axial": fit.axial,
        "directions": directions,
        "data_mean": fit.mean,
        "mean_resultant_length": available("resultant_length"),
        "bootstrap": fit.shown_bootstrap and fit.shown_bootstrap.as_object(),
        "fisher_statistics": fit.fisher_statistics,
    }


Kind = TypeVar("Kind", bound=FitData)


@contextmanager
def read_record(text: str | bytes, group: str | None) -> Iterator[dict[str, Any]]:
    """Gives the record of a saved fit, in the present version. What it lacks is named as damage."""
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not a saved fit, since it is not JSON: {error}.") from None
    if not isinstance(record, dict) or "format_version" not in record:
        raise InputError("This is not a saved fit: it has no format_version.")
    if record["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"The fit has format version {record['format_version']!r}, but this release of "
            f"steinman reads versions 1 to {FORMAT_VERSION}. Upgrade steinman."
        )
    try:
        chosen = _chosen_group(record, group)
        _check_numbers(chosen)
        yield _from_version_1(chosen) if record["format_version"] == 1 else chosen
    except SteinmanError:
        raise
    except KeyError as error:
        raise InputError(f"The saved fit is damaged: it lacks {error}.") from None
    except (AttributeError, OverflowError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"The saved fit is damaged: {error}.") from None


def _chosen_group(record: dict[str, Any], group: str | None) -> Any:
    groups = record.get("groups")
    if groups is None and group is None:
        return record
    if groups is None:
        raise InputError(f"The file holds a single fit, and no group {group!r}.")
    if group not in groups:
        raise InputError(f"The file holds one fit a group; pass group= one of {list(groups)}.")
    return groups[group]


def _check_numbers(record: dict[str, Any]) -> None:
    """Refuse NaN and infinity, which no fit saves but Python's JSON reader accepts."""
    for key, value in record.items():
        try:
            dumps({key: value})
        except ValueError:
            raise ValueError(f"{key} holds NaN or infinity") from None


def saved_count(saved: dict[str, Any], key: str, least: int = 0) -> int:
    count = saved[key]
    if not (isinstance(count, int | float) and least <= count == int(count) <= sys.maxsize):
        raise ValueError(f"{key} is {count!r}")
    return int(count)


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has no list of what was fixed, but it shows as standard errors of zero."""
    certain = [name for name, error in (record["stderr"] or {}).items() if not np.any(error)]
    return record | {"unit": "rad" if record["radians"] else "deg", "certain": certain, "fixed": []}


def family_of(record: dict[str, Any], model: Any) -> BoundFamily:
    if record["family"] is None and model is None:
        raise InputError("This is the fit of a Model, whose formula is not saved; pass model=...")
    bound = bind(record["family"] if model is None else model, record["d"])
    # A false d would otherwise show only once its model was built, which can take hours.
    entries = sum(as_numbers(value, name).size for name, value in record["params"].items())
    if (bound.family.degrees_of_freedom(bound.d) or 0) > entries:
        raise ValueError(f"d is {bound.d}, but params hold only {entries} numbers")
    return bound


def restored(kind: type[Kind], bound: BoundFamily, record: dict[str, Any]) -> Kind:
    if list(bound.covariates) != (saved := record.get("covariates", [])):
        raise InputError(
            f"The fit was made with the covariates {saved}, but {bound} has {[*bound.covariates]}."
        )
    checked = bound.check_params(record["params"])
    # Checking may renormalise a unit vector; the saved digits are the estimate.
    params = _arrays(record["params"], checked, "params")
    n = record["n"]
    if not (isinstance(n, int | float) and float(n) > 0):
        raise ValueError(f"n is {n!r}")
    fit = kind(bound, str(record["method"]), Solution(params), n)
    fit.why_no_errors = str(record.get("why_no_stderr") or fit.why_no_errors)
    fit.report_in(check_system(record["coords"]), record["unit"], bool(record.get("axial")))
    fit.simulated_errors = bool(record["stderr_simulated"])
    fit.degrees_of_freedom = saved_count(record, "degrees_of_freedom")
    if not isinstance(record["fixed"], list):
        raise ValueError(f"fixed is {record['fixed']!r}")
    fit.fixed = [str(name) for name in record["fixed"]]
    if "notes" in record:
        fit.notes = [str(note) for note in record["notes"]]
    fit.advice = [str(sentence) for sentence in record.get("advice") or ()]
    if record.get("certain") and fit.degrees_of_freedom < bound.degrees_of_freedom:
        fit.fixed = record["certain"]
    if record["data_mean"] is not None:
        fit.mean = np.array(record["data_mean"], dtype=float).reshape(bound.manifold._size)
    if record.get("mean_resultant_length") is not None:
        fit.resultant_length = float(record["mean_resultant_length"])
    if record["stderr"] is not None:
        fit.stderr = _arrays(record["stderr"], params, "stderr")
    if record["log_likelihood"] is not None:
        fit.log_likelihood = float(record["log_likelihood"])
    if record.get("log_likelihood_error") is not None:
        fit.likelihood_error = float(record["log_likelihood_error"])
    if saved := record.get("bootstrap"):
        fit.shown_bootstrap = BootstrapRecord.from_object(saved, params, bound.vectors(params))
    if saved := record.get("dependence"):
        fit.dependence = Dependence({"serial": None, "clusters": np.arange(0)}[saved["kind"]])
        if record["stderr"] is not None:
            fit.freedom = saved_count(saved, "freedom", least=1)
    if record.get("rounded") is not None:
        fit.sectors = Sectors(bound.manifold, record["rounded"])
    if record.get("robust"):
        _restore_outliers(fit, record["robust"])
    variances = {name: entry["variances"] for name, entry in record["directions"].items()}
    if all(variances.get(name) is not None for name in bound.vectors(params)):
        fit.tangent_variances = {
            name: as_numbers(values, "variances").astype(float)
            for name, values in variances.items()
        }
    return fit


def _restore_outliers(fit: FitData, saved: dict[str, Any]) -> None:
    gamma, shift, cutoff, count = (
        float(saved[key]) for key in ("gamma", "log_shift", "log_cutoff", "set_aside")
    )
    is_own, poles = bool(saved["normalised"]), tuple(map(int, saved["poles"]))
    weighting = Weighting(fit.bound, fit.params, gamma, is_own, None, shift, poles)
    fit.outliers = Outliers(weighting, 0.0, cutoff, count)
    if saved["weights"] is not None:
        weights = as_numbers(saved["weights"], "the robust weights").astype(float)
        if weights.ndim != 1 or not ((weights >= 0) & (weights <= 1)).all():
            raise ValueError("the robust weights do not lie between 0 and 1")
        fit.robust_weights = weights


def _arrays(saved: dict[str, Any], like: dict[str, Any], what: str) -> dict[str, Any]:
    arrays = {name: as_numbers(saved[name], what).astype(float) for name in like}
    for name, array in arrays.items():
        if array.shape != np.shape(like[name]) or not np.isfinite(array).all():
            raise ValueError(f"{what} of {name} is not finite or has the wrong shape")
    return unflatten(flatten(arrays), like)
