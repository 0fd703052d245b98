"""Each weight stays with its row, in pandas and in Dask."""

import itertools

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.stats import vonmises_fisher

import steinman
from helpers import assert_same_params
from steinman import InputError, SteinmanWarning

X = vonmises_fisher([0.6, 0, 0.8], 2).rvs(240, random_state=0)
WEIGHTS = np.where(X[:, 1] > 0, 9, 1)  # so that any other pairing moves the mean far
XYZ = list("xyz")
FRAME = pd.DataFrame(X, columns=XYZ).assign(w=WEIGHTS, k=np.arange(240) * 7 % 11)
EXPECTED = steinman.fit("vmf", np.repeat(X, WEIGHTS, axis=0)).params


def check(points, weights):
    assert_same_params(steinman.fit("vmf", points, weights=weights).params, EXPECTED)


def updated(points, weights):
    return steinman.accumulator("vmf", 3).update(points, weights=weights).fit().params


INDEXES = {
    "numbers": FRAME.index,
    "text": "row " + FRAME.index.astype(str),
    "times": pd.date_range("2020", periods=240, freq="h"),
    "levels": pd.MultiIndex.from_product([range(20), range(12)], names=["site", "core"]),
}


@pytest.mark.parametrize("index", INDEXES)
def test_a_series_is_paired_by_label(index):
    frame = FRAME.set_axis(INDEXES[index])
    assert_same_params(updated(frame.sort_values("x")[XYZ], frame.w), EXPECTED)
    check(frame.sort_values("x")[XYZ], frame.w)
    assert_same_params(updated(frame[XYZ], frame.w.sort_values()), EXPECTED)


def test_levels_are_matched_by_name():
    frame = FRAME.set_axis(INDEXES["levels"])
    assert_same_params(updated(frame[XYZ], frame.w.swaplevel().sort_index()), EXPECTED)


def test_the_test_of_fit_pairs_by_label():
    fit = steinman.fit("vmf", X, weights=WEIGHTS)
    by_label = fit.gof(FRAME[XYZ], weights=FRAME.w.sort_values(), random_state=0)
    assert by_label.statistic == pytest.approx(fit.gof(random_state=0).statistic)


def test_without_two_indexes_the_position_counts():
    backwards = FRAME.set_axis(FRAME.index[::-1])
    assert_same_params(updated(backwards[XYZ], WEIGHTS), EXPECTED)
    assert_same_params(updated(X, backwards.w), EXPECTED)
    repeated = FRAME.set_index("k")
    assert_same_params(updated(repeated[XYZ], repeated.w), EXPECTED)


@pytest.mark.parametrize(
    ("rows", "weights", "message"),
    [
        (FRAME, FRAME.w.set_axis(FRAME.index + 1), "label 0 is in the index of X but not"),
        (FRAME[1:], FRAME.w, "label 0 is in the index of weights but not"),
        (FRAME, FRAME.w.set_axis(INDEXES["times"]), "label 0 is in the index of X"),
        (FRAME, FRAME.w.set_axis(INDEXES["levels"]), "different levels"),
        (FRAME.set_index("k"), FRAME.w, "label 0 is repeated in X"),
        (FRAME, FRAME.set_index("k").w, "label 0 is repeated in weights"),
        (FRAME.set_index("k"), FRAME.set_index("k").w.sort_values(), "repeated"),
    ],
)
def test_labels_that_do_not_match_are_refused(rows, weights, message):
    with pytest.raises(InputError, match=f"{message}.*to_numpy"):
        updated(rows[XYZ], weights)


def lazy(frame=FRAME, partitions=4):
    return dd.from_pandas(frame, npartitions=partitions)


def restless(calls):
    """A function that leaves a chunk's rows in another order at each call."""
    return lambda chunk: chunk.take(np.random.default_rng(next(calls)).permutation(len(chunk)), 0)


REORDERINGS = {
    "shuffle": lambda f: f.shuffle("k"),
    "shuffle without labels": lambda f: f.shuffle("k", ignore_index=True),
    "shuffle by tasks": lambda f: f.shuffle("k", shuffle_method="tasks"),
    "sort with ties": lambda f: f.sort_values("k").reset_index(drop=True),
    "new index": lambda f: f.set_index("k"),
    "merge": lambda f: f.merge(lazy(pd.DataFrame({"k": range(11)}), 3), on="k", broadcast=False),
    "impure": lambda f: f.map_partitions(restless(itertools.count())).reset_index(drop=True),
}


@pytest.mark.parametrize("how", REORDERINGS)
def test_columns_of_one_dask_frame_stay_together(how):
    frame = REORDERINGS[how](lazy())
    check(frame[XYZ], frame.w)
    check(frame[XYZ] * 1, frame.w + 0 * frame.x)
    array = frame[[*XYZ, "w"]].to_dask_array()
    check(array[:, :3], array[:, 3])


def test_slices_of_one_dask_array_stay_together():
    array = da.from_array(FRAME.to_numpy(), chunks=(50, 5))
    array = array.map_blocks(restless(itertools.count()), meta=X[:0])
    check(array[:, :3], array[:, 3])


def test_partitions_and_labels_that_differ():
    check(lazy()[XYZ], lazy(partitions=7).w)
    check(lazy()[XYZ], lazy().w.map_partitions(pd.Series.sort_values))
    check(lazy().shuffle("k")[XYZ], FRAME.w.sort_values())
    assert_same_params(updated(FRAME.sort_values("x")[XYZ], lazy().w), EXPECTED)


def test_arrays_and_frames_mix():
    array, weights = da.from_array(X, chunks=(70, 3)), da.from_array(WEIGHTS, chunks=100)
    check(array, lazy().w)
    check(array, lazy().w.to_dask_array())
    check(array, FRAME.w)
    check(lazy()[XYZ], weights)
    check(lazy()[XYZ], lazy().w.to_dask_array())
    check(lazy()[XYZ].to_dask_array(), lazy().w)
    check(lazy()[XYZ].to_dask_array(), WEIGHTS)


def test_dask_weights_that_cannot_be_paired():
    for rows, weights, message in (
        (lazy().shuffle("k"), lazy().w, "In chunk .*label"),
        (lazy(FRAME[5:]), lazy().w, "labels of weights run from 0 to 239"),
        (lazy(), lazy(FRAME[5:]).w, "label 0 is in the index of X"),
        (lazy().clear_divisions(), lazy(partitions=3).w, "3 chunks and X has 4"),
        (lazy().reset_index(drop=True), FRAME.w, "repeated in X"),
        (lazy(FRAME.set_index("k")), FRAME.set_index("k").w.sort_index(), "repeated in weights"),
        (lazy().set_index("k"), lazy()[["k", "w"]].set_index("k").w, "repeated in weights"),
        (lazy(), WEIGHTS[1:], "240 rows"),
    ):
        with pytest.raises(InputError, match=message):
            steinman.fit("vmf", rows[XYZ], weights=weights)


def test_a_shuffle_is_never_paired_by_position_in_silence():
    frame = lazy().shuffle("k")
    for rows, weights in (
        (frame[XYZ].to_dask_array(), frame.w.to_dask_array()),
        (frame[XYZ].to_dask_array(), frame.w),
        (frame[XYZ], frame.w.to_dask_array()),
        (frame[XYZ], WEIGHTS),
    ):
        with pytest.warns(SteinmanWarning, match="paired by position"):
            steinman.fit("vmf", rows, weights=weights)
