"""From the long table to arrays, checked once."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats, Ints, differs_from_first, kernel, starts_of_runs
from postforecasts.core.columns import take_rows
from postforecasts.core.errors import require
from postforecasts.core.levels import level_codes
from postforecasts.core.table import KNOWN_TASKS, SERIES, VALUES, VERSIONS, group_codes, numbers, refuse_rows


@dataclass(frozen=True)
class Panel:
    """The forecasts that share one set of levels."""

    levels: Floats  # (levels,), ascending
    forecasts: Ints  # (forecasts,), positions in `Forecasts.keys`
    rows: Ints  # (forecasts, levels), positions in the table
    quantiles: Floats  # (forecasts, levels)
    outcomes: Floats  # (forecasts,), NaN where there is none yet
    #: What a method fitted, by column name, for each forecast and level.
    parameters: dict[str, Floats] = field(default_factory=dict)

    def take(self, chosen: Ints) -> "Panel":
        """These forecasts alone, without what was fitted."""
        return Panel(
            self.levels,
            self.forecasts[chosen],
            self.rows[chosen],
            self.quantiles[chosen],
            self.outcomes[chosen],
        )


class Forecasts:
    """A checked long table, sorted once into panels.

    Forecasts are numbered in the order of their keys, so nothing downstream depends on the order of the rows.

    >>> import postforecasts as pf
    >>> hub = pf.simulate_hub(1, 8, models={"a": (1, 0)}, horizons=[1], quantiles=[0.1, 0.5, 0.9])
    >>> Forecasts(hub).panels[0].quantiles.shape  # eight weeks of two targets, at three levels
    (16, 3)
    """

    def __init__(self, table: pd.DataFrame) -> None:
        table = tables.as_frame(table)
        tables.require_columns(table, [*SERIES, "target_end_date", *VALUES])
        require(len(table), "The table has no rows.")
        self.table = table
        self._series: dict[tuple[str, ...], Ints] = {}

        levels = numbers(table, "quantile")
        self.predictions = numbers(table, "prediction")
        outcomes = numbers(table, "true_value")
        _check_values(table, levels, self.predictions, outcomes)
        self.level_of_row, self.levels = level_codes(levels)

        #: The columns that name a series: the standard four, and any versions and further tasks.
        self.series_columns = tables.present(table, [*VERSIONS, *SERIES, *KNOWN_TASKS])
        #: Whether it takes their forecast dates to tell some forecasts apart.
        self._told_by_date = False
        order, offsets = self._sort_rows()
        self.first_rows = order[offsets[:-1]]
        self.outcomes = outcomes[self.first_rows]
        self._require_one_per_forecast(outcomes, "Two outcomes (`true_value`)")
        self.panels = self._split_by_level_set(order, offsets)

    @cached_property
    def keys(self) -> pd.DataFrame:
        """One row per forecast, with its series columns and dates."""
        columns = [*self.series_columns, *tables.present(self.table, tables.DATES)]
        return take_rows(self.table, self.first_rows, columns)

    @cached_property
    def target_days(self) -> Ints:
        return tables.days(self.keys["target_end_date"])

    @cached_property
    def origin_days(self) -> Ints:
        tables.require_columns(self.table, ["forecast_date"])
        require(
            tables.is_in_days(self.table["forecast_date"])
            == tables.is_in_days(self.table["target_end_date"]),
            "`forecast_date` and `target_end_date` must both be dates or both be days.",
        )
        origins = tables.days(self.table["forecast_date"])
        self._require_one_per_forecast(origins, "Two values of `forecast_date`")
        return origins[self.first_rows]

    def series(self, without: tuple[str, ...] = ()) -> Ints:
        """Number each forecast's series; leaving columns out makes wider series."""
        if without not in self._series:
            columns = [column for column in self.series_columns if column not in without]
            self._series[without] = group_codes(self.keys, columns)
        return self._series[without]

    def tasks(self, competitor: str) -> Ints:
        """Number what each forecast is about, leaving out the column that says whose it is.

        Where a competitor forecast one thing on two dates, the dates are two tasks.
        """
        key = [*self.series_columns, "target_end_date"]
        tasks = group_codes(self.keys, [column for column in key if column != competitor])
        if not self._told_by_date:
            return tasks
        repeated_tasks = tasks[self.keys.duplicated(key).to_numpy()]
        made = np.where(np.isin(tasks, repeated_tasks), self.origin_days, 0)
        return group_codes(pd.DataFrame({"task": tasks, "made": made}), ["task", "made"])

    def columns(self, panels: list[Panel]) -> dict[str, Floats]:
        """Lay adjusted panels out as columns of the table."""
        columns: dict[str, Floats] = defaultdict(lambda: np.full(len(self.table), np.nan))
        for panel in panels:
            for name, values in {"prediction": panel.quantiles, **panel.parameters}.items():
                columns[name][panel.rows] = values
        return dict(columns)

    def _sort_rows(self) -> tuple[Ints, Ints]:
        """The rows in order of forecast and level, and where each forecast starts in that order.

        Rows that clash may be told apart by their forecast dates, or else by a further column such as an age group.
        """
        order, offsets, clashing = self._sort_by_key()
        if len(clashing) and "forecast_date" in self.table:
            self._told_by_date = True
            order, offsets, clashing = self._sort_by_key()
        if len(clashing):
            self.series_columns += tables.telling_columns(self.table, self._cells(), self.series_columns)
            order, offsets, clashing = self._sort_by_key()
        refuse_rows(
            self.table,
            clashing,
            f"Duplicate forecasts (the same {', '.join(self._key())} and quantile)",
            "Keep one of each, or add a column that tells them apart.",
        )
        return order, offsets

    def _key(self) -> list[str]:
        """The columns that name a forecast."""
        key = [*self.series_columns, "target_end_date"]
        if self._told_by_date:
            key.append("forecast_date")
        return key

    def _cells(self) -> Ints:
        """A number for each row's forecast and level, which no other row should share."""
        return self.forecast_of_row * len(self.levels) + self.level_of_row

    def _sort_by_key(self) -> tuple[Ints, Ints, Ints]:
        """Number the forecasts and sort. Returns the order, the forecasts' offsets, and the rows that share a cell."""
        self.forecast_of_row = group_codes(self.table, self._key())
        order, offsets, levels_ascend = _by_forecast(self.forecast_of_row, self.level_of_row)
        if levels_ascend:
            return order, offsets, np.zeros(0, dtype=np.int64)
        cells = self._cells()
        order = order[np.argsort(cells[order], kind="stable")]
        repeats = np.flatnonzero(~starts_of_runs(cells[order]))
        return order, offsets, order[np.union1d(repeats - 1, repeats)]

    def _require_one_per_forecast(self, values: np.ndarray, what: str) -> None:
        values = values.astype(float, copy=False)
        differing = differs_from_first(values, self.first_rows, self.forecast_of_row)
        refuse_rows(self.table, differing, f"{what} in one forecast,", "Give all its levels the same value.")

    def _split_by_level_set(self, order: Ints, offsets: Ints) -> list[Panel]:
        sizes = np.diff(offsets)
        panels = []
        for size in np.unique(sizes):
            forecasts = np.flatnonzero(sizes == size)
            if len(forecasts) == len(sizes):  # the usual case, which needs no copy
                rows = order.reshape(-1, size)
            else:
                rows = order[offsets[forecasts, None] + np.arange(size)]
            if size == len(self.levels):  # there is only one way to have every level
                panels.append(self._panel(forecasts, rows))
                continue
            _, level_set = np.unique(self.level_of_row[rows], axis=0, return_inverse=True)
            for members in pd.Series(level_set).groupby(level_set).indices.values():
                panels.append(self._panel(forecasts[members], rows[members]))
        return panels

    def _panel(self, forecasts: Ints, rows: Ints) -> Panel:
        levels = self.levels[self.level_of_row[rows[0]]]
        return Panel(levels, forecasts, rows, self.predictions.take(rows), self.outcomes[forecasts])


