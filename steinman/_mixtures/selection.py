"""The table from which the number of components is chosen."""

from __future__ import annotations

from typing import NamedTuple


class Candidate(NamedTuple):
    """One number of components. If it has no fit, `failure` says why, and the scores are None."""

    components: int
    log_likelihood: float | None
    degrees_of_freedom: int
    bic: float | None
    failure: str | None = None
