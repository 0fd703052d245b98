"""The size and power of the tests, and the coverage of the bootstrap, by seeded simulation.

    python benchmarks/small_samples.py [uniformity equality power bootstrap kinds others seconds]

Rates are in per cent. To save time each test or interval here simulates 199 samples, which leaves
its level as it is and costs a point or two of power.
"""

import sys
import time
import timeit
import warnings

import numpy as np
from scipy import stats
from scipy.spatial.transform import Rotation

import steinman

DRAWS = 199
RUNS = 1500


def draw(family, n, rng, runs=RUNS, d=3, degrees=0.0, **params):
    """Samples whose direction is turned by some degrees from the first coordinate axis."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    mu = np.r_[cos, sin, np.zeros(d - 2)]
    if family == "vmf":  # scipy's sampler is independent of ours
        return stats.vonmises_fisher(mu, params["kappa"]).rvs((runs, n), random_state=rng)
    if family == "kent":
        params |= {"major": [-sin, cos, 0], "minor": [0, 0, 1]}
    return steinman.distribution(family, mu=mu, **params).rvs((runs, n), rng)


def rejected(pvalues):
    return f"{100 * np.mean(np.array(pvalues) <= 0.05):5.1f}"


def equality_pvalues(family, groups, parameter, rng, draws=DRAWS):
    found = []
    for each in zip(*groups, strict=True):
        try:
            test = steinman.equality_test(family, each, parameter, draws=draws, random_state=rng)
            found.append(test.pvalue)
        except steinman.EstimationError:
            continue
    return found


def watson_f(groups):
    """The p-values of Watson's F test of one mean direction, which assumes one high κ."""
    k, n, d = len(groups), sum(g.shape[1] for g in groups), groups[0].shape[2]
    apart = sum(np.linalg.norm(g.sum(axis=1), axis=1) for g in groups)
    together = np.linalg.norm(sum(g.sum(axis=1) for g in groups), axis=1)
    ratio = (n - k) / (k - 1) * (apart - together) / (n - apart)
    return stats.f.sf(ratio, (d - 1) * (k - 1), (d - 1) * (n - k))


def ratio_f(groups):
    """Those of the F test of one κ in two groups, which assumes that it is high."""
    freedoms = [(g.shape[2] - 1) * (g.shape[1] - 1) for g in groups]
    a, b = (g.shape[1] - np.linalg.norm(g.sum(axis=1), axis=1) for g in groups)
    tail = stats.f.sf(a / b * freedoms[1] / freedoms[0], *freedoms)
    return 2 * np.minimum(tail, 1 - tail)


def uniformity(rng):
    def on_sphere(d):
        return lambda n: stats.uniform_direction(d).rvs(n, random_state=rng)

    cases = {
        "circle, vmf": ("vmf", on_sphere(2)),
        "sphere, vmf": ("vmf", on_sphere(3)),
        "d = 10, vmf": ("vmf", on_sphere(10)),
        "sphere, bingham": ("bingham", on_sphere(3)),
        "sphere, kent": ("kent", on_sphere(3)),
        "sphere, power-spherical": ("power-spherical", on_sphere(3)),
        "torus, sine": ("sine", lambda n: rng.uniform(-np.pi, np.pi, (n, 2))),
        "rotations": ("matrix-fisher", lambda n: Rotation.random(n, rng).as_matrix()),
        "simplex, dirichlet": ("dirichlet", lambda n: rng.dirichlet(np.ones(3), n)),
    }
    print("size at n = 8, and at 200 where the χ² law takes over")
    for name, (family, sample) in cases.items():
        sizes = (8,) if family == "power-spherical" else (8, 200)
        rates = [
            rejected(
                [
                    steinman.uniformity_test(
                        sample(n), family, draws=DRAWS if n == 8 else None, random_state=rng
                    ).pvalue
                    for _ in range(RUNS)
                ]
            )
            for n in sizes
        ]
        print(f"{name:26}", *rates, flush=True)
    print("power: ours, and Rayleigh's by the χ² law")
    for n, kappa in ((8, 1.5), (20, 1.0)):
        samples = draw("vmf", n, rng, kappa=kappa)
        ours = [steinman.uniformity_test(X, draws=999, random_state=rng).pvalue for X in samples]
        classical = stats.chi2.sf(3 * n * np.square(samples.mean(axis=1)).sum(axis=1), 3)
        print(f"n = {n}, κ = {kappa}", rejected(ours), rejected(classical))


