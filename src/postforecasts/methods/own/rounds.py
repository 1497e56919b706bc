"""A model's three long tables, as they stood on each of its forecast dates.

The rows are sorted by date once, so a round and its past are slices. Each report of an outcome gets the span of
days in which it stood, so the outcomes of a day are one comparison.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats, Ints, starts_of_runs
from postforecasts.core.columns import take_rows
from postforecasts.core.knowledge import SAME_OUTCOME, Knowledge, Reported
from postforecasts.core.panel import Forecasts
from postforecasts.core.versions import NEVER


class Round(NamedTuple):
    """What a user's function gets. No table shares memory that can be written with ours, or with another round's."""

    forecasts: pd.DataFrame
    outcomes: pd.DataFrame
    past: pd.DataFrame


def report_spans(known: Knowledge) -> pd.DataFrame:
    """Each report's ``place``, ``day`` and ``value``. It stands from the day ``since``, and not on ``until``."""
    reports = known.reports
    is_revision = ~(starts_of_runs(reports.places) | starts_of_runs(reports.days))
    until = np.where(np.roll(is_revision, -1), np.roll(reports.published, -1), NEVER)
    return pd.DataFrame(
        {
            "place": reports.places,
            "day": reports.days,
            "value": reports.values,
            "since": reports.published,
            "until": until,
            "is_final": not isinstance(known, Reported),
        }
    )


def models_rounds(knowledge: list[Knowledge], spans: list[pd.DataFrame]) -> list["ModelRounds"]:
    """One for each model, from the ``report_spans`` of each kind of knowledge."""
    forecasts = knowledge[0].forecasts
    places = knowledge[0].places
    model_of_forecast = tables.group_codes(
        forecasts.keys, tables.present(forecasts.keys, ["model", *tables.VERSIONS])
    )
    model_of_place = model_of_forecast[tables.first_rows(places)]
    reports = _in_force(knowledge, pd.concat(spans, ignore_index=True))
    model_of_report = model_of_place[reports["place"]]

    # Rows go in order of model, date, series and level.
    of_row = forecasts.forecast_of_row
    order = np.lexsort(
        (forecasts.level_of_row, of_row, forecasts.origin_days[of_row], model_of_forecast[of_row])
    )
    rows_of_models = np.split(order, np.flatnonzero(np.diff(model_of_forecast[of_row[order]])) + 1)
    return [
        ModelRounds(knowledge[-1], rows, reports[model_of_report == model])
        for model, rows in enumerate(rows_of_models)
    ]


def _in_force(knowledge: list[Knowledge], reports: pd.DataFrame) -> pd.DataFrame:
    """Narrow the spans to the days on which a model may see the reports."""
    forecasts = knowledge[0].forecasts
    places = knowledge[0].places
    place = reports["place"].to_numpy()
    is_final = reports["is_final"].to_numpy()

    # Final outcomes stand in for a target's versions only until those begin.
    versions_begin = np.full(places.max() + 1, NEVER)
    if isinstance(knowledge[0], Reported):
        versions_begin[places] = knowledge[0].begins
    since = np.where(is_final, reports["since"], np.maximum(reports["since"], versions_begin[place]))
    until = np.where(is_final, np.minimum(reports["until"], versions_begin[place]), reports["until"])

    # A live run knows nothing of a place that the model takes up later, so neither does a replay.
    first_forecast = np.full(places.max() + 1, NEVER)
    np.minimum.at(first_forecast, places, forecasts.origin_days)
    return reports.assign(since=np.maximum(since, first_forecast[place]), until=until)


