"""Reading one partition of a hub: its files, the filters, and the join with the outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Ints
from postforecasts.core.columns import TEXT, take_rows
from postforecasts.core.filters import Condition, column_named, filter_rows
from postforecasts.core.knowledge import first_days_of_rounds
from postforecasts.core.samples import samples_to_quantiles
from postforecasts.hub.configure.names import assign_roles
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files.sheet import Sheet, plain
from postforecasts.hub.files.sources import FileError, place_of
from postforecasts.hub.findings import NOT_YET, Findings
from postforecasts.hub.locate.inventory import ForecastFile
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.join import Join, with_leading_zeros
from postforecasts.hub.read.layouts import forecast_rows
from postforecasts.hub.read.outcomes import Outcomes
from postforecasts.hub.read.partitions import Partition
from postforecasts.hub.read.plain_csv import NotPlainError, bundles
from postforecasts.hub.read.repeats import Numbered
from postforecasts.hub.read.rows import (
    ORIGIN,
    Columns,
    constant_column,
    error_in,
    open_sheet,
    set_aside,
    stack,
    usable_part,
)
from postforecasts.hub.read.time_steps import on_calendar


@dataclass(frozen=True)
class Reader:
    """Everything needed to read any partition; small enough to send to a worker."""

    rules: Rules
    outcomes: Outcomes | None
    conditions: tuple[Condition, ...]
    #: The latest date of any forecast file, outcome or version in the hub, in days.
    last_day: int | None = None

    def versions(self, rows: pd.DataFrame, series: list[str], findings: Findings) -> pd.DataFrame | None:
        """The outcomes as reported, for rows from :meth:`models`."""
        return Join(self.outcomes, series, self.rules, findings).versions(rows) if self.outcomes else None

    def models(self, partition: Partition, findings: Findings) -> Iterator[pd.DataFrame]:
        """Yield each model's rows with their outcomes, and the columns that say where they came from."""
        rows, series = self.rows(partition, findings)
        return self.with_outcomes(rows, series, partition, findings)

    def rows(self, partition: Partition, findings: Findings) -> tuple[pd.DataFrame, list[str]]:
        """All the partition's usable rows, numbered by ``_forecast``, and the columns that name a series."""
        try:
            rows = self._in_bulk(partition, findings)
        except (NotPlainError, FileError):  # one by one, an error names its own file and row
            rows = self._one_by_one(partition, findings)
        if not len(rows):
            return rows, []
        if partition.first_draft:
            rows = _with_drafts_in_place(rows, partition.first_draft)
        rows = _without_samples(rows, findings)
        rows = on_calendar(rows, self.rules, self.outcomes.weekday if self.outcomes else None, findings)
        rows = _without_lone_scenario(rows)
        rows = with_leading_zeros(rows, self.outcomes, findings)
        return self._settled(rows, partition, findings)

    def with_outcomes(
        self,
        rows: pd.DataFrame,
        series: list[str],
        partition: Partition,
        findings: Findings,
        repeats: bool = False,
    ) -> Iterator[pd.DataFrame]:
        """Filter :meth:`rows`, join their outcomes, and yield them model by model. They keep their index.

        ``repeats`` keeps exact duplicates, for a writer that must change them all.
        """
        if not len(rows):
            return
        shown = list(dict.fromkeys([*series, *tables.DATES, "_file", "_line"]))
        heads = take_rows(rows, tables.first_rows(rows["_forecast"].to_numpy()), shown)
        _see(heads, series, partition.names, findings)
        if not repeats and rows["_repeat"].any():
            rows = rows[~rows["_repeat"]]
        if self.conditions:
            rows = self._filtered(rows, heads, findings)
        if not len(rows):
            return
        rows = self._joined(rows, series, findings)
        if partition.model:
            yield rows
        else:
            for _, own in rows.groupby("model"):
                yield own

    def _filtered(self, rows: pd.DataFrame, heads: pd.DataFrame, findings: Findings) -> pd.DataFrame:
        # A filter must not hide which dates a round still forecasts.
        rows = rows.assign(_first_day=first_days_of_rounds(heads)[rows["_forecast"].to_numpy()])
        for condition in self.conditions:
            values = rows[column_named(condition.column, rows)]
            if pd.api.types.is_string_dtype(values):
                findings.see(("filter", condition.column), values.dropna().unique())
        return filter_rows(rows, self.conditions)

    def _joined(self, rows: pd.DataFrame, series: list[str], findings: Findings) -> pd.DataFrame:
        unscored_before = findings.unscored.total()
        if self.outcomes is not None:
            rows = Join(self.outcomes, series, self.rules, findings).final(rows)
        elif "true_value" not in rows:
            rows = rows.assign(true_value=np.nan)
        explained_by_join = findings.unscored.total() - unscored_before
        findings.unscored[NOT_YET] += int(rows["true_value"].isna().sum()) - explained_by_join
        findings.n_rows += len(rows)
        return rows

    def _in_bulk(self, partition: Partition, findings: Findings) -> pd.DataFrame:
        if partition.model is None:
            raise NotPlainError
        parts = {}
        own = Findings()  # which count only if all the files can be read this way
        for bundle in bundles([file.source for file in partition.files], self.rules):
            columns = self._columns(bundle.sheet, None, partition.model, own)
            if columns:
                parts[bundle.files[0]] = columns | bundle.locate(columns["_row"])
        rows = stack(parts, partition.names) if parts else pd.DataFrame()
        findings.merge(own)
        return rows

    def _one_by_one(self, partition: Partition, findings: Findings) -> pd.DataFrame:
        parts = {}
        names = partition.names
        for number, file in enumerate(partition.files):
            try:
                columns = self._file(file, partition.model, partition.past[number], findings)
            except FileError as error:
                self._go_on_without(error, partition, findings)
                continue
            if columns:
                parts[number] = columns
        while parts:
            try:
                return stack(parts, names)
            except FileError as error:
                self._go_on_without(error, partition, findings)
                del parts[names.index(error.files[0])]
        return pd.DataFrame()

    def _file(self, file: ForecastFile, model: str | None, is_past: bool, findings: Findings) -> Columns:
        sheet = open_sheet(file.source, self.rules)
        if not is_past:
            own = Findings()
            columns = self._columns(sheet, file, model, own)
            findings.merge(own)
            return columns
        # What is left of a forecast without one of its levels would be scored as another kind of forecast.
        roles = assign_roles(sheet.header, self.rules.forecast_columns)
        tasks = {*tables.KNOWN_TASKS, *self.rules.task_columns}
        key = [roles[role] for role in (*tables.SERIES, *tables.DATES, "output_type") if role in roles]
        key += [index for index, name in enumerate(sheet.header) if plain(name) in tasks]
        return usable_part(sheet, lambda part, own: self._columns(part, file, model, own), key, findings)

    def _columns(
        self, sheet: Sheet, file: ForecastFile | None, model: str | None, findings: Findings
    ) -> Columns:
        columns = forecast_rows(sheet, self.rules, findings, file)
        if columns and (model or "model" not in columns):
            name = model or file.round_and_model(self.rules.config.tasks.rounds)[1]  # type: ignore[union-attr]
            columns["model"] = constant_column(name, len(columns["quantile"]))
        return columns

    def _settled(
        self, rows: pd.DataFrame, partition: Partition, findings: Findings
    ) -> tuple[pd.DataFrame, list[str]]:
        """Mark each exact ``_repeat``, and refuse or set aside the forecasts that contradict themselves."""
        while len(rows):
            numbered = Numbered.of(rows)
            contradictions = numbered.contradictions()
            if contradictions is None:
                return _marked(rows, numbered, findings), numbered.series
            unusable = self._contradicted(rows, numbered, *contradictions, partition, findings)
            rows = rows[~unusable].reset_index(drop=True)
        return rows, []

    def _contradicted(
        self,
        rows: pd.DataFrame,
        numbered: Numbered,
        groups: Ints,
        problem: str,
        partition: Partition,
        findings: Findings,
    ) -> Bools:
        """The rows to go on without: in the hub's past the flawed forecasts, and elsewhere their whole files."""
        files = rows["_file"].to_numpy()
        flawed = groups >= 0
        is_current = flawed & ~np.array(partition.past)[files]
        if is_current.any():
            error = error_in(rows[groups == groups[is_current][0]], partition.names, problem)
            self._go_on_without(error, partition, findings)
            return np.isin(partition.names, error.files)[files]
        set_aside(error_in(rows[flawed], partition.names, problem), "forecasts", findings)
        return np.isin(numbered.forecasts, numbered.forecasts[flawed])

    def _go_on_without(self, error: FileError, partition: Partition, findings: Findings) -> None:
        """Whether a flaw in whole files stops the job: never in the past, always in a draft, else unless told."""
        numbers = [number for number, name in enumerate(partition.names) if name in error.files]
        if numbers and all(partition.past[number] for number in numbers):
            set_aside(error, "files", findings)
        elif partition.first_draft is None and self.rules.skip_bad_files:
            findings.add(Kind.SKIPPED, error=str(error))
        else:
            error.skippable = partition.first_draft is None and bool(partition.model or partition.files[1:])
            raise error


