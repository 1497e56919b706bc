"""Scores on arrays. Each takes quantiles (forecasts, levels), outcomes (forecasts,) and ascending levels."""

import numpy as np

from postforecasts.core.arrays import Floats, Ints, kernel
from postforecasts.core.levels import centre, partners, position
from postforecasts.core.loss import wis

PARTS = ("dispersion", "overprediction", "underprediction")


@kernel
def _parts(quantiles: Floats, outcomes: Floats, levels: Floats, partner: Ints, per_level: bool) -> Floats:
    """Dispersion, overprediction and underprediction, per level or as their mean over the levels."""
    n_levels = len(levels)
    parts = np.zeros((3, len(outcomes), n_levels if per_level else 1))
    for i in range(len(outcomes)):
        y = outcomes[i]
        dispersion = over = under = 0.0
        for k in range(n_levels):
            if partner[k] < 0:  # a lone level has no width, so its whole loss is a miss
                over += 2 * (1 - levels[k]) * max(quantiles[i, k] - y, 0.0)
                under += 2 * levels[k] * max(y - quantiles[i, k], 0.0)
            else:
                low = min(k, partner[k])
                high = max(k, partner[k])
                dispersion += levels[low] * (quantiles[i, high] - quantiles[i, low])
                over += max(quantiles[i, low] - y, 0.0)
                under += max(y - quantiles[i, high], 0.0)
            if per_level:
                parts[0, i, k] = dispersion
                parts[1, i, k] = over
                parts[2, i, k] = under
                dispersion = over = under = 0.0
        if not per_level:
            parts[0, i, 0] = dispersion
            parts[1, i, 0] = over
            parts[2, i, 0] = under
    return parts if per_level else parts / n_levels


@kernel
def _bias(quantiles: Floats, outcomes: Floats, levels: Floats, medians: Floats) -> Floats:
    """1 − 2τ, for the level τ nearest to the outcome on its far side from the median. Above 0 is too high."""
    bias = np.zeros(len(outcomes))
    for i in range(len(outcomes)):
        highest_below = 0.0
        lowest_above = 1.0
        for k in range(len(levels)):
            if quantiles[i, k] <= outcomes[i]:
                highest_below = levels[k]
            if quantiles[i, k] >= outcomes[i]:
                lowest_above = min(lowest_above, levels[k])
        if outcomes[i] < medians[i]:
            bias[i] = 1 - 2 * highest_below
        elif outcomes[i] != medians[i]:
            bias[i] = 1 - 2 * lowest_above
    return bias


def _covered(quantiles: Floats, outcomes: Floats, levels: Floats, lower_level: float) -> Floats:
    """1 where the central interval holds the outcome, else 0; NaN if the levels lack that interval."""
    low = position(levels, lower_level)
    high = position(levels, 1 - lower_level)
    if min(low, high) < 0:
        return np.full(len(outcomes), np.nan)
    return ((quantiles[:, low] <= outcomes) & (outcomes <= quantiles[:, high])).astype(float)


def headline_metrics(quantiles: Floats, outcomes: Floats, levels: Floats) -> dict[str, Floats]:
    """The few that a comparison shows."""
    return {
        "wis": wis(quantiles, outcomes, levels),
        "interval_coverage_50": _covered(quantiles, outcomes, levels, 0.25),
        "interval_coverage_90": _covered(quantiles, outcomes, levels, 0.05),
    }


def forecast_metrics(quantiles: Floats, outcomes: Floats, levels: Floats) -> dict[str, Floats]:
    """Every metric with one value per forecast."""
    medians = centre(levels, quantiles)
    parts = _parts(quantiles, outcomes, levels, partners(levels), False)[:, :, 0]
    median_error = np.abs(outcomes - medians)
    if position(levels, 0.5) < 0:
        median_error[:] = np.nan
    return {
        "wis": wis(quantiles, outcomes, levels),
        **dict(zip(PARTS, parts, strict=True)),
        "bias": _bias(quantiles, outcomes, levels, medians),
        "interval_coverage_50": _covered(quantiles, outcomes, levels, 0.25),
        "interval_coverage_90": _covered(quantiles, outcomes, levels, 0.05),
        "ae_median": median_error,
    }


def level_metrics(quantiles: Floats, outcomes: Floats, levels: Floats) -> dict[str, Floats]:
    """Every metric with one value per forecast and level."""
    parts = _parts(quantiles, outcomes, levels, partners(levels), True)
    inside = [_covered(quantiles, outcomes, levels, min(level, 1 - level)) for level in levels]
    return {
        "wis": parts.sum(axis=0),
        **dict(zip(PARTS, parts, strict=True)),
        "interval_coverage": np.column_stack(inside),
        "quantile_coverage": (outcomes[:, None] <= quantiles).astype(float),
    }
