"""Writing sheets as text, Parquet, Arrow or Excel, so that a reader sees the old file or the new one."""

import csv
import gzip
import io
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from postforecasts.core.errors import PostforecastsError
from postforecasts.hub.files.sheet import Sheet

TYPED_SUFFIXES = (".parquet", ".pq", ".arrow", ".feather", ".xlsx")
PARQUET_CODECS = {"gz": "gzip", "gzip": "gzip", "brotli": "brotli", "zstd": "zstd", "lz4": "lz4"}


def sheet_bytes(sheet: Sheet, file_name: str) -> bytes:
    """Encode a sheet in the format that the file name asks for. Text is always UTF-8."""
    file_name = file_name.lower()
    buffer = io.BytesIO()
    table = pa.Table.from_arrays(sheet.columns, names=sheet.header)
    if file_name.endswith((".parquet", ".pq")):
        named = file_name.split(".")[-2]
        pq.write_table(table, buffer, compression=PARQUET_CODECS.get(named, "snappy"))
    elif file_name.endswith((".arrow", ".feather")):
        with pa.ipc.new_file(buffer, table.schema) as writer:
            writer.write_table(table)
    else:
        rows = [sheet.header, *zip(*(column.to_pylist() for column in sheet.columns), strict=True)]
        if file_name.endswith(".xlsx"):
            _write_workbook(rows, buffer)
        else:
            text = io.StringIO()
            delimiter = "\t" if file_name.endswith((".tsv", ".tsv.gz")) else sheet.delimiter
            csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
            data = text.getvalue().encode()
            return gzip.compress(data, mtime=0) if file_name.endswith(".gz") else data
    return buffer.getvalue()


def _write_workbook(rows: list, buffer: io.BytesIO) -> None:
    import openpyxl
    from openpyxl.utils.exceptions import IllegalCharacterError

    book = openpyxl.Workbook()
    try:
        for row in rows:
            book.active.append(list(row))
    except IllegalCharacterError as error:
        raise PostforecastsError(
            "Excel cannot hold the control characters in this table. Write a .csv."
        ) from error
    for line in book.active.iter_rows():
        for cell in line:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # text that starts with "=" stays text
    book.save(buffer)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, which takes its place only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        if error.filename == str(temporary):  # name the file that the user asked for
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


def is_new_or_empty(folder: Path) -> bool:
    return not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))


class Inputs:
    """Files that must never be replaced. Links and other spellings of a path count as the same file."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = list(paths)

    @cached_property
    def _identities(self) -> set[tuple[int, int]]:
        return {_identity(path) for path in self._paths if path.exists()}

    def refuse(self, path: Path) -> None:
        if path.exists() and _identity(path) in self._identities:
            raise PostforecastsError(
                f"{path} is one of the inputs, and is never replaced. Choose another output."
            )


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
