"""Online methods with delayed feedback: each outcome is compared with the forecast that was issued for it.

Both work in two stages. First each report gets the size of its step, which depends only on the log. Then a kernel
walks through the forecasts: it takes the steps of the reports that are new, and issues the next forecast. When an
outcome is revised, the step that it caused is taken again in the light of the new value.
"""

import numpy as np

from postforecasts.core.arrays import Bools, Floats, Ints, inner_kernel, kernel
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.levels import centre, pairs
from postforecasts.methods import two_heaps
from postforecasts.methods.cqr import conformity_scores, widen
from postforecasts.methods.options import Options
from postforecasts.methods.running import Walk, walk_of

# A run of misses moves the median by a tenth of a typical error each week.
STEP_PER_TYPICAL_ERROR = 0.2


def aci(batch: Batch, options: Options) -> Adjustment:
    """Adaptive conformal inference (Gibbs and Candès 2021): CQR at a level that follows its own misses.

    Each outcome moves the working level by γ (α − 1{miss}), so a miss widens the next interval.
    Where the paper's interval would be infinite or empty, the margin is the largest or smallest score.
    """
    batch = batch.out_of_sample()
    lower, upper = pairs(batch.levels, "aci")
    scores = conformity_scores(batch, lower, upper)
    alpha = 2 * batch.levels[lower]
    steps = options.gamma * _period_shares(batch)
    margins = _adaptive_margins(scores, alpha, steps, batch.ready, walk_of(batch))
    return widen(batch, lower, upper, margins, margins)


def quantile_tracking(batch: Batch, options: Options) -> Adjustment:
    """Multi-level quantile tracking (Ding, Gibbs and Tibshirani 2025).

    Issues the isotonic projection of forecast plus hidden offsets, and moves each offset by
    η (τ − 1{y ≤ issued quantile}) when the outcome arrives.
    """
    batch = batch.out_of_sample()
    steps = _tracking_steps(batch, options.eta)
    quantiles = np.ascontiguousarray(batch.quantiles)
    issued, offsets = _track(quantiles, batch.levels, batch.outcomes, steps, batch.ready, walk_of(batch))
    return Adjustment(issued, {"fitted:offset": offsets})


def _tracking_steps(batch: Batch, eta: float | None) -> Floats:
    """Each report's share of η, which by default follows the mean absolute error of the medians so far."""
    shares = _period_shares(batch)
    if eta is not None:
        return shares * float(eta)
    errors = np.abs(batch.outcomes - centre(batch.levels, batch.past))
    return _steps_from_errors(errors, shares, batch.history.report_offsets, batch.history.replaces)


def _period_shares(batch: Batch) -> Floats:
    """Each report's share of a step, or 0 if it holds no outcome.

    The outcomes of one period share a single step, since pooled locations move together. A late report shares with
    all those of its period that have come by then, and a revision has the share of the first report.
    """
    history = batch.history
    first_reports = np.flatnonzero(batch.observed & history.is_first)
    subjects = history.subjects[first_reports]
    # Stamps sort by period and then by arrival, so two searches count a period's reports up to an arrival.
    period_begins = history.slots[subjects] * (history.arrivals.max(initial=0) + 1)
    stamps = period_begins + history.arrivals[first_reports]
    in_order = np.sort(stamps)
    n_sharing = np.searchsorted(in_order, stamps, side="right") - np.searchsorted(in_order, period_begins)
    share_of_forecast = np.zeros(len(batch))
    share_of_forecast[subjects] = 1 / n_sharing
    return share_of_forecast[history.subjects]


