"""What all charts share: colours, axes, panels and the way data gets in."""

import json
from collections.abc import Iterable
from itertools import cycle
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

#: The colour of outcomes and guide lines. Pages replace it by their text colour, for the dark theme.
INK = "#1b1b1b"
WIDTH = 560
HEIGHT = 280
PANEL_HEIGHT = 150
# From the palettes of Okabe and Ito and of Paul Tol; the darkest are lightened to show on a dark page.
METHODS = {
    "original": ("Original", "#8c8c8c"),
    "cqr": ("CQR", "#0072b2"),
    "cqr_asymmetric": ("Asymmetric CQR", "#56b4e9"),
    "cqr_multiplicative": ("Multiplicative CQR", "#8877dd"),
    "qsa_uniform": ("Uniform QSA", "#e69f00"),
    "qsa_flexible_symmetric": ("Symmetric QSA", "#d55e00"),
    "qsa_flexible": ("Flexible QSA", "#cc79a7"),
    "ensemble": ("Ensemble", "#009e73"),
    "cqr_pooled": ("Pooled CQR", "#44aa99"),
    "qsa_pooled": ("Pooled QSA", "#999933"),
    "aci": ("Adaptive conformal", "#aa4499"),
    "quantile_tracking": ("Quantile tracking", "#ddcc77"),
    "pit": ("PIT recalibration", "#a6761d"),
    "auto": ("Auto", "#228833"),
    "pretrained": ("Pretrained", "#ee3377"),
    "guarded": ("Guarded", "#3399cc"),
}
METHOD_COLOURS = {method: hue for method, (_, hue) in METHODS.items()}
#: What readers see in place of the package's own code names.
NAMES = {method: name for method, (name, _) in METHODS.items()} | {
    "one_step": "Published protocol",
    "realtime": "Real time",
}
#: Columns whose values are shown as they are, even where one is spelt like a method.
VERBATIM = ("model", "location", "location_name", "target_type", "team", "column", "code")
_CODES = {name: method for method, (name, _) in METHODS.items()}
PALETTE = ("#4477aa", "#ee6677", "#ccbb44", "#66ccee", "#aa3377", "#ee7733", "#009988", "#bbbbbb", "#997700")
SIGNED_PERCENT = "datum.value == 0 ? '0%' : format(datum.value, '+.2~%')"
TITLES = {"target_type": "Target", "quantile": "Quantile level", "location_name": "Location"}


def title_of(column: str) -> str:
    return TITLES.get(column, column.replace("_", " ").capitalize())


def readable(values: pd.Series) -> pd.Series:
    """A column as text, with methods and protocols under their readable names, unless one of those is taken.

    >>> readable(pd.Series(["qsa_uniform", "my_own", "cqr", "CQR"], name="method")).tolist()
    ['Uniform QSA', 'my_own', 'cqr', 'CQR']
    """
    text = values.astype(str)
    if values.name in VERBATIM:
        return text
    taken = set(text)
    return text.replace({code: name for code, name in NAMES.items() if name not in taken})


def in_order(names: Iterable[Any]) -> list[Any]:
    """Distinct names as they come, but with the built-in methods first and in their usual order."""
    ranks: dict[Any, int] = {method: rank for rank, method in enumerate(METHODS)}

    def rank_of(name: Any) -> int:
        return ranks.get(_CODES.get(name, name), len(ranks))

    return sorted(dict.fromkeys(names), key=rank_of)


def colour_scale(names: Iterable[Any]) -> alt.Scale:
    """A method has the same colour everywhere, under either name; other names take the palette in turn."""
    names = in_order(names)
    # "CQR" stands for cqr, unless both are there.
    code_of = {name: code for name, code in _CODES.items() if code not in names}
    codes = [code_of.get(name, name) for name in names]
    spare = cycle(PALETTE[1:] if "cqr" in codes else PALETTE)  # the first is too like CQR's blue
    return alt.Scale(domain=names, range=[METHOD_COLOURS.get(code) or next(spare) for code in codes])


