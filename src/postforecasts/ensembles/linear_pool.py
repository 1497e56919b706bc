"""The linear pool: a mixture of the members' distributions, each rebuilt from its quantiles.

A member's distribution function is interpolated linearly on the probit scale, and its outermost pieces are
extended into normal tails. That is exact for a normal forecast. Equal quantiles become a point mass.
"""

import math
from typing import NamedTuple

import numpy as np

from postforecasts.core.arrays import Floats, Ints, kernel

BISECTIONS = 52  # the bits of a double


def linear_pool(members: Floats, weights: Floats, levels: Floats) -> Floats:
    """Quantiles of the mixtures. ``members`` is (tasks, levels, models), sorted, and NaN where one gave none."""
    from scipy.special import ndtri

    probits = ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
    return _pool(np.ascontiguousarray(members), np.ascontiguousarray(weights), levels, probits)


class Mixture(NamedTuple):
    """The members of one task. Each has its ``counts`` quantiles at the start of its row."""

    knots: Floats  # (models, levels)
    heights: Floats  # the probits of their levels
    counts: Ints
    weights: Floats


@kernel
def _pool(members: Floats, weights: Floats, levels: Floats, probits: Floats) -> Floats:
    n_tasks, n_levels, _ = members.shape
    pooled = np.full((n_tasks, n_levels), np.nan)
    for task in range(n_tasks):
        mixture = _mixture_of(members[task], weights[task], probits)
        for k in range(n_levels):
            low, high = _bracket(mixture, members[task, k])
            pooled[task, k] = _quantile(mixture, levels[k], low, high)
    return pooled


@kernel
def _mixture_of(members: Floats, weights: Floats, probits: Floats) -> Mixture:
    n_levels, n_models = members.shape
    knots = np.empty((n_models, n_levels))
    heights = np.empty((n_models, n_levels))
    counts = np.zeros(n_models, dtype=np.int64)
    for model in range(n_models):
        for k in range(n_levels):
            if weights[model] > 0 and not np.isnan(members[k, model]):
                knots[model, counts[model]] = members[k, model]
                heights[model, counts[model]] = probits[k]
                counts[model] += 1
    return Mixture(knots, heights, counts, weights)


@kernel
def _bracket(mixture: Mixture, at_level: Floats) -> tuple[float, float]:
    """The mixture's quantile lies between the members' own. If one lacks the level, all their knots bound it."""
    taking_part = np.flatnonzero(mixture.counts)
    has_gap = np.isnan(at_level[taking_part]).any()
    low, high = np.inf, -np.inf
    for model in taking_part:
        if has_gap:
            low = min(low, mixture.knots[model, 0])
            high = max(high, mixture.knots[model, mixture.counts[model] - 1])
        else:
            low = min(low, at_level[model])
            high = max(high, at_level[model])
    return low, high


@kernel
def _quantile(mixture: Mixture, level: float, low: float, high: float) -> float:
    if _cdf(mixture, low) >= level - 1e-14:
        return low
    if high <= low:
        return high
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if _cdf(mixture, middle) >= level:
            high = middle
        else:
            low = middle
    return high


@kernel
def _cdf(mixture: Mixture, value: float) -> float:
    knots, heights, counts, weights = mixture
    total = 0.0
    for model in range(len(counts)):
        if counts[model] == 0:
            continue
        left = 0
        while left < counts[model] - 2 and knots[model, left + 1] <= value:
            left += 1
        if counts[model] == 1 or knots[model, left + 1] == knots[model, left]:
            if value >= knots[model, left]:  # a point mass
                total += weights[model]
        else:
            share = (value - knots[model, left]) / (knots[model, left + 1] - knots[model, left])
            probit = heights[model, left] + share * (heights[model, left + 1] - heights[model, left])
            total += weights[model] * math.erfc(-probit / math.sqrt(2)) / 2
    return total
