"""The few projections vᵀx through which a function may depend on the point."""

from __future__ import annotations

import numpy as np

from steinman._base.types import Array
from steinman._symbolic.coefficients import ParameterFunctions
from steinman._symbolic.graph import Node
from steinman._symbolic.program import inputs_of
from steinman._symbolic.translation import Leaf, Translation


class Projections:
    """For a node of a translation that finds forms."""

    def __init__(self, translation: Translation, node: Node) -> None:
        self.translation, self.node = translation, node
        keys = [source.value for source in inputs_of([node])]
        forms = [key for key in keys if isinstance(key, Leaf) and key.degree]
        self._size = translation.size
        self._axes = [key[1] for key in keys if key[0] == "x"]
        self._is_linear = all(form.degree == 1 for form in forms)
        self._vectors = ParameterFunctions(
            translation.coefficients.theta, [form.coefficient for form in forms]
        )

    def __call__(self, theta: Array) -> Array | None:
        """The vectors v, as columns (D, m); None if the function holds a quadratic form."""
        if not self._is_linear or not (self._axes or self._vectors.outputs):
            return None
        axes = np.arange(self._size)[:, None] == np.array(self._axes)
        return np.hstack([axes.astype(float), *self._vectors(theta)])
