"""One target's outcomes from the files of one rank, with a single value for each, ready to be looked up."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Ints
from postforecasts.core.columns import TEXT
from postforecasts.core.errors import PostforecastsError, some
from postforecasts.core.reports import NEVER, Reports
from postforecasts.core.versions import DATE, DESCRIPTIONS, changes_only, published_days
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.outcome_files import Rank
from postforecasts.hub.read.daily_outcomes import is_daily, weekly_sums, weekly_versions
from postforecasts.hub.read.outcomes import Outcomes, Part
from postforecasts.hub.read.rows import error_in, set_aside

#: Codes in one column of a key: for a missing value, as in a pandas index, and for one that the outcomes lack.
MISSING = -1
UNKNOWN = -2


@dataclass(frozen=True)
class Lookup:
    """Made once for all models."""

    final: pd.DataFrame  # indexed by its key
    part: Part
    outcomes: Outcomes
    #: What was set aside on the way.
    findings: Findings = field(default_factory=Findings)
    summed: bool = False  # to weeks

    @classmethod
    def of(cls, parts: list[Part], wanted: pd.DataFrame, tasks: list[str], outcomes: Outcomes) -> "Lookup":
        """The latest value of each outcome, keyed by the ``tasks`` and the date, in the types of ``wanted``."""
        findings = Findings()
        part = replace(parts[0], rows=as_text(pd.concat([one.rows for one in parts]), tasks))
        rows = part.rows[part.rows["true_value"].notna()]
        key = [*tasks, DATE]
        latest = _latest(rows, key)
        if conflicts := latest.duplicated(key).sum():
            key = _key_that_settles(conflicts, rows, key, wanted)
            latest = _latest(rows, key)
            if latest.duplicated(key).any():
                part = replace(part, rows=_without_clashes(rows, key, part.rank, outcomes, findings))
                latest = _latest(part.rows, key)

        latest = latest[[*key, "true_value", *tables.present(latest, DESCRIPTIONS)]]
        if "population" in latest:
            latest["population"] = pd.to_numeric(latest["population"], errors="coerce")
        latest = latest.astype({column: wanted[column].dtype for column in key})
        return cls(_indexed(latest, key), part, outcomes, findings)

    @property
    def key(self) -> list[str]:
        return list(self.final.index.names)

    @cached_property
    def days(self) -> Ints:
        return np.sort(tables.days(pd.Series(self.final.index.unique(DATE))))

    @cached_property
    def is_daily(self) -> bool:
        return is_daily(pd.Series(self.final.index.unique(DATE)))

    @cached_property
    def weekly(self) -> "Lookup":
        sums = weekly_sums(self.final.reset_index(), self.key)
        return replace(self, final=_indexed(sums, self.key), summed=True)

    @cached_property
    def published(self) -> pd.DataFrame:
        """Every version's changes, and then the final values as undated ones."""
        final = self.final["true_value"].reset_index()
        if self.part.rank != Rank.VERSIONS:
            return final
        rows = self.part.rows.dropna(subset=["as_of", "true_value"])
        rows = _without_clashes(rows, self.key, self.part.rank, self.outcomes, self.findings)
        dated = changes_only(rows[[*self.key, "as_of", "true_value"]])
        if self.summed:
            dated = weekly_versions(dated)
        return pd.concat([dated, final])

    def positions(self, wanted: pd.DataFrame) -> Ints:
        """Where each wanted row's outcome is, or −1. A merge would prepare the outcomes again for every model."""
        codes = []
        for level in self.final.index.levels:
            own_codes, values = pd.factorize(wanted[level.name])
            in_level = level.get_indexer(values)
            in_level[in_level < 0] = UNKNOWN
            codes.append(np.append(in_level, MISSING)[own_codes])  # a missing value's code picks the last
        return self._numbered_keys.get_indexer(self._number(codes))

    @cached_property
    def _numbered_keys(self) -> pd.Index:
        return pd.Index(self._number(self.final.index.codes))

    def _number(self, codes: list[np.ndarray]) -> Ints:
        """One number for each row's codes in all the columns of the key."""
        from_zero = tuple(column.astype(np.int64) - UNKNOWN for column in codes)
        shape = np.subtract(self.final.index.levshape, UNKNOWN)
        return np.asarray(np.ravel_multi_index(from_zero, shape))


def as_text(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    others = {column: table[column].astype(TEXT) for column in columns if table[column].dtype != TEXT}
    return table.assign(**others) if others else table


def _indexed(table: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    return table.drop(columns=key).set_axis(pd.MultiIndex.from_frame(table[key]))


def _latest(rows: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """The distinct values that each outcome has in its last version."""
    if "as_of" in rows:
        rows = rows[_is_of_last_version(rows, key)]
    return rows.drop_duplicates([*key, "true_value"])


def _is_of_last_version(rows: pd.DataFrame, key: list[str]) -> Bools:
    """A version is one file's rows of one day. Of two on one day, the later in the table stands."""
    outcomes = tables.group_codes(rows, key)
    days = tables.days(rows[DATE])
    published = published_days(rows)
    files = rows["_file"].to_numpy()
    reports = Reports.of(outcomes, days, published, values=files)
    last = reports.standing(outcomes, days, NEVER)
    return (published == reports.published[last]) & (files == reports.values[last])


def _key_that_settles(conflicts: int, rows: pd.DataFrame, key: list[str], wanted: pd.DataFrame) -> list[str]:
    """The further columns that outcomes and forecasts share join the key, if they settle most of its conflicts."""
    no_tasks = {*key, *DESCRIPTIONS, "true_value", "target_type"}
    shared = [name for name in rows if name in wanted and name not in no_tasks and not name.startswith("_")]
    longer = key + [name for name in shared if rows[name].notna().all()]
    remaining = _latest(rows, longer).duplicated(longer).sum()
    return longer if 2 * remaining < conflicts else key


def _without_clashes(
    rows: pd.DataFrame, key: list[str], rank: Rank, outcomes: Outcomes, findings: Findings
) -> pd.DataFrame:
    """Set aside each outcome that has two values in one version.

    That is an error if the user can correct the file, or if it is true of most, which no slip explains.
    """
    version = ["_file", "as_of"] if "as_of" in rows else []
    groups = tables.group_codes(rows, [*key, *version])
    values = rows["true_value"].to_numpy()
    differs = values != values[tables.first_rows(groups)][groups]
    if not differs.any():
        return rows
    clashes = np.isin(groups, groups[differs])
    problem = f"two outcomes for the same {some(key)}."
    if rank == Rank.SPARE or clashes.mean() > 0.5:
        fatal = clashes
    else:
        fatal = clashes & np.array(outcomes.users_own)[rows["_file"]]
    if fatal.any():
        raise _clash_error(rows[groups == groups[fatal].min()], problem, outcomes)
    for _, of_file in rows[clashes].groupby("_file"):
        set_aside(error_in(of_file, outcomes.files, problem), "outcomes", findings)
    return rows[~clashes]


def _clash_error(example: pd.DataFrame, problem: str, outcomes: Outcomes) -> PostforecastsError:
    others = [name for name in example if name != "true_value" and not name.startswith("_")]
    differing = [name for name in others if example[name].nunique() > 1]
    if differing:
        problem += f" They differ in {some(differing)}, which the forecasts lack."
    return PostforecastsError(str(error_in(example, outcomes.files, f"{problem} Keep one.")))
