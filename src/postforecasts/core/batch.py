"""What a method sees, and what it returns.

A batch holds whole series, and so reports that came too late for its earlier forecasts. Each forecast may use the log
only up to its ``history.stops``. The helpers in ``methods/running.py`` keep to that, and a test holds methods to it.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from postforecasts.core.arrays import Bools, Floats, Ints, running_count
from postforecasts.core.history import History


@dataclass(frozen=True)
class Batch:
    """Forecasts, and the reports of their outcomes. The ``history`` says which reports each forecast knows."""

    levels: Floats  # (levels,)
    quantiles: Floats  # (forecasts, levels)
    outcomes: Floats  # (reports,); NaN only in reports on a forecast that has no outcome at all
    history: History
    min_history: int = 1
    #: (forecasts, ...), what the method's own ``context`` function gave.
    context: Floats | None = None

    def __len__(self) -> int:
        return len(self.quantiles)

    @cached_property
    def past(self) -> Floats:
        """(reports, levels), the forecast that each report is about."""
        return self.quantiles.take(self.history.subjects, axis=0)

    @cached_property
    def observed(self) -> Bools:
        """Whether each report holds an outcome."""
        return ~np.isnan(self.outcomes)

    @cached_property
    def history_periods(self) -> Ints:
        """How many target dates with an outcome each forecast knows."""
        history = self.history
        first_reports = np.flatnonzero(self.observed & history.is_first)
        _, earliest = np.unique(history.slots[history.subjects[first_reports]], return_index=True)
        opens_slot = np.zeros(len(self.outcomes), dtype=bool)
        opens_slot[first_reports[earliest]] = True
        return self.total(opens_slot)

    @cached_property
    def ready(self) -> Bools:
        """Whether the history is long enough to adjust the forecast."""
        return self.history_periods >= max(self.min_history, 1)

    def total(self, flags: Bools) -> Ints:
        """For each forecast, how many of the flagged reports it knows."""
        count = running_count(flags)
        return count[self.history.stops] - count[self.history.starts]

    def known(self, start: int, stop: int, floor: int = 0) -> Ints:
        """The reports in a span that still stand at its end, from slot ``floor`` on, in order of target date."""
        history = self.history
        span = slice(start, stop)
        stands = self.observed[span] & (history.expires[span] >= stop)
        in_window = history.slots[history.subjects[span]] >= floor
        reports = start + np.flatnonzero(stands & in_window)
        return reports[np.argsort(history.subjects[reports])]

    def out_of_sample(self) -> "Batch":
        """Cut each history off before the forecast's own period, as online methods need."""
        history = self.history.up_to(self.history.times - 1)
        if np.array_equal(history.stops, self.history.stops):
            return self  # with all that it has already worked out
        return replace(self, history=history)

    def split(self, codes: Ints) -> tuple["Batch", Ints]:
        """Split the series by a code per forecast. Also returns where each forecast came from."""
        history, order, reports = self.history.split(codes)
        return self._take(history, order, reports), order

    def chunks(self, size: int) -> list[tuple["Batch", slice]]:
        """Cut between series into batches of about ``size`` forecasts, each with where it came from."""
        offsets = self.history.offsets
        first_series = np.searchsorted(offsets, np.arange(0, len(self), size))
        cuts = np.unique([*first_series, len(offsets) - 1])
        chunks = []
        for first, last in pairwise(cuts):
            history, forecasts, reports = self.history.between(first, last)
            chunks.append((self._take(history, forecasts, reports), forecasts))
        return chunks

    def _take(self, history: History, forecasts: Ints | slice, reports: Ints | slice) -> "Batch":
        return replace(
            self,
            quantiles=self.quantiles[forecasts],
            outcomes=self.outcomes[reports],
            history=history,
            context=None if self.context is None else self.context[forecasts],
        )


@dataclass(frozen=True)
class Adjustment:
    """What a method returns: new quantiles, and what it fitted, by column name.

    Each parameter has one value per forecast and level, or a single column for the whole forecast.
    """

    quantiles: Floats
    parameters: dict[str, Floats] = field(default_factory=dict)
