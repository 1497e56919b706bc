"""Quantile spread adjustment: q* = m + w (q − m), with the factors w that minimise the history's WIS."""

import numpy as np

from postforecasts.core.arrays import Floats, Ints, divide
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.errors import require
from postforecasts.core.levels import centre, is_level, partners, position
from postforecasts.methods.options import Options
from postforecasts.methods.qsa_search import searched_factors
from postforecasts.methods.running import running_quantiles


def qsa_uniform(batch: Batch, options: Options) -> Adjustment:
    """One factor for all levels."""
    return _scale_spreads(batch, options, np.zeros(len(batch.levels), dtype=np.int64))


def qsa_flexible_symmetric(batch: Batch, options: Options) -> Adjustment:
    """One factor per pair of levels; a level with no partner has its own."""
    return _scale_spreads(batch, options, _pair_numbers(batch.levels))


def qsa_around_centre(batch: Batch, options: Options) -> Adjustment:
    """As :func:`qsa_flexible_symmetric`, around an interpolated median where there is none."""
    return _scale_spreads(batch, options, _pair_numbers(batch.levels), interpolate=True)


def qsa_flexible(batch: Batch, options: Options) -> Adjustment:
    """One factor per level."""
    return _scale_spreads(batch, options, np.arange(len(batch.levels)))


def _pair_numbers(levels: Floats) -> Ints:
    own = np.arange(len(levels))
    partner = partners(levels)
    return np.where(partner < 0, own, np.minimum(own, partner))


def _scale_spreads(batch: Batch, options: Options, sharing: Ints, interpolate: bool = False) -> Adjustment:
    """Levels with the same number in ``sharing`` get the same factor."""
    has_median = interpolate or position(batch.levels, 0.5) >= 0
    require(has_median, "QSA scales spreads around the median, but level 0.5 is missing. Add it, or use CQR.")
    medians = centre(batch.levels, batch.quantiles)
    spreads = batch.quantiles - medians[:, None]
    factors = np.full(spreads.shape, np.nan)
    movable = np.flatnonzero(~is_level(batch.levels, 0.5))
    if len(movable):
        subjects = batch.history.subjects
        past_spreads = spreads[:, movable][subjects]
        errors = batch.outcomes - medians[subjects]
        _, group = np.unique(sharing[movable], return_inverse=True)
        penalised = options.penalty_weight > 0 and group.max() > 0  # a lone factor is its own mean
        solve = exact_factors if options.optim_method == "exact" and not penalised else searched_factors
        group_factors = solve(batch, options, past_spreads, errors, batch.levels[movable], group)
        factors[:, movable] = group_factors[:, group]
    moves = np.where(np.isnan(factors), 0, (factors - 1) * spreads)
    return Adjustment(batch.quantiles + moves, {"fitted:factor": factors})


def exact_factors(
    batch: Batch, options: Options, spreads: Floats, errors: Floats, levels: Floats, group: Ints
) -> Floats:
    """The optimal factor of each group of levels, as a weighted quantile of the kinks error / spread.

    In w, the pinball loss of one past quantile is two straight lines that meet where w × spread = error. At that
    kink the slope rises by |spread|. So the summed loss is least where the rises have made up for the first slope.
    """
    members = _members(group)
    grouped = spreads[:, members]  # (reports, groups, members)
    grouped[:, members < 0] = 0  # padding has no spread
    weights = np.abs(grouped)
    weights[~batch.observed] = 0
    with np.errstate(over="ignore"):
        kinks = divide(errors[:, None, None], grouped, otherwise=0)
    shares = np.where(grouped > 0, levels[members], 1 - levels[members])
    found = running_quantiles(batch, options, kinks, weights, shares, extra=np.zeros(1))

    # On a tie the loss is flat up to the next kink. Of that plateau, the point nearest 1 changes least.
    plateau_end = np.where(found.tied, found.after, found.at)
    best = np.clip(1, found.at, plateau_end)
    best = np.where(np.isnan(found.at), 1, best)
    return np.clip(best, options.lower_bound_optim, options.upper_bound_optim)


def _members(group: Ints) -> Ints:
    """A row for each group, with the positions of its levels, padded with -1."""
    sizes = np.bincount(group)
    members = np.full((len(sizes), sizes.max()), -1)
    for number, size in enumerate(sizes):
        members[number, :size] = np.flatnonzero(group == number)
    return members
