"""`log_prob` and its gradients, against mpmath and against the engine in NumPy."""

from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.spatial.transform import Rotation

import steinman
from steinman._families.bound import bind
from steinman._symbolic.operations import NUMPY

torch = pytest.importorskip("torch", reason="PyTorch is not installed: it is the extra `torch`")

from steinman.torch import Distribution  # noqa: E402
from steinman.torch._operations import TORCH  # noqa: E402

torch.set_num_threads(1)
ERRORS = {torch.float64: 1e-10, torch.float32: 1e-5}
BUILT_IN = [
    *("angular-gaussian", "bingham", "dirichlet", "esag", "fisher-bingham", "jones-pewsey"),
    *("kent", "matrix-fisher", "poisson-kernel", "power-spherical", "spherical-cauchy"),
    *("projected-normal", "vmf", "watson", "wrapped-normal"),
]


def leaf(value, dtype=torch.float64):
    return torch.tensor(np.asarray(value, dtype=float), dtype=dtype, requires_grad=True)


def unit(rng, d):
    x = rng.standard_normal(d)
    return x / np.linalg.norm(x)


def assert_matches(family, params, x, terms, gradients, dtypes=ERRORS):
    """`terms` sum to log_prob, and each of `gradients` is a difference of two terms."""
    for dtype in dtypes:
        error = ERRORS[dtype]
        tensors = {name: leaf(value, dtype) for name, value in params.items()}
        value = Distribution(family, **tensors).log_prob(torch.tensor(x, dtype=dtype))
        value.backward()
        assert value.dtype == dtype
        assert abs(value.item() - sum(terms)) <= error * max(map(abs, terms))
        for name, (own, mean) in gradients.items():
            size = max(np.abs(own).max(), np.abs(mean).max())
            assert np.abs(tensors[name].grad.numpy() - (own - mean)).max() <= error * size, name


def bessel_i(order, z):
    """At a large z, by Hankel's series: `mp.besseli` takes half a minute for a large order."""
    if z < 1e6:
        return mp.besseli(order, z, maxterms=10**6)
    series = mp.hyp2f0(0.5 + order, 0.5 - order, 1 / mp.mpf(2 * z), force_series=True)
    return mp.exp(z) / mp.sqrt(2 * mp.pi * z) * series


@pytest.mark.parametrize("d", [2, 3, 10, 51, 64, 768, 4096])
def test_von_mises_fisher(d):
    # Its model for every dimension spares sympy the seconds that 4096 symbols take.
    any_d = sp.Symbol("d", integer=True, positive=True)
    vmf = "vmf" if d < 1000 else steinman.families()["vmf"].model(any_d)
    rng = np.random.default_rng(d)
    mu, order = unit(rng, d), mp.mpf(d) / 2 - 1
    x = mu + unit(rng, d)
    x /= np.linalg.norm(x)
    for kappa in [0, 1e-8, 0.01, 1, 20, 24.9, 25.1, 300, 1e4, 1e6]:
        with mp.workdps(30):
            if kappa:
                first, second = (bessel_i(order + k, kappa) for k in (0, 1))
                log_bessel, mean = mp.log(first) - order * mp.log(kappa), float(second / first)
            else:
                log_bessel, mean = -order * mp.log(2) - mp.loggamma(order + 1), 0.0
            log_z = float((order + 1) * mp.log(2 * mp.pi) + log_bessel)
        gradients = {"kappa": (mu @ x, mean), "mu": (kappa * x, 0.0)}
        assert_matches(vmf, {"mu": mu, "kappa": kappa}, x, [kappa * mu @ x, -log_z], gradients)


def frames(Q, values):
    """Rounding a large rotated matrix to float32 would move its eigenvalues from those given."""
    is_large = np.abs(values).max() > 1e3
    return [(Q, [torch.float64] if is_large else ERRORS), (np.eye(len(Q)), ERRORS)]


