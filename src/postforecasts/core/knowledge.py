"""What was known when: the outcomes that a table's forecasts could see, as arrays of days."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats, Ints, expand_spans, spans_of
from postforecasts.core.columns import take_rows
from postforecasts.core.errors import counted, require, some, warn
from postforecasts.core.panel import Forecasts
from postforecasts.core.reports import NEVER, Reports
from postforecasts.core.versions import DATE, as_versions, checked, published_days

# Forecasts that differ only in these are about the same outcome.
SAME_OUTCOME = (*tables.VERSIONS, "model", "horizon", "scenario_id")


@dataclass(frozen=True)
class Knowledge:
    """For the ``members`` among the forecasts, the outcomes that each may use.

    Those are the ``reports`` on its own place or any other, published by its forecast date and about a day up
    to its ``last_days``. They include days that the model never forecast. This class itself serves forecasts that
    have only final outcomes, which count as published ``delay`` days after their date.
    """

    forecasts: Forecasts
    members: Bools
    last_days: Ints
    delay: int
    given: Reports  # the table of versions, by place

    @cached_property
    def places(self) -> Ints:
        return _places(self.forecasts)

    @cached_property
    def reports(self) -> Reports:
        """One report on each outcome, from the forecasts' own table or the given one, whichever shows it first."""
        forecasts = self.forecasts
        given = self.given.final()
        seen = ~np.isnan(forecasts.outcomes)
        # The table shows an outcome only once some round has forecast it.
        shown = np.maximum(forecasts.target_days + self.delay, forecasts.origin_days)
        both = Reports.of(
            places=np.append(self.places[seen], given.places),
            days=np.append(forecasts.target_days[seen], given.days),
            published=np.append(shown[seen], given.days + self.delay),
            values=np.append(forecasts.outcomes[seen], given.values),
        )
        return both.first()

    def about(self, chosen: Ints) -> tuple[Ints, Ints, Floats]:
        """The reports on these forecasts, in order: whose each is, the day of its publication, and its value."""
        published = self.forecasts.target_days[chosen] + self.delay
        return np.arange(len(chosen)), published, self.forecasts.outcomes[chosen]


@dataclass(frozen=True)
class Reported(Knowledge):
    """The outcomes as they were reported."""

    begins: Ints  # for each forecast, the day of its target's first version

    @cached_property
    def reports(self) -> Reports:
        return self.given

    def about(self, chosen: Ints) -> tuple[Ints, Ints, Floats]:
        starts, stops = self.given.span(self.places[chosen], self.forecasts.target_days[chosen])
        subjects, reports = expand_spans(starts, stops)
        return subjects, self.given.published[reports], self.given.values[reports]


def knowledge_of(
    forecasts: Forecasts,
    versions: pd.DataFrame | Reports | None,
    delay: int,
    unreported: Ints | None = None,
    today: int | None = None,
) -> list[Knowledge]:
    """One kind of knowledge, or two if some forecasts are older than every version of their target.

    Those learn from final outcomes, in a second pass whose results go over the first's. In the first they see
    the earliest version instead, so that nothing final reaches later rounds through their record.

    Args:
        versions: As :func:`usable_versions` or :func:`by_place` returns them.
        unreported: For each forecast, the first day whose final outcome it must not use, whatever the delay.
        today: The latest date of anything in the hub. Only a forecast made by then, a live one, may use
            undated outcomes beside versions.
    """
    if delay == 1 and _are_dated_by_cutoff(forecasts):
        delay = 0  # they were made after their cutoff, and so once that day's outcome was out
    given = versions if isinstance(versions, Reports) else by_place(forecasts, versions)
    today = _latest_day(forecasts, given, today)
    origins = forecasts.origin_days
    places = _places(forecasts)
    begins_of_place = _first_version_days(forecasts, given)
    begins = begins_of_place[places]
    early = origins < begins

    last_days = origins - delay
    if unreported is not None:
        is_past = origins < today
        last_days = np.where(early & is_past, np.minimum(last_days, unreported - 1), last_days)

    kinds: list[Knowledge] = []
    if not early.all():
        published = np.where(given.published == NEVER, today, given.published)
        # Early forecasts see the earliest version as if each of its outcomes had come out on time.
        stands_in = (published == begins_of_place[given.places]) & np.isin(given.places, places[early])
        published = np.where(stands_in, given.days, published)
        reports = replace(given, published=np.maximum(published, given.days + delay))
        kinds.append(Reported(forecasts, begins != NEVER, last_days, delay, reports, begins))
    if early.any():
        before_target = np.minimum(last_days, forecasts.target_days - 1)
        kinds.append(Knowledge(forecasts, early, before_target, delay, given))
    return kinds


def _are_dated_by_cutoff(forecasts: Forecasts) -> bool:
    table = forecasts.table
    if tables.CUTOFF not in table or "forecast_date" not in table:
        return False
    return table[tables.CUTOFF].equals(table["forecast_date"])


def _places(forecasts: Forecasts) -> Ints:
    """Number each forecast's place, which is its series without the horizon."""
    return forecasts.series(without=("horizon",))


