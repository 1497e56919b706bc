"""The change in WIS that each method makes, with its confidence interval."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats, Ints, divide
from postforecasts.core.errors import require
from postforecasts.core.panel import Forecasts
from postforecasts.core.results import Predictions, collect_predictions
from postforecasts.scoring.intervals import Record, change_interval
from postforecasts.scoring.scores import grouping, metrics_of, score_keys

ALL, AVERAGE = "All", "Average"
NO_FORECAST = np.iinfo(np.int64).min


def eval_methods(
    combined: Predictions,
    summarise_by: Any = None,
    *,
    training_set: bool = False,
    margins: bool = False,
    row_averages: bool = False,
    col_averages: bool = False,
    confidence: float | None = 0.95,
    n_resamples: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Each method's change in mean WIS against the original, with a confidence interval.

    Picture a grid whose rows are the first category, and whose columns are the second or else the methods.

    Args:
        combined: The result of :func:`collect_predictions`, or of :func:`score_methods`.
        summarise_by: Up to two categories, such as ``"horizon"`` or ``["location", "quantile"]``.
        training_set: Evaluate the training rows instead of the validation rows.
        margins: Add the change for each category alone, with the other labelled ``"All"``.
        row_averages: Add the geometric mean of each row's ratios, labelled ``"Average"``.
        col_averages: The same for each column.
        confidence: The level of the interval; None for none.
        n_resamples: Has no effect, nor has ``seed``: the interval is a formula, and draws nothing at random.

    Returns:
        One row per group and method, with ``wis``, ``original_wis``, ``relative_change`` (−0.05 is 5% better), and
        the interval from ``lower`` to ``upper``. Each forecast is compared with its own original. The interval
        is Student's, on blocks of the group's own rounds (the book's Appendix A). It needs four rounds, and is only a
        rough guide until the record is three times as long as the longest forecast: see :func:`plot_rounds`. It cannot
        allow for a rare failure that the record does not show.

    Example:
        >>> import postforecasts as pf
        >>> updated = pf.update_predictions(pf.simulate_hub(models={"narrow": (0.4, 0)}), "cqr")
        >>> changes = pf.eval_methods(updated, "target_type")
        >>> list(changes.columns)
        ['target_type', 'method', 'wis', 'original_wis', 'relative_change', 'lower', 'upper']
    """
    table = rows_of_split(combined, training_set)
    categories = [column for column in tables.as_list(summarise_by) if column != "method"]
    require(len(categories) <= 2, "summarise_by takes at most two categories.")
    averages = row_averages or col_averages
    require(not (margins and averages), "Ask for margins or for averages, not both.")
    if margins or averages:
        require(categories, "Margins and averages need a category.")
        require("scale" not in categories, "Scales are never averaged together.")
    scales = [column for column in grouping(table, categories) if column not in categories]
    paired = paired_sums(table, by_quantile="quantile" in categories)

    def changes(by: list[str]) -> pd.DataFrame:
        return relative_changes(paired, [*by, *scales], confidence)

    cells = changes(categories)
    extras = []
    if margins:
        for column in categories:
            others = [other for other in categories if other != column]
            extras.append(changes(others).assign(**{column: ALL}))
    axes = [*categories, "method"]
    if row_averages:
        extras.append(_geometric_means(cells, [*axes, *scales], across=axes[1]))
    if col_averages:
        extras.append(_geometric_means(cells, [*axes, *scales], across=axes[0]))
    return pd.concat([cells, *extras], ignore_index=True)


def rows_of_split(combined: Predictions, training_set: bool) -> pd.DataFrame:
    table = collect_predictions(combined)
    tables.require_columns(table, ["method", "split"], "Pass the result of `update_predictions`.")
    split = "training" if training_set else "validation"
    table = table[table["split"] == split]
    require(len(table), "That split has no rows. Set `cv_init_training`, or change `training_set`.")
    return table


def paired_sums(table: pd.DataFrame, by_quantile: bool = False) -> pd.DataFrame:
    """From predictions or mean scores, rows with the methods' ``wis`` and ``original_wis``, summed over ``n``."""
    if "original_wis" in table:
        paired = table[(table["method"] != "original") & table["wis"].notna()]
        weights = paired.get("n", 1)
        paired = paired.assign(
            wis=paired["wis"] * weights, original_wis=paired["original_wis"] * weights, n=weights
        )
    else:
        paired = pair_with_original(table, by_quantile)
    require(len(paired), "No forecast in that split has an outcome yet.")
    return paired


