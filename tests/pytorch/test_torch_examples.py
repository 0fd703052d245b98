import runpy
from pathlib import Path

import pytest

torch = pytest.importorskip("torch", reason="PyTorch is not installed: it is the extra `torch`")

torch.set_num_threads(1)
EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_autoencoder_learns_the_digits():
    example = runpy.run_path(str(EXAMPLES / "torch_autoencoder.py"))
    assert example["bound"] > example["baseline"] + 50
    assert example["accuracy"] > 0.7


def test_regions_of_rotations_cover_as_stated():
    example = runpy.run_path(str(EXAMPLES / "torch_rotations.py"))
    for level, share in example["coverage"].items():
        assert abs(share - level) < 4 * (level * (1 - level) / example["TESTS"]) ** 0.5
    # The true posterior is matrix Fisher too. A uniform guess would cover, but fail here.
    seen, noise, rotations = (example[name] for name in ("seen", "noise", "rotations"))
    F = (seen / noise**2).reshape(-1, 3, 4) @ example["LANDMARKS"].T
    best = example["Distribution"]("matrix-fisher", F=F).log_prob(rotations)
    assert (best - example["q"].log_prob(rotations)).mean() < 0.1
