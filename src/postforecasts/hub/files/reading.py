"""Reading sheets: text, Parquet, Arrow and Excel. Content decides how a file is read."""

import io
import warnings
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from postforecasts.core.columns import TEXT
from postforecasts.core.errors import PostforecastsError, some
from postforecasts.hub.files.cells import could_be_either, marks_shown
from postforecasts.hub.files.delimited import read_delimited
from postforecasts.hub.files.sheet import (
    HEADER_SEARCH_ROWS,
    Sheet,
    check_shape,
    find_header,
    from_rows,
    no_header,
    plain,
)
from postforecasts.hub.files.sources import (
    MAX_ARCHIVE_BYTES,
    MAX_COLUMNAR_RATIO,
    Source,
    file_error,
    mebibytes,
    too_large,
    unpacked_limit,
)

ARROW_STREAM = b"\xff\xff\xff\xff"


def read_sheet(
    source: Source, names: frozenset[str], encoding: str | None, tab: str | None, decimal: str | None
) -> Sheet:
    """The header is the row with the most of the expected ``names``."""
    if isinstance(source.content, pd.DataFrame):
        return _from_frame(source.name, source.content, names)
    data, name = source.read(), source.name
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise file_error(name, "it is an old or encrypted Excel workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"version https://git-lfs"):
        raise file_error(name, "it is only a Git LFS pointer. Run `git lfs pull` in the hub.")
    if not data.startswith((b"PAR1", b"ARROW1", ARROW_STREAM, b"PK\x03\x04")):
        return read_delimited(name, data, names, encoding)
    try:
        return (
            _read_workbook(name, data, names, tab, decimal)
            if data[:2] == b"PK"
            else _read_columnar(name, data)
        )
    except PostforecastsError:
        raise
    except Exception as error:  # damaged containers fail in too many ways to list
        kind = "Excel workbook" if data[:2] == b"PK" else "Parquet or Arrow file"
        raise file_error(name, f"it is not a whole {kind}. Save or download it again.") from error


def _from_frame(name: str, frame: pd.DataFrame, names: frozenset[str]) -> Sheet:
    """An index with one of the expected ``names``, as statsforecast gives ``unique_id``, counts as a column."""

    def convert(column: pd.Series) -> pa.Array:
        try:
            return pa.array(column, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):  # mixed types, as output_type_id often has
            return pa.array(column.astype(TEXT), from_pandas=True)

    if indexed := [one for one in frame.index.names if plain(str(one)) in names and one not in frame]:
        frame = frame.reset_index(indexed)
    columns = [_plain(convert(column)) for _, column in frame.items()]
    return Sheet(name, [str(label) for label in frame.columns], columns, np.arange(len(frame)))


def _plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_dictionary(column.type):
        return _plain(column.dictionary).take(column.indices)
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column


def _read_columnar(name: str, data: bytes) -> Sheet:
    limit = unpacked_limit(len(data), MAX_ARCHIVE_BYTES, MAX_COLUMNAR_RATIO)
    if data.startswith(b"PAR1"):
        metadata = pq.read_metadata(pa.BufferReader(data))
        check_shape(name, metadata.num_rows, metadata.num_columns)
        stored = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        _check_unpacked(name, max(stored, 4 * metadata.num_rows * metadata.num_columns), limit)
        table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=metadata.schema.names).read()
    else:
        is_stream, batches, size = data.startswith(ARROW_STREAM), [], 0
        file = (pa.ipc.open_stream if is_stream else pa.ipc.open_file)(pa.BufferReader(data))
        for batch in file if is_stream else map(file.get_batch, range(file.num_record_batches)):
            batches.append(batch)
            _check_unpacked(name, size := size + batch.get_total_buffer_size(), limit)
        table = pa.Table.from_batches(batches, file.schema)
        check_shape(name, table.num_rows, table.num_columns)
    table.validate(full=True)
    _check_unpacked(
        name, sum(_decoded_size(chunk) for column in table.columns for chunk in column.chunks), limit
    )
    columns = [_plain(column) for column in table.columns]
    return Sheet(name, table.column_names, columns, np.arange(len(table)) + 1)


def _decoded_size(chunk: pa.Array) -> int:
    """One long text in a dictionary, or behind many views, can stand for gigabytes."""
    is_coded = pa.types.is_dictionary(chunk.type)
    values = chunk.dictionary if is_coded else chunk
    if pa.types.is_string_view(values.type) and len(values):  # a view is four integers, its length first
        lengths = pa.array(
            np.frombuffer(values.buffers()[1], np.int32)[4 * values.offset :: 4][: len(values)]
        )
    elif is_coded and not pa.types.is_primitive(values.type) and len(values):
        lengths = pc.binary_length(values)
    else:
        return chunk.nbytes
    return max(
        pc.sum(part).as_py() or 0 for part in (lengths, lengths.take(chunk.indices) if is_coded else lengths)
    )


def _check_unpacked(name: str, unpacked: int, limit: int) -> None:
    if unpacked > limit:
        raise too_large(name, f"{mebibytes(limit)} unpacked")


def _read_workbook(
    name: str, data: bytes, names: frozenset[str], wanted: str | None, decimal: str | None
) -> Sheet:
    import openpyxl

    _check_unpacked(
        name,
        sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()),
        unpacked_limit(len(data)),
    )
    tabs = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        for tab in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            tab.reset_dimensions()
            rows, numbers = [], []
            for number, cells in enumerate(tab.iter_rows(values_only=True), start=1):
                check_shape(name, number, len(cells))
                if any(cell is not None for cell in cells):
                    rows.append(cells)
                    numbers.append(number)
            if (
                find_header([[_cell_text(cell) for cell in row] for row in rows[:HEADER_SEARCH_ROWS]], names)[
                    1
                ]
                >= 2
            ):
                tabs[tab.title] = (rows, numbers)
    if not tabs:
        raise no_header(name)
    if len(tabs) > 1 and wanted not in tabs:
        raise file_error(name, f"several sheets hold tables ({some(tabs)}). Choose one with --sheet.")
    rows, numbers = tabs[wanted] if wanted in tabs else next(iter(tabs.values()))
    # Only numbers that were stored as text have a decimal mark. The true ones are spelt to match them.
    texts = {cell.strip() for row in rows for cell in row if isinstance(cell, str)}
    shown = {decimal} if decimal else marks_shown(texts)
    mark, width = "," if shown == {","} else ".", max(map(len, rows))
    padded = [[_cell_text(cell, mark) for cell in row] + [""] * (width - len(row)) for row in rows]
    sheet = from_rows(name, padded, numbers, names)
    sheet.unclear = frozenset(() if shown else filter(could_be_either, texts))
    return sheet


def _cell_text(cell: object, mark: str = ".") -> str:
    if isinstance(cell, float):
        return str(cell).replace(".", mark)
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
