"""The groups of a test of equality: labelled, checked, turned over and fitted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from steinman._base.errors import InputError, SteinmanError, collecting, warn
from steinman._base.types import Array, Params
from steinman._data.angles import are_angles
from steinman._data.dependence import dependence_of
from steinman._data.observations import Observations
from steinman._data.sample import as_numbers, as_rows
from steinman._families.bound import bind_to_shape
from steinman._geometry.sphere import Sphere
from steinman._hypotheses.null_distribution import require_rows

_LEAST_ROWS = 3


@contextmanager
def about(label: Any) -> Iterator[None]:
    """Say which group an error or a warning is about."""
    try:
        with collecting() as notes:
            yield
    except SteinmanError as error:
        raise type(error)(f"Group {label}: {error}") from None
    for note in notes:
        warn(note._replace(text=f"Group {label}: {note.text}"))


def labelled(
    family: Any, groups: Any, weights: Any, covariates: Any, clusters: Any, normalize: bool
) -> tuple[dict[Any, Observations], dict[Any, Array]]:
    """Each group's checked points with their weights and clusters, and any covariates.

    The keys are the groups' labels, or else their places from 0.
    """
    given = _by_label(groups, "groups")
    if len(given) < 2:
        raise InputError(f"A test of equality needs two or more groups, not {len(given)}.")
    counts = _for_each(given, weights, "weights")
    columns = _for_each(given, covariates, "covariates")
    members = _for_each(given, clusters, "clusters")
    found: dict[Any, Observations] = {}
    tables = {}
    for label, X in given.items():
        with about(label):
            read = X if isinstance(X, Observations) else Observations(as_numbers(X))
            bound = bind_to_shape(family, next(iter(found.values()), read).points.shape)
            reader = bound.covariate_reader(columns[label])
            data = as_rows(bound.manifold, X, counts[label], normalize, columns[label], reader)
            require_rows(data, _LEAST_ROWS, "A test of equality")
            rows, own = data.gather()
            dependence = dependence_of(X, data, False, members[label])
        points = rows[:, : data.d].reshape(-1, *bound.manifold.shape)
        if are_angles(bound.manifold, read.points.shape):
            read = replace(read, coords="angle", radians=True)
        found[label] = replace(
            read,
            points=points,
            weights=None if (own == 1).all() else own,
            clusters=dependence.clusters if dependence else None,
        )
        if bound.covariates:
            tables[label] = rows[:, data.d :]
    return found, tables


def shared_options(family: Any, groups: Sequence[Observations], settings: Params) -> Params:
    """What the family asks for so that the estimates compare, if its own methods make them."""
    bound = bind_to_shape(family, groups[0].points.shape)
    own, given = bound.family, {k for k, v in settings.items() if v is not None and v is not False}
    is_own = settings.get("method") in (None, *own.methods) and not groups[0].rounded
    if given - {"method", "serial", *own.options} or not is_own:
        return {}
    return own.options_for_groups([as_rows(bound.manifold, g, None, False) for g in groups])


def _for_each(groups: dict[Any, Any], values: Any, what: str) -> dict[Any, Any]:
    found = dict.fromkeys(groups) if values is None else _by_label(values, what)
    if set(found) != set(groups):
        raise InputError(f"{what} must hold one array for each group, under the same labels.")
    return found


def _by_label(values: Any, what: str) -> dict[Any, Any]:
    if isinstance(values, Mapping):
        return dict(values)
    if isinstance(values, str) or not (
        isinstance(values, Sequence) or (isinstance(values, np.ndarray) and values.ndim > 2)
    ):
        raise InputError(f"{what} must be a list or a dict, with one array for each group.")
    return dict(enumerate(values))


def pooled(groups: Sequence[Observations]) -> Observations:
    points = np.concatenate([group.points for group in groups])
    weights = np.concatenate(list(map(_weights, groups)))
    return replace(groups[0], points=points, weights=weights, clusters=None)


def flipped(
    family: Any, groups: dict[Any, Observations]
) -> tuple[dict[Any, Observations], list[Any]]:
    """The groups with those turned over that point away from the first, and their labels."""
    manifold = bind_to_shape(family, next(iter(groups.values())).points.shape).manifold
    if not isinstance(manifold, Sphere):
        raise InputError(f"Only points of a sphere can be turned over, not those of {manifold!r}.")
    means = {label: _weights(group) @ group.points for label, group in groups.items()}
    first = next(iter(means.values()))
    opposed = [label for label, mean in means.items() if mean @ first < 0]
    if not opposed:
        raise InputError(
            "No group points away from the first, so there is no polarity to turn over; leave "
            "out flip=True."
        )
    turned = {label: replace(groups[label], points=-groups[label].points) for label in opposed}
    return groups | turned, opposed


def _weights(group: Observations) -> Array:
    return np.ones(len(group)) if group.weights is None else group.weights
