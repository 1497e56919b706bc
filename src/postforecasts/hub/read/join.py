"""Giving each forecast its final outcome, without ever duplicating a row, and the versions that led to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Ints
from postforecasts.core.columns import take_rows
from postforecasts.core.errors import require, some
from postforecasts.core.knowledge import SAME_OUTCOME
from postforecasts.core.versions import DATE, DESCRIPTIONS, changes_only
from postforecasts.hub.configure.names import UNSPECIFIED, unit_in_name
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.daily_outcomes import needs_weekly_sums
from postforecasts.hub.read.lookup import Lookup, as_text
from postforecasts.hub.read.outcomes import Outcomes
from postforecasts.hub.read.target_lookups import lookups_for
from postforecasts.hub.read.unmatched import explain_unmatched


@dataclass(frozen=True)
class Join:
    """The outcomes of one partition's forecasts."""

    outcomes: Outcomes
    series: list[str]  # the columns that name a series of forecasts
    rules: Rules
    findings: Findings

    def final(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows with their ``true_value``, and the reason counted for each that has none."""
        forecast_of_row = tables.renumbered(rows["_forecast"].to_numpy())
        sizes = np.bincount(forecast_of_row)
        forecasts, tasks = self._forecasts(rows, tables.first_rows(forecast_of_row))

        # Each forecast's position in all the tables that were used, one below the other.
        positions = np.full(len(forecasts), -1)
        used: list[pd.DataFrame] = []
        for target, wanted, lookups in self._by_target(forecasts, tasks):
            found = self._positions(wanted, lookups, start=sum(map(len, used)))
            positions[wanted.index] = found
            used += [lookup.final for lookup in lookups]
            if (found < 0).any():
                explain_unmatched(target, wanted, found < 0, sizes[wanted.index], lookups, self.findings)
        if not used:
            return rows.assign(true_value=np.nan)

        outcomes = pd.concat(used, ignore_index=True)
        descriptions = [name for name in tables.present(used[0], DESCRIPTIONS) if name not in rows]
        of_row = positions[forecast_of_row]
        added = {
            name: outcomes[name].array.take(of_row, allow_fill=True) for name in ("true_value", *descriptions)
        }
        return rows.assign(**added)

    def _positions(self, wanted: pd.DataFrame, lookups: list[Lookup], start: int) -> Ints:
        """Where the first lookup that has each outcome has it, or −1. Their rows are counted on from ``start``."""
        positions = np.full(len(wanted), -1)
        unknown_places = []
        for lookup in lookups:
            respelt, unknown = self._spelt_like(wanted, lookup)
            found = lookup.positions(respelt)
            is_new = (positions < 0) & (found >= 0)
            positions[is_new] = start + found[is_new]
            start += len(lookup.final)
            unknown_places.append(unknown)
            self.findings.merge(lookup.findings)
        if unknown_places:
            self.findings.see("unknown locations", set.intersection(*unknown_places))
        return positions

    def versions(self, rows: pd.DataFrame) -> pd.DataFrame | None:
        """All that was published on these forecasts' places, on any date, under the forecasts' own names."""
        forecast_of_row, _ = pd.factorize(rows["_forecast"])
        forecasts, tasks = self._forecasts(rows, tables.first_rows(forecast_of_row))
        pieces = []
        for _, wanted, lookups in self._by_target(forecasts, tasks):
            places = wanted[["target_type", *tasks]].drop_duplicates()
            for lookup in reversed(lookups):  # of two undated values the later stands
                if lookup.key == [*tasks, DATE]:
                    pieces.append(self._published_on(places, lookup, tasks))
                    self.findings.merge(lookup.findings)
        if not any(len(piece) for piece in pieces):
            return None
        stacked = pd.concat(pieces).reindex(columns=[*tasks, "target_type", DATE, "as_of", "true_value"])
        time_type = forecasts[DATE].dtype if _has_dates(forecasts) else float
        return changes_only(stacked.astype({"as_of": time_type}))

    def _published_on(self, places: pd.DataFrame, lookup: Lookup, tasks: list[str]) -> pd.DataFrame:
        if not tasks:
            return places.merge(lookup.published, how="cross")
        if "location" not in tasks:
            return places.merge(lookup.published, on=tasks)
        respelt, _ = self._spelt_like(places, lookup)
        published = respelt.assign(_location=places["location"]).merge(lookup.published, on=tasks)
        return published.assign(location=published["_location"])

    def _forecasts(self, rows: pd.DataFrame, first_rows: Ints) -> tuple[pd.DataFrame, list[str]]:
        """One row per forecast, and the task columns on which to join."""
        require(
            all(_has_dates(part.rows) == _has_dates(rows) for part in self.outcomes.parts),
            f"The forecasts and {some(self.outcomes.files)} must both have dates, or both have integer days.",
        )
        # Without what `final` adds, `versions` asks for the same lookups, which are then prepared only once.
        joinable = self.outcomes.columns - {"true_value", *DESCRIPTIONS}
        needed = {*self.series, "_step", *joinable}
        forecasts = take_rows(rows, first_rows, [column for column in rows if column in needed])
        forecasts = forecasts.reset_index(drop=True)
        tasks = []
        for column in self._task_columns(rows):
            if column not in self.outcomes.columns:
                self._presume(column, forecasts[column].dropna().unique())
            elif not self._is_unspecified(forecasts[column]):
                tasks.append(column)
        return as_text(forecasts, tasks), tasks

    def _task_columns(self, rows: pd.DataFrame) -> list[str]:
        """The columns that say what an outcome is of, apart from its target and date."""
        rules = self.rules
        observed = rules.config.observable_unit or rules.task_columns
        # A model that forecasts a single ward does not show by itself that wards differ.
        stated = [
            column
            for column in sorted((observed & rules.task_columns) - set(rules.forecast_columns))
            if column in rows and all(column in part.rows for part in self.outcomes.parts)
        ]
        unobserved = rules.task_columns - observed - self.outcomes.columns  # as scenarios are
        of_target = {"target_type", *chain(*rules.target_keys)}
        excluded = {*SAME_OUTCOME, *unobserved, *of_target, *rules.hubs_own_names} - {"location"}
        return [column for column in dict.fromkeys([*self.series, *stated]) if column not in excluded]

    def _is_unspecified(self, values: pd.Series) -> bool:
        """Whether the forecasts had no such column. Its stand-in, "all", may be a real name in the outcomes."""
        if not (values == UNSPECIFIED).all():
            return False
        columns = [part.rows[values.name] for part in self.outcomes.parts if values.name in part.rows]
        return not any(UNSPECIFIED in column.array for column in columns)

    def _presume(self, column: str, values: Iterable) -> None:
        """Note that outcomes which lack the column are taken to be of these values."""
        self.findings.see("presumed", [(column, str(value)) for value in values])
        require_one_value(self.outcomes, self.findings)

    def _by_target(
        self, forecasts: pd.DataFrame, tasks: list[str]
    ) -> Iterator[tuple[str, pd.DataFrame, list[Lookup]]]:
        """Each target, with its forecasts and its lookups."""
        targets = set(forecasts["target_type"].unique())
        for target, wanted in forecasts.groupby("target_type"):
            found = lookups_for(self.outcomes, target, targets, wanted, tasks, self.rules)
            if found.presumed:
                self._presume("target_type", [target])
            self.findings.see("passed over", found.passed_over)
            yield target, wanted, [self._on_time_scale(lookup, target, wanted) for lookup in found.lookups]

    def _on_time_scale(self, lookup: Lookup, target: str, wanted: pd.DataFrame) -> Lookup:
        if not lookup.is_daily:
            return lookup
        rows = lookup.part.rows
        names = rows["target_type"].unique() if "target_type" in rows else []
        named_as_daily = any(name != target and unit_in_name(name) == 1 for name in names)
        on_scale = self.outcomes.hub_own and not named_as_daily
        if not needs_weekly_sums(wanted, target, on_scale, self.rules.daily):
            return lookup
        self.findings.add(Kind.SUMMED, target)
        return lookup.weekly

    def _spelt_like(self, wanted: pd.DataFrame, lookup: Lookup) -> tuple[pd.DataFrame, set[str]]:
        """The rows with the outcomes' location codes, and the codes that find none."""
        if "location" not in lookup.key:
            return wanted, set()
        codes = set(lookup.final.index.levels[lookup.key.index("location")].tolist())
        unknown = set(wanted["location"].unique().tolist()) - codes
        matches = _but_for_zeros(unknown, codes)
        return _respelt(wanted, matches, self.findings), unknown - set(matches)


def _has_dates(rows: pd.DataFrame) -> bool:
    """As opposed to integer days."""
    return rows[DATE].dtype.kind == "M"


def require_one_value(outcomes: Outcomes, findings: Findings) -> None:
    """Outcomes that lack a task column can serve only one of its values."""
    for column, pairs in groupby(sorted(findings.seen["presumed"]), lambda pair: pair[0]):
        values = [value for _, value in pairs]
        require(
            len(values) <= 1,
            f"{some(outcomes.files)} has no {column.removesuffix('_type')} column, but the forecasts cover several "
            f"({some(values)}). Add the column, or keep one with --where {column}=VALUE.",
        )


def with_leading_zeros(rows: pd.DataFrame, outcomes: Outcomes | None, findings: Findings) -> pd.DataFrame:
    """Where files spell one of the outcomes' codes both ways, as 1 and 01, make one series of them."""
    if outcomes is None or "location" not in outcomes.columns:
        return rows
    own = set(rows["location"].unique().tolist())
    if len({code.lstrip("0") for code in own}) == len(own):
        return rows
    codes = set()
    for part in outcomes.parts:
        if "location" in part.rows:
            codes.update(part.rows["location"].unique())
    return _respelt(rows, _but_for_zeros(own - codes, own & codes), findings)


def _but_for_zeros(unknown: set[str], codes: set[str]) -> dict[str, str]:
    """Spreadsheets strip leading zeros, so 1 finds 01 where nothing else fits."""
    matches = {}
    for code in sorted(filter(str.isdigit, unknown)):
        alike = [other for other in codes if other.lstrip("0") == code.lstrip("0")]
        if len(alike) == 1:
            matches[code] = alike[0]
    return matches


def _respelt(rows: pd.DataFrame, matches: dict[str, str], findings: Findings) -> pd.DataFrame:
    if not matches:
        return rows
    findings.add(Kind.ZEROS, *(f"{code} with {other}" for code, other in matches.items()))
    return rows.assign(location=rows["location"].replace(matches))
