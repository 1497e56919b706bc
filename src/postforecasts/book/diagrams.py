"""Charts that explain an idea, as opposed to the package's charts of results."""

import warnings
from collections.abc import Mapping
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from postforecasts.book.tables import toy_series
from postforecasts.core.arrays import Floats, Ints
from postforecasts.core.formatting import interval, percent
from postforecasts.core.levels import is_level
from postforecasts.crossval import update_predictions
from postforecasts.plots.changes import break_marks, cut_short, interval_marks
from postforecasts.plots.forecasts import TIME
from postforecasts.plots.scores import PART_SCALE
from postforecasts.plots.style import (
    INK,
    METHOD_COLOURS,
    NAMES,
    colour,
    finish,
    guide,
    in_order,
    readable,
    time_axis,
    tooltips,
)

ROLES = {
    "learnt from": "#4477aa",
    "learnt from, too early": "#ee7733",
    "adjusted": "#228833",
    "left as it is": "#ccbb44",
    "not used": "#88888840",
}


def lines(
    table: pd.DataFrame, x: str, y: str, by: str | None = None, *, log_x: bool = False, **guides: float
) -> Any:
    """Lines of one column against another; the columns' names title the axes.

    ``at_x`` or ``at_y`` adds a dashed line.
    """
    data = pd.DataFrame({"x": table[x], "y": table[y], "name": readable(table[by]) if by else y})
    across = alt.Scale(type="log") if log_x else alt.Scale(zero=False, nice=False)
    dots = alt.OverlayMarkDef(size=20) if data["x"].nunique() <= 40 else False
    hue = colour("name", data["name"])
    description = f"{y} against {x}"
    if by:
        description += f", by {by}"
    else:
        hue = hue.legend(None)
    marks = alt.Chart().mark_line(point=dots)
    marks = marks.encode(
        alt.X("x:Q", title=x, scale=across).axis(tickCount=6),
        alt.Y("y:Q", title=y, scale=alt.Scale(zero=False)),
        hue,
        tooltip=tooltips(data, name=by or "Line", x=x, y=y),
    )
    dashes = [guide(**{name.removeprefix("at_"): value}) for name, value in guides.items()]
    return finish([marks, *dashes], data, description, height=240)


def calendar(forecasts: pd.DataFrame, most: int = 35) -> Any:
    """How many forecasts the most active models made on each date."""
    made = forecasts.drop_duplicates(["model", "location", "target_type", "horizon", "forecast_date"])
    models = made["model"].value_counts().index[:most].tolist()
    table = made[made["model"].isin(models)].groupby(["model", "forecast_date"], as_index=False).size()
    table = table.assign(until=table["forecast_date"] + pd.Timedelta(days=6))
    tiles = alt.Chart().mark_rect()
    tiles = tiles.encode(
        time_axis("forecast_date", table["forecast_date"], "Forecast date"),
        alt.Y("model:N", sort=models, title=None).axis(labelLimit=190, labelFontSize=10),
        alt.Color("size:Q", title="Forecasts made", scale=alt.Scale(range=["#b5d4ee", "#2166ac"], zero=True)),
        x2="until:T",
        tooltip=tooltips(table, model="Model", forecast_date="Date", size="Forecasts"),
    )
    return finish([tiles], table, "The number of forecasts by model and date.", height=alt.Step(13))


