"""What is to be estimated, whatever the method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from steinman._base.types import Expr
from steinman._data.sample import Sample
from steinman._families.bound import BoundFamily
from steinman._families.family import Family

if TYPE_CHECKING:
    from steinman._estimation.equations import Equations
    from steinman._estimation.weighting import Outliers

# Enough for a start.
_GUESSED_ROWS = 1000


class Flaw(NamedTuple):
    """Which of a density's `Singularities` the data come near, and what they are in words."""

    margins: tuple[int, ...]
    kind: str


@dataclass(frozen=True)
class Problem:
    """A family, and what the user said about its parameters and test functions.

    A solution's problem also holds what the solver decided: the `flaw` for which polynomials stood
    in for the default test functions, `notes` for the summary, and a robust fit's `outliers`.
    """

    bound: BoundFamily
    test_functions: Sequence[Expr] | None = None
    fixed: Mapping[Any, Any] = field(default_factory=dict)
    start: Mapping[Any, Any] | None = None
    flaw: Flaw | None = None
    notes: tuple[str, ...] = ()
    outliers: Outliers | None = None

    @property
    def is_standard(self) -> bool:
        """Whether a family's closed forms apply."""
        return self.test_functions is None and not self.fixed and self.start is None

    @property
    def equations(self) -> Equations:
        from steinman._estimation.equations import equations_of

        own = self.test_functions
        tests = self.bound.test_functions if own is None else own
        return equations_of(self.bound.model, tests, self.fixed)

    @property
    def degrees_of_freedom(self) -> int:
        if not self.fixed:
            return self.bound.degrees_of_freedom
        return self.bound.model._parameters.degrees_of_freedom(self.free)

    @property
    def free(self) -> list[int]:
        """The entries of θ that are not fixed."""
        parameters = self.bound.model._parameters
        return sorted(set(range(parameters.size)).difference(parameters.indices_of(self.fixed)))

    @property
    def plug_in(self) -> list[str]:
        """The parameters that come from the family's closed form, not from the equations."""
        return [name for name in self.bound.family.plug_in if name not in map(str, self.fixed)]

    def first_guess(self, data: Sample) -> Mapping[Any, Any]:
        """Where the family would start a search, if it says."""
        family = self.bound.family
        if type(family).first_guess is Family.first_guess:
            return {}
        records, weights = data._gather(_GUESSED_ROWS)
        try:
            guess = family.first_guess(records[:, : data.d], weights / weights.sum())
        except (TypeError, AttributeError):  # an older plugin's own helper of that name
            return {}
        return guess if isinstance(guess, Mapping) else {}

    def with_plug_in(self, data: Sample) -> Self:
        """The same problem, with those parameters fixed at their estimates."""
        if not self.plug_in:
            return self
        closed_form = self.bound.family.estimate(data, "stein") or {}
        taken = {name: closed_form[name] for name in self.plug_in if name in closed_form}
        return replace(self, fixed={**self.fixed, **taken})


class Solution(NamedTuple):
    """Every parameter by name, the fixed ones too, and the problem as it was solved."""

    params: dict[str, Any]
    problem: Problem
