"""The out-of-sample evidence for moving forecasts towards a candidate, along a ladder of small steps.

Outcomes that are first reported together count as one observation, a round, since locations and horizons err
together. A revision corrects the round in which its outcome first came.
"""

import numpy as np

from postforecasts.core.arrays import Floats, Ints, inner_kernel, kernel, starts_of_runs
from postforecasts.core.batch import Batch
from postforecasts.methods.running import Walk, walk_of

STEPS = 10
HALF_LIFE = 26  # rounds: a season on, the record counts half
NOISE = 1e-12  # of a round's loss: a smaller gain is rounding error, and no evidence
#: How far along the way from the start to the end each rung of the ladder lies.
RUNGS = np.arange(STEPS + 1) / STEPS


def evidence(batch: Batch, start: Floats, end: Floats) -> Floats:
    """For each forecast and step from ``start`` to ``end``, the step's past gain in standard errors.

    −∞ where nothing is known. A round's gain is divided by the square root of its loss: halfway between
    letting the peak of a wave decide alone, and letting quiet weeks outvote it.
    """
    scores = _standard_scores(
        start=np.ascontiguousarray(start),
        end=np.ascontiguousarray(end),
        outcomes=batch.outcomes,
        levels=batch.levels,
        rounds=_rounds(batch),
        walk=walk_of(batch),
    )
    return np.where(batch.ready[:, None], scores, -np.inf)


def _rounds(batch: Batch) -> Ints:
    """For each forecast, the round in which its outcome first came, numbered through all the series."""
    history = batch.history
    first_reports = np.flatnonzero(history.is_first)
    subjects = history.subjects[first_reports]
    opens_round = starts_of_runs(history.arrivals[first_reports], history.series[subjects])
    rounds = np.zeros(len(batch), dtype=np.int64)
    rounds[subjects] = np.cumsum(opens_round) - 1
    return rounds


@kernel
def _standard_scores(
    start: Floats, end: Floats, outcomes: Floats, levels: Floats, rounds: Ints, walk: Walk
) -> Floats:
    scores = np.empty((len(walk.visits), STEPS))
    current = np.empty(STEPS)  # the scores on the reports read so far
    losses = np.empty(len(RUNGS))
    forecast_losses = np.zeros((len(walk.visits), len(RUNGS)))  # kept so that a revision can take them back
    round_losses = np.zeros((rounds.max() + 1, len(RUNGS)))
    first_report = -1
    for i in walk.visits:
        if walk.starts[i] != first_report:  # a new series
            first_report = walk.starts[i]
            unread = first_report
            last_round = -1
            current[:] = -np.inf

        for report in range(unread, walk.stops[i]):
            subject = walk.subjects[report]
            last_round = max(last_round, rounds[subject])
            if np.isnan(outcomes[report]):
                continue
            _losses_on_ladder(start[subject], end[subject], outcomes[report], levels, losses)
            for rung in range(len(RUNGS)):
                round_losses[rounds[subject], rung] += losses[rung] - forecast_losses[subject, rung]
                forecast_losses[subject, rung] = losses[rung]
        if walk.stops[i] > unread:
            first_round = rounds[walk.subjects[first_report]]
            for step in range(STEPS):
                current[step] = _standard_score(round_losses[first_round : last_round + 1], step)
        unread = walk.stops[i]

        for step in range(STEPS):
            scores[i, step] = current[step]
    return scores


@inner_kernel
def _losses_on_ladder(start: Floats, end: Floats, outcome: float, levels: Floats, losses: Floats) -> None:
    """Fill in one forecast's summed pinball loss on each rung."""
    losses[:] = 0.0
    for k in range(len(levels)):
        level = levels[k]
        origin = start[k]
        way = end[k] - origin
        for rung in range(len(RUNGS)):
            error = outcome - (origin + RUNGS[rung] * way)
            losses[rung] += max(error * level, error * (level - 1))


@inner_kernel
def _standard_score(round_losses: Floats, step: int) -> float:
    """Σg / √Σg² of a step's gains over the rounds, with older ones discounted. One round alone can give at most 1."""
    decay = 0.5 ** (1 / HALF_LIFE)
    total = 0.0
    squares = 0.0
    for number in range(len(round_losses)):
        loss = round_losses[number, 0]
        gain = round_losses[number, step] - round_losses[number, step + 1]
        counts = loss > 0 and abs(gain) > NOISE * loss
        scaled_gain = gain / np.sqrt(loss) if counts else 0.0
        total = decay * total + scaled_gain
        squares = decay**2 * squares + scaled_gain**2
    return total / np.sqrt(squares) if squares > 0 else -np.inf
