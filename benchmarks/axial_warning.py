"""How often vmf warns that data look axial: of clean samples, and with a tenth reversed."""

import warnings

import numpy as np

import steinman

REPETITIONS = 200
SIZES = [5, 10, 30, 100]
DIMENSIONS = [2, 3, 20]
# κ/(d − 1), which is about 1 over the mean squared angle from μ.
SHARPNESS = [0, 0.5, 1, 2.5, 5, 10, 25]


def warns(X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        steinman.fit("vmf", X, method="mle")
    return any("look axial" in str(warning.message) for warning in caught)


def other_shapes(n, rng):
    """Samples (REPETITIONS, n, 3) that are neither vmf nor axial."""

    def draw(name, **params):
        return steinman.distribution(name, **params).rvs((REPETITIONS, n), random_state=rng)

    x, y, z = np.eye(3)
    cluster, stray = draw("vmf", mu=z, kappa=30), rng.random((REPETITIONS, n, 1))
    return {
        "oval": draw("kent", mu=z, major=x, minor=y, kappa=10, beta=4.5),
        "girdle": draw("watson", mu=z, kappa=-10),
        "two clusters 90° apart": np.where(stray < 0.3, draw("vmf", mu=x, kappa=30), cluster),
        "a tenth uniform": np.where(stray < 0.1, draw("vmf", mu=z, kappa=0), cluster),
    }


def main():
    rng, alarms, cells = np.random.default_rng(0), 0, 0
    print("per cent warned, clean/reversed; columns are κ/(d − 1) =", *SHARPNESS)
    for d in DIMENSIONS:
        for n in SIZES:
            row = []
            for sharpness in SHARPNESS:
                truth = steinman.distribution("vmf", mu=np.eye(d)[0], kappa=sharpness * (d - 1))
                samples = truth.rvs((REPETITIONS, n), random_state=rng)
                clean = sum(map(warns, samples))
                samples[:, : max(n // 10, 1)] *= -1
                found = sum(map(warns, samples))
                row.append(f"{100 * clean / REPETITIONS:4.1f}/{100 * found / REPETITIONS:<3.0f}")
                alarms, cells = alarms + clean, cells + 1
            print(f"d = {d:2}, n = {n:3}", *row, sep="  ")
    print(f"{alarms} false alarms in {cells * REPETITIONS} samples")
    for n in SIZES:
        shapes = other_shapes(n, rng).items()
        rates = (f"{name} {100 * np.mean(list(map(warns, X))):.1f}" for name, X in shapes)
        print(f"n = {n:3}", *rates, sep="; ")


if __name__ == "__main__":
    main()
