"""Keeping an ensemble's quantiles in order where its levels do not all have the same members."""

import numpy as np

from postforecasts.core.arrays import Bools, Floats, Ints


def uneven_tasks(combined: Floats, present: Bools) -> Ints:
    """The tasks in which some level lacks a member that another level has."""
    at_level = np.where(np.isnan(combined), 0, present.sum(axis=2))
    in_task = present.any(axis=1).sum(axis=1, keepdims=True)
    return np.flatnonzero(((at_level > 0) & (at_level < in_task)).any(axis=1))


def uncrossed(combined: Floats, present: Bools) -> Floats:
    """Sort only among levels that have the same members, or a value would land on a level that it is not about.

    The levels with the most members go first, and each further set is clipped between those that are settled.
    """
    result = sort_given(combined)
    uneven = uneven_tasks(combined, present)
    if not len(uneven):
        return result
    result[uneven] = np.nan
    sets, set_of_level = np.unique(present[uneven].reshape(-1, present.shape[2]), axis=0, return_inverse=True)
    set_of_level = set_of_level.reshape(len(uneven), -1)
    for number in np.argsort(-sets.sum(axis=1), kind="stable"):
        in_set = set_of_level == number
        has_set = in_set.any(axis=1)
        tasks = uneven[has_set]
        values = sort_given(np.where(in_set[has_set], combined[tasks], np.nan))
        result[tasks] = filled_in(result[tasks], values)
    return result


def filled_in(settled: Floats, further: Floats) -> Floats:
    """Fill the gaps among the ``settled`` quantiles with ``further`` ones, each clipped between its neighbours."""
    floor = np.fmax.accumulate(settled, axis=1)
    ceiling = np.fmin.accumulate(settled[:, ::-1], axis=1)[:, ::-1]
    clipped = np.fmin(np.fmax(further, floor), ceiling)
    return np.where(np.isnan(settled) & ~np.isnan(further), clipped, settled)


def sort_given(quantiles: Floats) -> Floats:
    """Sort along the levels (axis 1), leaving the missing ones where they are."""
    given = ~np.isnan(quantiles)
    ranks = np.maximum(given.cumsum(axis=1) - 1, 0)
    return np.where(given, np.take_along_axis(np.sort(quantiles, axis=1), ranks, axis=1), np.nan)