@kernel
def _adaptive_margins(scores: Floats, alpha: Floats, steps: Floats, ready: Bools, walk: Walk) -> Floats:
    """(forecasts, intervals): the order statistic of the known scores that the working level asks for."""
    margins = np.full((len(walk.visits), len(alpha)), np.nan)
    heaps = two_heaps.empty((walk.stops - walk.starts).max())
    for pair in range(len(alpha)):
        start = -1
        for i in walk.visits:
            if walk.starts[i] != start:  # a new series
                start = walk.starts[i]
                unread = start
                level = alpha[pair]
                n_scores = 0
                two_heaps.clear(heaps)

            for report in range(unread, walk.stops[i]):
                if steps[report] == 0:
                    continue
                subject = walk.subjects[report]
                issued_margin = margins[subject, pair] if ready[subject] else 0.0
                missed = int(scores[report, pair] > issued_margin)
                replaced = walk.replaces[report]
                if replaced < 0:
                    level += steps[report] * (alpha[pair] - missed)
                    n_scores += 1
                else:
                    missed_before = int(scores[replaced, pair] > issued_margin)
                    level += steps[report] * (missed_before - missed)
                    two_heaps.remove(heaps, replaced - start)
                two_heaps.add(heaps, report - start, scores[report, pair], 1.0)
            unread = walk.stops[i]

            if ready[i]:
                two_heaps.cut_at(heaps, _conformal_rank(n_scores, level))
                margins[i, pair] = two_heaps.below_cut(heaps)
    return margins


@inner_kernel
def _conformal_rank(n_scores: int, alpha: float) -> float:
    """⌈(n + 1)(1 − α)⌉, kept between 1 and n. Rounding noise must not lift a whole number to the next."""
    rank = np.ceil((n_scores + 1) * (1 - alpha) - 1e-9)
    return min(max(rank, 1), n_scores)


@kernel
def _steps_from_errors(errors: Floats, shares: Floats, report_offsets: Ints, replaces: Ints) -> Floats:
    """A first report sets the size of its step. A revision keeps that size, and corrects the mean for later ones."""
    steps = np.zeros(len(errors))
    for series in range(len(report_offsets) - 1):
        total_error = 0.0
        n_errors = 0
        for report in range(report_offsets[series], report_offsets[series + 1]):
            if shares[report] == 0:
                continue
            replaced = replaces[report]
            if replaced < 0:
                total_error += errors[report]
                n_errors += 1
                eta = STEP_PER_TYPICAL_ERROR * total_error / n_errors
                steps[report] = shares[report] * eta
            else:
                total_error += errors[report] - errors[replaced]
                steps[report] = steps[replaced]
    return steps


@kernel
def _track(
    quantiles: Floats, levels: Floats, outcomes: Floats, steps: Floats, ready: Bools, walk: Walk
) -> tuple[Floats, Floats]:
    """The issued quantiles and their hidden offsets."""
    issued = quantiles.copy()
    offsets = np.full(quantiles.shape, np.nan)
    hidden = np.zeros(len(levels))
    block_sums = np.empty(len(levels))
    block_sizes = np.empty(len(levels), dtype=np.int64)
    start = -1
    for i in walk.visits:
        if walk.starts[i] != start:  # a new series
            start = walk.starts[i]
            unread = start
            hidden[:] = 0.0

        for report in range(unread, walk.stops[i]):
            if steps[report] == 0:
                continue
            subject = walk.subjects[report]
            replaced = walk.replaces[report]
            for k in range(len(levels)):
                covered = int(outcomes[report] <= issued[subject, k])
                if replaced < 0:
                    hidden[k] += steps[report] * (levels[k] - covered)
                else:
                    covered_before = int(outcomes[replaced] <= issued[subject, k])
                    hidden[k] += steps[report] * (covered_before - covered)
        unread = walk.stops[i]

        if ready[i]:
            for k in range(len(levels)):
                offsets[i, k] = hidden[k]
                issued[i, k] += hidden[k]
            _make_isotonic(issued[i], block_sums, block_sizes)
    return issued, offsets


@inner_kernel
def _make_isotonic(values: Floats, sums: Floats, sizes: Ints) -> None:
    """Replace values by the nearest non-decreasing ones (pool adjacent violators); the rest is workspace.

    Each value starts a block, which joins the block before it for as long as that has the higher mean.
    """
    last = -1
    for value in values:
        last += 1
        sums[last] = value
        sizes[last] = 1
        while last > 0 and sums[last - 1] / sizes[last - 1] > sums[last] / sizes[last]:
            sums[last - 1] += sums[last]
            sizes[last - 1] += sizes[last]
            last -= 1
    position = 0
    for block in range(last + 1):
        values[position : position + sizes[block]] = sums[block] / sizes[block]
        position += sizes[block]
