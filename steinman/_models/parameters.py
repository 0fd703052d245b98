"""A model's parameters: named scalars, vectors and matrices over one flat vector θ of symbols."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Params, Symbol
from steinman._geometry.sample import as_numbers
from steinman._models.constraints import GIVEN_TOLERANCE, Constraints
from steinman._symbolic.compile import Compiled, as_expression
from steinman._symbolic.derivatives import gradient


class Parameters:
    """The layout of θ, its signs and its constraints.

    Attributes
    ----------
    templates : dict
        For each name, a Symbol or a Matrix in which symbols may repeat and constants may stand.
    symbols : tuple
        The distinct symbols: the entries of θ.
    signs : ndarray (p,)
        +1 or −1 where a symbol's assumptions fix its sign, else 0.
    constraints : Constraints
    """

    def __init__(self, params: Any, constraints: Iterable[Expr] = ()) -> None:
        self._elements: dict[Expr, Symbol] = {}
        self.templates: dict[str, Any] = {}
        for name, template in _named(params):
            if name in self.templates:
                raise InputError(f"Two parameters are called {name}.")
            self.templates[name] = self._explicit(name, template)
        self.entries = [entry for t in self.templates.values() for entry in _entries(t)]
        self.symbols = tuple(dict.fromkeys(entry for entry in self.entries if entry.is_Symbol))
        self.signs = np.array([_sign(symbol) for symbol in self.symbols])
        zeros = [self.expression(_as_zero(c), "A constraint") for c in constraints]
        self.constraints = Constraints(zeros, self.symbols)
        for expression in [*self.entries, *zeros]:
            for symbol in expression.free_symbols.difference(self.symbols):
                raise InputError(f"{symbol}, in `{expression}`, is not one of the parameters.")

    def expression(self, value: Any, what: str) -> Expr:
        """A user's expression, with the elements of any MatrixSymbol turned into entries of θ."""
        return as_expression(value, what).xreplace(self._elements)

    def shape(self, name: str) -> tuple[int, ...]:
        template = self.templates[name]
        if not template.is_Matrix:
            return ()
        return (template.rows,) if template.cols == 1 else tuple(template.shape)

    def symbols_of(self, keys: Iterable[Any]) -> tuple[Symbol, ...]:
        """The entries of θ that belong to some parameters, given by name or as declared."""
        chosen = {entry for key in keys for entry in _entries(self._template(key))}
        return tuple(symbol for symbol in self.symbols if symbol in chosen)

    def unpack(self, theta: Array) -> dict[str, Any]:
        """θ as a dict of floats and arrays."""
        flat, values = self._compiled_entries(theta[None])[:, 0], {}
        for name in self.templates:
            shape = self.shape(name)
            part, flat = np.split(flat, [int(np.prod(shape))])
            values[name] = part.reshape(shape) if shape else float(part[0])
        return values

    def unpack_jacobian(self, theta: Array) -> Array:
        """The derivative of the flattened result of `unpack`, of shape (entries, p)."""
        return self._compiled_entry_gradients(theta[None]).reshape(len(self.entries), len(theta))

    def pack(self, values: Params) -> Array:
        """θ from a value for every parameter, checked against signs and constraints."""
        theta = self.pack_some(values)
        self.require({self.symbols[i] for i in np.flatnonzero(np.isnan(theta))})
        return theta

    def require(self, missing: set[Symbol]) -> None:
        """Raise, naming their parameters, if there are symbols that lack a value."""
        if missing:
            names = [n for n, t in self.templates.items() if missing & t.free_symbols]
            raise InputError(f"No value was given for {', '.join(names)}.")

    def pack_some(self, values: Mapping[Any, Any]) -> Array:
        """Like `pack`, with NaN for each entry that was not given."""
        known: dict[Symbol, float] = {}
        for key, value in values.items():
            known.update(self._read(key, value))
        theta = np.array([known.get(symbol, np.nan) for symbol in self.symbols])
        for index in self.outside(theta):
            raise InputError(f"{self.describe_sign(index)}, but was given as {theta[index]:g}.")
        gaps = self.constraints.residuals(theta)
        for constraint, gap in zip(self.constraints.expressions, gaps, strict=True):
            if abs(gap) > GIVEN_TOLERANCE:
                raise InputError(f"The parameters must satisfy {constraint} = 0, not {gap:.3g}.")
        return theta

    def outside(self, theta: Array) -> list[int]:
        """The entries of θ that break their symbols' assumptions."""
        zero_allowed = np.array([symbol.is_zero is not False for symbol in self.symbols], bool)
        return list(
            map(int, np.flatnonzero((self.signs * theta < 0) | (theta == 0) & ~zero_allowed))
        )

    def describe_sign(self, index: int) -> str:
        symbol = self.symbols[index]
        words = ("positive", "negative", "nonnegative", "nonpositive", "nonzero")
        return f"{symbol} is declared {next(w for w in words if getattr(symbol, f'is_{w}'))}"

    def degrees_of_freedom(self, free: Sequence[int]) -> int:
        """In how many directions the constraints let the free entries of θ move."""
        theta = self.draw(np.random.default_rng(0))
        return int(self.constraints.tangent_basis(theta, free).shape[1])

    def draw(self, rng: np.random.Generator, scale: float = 1.0) -> Array:
        """A random θ of the right signs, on the constraints."""
        for _ in range(100):
            theta = self.admit(scale * rng.standard_normal(len(self.symbols)))
            if theta is not None:
                return theta
        raise InputError("No parameter values satisfy the model's constraints and assumptions.")

    def admit(self, theta: Array, free: Sequence[int] | None = None) -> Array | None:
        """A θ near the given one, with the right signs and on the constraints, if there is one."""
        signed = np.where(self.signs == 0, theta, self.signs * np.abs(theta))
        projected = self.constraints.project(signed, range(len(theta)) if free is None else free)
        return None if projected is None or self.outside(projected) else projected

    def _explicit(self, name: str, template: Any) -> Any:
        if isinstance(template, sp.MatrixSymbol):
            indices = (lambda i, j: f"{i}") if template.shape[1] == 1 else "{}_{}".format
            explicit = sp.ImmutableMatrix(
                *template.shape, lambda i, j: sp.Symbol(f"{name}_{indices(i, j)}", real=True)
            )
            self._elements.update(zip(template.as_explicit(), explicit, strict=True))
            return explicit
        return template

    def _template(self, key: Any) -> Any:
        if isinstance(key, sp.MatrixBase):
            return key
        if str(key) in self.templates:
            return self.templates[str(key)]
        for symbol in self.symbols:
            if str(symbol) == str(key):
                return symbol
        raise InputError(f"{key} is not a parameter; the model has {', '.join(self.templates)}.")

    def _read(self, key: Any, value: Any) -> dict[Symbol, float]:
        template = self._template(key)
        entries, numbers = _entries(template), as_numbers(value, str(key)).astype(float)
        shape = tuple(template.shape) if template.is_Matrix else ()
        if numbers.squeeze().shape != tuple(length for length in shape if length != 1):
            wanted = (
                f"have shape {shape[:1] if shape[1] == 1 else shape}" if shape else "be a number"
            )
            raise InputError(f"{key} must {wanted}, but has shape {numbers.shape}.")
        if not np.isfinite(numbers).all():
            raise InputError(f"{key} holds NaN or infinity.")
        known = {e: v for e, v in zip(entries, numbers.flat, strict=True) if e.is_Symbol}
        for entry, number in zip(entries, numbers.flat, strict=True):
            implied = known[entry] if entry.is_Symbol else entry.subs(known)
            if entry.free_symbols <= known.keys() and (
                abs(implied - number) > GIVEN_TOLERANCE * np.abs(numbers).max()
            ):
                raise InputError(f"{key} must have the form {template.tolist()}.")
        return known

    @cached_property
    def _compiled_entries(self) -> Compiled:
        return Compiled(self.entries, self.symbols)

    @cached_property
    def _compiled_entry_gradients(self) -> Compiled:
        return Compiled([d for e in self.entries for d in gradient(e, self.symbols)], self.symbols)