def bingham_on_quaternions(a):
    """log Z and E[z²] of exp Σ aᵢzᵢ² on S³, by an integral over u = z₀² + z₁²."""
    a, top = [mp.mpf(float(each)) for each in a], float(max(a))
    cuts = [0, 1e-4, 1e-3, 0.01, 0.1, 0.5]
    cuts += [1 - cut for cut in cuts[-2::-1]]
    nodes = mp.calculus.quadrature.GaussLegendre(mp.mp).calc_nodes(4, 70)
    totals = [0] * 5
    for low, high in pairwise(cuts):
        for node, weight in nodes:
            u = low + (high - low) * (1 + node) / 2
            pairs = [(u, *a[:2]), (1 - u, *a[2:])]
            i0, i1 = ([mp.besseli(k, w * (p - q) / 2) for w, p, q in pairs] for k in (0, 1))
            mass = mp.exp(sum(w * (p + q) / 2 for w, p, q in pairs) - top) * i0[0] * i0[1]
            squares = [pairs[k][0] * (1 + s * i1[k] / i0[k]) / 2 for k in (0, 1) for s in (1, -1)]
            for k, value in enumerate([1, *squares]):
                totals[k] += weight * (high - low) / 2 * mass * value
    log_z = float(mp.log(2 * mp.pi**2 * totals[0])) + top
    return log_z, np.array([float(total / totals[0]) for total in totals[1:]])


@pytest.mark.parametrize(
    "a",
    [
        [0, 0, 0, 0],
        [-3, -1, 2, 0],
        [-7, -7, 0, 0],
        [-1e4, -1e4, -1e4, 0],
        [-1e4, -30, -1e-3, 0],
        [1e4, 1e4, 1e4, 0],
        [1e4, 1e4, 1e4, 1e4],
    ],
)
def test_bingham(a):
    rng = np.random.default_rng(0)
    Q, x = np.linalg.qr(rng.standard_normal((4, 4))).Q, unit(rng, 4)
    log_z, squares = bingham_on_quaternions(a)
    for axes, dtypes in frames(Q, a):
        A = axes * a @ axes.T
        gradients = {"A": (np.outer(x, x), axes * squares @ axes.T)}
        assert_matches("bingham", {"A": A}, x, [x @ A @ x, -log_z], gradients, dtypes)


@pytest.mark.parametrize("s", [[0, 0, 0], [5, 5, 5], [25, 5, -1], [1e4, 1e4, 1e4], [1e4, 0, 0]])
def test_matrix_fisher(s):
    signs = np.array([[1, -1, -1], [-1, 1, -1], [-1, -1, 1], [1, 1, 1]])  # Rᵢᵢ from the squares
    log_z, squares = bingham_on_quaternions(signs @ s)
    U, V, R = Rotation.random(3, random_state=1).as_matrix()
    for (left, dtypes), (right, _) in zip(frames(U, s), frames(V, s), strict=True):
        F, mean = left * s @ right.T, left * (squares @ signs) @ right.T
        terms = [np.sum(F * R), -log_z - np.log(4)]
        assert_matches("matrix-fisher", {"F": F}, R, terms, {"F": (R, mean)}, dtypes)


def zonal_reference(f, score, d, cuts):
    """log Z and E[score] of exp f(t), by mpmath's quadrature between some angles."""
    with mp.workdps(20):
        top = max(f(mp.cos(a)) + (d - 2) * mp.log(mp.sin(a)) for a in cuts)

        def integral(g):
            return mp.quad(
                lambda a: g(mp.cos(a)) * mp.exp(f(mp.cos(a)) - top) * mp.sin(a) ** (d - 2),
                [0, *cuts, mp.pi],
            )

        total, half = integral(lambda t: 1), mp.mpf(d - 1) / 2
        log_area = mp.log(2) + half * mp.log(mp.pi) - mp.loggamma(half)
        return float(mp.log(total) + top + log_area), float(integral(score) / total)


