"""Reading one partition of a hub: its files, the filters, and the join with the outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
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

    def models(
        self, partition: Partition, findings: Findings, repeats: bool = False
    ) -> Iterator[pd.DataFrame]:
        """Yield each model's rows with their outcomes, and the columns that say where they came from.

        ``repeats`` keeps exact duplicates, for a writer that must change them all.
        """
        rows, series = self.rows(partition, findings)
        if not len(rows):
            return
        shown = dict.fromkeys([*series, *tables.DATES, "_file", "_line"])
        heads = take_rows(rows, tables.first_rows(rows["_forecast"].to_numpy()), list(shown))
        _see(heads, series, partition.names, findings)
        if not repeats and rows["_repeat"].any():
            rows = rows[~rows["_repeat"]]
        if self.conditions:  # a filter must not hide which dates a round still forecasts
            rows = rows.assign(_first_day=first_days_of_rounds(heads)[rows["_forecast"].to_numpy()])
        for condition in self.conditions:
            values = rows[column_named(condition.column, rows)]
            if pd.api.types.is_string_dtype(values):
                findings.see(("filter", condition.column), values.dropna().unique())
        rows = filter_rows(rows, self.conditions)
        if not len(rows):
            return
        explained = findings.unscored.total()
        if self.outcomes is not None:
            rows = Join(self.outcomes, series, self.rules, findings).final(rows)
        elif "true_value" not in rows:
            rows = rows.assign(true_value=np.nan)
        findings.unscored[NOT_YET] += (
            int(rows["true_value"].isna().sum()) + explained - findings.unscored.total()
        )
        findings.n_rows += len(rows)
        yield from [rows] if partition.model else (part for _, part in rows.groupby("model"))

    def rows(self, partition: Partition, findings: Findings) -> tuple[pd.DataFrame, list[str]]:
        """All the partition's usable rows, numbered by ``_forecast``, and the columns that name a series."""
        try:
            rows = self._in_bulk(partition, findings)
        except (NotPlainError, FileError):  # one by one, an error names its own file and row
            rows = self._one_by_one(partition, findings)
        if (
            len(rows) and partition.first_draft
        ):  # whatever its file is called, a draft replaces the hub's round
            is_draft, origins = (
                rows["_file"].to_numpy() >= partition.first_draft,
                tables.days(rows["forecast_date"]),
            )
            rounds = np.unique(origins[is_draft])
            keep = is_draft | ((origins < rounds[-1]) & ~np.isin(origins, rounds))
            rows = rows if keep.all() else rows[keep].reset_index(drop=True)
        if len(rows):
            weekday = self.outcomes.weekday if self.outcomes else None
            rows = on_calendar(
                _without_samples(rows, findings),
                self.rules,
                weekday,
                findings,
            )
            rows = with_leading_zeros(_without_lone_scenario(rows), self.outcomes, findings)
        return self._settled(rows, partition, findings)

    def _in_bulk(self, partition: Partition, findings: Findings) -> pd.DataFrame:
        if partition.model is None:
            raise NotPlainError
        parts, own = {}, Findings()
        for bundle in bundles([file.source for file in partition.files], self.rules):
            if columns := self._columns(bundle.sheet, None, partition.model, own):
                parts[bundle.files[0]] = columns | bundle.locate(columns["_row"])
        rows = stack(parts, partition.names) if parts else pd.DataFrame()
        findings.merge(own)
        return rows

    def _one_by_one(self, partition: Partition, findings: Findings) -> pd.DataFrame:
        parts, names = {}, partition.names
        for number, file in enumerate(partition.files):
            try:
                if columns := self._file(file, partition.model, partition.past[number], findings):
                    parts[number] = columns
            except FileError as error:
                self._go_on_without(error, partition, findings)
        while parts:
            try:
                return stack(parts, names)
            except FileError as error:
                self._go_on_without(error, partition, findings)
                del parts[names.index(error.files[0])]
        return pd.DataFrame()

    def _file(self, file: ForecastFile, model: str | None, is_past: bool, findings: Findings) -> Columns:
        sheet, own = open_sheet(file.source, self.rules), Findings()
        if not is_past:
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
        while len(rows) and (found := (numbered := Numbered.of(rows)).contradictions()):
            (groups, problem), files = found, rows["_file"].to_numpy()
            flawed = groups >= 0
            current = flawed & ~np.array(partition.past)[files]
            if current.any():
                error = error_in(rows[groups == groups[current][0]], partition.names, problem)
                self._go_on_without(error, partition, findings)
                unusable = np.isin(partition.names, error.files)[files]
            else:
                set_aside(error_in(rows[flawed], partition.names, problem), "forecasts", findings)
                unusable = np.isin(numbered.forecasts, numbered.forecasts[flawed])
            rows = rows[~unusable].reset_index(drop=True)
        if not len(rows):
            return rows, []
        if numbered.tasks:
            findings.add(Kind.FURTHER_TASKS, *numbered.tasks)
        replaced, numbers = numbered.is_replaced(), numbered.forecasts
        findings.leave_out("exact duplicates", (~numbered.is_first).sum())
        findings.leave_out(
            "replaced by a later submission for the same week", (numbered.is_first & replaced).sum()
        )
        rows["_repeat"], rows["_forecast"] = ~numbered.is_first, numbers
        if replaced.any():
            rows = rows[~replaced].assign(_forecast=tables.renumbered(numbers[~replaced]))
        return rows, numbered.series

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


