"""What a user says about a model, checked as far as it can be without knowing the dimension."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp
from sympy.logic.boolalg import BooleanAtom

from steinman._base.errors import InputError
from steinman._base.types import Expr, Matrix
from steinman._geometry.manifold import Manifold
from steinman._geometry.product import as_manifold
from steinman._models.covariates import declared_covariates
from steinman._models.layout import by_name
from steinman._symbolic.compile import as_scalar, require_closed_form
from steinman._symbolic.dot import with_traces

MEASURES = ("riemannian", "lebesgue")


@dataclass(frozen=True)
class Declaration:
    """The arguments of `Model`, in one form.

    `point` is the MatrixSymbol that stands for x, if one does. `sizes` holds the number that has
    taken the place of a symbolic dimension. `operator_weight` is what a fit was given for that.
    `edges` are those of the support, where they are not to be read from the density.
    """

    manifold: Manifold
    log_density: Expr
    params: dict[str, Any]
    constraints: list[Expr]
    domains: dict[str, Any]
    measure: str | None
    point: Matrix
    sizes: dict[Expr, Expr]
    covariates: dict[str, Any] = field(default_factory=dict)
    log_normalizer: Expr | None = None
    operator_weight: Expr | None = None
    edges: list[Expr] | None = None

    @classmethod
    def of(
        cls,
        manifold: Any,
        log_density: Expr,
        params: Any,
        constraints: Any,
        domains: Any,
        measure: Any,
        covariates: Any = (),
        log_normalizer: Any = None,
    ) -> Declaration:
        if measure is not None and measure not in MEASURES:
            raise InputError(f"measure is {' or '.join(map(repr, MEASURES))}, not {measure!r}.")
        space, named = _as_space(manifold), by_name(params)
        given = declared_covariates(covariates)
        if shared := given.keys() & named.keys():
            raise InputError(f"{min(shared)} is a parameter, so it cannot also be a covariate.")
        for name, template in (named | given).items():
            sizes = sp.Tuple(*getattr(template, "shape", ())).free_symbols - {space._dimension}
            if sizes:
                raise InputError(
                    f"The shape of {name} holds {sizes.pop()}, which is not the dimension of "
                    f"{space!r}."
                )
        if domains is not None and not isinstance(domains, Mapping):
            raise InputError("domains must be a dict from parameters to intervals or manifolds.")
        if log_normalizer is not None:
            log_normalizer = as_scalar(log_normalizer, "log_normalizer")
            log_normalizer = with_traces(require_closed_form(log_normalizer, "log_normalizer"))
        return cls(
            space,
            with_traces(require_closed_form(log_density, "The density")),
            named,
            list(_conditions([constraints] if isinstance(constraints, sp.Basic) else constraints)),
            {_name(key, named): _domain(key, value) for key, value in (domains or {}).items()},
            measure,
            None if space._dimension is None else space.coords,
            {},
            given,
            log_normalizer,
        )

    def rewritten(self, rewrite: Callable[[Expr], Expr]) -> Declaration:
        log_normalizer = None if self.log_normalizer is None else rewrite(self.log_normalizer)
        return replace(self, log_density=rewrite(self.log_density), log_normalizer=log_normalizer)

    def at(self, d: int) -> Declaration:
        """With the symbolic dimension set so that a point has d coordinates."""
        symbol = self.manifold._dimension
        sizes = {symbol: d - (self.manifold.shape[0] - symbol)}

        def sized(part: Any) -> Any:
            return part._at_dimension(sizes) if isinstance(part, Manifold) else part.xreplace(sizes)

        return Declaration(
            sized(self.manifold),
            sized(self.log_density),
            {name: sized(template) for name, template in self.params.items()},
            list(_conditions(map(sized, self.constraints))),
            {name: sized(domain) for name, domain in self.domains.items()},
            self.measure,
            sized(self.point),
            sizes,
            {name: sized(template) for name, template in self.covariates.items()},
            None if self.log_normalizer is None else sized(self.log_normalizer),
        )


def _as_space(manifold: Any) -> Manifold:
    """Like `as_manifold`, but the dimension may be a symbol."""
    return manifold if isinstance(manifold, Manifold) else as_manifold(manifold)


def _conditions(constraints: Iterable[Any]) -> Iterable[Expr]:
    for constraint in constraints:
        if isinstance(constraint, sp.And):
            yield from _conditions(constraint.args)
        elif isinstance(constraint, bool | BooleanAtom):
            if not constraint:  # a true one follows from the symbols' assumptions
                raise InputError(
                    "A constraint is False whatever the parameters are. Write an equation as "
                    "sympy.Eq(a, b) or a - b, not with ==, and check the symbols' assumptions."
                )
        elif isinstance(constraint, sp.Eq) and constraint.lhs.is_Matrix:
            is_sized = not sp.Tuple(*constraint.lhs.shape).free_symbols  # else `at` writes it out
            yield from (constraint.lhs - constraint.rhs).as_explicit() if is_sized else [constraint]
        elif isinstance(constraint, sp.Eq | sp.Gt | sp.Ge | sp.Lt | sp.Le):
            yield with_traces(constraint)
        else:
            yield with_traces(as_scalar(constraint, "A constraint"))


def _name(key: Any, named: dict[str, Any]) -> str:
    for name, template in named.items():
        if key == name if isinstance(key, str) else template == key:
            return name
    raise InputError(f"domains names {key}, but the parameters are {', '.join(named)}.")


def _domain(key: Any, value: Any) -> Any:
    if isinstance(value, sp.Interval):
        return value
    try:
        return _as_space(value)
    except InputError as error:
        if "geomstats" in type(value).__module__:
            raise
        raise InputError(
            f"The domain of {key} must be a sympy Interval or a manifold, not {value!r}."
        ) from error