@pytest.mark.parametrize("d", [2, 3, 768])
@pytest.mark.parametrize("kappa", [0, 3, -1e6, 1000, 1e6])
def test_watson(d, kappa):
    rng = np.random.default_rng(0)
    mu, x = unit(rng, d), unit(rng, d)
    with mp.workdps(30):
        half = mp.mpf(d) / 2
        M = mp.hyp1f1(0.5, half, kappa)
        log_z = float(mp.log(2 * mp.pi**half / mp.gamma(half) * M))
        mean = float(mp.hyp1f1(1.5, half + 1, kappa) / M / d)
    t = mu @ x
    terms, gradients = [kappa * t**2, -log_z], {"kappa": (t**2, mean)}
    assert_matches("watson", {"mu": mu, "kappa": kappa}, x, terms, gradients)


@pytest.mark.parametrize(("kappa", "centre"), [(5, 0.25), (1e6, 0.375)])
def test_a_users_ring_in_a_vector_of_any_length(kappa, centre):
    sphere, (k, c) = steinman.Sphere(4), sp.symbols("kappa c", real=True)
    v = sp.Matrix(sp.symbols("v:5", real=True))
    model = steinman.Model(sphere, -k * (v.dot(sphere.coords) - c) ** 2, [v, k, c])
    cuts = np.arccos(centre / 2) + np.array([-0.01, -0.002, 0, 0.002, 0.01])
    log_z, mean = zonal_reference(
        lambda t: -kappa * (2 * t - centre) ** 2, lambda t: 2 * kappa * (2 * t - centre), 5, cuts
    )
    params, x = {"v": [1, 1, -1, 0, 1], "kappa": kappa, "c": centre}, np.eye(5)[0]
    terms = [-kappa * (1 - centre) ** 2, -log_z]
    assert_matches(model, params, x, terms, {"c": (2 * kappa * (1 - centre), mean)})


@pytest.mark.parametrize(("kappa", "beta"), [(0, 0), (10, 2), (10, 30), (1e4, 4e3), (1e4, 5e3)])
def test_kent(kappa, beta):
    def f(t):  # the integral over the longitude is a Bessel function
        return kappa * t + mp.log(mp.besseli(0, beta * (1 - t**2)))

    log_z, mean = zonal_reference(f, lambda t: t, 3, [0.01, 0.1, 0.5, 1.4])
    mu, major, minor = np.eye(3)
    params = {"mu": mu, "major": major, "minor": minor, "kappa": kappa, "beta": beta}
    x = np.array([2, 3, 6]) / 7
    terms = [kappa * x[0], beta * (x[1] ** 2 - x[2] ** 2), -log_z]
    assert_matches("kent", params, x, terms, {"kappa": (x[0], mean)})


def two_draws(family, d=None):
    """Two values of the parameters, and the tensors that stack them."""
    parameters, rng = bind(family, d).compiled.parameters, np.random.default_rng(1)
    draws = [parameters.unpack(parameters.draw(rng)) for _ in range(2)]
    return draws, {name: leaf([draw[name] for draw in draws]) for name in draws[0]}


def assert_agrees_with_numpy(family, d=None):
    draws, tensors = two_draws(family, d)
    x = np.stack([steinman.distribution(family, draw).rvs(3, 0) for draw in draws], 1)
    expected = [steinman.distribution(family, draw).logpdf(x[:, i]) for i, draw in enumerate(draws)]

    def log_prob(x, *values):
        return Distribution(family, dict(zip(tensors, values, strict=True))).log_prob(x)

    arguments = (leaf(x), *tensors.values())
    assert pytest.approx(np.array(expected), abs=1e-8) == log_prob(*arguments).detach().numpy().T
    assert torch.autograd.gradcheck(log_prob, arguments, fast_mode=True)
    return log_prob, arguments


@pytest.mark.parametrize("family", BUILT_IN)
def test_built_in_families_agree_with_numpy_and_pass_gradcheck(family):
    assert_agrees_with_numpy(family)


@pytest.mark.parametrize("family", ["fisher-bingham", "watson", "power-spherical", "vmf"])
@pytest.mark.parametrize("d", [2, 12])
def test_other_dimensions(family, d):
    assert_agrees_with_numpy(family, d)


def test_second_derivatives_are_right_or_refused():
    for family in ["vmf", "watson"]:
        assert torch.autograd.gradgradcheck(*assert_agrees_with_numpy(family), fast_mode=True)
    log_prob, arguments = assert_agrees_with_numpy("bingham")
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        torch.autograd.grad(log_prob(*arguments).sum(), arguments, create_graph=True)


