"""Giving each forecast its final outcome, without ever duplicating a row, and the versions that led to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.columns import take_rows
from postforecasts.core.errors import PostforecastsError, require, some
from postforecasts.core.knowledge import SAME_OUTCOME
from postforecasts.core.versions import DATE, DESCRIPTIONS, changes_only
from postforecasts.hub.configure.names import UNSPECIFIED, unit_in_name
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.outcome_files import Rank
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.lookup import Lookup, as_text
from postforecasts.hub.read.outcome_targets import parts_for
from postforecasts.hub.read.outcomes import Outcomes
from postforecasts.hub.read.time_steps import WEEKDAYS, needs_weekly_sums, weekday_of


def require_one_value(outcomes: Outcomes, findings: Findings) -> None:
    """Outcomes that lack a task column can serve only one of its values."""
    for column, own in groupby(sorted(findings.seen["presumed"]), lambda pair: pair[0]):
        values = [value for _, value in own]
        require(
            len(values) <= 1,
            f"{some(outcomes.files)} has no {column.removesuffix('_type')} column, but the forecasts cover several "
            f"({some(values)}). Add the column, or keep one with --where {column}=VALUE.",
        )


@dataclass(frozen=True)
class Join:
    """The outcomes of one partition's forecasts."""

    outcomes: Outcomes
    series: list[str]  # the columns that name a series of forecasts
    rules: Rules
    findings: Findings

    def final(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows with their ``true_value``, and the reason counted for each that has none."""
        forecasts = tables.renumbered(rows["_forecast"].to_numpy())
        heads, tasks = self._heads(rows, tables.first_rows(forecasts))
        places, used, sizes = np.full(len(heads), -1), list[pd.DataFrame](), np.bincount(forecasts)
        for target, wanted, lookups in self._by_target(heads, tasks):
            own, strangers = np.full(len(wanted), -1), []
            for lookup in lookups:
                spelt, unknown = self._spelt_like(wanted, lookup)
                found = lookup.positions(spelt)
                own = np.where((own < 0) & (found >= 0), found + sum(map(len, used)), own)
                used.append(lookup.final)
                strangers.append(unknown)
                self.findings.merge(lookup.findings)
            places[wanted.index] = own
            self.findings.see("unknown locations", set.intersection(*strangers) if strangers else ())
            if (own < 0).any():
                self._explain(target, wanted, own < 0, lookups, sizes[wanted.index])
        if not used:
            return rows.assign(true_value=np.nan)
        outcomes, places = pd.concat(used, ignore_index=True), places[forecasts]
        added = ["true_value", *(name for name in tables.present(used[0], DESCRIPTIONS) if name not in rows)]
        return rows.assign(**{name: outcomes[name].array.take(places, allow_fill=True) for name in added})

    def versions(self, rows: pd.DataFrame) -> pd.DataFrame | None:
        """All that was published on these forecasts' places, on any date, under the forecasts' own names."""
        heads, tasks = self._heads(rows, np.unique(tables.first_rows(pd.factorize(rows["_forecast"])[0])))
        pieces = []
        for _, wanted, lookups in self._by_target(heads, tasks):
            places = wanted[["target_type", *tasks]].drop_duplicates()
            for lookup in reversed(lookups):  # of two undated values the later stands
                if lookup.key == [*tasks, DATE]:
                    names = self._spelt_like(places, lookup)[0].assign(_location=places.get("location"))
                    own = names.merge(lookup.published, "inner" if tasks else "cross", tasks or None)
                    pieces.append(own.assign(location=own["_location"]) if "location" in tasks else own)
                    self.findings.merge(lookup.findings)
        if not sum(map(len, pieces)):
            return None
        stacked = pd.concat(pieces).reindex(columns=[*tasks, "target_type", DATE, "as_of", "true_value"])
        return changes_only(
            stacked.astype({"as_of": heads[DATE].dtype if heads[DATE].dtype.kind == "M" else float})
        )

    def _heads(self, rows: pd.DataFrame, first_rows: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
        """One row per forecast, and the task columns on which to join."""
        parts, columns = self.outcomes.parts, self.outcomes.columns
        require(
            all((rows[DATE].dtype.kind == "M") == (part.rows[DATE].dtype.kind == "M") for part in parts),
            f"The forecasts and {some(self.outcomes.files)} must both have dates, or both have integer days.",
        )
        # Without what `final` adds, `versions` asks for the same tables, which are then prepared only once.
        joinable = columns - {"true_value", *DESCRIPTIONS}
        shared = [column for column in rows if column in (*self.series, "_step") or column in joinable]
        heads, tasks = take_rows(rows, first_rows, shared).reset_index(drop=True), []
        for column in self._task_columns(rows):
            if column not in columns:
                self._presume(column, heads[column].dropna().unique())
            elif not (heads[column] == UNSPECIFIED).all() or any(
                UNSPECIFIED in part.rows.get(column, pd.Series()).array for part in parts
            ):
                tasks.append(column)
        return as_text(heads, tasks), tasks

    def _task_columns(self, rows: pd.DataFrame) -> list[str]:
        """The columns that say what an outcome is of, apart from its target and date."""
        rules = self.rules
        unit = rules.config.observable_unit or rules.task_columns
        # A model that forecasts a single ward does not show by itself that wards differ.
        stated = [
            column
            for column in sorted(unit & rules.task_columns - set(rules.forecast_columns))
            if column in rows and all(column in part.rows for part in self.outcomes.parts)
        ]
        shared = rules.task_columns - unit - self.outcomes.columns  # as by scenarios
        others = {*SAME_OUTCOME, "target_type", *shared, *rules.hubs_own_names, *chain(*rules.target_keys)}
        return [
            column for column in dict.fromkeys([*self.series, *stated]) if column not in others - {"location"}
        ]

    def _presume(self, column: str, values: Iterable) -> None:
        self.findings.see("presumed", [(column, str(value)) for value in values])
        require_one_value(self.outcomes, self.findings)

    def _by_target(
        self, heads: pd.DataFrame, tasks: list[str]
    ) -> Iterator[tuple[str, pd.DataFrame, list[Lookup]]]:
        """Most models ask for the same, so what is prepared is kept."""
        targets, prepared = set(heads["target_type"].unique()), self.outcomes.prepared
        for target, wanted in heads.groupby("target_type"):
            request = (target, *sorted(targets), *tasks, *wanted.dtypes.items())
            if request not in prepared:
                prepared[request] = self._prepare(target, targets, wanted, tasks)
            lookups, presumed, reasons = prepared[request]
            if presumed:
                self._presume("target_type", [target])
            self.findings.see("passed over", reasons)
            yield target, wanted, [self._on_time_scale(lookup, target, wanted) for lookup in lookups]

    def _prepare(
        self, target: str, targets: set[str], wanted: pd.DataFrame, tasks: list[str]
    ) -> tuple[list[Lookup], bool, dict[str, str]]:
        own, presumed, reasons = parts_for(self.outcomes, target, targets | set(self.rules.quantile_tasks))
        if len(targets) > 1 and (own or "target_type" in self.outcomes.columns):
            reasons |= {
                part.files[-1]: "it has no target column, and nothing shows whose it is" for part in presumed
            }
            presumed = []
        for part in [*own, *presumed]:
            if lacking := [column for column in tasks if column not in part.rows]:
                reasons[part.files[-1]] = f"it has no {some(lacking)} column"
        parts = [part for part in [*own, *presumed] if len(part.rows) and part.files[-1] not in reasons]
        lookups, prepared = [], self.outcomes.prepared
        for rank, group in groupby(sorted(parts, key=lambda part: part.rank), lambda part: part.rank):
            # On one day, a file that names its target goes after, and so over, one that does not.
            ordered = sorted(group, key=lambda part: part.family is None)
            # Files can share a name, so a part is known by its rank, and its family or targets.
            contents = [
                tuple(one.rows["target_type"].unique()) if one.family is None else one.family
                for one in ordered
            ]
            request = (rank, tuple(contents), *tasks, *wanted.dtypes.items())
            try:
                if request not in prepared:
                    prepared[request] = Lookup.of(ordered, wanted, tasks, self.outcomes)
                lookups.append(prepared[request])
            except PostforecastsError:
                if rank != Rank.SPARE:
                    raise
                reasons[ordered[0].files[-1]] = "it has two values for one outcome"
        return [lookup for lookup in lookups if len(lookup.final)], bool(presumed), reasons

    def _on_time_scale(self, lookup: Lookup, target: str, wanted: pd.DataFrame) -> Lookup:
        if not lookup.is_daily:
            return lookup
        names = lookup.part.rows["target_type"].unique() if "target_type" in lookup.part.rows else []
        on_scale = self.outcomes.hub_own and all(name == target or unit_in_name(name) != 1 for name in names)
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
        return _respelt(wanted, matches := _but_for_zeros(unknown, codes), self.findings), unknown - set(
            matches
        )

    def _explain(
        self, target: str, wanted: pd.DataFrame, lacking: np.ndarray, lookups: list[Lookup], sizes: np.ndarray
    ) -> None:
        unscored, days, sizes = self.findings.unscored, tables.days(wanted[DATE])[lacking], sizes[lacking]
        known, cover = np.concatenate([[], *(lookup.days for lookup in lookups)]).astype(np.int64), ""
        are_dates = wanted[DATE].dtype.kind == "M"
        if len(known):
            first, last = known.min(), known.max()
            since, until = (day.astype("datetime64[D]") if are_dates else day for day in (first, last))
            cover = f" The outcomes cover {since} to {until}."
            unscored[f"they are from before the first outcome ({since})"] += int(sizes[days < first].sum())
            unscored["the outcomes skip their place or date"] += int(
                sizes[(first <= days) & (days <= last)].sum()
            )
        else:
            unscored[f"there are no outcomes for {target}"] += int(sizes.sum())
        if not lacking.all():
            return
        weekday = weekday_of(known) if are_dates else None
        if weekday is not None and np.ptp(days % 7) == 0 and days[0] % 7 != weekday:
            self.findings.add(
                Kind.WEEKDAYS, target, forecasts=WEEKDAYS[days[0] % 7], outcomes=WEEKDAYS[weekday]
            )
        elif not len(known) or (days <= last).any():
            self.findings.add(Kind.NO_MATCH, wanted["model"].iloc[0], target=target, cover=cover)
            self.findings.name_unused_files()


def with_leading_zeros(rows: pd.DataFrame, outcomes: Outcomes | None, findings: Findings) -> pd.DataFrame:
    """Where files spell one of the outcomes' codes both ways, as 1 and 01, make one series of them."""
    own = set(rows["location"].unique().tolist()) if outcomes and "location" in outcomes.columns else set()
    if not outcomes or len({code.lstrip("0") for code in own}) == len(own):
        return rows
    codes = {code for part in outcomes.parts for code in part.rows.get("location", pd.Series()).unique()}
    return _respelt(rows, _but_for_zeros(own - codes, own & codes), findings)


def _but_for_zeros(unknown: set[str], codes: set[str]) -> dict[str, str]:
    """Spreadsheets strip leading zeros, so 1 finds 01 where nothing else fits."""
    alike = {
        code: [one for one in codes if one.lstrip("0") == code.lstrip("0")]
        for code in unknown
        if code.isdigit()
    }
    return {code: found[0] for code, found in sorted(alike.items()) if len(found) == 1}


def _respelt(rows: pd.DataFrame, matches: dict[str, str], findings: Findings) -> pd.DataFrame:
    if not matches:
        return rows
    findings.add(Kind.ZEROS, *(f"{code} with {other}" for code, other in matches.items()))
    return rows.assign(location=rows["location"].replace(matches))
