"""Parsing a model's plain CSV files together, which saves a fixed cost for each of hundreds of small files.

Plain means that no file could change how another is read: ASCII, no comma inside a value, and ISO dates.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from postforecasts.core.arrays import Ints
from postforecasts.hub.configure.names import assign_roles
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files import cells
from postforecasts.hub.files.delimited import count, read_regular, split_line
from postforecasts.hub.files.sheet import Sheet, find_header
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


def bundles(sources: Sequence[Source], rules: Rules) -> Iterator[Bundle]:
    """One sheet for each run of files that share a header."""
    for (header, _), run in groupby(_bodies(sources), lambda file: file[0]):
        _, numbers, bodies = zip(*run, strict=True)
        names, data = split_line(header, ","), b"".join([header, *bodies])
        counts = [count(body, "\n") for body in bodies]
        commas = count(data, ",")
        plain = (
            find_header([names], rules.known_names)[1] >= 5
            and min(counts) > 0
            and commas == (sum(counts) + 1) * (len(names) - 1)
        )
        roles = assign_roles(names, rules.forecast_columns)
        coded = [index for role, index in roles.items() if role in FEW_VALUES]
        sheet = read_regular(sources[numbers[0]].name, data, names, ",", coded) if plain else None
        if sheet is None or len(sheet) != sum(counts) or not _has_iso_dates(sheet, roles):
            raise NotPlainError
        yield Bundle(sheet, np.array(numbers), np.cumsum([0, *counts[:-1]]))


def _bodies(sources: Sequence[Source]) -> Iterator[tuple[tuple[bytes, int], int, memoryview]]:
    size = 0
    for number, source in enumerate(sources):
        if not source.is_file or source.relative.suffix != ".csv" or "=" in str(source.relative):
            raise NotPlainError
        data = source.read()
        if not data.isascii():
            raise NotPlainError
        data = data if data.endswith(b"\n") else data + b"\n"
        end, size = data.index(b"\n") + 1, size + len(data)
        if b"\r" in data[: end - 2]:
            raise NotPlainError
        yield (data[:end], size // MOST_BYTES), number, memoryview(data)[end:]


def _has_iso_dates(sheet: Sheet, roles: dict[str, int]) -> bool:
    columns = [roles[role] for role in ("forecast_date", "target_end_date") if role in roles]
    return all(_ISO_DATE.fullmatch(value) for index in columns for value in cells.distinct(sheet, index)[0])
