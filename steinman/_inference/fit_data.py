"""What stands behind a `Fit`: its solution, its rows, and the numbers that come from them."""

from __future__ import annotations

import contextlib
import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from steinman._base.angles import arc_unit, describe, reported_unit
from steinman._base.errors import (
    EstimationError,
    InputError,
    Note,
    SteinmanError,
    Topic,
    counted,
    quietly,
    warn,
)
from steinman._base.types import Array, RandomState, flatten, unflatten
from steinman._base.units import DEGREES, Unit
from steinman._data.dependence import Dependence
from steinman._data.sample import Rows
from steinman._data.sectors import Sectors, rounding_note
from steinman._estimation.method import FitSpec, Solution
from steinman._families.bound import BoundFamily
from steinman._geometry.manifold import kind_of
from steinman._inference.distribution import Distribution
from steinman._inference.intervals import (
    LEVEL,
    BootstrapRecord,
    Estimates,
    Intervals,
    as_intervals,
    cone_angle,
    margin,
    within_domain,
)

if TYPE_CHECKING:
    from steinman._data.dask import DaskRows
    from steinman._estimation.weighting import Outliers
    from steinman._inference.bootstrap import Bootstrap

# Data up to this size are copied, which costs next to nothing and frees the user to reuse them.
_COPY_BYTES = 1 << 20
# Larger data are only referred to; this many rows are kept to notice if they are overwritten.
_FINGERPRINT_ROWS = 64
# Two rows lie symmetrically about their estimate, so their scatter says nothing of its error.
_LEAST_ROWS = 3
# Below this, a 95 % interval for a concentration covers less than 90 % of the time.
_FEW_ROWS = 10
# Simulated draws for a fit without rows: its standard errors are then accurate to about 2 %.
_SIMULATED_ROWS = 20_000
# The robust weights of this many rows take 20 MB as JSON.
_MOST_PORTABLE = 1_000_000


