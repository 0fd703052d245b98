"""Users' tensors as the columns θ and x, in float64, and the checks on their values."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

import torch
from steinman._base.errors import InputError, SteinmanError
from steinman._families.bound import BoundFamily, bind, is_unit
from steinman._geometry.manifold import Manifold
from steinman._geometry.sphere import Sphere
from steinman._mixtures.mixture import Mixture
from steinman._models.compiled import CompiledModel
from steinman.torch._autograd import GraphFunction
from steinman.torch._graphs import function_of_point, graph_of
from torch import Tensor

# A constraint may be missed by this much, or by so many roundings in a type with few digits.
_TOLERANCE, _ROUNDINGS = 1e-4, 4


def tolerance(dtype: torch.dtype) -> float:
    return max(_TOLERANCE, _ROUNDINGS * torch.finfo(dtype).eps)


def require(is_right: Tensor, message: str) -> None:
    """Raise unless it holds throughout a batch. Tensors on the device "meta" have no values."""
    if not is_right.is_meta and not is_right.all():
        where = f", at the index {(~is_right).nonzero()[0].tolist()}" if is_right.ndim else ""
        raise InputError(f"{message}{where}.")


def broadcast(shapes: Mapping[str, torch.Size]) -> torch.Size:
    try:
        return torch.Size(np.broadcast_shapes(*shapes.values()))
    except ValueError:
        listed = ", ".join(f"{name} has {tuple(shape)}" for name, shape in shapes.items())
        raise InputError(f"The batch shapes do not broadcast: {listed}.") from None


def _as_tensor(name: str, value: Any, device: torch.device | None) -> Tensor:
    if isinstance(value, Tensor) and not value.is_complex():
        return value
    try:
        if not isinstance(value, Tensor) and np.asarray(value).dtype.kind in "fiu":
            return torch.tensor(np.asarray(value, dtype=float), device=device)
    except (TypeError, ValueError, RuntimeError):
        pass
    raise InputError(f"{name} must be a tensor of real numbers, not {value!r}.")


def _batch_shape(name: str, value: Tensor, shape: tuple[int, ...]) -> torch.Size:
    cut = value.ndim - len(shape)
    if cut < 0 or value.shape[cut:] != shape:
        raise InputError(
            f"{name} must have the shape {shape} after any batch axes, not {tuple(value.shape)}."
        )
    return value.shape[:cut]


def _widened(value: Tensor, is_unit_vector: bool) -> Tensor:
    """In float64. A unit vector gets its length back, since 1 + μᵀx could round below zero."""
    if value.dtype == torch.float64:
        return value
    wide = value.double()
    if is_unit_vector:
        with torch.no_grad():
            lengths = torch.linalg.vector_norm(wide, dim=-1, keepdim=True)
            wide /= torch.where((lengths - 1).abs() <= _rounding(value), lengths, 1.0)
    return wide


def _rounding(value: Tensor) -> float:
    return tolerance(value.dtype) if value.is_floating_point() else 0.0


class Arguments:
    """A family or a model, with a tensor for each parameter and covariate.

    Nothing that is computed from the tensors is kept, so an optimiser may change them in place.
    """

    def __init__(self, source: Any, given: Mapping[Any, Any], x: Any = None) -> None:
        if isinstance(source, Mixture):
            raise InputError("For a mixture, use torch.distributions.MixtureSameFamily.")
        values = {str(name): value for name, value in given.items()}
        d = None if "d" in getattr(source, "params", ()) else values.pop("d", None)
        tensors = [v for v in (*values.values(), x) if isinstance(v, Tensor)]
        floating = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
        self.dtype = functools.reduce(torch.promote_types, floating or [torch.get_default_dtype()])
        self.tolerance = max(map(tolerance, [self.dtype, *floating]))
        self.device = next((tensor.device for tensor in tensors if not tensor.is_cpu), None)
        self.values = {name: _as_tensor(name, v, self.device) for name, v in values.items()}
        self.bound = _bound(source, d, self.values, None if x is None else self._tensor(x))
        shapes = self._layout.shapes
        if self.values.keys() != shapes.keys():
            raise InputError(
                f"{str(self.bound).capitalize()} takes {', '.join(shapes) or 'no parameters'}, but "
                f"was given {', '.join(self.values) or 'none'}."
            )
        self.batch_shape = broadcast(
            {name: _batch_shape(name, value, shapes[name]) for name, value in self.values.items()}
        )

    @property
    def model(self) -> CompiledModel:
        return self.bound.compiled

    @property
    def event_dims(self) -> dict[str, int]:
        return {name: len(shape) for name, shape in self._layout.shapes.items()}

    def theta(self, validate: bool = False) -> Tensor:
        """The parameters and then the covariates, (*batch_shape, p + k, 1)."""
        layout, entries = self._layout, {}
        for name, shape in layout.shapes.items():
            value = _widened(self.values[name].to(self.device), name in layout.unit_vectors)
            if name in layout.shifts:
                value = layout.shifted(name, value)
            entries[name] = value.expand((*self.batch_shape, *shape)).reshape(
                *self.batch_shape, math.prod(shape)
            )
        empty = torch.empty((*self.batch_shape, 0), dtype=torch.float64, device=self.device)
        theta = layout.pack(torch.cat([empty, *entries.values()], -1))[..., None]
        if validate:
            with torch.no_grad():
                for name, value in entries.items():
                    require(_is_finite(value), f"{name} holds NaN or infinity")
                for is_met, rule in layout.rules(theta, entries, self.tolerance):
                    require(is_met, rule)
        return theta

    def points(self, x: Any, validate: bool) -> Tensor:
        """The points as columns (..., D, 1)."""
        x, manifold = self._tensor(x), self.model.manifold
        batch = _batch_shape("x", x, manifold.shape)
        broadcast({"x": batch, "the parameters": self.batch_shape})
        flat = _widened(x, type(manifold._unrestricted) is Sphere).reshape(*batch, manifold._size)
        if validate:
            is_on = membership(manifold).contains(flat.detach(), max(self.tolerance, _rounding(x)))
            require(is_on, f"x is not a point of {manifold!r}")
        return flat[..., None]

    def result(self, values: Tensor, shape: Sequence[int], other: Any = None) -> Tensor:
        """A new tensor of this shape, in the type of those that were given and of any other."""
        dtype = getattr(other, "dtype", None)
        dtype = (
            torch.promote_types(self.dtype, dtype) if isinstance(dtype, torch.dtype) else self.dtype
        )
        return values.expand(shape).to(dtype, copy=True)

    def _tensor(self, x: Any) -> Tensor:
        return _as_tensor("x", x, self.device)

    @property
    def _layout(self) -> _TensorLayout:
        return _layout_of(self.bound)


def _is_finite(entries: Tensor) -> Tensor:
    """Along the last axis. A sum is far quicker than a test of each entry."""
    return entries.sum(-1).isfinite()


def _bound(
    source: Any, d: int | None, values: Mapping[str, Tensor], x: Tensor | None
) -> BoundFamily:
    """Without `d`, the dimension is that of x, or of the first parameter as long as a point."""
    bound = bind(source, d)
    if d is not None or bound.model is source or len(bound.family.dimensions or ()) == 1:
        return bound
    shapes = _layout_of(bound).shapes
    sized = [values[name] for name in shapes if name in values and shapes[name][-1:] == (bound.d,)]
    lengths = [tensor.shape[-1] for tensor in sized if tensor.ndim]
    if x is not None and x.ndim >= len(bound.manifold.shape):
        lengths.insert(0, x.shape[-len(bound.manifold.shape)])
    return bind(source, lengths[0]) if lengths else bound


def _layout_of(bound: BoundFamily) -> _TensorLayout:
    # Kept on the compiled model, which outlives the binding of a user's Model.
    kept: dict[str, _TensorLayout] = vars(graph_of(bound.compiled))
    if "layout" not in kept:
        kept["layout"] = _TensorLayout(bound)
    return kept["layout"]


class _TensorLayout:
    """How the entries of the named tensors make θ, and the rules that they must meet."""

    def __init__(self, bound: BoundFamily) -> None:
        self._model = model = bound.compiled
        parameters, covariates = model.parameters, model.declared.covariates
        self.shapes = {name: parameters.shape(name) for name in parameters.declared}
        for name, template in covariates.items():
            shape = tuple(map(int, getattr(template, "shape", ())))
            self.shapes[name] = shape[:1] if shape[1:] == (1,) else shape
        self._size = parameters.size + len(model.covariates)
        places = [parameters.places(name).ravel() for name in parameters.declared]
        self._places = np.concatenate([*places, np.arange(parameters.size, self._size)])
        self._is_plain = np.array_equal(self._places, np.arange(self._size))
        typical = parameters.unpack(parameters.draw(np.random.default_rng(0)))
        self.unit_vectors = {name for name, value in typical.items() if is_unit(value)}
        self.shifts = dict(_ignored_shifts(bound, typical))

    def shifted(self, name: str, value: Tensor) -> Tensor:
        """The matrix plus the multiple of I that gives it the model's form."""
        k, constant = self.shifts[name]
        identity = torch.eye(value.shape[-1], dtype=value.dtype, device=value.device)
        return value + (constant - value[..., k, k, None, None]) * identity

    def pack(self, entries: Tensor) -> Tensor:
        """A symbol that repeats takes the mean, so a symmetric matrix has a symmetric gradient."""
        if self._is_plain:
            return entries
        places = self._places + 1  # constants, at −1, are gathered in front and dropped
        index = torch.tensor(places, device=entries.device)
        totals = entries.new_zeros((*entries.shape[:-1], self._size + 1))
        return totals.index_add(-1, index, entries)[..., 1:] / entries.new_tensor(
            np.bincount(places)[1:]
        )

    def rules(
        self, theta: Tensor, entries: Mapping[str, Tensor], tolerance: float
    ) -> Iterator[tuple[Tensor, str]]:
        """Where in the batch each rule is met, and what to say if it is not."""
        domain = self._model.parameters.domain
        if not self._is_plain:
            names = self._model.parameters.declared
            for name, implied in zip(names, self._templates(theta), strict=True):
                given = entries[name]
                gaps = (implied.flatten(-2) if self.shapes[name] else implied[..., None]) - given
                form = f"have the form {names[name].tolist()}" if _is_explicit(names[name]) else ""
                is_met = gaps.abs().amax(-1) <= tolerance * given.abs().amax(-1)
                yield is_met, f"{name} must {form or 'be symmetric'}"
        zeros, slacks = (function(theta) for function in self._conditions)
        for rule, zero in zip(domain.equations.values(), zeros, strict=True):
            yield zero.abs() <= 2 * tolerance, f"The parameters must {rule}"
        others = iter(slacks)
        for each in domain.inequalities:
            slack = (
                each.sign * (theta[..., each.index, 0] - each.limit) if each.sign else next(others)
            )
            yield (
                (slack >= 0 if each.is_closed else slack > 0),
                f"{each.rule}, but the value breaks that",
            )
        for name, manifold in domain.manifolds.items():
            if type(manifold) is not Sphere:  # its equation says it all
                is_on = membership(manifold).contains(entries[name], tolerance)
                yield is_on, f"{name} is not a point of {manifold!r}"

    @cached_property
    def _templates(self) -> GraphFunction:
        parameters = self._model.parameters
        return self._function(map(parameters.coefficients, parameters.declared.values()))

    @cached_property
    def _conditions(self) -> list[GraphFunction]:
        domain = self._model.parameters.domain
        return [self._function(each.outputs) for each in (domain.zeros, domain.positives)]

    def _function(self, nodes: Iterable[Any]) -> GraphFunction:
        rows = graph_of(self._model)
        return GraphFunction(rows.copy(list(nodes)), [rows.theta])


