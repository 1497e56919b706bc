"""Small tables that the chapters need again and again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from postforecasts.book.reproduction import published_figures
from postforecasts.core.arrays import Floats
from postforecasts.core.levels import HUB_LEVELS, position
from postforecasts.core.loss import wis
from postforecasts.core.panel import Forecasts
from postforecasts.core.results import Predictions, collect_predictions
from postforecasts.core.table import COLUMNS, DATES, as_list, group_codes
from postforecasts.datasets.project import data_file
from postforecasts.plots.style import in_order
from postforecasts.scoring.changes import eval_methods
from postforecasts.scoring.of_methods import score_methods
from postforecasts.scoring.scores import score, summarise_scores


def scoreboard(forecasts: Predictions, by: Any = "method", split: str | None = "validation") -> pd.DataFrame:
    """Mean scores of one split of forecasts or scores, indexed by ``by``, with the methods in their usual order."""
    scores = collect_predictions(forecasts)
    if "wis" not in scores:
        scores = score(scores)
    if split and "split" in scores:
        scores = scores[scores["split"] == split]
    summary = summarise_scores(scores, by)
    if "method" in summary:
        rank = summary["method"].map(in_order(summary["method"]).index)
        others = [column for column in as_list(by) if column != "method"]
        summary = summary.assign(rank=rank).sort_values([*others, "rank"]).drop(columns="rank")
    return summary.set_index(by)


def breakdown(
    forecasts: pd.DataFrame, methods: Any, confidence: float | None = 0.95, **options: Any
) -> dict[str, pd.DataFrame]:
    """The methods' changes in WIS by model, target, horizon and level. ``options`` go to ``score_methods``."""
    by_series = score_methods(forecasts, methods, by=["model", "target_type", "horizon"], **options)
    by_level = score_methods(forecasts, methods, by="quantile", **options)
    return {
        "Model": eval_methods(by_series, "model", confidence=confidence),
        "Target": eval_methods(by_series, "target_type", confidence=confidence),
        "Horizon": eval_methods(by_series, "horizon", confidence=confidence),
        "Level": eval_methods(by_level, "quantile", confidence=confidence),
    }


def round_sums(rows: pd.DataFrame, adjusted: Floats, method: str, data_set: str) -> pd.DataFrame:
    """A page's own correction of one ``hub``, as sums of scores like those of ``season.scores``.

    ``rows`` has a row for each forecast and a column for each of the hubs' levels. ``adjusted`` has the new quantiles.
    """
    levels = np.array(HUB_LEVELS)
    original = rows[list(HUB_LEVELS)].to_numpy()
    outcomes = rows["true_value"].to_numpy()
    log_outcomes = np.log1p(outcomes.clip(0))
    lower, upper = adjusted[:, [position(levels, 0.05), position(levels, 0.95)]].T
    keys = ["hub", "model", "target_type", *DATES]
    scores = rows[keys].assign(
        wis=wis(adjusted, outcomes, levels),
        original_wis=wis(original, outcomes, levels),
        log_wis=wis(np.log1p(adjusted.clip(0)), log_outcomes, levels),
        original_log_wis=wis(np.log1p(original.clip(0)), log_outcomes, levels),
        covered=(lower <= outcomes) & (outcomes <= upper),
        n=1,
    )
    return scores.groupby(keys, as_index=False).sum().assign(method=method, data_set=data_set)


def published(method: str, metric: str = "wis", split: str = "validation", dataset: str = "uk") -> float:
    """A figure as the study printed it."""
    figures = published_figures().query("source == 'published' and subset == ''")
    values = figures.set_index(["dataset", "method", "metric", "split"])["value"]
    return float(values[dataset, method, metric, split])


def column_guide() -> pd.DataFrame:
    return pd.read_csv(data_file("dictionary.csv"))


def largest_series(forecasts: pd.DataFrame) -> pd.DataFrame:
    """The rows of the location and target (and age group, say) with the largest forecasts, at all horizons."""
    tasks = [column for column in Forecasts(forecasts).series_columns if column not in ("model", "horizon")]
    groups = group_codes(forecasts, tasks)
    sizes = np.bincount(groups, forecasts["prediction"].abs())
    return forecasts[groups == sizes.argmax()]


def toy_series(
    quantiles: ArrayLike, outcomes: ArrayLike, levels: ArrayLike, horizon: int = 1
) -> pd.DataFrame:
    """Weekly forecasts as a long table, with integer days. Rows of ``outcomes`` make separate series."""
    outcomes = np.atleast_2d(np.asarray(outcomes, dtype=float))
    levels = np.asarray(levels, dtype=float)
    shape = (*outcomes.shape, len(levels))
    predictions = np.broadcast_to(np.asarray(quantiles, dtype=float), shape)
    series, week, level = np.indices(shape).reshape(3, -1)
    columns = {
        "model": "toy",
        "location": series.astype(str),
        "target_type": "Cases",
        "horizon": horizon,
        "forecast_date": 7 * (week + 1 - horizon) + 2,
        "target_end_date": 7 * (week + 1),
        "quantile": levels[level],
        "prediction": predictions.ravel(),
        "true_value": outcomes[series, week],
    }
    return pd.DataFrame(columns)


def against(
    reference: pd.DataFrame, rivals: Mapping[str, pd.DataFrame], scores: bool = False
) -> pd.DataFrame:
    """Stack single models for :func:`~postforecasts.eval_methods`, on the tasks that all forecast.

    ``reference`` is its original. With ``scores``, their scores are stacked instead, in a fraction of the memory.
    """
    key = ["location", "target_type", "horizon", "target_end_date", "quantile"]
    shared = reference[key]
    for table in rivals.values():
        shared = shared.merge(table[key])
    parts: dict[str, pd.DataFrame] = {}
    for name, table in {"original": reference, **rivals}.items():
        part = shared.merge(table[list(COLUMNS)]).assign(model="", split="validation")
        if scores:  # the tasks are in the same order in every part
            part = score(part)
            part["original_wis"] = parts.get("original", part)["wis"]
        parts[name] = part
    return collect_predictions(parts)
