"""steinman compare"""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import steinman
from steinman._bound_family import bind
from steinman._cli.fit import as_object
from steinman._cli.reading import read_file
from steinman._cli.terminal import (
    FORMAT_VERSION,
    say,
    say_json,
    say_table,
    warnings_as_lines,
    with_flags,
)
from steinman._errors import EstimationError, SteinmanError, warn
from steinman._family import Family
from steinman._geometry.sphere import Sphere
from steinman._observations import Observations
from steinman._registry import find_family

if TYPE_CHECKING:
    from steinman import Fit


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
    entries: list[_Entry] = []
    errors: dict[str, str] = {}
    for family in chosen or steinman.families().values():
        with warnings_as_lines(f"{family.name}: "):
            try:
                if _applies(family, data):
                    entries.append(_assess(family, data, arguments.seed))
                elif chosen:
                    errors[family.name] = "It is not defined on the manifold of these points."
            except Exception as error:  # one family, even a faulty plugin, must not stop the rest
                message = str(error) if isinstance(error, SteinmanError) else repr(error)
                errors[family.name] = with_flags(message)
    if not entries:
        reasons = " ".join(f"{name}: {message}" for name, message in errors.items())
        advice = f"{data.description} Choose other points with columns= and coords=."
        raise EstimationError(f"No family could be fitted. {reasons or advice}")
    entries.sort(key=lambda entry: math.inf if entry.aic is None else entry.aic)
    (_print_json if arguments.json else _print_table)(data, entries, errors)
    return 0


def _applies(family: Family, data: Observations) -> bool:
    """Whether the family's density is on the points' manifold, so that likelihoods compare."""
    d = data.points.shape[1]
    if family.dimensions is not None and d not in family.dimensions:
        return False
    space = bind(family, d).manifold._unrestricted
    is_right_kind = all(space._periods) if data.coords == "torus" else isinstance(space, Sphere)
    return is_right_kind and space._size == d


def _assess(family: Family, data: Observations, seed: int) -> _Entry:
    default = family.methods[0]
    method = "mle" if "mle" in family.methods else default
    try:
        fit = steinman.fit(family, data, method=method)
    except SteinmanError as error:
        if method == default:
            raise
        fit = steinman.fit(family, data, method=default)
        warn(f"Fitted by {default!r}, since maximum likelihood failed: {error}")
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


def _print_table(data: Observations, entries: list[_Entry], errors: dict[str, str]) -> None:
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
    for name, message in errors.items():
        say(f"{name} was not fitted: {message}")


def _print_json(data: Observations, entries: list[_Entry], errors: dict[str, str]) -> None:
    ranking = []
    for entry in entries:
        test = entry.gof
        gof = None if test is None else {"statistic": test.statistic, "pvalue": test.pvalue}
        with warnings_as_lines(f"{entry.fit.family}: "):
            fitted = as_object(entry.fit, data)
        ranking.append(
            {**fitted, "log_likelihood": entry.log_likelihood, "aic": entry.aic, "gof": gof}
        )
    say_json({"format_version": FORMAT_VERSION, "ranking": ranking, "errors": errors})
