"""How one estimate is made: by the family's closed form where it has one, else by the engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._bound_family import BoundFamily
from steinman._errors import EstimationError, InputError
from steinman._family import Family
from steinman._inference.jackknife import jackknife
from steinman._sample import Sample
from steinman._types import Array, Expr, Params

if TYPE_CHECKING:
    from steinman._estimation.equations import Equations

ENGINE_METHODS = Family.methods


@dataclass(frozen=True)
class Recipe:
    """Everything but the data that determines an estimate."""

    bound: BoundFamily
    method: str
    test_functions: Sequence[Expr] | None = None
    fixed: Mapping[Any, Any] = field(default_factory=dict)
    start: Mapping[Any, Any] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        family = self.bound.family
        known = family.methods if self._is_standard else ENGINE_METHODS
        if self.method not in known:
            given = "" if self._is_standard else " with test_functions, fixed or start"
            raise InputError(
                f"Unknown method {self.method!r} for {self.bound}{given}. "
                f"The known ones are: {', '.join(known)}."
            )
        for option in self.options:
            if option not in family.options or not self._is_standard:
                accepted = ", ".join(family.options if self._is_standard else ()) or "none"
                raise InputError(
                    f"{self.bound} takes no option {option!r} here. Its options are: {accepted}."
                )

    def estimate(self, data: Sample) -> dict[str, Any]:
        if self._is_standard:
            params = self.bound.family.estimate(data, self.method, **self.options)
            if params is not None:
                return self._finite(params)
        fixed = dict(self.fixed)
        if self._plug_in:
            closed_form = self.bound.family.estimate(data, "stein") or {}
            fixed.update({name: closed_form[name] for name in self._plug_in if name in closed_form})
        from steinman._estimation.solve import solve

        return solve(self._equations(fixed), data, self.method, fixed, self.start)

    def covariance(self, params: Params, data: Sample) -> Array:
        """The covariance of the flattened estimate."""
        if self._is_standard:
            own = self.bound.family.covariance(params, data, self.method, **self.options)
            if own is not None:
                return np.asarray(own, dtype=np.float64)
        if self.method not in ENGINE_METHODS or self._plug_in or self.options:
            return jackknife(self.estimate, params, data)
        from steinman._inference.sandwich import sandwich

        return sandwich(self._equations(self.fixed), params, data, self.method)

    def reduce(self, data: Sample) -> Any:
        """Statistics that add over chunks."""
        own = self.bound.family.reduce(data) if self._is_standard else None
        if own is not None:
            return own
        values = self.bound.model._parameters.pack_some(self.fixed)
        return self._streaming_equations().linear_system.reduce(data, values)

    def solve(self, statistics: Any) -> dict[str, Any]:
        """The estimate from the result of `reduce`."""
        if self._is_standard:
            params = self.bound.family.solve(statistics, self.method, **self.options)
            if params is not None:
                return self._finite(params)
        equations = self._streaming_equations()
        values = equations.parameters.pack_some(self.fixed)
        return equations.parameters.unpack(equations.linear_system.solve(statistics, values))

    @property
    def degrees_of_freedom(self) -> int:
        if not self.fixed:
            return self.bound.degrees_of_freedom
        return self._equations(self.fixed).degrees_of_freedom

    @property
    def _is_standard(self) -> bool:
        return self.test_functions is None and not self.fixed and self.start is None

    @property
    def _plug_in(self) -> list[str]:
        return [name for name in self.bound.family.plug_in if name not in map(str, self.fixed)]

    def _equations(self, fixed: Mapping[Any, Any]) -> Equations:
        from steinman._estimation.equations import equations_of

        if self.method not in ENGINE_METHODS:
            raise InputError(
                f"{self.bound} lists the method {self.method!r} but gives no estimate."
            )
        own = self.test_functions
        return equations_of(
            self.bound.model, self.bound.test_functions if own is None else own, fixed
        )

    def _streaming_equations(self) -> Equations:
        if self.method == "stein" and not self._plug_in and self._equations(self.fixed).is_linear:
            return self._equations(self.fixed)
        raise InputError(
            f"The method {self.method!r} of {self.bound} must see the rows more than once, so it "
            'cannot be accumulated. That needs method="stein" and a log-density that is linear in '
            "its parameters. Pass an array to steinman.fit instead; it may be memory-mapped."
        )

    def _finite(self, params: Params) -> dict[str, Any]:
        checked = {}
        for name, value in params.items():
            if not np.isfinite(value).all():
                raise EstimationError(
                    f"The method {self.method!r} of {self.bound} gives no finite value of {name} "
                    "for these data."
                )
            checked[name] = np.asarray(value, dtype=np.float64) if np.ndim(value) else float(value)
        return checked


def make_recipe(
    bound: BoundFamily,
    method: str | None,
    test_functions: Any = None,
    fixed: Mapping[Any, Any] | None = None,
    start: Mapping[Any, Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Recipe:
    """A `Recipe` from the arguments of `steinman.fit`."""
    for name, values in (("fixed", fixed), ("start", start)):
        if values is not None and not isinstance(values, Mapping):
            raise InputError(f"{name} must be a dict of values by parameter name.")
    if test_functions is not None:
        test_functions = as_list(test_functions)
    if method is None:
        standard = test_functions is None and not fixed and start is None
        method = (bound.family.methods if standard else ENGINE_METHODS)[0]
    return Recipe(bound, method, test_functions, dict(fixed or {}), start, dict(options or {}))


def as_list(expressions: Any) -> list[Any]:
    """A list, a Matrix or a single expression, as a list."""
    many = not isinstance(expressions, str) and (
        hasattr(expressions, "__iter__") or hasattr(expressions, "tolist")
    )
    return list(expressions) if many else [expressions]
