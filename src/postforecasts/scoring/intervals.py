"""The confidence interval for a change in summed scores: Diebold and Mariano's comparison, on blocks of rounds."""

from dataclasses import dataclass

import numpy as np

from postforecasts.core.arrays import Floats, Ints
from postforecasts.core.errors import require

MIN_ROUNDS = 4
MIN_BLOCKS = 3
#: Forecast dates this many days apart belong to different weeks.
WEEK_BREAK = 4


@dataclass(frozen=True)
class Record:
    """The rounds of one comparison.

    Attributes:
        rounds: The last forecast date of each round, in days.
        reach: The number of rounds that the longest forecast spans. So many rounds share outcomes.
    """

    rounds: Ints
    reach: int

    @classmethod
    def of(cls, origins: Ints, targets: Ints) -> "Record":
        """Where teams submit on different days of one week, those days make one round."""
        rounds = np.unique(origins)
        week_breaks = np.diff(rounds) >= WEEK_BREAK
        n_weeks = (rounds[-1] - rounds[0]) // 7
        if week_breaks.any() and week_breaks.sum() >= n_weeks / 2:
            rounds = rounds[np.append(week_breaks, True)]
        spacing = np.median(np.diff(rounds)) if len(rounds) > 1 else 7
        longest = (targets - rounds[np.searchsorted(rounds, origins)]).max()
        return cls(rounds, max(int(np.ceil(longest / spacing)), 1))

    @property
    def rounds_needed(self) -> int:
        """With fewer, a block is shorter than a forecast, and the interval is only a rough guide."""
        return MIN_BLOCKS * max(self.reach, 2)

    @property
    def block_starts(self) -> Ints:
        """As many blocks as fit, each as long as the reach and the cube root of the record; the longer come first."""
        n_rounds = len(self.rounds)
        shortest = max(self.reach, int(np.ceil(np.cbrt(n_rounds))))
        n_blocks = max(n_rounds // shortest, MIN_BLOCKS)
        size, spare = divmod(n_rounds, n_blocks)
        return size * np.arange(n_blocks) + np.minimum(np.arange(n_blocks), spare)


def change_interval(new: Floats, old: Floats, record: Record, confidence: float) -> tuple[Floats, Floats]:
    """Bounds for Σ new / Σ old − 1, from scores of shape (comparisons, rounds). The book's Appendix A derives them.

    They are Student's interval for the summed difference, from the blocks' sums, over the original's total. They stop
    at the changes of the best and the worst round, between which any weighted mean of rounds lies.
    """
    from scipy.special import stdtrit

    require(0 < confidence < 1, "confidence must be between 0 and 1, such as 0.95, or None.")
    if len(record.rounds) < MIN_ROUNDS:
        return np.full(len(old), np.nan), np.full(len(old), np.nan)
    with np.errstate(all="ignore"):
        excess = new - old
        total = old.sum(axis=1)
        blocks = np.add.reduceat(excess, record.block_starts, axis=1) / total[:, None]
        n_blocks = blocks.shape[1]
        change = blocks.sum(axis=1)
        t_quantile = stdtrit(n_blocks - 1, (1 + confidence) / 2)
        margin = t_quantile * np.sqrt(n_blocks) * blocks.std(axis=1, ddof=1)

        best = np.fmin.reduce(excess / old, axis=1)
        worst = np.fmax.reduce(excess / old, axis=1)
        if 2.0 ** (1 - n_blocks) > 1 - confidence:  # so few blocks could all fall on one side by luck
            best = np.minimum(best, 0)
            worst = np.maximum(worst, 0)
        lower = np.maximum(change - margin, best)
        upper = np.minimum(change + margin, worst)
    known = np.isfinite(change) & np.isfinite(total)
    return np.where(known, lower, np.nan), np.where(known, upper, np.nan)
