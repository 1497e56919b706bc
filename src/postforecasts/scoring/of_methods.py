"""Scoring methods without ever building their long tables."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.columns import labels
from postforecasts.core.errors import require_known
from postforecasts.core.protocols import Protocol
from postforecasts.core.results import collect_predictions
from postforecasts.crossval import Loop, unadjusted
from postforecasts.ensembles.blend import blend
from postforecasts.methods import STUDY_METHODS, MethodLike, resolve
from postforecasts.scoring.scores import grouping, metrics_of, score_keys


def score_methods(
    df: pd.DataFrame,
    methods: MethodLike | Iterable[MethodLike] = STUDY_METHODS,
    *,
    ensemble: Any = None,
    by: Any = None,
    cv_init_training: float | None = None,
    protocol: str = "realtime",
    reporting_delay: int = 1,
    min_history: int = 3,
    versions: pd.DataFrame | None = None,
    sort_quantiles: bool = True,
    lower_limit: float | None = None,
    parallel: bool | int = True,
    max_harm: float | None = None,
    season_start: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The scores of :func:`update_predictions`, whose arguments these are, in a fraction of the time and memory.

    One row per method and forecast, as :func:`score` gives, with the ``original_wis`` beside it.
    :func:`summarise_scores` and :func:`eval_methods` take the result.

    Args:
        ensemble: Add the ``"ensemble"`` of these of the methods, as :func:`add_ensemble` would.
        by: Keep only these columns, the split and the dates, and give the means of ``n`` scores, for
            :func:`eval_methods`. With ``"quantile"`` among them, each level is scored.
    """
    forecasts, by_quantile = unadjusted(df), "quantile" in tables.as_list(by)
    rule = Protocol.of(forecasts, protocol, cv_init_training, reporting_delay, min_history)
    loop = Loop(forecasts, rule, rule.knowledge(forecasts, versions), sort_quantiles, lower_limit, parallel)
    chosen = resolve(methods, options | {"max_harm": max_harm, "season_start": season_start})
    results = {"original": forecasts.panels} | {one.name: loop.run(one) for one in chosen}
    for member in (members := tables.as_list(ensemble)):
        require_known("method", member, results)
    if members:
        results["ensemble"] = blend(
            loop, {name: results[name] for name in members}, "ensemble", loop.validation
        )
    validation = loop.validation[forecasts.forecast_of_row] if by_quantile else loop.validation
    keys = score_keys(forecasts, by_quantile).assign(split=labels(["training", "validation"], validation))
    if by is not None:
        codes, keys = tables.groups(keys, grouping(keys, [*tables.as_list(by), "split", *tables.DATES]))
    parts: dict[str, pd.DataFrame] = {}
    for name, panels in results.items():
        scores = pd.DataFrame(metrics_of(panels, by_quantile), copy=False)
        if by is not None:
            scores = scores.groupby(codes).mean().assign(n=scores["wis"].groupby(codes).count())
        parts[name] = keys.assign(**scores, original_wis=parts.get("original", scores)["wis"])
    return collect_predictions(parts)
