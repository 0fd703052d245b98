"""Runs the checks of a family: all at once, one by one, or as pytest cases."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from steinman._base.errors import InputError
from steinman._families.bound import as_family, bind
from steinman.testing._checks import CHECKS, Subject

# The circle and the sphere, where quadrature makes every check sharp and quick.
_DEFAULT_DIMENSIONS = (2, 3)


@dataclass(frozen=True)
class CheckResult:
    """The outcome of the check `name` at dimension `d`."""

    name: str
    d: int
    passed: bool
    message: str


def run_checks(
    family: Any, dimensions: Iterable[int] | None = None, seed: int = 0
) -> Iterator[CheckResult]:
    """Like `check_family`, but yield the outcome of each check instead of raising."""
    for subject in _subjects(family, dimensions, seed):
        for name in CHECKS:
            try:
                yield CheckResult(name, subject.bound.d, True, _run(name, subject))
            except AssertionError as failure:
                yield CheckResult(name, subject.bound.d, False, str(failure))


def check_family(family: Any, dimensions: Iterable[int] | None = None, seed: int = 0) -> None:
    """Assert that a family keeps its contract.

    The checks are "identity", "closed-forms", "sampler", "normalizer", "recovery" and "weights".

    Parameters
    ----------
    family : str or Family
    dimensions : list of int, optional
        The values of `d` to check. By default these are the family's first two `dimensions`, or
        else those of 2 and 3 for which it has a model.
    seed : int
        Fixes the parameters, test functions and draws.

    Raises
    ------
    AssertionError
        Naming each check that failed, and why.
    """
    __tracebackhide__ = True
    failures = [result for result in run_checks(family, dimensions, seed) if not result.passed]
    if failures:
        raise AssertionError(
            "\n\n".join(
                f"The check {result.name!r} failed at d={result.d}, seed={seed}. {result.message}"
                for result in failures
            )
        )


def parametrize_with_checks(
    families: Any, dimensions: Iterable[int] | None = None, seed: int = 0
) -> Any:
    """A pytest decorator that makes each check of each family a test of its own.

    Examples
    --------
    >>> @parametrize_with_checks(["vmf"])
    ... def test_family(check):
    ...     check()
    """
    import pytest

    dimensions = None if dimensions is None else list(dimensions)
    cases = [
        pytest.param(partial(_run, name, subject), id=f"{subject.bound}-d{subject.bound.d}-{name}")
        for family in (families if isinstance(families, list | tuple) else [families])
        for subject in _subjects(family, dimensions, seed)
        for name in CHECKS
    ]
    return pytest.mark.parametrize("check", cases)


def _run(name: str, subject: Subject) -> str:
    try:
        return CHECKS[name](subject)
    except AssertionError:
        raise
    except Exception as error:  # the family's own code may raise anything
        raise AssertionError(f"{type(error).__name__}: {error}") from error


def _subjects(source: Any, dimensions: Iterable[int] | None, seed: int) -> list[Subject]:
    family = as_family(source)
    if not hasattr(family, "name"):
        raise InputError("Checks need a Family with a name; for a Model, use check_stein_identity.")
    if dimensions is None and family.dimensions:
        dimensions = family.dimensions[:2]
    if dimensions is None:
        usual = [d for d in _DEFAULT_DIMENSIONS if _exists(family, d)]
        dimensions = usual or bind(family).manifold.shape[:1]  # the model may ignore d
    subjects = [Subject(bind(family, d), seed) for d in dimensions]
    for subject in subjects:
        _ = subject.bound.manifold  # a dimension that the family refuses is the caller's mistake
    if not subjects:
        raise InputError("There are no dimensions to check.")
    return subjects


def _exists(family: Any, d: int) -> bool:
    """A family that declares no `dimensions` may still be written for just one."""
    try:
        return bind(family, d).manifold.shape[0] == d
    except Exception:
        return False
