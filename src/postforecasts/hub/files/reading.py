"""Reading a sheet from any source. A file's content, and not its name, decides how it is read."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from postforecasts.core.errors import PostforecastsError
from postforecasts.hub.files.columnar import ARROW_FILE, ARROW_STREAM, PARQUET, from_frame, read_columnar
from postforecasts.hub.files.delimited import read_delimited
from postforecasts.hub.files.sheet import Sheet
from postforecasts.hub.files.sources import Source, file_error
from postforecasts.hub.files.workbooks import OLD_WORKBOOK, WORKBOOK, read_workbook

LFS_POINTER = b"version https://git-lfs"


def read_sheet(
    source: Source, names: frozenset[str], encoding: str | None, tab: str | None, decimal: str | None
) -> Sheet:
    """The header is the row with the most of the expected ``names``."""
    name = source.name
    if isinstance(source.content, pd.DataFrame):
        return from_frame(name, source.content, names)
    data = source.read()
    if data.startswith(OLD_WORKBOOK):
        raise file_error(name, "it is an old or encrypted Excel workbook. Save it as .xlsx or CSV.")
    if data.startswith(LFS_POINTER):
        raise file_error(name, "it is only a Git LFS pointer. Run `git lfs pull` in the hub.")
    if data.startswith(WORKBOOK):
        with _whole(name, "Excel workbook"):
            return read_workbook(name, data, names, tab, decimal)
    if data.startswith((PARQUET, ARROW_FILE, ARROW_STREAM)):
        with _whole(name, "Parquet or Arrow file"):
            return read_columnar(name, data)
    return read_delimited(name, data, names, encoding)


@contextmanager
def _whole(name: str, kind: str) -> Iterator[None]:
    """Damaged containers fail in too many ways to list."""
    try:
        yield
    except PostforecastsError:
        raise
    except Exception as error:
        raise file_error(name, f"it is not a whole {kind}. Save or download it again.") from error
