"""The account that limits harm, and why it does.

With original quantiles q and issued ones a, a forecast's *excess* at the outcome y is WIS(a, y) − (1 + ε) WIS(q, y).
Open forecasts of one place and date will meet the same outcome, and their *risk* is the largest sum of their
excesses over all y. The account adds up the excess of each forecast whose outcome is known, and the risk of each
outcome that is open. A round may issue anything that leaves the account at or below zero.

It always can: an outcome replaces a risk by excesses that sum to no more, and q itself has an excess of zero or less
at every y. So the final excesses sum to zero or less, which is the limit. Only a revised outcome can raise the
account, or one that never comes.
"""

from typing import NamedTuple

import numpy as np

from postforecasts.core.arrays import Bools, Floats, Ints, inner_kernel, kernel
from postforecasts.core.loss import wis_of_one


class Ledger(NamedTuple):
    """Forecasts end to end, since their levels may differ. Each one's levels and quantiles ascend."""

    starts: Ints  # (forecasts,), where each begins in the arrays below
    stops: Ints
    levels: Floats
    original: Floats
    issued: Floats


class Open(NamedTuple):
    """Open forecasts, with those that will meet the same outcome side by side."""

    forecasts: Ints
    offsets: Ints  # (outcomes + 1,), where each outcome's forecasts begin
    #: Whether the outcome can be expected. One that never comes must not pay for others with a risk below zero.
    expected: Bools


class Account(NamedTuple):
    original_wis: float  # summed over the forecasts whose outcome is known
    issued_wis: float
    open_risk: float  # summed over the other outcomes

    def balance(self, max_harm: float) -> float:
        return self.issued_wis - (1 + max_harm) * self.original_wis + self.open_risk


@kernel
def known_scores(ledger: Ledger, forecasts: Ints, outcomes: Floats) -> tuple[float, float]:
    """The summed WIS of the originals, and of what was issued."""
    original_wis = 0.0
    issued_wis = 0.0
    for number, forecast in enumerate(forecasts):
        own = slice(ledger.starts[forecast], ledger.stops[forecast])
        original_wis += wis_of_one(ledger.levels[own], ledger.original[own], outcomes[number])
        issued_wis += wis_of_one(ledger.levels[own], ledger.issued[own], outcomes[number])
    return original_wis, issued_wis


@kernel
def open_risk(ledger: Ledger, waiting: Open, max_harm: float) -> float:
    total = 0.0
    for outcome in range(len(waiting.expected)):
        sharing = waiting.forecasts[waiting.offsets[outcome] : waiting.offsets[outcome + 1]]
        outcomes = outcomes_to_try(ledger, sharing)
        original_wis = np.zeros(len(outcomes))
        issued_wis = np.zeros(len(outcomes))
        for forecast in sharing:
            own = slice(ledger.starts[forecast], ledger.stops[forecast])
            add_wis(original_wis, outcomes, ledger.levels[own], ledger.original[own])
            add_wis(issued_wis, outcomes, ledger.levels[own], ledger.issued[own])
        total += largest_excess(original_wis, issued_wis, max_harm, waiting.expected[outcome])
    return total


@kernel
def outcomes_to_try(ledger: Ledger, sharing: Ints) -> Floats:
    """The original quantiles of these forecasts, in order. The summed excess is largest at one of them.

    Between two of them the originals' WIS is a straight line and the other is convex, so the excess is largest at
    an end. Beyond the outermost it does not rise.
    """
    outcomes = np.empty(0)
    for forecast in sharing:
        outcomes = _merged(outcomes, ledger.original[ledger.starts[forecast] : ledger.stops[forecast]])
    return outcomes


@inner_kernel
def largest_excess(original_wis: Floats, issued_wis: Floats, max_harm: float, is_expected: bool) -> float:
    largest = -np.inf if is_expected else 0.0
    for j in range(len(original_wis)):
        largest = np.maximum(largest, issued_wis[j] - (1 + max_harm) * original_wis[j])
    return largest


@inner_kernel
def add_wis(totals: Floats, outcomes: Floats, levels: Floats, quantiles: Floats) -> None:
    """Add one forecast's WIS at each of several ascending outcomes, in one walk up and one down.

    Each walk adds only losses, so that one runaway quantile cannot cancel the rest.
    """
    weight = 2 / len(levels)
    k = 0
    loss = 0.0
    slope = 0.0
    for j in range(len(outcomes)):  # the quantiles at or below each outcome
        if j > 0:
            loss += slope * (outcomes[j] - outcomes[j - 1])
        while k < len(levels) and quantiles[k] <= outcomes[j]:
            loss += levels[k] * (outcomes[j] - quantiles[k])
            slope += levels[k]
            k += 1
        totals[j] += weight * loss

    k = len(levels) - 1
    loss = 0.0
    slope = 0.0
    for j in range(len(outcomes) - 1, -1, -1):  # and those above it
        if j < len(outcomes) - 1:
            loss += slope * (outcomes[j + 1] - outcomes[j])
        while k >= 0 and quantiles[k] > outcomes[j]:
            loss += (1 - levels[k]) * (quantiles[k] - outcomes[j])
            slope += 1 - levels[k]
            k -= 1
        totals[j] += weight * loss


@kernel
def _merged(first: Floats, second: Floats) -> Floats:
    """Two ascending arrays as one, which is quicker than sorting them."""
    both = np.empty(len(first) + len(second))
    i = 0
    j = 0
    for place in range(len(both)):
        if j == len(second) or (i < len(first) and first[i] <= second[j]):
            both[place] = first[i]
            i += 1
        else:
            both[place] = second[j]
            j += 1
    return both


def risk(levels: Floats, original: Floats, issued: Floats, max_harm: float) -> float:
    """The risk of a forecast that shares its outcome with no other.

    >>> round(risk(np.array([0.5]), np.array([10.0]), np.array([13.0]), 0.05), 6)
    3.0
    """
    ledger = Ledger(np.array([0]), np.array([len(levels)]), levels, original, issued)
    return open_risk(ledger, Open(np.array([0]), np.array([0, 1]), np.array([True])), max_harm)
