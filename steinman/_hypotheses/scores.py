"""The functions along which a family leaves the uniform distribution.

They are ∂log p/∂θ at the values of θ that make p uniform. There are many such values, since a
direction means nothing once its concentration is zero, and the scores at all of them are taken.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._geometry.sphere import Sphere
from steinman._hypotheses.harmonics import Harmonics
from steinman._integration import integrals
from steinman._integration.integrability import require_integrable

if TYPE_CHECKING:
    from steinman._models.model import Model

# Points at which a density is seen to be constant, and scores to be new: so many, and so many more
# for each parameter.
_PROBES, _PROBES_EACH = 400, 3
# Values of θ are sought until so many in a row add nothing, or so many were tried.
_IN_VAIN, _MOST_STARTS = 4, 150
# If none of the first few starts leads to a uniform density, there is none.
_FIRST_STARTS = 12
_STEPS, _HALVINGS = 60, 30
# A log-density that varies by less than this many nats is constant.
_FLAT = 1e-12
# A search that ends this far out has found the uniform density only as a limit.
_FAR = 1e3
# A score this small beside the others, or this close to their span, is rounding or a higher order.
_NEGLIGIBLE = 1e-5
# Scores whose new part has faded below this share, as more were added, span no finite space.
_FADED = 1e-3
# Uniform draws, from which small samples are simulated, and moments taken where no quadrature is.
_POOL = 40_000
_MOST_QUADRATURE_DIMENSION = 3


@dataclass(frozen=True)
class Scores:
    """Functions with mean zero under uniformity. Their mean's squared length is the statistic.

    They are orthonormal if `freedom` is their number. It is None if they stand for infinitely many,
    and `variances` are then those of their principal components. `pool` holds their values at
    uniform draws. `reference` is the number of draws behind their mean and covariance.
    """

    values: Callable[[Array], Array]
    pool: Array
    freedom: int | None
    variances: Array
    reference: float

    name = None

    def sums(self, points: Array, weights: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.values(points) @ weights

    def statistic(self, sums: Array, n: float) -> Array:
        return np.asarray(sums @ sums / n / (1 + n / self.reference))

    def simulate(self, count: int, n: int, rng: np.random.Generator) -> Array:
        totals = sum(self.pool[rng.integers(len(self.pool), size=count)] for _ in range(n))
        return np.asarray(np.square(totals).sum(axis=1) / n)


def scores_of(model: Model, what: str) -> Scores | Harmonics:
    if "uniformity" not in model._cache:
        with np.errstate(all="ignore"):
            model._cache["uniformity"] = _scores_of(model, what)
    found: Scores | Harmonics = model._cache["uniformity"]
    return found


def _scores_of(model: Model, what: str) -> Scores | Harmonics:
    manifold, rng = model.manifold, np.random.default_rng(0)
    probes = manifold._random_points(_PROBES + _PROBES_EACH * model._parameters.size, rng)
    chosen, span, is_finite = _span(model, probes, rng)
    if not chosen:
        raise InputError(
            f"No values of the parameters of {what} were found that make it uniform on "
            f"{manifold!r}, so it gives no test of uniformity."
        )
    if isinstance(manifold, Sphere) and is_finite and (harmonics := _as_harmonics(span, probes)):
        return harmonics
    target = model._target(chosen[0][0], with_span=False)
    try:
        require_integrable(target, probes)
    except InputError:
        raise InputError(
            f"{manifold!r} has infinite volume, so no distribution on it is uniform."
        ) from None

    def raw(points: Array) -> Array:
        return np.vstack([model._sensitivities_at(theta, points, basis) for theta, basis in chosen])

    # On a simplex the scores are mostly logarithms, whose poles take quadrature seconds.
    is_simplex = manifold._kind == "simplex"
    if not model._log_volume.free_symbols and (is_simplex or isinstance(manifold, Sphere)):
        draws = manifold._random_points(_POOL, rng)
    else:
        draws = integrals.sample(target, _POOL, rng)
    pool = values = raw(draws)
    shares, reference = np.full(_POOL, 1 / _POOL), float(_POOL)
    if is_finite and not is_simplex and manifold.dim <= _MOST_QUADRATURE_DIMENSION:
        nodes = integrals.nodes(target, lambda x: np.vstack([f := raw(x), f**2]))
        if nodes is not None and np.isfinite(at_nodes := raw(nodes.points)).all():
            values, reference = at_nodes, np.inf
            shares = nodes.reweight(target.log_density(nodes.points))[1]
    mean = (values @ shares)[:, None]
    covariance = ((values - mean) * shares) @ (values - mean).T
    spreads = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    kept = variances > _NEGLIGIBLE**2 * variances[-1]
    variances, axes = variances[kept], axes[:, kept]
    scales = variances if is_finite else np.full(len(variances), variances.sum())
    whitener = (axes / np.sqrt(scales)).T / spreads
    pool = (whitener @ pool).T
    return Scores(
        lambda points: whitener @ (raw(points) - mean),
        pool - pool.mean(axis=0),
        len(variances) if is_finite else None,
        variances / scales,
        reference,
    )


def _span(
    model: Model, probes: Array, rng: np.random.Generator
) -> tuple[list[tuple[Array, Array]], Array, bool]:
    """Values of θ with directions in each, their span (M, r) at the probes, and if that is all."""
    parameters = model._parameters
    chosen: list[tuple[Array, Array]] = []
    span, in_vain, least = np.empty((len(probes), 0)), 0, 1.0
    for start in range(_MOST_STARTS):
        if in_vain == _IN_VAIN or (start == _FIRST_STARTS and not chosen):
            break
        if (theta := _uniform_near(model, parameters.draw(rng, 0.5), probes)) is None:
            continue
        basis = parameters.domain.tangent_basis(theta, range(len(theta)))
        slopes = _centred(model._sensitivities_at(theta, probes, basis))
        if not (np.isfinite(slopes).all() and slopes.any()):
            continue
        slopes /= np.linalg.norm(slopes, 2)
        for _ in range(2):  # once leaves rounding errors of the size of what was removed
            slopes -= slopes @ span @ span.T
        directions, sizes, functions = np.linalg.svd(slopes, full_matrices=False)
        is_new = sizes > _NEGLIGIBLE
        in_vain = 0 if is_new.any() else in_vain + 1
        if is_new.any():
            least = sizes[0]
            chosen.append((theta, basis @ directions[:, is_new]))
            span = np.hstack([span, functions[is_new].T])
    return chosen, span, in_vain == _IN_VAIN and least > _FADED


def _uniform_near(model: Model, theta: Array, probes: Array) -> Array | None:
    """Gauss-Newton steps to a constant density, which may lie on an edge of the domain."""
    domain, free, frame = model._parameters.domain, range(len(theta)), model._frame(probes)

    def ripple(point: Array) -> Array:
        return _centred(model._density_as_written.plain.values(frame, point)).ravel()

    here = ripple(theta)
    for _ in range(_STEPS):
        if np.abs(here).max() < _FLAT:
            return theta if np.abs(theta).max() < _FAR else None
        basis = domain.tangent_basis(theta, free)
        slopes = _centred(model._sensitivities_at(theta, probes, basis))
        if not np.isfinite(slopes + here).all():
            return None
        step = basis @ np.linalg.lstsq(slopes.T, -here, rcond=_NEGLIGIBLE)[0]
        for halving in range(_HALVINGS):
            moved = domain.project(
                np.clip(theta + step / 2**halving, domain.low, domain.high), free
            )
            if moved is not None and (there := ripple(moved)) @ there < here @ here:
                theta, here = moved, there
                break
        else:
            return None
    return None


def _as_harmonics(span: Array, probes: Array) -> Harmonics | None:
    """The harmonics that the functions are, if they are: those need no integrals."""
    d = probes.shape[1]
    for degrees in ((1,), (2,), (1, 2)):
        harmonics = Harmonics(d, degrees)
        if harmonics.freedom == span.shape[1]:
            functions = _centred(harmonics.monomials(probes))
            if np.abs(functions - functions @ span @ span.T).max() < _NEGLIGIBLE:
                return harmonics
    return None


def _centred(values: Array) -> Array:
    return np.asarray(values - values.mean(axis=1, keepdims=True))
