"""What the outcomes, as they stood on the day of a forecast, say about the weeks ahead.

Everything is on the square-root scale, where the noise of a count hardly depends on its size.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools, Floats, Ints, divide, inner_kernel, kernel

WEEK = 7  # days
YEAR = 52  # weeks, as are the next four
HALF_YEAR = 26
RECENT = 12
WEEKS_KEPT = YEAR + HALF_YEAR + 3
REVISED_WEEKS = 8
DAMPING = 0.7  # the share of a trend that survives each week
# Beyond these two, a change is more likely a fault in the data.
MAX_GROWTH = 0.5
MAX_REVISION = 0.3


@dataclass(frozen=True)
class Series:
    """The forecasts of one model and target, in order of forecast date, and the reports of their outcomes."""

    levels: Floats  # (levels,)
    quantiles: Floats  # (forecasts, levels)
    places: Ints  # (forecasts,), locations numbered from 0
    origins: Ints  # (forecasts,), the forecast date in days
    targets: Ints  # (forecasts,), the target date in days
    known: Ints  # (forecasts,), how many of the reports had been published
    #: First reports and revisions, in order of publication.
    report_places: Ints
    report_days: Ints
    report_values: Floats
    published: Ints


def root(values: Floats) -> Floats:
    return np.sqrt(np.maximum(values, 0))


def change(new: Floats, old: Floats) -> Floats:
    """A difference as a share of the mean of the two, which stays between −2 and 2 even next to a zero."""
    return divide(2 * (new - old), new + old, np.nan)


def discounted_mean(weeks: Floats, half_life: float = np.inf, doubt: float = 0) -> Floats:
    """The mean of each row's known weeks, newest first. ``doubt`` adds that many weeks of zeros."""
    weights = 0.5 ** (np.arange(weeks.shape[1]) / half_life)
    # Not a matrix product, whose rounding depends on the number of rows, and so on later rounds.
    total = np.nansum(weeks * weights, axis=1)
    known_weight = np.where(np.isnan(weeks), 0, weights).sum(axis=1)
    return divide(total, known_weight + doubt, otherwise=0)


