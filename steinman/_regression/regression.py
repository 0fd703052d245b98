"""What users pass to `steinman.fit` to ask for a regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Regression:
    """A family whose location depends on the `covariates` of `steinman.fit`, through m = Bᵀ(1, z).

    A direction and its concentration are m/‖m‖ and κ = ‖m‖, or ρ = (√(1 + ‖m‖²) − 1)/‖m‖. A free
    vector or matrix is m, and a positive vector is exp m. Any other parameter is constant.

    Numbers enter z as they are; text and categories by indicators of all levels but the first;
    angles, times and dates by their cosine and sine. The fit also has `terms` and `predict`.

    Parameters
    ----------
    family : str, Family or Model
    """

    family: Any
