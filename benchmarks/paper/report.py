"""Results as Markdown."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

from .cells import MAX_STANDARD_ERRORS, Cell
from .tables import Key, Results, Table

# An efficient estimator has a mean 2n·KL/p of 1 in the limit; this allows for a finite n.
MAX_KL_RATIO = 1.1
LEGEND = (
    "A cell holds our mean ± its Monte Carlo standard error, then the published figure in "
    f"brackets. ✗ marks a difference of more than {MAX_STANDARD_ERRORS} standard errors."
)
_NAMES = {
    "mu_error": "error in μ",
    "A_error": "error in A",
    "kl": "2n·KL/p",
    "bias": "bias",
    "mse": "MSE",
    "missing_percent": "% with no estimate",
    "warned_percent": "% with a warning",
}
# The quantities that are printed side by side.
_GRIDS = (("mu_error", "A_error"), ("kl",), ("bias",), ("mse",))
_RARE_EVENTS = ("missing_percent", "warned_percent")


def report(table: Table, results: Results) -> str:
    keys = list(next(iter(results.values())))
    grids = ([key for quantity in grid for key in keys if key[0] == quantity] for grid in _GRIDS)
    return "\n\n".join(
        [
            f"## Table {table.number}: {table.title}",
            *("\n".join(_grid(table, results, columns)) for columns in grids if columns),
            "\n".join(line for event in _RARE_EVENTS for line in _events(results, event)),
            "\n".join(_agreement(table, results)),
        ]
    )


def format_cell(cell: Cell) -> str:
    """The mean to the first digit of its standard error, or to the second after a 1."""
    error = cell.standard_error
    decimals = max(-math.floor(math.log10(error / 2)), 0) if error else 0
    text = f"{cell.mean:.{decimals}f} ± {error:.{decimals}f}"
    if cell.published is None:
        return text
    decimals = max(round(-math.log10(2 * cell.published.rounding)), 0)
    return f"{text} [{cell.published.value:.{decimals}f}]{'' if cell.agrees else ' ✗'}"


def _name(key: Key) -> str:
    return f"{_NAMES[key[0]]}, `{key[1]}`"


def _grid(table: Table, results: Results, columns: list[Key]) -> Iterator[str]:
    lines = [[table.heading, *map(_name, columns)]]
    lines += [[label, *(format_cell(row[k]) for k in columns)] for label, row in results.items()]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        yield "| " + " | ".join(map(str.ljust, line, widths)) + " |"


def _events(results: Results, quantity: str) -> list[str]:
    """A line for each method to which the event ever happened."""
    places = defaultdict(list)
    for label, row in results.items():
        for key, cell in row.items():
            if key[0] == quantity and cell.mean:
                places[key].append(f"{cell.mean:.3g} at ({label})")
    lines = [f"- {_name(key)}: {'; '.join(own)}" for key, own in places.items()]
    return lines or [f"- {_NAMES[quantity]}: 0 throughout"]


def _agreement(table: Table, results: Results) -> Iterator[str]:
    compared = [
        (f"{table.heading} = {label}: {_name(key)}", cell)
        for label, row in results.items()
        for key, cell in row.items()
        if cell.published is not None
    ]
    distances = [cell.distance for _, cell in compared if cell.agrees]
    yield (
        f"{len(distances)} of {len(compared)} published figures agree; the furthest of them is "
        f"{max(distances, default=0):.1f} standard errors off."
    )
    yield from (f"- {place}: {format_cell(cell)}" for place, cell in compared if not cell.agrees)
    if ratios := [row["kl", "mle"].mean for row in results.values() if ("kl", "mle") in row]:
        outcome = "within" if max(ratios) <= MAX_KL_RATIO else "✗ beyond"
        yield f"The largest {_name(('kl', 'mle'))}, is {max(ratios):.3f}: {outcome} {MAX_KL_RATIO}."