class History:
    """The recent weeks of each forecast's location. A row serves all horizons of one location and round.

    ``weeks``, ``first_reports`` and ``steps`` are (rows, weeks), newest first. The properties are per forecast.
    """

    def __init__(self, series: Series) -> None:
        n_places = max(series.places.max(), series.report_places.max(initial=0)) + 1
        _, round_of_forecast = np.unique(series.origins, return_inverse=True)
        cells = round_of_forecast * n_places + series.places
        _, first_forecasts, self.row = np.unique(cells, return_index=True, return_inverse=True)
        self.round = round_of_forecast[first_forecasts]

        days, columns = np.unique(series.report_days, return_inverse=True)
        log = _Log(series.report_places, columns, series.report_values, series.published)
        seen = _replay(log, days, n_places, series.places[first_forecasts], series.known[first_forecasts])
        self.weeks = root(seen.weeks)
        self.first_reports = root(seen.first_reports)
        self.steps = self.weeks[:, :HALF_YEAR] - self.weeks[:, 1 : HALF_YEAR + 1]
        self.is_finer = seen.is_finer
        self.is_signed = (seen.weeks[:, :RECENT] < 0).sum(axis=1) > 1  # a lone negative week is a correction

        last_day = np.where(np.isnan(self.weeks[:, 0]), np.nan, seen.last_day)
        newest = self._over_locations(last_day, "max")
        self.is_current = last_day >= newest - 2 * WEEK
        #: For each forecast, the last day reported in any location of its round.
        self.newest_day = newest[self.row]
        #: For each forecast, the weeks from its location's latest report to its target.
        self.lead = (series.targets - last_day[self.row]) / WEEK

    @property
    def latest(self) -> Floats:
        return np.nan_to_num(self.weeks[self.row, 0])

    @property
    def level(self) -> Floats:
        return discounted_mean(self.weeks[:, :RECENT], half_life=4)[self.row]

    @property
    def movement(self) -> Floats:
        """The usual size of a week's change."""
        return discounted_mean(np.abs(self.steps[:, :RECENT]), half_life=3)[self.row]

    @property
    def n_locations(self) -> Floats:
        return self._over_locations(self.is_current, "sum")[self.row]

    @property
    def is_weekly(self) -> Bools:
        """No outcome lies between two weeks, and nor does any horizon of the same location and round."""
        has_odd_horizon = np.bincount(self.row, weights=self.lead % 1 > 0) > 0
        return ~(self.is_finer | has_odd_horizon)[self.row]

    @property
    def has_two_weeks(self) -> Bools:
        return np.isfinite(self.steps[:, :RECENT]).sum(axis=1)[self.row] > 0

    @property
    def is_cumulative(self) -> Bools:
        """For 20 weeks or more, the round's locations have all but never fallen."""
        rises = self._over_locations((self.steps > 0).sum(axis=1), "mean")
        falls = self._over_locations((self.steps < 0).sum(axis=1), "mean")
        return ((rises >= 20) & (falls < 1))[self.row]

    @property
    def revision_size(self) -> Floats:
        return discounted_mean(np.abs(self._revisions()), half_life=4, doubt=0.7)[self.row] * self.latest

    def signals(self, lead: Ints) -> dict[str, Floats]:
        """Seven guesses at how far the outcome will lie from the latest report."""
        latest = self.latest
        reach = (1 - DAMPING**lead) / (1 - DAMPING)  # how many weeks' worth of a damped trend the lead holds
        own_growth = change(self.weeks[:, :2], self.weeks[:, 1:3]).clip(-MAX_GROWTH, MAX_GROWTH)
        growth = self._shared(own_growth)[self.row]
        return {
            "smoothing": discounted_mean(self.weeks[:, :3])[self.row] - latest,
            "own_trend": np.nansum(self.steps[:, :2], axis=1)[self.row] * reach,
            "shared_trend": growth[:, 0] * latest * reach,
            "earlier_trend": growth[:, 1] * latest * reach,
            "revision": self._usual_revision()[self.row] * latest,
            "usual_level": (discounted_mean(self.weeks[:, :HALF_YEAR])[self.row] - latest) * lead,
            "last_year": self._last_year(lead) * latest,
        }

    def _revisions(self) -> Floats:
        """How far each of the weeks before the latest has moved since its first report."""
        now = self.weeks[:, 1 : REVISED_WEEKS + 1]
        return change(now, self.first_reports).clip(-MAX_REVISION, MAX_REVISION)

    def _usual_revision(self) -> Floats:
        """Each row's median revision, drawn towards zero where there are few."""
        revisions = self._revisions()
        n_revised = (~np.isnan(revisions)).sum(axis=1)
        # Not nanmedian, whose warning on an empty row cannot be silenced safely on threads.
        middle_places = np.column_stack([n_revised - 1, n_revised]) // 2
        middles = np.take_along_axis(np.sort(revisions), middle_places, axis=1)
        median = np.nan_to_num(middles).mean(axis=1)
        return median * n_revised / (n_revised + 1)

    def _last_year(self, lead: Ints) -> Floats:
        """The growth over the same weeks a year ago, as far as the last half year has repeated that year."""
        growth = self._shared(change(self.weeks[:, :-3], self.weeks[:, 3:]))
        now = growth[:, :HALF_YEAR]
        then = growth[:, YEAR:]
        products = (now * then).sum(axis=1)
        squares = (now**2 + then**2).sum(axis=1)
        likeness = divide(2 * products, squares, otherwise=0).clip(0, 1)

        around = np.arange(-1, 2)
        start = discounted_mean(self.weeks[:, YEAR + around])[self.row]
        end = discounted_mean(self.weeks[self.row[:, None], YEAR - lead[:, None] + around])
        both_known = ~np.isnan(self.weeks[self.row, YEAR] + self.weeks[self.row, YEAR - lead])
        growth_then = np.where(both_known, np.nan_to_num(change(end, start)), 0)
        return growth_then * likeness[self.row]

    def _shared(self, values: Floats) -> Floats:
        """The median over the round's locations whose reports are up to date."""
        current = np.where(self.is_current[:, None], values, np.nan)
        return np.nan_to_num(self._over_locations(current, "median"))

    def _over_locations(self, values: Any, summary: str) -> Floats:
        """For each row, a summary of the values in all the rows of its round."""
        summaries = pd.DataFrame(values).groupby(self.round).agg(summary).to_numpy(dtype=float)
        return summaries[self.round].reshape(values.shape)


