"""The order in which outcomes became known, and one integer per forecast that says how much of it it may use."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from postforecasts.core.arrays import Bools, Ints, offsets_of, starts_of_runs


@dataclass(frozen=True)
class History:
    """Whole series one after the other: their forecasts in order of target date, and their reports as they came.

    A report gives the outcome of one forecast, its subject. A revision is a further report on the same subject,
    which replaces the earlier one. So the log only grows, although the outcomes change, and forecast ``i`` knows
    the reports from ``starts[i]`` up to ``stops[i]``. A pooled series has several forecasts per target date.

    A target date within a series is a *period*. A *slot* is a period's number, counted through all the series.
    """

    offsets: Ints  # (series + 1,), where each series' forecasts start
    times: Ints  # (forecasts,), the target date in days
    stops: Ints  # (forecasts,)
    subjects: Ints  # (reports,)
    arrivals: Ints  # (reports,), the same number for the reports that one round is the first to know
    #: For each column that was pooled over, its value for each forecast, as a number.
    pooled: dict[str, Ints] = field(default_factory=dict)

    @cached_property
    def series(self) -> Ints:
        """The number of each forecast's series."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    @cached_property
    def report_offsets(self) -> Ints:
        """Where each series' reports start, followed by their number."""
        return np.searchsorted(self.series[self.subjects], np.arange(len(self.offsets)))

    @cached_property
    def starts(self) -> Ints:
        """For each forecast, where its series' reports start."""
        return self.report_offsets[self.series]

    @cached_property
    def visits(self) -> Ints:
        """An order of the forecasts, series by series, in which each knows at least what the last did."""
        return np.argsort(self.stops + self.series, kind="stable")

    @cached_property
    def slots(self) -> Ints:
        """Number the forecasts' periods (target dates) consecutively through all the series."""
        return np.cumsum(starts_of_runs(self.series, self.times)) - 1

    @cached_property
    def first_slots(self) -> Ints:
        """For each forecast, the slot with which its series begins."""
        return self.slots[self.offsets[self.series]]

    @cached_property
    def periods(self) -> Ints:
        """The rank of each forecast's target date within its series."""
        return self.slots - self.first_slots

    @cached_property
    def reach(self) -> Ints:
        """The latest slot among the reports up to each one."""
        return np.maximum.accumulate(self.slots[self.subjects])

    @cached_property
    def replaces(self) -> Ints:
        """The earlier report on the same subject, or -1."""
        order = np.argsort(self.subjects, kind="stable")
        earlier = np.empty(len(order), dtype=np.int64)
        earlier[order] = np.where(starts_of_runs(self.subjects[order]), -1, np.roll(order, 1))
        return earlier

    @cached_property
    def is_first(self) -> Bools:
        return self.replaces < 0

    @cached_property
    def expires(self) -> Ints:
        """The next report on the same subject, or the number of reports."""
        revisions = np.flatnonzero(~self.is_first)
        later = np.full(len(self.subjects), len(self.subjects))
        later[self.replaces[revisions]] = revisions
        return later

    def windows(self, window: int | None) -> tuple[Ints, Ints]:
        """Where to start reading, and the earliest slot to keep, for histories of the latest ``window`` periods."""
        if window is None or not len(self.subjects):
            return self.starts, self.first_slots
        latest_slots = self.reach[np.maximum(self.stops - 1, 0)]
        floors = np.maximum(self.first_slots, latest_slots - window + 1)
        starts = np.minimum(np.searchsorted(self.reach, floors), self.stops)
        return starts, floors

    def up_to(self, last_days: Ints) -> "History":
        """End each forecast's history before the first report on a later day than its own limit."""
        allowed = count_up_to(self, self.times[self.subjects], last_days)
        return replace(self, stops=np.minimum(self.stops, allowed))

    def split(self, codes: Ints) -> tuple["History", Ints, Ints]:
        """Split the series by a code per forecast. Also returns where each forecast and report came from."""
        _, new_series = np.unique(self.series * (np.ptp(codes) + 1) + codes, return_inverse=True)
        order = np.argsort(new_series, kind="stable")
        reports = np.argsort(new_series[self.subjects], kind="stable")
        subjects = self.subjects[reports]
        # Each new series is lifted above the one before, so that a single search serves them all.
        lift = new_series * (len(reports) + 1)
        stops = np.searchsorted(lift[subjects] + reports, (lift + self.stops)[order])
        new_position = np.argsort(order)
        history = History(
            offsets=offsets_of(new_series[order]),
            times=self.times[order],
            stops=stops,
            subjects=new_position[subjects],
            arrivals=self.arrivals[reports],
            pooled={column: own[order] for column, own in self.pooled.items()},
        )
        return history, order, reports

    def between(self, first: int, last: int) -> tuple["History", slice, slice]:
        """The series from ``first`` up to ``last``. Also returns where their forecasts and reports came from."""
        forecasts = slice(self.offsets[first], self.offsets[last])
        reports = slice(self.report_offsets[first], self.report_offsets[last])
        history = History(
            offsets=self.offsets[first : last + 1] - forecasts.start,
            times=self.times[forecasts],
            stops=self.stops[forecasts] - reports.start,
            subjects=self.subjects[reports] - forecasts.start,
            arrivals=self.arrivals[reports],
            pooled={column: codes[forecasts] for column, codes in self.pooled.items()},
        )
        return history, forecasts, reports


def count_up_to(history: History, values: Ints, limits: Ints) -> Ints:
    """For each forecast, the position of its series' first report whose value is above the forecast's limit."""
    low = min(values.min(initial=0), limits.min())
    high = max(values.max(initial=0), limits.max())
    # Each series is lifted above the one before, so that a single search serves them all.
    lift = history.series * (high - low + 1) - low
    highest_so_far = np.maximum.accumulate(lift[history.subjects] + values)
    return np.searchsorted(highest_so_far, lift + limits, side="right")
