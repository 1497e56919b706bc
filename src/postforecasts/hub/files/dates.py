"""Cells as dates, however they are spelt, without ever guessing between day and month."""

import re
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from postforecasts.hub.files.cells import MISSING, distinct, fold, is_text
from postforecasts.hub.files.sheet import Sheet

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: n + 1 for n, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)}
_CLOCK = re.compile(r"[ t]\d{1,2}:\d{2}(:\d{2}(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d{2}:?(\d{2})?)?$")
_THREE_PARTS = re.compile(r"(\d{1,4}|[a-z]+)[-/., ]+(\d{1,2}|[a-z]+)[-/., ]+(\d{1,4})\.?", re.ASCII)
_WHOLE = re.compile(r"(-?\d{1,8})(\.0*)?", re.ASCII)
SERIALS = range(30_000, 60_000)  # 1982 to 2064 as a spreadsheet counts; other whole numbers are integer days


def read_dates(sheet: Sheet, indices: list[int], order: str | None) -> list[np.ndarray]:
    """Columns as ``datetime64[D]``, or as floats if they hold integer days.

    The columns are read together, since one date past the 12th settles the order for the whole file.
    """
    columns = [distinct(sheet, index) for index in indices]
    readings = {
        value: _readings(value, order)
        for values, _ in columns
        for value in values
        if fold(value) not in MISSING
    }

    def refuse(value: str, problem: str) -> Exception:
        index, (values, codes) = next(
            pair for pair in zip(indices, columns, strict=True) if value in pair[1][0]
        )
        return sheet.error(
            codes == values.index(value), f"{sheet.header[index].strip()} {value[:40]!r} {problem}"
        )

    orders = {"dmy", "mdy"}
    for value, options in readings.items():
        if not options:
            raise refuse(value, "is not a date. Write it as 2024-01-31; a two-digit year needs --date-order.")
        orders &= set(options)
        if not orders:
            raise refuse(value, "has day and month in another order than earlier dates. Write 2024-01-31.")
    for value, options in readings.items():
        if len({options[choice] for choice in orders}) > 1:
            raise refuse(value, "could be day first or month first. Give --date-order dmy or mdy.")
    chosen = {value: options[min(orders)] for value, options in readings.items()}
    whole_days = [value for value, time in chosen.items() if isinstance(time, int)]
    if 0 < len(whole_days) < len(chosen):
        raise refuse(whole_days[0], "is a number among dates. Write it as 2024-01-31.")
    kind = float if whole_days else "datetime64[D]"
    return [np.array([chosen.get(value) for value in values], dtype=kind)[codes] for values, codes in columns]


def refuse_hours(sheet: Sheet, index: int, series: list[int]) -> None:
    """A time of day is read past, unless it is all that tells two steps of one of the ``series`` apart."""
    column = getattr(sheet.columns[index], "dictionary", sheet.columns[index])
    if not pa.types.is_timestamp(column.type) and not (
        is_text(column) and pc.any(pc.match_substring(column, ":")).as_py()
    ):
        return
    values, codes = distinct(sheet, index)
    clocks = [_CLOCK.search(fold(value)) for value in values if ":" in value]
    if len({clock[0] for clock in clocks if clock}) < 2:
        return
    steps = pd.DataFrame(
        {column: distinct(sheet, column)[1] for column in series} | {index: codes}
    ).drop_duplicates()
    steps = steps[np.array([":" in value for value in values])[steps[index]]]
    days = np.array([_CLOCK.sub("", fold(value)) for value in values])[steps[index]]
    if (clashing := steps.drop(columns=index).assign(day=days).duplicated(keep=False)).any():
        problem = "has several times on one day, and steps shorter than a day are not supported."
        remedy = "Sum them to days, or number the steps 1, 2, 3 in place of the dates."
        raise sheet.error(
            steps.index[clashing].to_numpy(), f"{sheet.header[index].strip()} {problem} {remedy}"
        )


@lru_cache(maxsize=2**13)  # a hub's files repeat the same dates
def _readings(value: str, order: str | None) -> dict[str, date | int]:
    """What a value means if the file puts the day first, and if it puts the month first."""
    text = _CLOCK.sub("", fold(value))
    certain: date | int | None = None
    if whole := _WHOLE.fullmatch(text):
        number = int(whole[1])
        if number >= 10**7:
            certain = _date(str(number // 10**4), str(number // 100 % 100), str(number % 100))
        else:
            certain = date(1899, 12, 30) + timedelta(number) if number in SERIALS else number
    elif parts := _THREE_PARTS.fullmatch(text):
        first, second, third = parts.groups()
        if len(first) == 4 and first.isdigit():
            certain = _date(first, second, third)
        elif order == "ymd":
            certain = _date("20" + first, second, third)
        elif len(third) == 4 or (len(third) == 2 and (order or first.isalpha())):
            year = third if len(third) == 4 else "20" + third
            both = {"dmy": _date(year, second, first), "mdy": _date(year, first, second)}
            if first.isalpha() or second.isalpha() or order:
                certain = both["mdy" if first.isalpha() else "dmy" if second.isalpha() else str(order)]
            else:
                return {name: reading for name, reading in both.items() if reading}
    return {} if certain is None else {"dmy": certain, "mdy": certain}


def _date(year: str, month: str, day: str) -> date | None:
    try:
        found = date(int(year), _MONTH_NUMBERS.get(month) or int(month), int(day))
    except ValueError:
        return None
    return found if 1800 <= found.year <= 2200 else None