class _Log(NamedTuple):
    """The reports in order of publication. A column is the number of a day among those that have any report."""

    places: Ints
    columns: Ints
    values: Floats
    published: Ints


class _Outcomes(NamedTuple):
    """The outcomes after part of the log, as (places, columns)."""

    current: Floats  # NaN until reported
    first: Floats
    first_published: Ints
    last_column: Ints  # (places,), the latest that has a report, or -1


class _Seen(NamedTuple):
    """What each row saw of its location."""

    weeks: Floats  # counted back from the latest one
    first_reports: Floats  # of the weeks before the latest
    last_day: Ints  # the day of the latest week
    is_finer: Bools  # whether a recent day between two weeks has an outcome


@kernel
def _replay(log: _Log, days: Ints, n_places: int, places: Ints, known: Ints) -> _Seen:
    """Play the log back once, and stop for each row when the reports that it knows are in.

    That is far less work than looking up each of a row's many weeks as of its day.
    """
    outcomes = _Outcomes(
        current=np.full((n_places, len(days)), np.nan),
        first=np.full((n_places, len(days)), np.nan),
        first_published=np.zeros((n_places, len(days)), dtype=np.int64),
        last_column=np.full(n_places, -1),
    )
    seen = _Seen(
        weeks=np.full((len(places), WEEKS_KEPT), np.nan),
        first_reports=np.full((len(places), REVISED_WEEKS), np.nan),
        last_day=np.zeros(len(places), dtype=np.int64),
        is_finer=np.zeros(len(places), dtype=np.bool_),
    )
    played = 0
    for row, place in enumerate(places):
        while played < known[row]:
            _play(log, played, outcomes)
            played += 1
        _look_back(outcomes, days, place, seen, row)
    return seen


@inner_kernel
def _play(log: _Log, report: int, outcomes: _Outcomes) -> None:
    place = log.places[report]
    column = log.columns[report]
    if np.isnan(outcomes.first[place, column]):
        outcomes.first[place, column] = log.values[report]
        outcomes.first_published[place, column] = log.published[report]
    outcomes.current[place, column] = log.values[report]
    outcomes.last_column[place] = max(outcomes.last_column[place], column)


@inner_kernel
def _look_back(outcomes: _Outcomes, days: Ints, place: int, seen: _Seen, row: int) -> None:
    """Fill in one row from its place's outcomes as they now stand."""
    last_column = outcomes.last_column[place]
    if last_column < 0:
        return
    seen.last_day[row] = days[last_column]
    later_column = last_column
    for column in range(last_column, -1, -1):
        week, spare_days = divmod(days[last_column] - days[column], WEEK)
        if week >= WEEKS_KEPT:
            break
        if np.isnan(outcomes.current[place, column]):
            continue
        if spare_days:
            seen.is_finer[row] |= week < 2
            continue
        seen.weeks[row, week] = outcomes.current[place, column]
        # A week that first came out together with a later one was already mature, and has no first report.
        came_out_fresh = (
            outcomes.first_published[place, column] < outcomes.first_published[place, later_column]
        )
        if 1 <= week <= REVISED_WEEKS and came_out_fresh:
            seen.first_reports[row, week - 1] = outcomes.first[place, column]
        later_column = column
