"""Reading files of outcomes, final ones and versions."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.versions import DATE, as_published, changes_only, is_part_week, published_days
from postforecasts.hub.configure.names import OUTCOME_COLUMNS, assign_roles, lacks_column, without_horizon
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files import cells
from postforecasts.hub.files.dates import refuse_hours
from postforecasts.hub.files.sheet import ColumnsError, Sheet, plain
from postforecasts.hub.files.sources import FileError, file_error
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.inventory import Inventory
from postforecasts.hub.locate.outcome_files import OutcomeFile, Rank
from postforecasts.hub.messages import Kind
from postforecasts.hub.read import rows as shared
from postforecasts.hub.read.rows import Columns
from postforecasts.hub.read.time_steps import steps_ahead, weekday_of

#: Rows that are dated further past the date in their file's name show that it is no date of publication.
LONGEST_PART_WEEK = np.timedelta64(31, "D")


class EmptyError(FileError):
    """A file of outcomes that has none."""


@dataclass(frozen=True)
class Part:
    """The rows of files of one rank that name their targets, or of one family of files that do not."""

    rank: Rank
    family: str | None
    rows: pd.DataFrame
    files: list[str]


@dataclass(frozen=True)
class Outcomes:
    parts: list[Part]
    #: By the number in the column `_file`: the names, and whether the user can correct the file.
    files: list[str]
    users_own: list[bool]
    #: A hubverse hub's own target data is by definition on the targets' time scale.
    hub_own: bool
    #: The latest date of an outcome or a version, in days, and the day on which weekly outcomes fall.
    last_day: int
    weekday: int | None
    #: The join's indexed tables, by what was asked for.
    prepared: dict[tuple, Any] = field(default_factory=dict, compare=False)

    @property
    def columns(self) -> set[str]:
        return {column for part in self.parts for column in part.rows}


def read_outcomes(inventory: Inventory, rules: Rules, findings: Findings) -> Outcomes | None:
    """None if there is no file, or every one was a wrong guess."""
    files, are_given = inventory.truth or inventory.outcomes, bool(inventory.truth)
    findings.see("passed over", {} if are_given else inventory.passed_over)
    names, grouped = [file.source.name for file in files], _read_files(files, rules, findings)
    parts, days, published = [], [], []
    for (rank, family), own in sorted(grouped.items(), key=lambda item: item[0][0]):
        rows, shown = shared.stack(own, names), [_short(files[number]) for number in own]
        if "as_of" in rows:
            part_weeks = is_part_week(rows)
            findings.leave_out(
                "outcomes dated after their own version, which are part weeks", part_weeks.sum()
            )
            rows = as_published(rows[~part_weeks], rows["_file"].to_numpy()[~part_weeks])
            published.append(tables.days(rows["as_of"].dropna()))
        days.append(pd.unique(tables.days(rows.loc[rows["true_value"].notna(), DATE])))
        if rank == Rank.VERSIONS:
            _announce(rows["as_of"].dropna(), shown, findings)
            # Between two sources' versions, a value that one of them repeats can be a change.
            rows = _compact(rows) if [key[0] for key in grouped].count(rank) == 1 else rows
        elif not are_given:
            findings.add(Kind.OUTCOMES, *shown)
        parts.append(Part(rank, family, rows, [names[number] for number in own]))
        for column in tables.present(rows, ["location", "target_type", *tables.KNOWN_TASKS]):
            findings.see(("names", f"{column} in {shown[-1]}"), rows[column].unique().tolist())
    if not parts:
        return None
    hub_own = not are_given and any(file.source.relative.parts[0] == "target-data" for file in files)
    last_day, weekday = (
        int(np.concatenate([*days, *published]).max(initial=0)),
        weekday_of(np.concatenate(days)),
    )
    return Outcomes(parts, names, [file.users_own for file in files], hub_own, last_day, weekday)


def _short(file: OutcomeFile) -> str:
    return file.source.name if file.users_own else str(file.source.relative)


def _read_files(
    files: list[OutcomeFile], rules: Rules, findings: Findings
) -> dict[tuple, dict[int, Columns]]:
    """The columns of each file by its number, grouped by rank and, if it has no target column, by family."""
    grouped, several = defaultdict[tuple, dict](dict), len(files) > 1
    for number, file in enumerate(files):
        doubtful = (several and file.rank == Rank.SPARE) or (file.guessed and file.rank == Rank.UNDATED)
        try:
            sheet, read = shared.open_sheet(file.source, rules), partial(_outcome_rows, rules)
            strict = doubtful or file.users_own
            columns = read(sheet, findings) if strict else shared.usable_part(sheet, read, [], findings)
        except FileError as error:
            error.skippable = several and file.date is not None
            if (
                doubtful
                or (file.guessed and type(error) is ColumnsError)
                or (several and type(error) is EmptyError)
            ):
                reason = error.problem.partition(". ")[0].rstrip(".")
                findings.see("passed over", {file.source.name: reason})
                findings.add(Kind.NO_OUTCOMES_IN, _short(file), reason=reason)
            elif several and not file.users_own:
                shared.set_aside(error, "files", findings)
            elif error.skippable and rules.skip_bad_files:
                findings.add(Kind.SKIPPED, error=str(error))
            else:
                raise
        else:
            columns, rank = _dated(columns, file, findings)
            grouped[rank, None if "target_type" in columns else file.family][number] = columns
    return grouped


def _dated(columns: Columns, file: OutcomeFile, findings: Findings) -> tuple[Columns, Rank]:
    """A column of versions goes before a date in the name."""
    if "as_of" in columns:
        return columns, file.rank if file.rank < Rank.UNDATED else Rank.VERSIONS
    if file.date is None:
        return columns, file.rank
    if columns[DATE].dtype.kind != "M" or columns[DATE].max() > file.date + LONGEST_PART_WEEK:
        findings.add(Kind.UNDATED, _short(file))
        return columns, Rank.UNDATED
    return columns | {"as_of": np.full(len(columns[DATE]), file.date)}, Rank.VERSIONS


def _announce(published: pd.Series, files: list[str], findings: Findings) -> None:
    if count := published.nunique():
        ends = dict.fromkeys(str(day).removesuffix(" 00:00:00") for day in published.agg(["min", "max"]))
        place = files[0] if len(files) == 1 else f"{len(files):,} files such as {files[-1]}"
        findings.add(
            Kind.VERSIONS, count=f"{count:,} version{'s' * (count > 1)}", place=place, span=" to ".join(ends)
        )


def _compact(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep only the changes, unless it takes the forecasts' columns to tell what an outcome is of."""
    key = tables.present(rows, ["location", "target_type", *tables.KNOWN_TASKS, DATE])
    cells = pd.DataFrame({"cell": tables.group_codes(rows, key), "day": published_days(rows)})
    return rows if cells.duplicated().any() else changes_only(rows, key)