def colour(field: str, names: Iterable[Any], title: str | None = None) -> alt.Color:
    return alt.Color(f"{field}:N", scale=colour_scale(names), title=title)


def chart_data(table: pd.DataFrame) -> alt.InlineData:
    """Inline values, rounded to six digits so that pages stay light. Dates become ISO text."""
    columns = {}
    for name, values in table.items():
        if pd.api.types.is_datetime64_any_dtype(values):
            whole_days = (values == values.dt.normalize()).all()
            columns[str(name)] = values.dt.strftime("%Y-%m-%d" if whole_days else "%Y-%m-%dT%H:%MZ")
        elif pd.api.types.is_float_dtype(values):
            columns[str(name)] = values.map(_six_digits)
    text = table.assign(**columns).to_json(orient="records", double_precision=10)
    return alt.InlineData(values=json.loads(text))


def _six_digits(value: float) -> float | None:
    return float(f"{value:.6g}") if np.isfinite(value) else None


def time_axis(field: str, times: pd.Series, title: str = "Target date", **scale: Any) -> alt.X:
    if pd.api.types.is_numeric_dtype(times):
        days = alt.Scale(zero=False, nice=False, **scale)
        return alt.X(f"{field}:Q", title=title.replace("date", "day"), scale=days)
    long = times.max() - times.min() > pd.Timedelta(days=150)
    axis = alt.Axis(format="%b %Y" if long else "%d %b", tickCount=5, labelOverlap=True, labelSeparation=6)
    return alt.X(f"{field}:T", title=title, scale=alt.Scale(type="utc", **scale), axis=axis)


def tooltips(table: pd.DataFrame, **titles: str) -> list[alt.Tooltip]:
    tips = []
    for field, title in titles.items():
        if pd.api.types.is_float_dtype(table[field]):
            tips.append(alt.Tooltip(f"{field}:Q", title=title, format=",.4~r"))
        else:
            tips.append(alt.Tooltip(f"{field}:N", title=title))
    return tips


def guide(**position: float) -> alt.Chart:
    """A dashed line at fixed coordinates, drawn once however many rows the chart has."""
    one_row = alt.Chart().transform_aggregate(rows="count()")
    line = one_row.mark_rule(color=INK, strokeDash=[4, 3], opacity=0.7)
    channels: dict[str, Any] = {axis: alt.datum(value) for axis, value in position.items()}
    return line.encode(**channels)


def finish(
    layers: list[Any],
    table: pd.DataFrame,
    description: str,
    *,
    height: Any = HEIGHT,
    columns: int = 2,
    free: str = "",
    least_width: int = 0,
) -> Any:
    """Layer the marks over the table, with one panel per value of its ``panel`` column if it has several.

    ``free`` names the axes ("x", "y") that panels do not share. The description is the chart's alt text.
    On a narrow page, a panel keeps its ``least_width`` and scrolls.
    """
    chart: Any = alt.layer(*layers, data=chart_data(table))
    panels = list(dict.fromkeys(table["panel"])) if "panel" in table else []
    if len(panels) > 1:
        columns = min(columns, len(panels))
        if height == HEIGHT:
            height = PANEL_HEIGHT
        chart = chart.properties(width=max(WIDTH // columns - 30, least_width), height=height)
        header = alt.Header(labelFontSize=12, labelFontWeight="bold", labelPadding=4)
        chart = chart.facet(alt.Facet("panel:N", title=None, sort=panels, header=header), columns=columns)
        chart = chart.resolve_scale(**dict.fromkeys(free, "independent"))
    else:
        chart = chart.properties(width=max(WIDTH, least_width), height=height)
    return (
        chart.properties(description=description, usermeta={"leastWidth": least_width})
        .configure_axisX(labelAngle=0)
        .configure_axis(labelFontSize=11, titleFontSize=12, titleFontWeight="normal")
        .configure_legend(
            orient="top", labelFontSize=11, labelLimit=260, columns=4, symbolOpacity=1, symbolStrokeWidth=3
        )
        .configure_view(stroke=None)
    )
