"""The table by which PyTorch evaluates a graph. It gives values; the graph has the derivatives."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Symbol
from steinman._symbolic import special
from steinman._symbolic.graph import Program
from steinman._symbolic.operations import ELEMENTARY, NUMPY, Function, OperationTable

# The trapezoid rule for K_ν(z). Below the least z, the integrand has not died by the last node.
_K_STEP, _K_NODES, _K_LEAST = 0.1, 400, 1e-15


class UnsupportedError(InputError, NotImplementedError):
    """The model lacks what was asked for. PyTorch's own code expects a `NotImplementedError`."""


def may_hold(mask: Tensor) -> bool:
    """Whether work on these entries is needed. Off the CPU, asking would wait for the device."""
    return not mask.is_cpu or bool(mask.any())


def _on_tensors(function: Function, on_constants: Function) -> Function:
    """The function with the graph's constants as tensors. Constants alone stay constants."""

    def evaluate(*values: Any) -> Any:
        like = next((value for value in values if isinstance(value, Tensor)), None)
        if like is None:
            return on_constants(*values)
        return function(*(v if isinstance(v, Tensor) else like.new_tensor(v) for v in values))

    return evaluate


def _entry(name: str, function: Function) -> Function:
    return _on_tensors(function, NUMPY[name])


def _entry_with_constants(name: str, make: Function) -> Function:
    return lambda *constants: _on_tensors(make(*constants), NUMPY[name](*constants))


def _log_cosh(value: Tensor) -> Tensor:
    size = value.abs()
    far = size + torch.log1p(torch.exp(-2 * size)) - math.log(2)
    return torch.where(size > 1, far, torch.log1p(2 * torch.sinh(size / 2) ** 2))


def _polygamma(order: int) -> Function:
    if not order:
        return torch.digamma
    factor = (-1.0) ** (order + 1) * math.factorial(order)  # torch's own trigamma has nine digits
    return lambda value: factor * torch.special.zeta(order + 1, value)


def _gamma_sign(value: Tensor) -> Tensor:
    return 1 - 2 * (value.floor().clamp(max=0) % 2)


# sympy's functions and conditions, by the names of their classes.
_SYMPY: dict[str, Function] = {
    **{name: getattr(torch, name) for name in ("asinh", "atanh", "atan2", "erf", "erfc", "erfinv")},
    **{name: getattr(torch, name) for name in ("expm1", "log1p", "sign", "floor")},
    "Abs": torch.abs,
    "cot": lambda u: 1 / torch.tan(u),
    "coth": lambda u: 1 / torch.tanh(u),
    "sec": lambda u: 1 / torch.cos(u),
    "csc": lambda u: 1 / torch.sin(u),
    "sech": lambda u: 1 / torch.cosh(u),
    "csch": lambda u: 1 / torch.sinh(u),
    "gamma": lambda u: _gamma_sign(u) * torch.lgamma(u).exp(),
    "Heaviside": torch.heaviside,
    "Max": lambda *u: functools.reduce(torch.maximum, u),
    "Min": lambda *u: functools.reduce(torch.minimum, u),
    "Mod": torch.remainder,
    "Equality": torch.eq,
    "Unequality": torch.ne,
    "GreaterThan": torch.ge,
    "StrictGreaterThan": torch.gt,
    "LessThan": torch.le,
    "StrictLessThan": torch.lt,
    "And": lambda *u: functools.reduce(torch.logical_and, u),
    "Or": lambda *u: functools.reduce(torch.logical_or, u),
    "Not": torch.logical_not,
}


def _sympy(call: Expr, arguments: Sequence[Symbol]) -> Function:
    """A call, or a condition as 0 or 1, on placeholders and numbers."""
    name = type(call).__name__
    if call in arguments:
        return lambda *values: values[arguments.index(call)]
    if not call.free_symbols:
        return lambda *values: values[0].new_tensor(float(call))
    if name == "polygamma" and call.args[0].is_Integer:
        return _polygamma(int(call.args[0]))
    if name not in _SYMPY:
        raise UnsupportedError(
            f"The model needs {name}, which PyTorch cannot evaluate. Bessel's I and K serve inside "
            "a logarithm or a ratio."
        )
    parts = [_sympy(arg, arguments) for arg in call.args]
    return lambda *values: _SYMPY[name](*(part(*values) for part in parts)).to(values[0].dtype)


def _special(function: Any) -> Function:
    """One of the functions of `special`."""
    if isinstance(function, special.ByRegion):
        return functools.partial(_by_region, function)
    if isinstance(function, special.Bivariate):
        return _on_tensors(functools.partial(_bivariate, function.table), function)
    return _on_tensors(functools.partial(_bessel_k, function.times), function)


def _by_region(function: special.ByRegion, *values: Any) -> Any:
    """An order that is a constant stays one, so a series' coefficients cost no work on tensors."""
    tensors = [value for value in values if isinstance(value, Tensor)]
    if not tensors:
        return function(*values)
    chosen = _on_tensors(function.region, function.region)(*values)
    result = tensors[0].new_full(chosen.shape, math.nan)
    for index, formula in enumerate(function.formulas):
        if may_hold(inside := chosen == index):
            (there,) = _formula(formula, function.orders)(lambda node: values[node.value])
            result = torch.where(inside, there, result)
    return result


