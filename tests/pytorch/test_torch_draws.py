"""Draws and their gradients, entropies and divergences; and the contract of a distribution."""

import copy
import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman

torch = pytest.importorskip("torch", reason="PyTorch is not installed: it is the extra `torch`")

from torch.distributions import Categorical, MixtureSameFamily, kl_divergence  # noqa: E402
from torch.nn.functional import normalize  # noqa: E402

from steinman.torch import Distribution, score_matching_loss  # noqa: E402

torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


def direction(*shape):
    return normalize(torch.randn(shape, dtype=torch.float64), dim=-1)


def number(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


def assert_mean(values, expected):
    """Within five standard errors, which must be small enough to show a bias of 10 %."""
    error = values.std().item() / len(values) ** 0.5
    assert abs(values.mean().item() - expected) < 5 * error < 0.1 * abs(expected)


def mean_length(d, kappa):
    return mp.besseli(d / 2, kappa) / mp.besseli(d / 2 - 1, kappa)


@pytest.mark.parametrize("d", [2, 3, 10, 32, 768])
def test_gradients_through_von_mises_fisher_draws_are_unbiased(d):
    n, kappa, mu = 6000 if d < 10 else 1000, 1.5 * d, direction(d)
    across = normalize(torch.ones(d) - mu * mu.sum(), dim=0)
    kappas, turns = number([kappa] * n), number([0.0] * n)
    turned = turns.cos()[:, None] * mu + turns.sin()[:, None] * across
    x = Distribution("vmf", mu=turned, kappa=kappas).rsample()
    A = float(mean_length(d, kappa))
    assert torch.allclose(x.norm(dim=-1), torch.ones(n, dtype=x.dtype), rtol=1e-13, atol=0)
    assert_mean(x @ mu, A)
    (along,) = torch.autograd.grad((x @ mu).sum(), kappas, retain_graph=True)
    assert_mean(along, 1 - A**2 - (d - 1) * A / kappa)
    assert_mean(torch.autograd.grad((x @ across).sum(), turns)[0], A)


def exact_mean(family, value, d):
    """E[t], or E[t²] for Watson."""
    if family == "watson":
        return mp.hyp1f1(1.5, d / 2 + 1, value) / mp.hyp1f1(0.5, d / 2, value) / d
    return value / (value + d - 1) if family == "power-spherical" else value


@pytest.mark.parametrize(
    ("family", "name", "value", "d"),
    [
        ("watson", "kappa", 8.0, 10),
        ("watson", "kappa", -30.0, 3),
        ("power-spherical", "kappa", 0.3, 2),
        ("power-spherical", "kappa", 200.0, 32),
        ("poisson-kernel", "rho", 0.5, 3),
    ],
)
def test_gradients_through_other_draws_are_unbiased(family, name, value, d):
    mu, values = direction(d), number([value] * (6000 if value < 0 else 4000))
    t = Distribution(family, {"mu": mu, name: values}).rsample() @ mu
    (t**2 if family == "watson" else t).sum().backward()
    assert_mean(values.grad, float(mp.diff(lambda v: exact_mean(family, v, d), value)))


@pytest.mark.parametrize("rho", [0.0, 0.9, 0.999])
def test_cauchy_draws_are_a_moebius_map_of_uniform_ones(rho):
    mu = direction(3)
    t = (Distribution("spherical-cauchy", mu=mu, rho=rho).sample((3000,)) @ mu).numpy()
    uniform = ((1 + rho**2) * t - 2 * rho) / (1 + rho**2 - 2 * rho * t)
    assert stats.kstest(uniform, stats.uniform(-1, 2).cdf).pvalue > 0.001


def test_a_draw_is_a_smooth_function_of_a_users_parameters():
    sphere, v = steinman.Sphere(3), sp.Matrix(sp.symbols("v:4", real=True))
    t = v.dot(sphere.coords)
    model = steinman.Model(sphere, t + sp.cos(2 * t), [v])

    def draw(v):
        torch.manual_seed(1)
        return Distribution(model, v=v).rsample((3,))

    assert torch.autograd.gradcheck(draw, number([[1, -2, 0.5, 1], [-1, 0, 0, 0.2]]), atol=1e-4)
    with pytest.raises(steinman.InputError, match="no gradient"):
        draw(number([0.0] * 4))


@pytest.mark.parametrize(("d", "kappa"), [(2, 1.0), (3, 1e-3), (3, 1e6), (64, 30.0), (768, 900.0)])
def test_entropy_and_divergences(d, kappa):
    def log_z(k):
        if not k:
            return mp.log(2 * mp.pi ** (d / 2) / mp.gamma(mp.mpf(d) / 2))
        return d / 2 * mp.log(2 * mp.pi) + mp.log(
            mp.besseli(d / 2 - 1, k) / mp.mpf(k) ** (d / 2 - 1)
        )

    (mu, other), k = direction(2, d), number(kappa)
    p = Distribution("vmf", mu=mu, kappa=k)
    with mp.workdps(30):
        A = mean_length(d, kappa)
        entropy = float(log_z(kappa) - kappa * A)
        slope = float(-kappa * (1 - A**2 - (d - 1) * A / kappa))
        expected = [float(log_z(c) - c * A * float(mu @ other)) - entropy for c in (0, 7)]
    assert p.entropy().item() == pytest.approx(entropy, rel=1e-9)
    assert torch.autograd.grad(p.entropy(), k)[0].item() == pytest.approx(slope, rel=1e-7)
    divergences = kl_divergence(p, Distribution("vmf", mu=other, kappa=[0.0, 7.0]))
    assert divergences.tolist() == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_gradients_of_a_divergence():
    def divergence(a, b, kappa, other):
        p = Distribution("power-spherical", mu=normalize(a, dim=0), kappa=kappa)
        return kl_divergence(p, Distribution("vmf", mu=normalize(b, dim=0), kappa=other))

    arguments = number([1.0, 2, 3]), number([0.0, -1, 1]), number(2.5), number(4.0)
    assert torch.autograd.gradcheck(divergence, arguments)


def test_what_a_model_lacks_is_refused():
    vmf, bingham = (
        Distribution("vmf", mu=direction(3), kappa=1),
        Distribution("bingham", A=np.eye(3)),
    )
    assert vmf.has_rsample
    assert not bingham.has_rsample
    for call in [bingham.rsample, bingham.entropy, lambda: kl_divergence(bingham, vmf)]:
        with pytest.raises(NotImplementedError, match="one projection"):
            call()
    with pytest.raises(NotImplementedError, match="von Mises-Fisher"):
        kl_divergence(vmf, Distribution("watson", mu=direction(3), kappa=1))
    with pytest.raises(steinman.InputError, match=r"Sphere\(3\)"):
        kl_divergence(vmf, Distribution("vmf", mu=direction(4), kappa=1))


def batches():
    mu, A = direction(2, 1, 3).float(), torch.randn(2, 4, 3, 3)
    return {
        "vmf": {"mu": mu, "kappa": 30 * torch.rand(4)},
        "watson": {"mu": mu, "kappa": torch.randn(4)},
        "angular-gaussian": {"Sigma": torch.eye(3).expand(2, 4, 3, 3)},
        "fisher-bingham": {"mu": mu, "A": A + A.mT},
        "matrix-fisher": {"F": A},
        "dirichlet": {"alpha": 1 + torch.rand(2, 4, 3)},
    }


@pytest.mark.parametrize("family", batches())
def test_shapes_types_and_seeds(family):
    q = Distribution(family, **batches()[family])
    assert q.batch_shape == (2, 4)
    wide = pickle.loads(pickle.dumps(copy.deepcopy(q).expand((3, 2, 4))))
    torch.manual_seed(1)
    x = wide.sample((5,))
    assert (x.shape, x.dtype) == ((5, 3, 2, 4, *q.event_shape), torch.float32)
    assert len(x.unique()) > 0.9 * x.numel()
    assert q.support.check(x).all()
    torch.manual_seed(1)
    assert torch.equal(wide.sample((5,)), x)
    assert not torch.equal(wide.sample((5,)), x)
    assert torch.equal(wide.log_prob(x), q.log_prob(x))
    assert wide.log_prob(x[0, 0, 0, 0]).shape == (3, 2, 4)
    assert q.log_prob(q.sample((0,))).shape == (0, 2, 4)
    assert MixtureSameFamily(Categorical(torch.ones(2, 4)), q).log_prob(x[0, 0, :, 0]).shape == (2,)


def test_each_member_is_drawn_from_its_own_parameters():
    alpha = torch.tensor([[1.0, 2, 7], [30, 10, 10]])
    x = Distribution("dirichlet", alpha=alpha).sample((3000,))
    assert_mean(x[:, 0, 2], 0.7)
    assert_mean(x[:, 1, 0], 0.6)


@pytest.mark.parametrize("family", batches())
def test_nothing_leaves_the_device(family):
    """Tensors on "meta" have no values, so any trip through NumPy would fail."""
    params = {name: v.to("meta").requires_grad_() for name, v in batches()[family].items()}
    q = Distribution(family, **params)
    x = torch.empty(5, 1, 1, *q.event_shape, device="meta")
    for values in [q.log_prob(x), score_matching_loss(family, x, **params)]:
        assert (values.device.type, values.shape, values.dtype) == ("meta", (5, 2, 4), x.dtype)
        gradients = torch.autograd.grad(values.sum(), list(params.values()))
        assert [g.shape for g in gradients] == [v.shape for v in params.values()]


def test_an_optimiser_may_change_the_tensors_in_place():
    mu, kappa = direction(3), number(1.0)
    q = Distribution("vmf", mu=mu, kappa=kappa)
    x = Distribution("vmf", mu=mu, kappa=4.0).sample((200,))
    optimiser = torch.optim.SGD([kappa], lr=5)
    for _ in range(100):
        optimiser.zero_grad()
        (-q.log_prob(x).mean()).backward()
        optimiser.step()
    assert float(mean_length(3, q.kappa.item())) == pytest.approx((x @ mu).mean().item())


def test_rounding_in_float32_gives_no_nan_at_the_antipode():
    mu = normalize(torch.randn(100, 5), dim=-1)
    assert Distribution("power-spherical", mu=mu, kappa=2.0).log_prob(-mu).isfinite().all()


POLE = [0.0, 0.0, 1.0]


@pytest.mark.parametrize(
    ("family", "params", "x", "message"),
    [
        ("vmf", {"mu": [POLE, [1.0, 1, 0]], "kappa": 1}, POLE, r"unit vector.*index \[1\]"),
        ("vmf", {"mu": POLE, "kappa": -1}, POLE, "kappa is declared nonnegative"),
        ("vmf", {"mu": POLE, "kappa": np.inf}, POLE, "kappa holds NaN or infinity"),
        ("vmf", {"mu": POLE, "kappa": "1"}, POLE, "real numbers"),
        ("vmf", {"mu": POLE, "k": 1}, POLE, "are mu, kappa"),
        ("vmf", {"mu": [POLE] * 2, "kappa": [1, 2, 3]}, POLE, "do not broadcast"),
        ("vmf", {"mu": POLE, "kappa": 1}, [0.0, 1.0], r"shape \(3,\)"),
        ("vmf", {"mu": POLE, "kappa": 1}, [0.0, 1.0, 1.0], "not a point"),
        ("spherical-cauchy", {"mu": POLE, "rho": 1}, POLE, r"rho must lie in \[0, 1\)"),
        ("ppi", {"A": np.eye(3), "beta": POLE}, POLE, "A must have the form"),
        ("angular-gaussian", {"Sigma": 2 * np.eye(3)}, POLE, "must satisfy"),
        ("bingham", {"A": np.triu(np.ones((3, 3)))}, POLE, "A must be symmetric"),
        ("angular-gaussian", {"Sigma": np.diag([4.0, 1, -2])}, POLE, "Sigma is not a point"),
        ("matrix-fisher", {"F": np.eye(3)}, -np.eye(3), "not a point"),
        ("matrix-fisher", {"F": np.eye(3)}, 2 * np.eye(3), "not a point"),
        ("dirichlet", {"alpha": [1, 2, 3]}, [-0.5, 0.5, 1], "not a point"),
    ],
)
def test_bad_arguments_are_refused(family, params, x, message):
    with pytest.raises(steinman.InputError, match=message):
        Distribution(family, **params).log_prob(torch.tensor(x))
