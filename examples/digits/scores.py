"""How well each model predicts the codes of images that it has not seen."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np

import steinman

BASELINE = ("vmf", "stein")
MODELS = (BASELINE, ("vmf", "mle"), ("fisher-bingham", "stein"), ("fisher-bingham", "mle"))
# The shares of one digit's images that train the network and that stop it. The rest are held out.
_TRAINING, _VALIDATION = 0.7, 0.1

Model = tuple[str, str]  # a family and a method


def split(images: np.ndarray, seed: int) -> list[np.ndarray]:
    """Training, validation and test images."""
    ends = np.cumsum([round(share * len(images)) for share in (_TRAINING, _VALIDATION)])
    return np.split(np.random.default_rng(seed).permutation(images), ends)


def fit_models(codes: np.ndarray) -> tuple[dict[Model, steinman.Distribution], set[Model]]:
    """Each model's fit, and the models whose fit came with a warning."""
    fitted, warned = {}, set()
    for model in MODELS:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", steinman.SteinmanWarning)
            fitted[model] = steinman.fit(model[0], codes, method=model[1]).distribution
        if any(warning.category is steinman.SteinmanWarning for warning in caught):
            warned.add(model)
    return fitted, warned


def header() -> str:
    gain = "gain of fisher-bingham `stein` over vmf `stein`"
    names = ["digit", *(f"{family} `{method}`" for family, method in MODELS), gain]
    return f"| {' | '.join(names)} |\n{'|---' * len(names)}|"


def row(label: str, logpdfs: Mapping[Model, np.ndarray], warned: set[Model]) -> str:
    """The mean log-densities, and the gain with the standard error of the paired differences."""
    means = [f"{logpdfs[model].mean():.2f}{' †' * (model in warned)}" for model in MODELS]
    gains = logpdfs["fisher-bingham", "stein"] - logpdfs[BASELINE]
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    return f"| {label} | {' | '.join(means)} | {gains.mean():.2f} ± {error:.2f} |"
