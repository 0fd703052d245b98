"""Opens saved fits. The file holds numbers and names only: nothing in it is ever run."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from steinman._base.angles import check_system
from steinman._base.errors import InputError, SteinmanError
from steinman._base.units import as_unit
from steinman._data.sample import as_numbers
from steinman._estimation.layout import flatten, unflatten
from steinman._estimation.weighting import Outliers, Weighting
from steinman._families.bound import BoundFamily, bind
from steinman._inference.evidence import Evidence
from steinman._inference.resampling.record import BootstrapRecord
from steinman._inference.result import Fit
from steinman._inference.saving import FORMAT_VERSION

Kind = TypeVar("Kind", bound=Fit)


def loads(
    text: str | bytes,
    model: Any = None,
    group: str | None = None,
    build: Callable[[dict[str, Any], Any], Fit] | None = None,
) -> Fit:
    """`build` makes the fit from its record and the model, in place of `fit_from`."""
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
        return (build or fit_from)(
            _from_version_1(chosen) if record["format_version"] == 1 else chosen, model
        )
    except SteinmanError:
        raise
    except KeyError as error:
        raise InputError(f"The saved fit is damaged: it lacks {error}.") from None
    except (AttributeError, TypeError, ValueError) as error:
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


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has no list of what was fixed, but it shows as standard errors of zero."""
    certain = [name for name, error in (record["stderr"] or {}).items() if not np.any(error)]
    return record | {"unit": "rad" if record["radians"] else "deg", "certain": certain, "fixed": []}


def fit_from(record: dict[str, Any], model: Any) -> Fit:
    return restored(Fit, bind(source_of(record, model), record["d"]), record)


def source_of(record: dict[str, Any], model: Any) -> Any:
    if record["family"] is None and model is None:
        raise InputError("This is the fit of a Model, whose formula is not saved; pass model=...")
    return record["family"] if model is None else model


def restored(kind: type[Kind], bound: BoundFamily, record: dict[str, Any]) -> Kind:
    if list(bound.covariates) != (saved := record.get("covariates", [])):
        raise InputError(
            f"The fit was made with the covariates {saved}, but {bound} has {[*bound.covariates]}."
        )
    checked = bound.check_params(record["params"])
    # Checking may renormalise a unit vector; the saved digits are the estimate.
    params = _arrays(record["params"], checked, "params")
    n = record["n"]
    if not (isinstance(n, int | float) and 0 < n < math.inf):
        raise ValueError(f"n is {n!r}")
    evidence = Evidence(None, None, n)
    evidence.why_no_errors = str(record.get("why_no_stderr") or evidence.why_no_errors)
    coords, unit = check_system(record["coords"]), as_unit(record["unit"])
    fit = kind(bound, str(record["method"]), params, evidence, coords, unit)
    fit._simulated_errors = bool(record["stderr_simulated"])
    fit._degrees_of_freedom = int(record["degrees_of_freedom"])
    if not isinstance(record["fixed"], list):
        raise ValueError(f"fixed is {record['fixed']!r}")
    fit._fixed = [str(name) for name in record["fixed"]]
    if "notes" in record:
        fit._notes = [str(note) for note in record["notes"]]
    fit._advice = [str(sentence) for sentence in record.get("advice") or ()]
    if record.get("certain") and fit._degrees_of_freedom < bound.degrees_of_freedom:
        fit._fixed = record["certain"]
    if record["data_mean"] is not None:
        fit._mean = np.array(record["data_mean"], dtype=float).reshape(fit.manifold._size)
    if record["stderr"] is not None:
        fit.stderr = _arrays(record["stderr"], params, "stderr")
    if record["log_likelihood"] is not None:
        fit.log_likelihood = float(record["log_likelihood"])
    if record.get("log_likelihood_error") is not None:
        fit._likelihood_error = float(record["log_likelihood_error"])
    if saved := record.get("bootstrap"):
        fit._shown_bootstrap = BootstrapRecord.from_object(saved, params, fit._vectors(params))
    if record.get("robust"):
        _restore_outliers(fit, record["robust"])
    for name, entry in record["directions"].items():
        if entry["variances"] is not None:
            fit._variances[name] = as_numbers(entry["variances"], "variances").astype(float)
    return fit


def _restore_outliers(fit: Fit, saved: dict[str, Any]) -> None:
    gamma, shift, cutoff, count = (
        float(saved[key]) for key in ("gamma", "log_shift", "log_cutoff", "set_aside")
    )
    is_own, poles = bool(saved["normalised"]), tuple(map(int, saved["poles"]))
    weighting = Weighting(fit._bound, fit.params, gamma, is_own, None, shift, poles)
    fit._outliers = Outliers(weighting, 0.0, cutoff, count)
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
