"""steinman test"""

from __future__ import annotations

import io
import math
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

import steinman
from steinman._base.angles import (
    ANGLES,
    CIRCULAR,
    COMPONENTS,
    arc_unit,
    describe,
    doubled,
    has_angles,
    to_points,
)
from steinman._base.errors import InputError, counted, quietly
from steinman._base.rotations import ROTATIONS
from steinman._base.types import Array
from steinman._cli.reading import in_shape_for, read_file, serial_option, why_axial
from steinman._cli.terminal import say, say_json, say_table, with_flags
from steinman._data.observations import Observations
from steinman._data.sample import as_rows
from steinman._families.bound import bind_to_shape, is_unit
from steinman._families.family import Family
from steinman._families.registry import find_family
from steinman._files.reader import FileContents
from steinman._hypotheses.equality import (
    LOCATION,
    EqualityResult,
    chosen_names,
    equality_test,
    named_values,
)
from steinman._hypotheses.groups import pooled
from steinman._hypotheses.independence import IndependenceResult, independence_test
from steinman._hypotheses.uniformity import UniformityResult, is_any, manifold_of, uniformity_test
from steinman._hypotheses.value import ValueResult, fit_for_test, value_test_of
from steinman._inference.dependence import serial_note
from steinman._inference.fit import Fit
from steinman._inference.summary import angle_parameters, written, written_angles

_LEVEL = 0.05
# The families that compare groups, where the points are not those of a sphere.
_FAMILIES = {"torus": "sine", "composition": "dirichlet"} | dict.fromkeys(
    ROTATIONS, "matrix-fisher"
)
# A table shows the entries of a value up to this many.
_MOST_ENTRIES = 9


def run(arguments: Namespace) -> int:
    _check_flags(arguments)
    is_named = arguments.family is not None and not is_any(arguments.family)
    family = find_family(arguments.family) if is_named else None
    contents = read_file(arguments, family)
    groups = contents.groups
    data = next(iter(groups.values()))
    whole = pooled(list(groups.values())) if len(groups) > 1 else data
    axial = None if family else why_axial(whole)
    read = f"Read {len(whole):,} rows {contents.convention}"
    notes = [f"{axial} They were tested as axes."] if axial else []
    usual = "watson" if axial else _FAMILIES.get(data.coords, "vmf")
    lines: list[list[str]] = []
    if arguments.by is not None or arguments.flip:
        lines, record = _equality(arguments, family or find_family(usual), groups, notes)
    elif arguments.toward is not None:
        record = _toward(arguments, family or find_family(usual), data)
    elif arguments.on is not None:
        record = _independence(arguments, _as_axes(data) if axial else data, contents)
    elif arguments.family is None or family:
        record = _uniformity(arguments, find_family("bingham") if axial else family, data, notes)
    else:
        record = _uniformity(arguments, "any", _as_axes(data) if axial else data, notes)
    if not (arguments.serial or arguments.clusters):
        notes += _serial_notes(groups.values(), family)
    notes = list(map(with_flags, notes))
    if arguments.json:
        say_json(record | {"notes": notes, "columns": data.columns, "read": read})
        return 0
    say(f"{read}\n")
    if lines:
        say_table(lines, numeric=[1])
        say()
    say("\n".join([record["conclusion"], *notes]))
    return 0


def _check_flags(arguments: Namespace) -> None:
    compares = arguments.by is not None or arguments.flip
    if compares + (arguments.toward is not None) + (arguments.on is not None) > 1:
        raise InputError("Ask one question at a time: --by or --flip, --toward, or --with.")
    estimates = compares or arguments.toward is not None
    for flag in ("parameter", "method"):
        if getattr(arguments, flag) is not None and not estimates:
            raise InputError(
                f"--{flag} is for comparing groups; name their column with --by, or a direction "
                "with --toward."
            )
    if arguments.on is not None and arguments.family is not None:
        raise InputError("A test of independence needs no family; leave out --family.")
    if estimates and is_any(arguments.family):
        raise InputError("--family any is for the test of uniformity; name a family.")
    if arguments.flip and arguments.axial:
        raise InputError("Axes have no polarity to turn over; leave out --flip or --axial.")


def _as_axes(data: Observations) -> Observations:
    """As if they had been read with --axial."""
    points = doubled(data.points) if data.coords in CIRCULAR else data.points
    width = data.rounded and 2 * data.rounded
    return replace(data, points=points, axial=True, rounded=width)


def _serial_notes(groups: Iterable[Observations], family: Family | None) -> list[str]:
    for data in groups:
        manifold = manifold_of(data)
        if family:
            data = in_shape_for(family, data)
            manifold = bind_to_shape(family, data.points.shape).manifold
        if note := serial_note(None, None, as_rows(manifold, data)):
            return [note.text]
    return []


def _simulation(arguments: Namespace) -> dict[str, Any]:
    return {"draws": arguments.draws, "random_state": arguments.seed}


