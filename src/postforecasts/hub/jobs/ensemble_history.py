"""What ``ensemble`` knows of its earlier rounds: the reference as it stood, and what was really issued.

Today's files would give another reference, if some came late or a designation has changed. So only the record can say.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools
from postforecasts.core.panel import Forecasts
from postforecasts.ensembles.reference import REFERENCE, reference_of
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.inventory import ForecastFile
from postforecasts.hub.record.account import Counted, count
from postforecasts.hub.record.entries import new_entries
from postforecasts.hub.record.folder import MEMBERS, Entry, Kept
from postforecasts.hub.record.past import Evidence, Past, recall
from postforecasts.methods.harm.seasons import Limit

REMEDY = "restore the record, and name its folder with --record"


@dataclass(frozen=True)
class EnsembleHistory:
    """One round to write, and the rounds before it."""

    past: Past
    series: list[str]
    #: The rows of ``past``, with the proposal as their ``prediction`` and the reference beside it.
    table: pd.DataFrame
    is_new: Bools

    @classmethod
    def of(
        cls, proposed: pd.DataFrame, copies: pd.DataFrame | None, files: list[ForecastFile], kept: Kept | None
    ) -> "EnsembleHistory":
        """``files`` are the hub's under the ensemble's name, and ``copies`` their rows."""
        series = reference_of(proposed).series_columns
        columns = [*series, *tables.DATES, *tables.VALUES]
        today = int(tables.days(proposed["forecast_date"]).max())
        parts = [proposed[columns].assign(prediction=proposed[REFERENCE])]
        days_read = np.zeros(0, dtype=np.int64)
        if copies is not None:
            days_read = tables.days(copies["forecast_date"])
            earlier = copies[days_read < today].reindex(columns=columns)
            # We write a task that a target lacks as NA, which is read back as text.
            lacking = [task for task in series if proposed[task].isna().any()]
            parts.append(earlier.replace({task: {"NA": np.nan} for task in lacking}))
        rows = pd.concat(parts, ignore_index=True).assign(_repeat=False)

        days = {file.day for file in files if file.day is not None}
        evidence = Evidence(
            unreadable_days=sorted(day for day in days.difference(np.unique(days_read)) if day < today),
            hub_has_later=any(day > today for day in days),
            kept=kept,
        )
        past = recall(rows, series, np.arange(len(rows)) >= len(proposed), evidence, today)

        is_new = np.arange(len(past.rows)) < len(proposed)
        values = past.rows["prediction"].to_numpy(copy=True)
        values[is_new] = proposed["prediction"]
        table = past.rows[columns].assign(prediction=values, **{REFERENCE: past.rows["prediction"]})
        return cls(past, series, table, is_new)

    def count(self, reference: Forecasts, limit: Limit, findings: Findings) -> Counted:
        """``reference`` holds the forecasts of the ``table``."""
        now = self.is_new[reference.first_rows]
        return count(self.past, reference, np.arange(len(self.table)), now, limit, REMEDY, findings)

    def entries(self, decided: pd.DataFrame, members: list[str], limit: Limit) -> list[Entry]:
        """For the record, from the ``table`` with its final numbers."""
        written = np.where(self.is_new, decided["prediction"], np.nan)
        entries = new_entries(self.past, self.series, written, limit)
        return [Entry(entry.model, entry.rows.assign(**{MEMBERS: ", ".join(members)})) for entry in entries]
