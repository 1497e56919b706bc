"""Which outcomes ``compare`` and ``adjust`` let a forecast learn from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Ints
from postforecasts.core.knowledge import (
    Reported,
    Reports,
    doubts,
    first_days_of_rounds,
    knowledge_of,
)
from postforecasts.core.panel import Forecasts
from postforecasts.core.protocols import Protocol
from postforecasts.core.versions import NEVER
from postforecasts.crossval import Loop
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind

OUTCOMES = ("reported", "final")


@dataclass(frozen=True)
class KnownOutcomes:
    protocol: Protocol
    #: Whether a date that a round still forecasts counts as unknown to it, where there are no versions.
    cautious: bool

    @classmethod
    def of(cls, reporting_delay: int | None, min_history: int) -> "KnownOutcomes":
        delay = 1 if reporting_delay is None else reporting_delay
        return cls(Protocol("realtime", None, delay, min_history), cautious=reporting_delay is None)

    def as_reported(
        self,
        forecasts: Forecasts,
        rows: pd.DataFrame,
        versions: Reports,
        today: int | None,
        findings: Findings,
    ) -> Loop:
        """``rows`` are the forecasts' own, with the reader's columns."""
        first_days = _first_days(forecasts, rows)
        delay = self.protocol.reporting_delay
        kinds = knowledge_of(forecasts, versions, delay, first_days if self.cautious else None, today)
        has_outcomes = len(versions.days) > 0 or np.isfinite(forecasts.outcomes).any()
        if has_outcomes and (versions.published == NEVER).all():
            findings.add(Kind.NO_VERSIONS)
        known = kinds[-1]
        due = np.minimum(forecasts.origin_days - delay, forecasts.target_days - 1)
        if not isinstance(known, Reported) and (known.members & (known.last_days < due)).any():
            findings.add(Kind.HELD_BACK)
        for doubt in doubts(kinds, None if self.cautious else first_days):
            findings.add(Kind.FINAL_OUTCOMES, text=doubt)
        return Loop(forecasts, self.protocol, kinds)

    def final(self, forecasts: Forecasts, rows: pd.DataFrame, versions: Reports, findings: Findings) -> Loop:
        kinds = knowledge_of(forecasts, versions.final(), self.protocol.reporting_delay)
        for doubt in doubts(kinds, _first_days(forecasts, rows)):
            findings.add(Kind.FINAL_OUTCOMES, text=doubt)
        return Loop(forecasts, self.protocol, kinds)


def _first_days(forecasts: Forecasts, rows: pd.DataFrame) -> Ints:
    if "_first_day" in rows:  # from before the filters
        return rows["_first_day"].to_numpy()[forecasts.first_rows]
    return first_days_of_rounds(forecasts.keys)