def interval_explorer() -> Any:
    """The score of one interval for every possible outcome. The interval can be dragged."""
    brush = alt.selection_interval(
        "brush",
        encodings=["x"],
        value={"x": [80, 120]},
        clear=False,
        zoom=False,
        mark=alt.BrushConfig(fill="#228833", fillOpacity=0.2, stroke="#228833"),
    )
    outcome = alt.param("outcome", 140, alt.binding_range(min=0, max=200, step=1, name="Outcome"))
    level = alt.param("level", 80, alt.binding_range(min=10, max=98, step=2, name="Interval (%)"))
    parts = {
        "dispersion": "(100 - level) / 200 * (datum.u - datum.l)",
        "overprediction": "max(datum.l - datum.y, 0)",
        "underprediction": "max(datum.y - datum.u, 0)",
    }
    scored = alt.Chart().transform_calculate(l="brush.y ? brush.y[0] : 80", u="brush.y ? brush.y[1] : 120")
    scored = scored.transform_calculate(**parts)
    areas = scored.transform_fold(list(parts), ["part", "score"]).transform_calculate(
        rank="datum.part != 'dispersion' ? 1 : 0"
    )
    areas = areas.mark_area(opacity=0.8, clip=True)
    areas = areas.encode(
        alt.X("y:Q", title="Outcome (cases)").axis(tickCount=5),
        alt.Y("score:Q", title="Weighted score (cases)", scale=alt.Scale(domain=[0, 120])).stack("zero"),
        alt.Color("part:N", title=None, scale=PART_SCALE),
        order="rank:Q",
        tooltip=["part:N", alt.Tooltip("score:Q", format=".1f")],
    )
    text = " + ' + ' + ".join(f"format(datum.{part}, '.1f')" for part in parts)
    total = " + ".join(f"datum.{part}" for part in parts)
    chosen = scored.transform_filter("datum.y == outcome").transform_calculate(
        text=f"'[' + round(datum.l) + ', ' + round(datum.u) + '] scores ' + {text} + ' = ' + format({total}, '.1f')"
    )
    layers = [
        areas.add_params(brush, outcome, level),
        chosen.mark_rule(color=INK, strokeWidth=2).encode(x="y:Q", y=alt.datum(0), y2=alt.datum(104)),
        chosen.mark_text(color=INK, fontSize=13).encode(x=alt.datum(100), y=alt.datum(112), text="text:N"),
    ]
    return finish(layers, pd.DataFrame({"y": range(201)}), "The score of an interval against the outcome.")


def histories(protocols: list[str], horizon: int, n_weeks: int = 10, n_training: int = 4) -> Any:
    """Which weeks each forecast learns from, as recorded by a method that spies on the real loop."""
    weeks = np.arange(1, n_weeks + 1)
    rows = []
    for protocol in protocols:
        seen = _weeks_seen(weeks, horizon, protocol, n_training)
        for target in weeks[n_training:]:
            for week in weeks[weeks <= target]:
                role = _role(week, target, horizon, seen)
                rows.append({"panel": NAMES[protocol], "target": target, "week": week, "role": role})
    table = pd.DataFrame(rows)
    roles = {role: hue for role, hue in ROLES.items() if role in set(table["role"])}
    squares = alt.Chart().mark_square(size=260, opacity=1)
    squares = squares.encode(
        alt.X("week:O", title="Week of the outcome").axis(labelAngle=0),
        alt.Y("target:O", title="Forecast for week"),
        alt.Color("role:N", title=None, scale=alt.Scale(domain=list(roles), range=list(roles.values()))),
        tooltip=tooltips(table, target="Forecast for week", week="Outcome of week", role="Role"),
    )
    return finish([squares], table, "The weeks that each forecast learns from.", height=alt.Step(24))


def _weeks_seen(weeks: Ints, horizon: int, protocol: str, n_training: int) -> dict[int, Floats]:
    """Each forecast and each outcome is the number of its week, so what the spy is given names the weeks."""
    seen = {}

    def spy(quantiles: Floats, levels: Floats, past: Floats, outcomes: Floats) -> Floats:
        seen[int(quantiles[0])] = outcomes
        return quantiles

    series = toy_series(weeks[:, None], weeks, [0.5], horizon)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Method 'spy' passed over")  # the diagram shows which
        update_predictions(series, spy, cv_init_training=n_training, protocol=protocol)
    return seen


