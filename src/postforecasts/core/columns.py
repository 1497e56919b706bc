"""Column operations that pandas does slowly on tables of millions of rows.

A text column is a list of Arrow chunks. Stacked results hold the same chunks once for each method, since stacking
copies no text. Working chunk by chunk avoids joining them, and lets a repeated chunk be looked at once.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from postforecasts.core.arrays import Bools, Ints, offsets_of
from postforecasts.core.progress import run_all

#: The text type that pandas 3 calls "str". In pandas 2, which Colab has, that name turns a missing value into "nan".
TEXT = pd.StringDtype("pyarrow_numpy") if pd.__version__ < "2.3" else pd.StringDtype("pyarrow", np.nan)
MOST_CHUNKS = 200  # with more, a loop over them costs more than it saves


def each(work: Callable[[Any], Any], columns: Sequence[Any], n_rows: int) -> list[Any]:
    """Work on each column, on all cores if the columns are long enough to repay the threads."""
    return list(run_all(work, columns, bool(n_rows > 10**6)))


def labels(names: Sequence[str], codes: Any) -> Any:
    """A text column from a few names and their positions, without a Python string per row."""
    return pd.array(list(names), dtype=TEXT).take(np.asarray(codes, dtype=np.intp))


def repeated(texts: Sequence[str], counts: Sequence[int]) -> Any:
    """A text column of runs, each made of one short chunk many times over."""
    chunks = []
    for text, count in zip(texts, counts, strict=True):
        # A short run is one chunk, and a long one at most four, to stay well below MOST_CHUNKS.
        size = max(min(count, 2**16), math.ceil(count / 4), 1)
        block = pa.repeat(pa.scalar(text, pa.large_string()), size)
        chunks += [block.slice(0, count - start) for start in range(0, count, size)]
    return pd.array(pa.chunked_array(chunks, pa.large_string()), dtype=TEXT)


def changes(column: pd.Series) -> Bools:
    """False only where a row is sure to equal the one before. A missing value counts as a change."""
    chunks = _text_chunks(column)
    if chunks:
        return _changes_in_text(chunks)
    values = _comparable(column)
    differs = values[1:] != values[:-1]
    if not isinstance(differs, np.ndarray):
        differs = differs.to_numpy(dtype=bool, na_value=True)
    changed = np.ones(len(column), dtype=bool)
    changed[1:] = differs
    return changed


def _comparable(column: pd.Series) -> Any:
    """The column's values in the form that compares fastest."""
    if not isinstance(column.dtype, np.dtype) or column.dtype == object:
        return column.array
    values = column.to_numpy()
    return values.view(np.int64) if values.dtype.kind == "M" else values


def _changes_in_text(chunks: list[pa.Array]) -> Bools:
    """Compare the rows within each distinct chunk once, however often it recurs.

    Comparing text is much of the cost of scoring stacked results, and with six methods each chunk comes seven times.
    ``benchmarks/columns.py`` measures what this saves.
    """
    changes_within: dict[tuple[int, ...], Bools] = {}
    parts: list[Any] = []
    last_text = None
    for chunk in chunks:
        memory = _memory_of(chunk)
        if memory not in changes_within:
            changes_within[memory] = pc.not_equal(chunk[1:], chunk[:-1]).to_numpy(zero_copy_only=False)
        text = chunk[0].as_py()
        parts.append([text != last_text])
        parts.append(changes_within[memory])
        last_text = chunk[-1].as_py()
    return np.concatenate(parts)


def _memory_of(chunk: pa.Array) -> tuple[int, ...]:
    """Where a chunk lies. Arrow never changes a buffer, so two live chunks in the same place hold the same text."""
    _, offsets, data = chunk.buffers()
    return offsets.address, data.address, chunk.offset, len(chunk)


def take(column: pd.Series, positions: Ints) -> Any:
    """The column's values at the positions, as an array."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()[positions]
    chunks = _text_chunks(column)
    if len(chunks) <= 1 or not len(positions):
        return column.array.take(positions)

    # Arrow would join all the chunks first. Instead, each run of positions within one chunk is taken from it.
    chunk_starts = np.cumsum([0, *map(len, chunks)])
    chunk_of_position = np.searchsorted(chunk_starts, positions, side="right") - 1
    runs = offsets_of(chunk_of_position)
    if len(runs) > MOST_CHUNKS:
        return column.array.take(positions)
    parts = []
    for start, stop in pairwise(runs):
        number = chunk_of_position[start]
        parts.append(chunks[number].take(positions[start:stop] - chunk_starts[number]))
    return pd.array(pa.concat_arrays(parts), dtype=column.dtype)


def take_rows(table: pd.DataFrame, positions: Ints, columns: Sequence[Any]) -> pd.DataFrame:
    """As ``table[columns].take(positions)``."""

    def column(name: Any) -> Any:
        values = take(table[name], positions)
        # Left to itself, pandas would convert a column of Python strings.
        return pd.Series(values, dtype=object) if values.dtype == object else values

    taken = dict(zip(columns, each(column, columns, len(table)), strict=True))
    return pd.DataFrame(taken, copy=False).set_axis(table.index.take(positions))


def stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """As ``pd.concat(tables, ignore_index=True)``, but writing each column of numbers only once."""
    names = list(dict.fromkeys(name for table in tables for name in table.columns))
    n_rows = sum(map(len, tables))
    joined = each(partial(_stack_column, tables), names, n_rows)
    return pd.DataFrame(dict(zip(names, joined, strict=True)), copy=False)


def _stack_column(tables: Sequence[pd.DataFrame], name: Any) -> pd.Series:
    parts = [table[name] for table in tables if name in table]
    dtype = parts[0].dtype
    is_numpy = isinstance(dtype, np.dtype)
    has_one_type = all(part.dtype == dtype for part in parts)
    has_gaps = len(parts) < len(tables)
    can_hold_gaps = is_numpy and dtype.kind == "f"
    if not has_one_type or (has_gaps and not can_hold_gaps):  # pandas knows which type can hold it all
        return pd.concat([table.filter([name]) for table in tables], ignore_index=True)[name]
    if not is_numpy:
        return pd.concat(parts, ignore_index=True)

    offsets = np.cumsum([0, *map(len, tables)])
    joined = np.empty(offsets[-1], dtype)
    for table, (start, stop) in zip(tables, pairwise(offsets), strict=True):
        joined[start:stop] = table[name].to_numpy() if name in table else np.nan
    return pd.Series(joined, dtype=dtype, copy=False)


def _text_chunks(column: pd.Series) -> list[pa.Array]:
    """The non-empty chunks of an Arrow column of text with no missing values; otherwise none."""
    if not isinstance(column.array, pd.arrays.ArrowStringArray):
        return []
    data = column.array.__arrow_array__()
    if data.type != pa.large_string() or data.null_count or data.num_chunks > MOST_CHUNKS:
        return []
    chunks = [chunk for chunk in data.chunks if len(chunk)]
    if any(chunk.buffers()[2] is None for chunk in chunks):  # a chunk of empty texts may have no data at all
        return []
    return chunks
