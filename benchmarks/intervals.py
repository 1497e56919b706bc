"""The package's 95% interval for a change in WIS beside other ways to make one, on simulated records.

Every way takes the method's and the original's scores as (records, rounds), and the number of rounds that a forecast
spans, and returns the lower and upper ends. The book's Appendix A gives the package's coverage world by world.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from postforecasts.book.worlds import WORLDS, intervals
from postforecasts.core.formatting import aligned, share
from postforecasts.scoring.intervals import Record

RECORDS = 2000
RESAMPLES = 1000
ROUNDS = (5, 8, 14, 30, 60)


def package(new, old, reach):
    found = intervals(new, old, reach).set_index("record").reindex(range(len(old)))
    return found["lower"].to_numpy(), found["upper"].to_numpy()


def diebold_mariano(new, old, reach):
    """Autocovariances up to reach − 1, with the usual small-sample factor; without them if their sum is negative."""
    n = old.shape[1]
    h = min(reach, n - 2)
    excess = new - old
    centred = excess - excess.mean(axis=1, keepdims=True)
    squares = np.square(centred).sum(axis=1)
    products = sum((centred[:, lag:] * centred[:, :-lag]).sum(axis=1) for lag in range(1, h))
    variance = squares + 2 * products
    variance = np.where(variance > 0, variance, squares)
    corrected = variance * n / (n + 1 - 2 * h + h * (h - 1) / n)
    margin = stdtrit(n - 1, 0.975) * np.sqrt(corrected)
    lower = (excess.sum(axis=1) - margin) / old.sum(axis=1)
    upper = (excess.sum(axis=1) + margin) / old.sum(axis=1)
    return lower, upper


def fieller(new, old, reach):
    """The ratios r for which a t test on the blocks' new − r × old passes. Unbounded if old could be zero."""
    starts = Record(np.arange(old.shape[1]), reach).block_starts
    n = len(starts)
    new_blocks = np.add.reduceat(new, starts, axis=1)
    old_blocks = np.add.reduceat(old, starts, axis=1)

    def term(x, y):
        product_of_sums = x.sum(axis=1) * y.sum(axis=1)
        covariance = ((x * y).sum(axis=1) - product_of_sums / n) / (n - 1)
        return product_of_sums - stdtrit(n - 1, 0.975) ** 2 * n * covariance

    # The test passes where a r² − 2 b r + c is not above zero.
    a = term(old_blocks, old_blocks)
    b = term(new_blocks, old_blocks)
    c = term(new_blocks, new_blocks)
    root = np.sqrt(b * b - a * c)
    lower = np.where(a > 0, (b - root) / a - 1, -np.inf)
    upper = np.where(a > 0, (b + root) / a - 1, np.inf)
    return lower, upper


def block_length(n, reach):
    return min(max(reach, int(np.ceil(np.cbrt(n)))), n)


def block_bootstrap(new, old, reach):
    """Percentiles of circular blocks, none longer than a third of the record."""
    n = old.shape[1]
    length = min(block_length(n, reach), n // 3)
    n_blocks = math.ceil(n / length)
    starts = np.random.default_rng(0).integers(n, size=(RESAMPLES, n_blocks, 1))
    drawn = (starts + np.arange(length)).reshape(RESAMPLES, -1)[:, :n] % n
    times_drawn = (drawn[..., None] == np.arange(n)).sum(axis=1).T.astype(float)  # (rounds, resamples)
    changes = (new @ times_drawn) / (old @ times_drawn) - 1
    own = new.sum(axis=1) / old.sum(axis=1) - 1  # for a resample of missed rounds alone
    changes = np.where(np.isnan(changes), own[:, None], changes)
    return np.quantile(changes, [0.025, 0.975], axis=1)


def widened_bootstrap(new, old, reach):
    """Widened on the log scale as t widens z, for Kish's effective number of blocks, and steadied by capped scores."""
    length = block_length(old.shape[1], reach)
    shares = old / old.sum(axis=1, keepdims=True)
    windows = sum(np.roll(shares, shift, axis=1) for shift in range(length))
    blocks = np.fmax(length / np.square(windows).sum(axis=1), 2.5)
    widening = np.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, 0.975) / ndtri(0.975)

    def ends(scores):
        ratio = scores.sum(axis=1) / old.sum(axis=1)
        return ratio * ((1 + block_bootstrap(scores, old, reach)) / ratio) ** widening - 1

    capped_above = (new, np.minimum(new, old), np.minimum(new, 2 * old))
    capped_below = (new, np.maximum(new, old), np.maximum(new, old / 2))
    lower = np.max([ends(scores)[0] for scores in capped_above], axis=0)
    upper = np.min([ends(scores)[1] for scores in capped_below], axis=0)
    return lower, upper


WAYS = {
    "The package: t on blocks": package,
    "Diebold-Mariano, corrected": diebold_mariano,
    "Fieller on blocks": fieller,
    "Block bootstrap": block_bootstrap,
    "Widened block bootstrap": widened_bootstrap,
}


def trials(rng):
    for name, world in WORLDS.items():
        truth = world.true_change(rng)
        for rounds in ROUNDS:
            new, old = world.scores(RECORDS, rounds, rng)
            judged = np.count_nonzero(old, axis=1) >= 4
            for way, function in WAYS.items():
                lower, upper = function(new[judged], old[judged], world.horizons)
                yield {
                    "world": name,
                    "rounds": rounds,
                    "way": way,
                    "covers": np.mean((lower <= truth) & (truth <= upper)),
                    "width": np.median(upper - lower),
                    "finds": np.mean(upper < 0) if truth < 0 else np.nan,
                    "absurd": np.mean((lower < -1) | np.isinf(upper)),
                }


def show(title, rows, column, summary):
    table = rows.pivot_table(column, index="way", columns="rounds", aggfunc=summary, sort=False).map(share)
    print(f"\n{title}\n{aligned(table.reset_index())}")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        results = pd.DataFrame(trials(np.random.default_rng(2)))
    blows_up = results["world"].str.contains("blow-ups")
    ordinary = results[~blows_up]
    print(
        f"{RECORDS:,} records for each world and number of rounds. Rare blow-ups, which defeat all, come last."
    )
    show("Coverage, mean over worlds", ordinary, "covers", "mean")
    show("Coverage, worst world", ordinary, "covers", "min")
    show("Width, median over worlds", ordinary, "width", "median")
    show("Finds the gain, where there is one", ordinary, "finds", "mean")
    show("An end is infinite or below -100%", ordinary, "absurd", "mean")
    show("Coverage with rare blow-ups", results[blows_up], "covers", "mean")
