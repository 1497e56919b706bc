"""The challenger of the guarded ensemble: the middle of the members, weighted by their recent skill."""

import numpy as np

from postforecasts.core.arrays import Floats, divide
from postforecasts.ensembles.cube import Cube, blocks, plain_median
from postforecasts.ensembles.training import Schedule, TrackRecord, pinball_losses, track_records
from postforecasts.methods.method import TRANSFORMS

to_roots, from_roots = TRANSFORMS["sqrt"]
HALF_LIFE = 56  # days
SKILLS = (-1, 1.5)  # the range of the log of a member's WIS over the median's
STEEPNESS = 6
NEWCOMER = 0.2  # the skill that a member starts with, a little worse than the median
DOUBT = 0.5  # the weeks of record that this guess counts for
FEWEST_MEMBERS = 3


def challenger(weights: Floats, *versions_of_members: Floats) -> Floats:
    """(tasks, levels): the mean of the middles of these members, on the square-root scale."""
    roots = np.empty(versions_of_members[0].shape[:2])
    for block in blocks(len(roots)):
        middles = [middle(to_roots(members[block]), weights[block]) for members in versions_of_members]
        roots[block] = np.mean(middles, axis=0)
    return from_roots(roots)


def skill_weights(cube: Cube, schedule: Schedule) -> Floats:
    """Weights (tasks, 1, models), from each member's WIS against the median's on the same forecasts and levels."""
    weights = np.ones((len(cube.members), 1, len(cube.models)))
    for record in track_records(cube, schedule, _against_the_median):
        skill, weeks = _recent_skill(record)
        weights[record.tasks] = np.exp(-STEEPNESS * (weeks * skill + DOUBT * NEWCOMER) / (weeks + DOUBT))
    return weights


def _against_the_median(members: Floats, levels: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    roots = to_roots(members)
    medians = plain_median(roots)[:, :, None]
    seen = to_roots(outcomes)
    return pinball_losses(roots, levels, seen), pinball_losses(medians, levels, seen)


def _recent_skill(record: TrackRecord) -> tuple[Floats, Floats]:
    """Each member's skill, where lower is better, and the faded number of weeks that it rests on."""
    days, day_of = np.unique(record.days, return_inverse=True)
    fading = 0.5 ** ((days[-1] - days[:, None]) / HALF_LIFE)
    own = (fading[day_of] * record.own).sum(axis=0)
    of_median = (fading[day_of] * record.rival).sum(axis=0)
    skill = np.log(divide(own, of_median, 1).clip(*np.exp(SKILLS)))

    took_part = np.zeros((len(days), len(skill)), dtype=bool)
    np.logical_or.at(took_part, day_of, record.took_part)
    weeks = (fading * took_part).sum(axis=0)
    return skill, weeks


def middle(members: Floats, weights: Floats) -> Floats:
    """The weighted mean of the middle half of the weight, or NaN with too few members.

    The highest and the lowest value are first moved to their neighbours, so that no single member can run away with
    the result, however good its record.

    >>> middle(np.array([[[1.0, 2, 4, 1e9]]]), np.array([1.0, 1, 1, 5]))
    array([[4.]])
    """
    present = ~np.isnan(members)
    counts = present.sum(axis=2, keepdims=True)
    order = np.argsort(members, axis=2)  # the missing ones go last

    cumulative = np.take_along_axis(weights * present, order, axis=2).cumsum(axis=2)
    cumulative = divide(cumulative, cumulative[:, :, -1:], 0)
    shares_of_middle = 2 * np.diff(cumulative.clip(0.25, 0.75), axis=2, prepend=0.25)

    inner_ranks = np.arange(members.shape[2]).clip(1, counts - 2).clip(0)
    values = np.take_along_axis(members, np.take_along_axis(order, inner_ranks, axis=2), axis=2)
    return np.where(counts[:, :, 0] >= FEWEST_MEMBERS, (shares_of_middle * values).sum(axis=2), np.nan)
