"""Choosing the members of a hub's ensemble, and reading their forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import require, require_known, some
from postforecasts.core.panel import Forecasts
from postforecasts.core.versions import changes_only
from postforecasts.ensembles.challenger import FEWEST_MEMBERS
from postforecasts.hub.configure.members import read_metadata, why_not_a_member
from postforecasts.hub.locate.inventory import ForecastFile
from postforecasts.hub.opening import Hub
from postforecasts.hub.read.partitions import Partition
from postforecasts.hub.read.rows import without_origin

DAYS_READ = 372  # before the round; a season's account fits in them, and older skill has faded to 1%
MONDAY = 4  # as days since 1970, modulo 7


class Members(NamedTuple):
    rows: pd.DataFrame  # of the members, the reference and the ensemble itself
    versions: pd.DataFrame | None
    names: list[str]
    left_out: dict[str, str]  # models, with the reason
    #: Whether files under the ensemble's name may be replaced. By their metadata they could be a team's.
    replaceable: bool
    rounds: dict[object, str]  # by forecast date, the names of those that are no dates


@dataclass(frozen=True)
class Lineup:
    """An ensemble as the user asks for it."""

    name: str
    method: str
    members: list[str]  # none stands for the hub's own choice
    reference: str | None
    round: str | int

    def read(self, hub: Hub) -> Members:
        named = {file.model for file in hub.inventory.record}
        # Where folders name the models, those that are left out need not be read.
        is_named = bool(named) and None not in named
        rounds: dict[object, str] = {}
        read = [] if is_named else [rows for one in hub.partitions for rows in _models(hub, one, rounds)]
        models = sorted(map(str, named) if is_named else {rows["model"].iloc[0] for rows in read})
        metadata = read_metadata(hub.inventory.metadata, hub.findings)
        reasons = {
            model: why_not_a_member(model, models, metadata.get(model, None if metadata else {}))
            for model in models
        }
        members = self._choose(reasons)
        wanted = (*members, self.reference, self.name)
        for partition in hub.partitions if is_named else []:
            if partition.model in wanted and (files := self._recent(partition.files, hub)):
                # A flaw in any file is set aside like one in the past, since the other members still make an ensemble.
                read += _models(hub, replace(partition, files=files, past=[True] * len(files)), rounds)
        hub.conclude()
        parts, versions = [], []
        while read:
            rows = read.pop()
            if (model := rows["model"].iloc[0]) not in wanted:
                continue
            heads = without_origin(rows.drop_duplicates("_forecast")).assign(quantile=0.5)
            series = Forecasts(heads).series_columns
            versions.append(hub.reader.versions(rows, series, hub.findings))
            targets = metadata.get(model, {}).get("designated_targets")
            if targets and not self.members and model in members:
                rows = rows[rows["target_type"].isin(tables.as_list(targets))]
            parts.append(_in_rounds(rows, self.round))
        dated = [part for part in versions if part is not None]
        return Members(
            pd.concat(parts, ignore_index=True),
            changes_only(pd.concat(dated)) if dated else None,
            members,
            {
                model: why
                for model, why in reasons.items()
                if why and model not in wanted and not self.members
            },
            bool(reasons.get(self.name)) or (bool(metadata) and self.name not in metadata),
            rounds,
        )

    def _recent(self, files: list[ForecastFile], hub: Hub) -> list[ForecastFile]:
        last = self.round if isinstance(self.round, int) else hub.inventory.last_round
        if self.round == "all" or last is None:
            return files
        return [file for file in files if file.day is None or 0 <= last - file.day <= DAYS_READ]

    def _choose(self, reasons: dict[str, str | None]) -> list[str]:
        for member in self.members:
            require_known("member", member, reasons)
        if self.reference is not None:
            require_known("reference", self.reference, reasons)
        require(
            self.name not in (*self.members, self.reference),
            f"{self.name} is a member or the reference. Give the ensemble a name of its own with --name.",
        )
        eligible = [
            model for model, why in reasons.items() if not why and model not in (self.name, self.reference)
        ]
        self._require_enough(members := self.members or eligible, "The hub has")
        return members

    def last_round(self, forecasts: Forecasts, members: list[str]) -> int:
        days, models = forecasts.origin_days, forecasts.keys["model"].to_numpy()
        in_play = (
            models == self.reference if self.round == "all" and self.reference else np.isin(models, members)
        )
        last = self.round if isinstance(self.round, int) else int(days[in_play].max(initial=0))
        wanted, date = (days == last) | (self.round == "all"), forecasts.keys["forecast_date"][days == last]
        require(
            len(date),
            "No forecast was made in that round. `postforecasts score --by forecast_date` lists dates.",
        )
        where = "The season has" if self.round == "all" else f"The round of {str(date.iloc[0])[:10]} has"
        self._require_enough(sorted(set(models[wanted]) & set(members)), where)
        require(
            self.reference is None or self.reference in models[wanted],
            f"{where} no forecast by the reference, {self.reference}. Add its file, or drop --reference.",
        )
        return last

    def _require_enough(self, members: list[str], where: str) -> None:
        fewest = FEWEST_MEMBERS if self.method == "guarded" else 2
        require(
            len(set(members)) >= fewest,
            f"{where} too few members ({some(members) or 'none'}): {self.method} needs {fewest}. Name them with "
            "--member, or another round with --round. Nothing was written.",
        )


def _models(hub: Hub, partition: Partition, rounds: dict[object, str]) -> Iterator[pd.DataFrame]:
    """Each model's rows. The names that their files give to rounds go into ``rounds``."""
    for rows in hub.reader.models(partition, hub.findings):
        if (names := partition.rounds_of(rows, hub.reader.rules)) is not None:
            rounds |= pd.Series(names, rows["forecast_date"]).groupby(level=0).first().to_dict()
        yield rows


def _in_rounds(rows: pd.DataFrame, round: str | int) -> pd.DataFrame:
    """Up to the round. In the older hubs teams submit on different days, and a round ends on Monday."""
    days = tables.days(rows["forecast_date"])
    if "_step" in rows:
        days = days + (MONDAY - days) % 7
        rows = rows.assign(forecast_date=pd.to_datetime(days, unit="D").as_unit("us"))
        if "scenario_id" in rows:
            rows, days = rows[(kept := (rows["scenario_id"] == "forecast").to_numpy())], days[kept]
            rows = rows.drop(columns="scenario_id")
    return rows[days <= round] if isinstance(round, int) else rows
