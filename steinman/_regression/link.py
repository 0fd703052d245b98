"""Which of a family's parameters follow m = Bᵀ(1, z), and the model that results."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Params
from steinman._data.sample import as_numbers
from steinman._estimation.method import engine_methods
from steinman._families.bound import BoundFamily, is_unit
from steinman._families.family import Family
from steinman._geometry.manifold import kind_of
from steinman._models.model import Model
from steinman._regression.design import Scaling

STANDARDISED = "B_standardised"
# At this value of a concentration, the direction moves log p by far less than its root.
_NEARLY_ZERO = 1e-10
_PROBES = 8
_LENGTH = sp.Dummy("length", positive=True)
# A concentration from the length of m, by the upper end of its domain.
_CONCENTRATIONS = {np.inf: _LENGTH, 1.0: _LENGTH / (1 + sp.sqrt(1 + _LENGTH**2))}


class Link(NamedTuple):
    """The `formulas` of the parameters that follow `m`, by name. They may hold its length."""

    m: list[Expr]
    formulas: dict[str, list[Expr]]
    is_exponential: bool = False


class LinkedFamily(Family):
    """The regression of a family on columns z, from which their centres and scales were taken.

    The search sees the coefficients of these, `STANDARDISED`. B holds those of the user's own
    columns, as expressions in them, so that it gets its errors and intervals from the engine.
    """

    def __init__(self, base: BoundFamily, scaling: Scaling) -> None:
        self.base, self.scaling, self.link = base, scaling, link_of(base)
        self.name, self.dimensions = base.name or "Model", (base.d,)
        own = tuple(method for method in base.family.methods if method in engine_methods())
        self.methods = own or self.methods

    def __reduce__(self) -> tuple[Any, ...]:
        return LinkedFamily, (self.base, self.scaling)

    def model(self, d: int) -> Model:
        declared, parameters = self.base.compiled.declared, self.base.compiled.parameters
        m, formulas, _ = self.link
        z = sp.Matrix(sp.symbols(f"z_1:{len(self.scaling) + 1}", real=True))
        b = sp.Matrix(len(z) + 1, len(m), lambda i, j: sp.Symbol(f"b_{i}_{j}", real=True))
        B = sp.Matrix(self._unscaling).applyfunc(sp.Rational) * b
        linear = b.T * sp.Matrix([1, *z])
        in_z = dict(zip(m, linear, strict=True)) | {_LENGTH: sp.sqrt(linear.dot(linear))}
        in_m = {
            symbol: formula
            for name in formulas
            for symbol, formula in zip(_symbols(self.base, name), formulas[name], strict=True)
        }

        def rewritten(expression: Expr) -> Expr:
            linked = parameters.written_out(expression).xreplace(in_m)
            return linked.replace(lambda part: part.is_Add, _over_length).xreplace(in_z)

        constants = {k: v for k, v in parameters.templates.items() if k not in formulas}
        constraints = map(parameters.written_out, declared.constraints)
        normalizer = declared.log_normalizer
        return Model(
            declared.manifold,
            rewritten(declared.log_density),
            {STANDARDISED: b, "B": B, **constants},
            constraints=[each for each in constraints if each.free_symbols.isdisjoint(in_m)],
            domains={k: v for k, v in declared.domains.items() if k in constants},
            measure=declared.measure,
            covariates={"z": z},
            log_normalizer=None if normalizer is None else rewritten(normalizer),
        )

    def standardised(self, values: Any) -> Any:
        """A user's `fixed` or `start`, with any B as the coefficients that the search sees."""
        if not (isinstance(values, Mapping) and "B" in values):
            return values
        B, shape = as_numbers(values["B"], "B"), (len(self._unscaling), *self.base.manifold.shape)
        if B.shape != shape:
            raise InputError(f"B must have shape {shape}, but has shape {B.shape}.")
        others = {key: value for key, value in values.items() if key != "B"}
        return others | {STANDARDISED: np.linalg.solve(self._unscaling, B.reshape(len(B), -1))}

    @property
    def _unscaling(self) -> Array:
        """The matrix that turns the standardised coefficients into B."""
        centres, scales = np.transpose(self.scaling)
        matrix = np.diag([1, *1 / scales])
        matrix[0, 1:] = -centres / scales
        return matrix

    def params_at(self, params: Params, z: Array) -> Params:
        """The family's own parameters at one row (k,) of the columns."""
        values = _predictor(params, z)
        known = dict(zip(self.link.m, values, strict=True)) | {_LENGTH: np.linalg.norm(values)}
        found = {name: value for name, value in params.items() if name not in (STANDARDISED, "B")}
        for name, formulas in self.link.formulas.items():
            entries = [float(formula.xreplace(known)) for formula in formulas]
            found[name] = np.reshape(entries, self.base.compiled.parameters.shape(name))
        return self.base.check_params(found)

    def centres(self, params: Params, z: Array) -> Array:
        """The point of the manifold (n, D) about which each row (n, k) of the columns lies."""
        m = _predictor(params, z)
        if self.link.is_exponential:
            shares = np.exp(m - m.max(axis=1, keepdims=True))
            return np.asarray(shares / shares.sum(axis=1, keepdims=True))
        if m.shape[1:] == self.base.manifold.shape:
            return np.asarray(m / np.linalg.norm(m, axis=1, keepdims=True))
        U, _, Vt = np.linalg.svd(m.reshape(-1, *self.base.manifold.shape))
        U[:, :, -1] *= np.sign(np.linalg.det(U @ Vt))[:, None]  # the nearest that is no reflection
        return np.asarray(U @ Vt).reshape(m.shape)


