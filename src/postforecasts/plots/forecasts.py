"""Forecasts over time, against their outcomes."""

from collections.abc import Mapping, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import require, require_known, some
from postforecasts.core.levels import DECIMALS, is_level
from postforecasts.core.panel import Forecasts
from postforecasts.core.results import Predictions, collect_predictions
from postforecasts.plots.style import (
    INK,
    colour,
    colour_scale,
    finish,
    in_order,
    readable,
    time_axis,
    tooltips,
)

TIME = "target_end_date"
RIBBON = "#4393d3"
#: The fields of a ribbon chart, and the level that each would like.
RIBBON_LEVELS = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def plot_quantiles(
    df: pd.DataFrame,
    model: str | None = None,
    location: str | None = None,
    quantiles: Sequence[float] = (0.05, 0.2, 0.8, 0.95),
    *,
    unit: str = "Value",
) -> alt.TopLevelMixin:
    """One model's quantiles for one location as lines, in a panel per target and horizon.

    Args:
        df: A long table of quantile forecasts.
        model: It may be left out where the table has only one, as may ``location``.
        quantiles: The levels to draw.
        unit: The title of the y axis.

    Example:
        >>> import postforecasts as pf
        >>> hub = pf.simulate_hub(1, 8, models={"narrow": (0.4, 0)})
        >>> pf.plot_quantiles(hub, quantiles=[0.05, 0.95]).description
        'Quantiles forecast by narrow as lines, with the outcomes as points.'
    """
    rows = _choose(df, ("target_type", "horizon"), model=model, location=location, quantile=quantiles)
    rows = rows.sort_values(["horizon", "target_type", "quantile"])
    levels = [f"{100 * level:g}%" for level in rows["quantile"]]
    table = rows[[TIME, "prediction", "true_value"]].assign(level=levels, panel=_panels(rows))
    lines = alt.Chart().mark_line(point=alt.OverlayMarkDef(size=8), strokeWidth=1.5)
    lines = lines.encode(
        time_axis(TIME, table[TIME]),
        alt.Y("prediction:Q", title=unit),
        colour("level", levels, "Quantile"),
        tooltip=tooltips(table, target_end_date="Target date", level="Level", prediction="Quantile"),
    )
    description = f"Quantiles forecast by {rows['model'].iloc[0]} as lines, with the outcomes as points."
    return finish([lines, *_outcomes(table, 12)], table, description, free="y")


def plot_intervals(
    df: Predictions,
    model: str | None = None,
    location: str | None = None,
    target_type: str | None = None,
    horizon: int | None = None,
    quantile: float = 0.05,
    *,
    highlight_cv: bool = True,
    labels: Mapping[str, str] | None = None,
    unit: str = "Value",
) -> alt.TopLevelMixin:
    """Each method's interval from ``quantile`` to 1 − ``quantile`` for one series, with the outcomes.

    Args:
        df: The result of :func:`update_predictions`, or a long table.
        model: With ``location``, ``target_type`` and ``horizon``, the series. Each may be left out where the table has
            only one.
        quantile: The interval's lower level.
        highlight_cv: Mark the end of training with a dashed line.
        labels: Other names for methods in the legend.
        unit: The title of the y axis.

    Example:
        >>> import postforecasts as pf
        >>> updated = pf.update_predictions(pf.simulate_hub(1, 8, models={"narrow": (0.4, 0)}), "cqr")
        >>> pf.plot_intervals(updated, target_type="Cases", horizon=1).description
        'Prediction intervals of Original, CQR over time, with the outcomes as points.'
    """
    wanted = {"model": model, "location": location, "target_type": target_type, "horizon": horizon}
    rows = _choose(df, ("method",), quantile=[quantile, round(1 - quantile, DECIMALS)], **wanted)
    return _intervals(rows.assign(panel=""), highlight_cv, labels or {}, unit)