def _role(week: int, target: int, horizon: int, seen: dict[int, Floats]) -> str:
    if week == target:  # with too short a history, the loop does not call the method
        return "adjusted" if target in seen else "left as it is"
    if week not in seen.get(target, []):
        return "not used"
    if week > target - horizon:
        return "learnt from, too early"
    return "learnt from"


def one_day(series: pd.DataFrame, day: Any, method: str, reporting_delay: int = 1) -> Any:
    """The errors that one forecast of a series learns from under each protocol, and the 90% interval it gets."""
    medians = series[is_level(series["quantile"], 0.5) & (series["forecast_date"] <= day)]
    dates = medians[TIME]
    known = dates + pd.Timedelta(days=reporting_delay) <= day
    parts = []
    for protocol, unknown in {"one_step": "learnt from, too early", "realtime": "not yet known"}.items():
        roles = np.select([dates == dates.max(), known], ["to be forecast", "learnt from"], unknown)
        past = medians[[TIME, "prediction", "true_value"]].assign(role=roles, day=day)
        updated = update_predictions(
            series, method, protocol=protocol, cv_init_training=1, reporting_delay=reporting_delay
        )
        issued = _intervals_beside(dates.max(), updated, day)
        parts.append(pd.concat([past, issued]).assign(panel=NAMES[protocol]))
    table = pd.concat(parts, ignore_index=True)
    hues = {role: ROLES[role] for role in ("learnt from", "learnt from, too early")}
    hues |= {"not yet known": "#88888870", "to be forecast": INK}
    hues |= {NAMES[name]: METHOD_COLOURS[name] for name in updated}
    base = alt.Chart().encode(
        time_axis(TIME, table[TIME], padding=8),
        alt.Color("role:N", title=None, scale=alt.Scale(domain=list(hues), range=list(hues.values()))),
    )
    errors = base.transform_filter("isValid(datum.true_value)").encode(
        alt.Y("true_value:Q", title="Cases per 100,000"),
        tooltip=tooltips(table, target_end_date="Week ending", prediction="Median", true_value="Outcome"),
    )
    bars = base.transform_filter("isValid(datum.lower)").mark_rule(strokeWidth=6)
    today = (
        alt.Chart().transform_filter("isValid(datum.day)").transform_aggregate(groupby=["day"], n="count()")
    )
    today = today.encode(time_axis("day", table[TIME], padding=8))
    layers = [
        errors.mark_rule().encode(y2="prediction:Q"),
        errors.mark_tick(size=9, thickness=2, orient="horizontal", opacity=1).encode(y="prediction:Q"),
        errors.mark_circle(size=55, opacity=1),
        bars.encode(y="lower:Q", y2="upper:Q", tooltip=tooltips(table, lower="Lower", upper="Upper")),
        today.mark_rule(color=INK, strokeDash=[4, 3]),
        today.mark_text(color=INK, align="right", dx=-4, y=8, text="Forecast date"),
    ]
    return finish(layers, table, "Past errors and today's interval under each protocol.", height=220)


def _intervals_beside(date: Any, updated: Mapping[str, pd.DataFrame], day: Any) -> pd.DataFrame:
    """Each method's 90% interval of the ``day``, drawn a little to the right of the ``date``."""
    rows = []
    for place, (name, forecasts) in enumerate(updated.items(), 1):
        issued = forecasts[forecasts["forecast_date"] == day]
        lower, upper = np.interp([0.05, 0.95], issued["quantile"], issued["prediction"])
        beside = date + pd.Timedelta(days=3 * place)
        rows.append({TIME: beside, "role": NAMES[name], "lower": lower, "upper": upper})
    return pd.DataFrame(rows)


