"""The parts of the digits and embeddings examples that need no PyTorch."""

import gzip

import numpy as np
import pytest

import steinman
from examples.digits import mnist, scores
from examples.embeddings import comparison, corpus


@pytest.fixture
def digits():
    rng = np.random.default_rng(0)
    return rng.integers(256, size=(5, 28, 28), dtype=np.uint8), np.arange(5, dtype=np.uint8)


def idx(array):
    return bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes() + array.tobytes()


def test_mnist_is_read_from_idx_files_and_from_an_archive(tmp_path, digits):
    images, labels = digits
    (tmp_path / "train-images-idx3-ubyte.gz").write_bytes(gzip.compress(idx(images)))
    (tmp_path / "train-labels.idx1-ubyte").write_bytes(idx(labels))
    np.savez(tmp_path / "mnist.npz", x_train=images, y_train=labels)
    for path in (tmp_path, tmp_path / "mnist.npz"):
        read_images, read_labels = mnist.load(path)
        np.testing.assert_allclose(read_images, images.reshape(5, 784) / 255, rtol=1e-6)
        np.testing.assert_array_equal(read_labels, labels)


def test_a_folder_without_mnist_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="train-images"):
        mnist.load(tmp_path)
    (tmp_path / "train-images.txt").write_text("something else")
    with pytest.raises(ValueError, match="not an IDX file"):
        mnist.load(tmp_path)


def test_each_image_is_in_one_part():
    parts = scores.split(np.arange(500), seed=0)
    assert [len(part) for part in parts] == [350, 50, 100]
    assert sorted(np.concatenate(parts)) == list(range(500))


def test_held_out_gain_favours_the_true_family():
    truth = steinman.distribution("fisher-bingham", mu=[1, 0, 0, 0, 0], A=np.diag([0, -6, 2, 0, 0]))
    training, test = truth.rvs((2, 500), random_state=0)
    fitted, warned = scores.fit_models(training)
    row = scores.row("7", {model: fit.logpdf(test) for model, fit in fitted.items()}, warned)
    gain, error = map(float, row.split("|")[-2].split("±"))
    assert gain > 4 * error > 0


def test_only_the_prose_of_docstrings_is_kept():
    source = b'''
def f():
    """Return the first of them. It may
    well be empty.

    >>> f() == 1 and it is code.
    """
    return "This string is not a docstring."
'''
    assert list(corpus.sentences(source)) == ["Return the first of them.", "It may well be empty."]


def test_no_file_and_no_sentence_is_in_two_parts():
    files = [["Common.", f"{i} a", f"{i} b"] for i in range(20)]
    parts = corpus.split(files, seed=0)
    assert [len(part) for part in parts.values()] == [14, 2, 4]
    kept = [file for part in parts.values() for file in part]
    assert sorted(sentence for file in kept for sentence in file) == sorted(set().union(*files))
    assert all(file[-2].split()[0] == file[-1].split()[0] for file in kept)


def test_empty_directions_are_dropped_and_angles_kept():
    points = steinman.distribution("vmf", mu=np.eye(6)[0], kappa=3).rvs(50, random_state=0)
    plane = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 6)))[0]
    embedded = points @ plane.T
    projected = comparison.project(embedded, comparison.occupied_axes(embedded))
    assert projected.shape == (50, 6)
    np.testing.assert_allclose(projected @ projected.T, points @ points.T, atol=1e-12)


def test_validation_prefers_some_ridge_when_rows_are_few():
    truth = steinman.distribution("bingham", A=np.diag(np.linspace(-60, 0, 30)))
    training, validation = truth.rvs(100, random_state=0), truth.rvs(2000, random_state=1)
    search = comparison.choose_ridge("bingham", training, validation, [1e-6, 0.02, 1e3])
    assert search.ridge == 0.02
    assert search.distribution.logpdf(validation).mean() == pytest.approx(search.scores[0.02])


def test_repeating_rows_within_a_file_does_not_shrink_the_error():
    values = np.random.default_rng(0).normal(size=30)
    expected = values.std(ddof=1) / np.sqrt(30)
    assert comparison.clustered_error(np.repeat(values, 4), [4] * 30) == pytest.approx(expected)
