"""A fit as a table, in text and in HTML."""

from __future__ import annotations

import html
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, SteinmanError
from steinman._base.units import CLOCK, Unit
from steinman._inference.advice import has_slow_normaliser
from steinman._inference.fit_data import FitData

# A parameter with more entries than this shows only the first few.
_MOST_ENTRIES = 21
_FIRST_ENTRIES = 5
# Below this many rows, or rows a parameter, large-sample intervals fall short by several points.
_SMALL_SAMPLE, _ROWS_EACH = 30, 10
# A numerical normaliser's error is shown once it reaches the last printed decimal.
_VISIBLE_ERROR = 5e-5


@dataclass
class Report:
    title: str
    table: list[list[str]] = field(default_factory=list)
    facts: list[tuple[str, str]] = field(default_factory=list)
    appendix: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def optional(self, what: str) -> Iterator[None]:
        """Turn a refusal into a note, so that the rest of the summary still prints."""
        try:
            yield
        except SteinmanError as error:
            self.notes.append(f"No {what}: {error}")


def as_text(report: Report) -> str:
    width = max((len(label) for label, _ in report.facts), default=0)
    facts = [f"{label:<{width}}  {value}" for label, value in report.facts]
    parts = ([report.title], _aligned(report.table), facts, _aligned(report.appendix), report.notes)
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _aligned(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in table
    ]


def as_html(report: Report) -> str:
    header, *body = report.table

    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    facts = (
        f'<tr><th>{html.escape(label)}</th><td colspan="{len(header) - 1}">'
        f"{html.escape(value)}</td></tr>"
        for label, value in report.facts
    )
    appendix = "".join(row(cells, "td" if i else "th") for i, cells in enumerate(report.appendix))
    return (
        f"<table><caption>{html.escape(report.title)}</caption><thead>{row(header, 'th')}</thead>"
        f"<tbody>{''.join(row(cells, 'td') for cells in body)}</tbody>"
        f"<tfoot>{''.join(facts)}</tfoot></table>"
        + (f"<table>{appendix}</table>" if appendix else "")
        + "".join(f"<p>{html.escape(note)}</p>" for note in report.notes)
    )


def report_of(fit: FitData) -> Report:
    given = f" given {', '.join(fit.bound.covariates)}" if fit.bound.covariates else ""
    name, manifold = fit.bound.name or "Model", fit.bound.manifold
    report = Report(f"{name} on {manifold!r}{given}, method {fit.method}, n = {fit.n:.10g}")
    report.notes.extend(fit.bound.family.summary_notes(fit.params))
    report.notes.extend(fit.notes)
    if outliers := fit.outliers:
        count = outliers.set_aside
        report.notes.append(
            f"This is a robust fit, with γ = {outliers.weighting.gamma:.3g}. It set aside "
            f"{count:.10g} of the rows ({100 * count / fit.n:.3g} %)"
            + ("; a likelihood counts them all the same." if count else ".")
        )
    columns = {"estimate": fit.params}
    with report.optional("standard errors"):
        intervals = fit.shown_intervals()
        columns["std. error"] = fit.stderr
        columns["2.5 %"] = {name: low for name, (low, _) in intervals.items()}
        columns["97.5 %"] = {name: high for name, (_, high) in intervals.items()}
        if shown := fit.shown_bootstrap:
            report.notes.append(f"Intervals and cones are from a bootstrap of {shown.draws} draws.")
        elif fit.n < max(_SMALL_SAMPLE, _ROWS_EACH * fit.degrees_of_freedom):
            report.notes.append("In so small a sample, intervals and cones cover less than stated.")
            report.notes.append('They are too narrow; confint(method="bootstrap") corrects that.')
        if fit.simulated_errors:
            report.notes.append("With no rows at hand, the errors assume that the model is true.")
        if fit.method in fit.bound.family.approximations:
            report.notes.append(f"{fit.method} is biased at any n, and the intervals ignore that.")
    report.table = [["parameter", *columns]]
    for name in fit.params:
        report.table += rows_of(name, [column[name] for column in columns.values()])
    with report.optional("directions"):
        _add_directions(report, fit, with_cones=len(columns) > 1)
    with report.optional("log-likelihood"):
        _require_quick_likelihood(fit)
        likelihood, error = fit.log_likelihood, fit.likelihood_error
        uncertainty = f" ± {error:.2g}" if error > _VISIBLE_ERROR else ""
        report.facts.append(("log-likelihood", f"{likelihood:.4f}{uncertainty}"))
        report.facts.append(("AIC", f"{fit.aic:.4f}"))
        report.facts.append(("BIC", f"{fit.bic:.4f}"))
    report.notes.extend(fit.advice)
    return report


def _require_quick_likelihood(fit: FitData) -> None:
    if fit.spec is None or not fit.has_rows or "log_likelihood" in vars(fit):
        return
    if not fit.spec.method.maximises_likelihood and has_slow_normaliser(fit.bound, fit.params):
        raise EstimationError(
            "its normaliser takes a long run of Monte Carlo, which fit.log_likelihood makes on "
            "request. Nor is this fit compared with maximum likelihood."
        )


def rows_of(name: str, columns: list[Any]) -> list[list[str]]:
    """The rows of one parameter, from its estimate and any error and limits."""
    rows, indices = [], _shown_indices(np.asarray(columns[0]))
    for index in indices if len(indices) <= _MOST_ENTRIES else indices[:_FIRST_ENTRIES]:
        digits = iter((7, 4, 5, 5))
        cells = [f"{np.asarray(column)[index]:.{next(digits)}g}" for column in columns]
        rows.append([name + (str(list(index)) if index else ""), *cells])
    if len(indices) > _MOST_ENTRIES:
        rows.append([f"... {name} has shape {np.shape(columns[0])}", *[""] * len(columns)])
    return rows


def _shown_indices(
    value: np.ndarray[tuple[int, ...], np.dtype[np.float64]],
) -> list[tuple[int, ...]]:
    """The indices of a parameter's entries; of a symmetric matrix, the upper triangle."""
    shown = np.ones(value.shape, dtype=bool)
    if value.ndim == 2 and np.array_equal(value, value.T):
        shown = np.triu(shown)
    return [tuple(map(int, index)) for index in np.argwhere(shown)[: _MOST_ENTRIES + 1]]


def _add_directions(report: Report, fit: FitData, with_cones: bool) -> None:
    for name, vector in (fit.directions | fit.axes).items():
        angles = fit.angles(name)
        parts = [written(role, angle, fit.unit.of(role)) for role, angle in angles.items()]
        in_table = np.array_equal(vector, fit.params.get(name, ()))
        if not parts and not in_table and len(vector) <= _FIRST_ENTRIES:
            parts.append("(" + ", ".join(f"{entry:.5f}" for entry in vector) + ")")
        if with_cones:
            with report.optional(f"cone for {name}"):
                size, unit = fit.cone_size(name)
                parts.append(f"95 % cone {size:.4g}{unit.symbol}")
        if parts:
            kind = "axis" if name in fit.axes else "direction"
            label = name if kind in name else f"{kind} {name}"
            report.facts.append((label, ", ".join(parts)))
    if fisher := fit.fisher_statistics:
        report.facts.append(("Fisher's k, α95", f"{fisher['k']:.4f}, {fisher['alpha95']:.3f}°"))


def written(role: str, angle: float, unit: Unit) -> str:
    return f"{'time' if unit == CLOCK and role != 'ra' else role} {unit.write(angle)}"
