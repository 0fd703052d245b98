"""A mixture of a given size, dressed as a family so that a `Fit` can describe it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.errors import InputError, SteinmanError, counted
from steinman._base.types import Array, Params, cached_on_first
from steinman._data.sample import as_numbers
from steinman._families.bound import BoundFamily, ParameterBlock
from steinman._families.family import Family
from steinman._geometry.manifold import Manifold
from steinman._geometry.sphere import Sphere
from steinman._inference.distribution import Distribution
from steinman._integration.target import Target

if TYPE_CHECKING:
    from steinman._models.compiled import CompiledModel
    from steinman._models.model import Model
    from steinman._symbolic.rows import RowFunctions

# Shares that were typed to three digits miss a sum of 1 by less than this.
_SUM_TOLERANCE = 0.01
# Goes before the name of a share where the family has a parameter of that name.
_PREFIX = "mixture_"


class BoundMixture(BoundFamily):
    """`count` components of the family `part`, and perhaps a background.

    Its parameters are the components' weights, the background's share if there is one, and then
    the family's own, stacked. `shares` are all the weights in one vector, the background's last.
    """

    def __init__(self, part: BoundFamily, count: int, has_background: bool) -> None:
        self.part, self.count, self.has_background = part, count, has_background
        super().__init__(_Mixed(self), part.d)
        self.name = part.name

    def __reduce__(self) -> tuple[Any, ...]:
        return BoundMixture, (self.part, self.count, self.has_background)

    def __str__(self) -> str:
        components = counted(self.count, f"{self.name or 'Model'} component")
        return f"{components} and a background" if self.has_background else components

    @cached_property
    def background(self) -> Uniform | None:
        return Uniform(self.part) if self.has_background else None

    def degrees_of_freedom_with(self, fixed: Collection[Any]) -> int:
        shares = self.count + self.has_background - 1
        return self.count * self.part.degrees_of_freedom_with(fixed) + shares

    def directions(self, params: Params) -> dict[str, Array]:
        return self.numbered(self.part.directions, params)

    def vectors(self, params: Params) -> dict[str, Array]:
        return self.numbered(self.part.vectors, params)

    def parameter_blocks(self, params: Params) -> dict[str, ParameterBlock]:
        components = self.split(params)[1]
        shares = {k: ParameterBlock(None, params, k) for k in params if k not in components[0]}
        return shares | {
            f"{name}[{k}]": ParameterBlock(self.part, own, name)
            for name in components[0]
            for k, own in enumerate(components)
        }

    def numbered(
        self, describe: Callable[[Params], dict[str, Array]], params: Params
    ) -> dict[str, Array]:
        """The vectors that describe each component, under names such as mu[2]."""
        return {
            f"{name}[{k}]": vector
            for k, component in enumerate(self.split(params)[1])
            for name, vector in describe(component).items()
        }

    def join(self, shares: Array, components: Sequence[Params]) -> dict[str, Any]:
        own = {name: np.array([each[name] for each in components]) for name in components[0]}
        params: dict[str, Any] = {_unused("weights", own): np.array(shares[: self.count])}
        if self.has_background:
            params[_unused("background", own)] = float(shares[-1])
        return params | own

    def split(self, params: Params) -> tuple[Array, list[Params]]:
        """The inverse of `join`."""
        names, first_own = list(params), 1 + self.has_background
        shares = np.hstack([params[name] for name in names[:first_own]])
        return shares, [
            {name: _plain(params[name][k]) for name in names[first_own:]} for k in range(self.count)
        ]

    def check_params(self, params: Params) -> dict[str, Any]:
        """A user's values, in any order. Without weights, all the parts weigh the same."""
        given = {str(name): as_numbers(value, str(name)) for name, value in params.items()}
        weights = given.pop(self._share_name("weights", given), None)
        rest = given.pop(self._share_name("background", given), None) if self.background else 0.0
        for name, value in given.items():
            if value.shape[:1] != (self.count,):
                raise InputError(
                    f"{name} must hold a value for each of the {self.count} components, but it "
                    f"has shape {value.shape}."
                )
        if rest is None:
            rest = 1 / (self.count + 1) if weights is None else 1 - weights.sum()
        if weights is None:
            weights = np.full(self.count, (1 - rest) / self.count)
        if weights.shape != (self.count,) or np.ndim(rest):
            raise InputError(f"weights must be {self.count} numbers, and a background's share one.")
        shares = np.append(weights, rest)
        if not (weights.min() > 0 and rest >= 0 and abs(shares.sum() - 1) < _SUM_TOLERANCE):
            raise InputError(
                "The weights must be positive, and sum to 1 with any background; they are "
                f"{weights.tolist()}."
            )
        components = [
            self.part.check_params({name: value[k] for name, value in given.items()})
            for k in range(self.count)
        ]
        return self.join(shares / shares.sum(), components)

    def _share_name(self, name: str, given: Params) -> str:
        """The key of a share among a user's values, where the family may have taken its name."""
        while _PREFIX + name in given:
            name = _PREFIX + name
        return name


