"""Summaries: the parts of WIS, coverage, and an ensemble's weights."""

from typing import Any

import altair as alt
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import require, require_known
from postforecasts.plots.style import colour, finish, guide, in_order, readable, time_axis, title_of, tooltips
from postforecasts.scoring.metrics import PARTS
from postforecasts.scoring.scores import coverage, score, summarise_scores

PART_SCALE = alt.Scale(domain=PARTS, range=("#bbbbbb", "#ee7733", "#4477aa"))


def plot_wis(scores: pd.DataFrame, by: str | None = None, facet_by: str | None = None) -> alt.TopLevelMixin:
    """Mean WIS as bars, split into dispersion, overprediction and underprediction.

    Args:
        scores: The result of :func:`score`, or forecasts to score.
        by: The column whose values get a bar each; by default ``method``, or else ``model``.
        facet_by: The column whose values get a panel each, with its own axis.

    Example:
        >>> import postforecasts as pf
        >>> pf.plot_wis(pf.simulate_hub(1, 4), facet_by="target_type").description
        'Mean WIS by model, split into dispersion, overprediction and underprediction.'
    """
    scores = tables.as_frame(scores)
    if "wis" not in scores:
        scores = score(scores)
    by = by or _competitor(scores)
    summary = summarise_scores(scores, [by, *tables.as_list(facet_by)])
    table = _named(summary, by, facet_by).assign(**summary[[*PARTS, "wis"]])
    table = table.melt(["name", "panel", "wis"], list(PARTS), "part")
    bars = alt.Chart().mark_bar()
    bars = bars.encode(
        alt.X("value:Q", title="Mean WIS").axis(tickCount=5),
        alt.Y("name:N", title=None, sort=in_order(table["name"])).axis(labelLimit=170),
        alt.Color("part:N", title=None, scale=PART_SCALE),
        tooltip=tooltips(table, name=title_of(by), part="Part", value="Its score", wis="WIS"),
    )
    description = f"Mean WIS by {by}, split into dispersion, overprediction and underprediction."
    return finish([bars], table, description, height=alt.Step(22), free="x")


def plot_coverage(
    df: pd.DataFrame, by: str | None = None, facet_by: str | None = None, kind: str = "interval"
) -> alt.TopLevelMixin:
    """Nominal against observed coverage; a calibrated forecaster follows the diagonal.

    Args:
        df: Forecasts, or the result of :func:`coverage`.
        by: The column whose values get a line each; by default ``method``, or else ``model``.
        facet_by: The column whose values get a panel each.
        kind: ``"interval"`` for central intervals, or ``"quantile"`` for the share of outcomes at or below each
            quantile.

    Example:
        >>> import postforecasts as pf
        >>> pf.plot_coverage(pf.simulate_hub(1, 4), kind="quantile").description
        'Nominal against observed quantile coverage by model.'
    """
    df = tables.as_frame(df)
    require_known("kind", kind, ["interval", "quantile"])
    by = by or _competitor(df)
    summary = df if "quantile_coverage" in df else coverage(df, [by, *tables.as_list(facet_by)])
    table = _named(summary, by, facet_by).assign(nominal=summary[kind], observed=summary[f"{kind}_coverage"])
    table = table.dropna().groupby(["panel", "name", "nominal"], as_index=False, sort=False).mean()
    shares: dict[str, Any] = {"scale": alt.Scale(domain=[0, 1]), "axis": alt.Axis(format="%", tickCount=5)}
    lines = alt.Chart().mark_line(point=alt.OverlayMarkDef(size=16), strokeWidth=1.5)
    lines = lines.encode(
        alt.X("nominal:Q", title=f"Nominal {kind} level", **shares),
        alt.Y("observed:Q", title="Observed coverage", **shares),
        colour("name", table["name"]),
        tooltip=tooltips(table, name=title_of(by), nominal="Nominal", observed="Observed"),
    )
    description = f"Nominal against observed {kind} coverage by {by}."
    return finish([lines, guide(x=0, y=0, x2=1, y2=1)], table, description, height=230)


