"""Statistics of each forecast's history, kept up to date as reports arrive.

Every kernel here has the same shape. It visits the forecasts in an order in which each knows at least what the last
did, reads only the reports that are new, and notes the statistic. It starts afresh when the earliest period to keep,
the floor, changes: at a new series, or when a window moves on.
"""

from typing import NamedTuple

import numpy as np

from postforecasts.core.arrays import Bools, Floats, Ints, inner_kernel, kernel
from postforecasts.core.batch import Batch
from postforecasts.methods import two_heaps
from postforecasts.methods.options import Options

MAX_DOUBLINGS = 400.0  # with a half-life new weights grow; start afresh long before they overflow


class Walk(NamedTuple):
    """A :class:`History` within its windows, in a form that kernels can take."""

    visits: Ints  # the order in which to visit the forecasts
    starts: Ints  # (forecasts,), the first report to read
    stops: Ints  # (forecasts,), the first report that is not known
    floors: Ints  # (forecasts,), the earliest slot to keep
    subjects: Ints  # (reports,), the forecast that each is about
    slots: Ints  # (reports,), that forecast's slot
    replaces: Ints  # (reports,), the earlier report on that forecast, or -1
    expires: Ints  # (reports,), the next report on it


def walk_of(batch: Batch, window: int | None = None) -> Walk:
    history = batch.history
    starts, floors = history.windows(window)
    return Walk(
        visits=history.visits,
        starts=starts,
        stops=history.stops,
        floors=floors,
        subjects=history.subjects,
        slots=history.slots[history.subjects],
        replaces=history.replaces,
        expires=history.expires,
    )


class Bracket(NamedTuple):
    """Per forecast and column; ``at`` is NaN where the history is empty."""

    at: Floats  # the first value at which the cumulative weight reaches the goal, or else the largest
    after: Floats  # the next value, or infinity
    tied: Bools  # whether the cumulative weight meets the goal exactly


def running_quantiles(
    batch: Batch, options: Options, values: Floats, weights: Floats, shares: Floats, extra: Floats
) -> Bracket:
    """Find, in each history, where the cumulative weight reaches the goal Σ weight × share + extra.

    With weights of 1, a share of 0.5 asks for the median, and a share of 0 with an extra of 3 for the third smallest.

    ``values``, ``weights`` and ``shares`` are (reports, columns, entries): each column is a problem of its
    own, to which a report contributes several entries. Entries without a positive weight are skipped.
    ``extra`` is (forecasts, columns), in units of the latest period's weight. All are broadcast.
    """
    history = batch.history
    half_life = options.half_life or np.inf
    latest_slots = np.append(history.reach, 0)[history.stops - 1]
    at, after, tied = _quantiles(
        values=_by_column(values, values.shape),
        weights=_by_column(weights, values.shape),
        shares=_by_column(shares, values.shape),
        extra=_by_column(extra, (len(batch), values.shape[1])),
        doublings=history.periods[history.subjects] / half_life,
        latest_doublings=(latest_slots - history.first_slots) / half_life,
        walk=walk_of(batch, options.window),
    )
    return Bracket(at.T, after.T, tied.T)


def running_size(batch: Batch, options: Options) -> Ints:
    """The number of outcomes in each history."""
    if options.window is None:
        return batch.total(batch.observed & batch.history.is_first)
    no_values = np.zeros((len(batch.outcomes), 0))
    sizes, _ = _sizes_and_sds(no_values, batch.observed, walk_of(batch, options.window))
    return sizes


def running_sd(batch: Batch, options: Options, values: Floats) -> Floats:
    """Each history's standard deviation (divisor n − 1) in each column; 0 for fewer than two values."""
    _, sds = _sizes_and_sds(np.ascontiguousarray(values), batch.observed, walk_of(batch, options.window))
    return sds


def running_totals(batch: Batch, values: Floats) -> Floats:
    """The sum of each column of ``values``, (reports, columns), over the outcomes in each history."""
    return _totals(np.ascontiguousarray(values, dtype=float), batch.observed, walk_of(batch))


def _by_column(array: Floats, shape: tuple[int, ...]) -> Floats:
    """Broadcast, and put the columns first, so that the kernel reads each one's memory in order."""
    return np.array(np.broadcast_to(array, shape).swapaxes(0, 1), dtype=float, order="C")


