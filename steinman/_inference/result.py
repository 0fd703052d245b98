"""The result of a fit, as users see it: in text, in pictures and as JSON."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from steinman._base.errors import SteinmanError
from steinman._base.units import as_unit
from steinman._data.observations import Observations
from steinman._inference import saving, summary
from steinman._inference.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from steinman._plots.scene import Centre, Scene

_ROLES = {0: "data", -1: "set aside"}


class Fit(Estimate):
    """An estimate, with its error bars, likelihood and distribution computed on first use.

    Get one from `steinman.fit` or `steinman.load`.

    Attributes
    ----------
    family : str or None
        The family's name; None for a bare `Model`.
    method : str
    n : float
        The number of rows, or the sum of their weights.
    d : int
        The number of columns of the data.
    params : dict
        The estimate, by name.
    manifold : Manifold
    """

    def summary(self) -> str:
        """The estimate, its error bars and its likelihood, as text."""
        return summary.as_text(self)

    def plot(self, X: Any = None, *, coords: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw X, by default the data of this fit, with the fitted density.

        `coords` chooses the kind of picture, as it does for `steinman.read`.
        """
        from steinman._plots.views import draw

        return draw(self._scene(X, coords), ax)

    def to_json(self) -> str:
        """The fit as one JSON object, which `steinman.load` reads back."""
        return saving.dumps(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    def _scene(self, X: Any = None, coords: str | None = None) -> Scene:
        """What a picture of this fit shows."""
        from steinman._plots.scene import Groups, Scene

        has_rows = X is not None or self._evidence.has_rows
        is_read = isinstance(X, Observations)
        method = f"robust {self.method}" if self._outliers else self.method
        return Scene(
            self.manifold,
            self._sample(X, None, False) if has_rows else None,
            coords or (X.coords if is_read else self._coords),
            as_unit(X.unit) if is_read else self._unit,
            f"{self.family or 'model'} ({method}), n = {self.n:,.10g}",
            self.distribution.logpdf,
            self.distribution.rvs,
            self._centres,
            Groups(self._outliers.labels, _ROLES.__getitem__) if self._outliers else None,
        )

    def _centres(self) -> list[Centre]:
        """The directions or, failing any, the axes: the axes around a direction are clutter."""
        from steinman._plots.scene import Centre

        centres = []
        for name, vector in (self.directions or self.axes).items():
            angle = None
            with suppress(SteinmanError):
                angle = self._shown_cone(name)
            centres.append(Centre(name, vector, not self.directions, angle))
        return centres
