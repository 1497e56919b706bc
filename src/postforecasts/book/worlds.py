"""Simulated records whose true change in WIS is known, to count how often a confidence interval holds it.

Each record is one series of weekly forecasts. The original's intervals are too narrow, and the method widens them.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtri

from postforecasts.core.arrays import Floats
from postforecasts.scoring.changes import relative_changes

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
BURN_IN = 30
TOO_NARROW = 0.4  # the original's spread, as a share of the true one
BLOW_UP = 20  # times the usual score


@dataclass(frozen=True)
class World:
    horizons: int = 4  # a forecast's error adds up the shocks of the weeks that it spans
    memory: float = 0  # the correlation of one week's shock with the next
    tails: float | None = None  # Student's degrees of freedom for the shocks
    waves: bool = False  # two waves of random size and timing, over a floor of 2% of a typical peak
    gaps: float = 0  # the share of rounds that the forecaster misses
    shift: float = 0  # the method also moves the forecast by this many standard deviations
    blow_ups: float = 0  # the share of dates on which the method's score blows up

    def scores(self, records: int, dates: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The method's and the original's WIS, each (records, dates) and summed over horizons."""
        path = self._path(records, dates, rng)
        new = np.zeros((records, dates))
        old = np.zeros((records, dates))
        for horizon in range(1, self.horizons + 1):
            errors = path[:, horizon : horizon + dates] - path[:, :dates]
            spread = self._spread(horizon)
            new += _wis(errors, spread * (self.shift + ndtri(LEVELS)))
            old += _wis(errors, spread * (TOO_NARROW * ndtri(LEVELS)))
        size = self._size(records, dates, rng)
        blows_up = rng.random(new.shape) < self.blow_ups
        return size * new * np.where(blows_up, BLOW_UP, 1), size * old

    def _path(self, records: int, dates: int, rng: np.random.Generator) -> Floats:
        """The running sum of the shocks."""
        shape = (records, BURN_IN + dates + self.horizons)
        shocks = rng.standard_t(self.tails, shape) if self.tails else rng.normal(size=shape)
        correlated = lfilter([1], [1, -self.memory], shocks)
        return correlated[:, BURN_IN:].cumsum(axis=1)

    def _spread(self, horizon: int) -> float:
        """The standard deviation of the sum of so many correlated shocks, were they normal."""
        lags = np.abs(np.subtract.outer(np.arange(horizon), np.arange(horizon)))
        return np.sqrt((self.memory**lags).sum() / (1 - self.memory**2))

    def _size(self, records: int, dates: int, rng: np.random.Generator) -> Floats:
        """The size of the epidemic, which scales both scores. It is zero in a round that was missed."""
        size = np.ones((records, dates))
        if self.waves:
            peaks = rng.uniform(0, dates, (2, records, 1))
            heights = rng.lognormal(0, 1, (2, records, 1))
            waves = heights * np.exp(-(((np.arange(dates) - peaks) / 3) ** 2) / 2)
            size = 0.02 + waves.sum(axis=0)
        is_missed = rng.random(size.shape) < self.gaps
        return np.where(is_missed, 0, size)

    def true_change(self, rng: np.random.Generator) -> float:
        """Waves and gaps weigh both scores alike and independently of the errors, so they leave the ratio alone."""
        new, old = replace(self, waves=False, gaps=0, blow_ups=0).scores(100, 3000, rng)
        return new.sum() / old.sum() * (1 + (BLOW_UP - 1) * self.blow_ups) - 1


def _wis(errors: Floats, quantiles: Floats) -> Floats:
    misses = errors[..., None] - quantiles
    return 2 * np.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean(axis=2)


WORLDS = {
    "Independent weeks": World(horizons=1),
    "Four horizons": World(),
    "and lasting errors": World(memory=0.7),
    "and waves": World(waves=True),
    "and heavy tails": World(tails=3),
    "and all three": World(memory=0.7, tails=3, waves=True),
    "and rare blow-ups": World(blow_ups=0.02),
    # The interval was chosen on the worlds above, with another seed. These played no part in it.
    "and gaps in waves": World(gaps=0.25, waves=True),
    "and a biased method": World(shift=0.7, memory=0.3, tails=5),
}


def intervals(new: Floats, old: Floats, horizons: int) -> pd.DataFrame:
    """The package's 95% interval for each record. A round with no score is one that the forecaster missed."""
    record, week = np.nonzero(old)
    days = {"forecast_date": 7 * week, "target_end_date": 7 * (week + horizons)}
    sums = pd.DataFrame(
        {"record": record, **days, "wis": new[record, week], "original_wis": old[record, week]}
    )
    return relative_changes(sums.assign(method="wider", n=1), ["record"], 0.95)
