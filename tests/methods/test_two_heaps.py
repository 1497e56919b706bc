"""The two heaps against sorting afresh."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from postforecasts.methods import two_heaps

# A value to add, its weight, an item to remove if it is there, and the goal. Small whole numbers make many ties.
STEP = st.tuples(st.integers(-3, 3), st.integers(1, 3), st.integers(0, 20), st.integers(0, 25))


@given(st.lists(STEP, min_size=1, max_size=20))
def test_the_cut_is_the_weighted_quantile(steps):
    heaps = two_heaps.empty(len(steps))
    held = {}
    for item, (value, weight, removed, goal) in enumerate(steps):
        if removed in held:
            two_heaps.remove(heaps, removed)
            del held[removed]
        two_heaps.add(heaps, item, float(value), float(weight))
        held[item] = (value, weight)
        two_heaps.cut_at(heaps, float(goal))

        values, weights = np.array(sorted(held.values())).T
        place = min(np.searchsorted(weights.cumsum(), goal), len(values) - 1)
        assert two_heaps.below_cut(heaps) == values[place]
        assert two_heaps.above_cut(heaps) >= values[place]
        if len(set(values)) == len(values):  # among equal values, the order of the weights is open
            assert two_heaps.above_cut(heaps) == np.append(values, np.inf)[place + 1]
            assert two_heaps.meets_exactly(heaps, float(goal)) == (weights.cumsum()[place] == goal)


def test_cleared_heaps_hold_nothing():
    heaps = two_heaps.empty(1)
    two_heaps.add(heaps, 0, 5.0, 1.0)
    two_heaps.cut_at(heaps, 1.0)
    two_heaps.clear(heaps)
    two_heaps.cut_at(heaps, 0.0)
    assert np.isnan(two_heaps.below_cut(heaps))
    assert two_heaps.above_cut(heaps) == np.inf
    assert not two_heaps.meets_exactly(heaps, 0.0)
