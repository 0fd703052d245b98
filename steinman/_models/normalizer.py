"""A model's own formula for log Z, held to the integral wherever that is cheap."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from steinman._base.errors import InputError, SteinmanError, quietly
from steinman._base.types import Array
from steinman._integration.target import Target
from steinman._models.covariates import Covariates
from steinman._models.parameters import Parameters

# The formula may miss the integral by this share of its size, and by so many of the errors.
_SAME, _ERRORS = 1e-6, 10.0
# Up to this dimension, or number of projections, an integral takes milliseconds. Beyond it, a
# product rule gets its budget of nodes over the second number.
_CHEAP_DIM, _DIVISOR = 2, 40
# Values count as alike if they have one sign and lie between the same powers of this number.
_ALIKE = 4.0


class LogNormalizer:
    """It is tried at a few θ when it is made, and again at any θ unlike all those before.

    So a formula that is wrong in a part of the domain is refused once an answer lies there.
    """

    def __init__(
        self,
        formula: Callable[[Array, Array], float],
        target: Callable[[Array, Array], Target],
        parameters: Parameters,
        covariates: Covariates,
    ) -> None:
        """The `formula` and the density's `target` take θ and one row's covariates."""
        self._formula, self._target = formula, target
        self._parameters, self._covariates = parameters, covariates
        self._tried: set[tuple[int, float]] = set()
        theta = parameters.draw(np.random.default_rng(0))
        for each in parameters.free().make_feasible(np.array([theta, -theta, 5 * theta])):
            self.at(each, covariates.probes(1)[0])

    def at(self, theta: Array, covariates: Array) -> float:
        """log Z for one row's covariates (k,). It is not finite where the formula has no value."""
        value = self._formula(theta, covariates)
        if np.isfinite(value) and not self.was_tried_near(theta, covariates):
            self._require_right(value, theta, covariates)
        return value

    def was_tried_near(self, theta: Array, covariates: Array) -> bool:
        return self._tried.issuperset(_kinds(theta, covariates))

    def _require_right(self, value: float, theta: Array, covariates: Array) -> None:
        try:
            with quietly(), np.errstate(all="ignore"):
                integral = _other_integral(self._target(theta, covariates), value)
        except SteinmanError:  # a θ that gives no density says nothing of the formula
            return
        if integral is None:
            self._tried.update(_kinds(theta, covariates))
        else:
            given = self._parameters.unpack(theta)
            given |= dict(zip(map(str, self._covariates.symbols), covariates, strict=True))
            where = ", ".join(
                f"{name} = {np.array2string(np.asarray(v), precision=4, threshold=12)}"
                for name, v in given.items()
            )
            raise InputError(
                f"log_normalizer is wrong: at {where} it gives {value:.8g}, but the logarithm of "
                f"the density's integral is {integral:.8g}. It must hold every constant, be for "
                "the model's measure, and hold over the whole domain of the parameters."
            )


def _kinds(theta: Array, covariates: Array) -> list[tuple[int, float]]:
    """Each value's place, with its sign and order of magnitude."""
    given = np.concatenate([theta, covariates])
    orders = np.ceil(np.log1p(np.abs(given) * _ALIKE) / np.log(_ALIKE))
    return list(enumerate((np.sign(given) * orders).tolist()))


def _other_integral(target: Target, value: float) -> float | None:
    """The logarithm of the integral, if it is cheap to tell that it is not this value."""
    from steinman._integration.integrals import log_normalizer, product_rule

    def differs(integral: float, error: float) -> bool:
        return abs(integral - value) > _SAME * (1 + abs(value)) + _ERRORS * error

    rank = target.manifold.dim if target.span is None else target.span.shape[1]
    if min(rank, target.manifold.dim) > _CHEAP_DIM:
        rough = product_rule(target, None, _DIVISOR)
        if rough is None or not differs(rough.log_total, rough.error):
            return None
    integral, error = log_normalizer(target)
    return integral if differs(integral, error) else None
