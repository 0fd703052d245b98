"""Checks of a family's draws and its normalised density, against the engine's integrals."""

from __future__ import annotations

from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Params
from steinman._data.sample import Rows
from steinman._inference.distribution import Distribution
from steinman._integration.integrals import log_normalizer
from steinman._models.compiled import CompiledModel
from steinman._operator.calculus import Functions
from steinman.testing._cases import PROBES, SAME_DENSITY, STANDARD_ERRORS, CheckedFamily
from steinman.testing._identity import (
    FALSE_ALARM,
    expected,
    identity_failure,
    means_and_limits,
    plain,
    revealing_functions,
)

# A sampler that works in batches must still give this many draws.
_ODD_SIZE = 101
# Successive draws may correlate this much, which allows for a well thinned Markov chain.
_UNCORRELATED = 0.2
# Far from the mass the model's formula may lose digits, so the log-density need agree only so well.
_SAME_TAIL = 1e-3


def sampler(checked: CheckedFamily) -> str:
    for distribution, draws in checked.cases:
        require_draws_follow(checked, distribution, draws)
    if checked.overrides("sample"):
        distribution, draws = checked.cases[0]
        _require_size_and_seed(checked, distribution.params)
        _require_independent(checked, draws)
    return "the draws follow the density"


def _require_size_and_seed(checked: CheckedFamily, params: Params) -> None:
    def draw(seed: int) -> Any:
        return checked.family.sample(deepcopy(params), _ODD_SIZE, np.random.default_rng(seed))

    if (first := draw(0)) is None:
        return
    shape = (_ODD_SIZE, checked.bound.manifold._size)
    if np.size(first) != np.prod(shape):
        raise AssertionError(f"`sample` gives the shape {np.shape(first)}, not {shape}.")
    first, again, other = first[0], draw(0)[0], draw(1)[0]
    if not np.allclose(first, again):
        raise AssertionError(f"`sample` ignores `rng`: one seed gives {first}, and then {again}.")
    if np.array_equal(first, other):
        raise AssertionError(f"`sample` ignores `rng`: two seeds give {first} and {other}.")


def _require_independent(checked: CheckedFamily, draws: Array) -> None:
    x = checked.bound.manifold._embed(draws)
    signs = np.sign(x - np.median(x, axis=0))  # which heavy tails do not sway
    correlation = np.abs((signs[1:] * signs[:-1]).mean(axis=0)).max()
    if correlation > _UNCORRELATED:
        raise AssertionError(
            f"The draws of `sample` are not independent: successive ones have a correlation of "
            f"{correlation:.2f}, not 0."
        )


def require_draws_follow(checked: CheckedFamily, distribution: Distribution, draws: Array) -> None:
    model = checked.bound.compiled
    tests = revealing_functions(model)
    what = "The draws" + (" of `sample`" if checked.overrides("sample") else "")
    try:
        Rows(model.manifold, draws).check()
    except InputError as error:
        raise AssertionError(f"{what} at {plain(distribution.params)}: {error}") from None
    values = partial(_values, model, model.functions(tests), distribution._theta)
    found = expected(distribution._target, values)
    if found is None:
        failure = identity_failure(
            checked.bound, tests, distribution.params, draws, FALSE_ALARM, checked.seed
        )
        if failure:
            raise AssertionError(f"{what} do not follow the density. {failure}")
        return
    means, limits = means_and_limits(values(draws), FALSE_ALARM)
    limits += 10 * found.error + SAME_DENSITY * found.magnitude
    failed = ~(np.abs(means - found.value) <= limits)
    if failed.any():
        j = int(failed.argmax())
        raise AssertionError(
            f"{what} do not follow the density: at {plain(distribution.params)}, the mean "
            f"of {tests[j]} is {means[j]:.5g} over {len(draws)} draws but {found.value[j]:.5g} "
            f"by quadrature, where a difference of {limits[j]:.2g} is allowed."
        )


def _values(model: CompiledModel, functions: Functions, theta: Array, points: Array) -> Array:
    return functions.plain.values(model.block(points), theta)


def normalizer(checked: CheckedFamily) -> str:
    for distribution, draws in checked.cases:
        require_normalised(checked, distribution, draws[:PROBES])
    return "the density integrates to 1"


def has_normalizer(checked: CheckedFamily) -> bool:
    in_model = checked.bound.compiled.log_normalizer
    return checked.overrides("log_normalizer", "logpdf") or bool(in_model)


def require_normalised(checked: CheckedFamily, distribution: Distribution, probes: Array) -> None:
    if has_normalizer(checked):
        value, error = log_normalizer(distribution._target)
    else:  # the engine's own, which must at least be finite
        value, error = distribution.log_normalizer, 0.0
    allowed = STANDARD_ERRORS * error + SAME_DENSITY * (1 + abs(value))

    def require(member: str, own: Array, engine: Array, slack: Array | float = 0) -> None:
        failed = ~(np.abs(own - engine) <= allowed + slack)
        if failed.any():
            j = failed.argmax()
            raise AssertionError(
                f"At {plain(distribution.params)}, `{member}` gives {own[j]:.10g}, but integrating "
                f"the density gives {engine[j]:.10g} ± {error:.1g}."
            )

    model = checked.bound.compiled
    written = partial(_values, model, model.density_as_written, distribution._theta)
    require("log_normalizer", np.array([distribution.log_normalizer]), np.array([value]))
    require("logpdf", distribution._logpdf(probes), written(probes)[0] - value)
    if checked.overrides("logpdf"):
        far = model.manifold._random_points(PROBES, np.random.default_rng(checked.seed))
        own, engine = distribution._logpdf(far), written(far)[0] - value
        known = np.isfinite(engine)
        require("logpdf", own[known], engine[known], _SAME_TAIL * np.abs(engine[known]))
