"""The charts of the limit on harm."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from postforecasts.book.axes import change_axis
from postforecasts.book.ensemble_charts import challenger_chart, weight_grid  # noqa: F401 (released here)
from postforecasts.book.explorers import readout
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

GOLDEN_RATIO = 0.618  # steps of this size spread dots evenly over a row
NO_LIMIT = -1  # on the slider's scale, since a chart's data cannot hold infinity


def _dots(ratios: pd.DataFrame) -> tuple[pd.DataFrame, alt.Chart]:
    change = ratios["ratio"] - 1
    table = ratios.assign(
        change=change,
        verdict=change.map(verdict),
        kind=np.where(ratios["model"].isin(ENSEMBLES), "The hub's ensemble", "Another model"),
        offset=ratios.groupby(["method", "data_set"]).cumcount() * GOLDEN_RATIO % 1,
    )
    kinds = alt.Scale(domain=["Another model", "The hub's ensemble"], range=[PALETTE[0], PALETTE[5]])
    span = alt.Scale(domain=[change.min(), max(change.max(), 0.1)], padding=10, nice=False)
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
    table["text"] = table["max_harm"].map(_summed_up(table))
    table["percent"] = (100 * table["max_harm"]).replace(np.inf, NO_LIMIT).round()
    stops = np.unique(table.loc[table["percent"] != NO_LIMIT, "percent"])
    slider = alt.binding_range(min=stops[0], max=stops[-1], step=stops[1] - stops[0], name="Limit in %")
    limit = alt.param("limit", 5, slider)

    is_chosen = "datum.percent == limit"
    is_free = f"datum.percent == {NO_LIMIT}"
    chosen = alt.Chart().transform_filter(is_chosen).transform_aggregate(n="count()", groupby=["text"])
    free = alt.Chart().transform_filter(is_free).transform_aggregate(n="count()", groupby=["text"])
    line = chosen.transform_calculate(at="limit / 100").mark_rule(color=PALETTE[1], strokeWidth=2)
    layers = [
        guide(x=0),
        line.encode(x="at:Q"),
        dots.transform_filter(is_free).encode(opacity=alt.value(0.15)),
        dots.transform_filter(is_chosen).add_params(limit),
        readout(chosen),
        readout(free, 2),
    ]
    drawn = ["change", "data_set", "offset", "kind", "model", "target_type", "verdict", "percent", "text"]
    description = "Each model's change in WIS under a limit that a slider sets."
    return finish(layers, table[drawn], description, height=190)


def _summed_up(table: pd.DataFrame) -> dict[float, str]:
    """For each limit, the average and the worst change in words. Hubs count equally."""
    texts = {}
    for limit, rows in table.groupby("max_harm"):
        average = np.expm1(np.log(rows["ratio"]).groupby(rows["data_set"]).mean().mean())
        name = f"{limit:.0%}" if limit < np.inf else "None"
        texts[limit] = f"{name}: average {verdict(average)}, worst {verdict(rows['change'].max())}"
    return texts


def one_round(updated: dict[str, pd.DataFrame], day: Any, reports: pd.DataFrame, unit: str) -> Any:
    """Each method's median and 50% interval in one round and place, beside the ``reports`` then and the outcomes."""
    parts = []
    for method, rows in updated.items():
        in_round = rows[rows["forecast_date"] == day]
        quantiles = in_round.pivot(index="target_end_date", columns="quantile", values="prediction")
        interval = pd.DataFrame({"lower": quantiles[0.25], "value": quantiles[0.5], "upper": quantiles[0.75]})
        parts.append(interval.assign(name=method))
    seen = {
        "Reported by then": reports.set_index("target_end_date")["true_value"],
        "Final outcome": updated["original"].groupby("target_end_date")["true_value"].first(),
    }
    parts += [pd.DataFrame({"value": values, "name": name}) for name, values in seen.items()]
    table = pd.concat(parts).rename_axis("date").reset_index()
    table = table[(table["date"] - day).dt.days.between(-49, 35)]
    table = table.assign(name=readable(table["name"]))

    names = [name for name in table["name"].unique() if name not in seen]
    dates = time_axis("date", table["date"], "Week ending", padding=8)
    base = alt.Chart().encode(dates, alt.Y("value:Q", title=unit))
    forecasts = base.transform_filter("isValid(datum.lower)").encode(colour("name", names).legend(columns=1))
    points = base.transform_filter("!isValid(datum.lower)").mark_point(
        color=INK, filled=True, size=45, opacity=0.8
    )
    shapes = alt.Scale(domain=list(seen), range=["circle", "cross"])
    layers = [
        forecasts.mark_area(opacity=0.18).encode(y="lower:Q", y2="upper:Q"),
        forecasts.mark_line(strokeWidth=2.5).encode(tooltip=tooltips(table, name="Forecast", value="Median")),
        points.encode(
            alt.Shape("name:N", scale=shapes, title=None).legend(columns=1),
            tooltip=tooltips(table, name="Kind", value="Value"),
        ),
    ]
    return finish(layers, table, "One round's forecasts before and after adjustment, and the outcomes.")


