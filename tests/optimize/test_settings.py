"""For each setting of a search, a problem that goes right with it and wrong without it."""

from dataclasses import fields, replace

import numpy as np
import pytest
import sympy as sp

import steinman
from benchmarks.literature import cases
from benchmarks.literature.trials import standardised_errors
from optimize.problems import Formula, LongQuadratic, space_of, x, y
from steinman._estimation.stein import solve
from steinman._optimize.multistart import best_minima, multistart
from steinman._optimize.newton import OptimizeResult, Status, minimize
from steinman._optimize.settings import MultistartSettings, NewtonSettings

NEVER = 10**6
PROBLEMS = {}


def needs(settings, field, without):
    """Registers a function that says whether a search with some settings goes right."""

    def register(goes_right):
        name = f"{type(settings).__name__}.{field}"
        PROBLEMS[name] = goes_right, settings, replace(settings, **{field: without})

    return register


def run(expression, start, settings, **domain):
    """One run, and how many evaluations it took."""
    params = (x, y)[: len(start)]
    objective = Formula(expression, *params)
    (found,) = minimize(objective, np.array([start], float), space_of(*params, **domain), settings)
    return found, objective.evaluations


def long_run(condition, settings):
    objective = LongQuadratic(condition)
    return minimize(objective, np.zeros((1, objective.size)), objective.space, settings)[
        0
    ], objective


@needs(NewtonSettings(), "max_iter", NEVER)
def a_run_to_infinity_is_cut_short(settings):
    return run(-sp.log(x), [1], settings)[1] < 300


@needs(NewtonSettings(), "xtol", 0)
def a_run_ends_at_its_minimum(settings):
    found, evaluations = run(sp.cosh(x - 2), [0], settings)
    return found.converged and evaluations < 10


@needs(NewtonSettings(), "rough_xtol", 1e-12)
def a_long_theta_is_spared_its_last_digits(settings):
    found, objective = long_run(10, settings)
    return found.converged and objective.evaluations < 30


@needs(NewtonSettings(ftol=1e-8), "ftol", 0)
def a_flat_tail_is_not_followed(settings):
    return run(sp.exp(-x), [0], settings)[1] < 40


@needs(NewtonSettings(ftol=1e-8), "window", 1)
def a_slow_start_beside_a_saddle_is_no_stall(settings):
    return run(x**4 / 4 - x**2 / 2, [1e-5], settings)[0].converged


@needs(solve.CAUTIOUS, "damping", 0)
def a_first_step_does_not_leap_into_a_spike(settings):
    """From the minimum of this sample's pilot, a Newton step goes where the loss has no bound."""
    model, truth, draw = cases.CASES["jones-pewsey"]()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solve, "CAUTIOUS", settings)
        try:
            fit = steinman.fit(model, draw(5000, np.random.default_rng(3)))
        except steinman.EstimationError:
            return False
    return np.abs(standardised_errors(fit, truth)).max() < 4


@needs(NewtonSettings(), "max_damping", np.inf)
def a_run_that_cannot_move_gives_up(settings):
    defined_at_zero_alone = sp.Piecewise(((x - 1) ** 2, x <= 0), (sp.nan, True))
    return run(defined_at_zero_alone, [0], settings)[1] < 30


@needs(NewtonSettings(), "fraction_to_boundary", 0)
def a_step_stops_short_of_an_open_boundary(settings):
    found, evaluations = run(x - sp.log(x), [1e6], settings, constraints=[x > 0])
    return found.converged and evaluations < 20


@needs(NewtonSettings(), "active_tolerance", 0)
def a_closed_boundary_holds_the_minimum(settings):
    found, _ = run((x + 1) ** 2, [1], settings, domains={x: sp.Interval(0, 2)})
    return found.converged and found.active_constraints == (0,)


@needs(NewtonSettings(), "subspace_iter", NEVER)
def a_badly_conditioned_long_theta_converges(settings):
    return long_run(1e8, settings)[0].converged


@needs(NewtonSettings(max_dense=160), "max_dense", NEVER)
def too_large_a_hessian_is_never_formed(settings):
    return long_run(1e8, settings)[1].widest < 20