def _is_explicit(template: Any) -> bool:
    return isinstance(template, sp.MatrixBase)


def _ignored_shifts(
    bound: BoundFamily, typical: Mapping[str, Any]
) -> Iterator[tuple[str, tuple[int, float]]]:
    """The matrices A for which the family takes A + cI as A, with the diagonal entry it holds."""
    for name, value in typical.items():
        if np.ndim(value) != 2 or len(value) != len(value.T):
            continue
        held = np.flatnonzero(bound.compiled.parameters.places(name).diagonal() < 0)
        try:
            read = bound.family.check_params({**typical, name: value + np.eye(len(value))})
        except SteinmanError:
            continue
        if len(held) and read is not None and np.allclose(read[name], value):
            yield name, (int(held[0]), float(value[held[0], held[0]]))


class Membership:
    """Tests whether flattened points (..., D) lie on a manifold."""

    def __init__(self, manifold: Manifold) -> None:
        self._manifold = manifold
        slacks = [*manifold._inequalities(), *manifold._faces()]
        self._slacks = function_of_point(manifold, slacks) if slacks else None

    def contains(self, points: Tensor, tolerance: float) -> Tensor:
        is_on = _is_finite(points) & self.is_in_region(points)
        for part, first in self._manifold._simple_factors():
            is_on = is_on & _is_on_factor(part, points[..., first : first + part._size], tolerance)
        return is_on

    def is_in_region(self, points: Tensor) -> Tensor:
        """Whether they meet the inequalities, or miss them by rounding alone."""
        if self._slacks is None:
            return torch.ones((), dtype=torch.bool, device=points.device)
        (slacks,) = self._slacks(points[..., None])
        return (slacks[..., 0] >= -torch.finfo(torch.float32).eps).all(-1)


