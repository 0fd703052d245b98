"""What users pass to `steinman.fit` to ask for a regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Regression:
    """A family whose location depends on the `covariates` of `steinman.fit`, through m = Bᵀ(1, z).

    A direction and its concentration are m/‖m‖ and κ = ‖m‖, or ρ = (√(1 + ‖m‖²) − 1)/‖m‖. A free
    vector or matrix is m, and a positive vector is exp m. Any other parameter is constant.

    Every column of the covariates is used. Numbers enter z as they are; text and categories by
    indicators of all levels but the first; angles, times and dates by their cosine and sine. A
    column holds angles if its name says so, as "heading" and "slope (deg)" do. The columns of an
    array are called z1, z2 and so on.

    Parameters
    ----------
    family : str, Family or Model
        Its parameters must have one of the forms above, or the fit is refused with the reason.

    Examples
    --------
    >>> import numpy as np
    >>> import steinman
    >>> rng = np.random.default_rng(0)
    >>> table = {"distance": rng.uniform(0, 100, 80)}
    >>> angles = np.arctan2(rng.normal(table["distance"] / 20), rng.normal(2, 1, 80))
    >>> fit = steinman.fit(steinman.Regression("vmf"), angles, covariates=table)
    >>> print(fit.columns, fit.terms().pvalue < 0.01)
    ['intercept', 'distance'] [ True]
    >>> print(fit.predict({"distance": [90]}).round(1))
    [[0.4 0.9]]
    """

    family: Any
