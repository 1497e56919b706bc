"""Which earlier rounds the account of a weekly run may count. With q the originals and a what was issued:

1. A round counts when both are known. a is the hub's copy. q is the user's file from outside the hub, or the
   record's, or the hub's copy itself up to the date until which the user says that those are unadjusted.
2. The record's q holds only if the hub's copy is that q, or something that we wrote from it.
3. A round that the hub lacks may have gone out all the same. From the record it counts as a debt, and never as a
   credit. If reruns wrote it in several ways, or its entry is lost, it is unknown. So it is if it never had an entry,
   unless the hub has later rounds of the model. Today's does not count as one, since the user may have put it there.
4. After an unknown round the account starts afresh. The rounds up to it kept an account at or below zero, and so do
   those after it, so their sum does. What is lost thus costs gain, and never the limit.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.doubts import WEEK
from postforecasts.core.versions import NEVER
from postforecasts.hub.record.folder import CONFIRMED, EARLIER_PREFIX, ORIGINAL, REWRITTEN, WRITTEN, Kept
from postforecasts.hub.record.matching import Match

#: Rounds that lie this many times their usual spacing apart may have had another between them.
GAP = 1.5
#: The `_file` of rows that only the record has.
FROM_RECORD = -1


class Standing(IntEnum):
    COUNTS = 0  # in full
    UNCONFIRMED = 1  # we wrote it and the hub lacks it, so it counts only as a debt
    NEVER_ISSUED = 2  # it is passed over
    UNKNOWN = 3  # the account starts afresh after it


@dataclass(frozen=True)
class Evidence:
    """What there is to go on for one model, beside its rows."""

    #: The hub's copies of the rounds for which the user gave files of their own.
    copies: pd.DataFrame = field(default_factory=pd.DataFrame)
    copies_are_whole: bool = True
    #: The days of the hub's files that could not be read at all.
    unreadable_days: list[int] = field(default_factory=list)
    has_hub: bool = True
    #: Whether the hub has rounds of the model that are later than any here.
    hub_has_later: bool = False
    kept: Kept | None = None  # None if no record is kept
    unadjusted_until: int = -NEVER


@dataclass(frozen=True)
class Past:
    """One model's rounds. Each array has one value for each row, and the rows hold q as their ``prediction``."""

    rows: pd.DataFrame
    given: Floats  # as the input has them
    issued: Floats  # NaN if not known
    standing: Ints
    entries: Match
    is_entered: Bools  # whether the record knows this very q and a already
    #: Days on which a round may have gone out that no row shows, and those at the end of a gap in the rounds.
    unknown_days: list[int]


def recall(rows: pd.DataFrame, series: list[str], from_hub: Bools, evidence: Evidence, today: int) -> Past:
    """Set one model's rows, of which some are the hub's copies, beside the record and the hub's other copies."""
    entered = _entries_for(rows, evidence.kept)
    rows, from_hub = _with_rounds_only_entered(rows, from_hub, entered, today)
    days = tables.days(rows["forecast_date"])
    given = rows["prediction"].to_numpy(dtype=float)

    # Where the input is something that we wrote, the record has its original.
    entries = Match.of(rows, entered, series)
    originals = np.where(_is_something_written(entries, given), entries.values(ORIGINAL), given)
    has_entry = entries.same_round(originals, ORIGINAL)
    is_unadjusted = days <= evidence.unadjusted_until

    # The rounds that the hub has.
    copies = Match.of(rows, evidence.copies, series) if len(evidence.copies) else None
    issued, standing = _by_the_hub(given, from_hub, has_entry | is_unadjusted, copies, evidence)
    hub_days = [*np.unique(days[from_hub]), *_days_of(evidence.copies), *evidence.unreadable_days]
    hub_ends = max((day for day in hub_days if day != today), default=-NEVER)
    if evidence.hub_has_later:
        hub_ends = NEVER

    # The rounds that it lacks, each by the first case that fits. A file that leaves out a target is no such round.
    hub_lacks = (standing == Standing.NEVER_ISSUED) & ~np.isin(days, _days_of(evidence.copies))
    has_no_hub = not evidence.has_hub
    cases = [
        (has_no_hub & has_entry & (entries.values(CONFIRMED) == 1), Standing.COUNTS, entries.values(WRITTEN)),
        (has_entry & (entries.values(REWRITTEN) == 0), Standing.UNCONFIRMED, entries.values(WRITTEN)),
        (has_no_hub & is_unadjusted, Standing.COUNTS, originals),
        (is_unadjusted | (~has_entry & (days <= hub_ends)), Standing.NEVER_ISSUED, np.nan),
    ]
    conditions, standings, values = zip(*cases, strict=True)
    standing = np.where(hub_lacks, np.select(conditions, standings, Standing.UNKNOWN), standing)
    issued = np.where(hub_lacks, np.select(conditions, values, np.nan), issued)

    is_entered = has_entry & (entries.same_round(issued, ORIGINAL) | _is_something_written(entries, issued))
    vouched = has_entry if evidence.kept is not None else ~from_hub
    unseen = [*evidence.unreadable_days, *_gaps(days, vouched, hub_ends, evidence.unadjusted_until)]
    if evidence.kept is not None:
        unseen += [day for day in evidence.kept.lost_days if day not in hub_days]
    unknown_days = [day for day in unseen if day > evidence.unadjusted_until]
    return Past(rows.assign(prediction=originals), given, issued, standing, entries, is_entered, unknown_days)