def side_by_side(
    forecasts: pd.DataFrame, unit: str, final: pd.DataFrame, known: pd.DataFrame | None = None
) -> Any:
    """One round of one place under each ``method``, with the ``final`` outcomes and those ``known`` on the day.

    Each forecast is its median, and its 50% and 90% intervals or as much of them as its levels span.
    """
    dates = np.unique(forecasts[TIME])
    earlier = np.unique(final.loc[final[TIME] < dates[0], TIME])
    n_earlier = max(len(dates) // 2, 3)
    shown = np.union1d(dates, earlier[-n_earlier:])

    parts = [_staggered(forecasts, _spacing(shown))]
    fills = {}
    if known is not None:
        parts.append(_outcomes(known, shown, "Known on the day"))
        fills["Known on the day"] = "transparent"
    parts.append(_outcomes(final, shown, "Final outcome"))
    fills["Final outcome"] = INK
    table = pd.concat(parts, ignore_index=True)
    table["name"] = readable(table["name"].dropna())
    base = alt.Chart().encode(time_axis("at", pd.Series(shown), padding=14))
    bars = base.transform_filter("isValid(datum.name)").encode(
        colour("name", table["name"].dropna()),
        tooltip=tooltips(
            table, name="Forecast", target_end_date="Target", q05="5%", median="Median", q95="95%"
        ),
    )
    points = base.transform_filter("isValid(datum.kind)").mark_point(stroke=INK, size=45, opacity=1)
    points = points.encode(
        alt.Y("true_value:Q", title=unit, scale=alt.Scale(zero=False)),
        alt.Fill(
            "kind:N", title=None, scale=alt.Scale(domain=list(fills), range=list(fills.values()))
        ).legend(orient="bottom"),
        tooltip=tooltips(table, kind="Outcome", target_end_date="Date", true_value="Value"),
    )
    layers = [
        bars.mark_rule(strokeWidth=1.5).encode(y="q05:Q", y2="q95:Q"),
        bars.mark_rule(strokeWidth=5).encode(y="q25:Q", y2="q75:Q"),
        bars.mark_tick(size=11, thickness=2, orient="horizontal", opacity=1).encode(y="median:Q"),
        points,
    ]
    return finish(layers, table, "The intervals of one round under each method, beside the outcomes.")


def _spacing(dates: np.ndarray) -> Any:
    if len(dates) > 1:
        return np.diff(dates).min()
    if np.issubdtype(dates.dtype, np.number):
        return 1
    return np.timedelta64(24, "h")


def _staggered(forecasts: pd.DataFrame, spacing: Any) -> pd.DataFrame:
    """A row for each method and date. The methods of one date stand a quarter of the ``spacing`` apart."""
    levels = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
    methods = in_order(forecasts["method"])
    rows = []
    for (method, date), own in forecasts.sort_values("quantile").groupby(["method", TIME]):
        from_middle = methods.index(method) - (len(methods) - 1) / 2
        row = {"name": method, TIME: date, "at": date + spacing * (from_middle / 4)}
        for name, level in levels.items():
            row[name] = np.interp(level, own["quantile"], own["prediction"])
        rows.append(row)
    return pd.DataFrame(rows)


def _outcomes(outcomes: pd.DataFrame, dates: np.ndarray, kind: str) -> pd.DataFrame:
    rows = outcomes.loc[outcomes[TIME].isin(dates), [TIME, "true_value"]].dropna().drop_duplicates()
    return rows.assign(at=rows[TIME], kind=kind)


def coverage_by_week(paths: pd.DataFrame) -> Any:
    """Each ``method``'s ``coverage`` by ``week`` against the ``nominal`` one, in a panel for each ``case``.

    A long run of weeks is averaged in about thirty stretches.
    """
    table = paths.assign(panel=paths["case"], name=readable(paths["method"]), week=paths["week"] + 1.0)
    n_weeks = table.groupby("panel")["week"].transform("max")
    stretch = paths["week"] // np.ceil(n_weeks / 30)
    means = table.groupby(["panel", "name", stretch.rename("stretch")], sort=False)
    table = means[["week", "coverage", "nominal"]].mean().reset_index(["panel", "name"])
    curves = alt.Chart().mark_line(strokeWidth=1.5)
    curves = curves.encode(
        alt.X("week:Q", title="Week", scale=alt.Scale(nice=False)).axis(tickCount=4),
        alt.Y("coverage:Q", title="Coverage", scale=alt.Scale(zero=False)).axis(format="%", tickCount=4),
        colour("name", table["name"]),
        tooltip=tooltips(table, name="Method", week="Week", coverage="Coverage"),
    )
    nominal = alt.Chart().transform_aggregate(groupby=["nominal"], rows="count()")
    nominal = nominal.mark_rule(color=INK, strokeDash=[4, 3]).encode(y="nominal:Q")
    return finish([curves, nominal], table, "Each method's coverage, week by week.", columns=3, free="xy")


def headline(changes: pd.DataFrame, shared_axis: bool = True) -> Any:
    """Each ``method``'s change in WIS under each ``protocol``, in a panel for each set of ``data``.

    The protocols may have any names. Intervals are drawn if the table has ``lower`` and ``upper``.
    """
    table = changes.reindex(columns=["relative_change", "lower", "upper"]).astype(float)
    table = table.assign(
        panel=changes["data"].astype(str),
        name=readable(changes["method"]),
        protocol=readable(changes["protocol"]),
        change=table["relative_change"].map(percent),
        interval=list(map(interval, table["lower"], table["upper"])),
    )
    protocols = list(dict.fromkeys(table["protocol"]))
    ranks = table["protocol"].map(protocols.index).groupby(table["panel"])
    table["place"] = (ranks.rank(method="dense") - 0.5) / ranks.transform("nunique")
    table, axis = cut_short(table.reset_index(drop=True))
    tips = {"name": "Method", "protocol": "Protocol", "change": "Change"}
    if "lower" in changes:
        tips["interval"] = "Interval"
    rows = alt.Chart().encode(
        alt.Y("name:N", title=None, sort=in_order(table["name"])).axis(labelLimit=170, ticks=False),
        alt.YOffset("place:Q", scale=alt.Scale(domain=[-0.15, 1.15])),
        tooltip=tooltips(table, **tips),
    )
    marks = rows.encode(colour("name", table["name"]).legend(None))
    shapes = alt.Scale(domain=protocols, range=["cross", "circle", "diamond", "square", "triangle-up"])
    shape = alt.Shape("protocol:N", title=None, scale=shapes).legend(
        symbolFillColor="#8c8c8c", symbolStrokeWidth=0
    )
    points = marks.mark_point(filled=True, size=90, opacity=1).transform_calculate(
        drawn="isValid(datum.ends) ? datum.ends : datum.drawn"
    )
    points = points.encode(axis)
    if len(protocols) > 1:
        points = points.encode(shape)
    layers = [points, guide(x=0), *interval_marks(marks, table)]
    if table["ends"].notna().any():
        layers += break_marks(rows)
    description = f"The change in WIS of each method, by protocol: {', '.join(protocols)}."
    step = alt.Step(12 + 9 * int(ranks.nunique().max()))
    return finish(layers, table, description, height=step, free="" if shared_axis else "x")


def spans(table: pd.DataFrame, unit: str) -> Any:
    """Arrows from ``start`` to ``end``, one for each ``name``, in a ``panel`` each."""
    base = alt.Chart().encode(
        alt.Y("name:N", title="Quantile level", sort=None), tooltip=tooltips(table, start="From", end="To")
    )
    rules = base.mark_rule(strokeWidth=3, color="#4477aa").encode(
        alt.X("start:Q", title=unit, scale=alt.Scale(zero=False)), x2="end:Q"
    )
    points = base.mark_circle(size=70, color=INK, opacity=1).encode(x="end:Q")
    return finish([rules, points], table, "Each quantile's spread as a line.", height=alt.Step(20), columns=3)
