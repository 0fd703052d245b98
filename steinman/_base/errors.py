"""The errors and the warning that steinman raises."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class SteinmanError(Exception):
    """Base of every error that steinman raises on purpose."""


class InputError(SteinmanError, ValueError):
    """The data, the model or an argument cannot be used; the message names the cause."""


class EstimationError(SteinmanError, ValueError):
    """The input is well formed, but the estimate does not exist or was not found."""


class SteinmanWarning(UserWarning):
    """A result exists but is doubtful."""


_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """Issue a `SteinmanWarning` that points at the first caller outside the package."""
    frame, level = sys._getframe(1), 2
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SteinmanWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """For work on the way to a result, whose doubts would not be about that result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SteinmanWarning)
        yield
