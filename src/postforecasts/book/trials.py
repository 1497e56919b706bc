"""The trials that ``auto`` is held to, shared by the book and the benchmarks."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from postforecasts.book.tables import toy_series
from postforecasts.core.levels import HUB_LEVELS
from postforecasts.core.panel import Panel
from postforecasts.core.protocols import Protocol
from postforecasts.crossval import Loop, unadjusted
from postforecasts.hub.jobs.recommendation import UNIT
from postforecasts.methods import configure
from postforecasts.scoring.scores import metrics_of


def trial(forecasts: pd.DataFrame, cv_init_training: float, per_100k: bool = False) -> dict[str, float]:
    """``auto`` against the original on the validation rows. The log scale is that of 1 + the count."""
    table = unadjusted(forecasts)
    rule = Protocol.of(table, "realtime", cv_init_training, 1, 3)
    loop = Loop(table, rule, rule.knowledge(table, None))
    people = (
        forecasts["population"].to_numpy()[table.first_rows] / 100_000
        if per_100k
        else np.ones(len(table.keys))
    )

    def scored(panels: list[Panel]) -> pd.DataFrame:
        logs = [
            replace(
                panel,
                quantiles=np.log1p(panel.quantiles.clip(0) * people[panel.forecasts, None]),
                outcomes=np.log1p(panel.outcomes.clip(0) * people[panel.forecasts]),
            )
            for panel in panels
        ]
        scores = table.keys[UNIT].assign(**metrics_of(panels, headline=True), log=metrics_of(logs)["wis"])
        return scores[loop.validation]

    before, after = scored(table.panels), scored(loop.run(configure("auto")))
    return {
        "WIS ratio": after["wis"].mean() / before["wis"].mean(),
        "Worst model and target": (
            after.groupby(UNIT)["wis"].mean() / before.groupby(UNIT)["wis"].mean()
        ).max(),
        "Log-scale ratio": after["log"].mean() / before["log"].mean(),
        "90% coverage before": before["interval_coverage_90"].mean(),
        "90% coverage after": after["interval_coverage_90"].mean(),
    }


def ideal_forecasts(n_locations: int, n_weeks: int, n_hubs: int, seed: int = 0) -> pd.DataFrame:
    """Forecasts that cannot be bettered: each is the true distribution, given all that is known when it is made.

    Outcomes are a wave times a random walk. Each ``model`` forecasts a world of its own.
    """
    rng, step, horizons = np.random.default_rng(seed), 0.2, (1, 2, 3, 4)
    weeks, parts = np.arange(n_weeks + max(horizons)), []
    for hub in range(n_hubs):
        phases, sizes = rng.uniform(0, 2 * np.pi, (n_locations, 1)), rng.normal(4, 1, (n_locations, 1))
        wave = sizes + 1.2 * np.sin(weeks / 4 + phases)
        walk = rng.normal(0, step, wave.shape).cumsum(axis=1)
        for horizon in horizons:
            centres = wave[:, -n_weeks:] + walk[:, -n_weeks - horizon : -horizon]
            quantiles = np.exp(centres[..., None] + step * np.sqrt(horizon) * ndtri(HUB_LEVELS))
            series = toy_series(quantiles, np.exp(wave + walk)[:, -n_weeks:], HUB_LEVELS, horizon)
            parts.append(series.assign(model=f"world {hub + 1}"))
    return pd.concat(parts, ignore_index=True)
