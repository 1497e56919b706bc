"""Daily outcomes for weekly forecasts: whether to sum them to weeks that end on Saturday, and how."""

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import require
from postforecasts.core.reports import Reports
from postforecasts.core.versions import DATE, DESCRIPTIONS, key_of, published_days
from postforecasts.hub.configure.names import same_signal, unit_in_name
from postforecasts.hub.read.time_steps import WEEKDAYS


def is_daily(dates: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(dates):
        return False
    gaps = np.diff(np.unique(tables.days(dates)))
    return bool(len(gaps) and np.median(gaps) <= 1)


def needs_weekly_sums(wanted: pd.DataFrame, target: str, on_scale: bool, daily: str | None) -> bool:
    """``on_scale`` is the hub's word that these outcomes are on the target's time scale, ``daily`` the user's."""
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
    """Of the weeks that have all seven days."""
    weeks = _on_saturdays(daily).groupby(key, dropna=False)
    sums = weeks[tables.present(daily, DESCRIPTIONS)].first()
    sums["true_value"] = weeks["true_value"].sum(min_count=7)
    return sums.reset_index().dropna(subset="true_value")


def weekly_versions(daily: pd.DataFrame) -> pd.DataFrame:
    """A week's sum on each date on which one of its days was published, once all seven have been."""
    key = key_of(daily)
    rows = _on_saturdays(daily)
    weeks = tables.group_codes(rows, key)
    published = published_days(daily)
    reports = Reports.of(weeks, tables.days(daily[DATE]), published, daily["true_value"].to_numpy())

    # One sum for each week and version: a row of its seven days, as they stood then.
    changes = tables.first_rows(tables.group_codes(rows, [*key, "as_of"]))
    days = tables.days(rows[DATE])[changes, None] + np.arange(-6, 1)
    sums = reports.as_of(weeks[changes, None], days, published[changes, None]).sum(axis=1)
    return rows[[*key, "as_of"]].take(changes).assign(true_value=sums).dropna(subset="true_value")


def _on_saturdays(daily: pd.DataFrame) -> pd.DataFrame:
    to_saturday = (WEEKDAYS.index("Saturday") - tables.days(daily[DATE])) % 7
    return daily.assign(**{DATE: daily[DATE] + to_saturday.astype("timedelta64[D]")})
