"""Tables whose columns have types: Parquet and Arrow files, and DataFrames."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from postforecasts.core.columns import TEXT
from postforecasts.hub.files.periods import last_days, periods_in, stored_periods
from postforecasts.hub.files.sheet import Sheet, check_shape, plain
from postforecasts.hub.files.sources import (
    MAX_ARCHIVE_BYTES,
    MAX_COLUMNAR_RATIO,
    check_unpacked,
    unpacked_limit,
)

# The first bytes of each kind of file.
PARQUET = b"PAR1"
ARROW_FILE = b"ARROW1"
ARROW_STREAM = b"\xff\xff\xff\xff"


def from_frame(name: str, frame: pd.DataFrame, names: frozenset[str]) -> Sheet:
    """An index with one of the expected ``names``, as statsforecast gives ``unique_id``, counts as a column."""
    indexed = [level for level in frame.index.names if plain(str(level)) in names and level not in frame]
    if indexed:
        frame = frame.reset_index(indexed)
    columns = []
    of_periods = set()
    for label, column in frame.items():
        periods = periods_in(column)
        if periods is None:
            columns.append(_decoded(_as_arrow(column)))
        else:
            columns.append(last_days(periods))
            of_periods.add(str(label))
    header = [str(label) for label in frame.columns]
    return Sheet(name, header, columns, np.arange(len(frame)), periods=frozenset(of_periods))


def _as_arrow(column: pd.Series) -> pa.Array | pa.ChunkedArray:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # mixed types, as output_type_id often has
        return pa.array(column.astype(TEXT), from_pandas=True)


def read_columnar(name: str, data: bytes) -> Sheet:
    limit = unpacked_limit(len(data), MAX_ARCHIVE_BYTES, MAX_COLUMNAR_RATIO)
    table = _read_parquet(name, data, limit) if data.startswith(PARQUET) else _read_arrow(name, data, limit)
    table.validate(full=True)
    sizes = [_decoded_size(chunk) for column in table.columns for chunk in column.chunks]
    check_unpacked(name, sum(sizes), limit)
    columns = []
    of_periods = set()
    for index, label in enumerate(table.column_names):
        periods = stored_periods(table, index)
        if periods is None:
            columns.append(_decoded(table.column(index)))
        else:
            columns.append(last_days(periods))
            of_periods.add(label)
    return Sheet(name, table.column_names, columns, np.arange(len(table)) + 1, periods=frozenset(of_periods))


def _read_parquet(name: str, data: bytes, limit: int) -> pa.Table:
    metadata = pq.read_metadata(pa.BufferReader(data))
    check_shape(name, metadata.num_rows, metadata.num_columns)
    stored = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    at_least = 4 * metadata.num_rows * metadata.num_columns
    check_unpacked(name, max(stored, at_least), limit)
    return pq.ParquetFile(pa.BufferReader(data), read_dictionary=metadata.schema.names).read()


def _read_arrow(name: str, data: bytes, limit: int) -> pa.Table:
    """Batch by batch, since such a file does not state its size."""
    if data.startswith(ARROW_STREAM):
        reader = pa.ipc.open_stream(pa.BufferReader(data))
        stored = iter(reader)
    else:
        reader = pa.ipc.open_file(pa.BufferReader(data))
        stored = map(reader.get_batch, range(reader.num_record_batches))
    batches = []
    size = 0
    for batch in stored:
        batches.append(batch)
        size += batch.get_total_buffer_size()
        check_unpacked(name, size, limit)
    table = pa.Table.from_batches(batches, reader.schema)
    check_shape(name, table.num_rows, table.num_columns)
    return table


def _decoded(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """In one piece, with no dictionary and no views."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        return _decoded(column.dictionary).take(column.indices)
    if pa.types.is_string_view(column.type):
        return column.cast(pa.large_string())
    return column


def _decoded_size(chunk: pa.Array) -> int:
    """One long text in a dictionary, or behind many views, can stand for gigabytes."""
    is_coded = pa.types.is_dictionary(chunk.type)
    values = chunk.dictionary if is_coded else chunk
    if not len(values):
        return chunk.nbytes
    if pa.types.is_string_view(values.type):
        views = np.frombuffer(values.buffers()[1], np.int32)  # each is four integers, its length first
        lengths = pa.array(views[4 * values.offset :: 4][: len(values)])
    elif is_coded and not pa.types.is_primitive(values.type):
        lengths = pc.binary_length(values)
    else:
        return chunk.nbytes
    size = pc.sum(lengths).as_py() or 0
    if is_coded:
        size = max(size, pc.sum(lengths.take(chunk.indices)).as_py() or 0)
    return size
