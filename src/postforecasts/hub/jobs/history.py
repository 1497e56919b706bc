"""What ``adjust`` knows of a partition's earlier rounds: their originals, and what was really issued."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools
from postforecasts.core.panel import Forecasts
from postforecasts.core.versions import NEVER
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.partitions import Partition
from postforecasts.hub.record.account import Counted, count
from postforecasts.hub.record.entries import new_entries
from postforecasts.hub.record.folder import Entry, Record
from postforecasts.hub.record.past import Evidence, Past, recall
from postforecasts.methods.harm.seasons import Limit

REMEDY = (
    "restore the record, or run once on the folder of all your unadjusted files with an up-to-date --hub. If you "
    "adjusted nothing up to then, give --unadjusted-until {date}"
)


@dataclass(frozen=True)
class Memory:
    """Where to look for earlier rounds. With no limit on harm there is no account, and the input is taken as it is."""

    limit: Limit | None
    round: str | int
    record: Record | None = None
    unadjusted_until: int = -NEVER

    def recall(
        self, rows: pd.DataFrame, series: list[str], reader: Reader, partition: Partition, findings: Findings
    ) -> "Recalled":
        """``findings`` are those of reading the rows."""
        if self.limit is None or not len(rows):
            return Recalled(self, rows, {})
        evidence = replace(
            self._from_hub(rows, reader, partition, findings), unadjusted_until=self.unadjusted_until
        )
        models = [rows] if partition.model else [own for _, own in rows.groupby("model")]
        pasts = {}
        start = 0
        for own in models:
            model = own["model"].iloc[0]
            kept = self.record.read(model, findings) if self.record else None
            from_hub = partition.are_hubs_own()[own["_file"].to_numpy()]
            past = recall(own, series, from_hub, replace(evidence, kept=kept), self._today(own))
            pasts[model] = _Placed(past, start, is_recorded=kept is not None)
            start += len(past.rows)

        recalled = pd.concat([placed.past.rows for placed in pasts.values()], ignore_index=True)
        if len(recalled) > len(rows):
            recalled["_forecast"] = tables.group_codes(recalled, [*series, *tables.DATES])
        return Recalled(self, recalled, pasts)

    def _today(self, rows: pd.DataFrame) -> int:
        if isinstance(self.round, int):
            return self.round
        return int(tables.days(rows["forecast_date"].drop_duplicates()).max())

    def _from_hub(
        self, rows: pd.DataFrame, reader: Reader, partition: Partition, findings: Findings
    ) -> Evidence:
        unreadable = unreadable_days(rows, partition, findings, self._today(rows))
        if partition.first_draft is None:
            return Evidence(unreadable_days=unreadable, has_hub=bool(partition.are_hubs_own().any()))

        drafted = rows.loc[rows["_file"].to_numpy() >= partition.first_draft, "forecast_date"]
        if self.round == "all" or drafted.nunique() == 1:
            # The hub's copies are then of rounds that are now decided.
            return Evidence(unreadable_days=unreadable, hub_has_later=partition.hub_has_later)

        in_hub = Partition(partition.model, partition.copies, past=[True] * len(partition.copies))
        of_copies = Findings()
        copies, _ = reader.rows(in_hub, of_copies)
        findings.merge(Findings(of_copies.said))
        return Evidence(
            copies=copies[~copies["_repeat"]] if len(copies) else copies,
            copies_are_whole=not of_copies.report(Kind.SET_ASIDE).notes,
            unreadable_days=unreadable + unreadable_days(copies, in_hub, of_copies, self._today(rows)),
            hub_has_later=partition.hub_has_later,
        )


def unreadable_days(rows: pd.DataFrame, partition: Partition, findings: Findings, today: int) -> list[int]:
    """The days of the hub's files that were set aside whole. One whose name has no date may be the latest."""
    if not findings.report(Kind.SET_ASIDE).notes:
        return []
    read = set(rows["_file"].unique()) if len(rows) else set()
    files = [
        file for number, file in enumerate(partition.files) if partition.past[number] and number not in read
    ]
    return [today - 1 if file.day is None else file.day for file in files]


class _Placed(NamedTuple):
    past: Past
    start: int  # of its rows among those of all models
    is_recorded: bool


@dataclass(frozen=True)
class Recalled:
    """A partition's ``rows``, with the originals in the place of whatever we wrote. Their index follows them."""

    memory: Memory
    rows: pd.DataFrame
    pasts: dict[str, _Placed]

    def count(
        self, rows: pd.DataFrame, forecasts: Forecasts, now: Bools, findings: Findings
    ) -> Counted | None:
        """What the limit counts of one model's rows, which have passed the filters."""
        if self.memory.limit is None:
            return None
        past, start, _ = self.pasts[rows["model"].iloc[0]]
        return count(past, forecasts, rows.index.to_numpy() - start, now, self.memory.limit, REMEDY, findings)

    def as_given(self, rows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
        """The rows with the predictions that their files hold."""
        if not self.pasts:
            return rows
        given = np.concatenate([placed.past.given for placed in self.pasts.values()])[rows.index]
        ours = rows.loc[given != rows["prediction"].to_numpy(), ["model", "forecast_date"]]
        for model, date in ours.drop_duplicates().itertuples(index=False):
            findings.add(Kind.OUR_OWN_FILE, f"{model} for {str(date)[:10]}")
        return rows.assign(prediction=given)

    def entries(self, new_rows: pd.DataFrame, series: list[str]) -> list[Entry]:
        """For the record, from the rows that were ``adjusted``. A replay issues nothing, and gets none."""
        if self.memory.limit is None or self.memory.round == "all":
            return []
        entries = []
        for model, adjusted in new_rows.groupby("model"):
            past, start, is_recorded = self.pasts[model]
            if is_recorded:
                in_round = past.rows["forecast_date"].isin(adjusted["forecast_date"].unique())
                written = np.where(in_round, past.given, np.nan)  # what a filter excludes passes through
                written[adjusted.index - start] = adjusted["adjusted"]
                entries += new_entries(past, series, written, self.memory.limit)
        return entries
