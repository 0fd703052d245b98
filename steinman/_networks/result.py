"""The fit of a network: its edges, its summary and its saved form."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from steinman._base.angles import check_system
from steinman._base.errors import EstimationError, InputError, SteinmanError, counted, warn
from steinman._base.types import Array, RandomState
from steinman._data.dependence import Dependence
from steinman._data.sample import as_numbers
from steinman._estimation.method import Solution
from steinman._families.bound import BoundFamily
from steinman._inference.dependence import serial_note
from steinman._inference.fit import Fit
from steinman._inference.fit_data import FitData
from steinman._inference.serialisation import FORMAT_VERSION, saved_count
from steinman._inference.summary import Report
from steinman._networks.edges import EdgeTests, edge_tests, q_values
from steinman._networks.loss import NetworkLoss
from steinman._networks.network import Network

_SHOWN_EDGES = 15
_SHOWN_FDR = 0.05


class NetworkData(FitData):
    why_no_tests = "This fit was saved or sent without its tests. Fit the rows again."

    def describe(self, names: list[str], penalty: float | None, is_refitted: bool) -> None:
        """Say what was fitted. The engine's errors do not allow for a penalty."""
        assert isinstance(self.bound.family, Network)
        self.node = self.bound.family._node
        self.names, self.penalty, self.is_refitted = names, penalty, is_refitted
        if penalty is not None:
            self.spec = None
            self.why_no_errors = "A fit with a penalty has no standard errors."
            kept = int(np.count_nonzero(np.triu(self.strengths)))
            self.degrees_of_freedom = self.params["b"].size + kept * self.node.m**2

    @cached_property
    def strengths(self) -> Array:
        """The Frobenius norm (d, d) of each Φ_jk."""
        blocks = self.params["Phi"].reshape(2 * (len(self.names), self.node.m))
        return np.asarray(np.sqrt((blocks**2).sum(axis=(1, 3))))

    @cached_property
    def tests(self) -> EdgeTests:
        if not (self.spec and (self.has_rows or self.elsewhere)):
            raise EstimationError(self.why_no_tests)
        loss = NetworkLoss(self.node, self.elsewhere or self.rows, self.names, self.dependence)
        tests = edge_tests(loss, self.dependence)
        if self.has_rows and not self.dependence:
            note = serial_note(self.spec, self.solution, self.rows)
            doubts = filter(None, [note and note.text, tests.doubt])
            return tests._replace(doubt=" ".join(doubts) or None)
        return tests

    @cached_property
    def notes(self) -> list[str]:
        notes = [note.text for note in self.solution.notes]
        if self.dependence:
            how = "a time series" if self.dependence.clusters is None else "clusters of rows"
            if self.is_refitted or self.penalty is None:
                what = "held-out rows" if self.is_refitted else "tests"
                notes.append(f"The {what} allow for {how}.")
        if self.node.manifold._has_tails:
            notes.append("It was not checked that the fitted density has a finite integral.")
        return notes

    def show_bootstrap(self, draws: int | None, seed: RandomState) -> None:
        raise InputError("The summary of a network shows no intervals, so it has no bootstrap.")

    def __getstate__(self) -> dict[str, Any]:
        """Rows that are large or on a cluster stay behind, once the tests are made."""
        if self._fingerprint is None and self.elsewhere is None:
            return vars(self)
        with suppress(SteinmanError):
            _ = self.tests, self.notes
        return vars(self) | {"_rows": None, "_fingerprint": None, "elsewhere": None, "spec": None}


