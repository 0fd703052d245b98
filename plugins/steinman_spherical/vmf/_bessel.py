"""The mean resultant length of von Mises-Fisher, A(κ) = I_{d/2}(κ) / I_{d/2−1}(κ), and its inverse.

scipy's scaled Bessel functions underflow in high dimensions and fail above κ = 1e9, and their ratio
loses the digits of 1 − A. Perron's continued fraction has none of these faults (Gautschi and
Slavik, Mathematics of Computation 32, 1978).
"""

from __future__ import annotations

from typing import Any

import numpy as np

# The slowest case, the circle near κ = 12, reaches rounding error after 50 terms.
_TERMS = 56
# A Newton step this small, relative to κ, leaves an error of its square.
_LAST_STEP = 1e-8
# The start is within 7 % of the root, so that four steps suffice.
_MAX_STEPS = 20


def resultant(d: int, kappa: Any) -> tuple[Any, Any, Any]:
    """A(κ), 1 − A(κ) and A'(κ), each to full relative accuracy, for a number or an array."""
    tail = derivative = 0.0
    for k in range(_TERMS, 0, -1):
        numerator, denominator = d + 2 * k - 1, d + k + 2 * kappa - tail
        tail = numerator * kappa / denominator
        derivative = (numerator - tail * (2 - derivative)) / denominator
    total = d + kappa - tail
    return kappa / total, (d - tail) / total, (d - tail + kappa * derivative) / total**2


def concentration(d: int, length: Any, variance: Any) -> Any:
    """The κ at which A(κ) = length, given also variance = 1 − length²."""
    kappa = length * (d - length**2) / variance  # Banerjee et al., JMLR 6, 2005
    deficit = variance / (1 + length)  # 1 − length
    for _ in range(_MAX_STEPS):
        value, complement, derivative = resultant(d, kappa)
        # Whichever of A and 1 − A is smaller has more digits. `np.where` would slow plain numbers.
        residual = (length < 0.5) * (length - value) + (length >= 0.5) * (complement - deficit)
        # Newton's step on 1 / (1 − A), which is nearly a straight line.
        step = residual / derivative * complement / deficit
        kappa += step
        if not np.any(abs(step) > _LAST_STEP * kappa):
            break
    return kappa
