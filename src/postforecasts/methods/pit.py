"""Recalibration by the probability integral transform (Rumack, Tibshirani and Rosenfeld 2022).

The PIT of an outcome y under a forecast F is F(y). If past PITs have the distribution G, the recalibrated forecast
is G∘F, whose quantile at τ is F's at G⁻¹(τ). As in the paper, G mixes three estimates with weights that maximise
the log score out of sample: no change, a beta distribution, and the PITs' own histogram.

The paper has binned forecasts and nine seasons. Here F is rebuilt from its quantiles, linearly on the probit scale
with normal tails; the record is that of the model, target and horizon so far, over all locations; and the paper's
window on the same weeks of other seasons is left out.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from postforecasts.core.arrays import Floats, Ints, inner_kernel, kernel
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.errors import require
from postforecasts.core.levels import HUB_LEVELS
from postforecasts.methods.options import Options
from postforecasts.methods.running import running_totals

EDGES = np.array([0, 0.001, *HUB_LEVELS, 0.999, 1])  # of the histogram
PROBITS = np.linspace(-4, 4, 81)  # a few quantiles say nothing about a forecast's tails beyond these
PRIOR = 1.0  # both estimates start from this many uniform PITs, so that no density is zero
#: The weights on offer for no change, the beta and the histogram. A tie goes to the first.
MIXTURES = np.array([(4 - a - b, a, b) for a, b in product(range(5), repeat=2) if a + b <= 4]) / 4
GOLDEN = 0.6180339887  # its multiples, less their whole parts, spread evenly from 0 to 1


class Estimates(NamedTuple):
    """Two estimates of the PITs' distribution, with a row for each distinct history."""

    shapes: Floats  # the two parameters of the beta distribution
    shares: Floats  # of the PITs in each bin of the histogram


def pit(batch: Batch, options: Options) -> Adjustment:
    """Read each forecast at the levels that, by the model's record, have the stated coverage."""
    from scipy.special import ndtr, ndtri

    require(len(batch.levels) > 1, "pit needs at least two levels to rebuild a distribution from.")
    batch = batch.out_of_sample()
    history = batch.history
    quantiles = np.sort(batch.quantiles, axis=1)
    probits = ndtri(np.clip(batch.levels, 1e-9, 1 - 1e-9))
    pits = _pits(batch, quantiles, probits)
    bins = np.searchsorted(EDGES, pits) - 1
    logs = np.column_stack([np.log(pits), np.log1p(-pits)])

    # Forecasts that know the same reports share one fit, which is made for the first of them.
    _, heads, fit_of = np.unique(history.stops + history.series, return_index=True, return_inverse=True)
    estimates = _estimates(batch, bins, logs, heads)
    densities = _densities(estimates, fit_of[history.subjects], bins, logs)
    weights = _best_mixtures(batch, densities, heads)
    wanted = _recalibrated_probits(estimates, weights, probits)

    moved = _quantiles_at(quantiles, probits, wanted[fit_of])
    is_non_negative = quantiles[:, :1] >= 0
    moved = np.where(is_non_negative, np.maximum(moved, 0), moved)
    unchanged = weights[fit_of, :1] == 1
    return Adjustment(np.where(unchanged, batch.quantiles, moved), {"fitted:level": ndtr(wanted)[fit_of]})


def _pits(batch: Batch, quantiles: Floats, probits: Floats) -> Floats:
    """The PIT of each report. An outcome on a point mass has a range, through which successive weeks take turns."""
    from scipy.special import ndtr

    subjects = batch.history.subjects
    found = _probits_of(quantiles, subjects, batch.outcomes, probits)
    low, high = ndtr(found.clip(PROBITS[0], PROBITS[-1]))
    turn = batch.history.times[subjects] * GOLDEN % 1
    return low + (high - low) * turn


def _estimates(batch: Batch, bins: Ints, logs: Floats, heads: Ints) -> Estimates:
    """Fit both estimates to the histories of the forecasts ``heads``."""
    widths = np.diff(EDGES)
    is_in_bin = bins[:, None] == np.arange(len(widths))
    counts = running_totals(batch, is_in_bin)[heads] + PRIOR * widths
    n = counts.sum(axis=1, keepdims=True)
    mean_logs = (running_totals(batch, logs)[heads] - PRIOR) / n  # the log of a uniform PIT averages −1
    return Estimates(beta_shapes(mean_logs), counts / n)


