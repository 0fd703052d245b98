"""Parquet files, read a batch at a time. A column of lists counts as one column an entry."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from steinman._base.errors import InputError
from steinman._files.formats.ecsv import stated_units
from steinman._files.tables.table import (
    CellBlock,
    Cells,
    FileTable,
    Kind,
    check_width,
    damage_reported,
    quoted,
    rows_per_block,
)

# With a buffer, pyarrow reads pages as they are needed and not a whole row group at once.
_BUFFER_BYTES = 1 << 20
# The length of a column of lists is that of its first list among this many rows.
_PROBED_ROWS = 256
_DAMAGED = "The Parquet file is damaged or cut short"
_ERRORS = (pa.ArrowException, OSError, KeyError, UnicodeError)


class _ParquetColumn(NamedTuple):
    field: str
    kind: Kind
    entry: int | None = None


def open_parquet(file: IO[bytes]) -> FileTable:
    with damage_reported(_DAMAGED, *_ERRORS):
        source = pq.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        lengths = {
            f.name: _list_length(source, f.name) for f in source.schema_arrow if _is_list(f.type)
        }
    check_width(sum(lengths.get(name, 1) for name in source.schema_arrow.names))
    columns: list[_ParquetColumn] = []
    for field in source.schema_arrow:
        if field.name in lengths:
            columns += [_ParquetColumn(field.name, "number", i) for i in range(lengths[field.name])]
        else:
            columns.append(_ParquetColumn(field.name, "number" if _is_real(field.type) else "text"))

    def blocks(values: Sequence[int], labels: Sequence[int]) -> Iterator[CellBlock]:
        fields = list(dict.fromkeys(columns[i].field for i in (*values, *labels)))
        size = rows_per_block(sum(lengths.get(field, 1) for field in fields))
        start = 1
        with damage_reported(_DAMAGED, *_ERRORS):
            for batch in source.iter_batches(size, columns=fields, use_threads=False):
                lines = np.arange(start, start + len(batch))
                arrays = {
                    field: _matrix(batch[field], lengths[field], lines, field)
                    if field in lengths
                    else _cells(batch[field])
                    for field in fields
                }
                chosen = [_entry(arrays, columns[i]) for i in values]
                if any(cells.dtype == object for cells in chosen):
                    chosen = [cells.astype(str).astype(object) for cells in chosen]
                beside = [_labels(batch, arrays, columns[i]) for i in labels]
                yield CellBlock(lines, np.array(chosen).T, beside)
                start += len(batch)

    names = [c.field if c.entry is None else f"{c.field}.{c.entry + 1}" for c in columns]
    indexed = _index_fields(source.schema_arrow)
    index = {i for i, column in enumerate(columns) if column.field in indexed}
    kinds: list[Kind] = ["text" if i in index else column.kind for i, column in enumerate(columns)]
    types = {
        f.name: f.type.value_type if f.name in lengths else f.type for f in source.schema_arrow
    }
    floats = {
        i: np.dtype(f"f{types[column.field].byte_width}")
        for i, column in enumerate(columns)
        if pa.types.is_floating(types[column.field])
    }
    units = _units(source.schema_arrow)
    return FileTable(names, kinds, blocks, index=index, units=units, float_types=floats)


def _units(schema: Any) -> dict[str, str]:
    """The units that astropy stored for the table, or that the fields have of their own."""
    yaml = (schema.metadata or {}).get(b"table_meta_yaml", b"").decode(errors="replace")
    own = {
        field.name: value.decode(errors="replace")
        for field in schema
        for key, value in (field.metadata or {}).items()
        if key in (b"unit", b"units")
    }
    return stated_units(yaml.splitlines()) | own


def _index_fields(schema: Any) -> list[str]:
    """The fields in which pandas stored a frame's index. A range of numbers needs none."""
    try:
        return [field for field in schema.pandas_metadata["index_columns"] if field in schema.names]
    except (TypeError, KeyError, ValueError):  # pandas did not write the file
        return []


def _entry(arrays: dict[str, Cells], column: _ParquetColumn) -> Cells:
    cells = arrays[column.field]
    return cells if column.entry is None else cells[:, column.entry]


def _labels(batch: Any, arrays: dict[str, Cells], column: _ParquetColumn) -> Cells:
    """The cells of a column; as text where floats would merge long identifiers."""
    cells, array = _entry(arrays, column), batch[column.field]
    is_exact = pa.types.is_integer(array.type) or pa.types.is_decimal(array.type)
    is_rounded = is_exact and cells.dtype.kind == "f" and (np.abs(cells) >= 2**53).any()
    return _strings(array) if is_rounded else cells


def _strings(array: Any) -> Cells:
    return np.array(["" if v is None else str(v) for v in array.to_pylist()], dtype=object)


def _is_real(kind: Any) -> bool:
    return bool(
        pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)
    )


def _is_list(kind: Any) -> bool:
    tests = (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list)
    return any(test(kind) for test in tests) and _is_real(kind.value_type)


def _list_length(source: Any, field: str) -> int:
    for batch in source.iter_batches(_PROBED_ROWS, columns=[field]):
        lists = batch[field].drop_null()
        if len(lists):
            return len(lists[0])
    return 0


def _cells(array: Any) -> Cells:
    """Numbers with NaN for null, or strings with "" for null."""
    if not _is_real(array.type):
        return _strings(array)
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.float64())
    return np.asarray(array.to_numpy(zero_copy_only=False))


def _matrix(lists: Any, length: int, lines: Cells, field: str) -> Cells:
    present = _cells(lists.is_valid().cast(pa.int8())).astype(bool)
    wrong = _cells(lists.drop_null().value_lengths()) != length
    if wrong.any():
        raise InputError(
            f"Row {lines[present][wrong.argmax()]}, column {quoted(field)}: the list does not have "
            f"{length} entries, as the first one does."
        )
    matrix = np.full((len(lists), length), np.nan)
    matrix[present] = _cells(lists.flatten()).reshape(-1, length)
    return matrix
