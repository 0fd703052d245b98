"""Where each of a model's named scalars, vectors and matrices lies in one flat vector θ."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from steinman._base import limits
from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Symbol, cached_on_first
from steinman._data.sample import as_numbers
from steinman._symbolic.coefficients import Coefficients, ParameterFunctions
from steinman._symbolic.compile import as_expression
from steinman._symbolic.dot import written_out
from steinman._symbolic.matrices import Places, place_of

# Values that were typed to six digits still count as having a form or meeting a constraint.
GIVEN_TOLERANCE = 1e-5


class Layout:
    """The entries of θ. A MatrixSymbol's get symbols of their own only when a formula needs them.

    Attributes
    ----------
    declared : dict
        For each name, a Symbol, a MatrixSymbol, or a Matrix in which symbols may repeat and other
        expressions may stand.
    size : int
        p, the length of θ.
    coefficients : Coefficients
        Translates expressions in the parameters.
    """

    def __init__(self, declared: Mapping[str, Any], symmetric: Collection[str] = ()) -> None:
        self.declared, self.size = dict(declared), 0
        self.scalars: dict[Symbol, int] = {}
        self._matrices: dict[Expr, Places] = {}
        for name, template in declared.items():
            if isinstance(template, sp.MatrixSymbol):
                shape = tuple(map(int, template.shape))
                limits.ARRAY.check(math.prod(shape), f"The parameter {name} holds")
                places = _numbered(shape, name in symmetric)
                self._matrices[template] = self.size + places
                self.size += int(places.max()) + 1
                continue
            for entry in _entries(template):
                if entry.is_Symbol and entry not in self.scalars:
                    self.scalars[entry] = self.size
                    self.size += 1
        self._stems = tuple(f"{name}_" for name, t in declared.items() if t in self._matrices)
        self.coefficients = Coefficients(self.size, self.place)
        for entry in (e for t in declared.values() if isinstance(t, sp.MatrixBase) for e in t):
            self.require_declared(entry)

    def require_declared(self, expression: Expr) -> None:
        for symbol in expression.free_symbols:
            if not self.holds(symbol):
                raise InputError(f"{symbol}, in `{expression}`, is not one of the parameters.")

    def holds(self, symbol: Symbol) -> bool:
        """Whether a Symbol or a MatrixSymbol is a parameter, or an entry of one."""
        if symbol in self.scalars or symbol in self._matrices:
            return True
        # Its name comes first, which spares making a symbol for every entry of a large matrix.
        return symbol.name.startswith(self._stems) and symbol in self._numbers

    def shape(self, name: str) -> tuple[int, ...]:
        return _shape(self.declared[name])

    def places(self, key: Any) -> Places:
        """For each entry of a parameter, its index in θ, or −1 unless it is a plain symbol."""
        return self._places_of(self._template(key))

    @cached_on_first
    def _places_of(self, template: Any) -> Places:
        if isinstance(template, sp.MatrixSymbol):
            return self._matrices[template].reshape(_shape(template))
        found = [self.place(e) if e.is_Symbol and self.holds(e) else -1 for e in _entries(template)]
        return np.array(found, dtype=np.intp).reshape(_shape(template))

    def index(self, entry: Expr) -> int | None:
        """Where a symbol, or an entry of a MatrixSymbol, lies in θ; None for anything else."""
        node = self.coefficients(entry)
        return place_of(node) if node.args == (self.coefficients.theta,) else None

    def indices_of(self, keys: Iterable[Any]) -> tuple[int, ...]:
        """The entries of θ that belong to some parameters, given by name or as declared."""
        return tuple(sorted({i for key in keys for i in self.places(key).ravel().tolist()} - {-1}))

    def unpack(self, theta: Array) -> dict[str, Any]:
        """θ as a dict of floats and arrays."""
        return {
            name: np.array(value).reshape(shape) if (shape := self.shape(name)) else float(value)
            for name, value in zip(self.declared, self._values(theta), strict=True)
        }

    def value_of(self, name: str, theta: Array) -> Array:
        """The entries (..., k) of one parameter, for one θ or a batch."""
        value = self._values(theta)[list(self.declared).index(name)]
        entries = np.reshape(value, (-1, math.prod(self.shape(name))))
        return np.asarray(entries + np.zeros((*theta.shape[:-1], 1))).reshape(*theta.shape[:-1], -1)

    def unpack_jacobian(self, theta: Array, basis: Array | None = None) -> Array:
        """The derivative (..., entries, q) of the flattened `unpack`, along a basis (..., p, q)."""
        basis = np.eye(self.size) if basis is None else basis
        changes = self._values.along(theta, basis)
        shape = (*theta.shape[:-1], basis.shape[-1], -1)
        return np.concatenate([change.reshape(shape) for change in changes], axis=-1).mT

    def read(self, values: Mapping[Any, Any]) -> Array:
        """θ, with NaN for each entry that was not given."""
        theta = np.full(self.size, np.nan)
        for key, value in values.items():
            places, numbers = self.places(key), as_numbers(value, str(key)).astype(float)
            if numbers.squeeze().shape != places.squeeze().shape:
                wanted = f"have shape {places.shape}" if places.ndim else "be a number"
                raise InputError(f"{key} must {wanted}, but has shape {numbers.shape}.")
            if not np.isfinite(numbers).all():
                raise InputError(f"{key} holds NaN or infinity.")
            numbers, plain = numbers.reshape(places.shape), places >= 0
            theta[places[plain]] = numbers[plain]
            distinct = set(places.ravel().tolist()) - {-1}
            if len(distinct) < places.size:  # entries repeat, or are formulas
                self._require_form(key, theta, numbers)
        return theta

    def require(self, missing: Iterable[int]) -> None:
        """Raise, naming their parameters, if there are entries of θ that lack a value."""
        if lacking := set(missing):
            names = [n for n in self.declared if not lacking.isdisjoint(self.places(n).flat)]
            raise InputError(f"No value was given for {', '.join(names)}.")

    def written_out(self, expression: Expr) -> Expr:
        """An expression in the scalar `symbols` alone."""
        return written_out(expression).xreplace(self._elements)

    @cached_property
    def symbols(self) -> tuple[Symbol, ...]:
        """The entries of θ."""
        found = {index: symbol for symbol, index in self.scalars.items()}
        for name, template in self.declared.items():
            for (i, j), index in np.ndenumerate(self._matrices.get(template, np.empty((0, 0)))):
                label = f"{name}_{i}" if template.cols == 1 else f"{name}_{i}_{j}"
                found.setdefault(int(index), sp.Symbol(label, real=True))
        return tuple(found[index] for index in range(self.size))

    @cached_property
    def templates(self) -> dict[str, Any]:
        """`declared`, with a Matrix of `symbols` for each MatrixSymbol."""
        return {
            name: sp.ImmutableMatrix(*t.shape, [self.symbols[i] for i in self._matrices[t].flat])
            if t in self._matrices
            else t
            for name, t in self.declared.items()
        }

    @cached_property
    def _elements(self) -> dict[Expr, Symbol]:
        return {
            matrix[i, j]: self.symbols[index]
            for matrix, places in self._matrices.items()
            for (i, j), index in np.ndenumerate(places)
        }

    @cached_property
    def _numbers(self) -> dict[Symbol, int]:
        return {symbol: index for index, symbol in enumerate(self.symbols)}

    @cached_property
    def _values(self) -> ParameterFunctions:
        return self.compile(self.declared.values())

    @cached_property
    def _forms(self) -> dict[Any, ParameterFunctions]:
        return {}

    def compile(self, expressions: Iterable[Expr]) -> ParameterFunctions:
        return ParameterFunctions(
            self.coefficients.theta, list(map(self.coefficients, expressions))
        )

    def place(self, symbol: Symbol) -> Any:
        if symbol.is_Matrix:
            return self._matrices[symbol]
        return self.scalars[symbol] if symbol in self.scalars else self._numbers[symbol]

    def _template(self, key: Any) -> Any:
        if isinstance(key, sp.MatrixBase):
            return sp.ImmutableMatrix(key)
        if str(key) in self.declared:
            return self.declared[str(key)]
        for symbol in (*self.scalars, *self._matrices):
            if str(symbol) == str(key):
                return symbol
        for symbol in self.symbols:
            if str(symbol) == str(key):
                return symbol
        raise InputError(f"{key} is not a parameter; the model has {', '.join(self.declared)}.")

    def _require_form(self, key: Any, theta: Array, numbers: Array) -> None:
        template = self._template(key)
        if template not in self._forms:
            self.require_declared(template)
            self._forms[template] = self.compile([template])
        implied = np.reshape(self._forms[template](theta)[0], numbers.shape)
        if (np.abs(implied - numbers) > GIVEN_TOLERANCE * np.abs(numbers).max()).any():
            explicit = isinstance(template, sp.MatrixBase)
            form = f"have the form {template.tolist()}" if explicit else "be symmetric"
            raise InputError(f"{key} must {form}.")


def by_name(params: Any, what: str = "parameter") -> dict[str, Any]:
    """The `params` of a `Model` as a dict; or its covariates, if `what` says so."""
    if isinstance(params, Mapping):
        pairs = [(str(name), _as_template(template, what)) for name, template in params.items()]
    else:
        listed = [params] if isinstance(params, sp.Basic | sp.MatrixBase | str) else params
        templates = [_as_template(value, what) for value in listed]
        pairs = [(_name_of(template, what), template) for template in templates]
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two {what}s are called {repeated[0]}.")
    return dict(pairs)


def _as_template(value: Any, what: str) -> Any:
    if isinstance(value, sp.Symbol | sp.MatrixSymbol):
        return value
    if isinstance(value, sp.MatrixBase):
        return sp.ImmutableMatrix(value)
    if isinstance(value, list | tuple | np.ndarray):
        array = np.array(value, dtype=object)
        entries = [as_expression(entry, f"An entry of a {what}") for entry in array.flat]
        return sp.ImmutableMatrix(len(array), len(entries) // max(len(array), 1), entries)
    raise InputError(f"A {what} is a sympy Symbol or a Matrix of symbols, not {value!r}.")


def _name_of(template: Any, what: str) -> str:
    """A Matrix has no name, so it takes the stem of its symbols: mu for mu0, mu1, mu2."""
    if not isinstance(template, sp.MatrixBase):
        return str(template)
    stems = {str(symbol).rstrip("0123456789_[]{}(),^ ") for symbol in template.free_symbols}
    if len(stems) > 1:  # such as mu_x, mu_y, mu_z
        stems = {stem.rpartition("_")[0] for stem in stems}
    if len(stems) != 1 or "" in stems:
        argument = "params" if what == "parameter" else f"{what}s"
        raise InputError(
            f"The symbols of {template.tolist()} share no stem to name it by; "
            f'pass {argument} as a dict, such as {{"mu": matrix}}.'
        )
    return stems.pop()


def _entries(template: Any) -> list[Expr]:
    return list(template) if template.is_Matrix else [template]


def _shape(template: Any) -> tuple[int, ...]:
    if not template.is_Matrix:
        return ()
    return tuple(map(int, template.shape[: 1 if template.cols == 1 else 2]))


def _numbered(shape: tuple[int, ...], is_symmetric: bool) -> Places:
    if not is_symmetric:
        return np.arange(math.prod(shape)).reshape(shape)
    places, upper = np.empty(shape, dtype=np.intp), np.triu_indices(shape[0])
    places[upper] = places[upper[::-1]] = np.arange(len(upper[0]))
    return places
