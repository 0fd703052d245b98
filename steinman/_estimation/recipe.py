"""How one estimate is made: by the family's closed form where it has one, else by the engine."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.closed_form import ClosedForm
from steinman._estimation.method import Method, engine_method, engine_methods
from steinman._estimation.problem import Problem
from steinman._families.bound import BoundFamily
from steinman._families.family import Family

if TYPE_CHECKING:
    from steinman._estimation.robust.method import Robust
    from steinman._estimation.robust.rows import Rows


@dataclass(frozen=True, kw_only=True)
class Recipe(Problem):
    """Everything but the data that determines an estimate: a problem, and the method for it."""

    method: str
    options: Mapping[str, Any] = field(default_factory=dict)
    robust: bool | float = False

    def __post_init__(self) -> None:
        family = self.bound.family
        known = methods_of(family) if self.is_standard else engine_methods()
        if self.method not in known:
            given = "" if self.is_standard else " with test_functions, fixed or start"
            raise InputError(
                f"Unknown method {self.method!r} for {self.bound}{given}. "
                f"The known ones are: {', '.join(known)}."
            )
        accepted = family.options if self._has_own_method else ()
        for option in self.options:
            if option not in accepted:
                raise InputError(
                    f"{self.bound} takes no option {option!r} here. "
                    f"Its options are: {', '.join(accepted) or 'none'}."
                )

    def estimate(self, data: Sample) -> tuple[dict[str, Any], Recipe]:
        """The parameters, and this recipe with what the solver decided on the way to them."""
        return self._solved(*self._method.estimate(self, data))

    def estimate_robustly(self, rows: Rows) -> tuple[dict[str, Any], Recipe]:
        """The same, for rows that need not be in memory."""
        return self._solved(*self._robust.estimate_from(self, rows))

    def _solved(self, params: dict[str, Any], solved: Problem) -> tuple[dict[str, Any], Recipe]:
        if solved is self:
            return params, self
        method = (solved.outliers and solved.outliers.method) or self.method
        return params, replace(
            self, method=method, flaw=solved.flaw, notes=solved.notes, outliers=solved.outliers
        )

    def covariance(self, params: Params, data: Sample) -> Array:
        return self._method.covariance(self, params, data)

    def reduce(self, data: Sample) -> Any:
        return self._method.reduce(self, data)

    def solve(self, statistics: Any) -> dict[str, Any]:
        return self._method.solve(self, statistics)

    @property
    def _is_own(self) -> bool:
        """Whether the family's own method gives the estimate as it stands."""
        return self._has_own_method and not self.robust

    @property
    def _has_own_method(self) -> bool:
        return self.is_standard and self.method in self.bound.family.methods

    @property
    def _robust(self) -> Robust:
        from steinman._estimation.robust.method import Robust

        return Robust(self.method, self.options, self._has_own_method, self.robust)

    @property
    def _method(self) -> Method:
        if self.robust:
            return self._robust
        return ClosedForm(self.method, self.options) if self._is_own else engine_method(self.method)


def methods_of(family: Family) -> tuple[str, ...]:
    """A family's own methods, and then the rest of the engine's."""
    return tuple(dict.fromkeys((*family.methods, *engine_methods())))


def make_recipe(
    bound: BoundFamily,
    method: str | None,
    test_functions: Any = None,
    fixed: Mapping[Any, Any] | None = None,
    start: Mapping[Any, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    robust: Any = None,
) -> Recipe:
    """A `Recipe` from the arguments of `steinman.fit`."""
    for name, values in (("fixed", fixed), ("start", start)):
        if values is not None and not isinstance(values, Mapping):
            raise InputError(f"{name} must be a dict of values by parameter name.")
    if test_functions is not None:
        test_functions = as_list(test_functions)
    if method is None:
        standard = test_functions is None and not fixed and start is None
        method = (bound.family if standard else Family).methods[0]
    return Recipe(
        bound,
        test_functions,
        dict(fixed or {}),
        start,
        method=method,
        options=dict(options or {}),
        robust=_as_robust(robust),
    )


class _Unset:
    """The default of an argument of `fit` whose name a family may have taken for an option."""

    def __repr__(self) -> str:
        return "None"


UNSET: Any = _Unset()


def unless_option(bound: BoundFamily, options: dict[str, Any], name: str, value: Any) -> Any:
    """The value of such an argument; or None, once it is among the options of such a family."""
    if value is not UNSET and name in bound.family.options:
        options[name] = value
    return None if value is UNSET or name in options else value


def _as_robust(value: Any) -> bool | float:
    """The argument `robust`: False, True, or a positive γ."""
    if value is None or isinstance(value, bool | np.bool_):
        return bool(value)
    if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
        raise InputError(f"robust must be True, False or a number γ from 0 up, not {value!r}.")
    return float(value) or False


def as_list(expressions: Any) -> list[Any]:
    """A list, a Matrix or a single expression, as a list."""
    many = not isinstance(expressions, str) and (
        hasattr(expressions, "__iter__") or hasattr(expressions, "tolist")
    )
    return list(expressions) if many else [expressions]
