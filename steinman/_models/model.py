"""A parametric density on a manifold."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from steinman._base.errors import InputError
from steinman._base.types import Expr, cached_on_first
from steinman._geometry.manifold import Manifold
from steinman._models.compiled import CompiledModel
from steinman._models.declaration import Declaration
from steinman._operator.stein import log_of

# What holds for every dimension is tried in one of these.
_SMALL_DIMENSION, _LARGER_DIMENSION = 3, 8


class Model:
    """An unnormalised density on a manifold, and the parameters to estimate.

    The symbolic work is done once and kept on the model, so reuse it for further fits.

    Parameters
    ----------
    manifold : Manifold or geomstats manifold
        Where the points lie. With `Sphere(d - 1)` for a sympy symbol d, the model serves every
        dimension.
    log_density : sympy expression, optional
        log p in the manifold's `coords`, up to a constant. Give either this or `density`.
    params : list or dict
        Symbols, MatrixSymbols, or Matrices of symbols; a dict gives them names. A Matrix may repeat
        a symbol or hold a constant, as a symmetric one does, and is by default named by the stem of
        its symbols. A column comes back as a vector. Assumptions such as `positive=True` are
        respected.
    density : sympy expression, optional
        p itself, up to a factor.
    constraints : list of sympy expressions, equations and inequalities
        Expressions in the parameters that must be zero, such as `dot(mu, mu) - 1`, and conditions
        such as `sympy.Eq(A, A.T)` or `dot(m, m) < 1`.
    domains : dict, optional
        For a parameter or its name, the manifold that it lies on, or the sympy Interval that holds
        each of its entries. If the data ask for more, a closed end holds the estimate and an open
        end is an error. The same goes for `<=` and `<` among the constraints.
    measure : {"riemannian", "lebesgue"}, optional
        What the density is taken with respect to: by default the manifold's own volume, or else the
        Lebesgue measure of its coordinates.
    covariates : list or dict
        Symbols, MatrixSymbols or Matrices of symbols whose values are known for each row. The
        density is then that of a point given them.
    log_normalizer : sympy expression, optional
        The logarithm of the density's integral in the model's measure, in the parameters and
        covariates; 0 if the density is normalised. The likelihood then needs no integration. It is
        checked against the integral when it is first used, wherever that is cheap.

    Attributes
    ----------
    manifold : Manifold
        Where the points lie.

    Raises
    ------
    InputError
        If a symbol is not declared, a parameter does not appear, or a function cannot be used.

    Examples
    --------
    >>> import sympy as sp
    >>> import steinman
    >>> sphere, a = steinman.Sphere(2), sp.Symbol("a", real=True)
    >>> model = steinman.Model(sphere, a * sphere.coords[2], params=[a])
    >>> X = steinman.distribution(model, a=2).rvs(2000, random_state=0)
    >>> print(f"{steinman.fit(model, X).params['a']:.0f}")
    2
    """

    def __init__(
        self,
        manifold: Any,
        log_density: Expr | None = None,
        params: Any = (),
        *,
        density: Expr | None = None,
        constraints: Iterable[Expr] = (),
        domains: Mapping[Any, Any] | None = None,
        measure: str | None = None,
        covariates: Any = (),
        log_normalizer: Expr | float | None = None,
    ) -> None:
        expression = log_of(log_density, density)
        self._declare(
            Declaration.of(
                manifold,
                expression,
                params,
                constraints,
                domains,
                measure,
                covariates,
                log_normalizer,
            )
        )

    def __repr__(self) -> str:
        declared = self._declared
        names, covariates = ", ".join(declared.params), ", ".join(declared.covariates)
        given = f", covariates=[{covariates}]" if covariates else ""
        return f"Model({self.manifold!r}, {declared.log_density}, params=[{names}]{given})"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was compiled: it is quicker to rebuild on demand than to unpickle."""
        return {"manifold": self.manifold, "_declared": self._declared}

    @cached_property
    def log_density(self) -> Expr:
        """log p as a sympy expression, in scalar symbols unless the dimension is symbolic."""
        written, compiled = self._declared.log_density, self._compiled
        return written if compiled.is_generic else compiled.written_out(written)

    @cached_property
    def params(self) -> dict[str, Any]:
        """The Symbol or Matrix of each parameter, by name."""
        compiled = self._compiled
        return dict(self._declared.params if compiled.is_generic else compiled.parameters.templates)

    @cached_property
    def _compiled(self) -> CompiledModel:
        return CompiledModel(self._declared)

    def _declare(self, declared: Declaration) -> None:
        self.manifold: Manifold = declared.manifold
        self._declared = declared
        if self._compiled.is_generic:
            _at_some_dimension(self)
        else:
            self._declared = self._compiled.declared
            self._compiled.check()


def model_of(declared: Declaration) -> Model:
    """The model with this declaration, checked."""
    model = Model.__new__(Model)
    model._declare(declared)
    return model


@cached_on_first
def at_dimension(model: Model, d: int) -> Model:
    """The model for points of d coordinates. One of a fixed dimension is returned as it is."""
    if not model._compiled.is_generic:
        return model
    if d < 2:
        raise InputError(f"Points of {model.manifold!r} have 2 or more coordinates, not {d}.")
    try:
        return model_of(model._declared.at(d))
    except IndexError:
        raise InputError(f"The model reads an entry that does not exist at d = {d}.") from None


def _at_some_dimension(model: Model) -> Model:
    """The model in the first of two small dimensions that its indices allow."""
    try:
        return at_dimension(model, _SMALL_DIMENSION)
    except InputError:
        return at_dimension(model, _LARGER_DIMENSION)
