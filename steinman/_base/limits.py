"""The sizes above which work is refused before it begins. `docs/limits.md` states them."""

from __future__ import annotations

from typing import NamedTuple

from steinman._base.errors import InputError

# Python will not print an integer of any length, and nobody would read it.
_LONGEST_SHOWN = 10**18


class Limit(NamedTuple):
    """The most that is allowed of something, and what more of it would cost."""

    most: int
    unit: str
    cost: str

    def check(self, count: int, subject: str) -> None:
        """Refuse a count above the limit. The message goes on from `subject` with the count."""
        if count > self.most:
            shown = f"{count:,}" if count <= _LONGEST_SHOWN else "more than 1e18"
            raise InputError(
                f"{subject} {shown} {self.unit}, and the limit is {self.most:,}: {self.cost}."
            )


ARRAY = Limit(10**9, "numbers", "that many take 8 GB in one array")
OUTPUT = Limit(10**11, "numbers", "that many take 2 TB as text")
COORDINATES = Limit(10**8, "coordinates", "one point of that many takes 800 MB")
SYMBOLS = Limit(10**6, "symbols", "that many take sympy a minute and a gigabyte")
SYMBOLIC_MATRIX = Limit(10_000, "coordinates", "a formula is needed for each pair of them")
SIMPLEX_PARTS = Limit(2000, "parts", "the time to build one grows like their number cubed")
SYMBOLIC_PARAMETERS = Limit(10_000, "parameters", "written out, more would take hours")
NETWORK_TERMS = Limit(2500, "parameters", "fit.edges() tests a network without that")
NETWORK_COUPLINGS = Limit(10**8, "entries", "a fit holds several arrays of that size")
EDGE_TESTS = Limit(10**8, "numbers", 'beyond that, choose edges with penalty="auto"')
DRAWS = Limit(5 * 10**7, "simulated samples", "the results of all of them are held in memory")
COMPONENTS = Limit(5000, "components", "a step of EM costs their number times that of the rows")
