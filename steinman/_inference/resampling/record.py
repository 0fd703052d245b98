"""What a summary shows of a bootstrap, and what a saved fit keeps of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Params
from steinman._data.sample import as_numbers
from steinman._estimation.layout import flatten, unflatten
from steinman._inference.bounds import Intervals

LEVEL = 0.95


@dataclass(frozen=True)
class BootstrapRecord:
    """The intervals, and the cones' half-angles in radians, at one level."""

    draws: int
    limits: Intervals
    cones: dict[str, float]

    def intervals(self, level: float) -> Intervals:
        _require_saved(level)
        return dict(self.limits)

    def cone_angle(self, name: str, level: float) -> float:
        _require_saved(level)
        return self.cones[name]

    def as_object(self) -> dict[str, Any]:
        return {"level": LEVEL, "draws": self.draws, "confint": self.limits, "cones": self.cones}

    @classmethod
    def from_object(cls, saved: dict[str, Any], params: Params, vectors: Params) -> BootstrapRecord:
        limits = {}
        for name, value in params.items():
            ends = as_numbers(saved["confint"][name], "confint").astype(float)
            if ends.shape != (2, *np.shape(value)) or not np.isfinite(ends).all():
                raise ValueError(f"confint of {name} is not finite or has the wrong shape")
            low, high = (unflatten(flatten({name: end}), {name: value})[name] for end in ends)
            limits[name] = (low, high)
        return cls(int(saved["draws"]), limits, {k: float(saved["cones"][k]) for k in vectors})


def _require_saved(level: float) -> None:
    if level != LEVEL:
        raise InputError(f"This fit holds no rows, and its bootstrap was saved at level {LEVEL}.")
