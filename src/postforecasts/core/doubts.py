"""Numbers in doubt: signs, on the day of a round, that its outcomes or its forecasts went wrong at the source.

No limit on harm protects against outcomes that are wrong. So each sign gets a warning, and under a limit the
forecasts concerned are issued as they came. A round is one model's forecasts of one target on one date.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats, Ints, divide, kernel
from postforecasts.core.errors import some
from postforecasts.core.knowledge import Knowledge, Reported
from postforecasts.core.levels import centre
from postforecasts.core.panel import Forecasts

#: Bad forecasts are several times off. A round that is this far off is in another unit.
UNIT_FACTOR = 30
#: A history is restated if most of a place's last so many outcomes change by this factor.
RECENT = 8
RESTATED_FACTOR = 2
#: A zero is suspect after outcomes whose median is this large.
EARLIER = 4
STEADY_COUNT = 20
WEEK = 7

CHECK_UNIT = "Check their unit: a proportion is no percentage, and a rate is no count."
CHECK_SOURCE = "Check the outcomes with the hub."
HELD = "Under a limit on harm, these forecasts are issued unadjusted."


class Doubt(NamedTuple):
    problem: str
    cases: list[str]
    advice: str

    def __str__(self) -> str:
        return f"{self.problem[0].upper()}{self.problem[1:]} ({some(self.cases, 3)}). {self.advice}"


@dataclass(frozen=True)
class Doubts:
    """One value for each forecast."""

    forecasts: Forecasts
    latest_days: Floats  # the date of its place's latest known outcome, or −∞
    unit_ratios: Floats  # its round's medians over the latest outcomes, or NaN if they are in one unit
    restated: Bools
    stopped: Bools
    zeros: Bools

    @property
    def any(self) -> Bools:
        return ~np.isnan(self.unit_ratios) | self.restated | self.stopped | self.zeros

    def described(self, wanted: Bools | bool = True) -> list[Doubt]:
        """The doubts about the ``wanted`` forecasts, one for each kind and target."""
        ratios = np.where(wanted, self.unit_ratios, np.nan)
        found = doubts_of_unit(self.forecasts, ratios, "latest outcomes")
        for target, cases in _cases(self.forecasts, self.restated & wanted, "location").items():
            problem = (
                f"the newest version of {target} restates most recent outcomes by a factor of two or more"
            )
            found.append(Doubt(problem, cases, CHECK_SOURCE))
        for target, cases in _cases(self.forecasts, self.stopped & wanted, "location").items():
            problem = f"reporting of {target} may have stopped, since the newest outcome is zero after steady counts"
            found.append(Doubt(problem, cases, CHECK_SOURCE))
        for target, cases in _cases(self.forecasts, self.zeros & wanted, "model").items():
            problem = f"every quantile of {target} is zero, and the latest outcomes are not"
            found.append(Doubt(problem, cases, "Check that the model ran."))
        return [doubt._replace(advice=f"{doubt.advice} {HELD}") for doubt in found]


def find_doubts(knowledge: list[Knowledge]) -> Doubts:
    """Judge each forecast by the outcomes as they stood on its forecast date, and by nothing later."""
    forecasts = knowledge[0].forecasts
    count = len(forecasts.outcomes)
    latest = np.full(count, np.nan)
    latest_days = np.full(count, -np.inf)
    restated = np.zeros(count, dtype=bool)
    stopped = np.zeros(count, dtype=bool)
    for known in knowledge:
        own = np.flatnonzero(known.members)
        if not len(own):
            continue
        recent, row_of = _recent_outcomes(known, own)
        latest[own] = recent.now[row_of, 0]
        latest_days[own] = recent.latest_days[row_of]
        restated[own] = _is_restated(recent)[row_of]
        stopped[own] = _has_stopped(recent)[row_of]
    zeros = _is_round_of_zeros(forecasts, latest)
    return Doubts(forecasts, latest_days, unit_ratios(forecasts, latest), restated, stopped, zeros)


def unit_ratios(forecasts: Forecasts, outcomes: Floats) -> Floats:
    """Each round's medians over these outcomes, where that is far off both in total and in most forecasts; else NaN."""
    medians = np.empty(len(outcomes))
    for panel in forecasts.panels:
        medians[panel.forecasts] = centre(panel.levels, panel.quantiles)
    far = (medians > UNIT_FACTOR * outcomes) | (UNIT_FACTOR * medians < outcomes)
    far &= (medians > 0) & (outcomes > 0)
    if not far.any():
        return np.full(len(outcomes), np.nan)
    rounds = _rounds(forecasts)
    known = outcomes >= 0
    forecast_totals = np.bincount(rounds, np.where(known, medians, 0))
    outcome_totals = np.bincount(rounds, np.where(known, outcomes, 0))
    ratios = divide(forecast_totals, outcome_totals, np.nan)
    far_in_total = (ratios >= UNIT_FACTOR) | ((ratios > 0) & (ratios <= 1 / UNIT_FACTOR))
    far_in_most = 2 * np.bincount(rounds, far) > np.bincount(rounds, known)
    return np.where(far_in_total & far_in_most, ratios, np.nan)[rounds]


def doubts_of_unit(forecasts: Forecasts, ratios: Floats, outcomes_name: str) -> list[Doubt]:
    """Put :func:`unit_ratios` into words."""
    found = []
    for flagged in (ratios > 1, ratios < 1):
        for target, cases in _cases(forecasts, flagged, "model").items():
            of_target = (forecasts.keys["target_type"] == target).to_numpy()
            ratio = float(np.median(ratios[flagged & of_target]))
            problem = f"the forecasts of {target} are about {_times(ratio)} the {outcomes_name}"
            found.append(Doubt(problem, cases, CHECK_UNIT))
    return found