@functools.cache
def _formula(formula: Function, orders: tuple[int, ...]) -> Program:
    return Program([special.derivative_node(formula, orders)], TORCH)


def _bivariate(table: Array, a: Tensor, b: Tensor) -> Tensor:
    power = torch.stack(torch.broadcast_tensors(a, b))
    shape, power = power.shape[1:], power.reshape(2, 1, -1)
    powers = torch.ones_like(power)
    while powers.shape[1] < max(table.shape):  # by doubling, which is quicker than `vander`
        powers, power = torch.cat([powers, powers * power], 1), power * power
    left, right = powers[0, : len(table)], powers[1, : table.shape[1]]
    return (left * (a.new_tensor(table) @ right)).sum(0).reshape(shape)


def _bessel_k(times: int, order: Tensor, z: Tensor) -> Tensor:
    """The trapezoid rule on ∫ tⁿ exp(νt − z cosh t)/2 dt."""
    t = _K_STEP * torch.arange(-_K_NODES, _K_NODES + 1, dtype=z.dtype, device=z.device)
    terms = t**times * torch.exp(order[..., None] * t - z[..., None] * torch.cosh(t))
    return torch.where(z >= _K_LEAST, _K_STEP / 2 * terms.sum(-1), math.nan)


def _stack(places: Sequence[int], shape: tuple[int, ...]) -> Function:
    spread = _spread(np.array(places)[:, None], np.ones((len(places), 1)), shape)
    return lambda *entries: spread(torch.stack(torch.broadcast_tensors(*entries), -1)[..., None])


def _as_slice(places: Any) -> slice | None:
    """The places as a slice, if they follow each other. That spares a gather."""
    run = np.arange(places.size) + places.flat[0]
    return slice(run[0], run[-1] + 1) if (places.ravel() == run).all() else None


def _take(places: Any, factors: Array, source: tuple[int, ...]) -> Function:
    run, is_plain = _as_slice(places), (factors == 1).all()

    def evaluate(a: Tensor) -> Tensor:
        entries = a.flatten(-2)
        if run:
            entries = entries[..., run]
        else:
            index = torch.tensor(places.ravel(), device=a.device)
            entries = entries.gather(-1, index.expand(*entries.shape[:-1], places.size))
        taken = entries.unflatten(-1, places.shape)
        return taken if is_plain else _absorbing_multiply(taken, a.new_tensor(factors))

    return evaluate


def _spread(places: Any, factors: Array, shape: tuple[int, ...]) -> Function:
    run, is_plain, size = _as_slice(places), (factors == 1).all(), math.prod(shape)

    def evaluate(a: Tensor) -> Tensor:
        entries = (a if is_plain else a * a.new_tensor(factors)).flatten(-2)
        if run:
            result = torch.nn.functional.pad(entries, (run.start, size - run.stop))
        else:
            index = torch.tensor(places.ravel(), device=a.device)
            result = a.new_zeros((*entries.shape[:-1], size)).index_add_(-1, index, entries)
        return result.reshape(*result.shape[:-1], *shape)

    return evaluate


def _absorbing_multiply(a: Tensor, b: Tensor) -> Tensor:
    return torch.where((a == 0) | (b == 0), 0.0, a * b)


def _add(a: Any, b: Any) -> Any:
    return _add_matrices(a, b) if np.ndarray in (type(a), type(b)) else a + b


def _inverse(a: Tensor) -> Tensor:
    inverse, failure = torch.linalg.inv_ex(a)
    return torch.where(failure[..., None, None] == 0, inverse, math.nan)


_add_matrices = _entry("add", torch.add)
_PLAIN: dict[str, Function] = {
    "absorbing-multiply": _absorbing_multiply,
    "log-abs": lambda value: value.abs().log(),
    "log-cosh": _log_cosh,
    "log-gamma": torch.lgamma,
    "gamma-sign": _gamma_sign,
    "size": lambda value: value.abs() + (value == 0),
    "at-least": lambda a, b: (a >= b).to(a.dtype),
    "guard": lambda value: value - value,
    "largest": lambda a, b: torch.maximum(a, b).clamp(min=torch.finfo(a.dtype).min),
    **{name: getattr(torch, name) for name in ("exp", "log", "sign", "matmul", *ELEMENTARY)},
    "transpose": lambda a: a.mT,
    "scale": lambda number, a: number[..., None, None] * a,
    "inner": lambda a, b: (a.flatten(-2)[..., None, :] @ b.flatten(-2)[..., None])[..., 0, 0],
    "inverse": _inverse,
    "determinant-sign": lambda a: torch.linalg.slogdet(a).sign,
    "log-determinant": lambda a: torch.linalg.slogdet(a).logabsdet,
}
_WITH_CONSTANTS: dict[str, Function] = {
    "polygamma": _polygamma,
    "sympy": _sympy,
    "stack": _stack,
    "take": _take,
    "spread": _spread,
}
TORCH: OperationTable = {
    "add": _add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "power": operator.pow,
    "element": NUMPY["element"],
    "function": _special,
    **{name: _entry(name, function) for name, function in _PLAIN.items()},
    **{name: _entry_with_constants(name, make) for name, make in _WITH_CONSTANTS.items()},
}
