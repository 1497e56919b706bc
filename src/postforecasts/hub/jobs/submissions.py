"""Reading what a hub's teams submitted, one model at a time, for an ensemble."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from postforecasts.core import table as tables
from postforecasts.hub.jobs.members import Roster
from postforecasts.hub.locate.inventory import ForecastFile
from postforecasts.hub.opening import Hub
from postforecasts.hub.read.partitions import Partition, end_of_older_round

DAYS_READ = 372  # before the round; a season's account fits in them, and older skill has faded to 1%


class Submissions:
    """Where folders name the models, only those that are asked for are read. Other hubs are read at once."""

    def __init__(self, hub: Hub, round: str | int) -> None:
        self.hub = hub
        self.round = round
        #: By forecast date, the names of the rounds that are no dates. Reading fills it in.
        self.round_names: dict[object, str] = {}
        self._already_read: list[pd.DataFrame] = []
        folders = {file.model for file in hub.inventory.submitted}
        self._has_folders = bool(folders) and None not in folders
        if self._has_folders:
            self.models = sorted(map(str, folders))
        else:
            self._already_read = [rows for partition in hub.partitions for rows in self._read(partition)]
            self.models = sorted({model_of(rows) for rows in self._already_read})

    def of(self, models: list[str]) -> Iterator[pd.DataFrame]:
        """Each of these models' rows, with their outcomes. It can be called only once."""
        while self._already_read:
            rows = self._already_read.pop()
            if model_of(rows) in models:
                yield rows
        if not self._has_folders:
            return
        for partition in self.hub.partitions:
            files = self._recent(partition.files)
            if partition.model in models and files:
                # A flaw in any file is set aside like one in the past, since the others still make an ensemble.
                yield from self._read(replace(partition, files=files, past=[True] * len(files)))

    def _recent(self, files: list[ForecastFile]) -> list[ForecastFile]:
        last = self.round if isinstance(self.round, int) else self.hub.inventory.last_round
        if self.round == "all" or last is None:
            return files
        return [file for file in files if file.day is None or 0 <= last - file.day <= DAYS_READ]

    def _read(self, partition: Partition) -> Iterator[pd.DataFrame]:
        for rows in self.hub.reader.models(partition, self.hub.findings):
            names = partition.rounds_of(rows, self.hub.reader.rules)
            if names is not None:
                by_date = pd.Series(names, index=rows["forecast_date"])
                self.round_names |= by_date.groupby(level=0).first().to_dict()
            yield rows


def model_of(rows: pd.DataFrame) -> str:
    return rows["model"].iloc[0]


def rows_that_count(rows: pd.DataFrame, roster: Roster, round: str | int) -> pd.DataFrame:
    """One model's rows for the targets that it is designated for, up to the round."""
    targets = roster.designated_targets.get(model_of(rows))
    if targets:
        rows = rows[rows["target_type"].isin(targets)]
    if "_step" in rows:
        rows = _in_older_rounds(rows)
    if isinstance(round, int):
        rows = rows[tables.days(rows["forecast_date"]) <= round]
    return rows


def _in_older_rounds(rows: pd.DataFrame) -> pd.DataFrame:
    """In the older hubs teams submit on different days, a round ends on Monday, and scenarios are no forecasts."""
    if "scenario_id" in rows:
        rows = rows[rows["scenario_id"].fillna("forecast") == "forecast"].drop(columns="scenario_id")
    days = tables.days(rows["forecast_date"])
    mondays = end_of_older_round(days)
    return rows.assign(forecast_date=pd.to_datetime(mondays, unit="D").as_unit("us"))
