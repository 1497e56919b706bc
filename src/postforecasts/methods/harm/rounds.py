"""What each round of an account has to count: which earlier forecasts have an outcome, and which are still open.

None of this depends on the method, or on the size of the limit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools, Floats, Ints, offsets_of
from postforecasts.core.doubts import WEEK
from postforecasts.core.knowledge import Knowledge
from postforecasts.methods.harm.account import Open
from postforecasts.methods.harm.seasons import Limit, accounts, shared_outcomes

#: A place has stopped reporting if it has no outcome of the last so many steps.
SILENT_STEPS = 4


class Roles(NamedTuple):
    """One value for each forecast."""

    counted: Bools  # it was issued, or is about to be
    to_decide: Bools
    unconfirmed: Bools  # it may or may not have gone out

    @classmethod
    def in_a_replay(cls, n_forecasts: int) -> "Roles":
        """Every round is decided in turn, and is taken to have been issued."""
        every = np.ones(n_forecasts, dtype=bool)
        return cls(counted=every, to_decide=every, unconfirmed=~every)


class Entries(NamedTuple):
    """Some forecasts of an account, on one day."""

    settled: Ints
    outcomes: Floats  # of the settled ones, as they stood
    waiting: Open


class Round(NamedTuple):
    now: Ints  # the forecasts to decide, in order of outcome
    kind: int  # of the account, as a place in `ACCOUNTS`
    confirmed: Entries  # with those to decide among the open ones
    is_new: Bools  # marks them there
    unconfirmed: list[Entries]  # one for each such round


def rounds_to_decide(
    knowledge: list[Knowledge], latest_days: Floats, limit: Limit, roles: Roles
) -> Iterator[Round]:
    """Account by account, in order of date. ``latest_days`` are those of ``Doubts``."""
    forecasts = knowledge[0].forecasts
    origins = forecasts.origin_days
    outcome_of = shared_outcomes(forecasts)
    account_of, kinds = accounts(forecasts, limit)
    for own in pd.Series(account_of).groupby(account_of).indices.values():
        own = own[roles.counted[own]]
        own = own[np.argsort(outcome_of[own], kind="stable")]
        for day in np.unique(origins[own[roles.to_decide[own]]]):
            is_now = (origins[own] == day) & roles.to_decide[own]
            now = own[is_now]
            past = own[(origins[own] <= day) & ~is_now]
            known = next(kind for kind in reversed(knowledge) if kind.members[now[0]])
            reporting = _reporting_places(known, past, now, latest_days)
            today = _Day(known, past, _as_they_stood(known, past, now), reporting, outcome_of)

            is_unconfirmed = roles.unconfirmed[past]
            confirmed = today.entries(~is_unconfirmed, now)
            is_new = np.isin(confirmed.waiting.forecasts, now, kind="table")
            unconfirmed = [
                today.entries(is_unconfirmed & (origins[past] == made), now[:0])
                for made in np.unique(origins[past[is_unconfirmed]])
            ]
            yield Round(now, kinds[now[0]], confirmed, is_new, unconfirmed)


class _Day(NamedTuple):
    """An account's past as it looks from one round."""

    known: Knowledge
    past: Ints
    outcomes: Floats  # of the past forecasts, NaN where there is none yet
    reporting: Bools  # by place
    outcome_of: Ints  # by forecast

    def entries(self, chosen: Bools, new: Ints) -> Entries:
        """Of the ``chosen`` among the past forecasts, and of these new ones."""
        is_open = np.isnan(self.outcomes)
        is_settled = chosen & ~is_open
        waiting = np.concatenate([self.past[chosen & is_open], new])
        waiting = waiting[np.argsort(self.outcome_of[waiting], kind="stable")]
        offsets = offsets_of(self.outcome_of[waiting])
        expected = self.reporting[self.known.places[waiting[offsets[:-1]]]]
        return Entries(self.past[is_settled], self.outcomes[is_settled], Open(waiting, offsets, expected))


def _as_they_stood(known: Knowledge, past: Ints, now: Ints) -> Floats:
    days = known.forecasts.target_days[past]
    today = int(known.forecasts.origin_days[now[0]])
    reported = known.reports.as_of(known.places[past], days, today)
    return np.where(days <= known.last_days[now].max(), reported, np.nan)


def _reporting_places(known: Knowledge, past: Ints, now: Ints, latest_days: Floats) -> Bools:
    """For each place, whether it has reported an outcome of the last few steps."""
    both = np.concatenate([past, now])
    gaps = np.diff(np.unique(known.forecasts.target_days[both]))
    step = int(np.median(gaps)) if len(gaps) else WEEK
    since = known.last_days[now].max() - SILENT_STEPS * step
    reporting = np.zeros(known.places[both].max() + 1, dtype=bool)
    # A place that this round does not forecast is judged by what its last round saw.
    reporting[known.places[both[latest_days[both] > since]]] = True
    return reporting
