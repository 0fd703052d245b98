"""An estimator, derived symbolically."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from steinman._api import fit
from steinman._base import limits
from steinman._base.errors import InputError, warn
from steinman._base.types import Array, Params, Symbol
from steinman._data.sample import as_numbers
from steinman._derivation.asymptotics import Asymptotics
from steinman._derivation.attributes import MatrixAttributes, ScalarAttributes
from steinman._derivation.codegen.python_source import PythonSource
from steinman._derivation.printing.page import Page
from steinman._derivation.symbolic.derivation import Derivation
from steinman._derivation.symbolic.statement import Statement
from steinman._estimation.spec import as_list, require_identity
from steinman._estimation.stein.equations import equations_of, polynomial_test_functions
from steinman._families.bound import as_family, bind
from steinman._families.family import Family
from steinman._inference.fit import Fit
from steinman._models.model import Model, at_dimension


class Estimator:
    """The estimating equations of a model, as formulas and as code. Get one from `derive`.

    It prints in vectors and matrices. Its attributes are in scalar symbols at a fixed dimension,
    which is slow for a large model, and in sympy's matrix expressions if the dimension is a symbol.

    Attributes
    ----------
    model : Model
        The model whose parameters it estimates.
    """

    def __init__(
        self, source: Any, test_functions: Any, given: Any, d: Any, operator_weight: Any = None
    ) -> None:
        self._family = as_family(source)
        self._source = source if isinstance(source, Model) else self._family
        self._own_tests = None if test_functions is None else as_list(test_functions)
        self._given = [] if given is None else as_list(given)
        self._plug_in = list(self._family.plug_in) if given is None else []
        self._arguments = self._source, self._own_tests, None if given is None else self._given
        self._d: int | None = None
        self._weight = None
        if isinstance(d, sp.Basic) and d.free_symbols:
            self.model, tests = for_every_dimension(self._family, d)
        elif d is None and isinstance(source, Model) and source._compiled.is_generic:
            self.model, tests = source, None
        else:
            bound = bind(self._source, d)
            _require_small_matrices(self._source, bound.d)
            bound.require_small()
            bound = bound.weighted(operator_weight)
            self._weight = bound.operator_weight
            self._d, self.model, tests = bound.d, bound.model, bound.test_functions
        self._tests = tests if test_functions is None else self._own_tests
        if operator_weight is not None:
            if self._d is None:
                raise InputError("operator_weight needs a whole number as the dimension; pass d=.")
            require_identity(bound, self._own_tests, self._held)
        sized = _at_trial_dimension(self.model)._compiled
        if sized.support.edges:
            warn(
                f"The support, {sized.support}, moves with the parameters. These formulas hold "
                "only where the density is negligible near its edge; fit adds a weight to them."
            )
        self._equations = equations_of(sized, self._tests, self._held)
        self._equations.kinks.require_identity()
        if self._tests is None and self._equations.kinks.in_default_tests():
            self._tests = self._own_tests = self._polynomials()
            self._equations = equations_of(sized, self._tests, self._held)

    def __reduce__(self) -> tuple[Any, ...]:
        """Formulas are quicker to derive again than to pickle."""
        return Estimator, (*self._arguments, self._d or self.model.manifold.shape[0], self._weight)

    @cached_property
    def test_functions(self) -> list[Any]:
        """The test functions, as a list of sympy expressions."""
        return self._attributes.test_functions

    @cached_property
    def equations(self) -> list[Any]:
        """E[A f] = 0 for each test function f, in the parameters and the symbols of `moments`."""
        return self._attributes.equations

    @property
    def moments(self) -> dict[Any, Any]:
        """The symbol of each sample mean in `equations`, and the expression that it averages."""
        return self._attributes.moments

    @cached_property
    def solution(self) -> dict[Any, Any] | None:
        """The estimate in closed form, by least squares if there are spare equations.

        It maps each unknown to a formula. Where those would be unreadable, it maps the Matrix of
        all the unknowns to an unevaluated matrix solve or, if the dimension is a symbol, their
        Tuple to the linear equations. It is None where the equations are not linear.
        """
        return self._attributes.solution

    def latex(self) -> str:
        """The equations and their solution, in LaTeX.

        Returns
        -------
        str
            An `aligned` environment for math mode, which needs amsmath and amssymb.
        """
        return self._page.latex()

    def to_python(self) -> str:
        """Write the estimator as a function that needs NumPy alone.

        That function serves every dimension if the model or the family does. It does not check its
        rows, and raises `ValueError` if it finds no estimate within the domain.

        Returns
        -------
        str
            The source of a function `estimate(X)`, which returns the parameters by name.
            Covariates, and then parameters that were `given`, are further arguments.

        Raises
        ------
        InputError
            If the density has a kink that moves with the parameters.
        """
        kinks = self._equations.kinks
        if self._equations.has_steps and kinks.in_default_tests():
            raise InputError(
                "The density has a kink that moves with the parameters, which the search of the "
                "generated code cannot follow. Use steinman.fit."
            )
        plug_in = self._family.plug_in_source if self._plug_in else ""
        return PythonSource(self._widest_derivation(), plug_in).text()

    def covariance(self, params: Params, *, d: int | None = None, method: str = "stein") -> Array:
        """The covariance of √n·(estimate − truth) as n grows.

        It comes from quadrature, or else from seeded draws with a warning. Models with covariates
        are refused.

        Parameters
        ----------
        params : dict
            The true value of every parameter, the given ones too.
        d : int, optional
            The number of coordinates of a point, where nothing else shows it.
        method : {"stein", "two-step"}
            How spare equations are weighted.

        Returns
        -------
        ndarray
            A matrix over every entry of the parameters that the equations estimate, flattened in
            order.
        """
        return self._asymptotics(params, d).covariance(method)

    def efficiency(
        self, params: Params, *, d: int | None = None, method: str = "stein"
    ) -> dict[str, float]:
        """The asymptotic efficiency of the estimator, against maximum likelihood.

        Parameters
        ----------
        params : dict
            As for `covariance`.
        d : int, optional
            As for `covariance`.
        method : {"stein", "two-step"}
            As for `covariance`.

        Returns
        -------
        dict
            For each estimated parameter, the Cramér-Rao variance over this estimator's, which is at
            most 1. The variance of a vector or a matrix is the sum of those of its entries.
        """
        return self._asymptotics(params, d).efficiency(method)

    def fit(self, X: Any, **options: Any) -> Fit:
        """Fit data with these equations.

        Parameters
        ----------
        X : array, list, frame, Dask collection or Observations
            The points, one in each row.
        **options
            The arguments of `steinman.fit`, except `test_functions`. Pass the values of parameters
            that were `given` as `fixed={...}`.

        Returns
        -------
        Fit
            The estimate, by "stein" unless another method is named.
        """
        if self._given:
            parameters, fixed = self._equations.model.parameters, options.get("fixed") or {}
            known = parameters.indices_of(fixed)
            parameters.require(set(parameters.indices_of(self._given)).difference(known))
        options.setdefault("method", "stein")
        if self._weight is not None:
            options["operator_weight"] = self._weight
        is_written_for_model = self._own_tests is not None and self._d is None
        if is_written_for_model and not isinstance(self._source, Model):
            return self._fit_as_model(X, options)
        return fit(self._source, X, test_functions=self._own_tests, **options)

    def __str__(self) -> str:
        return self._page.text()

    def __repr__(self) -> str:
        return f"<Estimator of {self.model!r}>"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    @property
    def _held(self) -> list[Any]:
        return self._given + self._plug_in

    def _polynomials(self) -> list[Any]:
        """The test functions for a density with a kink, as a fit takes them."""
        if self._d is None:
            x = self.model.manifold.coords
            return [x, x * x.T]
        equations = self._equations
        return polynomial_test_functions(equations.model, equations.degrees_of_freedom, fewest=True)

    @cached_property
    def _derivation(self) -> Derivation:
        tests = self._tests
        if tests is not None and self._d is not None:  # they may be written for every dimension
            sizes = self.model._compiled.declared.sizes
            tests = [f.xreplace(sizes) if isinstance(f, sp.Basic) else f for f in tests]
        return Derivation(Statement(self.model, tests, self._equations))

    @cached_property
    def _page(self) -> Page:
        return Page(self._derivation)

    @cached_property
    def _attributes(self) -> ScalarAttributes | MatrixAttributes:
        if self._d is None:
            return MatrixAttributes(self._derivation)
        return ScalarAttributes(self._equations)

    def _widest_derivation(self) -> Derivation:
        """That for every d, if there is one and it says the same at this d."""
        if self._d is not None and self._weight is None:
            with suppress(InputError):
                wide = Estimator(*self._arguments, ANY_DIMENSION)
                here = Estimator(wide.model, wide._tests, wide._held, self._d)
                if str(here) == str(self):
                    return wide._derivation
        return self._derivation

    def _fit_as_model(self, X: Any, options: dict[str, Any]) -> Fit:
        """Test functions for every d hold the symbols of that model, and not the family's own."""
        if self._plug_in:
            rows = {k: options[k] for k in ("weights", "normalize") if k in options}
            plugged = fit(self._source, X, method="stein", **rows).params
            own = dict(options.get("fixed") or {})
            options["fixed"] = {name: plugged[name] for name in self._plug_in} | own
        return fit(self.model, X, test_functions=self._own_tests, **options)

    def _asymptotics(self, params: Params, d: int | None) -> Asymptotics:
        if not isinstance(params, Mapping):
            raise InputError("params must be a dict of values by parameter name.")
        if self._d is not None and d not in (None, self._d):
            raise InputError(f"This estimator was derived for d = {self._d}, not {d}.")
        d = self._d or (self._dimension_of(params) if d is None else d)
        source = self._source if self._d or self._own_tests is None else self.model
        bound = bind(source, d, self._weight)
        return Asymptotics(bound, params, self._own_tests, self._given, self._plug_in)

    def _dimension_of(self, params: Params) -> int:
        point, symbol = self.model.manifold.shape[0], self.model.manifold._dimension
        for key, value in params.items():
            sizes = getattr(self.model.params.get(str(key)), "shape", ())
            for size, length in zip(sizes, np.shape(as_numbers(value, str(key))), strict=False):
                if (size - symbol).is_Integer:
                    return int(length + point - size)
        raise InputError("No parameter shows the dimension; pass d=, the number of coordinates.")


