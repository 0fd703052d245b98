"""The paper's digits experiment: fit distributions to autoencoder codes, sample and decode."""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from pathlib import Path

import autoencoder
import figures
import mnist
import numpy as np
import scores

NODES = 6
DRAWN_NODES = 4  # these codes lie on the ordinary sphere
COLUMNS = 10
SAMPLED = {"Fisher-Bingham": ("fisher-bingham", "stein"), "von Mises-Fisher": ("vmf", "stein")}


def main() -> None:
    args = _arguments()
    args.out.mkdir(parents=True, exist_ok=True)
    start = time.perf_counter()
    images, labels = mnist.load(args.mnist)
    parts = {digit: scores.split(images[labels == digit], args.seed) for digit in range(10)}

    print("Mean log-density of held-out codes, in nats. † marks a fit that came with a warning.\n")
    print(scores.header(), flush=True)
    panels, pooled = defaultdict(list), defaultdict(list)
    for digit in args.digits:
        training, validation, test = parts[digit]
        network = autoencoder.train(training, validation, NODES, args.seed)
        fitted, warned = scores.fit_models(network.encode(training))
        logpdfs = {model: fit.logpdf(network.encode(test)) for model, fit in fitted.items()}
        print(scores.row(str(digit), logpdfs, warned), flush=True)
        for model, values in logpdfs.items():
            pooled[model].extend(values)
        panels["Held-out images"].append(test[:COLUMNS])
        for title, model in SAMPLED.items():
            panels[title].append(network.decode(fitted[model].rvs(COLUMNS, (args.seed, digit))))
    print(scores.row("all", {model: np.array(v) for model, v in pooled.items()}, set()))
    figures.grids(panels).savefig(args.out / "digits-samples.png", dpi=90)

    codes = {}
    for digit in args.spheres:
        training, validation, _ = parts[digit]
        network = autoencoder.train(training, validation, DRAWN_NODES, args.seed)
        codes[digit] = network.encode(training)
    if codes:
        figures.spheres(codes).savefig(args.out / "digits-spheres.png", dpi=80)
    wall, processor = time.perf_counter() - start, time.process_time()
    print(f"\nTook {wall:.0f} s, and {processor:.0f} s of processor time.")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    digits = {"type": int, "choices": range(10), "metavar": "DIGIT"}
    parser.add_argument("--mnist", type=Path, help="a folder of IDX files, or mnist.npz")
    parser.add_argument("--digits", nargs="+", default=range(10), help="default: all", **digits)
    parser.add_argument("--spheres", nargs="*", default=[1, 6], help="default: 1 6", **digits)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the pictures")
    return parser.parse_args()


if __name__ == "__main__":
    main()
