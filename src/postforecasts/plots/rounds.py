"""The gain round by round: the record behind a confidence interval."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.formatting import verdict, verdict_interval
from postforecasts.core.results import Predictions
from postforecasts.plots.changes import BETTER, WORSE
from postforecasts.plots.style import INK, METHOD_COLOURS, finish, guide, readable, time_axis, tooltips
from postforecasts.scoring.changes import (
    paired_sums,
    record_of,
    relative_changes,
    round_totals,
    rows_of_split,
)
from postforecasts.scoring.scores import grouping


def plot_rounds(
    combined: Predictions, summarise_by: Any = None, *, training_set: bool = False
) -> alt.TopLevelMixin:
    """Draw the WIS that each method saved or lost in each round, with a panel for each group and method.

    A panel's heading gives the change and the 95% interval of :func:`eval_methods`, whose arguments these are, and says
    if the record is too short to rely on that interval.

    Example:
        >>> import postforecasts as pf
        >>> updated = pf.update_predictions(pf.simulate_hub(1, 12), "cqr")
        >>> pf.plot_rounds(updated, "target_type").description
        'The WIS saved against the original forecasts in each round.'
    """
    table = rows_of_split(combined, training_set)
    by = [column for column in grouping(table, tables.as_list(summarise_by)) if column != "method"]
    return rounds_chart(paired_sums(table, by_quantile="quantile" in by), by)


def rounds_chart(paired: pd.DataFrame, by: list[str]) -> alt.TopLevelMixin:
    """The same from rows with summed ``wis`` and ``original_wis``, as :func:`relative_changes` takes them."""
    table = _saved_by_round(paired, by)
    sides = alt.Scale(domain=["Better", "Worse", "Same"], range=[BETTER, WORSE, METHOD_COLOURS["original"]])
    base = alt.Chart().encode(
        time_axis("round", table["round"], "Forecast date", padding=10),
        alt.Y("saved:Q", title="WIS saved in the round").axis(format=",~r", tickCount=5),
        alt.Color("side:N", scale=sides, title=None),
        tooltip=tooltips(
            table, round="Round", change="WIS is", original_wis="Original WIS", wis="Adjusted WIS"
        ),
    )
    stems = base.mark_rule(strokeWidth=3).encode(y2=alt.datum(0))
    layers = [guide(y=0), stems, base.mark_circle(size=55, opacity=1)]
    description = "The WIS saved against the original forecasts in each round."
    chart = finish(layers, table, description, height=170, columns=1, free="y")
    if table["panel"].nunique() > 1:
        chart.facet["header"]["labelExpr"] = "split(datum.value, '\\n')"
        return chart
    return chart.properties(title=alt.Title(table["panel"].iloc[0].split("\n"), fontSize=12, color=INK))


def _saved_by_round(paired: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups, keys = tables.groups(paired, [*by, "method"])
    names = keys.apply(readable).agg(", ".join, axis=1)
    panels = []
    for group, own in paired.groupby(groups):
        panels.append(round_totals(own).assign(panel=f"{names.iloc[group]}: {_heading(own)}"))
    table = pd.concat(panels)
    table["saved"] = table["original_wis"] - table["wis"]
    change = (-table["saved"] / table["original_wis"]).mask(table["saved"] == 0, 0)
    table["change"] = change.map(verdict)
    table["side"] = np.sign(table["saved"]).map({1: "Better", -1: "Worse", 0: "Same"})
    return table


def _heading(paired: pd.DataFrame) -> str:
    change = relative_changes(paired, [], 0.95).iloc[0]
    record = record_of(paired)
    lines = [
        verdict(change["relative_change"]),
        f"95% interval: {verdict_interval(change['lower'], change['upper'])}",
    ]
    if np.isfinite(change["upper"]) and len(record.rounds) < record.rounds_needed:
        lines.append(f"{len(record.rounds)} rounds are too few to rely on it")
    return "\n".join(lines)
