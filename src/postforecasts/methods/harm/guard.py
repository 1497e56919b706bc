"""Taking a method's proposals through the limit, account by account and round by round."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from postforecasts.core.arrays import Bools, Floats, Ints, kernel
from postforecasts.core.bounds import Bounds
from postforecasts.core.doubts import find_doubts
from postforecasts.core.knowledge import Knowledge
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.table import FITTED_PREFIX
from postforecasts.methods.harm.account import Account, Ledger, known_scores, open_risk
from postforecasts.methods.harm.rounds import Roles, Round, rounds_to_decide
from postforecasts.methods.harm.seasons import Limit
from postforecasts.methods.harm.spending import Proposal, spend

#: What a result records of each forecast: its own move, and its round's account once the round is in it.
MOVE = ("median_step", "spread_step")
STANDING = ("max_harm", "account", "proposed", "moved", *Account._fields)
#: It also records what an audit on final outcomes needs: the season, and the quantiles that the limit refers to.
SEASON = f"{FITTED_PREFIX}season"
UNADJUSTED = f"{FITTED_PREFIX}unadjusted"
#: A share of the room that is never spent, so that rounding in the sums cannot overdraw the account.
RESERVE = 1e-9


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
    rounds: Iterable[Round] | None = None,
) -> list[Panel]:
    """The proposals, one for each panel of the forecasts, held back as far as the limit needs.

    Without ``issued``, every round is decided in turn, and is taken to have been issued. A caller that does that for
    many methods can save time by giving the ``rounds`` of :func:`replayed_rounds`.
    """
    doubts = find_doubts(knowledge)
    originals = [_as_written(panel, bounds) for panel in forecasts.panels]
    proposed = [_as_written(panel, bounds) for panel in proposals]
    proposed = [_unless_in_doubt(*pair, doubts.any) for pair in zip(proposed, originals, strict=True)]

    roles = Roles.in_a_replay(len(forecasts.outcomes))
    entered = originals
    if issued is not None:
        originals, entered, roles = _with_past(forecasts, originals, issued)
    if rounds is None:
        rounds = rounds_to_decide(knowledge, doubts.latest_days, limit, roles)

    ledger = _ledger_of(originals, entered)
    proposal = Proposal.of(ledger, _end_to_end(proposed), bounds)
    # This enters each round's numbers in the ledger, from which the results are then read.
    recorded = _decide_rounds(rounds, ledger, proposal, float(limit.max_harm))
    recorded[SEASON] = limit.seasons(forecasts).astype(float)
    return [_result(*pair, ledger, recorded) for pair in zip(proposals, originals, strict=True)]


def replayed_rounds(knowledge: list[Knowledge], limit: Limit) -> list[Round]:
    """They serve any limit whose seasons start on the same day."""
    doubts = find_doubts(knowledge)
    roles = Roles.in_a_replay(len(doubts.latest_days))
    return list(rounds_to_decide(knowledge, doubts.latest_days, limit, roles))


def _decide_rounds(
    rounds: Iterable[Round], ledger: Ledger, proposal: Proposal, max_harm: float
) -> dict[str, Floats]:
    """Returns what is recorded of each forecast, by column."""
    moves = np.full((len(ledger.starts), len(MOVE)), np.nan)
    standings = np.full((len(ledger.starts), len(STANDING)), np.nan)
    for one in rounds:
        moves[one.now], account = _decide(one, ledger, proposal, max_harm)
        distances = _distances(ledger, proposal, one.now)
        standings[one.now] = max_harm, one.kind, *distances, *account
    columns = zip((*MOVE, *STANDING), (*moves.T, *standings.T), strict=True)
    return {FITTED_PREFIX + name: values for name, values in columns}


def _decide(one: Round, ledger: Ledger, proposal: Proposal, max_harm: float) -> tuple[Floats, Account]:
    """Enter one round of one account in the ledger. Returns its moves, and the account after them."""
    debts = 0.0
    for entries in one.unconfirmed:
        scores = known_scores(ledger, entries.settled, entries.outcomes)
        risk = open_risk(ledger, entries.waiting, max_harm)
        debts += max(Account(*scores, risk).balance(max_harm), 0)

    entries = one.confirmed
    before = Account(*known_scores(ledger, entries.settled, entries.outcomes), debts)
    room = -before.balance(max_harm) - RESERVE * before.issued_wis
    moves, risk = spend(ledger, proposal, entries.waiting, one.is_new, room, max_harm)
    return moves, before._replace(open_risk=debts + risk)


def _as_written(panel: Panel, bounds: Bounds) -> Panel:
    """The limit is on the numbers that a hub would get: within its bounds, rounded and sorted."""
    return replace(panel, quantiles=np.sort(bounds.apply(panel).quantiles, axis=1))


def _unless_in_doubt(proposed: Panel, original: Panel, in_doubt: Bools) -> Panel:
    usable = np.isfinite(proposed.quantiles).all(axis=1) & ~in_doubt[proposed.forecasts]
    return replace(proposed, quantiles=np.where(usable[:, None], proposed.quantiles, original.quantiles))


def _with_past(
    forecasts: Forecasts, written: list[Panel], issued: Issued
) -> tuple[list[Panel], list[Panel], Roles]:
    """The originals, what is entered for them at first, and the part that each forecast plays."""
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
    unconfirmed = np.zeros_like(counted) if issued.unconfirmed is None else issued.unconfirmed
    return originals, entered, Roles(counted, issued.to_decide, unconfirmed)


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
