"""The rows of `peers.py`: each makes its data, times both sides and compares their answers."""

import contextlib
import io
import warnings
from functools import partial

import numpy as np
from peer_timing import Result, Timed, peak_megabytes, timed, timed_once_each
from scipy.stats import ks_2samp, vonmises_fisher

import steinman

# Two estimates of one parameter by different methods should be this many standard errors apart.
ERRORS = 4
# Two computations of the same estimate should differ by no more than this, relatively.
SAME = 1e-8

FISHER_BINGHAM = {"mu": [0, -1, 1], "A": [[-1, -2, -3], [-2, 1, 0], [-3, 0, 0]]}
KENT = {"mu": [0.6, 0, 0.8], "major": [0, 1, 0], "minor": [-0.8, 0, 0.6], "kappa": 20, "beta": 6}


class Skip(Exception):
    """The peer is not installed."""


def diagonal(d):
    return np.full(d, d**-0.5)


def draw(name, params, n):
    return steinman.distribution(name, **params).rvs(n, random_state=0)


def relative_gap(one, other):
    return float(np.abs(np.subtract(one, other)).max() / np.abs(other).max())


def vmf_fit(method, n, d, kappa, faster):
    X = draw("vmf", {"mu": diagonal(d), "kappa": kappa}, n)
    ours = timed(lambda: steinman.fit("vmf", X, method=method))
    with np.errstate(invalid="ignore"):  # scipy's Bessel functions underflow in high dimensions
        peer = timed(lambda: vonmises_fisher.fit(X))
    found, theirs = ours.answer.params["kappa"], peer.answer[1]
    if d > 3:  # so the truth is the judge there
        agree = abs(found / kappa - 1) < 0.01
    elif method == "mle":
        agree = relative_gap(found, theirs) < SAME
    else:
        agree = abs(found - theirs) < ERRORS * ours.answer.stderr["kappa"]
    agree = agree and relative_gap(ours.answer.params["mu"], peer.answer[0]) < SAME
    answers = f"κ = {found:.7g}; scipy {theirs:.7g}; truth {kappa}"
    work = f"vmf `{method}`, n = {n:,}, d = {d}"
    return Result(work, ours, "scipy", peer, answers, agree, faster=faster)


def fisher_bingham_stein(n=10**6):
    X = draw("fisher-bingham", FISHER_BINGHAM, n)
    ours = timed(lambda: steinman.fit("fisher-bingham", X))
    peer = timed(lambda: vonmises_fisher.fit(X))
    found, theirs = ours.answer.log_likelihood / n, vonmises_fisher(*peer.answer).logpdf(X).mean()
    answers = f"mean log-likelihood {found:.4f}; scipy {theirs:.4f}"
    work = f"fisher-bingham `stein`, n = {n:,}, d = 3"
    return Result(work, ours, "scipy's vmf", peer, answers, found > theirs, faster=3)


def against_fb8(name, params, faster, n=1000):
    try:
        from sphere.distribution import fb8_mle
    except ImportError:
        raise Skip("pip install fb8") from None
    # fb8 remembers every normaliser that it has computed, so a second fit of one sample only
    # replays the first. Each sample is therefore fitted once, on both sides.
    samples = np.split(draw(name, params, 6 * n), 6)
    ours = timed_once_each(lambda X: steinman.fit(name, X, method="mle"), samples)
    chatter = io.StringIO()
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(chatter):
        peer = timed_once_each(lambda X: fb8_mle(X, fb5_only=name == "kent"), samples)
    found = np.array([fit.log_likelihood for fit in ours.answer])
    gains = found - [fit.log_likelihood(X) for fit, X in zip(peer.answer, samples, strict=True)]
    answers = f"log-likelihood higher by {gains.min():.1g} to {gains.max():.1g}"
    agree = bool((gains >= -SAME * np.abs(found)).all())
    return Result(
        f"{name} `mle`, n = {n:,}, d = 3", ours, "fb8", peer, answers, agree, faster=faster
    )


def vmf_draws(n, d, kappa):
    mu = diagonal(d)
    ours = timed(lambda: steinman.distribution("vmf", mu=mu, kappa=kappa).rvs(n, random_state=0))
    peer = timed(lambda: vonmises_fisher(mu, kappa).rvs(n, np.random.default_rng(1)))
    p = ks_2samp(ours.answer @ mu, peer.answer @ mu).pvalue
    answers = f"same distribution of μᵀx: p = {p:.2f}"
    return Result(
        f"vmf `rvs`, {n:,} draws, d = {d}", ours, "scipy", peer, answers, p > 1e-3, faster=1
    )


