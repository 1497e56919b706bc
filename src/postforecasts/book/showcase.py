"""The front page's example: one place's season before and after post-processing, with a menu and a slider."""

import warnings
from typing import Any, NamedTuple

import altair as alt
import numpy as np
import pandas as pd

from postforecasts.benchmark.run import benchmark
from postforecasts.book.data import load, load_versions
from postforecasts.book.names import target_name
from postforecasts.core.errors import PostforecastsWarning
from postforecasts.core.formatting import verdict
from postforecasts.crossval import update_predictions
from postforecasts.datasets.places import place_name
from postforecasts.plots import style
from postforecasts.scoring.scores import score

METHODS = {
    "pretrained": "Pretrained (ours)",
    "guarded": "Guarded (ours)",
    "cqr": "CQR (a margin)",
    "qsa_uniform": "QSA (a factor)",
}
SERIES = ["model", "target_type"]
#: The example comes from the places with the largest scores, among those that have this share of the most weeks.
REGULAR = 0.75
LARGE_PLACES = 10
IS_ADJUSTED = "datum.method == method"


class Example(NamedTuple):
    tab: str
    hub: str
    next_week: int  # as the hub numbers its horizons


EXAMPLES = (
    Example("Europe", "respicast_2025_26", 3),
    Example("US Covid-19", "us_covid_2025_26", 1),
    Example("US influenza", "flusight_2025_26", 1),
)


def typical_seasons(data: str | None) -> dict[str, Any]:
    """A chart for each hub, by the name of its tab."""
    return {example.tab: _typical_season(example, data) for example in EXAMPLES}


def _typical_season(example: Example, data: str | None) -> Any:
    """The hub's median model after ``pretrained``, in a place where it fared as it did in the whole hub."""
    ratios = benchmark("pretrained", example.hub, data=data)
    regular = ratios[ratios["rounds"] >= ratios["rounds"].median()]
    typical = regular.loc[(regular["ratio"] - ratios["ratio"].median()).abs().idxmin()]

    table = load(example.hub, data)
    table = table[(table[SERIES] == typical[SERIES]).all(axis=1)]
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", PostforecastsWarning
        )  # that pretrained has no limit, as the page says
        updated = update_predictions(table, METHODS, versions=load_versions(example.hub, data), lower_limit=0)
    scored = (table["horizon"] == example.next_week) & table["true_value"].notna()
    updated = {method: rows[scored] for method, rows in updated.items()}

    places = score(updated["original"]).groupby("location")["wis"].agg(["sum", "size"])
    is_regular = places["size"] >= REGULAR * places["size"].max()
    before = places.loc[is_regular, "sum"].nlargest(LARGE_PLACES)
    after = score(updated["pretrained"]).groupby("location")["wis"].sum()
    place = (after[before.index] / before - typical["ratio"]).abs().idxmin()

    weeks = _weeks({method: rows[rows["location"] == place] for method, rows in updated.items()})
    title = f"{place_name(example.hub, place)}, as forecast by {typical['model']}"
    return _chart(weeks, title, target_name(typical["target_type"]))


