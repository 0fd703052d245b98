"""Opening a source as a table. Its first bytes decide the format, whatever its name."""

from __future__ import annotations

import gzip
import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, TypeAlias

from steinman._base.errors import InputError
from steinman._files.formats.frame import open_frame
from steinman._files.formats.npy import open_npy
from steinman._files.formats.text import open_text
from steinman._files.formats.workbook import open_workbook
from steinman._files.tables.table import FileTable, damage_reported

FileSource: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes] | Any
"""A path, an open file or a frame."""

_GZIP, _NPY, _PARQUET, _ZIP = b"\x1f\x8b", b"\x93NUMPY", b"PAR1\x15", b"PK\x03\x04"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old (.xls) or encrypted Excel workbook; save it as xlsx or CSV",
    _GZIP: "is compressed twice; unpack it once",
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
        if isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None)):
            table = _open_file(source, stack, sheet, encoding, decimal)
        else:
            table = open_frame(source)
        if sheet is not None and table.sheet is None:
            raise InputError(
                "Only xlsx, MagIC and STAR files and VizieR exports of several tables have sheets; "
                "leave out sheet=."
            )
        table.decimal = decimal or table.decimal
        yield table


def _open_file(
    source: FileSource,
    stack: ExitStack,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> FileTable:
    file, is_recoded = _seekable(source, stack)
    if _start(file).startswith(_GZIP):
        file = _unpacked(file, stack)
    start = _start(file)
    for signature, reason in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(f"The file {reason}.")
    if start.startswith(_NPY):
        return open_npy(file)
    if start.startswith(_PARQUET):
        from steinman._files.formats.parquet import open_parquet  # pyarrow is slow to import

        return open_parquet(file)
    if start.startswith(_ZIP):
        return open_workbook(file, sheet)
    return open_text(file, "utf-8" if is_recoded else encoding, decimal, sheet)


def _start(file: IO[bytes]) -> bytes:
    start = file.read(16)
    file.seek(0)
    return start


def _unpacked(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """Text is unpacked as it is read. The other formats are not read in order, and go to disk."""
    errors = gzip.BadGzipFile, EOFError, zlib.error
    stack.enter_context(damage_reported("The gzip file is damaged or cut short", *errors))
    stream: Any = stack.enter_context(gzip.GzipFile(fileobj=file, mode="rb"))
    is_binary = _start(stream).startswith((_NPY, _PARQUET, _ZIP))
    return _seekable(stream, stack)[0] if is_binary else stream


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
    else:
        stream = source
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    is_text = isinstance(stream.read(0), str)
    while chunk := stream.read(_CHUNK):
        copy.write(chunk.encode("utf-8", "replace") if isinstance(chunk, str) else chunk)
    copy.seek(0)
    return copy, is_text
