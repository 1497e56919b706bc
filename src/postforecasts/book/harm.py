"""The charts of the limit on harm."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from postforecasts.book.axes import change_axis
from postforecasts.book.ensemble_charts import challenger_chart, weight_grid  # noqa: F401 (released here)
from postforecasts.book.pretrained import ENSEMBLES
from postforecasts.core.formatting import verdict
from postforecasts.core.loss import wis
from postforecasts.plots.style import (
    INK,
    METHOD_COLOURS,
    PALETTE,
    colour,
    finish,
    guide,
    readable,
    time_axis,
    tooltips,
)


def _readout(row: alt.Chart, line: int = 1) -> alt.Chart:
    text = row.mark_text(color=INK, fontSize=12, align="left")
    return text.encode(x=alt.value(0), y=alt.value(5 - 16 * line), text="text:N")


def _dots(ratios: pd.DataFrame) -> tuple[pd.DataFrame, alt.Chart]:
    table = ratios.assign(
        change=ratios["ratio"] - 1,
        verdict=(ratios["ratio"] - 1).map(verdict),
        kind=np.where(ratios["model"].isin(ENSEMBLES), "The hub's ensemble", "Another model"),
        offset=ratios.groupby(["method", "data_set"]).cumcount() * 0.618 % 1,
    )
    kinds = alt.Scale(domain=["Another model", "The hub's ensemble"], range=[PALETTE[0], PALETTE[5]])
    span = alt.Scale(domain=[table["change"].min(), max(table["change"].max(), 0.1)], padding=10, nice=False)
    dots = alt.Chart().mark_circle(size=70, opacity=0.8)
    return table, dots.encode(
        change_axis(alt.X).scale(span),
        alt.Y("data_set:N", title=None, sort=None),
        alt.YOffset("offset:Q").scale(domain=[-0.4, 1.4]),
        alt.Color("kind:N", scale=kinds, title=None).legend(offset=40),
        tooltip=tooltips(table, model="Model", target_type="Target", verdict="WIS is"),
    )


def model_dots(ratios: pd.DataFrame) -> Any:
    """One dot for each row of ``pretrained.model_ratios``, by hub."""
    table, dots = _dots(ratios)
    dots = dots.encode(color=dots.encoding.color.legend(offset=10))
    return finish([guide(x=0), dots], table, "Each model's change in WIS, by hub.", height=190)


def limit_explorer(ratios: pd.DataFrame) -> Any:
    """:func:`model_dots` with a slider over the rows' evenly spaced ``max_harm``; infinity stands for no limit."""
    table, dots = _dots(ratios)
    logs = np.log(table["ratio"]).groupby([table["max_harm"], table["data_set"]]).mean()
    means, worst = np.expm1(logs.groupby("max_harm").mean()), table.groupby("max_harm")["change"].max()
    words = {one: f"average {verdict(means[one])}, worst {verdict(worst[one])}" for one in means.index}
    table["text"] = [f"{f'{one:.0%}' if one < np.inf else 'None'}: {words[one]}" for one in table["max_harm"]]
    table["percent"] = (100 * table["max_harm"]).replace(np.inf, -1).round()
    low, second, *_, high = np.unique(table["percent"])[1:]
    limit = alt.param("limit", 5, alt.binding_range(min=low, max=high, step=second - low, name="Limit in %"))
    chosen, free = (
        alt.Chart()
        .transform_filter(f"datum.percent == {value}")
        .transform_aggregate(n="count()", groupby=["text"])
        for value in ("limit", -1)
    )
    layers = [
        guide(x=0),
        chosen.transform_calculate(at="limit / 100")
        .mark_rule(color=PALETTE[1], strokeWidth=2)
        .encode(x="at:Q"),
        dots.transform_filter("datum.percent == -1").encode(opacity=alt.value(0.15)),
        dots.transform_filter("datum.percent == limit").add_params(limit),
        _readout(chosen),
        _readout(free, 2),
    ]
    shown = table[
        ["change", "data_set", "offset", "kind", "model", "target_type", "verdict", "percent", "text"]
    ]
    return finish(layers, shown, "Each model's change in WIS under a limit that a slider sets.", height=190)