def _weeks(updated: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """For each method and week of one series, the 90% interval, the outcome and the WIS so far."""
    parts = {}
    for method, rows in updated.items():
        quantiles = rows.pivot(index="target_end_date", columns="quantile", values="prediction")
        scores = score(rows).set_index("target_end_date").sort_index()
        columns = {"lower": quantiles[0.05], "upper": quantiles[0.95], "outcome": scores["true_value"]}
        parts[method] = pd.DataFrame(columns).assign(
            total=scores["wis"].cumsum(), week=np.arange(len(scores)) + 1
        )
    weeks = pd.concat(parts, names=["method", "date"]).reset_index()
    before = weeks["date"].map(parts["original"]["total"])
    readouts = [
        f"WIS to {date:%d %b}: {old:,.0f} → {new:,.0f}, {verdict(new / old - 1, 0)}"
        for date, old, new in zip(weeks["date"], before, weeks["total"], strict=True)
    ]
    return weeks.assign(
        readout=readouts, name=style.readable(weeks["method"]), day=weeks["date"].dt.strftime("%d %b %Y")
    )


def _chart(weeks: pd.DataFrame, title: str, unit: str) -> Any:
    """The controls only filter rows, so the picture without scripts is the whole season under ``pretrained``."""
    names = dict(zip(weeks["method"], weeks["name"], strict=True))
    last = int(weeks["week"].max())
    menu = alt.binding_select(options=[*METHODS], labels=[*METHODS.values()], name="Method")
    method = alt.param("method", "pretrained", menu)
    week = alt.param("week", last, alt.binding_range(min=1, max=last, step=1, name="Week"))

    hue = alt.Color("name:N", scale=style.colour_scale(weeks["name"]))
    hue = hue.legend(title=None, values=alt.expr(f"['Original', {names!r}[method]]"))
    span = list(weeks["day"].iloc[[0, -1]] + " UTC")
    dates = style.time_axis("date", weeks["date"], "Week", domain=span, padding=8)
    both = alt.Chart().transform_filter(f"datum.method == 'original' || {IS_ADJUSTED}")

    intervals = _intervals(weeks, both, hue, unit, [method, week])
    intervals = intervals.encode(dates.axis(labels=False, title=None, tickCount=5))
    heading = alt.Title(title, anchor="start", fontSize=12)
    panels = [
        intervals.properties(title=heading, width=style.WIDTH, height=200),
        _totals(weeks, both, hue, dates).properties(width=style.WIDTH, height=80),
    ]
    usual = style.finish([alt.Chart().mark_point()], weeks, "")
    description = (
        "A forecast's 90% interval and its summed score through a season, before and after post-processing."
    )
    return alt.vconcat(*panels, spacing=6, data=usual.data, config=usual.config, description=description)


def _intervals(weeks: pd.DataFrame, both: alt.Chart, hue: alt.Color, unit: str, controls: list[Any]) -> Any:
    top = weeks.loc[weeks["method"].isin(["original", "pretrained"]), ["upper", "outcome"]].max(axis=None)
    size = alt.Y("lower:Q", title=unit, scale=alt.Scale(domain=[0, top]), axis=alt.Axis(minExtent=42))
    so_far = both.transform_filter("datum.week <= week")
    now = both.transform_filter("datum.week == week")

    faintness = alt.condition(IS_ADJUSTED, alt.value(0.15), alt.value(0.45))
    bands = so_far.mark_area(clip=True).encode(size, hue, y2="upper:Q", opacity=faintness)
    edge = so_far.transform_filter(IS_ADJUSTED).mark_line(strokeWidth=1.5, clip=True)
    bars = now.mark_rule(strokeWidth=4, clip=True, xOffset=alt.expr(f"{IS_ADJUSTED} ? 2 : -2"))
    outcomes = both.transform_filter(IS_ADJUSTED).mark_circle(color=style.INK, size=36)
    outcomes = outcomes.encode(
        y="outcome:Q",
        opacity=alt.condition("datum.week <= week", alt.value(1), alt.value(0.15)),
        tooltip=style.tooltips(
            weeks, day="Week ending", outcome="Outcome", lower="Adjusted, from", upper="to"
        ),
    )
    return alt.layer(
        bands,
        edge.encode(hue, y="lower:Q"),
        edge.encode(hue, y="upper:Q"),
        bars.encode(size, hue, y2="upper:Q"),
        outcomes.add_params(*controls),
    )


def _totals(weeks: pd.DataFrame, both: alt.Chart, hue: alt.Color, dates: alt.X) -> Any:
    total = alt.Y("total:Q", title="WIS so far", axis=alt.Axis(minExtent=42, tickCount=3))
    now = both.transform_filter("datum.week == week")
    tips = style.tooltips(weeks, total="WIS so far")
    words = now.transform_filter(IS_ADJUSTED).mark_text(
        color=style.INK, align="left", fontSize=12, fontWeight="bold"
    )
    return alt.layer(
        both.mark_line(opacity=0).encode(dates, total, detail="name:N"),  # holds the axis still
        both.transform_filter("datum.week <= week").mark_line(strokeWidth=2).encode(dates, total, hue),
        now.mark_circle(size=50, opacity=1).encode(dates, total, hue, tooltip=tips),
        words.encode(x=alt.value(0), y=alt.value(-10), text="readout:N"),
    )
