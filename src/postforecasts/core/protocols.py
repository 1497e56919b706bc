"""The protocols: which earlier forecasts each forecast may learn from."""

from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Floats, Ints, ends_of_runs, offsets_of
from postforecasts.core.batch import Batch
from postforecasts.core.doubts import find_doubts
from postforecasts.core.errors import DoubtWarning, PostforecastsError, require, require_known, warn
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
    """The number of target dates in the training split, from a count or a fraction.

    >>> training_length(5, n_dates=21), training_length(0.5, n_dates=21)
    (5, 10)
    """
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
    """The rule for what a forecast may learn from. It turns a panel into a :class:`Batch`.

    Under ``realtime`` that is what had been reported by its forecast date. Under ``one_step`` it is the outcomes of
    all earlier target dates, whether reported or not, and of the whole training split.
    """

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
    def of(
        cls,
        forecasts: Forecasts,
        name: str,
        cv_init_training: float | None,
        reporting_delay: int,
        min_history: int,
    ) -> "Protocol":
        n_dates = len(np.unique(forecasts.target_days))
        return cls(name, training_length(cv_init_training, n_dates), reporting_delay, min_history)

    def is_validation(self, target_days: Ints) -> np.ndarray:
        if self.n_training is None:
            return np.full(len(target_days), self.name == "realtime")
        last_training_day = np.unique(target_days)[self.n_training - 1]
        return target_days > last_training_day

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
        if not quiet:
            for doubt in doubts(kinds, first_days_of_rounds(forecasts.keys)):
                warn(doubt)
            for in_doubt in find_doubts(kinds).described():
                warn(str(in_doubt), DoubtWarning)
        return kinds

    def batch(
        self, forecasts: Forecasts, panel: Panel, known: Knowledge | None, pool: tuple[str, ...] = ()
    ) -> tuple[Batch, Ints]:
        """Arrange a panel into series, pooled over the given columns. Also returns the order used."""
        series = forecasts.series(without=pool)[panel.forecasts]
        targets = forecasts.target_days[panel.forecasts]
        order = np.lexsort((targets, series))
        if known is not None:
            order = order[known.members[panel.forecasts[order]]]
        chosen = panel.forecasts[order]
        quantiles = panel.quantiles[order]

        # One report on each forecast, to begin with. The protocol then says which of them each forecast knows.
        each = np.arange(len(order))
        history = History(
            offsets=offsets_of(series[order]),
            times=targets[order],
            stops=each,
            subjects=each,
            arrivals=each,
            pooled={column: group_codes(forecasts.keys, [column])[chosen] for column in pool},
        )
        if known is None:
            history = _one_step_ahead(history, self.n_training)
            return Batch(panel.levels, quantiles, panel.outcomes[order], history, min_history=1), order
        history, outcomes = _in_real_time(history, known, chosen)
        return Batch(panel.levels, quantiles, outcomes, history, self.min_history), order


#: Real time with the defaults, as every result on today's hubs is scored.
AS_REPORTED = Protocol("realtime", None, reporting_delay=1, min_history=3)


def _one_step_ahead(history: History, n_training: int | None) -> History:
    """Each forecast knows the periods before its own, and the first ``n_training``. With None it knows them all."""
    always_known = len(history.times) if n_training is None else n_training
    last_periods = np.maximum(history.periods, always_known) - 1
    stops = count_up_to(history, history.periods, last_periods)
    return replace(history, stops=stops, arrivals=history.slots)


def _in_real_time(history: History, known: Knowledge, chosen: Ints) -> tuple[History, Floats]:
    """Log each report with the first round of its series that knows it, so that no later round can move it.

    Take rounds on days 0, 7 and 14. The first one's outcome is published on day 6 and revised on day 13, when the
    second's comes out too. The log has those three reports, and the rounds' ``stops`` are 0, 1 and 3.

    Also returns the value of each report in the log.
    """
    series = history.series
    origins = known.forecasts.origin_days[chosen]
    subjects, published, values = known.about(chosen)
    # A nowcast is made after its target date, so the forecast must exist too.
    usable_from = np.clip(published, origins[subjects], origins.max() + 1)

    # Each series' days are lifted above those of the one before, so that a single search serves them all.
    lift = series * (np.ptp(origins) + 2) - origins.min()
    rounds, first_of_round, round_of_forecast = np.unique(
        lift + origins, return_index=True, return_inverse=True
    )
    arrivals = np.searchsorted(rounds, lift[subjects] + usable_from)

    # A report that is too late for its series' last round has found a round of the next series, or none.
    series_of_round = np.append(series[first_of_round], -1)
    in_time = series_of_round[arrivals] == series[subjects]
    # Of the reports on one forecast that arrive together, only the last is ever seen.
    stands = ends_of_runs(subjects, arrivals)
    log = np.flatnonzero(in_time & stands)
    log = log[np.argsort(arrivals[log], kind="stable")]

    stops = np.searchsorted(arrivals[log], round_of_forecast, side="right")
    history = replace(history, stops=stops, subjects=subjects[log], arrivals=arrivals[log])
    last_days = np.minimum(known.last_days[chosen], history.times - 1)
    return history.up_to(last_days), values[log]
