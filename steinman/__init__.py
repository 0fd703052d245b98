"""Fit distributions on spheres and other manifolds, without a normalising constant."""

from __future__ import annotations

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from steinman._api import distribution, fit, load
    from steinman._base.errors import EstimationError, InputError, SteinmanError, SteinmanWarning
    from steinman._data.observations import Observations
    from steinman._data.sample import Sample
    from steinman._derivation.estimator import Estimator, derive
    from steinman._families.family import ExponentialForm, Family
    from steinman._families.registry import families, hookimpl, manifold, register
    from steinman._files.reader import read, read_groups
    from steinman._geometry.chart import Chart, Torus
    from steinman._geometry.level_set import LevelSet
    from steinman._geometry.manifold import Manifold
    from steinman._geometry.product import Product
    from steinman._geometry.sphere import Sphere
    from steinman._hypotheses.equality import EqualityResult, equality_test
    from steinman._hypotheses.independence import IndependenceResult, independence_test
    from steinman._hypotheses.uniformity import UniformityResult, uniformity_test
    from steinman._hypotheses.value import ValueResult, value_test
    from steinman._inference.distribution import Distribution
    from steinman._inference.fit import Fit
    from steinman._inference.gof import GoodnessOfFit
    from steinman._inference.intervals import Cone
    from steinman._mixtures.distribution import MixtureDistribution
    from steinman._mixtures.mixture import Mixture
    from steinman._mixtures.result import Candidate, MixtureFit
    from steinman._models.model import Model
    from steinman._networks.network import Network
    from steinman._networks.result import NetworkFit
    from steinman._operator.stein import SteinOperator
    from steinman._regression.regression import Regression
    from steinman._regression.result import RegressionFit
    from steinman._streaming.accumulator import Accumulator, accumulator
    from steinman._symbolic.dot import dot

__all__ = [
    "Accumulator",
    "Candidate",
    "Chart",
    "Cone",
    "Distribution",
    "EqualityResult",
    "EstimationError",
    "Estimator",
    "ExponentialForm",
    "Family",
    "Fit",
    "GoodnessOfFit",
    "IndependenceResult",
    "InputError",
    "LevelSet",
    "Manifold",
    "Mixture",
    "MixtureDistribution",
    "MixtureFit",
    "Model",
    "Network",
    "NetworkFit",
    "Observations",
    "Product",
    "Regression",
    "RegressionFit",
    "Sample",
    "Sphere",
    "SteinOperator",
    "SteinmanError",
    "SteinmanWarning",
    "Torus",
    "UniformityResult",
    "ValueResult",
    "accumulator",
    "derive",
    "distribution",
    "dot",
    "equality_test",
    "families",
    "fit",
    "hookimpl",
    "independence_test",
    "load",
    "manifold",
    "read",
    "read_groups",
    "register",
    "uniformity_test",
    "value_test",
]

# Names load on first use, so that a closed-form fit never waits for sympy.
_MODULES = {
    "_api": ("distribution", "fit", "load"),
    "_base.errors": ("EstimationError", "InputError", "SteinmanError", "SteinmanWarning"),
    "_data.observations": ("Observations",),
    "_data.sample": ("Sample",),
    "_derivation.estimator": ("Estimator", "derive"),
    "_families.family": ("ExponentialForm", "Family"),
    "_families.registry": ("families", "hookimpl", "manifold", "register"),
    "_files.reader": ("read", "read_groups"),
    "_geometry.chart": ("Chart", "Torus"),
    "_geometry.level_set": ("LevelSet",),
    "_geometry.manifold": ("Manifold",),
    "_geometry.product": ("Product",),
    "_geometry.sphere": ("Sphere",),
    "_hypotheses.equality": ("EqualityResult", "equality_test"),
    "_hypotheses.independence": ("IndependenceResult", "independence_test"),
    "_hypotheses.uniformity": ("UniformityResult", "uniformity_test"),
    "_hypotheses.value": ("ValueResult", "value_test"),
    "_inference.distribution": ("Distribution",),
    "_inference.fit": ("Fit",),
    "_inference.gof": ("GoodnessOfFit",),
    "_inference.intervals": ("Cone",),
    "_mixtures.distribution": ("MixtureDistribution",),
    "_mixtures.mixture": ("Mixture",),
    "_mixtures.result": ("Candidate", "MixtureFit"),
    "_models.model": ("Model",),
    "_networks.network": ("Network",),
    "_networks.result": ("NetworkFit",),
    "_operator.stein": ("SteinOperator",),
    "_regression.regression": ("Regression",),
    "_regression.result": ("RegressionFit",),
    "_streaming.accumulator": ("Accumulator", "accumulator"),
    "_symbolic.dot": ("dot",),
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return _import_module("importlib.metadata").version("steinman")
        for module, names in _MODULES.items():
            if name in names:
                value = globals()[name] = getattr(_import_module(f"steinman.{module}"), name)
                return value
        raise AttributeError(f"module 'steinman' has no attribute {name!r}")
