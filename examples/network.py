"""A chain of coupled phases: phase locking links every pair, and the network only neighbours.

python examples/network.py [FOLDER]    also saves the pictures there
"""

import sys

import numpy as np
from scipy.stats import false_discovery_control

import steinman

# Each channel follows the one before it, with a lag and some noise.
n, d = 2000, 8
rng = np.random.default_rng(0)
steps = rng.vonmises(0.4, 3.0, (n, d))
steps[:, 0] = rng.uniform(-np.pi, np.pi, n)
X = np.angle(np.exp(1j * steps.cumsum(axis=1)))

# The phase-locking value of each pair, and Rayleigh's test of it.
locking = np.abs(np.exp(1j * X).T @ np.exp(-1j * X)) / n
i, j = np.triu_indices(d, 1)
locked = false_discovery_control(np.exp(-n * locking[i, j] ** 2)) <= 0.05
print(f"Phase locking links {locked.sum()} of {len(i)} pairs.\n")

fit = steinman.fit("torus-graph", X)
edges = fit.edges(fdr=0.05)
print(fit.summary())

if __name__ == "__main__" and len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    fit.plot().figure.savefig(f"{sys.argv[1]}/network-chain.png", dpi=110)

    figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3), layout="constrained")
    for ax, values, passed, title in (
        (left, locking[i, j], locked, "phase-locking value"),
        (right, fit.edges().strength, fit.edges().qvalue <= 0.05, "strength in the network"),
    ):
        ax.scatter((j - i)[passed], values[passed], c="#0072b2", label="linked")
        ax.scatter((j - i)[~passed], values[~passed], c="#8c8c8c", marker="x", label="not linked")
        ax.set(title=title, xlabel="steps apart along the chain", ylim=(0, None))
    right.legend(frameon=False)
    figure.savefig(f"{sys.argv[1]}/network-locking.png", dpi=110)
