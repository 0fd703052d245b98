"""M-steps: the ways to evaluate all the components, and to fit each to its share of the rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from steinman._base.blocks import CACHE, LARGE_CACHE, block_rows
from steinman._base.errors import EstimationError, InputError, SteinmanError
from steinman._base.types import Array, Params
from steinman._data.alignment import is_sparse
from steinman._data.sample import Rows, RowSource
from steinman._data.sparse import SparseRows
from steinman._estimation.calibration import calibrate
from steinman._estimation.method import FitSpec, method_named
from steinman._estimation.stein.method import Stein
from steinman._families.bound import BoundFamily
from steinman._families.family import ExponentialForm, Family
from steinman._inference.distribution import Distribution
from steinman._mixtures.initialisation import Pilot

# Stands for the logarithm of zero, and survives being extrapolated.
IMPOSSIBLE = -1e30
# With more columns, statistics that add may cost far more than a family's estimate from the rows.
_NARROW = 12
# A pilot's rows can be calibrated to match so many means of a component, and not many more.
_MOST_CALIBRATED = 50
# A row with less than this share of the largest weight changes no digit that a fit can resolve.
_NEGLIGIBLE = 1e-30
# If a subclass changes one of these, the form that it inherits may describe another family.
_DEFINING = ("model", "logpdf", "log_normalizer", "estimate", "solve")

Near = Sequence[Params | None]


class PrecisionLoss(Exception):
    """A component is too concentrated for the family's exponential form."""


class MStep(ABC):
    """One kind of M-step of EM. `spec` fits one component.

    Arrays put the K components first and the b rows last.
    """

    def __init__(self, spec: FitSpec) -> None:
        self.spec = spec

    def block_rows(self, count: int) -> int:
        return block_rows(self.spec.bound.manifold._size, LARGE_CACHE)

    def features(self, points: Any) -> Any:
        """What the other methods take in place of points."""
        return points

    def densities(self, components: Sequence[Params]) -> Callable[[Any], Array]:
        """A function that gives the log-densities (K, b), in a new array. It pickles."""
        parts = [Distribution(self.spec.bound, params) for params in components]
        if type(self.spec.bound.family).logpdf is Family.logpdf:
            for part in parts:
                _ = part.log_normalizer  # worked out here, and not on every worker
        return partial(log_densities, parts)

    @abstractmethod
    def reduce(self, features: Any, weights: Array, near: Near) -> Any:
        """What `solve` needs of a block whose rows have weights (K, b). The results add."""

    def with_pilot(self, statistics: Any, pilot: Pilot, weights: Callable[[], Array]) -> Any:
        """The sum of a pass, with whatever `solve` needs of the pilot and its weights (K, m)."""
        return statistics

    @abstractmethod
    def solve(self, statistics: Any, masses: Array, near: Near, data: Any) -> list[Params]:
        """The components, from the sums of `reduce` and of the weights over `data`."""


class ByForm(MStep):
    """Two matrix products, for a family with an exponential form."""

    def __init__(self, spec: FitSpec, form: ExponentialForm) -> None:
        super().__init__(spec)
        self.form = form

    def block_rows(self, count: int) -> int:
        width = max(count, self.spec.bound.manifold._size)
        return block_rows(width, CACHE._replace(least=LARGE_CACHE.least))

    def features(self, points: Any) -> Any:
        return self.form.statistics(points)

    def densities(self, components: Sequence[Params]) -> Callable[[Any], Array]:
        slopes, offsets = zip(*map(self.form.coefficients, components), strict=True)
        return partial(_affine, np.array(slopes), np.array(offsets)[:, None])

    def reduce(self, features: Any, weights: Array, near: Near) -> Any:
        return weights @ features

    def solve(self, statistics: Any, masses: Array, near: Near, data: Any) -> list[Params]:
        components = []
        for sums, mass, previous in zip(statistics, masses, near, strict=True):
            if (params := self.form.most_likely(sums / mass, previous)) is None:
                if is_sparse(getattr(data, "points", None)) or isinstance(
                    data, SparseRows
                ):  # there is no other way
                    raise EstimationError("The rows are all alike.")
                raise PrecisionLoss
            components.append(params)
        return components


class BySums(MStep):
    """The statistics of a streamed fit, one set a component."""

    def reduce(self, features: Any, weights: Array, near: Near) -> Any:
        manifold, parts = self.spec.bound.manifold, []
        for own in weights:
            block = Rows.of(manifold, features, own) if own.any() else None
            parts.append(None if block is None else self.spec.method.reduce(self.spec, block))
        return _ComponentStatistics(parts)

    def solve(self, statistics: Any, masses: Array, near: Near, data: Any) -> list[Params]:
        return [self.spec.method.solve(self.spec, part).params for part in statistics.parts]


