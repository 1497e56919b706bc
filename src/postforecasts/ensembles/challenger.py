"""The challenger of the guarded ensemble: the middle of the members, weighted by their recent skill."""

from dataclasses import dataclass

import numpy as np

from postforecasts.core.arrays import Floats, divide
from postforecasts.ensembles.cube import Cube, blocks, plain_median
from postforecasts.ensembles.training import Schedule, TrackRecord, pinball_losses, track_records
from postforecasts.methods.method import TRANSFORMS

to_roots, from_roots = TRANSFORMS["sqrt"]
FEWEST_MEMBERS = 3


@dataclass(frozen=True)
class Constants:
    """The guarded ensemble always runs with the defaults. The book varies them, to show which matter."""

    half_life: float = 56  # days
    skills: tuple[float, float] = (-1, 1.5)  # the range of the log of a member's WIS over the median's
    steepness: float = 6
    newcomer: float = 0.2  # the skill that a member starts with, a little worse than the median
    doubt: float = 0.5  # the weeks of record that this guess counts for
    kept: float = 0.5  # the share of the weight that makes up the middle


DEFAULTS = Constants()


def challenger(weights: Floats, *versions_of_members: Floats, kept: float = DEFAULTS.kept) -> Floats:
    """(tasks, levels): the mean of the middles of these members, on the square-root scale."""
    roots = np.empty(versions_of_members[0].shape[:2])
    for block in blocks(len(roots)):
        middles = [middle(to_roots(members[block]), weights[block], kept) for members in versions_of_members]
        roots[block] = np.mean(middles, axis=0)
    return from_roots(roots)


def skill_weights(cube: Cube, schedule: Schedule, constants: Constants = DEFAULTS) -> Floats:
    """Weights (tasks, 1, models), from each member's WIS against the median's on the same forecasts and levels."""
    weights = np.ones((len(cube.members), 1, len(cube.models)))
    for record in track_records(cube, schedule, _against_the_median):
        skill, weeks = _recent_skill(record, constants)
        shrunk = (weeks * skill + constants.doubt * constants.newcomer) / (weeks + constants.doubt)
        weights[record.tasks] = np.exp(-constants.steepness * shrunk)
    return weights


def _against_the_median(members: Floats, levels: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    roots = to_roots(members)
    medians = plain_median(roots)[:, :, None]
    seen = to_roots(outcomes)
    return pinball_losses(roots, levels, seen), pinball_losses(medians, levels, seen)


def _recent_skill(record: TrackRecord, constants: Constants) -> tuple[Floats, Floats]:
    """Each member's skill, where lower is better, and the faded number of weeks that it rests on."""
    days, day_of = np.unique(record.days, return_inverse=True)
    fading = 0.5 ** ((days[-1] - days[:, None]) / constants.half_life)
    own = (fading[day_of] * record.own).sum(axis=0)
    of_median = (fading[day_of] * record.rival).sum(axis=0)
    skill = np.log(divide(own, of_median, 1).clip(*np.exp(constants.skills)))

    took_part = np.zeros((len(days), len(skill)), dtype=bool)
    np.logical_or.at(took_part, day_of, record.took_part)
    weeks = (fading * took_part).sum(axis=0)
    return skill, weeks


def middle(members: Floats, weights: Floats, kept: float = DEFAULTS.kept) -> Floats:
    """The weighted mean of the middle share of the weight that is ``kept``, or NaN with too few members.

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
    start, end = (1 - kept) / 2, (1 + kept) / 2
    shares_of_middle = np.diff(cumulative.clip(start, end), axis=2, prepend=start) / kept

    inner_ranks = np.arange(members.shape[2]).clip(1, counts - 2).clip(0)
    values = np.take_along_axis(members, np.take_along_axis(order, inner_ranks, axis=2), axis=2)
    return np.where(counts[:, :, 0] >= FEWEST_MEMBERS, (shares_of_middle * values).sum(axis=2), np.nan)
