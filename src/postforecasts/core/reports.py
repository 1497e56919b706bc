"""The look-up of an outcome as it stood on a day: of the reports published by then, the last one stands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postforecasts.core.arrays import Bools, Floats, Ints, ends_of_runs, spans_of, starts_of_runs

NEVER = np.iinfo(np.int32).max  # the day of publication of an undated outcome


@dataclass(frozen=True)
class Reports:
    """Values of outcomes, sorted by place, day and publication. A place is a series without its horizon.

    Here the outcome of day 7 is reported as 40 on day 9, and revised to 50 on day 16:

    >>> reports = Reports.of(np.array([0, 0]), np.array([7, 7]), np.array([9, 16]), np.array([40.0, 50.0]))
    >>> reports.as_of(np.array([0]), np.array([7]), np.array([8, 9, 20]))
    array([nan, 40., 50.])
    """

    places: Ints
    days: Ints
    published: Ints
    values: Floats

    @classmethod
    def of(cls, places: Ints, days: Ints, published: Ints, values: Floats) -> "Reports":
        """Sort the reports. Of two values that were published on one day, the one given later stands."""
        order = np.lexsort((published, days, places))
        return cls(places, days, published, values).take(order)

    def take(self, chosen: Ints | Bools) -> "Reports":
        return Reports(self.places[chosen], self.days[chosen], self.published[chosen], self.values[chosen])

    def first(self) -> "Reports":
        """Each outcome's first report alone."""
        return self.take(starts_of_runs(self._outcomes))

    def final(self) -> "Reports":
        """Each outcome's last value alone, as an undated one."""
        last = self.take(ends_of_runs(self._outcomes))
        return Reports(last.places, last.days, np.full(len(last.days), NEVER), last.values)

    def span(self, places: Ints, days: Ints) -> tuple[Ints, Ints]:
        """Where the reports on each outcome start and stop."""
        return spans_of(self._outcomes, _packed(places, days))

    def standing(self, places: Ints, days: Ints, dates: Ints | int) -> Ints:
        """The position of the report on each outcome that stood on a date, or -1. The arguments are broadcast."""
        start, stop = self.span(places, days)
        first_unpublished = np.searchsorted(self._publications, _packed(start, dates), side="right")
        stop = np.minimum(stop, first_unpublished)
        return np.where(stop > start, stop - 1, -1)

    def as_of(self, places: Ints, days: Ints, dates: Ints | int) -> Floats:
        """Each outcome as it stood on a date, or NaN. The arguments are broadcast."""
        return self._values_or_nan[self.standing(places, days, dates)]

    @cached_property
    def _values_or_nan(self) -> Floats:
        """The position −1 finds NaN."""
        return np.append(self.values, np.nan)

    @cached_property
    def _outcomes(self) -> Ints:
        """An ascending number for the outcome that each report is about."""
        return _packed(self.places, self.days)

    @cached_property
    def _publications(self) -> Ints:
        """An ascending number for each report, from where its outcome's reports start and its publication."""
        starts = np.searchsorted(self._outcomes, self._outcomes)
        return _packed(starts, self.published)


def _packed(numbers: Ints, days: Ints | int) -> Ints:
    """One integer that sorts by number and then by day, so that one binary search finds a pair."""
    return numbers * 2**32 + days
