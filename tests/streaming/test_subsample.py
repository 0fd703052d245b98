"""The one subsampler, for every source of rows."""

import dask.array as da
import numpy as np
import pytest

import steinman
from steinman._data.source import row_source

CIRCLE = steinman.Torus(1)
ANGLES = np.random.default_rng(0).random((5000, 1))


@pytest.mark.parametrize("chunk", [70, 1999])
def test_the_chunks_do_not_change_it(chunk):
    whole = row_source(CIRCLE, ANGLES).subsample(300).gather()
    parts = row_source(CIRCLE, da.from_array(ANGLES, (chunk, 1))).subsample(300).gather()
    assert len(whole[0]) == 300
    np.testing.assert_array_equal(parts[0], whole[0])


def test_it_does_not_follow_data_that_were_drawn_from_the_seed_zero():
    rows = row_source(CIRCLE, ANGLES).subsample(300).gather()[0]
    assert abs(rows.mean() - 0.5) < 4 * np.sqrt(1 / 12 / 300)


def test_a_draw_by_weight_is_unbiased():
    weights = np.exp(8 * ANGLES[:, 0])
    source = row_source(CIRCLE, ANGLES, weights)
    draws = (source.subsample(200, seed, by_weight=True).gather() for seed in range(100))
    means = [np.average(rows[:, 0], weights=own) for rows, own in draws]
    assert abs(np.mean(means) - np.average(ANGLES[:, 0], weights=weights)) < 4 * np.std(means) / 10
