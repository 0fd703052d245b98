"""Running a step that may take too long."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable
from contextvars import copy_context
from typing import TypeVar

from steinman._base.errors import Note, SteinmanError, handling, warn

T = TypeVar("T")

# Seconds for a step that was told to stop to leave its `with` blocks.
_GRACE = 1.0
_TICK = 0.25
# A step that gets less than this share of a processor is blocked, and not just kept waiting.
_IDLE = 0.02


class TimeLimitError(SteinmanError):
    """A step was given up."""


class _Stop(BaseException):
    """Raised inside the step, past any `except Exception` of a plugin's."""


def within(seconds: float, step: Callable[[], T]) -> T:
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
        if is_late := thread.is_alive():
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
