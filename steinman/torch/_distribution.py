"""A family or a model as a `torch.distributions.Distribution`."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.distributions import constraints, register_kl

from steinman._base.errors import InputError
from steinman._geometry.manifold import Manifold
from steinman._inference import distribution as on_arrays
from steinman.torch._arguments import Arguments, broadcast
from steinman.torch._checks import membership, require, tolerance
from steinman.torch._density import TensorDensity, density_of
from steinman.torch._operations import UnsupportedError
from steinman.torch._zonal import PolarAngle


class Distribution(torch.distributions.Distribution):
    """A family or a model whose parameters are tensors, as a `torch.distributions.Distribution`.

    Densities are in the same measure as those of `steinman.distribution`: surface area, on a
    sphere. The work is done in float64, and results have the type of the tensors. PyTorch's
    `kl_divergence(p, q)` takes any p that has `rsample`, and a von Mises-Fisher q.

    Parameters
    ----------
    family : str, Family or Model
        The family of the distribution.
    params : dict, optional
        A tensor for each parameter and covariate. Each may have batch axes in front, and those
        broadcast.
    validate_args : bool, optional
        Whether to refuse parameters outside their domain and points off the manifold. By default it
        is PyTorch's own setting.
    **named
        The same tensors by keyword. The dimension is the length of the first vector or matrix;
        where none shows it, pass the number of coordinates as `d`.

    Attributes
    ----------
    manifold : Manifold
        Where the points lie.

    Examples
    --------
    >>> import torch
    >>> from steinman.torch import Distribution
    >>> q = Distribution("vmf", mu=torch.eye(3), kappa=torch.tensor(5.0))
    >>> q.rsample((10,)).shape
    torch.Size([10, 3, 3])
    """

    def __init__(
        self,
        family: Any,
        params: Mapping[Any, Any] | None = None,
        /,
        *,
        validate_args: bool | None = None,
        **named: Any,
    ) -> None:
        self._arguments = Arguments(family, {**(params or {}), **named})
        self.manifold: Manifold = self._arguments.model.manifold
        shapes = self._arguments.batch_shape, torch.Size(self.manifold.shape)
        super().__init__(*shapes, validate_args=validate_args)
        if self._validate_args:
            with torch.no_grad():
                self._arguments.theta(validate=True)

    def __repr__(self) -> str:
        names = ", ".join(self.params)
        return f"Distribution({self._arguments.bound}: {names}; batch {tuple(self.batch_shape)})"

    def __getattr__(self, name: str) -> Tensor:
        if name.startswith("_") or name not in self._arguments.values:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return self.params[name]

    @property
    def params(self) -> dict[str, Tensor]:
        """The tensors by name, expanded to the batch shape. Each is also an attribute."""
        dims = self._arguments.event_dims
        return {
            name: value.expand((*self.batch_shape, *value.shape[value.ndim - dims[name] :]))
            for name, value in self._arguments.values.items()
        }

    @property
    def arg_constraints(self) -> dict[str, constraints.Constraint]:
        """A `dependent` constraint for each parameter, since a model may tie several together."""
        dims = self._arguments.event_dims.items()
        return {name: constraints.dependent(is_discrete=False, event_dim=n) for name, n in dims}

    @property
    def support(self) -> constraints.Constraint:
        """The constraint that a point lies on the manifold."""
        return _OnManifold(self.manifold)

    @property
    def has_rsample(self) -> bool:  # type: ignore[override]
        """Whether the density is on a sphere, and a continuous function of one projection μᵀx."""
        return self._density.zonal is not None

    def expand(self, batch_shape: Sequence[int], _instance: Any = None) -> Distribution:
        """Broadcast the distribution to a larger batch.

        Parameters
        ----------
        batch_shape : tuple of int
            The new batch shape.

        Returns
        -------
        Distribution
            A copy that shares this one's tensors.
        """
        shape = torch.Size(batch_shape)
        if broadcast({"the distribution": self.batch_shape, "the request": shape}) != shape:
            raise InputError(
                f"The batch {tuple(self.batch_shape)} cannot shrink to {tuple(shape)}."
            )
        expanded = copy.copy(self)
        torch.distributions.Distribution.__init__(
            expanded, shape, self.event_shape, self._validate_args
        )
        return expanded

    def log_prob(self, value: Tensor) -> Tensor:
        """The log-density, which is differentiable in the parameters and in the points.

        The model must have a formula for its normaliser, or be a function of one projection on a
        sphere, quadratic on a sphere, or linear on SO(3). Any other has `score_matching_loss`.

        Parameters
        ----------
        value : Tensor
            Points, whose leading axes broadcast with the batch shape.

        Returns
        -------
        Tensor
            One value for each point and member of the batch.
        """
        arguments = self._arguments
        x = arguments.points(value, self._validate_args)
        shape = broadcast({"x": x.shape[:-2], "the distribution": self.batch_shape})
        values = self._density(arguments.theta(), x)
        values = membership(self.manifold).cut(x[..., 0], values[..., None])[..., 0]
        if self._validate_args:
            require(~values.isnan(), "The density or its normaliser has no value")
        return arguments.result(values, shape, value)

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Draw points with unbiased first derivatives in the parameters. It needs `has_rsample`.

        Parameters
        ----------
        sample_shape : tuple of int
            The shape of the draws from each member of the batch.

        Returns
        -------
        Tensor
            Its shape is `sample_shape`, then the batch shape, then the shape of a point.

        References
        ----------
        Figurnov, Mohamed and Mnih (2018), for the implicit gradients.
        """
        draws = self._polar_angle("rsample").draw(torch.Size((*sample_shape, *self.batch_shape)))
        return self._arguments.result(draws, draws.shape)

    @torch.no_grad()
    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Draw points from any model, without gradients. They follow `torch.manual_seed`.

        Without `rsample`, they are made in NumPy, for one member of the batch at a time.

        Parameters
        ----------
        sample_shape : tuple of int
            The shape of the draws from each member of the batch.

        Returns
        -------
        Tensor
            Its shape is `sample_shape`, then the batch shape, then the shape of a point.
        """
        if self.has_rsample:
            return self.rsample(sample_shape)
        arguments, theta = self._arguments, self._arguments.theta()
        parameters = arguments.model.parameters
        rng = np.random.default_rng(torch.randint(2**62, (2,), device="cpu").tolist())
        draws = np.empty((*sample_shape, *self.batch_shape, *self.event_shape))
        members = theta[..., 0].cpu().expand(*self.batch_shape, theta.shape[-2]).numpy()
        for index in np.ndindex(*self.batch_shape):
            own, covariates = np.split(members[index], [parameters.size])
            params = arguments.bound.check_params(parameters.unpack(parameters.free().project(own)))
            member = on_arrays.Distribution(arguments.bound, params, covariates)
            draws[(slice(None),) * len(sample_shape) + index] = member.rvs(tuple(sample_shape), rng)
        return arguments.result(theta.new_tensor(draws), draws.shape)

    def entropy(self) -> Tensor:
        """The differential entropy, by quadrature. It needs `has_rsample`.

        Returns
        -------
        Tensor
            One differentiable value for each member of the batch.
        """
        integral = self._polar_angle("entropy").integrate()
        return self._arguments.result(-integral.mean(integral.log_density), self.batch_shape)

    @property
    def _density(self) -> TensorDensity:
        return density_of(self._arguments.model)

    def _polar_angle(self, what: str) -> PolarAngle:
        if self._density.zonal is None:
            raise UnsupportedError(
                f"{what} needs a density on a sphere that is a continuous function of one "
                f"projection μᵀx, which {self._arguments.bound} is not."
            )
        return PolarAngle(self._density.zonal, self._arguments.theta())

    def _divergence_to(self, other: Distribution) -> Tensor:
        """E[log p − log q]. Where log q is affine in x, its mean is its value at E[x]."""
        angle = self._polar_angle("kl_divergence")
        if repr(other.manifold) != repr(self.manifold):
            raise InputError(f"One is on {self.manifold!r}, and the other on {other.manifold!r}.")
        if not other._density.is_affine:
            raise UnsupportedError(
                "kl_divergence(p, q) needs q to be von Mises-Fisher. With kappa=0, that is the "
                "uniform law. For any other q, average p.log_prob(x) - q.log_prob(x) over draws."
            )
        shape = broadcast({"p": self.batch_shape, "q": other.batch_shape})
        angle.require_axis()
        integral = angle.integrate()
        mean = integral.mean(integral.angles.cos())[..., None] * angle.axis
        cross = other._density(other._arguments.theta(), mean[..., None])
        divergence = integral.mean(integral.log_density) - cross
        return self._arguments.result(divergence, shape, other._arguments)


register_kl(Distribution, Distribution)(Distribution._divergence_to)  # noqa: SLF001


class _OnManifold(constraints.Constraint):
    def __init__(self, manifold: Manifold) -> None:
        self._manifold, self.event_dim = manifold, len(manifold.shape)

    def __repr__(self) -> str:
        return repr(self._manifold)

    def check(self, value: Tensor) -> Tensor:
        points = value.detach().double().flatten(-self.event_dim)
        return membership(self._manifold).contains(points, tolerance(value.dtype))
