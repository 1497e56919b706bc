"""Text files with commas, semicolons, tabs or bars between the fields."""

import csv
import io
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from postforecasts.core.arrays import Bools
from postforecasts.hub.files.encodings import to_utf8
from postforecasts.hub.files.sheet import (
    ENOUGH_NAMES,
    FEWEST_NAMES,
    HEADER_SEARCH_ROWS,
    Header,
    Sheet,
    check_shape,
    find_header,
    from_rows,
    no_header,
)
from postforecasts.hub.files.sources import file_error

DELIMITERS = ",;\t|"
CODED = pa.dictionary(pa.int32(), pa.string())


def read_delimited(name: str, data: bytes, names: frozenset[str], encoding: str | None) -> Sheet:
    data, guessed_encoding = to_utf8(name, data, encoding)
    lines = data[: 2**17].splitlines()[:HEADER_SEARCH_ROWS]
    if not any(line.strip() for line in lines):
        raise file_error(name, "it is empty. Export it again, or remove it.")

    delimiters = [mark for mark in DELIMITERS if any(mark.encode() in line for line in lines)] or [","]
    # The first line is nearly always the header, so try it alone before searching.
    delimiter, header = _best_delimiter(lines[:1], delimiters, names)
    if header.known_names < ENOUGH_NAMES:
        delimiter, header = _best_delimiter(lines, delimiters, names)
    if header.known_names < FEWEST_NAMES:
        raise no_header(name, lines[0].decode(errors="replace"))

    sheet = None
    if header.row == 0:
        sheet = read_regular(name, data, split_line(lines[0], delimiter), delimiter)
    if sheet is None:
        sheet = _read_irregular(name, data.decode(), names, delimiter)
    sheet.guessed_encoding = guessed_encoding
    return sheet


def _best_delimiter(lines: list[bytes], delimiters: list[str], names: frozenset[str]) -> tuple[str, Header]:
    """The one with which some line shows the most of the expected names, and that line."""
    headers = {mark: find_header([split_line(line, mark) for line in lines], names) for mark in delimiters}
    best = max(headers, key=lambda mark: headers[mark].known_names)
    return best, headers[best]


def split_line(line: bytes, delimiter: str) -> list[str]:
    return next(csv.reader([line.decode(errors="replace")], delimiter=delimiter, skipinitialspace=True), [])


def read_regular(
    name: str, data: bytes, header: list[str], delimiter: str, coded: Collection[int] = ()
) -> Sheet | None:
    """The fast path, for a file with one full record on every line. ``coded`` columns get a dictionary."""
    n_rows = count(data, "\n")
    if data.endswith(b"\n"):
        n_rows -= 1
    check_shape(name, n_rows, len(header))
    if not header[-1].strip() or _has_odd_quotes(data, delimiter):
        return None
    types = {str(index): CODED if index in coded else pa.string() for index in range(len(header))}
    is_large = len(data) > 2**20
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(
                column_names=list(types), skip_rows=1, block_size=2**19, use_threads=is_large
            ),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(column_types=types),
        )
    except pa.ArrowException:
        return None
    if table.num_rows != n_rows:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    return _without_empty_rows(Sheet(name, header, columns, np.arange(n_rows) + 2, delimiter))


def _has_odd_quotes(data: bytes, delimiter: str) -> bool:
    """One that is not closed, or that opens after a space, which Arrow would keep as part of the value."""
    if b'"' not in data:
        return False
    return count(data, '"') % 2 == 1 or f'{delimiter} "'.encode() in data


def _without_empty_rows(sheet: Sheet) -> Sheet:
    empty = np.ones(len(sheet), dtype=bool)
    for column in sheet.columns:
        empty &= _is_blank(column)
        if not empty.any():
            return sheet
    return sheet.take(np.flatnonzero(~empty))


def _is_blank(column: pa.Array) -> Bools:
    if column.type == CODED:
        return _is_blank(column.dictionary)[column.indices.to_numpy()]
    return pc.binary_length(pc.ascii_trim_whitespace(column)).to_numpy() == 0


def count(data: bytes | memoryview, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))


def _read_irregular(name: str, text: str, names: frozenset[str], delimiter: str) -> Sheet:
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = []
    numbers = []
    next_line = 1  # a quoted value may span lines
    try:
        for row in reader:
            if row:
                rows.append(row)
                numbers.append(next_line)
            next_line = reader.line_num + 1
    except csv.Error as error:
        problem = f"its quoting is broken ({error}). Close or remove the quote."
        raise file_error(name, problem, [next_line]) from None
    return from_rows(name, rows, numbers, names, delimiter)