def _latest_day(forecasts: Forecasts, given: Reports, at_least: int | None) -> int:
    """The latest day on which a forecast was made, an outcome is dated or a version was published."""
    observed = forecasts.target_days[~np.isnan(forecasts.outcomes)]
    published = given.published[given.published != NEVER]
    latest = int(np.concatenate([forecasts.origin_days, observed, given.days, published]).max())
    return latest if at_least is None else max(latest, int(at_least))


def _first_version_days(forecasts: Forecasts, given: Reports) -> Ints:
    """For each place, the day of the first version of its target in any place, or ``NEVER``."""
    targets = tables.group_codes(forecasts.keys, ["target_type"])
    target_of_place = targets[tables.first_rows(_places(forecasts))]
    first_days = np.full(targets.max() + 1, NEVER)
    np.minimum.at(first_days, target_of_place[given.places], given.published)
    return first_days[target_of_place]


def _outcome_columns(forecasts: Forecasts) -> list[str]:
    """The columns that, with the target date, say which outcome a forecast is about."""
    return [column for column in forecasts.series_columns if column not in SAME_OUTCOME]


def usable_versions(versions: pd.DataFrame | None, forecasts: Forecasts) -> pd.DataFrame | None:
    """Check a user's versions against the forecasts that are to learn from them."""
    if versions is None:
        return None
    versions = as_versions(versions)
    tasks = _outcome_columns(forecasts)
    lacking = [column for column in tasks if column not in versions and forecasts.keys[column].nunique() > 1]
    require(not lacking, f"The forecasts differ in {some(lacking)}, which `versions` lacks. Add the column.")
    require(
        tables.is_in_days(versions[DATE]) == tables.is_in_days(forecasts.keys[DATE]),
        "The forecasts and `versions` must both have dates, or both have integer days.",
    )
    versions = checked(versions, [*tables.present(versions, tasks), DATE])

    absent = ~np.isin(_places(forecasts), by_place(forecasts, versions).places)
    if absent.any():
        absent_tasks = forecasts.keys.loc[absent, tasks].drop_duplicates()
        names = some(" ".join(task) for task in _as_tuples(absent_tasks))
        require(not absent.all(), f"`versions` has no outcome for these forecasts ({names}).")
        warn(f"`versions` has no outcome for {names}.")
    return versions


def first_days_of_rounds(keys: pd.DataFrame) -> Ints:
    """For each row, the earliest target date that its model forecast for the same target on the same day."""
    rounds = tables.group_codes(keys, ["model", "target_type", "forecast_date"])
    first = np.full(rounds.max() + 1, NEVER)
    np.minimum.at(first, rounds, tables.days(keys[DATE]))
    return first[rounds]


def doubts(kinds: list[Knowledge], first_days: Ints | None) -> list[str]:
    """What a user should be told about the use of final outcomes. Without ``first_days``, the delay is trusted."""
    final = kinds[-1]
    if isinstance(final, Reported):
        return []
    forecasts = final.forecasts
    delay = counted(final.delay, "day")
    messages = []

    has_versions = (final.given.published != NEVER).any()
    learners = final.members & (final.last_days >= final.given.days.min(initial=NEVER))
    if has_versions and learners.any():
        targets = some(sorted(forecasts.keys["target_type"][learners].unique()))
        messages.append(
            f"Some forecasts of {targets} are older than every version of their outcomes. They learn from final "
            f"outcomes, with a reporting delay of {delay}."
        )
    if first_days is None:
        return messages

    leaks = final.members & (first_days <= final.last_days)
    if leaks.any():
        enough = (forecasts.origin_days - first_days)[leaks].max() + 1
        messages.append(
            f"A reporting delay of {delay} treats a date that is still being forecast as known, which may flatter "
            f"every method. Give versions of the outcomes, or a delay of {enough}."
        )
    return messages


def by_place(forecasts: Forecasts, versions: pd.DataFrame | None) -> Reports:
    """A table of versions, as :func:`usable_versions` returns it, on the forecasts' places.

    Each model has places of its own, so a row of the table becomes one report for each model that forecast it.
    """
    if versions is None:
        none = np.zeros(0, dtype=np.int64)
        return Reports(none, none, none, np.zeros(0))
    key = tables.present(versions, _outcome_columns(forecasts))
    group_of_row, group_keys = tables.groups(versions, key)
    group_named = {names: group for group, names in enumerate(_as_tuples(group_keys))}
    place_keys = take_rows(forecasts.keys, tables.first_rows(_places(forecasts)), key)
    group_of_place = np.array([group_named.get(names, -1) for names in _as_tuples(place_keys)])

    order = np.argsort(group_of_row, kind="stable")
    starts, stops = spans_of(group_of_row[order], group_of_place)
    places, positions = expand_spans(starts, stops)
    rows = order[positions]
    return Reports.of(
        places,
        days=tables.days(versions[DATE])[rows],
        published=published_days(versions)[rows],
        values=versions["true_value"].to_numpy()[rows],
    )


def _as_tuples(keys: pd.DataFrame) -> list[tuple[str, ...]]:
    """Each row as text, so that location 6 in one table is location "6" in another."""
    return [tuple(row) for row in keys.astype(str).to_numpy()]