def _see(heads: pd.DataFrame, series: list[str], files: list[str], findings: Findings) -> None:
    """Note the names, and a row for each target, horizon and days ahead. ``heads`` has one row per forecast."""
    for column in series:
        if pd.api.types.is_string_dtype(heads[column].dtype):
            findings.see(("names", column), heads[column].unique().tolist())
    leads = tables.days(heads["target_end_date"]) - tables.days(heads["forecast_date"])
    codes, targets = pd.factorize(heads["target_type"])
    horizons, numbers, lines = (heads[column].to_numpy() for column in ("horizon", "_file", "_line"))
    kinds = (pd.factorize(leads)[0] * len(heads) + pd.factorize(horizons)[0]) * len(targets) + codes
    for row in np.unique(kinds, return_index=True)[1]:
        key = targets[codes[row]], int(horizons[row]), int(leads[row])
        findings.see("leads", {key: place_of(files[numbers[row]], [lines[row]])})


def _without_lone_scenario(rows: pd.DataFrame) -> pd.DataFrame:
    """The older hubs' scenario column mostly just says "forecast"."""
    if "scenario_id" not in rows or "_step" not in rows:
        return rows
    scenarios = rows["scenario_id"].astype(TEXT).fillna("forecast")
    return (
        rows.drop(columns="scenario_id")
        if (scenarios == "forecast").all()
        else rows.assign(scenario_id=scenarios)
    )


def _without_samples(rows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Turn them into quantiles."""
    if "sample" not in rows:
        return rows
    draws, given = rows[rows["sample"].notna()], rows[rows["sample"].isna()].drop(columns="sample")
    key = [column for column in given if column not in (*ORIGIN, *tables.VALUES)]
    covered = (
        draws[key].merge(given[key].drop_duplicates(), "left", indicator=True)["_merge"].to_numpy() == "both"
    )
    findings.leave_out("samples of a forecast that has quantiles too", covered.sum())
    draws = draws[~covered]
    if not len(draws):
        return given
    first_line = draws.groupby(["_file", *key], dropna=False)["_line"].transform("min")
    draws = draws.set_axis(draws["_line"].to_numpy()).assign(_line=first_line.to_numpy(), _row=-1)
    return pd.concat([given, samples_to_quantiles(draws.drop(columns="quantile"))], ignore_index=True)
