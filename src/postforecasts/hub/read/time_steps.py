"""Days, weeks and months: dates from horizons, and horizons from dates."""

from enum import IntEnum

import numpy as np
import pandas as pd
import pyarrow as pa

from postforecasts.core import table as tables
from postforecasts.core.arrays import Ints
from postforecasts.core.versions import DATE
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind

#: By the remainder of a day's number, since 1 January 1970 was a Thursday.
WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")
#: A round made this soon after a week's end counts its horizons from that week.
MOST_DAYS_LATE = 2


class Derived(IntEnum):
    """What a file had no column for."""

    TARGET_DATE = 1
    HORIZON = 2


def steps_ahead(dates: np.ndarray, steps: np.ndarray, targets: pa.Array, rules: Rules) -> np.ndarray:
    """Dates moved by steps of their target's unit, and missing where that is unknown."""
    encoded = targets.dictionary_encode()
    names = encoded.dictionary.to_pylist()
    codes = encoded.indices.to_numpy()
    days_in_step = np.array([rules.days_in_step(name) for name in names], dtype=float)[codes]
    if dates.dtype.kind == "f":  # integer days
        return dates + steps * np.nan_to_num(days_in_step, nan=1)
    moved = dates + (steps * days_in_step).astype("timedelta64[D]")
    monthly = np.array([rules.step_of(name) == "month" for name in names])[codes]
    if monthly.any():
        return np.where(monthly, _months_ahead(dates, steps), moved)
    return moved


def _months_ahead(dates: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The same day of the month, and a month's last day stays one."""
    month = dates.astype("datetime64[M]")
    ends_month = (dates + 1).astype("datetime64[M]") > month
    later_month = month + steps.astype("timedelta64[M]")
    last_day = (later_month + 1).astype("datetime64[D]") - 1
    same_day = np.minimum(later_month + (dates - month), last_day)
    return np.where(ends_month, last_day, same_day)


def weekday_of(days: Ints) -> int | None:
    """The weekday on which nearly all of several dates fall."""
    counts = np.bincount(np.unique(days) % 7, minlength=7)
    if counts.max() > max(1, 0.9 * counts.sum()):
        return int(counts.argmax())
    return None


def on_calendar(rows: pd.DataFrame, rules: Rules, weekday: int | None, findings: Findings) -> pd.DataFrame:
    """Fit derived target dates to the outcomes' weeks, which end on ``weekday``, and derived horizons to months."""
    if "_derived" not in rows or rows[DATE].dtype.kind != "M":
        return rows
    origins = tables.days(rows["forecast_date"])
    days = tables.days(rows[DATE])
    horizons = rows["horizon"].to_numpy().copy()
    derived = rows["_derived"].to_numpy()
    for target, of_target in rows.groupby("target_type").indices.items():
        if weekday is not None and rules.days_in_step(target) == 7:
            own = of_target[derived[of_target] == Derived.TARGET_DATE]
            days_late = (days[own] - weekday) % 7
            days_late[days_late > MOST_DAYS_LATE] = 0
            if days_late.any():
                days[own] -= days_late
                findings.add(Kind.WEEK_ENDS, weekday=WEEKDAYS[weekday])
        own = of_target[derived[of_target] == Derived.HORIZON]
        if len(own) and _are_months_apart(origins[own], days[own]):
            horizons[own] = _months(days[own]) - _months(origins[own])
            findings.add(Kind.MONTHS)
    dates = days.astype("datetime64[D]").astype(rows[DATE].dtype)
    return rows.assign(target_end_date=dates, horizon=horizons)


def _months(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _are_months_apart(origins: Ints, days: Ints) -> bool:
    """The target dates share their day of the month, or all end one, and weeks do not explain that."""
    distinct = np.unique(days)
    if len(distinct) == 1:  # one date shows nothing by itself
        distinct = np.union1d(distinct, origins)
    dates = pd.DatetimeIndex(distinct.astype("datetime64[D]"))
    aligned = dates.day.nunique() == 1 or dates.is_month_end.all()
    return bool(aligned and dates.day_of_week.nunique() > 1)
