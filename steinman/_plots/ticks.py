"""Where the lines of a grid fall, and what they are called in the unit of the data.

Places are given in degrees, whatever the unit.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from matplotlib.ticker import MaxNLocator

from steinman._base.units import CLOCK, DEGREES, RADIANS, Unit, clock_time

# Numbers of spokes, in order of preference.
_SPOKES = (12, 8, 10, 7)
# Smaller parts of π than these are easier to read as decimals.
_FINEST_PART = 6
_EXACT = 1e-12


def grid_step(unit: Unit) -> float:
    """The degrees between lines of a grid that takes in the equator and the poles."""
    return 22.5 if unit.turn % 12 and not unit.turn % 16 else 30.0


def around_turn(unit: Unit) -> list[float]:
    """Spokes at round numbers."""
    count = 12 if unit == RADIANS else next((n for n in _SPOKES if unit.turn % n == 0), None)
    if count is not None:
        return [360 * i / count for i in range(count)]
    values = MaxNLocator(12, steps=[1, 2, 3, 5, 10]).tick_values(0, unit.turn)
    last = unit.turn - values[1] / 2  # a later label would run into that of 0
    return [360 * value / unit.turn for value in values if value <= last]


def between(low: float, high: float, unit: Unit) -> list[float]:
    """Round numbers that span a range."""
    scale = unit.turn / 360
    steps = [1, 1.5, 3, 5, 10] if unit == DEGREES else [1, 2, 5, 10]
    return list(
        np.divide(MaxNLocator(10, steps=steps).tick_values(low * scale, high * scale), scale)
    )


def label(degrees: float, unit: Unit) -> str:
    value = degrees * (unit.turn / 360)
    if unit == CLOCK:
        return clock_time(value).removesuffix(":00")
    part = Fraction(degrees / 180).limit_denominator(_FINEST_PART)
    if unit == RADIANS and part and abs(part - degrees / 180) < _EXACT:
        factor = {1: "", -1: "-"}.get(part.numerator, part.numerator)
        return f"{factor}π/{part.denominator}".removesuffix("/1").replace("-", "−")
    is_named = isinstance(unit.spec, str)
    number = f"{round(value, 11) + 0.0:.14g}" if is_named else f"{value + 0.0:.7g}"
    return number.replace("-", "−") + unit.symbol * is_named
