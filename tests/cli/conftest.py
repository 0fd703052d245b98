import json
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import vonmises_fisher

import steinman
from steinman._cli import main
from steinman._families.registry import _registry


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def run(capsys):
    """Run a command, given as words with spaces between them and then any that are paths."""

    def run_command(words, *paths):
        status = main([*words.split(), *map(str, paths)])
        return Outcome(status, *capsys.readouterr())

    return run_command


@pytest.fixture(scope="session")
def points():
    return vonmises_fisher([0.6, 0, 0.8], 20).rvs(120, random_state=0)


@pytest.fixture
def table(tmp_path, points):
    """A CSV file of `points`, in two groups, with weights."""
    rows = [f"{x},{y},{z},{'ab'[i % 2]},{1 + i % 3}" for i, (x, y, z) in enumerate(points.tolist())]
    path = tmp_path / "points.csv"
    path.write_text("\n".join(["x,y,z,site,count", *rows]))
    return path


@pytest.fixture
def register(monkeypatch):
    """`steinman.register`, for one test only."""
    registry = _registry()
    monkeypatch.setattr(registry, "families", dict(registry.families))
    return steinman.register


@pytest.fixture
def parse_csv():
    def parse(text):
        header, *rows = text.splitlines()
        return header, np.array([row.split(",") for row in rows], dtype=float)

    return parse