def derive(
    model: Any,
    test_functions: Any = None,
    *,
    given: Any = None,
    d: Any = None,
    operator_weight: Any = None,
) -> Estimator:
    """Derive the Stein estimator of a model symbolically, from its density alone.

    Parameters
    ----------
    model : Model, Family or str
        The density and its parameters.
    test_functions : list of sympy expressions, optional
        Scalars, or vectors and matrices of them. They may hold parameters. The default is a
        family's own, or else ∂log p/∂θ, which gives score matching. A density with a kink gets
        polynomials.
    given : list, optional
        Parameters, or their names, to treat as known; by default those that a family plugs in.
    d : int or sympy Symbol, optional
        The number of coordinates of a point. On a sphere, a symbol stands for every number. By
        default a model keeps its own dimension, symbolic or not, and a family takes 3, or the first
        of its `dimensions`.
    operator_weight : sympy expression or function, optional
        As for `steinman.fit`. The dimension must then be a number.

    Returns
    -------
    Estimator
        The equations and their solution, which it prints, and writes as LaTeX or as Python.

    References
    ----------
    Fischer, Gaunt and Swan (2024), "Stein's Method of Moments on the Sphere", arXiv:2407.02299.

    Examples
    --------
    >>> import sympy as sp
    >>> import steinman
    >>> sphere, a = steinman.Sphere(2), sp.Symbol("a", real=True)
    >>> estimator = steinman.derive(steinman.Model(sphere, a * sphere.coords[2], params=[a]))
    >>> estimator.solution
    {a: 2*E[x2]/(1 - E[x2**2])}
    """
    if isinstance(given, sp.MatrixBase | sp.MatrixSymbol):
        given = [given]
    return Estimator(model, test_functions, given, d, operator_weight)


