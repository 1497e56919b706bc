"""The picture of an ensemble among its members."""

from typing import Any

import altair as alt
import pandas as pd

from postforecasts.plots.style import colour, finish, guide, tooltips


def among_members(members: pd.DataFrame, ensembles: pd.DataFrame, unit: str) -> Any:
    """One forecast's levels against its quantiles. Ensembles are rings, since a median would cover a member's line."""
    rows = pd.concat([members.assign(member=True), ensembles.assign(member=False)])
    table = rows[["model", "member", "quantile", "prediction"]]
    base = alt.Chart().encode(
        alt.X("prediction:Q", title=unit, scale=alt.Scale(zero=False, padding=12)),
        alt.Y("quantile:Q", title="Level", scale=alt.Scale(domain=[0, 1])).axis(format="%", tickCount=5),
        colour("model", table["model"]),
        tooltip=tooltips(table, model="Model", quantile="Level", prediction="Quantile"),
    )
    lines = base.transform_filter("datum.member").mark_line(point=alt.OverlayMarkDef(size=25))
    rings = base.transform_filter("!datum.member").mark_point(size=150, strokeWidth=2.5, opacity=1)
    outcome = guide(x=float(rows["true_value"].iloc[0]))
    layers = [lines, rings, outcome]
    return finish(layers, table, "The members' quantiles as lines, and the ensembles' as rings.", height=240)
