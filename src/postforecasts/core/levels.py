"""Quantile levels: matching them despite floating-point noise, and pairing them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from postforecasts.core.arrays import Floats, Ints
from postforecasts.core.errors import PostforecastsError, some

HUB_LEVELS = (0.01, 0.025, *(round(0.05 * step, 2) for step in range(1, 20)), 0.975, 0.99)

# Six decimals absorb the noise of single-precision files and keep every level that a hub asks for apart.
DECIMALS = 6


def snap(levels: ArrayLike) -> Floats:
    """Remove floating-point noise, so that 0.15000000000000002 is 0.15 while 1/3 stays 1/3."""
    values = np.asarray(levels, dtype=float)
    rounded = values.round(DECIMALS)
    return np.where(np.abs(rounded - values) < 1e-7, rounded, values)


def level_codes(levels: Floats) -> tuple[Ints, Floats]:
    """Number each value by its place among the distinct levels, and return those too."""
    codes, seen = pd.factorize(levels, use_na_sentinel=False)
    ascending = np.sort(seen)
    rounded, first = np.unique(ascending.round(DECIMALS), return_index=True)
    places = np.searchsorted(rounded, seen.round(DECIMALS))
    if not np.array_equal(places, np.arange(len(seen))):  # most tables list their levels in order already
        codes = places[codes]
    return codes, snap(ascending[first])


def is_level(values: ArrayLike, wanted: ArrayLike) -> np.ndarray:
    """Whether each value is one of the wanted levels."""
    return np.isin(np.round(np.asarray(values), DECIMALS), np.round(np.asarray(wanted), DECIMALS))


def position(levels: Floats, level: float) -> int:
    """The index of a level, or -1."""
    found = np.flatnonzero(levels.round(DECIMALS) == round(level, DECIMALS))
    return int(found[0]) if len(found) else -1


def partners(levels: Floats) -> Ints:
    """For each level τ the index of 1 − τ, or -1. The median is its own partner."""
    matches = (1 - levels).round(DECIMALS)[:, None] == levels.round(DECIMALS)
    return np.where(matches.any(axis=1), matches.argmax(axis=1), -1)


def pairs(levels: Floats, needed_by: str) -> tuple[Ints, Ints]:
    """Indices of the lower and upper bounds of the central intervals, widest first.

    >>> pairs(np.array([0.05, 0.25, 0.5, 0.75, 0.95]), "cqr")
    (array([0, 1]), array([4, 3]))
    """
    partner = partners(levels)
    if (partner < 0).any():
        lone = levels[partner < 0]
        raise PostforecastsError(
            f"{needed_by} works on pairs of levels, but {some(lone)} has no partner "
            f"({some((1 - lone).round(DECIMALS))}). Add the partner, or leave the level out with `quantiles`."
        )
    lower = np.flatnonzero(partner > np.arange(len(levels)))
    return lower, partner[lower]


def centre(levels: Floats, quantiles: Floats) -> Floats:
    """Each forecast's median, interpolated between the nearest levels where 0.5 is not given."""
    place = float(np.interp(0.5, levels, np.arange(len(levels))))
    below = quantiles[:, int(np.floor(place))]
    above = quantiles[:, int(np.ceil(place))]
    return below + (place % 1) * (above - below)