def plot_intervals_grid(
    df: Predictions,
    model: str | None = None,
    location: str | None = None,
    facet_by: str = "horizon",
    *,
    quantiles: Any = None,
    horizons: Any = None,
    target_types: Any = None,
    highlight_cv: bool = True,
    unit: str = "Value",
) -> alt.TopLevelMixin:
    """As :func:`plot_intervals`, in a panel per target and value of ``facet_by``.

    ``facet_by`` is ``"horizon"``, ``"quantile"``, ``"location"`` or ``"model"``. ``quantiles`` are the lower
    levels: by default 0.05, or 0.05 and 0.25 when they make the panels. ``horizons`` and ``target_types`` keep only
    those.

    Example:
        >>> import postforecasts as pf
        >>> updated = pf.update_predictions(pf.simulate_hub(1, 8, models={"narrow": (0.4, 0)}), "cqr")
        >>> chart = pf.plot_intervals_grid(updated, horizons=[1, 4], target_types="Cases")
        >>> sorted({bar["panel"] for bar in chart.data.values})
        ['Cases, horizon 1', 'Cases, horizon 4']
    """
    require_known("facet", facet_by, ["horizon", "quantile", "location", "model"])
    default = [0.05, 0.25] if facet_by == "quantile" else [0.05]
    lower = tables.as_list(quantiles) or default
    require(facet_by == "quantile" or len(lower) == 1, "Give one level, or facet_by='quantile'.")
    wanted = {"model": model, "location": location, "horizon": horizons, "target_type": target_types}
    levels = [*lower, *(round(1 - level, DECIMALS) for level in lower)]
    rows = _choose(df, ("method", "target_type", facet_by), quantile=levels, **wanted)
    rows = rows.assign(width=(2 * rows["quantile"] - 1).abs().round(DECIMALS))
    rows = rows.sort_values(["width" if facet_by == "quantile" else facet_by, "target_type"])
    return _intervals(rows.assign(panel=_panels(rows, facet_by)), highlight_cv, {}, unit)


def plot_forecasts(
    df: pd.DataFrame,
    location: str | None = None,
    target_type: str | None = None,
    *,
    models: Any = None,
    forecast_dates: Any = None,
    log: bool = False,
    unit: str = "Value",
) -> alt.TopLevelMixin:
    """Ribbons of the 50% and 90% intervals from each forecast date, in a panel per model.

    A level that the table lacks is replaced by the nearest, which the tooltip names.

    Args:
        df: A long table of quantile forecasts.
        location: It may be left out where the table has only one, as may ``target_type``.
        models: The models to draw, in this order; by default all.
        forecast_dates: The rounds to draw; by default all.
        log: Make the axis log(1 + x), which keeps zeros in view.
        unit: The title of the y axis.

    Example:
        >>> import postforecasts as pf
        >>> hub = pf.simulate_hub(1, 8, models={"narrow": (0.4, 0)})
        >>> pf.plot_forecasts(hub, target_type="Cases", log=True).description
        "Each model's 50% and 90% intervals as ribbons, with the outcomes as points."
    """
    rows = _choose(df, ("model", "horizon"), location=location, target_type=target_type, model=models)
    if forecast_dates is not None:
        rows = rows[np.isin(tables.days(rows["forecast_date"]), tables.days(pd.Series(forecast_dates)))]
        require(len(rows), f"No forecast was made on {some(tables.as_list(forecast_dates))}.")
    levels = np.unique(rows["quantile"].round(DECIMALS))
    nearest = {field: levels[np.abs(levels - level).argmin()] for field, level in RIBBON_LEVELS.items()}
    present = list(dict.fromkeys(rows["model"]))
    order = [model for model in tables.as_list(models) or present if model in present]
    table = _a_column_per_level(rows, nearest).loc[order].reset_index()

    layers = [*_ribbons(table, nearest, log, unit), *_outcomes(table, 9)]
    description = "Each model's 50% and 90% intervals as ribbons, with the outcomes as points."
    columns = 3 if len(order) % 3 == 0 else 2
    # A shared axis would also be drawn under a gap in the last row.
    free = "x" if len(order) % columns else ""
    return finish(layers, table, description, columns=columns, free=free)


def _a_column_per_level(rows: pd.DataFrame, levels: dict[str, float]) -> pd.DataFrame:
    """Indexed by ``panel``, which is the model, and then by forecast."""
    parts = [rows[is_level(rows["quantile"], level)].assign(level=field) for field, level in levels.items()]
    long = pd.concat(parts)
    long["panel"] = long["model"]
    wide = long.pivot(
        index=["panel", "forecast_date", TIME, "true_value"], columns="level", values="prediction"
    )
    return wide.reindex(columns=list(levels))


def _ribbons(table: pd.DataFrame, levels: dict[str, float], log: bool, unit: str) -> list[alt.Chart]:
    scale = alt.Scale()
    axis = alt.Axis()
    if log:
        ticks = [0, *(factor * 10**power for power in range(10) for factor in (1, 3))]
        scale = alt.Scale(type="symlog")
        axis = alt.Axis(values=ticks, labelOverlap=True)
    ends = list(table[TIME].agg(["min", "max"]))
    if not pd.api.types.is_numeric_dtype(table[TIME]):
        ends = [1000 * end.timestamp() for end in ends]  # Vega counts milliseconds
    base = alt.Chart().encode(time_axis(TIME, table[TIME], domain=ends), detail="forecast_date:N")
    titles = {field: f"{100 * level:g}%" for field, level in levels.items()}
    tips = tooltips(table, forecast_date="Made on", target_end_date="Target", **titles)

    def ribbon(lower: str, upper: str, opacity: float) -> alt.Chart:
        bottom = alt.Y(f"{lower}:Q", title=unit, scale=scale, axis=axis)
        return base.mark_area(opacity=opacity, color=RIBBON).encode(bottom, y2=f"{upper}:Q", tooltip=tips)

    medians = base.mark_line(strokeWidth=1.5, color=RIBBON).encode(y="median:Q", tooltip=tips)
    return [ribbon("q05", "q95", 0.25), ribbon("q25", "q75", 0.45), medians]