def _with_drafts_in_place(rows: pd.DataFrame, first_draft: int) -> pd.DataFrame:
    """Whatever its file is called, a draft replaces the hub's round. Later rounds are left out."""
    is_draft = rows["_file"].to_numpy() >= first_draft
    origins = tables.days(rows["forecast_date"])
    drafted = np.unique(origins[is_draft])
    keep = is_draft | ((origins < drafted[-1]) & ~np.isin(origins, drafted))
    return rows if keep.all() else rows[keep].reset_index(drop=True)


def _marked(rows: pd.DataFrame, numbered: Numbered, findings: Findings) -> pd.DataFrame:
    """The rows with their ``_repeat`` and ``_forecast``, and without those that a later submission replaced."""
    if numbered.tasks:
        findings.add(Kind.FURTHER_TASKS, *numbered.tasks)
    replaced = numbered.is_replaced()
    findings.leave_out("exact duplicates", (~numbered.is_first).sum())
    findings.leave_out(
        "replaced by a later submission for the same week", (numbered.is_first & replaced).sum()
    )
    rows["_repeat"] = ~numbered.is_first
    rows["_forecast"] = numbered.forecasts
    if replaced.any():
        return rows[~replaced].assign(_forecast=tables.renumbered(numbered.forecasts[~replaced]))
    return rows


