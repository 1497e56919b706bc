"""A file's table as it was saved, before any cell is interpreted."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa

from postforecasts.core.arrays import Ints
from postforecasts.hub.files.sources import MAX_COLUMNS, MAX_ROWS, FileError, file_error, too_large

HEADER_SEARCH_ROWS = 50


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

    def __len__(self) -> int:
        return len(self.row_numbers)

    def take(self, rows: Ints) -> "Sheet":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows])

    def melted(self, labels: dict[str, int], name: str, value: str) -> "Sheet":
        """One below the other, the columns that ``labels`` names, as a column ``value`` beside its ``name``."""
        rows, others = (
            np.tile(np.arange(len(self)), len(labels)),
            set(range(len(self.header))) - set(labels.values()),
        )
        values = pa.concat_arrays([self.columns[index].cast(pa.string()) for index in labels.values()])
        return replace(
            self,
            header=[*(self.header[index] for index in sorted(others)), name, value],
            columns=[
                *(self.columns[index].take(rows) for index in sorted(others)),
                pa.array(np.repeat(list(labels), len(self))),
                values,
            ],
            row_numbers=self.row_numbers[rows],
        )

    def error(self, bad: np.ndarray, problem: str) -> FileError:
        return file_error(self.name, problem, self.row_numbers[bad].tolist())


def check_shape(name: str, n_rows: int, n_columns: int) -> None:
    if n_rows > MAX_ROWS or n_columns > MAX_COLUMNS or n_rows * n_columns > 20 * MAX_ROWS:
        raise too_large(name, f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {20 * MAX_ROWS:,} cells")


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A header without its letter case, spaces and punctuation: ``Target End Date`` is ``target_end_date``."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def find_header(rows: list[list[str]], names: frozenset[str]) -> tuple[int, int]:
    """Which of the first rows holds the most of the expected names, and how many it holds."""
    counts = [
        len({plain(cell) for cell in row if len(cell) < 40} & names) for row in rows[:HEADER_SEARCH_ROWS]
    ] or [0]
    return counts.index(max(counts)), max(counts)


class ColumnsError(FileError):
    """A file that can be read, but lacks the columns that were expected of it."""


def no_header(name: str, first_row: str = "") -> FileError:
    problem = (
        f"no header in its first {HEADER_SEARCH_ROWS} rows has the usual column names, such as target_end_date, "
        "location, output_type_id and value. If yours differ, give each like --column value=NAME."
    )
    return file_error(
        name, problem + f" Its first row is {first_row[:120]!r}." * bool(first_row), kind=ColumnsError
    )


def from_rows(
    name: str, rows: list[list[str]], numbers: list[int], names: frozenset[str], delimiter: str = ","
) -> Sheet:
    """Build a sheet from ragged rows of text, stepping over a title and empty rows."""
    start, known = find_header(rows, names)
    if known < 2:
        raise no_header(name)
    header = rows[start]
    while not header[-1].strip():
        header = header[:-1]
    check_shape(name, len(rows), len(header))
    width, body, kept = len(header), [], []
    for row, number in zip(rows[start + 1 :], numbers[start + 1 :], strict=True):
        if not "".join(row).strip() or (len(row) == 1 and row[0].strip() == "```"):
            continue
        if len(row) < width or "".join(row[width:]).strip():
            problem = f"it has {len(row)} fields where the header has {width}. Is the file cut short, or is "
            raise file_error(name, problem + f"there an unquoted {delimiter!r} in a value?", [number])
        body.append(row)
        kept.append(number)
    columns = [pa.array([row[index] for row in body], pa.string()) for index in range(width)]
    return Sheet(name, header, columns, np.array(kept, dtype=np.int64), delimiter)