def users_models():
    k, m = sp.Symbol("k", positive=True), sp.Symbol("m", real=True)
    circle, sphere = steinman.Torus(1), steinman.Sphere(2)
    (angle,), x = circle.coords, sphere.coords
    mu = sp.Matrix(sp.symbols("mu:3", real=True))
    y = sp.Symbol("y", positive=True)
    half_line = steinman.Chart([y], bounds={y: (0, None)})
    return {
        "von-mises": steinman.Model(
            circle,
            k * sp.cos(angle - m),
            [k, m],
            log_normalizer=sp.log(2 * sp.pi * sp.besseli(0, k)),
        ),
        "bessel-k": steinman.Model(
            half_line,
            (m - 1) * sp.log(y) - k * (y + 1 / y) / 2,
            [k, m],
            log_normalizer=sp.log(2 * sp.besselk(m, k)),
        ),
        "a-function-that-torch-lacks": steinman.Model(
            sphere,
            k * x[2] ** 2,
            [k],
            log_normalizer=sp.log(2 * sp.pi * sp.sqrt(sp.pi / k) * sp.erfi(sp.sqrt(k))),
        ),
        "beta": steinman.Model(
            sphere,
            k * sp.log(1 + mu.dot(x)) + sp.log(1 - mu.dot(x)),
            [k, mu],
            domains={"mu": sphere},
        ),
        "kink": steinman.Model(sphere, -k * sp.Abs(x[0]), [k]),
        "geodesic": steinman.Model(sphere, -k * sp.acos(x[1]) ** 2, [k]),
        "quadratic": steinman.Model(sphere, sp.cos(m) * x[0] * x[1] + k * (x[2] - m) ** 2, [k, m]),
    }


@pytest.mark.parametrize("name", users_models())
def test_users_models(name):
    assert_agrees_with_numpy(users_models()[name])


def test_covariates_are_given_like_parameters():
    sphere, (a, z) = steinman.Sphere(2), sp.symbols("a z", positive=True)
    model = steinman.Model(sphere, a * z * sphere.coords[2], [a], covariates=[z])
    kappa = np.array([1.0, 3.0])
    values = Distribution(model, a=leaf(2), z=kappa / 2).log_prob(torch.eye(3)[2])
    expected = kappa + np.log(kappa / (4 * np.pi * np.sinh(kappa)))
    assert values.detach().numpy() == pytest.approx(expected)
    with pytest.raises(steinman.InputError, match="z is declared not to be negative"):
        Distribution(model, a=2, z=-1)


def test_a_model_of_another_form_is_refused_with_a_pointer_to_the_loss():
    sphere, k = steinman.Sphere(2), sp.Symbol("k", real=True)
    x = sphere.coords
    jump = sp.Piecewise((1, x[2] > sp.tanh(k)), (0, True))
    densities = [k * x[0] * x[1] * x[2], k * sp.Abs(x[0]) + x[1], jump]
    for family in ["ppi", "sine", *(steinman.Model(sphere, f, [k]) for f in densities)]:
        q = Distribution(family, two_draws(family)[1], validate_args=False)
        with pytest.raises(steinman.InputError, match="score_matching_loss"):
            q.log_prob(torch.ones(q.event_shape))


def test_a_wrong_formula_and_a_pole_are_refused():
    sphere, k = steinman.Sphere(2), sp.Symbol("k", positive=True)
    t, x = sphere.coords[2], torch.eye(3)[0]
    wrong = steinman.Model(sphere, k * t, [k], log_normalizer=k)
    with pytest.raises(steinman.InputError, match="log_normalizer is wrong"):
        Distribution(wrong, k=1.0).log_prob(x)
    with pytest.raises(steinman.InputError, match="cannot be integrated"):
        Distribution(steinman.Model(sphere, -k * sp.log(1 - t), [k]), k=1.5).log_prob(x)


def test_the_table_has_every_operation():
    assert TORCH.keys() == NUMPY.keys()