@functools.lru_cache(maxsize=64)
def membership(manifold: Manifold) -> Membership:
    return Membership(manifold)


def _is_on_factor(part: Manifold, points: Tensor, tolerance: float) -> Tensor:
    if type(part) is Sphere:
        is_unit_vector: Tensor = (torch.linalg.vector_norm(points, dim=-1) - 1).abs() <= tolerance
        return is_unit_vector
    (gaps,) = _gaps(part)(points[..., None])
    is_on = (gaps[..., 0] <= 2 * tolerance).all(-1)
    matrices = points.reshape(*points.shape[:-1], *part.shape)
    if part._is_positive_definite:
        is_on = is_on & (torch.linalg.cholesky_ex(matrices).info == 0)
    if part._kind == "rotations":
        is_on = is_on & (torch.linalg.det(matrices) > 0)
    return is_on


@functools.lru_cache(maxsize=64)
def _gaps(part: Manifold) -> GraphFunction:
    """How far each constraint is from being met, against the size of its terms."""

    def size(value: Any) -> Any:
        return sp.Abs(value, evaluate=False)

    gaps = [size(c) / (1 + sp.Add(*map(size, sp.Add.make_args(c)))) for c in part.constraints()]
    if not part._is_positive_definite:  # its minors grow too fast
        gaps += [-h for h in part._implicit_inequalities(part.coords)]
    return function_of_point(part, gaps or [0])
