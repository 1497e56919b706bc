"""How a round uses the room in its account. ``spend`` checks its choice by the account's own sums.

On the square-root scale, each forecast moves its median and its spread part of the way to the proposal. It takes the
move with the lowest expected WIS under the proposal, plus a price times the risk of its outcome. The price is the
lowest at which the round fits. Forecasts of one round that share an outcome take the same move.
"""

from typing import NamedTuple

import numpy as np

from postforecasts.core.arrays import Bools, Floats, Ints, inner_kernel, kernel, running_count
from postforecasts.core.bounds import Bounds
from postforecasts.methods.harm.account import (
    Ledger,
    Open,
    add_wis,
    largest_excess,
    open_risk,
    outcomes_to_try,
)

STEPS = (0.0, 0.1, 0.3, 0.6, 1.0)
#: The shares of the proposed change in the median and in the spread.
MOVES = np.array([(median, spread) for median in STEPS for spread in STEPS])
NO_MOVE = 0
WHOLE_MOVE = len(MOVES) - 1
EVERY_MOVE = np.arange(len(MOVES))
#: Where the proposal keeps the median, as CQR and QSA do, the other moves only repeat these.
MOVES_OF_SPREAD = np.append(np.flatnonzero(MOVES[:, 0] == 0), WHOLE_MOVE)
PRICES = (1e-6, 1e6)
HALVINGS = 24


class Proposal(NamedTuple):
    """What the method proposes. The first three are laid out as the ledger, and the others by forecast."""

    quantiles: Floats
    roots: Floats  # of the original quantiles
    changes: Floats  # on that scale
    shifts: Floats  # the change in the median
    lowest: Floats
    highest: Floats
    whole: Bools

    @classmethod
    def of(cls, ledger: Ledger, quantiles: Floats, bounds: Bounds) -> "Proposal":
        roots = _signed_roots(ledger.original)
        changes = _signed_roots(quantiles) - roots
        below, above = _around_median(ledger)
        shifts = (changes[below] + changes[above]) / 2
        is_signed = np.minimum(ledger.original[ledger.starts], quantiles[ledger.starts]) < 0
        lowest = np.where(is_signed, bounds.lowest, np.maximum(bounds.lowest, 0))
        return cls(quantiles, roots, changes, shifts, lowest, bounds.highest, bounds.whole)


def _signed_roots(values: Floats) -> Floats:
    return np.copysign(np.sqrt(np.abs(values)), values)


def _around_median(ledger: Ledger) -> tuple[Ints, Ints]:
    """Where each forecast's nearest levels to 0.5 are, from below and from above."""
    starts, stops = ledger.starts, ledger.stops
    up_to_half = running_count(ledger.levels <= 0.5)
    under_half = running_count(ledger.levels < 0.5)
    below = starts + up_to_half[stops] - up_to_half[starts] - 1
    above = starts + under_half[stops] - under_half[starts]
    return np.clip(below, starts, stops - 1), np.clip(above, starts, stops - 1)


def spend(
    ledger: Ledger, proposal: Proposal, waiting: Open, is_new: Bools, room: float, max_harm: float
) -> tuple[Floats, float]:
    """Enter moves for the new ones among the open forecasts, so that the open risk is ``room`` or less.

    If neither the proposal nor the originals fit, the originals are entered. Returns each new forecast's move, and
    the open risk.
    """
    new = waiting.forecasts[is_new]

    def enter(picks: Ints) -> tuple[Floats, float]:
        _enter(ledger, proposal, new, picks)
        return MOVES[picks], open_risk(ledger, waiting, max_harm)

    moves, risk = enter(np.full(len(new), WHOLE_MOVE))
    if risk <= room:
        return moves, risk
    no_moves = np.full(len(new), NO_MOVE)
    losses, risks = _appraise(ledger, proposal, waiting, is_new, max_harm)
    if not risks[:, NO_MOVE].sum() <= room:  # the account is overdrawn
        return enter(no_moves)
    pick_of_outcome = _cheapest_that_fit(losses, risks, room)
    moves, risk = enter(np.repeat(pick_of_outcome, np.diff(waiting.offsets))[is_new])
    if risk <= room:  # checked again, so that the limit does not rest on the search
        return moves, risk
    return enter(no_moves)


@kernel
def _cheapest_that_fit(losses: Floats, risks: Floats, room: float) -> Ints:
    fitting = np.full(len(losses), NO_MOVE)
    low, high = PRICES
    for _ in range(HALVINGS):
        price = np.sqrt(low * high)
        picks, total_risk = _cheapest_at(price, losses, risks)
        if total_risk <= room:
            fitting = picks
            high = price
        else:
            low = price
    return fitting


