"""The season of 2025-26, of which the released ``pretrained`` saw nothing in its fit or its design."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from postforecasts.benchmark.of_methods import ORIGINAL
from postforecasts.benchmark.scoring import score_seasons
from postforecasts.benchmark.seasons import Season, choose_seasons
from postforecasts.benchmark.summary import FEWEST_ROUNDS, counted, geometric_mean
from postforecasts.book.pretrained import as_shown, measure, model_ratios
from postforecasts.datasets.current import LATER_SEASON
from postforecasts.methods import MethodLike, configure
from postforecasts.scoring.changes import ALL


def scores(
    data: str | None = None,
    methods: Iterable[MethodLike] = ("pretrained",),
    hubs: Iterable[str] = LATER_SEASON,
    lower_limit: float | None = None,
) -> pd.DataFrame:
    """Sums of scores by hub (``data_set``), method, model, target and dates, with outcomes as reported.

    ``hubs`` are any of the benchmark's seasons. With a ``lower_limit`` of 0, forecasts are clipped as they are
    there, and the results come from the same cache.
    """
    seasons = _seasons(hubs, data, lower_limit)
    sums = score_seasons(seasons, [ORIGINAL, *map(configure, methods)])
    return as_shown(counted(sums), seasons)


def summary(sums: pd.DataFrame) -> pd.DataFrame:
    """What ``pretrained.measure`` gives, by method and hub, with the ``median`` ratio of the models and targets.

    ``models`` counts those, and ``harmed`` the ones that got worse. ``"All"`` has the medians' geometric mean.
    """
    ratios = model_ratios(sums)
    each = ratios.assign(harmed=ratios["ratio"] > 1).groupby(["method", "data_set"])
    table = each.agg(median=("ratio", "median"), models=("ratio", "size"), harmed=("harmed", "sum"))
    overall = table.groupby("method").agg({"median": geometric_mean, "models": "sum", "harmed": "sum"})
    table = pd.concat([table, overall.assign(data_set=ALL).set_index("data_set", append=True)])
    measured = measure(sums).join(table, on=["method", "data_set"])
    return measured.sort_values("method", kind="stable").set_index(["method", "data_set"])


def under_limits(
    data: str | None,
    limits: Iterable[float],
    method: MethodLike = "pretrained",
    hubs: Iterable[str] = LATER_SEASON,
    lower_limit: float | None = None,
) -> pd.DataFrame:
    """One row for each hub, model, target and ``max_harm`` of the method, where infinity stands for no limit.

    It has the ``ratio`` of summed WIS on final outcomes, and counts the ``rounds`` and those that were ``overdrawn``.
    """
    by_name = {str(limit): limit for limit in limits}
    unlimited = replace(configure(method), limit=None)
    methods = [
        configure(unlimited, name, max_harm=limit if np.isfinite(limit) else None)
        for name, limit in by_name.items()
    ]
    seasons = _seasons(hubs, data, lower_limit)
    sums = score_seasons(seasons, methods)
    sums["data_set"] = sums["season"].map({season.name: season.title for season in seasons})

    cell = ["data_set", "model", "method", "target_type"]
    rounds = sums.groupby([*cell, "forecast_date"], sort=False)[["wis", "original_wis", "overdrawn"]].sum()
    rounds = rounds.assign(overdrawn=rounds["overdrawn"] > 0, rounds=1)
    totals = rounds.groupby(cell, sort=False).sum().reset_index()
    totals = totals.assign(
        max_harm=totals["method"].map(by_name), ratio=totals["wis"] / totals["original_wis"]
    )
    return totals[totals["rounds"] >= FEWEST_ROUNDS]


def _seasons(hubs: Iterable[str], data: str | None, lower_limit: float | None) -> list[Season]:
    """The benchmark's, under the titles that the chapters use."""
    seasons: list[Season] = []
    for season in choose_seasons(list(hubs), data):
        title = season.title
        if season.simulated:
            title = f"Simulated hub {len(seasons) + 1}"
        elif season.name in LATER_SEASON:
            title = LATER_SEASON[season.name].title
        seasons.append(replace(season, title=title, floor=lower_limit))
    return seasons
