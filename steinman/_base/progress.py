"""A sign of life from long work."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Work that ends sooner than this many seconds shows nothing.
_PATIENCE = 2.0


@contextmanager
def progress(what: str, unit: str, total: int | None = None) -> Iterator[Callable[[], object]]:
    """Gives a function to call after each unit of work. Only a terminal shows the count."""
    if not getattr(sys.stderr, "isatty", bool)():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=what, unit=f" {unit}", total=total, delay=_PATIENCE, leave=False) as bar:
        yield bar.update
