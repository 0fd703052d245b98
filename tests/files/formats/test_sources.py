"""Stated units, commented headers, gzip, frames, and the types of binary columns."""

import gzip
import io
import tracemalloc
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import steinman
from steinman import InputError, SteinmanWarning

PLACES = {"lat": [10.0, -20.0, 35.0], "lon": [100.0, 40.0, -60.0]}
TEXT = "lat,lon\n10,100\n-20,40\n35,-60\n"


def parquet(columns, **schema):
    file = io.BytesIO()
    pq.write_table(pa.table(columns, **schema), file)
    return file.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("entry", "value"),
    [
        ("- {name: ra, unit: hourangle, datatype: float64}", 10),
        ("- {datatype: float64, unit: 'rad', name: \"ra\"}", np.radians(150)),
        ("- name: ra\n#   unit: arcmin\n#   meta: {name: dec, unit: rad}", 9000),
        ("- {name: ra, description: 'a, b',\n#   unit: mas}", 540e6),
    ],
)
def test_units_of_ecsv(read, entry, value):
    text = (
        f"# %ECSV 1.0\n# ---\n# delimiter: ','\n# datatype:\n# {entry}\n"
        "# - {name: dec, unit: deg}\n# - {name: v, unit: km / h}\n# meta:\n"
        f"# - {{name: dec, unit: rad}}\nra,dec,v\n{value},-30,1\n"
    )
    found = read(text)
    assert found.points == pytest.approx(read("ra,dec\n150,-30").points)
    assert found.columns == ("ra", "dec")


def test_a_longitude_in_hours(read):
    text = "# %ECSV 1.0\n# datatype:\n# - {name: lon, unit: hourangle}\nlon lat\n10 20\n"
    assert read(text).points == pytest.approx(read("lon,lat\n150,20").points)


def test_units_of_parquet(read):
    right, columns = read("ra,dec\n150,-30").points, {"ra": [10.0], "dec": [-30.0]}
    yaml = "datatype:\n- {name: ra, unit: hourangle}"
    assert read(parquet(columns, metadata={"table_meta_yaml": yaml})).points == pytest.approx(right)
    schema = pa.schema([pa.field("ra", "f8", metadata={"unit": "h"}), ("dec", "f8")])
    assert read(parquet(columns, schema=schema)).points == pytest.approx(right)


@pytest.mark.parametrize(
    "header",
    [
        "# lon lat",
        "#lon, lat",
        "#\tlon\tlat",
        "# Columns: lon (deg) lat (deg)",
        "% lon\t\tlat",
        "# lon lat\n# deg deg",
    ],
)
@pytest.mark.parametrize("separator", "\t,; ")
def test_a_commented_header_with_its_own_separator(read, header, separator):
    rows = "100 10\n40 -20\n-60 35\n".replace(" ", separator)
    assert read(f"# A survey\n{header}\n{rows}").points == pytest.approx(read(TEXT).points)


@pytest.mark.parametrize("comment", ["longitude and latitude", "Made up today"])
def test_prose_is_no_header(read, comment):
    assert read(f"# {comment}\n0\t0.6\t0.8\n0.8\t0.6\t0\n").columns == ("1", "2", "3")


def test_gzip(read, tmp_path):
    right = read(TEXT).points
    for contents in (TEXT.encode(), TEXT.encode("utf-16"), parquet(PLACES), npy(right)):
        (tmp_path / "a.gz").write_bytes(gzip.compress(contents))
        assert steinman.read(tmp_path / "a.gz").points == pytest.approx(right)
    packed = gzip.compress(TEXT.encode())
    for damaged in (packed[:-9], packed[:12] + bytes(20), packed[:-8] + bytes(8)):
        with pytest.raises(InputError, match="gzip file is damaged"):
            read(damaged)
    with pytest.raises(InputError, match="compressed twice"):
        read(gzip.compress(packed))


