"""The best convex combination of several methods' panels: exactly, or with NLopt as the study describes."""

from dataclasses import replace

import numpy as np

from postforecasts.core.arrays import Bools, Floats, Ints, kernel
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.levels import pairs
from postforecasts.core.panel import Panel
from postforecasts.core.table import WEIGHT_PREFIX
from postforecasts.crossval import Chunk, Loop
from postforecasts.ensembles.simplex import weight_path

TOLERANCE = 1e-8


def blend(
    loop: Loop,
    members: dict[str, list[Panel]],
    name: str,
    validation: Bools,
    solver: str = "exact",
    max_iter: int = 1,
) -> list[Panel]:
    """The loop's own panels give the median. ``validation`` marks the forecasts that ``one_step`` does not fit on."""
    names = sorted(members)  # ties between members must not depend on their order

    def fit(chunk: Chunk) -> Adjustment:
        batch = chunk.batch
        if loop.protocol.name == "one_step":
            forecasts = loop.forecasts.panels[chunk.panel].forecasts[chunk.places]
            batch = _learning_from(batch, ~validation[forecasts])
        stacked = np.stack([members[member][chunk.panel].quantiles[chunk.places] for member in names], axis=2)
        weights = _weights(batch, stacked, solver, max_iter)
        fitted = {WEIGHT_PREFIX + member: weights[..., j] for j, member in enumerate(names)}
        return Adjustment(_weighted(batch.quantiles, stacked, weights), fitted)

    return loop.map(name, fit)


def _learning_from(batch: Batch, training: Bools) -> Batch:
    """Every forecast learns from the training forecasts of its series, which come first in it."""
    history = batch.history
    counts = np.bincount(history.series, training).astype(np.int64)
    return replace(batch, history=replace(history, stops=history.starts + counts[history.series]))


def _weighted(original: Floats, members: Floats, weights: Floats) -> Floats:
    """Weighting the moves from the original keeps a quantile exact where no member moved it."""
    moves = np.einsum("fkm,fkm->fk", weights, members - original[:, :, None])
    blended = np.clip(original + moves, members.min(axis=2), members.max(axis=2))
    return np.where(np.isnan(moves), original, blended)


def _weights(batch: Batch, members: Floats, solver: str, max_iter: int) -> Floats:
    """Weights as (forecasts, levels, members); missing at the median."""
    lower, upper = pairs(batch.levels, "The ensemble")
    history = batch.history
    n_members = members.shape[2]
    weights = np.full(members.shape, np.nan)
    for pair in np.column_stack([lower, upper]):
        # The interval score is a multiple of the two bounds' pinball losses, so a forecast gives two rows.
        rows = np.ascontiguousarray(members[:, pair][history.subjects]).reshape(-1, n_members)
        outcomes = np.repeat(batch.outcomes, 2)
        levels = np.tile(batch.levels[pair], len(batch.outcomes))
        if solver == "exact":
            fitted = _exact(
                rows, outcomes, levels, history.visits, history.starts, history.stops, history.expires
            )
        else:
            fitted = _iterated(batch, rows, outcomes, levels, max_iter)
        weights[:, pair] = np.where(batch.ready[:, None], fitted, 1 / n_members)[:, None]
    return weights


@kernel
def _exact(
    rows: Floats, outcomes: Floats, levels: Floats, visits: Ints, starts: Ints, stops: Ints, expires: Ints
) -> Floats:
    """Each fit starts from the last one's solution, for as long as no outcome in it has been revised."""
    weights = np.empty((len(visits), rows.shape[1]))
    first = 0
    while first < len(visits):
        run = visits[first : _end_of_run(visits, starts, stops, expires, first)]
        start = starts[run[0]]
        stop = stops[run[-1]]
        own = slice(2 * start, 2 * stop)
        standing = outcomes[own].copy()
        for report in range(start, stop):
            if expires[report] < stop:
                row = 2 * (report - start)
                standing[row : row + 2] = np.nan
        path = weight_path(rows[own], standing, levels[own], 2 * (stops[run] - start), False)
        for fit in range(len(run)):
            for member in range(rows.shape[1]):
                weights[run[fit], member] = path[fit, member]
        first += len(run)
    return weights


@kernel
def _end_of_run(visits: Ints, starts: Ints, stops: Ints, expires: Ints, first: int) -> int:
    """The first visit that is to another series, or that knows a revision of an outcome that was used."""
    start = starts[visits[first]]
    seen = start
    first_revision = len(expires)
    for visit in range(first, len(visits)):
        if starts[visits[visit]] != start:
            return visit
        stop = stops[visits[visit]]
        for report in range(seen, stop):
            if expires[report] >= stop:
                first_revision = min(first_revision, expires[report])
        if stop > first_revision:
            return visit
        seen = stop
    return len(visits)


def _iterated(batch: Batch, rows: Floats, outcomes: Floats, levels: Floats, max_iter: int) -> Floats:
    history = batch.history
    weights = np.full((len(batch), rows.shape[1]), np.nan)
    fit_by_stop = {}
    for forecast in np.flatnonzero(batch.ready):
        stop = history.stops[forecast]
        if stop not in fit_by_stop:
            reports = batch.known(history.starts[forecast], stop)
            past = np.column_stack([2 * reports, 2 * reports + 1]).ravel()
            fit_by_stop[stop] = nlopt_weights(rows[past], outcomes[past], levels[past], max_iter)
        weights[forecast] = fit_by_stop[stop]
    return weights


def nlopt_weights(members: Floats, outcomes: Floats, levels: Floats, max_iter: int) -> Floats:
    """Minimise the pinball loss of ``members @ w`` by SLSQP from equal weights; returns the best point seen."""
    import nlopt

    size = members.shape[1]
    best = np.full(size, 1 / size)
    lowest = np.inf
    unit = np.ptp(members, axis=1).sum()
    if unit == 0:
        return best
    errors = (outcomes[:, None] - members) / unit

    def loss(weights: Floats, gradient: Floats) -> float:
        nonlocal best, lowest
        misses = errors @ weights
        slopes = levels - (misses < 0)
        if gradient.size:
            gradient[:] = slopes @ errors
        value = float(slopes @ misses)
        total = weights.sum()
        if total > 0 and value / total < lowest:  # the loss is homogeneous, so rescaled weights score this
            best = weights / total
            lowest = value / total
        return value

    def excess(weights: Floats, gradient: Floats) -> float:
        gradient[:] = 1
        return float(weights.sum() - 1)

    optimiser = nlopt.opt(nlopt.LD_SLSQP, size)
    optimiser.set_min_objective(loss)
    optimiser.add_equality_constraint(excess, TOLERANCE)
    optimiser.set_lower_bounds(0)
    optimiser.set_upper_bounds(1)
    optimiser.set_xtol_rel(TOLERANCE)
    optimiser.set_maxeval(max_iter)
    optimiser.set_exceptions_enabled(False)  # SLSQP reports a failure when it stalls at a kink
    optimiser.optimize(best)
    return best
