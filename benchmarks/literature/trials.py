"""Fits one case to fresh samples."""

import time
import warnings
from dataclasses import dataclass, field

import numpy as np

import steinman

from .cases import CASES
from .regressions import REGRESSIONS

ROWS = 1000


@dataclass
class Outcome:
    seconds: list = field(default_factory=list)
    errors: list = field(default_factory=list)  # in standard errors, an array for each sample
    refusals: list = field(default_factory=list)
    warnings: list = field(default_factory=list)


def standardised_errors(fit, truths):
    """Against the nearest of the parameters that give the true density."""

    def against(truth):
        gaps = np.concatenate([np.ravel(fit.params[name] - truth[name]) for name in truth])
        errors = np.concatenate([np.ravel(fit.stderr[name]) for name in truth])
        return gaps[errors > 0] / errors[errors > 0]

    each = map(against, truths if isinstance(truths, list) else [truths])
    return min(each, key=lambda errors: np.abs(errors).max())


def drawn(draw, rows, rng):
    """The points, and the further arguments of `fit`: a regression also draws covariates."""
    sample = draw(rows, rng)
    return (sample[0], {"covariates": sample[1]}) if isinstance(sample, tuple) else (sample, {})


def run(name, samples):
    """The first fit's time includes writing the model down, and its standard errors."""
    outcome, started = Outcome(), time.process_time()
    model, truths, draw = (CASES | REGRESSIONS)[name]()
    writing = time.process_time() - started
    for seed in range(samples):
        points, given = drawn(draw, ROWS, np.random.default_rng(seed))
        started = time.process_time() - writing * (seed == 0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                outcome.errors.append(
                    standardised_errors(steinman.fit(model, points, **given), truths)
                )
            except steinman.SteinmanError as error:
                outcome.refusals.append(f"sample {seed}: {error}")
        outcome.seconds.append(time.process_time() - started)
        outcome.warnings += [f"sample {seed}: {warning.message}" for warning in caught]
    return outcome