def _outcome_rows(rules: Rules, sheet: Sheet, findings: Findings) -> Columns:
    shared.see_header(sheet, findings)
    roles, rounds = assign_roles(sheet.header, rules.outcome_columns), rules.forecast_columns["forecast_date"]
    if {"horizon", DATE} <= set(roles) and plain(sheet.header[roles[DATE]]) in rounds:
        roles["forecast_date"] = roles.pop(DATE)  # the hub's one date column is that of its rounds

    def lacking(role: str) -> FileError:
        problem = f"as a file of outcomes, {lacks_column(role, rules.outcome_columns, sheet.header)}"
        return file_error(sheet.name, problem, kind=ColumnsError)

    if DATE in roles and not {"true_value", "target_type"} & set(roles) and (own := _by_column(sheet, rules)):
        findings.add(
            Kind.BY_COLUMN, *(f"{target} from {sheet.header[index]}" for target, index in own.items())
        )
        names = rules.outcome_columns
        return _outcome_rows(
            rules, sheet.melted(own, names["target_type"][0], names["true_value"][0]), findings
        )
    for role in ["true_value"] if {"forecast_date", "horizon"} <= set(roles) else [DATE, "true_value"]:
        if role not in roles:
            raise lacking(role)
    if "output_type" in roles:  # for these types an oracle's value is 0 or 1, not the outcome
        kinds, codes = cells.distinct(sheet, roles["output_type"])
        sheet = sheet.take(np.flatnonzero(~np.isin(list(map(cells.fold, kinds)), ["pmf", "cdf"])[codes]))
    times = [role for role in (DATE, "as_of", "forecast_date") if role in roles]
    numeric = [role for role in ("true_value", "horizon") if role in roles]
    values = list(shared.date_columns(sheet, roles, times, rules, findings).values())
    values += cells.read_numbers(sheet, [roles[role] for role in numeric], rules.decimal)
    columns: Columns = dict(zip([*times, *numeric], values, strict=True))
    if "location" in roles:
        columns["location"] = shared.text_column(sheet, roles["location"])
    if "target_type" in roles:  # named as the forecasts' targets are
        targets, codes = shared.target_column(sheet, roles["target_type"], rules)
        columns["target_type"] = cells.spread(list(map(without_horizon, targets)), codes)
    if DATE in roles:
        refuse_hours(
            sheet,
            roles[DATE],
            [roles[role] for role in ("location", "target_type", "as_of") if role in roles],
        )
    else:
        of_row = columns.get("target_type", shared.constant_column(rules.only_target, len(sheet)))
        columns[DATE] = steps_ahead(columns["forecast_date"], columns["horizon"], of_row, rules)
        if len(sheet) and np.isnan(columns[DATE]).all():
            raise lacking(DATE)
    unused = {index for index, name in enumerate(sheet.header) if plain(name) == "output_type_id"}
    columns |= shared.further_columns(sheet, {*roles.values(), *unused}, OUTCOME_COLUMNS)
    if columns := shared.with_dates(
        columns | {"_line": sheet.row_numbers}, "outcomes with no date", findings
    ):
        return columns
    problem = "it holds no outcomes for quantile forecasts. Give another file with --truth."
    raise file_error(sheet.name, problem, kind=EmptyError)


def _by_column(sheet: Sheet, rules: Rules) -> dict[str, int]:
    """In a table with a column for each target: the one column that has a word of that target's name alone."""

    def words(name: str) -> set[str]:
        return set(plain(name).replace("sarscov2", "covid").replace("influenza", "flu").split("_"))

    found: dict[str, int] = {}
    for target in rules.quantile_tasks:
        own = words(target).difference(*(words(other) for other in rules.quantile_tasks if other != target))
        fitting = [index for index, name in enumerate(sheet.header) if own & words(name)]
        found |= {target: fitting[0]} if len(fitting) == 1 else {}
    return found if len(set(found.values())) == len(found) > 1 else {}
