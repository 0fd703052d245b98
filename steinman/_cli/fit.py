"""steinman fit, and the files that it writes: a mixture's labels and a network's edges."""

from __future__ import annotations

import csv
import json
import os
import re
from argparse import Namespace
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

import steinman
from steinman._base import limits
from steinman._base.blocks import LARGE_CACHE, block_rows
from steinman._base.errors import InputError, SteinmanError, quietly
from steinman._cli.groups import batched_fits
from steinman._cli.reading import in_shape_for, read_file, serial_option
from steinman._cli.terminal import (
    BAD_INPUT,
    report_error,
    say,
    say_json,
    warnings_as_lines,
    with_flags,
)
from steinman._data.observations import Observations
from steinman._estimation.spec import methods_of
from steinman._families.family import Family
from steinman._families.registry import find_family
from steinman._mixtures.mixture import Mixture
from steinman._networks.network import Network
from steinman._regression.regression import Regression

if TYPE_CHECKING:
    from steinman import Fit

_SPAN = re.compile(r"\s*(\d{1,18})\s*(?:-\s*(\d{1,18})\s*)?", re.ASCII)

# Where a spreadsheet would start a formula, even one that splits lines at semicolons or tabs.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def run(arguments: Namespace) -> int:
    family = find_family(arguments.family)
    if arguments.method not in (None, *methods_of(family)):  # before a long file is read
        raise InputError(
            f"Unknown method {arguments.method!r} for {family.name!r}; choose from "
            f"{', '.join(methods_of(family))}."
        )
    if arguments.draws is not None and not arguments.bootstrap:
        raise InputError("--draws is for --bootstrap.")
    source, options = _what_to_fit(family, arguments)
    contents = read_file(arguments, family)
    groups = contents.groups
    if arguments.plot is not None:
        from steinman._plots import views

        views.check_request(arguments.plot, len(groups))

    is_plain = source is family and not options
    batched = batched_fits(family, arguments.method, groups) if is_plain else {}
    fits: dict[str, Fit] = {}
    reports: dict[str, Any] = {}
    errors: dict[str, str] = {}
    for label, data in groups.items():
        subject = f"{arguments.by} = {label}: " if label else ""
        try:
            with warnings_as_lines(subject):
                if arguments.on is not None:
                    options["covariates"] = contents.covariates_of(label)
                fit = batched.get(label) or steinman.fit(
                    source, in_shape_for(family, data), method=arguments.method, **options
                )
                if arguments.bootstrap:
                    fit._data.show_bootstrap(arguments.draws, arguments.seed)
                reports[label] = as_object(fit, data) if arguments.json else _as_text(fit, data)
            fits[label] = fit
        except SteinmanError as error:  # a group that is too small must not hide the others
            errors[label] = with_flags(str(error))
            report_error(subject + str(error))
    if not fits:
        return BAD_INPUT

    if arguments.labels is not None:
        _write_labels(arguments.labels, groups, fits)
    if arguments.edges is not None:
        _write_edges(arguments.edges, fits)
    if arguments.plot is not None:
        views.save(arguments.plot, {label: fits[label]._scene() for label in fits})
    if arguments.by is None:
        (say_json if arguments.json else say)(reports[""])
    elif arguments.json:
        say_json({"groups": reports, "errors": errors})
    else:
        say("\n\n".join(f"== {arguments.by} = {label} ==\n{reports[label]}" for label in fits))
    return BAD_INPUT if errors else 0


def as_object(fit: Fit, data: Observations) -> dict[str, Any]:
    """A fit's JSON object, with what was read."""
    return {**json.loads(fit.to_json()), "columns": data.columns, "read": data.description}


def _as_text(fit: Fit, data: Observations) -> str:
    return f"{data.description}\n\n{with_flags(fit.summary())}"


def _what_to_fit(family: Family, arguments: Namespace) -> tuple[Any, dict[str, Any]]:
    """What the flags ask to fit, and the options of `steinman.fit` that go with it."""
    options = {} if arguments.ridge is None else {"ridge": arguments.ridge}
    options |= serial_option(family, arguments.serial)
    if arguments.robust or arguments.gamma is not None:
        options["robust"] = True if arguments.gamma is None else arguments.gamma
    if arguments.penalty is not None:
        options["penalty"] = arguments.penalty
    if arguments.edges is not None:
        asks_more = arguments.components or arguments.background or options.get("robust")
        is_own = arguments.method in (None, *family.methods) and arguments.rounded is None
        if not isinstance(family, Network) or asks_more or not is_own:
            raise InputError("--edges is for a network, such as torus-graph, by its own method.")
        _check_output("--edges", arguments.edges, [arguments.file, arguments.plot])
    if arguments.components is None and not arguments.background:
        if arguments.labels is not None:
            raise InputError("--labels is for a mixture; add --components or --background.")
        return family if arguments.on is None else Regression(family), options
    if arguments.on is not None:
        raise InputError("A mixture takes no covariates; leave out --on, or the mixture's flags.")
    if arguments.labels is not None:
        _check_output("--labels", arguments.labels, [arguments.file, arguments.plot])
    counts = [1] if arguments.components is None else _counts(arguments.components)
    mixture = Mixture(family, counts, background=arguments.background)
    return mixture, options | {"random_state": arguments.seed}