def _outcomes_around(quantiles: ArrayLike) -> np.ndarray:
    margin = np.ptp(quantiles) / 2
    return np.arange(np.round(np.min(quantiles) - margin), np.round(np.max(quantiles) + margin) + 1)


def _wis_at(outcomes: np.ndarray, quantiles: ArrayLike, levels: ArrayLike) -> np.ndarray:
    return wis(np.tile(quantiles, (len(outcomes), 1)), outcomes, levels)


def _outcome_axis() -> alt.X:
    scale = alt.Scale(zero=False, nice=False)
    return alt.X("y:Q", title="Outcome y (cases)", scale=scale).axis(tickCount=8)


def excess_explorer(levels: ArrayLike, original: ArrayLike, issued: ArrayLike, max_harm: float) -> Any:
    """Both forecasts' WIS and the excess against the outcome, which a slider moves."""
    grid = _outcomes_around(np.array([original, issued], dtype=float))
    old = _wis_at(grid, original, levels)
    new = _wis_at(grid, issued, levels)
    lines = {"Original WIS": old, "Issued WIS": new, "Excess": new - (1 + max_harm) * old}
    table = pd.DataFrame(lines).assign(y=grid, old=old, new=new).melt(["y", "old", "new"], var_name="name")

    slider = alt.binding_range(min=grid[0], max=grid[-1], step=1, name="Outcome y")
    outcome = alt.param("outcome", grid[lines["Excess"].argmax()], slider)
    hues = [METHOD_COLOURS["original"], METHOD_COLOURS["guarded"], PALETTE[1]]
    base = alt.Chart().encode(
        _outcome_axis(),
        alt.Y("value:Q", title="Score (cases)"),
        alt.Color("name:N", title=None, scale=alt.Scale(domain=list(lines), range=hues)).legend(offset=30),
        tooltip=tooltips(table, name="Line", y="Outcome", value="Value"),
    )
    here = alt.Chart().transform_filter("datum.y == outcome && datum.name == 'Excess'")
    terms = f"'Excess: ' + format(datum.new, '.2f') + ' − {1 + max_harm:g} × ' + format(datum.old, '.2f')"
    layers = [
        guide(y=0),
        base.mark_line(strokeWidth=2.5).add_params(outcome),
        here.mark_rule(color=INK, opacity=0.4).encode(x="y:Q"),
        base.transform_filter("datum.y == outcome").mark_circle(size=80, opacity=1),
        readout(here.transform_calculate(text=f"{terms} + ' = ' + format(datum.value, '.2f')")),
    ]
    return finish(layers, table, "The scores of two forecasts, and the excess, against the outcome.")


def joint_excess(
    levels: ArrayLike, forecasts: dict[str, tuple[ArrayLike, ArrayLike]], max_harm: float
) -> Any:
    """The excess of each named pair of original and issued quantiles against their one outcome, and the sum."""
    grid = _outcomes_around(np.array(list(forecasts.values()), dtype=float))
    lines = {}
    for name, (original, issued) in forecasts.items():
        lines[name] = _wis_at(grid, issued, levels) - (1 + max_harm) * _wis_at(grid, original, levels)
    lines["Their sum"] = sum(lines.values())
    table = pd.DataFrame(lines).assign(y=grid).melt("y", var_name="name")

    hues = [*PALETTE[: len(forecasts)], INK]
    curves = alt.Chart().mark_line(strokeWidth=2.5)
    curves = curves.encode(
        _outcome_axis(),
        alt.Y("value:Q", title="Excess (cases)"),
        alt.Color("name:N", title=None, scale=alt.Scale(domain=list(lines), range=hues)).legend(columns=2),
        tooltip=tooltips(table, name="Forecast", y="Outcome", value="Excess"),
    )
    return finish(
        [guide(y=0), curves], table, "Forecasts' excesses against their shared outcome, and the sum."
    )


def account_chart(account: pd.DataFrame) -> Any:
    """One account of :func:`explain_limit` through its season, above the share of each round's proposed change."""
    lines = {
        "Known excess": account["balance"] - account["open_risk"],
        "Open risk": account["open_risk"],
        "Account": account["balance"],
    }
    made = 100 * (account["moved"] / account["proposed"]).fillna(1).clip(upper=1)
    rounds = pd.DataFrame({"date": account["forecast_date"]})
    parts = [
        rounds.assign(name=name, panel="The account, in WIS", value=values) for name, values in lines.items()
    ]
    parts.append(
        rounds.assign(name="Change made", panel="Share of the proposed change made, in %", value=made)
    )
    table = pd.concat(parts)

    hues = [PALETTE[6], PALETTE[5], INK, METHOD_COLOURS["guarded"]]
    curves = alt.Chart().mark_line(point=True)
    curves = curves.encode(
        time_axis("date", table["date"], "Forecast date", padding=8),
        alt.Y("value:Q", title=None).axis(minExtent=50, tickCount=5),
        alt.Color("name:N", scale=alt.Scale(domain=[*lines, "Change made"], range=hues), title=None).legend(
            columns=2
        ),
        tooltip=tooltips(table, name="Line", date="Round", value="Value"),
    )
    description = "An account of the limit on harm, round by round."
    return finish([curves], table, description, height=150, columns=1, free="y")
