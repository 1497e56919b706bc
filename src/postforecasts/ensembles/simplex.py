"""Quantile regression with weights that are non-negative and sum to one, solved exactly.

The loss Σ ρ_τ(y − x·w) is convex and piecewise linear, so its minimum is at a vertex, where as many
conditions hold as there are unknowns: the weights sum to one, some are zero, and some rows fit exactly. The
solver releases one condition at a time and follows that edge to its lowest point, passing as many kinks as
pay (Barrodale and Roberts 1973). Adding rows leaves a vertex a vertex, so each week starts from the last.
"""

from typing import NamedTuple

import numpy as np

from postforecasts.core.arrays import Floats, Ints, kernel
from postforecasts.core.heap import pop, sink

# Each outcome is nudged by its own tiny share of the row's range. Kinks then never coincide, which rules
# out cycling, and the loss moves by less than this share.
NUDGE = 1e-11
FLAT = 1e-11  # slopes and pivots below this, relative to their scale, are rounding noise
GOLDEN = 0.6180339887498949


class Rows(NamedTuple):
    """The rows so far, at the start of arrays that have room for all."""

    x: Floats  # (unknowns, rows): the members, and then the intercept's unit
    levels: Floats
    spans: Floats  # each row's range, which is the scale of its rounding noise
    misses: Floats  # y − x·w
    signs: Floats  # of the misses; 0 for a row that is held to fit exactly


class Vertex(NamedTuple):
    """Condition 0 is that the weights sum to one, and is never released."""

    weights: Floats
    gradient: Floats  # of the loss in the rows that are not held
    edges: Floats  # column k is the direction that releases condition k alone
    held: Ints  # each condition: the row that it fits, or −1 − j for "unknown j is zero"
    n_members: int


class Scratch(NamedTuple):
    """Room for one step, made once."""

    rates: Floats  # how fast each row's miss falls along the edge
    kinks: Floats  # a heap of the distances at which a miss changes its sign
    kink_rows: Ints


def fit_weights(
    members: Floats, outcomes: Floats, levels: Floats, stops: Ints, intercept: bool = False
) -> Floats:
    """The best weights for rows ``[0, stop)``, for each of the ascending ``stops``.

    ``members`` is (rows, members); rows with no outcome are skipped. The result is (stops, members), plus a
    last column for an intercept. While no row tells the members apart, the weights are equal.
    """
    return weight_path(
        np.array(members, dtype=float, order="C"),
        np.array(outcomes, dtype=float),
        np.array(levels, dtype=float),
        np.array(stops, dtype=np.int64),
        intercept,
    )


@kernel
def weight_path(members: Floats, outcomes: Floats, levels: Floats, stops: Ints, intercept: bool) -> Floats:
    room, n_members = members.shape
    size = n_members + 1 if intercept else n_members
    unit = _first_miss(members, outcomes, stops[-1]) if intercept else 0.0
    rows = Rows(np.empty((size, room)), np.empty(room), np.empty(room), np.empty(room), np.empty(room))
    scratch = Scratch(np.empty(room), np.empty(room), np.empty(room, np.int64))
    vertex = _first_vertex(size, n_members)
    path = np.zeros((len(stops), size))
    n_rows = 0
    total_span = 0.0
    start = 0
    for fit in range(len(stops)):
        before = n_rows
        for row in range(start, stops[fit]):
            low, span = _range_of(members, row)
            span = max(span, unit)
            if np.isnan(outcomes[row]) or span == 0:
                continue
            # The weights sum to one, so subtracting `low` from the whole row changes nothing but rounding.
            for j in range(n_members):
                rows.x[j, n_rows] = members[row, j] - low
            if intercept:
                rows.x[n_members, n_rows] = unit
            _add_row(rows, vertex, n_rows, outcomes[row] - low, levels[row], span)
            total_span += span
            n_rows += 1
        start = stops[fit]
        if n_rows > before:
            _descend(rows, n_rows, vertex, total_span, scratch)

        total = 0.0
        for j in range(n_members):
            path[fit, j] = max(vertex.weights[j], 0.0) if n_rows else 1.0
            total += path[fit, j]
        for j in range(n_members):
            path[fit, j] /= total
        if intercept:
            path[fit, n_members] = vertex.weights[n_members] * unit
    return path