def pair_with_original(table: pd.DataFrame, by_quantile: bool = False) -> pd.DataFrame:
    """The methods' scores, each with the ``original_wis`` of the same forecast."""
    forecasts = Forecasts(table)
    scores = score_keys(forecasts, by_quantile).assign(wis=metrics_of(forecasts.panels, by_quantile)["wis"])
    original = (scores["method"] == "original").to_numpy()
    require(
        original.any() and not original.all(), "The table needs 'original' and at least one other method."
    )
    tasks = forecasts.tasks("method")
    if by_quantile:
        tasks = tasks[forecasts.forecast_of_row] * len(forecasts.levels) + forecasts.level_of_row
    reference = np.full(tasks.max() + 1, np.inf)
    reference[tasks[original]] = scores["wis"].to_numpy()[original]
    original_wis = reference[tasks]
    require(
        not np.isinf(original_wis).any(),
        "Some adjusted forecasts have no original. Filter all methods alike.",
    )
    has_outcome = scores["wis"].notna().to_numpy()
    return scores.assign(original_wis=original_wis, n=1)[~original & has_outcome]


def relative_changes(paired: pd.DataFrame, by: list[str], confidence: float | None) -> pd.DataFrame:
    """Compare ``wis`` with ``original_wis`` by group and method. A row may hold the sums of ``n`` forecasts."""
    groups, result = tables.groups(paired, [*by, "method"])
    origins, targets = _days(paired)
    days, day_of_row = np.unique(origins, return_inverse=True)
    shape = (len(result), len(days))
    cell_of_row = groups * len(days) + day_of_row

    def by_group_and_day(column: str) -> Floats:
        sums = np.bincount(cell_of_row, paired[column], len(result) * len(days))
        return sums.astype(float).reshape(shape)

    new = by_group_and_day("wis")
    old = by_group_and_day("original_wis")
    count = by_group_and_day("n").sum(axis=1)
    result["wis"] = new.sum(axis=1) / count
    result["original_wis"] = old.sum(axis=1) / count
    difference = result["wis"] - result["original_wis"]
    change = np.where(difference == 0, 0, divide(difference, result["original_wis"], np.nan))
    result["relative_change"] = change

    if confidence is not None:
        last_targets = np.full(shape, NO_FORECAST)
        np.maximum.at(last_targets, (groups, day_of_row), targets)
        lower, upper = _intervals(new, old, days, last_targets, confidence)
        # Rounding could leave the change outside an interval of no width.
        result["lower"] = np.minimum(lower, change)
        result["upper"] = np.maximum(upper, change)
    return result


def record_of(paired: pd.DataFrame) -> Record:
    """The rounds of the rows of one comparison."""
    return Record.of(*_days(paired))


def round_totals(paired: pd.DataFrame) -> pd.DataFrame:
    """For one comparison, ``wis`` and ``original_wis`` summed by ``round``, which is its last forecast date."""
    origins, _ = _days(paired)
    rounds = np.searchsorted(record_of(paired).rounds, origins)
    return paired.groupby(rounds).agg(
        round=(_origin_column(paired), "max"), wis=("wis", "sum"), original_wis=("original_wis", "sum")
    )


def _origin_column(paired: pd.DataFrame) -> str:
    return "forecast_date" if "forecast_date" in paired else "target_end_date"


def _days(paired: pd.DataFrame) -> tuple[Ints, Ints]:
    """The day on which each forecast was made, and the day that it is about."""
    return tables.days(paired[_origin_column(paired)]), tables.days(paired["target_end_date"])


def _intervals(new: Floats, old: Floats, days: Ints, last_targets: Ints, confidence: float) -> Floats:
    """Each group's interval comes from its own dates alone. Groups with the same dates are done together."""
    alike = defaultdict(list)
    for group, dates in enumerate(last_targets):
        alike[dates.tobytes()].append(group)
    ends = np.empty((2, len(new)))
    for members in alike.values():
        targets = last_targets[members[0]]
        own = targets != NO_FORECAST
        record = Record.of(days[own], targets[own])
        round_starts = np.append(0, np.searchsorted(days[own], record.rounds[:-1], side="right"))
        new_by_round = np.add.reduceat(new[members][:, own], round_starts, axis=1)
        old_by_round = np.add.reduceat(old[members][:, own], round_starts, axis=1)
        ends[:, members] = change_interval(new_by_round, old_by_round, record, confidence)
    return ends


def _geometric_means(cells: pd.DataFrame, keys: list[str], across: str) -> pd.DataFrame:
    with np.errstate(divide="ignore"):
        logs = cells.assign(relative_change=np.log1p(cells["relative_change"]))
    kept = [key for key in keys if key != across]
    means = logs.groupby(kept, as_index=False, dropna=False)["relative_change"].mean()
    return means.assign(relative_change=np.expm1(means["relative_change"]), **{across: AVERAGE})