@kernel
def _quantiles(
    values: Floats,
    weights: Floats,
    shares: Floats,
    extra: Floats,
    doublings: Floats,
    latest_doublings: Floats,
    walk: Walk,
) -> tuple[Floats, Floats, Bools]:
    """Under a half-life, old weights do not shrink but new ones grow, so that none in the heaps ever changes.

    ``doublings`` counts the half-lives from the start of the series to each report, and ``latest_doublings`` to each
    forecast's latest one.
    """
    n_columns, _, n_entries = values.shape
    at = np.full(extra.shape, np.nan)
    after = np.full(extra.shape, np.inf)
    tied = np.zeros(extra.shape, np.bool_)
    heaps = two_heaps.empty((walk.stops - walk.starts).max() * n_entries)
    for column in range(n_columns):
        floor = -1
        base = 0.0  # the doublings at which a weight counts as it is given
        for i in walk.visits:
            if walk.stops[i] <= walk.starts[i]:
                continue
            if walk.floors[i] != floor or latest_doublings[i] - base > MAX_DOUBLINGS:
                floor = walk.floors[i]
                base = latest_doublings[i]
                start = walk.starts[i]
                unread = start
                shared_weight = 0.0
                two_heaps.clear(heaps)

            for report in range(unread, walk.stops[i]):
                if walk.slots[report] < floor:
                    continue
                recency = _doubled(doublings[report] - base)
                replaced = walk.replaces[report]
                for entry in range(n_entries):
                    weight = weights[column, report, entry] * recency
                    if not weight > 0:
                        continue
                    if replaced < 0:
                        shared_weight += weight * shares[column, report, entry]
                    else:  # a revision moves the value, and keeps its weight
                        two_heaps.remove(heaps, (replaced - start) * n_entries + entry)
                    item = (report - start) * n_entries + entry
                    two_heaps.add(heaps, item, values[column, report, entry], weight)
            unread = walk.stops[i]

            goal = shared_weight + extra[column, i] * _doubled(latest_doublings[i] - base)
            two_heaps.cut_at(heaps, goal)
            at[column, i] = two_heaps.below_cut(heaps)
            after[column, i] = two_heaps.above_cut(heaps)
            tied[column, i] = two_heaps.meets_exactly(heaps, goal)
    return at, after, tied


@inner_kernel
def _doubled(times: float) -> float:
    return 1.0 if times == 0 else 2.0**times  # a power is slow, and without a half-life none is needed


@kernel
def _sizes_and_sds(values: Floats, observed: Bools, walk: Walk) -> tuple[Ints, Floats]:
    """Welford's update. Undoing it for an outlier would leave rounding error, so a revision starts afresh."""
    n_columns = values.shape[1]
    sizes = np.zeros(len(walk.visits), np.int64)
    sds = np.zeros((len(walk.visits), n_columns))
    mean = np.zeros(n_columns)
    squares = np.zeros(n_columns)  # summed, about the mean
    floor = -1
    unread = 0
    for i in walk.visits:
        revised = False
        for report in range(max(unread, walk.starts[i]), walk.stops[i]):
            revised |= walk.replaces[report] >= 0
        if walk.floors[i] != floor or revised:
            floor = walk.floors[i]
            unread = walk.starts[i]
            n = 0
            mean[:] = 0.0
            squares[:] = 0.0

        for report in range(unread, walk.stops[i]):
            stands = observed[report] and walk.expires[report] >= walk.stops[i]
            if stands and walk.slots[report] >= floor:
                n += 1
                for column in range(n_columns):
                    step = values[report, column] - mean[column]
                    mean[column] += step / n
                    squares[column] += step * (values[report, column] - mean[column])
        unread = walk.stops[i]

        sizes[i] = n
        if n > 1:
            for column in range(n_columns):
                sds[i, column] = np.sqrt(squares[column] / (n - 1))
    return sizes, sds


@kernel
def _totals(values: Floats, observed: Bools, walk: Walk) -> Floats:
    n_columns = values.shape[1]
    totals = np.empty((len(walk.visits), n_columns))
    total = np.zeros(n_columns)
    floor = -1
    for i in walk.visits:
        if walk.floors[i] != floor:
            floor = walk.floors[i]
            unread = walk.starts[i]
            total[:] = 0.0

        for report in range(unread, walk.stops[i]):
            if not observed[report]:
                continue
            replaced = walk.replaces[report]
            for column in range(n_columns):
                before = 0.0 if replaced < 0 else values[replaced, column]
                total[column] += values[report, column] - before
        unread = walk.stops[i]

        for column in range(n_columns):
            totals[i, column] = total[column]
    return totals
