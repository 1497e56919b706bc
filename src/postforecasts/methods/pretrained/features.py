"""What the method sees of each forecast, all of it free of units or in the outcome's own."""

from dataclasses import dataclass

import numpy as np

from postforecasts.core.arrays import Floats, Ints, divide
from postforecasts.methods.pretrained.history import WEEK, History, Series, root
from postforecasts.methods.pretrained.record import record

MAX_LEAD = 8  # weeks; the training data end about here
FLOOR = 0.01  # of the level, added to a spread and a movement so that neither is zero
OUTERMOST = 1e-4  # the levels 0 and 1 are taken as this and 1 minus this

#: Why a forecast is left alone. Its code is the place in this list, counted from 1; the first that holds.
REASONS = (
    "the outcomes or the horizons are not weekly",
    "a single level other than the median has no centre",
    "no two successive recent weeks had been reported",
    "the week had already been reported",
    f"the week is more than {MAX_LEAD} weeks after the latest report",
    "the target takes negative values",
    "the target looks cumulative",
    "the median and the recent outcomes are all zero",
)

#: Each feature's group and meaning.
FEATURES = {
    "smoothing": ("level", "Mean of the last three weeks, less the latest"),
    "usual_level": ("level", "Mean of the last 26 weeks, less the latest, times the lead"),
    "own_trend": ("trend", "The location's change over two weeks, damped"),
    "shared_trend": ("trend", "Median growth of all locations in the latest week, damped"),
    "earlier_trend": ("trend", "The same, a week earlier"),
    "revision": ("revisions", "Median revision of the location's last eight first reports"),
    "last_year": ("last year", "Growth over the same weeks a year ago, if the years have been alike"),
    "constant": ("setting", "One"),
    "lead": ("setting", "Log of the weeks from the latest report to the target"),
    "few_locations": ("setting", "One over the number of locations"),
    "overdue": ("setting", "Weeks by which the newest report of any location is overdue"),
    "own_width": ("forecast", "Log of the forecast's spread over the outcomes' movement"),
    "gap": ("forecast", "Baseline less the median, in units"),
    "disagreement": ("forecast", "Size of that gap"),
    "noise": ("forecast", "Log of the unit over the level"),
    "growth": ("trend", "Shared trend, in units"),
    "revision_size": ("revisions", "Mean size of recent revisions, in units"),
    "behind_recent": ("record", "How much further off the median was than the baseline, lately"),
    "behind_season": ("record", "The same over the season"),
    "behind_local": ("record", "The same in this location"),
    "surprise": ("record", "Mean log of the model's errors over its own spread"),
    "newness": ("record", "One with no record, falling towards zero"),
    "miss_recent": (
        "record",
        "Mean log error, in units, of the midpoint of median and baseline, lately",
    ),
    "miss_season": ("record", "The same over the season"),
    "miss_local": ("record", "The same in this location"),
}
SIGNALS = tuple(FEATURES)[:7]


def median_and_spread(levels: Floats, roots: Floats) -> tuple[Floats, Floats]:
    """Read off the line through the two levels nearest the median, and in standard deviations if normal.

    >>> median_and_spread(np.array([0.159, 0.841]), np.array([[8.0, 12.0]]))[0]
    array([10.])
    """
    from scipy.special import ndtri

    if len(levels) == 1:
        return roots[:, 0], np.zeros(len(roots))
    scores = ndtri(inside(levels))
    above = np.clip(np.searchsorted(scores, 0), 1, len(levels) - 1)
    share = divide(scores[above], scores[above] - scores[above - 1], 0)
    median = np.maximum(roots[:, above] + share * (roots[:, above - 1] - roots[:, above]), 0)
    spread = np.abs(roots - median[:, None]).sum(axis=1) / np.abs(scores).sum()
    return median, spread


def inside(levels: Floats) -> Floats:
    """The levels, kept off 0 and 1, where the quantiles of a normal distribution are infinite."""
    return levels.clip(OUTERMOST, 1 - OUTERMOST)


@dataclass(frozen=True)
class Situation:
    """All that can be said of a series' forecasts without any coefficient, on the square-root scale."""

    series: Series
    left_alone: Ints  # the code of the reason, or 0
    median: Floats
    spread: Floats
    unit: Floats  # the geometric mean of the spread and of how far the outcomes move over the lead
    latest: Floats
    level: Floats
    newest_day: Floats
    features: dict[str, Floats]

    @classmethod
    def of(cls, series: Series) -> "Situation":
        history = History(series)
        ordered = np.sort(series.quantiles, axis=1)
        median, spread = median_and_spread(series.levels, root(ordered))
        latest = history.latest
        level = history.level
        size = level + median
        left_alone = _reasons(series.levels, ordered, history, size)

        lead = np.nan_to_num(history.lead).clip(1, MAX_LEAD).astype(np.int64)
        movement = history.movement * lead**0.6
        if len(series.levels) == 1:  # a lone median has no spread of its own
            spread = movement
        floor = np.where(left_alone, 1, FLOOR * size)  # keeps the unused numbers finite
        spread = spread + floor
        movement = movement + floor
        unit = np.sqrt(spread * movement)

        signals = history.signals(lead)
        weeks_since_report = np.nan_to_num(series.origins - history.newest_day) // WEEK
        features = {
            "constant": np.ones(len(median)),
            "lead": np.log(lead),
            "few_locations": 1 / np.maximum(history.n_locations, 1),
            "overdue": (weeks_since_report - 1).clip(0, 3),
            "own_width": np.log(spread / movement).clip(-2.5, 2.5),
            "noise": np.log(divide(unit, median + latest, 1).clip(0.02, 1)),
            "growth": (signals["shared_trend"] / unit).clip(-3, 3),
            "revision_size": (history.revision_size / unit).clip(0, 2),
        }
        return cls(
            series=series,
            left_alone=left_alone,
            median=median,
            spread=spread,
            unit=unit,
            latest=latest,
            level=level,
            newest_day=history.newest_day,
            features=signals | features,
        )

    def against(self, opinion: Floats) -> dict[str, Floats]:
        """Every feature, given the baseline on each forecast's median."""
        gap = ((opinion - self.median) / self.unit).clip(-3, 3)
        counted = np.where(self.left_alone, np.nan, opinion)
        past = record(self.series, self.newest_day, self.median, counted, self.spread, self.unit)
        return self.features | {"gap": gap, "disagreement": np.abs(gap)} | past


def _reasons(levels: Floats, ordered: Floats, history: History, size: Floats) -> Ints:
    """For each forecast, the code of the first of ``REASONS`` that holds, or 0. Its quantiles are ``ordered``."""
    has_no_centre = len(levels) == 1 and levels[0] != 0.5
    is_negative = ordered[:, len(levels) // 2] < 0
    holds = (
        ~history.is_weekly,
        np.full(len(ordered), has_no_centre),
        ~history.has_two_weeks,
        history.lead < 1,
        history.lead > MAX_LEAD,
        history.is_signed[history.row] | is_negative,
        history.is_cumulative,
        size == 0,
    )
    return np.select(holds, range(1, len(REASONS) + 1), default=0)