def _see(heads: pd.DataFrame, series: list[str], files: list[str], findings: Findings) -> None:
    """Note the names, and a row for each target, horizon and days ahead. ``heads`` has one row per forecast."""
    for column in series:
        if pd.api.types.is_string_dtype(heads[column].dtype):
            findings.see(("names", column), heads[column].unique().tolist())
    leads = tables.days(heads["target_end_date"]) - tables.days(heads["forecast_date"])
    codes, targets = pd.factorize(heads["target_type"])
    horizons = heads["horizon"].to_numpy()
    kinds = (pd.factorize(leads)[0] * len(heads) + pd.factorize(horizons)[0]) * len(targets) + codes
    _, examples = np.unique(kinds, return_index=True)
    for row in examples:
        kind = (targets[codes[row]], int(horizons[row]), int(leads[row]))
        place = place_of(files[heads["_file"].iloc[row]], [heads["_line"].iloc[row]])
        findings.see("leads", {kind: place})


def _without_lone_scenario(rows: pd.DataFrame) -> pd.DataFrame:
    """The older hubs' scenario column mostly just says "forecast"."""
    if "scenario_id" not in rows or "_step" not in rows:
        return rows
    scenarios = rows["scenario_id"].astype(TEXT).fillna("forecast")
    if (scenarios == "forecast").all():
        return rows.drop(columns="scenario_id")
    return rows.assign(scenario_id=scenarios)


def _without_samples(rows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Turn them into quantiles."""
    if "sample" not in rows:
        return rows
    is_draw = rows["sample"].notna()
    draws = rows[is_draw]
    given = rows[~is_draw].drop(columns="sample")
    key = [column for column in given if column not in (*ORIGIN, *tables.VALUES)]
    beside_given = draws[key].merge(given[key].drop_duplicates(), "left", indicator=True)
    covered = beside_given["_merge"].to_numpy() == "both"
    findings.leave_out("samples of a forecast that has quantiles too", covered.sum())
    draws = draws[~covered]
    if not len(draws):
        return given
    first_line = draws.groupby(["_file", *key], dropna=False)["_line"].transform("min")
    draws = draws.set_axis(draws["_line"].to_numpy()).assign(_line=first_line.to_numpy(), _row=-1)
    return pd.concat([given, samples_to_quantiles(draws.drop(columns="quantile"))], ignore_index=True)
