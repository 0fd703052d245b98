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
        """Add a chunk of rows. One that raises an error leaves the accumulator as it was.

        Parameters
        ----------
        X : array, list, frame or Observations
            The points, one in each row. There may be none.
        weights : array (n,), optional
            Frequency weights: a weight of 2 equals a repeated row.
        normalize : bool
            Project rows onto the manifold however far off they are.
        covariates : array, dict or frame, optional
            Those of this chunk, if the model has covariates.

        Returns
        -------
        Accumulator
            This accumulator, so that calls can be chained.

        Examples
        --------
        >>> import steinman
        >>> X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=10).rvs(500, random_state=1)
        >>> running = steinman.accumulator("vmf", 3)
        >>> running.update(X[:200]).update(X[200:]).n
        500
        >>> print(f"{running.fit().params['kappa']:.1f}")
        10.3
        """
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
        """Add the rows of another accumulator, which is left unchanged.

        Parameters
        ----------
        other : Accumulator
            It must have the same family, dimension, test functions, operator weight and fixed
            values.

        Returns
        -------
        Accumulator
            This accumulator, which now holds the statistics of both.
        """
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

        Parameters
        ----------
        method : str, optional
            By default, the one that the accumulator was made with. Any other must need only the
            same statistics.
        **options
            The family's options, which replace those that the accumulator was made with.

        Returns
        -------
        Fit
            Since the rows are gone, it has no log-likelihood, and its standard errors assume that
            the fitted distribution is the true one. With covariates they come from a subsample.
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
    the rows. It pickles, so workers can each fill one and merge them.

    Parameters
    ----------
    family : str, Family or Model
        A family whose closed forms have statistics that add, or any model that is linear in its
        parameters, which is then fitted by "stein".
    d : int, optional
        The number of columns. A model or a family that has only one dimension needs none.
    method : str, optional
        As for `steinman.fit`.
    test_functions : list of sympy expressions, optional
        As for `steinman.fit`.
    fixed : dict, optional
        As for `steinman.fit`.
    **options
        The family's own options, and `operator_weight`.

    Returns
    -------
    Accumulator
        One with no rows yet.
    """
    named = as_family(family)
    if d is None and hasattr(named, "name") and len(named.dimensions or ()) != 1:
        raise InputError(f"Pass d, the number of columns: accumulator({named.name!r}, d).")
    return Accumulator(_accumulated_spec(bind(family, d), method, test_functions, fixed, options))
