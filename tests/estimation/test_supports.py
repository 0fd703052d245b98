"""Supports that move with the parameters, against scipy's densities."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special, stats

import steinman
from benchmarks.literature import cases, supports
from benchmarks.literature.supports import HALF_LINE, LINE, a, loc, scale, shape, xi, y
from benchmarks.literature.trials import standardised_errors
from steinman import EstimationError, Model, SteinmanWarning

u = (y - loc) / scale
t = 1 + xi * u


def sample(case, rows=500):
    return case[2](rows, np.random.default_rng(1))


@pytest.mark.parametrize(
    ("case", "law"),
    [
        (supports.extreme_value(0.5, 1e6, 300), lambda m, s, k: stats.genextreme(-k, m, s)),
        (supports.extreme_value(-0.2), lambda m, s, k: stats.genextreme(-k, m, s)),
        (supports.generalised_pareto(-0.2, 1e-4), lambda s, k: stats.genpareto(k, 0, s)),
        (supports.shifted_log_normal(unit=1e4), lambda m, k, s: stats.lognorm(s, m, np.exp(k))),
    ],
)
def test_the_maximum_is_that_of_scipys_density(case, law):
    X = sample(case)
    fit = steinman.fit(case[0], X, method="mle")
    theta, errors = (np.array(list(each.values())) for each in (fit.params, fit.stderr))
    best = optimize.minimize(
        lambda z: -law(*theta + errors * z).logpdf(X).sum(), np.full(len(theta), 0.1)
    )
    assert np.abs(best.x).max() < 1e-3
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize(
    "case",
    [supports.generalised_pareto(0.4), supports.pearson_type_two(4)],
    ids=["no edge", "ball"],
)
def test_stein_recovers_it(case):
    fit = steinman.fit(case[0], sample(case))
    assert np.abs(standardised_errors(fit, case[1])).max() < 4
    assert np.isfinite(fit.log_likelihood)


def test_every_spelling_gives_one_fit():
    plain, truth, _ = case = supports.extreme_value()
    X, clipped = sample(case), sp.Max(t, 0)
    densities = [
        sp.Piecewise((t ** (-1 / xi - 1) * sp.exp(-(t ** (-1 / xi))), t > 0), (0, True)),
        sp.Piecewise((0, t <= 0), (t ** (-1 / xi - 1) * sp.exp(-(t ** (-1 / xi))), True)),
        sp.Piecewise(
            (sp.exp(-u - sp.exp(-u)), sp.Eq(xi, 0)),
            (t ** (-1 / xi - 1) * sp.exp(-(t ** (-1 / xi))), t > 0),
            (0, True),
        ),
        clipped ** (-1 / xi - 1) * sp.exp(-(clipped ** (-1 / xi))),
        sp.Heaviside(t) * t ** (-1 / xi - 1) * sp.exp(-(t ** (-1 / xi))),
    ]
    expected = steinman.fit(plain, X, start=truth).params
    for density in densities:
        model = Model(LINE, density=density, params=[loc, scale, xi])
        assert steinman.fit(model, X, start=truth).params == pytest.approx(expected, rel=1e-6)


def test_a_slow_edge_draws_a_note():
    biweight = sp.Piecewise(((1 - u**2) ** 2, abs(u) < 1), (0, True))
    X = stats.beta(3, 3, -1, 4).rvs(500, random_state=0)
    fit = steinman.fit(Model(LINE, density=biweight, params=[loc, scale]), X)
    assert np.abs(standardised_errors(fit, {"loc": 1, "scale": 2})).max() < 4
    assert "to the power 2," in fit.summary()


def test_rows_beyond_the_pilots_edge_are_enclosed():
    case = supports.generalised_pareto(-0.4)
    fit = steinman.fit(case[0], X := sample(case, 30_000))
    assert X.max() < -fit.params["scale"] / fit.params["xi"]
    assert np.abs(standardised_errors(fit, case[1])).max() < 4


EXPONENTIAL = Model(LINE, sp.Piecewise((-u, y > loc), (-sp.oo, True)), [loc, scale])


@pytest.mark.parametrize(
    ("model", "law"),
    [
        (supports.generalised_pareto()[0], stats.genpareto(-1.3)),
        (supports.shifted_weibull()[0], stats.weibull_min(0.8)),
        (EXPONENTIAL, stats.expon()),
        (Model(LINE, density=1 - u**2, params=[loc, scale]), stats.beta(2, 2)),
        (Model(HALF_LINE, density=sp.Heaviside(a - y), params=[a]), stats.uniform()),
        (Model(LINE, sp.Piecewise((0, (y > 0) & (y < a)), (-sp.oo, True)), [a]), stats.uniform()),
    ],
)
def test_an_irregular_edge_is_refused(model, law):
    with pytest.raises(EstimationError, match="does not vanish fast enough"):
        steinman.fit(model, law.rvs(300, random_state=0))


def test_an_edge_with_a_kink_is_left_to_the_likelihood():
    model = Model(LINE, density=sp.Max(1 - abs(u), 0) ** 3, params=[loc, scale])
    X = stats.beta(3, 3, -1, 4).rvs(100, random_state=0)
    with pytest.raises(steinman.InputError, match=r'kink.*method="mle"'):
        steinman.fit(model, X, start={"loc": 1, "scale": 3})


def test_an_edge_that_is_fixed_may_be_a_jump():
    X = stats.expon(1, 2).rvs(300, random_state=0)
    fit = steinman.fit(EXPONENTIAL, X, method="mle", fixed={"loc": 1})
    assert fit.params["scale"] == pytest.approx(X.mean() - 1, rel=1e-7)


@pytest.mark.parametrize(
    ("case", "law", "outside"),
    [
        (supports.extreme_value(-0.7, 1e6, 3), stats.genextreme(0.7, 1e6, 3), 1e6 + 5),
        (supports.shifted_weibull(0.6, 0, 1), stats.weibull_min(0.6), -1e-9),
        (supports.four_parameter_beta((1, 2.5), 1e4, 0.1), stats.beta(1, 2.5, 1e4, 0.1), 0),
    ],
)
def test_densities_and_draws(case, law, outside):
    distribution, X = steinman.distribution(case[0], **case[1]), sample(case, 5)
    assert distribution.logpdf(X) == pytest.approx(law.logpdf(X), abs=1e-7)
    assert distribution.logpdf(outside) == -np.inf
    assert distribution.log_normalizer_error < 1e-6
    assert stats.kstest(distribution.rvs(3000, random_state=0).ravel(), law.cdf).pvalue > 1e-3


def test_the_normaliser_on_a_disc():
    model, truth, _ = supports.pearson_type_two(2, power=1.3, unit=2)
    expected = np.log(4 * np.pi) + special.betaln(1, 2.3)
    assert steinman.distribution(model, **truth).log_normalizer == pytest.approx(expected, abs=1e-9)


def test_a_bootstrap_keeps_the_weight():
    case = supports.shifted_gamma(power=6)
    fit = steinman.fit(case[0], sample(case, 1000), start=case[1])
    low, high = fit.confint(method="bootstrap", draws=39)[shape.name]
    assert 2 < (high - low) / fit.stderr[shape.name] < 8


def test_a_robust_cardioid_is_still_held_to_a_density():
    from steinman._models.poles import raised_to

    assert not raised_to(cases.cardioid()[0]._compiled, 1.5, ())._compiled.support.edges


def test_derive_says_that_its_formulas_lack_the_weight():
    with pytest.warns(SteinmanWarning, match="moves with the parameters"):
        steinman.derive(supports.generalised_pareto()[0])