class Uniform:
    """Uniform in the Riemannian volume, with a density for the same measure as the family's."""

    def __init__(self, bound: BoundFamily) -> None:
        self._bound, manifold = bound, bound.manifold
        self._known_volume = manifold._log_total_volume()
        self.level = (
            -self._integrated_volume() if self._known_volume is None else -self._known_volume
        )
        # The sphere's two measures are one, and asking the model would load sympy.
        self.is_constant = isinstance(manifold, Sphere) or bound.compiled.log_volume == 0

    def _integrated_volume(self) -> float:
        from steinman._integration.integrals import log_normalizer

        try:
            return log_normalizer(self._target)[0]
        except SteinmanError:
            raise InputError(
                "A uniform background needs a finite volume, and none was found for "
                f"{self._bound.manifold!r}. Cut out the region that was observed with restrict, or "
                "drop background=True."
            ) from None

    def logpdf(self, points: Array) -> Array | float:
        if self.is_constant:
            return self.level
        model = self._bound.compiled
        volume: Array = _log_volume(model).values(
            model.block(points), np.zeros(model.parameters.size)
        )[0]
        return self.level + volume

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        if self._known_volume is not None:
            return self._bound.manifold._random_points(size, rng)
        from steinman._integration.integrals import sample

        return sample(self._target, size, rng)

    @property
    def _target(self) -> Target:
        return Target(self._bound.manifold, lambda points: np.zeros(len(points)), np.zeros_like)


@cached_on_first
def _log_volume(model: CompiledModel) -> RowFunctions:
    return model.functions([model.log_volume]).plain


class _Mixed(Family):
    """Describes each component as the family does, under names such as mu[2]."""

    def __init__(self, mixture: BoundMixture) -> None:
        self._mixture, self._part = mixture, mixture.part
        self.name = str(mixture.part)
        self.approximations = mixture.part.family.approximations

    def model(self, d: int) -> Model:
        return self._part.model

    def manifold(self, d: int) -> Manifold:
        return self._part.manifold

    def degrees_of_freedom(self, d: int) -> int:
        return self._mixture.degrees_of_freedom_with(())

    def check_params(self, params: Params) -> Params:
        return self._mixture.check_params(params)

    def sample(self, params: Params, size: int, rng: np.random.Generator) -> Array:
        shares, components = self._mixture.split(params)
        labels = rng.choice(len(shares), size, p=shares / shares.sum())
        draws = np.empty((size, self._part.manifold._size))
        for k, count in zip(*np.unique(labels, return_counts=True), strict=True):
            if k < len(components):
                own = Distribution(self._part, components[k]).rvs(count, rng)
                draws[labels == k] = own.reshape(count, -1)
            elif self._mixture.background is not None:
                draws[labels == k] = self._mixture.background.sample(int(count), rng)
        return draws

    def directions(self, params: Params) -> dict[str, Array]:
        return self._mixture.numbered(self._part.family.directions, params)

    def axes(self, params: Params) -> dict[str, Array]:
        return self._mixture.numbered(self._part.family.axes, params)

    def summary_notes(self, params: Params) -> list[str]:
        return [
            f"Component {k}: {note}"
            for k, component in enumerate(self._mixture.split(params)[1])
            for note in self._part.family.summary_notes(component)
        ]


def _unused(name: str, taken: Params) -> str:
    while name in taken:
        name = _PREFIX + name
    return name


def _plain(value: Any) -> Any:
    return value if np.ndim(value) else float(value)