def search(expression, starts, settings):
    """The runs of a search in x, those at the best minimum, and the count of evaluations."""
    objective = Formula(expression, x)

    def local(theta, callback):
        return minimize(objective, theta[None], space_of(x), NewtonSettings(), callback)[0]

    runs = multistart(local, np.array(starts, float)[:, None], settings, lambda *_: False)
    return runs, best_minima(runs, settings, lambda *_: False), objective.evaluations


# Its minima lie near −1, 0 and 1, and the first is the lowest.
WELLS = x**2 * (x**2 - 1) ** 2 + x / 50


@needs(MultistartSettings(), "min_runs", 0)
def three_runs_that_agree_are_too_few(settings):
    return search(WELLS, [1.1, 1.2, 1.3, -1.1], settings)[1][0].theta < -0.9


@needs(MultistartSettings(), "agreeing", 1)
def a_minimum_that_was_reached_once_does_not_end_the_search(settings):
    return search(WELLS, [1.1] * 5 + [0.1, -1.1], settings)[1][0].theta < -0.9


@needs(MultistartSettings(), "max_runs", NEVER)
def a_search_without_a_minimum_ends(settings):
    return len(search(x, range(100), settings)[0]) < 100


@needs(MultistartSettings(), "capture", 0)
def a_known_minimum_is_not_found_again(settings):
    return search(sp.cosh(x - 2), [1.99] * 6, settings)[2] < 12


# A well at zero, and beside it a tail that falls for ever towards a higher value.
WELL_AND_TAIL = 1 / (1 + x**2) - 5 * sp.exp(-(x**2))


@needs(MultistartSettings(), "hopeless", np.inf)
def a_run_that_cannot_win_is_ended(settings):
    return search(WELL_AND_TAIL, [0.1, 5], settings)[2] < 30


@needs(MultistartSettings(), "window", 1)
def a_run_that_starts_slowly_is_not_ended(settings):
    return search(WELLS, [1.1, -0.575], settings)[1][0].theta < -0.9


def agreeing_runs(values, settings):
    runs = [OptimizeResult(np.zeros(1), value, Status.CONVERGED) for value in values]
    return len(best_minima(runs, settings, lambda *_: False))


@needs(MultistartSettings(), "rtol", 0)
def losses_that_differ_by_rounding_agree(settings):
    return agreeing_runs([-1e6, -1e6 + 1e-4], settings) == 2


@needs(MultistartSettings(atol=1e-3), "atol", 0)
def likelihoods_that_differ_by_their_quadrature_agree(settings):
    return agreeing_runs([0, 1e-4], settings) == 2


def stein_search(case, rows, settings):
    """A fit by Stein's method, and how many rows each of its runs saw."""
    model, _, draw = case()
    runs = []

    def counting(objective, theta, space, newton, callback):
        runs.append(sum(len(weights) for _, weights in objective.blocks()))
        return minimize(objective, theta, space, newton, callback)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solve, "MULTISTART", settings)
        patch.setattr(solve, "minimize", counting)
        fit = steinman.fit(model, draw(rows, np.random.default_rng(3)))
    return fit, runs


@needs(MultistartSettings(), "pilot_rows", NEVER)
def starts_are_compared_on_few_rows(settings):
    return stein_search(cases.CASES["jones-pewsey"], 5000, settings)[1].count(5000) <= 2


@needs(MultistartSettings(), "candidates", 1)
def a_mixture_needs_more_than_one_start(settings):
    try:
        fit = stein_search(cases.CASES["two-von-mises-fisher"], 300, settings)[0]
    except steinman.EstimationError:
        return False
    return 0.2 < fit.params["p"] < 0.8


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_setting_is_needed(name):
    goes_right, settings, without = PROBLEMS[name]
    assert goes_right(settings)
    assert not goes_right(without)


def test_every_setting_has_a_problem():
    kinds = NewtonSettings, MultistartSettings
    assert set(PROBLEMS) == {f"{k.__name__}.{field.name}" for k in kinds for field in fields(k)}
