"""From a model's past to what the limit on harm counts of it, and what the user is told about the rest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Ints
from postforecasts.core.errors import require
from postforecasts.core.panel import Forecasts
from postforecasts.core.versions import NEVER
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind
from postforecasts.hub.record.matching import ROUND, same
from postforecasts.hub.record.past import Past, Standing
from postforecasts.methods.harm.guard import Issued
from postforecasts.methods.harm.seasons import Limit


@dataclass(frozen=True)
class Counted:
    issued: Issued
    #: By ``target_type``: ``since`` which round its account counts, if that is not the season's first, and how many
    #: of its rounds are ``unconfirmed``.
    caveats: pd.DataFrame

    def beside(self, accounts: pd.DataFrame) -> pd.DataFrame:
        """Add the caveats to a table of ``standings``, so that no sentence claims the whole season."""
        return accounts.join(self.caveats, on="target_type")


def count(
    past: Past,
    forecasts: Forecasts,
    positions: Ints,
    now: Bools,
    limit: Limit,
    remedy: str,
    findings: Findings,
) -> Counted:
    """What counts when the forecasts ``now`` are decided.

    ``positions`` are those in ``past`` of the forecasts' rows, which have passed the user's filters. ``remedy`` says
    how to get back the credit of unknown rounds.
    """
    origins = forecasts.origin_days
    first_day = limit.first_day_of_season(int(origins[now].min()), forecasts.keys["forecast_date"])
    standing = past.standing[positions[forecasts.first_rows]]
    _refuse_hidden_changes(past, positions, forecasts.keys[now])
    unknown = _unknown_rounds(past, positions)
    counts = np.zeros(len(now), dtype=bool)
    caveats = {}
    for target, own in forecasts.keys.groupby("target_type").indices.items():
        if not now[own].any():
            continue
        today = origins[own[now[own]]].min()
        days = [*past.unknown_days, *unknown.get(target, [])]
        last_unknown = max((day for day in days if first_day <= day < today), default=-NEVER)
        own = own[(origins[own] > last_unknown) & (origins[own] >= first_day)]
        counts[own] = True
        caveats[target] = _tell(forecasts, own, standing, today, last_unknown, remedy, findings)

    values = np.where(counts[forecasts.forecast_of_row], past.issued[positions], np.nan)
    issued = Issued(now, values, unconfirmed=(standing == Standing.UNCONFIRMED) & ~now)
    return Counted(issued, pd.DataFrame.from_dict(caveats, orient="index", columns=["since", "unconfirmed"]))


def _is_hidden(past: Past, positions: Ints) -> Bools:
    """The rows that today's filters leave out."""
    is_hidden = ~past.rows["_repeat"].to_numpy(dtype=bool)
    is_hidden[positions] = False
    return is_hidden


def _refuse_hidden_changes(past: Past, positions: Ints, to_decide: pd.DataFrame) -> None:
    """They would pass through unpriced, and the forecasts that are decided would spend the same room again."""
    was_changed = past.given != past.rows["prediction"].to_numpy()
    hidden = past.rows.loc[_is_hidden(past, positions) & was_changed, ROUND].drop_duplicates()
    require(
        hidden.merge(to_decide[ROUND]).empty,
        "The input is a file that we wrote, and the filters hide forecasts that we changed in it. Give your "
        "original file, or drop the filters. Nothing was written.",
    )


def _unknown_rounds(past: Past, positions: Ints) -> dict[str, Ints]:
    """By target. A change that today's filters hide may have spent the credit of what they show."""
    is_hidden = _is_hidden(past, positions)
    was_changed = ~np.isnan(past.issued) & ~same(past.issued, past.rows["prediction"].to_numpy())
    rows = past.rows.loc[(past.standing == Standing.UNKNOWN) | (is_hidden & was_changed)]
    _, rounds = tables.groups(rows, ["target_type", "forecast_date"])
    return {target: tables.days(own) for target, own in rounds.groupby("target_type")["forecast_date"]}


def _tell(
    forecasts: Forecasts,
    own: Ints,
    standing: Ints,
    today: int,
    last_unknown: int,
    remedy: str,
    findings: Findings,
) -> tuple[object, int]:
    """Say what one target's account could not count. ``own`` are its forecasts since it started."""
    dates = forecasts.keys["forecast_date"]
    model, target = forecasts.keys[["model", "target_type"]].iloc[own[0]]
    earlier = own[forecasts.origin_days[own] < today]

    def rounds_that_are(kind: Standing) -> list[str]:
        chosen = dates.take(earlier[standing[earlier] == kind])
        return [str(date)[:10] for date in chosen.drop_duplicates().sort_values()]

    unconfirmed = rounds_that_are(Standing.UNCONFIRMED)
    if unconfirmed:
        findings.add(Kind.UNCONFIRMED, *unconfirmed)
    never_issued = rounds_that_are(Standing.NEVER_ISSUED)
    if never_issued:
        findings.add(Kind.NEVER_ISSUED, *never_issued)
    if last_unknown == -NEVER:
        return pd.NaT, len(unconfirmed)
    date = np.datetime64(int(last_unknown), "D") if dates.dtype.kind == "M" else last_unknown
    is_news = not len(earlier)  # a team that started late should not be warned of it every week
    findings.add(
        Kind.AFRESH if is_news else Kind.WAS_AFRESH,
        target,
        model=model,
        date=str(date),
        remedy=remedy.format(date=date),
    )
    return dates.take(own).min(), len(unconfirmed)
