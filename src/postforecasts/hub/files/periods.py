"""pandas Periods, each of which stands for its last day.

Arrow and Parquet store a period as a count since 1970, which would pass for an integer day.
"""

import json
import re
from collections.abc import Iterable

import pandas as pd
import pyarrow as pa

from postforecasts.hub.files import cells
from postforecasts.hub.files.sheet import Sheet

ARROW_NAME = b"pandas.period"
#: How pandas writes a week, a month and a quarter.
_SPELT = re.compile(
    r"\d{4}-\d\d-\d\d/(?P<end>\d{4}-\d\d-\d\d)|(19|20|21)\d\d(-0[1-9]|-1[0-2]|Q[1-4])", re.ASCII
)
_FIRST_ROWS = 100


def periods_in(column: pd.Series) -> pd.Series | None:
    """The column without any categories, if it holds periods."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.dtype.categories
        return column.astype(object) if categories.inferred_type == "period" else None
    if isinstance(column.dtype, pd.PeriodDtype):
        return column
    if column.dtype == object and pd.api.types.infer_dtype(column) == "period":
        return column
    return None


def stored_periods(table: pa.Table, index: int) -> pd.Series | None:
    """The periods of a column from a Parquet or Arrow file, if it holds any."""
    field = table.field(index)
    metadata = field.metadata or {}
    if getattr(field.type, "extension_name", "").encode() == ARROW_NAME:
        frequency = field.type.freq
    elif metadata.get(b"ARROW:extension:name") == ARROW_NAME:  # until pandas has told Arrow of the type
        frequency = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return None
    frequency = frequency.replace("A-", "Y-")  # the name of a year before pandas 2.2
    counts = table.column(index).cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
    return pd.Series(pd.PeriodIndex.from_ordinals(counts, freq=frequency))


def last_days(periods: pd.Series) -> pa.Array:
    """Periods shorter than a day keep their time, so that they are refused as such times are."""
    codes, distinct = pd.factorize(periods)
    lengths = [period.end_time - period.start_time for period in distinct]
    if any(length < pd.Timedelta(hours=23) for length in lengths):
        times = pa.array([period.start_time.floor("us") for period in distinct], pa.timestamp("us"))
    else:
        times = pa.array([period.end_time.date() for period in distinct], pa.date32())
    return times.take(pa.array(codes, mask=codes < 0))


def are_spelt_periods(values: Iterable[str]) -> bool:
    """All must be, since ``2024-01`` among dates is a date that was cut short."""
    given = [value for value in values if cells.fold(value) not in cells.MISSING]
    return bool(given) and all(map(_SPELT.fullmatch, given))


def spelt_last_day(value: str) -> str:
    """``2024-02`` as ``2024-02-29``. What is no period stays as it is."""
    period = _SPELT.fullmatch(value)
    if not period:
        return value
    return period["end"] or str(pd.Period(value).end_time.date())


def held_periods(sheet: Sheet, index: int) -> bool:
    """Whether a column that was read as dates came as periods, typed or spelt out."""
    if sheet.header[index] in sheet.periods:
        return True
    first_cells = sheet.columns[index][:_FIRST_ROWS].unique().to_pylist()
    return are_spelt_periods(cell.strip() for cell in first_cells if isinstance(cell, str))
