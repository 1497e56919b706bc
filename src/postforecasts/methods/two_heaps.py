"""A weighted quantile of values that keep arriving, with nothing sorted twice.

A cut divides the values. The low heap holds those below it, with the largest on top, and the high heap the others,
with the smallest on top. Moving the cut by one value takes one pop and one push, so a quantile that moves little
costs O(log n) for each new value. A value that is removed stays in its heap, marked as gone, until it comes to the top.

The median of 30, 10 and 20, and again after 10 is revised to 40:

>>> heaps = empty(4)
>>> for item, value in enumerate([30.0, 10.0, 20.0]):
...     add(heaps, item, value, 1.0)
>>> cut_at(heaps, 1.5)
>>> below_cut(heaps)
20.0
>>> remove(heaps, 1)
>>> add(heaps, 3, 40.0, 1.0)
>>> cut_at(heaps, 1.5)
>>> below_cut(heaps), above_cut(heaps)
(30.0, 40.0)
"""

from typing import NamedTuple

import numpy as np

from postforecasts.core.arrays import Floats, Ints, inner_kernel, kernel
from postforecasts.core.heap import pop, push

LOW, HIGH, GONE = 0, 1, 2  # where an item is
TIE = 1e-12  # relative tolerance within which a cumulative weight meets its goal exactly

_TALLY = np.dtype([("low_size", np.int64), ("high_size", np.int64), ("n_below", np.int64), ("below", float)])


class TwoHeaps(NamedTuple):
    """Items are numbered by the caller, from 0 up to the capacity."""

    low_keys: Floats  # negated, so that a min-heap has the largest value on top
    low_items: Ints
    high_keys: Floats
    high_items: Ints
    sides: np.ndarray  # of each item: LOW, HIGH or GONE
    weights: Floats  # of each item
    #: One record, which unlike the tuple can change: the sizes of the heaps, and the number and the weight of the
    #: items below the cut that are not gone.
    tally: np.ndarray


@kernel
def empty(capacity: int) -> TwoHeaps:
    return TwoHeaps(
        low_keys=np.empty(capacity),
        low_items=np.empty(capacity, np.int64),
        high_keys=np.empty(capacity),
        high_items=np.empty(capacity, np.int64),
        sides=np.empty(capacity, np.int8),
        weights=np.empty(capacity),
        tally=np.zeros(1, _TALLY),
    )


@inner_kernel
def clear(heaps: TwoHeaps) -> None:
    tally = heaps.tally[0]
    tally.low_size = 0
    tally.high_size = 0
    tally.n_below = 0
    tally.below = 0.0


@inner_kernel
def add(heaps: TwoHeaps, item: int, value: float, weight: float) -> None:
    heaps.weights[item] = weight
    if heaps.tally[0].low_size > 0 and value <= -heaps.low_keys[0]:
        _push_low(heaps, item, value)
    else:
        _push_high(heaps, item, value)


@inner_kernel
def remove(heaps: TwoHeaps, item: int) -> None:
    if heaps.sides[item] == LOW:
        tally = heaps.tally[0]
        tally.n_below -= 1
        tally.below -= heaps.weights[item]
    heaps.sides[item] = GONE


@inner_kernel
def cut_at(heaps: TwoHeaps, goal: float) -> None:
    """Put the cut just above the first value at which the cumulative weight reaches the goal, or above them all."""
    tally = heaps.tally[0]
    enough = goal * (1 - TIE)
    _prune_low(heaps)
    _prune_high(heaps)
    while tally.high_size > 0 and (tally.n_below == 0 or tally.below < enough):
        _raise_cut(heaps)
    while tally.n_below > 1 and tally.below - heaps.weights[heaps.low_items[0]] >= enough:
        _lower_cut(heaps)


@inner_kernel
def below_cut(heaps: TwoHeaps) -> float:
    """After :func:`cut_at`, the largest value below the cut, or NaN if there are no values."""
    return -heaps.low_keys[0] if heaps.tally[0].low_size > 0 else np.nan


@inner_kernel
def above_cut(heaps: TwoHeaps) -> float:
    """After :func:`cut_at`, the smallest value above the cut, or infinity."""
    return heaps.high_keys[0] if heaps.tally[0].high_size > 0 else np.inf


@inner_kernel
def meets_exactly(heaps: TwoHeaps, goal: float) -> bool:
    """Whether the weight below the cut is the goal, but for rounding."""
    tally = heaps.tally[0]
    return tally.n_below > 0 and abs(tally.below - goal) <= TIE * goal


@inner_kernel
def _push_low(heaps: TwoHeaps, item: int, value: float) -> None:
    tally = heaps.tally[0]
    tally.low_size = push(heaps.low_keys, heaps.low_items, tally.low_size, -value, item)
    tally.n_below += 1
    tally.below += heaps.weights[item]
    heaps.sides[item] = LOW


@inner_kernel
def _push_high(heaps: TwoHeaps, item: int, value: float) -> None:
    tally = heaps.tally[0]
    tally.high_size = push(heaps.high_keys, heaps.high_items, tally.high_size, value, item)
    heaps.sides[item] = HIGH


@inner_kernel
def _raise_cut(heaps: TwoHeaps) -> None:
    """Move the smallest value above the cut below it."""
    tally = heaps.tally[0]
    _push_low(heaps, heaps.high_items[0], heaps.high_keys[0])
    tally.high_size = pop(heaps.high_keys, heaps.high_items, tally.high_size)
    _prune_high(heaps)


@inner_kernel
def _lower_cut(heaps: TwoHeaps) -> None:
    """Move the largest value below the cut above it."""
    tally = heaps.tally[0]
    item = heaps.low_items[0]
    remove(heaps, item)
    _push_high(heaps, item, -heaps.low_keys[0])
    tally.low_size = pop(heaps.low_keys, heaps.low_items, tally.low_size)
    _prune_low(heaps)


@inner_kernel
def _prune_low(heaps: TwoHeaps) -> None:
    """Pop the low heap until its top is an item that still counts."""
    tally = heaps.tally[0]
    while tally.low_size > 0 and heaps.sides[heaps.low_items[0]] == GONE:
        tally.low_size = pop(heaps.low_keys, heaps.low_items, tally.low_size)


@inner_kernel
def _prune_high(heaps: TwoHeaps) -> None:
    tally = heaps.tally[0]
    while tally.high_size > 0 and heaps.sides[heaps.high_items[0]] == GONE:
        tally.high_size = pop(heaps.high_keys, heaps.high_items, tally.high_size)
