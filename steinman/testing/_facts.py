"""Checks of what a family states about itself, against what the engine finds in its model."""

from __future__ import annotations

from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from steinman._base.errors import InputError, SteinmanError
from steinman._base.types import Array, Params
from steinman._data.sample import Rows
from steinman._estimation.spec import make_spec
from steinman._families.bound import declared_manifold_kind
from steinman._geometry.manifold import kind_of
from steinman._geometry.sphere import Sphere
from steinman._hypotheses.harmonics import HarmonicScores
from steinman._hypotheses.scores import scores_of
from steinman.testing._cases import ROWS, SAME_DENSITY, CheckedFamily
from steinman.testing._identity import plain

_DEGREES = ((1,), (2,), (1, 2))
# The engine's scores have unit variance. They lie in a span if no residual passes this.
_IN_SPAN = 1e-3
_POINTS = 500
_NEED_DRAWS = (
    *("sample", "log_normalizer", "logpdf"),
    *("reduce", "estimate", "covariance", "estimate_samples"),
)


def facts(checked: CheckedFamily) -> str:
    family, bound, rng = checked.family, checked.bound, np.random.default_rng(checked.seed)
    manifold = bound.model.manifold
    points = manifold._random_points(_POINTS, rng)
    if bound.d not in (manifold.shape[0], manifold._size):
        raise AssertionError(
            f"For d = {bound.d}, `model` is on {manifold!r}, whose points have the shape "
            f"{manifold.shape}. d is the number of coordinates, and not the manifold's dimension."
        )
    _require_equal("degrees_of_freedom", bound.degrees_of_freedom, checked.degrees_of_freedom)
    if kind := declared_manifold_kind(family):
        _require_equal("lives_on", kind, kind_of(manifold))
    if checked.overrides("manifold"):
        _manifold(checked, points, rng)
    if tuple(family.uniformity_degrees) in _DEGREES and isinstance(manifold, Sphere):
        degrees = _uniformity_degrees(checked, points)
        _require_equal("uniformity_degrees", tuple(family.uniformity_degrees), degrees)
    if checked.overrides("check_params"):
        _check_params(checked, checked.draw(1, rng), points)
    if checked.overrides("directions", "axes", "summary_notes"):
        for sign in (1, -1):
            with suppress(InputError):  # the family may refuse these parameters
                _descriptions(checked, bound.check_params(checked.draw(1, rng, sign)))
    if checked.overrides("first_guess", "options_for_groups"):
        for _, draws in checked.cases:
            _suggestions(checked, checked.rows(draws[:ROWS]))
    if checked.overrides(*_NEED_DRAWS):
        _arguments(checked, rng)
    return "what the family states is true of its model"


def _require_equal(member: str, stated: Any, found: Any) -> None:
    if stated != found:
        raise AssertionError(f"`{member}` gives {stated!r}, but the model has {found!r}.")


def _call(checked: CheckedFamily, member: str, *arguments: Any, kept: Params) -> Any:
    """The member's result. It must not write to the arrays of `kept`, which may be a user's."""
    before = deepcopy(kept)
    result = getattr(checked.family, member)(*arguments)
    for name, old in before.items():
        if (is_changed := ~np.isclose(kept[name], old)).any():
            j = is_changed.argmax()
            raise AssertionError(
                f"`{member}` writes to its arguments: in {name}, {np.ravel(old)[j]:.8g} became "
                f"{np.ravel(kept[name])[j]:.8g}."
            )
    return result


def _arguments(checked: CheckedFamily, rng: np.random.Generator) -> None:
    distribution, draws = checked.cases[0]
    params, points, weights = distribution.params, draws[:ROWS], rng.uniform(1, 2, ROWS)
    rows = checked.rows(points, weights)
    kept = {**params, "the points": points, "the weights": weights}
    calls: list[tuple[Any, ...]] = [
        ("sample", params, _POINTS, rng),
        ("log_normalizer", params),
        ("logpdf", params, points),
        ("reduce", rows),
    ]
    for method in checked.family.methods:
        calls.append(("estimate", rows, method))
        calls.append(("covariance", params, rows, method))
        calls.append(("estimate_samples", points[None], method))
    for member, *arguments in calls:
        with suppress(SteinmanError):
            _call(checked, member, *arguments, kept=kept)


def _manifold(checked: CheckedFamily, points: Array, rng: np.random.Generator) -> None:
    stated, found = checked.bound.manifold, checked.bound.model.manifold
    try:
        Rows(stated, points.reshape(-1, *found.shape)).check()
        Rows(found, stated._random_points(_POINTS, rng).reshape(-1, *stated.shape)).check()
    except InputError as error:
        raise AssertionError(
            f"`manifold` gives {stated!r}, but the model has {found!r}. {error}"
        ) from None


def _uniformity_degrees(checked: CheckedFamily, points: Array) -> tuple[int, ...] | str:
    """The fewest degrees whose harmonics span the scores at the uniform density."""
    scores = scores_of(checked.bound.compiled, str(checked.bound)).values(points).T
    for degrees in _DEGREES:
        harmonics = HarmonicScores(checked.bound.d, degrees).monomials(points)
        design = np.vstack([np.ones(len(points)), harmonics]).T
        if np.abs(scores - design @ np.linalg.lstsq(design, scores)[0]).max() < _IN_SPAN:
            return degrees
    return "higher degrees"


def _check_params(checked: CheckedFamily, params: Params, points: Array) -> None:
    """Whatever it lets through is in the model's domain, and what was valid keeps its density."""
    layout = checked.bound.compiled.parameters
    spoilt = [{**params, name: factor * params[name]} for name in params for factor in (-1, 2)]
    for given in (params, *spoilt):
        try:
            own = checked.family.check_params(dict(given))
        except InputError:
            continue
        if own is None:
            continue
        _require_equal("check_params", list(own), list(params))
        try:
            layout.pack(own)
        except InputError as error:
            message = f"`check_params` accepts {plain(own)}, but the model refuses it: {error}"
            raise AssertionError(message) from None
        with suppress(InputError):  # it may mend what the model refuses, such as a length
            checked.require_same(own, given, points, "`check_params` changes the density")


def _descriptions(checked: CheckedFamily, params: Params) -> None:
    for member in ("directions", "axes"):
        for name, vector in _call(checked, member, params, kept=params).items():
            length = np.linalg.norm(vector)
            if not abs(length - 1) <= SAME_DENSITY:
                raise AssertionError(f"`{member}` gives {name} the length {length:.8g}, not 1.")
    notes: Any = _call(checked, "summary_notes", params, kept=params)
    if isinstance(notes, str) or not all(isinstance(note, str) for note in notes):
        raise AssertionError(f"`summary_notes` gives {notes!r}, not a list of sentences.")


def _suggestions(checked: CheckedFamily, rows: Rows) -> None:
    family = checked.family
    guess = make_spec(checked.bound, None).first_guess(rows)
    try:
        checked.bound.compiled.parameters.read(guess)
    except InputError as error:
        raise AssertionError(f"`first_guess` gives {plain(guess)}, but {error}") from None
    options = list(family.options_for_groups([rows, rows]))
    if not set(options) <= set(family.options):
        raise AssertionError(
            f"`options_for_groups` gives {options}, but `options` has {list(family.options)}."
        )
