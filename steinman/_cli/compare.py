"""steinman compare, and the time limit that it sets on each step."""

from __future__ import annotations

import ctypes
import math
import threading
import time
from argparse import Namespace
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

import steinman
from steinman._base.errors import (
    EstimationError,
    InputError,
    Note,
    SteinmanError,
    Topic,
    collecting,
    handling,
    warn,
)
from steinman._cli.fit import as_object
from steinman._cli.reading import read_file, serial_option, why_axial
from steinman._cli.terminal import say, say_json, say_table, warnings_as_lines, with_flags
from steinman._data.observations import Observations
from steinman._data.sectors import rounding_note
from steinman._estimation.method import method_named, own_maximum
from steinman._families.bound import bind, declared_manifold_kind
from steinman._families.family import Family
from steinman._families.registry import find_family
from steinman._files.directions.recognition import kind_of_system
from steinman._geometry.manifold import kind_of
from steinman._geometry.named import rotations
from steinman._inference.axial import is_axial
from steinman._inference.distribution import Distribution

if TYPE_CHECKING:
    from steinman import Fit

_NOT_EVEN = "Its density differs between the two ends of an axis."
# A family has this long for its fit, several times what any needs on a thousand rows, and a
# second more for so many numbers in the data.
_SECONDS = 15
_NUMBERS_A_SECOND = 20_000
# The share of that time for another method, which seldom succeeds where the likelihood failed.
_SECOND_TRY = 0.2

_MEASURES = {
    "sphere": "surface area",
    "torus": "angles in radians",
    "rotations": "the invariant measure of total 8π²",
    "simplex": "the Lebesgue measure of all parts but one",
}

T = TypeVar("T")

# Seconds for a step that was told to stop to leave its `with` blocks.
_GRACE = 1.0
_TICK = 0.25
# A step that gets less than this share of a processor is blocked, and not just kept waiting.
_IDLE = 0.02


@dataclass(frozen=True)
class _RankedFit:
    """A fitted family. A figure that could not be had is None."""

    fit: Fit
    log_likelihood: float | None
    aic: float | None
    gof: Any


def run(arguments: Namespace) -> int:
    chosen = arguments.families and [find_family(n.strip()) for n in arguments.families.split(",")]
    if not (arguments.time_limit is None or arguments.time_limit > 0):
        raise InputError(f"--time-limit takes a number of seconds, not {arguments.time_limit}.")
    kinds = {declared_manifold_kind(family) for family in chosen or ()}
    wanted = kinds.pop() if len(kinds) == 1 else None
    data, zeros = _without_zeros(read_file(arguments, kind=wanted).groups[""])
    seconds = arguments.time_limit or _SECONDS + data.points.size / _NUMBERS_A_SECOND
    axial = why_axial(data)
    entries: list[_RankedFit] = []
    errors: dict[str, str] = {}
    for family in chosen or steinman.families().values():
        with warnings_as_lines(f"{family.name}: "):
            try:
                if not _run_within(seconds, partial(_applies, family, data)):
                    if chosen:
                        errors[family.name] = "It is not defined on the manifold of these points."
                    continue
                entry = _assess(family, data, arguments, axial is not None, seconds)
                if entry:
                    entries.append(entry)
                else:
                    errors[family.name] = _NOT_EVEN
            except (Exception, SystemExit) as error:  # no family, however faulty, stops the rest
                message = str(error) if isinstance(error, SteinmanError) else repr(error)
                errors[family.name] = with_flags(message)
    if not entries:
        reasons = " ".join(f"{name}: {message}" for name, message in errors.items())
        advice = f"{data.description} Choose other points with columns= and coords=."
        parts = ["No family could be fitted.", axial, reasons or advice]
        raise EstimationError(" ".join(filter(None, parts)))
    if zeros:
        warn(zeros)
    first = entries[0].fit._data
    if not data.rounded and (note := rounding_note(first.rows, first.unit)):
        warn(note)
    entries.sort(key=lambda entry: math.inf if entry.aic is None else entry.aic)
    (_print_json if arguments.json else _print_table)(data, entries, errors, axial)
    return 0


def _applies(family: Family, data: Observations) -> bool:
    """Whether the family's density is on the points' manifold, so that likelihoods compare."""
    shape, kind = data.points.shape[1:], kind_of_system(data.coords)
    if declared_manifold_kind(family) not in (None, kind):
        return False
    if family.dimensions is not None and shape[0] not in family.dimensions:
        return False
    space = bind(family, shape[0]).manifold
    return kind_of(space) == kind and space.shape == shape


def _fit(family: Family, data: Observations, seconds: float, is_serial: bool) -> Fit:
    default = family.methods[0]
    fit_by = partial(steinman.fit, family, data, **serial_option(family, is_serial))
    try:
        return _run_within(seconds, partial(fit_by, method="mle"))
    except SteinmanError as error:
        if method_named(family, default).maximises_likelihood or isinstance(error, TimeLimitError):
            raise
        try:
            fit = _run_within(seconds * _SECOND_TRY, partial(fit_by, method=default))
        except TimeLimitError:
            raise error from None
        warn(f"Fitted by {default!r}, since maximum likelihood failed: {error}")
        return fit


