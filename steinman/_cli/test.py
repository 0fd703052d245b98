"""steinman test"""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from steinman._base.angles import arc_unit, describe
from steinman._base.errors import InputError, counted
from steinman._base.rotations import ROTATIONS
from steinman._base.types import Array
from steinman._cli.reading import in_shape_for, read_file, serial_option, why_axial
from steinman._cli.terminal import say, say_json, say_table, with_flags
from steinman._data.observations import Observations
from steinman._families.family import Family
from steinman._families.registry import find_family
from steinman._hypotheses.equality import LOCATION, EqualityResult, equality_test
from steinman._hypotheses.groups import pooled
from steinman._hypotheses.uniformity import UniformityResult, uniformity_test
from steinman._inference.fit import Fit
from steinman._inference.summary import written

_LEVEL = 0.05
# The families that compare groups, where the points are not those of a sphere.
_FAMILIES = {"torus": "sine", "composition": "dirichlet"} | dict.fromkeys(
    ROTATIONS, "matrix-fisher"
)
# A table shows the entries of a value up to this many.
_MOST_ENTRIES = 9


def run(arguments: Namespace) -> int:
    family = None if arguments.family is None else find_family(arguments.family)
    compares = arguments.by is not None or arguments.flip
    for flag in ("parameter", "method"):
        if getattr(arguments, flag) is not None and not compares:
            raise InputError(f"--{flag} is for comparing groups; name their column with --by.")
    if arguments.flip and arguments.axial:
        raise InputError("Axes have no polarity to turn over; leave out --flip or --axial.")
    groups, convention, _ = read_file(arguments, family)
    data = next(iter(groups.values()))
    whole = pooled(list(groups.values())) if len(groups) > 1 else data
    axial = None if family else why_axial(whole)
    read = f"Read {len(whole):,} rows {convention}"
    notes = [f"{axial} They were tested as axes."] if axial else []
    if compares:
        family = family or find_family("watson" if axial else _FAMILIES.get(data.coords, "vmf"))
        lines, record = _equality(arguments, family, groups, notes)
    else:
        against = find_family("bingham") if axial else family
        shaped = data if family is None else in_shape_for(family, data)
        found = uniformity_test(
            shaped,
            against,
            draws=arguments.draws,
            random_state=arguments.seed,
            serial=arguments.serial,
        )
        if against is None and found.pvalue > _LEVEL and data.coords not in _FAMILIES:
            unseen = "two axes at right angles" if data.axial else "axes or girdles"
            notes.append(f"This test does not see {unseen}; for those, pass --family bingham.")
        record = {"test": "uniformity", "family": against and against.name, **asdict(found)}
        lines, record["conclusion"] = [], _uniformity_sentence(found)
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


def _uniformity_sentence(found: UniformityResult) -> str:
    figures = _figures(f"{found.name}, n = {found.n:.10g}", found)
    if found.pvalue <= _LEVEL:
        return f"The points are not spread uniformly {figures}."
    return (
        f"These points give no clear evidence against uniformity {figures}. That does not show "
        "that they are uniform."
    )


def _figures(name: str, found: UniformityResult | EqualityResult) -> str:
    freedom = f" on {counted(found.df, 'degree')} of freedom" if found.df else ""
    is_least = found.draws and found.pvalue * (found.draws + 1) < 1.5
    pvalue = (
        "< 1e-300" if found.pvalue < 1e-300 else f"{'≤' if is_least else '='} {found.pvalue:.2g}"
    )
    source = f" from {found.draws} simulations" if found.draws else ""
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
        draws=arguments.draws,
        random_state=arguments.seed,
        method=arguments.method,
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
