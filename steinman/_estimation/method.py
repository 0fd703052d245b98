"""What a method of estimation is, and where the engine's are found."""

from __future__ import annotations

import functools
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from steinman._base.errors import InputError
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.problem import Problem, Solution


class NeedsRows(InputError):
    """A method has no statistics that add."""


class Influence(NamedTuple):
    """How an estimate moves along a `basis` (p, q) of θ, as the weight of a row grows.

    `of` gives that (q, n) for each of the `frames` of a sample. `noise` (q, r) is a root of the
    covariance that the method itself adds, as Monte Carlo does.
    """

    basis: Array
    frames: Callable[[Sample], Iterable[tuple[Any, Array]]]
    of: Callable[[Any], Array]
    noise: Array


class Method(ABC):
    """One way from data to an estimate. Only a method that can stream has `reduce` and `solve`."""

    name: str

    @abstractmethod
    def estimate(self, problem: Problem, data: Sample) -> Solution:
        """Raises `EstimationError` if there is none."""

    @abstractmethod
    def covariance(self, problem: Problem, params: Params, data: Sample) -> Array:
        """The covariance of the flattened estimate."""

    def influence(self, problem: Problem, params: Params, data: Sample) -> Influence | None:
        """For fits on a cluster, and for robust errors, which otherwise come from refits."""
        return None

    def reduce(self, problem: Problem, data: Sample) -> Any:
        """Statistics that add over chunks."""
        raise self._needs_rows(problem)

    def solve(self, problem: Problem, statistics: Any) -> dict[str, Any]:
        """The estimate from the result of `reduce`."""
        raise self._needs_rows(problem)

    def _needs_rows(self, problem: Problem) -> NeedsRows:
        return NeedsRows(
            f"The method {self.name!r} of {problem.bound} must see the rows more than once, so it "
            'cannot be accumulated. That needs method="stein" and a log-density that is linear in '
            "its parameters. Pass an array to steinman.fit instead; it may be memory-mapped."
        )


@functools.cache
def engine_methods() -> tuple[str, ...]:
    """The names of the files in `methods/`. None is imported, so closed forms load no sympy."""
    files = pkgutil.iter_modules([str(Path(__file__).with_name("methods"))])
    return tuple(sorted(file.name.replace("_", "-") for file in files))


def engine_method(name: str) -> Method:
    method: Method = import_module(f"{__package__}.methods.{name.replace('-', '_')}").METHOD
    return method
