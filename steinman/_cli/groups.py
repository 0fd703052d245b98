"""Which groups of --by are fitted as one batch."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

from steinman._api import report_as_read
from steinman._base.errors import SteinmanError, collecting
from steinman._cli.reading import bind_to_columns, in_shape_for
from steinman._data.observations import Observations
from steinman._data.sample import as_rows
from steinman._estimation.spec import make_spec
from steinman._families.family import Family
from steinman._inference.fit import Fit

# Fewer groups are as quick one by one.
_LEAST_GROUPS = 4


def batched_fits(
    family: Family, method: str | None, groups: Mapping[str, Observations]
) -> dict[str, Fit]:
    """The fits of as many groups as a batch can make. The others are left to `steinman.fit`."""
    if len(groups) < _LEAST_GROUPS or type(family).first_guess is Family.first_guess:
        return {}
    from steinman._inference.groups import fit_together

    rows, fits = {}, {}
    with suppress(SteinmanError):  # each group will say so itself
        bound = bind_to_columns(family, next(iter(groups.values())).points[0].size)
        spec = make_spec(bound, method, None, None, None, {})
        shaped = {label: in_shape_for(family, group) for label, group in groups.items()}
        for label, group in shaped.items():
            with collecting() as notes, suppress(SteinmanError):
                own = as_rows(bound.manifold, group)
                own.check()
                if not notes and group.clusters is None and group.rounded is None:
                    rows[label] = own
        for label, data in fit_together(spec, rows):
            with collecting() as notes:
                report_as_read(fit := Fit(data), shaped[label], shaped[label], rows[label])
            if not notes:
                fits[label] = fit
    return fits