def _entries_for(rows: pd.DataFrame, kept: Kept | None) -> pd.DataFrame:
    """One record may serve several hubs, whose targets differ."""
    if kept is None or not len(kept.rows):
        return pd.DataFrame()
    if kept.rows["forecast_date"].dtype.kind != rows["forecast_date"].dtype.kind:
        return pd.DataFrame()
    is_wanted = kept.rows["target_type"].isin(rows["target_type"].unique())
    return kept.rows if is_wanted.all() else kept.rows[is_wanted].reset_index(drop=True)


def _with_rounds_only_entered(
    rows: pd.DataFrame, from_hub: Bools, entered: pd.DataFrame, today: int
) -> tuple[pd.DataFrame, Bools]:
    """Add the earlier rounds that only the record has, as if the user had given their originals."""
    if not len(entered):
        return rows, from_hub
    days = tables.days(entered["forecast_date"])
    absent = entered[(days < today) & ~np.isin(days, _days_of(rows))]
    if not len(absent):
        return rows, from_hub
    added = absent[tables.present(absent, rows.columns)].assign(
        model=rows["model"].iloc[0], prediction=absent[ORIGINAL], _file=FROM_RECORD, _repeat=False
    )
    added = added.assign(_row=-1, _column=-1, _line=0)
    rows = pd.concat([rows, added], ignore_index=True)
    return rows, np.append(from_hub, np.zeros(len(added), dtype=bool))


def _is_something_written(entries: Match, values: Floats) -> Bools:
    """For each row, whether its round is one that we wrote, in the last run or an earlier one."""
    found = np.zeros(len(values), dtype=bool)
    for column in entries.other.columns:
        if column == WRITTEN or column.startswith(EARLIER_PREFIX):
            found |= entries.same_round(values, column)
    return found


def _by_the_hub(
    given: Floats, from_hub: Bools, original_is_known: Bools, copies: Match | None, evidence: Evidence
) -> tuple[Floats, Ints]:
    """What the hub shows was issued, and each round's standing by that alone."""
    issued = np.where(from_hub, given, np.nan)
    standing = np.full(len(given), Standing.NEVER_ISSUED, dtype=np.int64)
    standing[from_hub] = np.where(original_is_known[from_hub], Standing.COUNTS, Standing.UNKNOWN)
    if copies is None:
        return issued, standing

    has_copy = ~from_hub & (copies.other_sizes > 0)
    issued = np.where(has_copy, copies.values("prediction"), issued)
    standing[has_copy] = Standing.COUNTS
    standing[has_copy & copies.has_more] = Standing.UNKNOWN
    if not evidence.copies_are_whole:
        # A team may submit only a part of its file, but what was set aside as flawed it did submit.
        standing[has_copy & ~copies.in_whole_round(~np.isnan(issued))] = Standing.UNKNOWN
    return issued, standing


def _gaps(days: Ints, vouched: Bools, hub_ends: int, unadjusted_until: int) -> list[int]:
    """Beyond the hub's last round, a gap may hide a round that went out and whose entry is lost.

    It was only skipped if the round before it is in the record or, where none is kept, among the user's files.
    """
    rounds = np.unique(days)
    spacings = np.diff(rounds)
    usual = spacings.min() if len(spacings) > 1 else WEEK
    safe = np.unique(days[vouched])
    found = []
    for before, after in pairwise(rounds):
        is_gap = after - max(before, unadjusted_until) > GAP * usual
        if is_gap and after > hub_ends and before not in safe:
            found.append(int(after - usual))
    return found


def _days_of(rows: pd.DataFrame) -> Ints:
    if not len(rows):
        return np.zeros(0, dtype=np.int64)
    return tables.days(rows["forecast_date"].drop_duplicates())
