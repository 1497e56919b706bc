"""The models' forecasts side by side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.panel import Forecasts, Panel

BLOCK = 512  # tasks


@dataclass(frozen=True)
class Cube:
    """A task is one thing to forecast: a series without its model, on one target date."""

    models: list[str]
    levels: Floats
    members: Floats  # (tasks, levels, models), NaN where a model gave none
    outcomes: Floats  # (tasks,)
    origins: Ints  # (tasks,), the day on which the last member's forecast was made
    targets: Ints  # (tasks,)
    latest: Ints  # (tasks,), the position of that member's forecast
    keys: pd.DataFrame  # one row per task, with the columns on which its members agree
    reference: Floats | None = None  # (tasks, levels), a model to set the ensemble against

    @cached_property
    def present(self) -> Bools:
        """(tasks, models): whether the member gave any level."""
        return np.asarray(~np.isnan(self.members).all(axis=1))

    def members_in(self, tasks: Bools) -> list[str]:
        return [self.models[member] for member in np.flatnonzero(self.present[tasks].any(axis=0))]


def side_by_side(forecasts: Forecasts, models: list[str] | None = None, reference: str | None = None) -> Cube:
    """By default the members are all models but the reference."""
    if models is None:
        models = [model for model in forecasts.keys["model"].unique() if model != reference]
    models = sorted(set(models))
    of_reference = None
    if reference is not None:
        of_reference = laid_out(forecasts, forecasts.panels, [reference])[:, :, 0]

    task_of = forecasts.tasks("model")
    outcomes = _agreed_outcomes(forecasts, task_of)
    newest_first = np.argsort(-forecasts.origin_days, kind="stable")
    latest = newest_first[tables.first_rows(task_of[newest_first])]
    keys = forecasts.table[_agreed_columns(forecasts, task_of)].take(forecasts.first_rows[latest])
    return Cube(
        models=models,
        levels=forecasts.levels,
        members=laid_out(forecasts, forecasts.panels, models),
        outcomes=outcomes,
        origins=forecasts.origin_days[latest],
        targets=forecasts.target_days[latest],
        latest=latest,
        keys=keys.assign(true_value=outcomes).reset_index(drop=True),
        reference=of_reference,
    )


def laid_out(forecasts: Forecasts, panels: list[Panel], models: list[str]) -> Floats:
    """These models' quantiles in the panels, as (tasks, levels, models)."""
    task_of = forecasts.tasks("model")
    model_of = pd.Index(models).get_indexer(forecasts.keys["model"])
    members = np.full((task_of.max() + 1, len(forecasts.levels), len(models)), np.nan)
    for panel in panels:
        kept = model_of[panel.forecasts] >= 0
        own = panel.forecasts[kept, None]
        levels = np.searchsorted(forecasts.levels, panel.levels)
        members[task_of[own], levels, model_of[own]] = panel.quantiles[kept]
    return members


def _agreed_outcomes(forecasts: Forecasts, task_of: Ints) -> Floats:
    outcomes = np.full(task_of.max() + 1, np.nan)
    np.fmax.at(outcomes, task_of, forecasts.outcomes)
    agrees = np.isnan(forecasts.outcomes) | np.isclose(forecasts.outcomes, outcomes[task_of], atol=0)
    tables.refuse_rows(
        forecasts.table,
        forecasts.first_rows[~agrees],
        "Models disagree on the outcome",
        "Join one set of outcomes.",
    )
    return outcomes


def _agreed_columns(forecasts: Forecasts, task_of: Ints) -> list[str]:
    """The standard columns, and those of the user's that hold one value in each task."""
    table = forecasts.table
    standard = [*forecasts.series_columns, *tables.COLUMNS]
    fitted = tables.parameter_columns(table)
    further = [column for column in table if column not in standard and column not in fitted]
    constant = tables.constant_columns(table, task_of[forecasts.forecast_of_row], further)
    return [column for column in table if column in standard or column in constant]


def blocks(n_tasks: int) -> list[slice]:
    """A few tasks at a time, for work that would otherwise make several copies of the whole cube."""
    return [slice(start, start + BLOCK) for start in range(0, n_tasks, BLOCK)]


def plain_median(members: Floats) -> Floats:
    """(tasks, levels): the median of the members that are present, or NaN. Much faster than ``np.nanmedian``."""
    medians = np.empty(members.shape[:2])
    for block in blocks(len(members)):
        ascending = np.sort(members[block], axis=2)  # the missing ones go last
        counts = (~np.isnan(ascending)).sum(axis=2, keepdims=True)
        middles = np.concatenate([(counts - 1) // 2, counts // 2], axis=2)
        medians[block] = np.take_along_axis(ascending, middles, axis=2).mean(axis=2)
    return medians


def weighted_median(members: Floats, shares: Floats) -> Floats:
    """The value at which the cumulative share passes one half; midway where it meets it exactly."""
    order = np.argsort(members, axis=2)
    ascending = np.take_along_axis(members, order, axis=2)
    cumulative = np.take_along_axis(shares, order, axis=2).cumsum(axis=2)
    reaches_half = np.argmax(cumulative > 0.5 - 1e-12, axis=2, keepdims=True)
    passes_half = np.argmax(cumulative > 0.5 + 1e-12, axis=2, keepdims=True)
    middles = np.concatenate([reaches_half, passes_half], axis=2)
    return np.take_along_axis(ascending, middles, axis=2).mean(axis=2)
