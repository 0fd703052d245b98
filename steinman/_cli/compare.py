"""steinman compare"""

from __future__ import annotations

import math
import warnings
from argparse import Namespace
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import steinman
from steinman._base.errors import EstimationError, SteinmanError, warn
from steinman._cli.axial import why_axial
from steinman._cli.fit import as_object
from steinman._cli.reading import read_file
from steinman._cli.terminal import (
    say,
    say_json,
    say_table,
    warnings_as_lines,
    with_flags,
)
from steinman._families.bound import bind
from steinman._families.family import Family
from steinman._families.registry import find_family
from steinman._geometry.observations import Observations
from steinman._geometry.sphere import Sphere
from steinman._inference.folding import is_even
from steinman._inference.saving import FORMAT_VERSION

if TYPE_CHECKING:
    from steinman import Fit

_NOT_EVEN = "Its density differs between the two ends of an axis."


@dataclass(frozen=True)
class _Entry:
    """A fitted family. A figure that could not be had is None."""

    fit: Fit
    log_likelihood: float | None
    aic: float | None
    gof: Any


def run(arguments: Namespace) -> int:
    chosen = arguments.families and [find_family(n.strip()) for n in arguments.families.split(",")]
    data = read_file(arguments)[""]
    axial = why_axial(data)
    entries: list[_Entry] = []
    errors: dict[str, str] = {}
    for family in chosen or steinman.families().values():
        with warnings_as_lines(f"{family.name}: "):
            try:
                if not _applies(family, data):
                    if chosen:
                        errors[family.name] = "It is not defined on the manifold of these points."
                elif entry := _assess(family, data, arguments.seed, axial is not None):
                    entries.append(entry)
                else:
                    errors[family.name] = _NOT_EVEN
            except Exception as error:  # one family, even a faulty plugin, must not stop the rest
                message = str(error) if isinstance(error, SteinmanError) else repr(error)
                errors[family.name] = with_flags(message)
    if not entries:
        reasons = " ".join(f"{name}: {message}" for name, message in errors.items())
        advice = f"{data.description} Choose other points with columns= and coords=."
        parts = ["No family could be fitted.", axial, reasons or advice]
        raise EstimationError(" ".join(filter(None, parts)))
    entries.sort(key=lambda entry: math.inf if entry.aic is None else entry.aic)
    (_print_json if arguments.json else _print_table)(data, entries, errors, axial)
    return 0


def _applies(family: Family, data: Observations) -> bool:
    """Whether the family's density is on the points' manifold, so that likelihoods compare."""
    d = data.points.shape[1]
    if family.dimensions is not None and d not in family.dimensions:
        return False
    space = bind(family, d).manifold._unrestricted
    is_right_kind = all(space._periods) if data.coords == "torus" else isinstance(space, Sphere)
    return is_right_kind and space._size == d


def _fit(family: Family, data: Observations) -> Fit:
    default = family.methods[0]
    method = "mle" if "mle" in family.methods else default
    try:
        return steinman.fit(family, data, method=method)
    except SteinmanError as error:
        if method == default:
            raise
        fit = steinman.fit(family, data, method=default)
        warn(f"Fitted by {default!r}, since maximum likelihood failed: {error}")
        return fit


def _assess(family: Family, data: Observations, seed: int, are_axes: bool) -> _Entry | None:
    """The family's figures; None if the data are axes and its density tells their ends apart."""
    with warnings.catch_warnings(record=True) as doubts:  # those of a fit left out would mislead
        fit = _fit(family, data)
    if are_axes and not is_even(fit.distribution, np.asarray(data.points)):
        return None
    for doubt in doubts:
        warn(str(doubt.message))
    log_likelihood = aic = gof = None
    try:
        log_likelihood, aic = fit.log_likelihood, fit.aic
    except SteinmanError as error:
        warn(f"No likelihood: {error}")
    try:
        gof = fit.gof(random_state=seed)
    except SteinmanError as error:
        warn(f"No test of fit: {error}")
    return _Entry(fit, log_likelihood, aic, gof)


def _print_table(
    data: Observations, entries: list[_Entry], errors: dict[str, str], axial: str | None
) -> None:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    best = entries[0].aic
    rows = [["family", "method", "log-likelihood", "AIC", "ΔAIC", "fit p-value"]]
    for entry in entries:
        behind = None if entry.aic is None or best is None else entry.aic - best
        figures = [shown(value, ".2f") for value in (entry.log_likelihood, entry.aic, behind)]
        pvalue = shown(None if entry.gof is None else entry.gof.pvalue, ".3f")
        rows.append([str(entry.fit.family), entry.fit.method, *figures, pvalue])
    say(f"{data.description}\n")
    say_table(rows, numeric=range(2, 6))
    say("\nThe lowest AIC is best. A small p-value is evidence that the family does not fit.")
    if axial:
        say(with_flags(axial))
        say("Only axial families are ranked, and the test of fit gives each row a random sign.")
    for name, message in errors.items():
        say(f"{name} was left out: {message}")


def _print_json(
    data: Observations, entries: list[_Entry], errors: dict[str, str], axial: str | None
) -> None:
    ranking = []
    for entry in entries:
        test = entry.gof
        gof = None if test is None else {"statistic": test.statistic, "pvalue": test.pvalue}
        with warnings_as_lines(f"{entry.fit.family}: "):
            fitted = as_object(entry.fit, data)
        ranking.append(
            {**fitted, "log_likelihood": entry.log_likelihood, "aic": entry.aic, "gof": gof}
        )
    outcome = {"ranking": ranking, "errors": errors, "axial": axial is not None}
    say_json({"format_version": FORMAT_VERSION, **outcome})
