"""Reading all the files of outcomes, final ones and versions."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Ints
from postforecasts.core.versions import DATE, as_published, changes_only, is_part_week, published_days
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files.sheet import ColumnsError
from postforecasts.hub.files.sources import FileError
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.inventory import Inventory
from postforecasts.hub.locate.outcome_files import OutcomeFile, Rank
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.outcome_rows import EmptyError, outcome_rows
from postforecasts.hub.read.rows import Columns, open_sheet, set_aside, stack, usable_part
from postforecasts.hub.read.time_steps import weekday_of

#: Rows that are dated further past the date in their file's name show that it is no date of publication.
LONGEST_PART_WEEK = np.timedelta64(31, "D")


@dataclass(frozen=True)
class Part:
    """The rows of files of one rank that name their targets, or of one family of files that do not."""

    rank: Rank
    family: str | None
    rows: pd.DataFrame
    files: list[str]

    @property
    def names_targets(self) -> bool:
        return self.family is None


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


class _Group(NamedTuple):
    """What the files of one part share."""

    rank: Rank
    family: str | None


def read_outcomes(inventory: Inventory, rules: Rules, findings: Findings) -> Outcomes | None:
    """None if there is no file, or every one was a wrong guess."""
    are_hubs = not inventory.truth
    files = inventory.outcomes if are_hubs else inventory.truth
    if are_hubs:
        findings.see("passed over", inventory.passed_over)
    groups = _read_files(files, rules, findings)
    if not groups:
        return None

    names = [file.source.name for file in files]
    sources_of_versions = sum(group.rank == Rank.VERSIONS for group in groups)
    parts = []
    outcome_days = []
    version_days = []
    for group in sorted(groups, key=lambda group: group.rank):
        numbers = list(groups[group])
        shown = [_short_name(files[number]) for number in numbers]
        rows = stack(groups[group], names)
        if "as_of" in rows:
            rows = _published(rows, findings)
            version_days.append(_distinct_days(rows["as_of"].dropna()))
        outcome_days.append(_distinct_days(rows.loc[rows["true_value"].notna(), DATE]))
        if group.rank == Rank.VERSIONS:
            _announce(rows["as_of"].dropna(), shown, findings)
            if sources_of_versions == 1:  # between two sources, a value that one repeats can be a change
                rows = _compact(rows)
        elif are_hubs:
            findings.add(Kind.OUTCOMES, *shown)
        _see_names(rows, shown[-1], findings)
        parts.append(Part(group.rank, group.family, rows, [names[number] for number in numbers]))

    return Outcomes(
        parts=parts,
        files=names,
        users_own=[file.users_own for file in files],
        hub_own=are_hubs and any(file.source.relative.parts[0] == "target-data" for file in files),
        last_day=int(np.concatenate([*outcome_days, *version_days]).max(initial=0)),
        weekday=weekday_of(np.concatenate(outcome_days)),
    )


def _short_name(file: OutcomeFile) -> str:
    return file.source.name if file.users_own else str(file.source.relative)


def _distinct_days(times: pd.Series) -> Ints:
    return tables.days(times.drop_duplicates())


def _read_files(
    files: list[OutcomeFile], rules: Rules, findings: Findings
) -> dict[_Group, dict[int, Columns]]:
    """The columns of each file by its number, grouped by rank and, if it has no target column, by family."""
    groups: dict[_Group, dict[int, Columns]] = defaultdict(dict)
    has_others = len(files) > 1
    for number, file in enumerate(files):
        try:
            columns = _read_file(file, has_others, rules, findings)
        except FileError as error:
            _go_on_without(file, error, has_others, rules, findings)
            continue
        columns, rank = _dated(columns, file, findings)
        family = None if "target_type" in columns else file.family
        groups[_Group(rank, family)][number] = columns
    return groups


def _is_doubtful(file: OutcomeFile, has_others: bool) -> bool:
    """Whether any flaw shows that the file holds something other than outcomes."""
    if file.rank == Rank.SPARE:
        return has_others
    return file.rank == Rank.UNDATED and file.guessed


def _read_file(file: OutcomeFile, has_others: bool, rules: Rules, findings: Findings) -> Columns:
    sheet = open_sheet(file.source, rules)
    if file.users_own or _is_doubtful(file, has_others):
        return outcome_rows(rules, sheet, findings)
    return usable_part(sheet, partial(outcome_rows, rules), key=[], findings=findings)


def _go_on_without(
    file: OutcomeFile, error: FileError, has_others: bool, rules: Rules, findings: Findings
) -> None:
    """Say that the file was not used, or raise its error if the job cannot do without it."""
    error.skippable = has_others and file.date is not None
    was_wrong_guess = file.guessed and isinstance(error, ColumnsError)
    adds_nothing = has_others and isinstance(error, EmptyError)
    if _is_doubtful(file, has_others) or was_wrong_guess or adds_nothing:
        reason = error.problem.partition(". ")[0].rstrip(".")
        findings.see("passed over", {file.source.name: reason})
        findings.add(Kind.NO_OUTCOMES_IN, _short_name(file), reason=reason)
    elif has_others and not file.users_own:
        set_aside(error, "files", findings)
    elif error.skippable and rules.skip_bad_files:
        findings.add(Kind.SKIPPED, error=str(error))
    else:
        raise error


def _dated(columns: Columns, file: OutcomeFile, findings: Findings) -> tuple[Columns, Rank]:
    """A column of versions goes before a date in the name."""
    if "as_of" in columns:
        return columns, file.rank if file.rank < Rank.UNDATED else Rank.VERSIONS
    if file.date is None:
        return columns, file.rank
    dates = columns[DATE]
    if dates.dtype.kind != "M" or dates.max() > file.date + LONGEST_PART_WEEK:
        findings.add(Kind.UNDATED, _short_name(file))
        return columns, Rank.UNDATED
    return columns | {"as_of": np.full(len(dates), file.date)}, Rank.VERSIONS


def _published(rows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Without part weeks, and with the day of publication as ``as_of``."""
    part_weeks = is_part_week(rows)
    findings.leave_out("outcomes dated after their own version, which are part weeks", part_weeks.sum())
    if part_weeks.any():
        rows = rows[~part_weeks]
    return as_published(rows, rows["_file"].to_numpy())


def _announce(published: pd.Series, files: list[str], findings: Findings) -> None:
    count = published.nunique()
    if not count:
        return
    first = str(published.min()).removesuffix(" 00:00:00")
    last = str(published.max()).removesuffix(" 00:00:00")
    findings.add(
        Kind.VERSIONS,
        count="1 version" if count == 1 else f"{count:,} versions",
        place=files[0] if len(files) == 1 else f"{len(files):,} files such as {files[-1]}",
        span=first if first == last else f"{first} to {last}",
    )


def _compact(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep only the changes, unless it takes the forecasts' columns to tell what an outcome is of."""
    key = tables.present(rows, ["location", "target_type", *tables.KNOWN_TASKS, DATE])
    reports = pd.DataFrame({"outcome": tables.group_codes(rows, key), "day": published_days(rows)})
    if reports.duplicated().any():
        return rows
    return changes_only(rows, key)


def _see_names(rows: pd.DataFrame, file: str, findings: Findings) -> None:
    for column in tables.present(rows, ["location", "target_type", *tables.KNOWN_TASKS]):
        findings.see(("names", f"{column} in {file}"), rows[column].unique().tolist())