def _may_be_even(family: Family, data: Observations) -> bool:
    """Tried at random parameters, since a search for a direction among axes is long and vain."""
    if own_maximum(family):
        return True
    bound = bind(family, data.points.shape[1])
    layout = bound.compiled.parameters
    params = layout.unpack(layout.draw(np.random.default_rng(0)))
    return is_axial(Distribution(bound, params), np.asarray(data.points))


def _assess(
    family: Family, data: Observations, arguments: Namespace, are_axes: bool, seconds: float
) -> _RankedFit | None:
    """The family's figures; None if the data are axes and its density tells their ends apart."""
    if are_axes and not _run_within(seconds, partial(_may_be_even, family, data)):
        return None
    with collecting() as notes:  # the warnings of a fit left out would mislead
        fit = _fit(family, data, seconds, arguments.serial)
    if are_axes and not is_axial(fit.distribution, np.asarray(data.points)):
        return None
    for note in notes:
        if note.kind is not Topic.ROUNDING:  # that is said once, for all families
            warn(note)
    log_likelihood = aic = gof = None
    try:
        own = _run_within(seconds, lambda: fit.log_likelihood)
        change = _change_of_measure(fit, kind_of_system(data.coords))
        log_likelihood, aic = own + change, fit.aic - 2 * change
    except TimeLimitError:
        raise
    except SteinmanError as error:
        warn(f"No likelihood: {error}")
    try:
        gof = _run_within(seconds, partial(fit.gof, random_state=arguments.seed))
    except SteinmanError as error:
        warn(f"No test of fit: {error}")
    return _RankedFit(fit, log_likelihood, aic, gof)


def _print_table(
    data: Observations, entries: list[_RankedFit], errors: dict[str, str], axial: str | None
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
    if data.rounded:
        say("The likelihoods are those of the sectors.")
    else:
        say(f"Densities are with respect to {_MEASURES[kind_of_system(data.coords)]}.")
    if entries[0].fit._data.dependence:
        say("The p-values allow for dependent rows. AIC does not, and overstates the differences.")
    if axial:
        say(with_flags(axial))
        say("Only axial families are ranked, and the test of fit gives each row a random sign.")
    for name, message in errors.items():
        say(f"{name} was left out: {message}")


def _print_json(
    data: Observations, entries: list[_RankedFit], errors: dict[str, str], axial: str | None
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
    measure = _MEASURES[kind_of_system(data.coords)]
    are_axes = data.axial or axial is not None
    say_json({"ranking": ranking, "errors": errors, "axial": are_axes, "measure": measure})


def _change_of_measure(fit: Fit, kind: str) -> float:
    """What to add to a fit's log-likelihood to have it under the measure in `_MEASURES`."""
    if kind == "sphere":
        return 0.0
    manifold, is_lebesgue = fit.manifold, fit._data.bound.compiled.declared.measure == "lebesgue"
    own = 0.0 if is_lebesgue else float(fit._data.rows.total(manifold._log_volume))
    if kind == "simplex" and not is_lebesgue:  # its volume is √d times that of its projection
        return own + fit.n * math.log(manifold._size) / 2
    if kind == "rotations":
        return own - fit.n * float(rotations()._log_volume(np.eye(3).reshape(1, 9))[0])
    return own


def _without_zeros(data: Observations) -> tuple[Observations, str | None]:
    """Compositions at which every likelihood is finite, and what was done to get them."""
    if data.coords != "composition" or data.points.all():
        return data, None
    floor = float(data.points[data.points > 0].min()) / 2
    points = np.maximum(data.points, floor)
    note = (
        f"A likelihood is zero or infinite where a part is zero, so for this ranking zeros count "
        f"as {floor:.3g}, half the smallest part. 'steinman fit' takes them as they are."
    )
    return replace(data, points=points / points.sum(axis=1, keepdims=True)), note


class TimeLimitError(SteinmanError):
    """A step was given up."""


class _Stop(BaseException):
    """Raised inside the step, past any `except Exception` of a plugin's."""


def _run_within(seconds: float, step: Callable[[], T]) -> T:
    """The result of a step, which runs in a thread so that it can be left behind if it blocks.

    Its warnings are held back until it ends, so a step that was given up never prints one.
    """
    notes: list[Note] = []
    results: list[T] = []
    errors: list[BaseException] = []

    def work() -> None:
        try:
            with handling(notes.append):
                results.append(step())
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=copy_context().run, args=(work,), daemon=True)
    thread.start()
    try:
        _wait(thread, seconds)
    finally:
        is_late = thread.is_alive()
        if is_late:
            stop = ctypes.pythonapi.PyThreadState_SetAsyncExc
            stop(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_Stop))
            thread.join(_GRACE)
    if is_late and not results:
        raise TimeLimitError(f"It took more than {seconds:.3g} s; allow more with --time-limit.")
    for note in notes:
        warn(note)
    if not results:
        raise errors[0]
    return results[0]


def _wait(thread: threading.Thread, seconds: float) -> None:
    """Time that other programs take is not counted, so a busy machine gives the same outcome."""
    while seconds > 0 and thread.is_alive():
        before, tick = time.process_time(), min(_TICK, seconds)
        thread.join(tick)
        used = time.process_time() - before
        seconds -= tick if used < _IDLE * _TICK else min(used, tick)
