"""QSA factors one history at a time: the iterative solvers, and the exact one under a penalty."""

from dataclasses import dataclass

import numpy as np

from postforecasts.core.arrays import Floats, Ints
from postforecasts.core.batch import Batch
from postforecasts.methods.options import Options

MAX_SWEEPS = 200


@dataclass(frozen=True)
class Loss:
    """The mean WIS of one history as a function of the factors, less the median's constant share."""

    spreads: Floats  # (history, levels)
    errors: Floats  # (history, 1)
    weights: Floats  # (history, 1), which turn a sum of pinball losses into the mean WIS
    levels: Floats
    group: Ints  # the factor of each level
    penalty: float

    def __call__(self, factors: Floats) -> float:
        misses = self.errors - factors[self.group] * self.spreads
        pinball = np.maximum(self.levels * misses, (self.levels - 1) * misses)
        disagreement = np.square(factors - factors.mean()).sum()
        return float((self.weights * pinball).sum() + self.penalty * disagreement)

    def pieces(self, index: int) -> tuple[Floats, Floats]:
        """The sorted kinks of one factor's unpenalised loss, and its slope before, between and after them."""
        own = self.group == index
        spreads, errors, weights, levels = np.broadcast_arrays(
            self.spreads[:, own], self.errors, self.weights, self.levels[own]
        )
        used = spreads != 0
        kinks = errors[used] / spreads[used]
        rises = (weights * np.abs(spreads))[used]
        descent = rises @ np.where(spreads > 0, levels, 1 - levels)[used]
        order = np.argsort(kinks)
        slopes = np.append(0, np.cumsum(rises[order])) - descent
        return kinks[order], slopes


def searched_factors(
    batch: Batch, options: Options, spreads: Floats, errors: Floats, levels: Floats, group: Ints
) -> Floats:
    """The factor of each group of levels. Each search starts from the last result in its series."""
    solve = _SOLVERS[options.optim_method]
    history = batch.history
    starts, floors = history.windows(options.window)
    periods = history.periods[history.subjects]
    n_groups = group.max() + 1
    factors = np.full((len(batch), n_groups), np.nan)
    series = -1
    solved_stop = -1  # forecasts that know the same reports share one search
    for i in history.visits[batch.ready[history.visits]]:
        if history.series[i] != series:
            series = history.series[i]
            current = np.ones(n_groups)
        past = batch.known(starts[i], history.stops[i], floors[i])
        if history.stops[i] != solved_stop and len(past):
            solved_stop = history.stops[i]
            weights = _weights(periods[past], options.half_life, len(batch.levels))
            loss = Loss(spreads[past], errors[past, None], weights, levels, group, options.penalty_weight)
            current = solve(loss, current, options)
        factors[i] = current
    return factors


def _weights(periods: Ints, half_life: float | None, n_levels: int) -> Floats:
    """The weight of each past forecast's pinball losses in the mean WIS. The periods ascend."""
    recency = 2 ** ((periods - periods[-1]) / (half_life or np.inf))
    return 2 * recency[:, None] / (recency.sum() * n_levels)


def _quasi_newton(loss: Loss, start: Floats, options: Options) -> Floats:
    from scipy.optimize import minimize

    bounds = None
    if options.optim_method == "L-BFGS-B":
        bounds = [(options.lower_bound_optim, options.upper_bound_optim)] * len(start)
    return minimize(loss, start, method=options.optim_method, bounds=bounds).x


def _line_search(loss: Loss, start: Floats, options: Options) -> Floats:
    """The best grid point for each factor in turn. Only a penalty links them and needs a second sweep."""
    steps = int((options.upper_bound_optim - options.lower_bound_optim) / options.steps_optim + 1e-9)
    grid = (options.lower_bound_optim + options.steps_optim * np.arange(steps + 1)).round(12)
    grid = grid[np.argsort(np.abs(grid - 1), kind="stable")]  # so that a tie goes to the point nearest 1

    def best(trials: Floats) -> Floats:
        losses = np.array([loss(trial) for trial in trials])
        is_best = losses <= losses.min() * (1 + 1e-12)
        return trials[np.argmax(is_best)]

    # A strong penalty lets no factor move alone, so begin at the best common one.
    factors = best(np.repeat(grid[:, None], len(start), axis=1))
    n_sweeps = MAX_SWEEPS if loss.penalty else 1
    for _ in range(n_sweeps):
        before = factors
        for moved in np.eye(len(start), dtype=bool):
            factors = best(np.where(moved, grid[:, None], factors))
        if (factors == before).all():
            break
    return factors


def _penalised_optimum(loss: Loss, start: Floats, options: Options) -> Floats:
    """Σ(w − w̄)² is the minimum over c of Σ(w − c)². Given c each factor has a closed form; c is their mean."""
    from scipy.optimize import brentq

    pieces = [loss.pieces(index) for index in range(len(start))]
    all_kinks = np.concatenate([[1.0], *(kinks for kinks, _ in pieces)])
    low, high = np.clip(
        [all_kinks.min(), all_kinks.max()], options.lower_bound_optim, options.upper_bound_optim
    )

    def factors_around(common: float) -> Floats:
        best = []
        for kinks, slopes in pieces:
            # On each piece, the point where the penalty's slope cancels the piece's, unless the piece ends first.
            balanced = common - slopes / (2 * loss.penalty)
            best.append(np.minimum(balanced, np.append(kinks, np.inf)).max())
        return np.clip(best, low, high)

    def pull(common: float) -> float:
        return float(np.mean(factors_around(common) - common))

    neutral = float(np.clip(1, low, high))
    if abs(pull(neutral)) < 1e-15:
        return factors_around(neutral)
    return factors_around(brentq(pull, low, high, xtol=1e-14, maxiter=500))


_SOLVERS = {
    "exact": _penalised_optimum,
    "line_search": _line_search,
    "L-BFGS-B": _quasi_newton,
    "BFGS": _quasi_newton,
}
