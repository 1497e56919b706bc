"""Scoring methods without ever building their long tables."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.columns import labels
from postforecasts.core.errors import require_known
from postforecasts.core.panel import Panel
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

    Example:
        >>> import postforecasts as pf
        >>> hub = pf.simulate_hub(models={"narrow": (0.4, 0)})
        >>> covered = pf.score_methods(hub, "cqr").groupby("method")["interval_coverage_90"].mean()
        >>> bool(covered["cqr"] > covered["original"])
        True
    """
    forecasts = unadjusted(df)
    rule = Protocol.of(forecasts, protocol, cv_init_training, reporting_delay, min_history)
    loop = Loop(forecasts, rule, rule.knowledge(forecasts, versions), sort_quantiles, lower_limit, parallel)
    results = {"original": forecasts.panels}
    for method in resolve(methods, options | {"max_harm": max_harm, "season_start": season_start}):
        results[method.name] = loop.run(method)

    members = tables.as_list(ensemble)
    for member in members:
        require_known("method", member, results)
    if members:
        panels = {name: results[name] for name in members}
        results["ensemble"] = blend(loop, panels, "ensemble", loop.validation)
    return _scored(loop, results, by)


def _scored(loop: Loop, results: dict[str, list[Panel]], by: Any) -> pd.DataFrame:
    """The scores of each result, beside those of the first, which is the original."""
    by_quantile = "quantile" in tables.as_list(by)
    validation = loop.validation
    if by_quantile:
        validation = validation[loop.forecasts.forecast_of_row]
    keys = score_keys(loop.forecasts, by_quantile).assign(
        split=labels(["training", "validation"], validation)
    )
    if by is not None:
        codes, keys = tables.groups(keys, grouping(keys, [*tables.as_list(by), "split", *tables.DATES]))

    parts = {}
    for name, panels in results.items():
        scores = pd.DataFrame(metrics_of(panels, by_quantile), copy=False)
        if by is not None:
            groups = scores.groupby(codes)
            scores = groups.mean().assign(n=groups["wis"].count())
        if name == "original":
            original_wis = scores["wis"]
        parts[name] = keys.assign(**scores, original_wis=original_wis)
    return collect_predictions(parts)