class FitData:
    """Each number is worked out on first use. A fit that is loaded has them set instead.

    Attributes
    ----------
    spec : FitSpec or None
        None for a fit that was loaded.
    pilot : Rows or None
        For a fit without its rows, a subsample of them for the standard errors.
    elsewhere : DaskRows or None
        The rows, where they lie on a cluster.
    coords, unit, axial
        The convention in which the data were read, and results are reported.
    shown_bootstrap : BootstrapRecord or None
        Intervals and cones that the summary, the picture and the JSON show for the normal ones.
    dependence : Dependence or None
        How the rows depend on each other. A fit that was loaded has no labels of clusters.
    sectors : Sectors or None
        What each row stands for, if the angles were rounded.
    """

    spec: FitSpec | None = None
    pilot: Rows | None = None
    elsewhere: DaskRows | None = None
    coords, unit, axial = "cartesian", DEGREES, False
    shown_bootstrap: BootstrapRecord | None = None
    dependence: Dependence | None = None
    sectors: Sectors | None = None
    why_no_errors = "This fit was saved without the standard errors asked for."
    _rows: Rows | None = None
    _fingerprint: bytes | None = None

    def __init__(self, bound: BoundFamily, method: str, solution: Solution, n: float) -> None:
        self.bound, self.method, self.solution, self.n = bound, method, solution, n
        self.params, self.outliers = dict(solution.params), solution.outliers
        self.simulated_errors = False

    @classmethod
    def of(
        cls,
        spec: FitSpec,
        solution: Solution,
        n: float,
        rows: Rows | None = None,
        pilot: Rows | None = None,
    ) -> Self:
        spec = spec.by(solution.method) if solution.method else spec
        fit = cls(spec.bound, spec.method.name, solution, n)
        fit.spec, fit.pilot, fit.simulated_errors = spec, pilot, not (rows or pilot)
        if rows is not None and rows.nbytes <= _COPY_BYTES:
            fit._rows = rows.copy()
        elif rows is not None:
            fit._rows, fit._fingerprint = rows, rows.fingerprint(_FINGERPRINT_ROWS)
        return fit

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's rows stay behind. So do large ones, once what needs them is worked out."""
        if self._fingerprint is None:
            return vars(self) | {"elsewhere": None}
        for name in (
            "covariance",
            "log_likelihood",
            "likelihood_error",
            "advice",
            "portable_weights",
            "mean",
            "resultant_length",
        ):
            with contextlib.suppress(SteinmanError):
                getattr(self, name)
        return vars(self) | {"_rows": None, "_fingerprint": None}

    # The rows

    @property
    def has_rows(self) -> bool:
        return self._rows is not None

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            raise EstimationError(
                "This fit holds no rows, since it was accumulated, loaded or sent from another "
                "process. fit.distribution.logpdf(X) gives the likelihood of any data."
            )
        if self._fingerprint and self._fingerprint != self._rows.fingerprint(_FINGERPRINT_ROWS):
            raise InputError("The data were changed after the fit was made; fit them again.")
        return self._rows

    @cached_property
    def robust_weights(self) -> Array | None:
        if self.outliers is None:
            return None
        if self.elsewhere:
            listed = partial(_listed_weights, self.outliers)
            return np.concatenate(self.elsewhere.without_weights().map_reduce(listed))
        if not self.has_rows:
            raise EstimationError(
                "This fit was saved or sent without the weights of its rows, which were too many "
                "or lay on a cluster. Fit the rows again."
            )
        return self.outliers.weights(self.rows)

    @property
    def portable_weights(self) -> Array | None:
        """`robust_weights`, unless they are too many to save or to send."""
        count = self.rows.rows if self.outliers and self.has_rows else self.n
        is_known = "robust_weights" in vars(self) and not self.has_rows
        return self.robust_weights if is_known or count <= _MOST_PORTABLE else None

    # The estimate

    @cached_property
    def distribution(self) -> Distribution:
        return Distribution(self.bound, self.params)

    @cached_property
    def directions(self) -> dict[str, Array]:
        return self.bound.directions(self.params)

    @cached_property
    def axes(self) -> dict[str, Array]:
        return self.bound.family.axes(self.params)

    @cached_property
    def degrees_of_freedom(self) -> int:
        return (self.spec or self.bound).degrees_of_freedom

    @cached_property
    def fixed(self) -> list[str]:
        """The parameters, or single entries of them, that were given and not estimated."""
        if self.spec is None:
            return []
        names = []
        for key in self.spec.fixed:
            if str(key) in self.params:
                names.append(str(key))
            else:
                parameters = self.bound.compiled.parameters
                names += [str(parameters.symbols[i]) for i in parameters.indices_of([key])]
        return names

    @cached_property
    def notes(self) -> list[str]:
        """What was decided on the way to the estimate, for the summary."""
        own = [note.text for note in self.solution.notes if note.kind is not Topic.LIKELIHOOD_GAP]
        if self.sectors:
            width = self.sectors.width_in(self.unit)
            own.append(f"Each angle stands for a sector {width:.4g}{self.unit.symbol} wide.")
        if self.dependence and self.freedom:
            how = "a time series" if self.dependence.clusters is None else "clusters of rows"
            own.append(
                f"Errors, intervals and cones allow for {how}, on "
                f"{counted(self.freedom, 'degree')} of freedom. The other figures, such as AIC, "
                "count the rows as independent."
            )
        return [*own, *self.bound.measure_notes]

    @cached_property
    def advice(self) -> list[str]:
        """What the summary says of likelihood or precision given away, and of the rows."""
        from steinman._inference.advice import narrower_intervals
        from steinman._inference.dependence import serial_note

        notes: list[Note | None] = [*self.likelihood_gap]
        if self.spec and self.has_rows:
            with contextlib.suppress(SteinmanError):  # the data were changed, or have no errors
                if not (notes or self.dependence):
                    notes += narrower_intervals(self.spec, self.solution, self.rows)
                if not self.sectors:
                    notes.append(rounding_note(self.rows, self.unit))
                if not self.dependence:
                    notes.append(serial_note(self.spec, self.solution, self.rows))
        return [note.text for note in notes if note]

    @cached_property
    def likelihood_gap(self) -> list[Note]:
        """The warning that a closed form gave, or else the same sentence worked out here."""
        from steinman._inference.advice import advice

        notes = [note for note in self.solution.notes if note.kind is Topic.LIKELIHOOD_GAP]
        if not notes and self.spec and self.has_rows:
            with contextlib.suppress(InputError):
                notes = advice(self.spec, self.params, self.rows)
        return notes

    def require_no_empty_mode(self) -> None:
        """Refuse to build on a fit whose density has its mass where there are no rows."""
        if notes := self.empty_mode_notes():
            raise EstimationError(notes[0].text)

    def empty_mode_notes(self) -> list[Note]:
        """The fit's own warning of such a mode. A closed form or a refit has not looked yet."""
        spec, notes = self.spec, [n for n in self.solution.notes if n.kind is Topic.EMPTY_MODE]
        if notes or not (spec and self.has_rows and spec.method.may_lose_likelihood(spec)):
            return notes
        if spec.method.has_closed_form(spec, self.rows) and not self.likelihood_gap:
            return []  # which spares loading sympy
        from steinman._estimation.diagnostics import empty_mode_notes

        model = self.bound.compiled
        theta = model.parameters.read(self.params)
        return list(empty_mode_notes(model, spec.free, theta, self.rows))

    # Its errors

    @cached_property
    def covariance(self) -> Array:
        """That of the flattened parameters."""
        covariance = self.covariance_without_warning
        if self.n < _FEW_ROWS:
            message = f"Standard errors from n = {self.n:.4g} are unreliable."
            if self.has_rows and self.rows.weights is not None:
                message += " Weights count as repeated rows, so scale them to sum to the true n."
            warn(message)
        return covariance

    @cached_property
    def covariance_without_warning(self) -> Array:
        """The same for a simulation, which allows for few rows."""
        if (spec := self.spec) is None:
            raise EstimationError(self.why_no_errors)
        if self.has_rows and self.rows.rows < _LEAST_ROWS:
            raise EstimationError(f"Standard errors need at least {_LEAST_ROWS} rows.")
        if self.dependence:
            covariance = self._dependent_covariance[0]
        elif rows := (self.rows if self.has_rows else self.pilot):
            covariance = spec.method.covariance(spec, self.solution, rows) * (rows.n / self.n)
        else:
            covariance = _simulated_covariance(spec, self.distribution) / self.n
        if not np.isfinite(covariance).all():
            raise EstimationError("These data do not determine the standard errors.")
        return covariance

    @cached_property
    def _dependent_covariance(self) -> tuple[Array, int]:
        from steinman._inference.dependence import dependent_covariance

        if not (self.spec and self.dependence):
            raise EstimationError(self.why_no_errors)
        return dependent_covariance(self.spec, self.solution, self.rows, self.dependence)

    @cached_property
    def freedom(self) -> int | None:
        """The degrees of freedom of the errors; None if the rows are independent or have none."""
        try:
            return self._dependent_covariance[1] if self.dependence else None
        except SteinmanError:
            return None

    @cached_property
    def stderr(self) -> dict[str, Any]:
        return unflatten(np.sqrt(np.maximum(np.diag(self.covariance), 0)), self.params)

    @cached_property
    def tangent_variances(self) -> dict[str, Array]:
        """The principal variances of each vector that has a cone."""
        estimate = Estimates.single(self.bound, self.params, self.covariance)
        found = estimate.directions(self.bound.vectors(self.params))
        if not all(np.isfinite(units).all() for units, _ in found.values()):
            raise EstimationError("These data do not determine the cones.")
        return {name: np.linalg.eigvalsh(c[0])[1:].clip(min=0) for name, (_, c) in found.items()}

    def normal_intervals(self, level: float) -> Intervals:
        half = flatten(self.stderr) * margin(level, self.freedom)
        blocks, estimate = self.bound.parameter_blocks(self.params), flatten(self.params)
        low, high = (within_domain(blocks, end) for end in (estimate - half, estimate + half))
        return as_intervals(low, high, self.params)

    def normal_cone(self, name: str, level: float) -> float:
        return cone_angle(self.tangent_variances[name], level, name in self.axes, self.freedom)

    def bootstrap(self, draws: int | None, seed: RandomState) -> Bootstrap | BootstrapRecord:
        from steinman._inference.bootstrap import Bootstrap

        if self.spec is None or not self.has_rows:
            if self.shown_bootstrap is None:
                raise EstimationError("A bootstrap needs the rows, and this fit holds none.")
            return self.shown_bootstrap
        self.require_no_empty_mode()
        covariance = self.covariance_without_warning
        return Bootstrap(self.spec, self.solution, self.rows, covariance, draws, seed, self.freedom)

    def show_bootstrap(self, draws: int | None, seed: RandomState) -> None:
        found = self.bootstrap(draws, seed)
        cones = {name: found.cone_angle(name, LEVEL) for name in self.bound.vectors(self.params)}
        self.shown_bootstrap = BootstrapRecord(found.draws, found.intervals(LEVEL), cones)

    def shown_intervals(self) -> Intervals:
        return self.shown_bootstrap.limits if self.shown_bootstrap else self._usual_intervals

    @cached_property
    def _usual_intervals(self) -> Intervals:
        return self.normal_intervals(LEVEL)

    def shown_cone(self, name: str) -> float:
        shown = self.shown_bootstrap
        return shown.cones[name] if shown else self.normal_cone(name, LEVEL)

    # Its likelihood

    @cached_property
    def log_likelihood(self) -> float:
        if self.bound.covariates:
            total = self._conditional_likelihood[0]
        elif self.sectors:
            from steinman._estimation.likelihood.grouped import grouped_log_likelihood

            total = grouped_log_likelihood(self.distribution._logpdf, self.sectors, self.rows)
        else:
            with np.errstate(invalid="ignore"):  # infinities of both signs are refused below
                total = float(self.rows.total(self.distribution._logpdf))
        if math.isnan(total) or total == math.inf:
            raise EstimationError(
                "The density is infinite or undefined at some rows, as it may be on a boundary."
            )
        return total

    @cached_property
    def likelihood_error(self) -> float:
        if self.bound.covariates:
            return self._conditional_likelihood[1]
        return self.n * self.distribution.log_normalizer_error

    @property
    def aic(self) -> float:
        return 2 * self.degrees_of_freedom - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.n) * self.degrees_of_freedom - 2 * self.log_likelihood

    @cached_property
    def _conditional_likelihood(self) -> tuple[float, float]:
        from steinman._estimation.likelihood.assessment import conditional_likelihood

        rows = self.rows
        assert self.spec is not None
        return conditional_likelihood(self.spec, self.params, rows)

    # In the data's own angles

    def report_in(self, coords: str, unit: object, axial: bool = False) -> None:
        self.coords, self.unit, self.axial = coords, reported_unit(unit, coords, axial), axial

    def kind_of_vector(self, name: str) -> str:
        return "axis" if name in self.axes or self.unit.is_doubled else "direction"

    @cached_property
    def resultant_length(self) -> float | None:
        """The length of the data's mean on the unit circle; None on any other manifold."""
        manifold = self.bound.manifold
        kind = kind_of(manifold) if manifold.dim == 1 and not self.bound.covariates else None
        if kind == "torus" and self.has_rows:
            rate = math.tau / (manifold._periods[0] or math.tau)
            return float(np.linalg.norm(rate * self.rows.total(manifold._embed) / self.n))
        if kind != "sphere":
            return None
        mean = self.rows.total() / self.n if self.has_rows else self.mean
        return None if mean is None else float(np.linalg.norm(mean))

    @cached_property
    def mean(self) -> Array | None:
        """The mean of data that were read as angles, which tells which end of an axis to report."""
        if self.coords == "cartesian" or not self.has_rows:
            return None
        return np.asarray(self.rows.total() / self.n)

    def angles(self, name: str) -> dict[str, float]:
        """A direction or an axis in the angles of the data; empty if they had none."""
        vector = (self.directions | self.axes)[name]
        return describe(vector, self.coords, self.unit, name in self.axes, self.mean)

    def cone_size(self, name: str) -> tuple[float, Unit]:
        """The half-angle of the 95 % cone in the unit of the data, and that unit."""
        unit = arc_unit(self.coords, self.unit)
        return self.shown_cone(name) * (unit.turn / math.tau), unit

    @property
    def fisher_statistics(self) -> dict[str, float]:
        """The k and α95 (in degrees) that palaeomagnetists report with a mean direction."""
        if self.coords != "dec-inc" or not self.directions or self.n <= 1 or self.mean is None:
            return {}
        n, resultant = self.n, self.n * float(np.linalg.norm(self.mean))
        if not 0 < resultant < n:
            return {}
        cosine = 1 - (n - resultant) / resultant * math.expm1(min(math.log(20) / (n - 1), 700))
        return {"k": (n - 1) / (n - resultant), "alpha95": math.degrees(math.acos(max(cosine, -1)))}


def _simulated_covariance(spec: FitSpec, distribution: Distribution) -> Array:
    """n times the covariance of the estimate, if the fitted distribution is the true one."""
    draws = Rows(distribution.manifold, distribution.rvs(_SIMULATED_ROWS, random_state=0))
    with quietly():  # they would speak of the draws
        return _SIMULATED_ROWS * spec.method.covariance(spec, spec.estimate(draws), draws)


def _listed_weights(outliers: Outliers, data: Rows) -> list[Array]:
    return [outliers.weights(data)]