def _toward(arguments: Namespace, family: Family, data: Observations) -> dict[str, Any]:
    settings = {"method": arguments.method, **serial_option(family, arguments.serial)}
    fit = fit_for_test(family, in_shape_for(family, data), settings)
    name, *others = chosen_names([fit], arguments.parameter or LOCATION)
    estimate = named_values(fit)[name]
    if others or not (is_unit(estimate) or name in angle_parameters(fit._data.bound, fit.params)):
        raise InputError(
            f"--toward tests a direction, an axis or mean angles, and {', '.join([name, *others])} "
            f"of {family.name} is none of those; choose with --family and --parameter."
        )
    value = _point(arguments.toward, data).reshape(-1)
    found = value_test_of(fit, {name: value}, **_simulation(arguments))
    unit = arc_unit(fit._data.coords, fit._data.unit)
    angle = None if found.angle is None else found.angle * unit.turn / math.tau
    what = f"mean {fit._data.kind_of_vector(name)}" if is_unit(estimate) else "centre"
    claim = (
        f"{what} differs from {arguments.toward} {_figures(f'Wald test for {family.name}', found)}"
    )
    shown = _cell(fit, name, estimate) if is_unit(estimate) else written_angles(estimate, unit)
    apart = "" if angle is None else f", which is {angle:.4g}{unit.symbol} away"
    verdict = f"The {claim}."
    if found.pvalue > _LEVEL:
        verdict = f"These rows give no clear evidence that the {claim}."
    return {
        "test": "value",
        "family": family.name,
        "method": fit.method,
        **{key: getattr(found, key) for key in ("statistic", "pvalue", "df", "draws", "values")},
        "estimates": found.estimates,
        "angles": _angles(fit, name, estimate),
        "angle": angle,
        "unit": unit.spec,
        "conclusion": f"{verdict}\nThe estimate is {shown}{apart}.",
    }


def _point(text: str, like: Observations) -> Array:
    """A point that is written as the rows of the file are."""
    coords = "azimuth" if like.coords in COMPONENTS else like.coords
    names = ANGLES.get(coords) or [f"x{i}" for i in range(like.points.shape[1])]
    if len(text.split(",")) != len(names):
        raise InputError(f"--toward takes {','.join(names)} for this file, not {text!r}.")
    how: dict[str, Any] = {"unit": like.unit} if has_angles(coords) else {"normalize": True}
    try:
        with quietly():  # one row looks like nothing
            table = io.StringIO(f"{','.join(names)},row\n{text},1\n")  # a table needs a number
            read = steinman.read(table, columns=names, coords=coords, axial=like.axial, **how)
    except InputError as error:
        raise InputError(f"--toward {text!r} is no direction. {error}") from None
    return np.asarray(read.points[0])


def _independence(
    arguments: Namespace, data: Observations, contents: FileContents
) -> dict[str, Any]:
    columns, names = [], []
    for term, values in contents.covariates_of(""):
        if term.levels is not None:
            columns.append(values[:, None] == np.unique(values)[1:])
            names.append(f"the groups of {term.name}")
        elif term.unit:
            columns.append(to_points(values[:, None] * term.unit.radians, "angle"))
            names.append(f"the angle {term.name}, in {term.unit.noun}")
        else:
            columns.append(values[:, None])
            names.append(f"the number {term.name}")
    if not (other := np.hstack(columns)).size:
        raise InputError(f"Every row has the same {arguments.on}, so it can go with nothing.")
    found = independence_test(data, other, serial=arguments.serial, **_simulation(arguments))
    figures = _figures(f"{found.name} {found.coefficient:.4g}, n = {found.n:.10g}", found)
    claim = f"points go with {' and '.join(names)} {figures}."
    verdict = f"The {claim}"
    if found.pvalue > _LEVEL:
        verdict = f"These rows give no clear evidence that the {claim}"
    return {"test": "independence", **asdict(found), "conclusion": verdict}


def _uniformity(
    arguments: Namespace, against: Family | str | None, data: Observations, notes: list[str]
) -> dict[str, Any]:
    shaped = in_shape_for(against, data) if isinstance(against, Family) else data
    found = uniformity_test(shaped, against, serial=arguments.serial, **_simulation(arguments))
    if against is None and found.pvalue > _LEVEL and data.coords not in _FAMILIES:
        unseen = "two axes at right angles" if data.axial else "axes or girdles"
        notes.append(
            f"This test does not see {unseen}; for those, pass --family bingham. For every "
            "departure, pass --family any."
        )
    return {
        "test": "uniformity",
        "family": getattr(against, "name", against),
        **asdict(found),
        "conclusion": _uniformity_sentence(found),
    }


def _uniformity_sentence(found: UniformityResult) -> str:
    figures = _figures(f"{found.name}, n = {found.n:.10g}", found)
    if found.pvalue <= _LEVEL:
        return f"The points are not spread uniformly {figures}."
    return (
        f"These points give no clear evidence against uniformity {figures}. That does not show "
        "that they are uniform."
    )