ANY_DIMENSION = sp.Symbol("d", integer=True, positive=True)
# What holds for every d is tried in the first of these that a model's indices allow.
_TRIALS = (4, 8, 3)


def for_every_dimension(family: Family, d: Symbol) -> tuple[Model, list[Any] | None]:
    """The model and the family's test functions."""
    name = getattr(family, "name", "The model")
    if family.dimensions is not None:
        allowed = " or ".join(map(str, family.dimensions))
        raise InputError(
            f"{name} needs points with {allowed} coordinates, so d cannot be a symbol."
        )
    try:
        model, tests = family.model(d), family.test_functions(d)
        if not (isinstance(model, Model) and model._compiled.is_generic):
            raise InputError("its manifold has a fixed dimension")
        return model, None if tests is None else list(tests)
    except Exception as error:  # code that expects an int may fail in any way
        raise InputError(
            f"{name} cannot be derived for every d, since its model(d) or test_functions(d) does "
            f"not take a sympy symbol ({type(error).__name__}: {str(error).strip()[:120]}). "
            "Give the dimension as a whole number."
        ) from error


def _require_small_matrices(source: Model | Family, d: int) -> None:
    """Refuse a huge parameter by its shape alone, since to build its model would take long."""
    if d**2 <= limits.SYMBOLS.most or as_family(source).degrees_of_freedom(d):
        return
    try:
        model = (
            source if isinstance(source, Model) else for_every_dimension(source, ANY_DIMENSION)[0]
        )
    except InputError:
        return
    symbol = model.manifold._dimension
    sizes = {symbol: d - (model.manifold.shape[0] - symbol)} if model._compiled.is_generic else {}
    for name, template in model._compiled.declared.params.items():
        entries = sp.Mul(*getattr(template, "shape", ())).subs(sizes)
        limits.SYMBOLS.check(int(entries), f"With {d:,} coordinates, the parameter {name} needs")


def _at_trial_dimension(model: Model) -> Model:
    for d in _TRIALS[:-1]:
        try:
            return at_dimension(model, d)
        except InputError:
            continue
    return at_dimension(model, _TRIALS[-1])
