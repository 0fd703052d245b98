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
        """The sufficient statistics T.

        Parameters
        ----------
        points : ndarray (n, d)
            Checked points. They may be a sparse array if `accepts_sparse` is true.

        Returns
        -------
        ndarray (n, m)
            T at each point.
        """

    @abstractmethod
    def coefficients(self, params: Params) -> tuple[Array, float]:
        """The coefficients of the normalised log-density.

        Parameters
        ----------
        params : dict
            The parameters by name.

        Returns
        -------
        eta : ndarray (m,)
            The natural parameters η.
        c : float
            The constant term.
        """

    @abstractmethod
    def most_likely(self, mean: Array, near: Params | None) -> Params | None:
        """The maximum likelihood estimate, from the mean of the statistics.

        Parameters
        ----------
        mean : ndarray (m,)
            The weighted mean of T over the data.
        near : dict or None
            The previous estimate, if there is one. Where it is close, one Newton step from it will
            do.

        Returns
        -------
        dict or None
            The parameters by name. Return None where rounding has left too little in the mean, and
            the engine goes back to the family's other methods.
        """


class Family(ABC):
    """A named family of distributions, in one or many dimensions.

    Only `name` and `model` are required. Every other method is a fast path: where it returns None,
    as it does by default, the engine works the answer out from the model. Throughout, `params` is a
    dict of floats and arrays by name, and `d` is the number of columns of the data. Where points
    are matrices, the argument `d` is their number of rows, and the points arrive flattened.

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
        """The manifold, the unnormalised density and its parameters.

        Parameters
        ----------
        d : int or sympy Symbol
            The number of columns of the data. It is a symbol only in a derivation for every
            dimension, which a family need not support.

        Returns
        -------
        Model
            The family in that dimension.
        """

    def test_functions(self, d: int) -> Sequence[Expr] | None:
        """The test functions of "stein".

        Parameters
        ----------
        d : int or sympy Symbol
            As for `model`.

        Returns
        -------
        list of sympy expressions, or None
            Functions of the model's coordinates and parameters. None stands for ∂log p/∂θ.
        """
        return None

    # Estimation

    def estimate(self, data: Sample, method: str, **options: Any) -> Params | None:
        """The estimate in closed form; by default `solve` applied to `reduce`.

        Parameters
        ----------
        data : Sample
            The rows and their weights.
        method : str
            The name of the method of estimation.
        **options
            Those of the family's `options` that the user gave.

        Returns
        -------
        dict or None
            The parameters by name, or None to leave "stein", "two-step" or "mle" to the engine.
        """
        statistics = self.reduce(data)
        return None if statistics is None else self.solve(statistics, method, **options)

    def first_guess(self, points: Array, weights: Array) -> Params | None:
        """Parameters to start from, which spare the engine its search over many starts.

        Parameters
        ----------
        points : ndarray (n, d)
            Up to 1000 checked points.
        weights : ndarray (n,)
            Their weights, which add up to 1.

        Returns
        -------
        dict or None
            The parameters by name.
        """
        return None

    def reduce(self, data: Sample) -> Any:
        """Statistics that determine the estimate, for streaming and distributed fits.

        Parameters
        ----------
        data : Sample
            The rows of one chunk, which may be a single row.

        Returns
        -------
        object or None
            The statistics. Those of two samples must add with `+` to those of their union, without
            changing either, and they must pickle.
        """
        return None

    def solve(self, statistics: Any, method: str, **options: Any) -> Params | None:
        """The estimate from the statistics of all the rows.

        Parameters
        ----------
        statistics : object
            The sum of the results of `reduce`.
        method : str
            As for `estimate`.
        **options
            As for `estimate`.

        Returns
        -------
        dict or None
            The parameters by name, or None for a method that has no closed form.
        """
        return None

    def covariance(self, params: Params, data: Sample, method: str, **options: Any) -> Array | None:
        """The covariance of the estimate.

        By default it is the sandwich estimate where the engine's equations give the same fit, and
        the jackknife's for any other closed form.

        Parameters
        ----------
        params : dict
            The estimate by name.
        data : Sample
            As for `estimate`.
        method : str
            As for `estimate`.
        **options
            As for `estimate`.

        Returns
        -------
        ndarray (p, p) or None
            A matrix over every entry of every parameter, flattened in order. Its diagonal holds the
            squares of the standard errors.
        """
        return None

    def estimate_samples(
        self, samples: Array, method: str, **options: Any
    ) -> tuple[Params, Array] | None:
        """The estimates of many samples at once, which make bootstraps and tests quick.

        Parameters
        ----------
        samples : ndarray (B, n, d)
            B unweighted samples.
        method : str
            As for `estimate`.
        **options
            As for `estimate`.

        Returns
        -------
        (dict, ndarray) or None
            What `estimate` and `covariance` give for each sample. Every array has a first axis of
            length B, and holds NaN where a sample has no estimate.
        """
        return None

    def options_for_groups(self, groups: Sequence[Sample]) -> dict[str, Any]:
        """Options under which the estimates of groups that are to be compared mean the same.

        Parameters
        ----------
        groups : list of Sample
            The rows of each group.

        Returns
        -------
        dict
            Values for some of the family's `options`; by default none.
        """
        return {}

    # The distribution

    def check_params(self, params: Params) -> Params | None:
        """Check the parameters that a user gave, and raise `InputError` if they cannot be used.

        Parameters
        ----------
        params : dict
            The values by name, as they were given.

        Returns
        -------
        dict or None
            The same as floats and arrays, in the model's order.
        """
        return None

    def log_normalizer(self, params: Params) -> float | None:
        """The logarithm of the integral of the model's unnormalised density.

        If sympy can write it, give it to the `Model` instead, where it also serves "mle".

        Parameters
        ----------
        params : dict
            The parameters by name.

        Returns
        -------
        float or None
            Its value, in the model's measure.
        """
        return None

    def logpdf(self, params: Params, points: Array) -> Array | None:
        """The logarithm of the normalised density.

        Parameters
        ----------
        params : dict
            The parameters by name.
        points : ndarray (n, d)
            Checked points.

        Returns
        -------
        ndarray (n,) or None
            One value for each point.
        """
        return None

    def sample(self, params: Params, size: int, rng: np.random.Generator) -> Array | None:
        """Draw independent points.

        Parameters
        ----------
        params : dict
            The parameters by name.
        size : int
            The number of points.
        rng : numpy.random.Generator
            The source of all the random numbers.

        Returns
        -------
        ndarray (size, d) or None
            The points, one in each row.
        """
        return None

    # Facts that spare building the symbolic model, or that enrich a summary

    def manifold(self, d: int) -> Manifold | None:
        """The model's manifold, which spares a closed form building the model.

        Parameters
        ----------
        d : int
            The number of columns of the data.

        Returns
        -------
        Manifold or None
            A family whose model has covariates must return None.
        """
        return None

    def degrees_of_freedom(self, d: int) -> int | None:
        """The number of free parameters, for AIC, BIC and tests.

        Parameters
        ----------
        d : int
            The number of columns of the data.

        Returns
        -------
        int or None
            The number of entries of the parameters, less one for each constraint that ties them.
        """
        return None

    def directions(self, params: Params) -> dict[str, Array]:
        """The directions that describe a distribution. Each is reported with a confidence cone.

        Parameters
        ----------
        params : dict
            The parameters by name.

        Returns
        -------
        dict
            Unit vectors by name; by default none.
        """
        return {}

    def axes(self, params: Params) -> dict[str, Array]:
        """The axes that describe a distribution. Each is reported with a confidence cone.

        Parameters
        ----------
        params : dict
            The parameters by name.

        Returns
        -------
        dict
            Unit vectors by name, whose sign means nothing; by default none.
        """
        return {}

    def summary_notes(self, params: Params) -> list[str]:
        """What a summary should add, where these parameters are easy to misread.

        Parameters
        ----------
        params : dict
            The estimate by name.

        Returns
        -------
        list of str
            Whole sentences; by default none.
        """
        return []

    def __repr__(self) -> str:
        return f"<family {getattr(self, 'name', type(self).__name__)!r}>"