@kernel
def _cheapest_at(price: float, losses: Floats, risks: Floats) -> tuple[Ints, float]:
    picks = np.full(len(losses), NO_MOVE)
    total_risk = 0.0
    for outcome in range(len(losses)):
        lowest_cost = np.inf
        for move in range(len(MOVES)):
            cost = losses[outcome, move] + price * risks[outcome, move]
            if cost < lowest_cost:
                lowest_cost = cost
                picks[outcome] = move
        total_risk += risks[outcome, picks[outcome]]
    return picks, total_risk


@kernel
def _appraise(
    ledger: Ledger, proposal: Proposal, waiting: Open, is_new: Bools, max_harm: float
) -> tuple[Floats, Floats]:
    """The new forecasts' expected WIS after each move, and the risk of their outcome, as (outcomes, moves).

    A move that would repeat an earlier one is not tried, and has an infinite risk.
    """
    losses = np.zeros((len(waiting.expected), len(MOVES)))
    risks = np.full((len(waiting.expected), len(MOVES)), np.inf)
    for outcome in range(len(waiting.expected)):
        span = slice(waiting.offsets[outcome], waiting.offsets[outcome + 1])
        sharing = waiting.forecasts[span]
        moves = EVERY_MOVE if _moves_a_median(proposal, sharing, is_new[span]) else MOVES_OF_SPREAD
        outcomes = outcomes_to_try(ledger, sharing)
        original_wis = np.zeros(len(outcomes))
        earlier_wis = np.zeros(len(outcomes))
        issued_wis = np.zeros((len(MOVES), len(outcomes)))
        for number, forecast in enumerate(sharing):
            own = slice(ledger.starts[forecast], ledger.stops[forecast])
            add_wis(original_wis, outcomes, ledger.levels[own], ledger.original[own])
            if is_new[span][number]:
                _add_moves(ledger, proposal, forecast, moves, outcomes, issued_wis, losses[outcome])
            else:
                add_wis(earlier_wis, outcomes, ledger.levels[own], ledger.issued[own])
        for move in moves:
            for j in range(len(outcomes)):
                issued_wis[move, j] += earlier_wis[j]
            risks[outcome, move] = largest_excess(
                original_wis, issued_wis[move], max_harm, waiting.expected[outcome]
            )
    return losses, risks


@inner_kernel
def _moves_a_median(proposal: Proposal, forecasts: Ints, is_new: Bools) -> bool:
    for number in range(len(forecasts)):  # noqa: SIM110 (Numba has no generators here)
        if is_new[number] and proposal.shifts[forecasts[number]] != 0:
            return True
    return False


@kernel
def _add_moves(
    ledger: Ledger,
    proposal: Proposal,
    forecast: int,
    moves: Ints,
    outcomes: Floats,
    scores: Floats,
    losses: Floats,
) -> None:
    """For each move of one forecast, add its WIS at the outcomes, and its expected WIS under the proposal."""
    own = slice(ledger.starts[forecast], ledger.stops[forecast])
    levels = ledger.levels[own]
    moved = np.empty(len(levels))
    at_proposal = np.empty(len(levels))
    # Each proposed quantile stands for the outcomes up to halfway to the neighbouring levels.
    chances = np.empty(len(levels))
    for k in range(len(levels)):
        lower = 0.0 if k == 0 else (levels[k - 1] + levels[k]) / 2
        upper = 1.0 if k == len(levels) - 1 else (levels[k] + levels[k + 1]) / 2
        chances[k] = upper - lower
    original = ledger.original[own]
    proposed = proposal.quantiles[own]
    for move in moves:
        _move(proposal, forecast, own, original, move, moved)
        add_wis(scores[move], outcomes, levels, moved)
        at_proposal[:] = 0.0
        add_wis(at_proposal, proposed, levels, moved)
        for k in range(len(levels)):
            losses[move] += chances[k] * at_proposal[k]


@kernel
def _enter(ledger: Ledger, proposal: Proposal, forecasts: Ints, picks: Ints) -> None:
    for number, forecast in enumerate(forecasts):
        own = slice(ledger.starts[forecast], ledger.stops[forecast])
        _move(proposal, forecast, own, ledger.original[own], picks[number], ledger.issued[own])


@inner_kernel
def _move(proposal: Proposal, forecast: int, own: slice, original: Floats, move: int, moved: Floats) -> None:
    """Fill in the quantiles after a move, as they would be written."""
    shift = proposal.shifts[forecast]
    floor = proposal.lowest[forecast]
    for k in range(len(original)):
        cell = own.start + k
        step = MOVES[move, 0] * shift + MOVES[move, 1] * (proposal.changes[cell] - shift)
        if move == WHOLE_MOVE:
            value = proposal.quantiles[cell]
        elif step == 0:
            value = original[k]
        else:
            root = proposal.roots[cell] + step
            value = root * abs(root)
        value = min(max(value, floor), proposal.highest[forecast])
        floor = value  # so that rounding in the last bit cannot cross two quantiles
        moved[k] = np.rint(value) if proposal.whole[forecast] else value
