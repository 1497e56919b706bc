"""The charts of the guarded ensemble."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from postforecasts.book.axes import change_axis
from postforecasts.core.formatting import verdict, verdict_interval
from postforecasts.plots.style import INK, METHOD_COLOURS, PALETTE, finish, guide, time_axis, tooltips

FORMS = {False: "No limit", True: "Limit of 5%"}


def middle_chart(values: ArrayLike, weights: ArrayLike) -> Any:
    """Each member as a bar that is as wide as its weight and as high as its root, with the part that counts."""
    table = pd.DataFrame({"value": values, "weight": weights}).sort_values("value")
    roots = np.sqrt(table["value"].to_numpy())
    ends = table["weight"].cumsum()
    table = table.assign(root=roots, start=ends - table["weight"], end=ends)
    counted = table.assign(
        root=roots.clip(roots[1], roots[-2]),
        start=table["start"].clip(0.25, 0.75),
        end=ends.clip(0.25, 0.75),
    )
    counted = counted[counted["start"] < counted["end"]]
    parts = {"As forecast": table, "Counts in the middle half": counted}
    rows = pd.concat([part.assign(part=name) for name, part in parts.items()])

    hues = alt.Scale(domain=list(parts), range=[METHOD_COLOURS["original"], METHOD_COLOURS["guarded"]])
    bars = (
        alt.Chart()
        .mark_rect(stroke=INK, strokeWidth=0.5)
        .encode(
            alt.X("start:Q", title="Cumulative weight").axis(values=[0, 0.25, 0.5, 0.75, 1], format=".2~f"),
            alt.Y("root:Q", title="Square root of the quantile"),
            alt.Color("part:N", scale=hues, title=None).legend(symbolStrokeWidth=0),
            x2="end:Q",
            y2=alt.datum(0),
            tooltip=tooltips(rows, value="Quantile", weight="Weight", root="Root"),
        )
    )
    description = "Five members side by side, of which the middle half of the weight counts."
    return finish([bars, guide(x=0.25), guide(x=0.75)], rows, description, height=200)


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


def challenger_chart(
    changes: pd.DataFrame, methods: list[str], reach: float = 0.25, against: str = "the hub's ensemble"
) -> Any:
    """Changes against a reference with their intervals, a panel for each ``data``, cut off at ± ``reach``.

    With a column ``limited``, each method has a line without the limit and one under it.
    """
    table = changes.assign(
        panel=changes["data"],
        at=changes["relative_change"].clip(-reach, reach),
        low=changes["lower"].clip(-reach, reach),
        high=changes["upper"].clip(-reach, reach),
        verdict=changes["relative_change"].map(verdict),
        interval=list(map(verdict_interval, changes["lower"], changes["upper"])),
    )
    base = alt.Chart().encode(
        alt.Y("method:N", sort=methods, title=None),
        color=alt.value(METHOD_COLOURS["guarded"]),
        tooltip=tooltips(table, method="Ensemble", verdict="WIS is", interval="95% interval"),
    )
    if "limited" in table:
        table["form"] = table["limited"].map(FORMS)
        forms = list(FORMS.values())
        hues = alt.Scale(domain=forms, range=[PALETTE[5], METHOD_COLOURS["guarded"]])
        base = base.encode(
            color=alt.Color("form:N", scale=hues, title=None),
            yOffset=alt.YOffset("form:N").scale(domain=forms, paddingOuter=0.4),
        )

    x = change_axis(alt.X, "low", f"WIS against {against}").scale(
        domain=[-reach, reach], padding=8, nice=False
    )
    layers = [
        guide(x=0),
        base.mark_rule(strokeWidth=2).encode(x, x2="high:Q"),
        _where(f"abs(datum.relative_change) <= {reach}", base.mark_circle(size=60).encode(x="at:Q")),
        _where(f"datum.lower < {-reach}", _arrows(base, "left").encode(x="low:Q")),
        _where(f"datum.upper > {reach}", _arrows(base, "right").encode(x="high:Q")),
    ]
    description = f"Each ensemble's WIS against {against}."
    return finish(layers, table, description, height=26 * len(methods), columns=1)


def _arrows(base: alt.Chart, side: str) -> alt.Chart:
    return base.mark_point(shape=f"triangle-{side}", filled=True, size=70)


def _where(test: str, marks: alt.Chart) -> alt.Chart:
    """Show only the marks that pass the test."""
    return marks.encode(opacity=alt.condition(test, alt.value(1), alt.value(0)))
