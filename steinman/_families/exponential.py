"""What a family may tell of itself to make its mixtures fast."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from steinman._base.types import Array, Params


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
