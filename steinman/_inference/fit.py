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

    Get one from `steinman.fit` or `steinman.load`.

    Attributes
    ----------
    family : str or None
        The family's name; None for a bare `Model`.
    method : str
    n : float
        The number of rows, or the sum of their weights.
    d : int
        The number of columns of the data.
    params : dict
        The estimate, by name.
    manifold : Manifold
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
        """The fitted distribution."""
        if names := self._data.bound.covariates:
            raise InputError(
                f"This fit has a distribution for each value of {', '.join(names)}, and no single "
                f"one; use fit.distribution_at({', '.join(f'{name}=...' for name in names)})."
            )
        return self._data.distribution

    def distribution_at(self, covariates: Any = None, /, **named: Any) -> Distribution:
        """The fitted distribution at one value of each covariate, given by name or in order."""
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
        """Standard errors, with the keys and shapes of `params`."""
        return self._data.stderr

    def confint(
        self,
        level: float = 0.95,
        method: str = "normal",
        *,
        draws: int | None = None,
        random_state: RandomState = None,
    ) -> dict[str, tuple[Any, Any]]:
        """Confidence intervals: `(low, high)` for each key of `params`, within its domain.

        "normal" intervals are for large samples. "bootstrap" intervals hold from about five rows,
        and fit `draws` simulated samples: 1999 if the family fits many at once, and else 199.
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
        """Like `directions`, for unit vectors whose sign means nothing."""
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
        """A confidence cone, with a `center` and a half-`angle` in radians.

        `name` is a key of `directions` or `axes`, by default the first, or any vector parameter.
        The other arguments are those of `confint`.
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
        """The sum of the log-density over the data."""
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
        """Test whether the family fits X, by default the data of this fit.

        It allows for the fitted parameters, and for a series or clusters if the fit did. The
        result has a `statistic` and a `pvalue`; a small p-value speaks against the family, or
        against a fitted mode that holds no rows. With X, pass its `clusters` and `covariates`.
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
        """The estimate, its error bars and its likelihood, as text."""
        return summary.as_text(self._report())

    def plot(self, X: Any = None, *, coords: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw X, by default the data of this fit, with the fitted density.

        `coords` chooses the kind of picture, as it does for `steinman.read`.
        """
        from steinman._plots.views import draw

        return draw(self._scene(X, coords), ax)

    def to_json(self) -> str:
        """The fit as one JSON object, which `steinman.load` reads back."""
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
