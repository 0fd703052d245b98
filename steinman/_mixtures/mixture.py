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
    """A mixture of distributions of one family, for `steinman.fit`.

    Parameters
    ----------
    family : str, Family or Model
    components : int, or a range or list of them
        How many. Of several numbers, the one with the lowest BIC is chosen.
    background : bool
        Add a uniform part for scattered rows. The manifold must have a finite volume.

    Examples
    --------
    >>> Mixture("vmf", range(1, 4), background=True)
    Mixture('vmf', [1, 2, 3], background=True)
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
