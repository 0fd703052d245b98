"""The errors, warnings, notes and signs of progress that steinman gives.

Warnings are silenced or collected through a context variable. Python's warning filters belong to
the whole process, so changing them for one fit would change them for every other thread.
"""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from enum import Enum, auto
from typing import Any, NamedTuple

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
# Work that ends sooner than this many seconds shows nothing.
_PROGRESS_DELAY = 2.0


class SteinmanError(Exception):
    """Base of every error that steinman raises on purpose."""


class InputError(SteinmanError, ValueError):
    """The data, the model or an argument cannot be used; the message names the cause."""


class EstimationError(SteinmanError, ValueError):
    """The input is well formed, but the estimate does not exist or was not found."""


class RowError(InputError):
    """A point cannot be used. Whoever knows its line in a file can say that instead of its row."""

    row: int
    reason: str
    can_normalize: bool

    @classmethod
    def at(cls, row: int, reason: str, can_normalize: bool = False) -> RowError:
        error = cls(f"Row {row} {reason}.")
        error.row, error.reason, error.can_normalize = row, reason, can_normalize
        return error


class SteinmanWarning(UserWarning):
    """A result exists but is doubtful."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        # A plugin may call `warnings.warn` itself, which makes this object before it shows it.
        if (scope := _scope.get()) is not None:
            scope.divert(Note(str(self)))


class Topic(Enum):
    """What a note is about, so that no logic need read its text."""

    OTHER = auto()
    BOUNDARY = auto()
    EMPTY_MODE = auto()
    LIKELIHOOD_GAP = auto()
    MONTE_CARLO = auto()
    ROUNDING = auto()
    TEST_FUNCTIONS = auto()


class Note(NamedTuple):
    """A sentence for a warning or a summary."""

    text: str
    kind: Topic = Topic.OTHER


Handler = Callable[[Note], object]


class _Scope(ExitStack):
    """A block of code whose warnings go to a handler."""

    def __init__(self, handler: Handler | None) -> None:
        super().__init__()
        self.handler, self._is_diverting = handler, False

    def divert(self, note: Note) -> None:
        """Take a warning that is already on its way through Python's own machinery."""
        if not self._is_diverting:
            self._is_diverting = True
            self.enter_context(ignoring(SteinmanWarning))
        if self.handler:
            self.handler(note)


_scope: ContextVar[_Scope | None] = ContextVar("steinman warnings", default=None)
_listener: ContextVar[tuple[Topic, list[Note]] | None] = ContextVar("listener", default=None)


def warn(message: str | Note) -> None:
    """Issue a `SteinmanWarning` that points at the user's call of steinman.

    Nothing is issued during work that the user never sees, such as the refits of a bootstrap.

    Parameters
    ----------
    message : str
        The text of the warning.
    """
    note = message if isinstance(message, Note) else Note(message)
    if (listener := _listener.get()) and listener[0] is note.kind:
        listener[1].append(note)
    if (scope := _scope.get()) is None:
        warnings.warn(note.text, SteinmanWarning, stacklevel=_level_of_caller())
    elif scope.handler:
        scope.handler(note)


def is_silenced() -> bool:
    """Whether every warning would be dropped here, so that a costly check can be skipped.

    Returns
    -------
    bool
        True during work that the user never sees, or if a filter ignores every `SteinmanWarning`.
    """
    if (scope := _scope.get()) is not None:
        return scope.handler is None
    for action, message, category, module, line in warnings.filters:
        if issubclass(SteinmanWarning, category):
            return action == "ignore" and not (message or module or line)
    return False


@contextmanager
def handling(handler: Handler | None) -> Iterator[None]:
    """Give the warnings of a block of code to a function, and issue none. None drops them."""
    with _Scope(handler) as scope:
        token = _scope.set(scope)
        try:
            yield
        finally:
            _scope.reset(token)


def quietly() -> AbstractContextManager[None]:
    """Drop the warnings of work on the way to a result, which would not be about that result."""
    return handling(None)


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """Hold back the warnings of a block of code, in a list."""
    notes: list[Note] = []
    with handling(notes.append):
        yield notes


@contextmanager
def overhearing(kind: Topic) -> Iterator[list[Note]]:
    """List the warnings of one kind that a block of code gives, and let them all pass on."""
    notes: list[Note] = []
    token = _listener.set((kind, notes))
    try:
        yield notes
    finally:
        _listener.reset(token)


@contextmanager
def ignoring(category: type[Warning]) -> Iterator[None]:
    """Ignore the warnings that code outside steinman issues in this block, in this thread alone.

    Only a filter can stop those. This one matches nothing in any other thread, and the other
    filters are neither copied nor restored, so threads cannot undo each other's.
    """
    filters: Any = warnings.filters
    entry = ("ignore", _InThisThread(), category, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        entry[1].thread = None  # another thread may have copied the filters meanwhile
        with suppress(ValueError):  # the program has reset its filters
            filters.remove(entry)


class _InThisThread:
    """Stands in a filter for the pattern of messages."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, text: str) -> bool:
        return self.thread == threading.get_ident()


def counted(count: int, noun: str) -> str:
    """A count with its noun, for a message: "1 row", "2 rows"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _level_of_caller() -> int:
    """The `stacklevel`, seen from `warn`, of the code that called steinman."""
    frame, depth, level = sys._getframe(1), 1, 2
    while frame.f_back is not None:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            level = depth + 1
        frame, depth = frame.f_back, depth + 1
    return level


@contextmanager
def progress(what: str, unit: str, total: int | None = None) -> Iterator[Callable[[], object]]:
    """Gives a function to call after each unit of work. Only a terminal shows the count."""
    if not getattr(sys.stderr, "isatty", bool)():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=what, unit=f" {unit}", total=total, delay=_PROGRESS_DELAY, leave=False) as bar:
        yield bar.update
