"""What is integrated, and what comes back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._geometry.manifold import Manifold

# Rounding moves a logarithm of this size by a few thousandths.
_LARGEST_LOG = 1e13


@dataclass(frozen=True)
class Target:
    """An unnormalised density with respect to the Riemannian volume.

    Both functions take flattened points (n, D). `log_density` gives (n,), and may be NaN or −∞
    outside a region; `gradient` gives its ordinary gradient (n, D).

    `span` (D, m), where there is one, has columns v such that the density depends on a point x
    only through the projections vᵀx. They need be neither orthogonal nor independent.

    Adaptive cells stop at a relative error of `tolerance`, or else at full precision.
    """

    manifold: Manifold
    log_density: Callable[[Array], Array]
    gradient: Callable[[Array], Array]
    span: Array | None = None
    tolerance: float = 0.0


@dataclass(frozen=True)
class Expectation:
    """E[f] for k functions, an estimate of its error, and E|f|; each an array (k,)."""

    value: Array
    error: Array
    magnitude: Array


def not_integrable(manifold: Manifold, reason: str) -> InputError:
    message = (
        f"The density has no finite integral over {manifold!r}: {reason}. Check the signs and "
        "ranges of its parameters."
    )
    if list(manifold._unrestricted._parts()):
        message += (
            " If a factor is a covariate, declare it with Model(..., covariates=[...]) instead."
        )
    return InputError(message)


def undefined(what: str, point: Array) -> InputError:
    where = ", ".join(f"{value:.4g}" for value in point)
    return InputError(
        f"The {what} is NaN or overflows at the point ({where}). If it is meant for only a part "
        "of the manifold, select that part with restrict."
    )


def require_digits(log_integral: float) -> None:
    """Refuse a log-density so large that rounding leaves nothing of its shape."""
    if abs(log_integral) > _LARGEST_LOG:
        raise InputError(
            f"The log-density is about {log_integral:.3g} where the mass lies, so float64 cannot "
            "resolve it. Subtract its largest terms that do not depend on the point."
        )
