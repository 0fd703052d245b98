"""Compare vmf, bingham and fisher-bingham on sentence embeddings, by held-out log-likelihood."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial

import comparison
import corpus
import numpy as np

import steinman

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
RIDGES = (0.0, 1e-5, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2)
# The comparison is repeated on so few training rows, where a penalty matters more.
FEW_ROWS = 1000
FAMILIES = ("bingham", "fisher-bingham")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default=MODEL, help="default: %(default)s")
    parser.add_argument("--ridges", type=float, nargs="+", default=RIDGES)
    parser.add_argument("--seed", type=int, default=0, help="for the split of the files")
    args = parser.parse_args()

    start = time.perf_counter()
    parts = corpus.split(corpus.standard_library(), args.seed)
    embed = _embedder(args.model)
    embedded = {}
    for part, files in parts.items():
        embedded[part] = embed([sentence for file in files for sentence in file]).astype(float)
        print(f"{part}: {len(embedded[part]):,} sentences from {len(files)} files", flush=True)
    print(f"Embedded after {time.process_time():.0f} s of processor time.")
    for training in embedded["training"], embedded["training"][:FEW_ROWS]:
        report(embedded | {"training": training}, list(map(len, parts["test"])), args.ridges)
    wall, processor = time.perf_counter() - start, time.process_time()
    print(f"\nTook {wall:.0f} s, and {processor:.0f} s of processor time.")


def report(embedded: dict[str, np.ndarray], test_files: list[int], ridges: list[float]) -> None:
    """Print the validation score of every ridge, and the test score of every model."""
    axes = comparison.occupied_axes(embedded["training"])
    training, validation, test = (
        comparison.project(embedded[part], axes) for part in ("training", "validation", "test")
    )
    print(f"\n{len(training):,} training rows, in {axes.shape[1]} of {len(axes)} dimensions.\n")

    baseline = steinman.fit("vmf", training).distribution
    models = {
        "uniform": steinman.distribution("vmf", mu=baseline.params["mu"], kappa=0),
        "vmf": baseline,
    }
    _print_header("ridge", *(f"{ridge:g}" for ridge in ridges), "processor s a fit")
    for family in FAMILIES:
        before = time.process_time()
        search = comparison.choose_ridge(family, training, validation, ridges)
        seconds = (time.process_time() - before) / len(ridges)
        _print_row(family, *(f"{score:.1f}" for score in search.scores.values()), f"{seconds:.1f}")
        models[f"{family} `stein`, ridge {search.ridge:g}"] = search.distribution
        models[f"{family} `mle`"] = steinman.fit(family, training, method="mle").distribution

    print()
    _print_header("model", "training", "test", "gain over vmf on test")
    for name, model in models.items():
        scores = model.logpdf(training).mean(), model.logpdf(test).mean()
        gains = model.logpdf(test) - baseline.logpdf(test)
        gain = f"{gains.mean():.1f} ± {comparison.clustered_error(gains, test_files):.1f}"
        _print_row(name, *(f"{score:.1f}" for score in scores), gain)


def _embedder(model: str) -> Callable[[list[str]], np.ndarray]:
    from sentence_transformers import SentenceTransformer

    return partial(SentenceTransformer(model, device="cpu").encode, normalize_embeddings=True)


def _print_header(*names: str) -> None:
    _print_row(*names)
    print("|---" * len(names) + "|")


def _print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
