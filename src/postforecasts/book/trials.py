"""The trials that ``auto`` is held to, shared by the book and the benchmarks."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from postforecasts.benchmark.of_methods import ORIGINAL, MethodTrial
from postforecasts.book.tables import toy_series
from postforecasts.core.levels import HUB_LEVELS
from postforecasts.core.protocols import Protocol
from postforecasts.core.table import as_frame, days
from postforecasts.crossval import Loop, unadjusted
from postforecasts.methods import configure

HORIZONS = (1, 2, 3, 4)
STEP = 0.2  # the standard deviation of a week's step in the log of an ideal world's outcome


def trial(forecasts: pd.DataFrame, cv_init_training: float, per_100k: bool = False) -> dict[str, float]:
    """``auto`` against the original on the validation rows. The log scale is that of 1 + the count."""
    if not per_100k:
        forecasts = as_frame(forecasts).drop(columns="population", errors="ignore")
    table = unadjusted(forecasts)
    rule = Protocol.of(table, "realtime", cv_init_training, 1, 3)
    loop = Loop(table, rule, rule.knowledge(table, None))
    scoring = MethodTrial(loop)

    before = scoring.sums(ORIGINAL)
    in_validation = np.isin(days(before["target_end_date"]), table.target_days[loop.validation])
    before = before[in_validation]
    after = scoring.sums(configure("auto"))[in_validation]
    each = after.groupby(["model", "target_type"])[["wis", "original_wis"]].sum()
    return {
        "WIS ratio": after["wis"].sum() / before["wis"].sum(),
        "Worst model and target": (each["wis"] / each["original_wis"]).max(),
        "Log-scale ratio": after["log_wis"].sum() / before["log_wis"].sum(),
        "90% coverage before": _coverage(before),
        "90% coverage after": _coverage(after),
    }


def _coverage(sums: pd.DataFrame) -> float:
    with_interval = sums.dropna(subset="covered_90")
    if with_interval.empty:
        return np.nan
    return with_interval["covered_90"].sum() / with_interval["n"].sum()


def ideal_forecasts(n_locations: int, n_weeks: int, n_hubs: int, seed: int = 0) -> pd.DataFrame:
    """Forecasts that cannot be bettered: each is the true distribution, given all that is known when it is made.

    Outcomes are a wave times a random walk. Each ``model`` forecasts a world of its own.
    """
    rng = np.random.default_rng(seed)
    weeks = np.arange(n_weeks + max(HORIZONS))
    parts = []
    for hub in range(n_hubs):
        phases = rng.uniform(0, 2 * np.pi, (n_locations, 1))
        sizes = rng.normal(4, 1, (n_locations, 1))
        wave = sizes + 1.2 * np.sin(weeks / 4 + phases)
        walk = rng.normal(0, STEP, wave.shape).cumsum(axis=1)
        for horizon in HORIZONS:
            centres = wave[:, -n_weeks:] + walk[:, -n_weeks - horizon : -horizon]
            quantiles = np.exp(centres[..., None] + STEP * np.sqrt(horizon) * ndtri(HUB_LEVELS))
            series = toy_series(quantiles, np.exp(wave + walk)[:, -n_weeks:], HUB_LEVELS, horizon)
            parts.append(series.assign(model=f"world {hub + 1}"))
    return pd.concat(parts, ignore_index=True)
