"""The protocols: which earlier forecasts each forecast may learn from."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Floats, Ints, offsets_of, starts_of_runs
from postforecasts.core.batch import Batch
from postforecasts.core.errors import PostforecastsError, require, require_known, warn
from postforecasts.core.history import History, count_up_to
from postforecasts.core.knowledge import (
    Knowledge,
    doubts,
    first_days_of_rounds,
    knowledge_of,
    usable_versions,
)
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.table import group_codes

PROTOCOLS = ("realtime", "one_step")


def training_length(cv_init_training: float | None, n_dates: int) -> int | None:
    """The number of target dates in the training split, from a count or a fraction."""
    if cv_init_training is None:
        return None
    length = 0
    if isinstance(cv_init_training, Integral) and not isinstance(cv_init_training, bool):
        length = int(cv_init_training)
    elif isinstance(cv_init_training, Real) and 0 < cv_init_training < 1:
        length = int(round(cv_init_training * n_dates, 9))  # 0.29 × 100 falls just short of 29
    if not 1 <= length <= n_dates:
        raise PostforecastsError(
            f"cv_init_training={cv_init_training!r} is out of range for {n_dates} target dates. Give a whole "
            f"number from 1 to {n_dates}, a fraction below 1 that leaves at least one date, or None."
        )
    return length


def require_delay(reporting_delay: int) -> None:
    require(
        isinstance(reporting_delay, Integral) and reporting_delay >= 0,
        f"reporting_delay must be a whole number of days, 0 or more, not {reporting_delay!r}.",
    )


@dataclass(frozen=True)
class Protocol:
    name: str
    n_training: int | None
    reporting_delay: int
    min_history: int

    def __post_init__(self) -> None:
        require_known("protocol", self.name, PROTOCOLS)
        require_delay(self.reporting_delay)
        require(
            isinstance(self.min_history, Integral) and self.min_history >= 1,
            f"min_history must be a whole number, 1 or more, not {self.min_history!r}.",
        )

    @classmethod
    def of(cls, forecasts: Forecasts, name: str, cv_init_training: float | None, *rest: Any) -> "Protocol":
        return cls(name, training_length(cv_init_training, len(np.unique(forecasts.target_days))), *rest)

    def is_validation(self, target_days: Ints) -> np.ndarray:
        if self.n_training is None:
            return np.full(len(target_days), self.name == "realtime")
        return target_days > np.unique(target_days)[self.n_training - 1]

    def knowledge(
        self, forecasts: Forecasts, versions: pd.DataFrame | None, quiet: bool = False
    ) -> list[Knowledge]:
        """What a user's table could know, with a warning where that is in doubt. ``one_step`` does not ask."""
        if self.name == "one_step":
            require(
                versions is None, "`one_step` ignores when things were known. Use `realtime` with `versions`."
            )
            return []
        kinds = knowledge_of(forecasts, usable_versions(versions, forecasts), self.reporting_delay)
        for doubt in [] if quiet else doubts(kinds, first_days_of_rounds(forecasts.keys)):
            warn(doubt)
        return kinds

    def batch(
        self, forecasts: Forecasts, panel: Panel, known: Knowledge | None, pool: tuple[str, ...] = ()
    ) -> tuple[Batch, Ints]:
        """Arrange a panel into series, pooled over the given columns. Also returns the order used."""
        series, targets = forecasts.series(pool)[panel.forecasts], forecasts.target_days[panel.forecasts]
        order = np.lexsort((targets, series))
        order = order if known is None else order[known.members[panel.forecasts[order]]]
        chosen, each = panel.forecasts[order], np.arange(len(order))
        pooled = {column: group_codes(forecasts.keys, [column])[chosen] for column in pool}
        history = History(offsets_of(series[order]), targets[order], each, each, each, pooled)
        if known is None:
            first_fit = len(order) if self.n_training is None else self.n_training
            stops = count_up_to(history, history.periods, np.maximum(history.periods, first_fit) - 1)
            history, outcomes = replace(history, stops=stops, arrivals=history.slots), panel.outcomes[order]
        else:
            history, outcomes = _in_real_time(history, known, chosen)
        min_history = 1 if known is None else self.min_history
        return Batch(panel.levels, panel.quantiles[order], outcomes, history, min_history), order


#: Real time with the defaults, as every result on today's hubs is scored.
AS_REPORTED = Protocol("realtime", None, reporting_delay=1, min_history=3)


def _in_real_time(history: History, known: Knowledge, chosen: Ints) -> tuple[History, Floats]:
    """Log each report with the first round of its series that knows it, so that no later round can move it."""
    series, origins = history.series, known.forecasts.origin_days[chosen]
    subjects, published, values = known.about(chosen)
    # A nowcast is made after its target date, so the forecast must exist too.
    days = np.clip(published, origins[subjects], origins.max() + 1)
    shift = series * (np.ptp(origins) + 2) - origins.min()
    rounds, first, own_round = np.unique(shift + origins, return_index=True, return_inverse=True)
    arrivals = np.searchsorted(rounds, shift[subjects] + days)
    arrives = np.append(series[first], -1)[arrivals] == series[subjects]
    stands = np.roll(starts_of_runs(subjects) | starts_of_runs(arrivals), -1)
    kept = np.flatnonzero(arrives & stands)
    kept = kept[np.argsort(arrivals[kept], kind="stable")]
    stops = np.searchsorted(arrivals[kept], own_round, side="right")
    history = replace(history, stops=stops, subjects=subjects[kept], arrivals=arrivals[kept])
    return history.up_to(np.minimum(known.last_days[chosen], history.times - 1)), values[kept]