def _choose(df: Predictions, varying: tuple[str, ...], **wanted: Any) -> pd.DataFrame:
    """Filter, and insist on one value for each series column that the chart cannot show."""
    rows = tables.select(collect_predictions(df), **wanted)
    for column in Forecasts(rows).series_columns:
        values = rows[column].unique()
        require(
            column in varying or len(values) == 1,
            f"The chart shows one {column}, but the table has {some(values)}. Choose one.",
        )
    dates = [column for column in tables.present(rows, tables.DATES) if rows[column].dtype.kind not in "iuf"]
    rows = rows.astype({"prediction": float, "true_value": float})
    return rows.assign(**{column: pd.to_datetime(rows[column]) for column in dates})


def _panels(rows: pd.DataFrame, facet_by: str = "horizon") -> pd.Series:
    if facet_by == "quantile":
        names = rows["width"].map(lambda width: f"{100 * width:g}% interval")
    elif facet_by == "horizon":
        names = "horizon " + rows["horizon"].astype(str)
    else:
        names = rows[facet_by].astype(str)
    return rows["target_type"].astype(str) + ", " + names


def _outcomes(table: pd.DataFrame, size: int) -> list[alt.Chart]:
    """A layer of points, or none if there is no outcome yet."""
    if table["true_value"].isna().all():
        return []
    points = alt.Chart().transform_aggregate(groupby=[TIME, "true_value"], rows="count()")
    points = points.mark_circle(color=INK, size=size, opacity=1).encode(
        time_axis(TIME, table[TIME]),
        y="true_value:Q",
        tooltip=tooltips(table, target_end_date="Target date", true_value="Outcome"),
    )
    return [points]


def _intervals(rows: pd.DataFrame, highlight_cv: bool, labels: Mapping[str, str], unit: str) -> Any:
    table = _bounds(rows)
    methods = in_order(table["method"])
    times = table[TIME].drop_duplicates().sort_values()
    spacing = _spacing(times)
    # Vega-Lite cannot dodge marks on a time axis, so each method's bar is moved a little in time.
    places = (table["method"].map(methods.index) - (len(methods) - 1) / 2) / (len(methods) + 2)
    names = dict(zip(methods, readable(pd.Series(methods)), strict=True)) | dict(labels)
    shown = [names[method] for method in methods]
    table = table.assign(at=table[TIME] + places * spacing, name=table["method"].map(names))

    room = f"span(range('x')) / {len(times) * (len(methods) + 2)}"  # in pixels, which a phone has fewer of
    bars = alt.Chart().mark_rule(strokeWidth=alt.ExprRef(f"clamp(0.9 * {room}, 2, 5)"))
    bars = bars.encode(
        time_axis("at", times, padding=8),
        alt.Y("lower:Q", title=unit, scale=alt.Scale(zero=False, padding=8)),
        alt.Color("name:N", title=None, scale=alt.Scale(domain=shown, range=colour_scale(methods).range)),
        y2="upper:Q",
        tooltip=tooltips(table, name="Method", target_end_date="Target date", lower="Lower", upper="Upper"),
    )
    point_size = 12 if table["panel"].nunique() > 1 else 30
    layers = [bars, *_outcomes(table, point_size)]
    if highlight_cv and "split" in rows and rows["split"].nunique() == 2:
        table["training_ends"] = rows.loc[rows["split"] == "training", TIME].max() + spacing / 2
        line = alt.Chart().transform_aggregate(groupby=["training_ends"], rows="count()")
        layers.append(line.mark_rule(color=INK, strokeDash=[4, 3]).encode(time_axis("training_ends", times)))
    description = f"Prediction intervals of {some(shown, 8)} over time, with the outcomes as points."
    return finish(layers, table, description, free="y")


def _bounds(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each panel, method and date, with the panels in the order in which they came."""
    if "method" not in rows:
        rows = rows.assign(method="original")
    pairs = rows.sort_values("quantile").groupby(["panel", "method", TIME])
    table = pairs.agg(
        lower=("prediction", "first"), upper=("prediction", "last"), true_value=("true_value", "first")
    )
    return table.loc[list(dict.fromkeys(rows["panel"]))].reset_index()


def _spacing(times: pd.Series) -> Any:
    """The smallest gap between sorted times, or a day if there is only one."""
    if len(times) > 1:
        return times.diff().min()
    return 1 if pd.api.types.is_numeric_dtype(times) else pd.Timedelta(days=1)