def _check_values(table: pd.DataFrame, levels: Floats, predictions: Floats, outcomes: Floats) -> None:
    outside = ~((levels >= 0) & (levels <= 1))
    refuse_rows(table, outside, "`quantile` is missing or outside 0 to 1", "Write the 5% level as 0.05.")
    refuse_rows(table, ~np.isfinite(predictions), "`prediction` is missing or infinite", "Remove them.")
    refuse_rows(table, np.isinf(outcomes), "`true_value` is infinite", "Leave an unknown outcome empty.")


@kernel
def _by_forecast(forecast_of_row: Ints, level_of_row: Ints) -> tuple[Ints, Ints, bool]:
    """A counting sort by forecast. Also says whether each forecast's levels then already ascend."""
    offsets = np.zeros(forecast_of_row.max() + 2, dtype=np.int64)
    for forecast in forecast_of_row:
        offsets[forecast + 1] += 1
    offsets = np.cumsum(offsets)

    order = np.empty(len(forecast_of_row), dtype=np.int64)
    next_place = offsets[:-1].copy()
    last_level = np.full(len(next_place), -1)
    levels_ascend = True
    for row, forecast in enumerate(forecast_of_row):
        order[next_place[forecast]] = row
        next_place[forecast] += 1
        levels_ascend &= level_of_row[row] > last_level[forecast]
        last_level[forecast] = level_of_row[row]
    return order, offsets, levels_ascend
