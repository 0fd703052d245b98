"""The contract of plugins: the base class of families, and their exponential form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.types import Array, Expr, Params

if TYPE_CHECKING:
    from steinman._data.sample import Sample
    from steinman._geometry.manifold import Manifold
    from steinman._models.model import Model


class ExponentialForm(ABC):
    """A family whose log-density is ηᵀT(x) + c, with η and c given by the parameters.

    Set as `Family.exponential_form`, it makes a step of EM two matrix products for all the
    components together. It must pickle.

    Attributes
    ----------
    accepts_sparse : bool
        Whether `statistics` takes a sparse array of scipy, and gives one.
    """

    accepts_sparse: bool = False

    @abstractmethod
    def statistics(self, points: Any) -> Any:
        """T at checked points (n, d), as an array (n, m)."""

    @abstractmethod
    def coefficients(self, params: Params) -> tuple[Array, float]:
        """η (m,) and c, for the normalised density."""

    @abstractmethod
    def most_likely(self, mean: Array, near: Params | None) -> Params | None:
        """The parameters of most likelihood for data whose T has this mean (m,).

        `near` is the previous estimate, if there is one; where it is close, one Newton step from it
        will do. Return None where rounding has left too little in the mean, and the engine goes
        back to the family's other methods.
        """


class Family(ABC):
    """A named family of distributions, in one or many dimensions.

    Only `name` and `model` are required. Every other method is a fast path: where it returns None,
    as it does by default, the engine works the answer out from the model. Throughout, `d` is the
    number of columns of the data, and `params` is a dict of floats and arrays by name.

    Attributes
    ----------
    name : str
        What users call the family.
    methods : tuple of str
        The methods of estimation; the first is the default. The engine supplies "stein",
        "two-step" and "mle", listed here or not, and `estimate` must supply any others.
    approximations : tuple of str
        The methods that stay biased however many rows there are. Their summaries say so, and
        `check_family` expects of them the right shape of density, not its exact concentration.
    options : tuple of str
        The keyword arguments of `steinman.fit` that `estimate` accepts.
    dimensions : tuple of int, or None
        The values of `d` for which the family exists; None for all.
    lives_on : str or None
        "sphere", "torus", "rotations" or "simplex", if that is the model's manifold. It lets
        `steinman families` and `steinman compare` tell without building the model.
    plug_in : tuple of str
        Parameters that the closed form of "stein" takes from elsewhere, such as a mean direction,
        before it solves the Stein equations for the rest.
    plug_in_source : str
        NumPy statements that end the function which `derive(...).to_python()` writes. They work
        out the plugged-in parameters from `X`, and return the first result of
        `solve(*those parameters)`, which gives the estimate and the norm of its equations.
        Without them, those parameters are arguments of the function.
    exponential_form : ExponentialForm, optional
        Makes mixtures of the family fast. Anything else under this name is ignored, and so is the
        form that a subclass inherits if it changes the model, the density or the estimate.
    uniformity_degrees : tuple of int
        On a sphere, the degrees of the harmonics along which the family leaves the uniform
        distribution: (1,), (2,) or (1, 2). It spares `uniformity_test` finding them in the model.
    """

    name: str
    methods: tuple[str, ...] = ("stein", "two-step")
    approximations: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    dimensions: tuple[int, ...] | None = None
    lives_on: str | None = None
    plug_in: tuple[str, ...] = ()
    plug_in_source: str = ""
    exponential_form: ExponentialForm | None = None
    uniformity_degrees: tuple[int, ...] = ()

    @abstractmethod
    def model(self, d: int) -> Model:
        """The manifold, the unnormalised density and its parameters."""

    def test_functions(self, d: int) -> Sequence[Expr] | None:
        """The test functions of "stein"; by default the derivatives of the log-density."""
        return None

    # Estimation

    def estimate(self, data: Sample, method: str, **options: Any) -> Params | None:
        """The estimate in closed form; by default `solve` applied to `reduce`."""
        statistics = self.reduce(data)
        return None if statistics is None else self.solve(statistics, method, **options)

    def first_guess(self, points: Array, weights: Array) -> Params | None:
        """Parameters to start from, which spare the engine its search over many starts.

        It is given up to 1000 checked points (n, d), and weights (n,) that add up to 1.
        """
        return None

    def reduce(self, data: Sample) -> Any:
        """Statistics that determine the estimate, for streaming and distributed fits.

        The statistics of two samples must add with `+` to those of their union, without changing
        either, and must pickle. A sample may be a single row.
        """
        return None

    def solve(self, statistics: Any, method: str, **options: Any) -> Params | None:
        """The estimate from the result of `reduce`."""
        return None

    def covariance(self, params: Params, data: Sample, method: str, **options: Any) -> Array | None:
        """The covariance of the estimate, over every entry of every parameter, flattened in order.

        By default it is the sandwich estimate where the engine made the fit, and the jackknife's
        where a closed form did.
        """
        return None

    def estimate_samples(
        self, samples: Array, method: str, **options: Any
    ) -> tuple[Params, Array] | None:
        """`estimate` and `covariance` of B unweighted samples (B, n, d) at once, for simulations.

        Every array has a first axis of length B, and holds NaN where a sample has no estimate.
        """
        return None

    def options_for_groups(self, groups: Sequence[Sample]) -> dict[str, Any]:
        """Options under which the estimates of groups that are to be compared mean the same."""
        return {}

    # The distribution

    def check_params(self, params: Params) -> Params | None:
        """Return a user's parameters as floats and arrays, in order, or raise `InputError`."""
        return None

    def log_normalizer(self, params: Params) -> float | None:
        """The log of the integral of the model's unnormalised density."""
        return None

    def logpdf(self, params: Params, points: Array) -> Array | None:
        """The normalised log-density (n,) at checked points (n, d)."""
        return None

    def sample(self, params: Params, size: int, rng: np.random.Generator) -> Array | None:
        """Independent draws, of shape (size, d)."""
        return None

    # Facts that spare building the symbolic model, or that enrich a summary

    def manifold(self, d: int) -> Manifold | None:
        """The model's manifold. A family whose model has covariates leaves this out."""
        return None

    def degrees_of_freedom(self, d: int) -> int | None:
        """The number of free parameters."""
        return None

    def directions(self, params: Params) -> dict[str, Array]:
        """Unit vectors by name that describe a distribution; each gets a confidence cone."""
        return {}

    def axes(self, params: Params) -> dict[str, Array]:
        """Like `directions`, for unit vectors whose sign means nothing."""
        return {}

    def summary_notes(self, params: Params) -> list[str]:
        """Sentences that a summary adds, where these parameters are easy to misread."""
        return []

    def __repr__(self) -> str:
        return f"<family {getattr(self, 'name', type(self).__name__)!r}>"