def _counts(text: str) -> list[int]:
    counts: list[int] = []
    for part in text.split(","):
        span = _SPAN.fullmatch(part)
        if span is None or not 1 <= int(span[1]) <= int(span[2] or span[1]):
            raise InputError(
                "--components takes a number from 1 up, or several to choose among, such as 4, "
                f"1-8 or 2,4,8; not {text!r}."
            )
        limits.COMPONENTS.check(int(span[2] or span[1]), "--components asks for")
        counts += range(int(span[1]), int(span[2] or span[1]) + 1)
    return counts


def _check_output(flag: str, path: str, others: list[str | None]) -> None:
    """Refuse, before any fit is made, a file that cannot be written or is one of the others."""
    if path == "-" or Path(path).is_dir() or Path(path).suffix.lower() in (".xlsx", ".parquet"):
        raise InputError(f"{flag} takes the name of a CSV file to write, not {path!r}.")
    if not Path(path).parent.is_dir():
        raise InputError(f"Cannot write {path!r}: its folder does not exist.")
    for other in filter(None, others):
        both_exist = os.path.exists(path) and os.path.exists(other)
        if os.path.samefile(path, other) if both_exist else Path(path) == Path(other):
            raise InputError(f"{flag} would overwrite {other!r}; give it another name.")


def _write_labels(path: str, groups: Mapping[str, Observations], fits: Mapping[str, Any]) -> None:
    """Write a CSV file with a line for each row of the user's table.

    Rows that were left out, or whose group has no fit, get their number and empty cells.
    """
    count = max(fit._data.bound.count for fit in fits.values())
    has_background = any(fit._data.bound.has_background for fit in fits.values())
    header = ["row", "group", "component"] if any(groups) else ["row", "component"]
    header += [f"p{k}" for k in range(count)]
    if has_background:
        header.append("p_background")
    total = next(iter(groups.values())).total_rows or 0
    with _open_table(path, groups) as file:
        writer = csv.writer(file)
        writer.writerow(header)
        step = block_rows(len(header), LARGE_CACHE)
        for start in range(0, total, step):
            block = range(start, min(start + step, total))
            lines: list[list[Any]] = [[row + 1] for row in block]
            for label, data in groups.items():
                rows, points = _within(data, block)
                if label:
                    for row in rows:
                        lines[row - start].append(as_text(label))
                if label in fits and len(rows):
                    for row, cells in zip(rows, _cells(fits[label], points, count), strict=True):
                        lines[row - start] += cells
            writer.writerows(line + [""] * (len(header) - len(line)) for line in lines)


def _write_edges(path: str, fits: Mapping[str, Any]) -> None:
    """Write a CSV file with a line for each pair of nodes that `edges` gives."""
    with quietly():  # the summary has said it
        tables = {label: fit.edges() for label, fit in fits.items()}
    figures = next(iter(tables.values())).dtype.names[2:]
    names = [as_text(name) for name in next(iter(fits.values())).names]
    with _open_table(path, [*fits, *names]) as file:
        writer = csv.writer(file)
        writer.writerow(["source", "target", *figures, *(["group"] if any(fits) else [])])
        for label, edges in tables.items():
            group = [as_text(label)] if label else []
            writer.writerows([names[i], names[j], *rest, *group] for i, j, *rest in edges.tolist())


def _open_table(path: str, texts: Iterable[str]) -> TextIO:
    # Without the mark, Excel reads UTF-8 in the local code page.
    encoding = "utf-8" if "".join(texts).isascii() else "utf-8-sig"
    return open(path, "w", newline="", encoding=encoding, errors="backslashreplace")


def as_text(cell: str) -> str:
    """A user's text, with the apostrophe that keeps a spreadsheet from running it."""
    return cell if _NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", cell)


def _within(data: Observations, block: range) -> tuple[list[int], Any]:
    """The numbers and the points of a group's rows in a block of the table's."""
    assert data.rows is not None
    part = slice(bisect_left(data.rows, block.start), bisect_left(data.rows, block.stop))
    return list(map(int, data.rows[part])), data.points[part]


def _cells(fit: Any, points: Any, count: int) -> list[list[Any]]:
    """Each row's component and probabilities, with gaps where other groups have more components."""
    probabilities, own = fit.predict_proba(points), fit._data.bound.count
    labels = fit.distribution._most_probable(probabilities).tolist()
    written = np.char.mod("%.6f", probabilities).tolist()
    gap = [""] * (count - own)
    return [[k, *row[:own], *gap, *row[own:]] for k, row in zip(labels, written, strict=True)]
