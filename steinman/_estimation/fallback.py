"""Maximum likelihood, in place of a family's default method where that finds no estimate."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from steinman._base.errors import EstimationError, Note, SteinmanError
from steinman._data.sample import Rows
from steinman._estimation.likelihood.method import MaximumLikelihood
from steinman._estimation.method import FitSpec, Solution, method_named


def estimate_or_maximum(spec: FitSpec, data: Rows) -> Solution:
    """In a small sample Stein's equations may have no root, though the likelihood has a maximum."""
    try:
        return spec.estimate(data)
    except EstimationError:
        is_plain = spec.is_standard and not spec.method.options
        if spec.bound.name is None or spec.method.maximises_likelihood or not is_plain:
            raise
        method = method_named(spec.bound.family, MaximumLikelihood.name)
        with suppress(SteinmanError):
            found = spec.by(method).estimate(data)
            note = Note(
                f'The default method, "{spec.method.name}", found no estimate for these rows, so '
                f'method="{method.name}" took its place.'
            )
            return replace(found, notes=(note, *found.notes), method=method)
        raise