@kernel
def _first_miss(members: Floats, outcomes: Floats, stop: int) -> float:
    """A size in the data's own units, in which to measure the intercept."""
    for row in range(stop):
        for value in members[row]:
            if abs(outcomes[row] - value) > 1e-9 * abs(value):
                return abs(outcomes[row] - value)
    return 1.0


@kernel
def _first_vertex(size: int, n_members: int) -> Vertex:
    """All weight is on the first member, and each edge moves it to another."""
    weights = np.zeros(size)
    weights[0] = 1.0
    edges = np.eye(size)
    edges[0, 1:n_members] = -1.0
    return Vertex(weights, np.zeros(size), edges, -1 - np.arange(size), n_members)


@kernel
def _range_of(members: Floats, row: int) -> tuple[float, float]:
    """The row's lowest value, and how far the highest lies above it. Rounding noise counts as nothing."""
    low = high = members[row, 0]
    for j in range(members.shape[1]):
        low = min(low, members[row, j])
        high = max(high, members[row, j])
    if high - low > 1e-13 * max(abs(low), abs(high)):
        return low, high - low
    return low, 0.0


@kernel
def _add_row(rows: Rows, vertex: Vertex, row: int, outcome: float, level: float, span: float) -> None:
    """Complete a row whose ``x`` is in place, and count it in the gradient."""
    miss = outcome + NUDGE * span * ((row + 1) * (row + 1) * GOLDEN % 1 - 0.5)
    for j in range(len(vertex.weights)):
        miss -= rows.x[j, row] * vertex.weights[j]
    rows.levels[row] = level
    rows.spans[row] = span
    rows.misses[row] = miss
    rows.signs[row] = 0.0
    _set_sign(rows, vertex, row, 1.0 if miss >= 0 else -1.0)


@kernel
def _descend(rows: Rows, n_rows: int, vertex: Vertex, total_span: float, scratch: Scratch) -> None:
    """Walk from vertex to vertex until no edge leads down."""
    for _ in range(1000 + 100 * len(vertex.weights) + n_rows):
        edge, way, slope, length = _steepest_edge(rows, vertex, total_span)
        if edge < 0:
            return
        _fill_rates(rows, n_rows, vertex, edge, way, scratch.rates)
        step, entering = _first_zero(vertex, edge, way, length)
        n_kinks = _heap_of_kinks(rows, n_rows, step, length, scratch)

        # Each kink makes the slope less steep. Stop at the one that turns it, or else where a weight runs out.
        while n_kinks > 0:
            row = scratch.kink_rows[0]
            slope += abs(scratch.rates[row])
            if slope >= 0 or (n_kinks == 1 and step == np.inf):
                step = scratch.kinks[0]
                entering = row
                break
            _set_sign(rows, vertex, row, -rows.signs[row])
            n_kinks = pop(scratch.kinks, scratch.kink_rows, n_kinks)
        if step == np.inf:
            return

        for row in range(n_rows):
            rows.misses[row] -= step * scratch.rates[row]
        for j in range(len(vertex.weights)):
            vertex.weights[j] += step * way * vertex.edges[j, edge]
        _exchange(rows, vertex, edge, way, entering)
    raise RuntimeError("The ensemble's linear programme did not converge.")


@kernel
def _steepest_edge(rows: Rows, vertex: Vertex, total_span: float) -> tuple[int, float, float, float]:
    """The edge that falls fastest, or -1, with the way along it, the slope and the edge's length."""
    best = (-1, 0.0, 0.0, 0.0)
    steepest = -FLAT * total_span
    for edge in range(1, len(vertex.held)):
        along = 0.0
        length = 0.0
        for j in range(len(vertex.held)):
            along += vertex.gradient[j] * vertex.edges[j, edge]
            length += abs(vertex.edges[j, edge])
        held = vertex.held[edge]
        if held >= 0:  # the row that is let go adds its own loss
            forward = along + 1 - rows.levels[held]
            backward = rows.levels[held] - along
        elif -1 - held >= vertex.n_members:  # the intercept
            forward = along
            backward = -along
        else:  # a weight cannot leave zero downwards
            forward = along
            backward = np.inf
        slope = min(forward, backward)
        if slope < steepest * length:
            steepest = slope / length
            way = 1.0 if forward <= backward else -1.0
            best = (edge, way, slope, length)
    return best


