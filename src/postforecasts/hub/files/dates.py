"""Cells as dates, however they are spelt, without ever guessing between day and month."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from postforecasts.core.arrays import Ints
from postforecasts.hub.files.cells import MISSING, distinct, fold, is_text
from postforecasts.hub.files.periods import are_spelt_periods, spelt_last_day
from postforecasts.hub.files.sheet import Sheet
from postforecasts.hub.files.sources import FileError

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: n + 1 for n, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)}
_CLOCK = re.compile(r"[ t]\d{1,2}:\d{2}(:\d{2}(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d{2}:?(\d{2})?)?$")
_THREE_PARTS = re.compile(r"(\d{1,4}|[a-z]+)[-/., ]+(\d{1,2}|[a-z]+)[-/., ]+(\d{1,4})\.?", re.ASCII)
_WHOLE = re.compile(r"(-?\d{1,8})(\.0*)?", re.ASCII)
SERIALS = range(30_000, 60_000)  # 1982 to 2064 as a spreadsheet counts; other whole numbers are integer days
SERIAL_ZERO = date(1899, 12, 30)

#: What a value means if the file puts the day first ("dmy"), and the month first ("mdy"), where it can.
Readings = dict[str, date | int]


@dataclass(frozen=True)
class _Column:
    name: str
    values: list[str]  # the distinct ones
    codes: Ints


def read_dates(sheet: Sheet, indices: list[int], order: str | None) -> list[np.ndarray]:
    """Columns as ``datetime64[D]``, or as floats if they hold integer days.

    The columns are read together, since one date past the 12th settles the order for the whole file.
    """
    columns = [_column(sheet, index) for index in indices]
    readings = {}
    for column in columns:
        for value in column.values:
            if fold(value) not in MISSING:
                readings[value] = _readings(value, order)
    files_order = _order_of_file(readings, sheet, columns)
    times = {value: by_order[files_order] for value, by_order in readings.items()}

    whole_days = [value for value, time in times.items() if isinstance(time, int)]
    if 0 < len(whole_days) < len(times):
        raise _refusal(sheet, columns, whole_days[0], "is a number among dates. Write it as 2024-01-31.")
    kind = float if whole_days else "datetime64[D]"
    arrays = []
    for column in columns:
        distinct_times = np.array([times.get(value) for value in column.values], dtype=kind)
        arrays.append(distinct_times[column.codes])
    return arrays


def _column(sheet: Sheet, index: int) -> _Column:
    values, codes = distinct(sheet, index)
    if are_spelt_periods(values):
        values = [spelt_last_day(value) for value in values]
    return _Column(sheet.header[index].strip(), values, codes)


def _order_of_file(readings: dict[str, Readings], sheet: Sheet, columns: list[_Column]) -> str:
    """An order in which every value is a date. If both are, they must give the same dates."""
    orders = {"dmy", "mdy"}
    for value, by_order in readings.items():
        if not by_order:
            problem = "is not a date. Write it as 2024-01-31; a two-digit year needs --date-order."
            raise _refusal(sheet, columns, value, problem)
        orders &= set(by_order)
        if not orders:
            problem = "has day and month in another order than earlier dates. Write 2024-01-31."
            raise _refusal(sheet, columns, value, problem)
    for value, by_order in readings.items():
        if len(orders) > 1 and by_order["dmy"] != by_order["mdy"]:
            problem = "could be day first or month first. Give --date-order dmy or mdy."
            raise _refusal(sheet, columns, value, problem)
    return min(orders)


def _refusal(sheet: Sheet, columns: list[_Column], value: str, problem: str) -> FileError:
    """It names the rows of the first column that has the value."""
    column = next(column for column in columns if value in column.values)
    rows = column.codes == column.values.index(value)
    return sheet.error(rows, f"{column.name} {value[:40]!r} {problem}")


@lru_cache(maxsize=2**13)  # a hub's files repeat the same dates
def _readings(value: str, order: str | None) -> Readings:
    text = _CLOCK.sub("", fold(value))
    if whole := _WHOLE.fullmatch(text):
        return _in_either_order(_from_number(int(whole[1])))
    if parts := _THREE_PARTS.fullmatch(text):
        first, second, third = parts.groups()
        return _from_parts(first, second, third, order)
    return {}


def _in_either_order(time: date | int | None) -> Readings:
    return {} if time is None else {"dmy": time, "mdy": time}


def _from_number(number: int) -> date | int | None:
    if number >= 10**7:
        digits = str(number)
        return _date(digits[:4], digits[4:6], digits[6:])
    if number in SERIALS:
        return SERIAL_ZERO + timedelta(number)
    return number


def _from_parts(first: str, second: str, third: str, order: str | None) -> Readings:
    if len(first) == 4 and first.isdigit():
        return _in_either_order(_date(first, second, third))
    if order == "ymd":
        return _in_either_order(_date("20" + first, second, third))

    if len(third) == 4:
        year = third
    elif len(third) == 2 and (order or first.isalpha()):
        year = "20" + third
    else:
        return {}
    both = {"dmy": _date(year, second, first), "mdy": _date(year, first, second)}
    if first.isalpha():
        return _in_either_order(both["mdy"])
    if second.isalpha():
        return _in_either_order(both["dmy"])
    if order:
        return _in_either_order(both[order])
    return {name: reading for name, reading in both.items() if reading}


def _date(year: str, month: str, day: str) -> date | None:
    try:
        found = date(int(year), _MONTH_NUMBERS.get(month) or int(month), int(day))
    except ValueError:
        return None
    return found if 1800 <= found.year <= 2200 else None


def refuse_hours(sheet: Sheet, index: int, series: list[int]) -> None:
    """A time of day is read past, unless it is all that tells two steps of one of the ``series`` apart."""
    if not _may_hold_times(sheet.columns[index]):
        return
    values, codes = distinct(sheet, index)
    clocks = [_CLOCK.search(fold(value)) for value in values if ":" in value]
    if len({clock[0] for clock in clocks if clock}) < 2:
        return

    has_clock = np.array([":" in value for value in values])
    days = np.array([_CLOCK.sub("", fold(value)) for value in values])
    rows = pd.DataFrame({column: distinct(sheet, column)[1] for column in series})
    rows["time"] = codes
    steps = rows[has_clock[codes]].drop_duplicates()
    by_day = steps.assign(time=days[steps["time"]])
    clashing = by_day.duplicated(keep=False)
    if clashing.any():
        problem = (
            f"{sheet.header[index].strip()} has several times on one day, and steps shorter than a day are not "
            "supported. Sum them to days, or number the steps 1, 2, 3 in place of the dates."
        )
        raise sheet.error(steps.index[clashing].to_numpy(), problem)


def _may_hold_times(column: pa.Array) -> bool:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary
    if is_text(column):
        return bool(pc.any(pc.match_substring(column, ":")).as_py())
    return pa.types.is_timestamp(column.type)
