"""`score_matching_loss`, against formulas worked by hand and against Stein's estimates."""

import numpy as np
import pytest
import sympy as sp

import steinman

torch = pytest.importorskip("torch", reason="PyTorch is not installed: it is the extra `torch`")

from steinman.torch import score_matching_loss  # noqa: E402

torch.set_num_threads(1)
a, b = sp.symbols("a b", real=True)


@pytest.mark.parametrize("d", [2, 3, 40])
def test_von_mises_fisher_with_parameters_for_each_row(d):
    torch.manual_seed(0)
    x, mu = torch.nn.functional.normalize(torch.randn(2, 7, d, dtype=torch.float64), dim=-1)
    kappa, t = 10 * torch.rand(7, dtype=torch.float64), (x * mu).sum(-1)
    expected = kappa**2 * (1 - t**2) / 2 - (d - 1) * kappa * t
    assert torch.allclose(score_matching_loss("vmf", x, mu=mu, kappa=kappa), expected, rtol=1e-12)


def loss_in_numpy(model, points, thetas):
    calculus = model._compiled.calculus
    loss = calculus.compile([calculus.stein(calculus.log_density, 0.5)])
    return loss.values(model._compiled.block(points), thetas)[:, 0].diagonal()


FUNCTIONS = {
    "tails": lambda u: sp.log(1 + sp.erf(40 * u)) + sp.log(sp.cosh(900 * u)),
    "mixture": lambda u: sp.log(sp.exp(900 * u) + sp.exp(-3 * u) + (u - 0.1) ** 10),
    "gamma": lambda u: sp.loggamma(1 + u**2) + sp.gamma(sp.sin(u) / 3 - 1.5),
    "bessel": lambda u: sp.log(sp.besseli(u**2, 30 * u**2) * sp.besselk(u, 30 * u**2)),
    "trigonometric": lambda u: sp.cot(u) + sp.sec(u) + sp.csc(u) + sp.atan(u) + sp.erfinv(u / 9),
    "hyperbolic": lambda u: sp.coth(u) + sp.sech(u) + sp.csch(u) + sp.asinh(u) + sp.atanh(u / 9),
    "branches": lambda u: u * (sp.Max(a, b, 0) + sp.Min(a, b) + sp.Abs(a) + sp.Heaviside(b)),
    "conditions": lambda u: sp.Piecewise((u, (a > 0) & (b <= 0)), (u**2, sp.Ne(a, b) | (a < 1))),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_have_the_values_that_they_have_in_numpy(name):
    circle, rng = steinman.Torus(1), np.random.default_rng(0)
    (angle,) = circle.coords
    model = steinman.Model(circle, FUNCTIONS[name](a * sp.cos(angle) + b * sp.sin(angle)), [a, b])
    points, thetas = circle._random_points(20, rng), rng.standard_normal((20, 2))
    loss = score_matching_loss(model, torch.tensor(points), a=thetas[:, 0], b=thetas[:, 1])
    assert loss.tolist() == pytest.approx(loss_in_numpy(model, points, thetas), rel=1e-9)


def spaces():
    u, v = sp.symbols("u v", real=True)
    ring = [(2 + sp.cos(u)) * sp.cos(v), (2 + sp.cos(u)) * sp.sin(v), sp.sin(u)]
    sphere, (x, y, z) = steinman.Sphere(2), sp.symbols("x y z", real=True)
    return {
        "torus": steinman.Torus(2),
        "chart": steinman.Chart([u, v], immersion=ring, periods={u: 2 * sp.pi, v: 2 * sp.pi}),
        "cap": sphere.restrict(sphere.coords[2] - 0.2),
        "ellipsoid": steinman.LevelSet(x**2 + 2 * y**2 + 3 * z**2 - 1, [x, y, z]),
        "simplex": steinman.manifold("steinman.simplex", 2),
        "rotations": steinman.manifold("steinman.rotations", 3),
        "positive-definite": steinman.manifold("steinman.positive-definite", 2),
        "product": steinman.Product(steinman.Torus(1), steinman.manifold("steinman.rotations", 3)),
    }


@pytest.mark.parametrize("name", spaces())
def test_the_loss_is_that_of_the_operator_in_numpy(name):
    space = spaces()[name]
    first, second, *_ = coords = list(space.coords)
    log_p = a * sp.cos(first) + b**2 * sp.sin(second) * sp.cos(coords[-1])
    model = steinman.Model(space, log_p, [a, b])
    rng = np.random.default_rng(0)
    points, thetas = space._random_points(4, rng), rng.standard_normal((4, 2))
    expected = loss_in_numpy(model, points, thetas)

    def loss(x, a, b):
        x = (x + x.mT) / 2 if name == "positive-definite" else x
        return score_matching_loss(model, x, a=a, b=b)

    arguments = [points.reshape(4, *space.shape), *thetas.T]
    arguments = [torch.tensor(each, requires_grad=True) for each in arguments]
    assert loss(*arguments).tolist() == pytest.approx(expected, rel=1e-9)
    assert torch.autograd.gradcheck(loss, arguments, fast_mode=True)
    assert loss(*(each.to("meta") for each in arguments)).shape == (4,)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("dirichlet", {"alpha": [1.5, 2.0, 4.0]}),
        ("sine", {"mu": [0.5, 1.0], "kappa": [2.0, 1.0], "Lambda": [[0, 0.7], [0.7, 0]]}),
        ("matrix-fisher", {"F": np.diag([3.0, 1.0, -0.5])}),
        ("bingham", {"A": np.diag(np.arange(10.0) - 9)}),
    ],
)
def test_the_gradient_has_mean_zero_at_the_truth_and_not_elsewhere(family, truth):
    n = 3000
    x = torch.tensor(steinman.distribution(family, truth).rvs(n, random_state=0))

    def largest_z_score(factor):
        rows = {
            k: torch.tensor(factor * np.array([v] * n), requires_grad=True)
            for k, v in truth.items()
        }
        score_matching_loss(family, x, rows).sum().backward()
        gradients = torch.cat([value.grad.reshape(n, -1) for value in rows.values()], 1)
        return (gradients.mean(0).abs() / (gradients.std(0) + 1e-12) * n**0.5).max()

    assert largest_z_score(1.0) < 4.5 < largest_z_score(1.5)


def test_a_branch_that_is_not_taken_gives_no_nan_in_the_gradient():
    circle = steinman.Torus(1)
    model = steinman.Model(
        circle, sp.Piecewise((sp.sqrt(a), a > 0), (a, True)) * sp.cos(circle.coords[0]), [a]
    )
    value = torch.tensor([-2.0, 4.0], requires_grad=True)
    score_matching_loss(model, torch.zeros(1), a=value).sum().backward()
    assert value.grad.tolist() == [-1, -0.25]


def test_densities_for_which_the_loss_misleads_are_refused():
    sphere = steinman.Sphere(2)
    t, x = sphere.coords[2], torch.eye(3)[0]
    for log_p, message in [(a * sp.Abs(t), "kink"), (a * sp.sign(t), "jump")]:
        with pytest.raises(steinman.InputError, match=message):
            score_matching_loss(steinman.Model(sphere, log_p, [a]), x, a=1.0)
    with pytest.raises(steinman.InputError, match="NaN or infinite"):
        score_matching_loss(steinman.Model(sphere, sp.sqrt(a) * t, [a]), x, a=-1.0)
    with pytest.raises(steinman.InputError, match="needs besselj"):
        score_matching_loss(steinman.Model(sphere, sp.besselj(0, a * t), [a]), x, a=1.0)