class ByRows(MStep):
    """A weighted fit of each component to the rows, which takes any family and method."""

    def __init__(self, spec: FitSpec, is_closed: bool) -> None:
        super().__init__(spec)
        self._is_closed = is_closed

    def reduce(self, features: Any, weights: Array, near: Near) -> Any:
        return [weights]

    def solve(self, statistics: Any, masses: Array, near: Near, data: Any) -> list[Params]:
        weights = np.concatenate(statistics, axis=1)
        found = self._together(data, weights, near)
        return [found.get(k) or self._fitted(data, weights[k], near[k]) for k in range(len(near))]

    def _together(self, data: Rows, weights: Array, near: Near) -> dict[int, Params]:
        """The components that one batch can improve, by their number.

        One Newton step gives EM the same fixed points and the same rate near them (Lange, J. R.
        Statist. Soc. B 57, 1995).
        """
        spec, started = self.spec, [k for k, params in enumerate(near) if params is not None]
        # Stein's method checks its test functions anew in each step.
        is_refined = spec.method.maximises_likelihood and not self._is_closed
        if not (is_refined and started and isinstance(data, Pilot)):
            return {}
        if (solver := spec.method.batch_solver(spec, data.as_rows())) is None:
            return {}
        parameters = solver.model.parameters
        rows = np.broadcast_to(data.points, (len(started), *data.points.shape))
        starts = np.array([parameters.read(near[k] or {}) for k in started])
        found = zip(started, solver.improve(rows, weights[started], starts), strict=True)
        return {k: parameters.unpack(theta) for k, theta in found if not np.isnan(theta).any()}

    def _fitted(self, data: Rows, weights: Array, previous: Params | None) -> Params:
        if isinstance(data, Pilot):
            rows = data.as_rows(weights, weights > _NEGLIGIBLE * weights.max())
        else:
            rows = data.with_weights(weights)
        spec = self.spec
        if self._is_closed or spec.method.options:
            return spec.estimate(rows).params
        if previous is not None:
            with suppress(SteinmanError):
                return spec.method.refine(spec, rows, previous).params
        elif guess := spec.first_guess(rows):
            with suppress(SteinmanError):  # Stein's equations stray on a cluster that was cut out
                return spec.bound.check_params({**guess, **spec.fixed})
        try:  # Stein's estimate needs no normaliser, and is near enough for a first step
            rough = spec.by(method_named(spec.bound.family, Stein.name)).estimate(rows).params
        except SteinmanError:
            return spec.estimate(rows).params
        return rough if previous is None else spec.method.refine(spec, rows, rough).params


class ByCalibration(ByRows):
    """Likelihood steps for any model, in one pass and in memory that does not grow with the rows.

    The pass sums each component's ∂log p̃/∂θ. The pilot's weights are then calibrated to give the
    same mean, and the component is fitted to the pilot. Where log p̃ is linear in θ that is the
    exact step. Elsewhere it is Newton's with the pilot's curvature, and has the same fixed point.
    """

    def reduce(self, features: Any, weights: Array, near: Near) -> Any:
        model, sums = self.spec.bound.compiled, []
        for own, theta in zip(weights, self._thetas(near), strict=True):
            blocks = [(model.block(features[own > 0]), own[own > 0])] if own.any() else []
            sums.append(model.density.plain.sums(blocks, theta)[1][0])
        return np.array(sums)

    def with_pilot(self, statistics: Any, pilot: Pilot, weights: Callable[[], Array]) -> Any:
        return statistics, pilot, weights()

    def solve(self, statistics: Any, masses: Array, near: Near, data: Any) -> list[Params]:
        (sums, pilot, weights), components = statistics, []
        for k, theta in enumerate(self._thetas(near)):
            basis = self.spec.free.tangent_basis(theta)
            scores = self.spec.bound.compiled.score(theta, pilot.points, basis)
            shares = calibrate(weights[k], scores - (sums[k] @ basis / masses[k])[:, None])
            components.append(self._fitted(pilot, masses[k] * shares, near[k]))
        return components

    def _thetas(self, near: Near) -> list[Array]:
        return [self.spec.bound.compiled.parameters.pack(params or {}) for params in near]


def m_step_for(spec: FitSpec, data: RowSource, pilot: Pilot, is_closed: bool) -> MStep:
    """The step that suits the data, where no exponential form serves."""
    is_in_memory = isinstance(data, Rows) and not data.is_mapped
    if is_in_memory and (data is pilot or pilot.d > _NARROW or not is_closed):
        return ByRows(spec, is_closed)
    try:
        with suppress(EstimationError):  # one component need not fit all the rows
            spec.method.solve(spec, spec.method.reduce(spec, pilot.as_rows()))
    except InputError:
        is_likelihood = spec.method.maximises_likelihood and not spec.method.options
        if is_likelihood and not is_in_memory and spec.degrees_of_freedom <= _MOST_CALIBRATED:
            return ByCalibration(spec, is_closed=False)
        if isinstance(data, Rows):
            return ByRows(spec, is_closed)
        raise
    return BySums(spec)


def form_for(spec: FitSpec) -> ExponentialForm | None:
    """The family's exponential form, if its steps give what the method would."""
    is_plain = spec.method.maximises_likelihood and spec.is_standard and not spec.method.options
    return form_of(spec.bound.family) if is_plain else None


@dataclass(frozen=True)
class _ComponentStatistics:
    parts: list[Any]

    def __add__(self, other: _ComponentStatistics) -> _ComponentStatistics:
        pairs = zip(self.parts, other.parts, strict=True)
        return _ComponentStatistics(
            [b if a is None else a if b is None else a + b for a, b in pairs]
        )


def form_of(family: Family) -> ExponentialForm | None:
    """The family's exponential form. An attribute that merely has that name is ignored."""
    form = getattr(family, "exponential_form", None)
    if not isinstance(form, ExponentialForm):
        return None
    for owner in (family, *type(family).__mro__):
        if "exponential_form" in vars(owner):
            break
        if any(name in vars(owner) for name in _DEFINING):
            return None
    return form


def sparse_form(bound: BoundFamily) -> ExponentialForm:
    form = form_of(bound.family)
    if form is None or not form.accepts_sparse:
        raise InputError(f"X is a sparse matrix, which {bound} does not take; pass X.toarray().")
    return form


def log_densities(parts: Sequence[Distribution], points: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.maximum([part._logpdf(points) for part in parts], IMPOSSIBLE)


def _affine(slopes: Array, offsets: Array, features: Any) -> Array:
    values: Array = np.ascontiguousarray(slopes @ features.T)
    values += offsets
    return values
