"""The three tables: their rows, their methods and the published figures."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .cells import Cell, Published
from .experiments import Concentration, FisherBingham
from .simulation import Experiment, simulate

Key = tuple[str, str]  # a quantity and a method
Results = dict[str, dict[Key, Cell]]  # by the row's label


@dataclass(frozen=True)
class Row:
    label: str
    experiment: Experiment
    published: dict[Key, Published]


@dataclass(frozen=True)
class Table:
    number: int
    title: str
    heading: str
    rows: list[Row]

    def run(self, repetitions: int, seed: int, workers: int | None = None) -> Results:
        experiments, title = [row.experiment for row in self.rows], f"Table {self.number}"
        outcomes = simulate(experiments, repetitions, (seed, self.number), workers, title)
        return {
            row.label: {key: Cell.of(values, row.published.get(key)) for key, values in own.items()}
            for row, own in zip(self.rows, outcomes, strict=True)
        }


def fisher_bingham() -> Table:
    paper = _read("fisher_bingham")
    rows = [
        Row(
            str(row["case"]),
            FisherBingham(row["mu"], row["A"], paper["n"], ("stein", "mle")),
            {
                (quantity, "stein"): Published.printed(row[quantity], paper["repetitions"])
                for quantity in ("mu_error", "A_error")
            },
        )
        for row in paper["rows"]
    ]
    return Table(1, f"Fisher-Bingham, n = {paper['n']}", "case", rows)


def vmf() -> Table:
    methods = ("mle", "score-matching", "stein", "debiased")
    return _concentration_table(2, "von Mises-Fisher", "vmf", methods)


def watson() -> Table:
    methods = ("mle-approx", "mle", "stein", "stein-equivariant")
    return _concentration_table(3, "Watson", "watson", methods)


TABLES = {1: fisher_bingham, 2: vmf, 3: watson}


def _concentration_table(number: int, title: str, family: str, methods: tuple[str, ...]) -> Table:
    paper = _read(family)
    rows = [
        Row(
            f"{row['d']}, {row['kappa']}",
            Concentration(family, row["d"], row["kappa"], paper["n"], methods),
            {
                (quantity, method): Published.printed(value, paper["repetitions"], decimals)
                for quantity, decimals in {"bias": 3, "mse": 3, "missing_percent": 0}.items()
                for method, value in row.get(quantity, {}).items()
            },
        )
        for row in paper["rows"]
    ]
    return Table(number, f"{title}, n = {paper['n']}", "d, κ", rows)


def _read(name: str) -> Any:
    return json.loads((Path(__file__).parent / "published" / f"{name}.json").read_text("utf-8"))