def equality(rng):
    print("size: ours, and for vmf's mu that of Watson's F")
    for family, d, kappas, sizes, parameter in [
        ("vmf", 3, (10, 80), (8, 8), "mu"),
        ("vmf", 3, (10, 80), (8, 30), "mu"),
        ("vmf", 2, (10, 80), (8, 8), "mu"),
        ("vmf", 3, (2, 2), (8, 8), "mu"),
        ("vmf", 3, (10, 30, 80), (8, 8, 8), "mu"),
        ("vmf", 3, (10, 80), (300, 300), "mu"),
        ("vmf", 3, (10, 10), (8, 8), "kappa"),
        ("vmf", 3, (10, 10), (8, 8), None),
        ("watson", 3, (10, 80), (8, 8), "mu"),
        ("watson", 3, (-10, -80), (8, 8), "mu"),
    ]:
        groups = [draw(family, n, rng, d=d, kappa=k) for n, k in zip(sizes, kappas, strict=True)]
        ours = equality_pvalues(family, groups, parameter, rng, DRAWS if sizes[0] < 300 else None)
        classical = rejected(watson_f(groups)) if (family, parameter) == ("vmf", "mu") else ""
        print(family, f"d = {d}", kappas, sizes, parameter, rejected(ours), classical, flush=True)


def power(rng):
    print("power with the default draws: ours, and the classical F test's")
    for d, kappas, n, degrees in [
        (3, (20, 20), 8, 18),
        (2, (20, 20), 8, 16),
        (3, (20, 20, 20), 8, 18),
        (3, (20, 60), 8, 0),
    ]:
        turns = [0] * (len(kappas) - 1) + [degrees]
        groups = [
            draw("vmf", n, rng, 300, d, turn, kappa=k)
            for k, turn in zip(kappas, turns, strict=True)
        ]
        ours = equality_pvalues("vmf", groups, "mu" if degrees else "kappa", rng, None)
        classical = watson_f(groups) if degrees else ratio_f(groups)
        print(f"d = {d}", kappas, n, f"{degrees}°", rejected(ours), rejected(classical), flush=True)


def coverage(family, samples, truth, rng, draws=DRAWS, **settings):
    """That of the cone, and the least and most over each parameter's entries."""
    hits = {"normal": [], "bootstrap": []}
    for X in samples:
        try:
            fit = steinman.fit(family, X, **settings)
            both = {"normal": (fit.confint(), fit.cone("mu").angle)}
            found = fit._data.bootstrap(draws, rng)  # one simulation for the intervals and the cone
            both["bootstrap"] = found.intervals(0.95), found.cone_angle("mu", 0.95)
        except steinman.EstimationError:
            continue
        cosine = fit.params["mu"] @ truth["mu"]
        for kind, (limits, angle) in both.items():
            inside = {k: (limits[k][0] <= v) & (v <= limits[k][1]) for k, v in truth.items()}
            hits[kind].append(
                {"cone": (abs(cosine) if "mu" in fit.axes else cosine) >= np.cos(angle), **inside}
            )
    for kind, rows in hits.items():
        rates = {key: 100 * np.mean([row[key] for row in rows], axis=0) for key in rows[0]}
        spans = (
            f"{name} {rate.min():.1f}-{rate.max():.1f}" if rate.ndim else f"{name} {rate:.1f}"
            for name, rate in rates.items()
        )
        print(f"  {kind:10}", "  ".join(spans), flush=True)


def bootstrap(rng):
    for d, kappa, n, method in [
        (3, 10, 5, "stein"),
        (3, 100, 5, "mle"),
        (3, 2, 5, "stein"),
        (2, 10, 5, "stein"),
        (10, 20, 5, "stein"),
        (3, 10, 20, "stein"),
    ]:
        print(f"vmf, d = {d}, κ = {kappa}, n = {n}, {method}")
        truth = {"mu": np.r_[0.6, 0.8, np.zeros(d - 2)], "kappa": kappa}
        samples = stats.vonmises_fisher(**truth).rvs((1000, n), random_state=rng)
        coverage("vmf", samples, truth, rng, method=method)