def plot_interval_coverage(summary: pd.DataFrame, facet_by: str | None = None) -> alt.TopLevelMixin:
    """Each method's coverage of the 50% and 90% intervals as points, with the nominal levels dashed.

    Args:
        summary: The result of :func:`summarise_scores` by ``method``, or the ``changes`` of :func:`compare_methods`.
        facet_by: The column whose values get a panel each.

    Example:
        >>> import postforecasts as pf
        >>> summary = pf.summarise_scores(pf.score_methods(pf.simulate_hub(1, 8), "cqr"))
        >>> chart = pf.plot_interval_coverage(summary)
        >>> [point["name"] for point in chart.data.values if point["interval"] == "90% interval"]
        ['CQR', 'Original']
    """
    summary = tables.as_frame(summary)
    columns = {"interval_coverage_50": "50% interval", "interval_coverage_90": "90% interval"}
    tables.require_columns(summary, ["method", *columns], "Pass the result of `summarise_scores`.")
    table = _named(summary, "method", facet_by).assign(**summary[list(columns)].rename(columns=columns))
    table = table.melt(["name", "panel"], var_name="interval").dropna()
    points = alt.Chart().mark_point(filled=True, size=80, opacity=1)
    points = points.encode(
        alt.X("value:Q", title="Observed coverage", scale=alt.Scale(domain=[0, 1])).axis(
            format="%", tickCount=5
        ),
        alt.Y("name:N", title=None, sort=in_order(table["name"])).axis(labelLimit=170, grid=True),
        colour("name", table["name"]).legend(None),
        alt.Shape("interval:N", title=None).legend(symbolFillColor="#8c8c8c"),
        tooltip=tooltips(table, name="Method", interval="Interval", value="Coverage"),
    )
    description = "Coverage of each method's 50% and 90% intervals, with the nominal levels dashed."
    return finish([guide(x=0.5), guide(x=0.9), points], table, description, height=alt.Step(20))


def plot_weights(weights: pd.DataFrame, facet_by: str | None = None) -> alt.TopLevelMixin:
    """An ensemble's weights, stacked over forecast dates and averaged over everything else.

    Args:
        weights: The result of :func:`ensemble_weights`.
        facet_by: The column whose values get a panel each.

    Example:
        >>> import postforecasts as pf
        >>> ensemble = pf.ensemble_models(pf.simulate_hub(1, 8), "inverse_wis")
        >>> pf.plot_weights(pf.ensemble_weights(ensemble)).description
        "The members' weights, stacked, by forecast date."
    """
    weights = tables.as_frame(weights)
    needed = ["member", "weight", "forecast_date", *tables.as_list(facet_by)]
    tables.require_columns(weights, needed, "Pass the result of `ensemble_weights`.")
    require(len(weights), "There are no weights to draw.")
    table = _shares_by_date(weights, facet_by)
    members = in_order(table["name"])
    table = table.assign(rank=table["name"].map(members.index))
    areas = alt.Chart().mark_area(interpolate="step", opacity=0.9)
    areas = areas.encode(
        time_axis("date", table["date"], "Forecast date"),
        alt.Y("weight:Q", title="Weight", stack="normalize"),
        colour("name", members),
        order="rank:Q",
        tooltip=tooltips(table, name="Member", date="Forecast date", weight="Weight"),
    )
    return finish([areas], table, "The members' weights, stacked, by forecast date.")


def _shares_by_date(weights: pd.DataFrame, facet_by: str | None) -> pd.DataFrame:
    """Each member's share of each date's weight, which is 0 where it took no part."""
    keys = ["member", "forecast_date", *tables.as_list(facet_by)]
    totals = weights.groupby(keys, as_index=False)["weight"].sum()
    table = _named(totals, "member", facet_by).assign(date=totals["forecast_date"], weight=totals["weight"])
    sums = table.pivot_table("weight", ["panel", "date"], "name", "sum", fill_value=0)
    shares = sums.div(sums.sum(axis=1), axis=0)
    return shares.stack().rename("weight").reset_index()


def _competitor(table: pd.DataFrame) -> str:
    return "method" if "method" in table else "model"


def _named(summary: pd.DataFrame, by: str, facet_by: str | None) -> pd.DataFrame:
    """Fixed field names, since Vega-Lite reads dots and brackets in a user's own. Scales get their own panels."""
    panel = pd.Series("", index=summary.index)
    for column in tables.present(summary, dict.fromkeys([*tables.as_list(facet_by), "scale"])):
        prefix = "Horizon " if column == "horizon" else ""
        panel = panel + ", " + prefix + readable(summary[column])
    return pd.DataFrame({"name": readable(summary[by]), "panel": panel.str.removeprefix(", ")})