@functools.lru_cache(maxsize=64)  # so that a second fit repeats no symbolic work
def linked(base: BoundFamily, scaling: Scaling) -> LinkedFamily:
    return LinkedFamily(base, scaling)


def _predictor(params: Params, z: Array) -> Array:
    return np.asarray(params[STANDARDISED][0] + z @ params[STANDARDISED][1:])


def _over_length(total: Expr) -> Expr:
    """A sum with a common 1/‖m‖ in front, where it cancels: κμᵀx becomes the linear mᵀx."""
    if all(1 / _LENGTH in sp.Mul.make_args(term) for term in total.args):
        return sp.Add(*(term * _LENGTH for term in total.args)) / _LENGTH
    return total


def link_of(bound: BoundFamily) -> Link:
    """The link that the domains and directions of a family call for. Refuses one that has none."""
    if bound.covariates:
        raise _refusal(bound, "it has covariates already")
    if "B" in bound.compiled.parameters.declared and len(bound.compiled.parameters.declared) > 1:
        raise _refusal(bound, "it has a parameter B of its own")
    parameters, kind = bound.compiled.parameters, kind_of(bound.manifold)
    if kind not in ("sphere", "rotations", "simplex"):
        raise _refusal(bound, "its points are not directions, rotations or compositions")
    theta = parameters.draw(np.random.default_rng(0))
    params = parameters.unpack(theta)
    m = list(sp.symbols(f"m:{bound.manifold._size}", cls=sp.Dummy, real=True))
    arrays = [name for name, value in params.items() if np.ndim(value)]
    directions = list(bound.directions(params).values())
    reason = "no parameter of it says where the points lie, free of the others"
    for name in arrays:
        value, places = params[name], parameters.places(name).ravel()
        if value.shape != bound.manifold.shape or len(set(places) - {-1}) < len(m):
            continue
        low, high = parameters.domain.low[places], parameters.domain.high[places]
        conditions = _conditions(bound, name)
        is_direction = any(np.allclose(value / np.linalg.norm(value), v) for v in directions)
        if name in bound.family.axes(params) and not directions:
            reason = f"{name} is an axis, which has no sign"
        elif not (is_direction or arrays == [name]) or np.isfinite(high).any():
            continue
        elif kind == "simplex":
            if not conditions and not low.any():
                return Link(m, {name: list(map(sp.exp, m))}, is_exponential=True)
        elif np.isfinite(low).any():
            continue
        elif not conditions:
            return Link(m, {name: m})
        elif not (is_unit(value) and conditions == [set(_symbols(bound, name))]):
            reason = f"{name} is held by constraints other than its length"
        elif concentration := _concentration(bound, name, theta):
            return Link(m, {name: [each / _LENGTH for each in m], **concentration})
        else:
            reason = f"{name} has no concentration, at whose value 0 it would have no effect"
    raise _refusal(bound, reason)


def _concentration(bound: BoundFamily, direction: str, theta: Array) -> dict[str, list[Expr]]:
    """The formula of the first number from 0 up that gives a direction its effect; else empty."""
    model, parameters = bound.compiled, bound.compiled.parameters
    points = bound.manifold._random_points(_PROBES, np.random.default_rng(0))
    for name in parameters.declared:
        if parameters.shape(name) or _conditions(bound, name):
            continue
        place, pair = int(parameters.places(name)), np.stack([theta, theta])
        low, high = parameters.domain.low[place], parameters.domain.high[place]
        pair[:, place], pair[:, parameters.places(direction)] = _NEARLY_ZERO, points[:2]
        with np.errstate(all="ignore"):
            effect = np.ptp(np.diff(model.log_density(pair, points[2:]), axis=0))
        if low == 0 and high in _CONCENTRATIONS and effect < _NEARLY_ZERO**0.5:
            return {name: [_CONCENTRATIONS[high]]}
    return {}


def _symbols(bound: BoundFamily, name: str) -> list[Expr]:
    template = bound.compiled.parameters.templates[name]
    return list(template) if template.is_Matrix else [template]


def _conditions(bound: BoundFamily, name: str) -> list[set[Expr]]:
    """The symbols of each constraint in which a parameter has a part."""
    parameters, own = bound.compiled.parameters, _symbols(bound, name)
    held = (parameters.written_out(each).free_symbols for each in parameters.conditions)
    return [symbols for symbols in held if not symbols.isdisjoint(own)]


def _refusal(bound: BoundFamily, reason: str) -> InputError:
    return InputError(
        f"There is no regression for {bound}: {reason}. One needs a direction with a "
        "concentration, a free vector or matrix, or a positive vector on the simplex. For any "
        "other dependence, write a Model(..., covariates=[...])."
    )
