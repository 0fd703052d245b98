"""Real text that every Python has: the sentences of the standard library's docstrings."""

from __future__ import annotations

import ast
import re
import sysconfig
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_NOT_LIBRARY = {"site-packages", "dist-packages", "test", "tests", "idle_test"}
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)
_SENTENCE_END = re.compile(r"(?<=[.?!]) (?=[A-Z])")
# From 4 to 40 words with none of the signs of code or tables, a capital and a full stop.
_PROSE = re.compile(r"(?=[A-Z])([^\s=<>|{}]+ ){3,39}[^\s=<>|{}]+\.")
# Of every ten files, so many go to each part.
_SHARES = {"training": 7, "validation": 1, "test": 2}


def standard_library() -> list[list[str]]:
    """The sentences of each source file."""
    root = Path(sysconfig.get_path("stdlib"))
    paths = (p for p in root.rglob("*.py") if _NOT_LIBRARY.isdisjoint(p.relative_to(root).parts))
    return [list(sentences(path.read_bytes())) for path in sorted(paths)]


def sentences(source: bytes) -> Iterator[str]:
    """The sentences of prose in the docstrings of one file."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, _DOCUMENTED):
            for paragraph in (ast.get_docstring(node) or "").split("\n\n"):
                yield from filter(
                    _PROSE.fullmatch, _SENTENCE_END.split(" ".join(paragraph.split()))
                )


def split(files: list[list[str]], seed: int) -> dict[str, list[list[str]]]:
    """Deal whole files to training, validation and test, and keep each sentence once.

    Sentences of one file resemble each other, so dealing them singly would flatter a large model.
    """
    turns = [part for part, share in _SHARES.items() for _ in range(share)]
    parts: dict[str, list[list[str]]] = {part: [] for part in _SHARES}
    seen: set[str] = set()
    for turn, index in enumerate(np.random.default_rng(seed).permutation(len(files))):
        new = {text.lower(): text for text in files[index] if text.lower() not in seen}
        seen.update(new)
        if new:
            parts[turns[turn % len(turns)]].append(list(new.values()))
    return parts
