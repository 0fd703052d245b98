"""The header 0, 1, 2, … that pandas writes for unnamed columns, which looks like a row of data."""

from __future__ import annotations

from steinman._base.errors import warn
from steinman._files.tables.notation import looks_numeric
from steinman._files.tables.numbers import is_missing


def is_numbered_header(cells: list[str], below: list[list[str]], place: str) -> bool:
    """Whether a row is such a header, perhaps with named columns too. A doubt draws a warning."""
    cells = [cell.strip() for cell in cells]
    numbered = [i for i, cell in enumerate(cells) if looks_numeric(cell)]
    numbers = [cells[i] for i in numbered]
    counting = [str(i) for i in range(len(numbers) + 1)]
    if len(numbers) < 2 or numbers not in (counting[:-1], counting[1:]) or not below:
        return False

    def column(i: int) -> list[str]:
        return [row[i].strip() for row in below if i < len(row) and not is_missing(row[i])]

    named = {
        i: column(i) for i, cell in enumerate(cells) if i not in numbered and not is_missing(cell)
    }
    if any(values and all(map(looks_numeric, values)) for values in named.values()):
        return True  # a word above numbers
    has_fractions = any(set(cell) & set(".,") for i in numbered for cell in column(i))
    # The labels of groups recur, and the name of their column does not.
    has_name = any(
        cells[i] not in values and 2 * len(set(values)) <= len(values) > 0
        for i, values in named.items()
    )
    is_from_zero, is_long = numbers[0] == "0", len(numbers) > 2  # 0, 1 is also a unit vector
    if is_from_zero and (has_fractions + has_name + is_long >= 2):
        return True
    if (is_from_zero and has_fractions) or (is_long and (is_from_zero or has_fractions)):
        start = ", ".join(numbers[:3]) + ", …" * (len(numbers) > 3)
        warn(f"{place} is {start}: it was read as data, not as a header.")
    return False
