"""The fit of a mixture."""

from __future__ import annotations

import json
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.errors import EstimationError
from steinman._base.types import Array, Params, RandomState
from steinman._inference import summary
from steinman._inference.cone import tangent_variances
from steinman._inference.estimate import Estimate
from steinman._inference.evidence import Evidence
from steinman._inference.pieces import Piece
from steinman._inference.result import Fit
from steinman._mixtures.bound import BoundMixture
from steinman._mixtures.covariance import MOST_PARAMETERS, stacked_order
from steinman._mixtures.distribution import BACKGROUND, MixtureDistribution
from steinman._mixtures.selection import Candidate
from steinman._mixtures.summary import report
from steinman._plots.scene import Groups, Scene

if TYPE_CHECKING:
    from steinman._inference.gof import GoodnessOfFit


class MixtureFit(Fit):
    """The `Fit` of a `Mixture`. Its components are numbered from 0, in order of falling weight.

    Attributes
    ----------
    params : dict
        "weights" (K,); "background", if there is one; and the family's own parameters, stacked.
    selection : list
        For each number of components that was tried, a named tuple of `components`,
        `log_likelihood`, `degrees_of_freedom`, `bic` and `failure`.
    """

    selection: list[Candidate]
    _bound: BoundMixture
    _normalize = False

    @cached_property
    def distribution(self) -> MixtureDistribution:
        """The fitted distribution, which has its `components`."""
        return MixtureDistribution(self._bound, self.params)

    def predict(self, X: Any = None, *, normalize: bool | None = None) -> Any:
        """The most probable component (n,) of each row of X; −1 for the background.

        X is by default the data of this fit, and `normalize` as it was for the fit. A Dask
        collection gives a Dask array.
        """
        return self.distribution._labels(*self._rows(X, normalize))

    def predict_proba(self, X: Any = None, *, normalize: bool | None = None) -> Any:
        """Like `predict`, with each component's probability (n, K), and the background's last."""
        return self.distribution._probabilities(*self._rows(X, normalize))

    def gof(
        self,
        X: Any = None,
        *,
        weights: Any = None,
        normalize: bool = False,
        random_state: RandomState = None,
    ) -> GoodnessOfFit:
        from steinman._inference.gof import kernel_stein_test
        from steinman._mixtures.scores import mixture_scores

        data = self._sample(X, weights, normalize)
        return kernel_stein_test(self.distribution, data, self._fixed, random_state, mixture_scores)

    @cached_property
    def directions(self) -> dict[str, Array]:
        """The unit vectors that describe the components, under names such as "mu[0]"."""
        return _numbered([part.directions for part in self._parts])

    def summary(self) -> str:
        return summary.text_of(report(self, self._bound, self.selection))

    def to_json(self) -> str:
        mixture = {
            "components": self._bound.count,
            "background": self._bound.has_background,
            "normalize": bool(self._normalize),
            "selection": [row._asdict() for row in self.selection],
        }
        return json.dumps(json.loads(super().to_json()) | {"mixture": mixture}, allow_nan=False)

    def _repr_html_(self) -> str:
        return summary.html_of(report(self, self._bound, self.selection))

    def _rows(self, X: Any, normalize: bool | None) -> tuple[Any, bool]:
        rows = self._sample(None, None, False) if X is None else X
        return rows, self._normalize if normalize is None else normalize

    def _scene(self, X: Any = None, coords: str | None = None) -> Scene:
        scene, shares = super()._scene(X, coords), self.distribution._shares
        scene.title = f"{self._bound}, n = {self.n:,.10g}"
        scene.groups = Groups(
            self.distribution._labels,
            lambda k: f"{'background' if k == BACKGROUND else f'component {k}'}: {shares[k]:.0%}",
        )
        return scene

    @cached_property
    def _parts(self) -> list[Estimate]:
        """The components, each as the estimate that the family would describe."""
        return [
            Estimate(self._bound.part, self.method, each.params, Evidence(None, None, self.n))
            for each in self.distribution.components
        ]

    @property
    def _pieces(self) -> dict[str, Piece]:
        components = self._bound.split(self.params)[1]
        shares = {k: Piece(None, self.params, k) for k in self.params if k not in components[0]}
        return shares | {
            f"{name}[{k}]": Piece(self._bound.part, own, name)
            for name in components[0]
            for k, own in enumerate(components)
        }

    def _vectors(self, params: Params) -> dict[str, Array]:
        return _numbered(list(map(self._parts[0]._vectors, self._bound.split(params)[1])))

    def _tangent_variances(self, name: str) -> Array:
        if name not in self._variances:
            own, _, number = name[:-1].rpartition("[")
            part, shares = self._parts[int(number)], len(self.distribution._shares)
            places = np.argsort(stacked_order(self.distribution))[shares:]
            places = places.reshape(self._bound.count, -1)[int(number)]
            self._variances[name] = tangent_variances(
                lambda params: part._vectors(params)[own],
                part.params,
                self._covariance[np.ix_(places, places)],
            )
        return self._variances[name]

    @cached_property
    def _covariance(self) -> Array:
        if self._degrees_of_freedom > MOST_PARAMETERS:
            raise EstimationError(
                f"A mixture has them for up to {MOST_PARAMETERS:,} free parameters, and this one "
                f"has {self._degrees_of_freedom:,}."
            )
        return self._evidence.covariance(self.distribution)

    @property
    def _fisher_statistics(self) -> dict[str, float]:
        """None, since they describe a single cluster."""
        return {}


def _numbered(vectors: list[dict[str, Array]]) -> dict[str, Array]:
    return {f"{name}[{k}]": v for k, own in enumerate(vectors) for name, v in own.items()}
