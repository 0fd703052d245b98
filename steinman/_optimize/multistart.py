"""A search from many starts, and the choice among the minima that it finds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from steinman._base.types import Array
from steinman._optimize.newton import Callback, OptimizeResult
from steinman._optimize.settings import MultistartSettings

Result = TypeVar("Result", bound=OptimizeResult)

IsDegenerate = Callable[[Array, float, OptimizeResult], bool]
"""Whether a θ and its value beat a minimum only by a spike on a few rows, as a mixture's can."""


class Ranking(NamedTuple, Generic[Result]):
    """The runs that reached the best minimum, and the lowest run. Neither is degenerate.

    `best` is empty if no run converged, and `lowest` is None if there was no run.
    """

    best: list[Result]
    lowest: Result | None


def multistart(
    local: Callable[[Array, Callback], Result | None],
    starts: Iterable[Array],
    settings: MultistartSettings,
    is_degenerate: IsDegenerate,
    known: Sequence[Result] = (),
    adapt: Callable[[Result], MultistartSettings] | None = None,
) -> list[Result]:
    """Run a local search from one start after another, until the best minimum is clear.

    Parameters
    ----------
    local : callable
        Minimises from one θ, with a callback. It gives None for a start that it cannot use.
    starts : iterable of arrays
    settings : MultistartSettings
    is_degenerate : callable
    known : list of results
        Runs that were made already.
    adapt : callable, optional
        Gives the settings that suit the cost of a run, from the best so far or else the last.

    Returns
    -------
    list
        Every run. One that was bound for a known minimum is that minimum again.
    """
    results = list(known)
    best = best_minima(results, settings, is_degenerate)
    for theta in starts:
        stopping = _EarlyStopping(best, settings, is_degenerate)
        if (result := local(theta, stopping)) is None:
            continue
        results.append(stopping.joined or result)
        best = best_minima(results, settings, is_degenerate)
        limits = adapt(best[0] if best else result) if adapt else settings
        is_agreed = len(results) >= limits.min_runs and len(best) >= limits.agreeing
        if is_agreed or len(results) >= limits.max_runs:
            break
    return results


def best_minima(
    results: Sequence[Result], settings: MultistartSettings, is_degenerate: IsDegenerate
) -> list[Result]:
    """The runs that reached the lowest minimum that is not degenerate, in their order."""
    converged = [result for result in results if result.converged]
    rising = sorted(converged, key=lambda result: result.value)
    for candidate in rising:
        tolerance = tie(candidate.value, settings)
        higher = [other for other in rising if other.value > candidate.value + tolerance]
        rivals = higher[: settings.agreeing]
        if not any(is_degenerate(candidate.theta, candidate.value, other) for other in rivals):
            return [each for each in converged if abs(each.value - candidate.value) <= tolerance]
    return []


def ranking(
    results: Sequence[Result], settings: MultistartSettings, is_degenerate: IsDegenerate
) -> Ranking[Result]:
    best = best_minima(results, settings, is_degenerate)
    for result in sorted(results, key=lambda result: result.value):
        if best and result.value >= best[0].value - tie(best[0].value, settings):
            break
        if not (best and is_degenerate(result.theta, result.value, best[0])):
            return Ranking(best, result)
    return Ranking(best, best[0] if best else None)


def tie(value: float, settings: MultistartSettings) -> float:
    """How far another value may lie from this one and be equal to it."""
    return float(settings.rtol * abs(value) + settings.atol + np.finfo(float).eps ** 1.5)


class _EarlyStopping(Generic[Result]):
    """Ends a run that has all but reached the best minimum, or will never be as low."""

    def __init__(
        self, best: list[Result], settings: MultistartSettings, is_degenerate: IsDegenerate
    ) -> None:
        self.joined: Result | None = None
        self._best, self._settings, self._is_degenerate = best, settings, is_degenerate
        self._values: list[float] = []

    def __call__(self, member: int, theta: Array, value: float) -> bool:
        settings, values = self._settings, self._values
        values.append(value)
        for minimum in self._best:
            sizes = np.abs(minimum.theta)
            radius = settings.capture * (sizes + settings.capture * sizes.max())
            is_near = (np.abs(theta - minimum.theta) <= radius).all()
            if value >= minimum.value and (is_near or value < minimum.value + settings.atol):
                self.joined = minimum
                return True
        if not self._best:
            return False
        behind = value - self._best[0].value
        if behind < 0:
            return self._is_degenerate(theta, value, self._best[0])
        if len(values) <= 2 * settings.window:
            return False
        return behind > settings.hopeless * (values[-1 - settings.window] - value) > 0
