"""Opening a source as a table. Its first bytes decide the format, whatever its name."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, TypeAlias

from steinman._base.errors import InputError
from steinman._files.formats.npy import open_npy
from steinman._files.formats.text import open_text
from steinman._files.formats.workbook import open_workbook
from steinman._files.tables.table import FileTable

FileSource: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old (.xls) or encrypted Excel workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it, or pipe it to standard input",
    b"\x89HDF": "is HDF5; save the table as .npy, Parquet or CSV",
    b"SIMPLE  =": "is FITS; save the table as CSV or Parquet",
    b"%PDF": "is a PDF; save the table as CSV",
}
_CHUNK = 1 << 20


@contextmanager
def open_table(
    source: FileSource, sheet: str | int | None, encoding: str | None, decimal: str | None
) -> Iterator[FileTable]:
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is '.' or ',', not {decimal!r}.")
    with ExitStack() as stack:
        file, is_recoded = _seekable(source, stack)
        start = file.read(16)
        file.seek(0)
        for signature, reason in _REFUSED.items():
            if start.startswith(signature):
                raise InputError(f"The file {reason}.")
        if start.startswith(b"\x93NUMPY"):
            table = open_npy(file)
        elif start.startswith(b"PAR1\x15"):
            from steinman._files.formats.parquet import open_parquet  # pyarrow is slow to import

            table = open_parquet(file)
        elif start.startswith(b"PK\x03\x04"):
            table = open_workbook(file, sheet)
        else:
            table = open_text(file, "utf-8" if is_recoded else encoding, decimal, sheet)
        if sheet is not None and table.sheet is None:
            raise InputError(
                "Only xlsx files, MagIC files and VizieR exports of several tables have sheets; "
                "leave out sheet=."
            )
        table.decimal = decimal or table.decimal
        yield table


def _seekable(source: FileSource, stack: ExitStack) -> tuple[IO[bytes], bool]:
    """The source as a real file, and whether it was text that we encoded."""
    stream: Any
    if isinstance(source, str) and source == "-":
        stream = getattr(sys.stdin, "buffer", sys.stdin)
    elif isinstance(source, str | os.PathLike):
        try:
            stream = stack.enter_context(open(source, "rb"))  # noqa: SIM115
        except OSError as error:
            raise InputError(f"Cannot read {os.fspath(source)!r}: {error.strerror}.") from None
        if stream.seekable():
            return stream, False
    elif hasattr(source, "read"):
        stream = source
    else:
        raise InputError(f"The source must be a path or an open file, not {type(source).__name__}.")
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    is_text = isinstance(stream.read(0), str)
    while chunk := stream.read(_CHUNK):
        copy.write(chunk.encode("utf-8", "replace") if isinstance(chunk, str) else chunk)
    copy.seek(0)
    return copy, is_text
