"""An ensemble's forecasts of targets that have no date, such as the height of a season's peak.

They have no outcome to learn from or to keep an account of, so they are combined as the reference is.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats, Ints
from postforecasts.core.errors import PostforecastsError
from postforecasts.core.filters import Condition, column_named, filter_rows
from postforecasts.core.panel import Forecasts
from postforecasts.ensembles.combining import members_median
from postforecasts.ensembles.cube import Cube
from postforecasts.ensembles.of_models import rows_of
from postforecasts.hub.check.members import check_member_counts, complete_forecasts
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files.sheet import Sheet
from postforecasts.hub.files.sources import FileError
from postforecasts.hub.findings import Findings
from postforecasts.hub.jobs.member_arrays import ModelArrays, stacked
from postforecasts.hub.jobs.members import Roster
from postforecasts.hub.jobs.submissions import Submissions, rows_that_count
from postforecasts.hub.locate.inventory import ForecastFile
from postforecasts.hub.opening import Hub
from postforecasts.hub.read.layouts import forecast_rows
from postforecasts.hub.read.partitions import DAYS_IN_ROUND, Partition
from postforecasts.hub.read.repeats import Numbered
from postforecasts.hub.read.rows import (
    Columns,
    constant_column,
    error_in,
    open_sheet,
    set_aside,
    stack,
    usable_part,
    without_origin,
)


def undated_ensemble(submissions: Submissions, roster: Roster, days: Ints, fewest: int) -> Forecasts | None:
    """The named reference's forecasts, or else the members' median, in the rounds of these days.

    Each has its forecast date as its target date, since every forecast in a long table needs one.
    """
    hub = submissions.hub
    if not any(reason.startswith("no target date") for reason in hub.findings.left_out):
        return None  # which saves reading the files again
    models = [
        ModelArrays.of(Forecasts(without_origin(rows)), rows) for rows in _undated_rows(hub, roster, days)
    ]
    if not models:
        return None
    cube = stacked(models, roster).cube
    reference = _reference_or_blank(cube)
    by_members = np.asarray(np.isnan(reference).all(axis=1))
    cube = complete_forecasts(cube, by_members, hub.reader.rules, submissions.round_names, hub.findings)
    check_member_counts(replace(cube, reference=None), by_members, fewest, 1, hub.findings)
    rows, _ = rows_of(cube, np.where(by_members[:, None], members_median(cube), reference), None)
    return Forecasts(rows.assign(model=roster.name)) if len(rows) else None


def _reference_or_blank(cube: Cube) -> Floats:
    if cube.reference is None:
        return np.full(cube.members.shape[:2], np.nan)
    return cube.reference


def _undated_rows(hub: Hub, roster: Roster, days: Ints) -> Iterator[pd.DataFrame]:
    """Model by model."""
    for partition in hub.partitions:
        if partition.model is not None and partition.model not in roster.sources:
            continue
        rows = _read(partition, days, hub.reader.rules, hub.findings)
        if not len(rows):
            continue
        rows = filter_rows(rows, [one for one in hub.reader.conditions if _applies(one, rows)])
        for _, own in rows[rows["model"].isin(roster.sources)].groupby("model"):
            counted = rows_that_count(own, roster, "all")
            counted = counted[np.isin(tables.days(counted["forecast_date"]), days)]
            if len(counted):
                yield counted.assign(target_end_date=counted["forecast_date"])


def _read(partition: Partition, days: Ints, rules: Rules, findings: Findings) -> pd.DataFrame:
    parts = {}
    for number, file in enumerate(partition.files):
        if file.day is None or days.min() - DAYS_IN_ROUND < file.day <= days.max():
            columns = _columns_of(file, partition.model, rules)
            if columns:
                parts[number] = columns
    if not parts:
        return pd.DataFrame()
    rows = stack(parts, partition.names).dropna(subset="forecast_date")
    rows = rows.assign(target_end_date=rows["forecast_date"], true_value=np.nan)
    return _without_repeats(rows, partition, findings) if len(rows) else rows


def _columns_of(file: ForecastFile, model: str | None, rules: Rules) -> Columns:
    """A file's flaws were named when its other rows were read."""

    def read(sheet: Sheet, findings: Findings) -> Columns:
        return forecast_rows(sheet, rules, findings, file, undated=True)

    try:
        columns = usable_part(open_sheet(file.source, rules), read, [], Findings())
    except FileError:
        return {}
    if columns and (model or "model" not in columns):
        name = model or file.round_and_model(rules.config.tasks.rounds)[1]
        columns["model"] = constant_column(name, len(columns["quantile"]))
    return columns


def _without_repeats(rows: pd.DataFrame, partition: Partition, findings: Findings) -> pd.DataFrame:
    numbered = Numbered.of(rows)
    kept = numbered.is_first
    contradictions = numbered.contradictions()
    if contradictions:
        groups, problem = contradictions
        flawed = groups >= 0
        set_aside(error_in(rows[flawed], partition.names, problem), "forecasts", findings)
        kept = kept & ~np.isin(numbered.forecasts, numbered.forecasts[flawed])
    return rows[kept]


def _applies(condition: Condition, rows: pd.DataFrame) -> bool:
    """A filter such as ``horizon>=0`` says nothing of rows that have no such thing."""
    try:
        column = column_named(condition.column, rows)
    except PostforecastsError:
        return False
    return column != "target_end_date" and bool(rows[column].notna().any())