def others(rng):
    """Families that are refitted one sample at a time get few runs, and few draws."""
    mu = np.array([1.0, 0, 0])
    print("watson, κ = 20, n = 10")
    coverage("watson", draw("watson", 10, rng, 1000, kappa=20), {"mu": mu, "kappa": 20}, rng)
    print("kent, κ = 30, β = 8, n = 20")
    oval = {"kappa": 30, "beta": 8}
    coverage("kent", draw("kent", 20, rng, 200, **oval), {"mu": mu, **oval}, rng, draws=39)
    print("vmf fitted to Kent's ovals, n = 8 and 40 in each group: size")
    for n in (8, 40):
        groups = [draw("kent", n, rng, 1000, kappa=k, beta=0.35 * k) for k in (20, 80)]
        print(" ", rejected(equality_pvalues("vmf", groups, "mu", rng)), flush=True)
    for family, parameter, source, shape in [
        ("kent", "mu", "kent", {"beta": 3}),
        ("bingham", "axis1", "watson", {}),
    ]:
        groups = [draw(source, 8, rng, 1000, kappa=k, **shape) for k in (10, 80)]
        pvalues = equality_pvalues(family, groups, parameter, rng, 19)
        print(f"{family}, {parameter}, (10, 80), (8, 8): size", rejected(pvalues), flush=True)


def kinds(rng, kappa=10, d=3):
    """The usual kinds of bootstrap interval for κ, which ours was chosen over."""
    family, tails = steinman.families()["vmf"], [0.025, 0.975]

    def fitted(samples):
        params, covariances = family.estimate_samples(samples, "stein")
        return params["kappa"], np.sqrt(covariances[:, -1, -1])

    for n in (5, 10, 20):
        found = {}
        for X in draw("vmf", n, rng, 600, d, kappa=kappa):
            fit = steinman.fit("vmf", X)
            estimate, error = fit.params["kappa"], fit.stderr["kappa"]
            with np.errstate(all="ignore"):
                resampled = fitted(X[rng.integers(n, size=(DRAWS, n))])[0]
            simulated, errors = fitted(fit.distribution.rvs((DRAWS, n), rng))
            ratios = np.quantile((simulated - estimate) / errors, tails, method="weibull")
            for kind, limits in {
                "normal": fit.confint()["kappa"],
                "percentile of resampled rows": np.nanquantile(resampled, tails, method="weibull"),
                "parametric percentile": np.quantile(simulated, tails, method="weibull"),
                "parametric studentised": np.maximum(estimate - error * ratios[::-1], 0),
                "ours": fit.confint(0.95, "bootstrap", draws=DRAWS, random_state=rng)["kappa"],
            }.items():
                found.setdefault(kind, []).append(limits)
        for kind, limits in found.items():
            low, high = np.transpose(limits)
            covered = 100 * np.mean((low <= kappa) & (kappa <= high))
            print(
                f"n = {n:2} {kind:29} {covered:5.1f}  median {np.median(limits, axis=0).round(1)}"
            )


def seconds(rng):
    """CPU seconds on 50 rows with the default draws, the better of two."""
    X = draw("kent", 50, rng, 1, kappa=20, beta=5)[0]
    for family in ("vmf", "watson", "kent", "bingham", "fisher-bingham"):
        for method in ("stein", "mle"):
            fit = steinman.fit(family, X, method=method)
            name = next(iter(fit.directions | fit.axes))
            jobs = {
                "uniformity": lambda f=family: steinman.uniformity_test(X, f),
                "equality": lambda f=family, p=name, m=method: steinman.equality_test(
                    f, [X[:25], X[25:]], p, method=m
                ),
                "bootstrap": lambda fit=fit: fit.confint(method="bootstrap"),
            }
            best = {
                k: min(timeit.repeat(job, timer=time.process_time, number=1, repeat=2))
                for k, job in jobs.items()
            }
            print(f"{family:15} {method:6}", *(f"{k} {t:.2f}" for k, t in best.items()), flush=True)


if __name__ == "__main__":
    studies = {
        f.__name__: f for f in (uniformity, equality, power, bootstrap, kinds, others, seconds)
    }
    warnings.simplefilter("ignore", steinman.SteinmanWarning)
    for name in sys.argv[1:] or studies:
        studies[name](np.random.default_rng(0))
