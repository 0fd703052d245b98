"""Users' tensors as the columns θ and x, in float64, and the rules that they must meet."""

from __future__ import annotations

import functools
import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
import torch
from torch import Tensor

from steinman._base.errors import InputError, SteinmanError
from steinman._families.bound import BoundFamily, bind, is_unit
from steinman._geometry.sphere import Sphere
from steinman._mixtures.mixture import Mixture
from steinman._models.compiled import CompiledModel
from steinman.torch._autograd import GraphFunction
from steinman.torch._checks import has_unit_length, is_finite, membership, require, tolerance
from steinman.torch._graphs import graph_of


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


def _restore_lengths(vectors: Tensor, dtype: torch.dtype) -> None:
    """Undo in place what a narrower type did to unit vectors, lest 1 + μᵀx fall below zero."""
    if dtype.is_floating_point and dtype != vectors.dtype:
        vectors = vectors.detach()
        lengths = torch.linalg.vector_norm(vectors, dim=-1, keepdim=True)
        vectors *= torch.where((lengths - 1).abs() <= tolerance(dtype), 1 / lengths, 1.0)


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
                f"The parameters of {self.bound} are {', '.join(shapes) or 'none'}, but those "
                f"given are {', '.join(self.values) or 'none'}."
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
        layout, batch = self._layout, self.batch_shape
        parts = [torch.empty((*batch, 0), dtype=torch.float64, device=self.device)]
        for name, shape in layout.shapes.items():
            value = self.values[name].to(self.device)
            if name in layout.shifts:
                value = layout.shifted(name, value.double())
            parts.append(value.expand((*batch, *shape)).reshape(*batch, math.prod(shape)))
        joined = torch.cat(parts, -1)
        sizes = [part.shape[-1] for part in parts[1:]]
        entries = dict(zip(layout.shapes, joined.detach().split(sizes, -1), strict=False))
        for name in layout.unit_vectors:
            _restore_lengths(entries[name], self.values[name].dtype)
        theta = layout.pack(joined)[..., None]
        if validate:
            for is_met, rule in layout.rules(self.values, entries, theta.detach(), self.tolerance):
                require(is_met, rule)
        return theta

    def points(self, x: Any, validate: bool) -> Tensor:
        """The points as columns (..., D, 1)."""
        x, manifold = self._tensor(x), self.model.manifold
        batch = _batch_shape("x", x, manifold.shape)
        broadcast({"x": batch, "the parameters": self.batch_shape})
        flat: Tensor = x.double().reshape(*batch, manifold._size)
        if type(manifold._unrestricted) is Sphere:
            _restore_lengths(flat, x.dtype)
        if validate:
            is_on = membership(manifold).contains(flat.detach(), tolerance(x.dtype))
            require(is_on, f"x is not a point of {manifold!r}")
        return flat[..., None]

    def result(self, values: Tensor, shape: Sequence[int], other: Any = None) -> Tensor:
        """A new tensor of this shape, in the type of those that were given and of any other."""
        dtype = self.dtype
        if isinstance(other, Tensor | Arguments):
            dtype = torch.promote_types(dtype, other.dtype)
        return values.expand(shape).to(dtype, copy=True)

    def _tensor(self, x: Any) -> Tensor:
        return _as_tensor("x", x, self.device)

    @property
    def _layout(self) -> _TensorLayout:
        return _layout_of(self.bound)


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
        counts = entries.new_tensor(np.bincount(places)[1:])
        return totals.index_add(-1, index, entries)[..., 1:] / counts

    def rules(
        self,
        given: Mapping[str, Tensor],
        entries: Mapping[str, Tensor],
        theta: Tensor,
        tolerance: float,
    ) -> Iterator[tuple[Tensor, str]]:
        """Where in the batch each rule is met, and what to say if it is not."""
        domain = self._model.parameters.domain
        for name, value in entries.items():
            yield is_finite(value), f"{name} holds NaN or infinity"
        for name in self.unit_vectors:
            is_met = has_unit_length(entries[name], tolerance)
            yield is_met, f"{name} must be a unit vector, as normalize({name}, dim=-1) is"
        for (name, form), implied in zip(self._forms.items(), self._templates(theta), strict=True):
            event = tuple(range(-len(self.shapes[name]), 0))
            gaps = (implied.flatten(-2) - entries[name]).abs().amax(-1)
            yield gaps <= tolerance * given[name].abs().amax(event), f"{name} must {form}"
        zeros, slacks = (function(theta) for function in self._conditions)
        for rule, zero in zip(domain.equations.values(), zeros, strict=True):
            yield zero.abs() <= 2 * tolerance, f"The parameters must {rule}"
        others = iter(slacks)
        for each in domain.inequalities:
            if each.sign:
                slack = each.sign * (theta[..., each.index, 0] - each.limit)
            else:
                slack = next(others)
            is_met = slack >= 0 if each.is_closed else slack > 0
            yield is_met, f"{each.rule}, but the value breaks that"
        # sympy has simplified the density on these assumptions.
        for j, symbol in enumerate(self._model.covariates.symbols, self._model.parameters.size):
            if symbol.is_nonnegative or symbol.is_nonpositive:
                sign, word = (1, "negative") if symbol.is_nonnegative else (-1, "positive")
                yield sign * theta[..., j, 0] >= 0, f"{symbol} is declared not to be {word}"
        for name, manifold in domain.manifolds.items():
            if type(manifold) is not Sphere:  # its equation says it all
                is_on = membership(manifold).contains(entries[name], tolerance)
                yield is_on, f"{name} is not a point of {manifold!r}"

    @cached_property
    def _forms(self) -> dict[str, str]:
        """What is asked of each matrix that holds a constant or repeats a symbol."""
        parameters, forms = self._model.parameters, {}
        for name, template in parameters.declared.items():
            places = parameters.places(name)
            if len(np.unique(places[places >= 0])) == places.size:
                continue
            forms[name] = "be symmetric"
            if isinstance(template, sp.MatrixBase) and name not in self.shifts:
                forms[name] = f"have the form {textwrap.shorten(str(template.tolist()), 200)}"
        return forms

    @cached_property
    def _templates(self) -> GraphFunction:
        parameters = self._model.parameters
        return self._function(parameters.coefficients(parameters.declared[n]) for n in self._forms)

    @cached_property
    def _conditions(self) -> list[GraphFunction]:
        domain = self._model.parameters.domain
        return [self._function(each.outputs) for each in (domain.zeros, domain.positives)]

    def _function(self, nodes: Iterable[Any]) -> GraphFunction:
        rows = graph_of(self._model)
        return GraphFunction(rows.copy(list(nodes)), [rows.theta])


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
