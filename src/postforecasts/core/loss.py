"""The loss that the methods minimise and the scores report."""

import numpy as np
from numpy.typing import ArrayLike

from postforecasts.core.arrays import Floats, inner_kernel, kernel
from postforecasts.core.errors import require


def wis(quantiles: ArrayLike, outcomes: ArrayLike, levels: ArrayLike) -> Floats:
    """The weighted interval score of each forecast: the mean over levels of 2 max(τe, (τ − 1)e), e = y − q.

    Lower is better, and the units are the outcome's. With a median and central intervals this is the score of
    Bracher, Ray, Gneiting and Reich (2021). For a long table, use :func:`score`.

    Args:
        quantiles: The forecasts q, of shape (n, K).
        outcomes: The outcomes y, of shape (n,). One that is NaN has a score of NaN.
        levels: The levels τ, of shape (K,).

    >>> wis([[8, 10, 12]], [13], [0.25, 0.5, 0.75]).round(3)
    array([2.333])
    """
    q = np.ascontiguousarray(quantiles, dtype=float)
    y = np.ascontiguousarray(outcomes, dtype=float)
    tau = np.ascontiguousarray(levels, dtype=float)
    shapes_fit = q.ndim == 2 and q.shape == y.shape + tau.shape
    require(shapes_fit, "wis needs arrays of shapes (n, K), (n,) and (K,).")
    return _mean_pinball(q, y, tau)


@kernel
def _mean_pinball(quantiles: Floats, outcomes: Floats, levels: Floats) -> Floats:
    scores = np.empty(len(outcomes))
    for i in range(len(outcomes)):
        scores[i] = wis_of_one(levels, quantiles[i], outcomes[i])
    return scores


@inner_kernel
def wis_of_one(levels: Floats, quantiles: Floats, outcome: float) -> float:
    total = 0.0
    for k in range(len(levels)):
        error = outcome - quantiles[k]
        slope = levels[k] - (error < 0)  # τ, or τ − 1 if the quantile was too high
        total += error * slope
    return 2 * total / len(levels)
