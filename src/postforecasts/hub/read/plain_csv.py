"""Parsing a model's plain CSV files together, which saves a fixed cost for each of hundreds of small files.

Plain means that no file could change how another is read: ASCII, no comma inside a value, and ISO dates.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from postforecasts.core.arrays import Ints
from postforecasts.hub.configure.names import Positions, assign_roles, positions_of
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files import cells
from postforecasts.hub.files.delimited import count, read_regular, split_line
from postforecasts.hub.files.sheet import ENOUGH_NAMES, Sheet, find_header
from postforecasts.hub.files.sources import Source

MOST_BYTES = 32 * 2**20
FEW_VALUES = ("location", "target_type", "output_type", "forecast_date", "target_end_date")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d|NA|")


class NotPlainError(Exception):
    """The files must be read one by one."""


@dataclass(frozen=True)
class Bundle:
    sheet: Sheet
    files: Ints  # the files' numbers within the partition
    starts: Ints  # where each file's rows start in the sheet

    def locate(self, rows: Ints) -> dict[str, np.ndarray]:
        """For rows of the sheet, the file and the place within it."""
        which = np.searchsorted(self.starts, rows, side="right") - 1
        own = rows - self.starts[which]
        return {"_file": self.files[which].astype(np.int32), "_row": own, "_line": own + 2}


class _File(NamedTuple):
    number: int
    header: bytes
    body: memoryview
    batch: int  # files are joined only up to `MOST_BYTES`


def bundles(sources: Sequence[Source], rules: Rules) -> Iterator[Bundle]:
    """One sheet for each run of files that share a header."""
    for _, run in groupby(_files(sources), key=lambda file: (file.header, file.batch)):
        files = list(run)
        yield _bundle(sources[files[0].number].name, files, rules)


def _files(sources: Sequence[Source]) -> Iterator[_File]:
    size = 0
    for number, source in enumerate(sources):
        is_partitioned = "=" in str(source.relative)
        if not source.is_file or source.relative.suffix != ".csv" or is_partitioned:
            raise NotPlainError
        data = source.read()
        if not data.isascii():
            raise NotPlainError
        if not data.endswith(b"\n"):
            data += b"\n"
        header = data[: data.index(b"\n") + 1]
        if b"\r" in header[:-2]:  # its lines end in a carriage return alone
            raise NotPlainError
        size += len(data)
        yield _File(number, header, memoryview(data)[len(header) :], size // MOST_BYTES)


def _bundle(name: str, files: list[_File], rules: Rules) -> Bundle:
    header = split_line(files[0].header, ",")
    data = b"".join([files[0].header, *(file.body for file in files)])
    lengths = [count(file.body, "\n") for file in files]
    n_rows = sum(lengths)
    has_header = find_header([header], rules.known_names).known_names >= ENOUGH_NAMES
    commas_only_separate = count(data, ",") == (n_rows + 1) * (len(header) - 1)
    if not has_header or min(lengths) == 0 or not commas_only_separate:
        raise NotPlainError
    roles = assign_roles(header, rules.forecast_columns)
    sheet = read_regular(name, data, header, ",", coded=positions_of(roles, *FEW_VALUES))
    if sheet is None or len(sheet) != n_rows or not _has_iso_dates(sheet, roles):
        raise NotPlainError
    return Bundle(sheet, np.array([file.number for file in files]), starts=np.cumsum([0, *lengths[:-1]]))


def _has_iso_dates(sheet: Sheet, roles: Positions) -> bool:
    for index in positions_of(roles, "forecast_date", "target_end_date"):
        values, _ = cells.distinct(sheet, index)
        if not all(map(_ISO_DATE.fullmatch, values)):
            return False
    return True
