"""The numbers of a fit: its error bars, likelihood and distribution, computed on first use."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.angles import arc_unit, describe
from steinman._base.errors import EstimationError, InputError, SteinmanError, quietly
from steinman._base.types import Array, Params, RandomState
from steinman._base.units import DEGREES, Unit
from steinman._data.sample import Sample, as_sample
from steinman._estimation.layout import flatten, unflatten
from steinman._families.bound import BoundFamily
from steinman._geometry.manifold import Manifold
from steinman._inference.bounds import as_intervals, within_domain
from steinman._inference.cone import Cone, cone_angle, is_unit, tangent_variances
from steinman._inference.distribution import Distribution
from steinman._inference.evidence import Evidence
from steinman._inference.pieces import Piece

if TYPE_CHECKING:
    from steinman._estimation.weighting import Outliers
    from steinman._inference.gof import GoodnessOfFit
    from steinman._inference.resampling.bootstrap import Bootstrap
    from steinman._inference.resampling.record import BootstrapRecord

# The robust weights of this many rows take 20 MB as JSON.
_MOST_PORTABLE = 1_000_000


class Estimate:
    """What a `Fit` knows. Summaries, pictures and JSON are made from this."""

    def __init__(
        self,
        bound: BoundFamily,
        method: str,
        params: Params,
        evidence: Evidence,
        coords: str = "cartesian",
        unit: Unit = DEGREES,
    ) -> None:
        self.family = bound.name
        self.method = method
        self.n = evidence.n
        self.d = bound.d
        self.params: dict[str, Any] = dict(params)
        self.manifold: Manifold = bound.manifold
        self._bound = bound
        self._evidence = evidence
        self._coords = coords
        self._unit = unit
        self._simulated_errors = not (evidence.has_rows or evidence.draw)
        self._variances: dict[str, Array] = {}
        self._shown_bootstrap: BootstrapRecord | None = None

    @cached_property
    def distribution(self) -> Distribution:
        """The fitted distribution."""
        if names := self._bound.covariates:
            raise InputError(
                f"This fit has a distribution for each value of {', '.join(names)}, and no single "
                f"one; use fit.distribution_at({', '.join(f'{name}=...' for name in names)})."
            )
        return Distribution(self._bound, self.params)

    def distribution_at(self, covariates: Any = None, /, **named: Any) -> Distribution:
        """The fitted distribution at one value of each covariate, given by name or in order."""
        if not self._bound.covariates:
            raise InputError("This fit has no covariates; use fit.distribution.")
        if named and not (covariates is None or isinstance(covariates, Mapping)):
            raise InputError("Give the covariates by name or in order, and not both.")
        values = {**(covariates or {}), **named} if named or covariates is None else covariates
        return Distribution(self._bound, self.params, self._bound.model._covariates.row(values))

    @cached_property
    def stderr(self) -> dict[str, Any]:
        """Standard errors, with the keys and shapes of `params`."""
        return unflatten(np.sqrt(np.maximum(np.diag(self._covariance), 0)), self.params)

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
            return self._bootstrap(draws, random_state).intervals(level)
        margin = -NormalDist().inv_cdf((1 - level) / 2) * flatten(self.stderr)
        low, high = (
            within_domain(self._pieces, flatten(self.params) + m) for m in (-margin, margin)
        )
        return as_intervals(low, high, self.params)

    @cached_property
    def robust_weights(self) -> Array | None:
        """The weight (n,) that a robust fit gave each row: at most 1, and near 0 for an outlier.

        It is None for any other fit, and leaves out the `weights` that were passed.
        """
        return self._evidence.robust_weights(self._outliers) if self._outliers else None

    @cached_property
    def directions(self) -> dict[str, Array]:
        """The unit vectors that describe the fit, by name."""
        own = self._bound.family.directions(self.params)
        if own or self.axes:
            return own
        return {name: value for name, value in self.params.items() if is_unit(value)}

    @cached_property
    def axes(self) -> dict[str, Array]:
        """Like `directions`, for unit vectors whose sign means nothing."""
        return self._bound.family.axes(self.params)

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
        vectors = self._vectors(self.params)
        name = next(iter(vectors), None) if name is None else name
        if name not in vectors:
            raise InputError(
                f"A cone needs a direction, an axis or a vector parameter, not {name!r}. "
                f"This fit has: {', '.join(vectors) or 'none'}."
            )
        level = _checked_level(level)
        if _is_bootstrap(method, draws):
            angle = self._bootstrap(draws, random_state).cone_angle(name, level)
        else:
            angle = cone_angle(self._tangent_variances(name), level, name in self.axes)
        return Cone(vectors[name] / np.linalg.norm(vectors[name]), angle, level)

    @cached_property
    def log_likelihood(self) -> float:
        """The sum of the log-density over the data."""
        if self._bound.covariates:
            total = self._conditional_likelihood[0]
        else:
            with np.errstate(invalid="ignore"):  # infinities of both signs are refused below
                total = float(self._evidence.total(self.distribution._logpdf))
        if math.isnan(total) or total == math.inf:
            raise EstimationError(
                "The density is infinite or undefined at some rows, as it may be on a boundary."
            )
        return total

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the number of free parameters less twice `log_likelihood`."""
        return 2 * self._degrees_of_freedom - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion: like `aic`, with log n for each free parameter in place of 2."""
        return math.log(self.n) * self._degrees_of_freedom - 2 * self.log_likelihood

    def gof(
        self,
        X: Any = None,
        *,
        weights: Any = None,
        normalize: bool = False,
        random_state: RandomState = None,
    ) -> GoodnessOfFit:
        """Test whether the family fits X, by default the data of this fit.

        This is a kernel Stein discrepancy test that allows for the fitted parameters. The result
        has a `statistic` and a `pvalue`; a small p-value speaks against the family.
        """
        from steinman._inference.gof import kernel_stein_test

        distribution, data = self.distribution, self._sample(X, weights, normalize)
        return kernel_stein_test(distribution, data, self._fixed, random_state)

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name}={np.array2string(np.asarray(value), precision=4, threshold=12)}"
            for name, value in self.params.items()
        )
        return f"<Fit of {self._bound} by {self.method}, n={self.n:.10g}: {values}>"

    def __getstate__(self) -> dict[str, Any]:
        if not self._evidence.is_large:
            return self.__dict__
        # Large data stay behind, so whatever depends on them is worked out first.
        for attribute in (
            "_covariance",
            "log_likelihood",
            "_likelihood_error",
            "_advice",
            "_portable_weights",
            "_mean",
        ):
            with contextlib.suppress(SteinmanError):
                getattr(self, attribute)
        return self.__dict__ | {"_evidence": Evidence(self._evidence.recipe, None, self.n)}

    def _sample(self, X: Any, weights: Any, normalize: bool) -> Sample:
        if X is not None:
            return as_sample(self.manifold, X, weights, normalize)
        if weights is not None:
            raise InputError("Pass X along with its weights.")
        if not self._evidence.has_rows:
            raise InputError("This fit holds no rows, so pass the data as X.")
        return self._evidence.data

    def _vectors(self, params: Params) -> dict[str, Array]:
        family = self._bound.family
        described = family.directions(params) | family.axes(params)
        plain = {k: v for k, v in params.items() if np.ndim(v) == 1 and len(v) > 1 and v.any()}
        return described | {name: v for name, v in plain.items() if name not in described}

    @property
    def _pieces(self) -> dict[str, Piece]:
        return {name: Piece(self._bound, self.params, name) for name in self.params}

    def _bootstrap(self, draws: int | None, seed: RandomState) -> Bootstrap | BootstrapRecord:
        from steinman._inference.resampling.bootstrap import Bootstrap, Subject

        recipe = self._evidence.recipe
        if recipe is None or not self._evidence.has_rows:
            if self._shown_bootstrap is None:
                raise EstimationError("A bootstrap needs the rows, and this fit holds none.")
            return self._shown_bootstrap
        with quietly():  # of few rows, which this allows for
            is_known, covariance = "_covariance" in vars(self), self._covariance
        if not is_known:
            del self._covariance  # so that normal intervals still give that warning
        data, pieces = self._evidence.data, self._pieces
        subject = Subject(recipe, data, self.params, covariance, pieces, self._vectors, self.axes)
        return Bootstrap(subject, draws, seed)

    def _show_bootstrap(self, draws: int | None, seed: RandomState) -> None:
        """Put the bootstrap's intervals and cones in the summary, the picture and the JSON."""
        from steinman._inference.resampling.record import LEVEL, BootstrapRecord

        found = self._bootstrap(draws, seed)
        cones = {name: found.cone_angle(name, LEVEL) for name in self._vectors(self.params)}
        self._shown_bootstrap = BootstrapRecord(found.draws, found.intervals(LEVEL), cones)

    def _shown_intervals(self) -> dict[str, tuple[Any, Any]]:
        return self._shown_bootstrap.limits if self._shown_bootstrap else self.confint()

    def _shown_cone(self, name: str) -> float:
        return self._shown_bootstrap.cones[name] if self._shown_bootstrap else self.cone(name).angle

    def _tangent_variances(self, name: str) -> Array:
        if name not in self._variances:
            self._variances[name] = tangent_variances(
                lambda params: self._vectors(params)[name], self.params, self._covariance
            )
        return self._variances[name]

    @cached_property
    def _covariance(self) -> Array:
        return self._evidence.covariance(Distribution(self._bound, self.params))

    @cached_property
    def _conditional_likelihood(self) -> tuple[float, float]:
        from steinman._estimation.likelihood.regression import conditional_likelihood

        return conditional_likelihood(self._bound, self.params, self._evidence.data)

    @cached_property
    def _likelihood_error(self) -> float:
        if self._bound.covariates:
            return self._conditional_likelihood[1]
        return self.n * self.distribution.log_normalizer_error

    @cached_property
    def _degrees_of_freedom(self) -> int:
        return (self._evidence.recipe or self._bound).degrees_of_freedom

    @cached_property
    def _fixed(self) -> list[str]:
        """The parameters, or single entries of them, that were given and not estimated."""
        names = []
        for key in self._evidence.recipe.fixed if self._evidence.recipe else ():
            if str(key) in self.params:
                names.append(str(key))
            else:
                parameters = self._bound.model._parameters
                names += [str(parameters.symbols[i]) for i in parameters.indices_of([key])]
        return names

    @cached_property
    def _outliers(self) -> Outliers | None:
        return self._evidence.recipe.outliers if self._evidence.recipe else None

    @property
    def _portable_weights(self) -> Array | None:
        """`robust_weights`, unless they are too many to save or to send."""
        evidence = self._evidence
        rows = evidence.data.rows if self._outliers and evidence.has_rows else self.n
        is_known = "robust_weights" in vars(self) and not evidence.has_rows
        return self.robust_weights if is_known or rows <= _MOST_PORTABLE else None

    @cached_property
    def _notes(self) -> list[str]:
        """What was decided on the way to the estimate, for the summary."""
        recipe = self._evidence.recipe
        return [*(recipe.notes if recipe else ()), *self._bound.measure_notes]

    @cached_property
    def _advice(self) -> list[str]:
        """What the summary says of likelihood that a Stein fit gave away."""
        from steinman._inference.advice import advice

        return advice(self._evidence, self.params)

    @cached_property
    def _mean(self) -> Array | None:
        """The mean of data that were read as angles, which tells which end of an axis to report."""
        if self._coords == "cartesian" or not self._evidence.has_rows:
            return None
        mean: Array = self._evidence.total(np.asarray) / self.n
        return mean

    def _angles(self, name: str) -> dict[str, float]:
        """A direction or an axis in the angles of the data; empty if they had none."""
        vector = (self.directions | self.axes)[name]
        return describe(vector, self._coords, self._unit, name in self.axes, self._mean)

    def _cone_size(self, name: str) -> tuple[float, Unit]:
        """The half-angle of the 95 % cone in the unit of the data, and that unit."""
        unit = arc_unit(self._coords, self._unit)
        return self._shown_cone(name) * (unit.turn / math.tau), unit

    @property
    def _fisher_statistics(self) -> dict[str, float]:
        """The k and α95 (in degrees) that palaeomagnetists report with a mean direction."""
        if self._coords != "dec-inc" or not self.directions or self.n <= 1 or self._mean is None:
            return {}
        n, resultant = self.n, self.n * float(np.linalg.norm(self._mean))
        if not 0 < resultant < n:
            return {}
        cosine = 1 - (n - resultant) / resultant * math.expm1(min(math.log(20) / (n - 1), 700))
        return {"k": (n - 1) / (n - resultant), "alpha95": math.degrees(math.acos(max(cosine, -1)))}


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
