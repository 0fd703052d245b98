"""Score matching as a loss for each row."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from steinman._base.types import cached_on_first
from steinman._geometry.manifold import Manifold
from steinman._models.compiled import CompiledModel
from steinman._models.kinks import Kinks
from steinman._symbolic.graph import inputs_of
from steinman.torch._arguments import Arguments
from steinman.torch._autograd import GraphFunction
from steinman.torch._checks import require
from steinman.torch._graphs import function_of_point, graph_of
from steinman.torch._operations import UnsupportedError


def score_matching_loss(
    model: Any,
    x: Any,
    params: Mapping[Any, Any] | None = None,
    /,
    *,
    validate_args: bool = True,
    **named: Any,
) -> Tensor:
    """Hyvärinen's loss Δ log p + ½‖∇ log p‖² at each point, which needs no normaliser.

    The gradient and the Laplacian are the manifold's. Near a boundary they carry the weights of the
    Stein operator. The expected loss is least at the true parameters.

    Parameters
    ----------
    model : Model, Family or str
        The density. One with a kink, a jump or an edge that moves is refused.
    x : Tensor
        Points, with any batch axes in front.
    params : dict, optional
        A tensor for each parameter and covariate. Their batch axes broadcast with those of `x`, so
        each row may have its own.
    validate_args : bool
        Whether to refuse points off the manifold, parameters outside their domain, and a loss that
        is not finite.
    **named
        The same tensors by keyword.

    Returns
    -------
    Tensor
        One value for each row. It is differentiable in the parameters and in `x`, to any order.

    Examples
    --------
    >>> import torch
    >>> from steinman.torch import score_matching_loss
    >>> x = torch.tensor([[0.0, 0.6, 0.8]])
    >>> score_matching_loss("vmf", x, mu=[0, 0, 1], kappa=torch.tensor([5.0]))
    tensor([-3.5000])
    """
    arguments = Arguments(model, {**(params or {}), **named}, x)
    theta, points = arguments.theta(validate_args), arguments.points(x, validate_args)
    function, keys = _loss_of(arguments.model)
    geometry = {key: _geometry(points, *key) for key in {key[:3] for key in keys}}
    (loss,) = function(theta, points, *(geometry[key[:3]][(..., *key[3:])] for key in keys))
    loss = arguments.result(loss, np.broadcast_shapes(theta.shape[:-2], points.shape[:-2]))
    if validate_args:
        require(loss.isfinite(), "The density or its derivatives are NaN or infinite")
    return loss


@cached_on_first
def _loss_of(model: CompiledModel) -> tuple[GraphFunction, list[Any]]:
    """The loss as a function of θ, x and some entries of the geometry; and the keys of those."""
    kinks = Kinks(model, model.parameters.free(), None)
    kinks.require_identity()
    if model.support.edges or kinks.in_default_tests():
        what = "an edge of its support that moves" if model.support.edges else "a kink"
        raise UnsupportedError(
            f"The density has {what}, so the least expected loss is not at the true parameters."
        )
    rows, calculus = graph_of(model), model.calculus
    (loss,) = rows.copy([calculus.stein(calculus.log_density, 0.5)])
    entries = [node for node in inputs_of([loss]) if node not in (rows.theta, rows.x)]
    return GraphFunction([loss], [rows.theta, rows.x, *entries]), [node.value for node in entries]


def _geometry(points: Tensor, kind: str, part: Manifold, first: int) -> Tensor:
    """A factor's H (..., D); or for the kind "root", L (..., D, dim) with P = LLᵀ."""
    (entries,) = _formulas(part, kind)(points[..., first : first + part._size, :])
    if kind != "root":
        return entries[..., 0]
    # Cholesky's method with pivots, since P has only the rank `dim`. Unlike eigenvectors, it has
    # derivatives at equal eigenvalues.
    P, columns = entries.reshape(*entries.shape[:-2], part._size, part._size), []
    for _ in range(part.dim):
        pivot, index = P.diagonal(0, -2, -1).max(-1, keepdim=True)
        column = P.take_along_dim(index[..., None], -1)[..., 0]
        columns.append(
            torch.where(pivot > 0, column, 0.0) / torch.where(pivot > 0, pivot, 1.0).sqrt()
        )
        P = P - columns[-1][..., None] * columns[-1][..., None, :]
    return torch.stack(columns, -1)


@functools.lru_cache(maxsize=64)
def _formulas(part: Manifold, kind: str) -> GraphFunction:
    return function_of_point(part, part.projector() if kind == "root" else part.mean_curvature())