def _figures(
    name: str, found: UniformityResult | EqualityResult | ValueResult | IndependenceResult
) -> str:
    freedom = f" on {counted(found.df, 'degree')} of freedom" if found.df else ""
    is_least = found.draws and found.pvalue * (found.draws + 1) < 1.5
    pvalue = (
        "< 1e-300" if found.pvalue < 1e-300 else f"{'≤' if is_least else '='} {found.pvalue:.2g}"
    )
    source = f" from {found.draws} simulations" if found.draws else " by formula"
    return f"({name}: statistic {round(found.statistic, 12):.5g}{freedom}, p {pvalue}{source})"


def _equality(
    arguments: Namespace, family: Family, groups: dict[str, Observations], notes: list[str]
) -> tuple[list[list[str]], dict[str, Any]]:
    """The table of estimates, and the JSON object."""
    if arguments.by is None:
        groups = _polarities(groups[""])
    elif len(groups) < 2:
        raise InputError(f"Every row has the same {arguments.by}, so there is only one group.")
    shaped = {label: in_shape_for(family, data) for label, data in groups.items()}
    named = arguments.parameter
    found = equality_test(
        family,
        shaped,
        LOCATION if named is None else named if named == "all" else named.split(","),
        flip=arguments.flip,
        method=arguments.method,
        **_simulation(arguments),
        **serial_option(family, arguments.serial),
    )
    first = next(iter(found.fits.values()))
    unit = arc_unit(first._data.coords, first._data.unit)
    angle = None if found.angle is None else found.angle * unit.turn / math.tau
    if found.flipped:
        notes.append(f"Turned over first: {', '.join(found.flipped)}.")
    elif first.directions and (found.angle or 0) > 0.75 * math.pi and not first._data.axial:
        notes.append("The directions are nearly opposite. For a reversal test, pass --flip.")

    def described(values: dict[str, Any]) -> dict[str, Any]:
        angles = {name: _angles(first, name, value) for name, value in values.items()}
        return {"params": values, "angles": {name: a for name, a in angles.items() if a}}

    rows = [(k, f"{fit.n:.10g}", found.estimates[k]) for k, fit in found.fits.items()]
    rows.append(("(common)", f"{sum(fit.n for fit in found.fits.values()):.10g}", found.common))
    table = [[arguments.by or "polarity", "n", *found.parameters]]
    table += [[k, n, *(_cell(first, *item) for item in values.items())] for k, n, values in rows]
    apart = "" if angle is None else f"{angle:.4g}{unit.symbol}"
    return table, {
        "test": "equality",
        "family": family.name,
        "method": first.method,
        **{
            key: getattr(found, key) for key in ("parameters", "statistic", "pvalue", "df", "draws")
        },
        "groups": {k: {"n": f.n, **described(found.estimates[k])} for k, f in found.fits.items()},
        "common": described(found.common),
        "angle": angle,
        "unit": unit.spec,
        "flipped": found.flipped,
        "conclusion": _equality_sentence(found, first, apart),
    }


def _polarities(data: Observations) -> dict[str, Observations]:
    """The rows at either end of their principal axis, the commoner end first."""
    if data.coords in _FAMILIES:
        raise InputError("Only points of a sphere can be turned over.")
    points = np.asarray(data.points)
    weights = np.ones(len(points)) if data.weights is None else np.asarray(data.weights)
    side = points @ np.linalg.eigh((points.T * weights) @ points)[1][:, -1] >= 0
    side = side if weights @ side >= weights.sum() / 2 else ~side
    if not weights[~side].any():
        raise InputError("Every row has the same polarity, so there is none to turn over.")
    return {
        label: replace(
            data,
            points=points[chosen],
            weights=weights[chosen],
            clusters=None if data.clusters is None else data.clusters[chosen],
        )
        for label, chosen in (("majority", side), ("minority", ~side))
    }


def _equality_sentence(found: EqualityResult, fit: Fit, apart: str) -> str:
    name, *others = found.parameters
    kind = fit._data.kind_of_vector(name) if name in fit.directions | fit.axes else ""
    what = " or ".join(found.parameters) if others or not kind else f"their {kind} {name}"
    figures = _figures(f"test of equality for {fit.family}", found)
    if found.pvalue <= _LEVEL:
        sentences = [f"The groups differ in {what} {figures}."]
    else:
        sentences = [
            f"These rows give no clear evidence that the groups differ in {what} {figures}.",
            "That does not show that they are equal: more rows might reveal a difference.",
        ]
    if apart:
        most = "up to " if len(found.fits) > 2 else ""
        sentences.append(f"The angle between the estimates is {most}{apart}.")
    return "\n".join(sentences)


def _angles(fit: Fit, name: str, value: Array) -> dict[str, float]:
    if name not in fit.directions | fit.axes:
        return {}
    return describe(value, fit._data.coords, fit._data.unit, name in fit.axes, fit._data.mean)


def _cell(fit: Fit, name: str, value: Any) -> str:
    angles = _angles(fit, name, value)
    if angles:
        return ", ".join(written(role, a, fit._data.unit.of(role)) for role, a in angles.items())
    if np.size(value) > _MOST_ENTRIES:
        return f"(shape {np.shape(value)}; see --json)"
    entries = ", ".join(f"{entry:.5g}" for entry in np.ravel(value))
    return f"({entries})" if np.ndim(value) else entries
