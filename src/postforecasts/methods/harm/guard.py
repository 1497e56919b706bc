"""Taking a method's proposals through the limit, account by account and round by round."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools, Floats, Ints, kernel, offsets_of
from postforecasts.core.bounds import Bounds
from postforecasts.core.doubts import WEEK, find_doubts
from postforecasts.core.knowledge import Knowledge
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.table import FITTED_PREFIX
from postforecasts.methods.harm.account import Account, Ledger, Open, known_scores, open_risk
from postforecasts.methods.harm.seasons import Limit, accounts, shared_outcomes
from postforecasts.methods.harm.spending import Proposal, spend

#: What a result records of each forecast: its own move, and its round's account once the round is in it.
MOVE = ("median_step", "spread_step")
STANDING = ("max_harm", "account", "proposed", "moved", *Account._fields)
#: It also records what an audit on final outcomes needs: the season, and the quantiles that the limit refers to.
SEASON = f"{FITTED_PREFIX}season"
UNADJUSTED = f"{FITTED_PREFIX}unadjusted"
#: A share of the room that is never spent, so that rounding in the sums cannot overdraw the account.
RESERVE = 1e-9
#: A place has stopped reporting if it has no outcome of the last so many steps.
SILENT_STEPS = 4


@dataclass(frozen=True)
class Issued:
    """What was really issued before the forecasts that are now to be decided."""

    to_decide: Bools  # (forecasts,)
    values: Floats  # (rows of the table,), NaN for a forecast that does not count
    #: (forecasts,). These may or may not have gone out, so their round counts as a debt and never as a credit.
    unconfirmed: Bools | None = None


def guard(
    forecasts: Forecasts,
    proposals: list[Panel],
    knowledge: list[Knowledge],
    limit: Limit,
    bounds: Bounds,
    issued: Issued | None = None,
) -> list[Panel]:
    """The proposals, one for each panel of the forecasts, held back as far as the limit needs.

    Without ``issued``, every round is decided in turn, and is taken to have been issued.
    """
    doubts = find_doubts(knowledge)
    originals = [_as_written(panel, bounds) for panel in forecasts.panels]
    proposed = [_as_written(panel, bounds) for panel in proposals]
    proposed = [_unless_in_doubt(*pair, doubts.any) for pair in zip(proposed, originals, strict=True)]

    counted = np.ones(len(forecasts.outcomes), dtype=bool)
    to_decide = counted
    unconfirmed = ~counted
    entered = originals
    if issued is not None:
        originals, entered, counted = _with_past(forecasts, originals, issued)
        to_decide = issued.to_decide
        if issued.unconfirmed is not None:
            unconfirmed = issued.unconfirmed

    ledger = _ledger_of(originals, entered)
    proposal = Proposal.of(ledger, _end_to_end(proposed), bounds)
    keeper = _Keeper(ledger, proposal, knowledge, doubts.latest_days, unconfirmed, float(limit.max_harm))
    # This enters each round's numbers in the ledger, from which the results are then read.
    recorded = _decide_rounds(keeper, forecasts, limit, counted, to_decide)
    recorded[SEASON] = limit.seasons(forecasts).astype(float)
    return [_result(*pair, ledger, recorded) for pair in zip(proposals, originals, strict=True)]


@dataclass(frozen=True)
class _Keeper:
    """Decides one round of one account, and enters it in the ledger."""

    ledger: Ledger
    proposal: Proposal
    knowledge: list[Knowledge]
    latest_days: Floats  # of the newest outcome of each forecast's place, on its forecast date
    unconfirmed: Bools
    max_harm: float

    def decide(self, past: Ints, now: Ints, outcome_of: Ints) -> tuple[Floats, Account]:
        """The moves of the forecasts ``now``, and the account after them. Both lists are in order of outcome."""
        known = next(kind for kind in reversed(self.knowledge) if kind.members[now[0]])
        outcomes = _as_they_stood(known, past, now)
        is_open = np.isnan(outcomes)
        reporting = self._reporting_places(known, past, now)

        def waiting_among(forecasts: Ints) -> Open:
            forecasts = forecasts[np.argsort(outcome_of[forecasts], kind="stable")]
            offsets = offsets_of(outcome_of[forecasts])
            return Open(forecasts, offsets, reporting[known.places[forecasts[offsets[:-1]]]])

        origins = known.forecasts.origin_days
        confirmed = ~self.unconfirmed[past]
        debts = 0.0
        for day in np.unique(origins[past[~confirmed]]):
            own = ~confirmed & (origins[past] == day)
            scores = known_scores(self.ledger, past[own & ~is_open], outcomes[own & ~is_open])
            risk = open_risk(self.ledger, waiting_among(past[own & is_open]), self.max_harm)
            debts += max(Account(*scores, risk).balance(self.max_harm), 0)

        settled = confirmed & ~is_open
        before = Account(*known_scores(self.ledger, past[settled], outcomes[settled]), debts)
        room = -before.balance(self.max_harm) - RESERVE * before.issued_wis
        waiting = waiting_among(np.concatenate([past[confirmed & is_open], now]))
        is_new = np.isin(waiting.forecasts, now, kind="table")
        moves, risk = spend(self.ledger, self.proposal, waiting, is_new, room, self.max_harm)
        return moves, before._replace(open_risk=debts + risk)

    def _reporting_places(self, known: Knowledge, past: Ints, now: Ints) -> Bools:
        """For each place, whether it has reported an outcome of the last few steps."""
        both = np.concatenate([past, now])
        gaps = np.diff(np.unique(known.forecasts.target_days[both]))
        step = int(np.median(gaps)) if len(gaps) else WEEK
        since = known.last_days[now].max() - SILENT_STEPS * step
        reporting = np.zeros(known.places[both].max() + 1, dtype=bool)
        # A place that this round does not forecast is judged by what its last round saw.
        reporting[known.places[both[self.latest_days[both] > since]]] = True
        return reporting


def _decide_rounds(
    keeper: _Keeper, forecasts: Forecasts, limit: Limit, counted: Bools, to_decide: Bools
) -> dict[str, Floats]:
    """Returns what is recorded of each forecast, by column."""
    origins = forecasts.origin_days
    outcome_of = shared_outcomes(forecasts)
    account_of, kinds = accounts(forecasts, limit)
    moves = np.full((len(origins), len(MOVE)), np.nan)
    standings = np.full((len(origins), len(STANDING)), np.nan)
    for own in pd.Series(account_of).groupby(account_of).indices.values():
        own = own[counted[own]]
        own = own[np.argsort(outcome_of[own], kind="stable")]
        for day in np.unique(origins[own[to_decide[own]]]):
            is_now = (origins[own] == day) & to_decide[own]
            now = own[is_now]
            past = own[(origins[own] <= day) & ~is_now]
            moves[now], account = keeper.decide(past, now, outcome_of)
            distances = _distances(keeper.ledger, keeper.proposal, now)
            standings[now] = keeper.max_harm, kinds[now[0]], *distances, *account
    columns = zip((*MOVE, *STANDING), (*moves.T, *standings.T), strict=True)
    return {FITTED_PREFIX + name: values for name, values in columns}


def _as_they_stood(known: Knowledge, past: Ints, now: Ints) -> Floats:
    days = known.forecasts.target_days[past]
    today = int(known.forecasts.origin_days[now[0]])
    reported = known.reports.as_of(known.places[past], days, today)
    return np.where(days <= known.last_days[now].max(), reported, np.nan)


def _as_written(panel: Panel, bounds: Bounds) -> Panel:
    """The limit is on the numbers that a hub would get: within its bounds, rounded and sorted."""
    return replace(panel, quantiles=np.sort(bounds.apply(panel).quantiles, axis=1))


def _unless_in_doubt(proposed: Panel, original: Panel, in_doubt: Bools) -> Panel:
    usable = np.isfinite(proposed.quantiles).all(axis=1) & ~in_doubt[proposed.forecasts]
    return replace(proposed, quantiles=np.where(usable[:, None], proposed.quantiles, original.quantiles))


def _with_past(
    forecasts: Forecasts, written: list[Panel], issued: Issued
) -> tuple[list[Panel], list[Panel], Bools]:
    """The originals, what is entered for them at first, and which forecasts count: those issued, or about to be."""
    originals = []
    entered = []
    counted = issued.to_decide.copy()
    for given, panel in zip(forecasts.panels, written, strict=True):
        copies = issued.values[given.rows]
        went_out = ~issued.to_decide[given.forecasts] & ~np.isnan(copies).any(axis=1)
        counted[given.forecasts] |= went_out
        values = np.where(went_out[:, None], np.sort(copies, axis=1), panel.quantiles)
        entered.append(replace(panel, quantiles=values))
        # We never rounded or clipped a forecast that went out unadjusted, so it is its own original.
        untouched = went_out & (copies == given.quantiles).all(axis=1)
        originals.append(replace(panel, quantiles=np.where(untouched[:, None], values, panel.quantiles)))
    return originals, entered, counted


def _ledger_of(originals: list[Panel], entered: list[Panel]) -> Ledger:
    in_order = np.concatenate([panel.forecasts for panel in originals])
    sizes = np.concatenate([np.full(len(panel.forecasts), len(panel.levels)) for panel in originals])
    starts = np.empty(len(in_order), dtype=np.int64)
    stops = np.empty(len(in_order), dtype=np.int64)
    stops[in_order] = sizes.cumsum()
    starts[in_order] = stops[in_order] - sizes
    levels = np.concatenate([np.tile(panel.levels, len(panel.forecasts)) for panel in originals])
    return Ledger(starts, stops, levels, _end_to_end(originals), _end_to_end(entered))


def _end_to_end(panels: list[Panel]) -> Floats:
    return np.concatenate([panel.quantiles.ravel() for panel in panels])


def _result(proposal: Panel, original: Panel, ledger: Ledger, recorded: dict[str, Floats]) -> Panel:
    own = proposal.forecasts
    issued = ledger.issued[ledger.starts[own[0]] : ledger.stops[own[-1]]]
    parameters = {name: values[own, None] for name, values in recorded.items()}
    parameters[UNADJUSTED] = original.quantiles
    quantiles = issued.reshape(original.quantiles.shape)
    return replace(proposal, quantiles=quantiles, parameters=proposal.parameters | parameters)


@kernel
def _distances(ledger: Ledger, proposal: Proposal, chosen: Ints) -> tuple[float, float]:
    """How far the proposed quantiles, and the issued ones, lie from the originals in all."""
    proposed = 0.0
    moved = 0.0
    for forecast in chosen:
        for k in range(ledger.starts[forecast], ledger.stops[forecast]):
            proposed += abs(proposal.quantiles[k] - ledger.original[k])
            moved += abs(ledger.issued[k] - ledger.original[k])
    return proposed, moved
