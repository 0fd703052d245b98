"""The parts of an estimate that each have a domain and symmetries of their own."""

from __future__ import annotations

from typing import Any, NamedTuple

from steinman._base.types import Params
from steinman._families.bound import BoundFamily


class Piece(NamedTuple):
    """The parameter `name` among the `params` of a family; with no family, shares of a whole.

    A fit's pieces, by label, hold the entries of its parameters in the same order. For most fits
    they are just the parameters, and for a mixture those of each component.
    """

    bound: BoundFamily | None
    params: Params
    name: str

    @property
    def value(self) -> Any:
        return self.params[self.name]


def values_of(pieces: dict[str, Piece]) -> dict[str, Any]:
    return {label: piece.value for label, piece in pieces.items()}