class NetworkFit(Fit):
    """The `Fit` of a `Network`.

    Its `plot` draws the strengths and the graph, and takes no points. Its standard errors,
    likelihood and test of fit need the model written out, which suits only a small network.

    Attributes
    ----------
    params : dict
        "b" (d, m + own) and "Phi" (d·m, d·m).
    names : list of str
        For each node, the name of its first column, or else "node 0", "node 1" and so on.
    penalty : float or None
        The penalty that was given or chosen. A fit with one has no standard errors.
    """

    _data: NetworkData

    def __init__(self, data: NetworkData) -> None:
        super().__init__(data)
        self.names, self.penalty = data.names, data.penalty

    def edges(self, fdr: float | None = None) -> np.recarray[Any, Any]:
        """The pairs of nodes i < j, with the strength and the test of each coupling.

        Parameters
        ----------
        fdr : float, optional
            Keep only the pairs that pass at this false discovery rate. A fit with a penalty has no
            tests, and refuses it.

        Returns
        -------
        recarray
            Each record has `i`, `j` and a `strength`, which is the Frobenius norm of Φ_ij. The
            `statistic` and `pvalue` are those of a Wald test of Φ_ij = 0, and the `qvalue` is the
            least false discovery rate at which it passes (Benjamini and Hochberg, 1995). A fit with
            a penalty gives only the pairs that it kept, with only the first three fields.

        Warns
        -----
        SteinmanWarning
            If the rows are too few for the tests, or look like a time series that was not declared.
        """
        if not (fdr is None or (isinstance(fdr, float | np.floating) and 0 < fdr < 1)):
            raise InputError(f"fdr must lie between 0 and 1, such as 0.05, not {fdr!r}.")
        if self.penalty is not None and fdr is not None:
            raise InputError("A fit with a penalty has no p-values, so leave out fdr.")
        if self.penalty is None and (doubt := self._data.tests.doubt):
            warn(doubt)
        return self._edges(fdr)

    def _edges(self, fdr: float | None, is_tested: bool = True) -> np.recarray[Any, Any]:
        i, j = np.triu_indices(len(self.names), 1)
        columns = {"i": i, "j": j, "strength": self._data.strengths[i, j]}
        kept = np.full(len(i), True) if self.penalty is None else columns["strength"] > 0
        if self.penalty is None and is_tested:
            statistic, pvalue, _ = self._data.tests
            columns |= {"statistic": statistic, "pvalue": pvalue, "qvalue": q_values(pvalue)}
            kept = columns["qvalue"] <= (fdr or np.inf)
        fields = [(name, column.dtype) for name, column in columns.items()]
        return np.rec.fromarrays([column[kept] for column in columns.values()], fields)

    def _found(self) -> tuple[Any, str, str | None]:
        """The edges to show, how they were chosen, and any doubt of that."""
        if self.penalty is not None:
            how = ", chosen on held-out rows, and refitted" if self._data.is_refitted else ""
            return self._edges(None), f"kept by a penalty of {self.penalty:.4g}{how}", None
        try:
            how = f"at a false discovery rate of {100 * _SHOWN_FDR:g} %"
            return self._edges(_SHOWN_FDR), how, self._data.tests.doubt
        except SteinmanError as error:
            return self._edges(None, is_tested=False), "untested", f"No tests of edges: {error}"

    def __repr__(self) -> str:
        return f"<Fit of {self._title}>"

    @property
    def _title(self) -> str:
        return f"{self.family} on {self.manifold!r}, method {self.method}, n = {self.n:.10g}"

    def _report(self) -> Report:
        edges, how, doubt = self._found()
        report, d = Report(self._title), len(self.names)
        report.answer = [
            ("nodes", f"{d:,}"),
            ("edges", f"{len(edges):,} of {d * (d - 1) // 2:,} pairs, {how}"),
        ]
        figures = [name for name in edges.dtype.names[2:] if name != "statistic"]
        for edge in edges[np.argsort(-edges.strength, kind="stable")[:_SHOWN_EDGES]]:
            pair = f"{self.names[edge.i]} – {self.names[edge.j]}"
            report.table.append([pair, *(f"{edge[name]:.4g}" for name in figures)])
        if report.table:
            report.table.insert(0, ["strongest edges", *figures])
        if len(edges) > _SHOWN_EDGES:
            rest = counted(len(edges) - _SHOWN_EDGES, "weaker edge")
            report.notes.append(f"Not shown: {rest}. fit.edges() has them all.")
        report.notes += filter(None, [*self._data.notes, doubt])
        return report

    def _record(self) -> dict[str, Any]:
        """It lacks keys that every other fit has, so a release without networks refuses it."""
        data, tests, why_no_tests = self._data, None, None
        try:
            tests = data.tests._asdict() if self.penalty is None else None
        except SteinmanError as error:
            why_no_tests = str(error)
        return {
            "format_version": FORMAT_VERSION,
            "family": None if self.family == Network.name else self.family,
            "method": self.method,
            "n": self.n,
            "d": self.d,
            "params": self.params,
            "notes": data.notes,
            "coords": data.coords,
            "unit": data.unit.spec,
            "axial": data.axial,
            "network": {
                "names": self.names,
                "penalty": self.penalty,
                "refitted": data.is_refitted,
                "dependence": data.dependence and data.dependence.kind,
                "tests": tests,
                "why_no_tests": why_no_tests,
            },
        }

    def _scene(self, X: Any = None, coords: str | None = None) -> Any:
        from steinman._plots.network import GraphScene

        if X is not None or coords is not None:
            raise InputError("The plot of a network shows no points, so it takes no X or coords.")
        edges, how, doubt = self._found()
        if doubt:
            warn(doubt)
        title = f"{self.family}, n = {self.n:,.10g}\n{counted(len(edges), 'edge')}, {how}"
        return GraphScene(self.names, self._data.strengths, edges.i, edges.j, title)


def restored_network(bound: BoundFamily, record: dict[str, Any]) -> NetworkFit:
    """The fit that a saved record describes."""
    if not isinstance(bound.family, Network):
        raise InputError(
            f"This is the fit of a Network, which {bound} is not; pass it as model=..."
        )
    params, saved, n = bound.family.check_params(record["params"]), record["network"], record["n"]
    names, penalty = list(map(str, saved["names"])), saved["penalty"]
    if not len(names) == len(params["b"]) == bound.family._node.count_in(saved_count(record, "d")):
        raise ValueError("d, the names and the params are for different numbers of nodes")
    if not (isinstance(n, int | float) and n > 0):
        raise ValueError(f"n is {n!r}")
    data = NetworkData(bound, str(record["method"]), Solution(dict(params)), n)
    data.describe(names, None if penalty is None else float(penalty), bool(saved["refitted"]))
    data.report_in(check_system(record["coords"]), record["unit"], bool(record["axial"]))
    data.notes = list(map(str, record["notes"]))
    data.why_no_tests = str(saved["why_no_tests"] or data.why_no_tests)
    if kind := saved["dependence"]:
        data.dependence = Dependence({"serial": None, "clusters": np.arange(0)}[kind])
    if tests := saved["tests"]:
        pairs = len(names) * (len(names) - 1) // 2
        statistic, pvalue = (
            as_numbers(tests[key], key).reshape(pairs) for key in EdgeTests._fields[:2]
        )
        data.tests = EdgeTests(statistic, pvalue, tests["doubt"] and str(tests["doubt"]))
    return NetworkFit(data)
