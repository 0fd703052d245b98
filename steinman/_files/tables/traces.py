"""Amounts below a detection limit, as laboratories write them: <6, <LOD, bdl or n.d."""

from __future__ import annotations

import re

from steinman._files.tables.notation import tidy

_TRACE = re.compile(
    r"""(?:<=?|≤)\s*(?P<limit>[\d.,]+(?:e[+-]?\d+)?)\s*%?
    |(?:<|below)?\s*(?:lo[dqr]|[lm]?dl|d\.l\.?|detection(?:\slimit)?)
    |b\.?d\.?l?\.?|bl[dq]|blo[dq]|n[./]?\s?d\.?|no[nt][\s-]detect(?:ed)?|tr\.?|traces?""",
    re.VERBOSE | re.IGNORECASE,
)


def is_trace(cell: str) -> bool:
    return _TRACE.fullmatch(tidy(cell)) is not None


def written_limit(cell: str) -> str | None:
    """The 6 of <6; None if the cell gives no limit."""
    match = _TRACE.fullmatch(tidy(cell))
    return match["limit"] if match else None
