import datetime
import io
import tracemalloc
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import steinman
from steinman import InputError, SteinmanWarning
from steinman._base.blocks import Budget


def unit_rows(n, d=3):
    X = np.random.default_rng(0).normal(size=(n, d))
    return X / np.linalg.norm(X, axis=1, keepdims=True)


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a small file take the paths of a large one."""
    monkeypatch.setattr("steinman._files.tables.table._BLOCK", Budget(3000))
    monkeypatch.setattr("steinman._files.reader._MEMORY_BYTES", 50_000)


@pytest.mark.parametrize(("dtype", "order"), [("<f4", "C"), ("<f8", "F"), (">f8", "C")])
def test_an_array_of_unit_rows_is_mapped_as_it_is(tmp_path, dtype, order):
    X = np.array(unit_rows(50), dtype=dtype, order=order)
    np.save(tmp_path / "X.npy", X)
    points = steinman.read(tmp_path / "X.npy").points
    assert isinstance(points, np.memmap)
    assert points.dtype == X.dtype
    np.testing.assert_array_equal(points, X)


def test_record_arrays_and_vectors(tmp_path):
    records = np.array([(b"a", 90, 0), (b"b", 0, 90)], [("at", "S1"), ("lat", "f4"), ("lon", "i2")])
    np.save(tmp_path / "records.npy", records)
    data = steinman.read(tmp_path / "records.npy", where={"at": "b"})
    np.testing.assert_allclose(data.points, [[0, 1, 0]], atol=1e-15)
    np.save(tmp_path / "angles.npy", [0, np.pi])
    data = steinman.read(tmp_path / "angles.npy", radians=True)
    np.testing.assert_allclose(data.points, [[1, 0], [-1, 0]], atol=1e-15)


def test_pickles_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    np.save(tmp_path / "X.npy", np.array([Trap()]))
    with pytest.raises(InputError, match="pickled"):
        steinman.read(tmp_path / "X.npy")
    assert not (tmp_path / "sprung").exists()


def save(path, X):
    if path.suffix == ".npy":
        np.save(path, X)
    elif path.suffix == ".parquet":
        pq.write_table(pa.table(dict(zip("abcde", X.T, strict=False))), path)
    elif path.suffix == ".csv":
        np.savetxt(path, X, delimiter=",")
    else:
        book = openpyxl.Workbook()
        for row in X.tolist():
            book.active.append(row)
        book.save(path)
    return path


@pytest.mark.parametrize("suffix", ["npy", "parquet", "xlsx"])
def test_a_file_cut_short(tmp_path, suffix):
    path = save(tmp_path / f"X.{suffix}", unit_rows(50))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        steinman.read(path)


@pytest.mark.parametrize("suffix", ["npy", "parquet", "csv"])
def test_every_option_works_across_blocks(tmp_path, small_blocks, suffix):
    X, rng = unit_rows(5000), np.random.default_rng(1)
    weights, groups = rng.uniform(size=5000), rng.integers(3, size=5000)
    table = np.column_stack([7 * X, weights, groups])
    table[4321, 1] = np.nan
    path = save(tmp_path / f"X.{suffix}", table)
    with pytest.warns(SteinmanWarning, match=r"1 row with missing values \(first at \w+ 4322\)"):
        result = steinman.read_groups(path, 5, columns="1-3", weights=4, normalize=True)
    assert len(result) == 3
    for label, data in result.items():
        chosen = (groups == float(label)) & (np.arange(5000) != 4321)
        assert isinstance(data.points, np.memmap)
        np.testing.assert_allclose(data.points, X[chosen], atol=1e-15)
        np.testing.assert_array_equal(data.weights, weights[chosen])


def test_a_gap_or_a_fault_late_in_an_array(tmp_path, small_blocks):
    X = unit_rows(5000)
    X[4000] = np.nan
    with pytest.warns(SteinmanWarning, match="row 4001"):
        points = steinman.read(save(tmp_path / "X.npy", X)).points
    np.testing.assert_allclose(points, np.delete(X, 4000, axis=0))
    X[4500] *= 2
    with pytest.raises(InputError, match="Row 4501 has length 2"):
        steinman.read(save(tmp_path / "Y.npy", X))


@pytest.mark.parametrize("suffix", ["npy", "parquet"])
def test_memory_does_not_grow_with_the_file(tmp_path, small_blocks, suffix):
    X = 2 * unit_rows(300_000)
    path = save(tmp_path / f"X.{suffix}", X)
    steinman.read(save(tmp_path / f"warm.{suffix}", X[:9]), normalize=True)
    tracemalloc.start()
    try:
        assert len(steinman.read(path, normalize=True)) == len(X)
        assert tracemalloc.get_traced_memory()[1] < X.nbytes / 4
    finally:
        tracemalloc.stop()


def test_a_parquet_column_of_embeddings(tmp_path):
    X, path = unit_rows(4, d=6), tmp_path / "X.parquet"
    topics = pa.array(list("ababa")).dictionary_encode()
    pq.write_table(pa.table({"year": range(5), "topic": topics, "e": [None, *X.tolist()]}), path)
    np.testing.assert_allclose(steinman.read(path, where={"topic": "b"}).points, X[::2])
    with pytest.warns(SteinmanWarning, match="1 row"):
        np.testing.assert_allclose(steinman.read(path, columns="e").points, X)
    pq.write_table(pa.table({"e": [[1.0, 0, 0], [1.0, 0]]}), path)
    with pytest.raises(InputError, match="Row 2, column 'e'"):
        steinman.read(path)


def test_a_merged_label_belongs_to_each_of_its_rows(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "sites.xlsx"
    for row in [
        ("site", "angle"),
        ("a", 10),
        (None, 20),
        (None, 30),
        (7, 40),
        (None, 50),
        (None, 60),
    ]:
        book.active.append(row)
    book.active.merge_cells("A2:A4")
    book.active.merge_cells("A5:A6")
    book.save(path)
    with pytest.warns(SteinmanWarning, match=r"1 row with missing values \(first at row 7"):
        groups = steinman.read_groups(path, "site")
    assert {label: len(data) for label, data in groups.items()} == {"a": 3, "7": 2}
    assert len(steinman.read(path, where={"site": 7})) == 2


def test_letters_and_minutes_in_parquet(tmp_path):
    columns = {"lat": [29], "lat_min": [60.0], "NS": ["S"], "lon": [90.0]}
    pq.write_table(pa.table(columns), tmp_path / "places.parquet")
    points = steinman.read(tmp_path / "places.parquet").points
    np.testing.assert_allclose(points, [[0, np.sqrt(3) / 2, -0.5]], atol=1e-15)


def test_a_workbook_with_notes_titles_and_times(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "stars.xlsx"
    book.active.append(["Read me first"])
    stars = book.create_sheet("Stars")
    for row in (["Bright stars"], [], [None, "RA", "Dec"], [None, datetime.time(6), 0]):
        stars.append(row)
    stars.append([None, datetime.timedelta(hours=12), "0,0", "doubtful"])
    book.save(path)
    data = steinman.read(path)
    assert "sheet 'Stars'" in data.description
    np.testing.assert_allclose(data.points, [[0, 1, 0], [-1, 0, 0]], atol=1e-15)

    book.create_sheet("More").append([0, 0, 1])
    book.save(path)
    with pytest.warns(SteinmanWarning, match="not 'More'"):
        steinman.read(path)
    assert steinman.read(path, sheet="more").points.tolist() == [[0, 0, 1]]
    with pytest.raises(InputError, match="it has 'Sheet', 'Stars', 'More'"):
        steinman.read(path, sheet="Planets")


@pytest.mark.parametrize("names", [[None], ["sample"], ["year", "w"], [None, "x4"]])
@pytest.mark.parametrize("columns", ["abc", "xyz", ["x1", "x2", "x3"]])
def test_the_index_that_pandas_stores_is_not_a_coordinate(tmp_path, names, columns):
    X, path = unit_rows(4), tmp_path / "frame.parquet"
    levels = [[7, 3, 3, 12], [0.5, 1.0, 2.0, 4.0]][: len(names)]
    pd.DataFrame(X, columns=list(columns)).set_index(levels_of(levels, names)).to_parquet(path)
    np.testing.assert_allclose(steinman.read(path).points, X)
    np.testing.assert_allclose(steinman.read(path, normalize=True).points, X)
    name = names[0] or "__index_level_0__"
    np.testing.assert_allclose(steinman.read(path, where={name: 3}).points, X[1:3])
    np.testing.assert_array_equal(steinman.read(path, weights=name).weights, levels[0])


def test_an_index_named_like_an_angle_yields_to_the_columns(tmp_path):
    X, path = unit_rows(4), tmp_path / "frame.parquet"
    pd.DataFrame(X, pd.Index([10, 20, 40, 80], name="phase"), list("abc")).to_parquet(path)
    np.testing.assert_allclose(steinman.read(path).points, X)


def levels_of(levels, names):
    return [pd.Index(level, name=name) for level, name in zip(levels, names, strict=True)]


def test_an_index_of_positions(tmp_path):
    frame, path = pd.DataFrame({"lat": [0, 90], "lon": [90, 0], "t": 20}), tmp_path / "a.parquet"
    frame.set_index(["lat", "lon"]).to_parquet(path)
    np.testing.assert_allclose(steinman.read(path).points, [[0, 1, 0], [0, 0, 1]], atol=1e-15)
    assert steinman.read(path, columns="lat,lon").coords == "lat-lon"


def test_openpyxls_warnings_are_kept_back_and_ours_are_not(read):
    book, plain, odd = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in [("lat", "lon"), *[(30, 90)] * 50, (30, "NA")]:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(odd, "w") as target:
        for name in source.namelist():
            xml = source.read(name).replace(
                b"</worksheet>", b'<extLst><ext uri="unknown"/></extLst></worksheet>'
            )
            target.writestr(name, b"<styleSheet/>" if name == "xl/styles.xml" else xml)
    with pytest.warns(UserWarning, match="stylesheet|extension") as own:
        openpyxl.load_workbook(odd)
    assert len(own) == 2

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        assert len(read(odd.getvalue())) == 50
        assert warnings.filters == before
    assert [warning.category for warning in caught] == [SteinmanWarning]
