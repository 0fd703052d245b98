"""Fits of rows that come in chunks: in one pass where the statistics add, and else in several."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from steinman._base.blocks import block_rows
from steinman._base.types import Array
from steinman._base.units import DEGREES, as_unit
from steinman._data.observations import Observations
from steinman._data.sample import Rows
from steinman._data.subsample import PILOT, Reservoir
from steinman._estimation.method import FitSpec, NeedsRows
from steinman._inference.fit_data import FitData

if TYPE_CHECKING:
    from steinman._data.dask import DaskRows

_PLAIN = ("cartesian", DEGREES.spec)


@dataclass(frozen=True, eq=False)
class RunningSums:
    """A method's statistics, and what a fit needs beside them. Two of them add.

    With covariates, standard errors need a `reservoir`. Rows that were all read in one `convention`
    of coordinates and unit are reported in it, for which their `total` is needed.
    """

    statistics: Any
    n: float
    reservoir: Reservoir | None = None
    convention: tuple[str, str | float] = _PLAIN
    total: Array | None = None

    @classmethod
    def of(cls, spec: FitSpec, data: Rows, X: Any = None) -> RunningSums:
        """Those of one chunk, which was made of X."""
        statistics, reservoir = spec.method.reduce(spec, data), None
        if spec.bound.covariates:
            reservoir = data.reservoir(block_rows(data.width, PILOT))
        if not isinstance(X, Observations):
            return cls(statistics, data.n, reservoir)
        return cls(statistics, data.n, reservoir, (X.coords, X.unit), data.total())

    def __add__(self, other: RunningSums) -> RunningSums:
        return RunningSums(
            self.statistics + other.statistics,
            self.n + other.n,
            _both(self.reservoir, other.reservoir),
            self.convention if self.convention == other.convention else _PLAIN,
            _both(self.total, other.total),
        )

    def fit(self, spec: FitSpec) -> FitData:
        pilot = Rows.drawn(spec.bound.manifold, self.reservoir) if self.reservoir else None
        fit = FitData.of(spec, spec.method.solve(spec, self.statistics), self.n, pilot=pilot)
        fit.coords, fit.unit = self.convention[0], as_unit(self.convention[1])
        if self.total is not None and fit.coords != "cartesian":
            fit.mean = self.total / self.n
        return fit


def fit_in_passes(spec: FitSpec, source: DaskRows) -> FitData:
    """The fit of rows that lie on a cluster."""
    from steinman._estimation.multipass import estimate_in_passes

    if spec.method.takes_any_source:
        solution, pilot = spec.estimate(source), source.subsample()  # type: ignore[arg-type]
    else:
        try:
            return source.map_reduce(partial(RunningSums.of, spec)).fit(spec)
        except NeedsRows:
            pilot = source.subsample()
        solution = estimate_in_passes(spec, source, pilot)
    fit = FitData.of(spec, solution, source.n, pilot=pilot)
    fit.elsewhere = source if solution.outliers else None
    return fit


def _both(one: Any, other: Any) -> Any:
    return None if one is None or other is None else one + other
