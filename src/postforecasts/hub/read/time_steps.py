"""Days, weeks and months: dates from horizons, horizons from dates, and daily outcomes for weekly forecasts."""

from enum import IntEnum

import numpy as np
import pandas as pd
import pyarrow as pa

from postforecasts.core import table as tables
from postforecasts.core.arrays import Ints
from postforecasts.core.errors import require
from postforecasts.core.versions import DATE, DESCRIPTIONS, key_of
from postforecasts.hub.configure.names import same_signal, unit_in_name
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
    encoded, whole_days = targets.dictionary_encode(), dates.dtype.kind == "f"
    names, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    units = [rules.days_in_step(name) or (1 if whole_days else None) for name in names]
    lead = steps * np.array(units, dtype=float)[codes]
    if whole_days:
        return dates + lead
    monthly = np.array([rules.step_of(name) == "month" for name in names])[codes]
    moved = dates + lead.astype("timedelta64[D]")
    if monthly.any():  # the same day of the month, and a month's last day stays one
        month = dates.astype("datetime64[M]")
        later = month + steps.astype("timedelta64[M]")
        last = (later + 1).astype("datetime64[D]") - 1
        same_day = np.minimum(later + (dates - month), last)
        moved = np.where(
            monthly, np.where((dates + 1).astype("datetime64[M]") > month, last, same_day), moved
        )
    return moved


def weekday_of(days: Ints) -> int | None:
    """The weekday on which nearly all of several dates fall."""
    counts = np.bincount(np.unique(days) % 7, minlength=7)
    return int(counts.argmax()) if counts.max() > max(1, 0.9 * counts.sum()) else None


def on_calendar(rows: pd.DataFrame, rules: Rules, weekday: int | None, findings: Findings) -> pd.DataFrame:
    """Fit derived target dates to the outcomes' weeks, which end on ``weekday``, and derived horizons to months."""
    if "_derived" not in rows or rows[DATE].dtype.kind != "M":
        return rows
    origins, days = (tables.days(rows[column]) for column in tables.DATES)
    horizons, derived = rows["horizon"].to_numpy().copy(), rows["_derived"].to_numpy()
    for target, own in rows.groupby("target_type").indices.items():
        dated, counted = (own[derived[own] == kind] for kind in Derived)
        if weekday is not None and rules.days_in_step(target) == 7:
            late = (days[dated] - weekday) % 7
            if (late := late * (late <= MOST_DAYS_LATE)).any():
                days[dated] -= late
                findings.add(Kind.WEEK_ENDS, weekday=WEEKDAYS[weekday])
        if len(counted) and _are_months_apart(origins[counted], days[counted]):
            horizons[counted] = _months(days[counted]) - _months(origins[counted])
            findings.add(Kind.MONTHS)
    return rows.assign(**{DATE: days.astype("datetime64[D]").astype(rows[DATE].dtype)}, horizon=horizons)


def _months(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _are_months_apart(origins: Ints, days: Ints) -> bool:
    """The target dates share their day of the month, or all end one, and weeks do not explain that."""
    dates = pd.DatetimeIndex(np.unique(days if np.ptp(days) else [*days, *origins]).astype("datetime64[D]"))
    aligned = dates.day.nunique() == 1 or dates.is_month_end.all()
    return bool(len(dates) > 1 and aligned and dates.day_of_week.nunique() > 1)


def is_daily(dates: pd.Series) -> bool:
    gaps = np.diff(np.unique(tables.days(dates)))
    return bool(len(gaps) and np.median(gaps) <= 1 and not pd.api.types.is_numeric_dtype(dates))


def needs_weekly_sums(wanted: pd.DataFrame, target: str, on_scale: bool, daily: str | None) -> bool:
    """``on_scale`` is the hub's word that these outcomes are on the target's time scale."""
    step = wanted["_step"].max() if "_step" in wanted else 0
    if step == 1 or same_signal(target).startswith("cum "):
        return False
    if daily:
        return daily == "sum"
    if step == 7:
        return True
    if on_scale or unit_in_name(target) == 1 or (wanted[DATE].dt.day_name() != "Saturday").any():
        return False
    require(
        unit_in_name(target) == 7 and same_signal(target).startswith("inc "),
        f"The outcomes are daily, but every forecast of {target!r} is for a Saturday. Give --daily sum to add "
        "the days up to weeks, or --daily match to use each Saturday's own value.",
    )
    return True


def weekly_sums(daily: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    weeks = _on_saturdays(daily).groupby(key, dropna=False)
    sums = (
        weeks[tables.present(daily, DESCRIPTIONS)]
        .first()
        .assign(true_value=weeks["true_value"].sum(min_count=7))
    )
    return sums.reset_index().dropna(subset="true_value")


def weekly_versions(daily: pd.DataFrame) -> pd.DataFrame:
    """A week's sum on each date on which one of its days was published, once all seven have been."""
    key = key_of(daily)
    rows = _on_saturdays(daily).assign(_weekday=tables.days(daily[DATE]) % 7)
    days = rows.set_index([*key, "as_of", "_weekday"])["true_value"].unstack().sort_index()
    sums = days.groupby(level=key, dropna=False).ffill().sum(axis=1, min_count=7)
    return sums.dropna().rename("true_value").reset_index()


def _on_saturdays(daily: pd.DataFrame) -> pd.DataFrame:
    to_saturday = (WEEKDAYS.index("Saturday") - tables.days(daily[DATE])) % 7
    return daily.assign(**{DATE: daily[DATE] + to_saturday.astype("timedelta64[D]")})
