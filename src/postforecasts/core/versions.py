"""Versions of outcomes, as one table that holds changes only.

Its ``as_of`` is the day on which a value was published. A row with none is an undated outcome, and is final.
"""

from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import ends_of_runs, starts_of_runs
from postforecasts.core.errors import require, warn
from postforecasts.core.reports import NEVER, Reports

DATE = "target_end_date"
DESCRIPTIONS = ("location_name", "population")


def key_of(versions: pd.DataFrame) -> list[str]:
    """The columns that say what an outcome is of."""
    others = ("as_of", "true_value", *DESCRIPTIONS)
    return [column for column in versions if column not in others and not column.startswith("_")]


def published_days(versions: pd.DataFrame) -> np.ndarray:
    """The day on which each row was published, or ``NEVER``."""
    dated = versions["as_of"].notna().to_numpy()
    days = np.full(len(versions), NEVER)
    days[dated] = tables.days(versions["as_of"][dated])
    return days


def is_part_week(rows: pd.DataFrame) -> np.ndarray:
    """A row that is dated after its own version cannot be complete."""
    return tables.days(rows[DATE]) > published_days(rows)


def as_published(rows: pd.DataFrame, sources: Any = 0) -> pd.DataFrame:
    """Move ``as_of`` to the day after a version's last date, where that is later, and sort by the old one.

    Some hubs name a version after its last week. Taken at its word, it would be known a round too soon.
    """
    stated = published_days(rows)
    labels = pd.DataFrame(
        {"source": sources, "stated": stated, "same_day": tables.days(rows[DATE]) == stated}
    )
    named_after_last_date = labels.groupby(["source", "stated"])["same_day"].transform("any")
    step = named_after_last_date.to_numpy().astype(np.int64)
    if not tables.is_in_days(rows["as_of"]):
        step = step.astype("timedelta64[D]")
    moved = rows.assign(as_of=rows["as_of"] + step)
    return moved.take(np.argsort(stated, kind="stable"))


def changes_only(rows: pd.DataFrame, key: list[str] | None = None) -> pd.DataFrame:
    """Keep each outcome's first value and its changes. Of two rows published on one day, the later stands."""
    rows = rows[rows["true_value"].notna()]
    outcomes = tables.group_codes(rows, key or key_of(rows))
    published = published_days(rows)
    values = rows["true_value"].to_numpy()
    order = np.lexsort((published, outcomes))
    standing = order[ends_of_runs(outcomes[order], published[order])]
    changes = standing[starts_of_runs(outcomes[standing], values[standing])]
    return rows.take(changes).reset_index(drop=True)


def as_versions(versions: Any) -> pd.DataFrame:
    """A user's table of versions as a pandas one, which must have the three columns that all such tables need."""
    versions = tables.as_frame(versions)
    tables.require_columns(versions, [DATE, "as_of", "true_value"], "`read_versions` makes such a table.")
    return versions


def checked(versions: pd.DataFrame, key: list[str] | None = None) -> pd.DataFrame:
    """A user's table of versions in the stored form. Columns outside ``key`` are dropped."""
    versions = as_versions(versions)
    values = tables.numbers(versions, "true_value")
    tables.refuse_rows(versions, np.isinf(values), "`true_value` is infinite", "Leave it empty.")
    rows = versions[key or key_of(versions)].assign(true_value=values, as_of=_stored_as_of(versions))
    rows = rows[rows["true_value"].notna()].drop_duplicates()
    clashes = rows.duplicated([*key_of(rows), "as_of"], keep=False).to_numpy()
    tables.refuse_rows(rows, clashes, "One version has two values for an outcome", "Keep one.")
    partial = is_part_week(rows)
    if partial.any():
        warn(f"Left out {partial.sum():,} outcomes that are dated after their own version, as part weeks.")
    return changes_only(as_published(rows[~partial]))


def _stored_as_of(versions: pd.DataFrame) -> Any:
    """``as_of`` in the form of the target dates: as dates with no time of day, or as numbers of days."""
    published = published_days(versions)
    undated = published == NEVER
    in_days = tables.is_in_days(versions[DATE])
    require(
        undated.all() or in_days == tables.is_in_days(versions["as_of"]),
        "`as_of` and `target_end_date` must both be dates or both be days.",
    )
    days = np.where(undated, np.nan, published)
    return days if in_days else pd.to_datetime(days, unit="D").as_unit("us")


def outcomes_as_of(versions: pd.DataFrame, date: Any = None) -> pd.DataFrame:
    """Each outcome as it stood on a date: what a forecaster could have seen that day.

    Args:
        versions: The result of :func:`read_versions`, or a table like it.
        date: With None, the final outcomes: the undated ones, or else the latest version's.

    Returns:
        A row for each outcome that had been reported, with its ``true_value``, and in ``as_of`` the day on which that
        value was published.

    Example:
        >>> versions = pd.DataFrame(
        ...     {"target_end_date": "2031-01-04", "as_of": ["2031-01-06", "2031-01-13"], "true_value": [40, 50]}
        ... )
        >>> outcomes_as_of(versions, "2031-01-10").true_value.tolist()
        [40.0]
        >>> outcomes_as_of(versions).true_value.tolist()
        [50.0]
    """
    rows = checked(versions)
    day = NEVER if date is None else tables.days(pd.Series([date], name="date"))[0]
    # The stored form is sorted by outcome and then by publication, as reports must be.
    outcomes = tables.group_codes(rows, key_of(rows))
    reports = Reports(outcomes, tables.days(rows[DATE]), published_days(rows), rows["true_value"].to_numpy())
    each = reports.first()
    standing = reports.standing(each.places, each.days, day)
    return rows.take(standing[standing >= 0]).reset_index(drop=True)
