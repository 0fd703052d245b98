"""What the user asks for."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from steinman._base import limits
from steinman._base.errors import InputError
from steinman._families.bound import as_family


class Mixture:
    """A mixture of distributions of one family, which `steinman.fit` fits by EM.

    Parameters
    ----------
    family : str, Family or Model
        That of each component. It may have no covariates.
    components : int, or a range or list of them
        The number of components. Of several numbers, the one with the lowest BIC is chosen.
    background : bool
        Add a uniform part for scattered rows. The manifold must have a finite volume.

    Examples
    --------
    >>> import steinman
    >>> values = {"weights": [0.7, 0.3], "mu": [[0, 0, 1], [1, 0, 0]], "kappa": [30, 80]}
    >>> X = steinman.distribution(steinman.Mixture("vmf", 2), values).rvs(300, random_state=1)
    >>> fit = steinman.fit(steinman.Mixture("vmf", [1, 2]), X, random_state=0)
    >>> print(fit.params["weights"].round(1), fit.predict([[0, 0, 1], [1, 0, 0]]))
    [0.7 0.3] [0 1]
    """

    def __init__(
        self, family: Any, components: int | Iterable[int], *, background: bool = False
    ) -> None:
        if isinstance(family, Mixture):
            raise InputError("A component of a mixture cannot itself be a mixture.")
        as_family(family)
        is_many = isinstance(components, Iterable) and not isinstance(components, str)
        given: Any = components if is_many else [components]
        counts = list(islice(given, limits.COMPONENTS.most + 1))  # it may never end
        if not counts or not all(map(_is_count, counts)):
            raise InputError(
                "The number of components is a whole number from 1 up, or a range of them such as "
                f"range(1, 9), not {components!r}."
            )
        limits.COMPONENTS.check(len(counts), "The choices reach at least")
        if not isinstance(background, bool | np.bool_):
            raise InputError(f"background must be True or False, not {background!r}.")
        self.family = family
        self.components: tuple[int, ...] = tuple(sorted(set(map(int, counts))))
        self.background = bool(background)

    def __repr__(self) -> str:
        counts = self.components[0] if len(self.components) == 1 else list(self.components)
        background = ", background=True" if self.background else ""
        return f"Mixture({self.family!r}, {counts}{background})"


def _is_count(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 1
