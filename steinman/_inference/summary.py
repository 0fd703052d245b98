"""A fit as a table, in text and in HTML."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from steinman._base.angles import COMPONENTS
from steinman._base.errors import EstimationError, SteinmanError
from steinman._base.types import Array, Params
from steinman._base.units import CLOCK, YEAR, Unit
from steinman._families.bound import BoundFamily
from steinman._geometry.manifold import kind_of
from steinman._inference.advice import has_slow_normaliser
from steinman._inference.fit_data import FitData

# A parameter with more entries than this shows only the first few.
_MOST_ENTRIES = 21
_FIRST_ENTRIES = 5
# So many points show that most parameters are no angles.
_FEW_PROBES = 4
# Below this many rows, or rows a parameter, large-sample intervals fall short by several points.
_SMALL_SAMPLE, _ROWS_EACH = 30, 10
# A numerical normaliser's error is shown once it reaches the last printed decimal.
_VISIBLE_ERROR = 5e-5
# A mean this short is rounding error, and the data have no standard deviation.
_CANCELLED = 1e-12


@dataclass
class Report:
    """The `answer` comes first, or a table of the `components` of a mixture or a regression."""

    title: str
    answer: list[tuple[str, str]] = field(default_factory=list)
    components: list[list[str]] = field(default_factory=list)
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


AddAnswer = Callable[[Report, Any, bool], None]
"""Fills in what a report opens with, given the fit's data and whether it has standard errors."""


def as_text(report: Report) -> str:
    parts = (
        [report.title],
        _aligned(report.components),
        _labelled(report.answer),
        _aligned(report.table),
        _labelled(report.facts),
        _aligned(report.appendix),
        report.notes,
    )
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _labelled(facts: list[tuple[str, str]]) -> list[str]:
    width = max((len(label) for label, _ in facts), default=0)
    return [f"{label:<{width}}  {value}" for label, value in facts]


def _aligned(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in table
    ]


def as_html(report: Report) -> str:
    def row(cells: Sequence[str], tags: Sequence[str]) -> str:
        pairs = zip(cells, tags, strict=False)
        return "<tr>" + "".join(f"<{t}>{html.escape(cell)}</{t}>" for cell, t in pairs) + "</tr>"

    def table(rows: list[list[str]]) -> str:
        return "".join(
            row(cells, ["td" if i else "th"] * len(cells)) for i, cells in enumerate(rows)
        )

    def labelled(facts: list[tuple[str, str]]) -> str:
        return "".join(row(fact, ("th", "td")) for fact in facts)

    parts = (
        table(report.components),
        labelled(report.answer),
        table(report.table),
        labelled(report.facts),
        table(report.appendix),
    )
    first, *others = filter(None, parts)
    return (
        f"<table><caption>{html.escape(report.title)}</caption>{first}</table>"
        + "".join(f"<table>{part}</table>" for part in others)
        + "".join(f"<p>{html.escape(note)}</p>" for note in report.notes)
    )


def report_of(
    fit: FitData,
    add_answer: AddAnswer | None = None,
    given: str = "",
    row_names: Mapping[str, Sequence[str]] | None = None,
    entry_names: Sequence[str] = (),
) -> Report:
    """`given` names the covariates, and `row_names` the rows to show of some matrices.

    The entries of those rows are numbered, unless they have `entry_names`.
    """
    given = f" given {given or ', '.join(fit.bound.covariates)}" if fit.bound.covariates else ""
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
        values = [column[name] for column in columns.values()]
        if row_names and name in row_names:
            for label, *row in zip(row_names[name], *values, strict=False):
                report.table += rows_of(f"{label} ", row, entry_names)
        else:
            report.table += rows_of(name, values)
    with report.optional("directions"):
        (add_answer or _add_directions)(report, fit, len(columns) > 1)
    with report.optional("figures of the data"):
        _add_spread(report, fit)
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


def rows_of(name: str, columns: list[Any], entry_names: Sequence[str] = ()) -> list[list[str]]:
    """The rows of one parameter, from its estimate and any error and limits."""
    rows, indices = [], _shown_indices(np.array(columns))
    for index in indices if len(indices) <= _MOST_ENTRIES else indices[:_FIRST_ENTRIES]:
        digits = iter((7, 4, 5, 5))
        cells = [f"{np.asarray(column)[index]:.{next(digits)}g}" for column in columns]
        entry = ", ".join(entry_names[i] if entry_names else str(i) for i in index)
        rows.append([f"{name}[{entry}]" if index else name, *cells])
    if len(indices) > _MOST_ENTRIES:
        rows.append([f"... {name} has shape {np.shape(columns[0])}", *[""] * len(columns)])
    return rows


def _shown_indices(columns: Array) -> list[tuple[int, ...]]:
    """The indices of a parameter's entries, but for those that the form of a matrix dictates.

    Those are the entries that mirror others, and those that are exactly 0 and have no error. A
    diagonal is shown whole or not at all, since a 0 there may be what the rest is measured from.
    """
    value = columns[0]
    shown = np.ones(value.shape, dtype=bool)
    if value.ndim == 2 and value.any():
        shown = np.asarray(columns.any(axis=0))
        np.fill_diagonal(shown, shown.diagonal().any())
        if np.array_equal(value, value.T) or np.array_equal(value, -value.T):
            shown = np.triu(shown)
    return [tuple(map(int, index)) for index in np.argwhere(shown)[: _MOST_ENTRIES + 1]]