def one_round(updated: dict[str, pd.DataFrame], day: Any, reports: pd.DataFrame, unit: str) -> Any:
    """Each method's median and 50% interval in one round and place, beside the ``reports`` then and the outcomes."""
    parts = []
    for method, rows in updated.items():
        bounds = rows[rows["forecast_date"] == day].pivot(
            index="target_end_date", columns="quantile", values="prediction"
        )
        parts.append(
            pd.DataFrame({"lower": bounds[0.25], "value": bounds[0.5], "upper": bounds[0.75], "name": method})
        )
    final = updated["original"].groupby("target_end_date")["true_value"].first()
    seen = {"Reported by then": reports.set_index("target_end_date")["true_value"], "Final outcome": final}
    parts += [pd.DataFrame({"value": values, "name": name}) for name, values in seen.items()]
    table = pd.concat(parts).rename_axis("date").reset_index()
    table = table[(table["date"] - day).dt.days.between(-49, 35)].assign(
        name=lambda rows: readable(rows["name"])
    )
    names = [name for name in table["name"].unique() if name not in seen]
    base = alt.Chart().encode(
        time_axis("date", table["date"], "Week ending", padding=8), alt.Y("value:Q", title=unit)
    )
    forecasts = base.transform_filter("isValid(datum.lower)").encode(colour("name", names).legend(columns=1))
    shapes = alt.Scale(domain=list(seen), range=["circle", "cross"])
    layers = [
        forecasts.mark_area(opacity=0.18).encode(y="lower:Q", y2="upper:Q"),
        forecasts.mark_line(strokeWidth=2.5).encode(tooltip=tooltips(table, name="Forecast", value="Median")),
        base.transform_filter("!isValid(datum.lower)")
        .mark_point(color=INK, filled=True, size=45, opacity=0.8)
        .encode(
            alt.Shape("name:N", scale=shapes, title=None).legend(columns=1),
            tooltip=tooltips(table, name="Kind", value="Value"),
        ),
    ]
    return finish(layers, table, "One round's forecasts before and after adjustment, and the outcomes.")


def excess_explorer(levels: ArrayLike, original: ArrayLike, issued: ArrayLike, max_harm: float) -> Any:
    """Both forecasts' WIS and the excess against the outcome, which a slider moves."""
    both = np.array([original, issued], dtype=float)
    grid = np.arange(np.round(both.min() - np.ptp(both) / 2), np.round(both.max() + np.ptp(both) / 2) + 1)
    old, new = (wis(np.tile(quantiles, (len(grid), 1)), grid, levels) for quantiles in both)
    lines = {"Original WIS": old, "Issued WIS": new, "Excess": new - (1 + max_harm) * old}
    table = pd.DataFrame(lines).assign(y=grid, old=old, new=new).melt(["y", "old", "new"], var_name="name")
    slider = alt.binding_range(min=grid[0], max=grid[-1], step=1, name="Outcome y")
    outcome = alt.param("outcome", grid[lines["Excess"].argmax()], slider)
    hues = alt.Scale(
        domain=list(lines), range=[METHOD_COLOURS["original"], METHOD_COLOURS["guarded"], PALETTE[1]]
    )
    base = alt.Chart().encode(
        alt.X("y:Q", title="Outcome y (cases)", scale=alt.Scale(zero=False, nice=False)).axis(tickCount=8),
        alt.Y("value:Q", title="Score (cases)"),
        alt.Color("name:N", title=None, scale=hues).legend(offset=30),
        tooltip=tooltips(table, name="Line", y="Outcome", value="Value"),
    )
    here = alt.Chart().transform_filter("datum.y == outcome && datum.name == 'Excess'")
    text = f"'Excess: ' + format(datum.new, '.2f') + ' − {1 + max_harm:g} × ' + format(datum.old, '.2f')"
    layers = [
        guide(y=0),
        base.mark_line(strokeWidth=2.5).add_params(outcome),
        here.mark_rule(color=INK, opacity=0.4).encode(x="y:Q"),
        base.transform_filter("datum.y == outcome").mark_circle(size=80, opacity=1),
        _readout(here.transform_calculate(text=f"{text} + ' = ' + format(datum.value, '.2f')")),
    ]
    return finish(layers, table, "The scores of two forecasts, and the excess, against the outcome.")


def account_chart(account: pd.DataFrame) -> Any:
    """One account of :func:`explain_limit` through its season, above the share of each round's proposed change."""
    settled = account["balance"] - account["open_risk"]
    lines = {"Known excess": settled, "Open risk": account["open_risk"], "Account": account["balance"]}
    moved = 100 * (account["moved"] / account["proposed"]).fillna(1).clip(upper=1)
    parts = [(name, "The account, in WIS", values) for name, values in lines.items()]
    parts.append(("Change made", "Share of the proposed change made, in %", moved))
    table = pd.concat(
        pd.DataFrame({"date": account["forecast_date"], "name": name, "panel": panel, "value": values})
        for name, panel, values in parts
    )
    hues = alt.Scale(
        domain=[*lines, "Change made"], range=[PALETTE[6], PALETTE[5], INK, METHOD_COLOURS["guarded"]]
    )
    line = (
        alt.Chart()
        .mark_line(point=True)
        .encode(
            time_axis("date", table["date"], "Forecast date", padding=8),
            alt.Y("value:Q", title=None).axis(minExtent=50, tickCount=5),
            alt.Color("name:N", scale=hues, title=None).legend(columns=2),
            tooltip=tooltips(table, name="Line", date="Round", value="Value"),
        )
    )
    return finish(
        [line], table, "An account of the limit on harm, round by round.", height=150, columns=1, free="y"
    )
