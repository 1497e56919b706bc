"""The work of ``adjust`` on one partition of a hub."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats
from postforecasts.core.knowledge import by_place
from postforecasts.core.panel import Forecasts
from postforecasts.crossval import unadjusted
from postforecasts.hub.check.forecasts import check_before_writing
from postforecasts.hub.findings import Findings
from postforecasts.hub.jobs.history import Memory, Recalled
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.jobs.reasons import Reasons, reasons_for
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.partitions import DAYS_IN_ROUND, Partition, end_of_older_round
from postforecasts.hub.read.rows import without_origin
from postforecasts.hub.record.folder import Entry
from postforecasts.hub.write.files import NewFile, adjusted_files
from postforecasts.hub.write.limits import HubBounds
from postforecasts.methods import Method

RUNAWAY = 10


@dataclass
class Piece:
    """One partition's part of the submission. Its findings count only if it is written."""

    first_day_of_round: int
    files: list[NewFile]
    entries: list[Entry]
    summary: pd.DataFrame
    reasons: list[Reasons]
    findings: Findings = field(default_factory=Findings)


@dataclass(frozen=True)
class Adjust:
    method: Method
    round: str | int
    known: KnownOutcomes
    whole: bool | None
    out: Path
    memory: Memory

    def __call__(self, reader: Reader, partition: Partition, findings: Findings) -> list[Piece]:
        """The job's steps, in order: read, recall the past, choose the round, adjust it, and lay out what to write."""
        rows, series = reader.rows(partition, findings)
        recalled = self.memory.recall(rows, series, reader, partition, findings)
        models = list(reader.with_outcomes(recalled.rows, series, partition, findings, repeats=True))
        first_day, chosen = self._choose_round(models, partition, findings)
        if not chosen:
            return []

        of_round = Findings()
        results = [self._adjust(*model, recalled, reader, partition, of_round) for model in chosen]
        new_rows = pd.concat([adjusted for adjusted, _ in results])
        reasons = [why for _, why in results]
        self._check_runaways(new_rows, of_round)
        in_files = recalled.as_given(new_rows, of_round)
        files = adjusted_files(in_files, partition, reader.rules, self.out, of_round)
        entries = recalled.entries(new_rows, series)
        return [Piece(first_day, files, entries, _summary(new_rows), reasons, of_round)]

    def _adjust(
        self,
        rows: pd.DataFrame,
        wanted: Bools,
        recalled: Recalled,
        reader: Reader,
        partition: Partition,
        findings: Findings,
    ) -> tuple[pd.DataFrame, Reasons]:
        """One model's ``wanted`` rows with their ``adjusted`` values, and the reasons for those."""
        is_first = ~rows["_repeat"].to_numpy()  # exact duplicates are adjusted once, and all change together
        distinct = rows if is_first.all() else rows[is_first]
        forecasts = unadjusted(without_origin(distinct))
        in_round = wanted[is_first][forecasts.first_rows]

        # What was known on the day, and which values does the hub accept?
        versions = by_place(forecasts, reader.versions(distinct, forecasts.series_columns, findings))
        loop = self.known.as_reported(forecasts, distinct, versions, reader.last_day, findings)
        loop = replace(loop, needed=in_round)
        round_names = partition.rounds_of(distinct, reader.rules)
        bounds = HubBounds.of(forecasts, reader.rules, self.whole, round_names)
        check_before_writing(loop.knowledge, bounds, in_round, findings)
        bounds.tell(findings, in_round)

        # Which earlier rounds does the limit on harm count, and how far does it let this one move?
        counted = recalled.count(distinct, forecasts, in_round, findings)
        panels = loop.run(self.method, bounds, counted.issued if counted else None)

        adjusted = _for_every_row(forecasts.columns(panels)["prediction"], forecasts, rows, is_first)
        reasons = reasons_for(self.method, loop, panels, counted, findings)
        return rows[wanted].assign(adjusted=adjusted[wanted]), reasons

    def _choose_round(
        self, models: list[pd.DataFrame], partition: Partition, findings: Findings
    ) -> tuple[int, list[tuple[pd.DataFrame, Bools]]]:
        """The round's first day, and each model's rows with those flagged that are to be written."""
        candidates = []
        for rows in models:
            is_input = rows["_file"].to_numpy() >= (partition.first_draft or 0)
            if is_input.any():
                candidates.append((rows, tables.days(rows["forecast_date"]), is_input))
        if not candidates:
            return 0, []

        if isinstance(self.round, int):
            last_day = self.round
        else:
            last_day = max(int(days[is_input].max()) for _, days, is_input in candidates)
        first_day = last_day
        if any("_step" in rows for rows in models):  # one of the older hubs
            first_day = end_of_older_round(last_day) - DAYS_IN_ROUND + 1

        chosen = []
        for rows, days, is_input in candidates:
            wanted = is_input
            if self.round != "all":
                wanted = is_input & (first_day <= days) & (days <= last_day)
            if wanted.any():
                chosen.append((rows, wanted))
            else:
                findings.add(Kind.NOT_IN_ROUND, rows["model"].iloc[0])
        return first_day, chosen

    def _check_runaways(self, rows: pd.DataFrame, findings: Findings) -> None:
        count = (rows["adjusted"].abs() > RUNAWAY * (rows["prediction"].abs().max() + 1)).sum()
        if count:
            findings.add(Kind.RUNAWAY, method=self.method.name, count=count, factor=RUNAWAY)


def _for_every_row(values: Floats, forecasts: Forecasts, rows: pd.DataFrame, is_first: Bools) -> Floats:
    """Give each repeat the value of the row that it repeats."""
    if is_first.all():
        return values
    cells = tables.group_codes(rows, [*forecasts.series_columns, *tables.DATES, "quantile"])
    return values[np.argsort(cells[is_first])][cells]


def _summary(rows: pd.DataFrame) -> pd.DataFrame:
    changed = (rows["adjusted"] != rows["prediction"]).groupby([rows["model"], rows["forecast_date"]])
    return changed.agg(quantiles="size", changed="sum").reset_index()