def _add_directions(report: Report, fit: FitData, with_cones: bool) -> None:
    """Where the fit lies, in the user's angles, and beside that its scalar parameters."""
    for name in fit.directions | fit.axes:
        parts = [place_of(fit, name)]
        if name in fit.params and not fit.angles(name) and parts[0]:
            report.answer.append((name, parts.pop()))
        if with_cones:
            with report.optional(f"cone for {name}"):
                parts.append(f"95 % cone {cone_of(fit, name)}")
        if any(parts):
            report.answer.append((label_of(fit, name), ", ".join(filter(None, parts))))
    angles = angle_parameters(fit.bound, fit.params)
    report.answer += [(f"angle {k}", written_angles(v, fit.unit)) for k, v in angles.items()]
    if not report.answer:
        return
    for name, value in headline_parameters(fit.params, angles).items():
        text = written_numbers(value)
        if with_cones and not np.ndim(value):
            low, high = fit.shown_intervals()[name]
            text += f", 95 % interval {low:.4g} to {high:.4g}"
        report.answer.append((f"concentration {name}" if name == "kappa" else name, text))
    if fisher := fit.fisher_statistics:
        report.answer.append(("Fisher's k, α95", f"{fisher['k']:.4f}, {fisher['alpha95']:.3f}°"))


def _add_spread(report: Report, fit: FitData) -> None:
    """The mean resultant length R of data on the circle, and their √(−2 log R)."""
    if (length := fit.resultant_length) is None:
        return
    of_what = " of the doubled angles" if fit.unit.is_doubled else ""
    report.answer.append(("mean resultant length", f"{length:.6f}{of_what}"))
    if length > _CANCELLED:
        deviation = math.sqrt(max(0.0, -2 * math.log(length))) / fit.unit.radians
        report.answer.append(("circular standard deviation", f"{deviation:.6g}{fit.unit.symbol}"))


def label_of(fit: FitData, name: str) -> str:
    kind = fit.kind_of_vector(name)
    return name if kind in name else f"{kind} {name}"


def place_of(fit: FitData, name: str) -> str:
    """A direction or an axis in the angles of the data, or else as a vector if that is short."""
    vector, angles = (fit.directions | fit.axes)[name], fit.angles(name)
    if not angles:
        entries = ", ".join(f"{entry:.5f}" for entry in vector[:_FIRST_ENTRIES])
        return f"({entries})" if len(vector) <= _FIRST_ENTRIES else ""
    return written_place(fit, angles, fit.kind_of_vector(name))


def written_place(fit: FitData, angles: Mapping[str, float], kind: str) -> str:
    """The angles of a `kind` of vector: a "direction" or an "axis"."""
    text = ", ".join(written(role, angle, fit.unit.of(role)) for role, angle in angles.items())
    has_sense = fit.coords in COMPONENTS and kind == "direction"
    return f"{COMPONENTS[fit.coords].preposition} {text}" if has_sense else text


def cone_of(fit: FitData, name: str) -> str:
    size, unit = fit.cone_size(name)
    return f"{size:.4g}{unit.symbol}"


def angle_parameters(bound: BoundFamily, params: Params) -> dict[str, Array]:
    """On a torus, the parameters of which every entry has the period 2π, from −π to π."""
    if bound.covariates or kind_of(bound.manifold) != "torus":
        return {}
    from steinman._inference.refits import symmetry_of
    from steinman._models.symmetry import PROBES

    probes = bound.manifold._random_points(PROBES, np.random.default_rng(0))
    found, blocks = {}, bound.parameter_blocks(params)
    for name in _may_be_angles(bound, params, probes):
        symmetry = symmetry_of(block := blocks[name], probes)
        if symmetry.periods is not None and (symmetry.periods == math.tau).all():
            value = np.asarray(block.value)
            found[name] = symmetry.align(value.ravel(), np.zeros(1)).reshape(value.shape)
    return found


def _may_be_angles(bound: BoundFamily, params: Params, probes: Array) -> list[str]:
    """Those that a whole turn leaves alone. One batch tries them all, as there may be thousands."""
    from steinman._models.symmetry import is_same_density

    if len(params) <= _MOST_ENTRIES:  # a few are as quick one by one, and may need no model
        return list(params)
    model = bound.compiled
    turned = np.tile(model.parameters.read(params), (1 + len(params), 1))
    for theta, name in zip(turned, params, strict=False):
        theta[list(model.parameters.indices_of([name]))] += math.tau
    *others, here = model.log_density(turned, probes[:_FEW_PROBES])
    return [name for name, row in zip(params, others, strict=True) if is_same_density(row, here)]


def headline_parameters(params: Params, angles: dict[str, Array]) -> Params:
    """The scalars that go with a direction, and the vectors that go with a torus's angles."""
    shapes = {(), *(np.shape(value) for value in angles.values())}
    return {k: v for k, v in params.items() if np.shape(v) in shapes and k not in angles}


def written_angles(radians: Array, unit: Unit) -> str:
    return ", ".join(unit.write(angle / unit.radians) for angle in np.ravel(radians))


def written_numbers(value: Any) -> str:
    return ", ".join(f"{entry:.5g}" for entry in np.ravel(value))


def written(role: str, angle: float, unit: Unit) -> str:
    noun = role if role == "ra" else {CLOCK: "time", YEAR: "date"}.get(unit, role)
    return f"{noun} {unit.write(angle)}"
