"""The numbers that steer a search. Each method has one set of them.

For each field, `tests/optimize/test_settings.py` has a problem that goes wrong without it.
"""

from __future__ import annotations

from dataclasses import dataclass

# An `xtol` that is enough where convergence is quadratic, since the last step squares the error.
QUADRATIC_XTOL = 1e-5


@dataclass(frozen=True)
class NewtonSettings:
    """For one run of `minimize`."""

    # The most iterations.
    max_iter: int = 200
    # A run has converged once a full Newton step would move θ by less than this share of its size.
    # That step is then taken, which roughly squares the error.
    xtol: float = 1e-9
    # The same, where rounding stops all further descent, or each digit costs a pass over the data.
    rough_xtol: float = 1e-6
    # A run has stalled once the value falls by less than `ftol` in `window` iterations.
    ftol: float = 0.0
    window: int = 6
    # The damping of the first step, where curvatures are near 1. A step with this damping goes
    # across a valley and not along it.
    damping: float = 1e-3
    # A run has stalled if no step is accepted before the damping reaches this.
    max_damping: float = 1e12
    # A slack shrinks by at most this factor in a step, so that no step jumps to a boundary.
    fraction_to_boundary: float = 0.1
    # A constraint is active once its slack is this share of how far beyond it the minimum lies.
    active_tolerance: float = 1e-7
    # Steps for a long θ are sought in a subspace. After so many, the problem is taken to be too
    # badly conditioned for that, and gets its whole Hessian if that has at most `max_dense` rows.
    subspace_iter: int = 40
    max_dense: int = 3000


@dataclass(frozen=True)
class MultistartSettings:
    """For a search by `multistart`."""

    # Starts are compared on this many rows, and only the best is carried on to all of them.
    pilot_rows: int = 1000
    # How many starts are made, of which some are run.
    candidates: int = 64
    # The search ends once `agreeing` runs have reached the best minimum, but not before `min_runs`.
    agreeing: int = 3
    min_runs: int = 6
    max_runs: int = 24
    # A run is ended if, at its pace over the last `window` iterations, it needs `hopeless` more
    # such windows to reach the best value.
    window: int = 4
    hopeless: int = 20
    # A run that comes within this share of a known minimum, in every entry, would end there.
    capture: float = 0.02
    # Values that differ by less than `rtol` of their size, or by less than `atol`, are equal.
    rtol: float = 1e-8
    atol: float = 0.0
