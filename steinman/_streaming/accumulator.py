"""Fits of rows that come in chunks: in one pass where the statistics add, and else in several."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.blocks import block_rows
from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._base.units import DEGREES
from steinman._data.alignment import is_lazy
from steinman._data.observations import Observations
from steinman._data.sample import Rows, as_chunk, as_numbers, in_memory
from steinman._data.source import as_table, convention_of
from steinman._data.subsample import PILOT, Reservoir
from steinman._estimation.method import FitSpec, NeedsRows
from steinman._estimation.spec import UNSET, make_spec, unless_option
from steinman._families.bound import BoundFamily, as_family, bind
from steinman._inference.fit import Fit
from steinman._inference.fit_data import FitData

if TYPE_CHECKING:
    from steinman._data.dask import DaskRows

_PLAIN = ("cartesian", DEGREES.spec, False)


@dataclass(frozen=True, eq=False)
class RunningSums:
    """A method's statistics, and what a fit needs beside them. Two of them add.

    With covariates, standard errors need a `reservoir`. Rows that were all read in one `convention`
    of coordinates and unit are reported in it, for which their `total` is needed.
    """

    statistics: Any
    n: float
    reservoir: Reservoir | None = None
    convention: tuple[str, str | float, bool] = _PLAIN
    total: Array | None = None

    @classmethod
    def of(cls, spec: FitSpec, data: Rows, X: Any = None) -> RunningSums:
        """Those of one chunk, which was made of X."""
        statistics, reservoir = spec.method.reduce(spec, data), None
        if spec.bound.covariates:
            reservoir = data.reservoir(block_rows(data.width, PILOT))
        if X is None or not (convention := convention_of(data.manifold, X)):
            return cls(statistics, data.n, reservoir)
        return cls(statistics, data.n, reservoir, convention, data.total())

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
        fit.report_in(*self.convention)
        if self.total is not None and fit.coords != "cartesian":
            fit.mean = self.total / self.n
        return fit


def fit_in_passes(spec: FitSpec, source: DaskRows) -> FitData:
    """The fit of rows that lie on a cluster."""
    from steinman._estimation.multipass import estimate_in_passes

    with suppress(NeedsRows):
        return source.map_reduce(partial(RunningSums.of, spec)).fit(spec)
    solution = estimate_in_passes(spec, source)
    fit = FitData.of(spec, solution, source.n, pilot=in_memory(source))
    fit.elsewhere = source if solution.outliers else None
    return fit


def _both(one: Any, other: Any) -> Any:
    return None if one is None or other is None else one + other


class Accumulator:
    """Running statistics of a family or a linear model. Get one from `steinman.accumulator`.

    Attributes
    ----------
    n : float
        The number of rows so far, or the sum of their weights.
    """

    def __init__(self, spec: FitSpec) -> None:
        self.n: float = 0
        self._spec = spec
        self._sums: RunningSums | None = None

    def update(
        self, X: Any, *, weights: Any = None, normalize: bool = False, covariates: Any = None
    ) -> Accumulator:
        """Add a chunk of rows. One that raises an error leaves the accumulator as it was."""
        if isinstance(X, Observations) and X.rounded:
            raise InputError("An accumulator cannot allow for rounded angles; use steinman.fit.")
        bound = self._spec.bound
        reader = bound.covariate_reader(covariates)
        X = as_table(as_numbers(X) if is_lazy(X) else X)
        if (data := as_chunk(bound.manifold, X, weights, normalize, covariates, reader)) is None:
            return self
        data.first_row = int(self.n)
        return self._add(RunningSums.of(self._spec, data, X))

    def merge(self, other: Accumulator) -> Accumulator:
        """Add the rows of another accumulator of the same family, which is left unchanged."""
        if not isinstance(other, Accumulator):
            raise InputError(f"Only an accumulator can be merged, not {type(other).__name__}.")
        if self._identity() != other._identity():
            raise InputError(
                f"Cannot merge {other!r} into {self!r}: they differ in family, dimension, "
                "test functions, operator_weight or fixed parameters."
            )
        return self._add(other._sums)

    def fit(self, method: str | None = None, **options: Any) -> Fit:
        """The fit of all the rows so far, as `steinman.fit` would give it.

        Since the rows are gone, it has no log-likelihood, and its standard errors are those that
        hold if the fitted distribution is the true one.
        """
        old = self._spec
        spec = _accumulated_spec(
            old.bound,
            method or old.method.name,
            old.test_functions,
            old.fixed,
            {**old.method.options, **options},
        )
        if self._sums is None:
            raise InputError("The accumulator has no rows yet; call update first.")
        return Fit(self._sums.fit(spec))

    def __repr__(self) -> str:
        return f"<Accumulator of {self._spec.bound}, d={self._spec.bound.d}, n={self.n:.10g}>"

    def _add(self, sums: RunningSums | None) -> Accumulator:
        if sums is not None:
            self._sums = sums if self._sums is None else self._sums + sums
            self.n = self._sums.n
        return self

    def _identity(self) -> tuple[Any, ...]:
        """What must agree for statistics to add; it survives pickling, as objects do not."""
        spec, bound = self._spec, self._spec.bound
        fixed = {str(key): np.asarray(value).tolist() for key, value in spec.fixed.items()}
        source: Any = bound.name
        if source is None:
            manifold = bound.manifold
            source = (repr(bound.model), manifold.constraints(), manifold._faces())
        return source, bound.d, spec.test_functions, fixed, bound.operator_weight


def _accumulated_spec(
    bound: BoundFamily, method: str | None, tests: Any, fixed: Any, options: dict[str, Any]
) -> FitSpec:
    if unless_option(bound, options, "robust", options.pop("robust", UNSET)):
        raise InputError(
            "A robust fit must see the rows many times, so it cannot be accumulated. Pass "
            "steinman.fit an array, which may be memory-mapped, or a Dask collection."
        )
    return make_spec(bound, method, tests, fixed, None, options)


def accumulator(
    family: Any,
    d: int | None = None,
    *,
    method: str | None = None,
    test_functions: Any = None,
    fixed: Mapping[Any, Any] | None = None,
    **options: Any,
) -> Accumulator:
    """Start a fit that takes its rows in chunks, with `update`, `merge` and `fit`.

    It gives the answer of `steinman.fit` in any order of chunks, in memory that does not grow with
    the rows, and it pickles.

    Parameters
    ----------
    family : str, Family or Model
        A model must be linear in its parameters.
    d : int
        The number of columns; a `Model` needs none.
    method, test_functions, fixed, **options
        As for `steinman.fit`. The options include `operator_weight`.
    """
    named = as_family(family)
    if d is None and hasattr(named, "name") and len(named.dimensions or ()) != 1:
        raise InputError(f"Pass d, the number of columns: accumulator({named.name!r}, d).")
    return Accumulator(_accumulated_spec(bind(family, d), method, test_functions, fixed, options))
