"""The members' forecasts on arrays. Stacked, their long tables would take ten times the memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats
from postforecasts.core.columns import take_rows
from postforecasts.core.levels import DECIMALS, centre, level_codes
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.versions import changes_only
from postforecasts.ensembles.cube import Cube, side_by_side
from postforecasts.hub.jobs.members import Roster, no_such_round
from postforecasts.hub.jobs.submissions import Submissions, model_of, rows_that_count
from postforecasts.hub.opening import Hub
from postforecasts.hub.read.rows import without_origin

#: Post-processes one member, given its forecasts, their rows as read, and the versions of their outcomes.
Adjust = Callable[[Forecasts, pd.DataFrame, pd.DataFrame | None], list[Panel]]


class ModelArrays(NamedTuple):
    """What is kept of one model's long table."""

    medians: pd.DataFrame  # a long table with one row for each forecast
    levels: Floats
    quantiles: Floats  # (forecasts, levels), NaN where it gave none
    adjusted: Floats | None

    @classmethod
    def of(
        cls, forecasts: Forecasts, rows: pd.DataFrame, adjusted: list[Panel] | None = None
    ) -> "ModelArrays":
        return cls(
            _medians(forecasts, rows),
            forecasts.levels,
            _in_one_array(forecasts, forecasts.panels),
            None if adjusted is None else _in_one_array(forecasts, adjusted),
        )


@dataclass(frozen=True)
class Members:
    """The members and any reference, side by side."""

    cube: Cube
    adjusted: Floats | None  # like the cube's members, after post-processing
    #: Every forecast's median alone, which is enough to work out what it knew; and the same rows as read.
    medians: Forecasts
    rows: pd.DataFrame


class Inputs(NamedTuple):
    members: Members
    versions: pd.DataFrame | None  # the outcomes as reported
    copies: pd.DataFrame | None  # the rows that the hub holds under the ensemble's name


def read_inputs(submissions: Submissions, roster: Roster, adjust: Adjust | None) -> Inputs:
    """Only one model's long table is held at a time, so a member is adjusted as soon as it is read."""
    hub = submissions.hub
    models = []
    distinct_versions: list[pd.DataFrame] = []
    copies = None
    for as_read in submissions.of([*roster.sources, roster.name]):
        versions = _versions_for(as_read, hub)
        if versions is not None and not any(map(versions.equals, distinct_versions)):
            distinct_versions.append(versions)
        rows = rows_that_count(as_read, roster, submissions.round)
        if not len(rows):
            continue
        if model_of(rows) == roster.name:
            copies = rows
            continue
        forecasts = Forecasts(without_origin(rows))
        adjusted = None
        if adjust and model_of(rows) in roster.members:
            adjusted = adjust(forecasts, rows, versions)
        models.append(ModelArrays.of(forecasts, rows, adjusted))
    _see_stated_targets(hub)
    hub.conclude()
    if not models:
        raise no_such_round(hub.findings)
    all_versions = changes_only(pd.concat(distinct_versions)) if distinct_versions else None
    return Inputs(stacked(models, roster), all_versions, copies)


def stacked(models: list[ModelArrays], roster: Roster) -> Members:
    rows = pd.concat([model.medians for model in models], ignore_index=True)
    medians = Forecasts(without_origin(rows))
    cube = side_by_side(medians, roster.members)
    task_of_row = medians.tasks("model")[medians.forecast_of_row]
    levels = level_codes(np.concatenate([model.levels for model in models]))[1]

    shape = (len(cube.keys), len(levels), len(cube.models))
    members = np.full(shape, np.nan)
    adjusted = np.full(shape, np.nan) if any(model.adjusted is not None for model in models) else None
    reference = None if roster.reference is None else np.full(shape[:2], np.nan)
    start = 0
    for model in models:
        name = model_of(model.medians)
        tasks = task_of_row[start : start + len(model.medians), None]
        columns = np.searchsorted(levels.round(DECIMALS), model.levels.round(DECIMALS))
        start += len(model.medians)
        if reference is not None and name == roster.reference:
            reference[tasks, columns] = model.quantiles
        if name in cube.models:
            members[tasks, columns, cube.models.index(name)] = model.quantiles
        if adjusted is not None and model.adjusted is not None:
            adjusted[tasks, columns, cube.models.index(name)] = model.adjusted
    return Members(
        replace(cube, levels=levels, members=members, reference=reference), adjusted, medians, rows
    )


def _versions_for(rows: pd.DataFrame, hub: Hub) -> pd.DataFrame | None:
    heads = rows.drop_duplicates("_forecast")
    series = Forecasts(without_origin(heads).assign(quantile=0.5)).series_columns
    return hub.reader.versions(heads, series, hub.findings)


def _see_stated_targets(hub: Hub) -> None:
    """A filter may name a target with no date, which is not among the rows that were read."""
    for column in ("target", "target_type"):
        hub.findings.see(("filter", column), hub.reader.rules.quantile_tasks)


def _medians(forecasts: Forecasts, rows: pd.DataFrame) -> pd.DataFrame:
    """Columns that change within a forecast, such as row numbers, must not pass for tasks."""
    table = forecasts.table
    standard = tables.present(rows, [*tables.COLUMNS, *forecasts.series_columns, "_first_day"])
    further = [column for column in table if column not in standard]
    constant = tables.constant_columns(table, forecasts.forecast_of_row, further)
    kept = [column for column in rows if column in standard or column in constant]
    medians = np.empty(len(forecasts.first_rows))
    for panel in forecasts.panels:
        medians[panel.forecasts] = centre(panel.levels, panel.quantiles)
    return take_rows(rows, forecasts.first_rows, kept).assign(quantile=0.5, prediction=medians)


def _in_one_array(forecasts: Forecasts, panels: list[Panel]) -> Floats:
    quantiles = np.full((len(forecasts.first_rows), len(forecasts.levels)), np.nan)
    for panel in panels:
        quantiles[panel.forecasts[:, None], np.searchsorted(forecasts.levels, panel.levels)] = panel.quantiles
    return quantiles