class _Recent(NamedTuple):
    """For each place and round, its last outcomes, the newest first, and NaN where there are fewer."""

    now: Floats
    before: Floats  # as they stood before the newest version
    latest_days: Floats


def _rounds(forecasts: Forecasts) -> Ints:
    """Every real-time run looks for doubts, and this is slow beside the rest. So it is called only where needed."""
    return _pairs(forecasts.series(("location", "horizon")), forecasts.origin_days)


def _pairs(numbers: Ints, days: Ints) -> Ints:
    day_numbers = tables.renumbered(days - days.min())
    return tables.renumbered(numbers * (day_numbers.max() + 1) + day_numbers)


def _recent_outcomes(known: Knowledge, own: Ints) -> tuple[_Recent, Ints]:
    """Also returns the row of each of these forecasts."""
    reports = known.reports
    row_of = _pairs(known.places[own], known.forecasts.origin_days[own])
    first = tables.first_rows(row_of)
    places = known.places[own[first]]
    today = known.forecasts.origin_days[own[first]]
    last_days = known.last_days[own[first]]
    np.maximum.at(last_days, row_of, known.last_days[own])

    _, stops = reports.span(places, last_days)
    standing = _standing(reports.places, reports.days, reports.published, places, stops, today)
    now = np.append(reports.values, np.nan)[standing]
    latest_days = np.append(reports.days, -np.inf)[standing[:, 0]]
    before = now  # final outcomes have one version
    if isinstance(known, Reported):
        before = _before_newest_version(known, standing, own[first])
    return _Recent(now, before, latest_days), row_of


@kernel
def _standing(of_place: Ints, days: Ints, published: Ints, places: Ints, stops: Ints, today: Ints) -> Ints:
    """Walk back from each stop to the reports that stand today on the place's last outcomes; −1 for none."""
    standing = np.full((len(places), RECENT), -1)
    for row in range(len(places)):
        found = 0
        report = stops[row] - 1
        while report >= 0 and of_place[report] == places[row] and found < RECENT:
            is_replaced = found > 0 and days[standing[row, found - 1]] == days[report]
            if published[report] <= today[row] and not is_replaced:
                standing[row, found] = report
                found += 1
            report -= 1
    return standing


def _before_newest_version(known: Reported, standing: Ints, chosen: Ints) -> Floats:
    """For these forecasts. At least a week back, since a hub may publish several versions between two rounds."""
    reports = known.reports
    places = known.places[chosen]
    long_ago = np.iinfo(np.int32).min
    published = np.append(reports.published, long_ago)[standing]
    newest_of_place = published.max(axis=1)
    then = known.forecasts.origin_days[chosen] - WEEK
    has_only_old_versions = (long_ago < newest_of_place) & (newest_of_place <= then)
    if has_only_old_versions.any():  # then the round's newest version may be old too
        rounds = _rounds(known.forecasts)[chosen]
        newest = np.full(rounds.max() + 1, long_ago, dtype=np.int64)
        np.maximum.at(newest, rounds, newest_of_place)
        then = np.minimum(newest[rounds] - 1, then)

    # Most outcomes have not been revised since, and need no look-up.
    before = np.append(reports.values, np.nan)[standing]
    rows, columns = np.nonzero((standing >= 0) & (published > then[:, None]))
    before[rows, columns] = reports.as_of(places[rows], reports.days[standing[rows, columns]], then[rows])
    return before


def _is_restated(recent: _Recent) -> Bools:
    smaller = np.minimum(recent.now, recent.before)
    larger = np.maximum(recent.now, recent.before)
    changed = (larger > 0) & (larger >= RESTATED_FACTOR * smaller)
    return 2 * changed.sum(axis=1) > RECENT


def _has_stopped(recent: _Recent) -> Bools:
    earlier = recent.now[:, 1 : 1 + EARLIER]
    stopped = recent.now[:, 0] == 0
    stopped[stopped] = np.median(np.nan_to_num(earlier[stopped]), axis=1) >= STEADY_COUNT
    return stopped


def _is_round_of_zeros(forecasts: Forecasts, latest: Floats) -> Bools:
    is_above_zero = np.zeros(len(latest), dtype=bool)
    for panel in forecasts.panels:
        is_above_zero[panel.forecasts] = panel.quantiles.any(axis=1)
    if is_above_zero.all():
        return ~is_above_zero
    rounds = _rounds(forecasts)
    all_zero = np.bincount(rounds, is_above_zero) == 0
    some_outcome = np.bincount(rounds, latest > 0) > 0
    return (all_zero & some_outcome)[rounds]


def _cases(forecasts: Forecasts, flagged: Bools, column: str) -> dict[str, list[str]]:
    """By target, the flagged forecasts' values in a column, each with its forecast dates."""
    cases: dict[str, list[str]] = {}
    if not flagged.any():
        return cases
    dates = forecasts.keys[flagged].groupby(["target_type", column], observed=True)["forecast_date"]
    for (target, name), own in dates:
        days = [str(day)[:10] for day in own.drop_duplicates().sort_values()]
        if len(days) > 2:
            case = f"{name} in {len(days)} rounds from {days[0]} to {days[-1]}"
        else:
            case = f"{name} on {' and '.join(days)}"
        cases.setdefault(target, []).append(case)
    return cases


def _times(ratio: float) -> str:
    """
    >>> _times(812.0), _times(0.00104)
    ('800 times', '1/1,000 of')
    """
    one_digit = float(f"{max(ratio, 1 / ratio):.1g}")
    return f"{one_digit:,.12g} times" if ratio > 1 else f"1/{one_digit:,.12g} of"
