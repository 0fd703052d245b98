"""Cluster sentence embeddings by a vmf mixture, k-means and GaussianMixture, and score each."""

from __future__ import annotations

import argparse
import time
from collections import defaultdict

import foldoc
import numpy as np
from rivals import projected_logpdf
from sklearn.cluster import KMeans
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import train_test_split

import steinman
from steinman.sklearn import SteinMixture

MODEL = "Xenova/all-MiniLM-L6-v2"  # sentence-transformers/all-MiniLM-L6-v2, for ONNX
COUNT = len(foldoc.TOPICS)
SIZES = (2, 4, 6, 8, 10, 14, 20, 30)
MOST_TOKENS, BATCH = 64, 32


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default=MODEL, help="default: %(default)s")
    parser.add_argument("--corpus", default=foldoc.DEBIAN_PATH, help="default: %(default)s")
    parser.add_argument("--splits", type=int, default=5)
    args = parser.parse_args()
    texts, topics = foldoc.definitions(args.corpus)
    X = embed(texts, args.model)
    print(f"{len(texts):,} texts, embedded after {time.process_time():.0f} s of processor time.\n")
    compare(texts, X, topics, args.splits)


def embed(texts: list[str], model: str) -> np.ndarray:
    """The mean of each text's token vectors, at unit length."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(model, "tokenizer.json"))
    encoded = [np.compress(e.attention_mask, e.ids) for e in tokenizer.encode_batch(texts)]
    encoded = [np.append(ids[:-1][: MOST_TOKENS - 1], ids[-1]) for ids in encoded]  # keeps the end
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads = 1
    network = onnxruntime.InferenceSession(hf_hub_download(model, "onnx/model.onnx"), settings)
    order, sums = np.argsort(list(map(len, encoded)), kind="stable"), []
    for batch in np.split(order, range(BATCH, len(order), BATCH)):
        lengths = np.array([len(encoded[i]) for i in batch])
        mask = (np.arange(lengths.max()) < lengths[:, None]).astype(np.int64)
        ids = np.zeros_like(mask)
        ids[mask == 1] = np.concatenate([encoded[i] for i in batch])
        given = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        tokens = network.run(None, {each.name: given[each.name] for each in network.get_inputs()})[
            0
        ]
        sums.append(np.einsum("bt,btd->bd", mask, tokens))
    X = np.vstack(sums)[np.argsort(order)]
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def compare(texts: list[str], X: np.ndarray, topics: np.ndarray, splits: int) -> None:
    """Fit to three quarters of the texts, and score the labels and densities of the rest."""
    results, chosen = defaultdict(list), []
    for seed in range(splits):
        training, test = train_test_split(np.arange(len(X)), stratify=topics, random_state=seed)
        baseline = steinman.fit("vmf", X[training], method="mle").distribution.logpdf(X[test])
        words = TfidfVectorizer(min_df=2, stop_words="english").fit([texts[i] for i in training])
        for name, (method, rows) in {
            "vmf mixture": (vmf, X),
            "k-means, 10 starts": (k_means, X),
            "`GaussianMixture`, spherical, 5 starts": (gaussians("spherical"), X),
            "`GaussianMixture`, diagonal, 5 starts": (gaussians("diag"), X),
            "vmf mixture on sparse tf-idf": (vmf, words.transform(texts)),
            "k-means on sparse tf-idf": (k_means, words.transform(texts)),
        }.items():
            before = time.process_time()
            model, logpdf = method(rows[training], seed)
            seconds, labels = time.process_time() - before, model.predict(rows[test])
            agreement = [
                f(topics[test], labels) for f in (adjusted_mutual_info_score, adjusted_rand_score)
            ]
            gain = (logpdf(X[test]) - baseline).mean() if rows is X else np.nan
            results[name].append([*agreement, gain, seconds])
        if not seed:
            chosen = SteinMixture("vmf", SIZES, random_state=seed).fit(X[training]).n_clusters_
    print("| method | AMI | ARI | held-out gain over one vmf | processor s |\n" + "|---" * 5 + "|")
    for name, values in results.items():
        pairs = zip(np.mean(values, axis=0), np.std(values, axis=0), (3, 3, 1, 1), strict=True)
        cells = ["" if np.isnan(mean) else f"{mean:.{k}f} ± {sd:.{k}f}" for mean, sd, k in pairs]
        print(f"| {name} | {' | '.join(cells)} |")
    print(f"\nOf {SIZES} components, BIC chose {chosen} in the first split.")


def vmf(X, seed):
    model = SteinMixture("vmf", COUNT, random_state=seed).fit(X)
    return model, model.score_samples


def k_means(X, seed):
    """Its density is that of Gaussians at its centres, with one variance for all."""
    model = KMeans(COUNT, n_init=10, random_state=seed).fit(X)
    weights, variance = np.bincount(model.labels_) / X.shape[0], model.inertia_ / np.prod(X.shape)
    return model, lambda rows: projected_logpdf(rows, weights, model.cluster_centers_, variance)


def gaussians(kind):
    def method(X, seed):
        model = GaussianMixture(COUNT, covariance_type=kind, n_init=5, random_state=seed).fit(X)
        variances = model.covariances_.reshape(COUNT, -1)
        return model, lambda rows: projected_logpdf(rows, model.weights_, model.means_, variances)

    return method


if __name__ == "__main__":
    main()