@kernel
def _fill_rates(rows: Rows, n_rows: int, vertex: Vertex, edge: int, way: float, rates: Floats) -> None:
    rates[:n_rows] = 0.0
    for j in range(len(vertex.weights)):
        move = way * vertex.edges[j, edge]
        if move != 0:
            for row in range(n_rows):
                rates[row] += rows.x[j, row] * move


@kernel
def _first_zero(vertex: Vertex, edge: int, way: float, length: float) -> tuple[float, int]:
    """How far the edge leads before a weight runs out, and the condition that this weight is zero."""
    step = np.inf
    entering = 0
    for j in range(vertex.n_members):
        move = way * vertex.edges[j, edge]
        if move < -FLAT * length:
            distance = max(vertex.weights[j], 0.0) / -move
            if distance < step:
                step = distance
                entering = -1 - j
    return step, entering


@kernel
def _heap_of_kinks(rows: Rows, n_rows: int, step: float, length: float, scratch: Scratch) -> int:
    """Collect the rows whose miss changes its sign within the step, the nearest first, and count them."""
    rates, kinks, kink_rows = scratch
    n_kinks = 0
    for row in range(n_rows):
        closing = rows.signs[row] * rates[row]
        if rows.signs[row] * rows.misses[row] < step * closing and closing > FLAT * length * rows.spans[row]:
            kinks[n_kinks] = max(rows.misses[row] / rates[row], 0.0)
            kink_rows[n_kinks] = row
            n_kinks += 1
    for parent in range(n_kinks // 2 - 1, -1, -1):
        sink(kinks, kink_rows, n_kinks, parent, kinks[parent], kink_rows[parent])
    return n_kinks


@kernel
def _exchange(rows: Rows, vertex: Vertex, edge: int, way: float, entering: int) -> None:
    """Hold the entering condition in place of the one that the edge released."""
    released = vertex.held[edge]
    if released >= 0:
        _set_sign(rows, vertex, released, -way)
    if entering >= 0:
        _set_sign(rows, vertex, entering, 0.0)
    else:
        vertex.weights[-1 - entering] = 0.0
    vertex.held[edge] = entering

    # The new edge leaves that condition at a rate of one, and every other edge keeps it.
    edges = vertex.edges
    rate = _rate_of(rows.x, edges, edge, entering)
    for j in range(len(edges)):
        edges[j, edge] /= rate
    for other in range(1, len(edges)):
        if other != edge:
            rate = _rate_of(rows.x, edges, other, entering)
            for j in range(len(edges)):
                edges[j, other] -= rate * edges[j, edge]


@kernel
def _rate_of(x: Floats, edges: Floats, edge: int, condition: int) -> float:
    """How fast an edge moves away from a condition."""
    if condition < 0:
        return edges[-1 - condition, edge]
    rate = 0.0
    for j in range(len(edges)):
        rate += x[j, condition] * edges[j, edge]
    return rate


@kernel
def _set_sign(rows: Rows, vertex: Vertex, row: int, sign: float) -> None:
    change = _loss_slope(rows.levels[row], rows.signs[row]) - _loss_slope(rows.levels[row], sign)
    for j in range(len(vertex.gradient)):
        vertex.gradient[j] += change * rows.x[j, row]
    rows.signs[row] = sign


@kernel
def _loss_slope(level: float, sign: float) -> float:
    """Of the pinball loss, for a miss of this sign."""
    if sign > 0:
        return level
    if sign < 0:
        return level - 1
    return 0.0
