"""How many rows to work on at once."""

from __future__ import annotations

import sys
from typing import NamedTuple


class Budget(NamedTuple):
    """How many numbers a block may hold, and the least and the most rows that it may have."""

    numbers: int
    least: int = 1
    most: int = sys.maxsize


# For a few operations on each number: the block and its temporaries stay in a core's cache. Wide
# data still need enough rows for BLAS to run at speed.
CACHE = Budget(1 << 15, least=128)
# For work that costs more to begin, such as a call of a family's own code.
LARGE_CACHE = Budget(1 << 17, least=256)
# For the arrays of a compiled expression: enough rows to repay the cost of each of its steps.
PROGRAM = Budget(1 << 21, least=16, most=8192)
# For arrays that grow faster than the points do, which must stay within a few megabytes.
WORKSPACE = Budget(1 << 19, most=8192)
# For what is kept between the steps of a search, where the alternative is to compute it again.
MEMORY = Budget(1 << 24)


def block_rows(numbers_per_row: int, budget: Budget = CACHE) -> int:
    """The number of rows in a block, if each row needs so many numbers."""
    return max(budget.least, min(budget.most, budget.numbers // max(numbers_per_row, 1)))