class ModelRounds:
    """One model's rows and the reports on its places."""

    def __init__(self, known: Knowledge, rows: Ints, reports: pd.DataFrame) -> None:
        """``rows`` are positions in the table, in order of date. ``known`` says how far final outcomes may be used."""
        forecasts = known.forecasts
        of_row = forecasts.forecast_of_row[rows]
        self._rows = rows
        table = _shown_columns(forecasts, rows)
        self._columns = _arrays(table)
        self._origins = forecasts.origin_days[of_row]
        self._last_days = known.last_days[of_row]
        self.model = table["model"].iloc[0]
        self.days = np.unique(self._origins)
        self.forecasts = np.unique(of_row)

        # An outcome is a place and a day. Places that differ only in a scenario have the same ones.
        own_places, first, place_of_row = np.unique(
            known.places[of_row], return_index=True, return_inverse=True
        )
        columns = [column for column in forecasts.series_columns if column not in SAME_OUTCOME]
        name_of_place, names = tables.groups(take_rows(table, first, columns), columns)
        place_of_report = np.searchsorted(own_places, reports["place"])
        mentions = pd.DataFrame(
            {
                "name": name_of_place[np.append(place_of_row, place_of_report)],
                "day": np.append(forecasts.target_days[of_row], reports["day"]),
            }
        )
        outcome_of_mention, outcomes = tables.groups(mentions, ["name", "day"])
        self._outcome_of_row, self._outcome_of_report = np.split(outcome_of_mention, [len(rows)])
        outcome_keys = take_rows(names, outcomes["name"].to_numpy(), columns)
        outcome_keys["target_end_date"] = _as_dates(outcomes["day"].to_numpy(), forecasts)
        self._outcome_columns = _arrays(outcome_keys)
        self._target_of_outcome = tables.group_codes(outcome_keys, ["target_type"])
        self._reports = {column: reports[column].to_numpy() for column in reports}

    def rows_on(self, day: int) -> Ints:
        """The positions in the whole table of a round's rows."""
        return self._rows[self._span(day)]

    def tables_on(self, day: int) -> Round:
        now = self._span(day)
        values = self._outcomes_on(day, now)
        known = np.flatnonzero(~np.isnan(values))
        earlier = slice(0, now.start)
        return Round(
            forecasts=_table_of(self._columns, now),
            outcomes=_table_of(self._outcome_columns, known, true_value=values[known]),
            past=_table_of(self._columns, earlier, true_value=values[self._outcome_of_row[earlier]]),
        )

    def _span(self, day: int) -> slice:
        return slice(*np.searchsorted(self._origins, [day, day + 1]))

    def _outcomes_on(self, day: int, now: slice) -> Floats:
        """Each outcome as it stood, or NaN."""
        reports = self._reports
        stands = (reports["since"] <= day) & (day < reports["until"])
        # The whole round sees one table, so a final outcome must be fair to every forecast of its target.
        last_day = self._last_day_of_targets(now)[self._target_of_outcome[self._outcome_of_report]]
        stands &= ~reports["is_final"] | (reports["day"] <= last_day)
        values = np.full(len(self._target_of_outcome), np.nan)
        values[self._outcome_of_report[stands]] = reports["value"][stands]
        return values

    def _last_day_of_targets(self, now: slice) -> Ints:
        """The last day whose final outcome the round may use. A target that it lacks gets the most cautious."""
        last_days = np.full(self._target_of_outcome.max() + 1, NEVER)
        np.minimum.at(last_days, self._target_of_outcome[self._outcome_of_row[now]], self._last_days[now])
        return np.where(last_days == NEVER, last_days.min(), last_days)


def _shown_columns(forecasts: Forecasts, rows: Ints) -> pd.DataFrame:
    """Only what the model submitted. Any other column might give the outcome away, as a score would.

    Even a population is joined from a hub's outcomes, and so is there only where an outcome will be.
    """
    table = take_rows(forecasts.table, rows, forecasts.series_columns)
    for name in table.select_dtypes("category"):  # its categories would list later rounds' values
        table[name] = np.asarray(table[name])
    of_row = forecasts.forecast_of_row[rows]
    return table.assign(
        forecast_date=_as_dates(forecasts.origin_days[of_row], forecasts),
        target_end_date=_as_dates(forecasts.target_days[of_row], forecasts),
        quantile=forecasts.levels[forecasts.level_of_row[rows]],
        prediction=forecasts.predictions[rows],
    )


def _as_dates(days: Ints, forecasts: Forecasts) -> np.ndarray:
    """Integer days stay so. Dates are timestamps in all three tables, however they were spelt."""
    if pd.api.types.is_numeric_dtype(forecasts.table["target_end_date"]):
        return days
    return days.astype("datetime64[D]").astype("datetime64[us]")


def _arrays(table: pd.DataFrame) -> dict[str, Any]:
    """Tables are made from these several times faster than from the rows of another table."""
    return {
        name: column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
        for name, column in table.items()
    }


def _table_of(columns: dict[str, Any], rows: slice | Ints, **more: Floats) -> pd.DataFrame:
    own = {name: values[rows].copy() for name, values in columns.items()}
    return pd.DataFrame(own | more, copy=False)
