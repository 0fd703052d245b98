"""Covariates in any library's frame are matched by name."""

import datetime
import itertools

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sympy as sp

import steinman
from steinman import InputError

FRAMES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "polars records": lambda columns: pl.DataFrame(columns).to_struct(),
    "arrow": pa.table,
    "arrow batch": pa.record_batch,
    "dask": lambda columns: dd.from_pandas(pd.DataFrame(columns), npartitions=2),
    "record array": lambda columns: pd.DataFrame(columns).to_records(index=False),
}
ROWS = 200
rng = np.random.default_rng(0)
U, V = rng.normal(size=(2, ROWS))
Y = 2 * U - 3 * V + rng.normal(size=ROWS)
# For this model, Stein's estimate is that of least squares.
SLOPES = np.linalg.lstsq(np.column_stack([U, V]), Y)[0]
SWAPPED = {"v": V, "site": ["a"] * ROWS, "u": U}


@pytest.fixture(scope="module")
def model():
    y, a, b, u, v = sp.symbols("y a b u v", real=True)
    log_density = (a * u + b * v) * y - y**2 / 2
    return steinman.Model(steinman.Chart([y]), log_density, [a, b], covariates=[u, v])


@pytest.fixture(params=FRAMES.values(), ids=FRAMES)
def frame(request):
    return request.param


def slopes(fit):
    return list(fit.params.values())


@pytest.mark.parametrize("columns", [SWAPPED, {"v": V, "u": U}], ids=["extra", "exact"])
def test_every_entry_point_matches_by_name(model, frame, columns):
    covariates = frame(columns)
    fit = steinman.fit(model, Y, covariates=covariates)
    streamed = steinman.accumulator(model).update(Y, covariates=covariates).fit()
    chunked = steinman.fit(model, da.from_array(Y, chunks=70), covariates=covariates)
    for each in (fit, streamed, chunked):
        np.testing.assert_allclose(slopes(each), SLOPES)
    law = fit.distribution_at(frame({"v": [1.0], "u": [0.0]}))
    assert law.logpdf(SLOPES[1]) == pytest.approx(-np.log(2 * np.pi) / 2)


def test_equality_test_matches_by_name(model):
    table = np.column_stack([U, V])
    arrays = [table[:100], table[100:]]
    frames = [pl.DataFrame(SWAPPED)[:100], pa.table(SWAPPED)[100:]]
    results = [
        steinman.equality_test(
            model, [Y[:100], Y[100:]], "a", covariates=given, draws=19, random_state=0
        )
        for given in (arrays, frames)
    ]
    assert results[0].statistic == pytest.approx(results[1].statistic)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"v": V, "w": U}, "covariates are u, v, but those given are named v, w"),
        ({"v": V, "u": [1.0, None, *U[2:]]}, "Row 1 of the covariate u is missing"),
        ({"v": V, "u": ["a"] * ROWS}, "Row 0 of the covariate u holds 'a'"),
        ({"v": V[1:], "u": U[1:]}, "one row for each of X"),
    ],
)
def test_bad_columns_are_named(model, frame, columns, message):
    with pytest.raises(InputError, match=message):
        steinman.fit(model, Y, covariates=frame(columns))


def test_numbered_columns_go_by_position(model):
    covariates = pl.DataFrame(np.column_stack([U, V]))
    np.testing.assert_allclose(slopes(steinman.fit(model, Y, covariates=covariates)), SLOPES)


def test_a_named_tuple_is_matched_by_name(model):
    fit = steinman.fit(model, Y, covariates=SWAPPED)
    row = next(pd.DataFrame({"v": [1.0], "u": [0.0]}).itertuples(index=False))
    assert fit.distribution_at(row).logpdf(0.0) == fit.distribution_at(u=0, v=1).logpdf(0.0)


@pytest.mark.parametrize("series", [pl.Series, pa.array, lambda w: pa.chunked_array([w])])
def test_points_and_weights(frame, series):
    X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=5).rvs(30, random_state=0)
    counts = np.arange(30) % 3
    fit = steinman.fit("vmf", frame(dict(zip("xyz", X.T, strict=True))), weights=series(counts))
    repeated = steinman.fit("vmf", np.repeat(X, counts, axis=0))
    assert fit.params["kappa"] == pytest.approx(repeated.params["kappa"])


def test_dates_are_not_taken_for_coordinates():
    X = pl.DataFrame({"x": U, "day": [datetime.date(2020, 1, 1)] * ROWS})
    with pytest.raises(InputError, match="not datetime"):
        steinman.fit("vmf", X, normalize=True)


def test_a_lazy_frame_in_no_fixed_order_is_refused(model):
    seeds = itertools.count()
    shuffled = pl.LazyFrame({"u": U, "v": V}).map_batches(
        lambda rows: rows.sample(fraction=1, shuffle=True, seed=next(seeds))
    )
    with pytest.raises(InputError, match="no fixed order"):
        steinman.fit(model, Y, covariates=shuffled)