def _densities(estimates: Estimates, fits: Ints, bins: Ints, logs: Floats) -> Floats:
    """(reports, 3): each PIT's density under no change, the beta and the histogram that its own forecast knew."""
    from scipy.special import betaln

    log_normalisers = betaln(estimates.shapes[:, 0], estimates.shapes[:, 1])
    beta = np.exp(((estimates.shapes[fits] - 1) * logs).sum(axis=1) - log_normalisers[fits])
    histogram = estimates.shares[fits, bins] / np.diff(EDGES)[bins]
    return np.column_stack([np.ones(len(fits)), beta, histogram])


def _best_mixtures(batch: Batch, densities: Floats, heads: Ints) -> Floats:
    """For each fit, the weights with the best log score on the forecasts that were ready to be adjusted."""
    mixed = np.einsum("rc,mc->rm", densities, MIXTURES)
    log_scores = np.log(mixed + 1e-300)
    log_scores[~batch.ready[batch.history.subjects]] = 0
    totals = running_totals(batch, log_scores)[heads]
    return MIXTURES[totals.round(9).argmax(axis=1)]  # rounded, so that noise breaks no tie


def _recalibrated_probits(estimates: Estimates, weights: Floats, probits: Floats) -> Floats:
    """For each fit, G⁻¹ of each level, on the probit scale."""
    from scipy.special import betainc, ndtr, ndtri

    grid = ndtr(PROBITS)
    wanted = np.empty((len(weights), len(probits)))
    for fit, (a, b) in enumerate(estimates.shapes):
        beta = betainc(a, b, grid)
        histogram = np.interp(grid, EDGES, np.append(0, estimates.shares[fit].cumsum()))
        mixed = weights[fit] @ (grid, beta, histogram)
        wanted[fit] = np.interp(probits, ndtri(mixed.clip(1e-12, 1 - 1e-12)), PROBITS)
    return wanted


def beta_shapes(mean_logs: Floats) -> Floats:
    """The likeliest beta distributions, by Newton's method, from the means of log u and log(1 − u).

    >>> beta_shapes(np.array([[-1.0, -1.0]])).round(6)  # the means of a uniform distribution
    array([[1., 1.]])
    """
    from scipy.special import digamma, polygamma

    means = np.exp(mean_logs)
    shapes = 0.5 + means / (2 * (1 - means.sum(axis=1, keepdims=True)))  # close, if neither is small
    for _ in range(20):
        total = shapes.sum(axis=1, keepdims=True)
        slopes = digamma(shapes) - digamma(total) - mean_logs
        # The Hessian is diagonal but for one shared term, so the step has a closed form.
        curves = polygamma(1, shapes)
        shared = polygamma(1, total)
        denominator = 1 / shared - (1 / curves).sum(axis=1, keepdims=True)
        link = (slopes / curves).sum(axis=1, keepdims=True) / denominator
        step = (slopes + link) / curves
        shapes = np.maximum(shapes - step, shapes / 2)  # a shape must stay positive
    return shapes


def _quantiles_at(quantiles: Floats, probits: Floats, wanted: Floats) -> Floats:
    """Read each forecast at other probits, on the line between two of its levels. The outermost lines run on."""
    left = np.clip(np.searchsorted(probits, wanted) - 1, 0, len(probits) - 2)
    below = np.take_along_axis(quantiles, left, axis=1)
    above = np.take_along_axis(quantiles, left + 1, axis=1)
    return below + (above - below) * (wanted - probits[left]) / np.diff(probits)[left]


@kernel
def _probits_of(quantiles: Floats, subjects: Ints, outcomes: Floats, probits: Floats) -> Floats:
    """Where each outcome falls in its forecast, coming from below and from above. They differ on a point mass."""
    found = np.zeros((2, len(outcomes)))
    for report, outcome in enumerate(outcomes):
        if not np.isnan(outcome):
            own = quantiles[subjects[report]]
            found[0, report] = _probit_of(own, probits, outcome, from_above=False)
            found[1, report] = _probit_of(own, probits, outcome, from_above=True)
    return found


@inner_kernel
def _probit_of(quantiles: Floats, probits: Floats, outcome: float, from_above: bool) -> float:
    left = 0
    while left < len(probits) - 2 and _is_beyond(outcome, quantiles[left + 1], from_above):
        left += 1
    below, above = quantiles[left], quantiles[left + 1]
    if above > below:
        share = (outcome - below) / (above - below)
        return probits[left] + share * (probits[left + 1] - probits[left])
    return np.inf if _is_beyond(outcome, below, from_above) else -np.inf  # a tail with no spread


@inner_kernel
def _is_beyond(outcome: float, quantile: float, from_above: bool) -> bool:
    return outcome >= quantile if from_above else outcome > quantile
