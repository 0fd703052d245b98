"""A model's normalised log-density on tensors, by whichever normaliser its form allows."""

from __future__ import annotations

from functools import cached_property

from torch import Tensor

from steinman._base.errors import InputError
from steinman._base.types import cached_on_first
from steinman._models.compiled import CompiledModel
from steinman._models.kinks import Kinks
from steinman.torch._autograd import GraphFunction
from steinman.torch._graphs import graph_of
from steinman.torch._operations import UnsupportedError
from steinman.torch._quadratic import Quadratic
from steinman.torch._zonal import Zonal


class TensorDensity:
    def __init__(self, model: CompiledModel) -> None:
        self._model, self._rows = model, graph_of(model)
        self._riemannian = self._rows(model.support.cut(model.riemannian))

    def __call__(self, theta: Tensor, x: Tensor) -> Tensor:
        """log p − log Z in the model's own measure, for columns θ and x."""
        if self._closed_form is not None:
            return self._closed_form(theta, x)[0]
        form = self.zonal or self._quadratic
        if form is None:
            raise UnsupportedError(
                "log_prob needs a normaliser that can be differentiated: a formula, given as "
                "Model(..., log_normalizer=...), or that of a density on a sphere that is "
                "quadratic or a continuous function of one projection, or linear on SO(3). Train "
                "this model with steinman.torch.score_matching_loss, which needs none."
            )
        return self._unnormalised(theta, x)[0] - form.log_normalizer(theta)

    @cached_property
    def is_affine(self) -> bool:
        """Whether log p is a + bᵀx."""
        return self._rows.degrees(self._riemannian)[self._riemannian] <= 1

    @cached_property
    def zonal(self) -> Zonal | None:
        """None unless the density is a continuous function of one projection on a sphere.

        A jump or an edge that moves would add a term to the gradient, which quadrature misses.
        """
        model, found = self._model, Zonal.of(self._rows, self._riemannian)
        if found is None or model.support.edges:
            return None
        try:
            Kinks(model, model.parameters.free(), None).require_identity()
        except InputError:
            return None
        return found

    @cached_property
    def _quadratic(self) -> Quadratic | None:
        return Quadratic.of(self._rows, self._riemannian)

    @cached_property
    def _unnormalised(self) -> GraphFunction:
        rows, model = self._rows, self._model
        return GraphFunction([rows(model.support.cut(model.formula))], [rows.theta, rows.x])

    @cached_property
    def _closed_form(self) -> GraphFunction | None:
        rows, model = self._rows, self._model
        if model.log_normalizer is None:  # which also holds the formula to the integral
            return None
        f = rows(model.support.cut(model.formula)) - rows(model.declared.log_normalizer)
        try:
            return GraphFunction([f], [rows.theta, rows.x])
        except UnsupportedError:  # the formula holds a function that PyTorch lacks
            if self.zonal or self._quadratic:
                return None
            raise


@cached_on_first
def density_of(model: CompiledModel) -> TensorDensity:
    return TensorDensity(model)
