"""The summary of a mixture: that of any fit, component by component, and the table of BIC."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from steinman._base.errors import SteinmanError
from steinman._inference import summary
from steinman._inference.estimate import Estimate
from steinman._mixtures.bound import BoundMixture
from steinman._mixtures.selection import Candidate


def report(fit: Estimate, bound: BoundMixture, selection: Sequence[Candidate]) -> summary.Report:
    result = summary.report_of(fit)
    result.title = f"Mixture of {bound} on {fit.manifold!r}, method {fit.method}, n = {fit.n:.10g}"
    columns = [fit.params]
    if len(result.table[0]) > 2:
        with suppress(SteinmanError):
            intervals = fit._shown_intervals()
            columns += [fit.stderr, *({k: v[end] for k, v in intervals.items()} for end in (0, 1))]
    del result.table[1:]
    weights, *names = fit.params
    shared = [names.pop(0)] if bound.has_background else []
    for k in range(bound.count):
        for name in (weights, *names):
            result.table += summary.rows_of(f"{name}[{k}]", [c[name][k] for c in columns])
    for name in shared:
        result.table += summary.rows_of(name, [column[name] for column in columns])

    if len(selection) > 1:
        result.appendix = [["components", "log-likelihood", "parameters", "BIC", ""]]
        result.appendix += [_cells(row, row.components == bound.count) for row in selection]
        failures: dict[str, list[str]] = {}
        for row in selection:
            if row.failure:
                failures.setdefault(row.failure, []).append(str(row.components))
        result.notes += [f"No fit with K = {', '.join(ks)}. {why}" for why, ks in failures.items()]
    return result


def _cells(row: Candidate, is_chosen: bool) -> list[str]:
    count, free = str(row.components), str(row.degrees_of_freedom)
    if row.failure:
        return [count, "", free, "", "no fit"]
    return [count, f"{row.log_likelihood:.4f}", free, f"{row.bic:.4f}", "chosen" * is_chosen]
