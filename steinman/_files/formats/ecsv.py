"""The units that astropy writes in YAML, above an ECSV table or into a Parquet file."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import dropwhile, islice, takewhile

_FIELD = re.compile(r"""(?:^-? +|[{,]\s*)(name|unit): +('[^']*'|"[^"]*"|[^,}\n]+)""", re.MULTILINE)
# Room for a few lines about each of thousands of columns, and for the start of a long description.
_MOST_LINES, _LONGEST_LINE = 20_000, 1000


def stated_units(yaml: Iterable[str]) -> dict[str, str]:
    """The unit of each column that has one, by its name, from the list under `datatype:`."""
    lines = (line[:_LONGEST_LINE] for line in islice(yaml, _MOST_LINES))
    below = islice(dropwhile(lambda line: line.strip() != "datatype:", lines), 1, None)
    text = "\n".join(takewhile(lambda line: not line[:1].isalpha(), below))
    units = {}
    for entry in re.split(r"(?m)^(?= *- )", text):
        fields = {key: value.strip("'\" ") for key, value in reversed(_FIELD.findall(entry))}
        if len(fields) == 2:
            units[fields["name"]] = fields["unit"]
    return units
