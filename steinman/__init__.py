"""Fit distributions on spheres and other manifolds, without a normalising constant."""

from __future__ import annotations

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from steinman._api import distribution, fit, load
    from steinman._base.errors import EstimationError, InputError, SteinmanError, SteinmanWarning
    from steinman._data.sample import Sample
    from steinman._derivation.estimator import derive
    from steinman._families.family import ExponentialForm, Family
    from steinman._families.registry import families, hookimpl, manifold, register
    from steinman._files.reader import read, read_groups
    from steinman._geometry.chart import Chart, Torus
    from steinman._geometry.level_set import LevelSet
    from steinman._geometry.manifold import Manifold
    from steinman._geometry.product import Product
    from steinman._geometry.sphere import Sphere
    from steinman._hypotheses.equality import equality_test
    from steinman._hypotheses.independence import independence_test
    from steinman._hypotheses.uniformity import uniformity_test
    from steinman._hypotheses.value import value_test
    from steinman._inference.distribution import Distribution
    from steinman._inference.fit import Fit
    from steinman._mixtures.mixture import Mixture
    from steinman._models.model import Model
    from steinman._networks.network import Network
    from steinman._operator.stein import SteinOperator
    from steinman._regression.regression import Regression
    from steinman._streaming.accumulator import accumulator
    from steinman._symbolic.dot import dot

__all__ = [
    "Chart",
    "Distribution",
    "EstimationError",
    "ExponentialForm",
    "Family",
    "Fit",
    "InputError",
    "LevelSet",
    "Manifold",
    "Mixture",
    "Model",
    "Network",
    "Product",
    "Regression",
    "Sample",
    "Sphere",
    "SteinOperator",
    "SteinmanError",
    "SteinmanWarning",
    "Torus",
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
    "_data.sample": ("Sample",),
    "_derivation.estimator": ("derive",),
    "_families.family": ("ExponentialForm", "Family"),
    "_families.registry": ("families", "hookimpl", "manifold", "register"),
    "_files.reader": ("read", "read_groups"),
    "_geometry.chart": ("Chart", "Torus"),
    "_geometry.level_set": ("LevelSet",),
    "_geometry.manifold": ("Manifold",),
    "_geometry.product": ("Product",),
    "_geometry.sphere": ("Sphere",),
    "_hypotheses.equality": ("equality_test",),
    "_hypotheses.independence": ("independence_test",),
    "_hypotheses.uniformity": ("uniformity_test",),
    "_hypotheses.value": ("value_test",),
    "_inference.distribution": ("Distribution",),
    "_inference.fit": ("Fit",),
    "_mixtures.mixture": ("Mixture",),
    "_models.model": ("Model",),
    "_networks.network": ("Network",),
    "_operator.stein": ("SteinOperator",),
    "_regression.regression": ("Regression",),
    "_streaming.accumulator": ("accumulator",),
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
