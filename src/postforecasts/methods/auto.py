"""``auto``: a blend of the original with two candidates, as far as their out-of-sample record carries.

The loss of a blend is convex in a candidate's weight, so the best weight exceeds w exactly when a step beyond
w lowers the expected loss. The weight given is therefore the sum, over a ladder of small steps, of each step
times the confidence that it pays.
"""

from dataclasses import replace

import numpy as np

from postforecasts.core.arrays import Floats, Ints
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.levels import partners
from postforecasts.methods.cqr import cqr
from postforecasts.methods.evidence import evidence
from postforecasts.methods.method import TRANSFORMS, Method, in_units, own_sizes
from postforecasts.methods.options import Options
from postforecasts.methods.qsa import qsa_around_centre
from postforecasts.methods.running import running_quantiles

MAX_PERSISTENCE = 0.5  # the forecaster always keeps the larger say in where the forecast is centred
CANDIDATES = ("recalibrated", "persistence")


def auto(batch: Batch, options: Options) -> Adjustment:
    """Learns from all locations and horizons of one model and target, and from no other model."""
    from scipy.special import ndtr

    batch = batch.out_of_sample()
    original = batch.quantiles
    floor = np.where((original >= 0).all(axis=1, keepdims=True), 0, -np.inf)

    # Recalibration leaves a calibrated forecast nearly as it is, so half a standard error of doubt is enough.
    candidate = np.maximum(np.sort(recalibrated(batch), axis=1), floor)
    spread_evidence = evidence(batch, original, candidate)
    spread_weight = ndtr(spread_evidence - 0.5).mean(axis=1, keepdims=True)
    blend = original + spread_weight * (candidate - original)

    # Persistence overrules the forecaster, so only evidence beyond one standard error counts.
    candidate = np.maximum(persistence(batch), floor)
    available = ~np.isnan(candidate[:, :1])
    furthest = np.where(available, blend + MAX_PERSISTENCE * (candidate - blend), blend)
    level_evidence = evidence(batch, blend, furthest)
    confidence = np.maximum(2 * ndtr(level_evidence - 1) - 1, 0)
    share = np.where(available, confidence.mean(axis=1, keepdims=True), 0)
    level_weight = MAX_PERSISTENCE * share

    parameters = {
        "weight:original": (1 - spread_weight) * (1 - level_weight),
        "weight:recalibrated": spread_weight * (1 - level_weight),
        "weight:persistence": level_weight,
        "fitted:history": batch.history_periods[:, None].astype(float),
        "fitted:evidence_recalibrated": _for_first_step(spread_evidence),
        "fitted:evidence_persistence": _for_first_step(level_evidence),
    }
    return Adjustment(blend + share * (furthest - blend), parameters)


def _for_first_step(scores: Floats) -> Floats:
    """The evidence for moving at all, or NaN where there is none."""
    first = scores[:, :1]
    return np.where(np.isinf(first), np.nan, first)


def recalibrated(batch: Batch) -> Floats:
    """The mean of two symmetric corrections: QSA on the square-root scale, and CQR relative to size."""
    qsa = Method("qsa", qsa_around_centre, Options(scale="sqrt"))
    scaled = qsa(batch).quantiles
    widened = scaled.copy()  # CQR needs pairs, so a level with no partner keeps QSA's value
    paired = partners(batch.levels) >= 0
    if paired.sum() > 1:
        intervals = replace(batch, levels=batch.levels[paired], quantiles=batch.quantiles[:, paired])
        conformal = in_units(cqr, intervals, Options(margin="order_statistic"), own_sizes(intervals))
        widened[:, paired] = conformal.quantiles
    return np.where(batch.ready[:, None], (scaled + widened) / 2, batch.quantiles)


def persistence(batch: Batch) -> Floats:
    """The latest known outcome, spread by the past changes over as many days, on the square-root scale.

    NaN where too few such changes are known, as after a break in a model's submissions.
    """
    history = batch.history
    forward, back = TRANSFORMS["sqrt"]
    roots = forward(batch.outcomes)
    latest = _latest_known(batch)
    # Where nothing is known, the position -1 picks what is appended.
    anchors = np.append(roots, np.nan)[latest]
    anchor_days = np.append(history.times[history.subjects], 0)[latest]
    leads = np.where(latest >= 0, history.times - anchor_days, 0)

    # A batch whose outcomes are the sizes of the changes, with a series for each lead.
    changes = replace(batch, outcomes=np.abs(roots - anchors[history.subjects]))
    by_lead, order = changes.split(leads)
    outwards = np.sign(batch.levels - 0.5)
    quantiles = np.empty(batch.quantiles.shape)
    quantiles[order] = back(anchors[order, None] + outwards * _radii(by_lead))
    quantiles[order[~by_lead.ready]] = np.nan
    return quantiles


def _radii(changes: Batch) -> Floats:
    """For each level, the size that covers as many of the known changes as its central interval should."""
    coverages, interval_of_level = np.unique(np.abs(2 * changes.levels - 1).round(9), return_inverse=True)
    sizes = np.broadcast_to(changes.outcomes[:, None, None], (len(changes.outcomes), len(coverages), 1))
    weights = changes.observed[:, None, None].astype(float)
    found = running_quantiles(changes, Options(), sizes, weights, coverages[:, None], extra=np.zeros(1))
    return found.at[:, interval_of_level]


def _latest_known(batch: Batch) -> Ints:
    """For each forecast, the newest report on its location's latest known outcome, or -1."""
    local, order, reports = batch.history.split(batch.history.pooled["location"])
    # A rank sorts by target date and then by place in the log, counted from 1, which is its remainder.
    base = len(reports) + 1
    ranks = local.slots[local.subjects] * base + np.arange(1, base)
    ranks = np.where(batch.observed[reports], ranks, 0)
    best_known = np.append(0, np.maximum.accumulate(ranks))[local.stops]
    found = best_known % base - 1
    is_own = found >= local.starts  # and not left over from the location before
    latest = np.empty(len(batch), dtype=np.int64)
    latest[order] = np.where(is_own, np.append(reports, -1)[found], -1)
    return latest