def users_model(n=10**6):
    import sympy as sp

    sphere = steinman.Sphere(2)
    x, mu = sphere.coords, sp.Matrix(sp.symbols("m:3", real=True))
    a, b, c, d, e = sp.symbols("a b c d e", real=True)
    A = sp.Matrix([[a, b, c], [b, d, e], [c, e, 0]])
    model = steinman.Model(sphere, mu.dot(x) + x.dot(A * x), params={"mu": mu, "A": A})
    X = draw("fisher-bingham", FISHER_BINGHAM, n)
    steinman.fit(model, X[:100])  # derives and compiles
    ours = timed(lambda: steinman.fit(model, X))
    peer = timed(lambda: steinman.fit("fisher-bingham", X))
    gap = max(relative_gap(ours.answer.params[k], v) for k, v in peer.answer.params.items())
    work = f"a sympy model of Fisher-Bingham, n = {n:,}, d = 3"
    return Result(work, ours, "closed form", peer, f"differ by {gap:.0e}", gap < SAME, within=5)


def high_dimension(name, n=20_000, d=768):
    """The points have a common offset and a decaying spectrum, as sentence embeddings do."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, d)) / np.sqrt(np.arange(1, d + 1)) + 0.07 * rng.standard_normal(d)
    X = X @ np.linalg.qr(rng.standard_normal((d, d)))[0]
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    ours, peer = timed(lambda: steinman.fit(name, X)), timed(lambda: X.T @ X)
    memory = X.nbytes / 1e6 + peak_megabytes(lambda: steinman.fit(name, X))

    params = ours.answer.params
    gradients = params.get("mu", 0) + 2 * X @ params["A"]
    mixed = (gradients - X * np.vecdot(X, gradients)[:, None]).T @ X
    residual = relative_gap(mixed + mixed.T, 2 * d * peer.answer - 2 * n * np.eye(d))
    answers = f"equations hold to {residual:.0e}; {memory:.0f} MB with the data, of 2,000 allowed"
    work = f"{name} `stein`, n = {n:,}, d = {d}"
    return Result(
        work, ours, "`X.T @ X`", peer, answers, residual < SAME and memory < 2000, within=400
    )


def ten_times_the_rows(name, n=10**6):
    X = draw("kent", KENT, 10 * n)
    tenths = np.split(X, 10)
    large, small = partial(steinman.fit, name, X), partial(steinman.fit, name, tenths[0])
    with warnings.catch_warnings(action="ignore", category=steinman.SteinmanWarning):
        # All the tenths in one call, since the best of many short calls would be flattered by
        # luck and by the cache.
        ours, every = timed(large), timed(lambda: [steinman.fit(name, part) for part in tenths])
        more, less = peak_megabytes(large), peak_megabytes(small)
    peer = Timed(every.seconds / 10, None)
    answers = f"extra memory {more:.2f} MB against {less:.2f} MB"
    work = f"{name} `stein`, n = {10 * n:,}, d = 3"
    return Result(work, ours, "a tenth of the rows", peer, answers, more < 1.1 * less, within=12)


ROWS = {
    "vmf-stein": partial(vmf_fit, "stein", 10**6, 3, 10, faster=4),
    "vmf-mle": partial(vmf_fit, "mle", 10**6, 3, 10, faster=4),
    "vmf-small-stein": partial(vmf_fit, "stein", 100, 3, 10, faster=1),
    "vmf-small-mle": partial(vmf_fit, "mle", 100, 3, 10, faster=1),
    "vmf-wide-stein": partial(vmf_fit, "stein", 10**5, 768, 500, faster=2),
    "vmf-wide-mle": partial(vmf_fit, "mle", 10**5, 768, 500, faster=2),
    "fisher-bingham-stein": fisher_bingham_stein,
    "fisher-bingham-mle": partial(against_fb8, "fisher-bingham", FISHER_BINGHAM, faster=100),
    "kent-mle": partial(against_fb8, "kent", KENT, faster=20),
    "rvs": partial(vmf_draws, 10**6, 3, 10),
    "rvs-wide": partial(vmf_draws, 10**4, 768, 500),
    "model": users_model,
    "768-fisher-bingham": partial(high_dimension, "fisher-bingham"),
    "768-bingham": partial(high_dimension, "bingham"),
    **{
        f"rows-{name}": partial(ten_times_the_rows, name)
        for name in ("vmf", "watson", "fisher-bingham")
    },
}
