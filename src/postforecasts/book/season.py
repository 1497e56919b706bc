"""The season of 2025-26, of which the released ``pretrained`` saw nothing in its fit or its design."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from postforecasts.book.data import is_simulated, load, load_versions
from postforecasts.book.pretrained import CELL, measure, model_ratios, summed_scores
from postforecasts.core.arrays import Bools
from postforecasts.core.panel import Panel
from postforecasts.core.protocols import AS_REPORTED
from postforecasts.core.table import FITTED_PREFIX
from postforecasts.crossval import Loop, unadjusted
from postforecasts.datasets.current import LATER_SEASON
from postforecasts.methods import MethodLike, configure
from postforecasts.methods.harm.account import Account
from postforecasts.scoring.changes import ALL
from postforecasts.scoring.scores import metrics_of

FEWEST_ROUNDS = 12  # of a model and target, for its ratio to count


def scores(
    data: str | None = None,
    methods: Iterable[MethodLike] = ("pretrained",),
    hubs: Iterable[str] = LATER_SEASON,
) -> pd.DataFrame:
    """Sums of scores by hub (``data_set``), method, model, target and dates, with outcomes as reported."""
    parts, chosen = [], list(map(configure, methods))
    for number, hub in enumerate(hubs):
        table = load(hub, data)
        title = _title(table, hub, number)
        parts.append(summed_scores(table, load_versions(hub, data), chosen).assign(data_set=title, hub=hub))
        del table
    sums = pd.concat(parts, ignore_index=True)
    return sums[sums.groupby(CELL)["forecast_date"].transform("nunique") >= FEWEST_ROUNDS]


def summary(sums: pd.DataFrame) -> pd.DataFrame:
    """What ``pretrained.measure`` gives, by method and hub, with the ``median`` ratio of the models and targets.

    ``models`` counts those, and ``harmed`` the ones that got worse. ``"All"`` has the medians' geometric mean.
    """
    ratios = model_ratios(sums)
    each = ratios.assign(harmed=ratios["ratio"] > 1).groupby(["method", "data_set"])
    table = each.agg(median=("ratio", "median"), models=("ratio", "size"), harmed=("harmed", "sum"))
    overall = table.groupby("method").sum()
    overall["median"] = table["median"].groupby("method").prod() ** (1 / sums["data_set"].nunique())
    table = pd.concat([table, overall.assign(data_set=ALL).set_index("data_set", append=True)])
    measured = measure(sums).join(table, on=["method", "data_set"])
    return measured.sort_values("method", kind="stable").set_index(["method", "data_set"])


def under_limits(data: str | None, limits: Iterable[float]) -> pd.DataFrame:
    """One row for each hub, model, target and ``max_harm`` of ``pretrained``, where infinity stands for no limit.

    It has the ``ratio`` of summed WIS on final outcomes, and counts the ``rounds`` and those that were ``overdrawn``.
    """
    methods = {one: configure("pretrained", max_harm=one if np.isfinite(one) else None) for one in limits}
    parts = []
    for number, hub in enumerate(LATER_SEASON):
        table, versions = load(hub, data), load_versions(hub, data)
        title = _title(table, hub, number)
        for _, own in table.groupby("model"):
            forecasts = unadjusted(own)
            loop = Loop(forecasts, AS_REPORTED, AS_REPORTED.knowledge(forecasts, versions, quiet=True))
            rows = forecasts.keys.assign(original_wis=metrics_of(forecasts.panels, headline=True)["wis"])
            for limit, method in methods.items():
                panels = loop.run(method)
                rounds = rows.assign(
                    wis=metrics_of(panels, headline=True)["wis"], overdrawn=_overdrawn(panels)
                )
                rounds = rounds.dropna(subset="wis").groupby(["model", "target_type", "forecast_date"])
                sums = rounds.agg({"wis": "sum", "original_wis": "sum", "overdrawn": "any"}).assign(rounds=1)
                sums = sums.groupby(["model", "target_type"]).sum().reset_index()
                parts.append(sums.assign(data_set=title, method=str(limit), max_harm=limit))
        del table
    sums = pd.concat(parts, ignore_index=True)
    return sums.assign(ratio=sums["wis"] / sums["original_wis"])[sums["rounds"] >= FEWEST_ROUNDS]


def _overdrawn(panels: list[Panel]) -> Bools:
    flags = np.zeros(sum(len(panel.forecasts) for panel in panels), dtype=bool)
    for panel in panels:
        if FITTED_PREFIX + "max_harm" in panel.parameters:
            limit, *account = (
                panel.parameters[FITTED_PREFIX + name][:, 0] for name in ("max_harm", *Account._fields)
            )
            flags[panel.forecasts] = Account(*account).balance(limit) > 0  # type: ignore[arg-type]
    return flags


def _title(table: pd.DataFrame, hub: str, number: int) -> str:
    return f"Simulated hub {number + 1}" if is_simulated(table) else LATER_SEASON[hub].title