def _named(params: Any) -> list[tuple[str, Any]]:
    if isinstance(params, Mapping):
        return [(str(name), _as_template(template)) for name, template in params.items()]
    if isinstance(params, sp.Basic | sp.MatrixBase | str):
        params = [params]
    return [(_name_of(template), template) for template in map(_as_template, params)]


def _as_template(value: Any) -> Any:
    if isinstance(value, sp.Symbol | sp.MatrixSymbol):
        return value
    if isinstance(value, sp.MatrixBase):
        return sp.ImmutableMatrix(value)
    if isinstance(value, list | tuple | np.ndarray):
        array = np.array(value, dtype=object)
        entries = [as_expression(entry, "An entry of a parameter") for entry in array.flat]
        return sp.ImmutableMatrix(len(array), len(entries) // max(len(array), 1), entries)
    raise InputError(f"A parameter is a sympy Symbol or a Matrix of symbols, not {value!r}.")


def _name_of(template: Any) -> str:
    """A Matrix has no name, so it takes the stem of its symbols: mu for mu0, mu1, mu2."""
    if not isinstance(template, sp.MatrixBase):
        return str(template)
    stems = {str(symbol).rstrip("0123456789_[]{}(),^ ") for symbol in template.free_symbols}
    if len(stems) > 1:  # such as mu_x, mu_y, mu_z
        stems = {stem.rpartition("_")[0] for stem in stems}
    if len(stems) != 1 or "" in stems:
        raise InputError(
            f"The symbols of {template.tolist()} share no stem to name it by; "
            'pass params as a dict, such as {"mu": matrix}.'
        )
    return stems.pop()


def _entries(template: Any) -> list[Expr]:
    return list(template) if template.is_Matrix else [template]


def _as_zero(constraint: Any) -> Any:
    return constraint.lhs - constraint.rhs if isinstance(constraint, sp.Eq) else constraint


def _sign(symbol: Symbol) -> float:
    if symbol.is_integer or symbol.is_real is False:
        raise InputError(f"{symbol} must be free to take real values; check its assumptions.")
    return 1.0 if symbol.is_nonnegative else -1.0 if symbol.is_nonpositive else 0.0
