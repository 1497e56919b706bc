"""How a model's past forecasts fared, judged by the outcomes as they stood in each round."""

from typing import NamedTuple

import numpy as np

from postforecasts.core.arrays import Floats, Ints, inner_kernel, kernel
from postforecasts.core.reports import Reports
from postforecasts.methods.pretrained.history import WEEK, YEAR, Series, change, root

SHORT = 1.5  # a half-life in weeks, as is the next
LONG = 8.0
HALF_A_WEEK = 6  # a week's locations and horizons err together: this many count as half an observation
LEAST_MISS = 0.3  # with this added, the log miss of a calibrated forecast averages about zero
MOST_MISS = 2.5  # the cap on a log miss

#: Three views of the record: all locations under each half-life, and the forecast's own under the long one.
VIEWS = ("recent", "season", "local")
RECENT, SEASON, LOCAL = range(len(VIEWS))
#: The observations of no news that each view starts with. One is a week, or in the local view a forecast.
DOUBT = {"recent": 1, "season": 1, "local": 8}

#: What a past forecast adds to the sums: 1, the errors of its median and of the baseline's, and two log misses.
N_SCORES = 5
WEIGHT, OWN_ERROR, BASELINE_ERROR, SURPRISE, MISS = range(N_SCORES)


class _Forecasts(NamedTuple):
    """One value for each forecast, in order of forecast date, as in :class:`Series` and :func:`record`."""

    places: Ints
    origins: Ints
    targets: Ints
    known: Ints
    newest_day: Floats
    median: Floats
    opinion: Floats
    spread: Floats
    unit: Floats


def record(
    series: Series, newest_day: Floats, median: Floats, opinion: Floats, spread: Floats, unit: Floats
) -> dict[str, Floats]:
    """The record of each forecast's round. It is zero at first, and fades back to that after a break.

    Forecasts whose ``opinion`` is NaN do not count.
    """
    # A forecast knows the series' log up to a position, so here that position is a report's time of publication.
    positions = np.arange(len(series.report_days))
    reports = Reports.of(series.report_places, series.report_days, positions, root(series.report_values))
    starts, stops = reports.span(series.places, series.targets)
    stops = np.where(np.isnan(opinion), starts, stops)
    forecasts = _Forecasts(
        series.places, series.origins, series.targets, series.known, newest_day, median, opinion, spread, unit
    )
    sums_by_view = _sums(forecasts, starts, stops, reports.published, reports.values)

    features = {}
    for view, sums in zip(VIEWS, sums_by_view, strict=True):
        full_weight = sums[WEIGHT] + DOUBT[view]
        experience = sums[WEIGHT] / full_weight
        behind = np.nan_to_num(change(sums[OWN_ERROR], sums[BASELINE_ERROR]))
        features[f"behind_{view}"] = behind * experience
        features[f"miss_{view}"] = sums[MISS] / full_weight
        if view == "season":
            features["surprise"] = sums[SURPRISE] / full_weight
            features["newness"] = 1 - experience
    return features


@kernel
def _sums(forecasts: _Forecasts, starts: Ints, stops: Ints, positions: Ints, outcomes: Floats) -> Floats:
    """Discounted sums of the past year's scores, as (views, scores, forecasts).

    The reports on each forecast's outcome run from its start to its stop, and have these ``positions`` in the log.
    """
    origins = forecasts.origins
    sums = np.zeros((len(VIEWS), N_SCORES, len(origins)))
    scores = np.zeros((len(origins), N_SCORES))  # of each forecast, on the last report that was read
    unread = starts.copy()
    short = 0.5 ** (np.arange(YEAR) / SHORT)
    long = 0.5 ** (np.arange(YEAR) / LONG)
    n_places = forecasts.places.max() + 1
    oldest = 0
    for now in range(len(origins)):
        if now == 0 or origins[now] != origins[now - 1]:  # a new round
            while origins[oldest] <= origins[now] - YEAR * WEEK:
                oldest += 1
            by_age = np.zeros((YEAR, N_SCORES))
            by_place = np.zeros((n_places, N_SCORES))
            for past in range(oldest, now):
                while unread[past] < stops[past] and positions[unread[past]] < forecasts.known[now]:
                    _score(forecasts, past, outcomes[unread[past]], scores)
                    unread[past] += 1
                age = (forecasts.newest_day[now] - forecasts.targets[past]) / WEEK
                if scores[past, WEIGHT] > 0 and 0 <= age < YEAR:
                    for score in range(N_SCORES):
                        by_age[int(age), score] += scores[past, score]
                        by_place[forecasts.places[past], score] += scores[past, score] * long[int(age)]
            recent = _over_weeks(by_age, short)
            season = _over_weeks(by_age, long)

        for score in range(N_SCORES):
            sums[RECENT, score, now] = recent[score]
            sums[SEASON, score, now] = season[score]
            sums[LOCAL, score, now] = by_place[forecasts.places[now], score]
    return sums


@inner_kernel
def _score(forecasts: _Forecasts, past: int, outcome: float, scores: Floats) -> None:
    """Fill in one forecast's scores."""
    own_error = outcome - forecasts.median[past]
    baseline_error = outcome - forecasts.opinion[past]
    midpoint_error = abs(own_error + baseline_error) / 2
    scores[past, WEIGHT] = 1
    scores[past, OWN_ERROR] = abs(own_error)
    scores[past, BASELINE_ERROR] = abs(baseline_error)
    scores[past, SURPRISE] = _log_miss(abs(own_error) / forecasts.spread[past])
    scores[past, MISS] = _log_miss(midpoint_error / forecasts.unit[past])


@inner_kernel
def _log_miss(relative_error: float) -> float:
    return min(np.log(relative_error + LEAST_MISS), MOST_MISS)


@kernel
def _over_weeks(by_age: Floats, discounts: Floats) -> Floats:
    """The discounted sum of the weeks' scores, in which a week counts as one observation at most."""
    sums = np.zeros(N_SCORES)
    for age in range(YEAR):
        for score in range(N_SCORES):
            share = by_age[age, score] / (by_age[age, WEIGHT] + HALF_A_WEEK)
            sums[score] += discounts[age] * share
    return sums
