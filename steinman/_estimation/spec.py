"""The arguments of `steinman.fit`, checked and made into a `FitSpec`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.errors import InputError, warn
from steinman._data.sample import Rows, RowSource
from steinman._estimation.likelihood.method import MaximumLikelihood
from steinman._estimation.method import FitSpec, engine_methods, method_named
from steinman._families.bound import BoundFamily
from steinman._families.family import Family

if TYPE_CHECKING:
    from steinman._data.sectors import Sectors


def methods_of(family: Family) -> tuple[str, ...]:
    """The names of a family's own methods, and then of the rest of the engine's."""
    return tuple(dict.fromkeys((*family.methods, *engine_methods())))


def make_spec(
    bound: BoundFamily,
    name: str | None,
    test_functions: Any = None,
    fixed: Mapping[Any, Any] | None = None,
    start: Mapping[Any, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    robust: Any = None,
) -> FitSpec:
    """A `FitSpec` for the method of this name, which is by default the family's first."""
    for argument, values in (("fixed", fixed), ("start", start)):
        if values is not None and not isinstance(values, Mapping):
            raise InputError(f"{argument} must be a dict of values by parameter name.")
    if test_functions is not None:
        test_functions = as_list(test_functions)
    family, gamma, options = bound.family, _as_robust(robust), dict(options or {})
    if "operator_weight" not in family.options:
        bound = bound.weighted(options.pop("operator_weight", None))
    is_weighted = bound.operator_weight is not None
    is_standard = test_functions is None and not fixed and start is None and not is_weighted
    if name is None:
        name = (family if is_standard else Family).methods[0]
    is_own = is_standard and name in family.methods
    if not is_own and name not in tuple(engine_methods()):
        known = methods_of(family) if is_standard else engine_methods()
        given = "" if is_standard else " with test_functions, fixed, start or operator_weight"
        raise InputError(
            f"Unknown method {name!r} for {bound}{given}. The known ones are: {', '.join(known)}."
        )
    accepted = family.options if is_own else ()
    for option in options:
        if option in ("serial", "clusters") and option not in family.options:
            raise InputError(
                f"{option} needs all the rows at once, and an accumulator keeps only their sums. "
                "Pass steinman.fit an array, which may be memory-mapped."
            )
        if option not in accepted:
            raise InputError(
                f"{bound} takes no option {option!r} here. "
                f"Its options are: {', '.join(accepted) or 'none'}."
            )
    method = method_named(family, name, options) if is_standard else engine_methods()[name]
    if is_weighted:
        require_identity(bound, test_functions, fixed or ())
    if gamma:
        from steinman._estimation.robust.method import Robust

        method = Robust(method, gamma)
    return FitSpec(bound, method, test_functions, dict(fixed or {}), start)


def for_rounded(spec: FitSpec, sectors: Sectors, data: RowSource, is_plain: bool) -> FitSpec:
    """The same by the grouped likelihood, if the fit `is_plain` and asks for nothing else."""
    from steinman._estimation.likelihood.grouped import GroupedLikelihood

    asks_more = spec.method.options or spec.test_functions or spec.bound.covariates
    if is_plain and not asks_more and isinstance(data, Rows):
        ungrouped = method_named(spec.bound.family, MaximumLikelihood.name)
        return spec.by(GroupedLikelihood(ungrouped, sectors, data))
    warn(
        "This estimate takes each angle as the middle of its sector, which lowers a concentration. "
        'Only method="mle" allows for the rounding, and only for one family with no options, '
        "covariates or robust weights."
    )
    return spec


def require_identity(bound: BoundFamily, test_functions: Any, fixed: Iterable[Any]) -> None:
    """Refuse a user's weight under which the test functions of a fit may not have mean zero."""
    from steinman._models.operator_weight import require_no_flux

    tests = bound.test_functions if test_functions is None else test_functions
    require_no_flux(bound.compiled, tests, fixed)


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
