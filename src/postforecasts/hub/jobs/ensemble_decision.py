"""From an ensemble's proposal to the numbers that are written: within the hub's bounds, and under any limit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools
from postforecasts.core.knowledge import Knowledge
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.ensembles.reference import proposals_of
from postforecasts.explanation.limit import standings
from postforecasts.hub.check.forecasts import check_limit
from postforecasts.hub.findings import Findings
from postforecasts.hub.jobs.ensemble_history import EnsembleHistory
from postforecasts.hub.record.folder import Entry
from postforecasts.hub.write.limits import HubBounds
from postforecasts.methods.harm.guard import Issued, guard
from postforecasts.methods.harm.seasons import ACCOUNTS, Limit, accounts
from postforecasts.scoring.changes import relative_changes
from postforecasts.scoring.scores import metrics_of


class Decision(NamedTuple):
    """The rounds to write, with their final numbers."""

    rows: pd.DataFrame
    tasks: list[str]  # the columns that tell forecasts apart, beyond the standard ones
    changes: pd.DataFrame
    account: pd.DataFrame | None = None
    entries: tuple[Entry, ...] = ()  # for the record


@dataclass(frozen=True)
class Undecided:
    """An ensemble's proposals beside its reference."""

    table: pd.DataFrame
    reference: Forecasts  # of the same rows
    written: Bools  # which of its forecasts are to be written
    bounds: HubBounds
    knowledge: list[Knowledge]

    def with_no_limit(self) -> Decision:
        panels = [self.bounds.apply(panel) for panel in proposals_of(self.table, self.reference)]
        return self._decision(self._with(panels), Limit())

    def replayed(self, limit: Limit, findings: Findings) -> Decision:
        """Every round in turn, each taken to have been issued."""
        panels = self._guarded(limit, None)
        check_limit("the ensemble", self.reference, panels, findings)
        decision = self._decision(self._with(panels), limit)
        return decision._replace(account=standings(decision.rows, self.reference.series_columns))

    def after(
        self, history: EnsembleHistory, limit: Limit, members: list[str], findings: Findings
    ) -> Decision:
        """One round, whose account is of what was really issued before it."""
        counted = history.count(self.reference, limit, findings)
        decided = self._with(self._guarded(limit, counted.issued))
        decision = self._decision(decided, limit)
        account = counted.beside(standings(decision.rows, self.reference.series_columns))
        return decision._replace(account=account, entries=tuple(history.entries(decided, members, limit)))

    def _guarded(self, limit: Limit, issued: Issued | None) -> list[Panel]:
        proposals = proposals_of(self.table, self.reference)
        return guard(self.reference, proposals, self.knowledge, limit, self.bounds, issued)

    def _with(self, panels: list[Panel]) -> pd.DataFrame:
        return self.table.assign(**self.reference.columns(panels))

    def _decision(self, decided: pd.DataFrame, limit: Limit) -> Decision:
        rows = decided[self.written[self.reference.forecast_of_row]]
        return Decision(rows, further_tasks(self.reference), self._changes(decided, limit))

    def _changes(self, decided: pd.DataFrame, limit: Limit) -> pd.DataFrame:
        """Against the reference, by target and account, in the forecasts written that have an outcome."""
        reference = self.reference
        wis = metrics_of(proposals_of(decided, reference), headline=True)["wis"]
        as_written = [self.bounds.apply(panel) for panel in reference.panels]
        original_wis = metrics_of(as_written, headline=True)["wis"]
        _, kinds = accounts(reference, limit)
        scores = reference.keys.assign(wis=wis, original_wis=original_wis, n=1, method="")
        scores = scores.assign(account=np.array(ACCOUNTS)[kinds])[self.written & ~np.isnan(wis)]
        if not len(scores):
            return scores
        return relative_changes(scores, ["target_type", "account"], 0.95)


def further_tasks(forecasts: Forecasts) -> list[str]:
    return [column for column in forecasts.series_columns if column not in tables.SERIES]
