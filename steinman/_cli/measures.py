"""Putting the likelihoods of different families on one footing."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from steinman._base.rotations import ROTATIONS
from steinman._data.observations import Observations
from steinman._geometry.named import rotations

if TYPE_CHECKING:
    from steinman import Fit

MEASURES = {
    "sphere": "surface area",
    "torus": "angles in radians",
    "rotations": "the invariant measure of total 8π²",
    "simplex": "the Lebesgue measure of all parts but one",
}


def kind_of_data(data: Observations) -> str:
    if data.coords in ROTATIONS:
        return "rotations"
    return {"torus": "torus", "composition": "simplex"}.get(data.coords, "sphere")


def change_of_measure(fit: Fit, kind: str) -> float:
    """What to add to a fit's log-likelihood to have it under the measure in `MEASURES`."""
    if kind == "sphere":
        return 0.0
    manifold, is_lebesgue = fit.manifold, fit._bound.model._declared.measure == "lebesgue"
    own = 0.0 if is_lebesgue else float(fit._evidence.total(manifold._log_volume))
    if kind == "simplex" and not is_lebesgue:  # the simplex is √d times as large as its shadow
        return own + fit.n * math.log(manifold._size) / 2
    if kind == "rotations":
        return own - fit.n * float(rotations()._log_volume(np.eye(3).reshape(1, 9))[0])
    return own


def without_zeros(data: Observations) -> tuple[Observations, str | None]:
    """Compositions at which every likelihood is finite, and what was done to get them."""
    if data.coords != "composition" or data.points.all():
        return data, None
    floor = float(data.points[data.points > 0].min()) / 2
    points = np.maximum(data.points, floor)
    note = (
        f"A likelihood is zero or infinite where a part is zero, so for this ranking zeros count "
        f"as {floor:.3g}, half the smallest part. 'steinman fit' takes them as they are."
    )
    return replace(data, points=points / points.sum(axis=1, keepdims=True)), note
