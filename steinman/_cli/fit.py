"""steinman fit"""

from __future__ import annotations

import json
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import steinman
from steinman._base.errors import InputError, SteinmanError
from steinman._cli import mixture
from steinman._cli.reading import in_shape_for, read_file
from steinman._cli.terminal import (
    BAD_INPUT,
    report_error,
    say,
    say_json,
    warnings_as_lines,
    with_flags,
)
from steinman._data.observations import Observations
from steinman._estimation.spec import methods_of
from steinman._families.registry import find_family
from steinman._inference.serialisation import FORMAT_VERSION

if TYPE_CHECKING:
    from steinman import Fit


def run(arguments: Namespace) -> int:
    family = find_family(arguments.family)
    if arguments.method not in (None, *methods_of(family)):  # before a long file is read
        raise InputError(
            f"Unknown method {arguments.method!r} for {family.name!r}; choose from "
            f"{', '.join(methods_of(family))}."
        )
    if arguments.draws is not None and not arguments.bootstrap:
        raise InputError("--draws is for --bootstrap.")
    source, seeding = mixture.to_fit(family, arguments)
    groups = read_file(arguments, family).groups
    if arguments.plot is not None:
        from steinman._plots import views

        views.check_request(arguments.plot, len(groups))

    options = {} if arguments.ridge is None else {"ridge": arguments.ridge}
    if arguments.robust or arguments.gamma is not None:
        options["robust"] = True if arguments.gamma is None else arguments.gamma
    fits: dict[str, Fit] = {}
    reports: dict[str, Any] = {}
    errors: dict[str, str] = {}
    for label, data in groups.items():
        subject = f"{arguments.by} = {label}: " if label else ""
        try:
            with warnings_as_lines(subject):
                fit = steinman.fit(
                    source,
                    in_shape_for(family, data),
                    method=arguments.method,
                    **options,
                    **seeding,
                )
                if arguments.bootstrap:
                    fit._data.show_bootstrap(arguments.draws, arguments.seed)
                reports[label] = as_object(fit, data) if arguments.json else _as_text(fit, data)
            fits[label] = fit
        except SteinmanError as error:  # a group that is too small must not hide the others
            errors[label] = with_flags(str(error))
            report_error(subject + str(error))
    if not fits:
        return BAD_INPUT

    if arguments.labels is not None:
        mixture.write_labels(arguments.labels, groups, fits)
    if arguments.plot is not None:
        views.save(arguments.plot, {label: fits[label]._scene() for label in fits})
    if arguments.by is None:
        (say_json if arguments.json else say)(reports[""])
    elif arguments.json:
        say_json({"format_version": FORMAT_VERSION, "groups": reports, "errors": errors})
    else:
        say("\n\n".join(f"== {arguments.by} = {label} ==\n{reports[label]}" for label in fits))
    return BAD_INPUT if errors else 0


def as_object(fit: Fit, data: Observations) -> dict[str, Any]:
    """A fit's JSON object, with what was read."""
    return {**json.loads(fit.to_json()), "columns": data.columns, "read": data.description}


def _as_text(fit: Fit, data: Observations) -> str:
    return f"{data.description}\n\n{with_flags(fit.summary())}"
