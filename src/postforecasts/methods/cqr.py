"""Conformalized quantile regression (Romano, Patterson and Candès 2019), and its two variants.

Each has three steps. Score how far every past outcome fell outside its interval [l, u]. For each forecast, take a
high quantile of the scores that it knows: the margin. Move its bounds by that margin.
"""

import numpy as np

from postforecasts.core.arrays import Floats, Ints, divide
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.levels import pairs
from postforecasts.methods.options import Options
from postforecasts.methods.running import Bracket, running_quantiles, running_sd, running_size


def cqr(batch: Batch, options: Options) -> Adjustment:
    """Move both bounds of each interval outwards by one margin, a quantile of max(l − y, y − u).

    Three outcomes fall 1, 2 and 6 above the interval from 8 to 12, so the fourth interval grows by their median:

    >>> import pandas as pd
    >>> import postforecasts as pf
    >>> weeks = pd.DataFrame({"forecast_date": [2, 9, 16, 23], "true_value": [13, 14, 18, None]})
    >>> table = weeks.merge(pd.DataFrame({"quantile": [0.25, 0.75], "prediction": [8, 12]}), how="cross")
    >>> table = table.assign(model="a", location="b", target_type="c", horizon=1)
    >>> table["target_end_date"] = table.forecast_date + 5
    >>> pf.update_predictions(table, "cqr", margin="order_statistic")["cqr"].prediction.tail(2).tolist()
    [6.0, 14.0]
    """
    lower, upper = pairs(batch.levels, "cqr")
    alpha = 2 * batch.levels[lower]  # the share of outcomes that each interval should miss
    scores = conformity_scores(batch, lower, upper)
    margin = _margins(batch, options, scores, alpha)
    return widen(batch, lower, upper, margin, margin)


def cqr_asymmetric(batch: Batch, options: Options) -> Adjustment:
    """Give each bound a margin of its own, from l − y and from y − u."""
    lower, upper = pairs(batch.levels, "cqr_asymmetric")
    alpha = _alpha_per_side(batch.levels[lower], options)
    outcomes = batch.outcomes[:, None]
    scores = np.hstack([batch.past[:, lower] - outcomes, outcomes - batch.past[:, upper]])
    lower_margin, upper_margin = np.hsplit(_margins(batch, options, scores, alpha), 2)
    return widen(batch, lower, upper, lower_margin, upper_margin)


def cqr_multiplicative(batch: Batch, options: Options) -> Adjustment:
    """Multiply each bound by a margin taken from y / l and y / u, each raised to 1 / sd."""
    lower, upper = pairs(batch.levels, "cqr_multiplicative")
    alpha = _alpha_per_side(batch.levels[lower], options)
    sides = np.concatenate([lower, upper])
    outcomes = np.maximum(batch.outcomes[:, None], 0)
    bounds = np.maximum(batch.past[:, sides], 0)
    margins = np.full(batch.quantiles.shape, np.nan)
    with np.errstate(all="ignore"):  # a margin that overflows leaves its pair alone
        scores = divide(outcomes, bounds, otherwise=0)
        power = divide(1.0, running_sd(batch, options, scores), otherwise=1)
        margins[:, sides] = _balanced(_margins(batch, options, scores, alpha, power))
        scaled = batch.quantiles * margins
    adjusted = np.where(np.isfinite(scaled), scaled, batch.quantiles)
    return Adjustment(adjusted, {"fitted:margin": margins})


def conformity_scores(batch: Batch, lower: Ints, upper: Ints) -> Floats:
    """(reports, intervals): how far outside each interval the outcome fell; negative inside."""
    outcomes = batch.outcomes[:, None]
    return np.maximum(batch.past[:, lower] - outcomes, outcomes - batch.past[:, upper])


def widen(batch: Batch, lower: Ints, upper: Ints, lower_margin: Floats, upper_margin: Floats) -> Adjustment:
    """Move each bound outwards by its margin. The median stays, and so does a bound whose margin is NaN."""
    margins = np.full(batch.quantiles.shape, np.nan)
    margins[:, lower] = lower_margin
    margins[:, upper] = upper_margin
    outwards = np.sign(batch.levels - 0.5)
    moves = np.where(np.isnan(margins), 0, margins * outwards)
    return Adjustment(batch.quantiles + moves, {"fitted:margin": margins})


def _alpha_per_side(lower_levels: Floats, options: Options) -> Floats:
    """For the lower bounds and then the upper. The theorem spends α/2 on each; the published form uses α on both."""
    alpha = 2 * lower_levels
    per_side = alpha / 2 if options.margin == "order_statistic" else alpha
    return np.tile(per_side, 2)


def _balanced(margins: Floats) -> Floats:
    """Rescale each lower margin and its upper one so that their product is 1. Both are NaN unless both are finite."""
    lower, upper = np.hsplit(margins, 2)
    geometric_mean = np.where((lower == 0) | (upper == 0), 1, np.sqrt(lower) * np.sqrt(upper))
    usable = np.isfinite(lower) & np.isfinite(upper)
    return np.where(np.tile(usable, 2), margins / np.tile(geometric_mean, 2), np.nan)


def _margins(
    batch: Batch, options: Options, scores: Floats, alpha: Floats, power: Floats | None = None
) -> Floats:
    """(forecasts, columns): the conformal quantile of the scores in each forecast's history.

    A ``power`` of the scores keeps their order, so it is applied only to the two between which the quantile lies.
    """
    if options.margin == "order_statistic" or options.half_life is not None:
        below = _order_statistic(batch, options, scores, alpha)
        above = below
        fraction = np.zeros(1)
    else:
        below, above, fraction = _neighbours(batch, options, scores, alpha)
    if power is not None:
        below, above = below**power, above**power
    return below + fraction * (above - below)


def _order_statistic(batch: Batch, options: Options, scores: Floats, alpha: Floats) -> Floats:
    """The score with the rank ⌈(n + 1)(1 − α)⌉, or its weighted form under a half-life."""
    coverage = 1 - alpha
    return _ranked(batch, options, scores, share=coverage, extra=coverage).at


def _neighbours(
    batch: Batch, options: Options, scores: Floats, alpha: Floats
) -> tuple[Floats, Floats, Floats]:
    """The scores on either side of the quantile at (1 − α)(1 + 1/n), and how far it lies from one to the other."""
    n = np.maximum(running_size(batch, options), 1)[:, None]
    level = np.minimum(1, (1 - alpha) * (1 + 1 / n))
    place = level * (n - 1)  # among the sorted scores, counted from 0
    whole = np.floor(place)
    fraction = place - whole
    found = _ranked(batch, options, scores, share=np.zeros(len(alpha)), extra=whole + 1)
    return found.at, np.where(fraction > 0, found.after, found.at), fraction


def _ranked(batch: Batch, options: Options, scores: Floats, share: Floats, extra: Floats) -> Bracket:
    """Among the n scores in each history, the one with the rank ⌈n × share + extra⌉, and the next."""
    weights = batch.observed[:, None, None].astype(float)
    return running_quantiles(batch, options, scores[..., None], weights, share[:, None], extra)
