"""Telling forecasts apart, and finding the rows that repeat or contradict each other."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Ints, differs_from_first
from postforecasts.core.levels import level_codes
from postforecasts.hub.read.rows import ORIGIN


@dataclass(frozen=True)
class Numbered:
    """Forecasts that were made on different dates are different forecasts."""

    rows: pd.DataFrame
    #: The columns that name a series, and those of them that only repeated rows showed to be tasks.
    series: list[str]
    tasks: list[str]
    #: For each row: its series and target date, its forecast, and its forecast and level.
    subjects: Ints
    forecasts: Ints
    cells: Ints
    is_first: Bools  # in its cell

    @classmethod
    def of(cls, rows: pd.DataFrame, tasks: list[str] | None = None) -> "Numbered":
        """Number the rows, whose levels are snapped in place. With no ``tasks``, repeated rows may reveal some."""
        series = tables.present(rows, [*tables.VERSIONS, *tables.SERIES, *tables.KNOWN_TASKS]) + (tasks or [])
        level_of_row, levels = level_codes(rows["quantile"].to_numpy())
        rows["quantile"] = levels[level_of_row]
        subjects = tables.group_codes(rows, [*series, "target_end_date"])
        forecasts = _split_by_origin(subjects, rows["forecast_date"].to_numpy())
        cells = forecasts * len(levels) + level_of_row
        is_first = _is_first(cells)
        if tasks is None and not is_first.all():
            revealed = tables.telling_columns(rows, cells, [*series, *ORIGIN])
            if revealed:
                return cls.of(rows, revealed)
        return cls(rows, series, tasks or [], subjects, forecasts, cells, is_first)

    def contradictions(self) -> tuple[Ints, str] | None:
        """For each row that disagrees with others the number of its group, and else −1; and what is wrong."""
        checks = []
        if not self.is_first.all():
            checks.append(("prediction", self.cells, "conflicting duplicates of one forecast and level"))
        if "true_value" in self.rows:
            checks.append(("true_value", self.forecasts, "one forecast has two outcomes"))
        for column, numbers, problem in checks:
            groups, _ = pd.factorize(numbers)
            differing = differs_from_first(self.rows[column].to_numpy(), tables.first_rows(groups), groups)
            if differing.any():
                flawed = np.isin(groups, groups[differing])
                return np.where(flawed, groups, -1), f"{problem}. Keep the right one."
        return None

    def is_replaced(self) -> Bools:
        """The older hubs let a team submit twice in a week, and count the later."""
        if self.forecasts is self.subjects or "_step" not in self.rows:
            return np.zeros(len(self.rows), dtype=bool)
        latest = np.zeros(self.subjects.max() + 1, dtype=np.int64)
        np.maximum.at(latest, self.subjects, self.forecasts)
        return (self.forecasts < latest[self.subjects]) & (self.rows["_step"].to_numpy() > 0)


def _split_by_origin(subjects: Ints, origins: np.ndarray) -> Ints:
    """The very same array if each subject was forecast on one date only, as is usual."""
    first_origins = origins[tables.first_rows(subjects)]
    if (origins == first_origins[subjects]).all():
        return subjects
    return tables.group_codes(pd.DataFrame({"of": subjects, "made": origins}), ["of", "made"])


def _is_first(cells: Ints) -> Bools:
    are_dense = cells.max() < 4 * len(cells)
    if are_dense and np.bincount(cells).max() == 1:  # counting is faster than hashing
        return np.ones(len(cells), dtype=bool)
    return ~pd.Index(cells).duplicated()