def test_a_gzip_bomb_is_never_held_whole(read):
    bomb = gzip.compress(b"1" * 2**22) * 32
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="characters long"):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize(("sign", "rows"), [("<=", [0, 1]), ("<", [0]), (">", [2]), ("=", [1])])
def test_a_bound_is_rounded_as_its_column_is(read, dtype, sign, rows):
    columns = PLACES | {"g": np.array([0.05, 0.1, 0.2], dtype)}
    for contents in (parquet(columns), npy(np.rec.fromarrays(columns.values(), names=[*columns]))):
        assert list(read(contents, where=f"g{sign}0.1").rows) == rows
        assert len(read(contents, where="g<1e15")) == 3


@pytest.mark.parametrize("kind", [int, Decimal])
def test_long_identifiers_beside_a_null(kind):
    contents = parquet(PLACES | {"id": [kind(2**60), None, kind(2**60 + 1)]})
    with pytest.warns(SteinmanWarning, match="1 row with missing"):
        groups = steinman.read_groups(io.BytesIO(contents), "id")
    assert list(groups) == [str(2**60), str(2**60 + 1)]
    assert list(steinman.read(io.BytesIO(contents), where={"id": 2**60 + 1}).rows) == [2]


@pytest.mark.parametrize("dtype", ["U4", "S4"])
@pytest.mark.parametrize("others", [[], ["g!=7"]])
def test_a_bound_on_a_field_of_text(read, dtype, others):
    def records(cells):
        return npy(np.rec.fromarrays([*PLACES.values(), np.array(cells, dtype)], names="lat,lon,g"))

    assert list(read(records(["1", "7", "3"]), where=["g<5", *others]).rows) == [0, 2]
    with pytest.raises(InputError, match="Row 3, column 'g': 'b' is not a number"):
        read(records(["1", "7", "b"]), where=["g<5", *others])


@pytest.mark.parametrize(
    "kind", ["pandas", "indexed", "polars", "lazy", "arrow", "dict", "records"]
)
def test_frames(read, kind):
    pandas, polars = pytest.importorskip("pandas"), pytest.importorskip("polars")
    columns = {"site": ["a", "b", "a"], **PLACES}
    frame = {
        "pandas": pandas.DataFrame(columns | {"lat": ["10N", -20, 35.0]}, index=[7, 3, 5]),
        "indexed": pandas.DataFrame(columns).set_index("site"),
        "polars": polars.DataFrame(columns),
        "lazy": polars.LazyFrame(columns),
        "arrow": pa.table(columns),
        "dict": columns,
        "records": np.rec.fromarrays(columns.values(), names=[*columns]),
    }[kind]
    found = steinman.read(frame, where="site=a")
    assert found.points == pytest.approx(read(TEXT).points[[0, 2]])
    assert found.coords == "lat-lon"


def test_a_series_of_compass_points(read):
    for library in ("pandas", "polars"):
        winds = pytest.importorskip(library).Series(["N", "SE"]).rename("direction")
        assert steinman.read(winds).points == pytest.approx(read("azimuth\n0\n135").points)


def test_columns_without_names_count_from_one(read):
    pandas, array = pytest.importorskip("pandas"), np.column_stack([*PLACES.values()])[:, ::-1]
    for source in (array, pandas.DataFrame(array), pandas.DataFrame(array, index=[4, 9, 2])):
        found = steinman.read(source, columns="2,1", coords="lat-lon")
        assert found.points == pytest.approx(read(TEXT).points)


def test_what_is_no_frame():
    pandas = pytest.importorskip("pandas")
    for source in (3, np.empty((0, 2)), pandas.DataFrame({"lat": []})):
        with pytest.raises(InputError, match="a frame or an array with rows"):
            steinman.read(source)
    with pytest.raises(InputError, match="Duplicate"):
        steinman.read(pandas.DataFrame([[1, 2]], columns=["a", "a"]))
