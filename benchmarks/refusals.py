"""How often a family refuses 25 of its own draws: python benchmarks/refusals.py [FAMILY ...]

Each refusal by the default method is listed, with whether `mle` finds an estimate there.
"""

import argparse
import warnings

import numpy as np

import steinman

MU = [0.6, 0, 0.8]
CASES = {
    "vmf": {"mu": MU, "kappa": 2},
    "watson": {"mu": MU, "kappa": 2},
    "bingham": {"A": np.diag([3, 1, 0])},
    "fisher-bingham": {"mu": [1, 0, 2], "A": np.diag([2, 1, 0])},
    "kent": {"mu": [0, 0, 1], "major": [1, 0, 0], "minor": [0, 1, 0], "kappa": 6, "beta": 2},
    "spherical-cauchy": {"mu": MU, "rho": 0.6},
    "poisson-kernel": {"mu": MU, "rho": 0.6},
    "power-spherical": {"mu": MU, "kappa": 3},
    "jones-pewsey": {"mu": MU, "kappa": 2.5, "psi": -0.4},
    "angular-gaussian": {"Sigma": np.diag([2, 0.7, 0.3])},
    "esag": {"mu": [2, 1, 3], "gamma": [0.5, -0.3]},
    "projected-normal": {"mu": [1, 0.5, 1.5]},
    "wrapped-normal": {"mu": [0.6, 0.8], "sigma": 0.8},
    "sine": {"mu": [1, -2], "kappa": [2, 3], "Lambda": [[0, 1], [1, 0]]},
    "matrix-fisher": {"F": [[8, 1, 0], [0, 5, 2], [1, 0, 3]]},
    "dirichlet": {"alpha": [2, 5, 0.8]},
    "ppi": {"A": [[-6, 2, 0], [2, -4, 0], [0, 0, 0]], "beta": [0.5, 1, 2]},
}


def attempt(name, X, **options):
    try:
        with warnings.catch_warnings(action="ignore"):
            return steinman.fit(name, X, **options)
    except steinman.SteinmanError as error:
        return error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=CASES)
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--rows", type=int, default=25)
    arguments = parser.parse_args()
    print("family            by mle  refused  needlessly")
    for name in arguments.families:
        draws = steinman.distribution(name, **CASES[name]).rvs(
            arguments.samples * arguments.rows, 0
        )
        replaced, needless, refusals = 0, 0, []
        for number, X in enumerate(np.split(draws, arguments.samples)):
            outcome = attempt(name, X)
            if isinstance(outcome, steinman.Fit):
                replaced += outcome.method == "mle"
                continue
            is_needless = isinstance(attempt(name, X, method="mle"), steinman.Fit)
            needless += is_needless
            refusals.append(
                f"\n    {number}, mle {'fits' if is_needless else 'refuses'}: {outcome}"
            )
        print(f"{name:17} {replaced:6}  {len(refusals):7}  {needless:10}", *refusals, flush=True)


if __name__ == "__main__":
    main()
