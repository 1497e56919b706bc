"""One target's outcomes from the files of one rank, with a single value for each, ready to be looked up."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.columns import TEXT
from postforecasts.core.errors import PostforecastsError, some
from postforecasts.core.versions import DATE, DESCRIPTIONS, changes_only, published_days
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.outcome_files import Rank
from postforecasts.hub.read.outcomes import Outcomes, Part
from postforecasts.hub.read.rows import error_in, set_aside
from postforecasts.hub.read.time_steps import is_daily, weekly_sums, weekly_versions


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
        """The latest value of each outcome. Further shared columns join the key only where values conflict."""
        truth, findings = as_text(pd.concat([one.rows for one in parts]), tasks), Findings()
        part, key = replace(parts[0], rows=truth), [*tasks, DATE]
        truth, settled = (
            truth[truth["true_value"].notna()],
            (*key, *DESCRIPTIONS, "true_value", "target_type"),
        )
        spare = [
            name for name in truth if name in wanted and name not in settled and not name.startswith("_")
        ]
        spare = [name for name in spare if truth[name].notna().all()]
        for columns in (key, key + spare):
            if not (latest := _latest(truth, columns)).duplicated(columns).any():
                break
        else:  # so a column that settles only a few of the conflicts is no part of the key
            helps = 2 * latest.duplicated(columns).sum() < _latest(truth, key).duplicated(key).sum()
            columns = columns if helps else key
            part = replace(part, rows=_without_clashes(truth, columns, part.rank, outcomes, findings))
            latest = _latest(part.rows, columns)
        latest = latest[[*columns, "true_value", *tables.present(latest, DESCRIPTIONS)]]
        if "population" in latest:
            latest["population"] = pd.to_numeric(latest["population"], errors="coerce")
        final = _indexed(latest.astype({column: wanted[column].dtype for column in columns}), columns)
        return cls(final, part, outcomes, findings)

    @property
    def key(self) -> list[str]:
        return list(self.final.index.names)

    @cached_property
    def days(self) -> np.ndarray:
        return np.sort(tables.days(pd.Series(self.final.index.unique(DATE))))

    @cached_property
    def is_daily(self) -> bool:
        return is_daily(pd.Series(self.final.index.unique(DATE)))

    @cached_property
    def weekly(self) -> "Lookup":
        return replace(
            self, final=_indexed(weekly_sums(self.final.reset_index(), self.key), self.key), summed=True
        )

    @cached_property
    def published(self) -> pd.DataFrame:
        """Every version's changes, and then the final values as undated ones."""
        published = [self.final["true_value"].reset_index()]
        if self.part.rank == Rank.VERSIONS:
            rows = self.part.rows.dropna(subset=["as_of", "true_value"])
            rows = _without_clashes(rows, self.key, self.part.rank, self.outcomes, self.findings)
            dated = changes_only(rows[[*self.key, "as_of", "true_value"]])
            published.insert(0, weekly_versions(dated) if self.summed else dated)
        return pd.concat(published)

    def positions(self, wanted: pd.DataFrame) -> np.ndarray:
        """Where each wanted row's outcome is, or −1. A merge would prepare the outcomes again for every model."""
        codes = []
        for level in self.final.index.levels:
            own, asked = pd.factorize(wanted[level.name])
            found = level.get_indexer(asked)
            codes.append(np.append(np.where(found < 0, -2, found), -1)[own])
        return self._cells.get_indexer(self._number(codes))

    @cached_property
    def _cells(self) -> pd.Index:
        return pd.Index(self._number(self.final.index.codes))

    def _number(self, codes: list[np.ndarray]) -> np.ndarray:
        """Code −1 stands for a missing value, as in the index, and −2 for one that the outcomes lack."""
        shape = np.add(self.final.index.levshape, 2)
        return np.ravel_multi_index(tuple(own.astype(np.int64) + 2 for own in codes), shape)


def as_text(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    others = {column: table[column].astype(TEXT) for column in columns if table[column].dtype != TEXT}
    return table.assign(**others) if others else table


def _indexed(table: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    return table.drop(columns=key).set_axis(pd.MultiIndex.from_frame(table[key]))


def _latest(rows: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    if "as_of" in rows:  # of two files that were published on one day, the later in the table stands
        rows = rows.assign(_day=published_days(rows)).sort_values("_day", kind="stable")
        last = rows.groupby(key, dropna=False)[["_day", "_file"]].transform("last")
        rows = rows[(rows[["_day", "_file"]] == last).all(axis=1).to_numpy()]
    return rows.drop_duplicates([*key, "true_value"])


def _without_clashes(
    rows: pd.DataFrame, key: list[str], rank: Rank, outcomes: Outcomes, findings: Findings
) -> pd.DataFrame:
    """Set aside each outcome that has two values in one version.

    That is an error if the user can correct the file, or if it is true of most, which no slip explains.
    """
    groups = tables.group_codes(rows, [*key, *(["_file", "as_of"] if "as_of" in rows else [])])
    values = rows["true_value"].to_numpy()
    clashes = np.isin(groups, groups[values != values[tables.first_rows(groups)][groups]])
    if not clashes.any():
        return rows
    fatal = clashes & (
        np.array(outcomes.users_own)[rows["_file"]] | (clashes.mean() > 0.5) | (rank == Rank.SPARE)
    )
    problem = f"two outcomes for the same {some(key)}."
    if fatal.any():
        example = rows[groups == groups[fatal].min()]
        others = [name for name in example if name != "true_value" and not name.startswith("_")]
        differing = [name for name in others if example[name].nunique() > 1]
        hint = f" They differ in {some(differing)}, which the forecasts lack." if differing else ""
        raise PostforecastsError(str(error_in(example, outcomes.files, f"{problem}{hint} Keep one.")))
    for _, own in rows[clashes].groupby("_file"):
        set_aside(error_in(own, outcomes.files, problem), "outcomes", findings)
    return rows[~clashes]
