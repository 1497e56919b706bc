"""The benchmark's charts. Ratios lie on a log axis, and what runs off it is drawn as an arrow at its end."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from postforecasts.benchmark.seasons import Season
from postforecasts.core.formatting import verdict
from postforecasts.plots import style

TICKS = (0.1, 0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 2)
WIDEST = (0.25, 2)


def model_dots(ratios: pd.DataFrame, summary: pd.DataFrame, seasons: list[Season]) -> Any:
    """A panel for each season, with a dot for each model and target, and their mean with its interval."""
    titles = {season.name: season.title for season in seasons}
    dots = ratios[["season", "method", "model", "target_type", "ratio"]].assign(is_mean=False)
    means = summary[["season", "method", "ratio", "lower", "upper"]].assign(model="The average", is_mean=True)
    rows = pd.concat([dots, means], ignore_index=True).fillna({"target_type": "Every target"})
    rows = rows[rows["season"].isin(titles) & (rows["method"] != "original")]
    rows = rows.assign(panel=rows["season"].map(titles), name=style.readable(rows["method"]))
    domain = domain_of(rows["ratio"], WIDEST)
    rows = placed(rows, domain)
    rows[["lower", "upper"]] = rows[["lower", "upper"]].clip(*domain)

    tooltips = style.tooltips(rows, name="Method", model="Model", target_type="Target", result="WIS")
    marks = alt.Chart().encode(
        alt.Y("name:N", title=None, sort=list(rows["name"].unique())), tooltip=tooltips
    )
    each = marks.transform_filter("!datum.is_mean").mark_point(filled=True, size=45, opacity=0.6, yOffset=-4)
    mean = marks.transform_filter("datum.is_mean")
    layers = [
        each.encode(ratio_axis(domain), shape(), style.colour("name", rows["name"]).legend(None)),
        mean.mark_rule(color=style.INK, strokeWidth=1.5, yOffset=6).encode(x="lower:Q", x2="upper:Q"),
        mean.mark_point(shape="diamond", color=style.INK, filled=True, size=70, opacity=1, yOffset=6).encode(
            x="shown:Q"
        ),
        style.guide(x=1),
    ]
    description = "Each model's WIS after each method, as a ratio to its original WIS, by season."
    return style.finish(layers, rows, description, height=30 * rows["name"].nunique(), columns=1)


def domain_of(ratios: pd.Series, widest: tuple[float, float]) -> tuple[float, float]:
    lowest = max(min(ratios.min(), 0.95) / 1.03, widest[0])
    highest = min(max(ratios.max(), 1.05) * 1.03, widest[1])
    return lowest, highest


def placed(rows: pd.DataFrame, domain: tuple[float, float]) -> pd.DataFrame:
    """Adds where each ``ratio`` is ``shown``, its ``shape``, and the ``result`` in words."""
    ratio = rows["ratio"]
    shapes = np.select([ratio < domain[0], ratio > domain[1]], ["triangle-left", "triangle-right"], "circle")
    return rows.assign(shown=ratio.clip(*domain), shape=shapes, result=(ratio - 1).map(verdict))


def shape() -> alt.Shape:
    return alt.Shape("shape:N", scale=None, legend=None)


def ratio_axis(domain: tuple[float, float]) -> alt.X:
    ticks = [tick for tick in TICKS if domain[0] <= tick <= domain[1]]
    return alt.X(
        "shown:Q",
        title="WIS over the original's (left is better)",
        scale=alt.Scale(type="log", domain=list(domain), nice=False),
        axis=alt.Axis(values=ticks, format="~g", labelOverlap="greedy", labelSeparation=4),
    )
