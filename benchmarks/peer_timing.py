"""Timing, memory and the cells of one row, for `peers.py`."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

# Calls are repeated for about this long, and the quickest counts: noise only ever adds time.
_SECONDS = 2.0


@dataclass(frozen=True)
class Timed:
    seconds: float
    answer: Any

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{1000 * self.seconds:.3g} ms"


def timed(call: Callable[[], Any]) -> Timed:
    """The best wall time of a call, and what it returns."""
    best, deadline = float("inf"), time.perf_counter() + _SECONDS
    while True:
        start = time.perf_counter()
        answer = call()
        end = time.perf_counter()
        best = min(best, end - start)
        if end > deadline:
            return Timed(best, answer)


def timed_once_each(call: Callable[[Any], Any], inputs: Sequence[Any]) -> Timed:
    """The median wall time of one call on each input, and the list of what they return."""
    times, answers = [], []
    for value in inputs:
        start = time.perf_counter()
        answers.append(call(value))
        times.append(time.perf_counter() - start)
    return Timed(statistics.median(times), answers)


def peak_megabytes(call: Callable[[], Any]) -> float:
    """The most memory that a call allocates at once in Python objects and NumPy arrays."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@dataclass(frozen=True)
class Result:
    """One row. The target is to be `faster` times faster, or at most `within` times slower."""

    work: str
    ours: Timed
    peer_name: str
    peer: Timed
    answers: str
    agree: bool
    faster: float | None = None
    within: float | None = None

    @property
    def met(self) -> bool:
        allowed = self.within or 1 / self.faster
        return bool(self.agree and self.ours.seconds <= allowed * self.peer.seconds)

    def cells(self) -> list[str]:
        ratio = self.ours.seconds / self.peer.seconds
        if self.within:
            measured, target = f"{ratio:,.1f}× the time", f"≤ {self.within:g}×"
        else:
            measured, target = f"{1 / ratio:,.1f}× faster", f"≥ {self.faster:g}×"
        peer, met = f"{self.peer_name}: {self.peer}", "yes" if self.met else "**no**"
        return [self.work, str(self.ours), peer, measured, target, self.answers, met]
