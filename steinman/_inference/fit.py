"""The result of a fit, as users see it: in text, in pictures and as JSON."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.angles import reported_unit
from steinman._base.errors import InputError, SteinmanError
from steinman._base.types import Array, RandomState
from steinman._data.dependence import dependence_of
from steinman._data.observations import Observations
from steinman._data.sample import Rows, as_rows
from steinman._data.sectors import Sectors
from steinman._geometry.manifold import Manifold
from steinman._inference import serialisation, summary
from steinman._inference.distribution import Distribution
from steinman._inference.fit_data import FitData
from steinman._inference.intervals import Cone
from steinman._inference.summary import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from steinman._inference.gof import GoodnessOfFit
    from steinman._plots.scene import Centre, Scene

_ROLES = {0: "data", -1: "set aside"}


class Fit:
    """An estimate, with its error bars, likelihood and distribution computed on first use.

    Get one from `steinman.fit` or `steinman.load`. It pickles, to pass between processes; to keep
    it for a later release, use `to_json`.

    Attributes
    ----------
    family : str or None
        The family's name; None for a bare `Model`.
    method : str
        The method that gave the estimate.
    n : float
        The number of rows, or the sum of their weights.
    d : int
        The number of coordinates of a point, or its number of rows if it is a matrix.
    params : dict
        The estimate, by name.
    manifold : Manifold
        Where the points lie.
    """

    _gof_scores: Any = None  # for a distribution that no single model describes

    def __init__(self, data: FitData) -> None:
        self._data = data
        self.family, self.method, self.n, self.d = (
            data.bound.name,
            data.method,
            data.n,
            data.bound.d,
        )
        self.params: dict[str, Any] = data.params
        self.manifold: Manifold = data.bound.manifold

    @cached_property
    def distribution(self) -> Distribution:
        """The fitted `Distribution`. A fit with covariates has `distribution_at` instead."""
        if names := self._data.bound.covariates:
            raise InputError(
                f"This fit has a distribution for each value of {', '.join(names)}, and no single "
                f"one; use fit.distribution_at({', '.join(f'{name}=...' for name in names)})."
            )
        return self._data.distribution

    def distribution_at(self, covariates: Any = None, /, **named: Any) -> Distribution:
        """The fitted distribution at one value of each covariate.

        Parameters
        ----------
        covariates : array, dict or frame, optional
            One row of covariates, by name or in the model's order.
        **named
            The same values by keyword.

        Returns
        -------
        Distribution
            That of a point with these covariates.
        """
        if not self._data.bound.covariates:
            raise InputError("This fit has no covariates; use fit.distribution.")
        if named and not (covariates is None or isinstance(covariates, Mapping)):
            raise InputError("Give the covariates by name or in order, and not both.")
        values = {**(covariates or {}), **named} if named or covariates is None else covariates
        return Distribution(
            self._data.bound, self.params, self._data.bound.compiled.covariates.row(values)
        )

    @cached_property
    def stderr(self) -> dict[str, Any]:
        """Standard errors, with the keys and shapes of `params`.

        They come from the sandwich formula or the jackknife, and so hold in a large sample even if
        the family is wrong. Those of "mle" with covariates, of a kink that moves with the
        parameters, and of most fits without rows assume that the model is true.
        """
        return self._data.stderr

    def confint(
        self,
        level: float = 0.95,
        method: str = "normal",
        *,
        draws: int | None = None,
        random_state: RandomState = None,
    ) -> dict[str, tuple[Any, Any]]:
        """Confidence intervals for each entry of each parameter.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.
        method : {"normal", "bootstrap"}
            "normal" intervals are for large samples. "bootstrap" is the studentised parametric
            bootstrap, which holds from about five rows, and needs a fit that has its rows.
        draws : int, optional
            The number of samples that the bootstrap simulates and fits. By default it is 1999 if
            the family fits many samples at once, and otherwise 199.
        random_state : int, Generator or RandomState, optional
            The seed or the source of random numbers.

        Returns
        -------
        dict
            `(low, high)` for each key of `params`, each in the shape of the parameter. No interval
            leaves its parameter's domain. That of an angle is not wrapped, so it may pass ±π.

        Examples
        --------
        >>> import steinman
        >>> X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=10).rvs(500, random_state=1)
        >>> low, high = steinman.fit("vmf", X).confint(0.95)["kappa"]
        >>> print(f"{low:.1f} to {high:.1f}")
        9.4 to 11.2
        """
        level = _checked_level(level)
        if _is_bootstrap(method, draws):
            return self._data.bootstrap(draws, random_state).intervals(level)
        return self._data.normal_intervals(level)

    @cached_property
    def robust_weights(self) -> Array | None:
        """The weight (n,) that a robust fit gave each row: at most 1, and near 0 for an outlier.

        It is None for any other fit, and leaves out the `weights` that were passed.
        """
        return self._data.robust_weights

    @cached_property
    def directions(self) -> dict[str, Array]:
        """The unit vectors that describe the fit, by name."""
        return self._data.directions

    @cached_property
    def axes(self) -> dict[str, Array]:
        """The unit vectors that describe the fit and whose sign means nothing, by name."""
        return self._data.axes

    def cone(
        self,
        name: str | None = None,
        level: float = 0.95,
        method: str = "normal",
        *,
        draws: int | None = None,
        random_state: RandomState = None,
    ) -> Cone:
        """A circular confidence cone for a direction or an axis.

        Parameters
        ----------
        name : str, optional
            A key of `directions` or `axes`, or any vector parameter. By default it is the first of
            these.
        level : float
            As for `confint`.
        method : {"normal", "bootstrap"}
            As for `confint`.
        draws : int, optional
            As for `confint`.
        random_state : int, Generator or RandomState, optional
            As for `confint`.

        Returns
        -------
        Cone
            Its `center`, and its half-`angle` in radians. Where the data leave the direction open,
            that is π, or π/2 for an axis.

        Examples
        --------
        >>> import math
        >>> import steinman
        >>> X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=10).rvs(500, random_state=1)
        >>> cone = steinman.fit("vmf", X).cone("mu")
        >>> print(f"{math.degrees(cone.angle):.1f}°")
        2.1°
        """
        vectors = self._data.bound.vectors(self.params)
        name = next(iter(vectors), None) if name is None else name
        if name not in vectors:
            raise InputError(
                f"A cone needs a direction, an axis or a vector parameter, not {name!r}. "
                f"This fit has: {', '.join(vectors) or 'none'}."
            )
        level = _checked_level(level)
        if _is_bootstrap(method, draws):
            angle = self._data.bootstrap(draws, random_state).cone_angle(name, level)
        else:
            angle = self._data.normal_cone(name, level)
        return Cone(vectors[name] / np.linalg.norm(vectors[name]), angle, level)

    @cached_property
    def log_likelihood(self) -> float:
        """The sum of the log-density over the data.

        A fit from an accumulator or from Dask has none, unless it is a mixture.
        """
        return self._data.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the number of free parameters less twice `log_likelihood`."""
        return self._data.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion: like `aic`, with log n for each free parameter in place of 2."""
        return self._data.bic

    def gof(
        self,
        X: Any = None,
        *,
        weights: Any = None,
        normalize: bool = False,
        random_state: RandomState = None,
        clusters: Any = None,
        covariates: Any = None,
    ) -> GoodnessOfFit:
        """Test whether the family fits the data.

        The rows are compared with draws from the fit by the energy distance, where draws are quick
        to make, and otherwise by a kernel Stein discrepancy. The test allows for the fitted
        parameters, and for a series or clusters if the fit did. It needs at least 8 rows.

        Parameters
        ----------
        X : array, list, frame or Observations, optional
            The points to test; by default the data of this fit.
        weights : array (n,), optional
            The frequency weights of X.
        normalize : bool
            Project the rows of X onto the manifold however far off they are.
        random_state : int, Generator or RandomState, optional
            The seed or the source of random numbers.
        clusters : array (n,), optional
            A label for each row, as for `steinman.fit`. X needs them if the fit had clusters.
        covariates : array, dict or frame, optional
            Those of X, if the model has covariates.

        Returns
        -------
        GoodnessOfFit
            A small `pvalue` speaks against the family, or against a fitted mode that holds no rows.

        Examples
        --------
        An oval cluster is not of the round family "vmf".

        >>> import steinman
        >>> axes = {"mu": [0, 0, 1], "major": [1, 0, 0], "minor": [0, 1, 0]}
        >>> X = steinman.distribution("kent", axes, kappa=20, beta=8).rvs(200, random_state=0)
        >>> steinman.fit("vmf", X).gof(random_state=0).pvalue < 0.01
        True
        """
        from steinman._inference.gof import goodness_of_fit

        fit, data = self._data, self._rows(X, weights, normalize)
        if X is None and covariates is not None:
            raise InputError("Pass X along with its covariates.")
        if X is not None and (reader := fit.bound.covariate_reader(covariates)):
            data.covariates = reader.table(covariates, X, data.rows)
        dependence, sectors = fit.dependence, fit.sectors
        if X is not None or clusters is not None:
            is_serial = dependence is not None and dependence.clusters is None and clusters is None
            dependence = dependence_of(X, data, is_serial, clusters)
            if fit.dependence and not dependence:
                raise InputError("This fit has clusters, so pass those of X too, as clusters=.")
        if X is not None:
            sectors = Sectors.stated(X, self.manifold)
        if not (sectors or fit.bound.covariates):
            sectors = Sectors.evident(data)
        return goodness_of_fit(
            fit.distribution, data, fit.fixed, random_state, self._gof_scores, dependence, sectors
        )

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name}={np.array2string(np.asarray(value), precision=4, threshold=12)}"
            for name, value in self.params.items()
        )
        return f"<Fit of {self._data.bound} by {self.method}, n={self.n:.10g}: {values}>"

    def summary(self) -> str:
        """The estimate, its error bars and its likelihood, as text.

        Returns
        -------
        str
            A report to print. Directions are in the angles and the unit that the data were read in.
        """
        return summary.as_text(self._report())

    def plot(self, X: Any = None, *, coords: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the data, the fitted density and the 95 % confidence cones.

        Parameters
        ----------
        X : array, list, frame or Observations, optional
            The points to draw; by default the data of this fit, if it holds them.
        coords : str, optional
            A coordinate system of `steinman.read`, which chooses the view: an equal-area net for
            "dec-inc", say, or a map for "lat-lon". By default it is that of the data.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure. Polar or map axes are replaced by ordinary
            ones, since each view does its own projection.

        Returns
        -------
        matplotlib Axes
            Those that were drawn on.
        """
        from steinman._plots.views import draw

        return draw(self._scene(X, coords), ax)

    def to_json(self) -> str:
        """The fit as text, which `steinman.load` reads back in this and every later release.

        Returns
        -------
        str
            One JSON object. It holds numbers and names, but no rows and no formulas.
        """
        return serialisation.dumps(self._record())

    def _repr_html_(self) -> str:
        return summary.as_html(self._report())

    def _report(self) -> Report:
        return summary.report_of(self._data)

    def _record(self) -> dict[str, Any]:
        return serialisation.record_of(self._data)

    def _rows(self, X: Any = None, weights: Any = None, normalize: bool = False) -> Rows:
        """A user's rows, or by default those of this fit."""
        if X is not None:
            return as_rows(self.manifold, X, weights, normalize)
        if weights is not None:
            raise InputError("Pass X along with its weights.")
        if not self._data.has_rows:
            raise InputError("This fit holds no rows, so pass the data as X.")
        return self._data.rows

    def _scene(self, X: Any = None, coords: str | None = None) -> Scene:
        """What a picture of this fit shows."""
        from steinman._plots.scene import Groups, Scene

        has_rows = X is not None or self._data.has_rows
        is_read = isinstance(X, Observations)
        method = f"robust {self.method}" if self._data.outliers else self.method
        return Scene(
            self.manifold,
            self._rows(X) if has_rows else None,
            coords or (X.coords if is_read else self._data.coords),
            reported_unit(X.unit, X.coords, X.axial) if is_read else self._data.unit,
            f"{self.family or 'model'} ({method}), n = {self.n:,.10g}",
            self.distribution.logpdf,
            self.distribution.rvs,
            self._centres,
            Groups(self._data.outliers.labels, _ROLES.__getitem__) if self._data.outliers else None,
        )

    def _centres(self) -> list[Centre]:
        """The directions or, failing any, the axes: the axes around a direction are clutter."""
        from steinman._plots.scene import Centre

        centres = []
        for name, vector in (self.directions or self.axes).items():
            angle = None
            with suppress(SteinmanError):
                angle = self._data.shown_cone(name)
            centres.append(Centre(name, vector, not self.directions, angle))
        return centres


def _is_bootstrap(method: str, draws: int | None) -> bool:
    if method not in ("normal", "bootstrap"):
        raise InputError(f'method must be "normal" or "bootstrap", not {method!r}.')
    if method == "normal" and draws is not None:
        raise InputError('draws is for method="bootstrap".')
    return method == "bootstrap"


def _checked_level(level: float) -> float:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)
