"""Text files in any encoding, with commas, semicolons, tabs or bars between the fields."""

import codecs
import csv
import io
import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from postforecasts.hub.files.sheet import (
    HEADER_SEARCH_ROWS,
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
    data, guessed = to_utf8(name, data, encoding)
    lines = data[: 2**17].splitlines()[:HEADER_SEARCH_ROWS]
    if not any(line.strip() for line in lines):
        raise file_error(name, "it is empty. Export it again, or remove it.")
    marks = [mark for mark in DELIMITERS if any(mark.encode() in line for line in lines)] or [","]
    # The first line is nearly always the header, so try it alone before searching.
    for candidates, needed in ((lines[:1], 5), (lines, 2)):
        found = {mark: find_header([split_line(line, mark) for line in candidates], names) for mark in marks}
        delimiter = max(found, key=lambda mark: found[mark][1])
        if found[delimiter][1] >= needed:
            break
    else:
        raise no_header(name, lines[0].decode(errors="replace"))
    sheet = (
        read_regular(name, data, split_line(lines[0], delimiter), delimiter)
        if found[delimiter][0] == 0
        else None
    )
    if sheet is None:
        sheet = _read_irregular(name, data.decode(), names, delimiter)
    sheet.guessed_encoding = guessed
    return sheet


def split_line(line: bytes, delimiter: str) -> list[str]:
    return next(csv.reader([line.decode(errors="replace")], delimiter=delimiter, skipinitialspace=True), [])


def read_regular(
    name: str, data: bytes, header: list[str], delimiter: str, coded: Collection[int] = ()
) -> Sheet | None:
    """The fast path, for a file with one full record on every line. ``coded`` columns get a dictionary."""
    n_rows = count(data, "\n") - data.endswith(b"\n")
    check_shape(name, n_rows, len(header))
    if not header[-1].strip() or (
        b'"' in data and (count(data, '"') % 2 or f'{delimiter} "'.encode() in data)
    ):
        return None
    names = [str(index) for index in range(len(header))]
    types = dict.fromkeys(names, pa.string()) | {names[index]: CODED for index in coded}
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(
                column_names=names, skip_rows=1, block_size=2**19, use_threads=len(data) > 2**20
            ),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(column_types=types),
        )
    except pa.ArrowException:
        return None
    if table.num_rows != n_rows:
        return None
    sheet = Sheet(
        name, header, [column.combine_chunks() for column in table.columns], np.arange(n_rows) + 2, delimiter
    )
    empty = np.ones(n_rows, dtype=bool)
    for column in sheet.columns:
        is_coded = column.type == CODED
        blank = (
            pc.binary_length(pc.ascii_trim_whitespace(column.dictionary if is_coded else column)).to_numpy()
            == 0
        )
        empty &= blank[column.indices.to_numpy()] if is_coded else blank
        if not empty.any():
            return sheet
    return sheet.take(np.flatnonzero(~empty))


def count(data: bytes | memoryview, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))


def _read_irregular(name: str, text: str, names: frozenset[str], delimiter: str) -> Sheet:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows, numbers, next_line = [], [], 1
    try:
        for row in reader:
            if row:
                rows.append(row)
                numbers.append(next_line)
            next_line = reader.line_num + 1
    except csv.Error as error:
        raise file_error(
            name, f"its quoting is broken ({error}). Close or remove the quote.", [next_line]
        ) from None
    return from_rows(name, rows, numbers, names, delimiter)


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def to_utf8(name: str, data: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """Also says whether Windows-1252 had to be assumed."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if not marked and data.isascii():
        return data, False
    # In a hub of mixed files, a stated code page is for those that are not UTF-8.
    for codec in [marked] if marked else ["utf-8", *filter(None, [encoding])]:
        try:
            return data.decode(codec).lstrip("\ufeff").encode(), False
        except UnicodeError as error:
            position = getattr(error, "start", 0)
        except LookupError:
            raise file_error(name, f"{codec!r} is not an encoding. Try cp1252, cp1251 or gbk.") from None
    row = data.count(b"\n", 0, position) + 1
    if marked or encoding:
        raise file_error(name, f"it is not valid {marked or encoding} text. Save it as UTF-8.", [row])
    if _looks_western(data):
        return data.decode("cp1252").encode(), True
    from charset_normalizer import from_bytes

    guess = from_bytes(data[max(position - 2000, 0) : position + 20_000]).best()
    hint = f" (perhaps {guess.encoding})" if guess else ""
    raise file_error(name, f"its encoding is not UTF-8{hint}. Save it as UTF-8, or give --encoding.", [row])


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:200:2], data[1:200:2]
    if len(odd) > 4 and odd.count(0) > 0.8 * len(odd) and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if len(even) > 4 and even.count(0) > 0.8 * len(even) and not odd.count(0) else None


def _looks_western(data: bytes) -> bool:
    """Western text has an accent here and there within words; other scripts give long runs of high bytes."""
    if not data.decode("utf-8", "ignore").isascii():  # partly UTF-8
        return False
    text = data.decode("cp1252", "replace")
    for before, run, after in set(re.findall(r"([a-zA-Z]?)([^\x00-\x7f]+)(?=([a-zA-Z]?))", text)):
        accents = run.isalpha() and len(run) <= 2 and (before or after)
        if not accents and not set(run) <= set("\xa0–—‘’“”°€"):
            return False
    return True
