"""The flags of `steinman fit` that ask for a mixture."""

from __future__ import annotations

import re
from argparse import Namespace
from typing import Any

from steinman._base.errors import InputError
from steinman._cli import labels
from steinman._families.family import Family
from steinman._mixtures.mixture import Mixture

_SPAN = re.compile(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", re.ASCII)


def to_fit(family: Family, arguments: Namespace) -> tuple[Family | Mixture, dict[str, Any]]:
    """What the flags ask to fit, and the options of `steinman.fit` that go with it."""
    if arguments.components is None and not arguments.background:
        if arguments.labels is not None:
            raise InputError("--labels is for a mixture; add --components or --background.")
        return family, {}
    if arguments.labels is not None:
        labels.check_request(arguments.labels, [arguments.file, arguments.plot])
    counts = [1] if arguments.components is None else _counts(arguments.components)
    mixture = Mixture(family, counts, background=arguments.background)
    return mixture, {"random_state": arguments.seed}


def _counts(text: str) -> list[int]:
    counts: list[int] = []
    for part in text.split(","):
        span = _SPAN.fullmatch(part)
        if span is None or not 1 <= int(span[1]) <= int(span[2] or span[1]):
            raise InputError(
                "--components takes a number from 1 up, or several to choose among, such as 4, "
                f"1-8 or 2,4,8; not {text!r}."
            )
        counts += range(int(span[1]), int(span[2] or span[1]) + 1)
    return counts
