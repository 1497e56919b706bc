"""The charts of the guarded ensemble."""

from typing import Any

import altair as alt
import pandas as pd

from postforecasts.book.axes import change_axis
from postforecasts.core.formatting import verdict
from postforecasts.plots.style import METHOD_COLOURS, PALETTE, finish, guide, time_axis, tooltips


def weight_grid(weights: pd.DataFrame) -> Any:
    """Each member's mean ``weight`` by ``forecast_date``, the heaviest first."""
    table = weights.assign(end=weights["forecast_date"] + pd.Timedelta(days=7))
    order = table.groupby("member")["weight"].sum().sort_values(ascending=False).index.tolist()
    cells = (
        alt.Chart()
        .mark_rect()
        .encode(
            time_axis("forecast_date", table["forecast_date"], "Forecast date"),
            alt.Y("member:N", sort=order, title=None).axis(labelExpr="truncate(datum.value, 20, 'center')"),
            alt.Color("weight:Q", title="Weight").scale(scheme="viridis").legend(gradientLength=120),
            x2="end:T",
            tooltip=tooltips(table, member="Member", forecast_date="Round", weight="Weight"),
        )
    )
    return finish([cells], table, "Each member's weight, round by round.", height=17 * len(order))


def challenger_chart(changes: pd.DataFrame, methods: list[str], reach: float = 0.25) -> Any:
    """Changes against a reference with their intervals, a panel for each ``data``, cut off at ± ``reach``."""
    table = changes.assign(panel=changes["data"], change=changes["relative_change"])
    table = table.assign(verdict=table["change"].map(verdict), low=table["lower"].clip(-reach, reach))
    table = table.assign(high=table["upper"].clip(-reach, reach), is_ours=table["method"] == methods[-1])
    x = change_axis(alt.X, "low", "WIS against the hub's ensemble").scale(
        domain=[-reach, reach], padding=8, nice=False
    )
    base = alt.Chart().encode(
        alt.Y("method:N", sort=methods, title=None),
        alt.Color("is_ours:N", legend=None).scale(
            domain=[False, True], range=[PALETTE[5], METHOD_COLOURS["guarded"]]
        ),
        tooltip=tooltips(table, method="Ensemble", verdict="WIS is"),
    )
    layers = [
        guide(x=0),
        base.mark_rule(strokeWidth=2).encode(x, x2="high:Q"),
        base.transform_calculate(at=f"min(datum.change, {reach})")
        .mark_circle(size=70)
        .encode(x="at:Q", opacity=alt.condition(f"datum.change <= {reach}", alt.value(1), alt.value(0))),
        base.mark_point(shape="triangle-right", filled=True, size=70).encode(
            x="high:Q", opacity=alt.condition(f"datum.upper > {reach}", alt.value(1), alt.value(0))
        ),
    ]
    return finish(layers, table, "Each ensemble's WIS against the hub's own.", height=90, columns=1)
