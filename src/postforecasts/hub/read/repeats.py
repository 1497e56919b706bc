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
        series = [
            *tables.present(rows, [*tables.VERSIONS, *tables.SERIES, *tables.KNOWN_TASKS]),
            *(tasks or []),
        ]
        level_of, levels = level_codes(rows["quantile"].to_numpy())
        rows["quantile"] = levels[level_of]
        forecasts = subjects = tables.group_codes(rows, [*series, "target_end_date"])
        origins = rows["forecast_date"].to_numpy()
        if (origins != origins[tables.first_rows(subjects)][subjects]).any():
            forecasts = tables.group_codes(pd.DataFrame({"of": subjects, "made": origins}), ["of", "made"])
        cells = forecasts * len(levels) + level_of
        if cells.max() < 4 * len(cells) and np.bincount(cells).max() == 1:
            is_first = np.ones(len(cells), dtype=bool)
        else:
            is_first = ~pd.Index(cells).duplicated()
        if (
            tasks is None
            and not is_first.all()
            and (found := tables.telling_columns(rows, cells, [*series, *ORIGIN]))
        ):
            return cls.of(rows, found)
        return cls(rows, series, tasks or [], subjects, forecasts, cells, is_first)

    def contradictions(self) -> tuple[Ints, str] | None:
        """For each row that disagrees with others the number of its group, and else −1; and what is wrong."""
        checks = [("prediction", self.cells, "conflicting duplicates of one forecast and level")]
        checks = [] if self.is_first.all() else checks
        checks += [("true_value", self.forecasts, "one forecast has two outcomes")] * (
            "true_value" in self.rows
        )
        for column, groups, problem in checks:
            groups = pd.factorize(groups)[0]
            differing = differs_from_first(self.rows[column].to_numpy(), tables.first_rows(groups), groups)
            if differing.any():
                return np.where(
                    np.isin(groups, groups[differing]), groups, -1
                ), f"{problem}. Keep the right one."
        return None

    def is_replaced(self) -> Bools:
        """The older hubs let a team submit twice in a week, and count the later."""
        if self.forecasts is self.subjects or "_step" not in self.rows:
            return np.zeros(len(self.rows), dtype=bool)
        latest = np.zeros(self.subjects.max() + 1, dtype=np.int64)
        np.maximum.at(latest, self.subjects, self.forecasts)
        return (self.forecasts < latest[self.subjects]) & (self.rows["_step"].to_numpy() > 0)
