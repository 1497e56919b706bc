"""A file's table as it was saved, before any cell is interpreted."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from postforecasts.core.arrays import Ints
from postforecasts.hub.files.sources import MAX_COLUMNS, MAX_ROWS, FileError, file_error, too_large

HEADER_SEARCH_ROWS = 50
#: A row with this many of the expected names may be the header, and with this many it surely is.
FEWEST_NAMES = 2
ENOUGH_NAMES = 5
MAX_CELLS = 20 * MAX_ROWS


@dataclass
class Sheet:
    name: str
    header: list[str]
    columns: list[pa.Array]
    row_numbers: Ints  # as an editor shows them
    delimiter: str = ","
    #: Whether the code page had to be assumed.
    guessed_encoding: bool = False
    #: A workbook's text cells such as 1.234, if no other text in it shows the decimal mark.
    unclear: frozenset[str] = frozenset()
    #: The headers of the columns that came as pandas Periods, and now hold their last days.
    periods: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.row_numbers)

    def take(self, rows: Ints) -> "Sheet":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows])

    def with_constants(self, values: dict[str, str]) -> "Sheet":
        """With a further column for each name, which has the same text in every row."""
        added = [pa.repeat(value, len(self)) for value in values.values()]
        return replace(self, header=[*self.header, *values], columns=[*self.columns, *added])

    def melted(self, labels: dict[str, int], name: str, value: str) -> "Sheet":
        """One below the other, the columns that ``labels`` names, as a column ``value`` beside its ``name``."""
        rows = np.tile(np.arange(len(self)), len(labels))
        others = [index for index in range(len(self.header)) if index not in labels.values()]
        header = [self.header[index] for index in others]
        columns = [self.columns[index].take(rows) for index in others]
        names = pa.array(np.repeat(list(labels), len(self)))
        values = pa.concat_arrays([self.columns[index].cast(pa.string()) for index in labels.values()])
        return replace(
            self,
            header=[*header, name, value],
            columns=[*columns, names, values],
            row_numbers=self.row_numbers[rows],
        )

    def error(self, bad: np.ndarray, problem: str) -> FileError:
        """``bad`` picks the rows, by mask or by position. Those of a wide table share their numbers."""
        numbers = dict.fromkeys(self.row_numbers[bad].tolist())
        return file_error(self.name, problem, numbers)


def check_shape(name: str, n_rows: int, n_columns: int) -> None:
    if n_rows > MAX_ROWS or n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS:
        raise too_large(name, f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells")


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A header without its letter case, spaces and punctuation: ``Target End Date`` is ``target_end_date``."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


class Header(NamedTuple):
    row: int
    known_names: int


def find_header(rows: list[list[str]], names: frozenset[str]) -> Header:
    """Which of the first rows holds the most of the expected names, and how many it holds."""
    best = Header(row=0, known_names=0)
    for number, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        known = names.intersection(plain(cell) for cell in row if len(cell) < 40)
        if len(known) > best.known_names:
            best = Header(number, len(known))
    return best


class ColumnsError(FileError):
    """A file that can be read, but lacks the columns that were expected of it."""


def no_header(name: str, first_row: str = "") -> FileError:
    problem = (
        f"no header in its first {HEADER_SEARCH_ROWS} rows has the usual column names, such as target_end_date, "
        "location, output_type_id and value. If yours differ, give each like --column value=NAME."
    )
    if first_row:
        problem += f" Its first row is {first_row[:120]!r}."
    return file_error(name, problem, kind=ColumnsError)


def from_rows(
    name: str, rows: list[list[str]], numbers: list[int], names: frozenset[str], delimiter: str = ","
) -> Sheet:
    """Build a sheet from ragged rows of text, stepping over a title and empty rows."""
    found = find_header(rows, names)
    if found.known_names < FEWEST_NAMES:
        raise no_header(name)
    header = rows[found.row]
    while not header[-1].strip():
        header = header[:-1]
    width = len(header)
    check_shape(name, len(rows), width)

    body = []
    body_numbers = []
    start = found.row + 1
    for row, number in zip(rows[start:], numbers[start:], strict=True):
        ends_code_block = len(row) == 1 and row[0].strip() == "```"
        if _is_blank(row) or ends_code_block:
            continue
        if len(row) < width or not _is_blank(row[width:]):
            problem = (
                f"it has {len(row)} fields where the header has {width}. Is the file cut short, or is "
                f"there an unquoted {delimiter!r} in a value?"
            )
            raise file_error(name, problem, [number])
        body.append(row)
        body_numbers.append(number)
    columns = [pa.array([row[index] for row in body], pa.string()) for index in range(width)]
    return Sheet(name, header, columns, np.array(body_numbers, dtype=np.int64), delimiter)


def _is_blank(row: list[str]) -> bool:
    return not "".join(row).strip()
