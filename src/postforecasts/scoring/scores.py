"""Scoring a long table, and averaging the scores."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats
from postforecasts.core.columns import take_rows
from postforecasts.core.errors import require, require_known
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.scoring.metrics import PARTS, forecast_metrics, headline_metrics, level_metrics

COVERAGES = ("interval_coverage_50", "interval_coverage_90")
METRICS = ("wis", *PARTS, "bias", *COVERAGES, "ae_median", "interval_coverage", "quantile_coverage")


def score(df: pd.DataFrame, by_quantile: bool = False) -> pd.DataFrame:
    """Score quantile forecasts: one row per forecast, or per level with ``by_quantile``.

    For K levels τ with quantiles q, and the outcome y, the weighted interval score is

        WIS = (2 / K) Σ (1{y ≤ q} − τ)(q − y),

    which is lower for better forecasts (Bracher, Ray, Gneiting and Reich 2021). Crossed quantiles are scored as they
    stand.

    Args:
        df: A long table of quantile forecasts, with their outcomes.
        by_quantile: Score each level.

    Returns:
        Per forecast: ``wis`` and its parts ``dispersion``, ``overprediction`` and ``underprediction``; ``bias``, from
        −1 (all too low) to 1 (all too high); ``interval_coverage_50`` and ``interval_coverage_90``; and
        ``ae_median``, the median's absolute error. Per level: ``wis`` and its parts, which both levels of a pair
        share; ``interval_coverage``; and ``quantile_coverage``, whether y ≤ q. Columns that are constant within each
        forecast are kept. A metric is missing where the forecast has no outcome, or lacks the levels for it.

    Example:
        >>> import postforecasts as pf
        >>> one = pf.simulate_hub(1, 1, quantiles=[0.25, 0.5, 0.75]).head(3)
        >>> scores = pf.score(one.assign(prediction=[7, 10, 13], true_value=16))
        >>> scores[["wis", "dispersion", "overprediction", "underprediction"]]
           wis  dispersion  overprediction  underprediction
        0  5.0         1.0             0.0              4.0
    """
    forecasts = Forecasts(df)
    return score_keys(forecasts, by_quantile).assign(**metrics_of(forecasts.panels, by_quantile))


def score_keys(forecasts: Forecasts, by_quantile: bool = False) -> pd.DataFrame:
    """The columns that say what each score is of."""
    unwanted = [*tables.parameter_columns(forecasts.table), *METRICS]
    table = forecasts.table.drop(columns=unwanted, errors="ignore")
    if by_quantile:
        return table.assign(quantile=forecasts.levels[forecasts.level_of_row]).reset_index(drop=True)
    kept = [*forecasts.series_columns, "target_end_date", "true_value"]
    others = [column for column in table.columns if column not in (*kept, *tables.VALUES)]
    kept += tables.constant_columns(table, forecasts.forecast_of_row, others)
    in_order = [name for name in table if name in kept]
    return take_rows(table, forecasts.first_rows, in_order).reset_index(drop=True)


def metrics_of(panels: list[Panel], by_quantile: bool = False, headline: bool = False) -> dict[str, Floats]:
    """Each metric, in the order of :func:`score_keys`."""
    if by_quantile:
        metrics = level_metrics
        places = [panel.rows for panel in panels]
    else:
        metrics = headline_metrics if headline else forecast_metrics
        places = [panel.forecasts for panel in panels]
    n_scores = sum(place.size for place in places)
    columns: dict[str, Floats] = defaultdict(lambda: np.empty(n_scores))
    for panel, place in zip(panels, places, strict=True):
        for name, values in metrics(panel.quantiles, panel.outcomes, panel.levels).items():
            values[np.isnan(panel.outcomes)] = np.nan
            columns[name][place] = values
    return dict(columns)


def grouping(table: pd.DataFrame, by: Any) -> list[str]:
    """The columns to group by, with ``scale`` added where scores would otherwise mix scales."""
    columns = list(dict.fromkeys(tables.as_list(by)))
    for column in columns:
        require_known("column", column, [name for name in table.columns if name not in METRICS])
    if "scale" in table and "scale" not in columns and table["scale"].nunique(dropna=False) > 1:
        columns.append("scale")
    return columns


def summarise_scores(scores: pd.DataFrame, by: Any = None) -> pd.DataFrame:
    """Average the scores within groups.

    Args:
        scores: The result of :func:`score` or :func:`score_methods`.
        by: A column or a list of them; by default ``method`` if there is one, else ``model``. An empty list gives one
            row. Scores on different scales are never averaged together: ``scale`` then joins the groups.

    Returns:
        A row for each group, with the mean of each metric, and the number ``n`` of rows that have a score.

    Example:
        >>> scores = pd.DataFrame({"model": ["a", "a", "b", "b"], "wis": [1, 3, 5, None]})
        >>> summarise_scores(scores)
          model  wis  n
        0     a  2.0  2
        1     b  5.0  1
    """
    scores = tables.as_frame(scores)
    tables.require_columns(scores, ["wis"], "Pass the result of `score`.")
    require(len(scores), "There are no scores to summarise.")
    codes, keys = tables.groups(scores, grouping(scores, _or_competitor(by, scores)))
    groups = scores[tables.present(scores, METRICS)].groupby(codes)
    means = groups.mean().assign(n=groups["wis"].count())
    return pd.concat([keys, means], axis=1)


def coverage(df: pd.DataFrame, by: Any = None) -> pd.DataFrame:
    """Nominal against observed coverage, which shows whether forecasts are calibrated.

    Args:
        df: A long table of quantile forecasts, with their outcomes.
        by: As in :func:`summarise_scores`.

    Returns:
        A row for each group and level. ``quantile_coverage`` is the share of outcomes at or below the quantile, and
        should be near ``quantile``. ``interval_coverage`` is the share inside the central interval that the level
        bounds, and should be near ``interval``. :func:`plot_coverage` draws it.

    Example:
        >>> import postforecasts as pf
        >>> hub = pf.simulate_hub(models={"narrow": (0.4, 0)}, quantiles=[0.05, 0.95])
        >>> pf.coverage(hub)[["quantile", "interval", "interval_coverage"]].round({"interval_coverage": 1})
           quantile  interval  interval_coverage
        0      0.05       0.9                0.5
        1      0.95       0.9                0.5
    """
    scores = score(df, by_quantile=True)
    summary = summarise_scores(scores, [*_or_competitor(by, scores), "quantile"])
    nominal = (2 * summary["quantile"] - 1).abs().round(9)
    return summary.drop(columns=["wis", *PARTS]).assign(interval=nominal)


def _or_competitor(by: Any, scores: pd.DataFrame) -> list[str]:
    """The columns that were asked for, or else the one that says whose each score is."""
    if by is not None:
        return tables.as_list(by)
    return tables.present(scores, ["method", "model"])[:1]
