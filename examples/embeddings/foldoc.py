"""Texts with topics: The Free On-line Dictionary of Computing, foldoc.org, editor Denis Howe.

It is under the GNU Free Documentation License, and its editors gave most entries a subject.
"""

from __future__ import annotations

import gzip
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

DEBIAN_PATH = "/usr/share/dictd/foldoc.dict.dz"  # from the package dict-foldoc
TOPICS = (
    "language",
    "networking",
    "operating system",
    "company",
    "mathematics",
    "storage",
    "processor",
    "database",
    "character",
    "person",
)
# A subject in angle brackets, and the rest of its paragraph.
_DEFINITION = re.compile(r"^   <([a-z ]+)> (.+?)\n\n", re.MULTILINE | re.DOTALL)
_LEAST_WORDS = 8


def definitions(path: str | Path, most: int = 300) -> tuple[list[str], np.ndarray]:
    """The first paragraphs, without their subjects, of up to so many entries of each topic."""
    by_topic = defaultdict(dict)
    for topic, paragraph in _DEFINITION.findall(gzip.decompress(Path(path).read_bytes()).decode()):
        words = re.sub(r"[{}]", "", paragraph).split()
        if len(words) >= _LEAST_WORDS:
            by_topic[topic][" ".join(words)] = None
    rng, texts, labels = np.random.default_rng(0), [], []
    for label, topic in enumerate(TOPICS):
        chosen = rng.permutation(list(by_topic[topic]))[:most].tolist()
        texts += chosen
        labels += [label] * len(chosen)
    return texts, np.array(labels)
