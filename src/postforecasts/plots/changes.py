"""The change in WIS, as a heat map or as bars."""

import re
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import require
from postforecasts.core.formatting import number_format, percent, verdict, verdict_interval
from postforecasts.plots.style import (
    INK,
    SIGNED_PERCENT,
    colour,
    finish,
    guide,
    in_order,
    readable,
    title_of,
    tooltips,
)

RESULTS = ("method", "wis", "original_wis", "relative_change", "lower", "upper")
TITLE = "Change in WIS (below 0 is better)"
SCALE_ENDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0)
DEEPEST_HARM = 0.5  # a worse cell gets no deeper colour, or one runaway would bleach the rest
BETTER = "#4393d3"
WORSE = "#e8802a"
LONGEST_BAR = 1.0
MOST_LABELLED_COLUMNS = 7
#: A column's label breaks after each word, so that it never has to slant.
WORD_BY_WORD = r"split(replace(datum.label, regexp('([A-Za-z][-_])', 'g'), '$1 '), ' ')"


def plot_eval(df: pd.DataFrame, heatmap: bool = True) -> alt.TopLevelMixin:
    """Draw the result of :func:`eval_methods`.

    The heat map is blue where a method helps and orange where it harms, with a star where the confidence
    interval excludes zero. Bars, drawn with ``heatmap=False`` or where there is no category, show the interval
    as a line. A bar beyond +100% is drawn broken, with its value, and an interval that goes on ends in an arrow.

    Example:
        >>> import postforecasts as pf
        >>> updated = pf.update_predictions(pf.simulate_hub(1, 12), "cqr")
        >>> pf.plot_eval(pf.eval_methods(updated, "horizon")).description
        'Change in WIS against the original forecasts by horizon and method.'
    """
    df = tables.as_frame(df)
    tables.require_columns(df, ["method", "relative_change"], "Pass the result of `eval_methods`.")
    categories = [column for column in df.columns if column not in RESULTS]
    require(len(df) and len(categories) <= 2, "plot_eval needs rows, and shows at most two categories.")
    table = df.reindex(columns=list(RESULTS)).astype({"lower": float, "upper": float})
    # The categories get fixed field names, since Vega-Lite reads dots and brackets in a user's own.
    titles = {}
    for field, column in zip(("first", "second"), categories, strict=False):
        table[field] = readable(df[column])
        titles[field] = title_of(column)
    table["name"] = readable(df["method"])
    table["score"] = table["wis"].map(number_format(table["wis"].astype(float)), na_action="ignore")
    table["change"] = table["relative_change"].map(percent)
    table["verdict"] = table["relative_change"].map(verdict)
    table["interval"] = list(map(verdict_interval, table["lower"], table["upper"]))

    tips = tooltips(table, **titles, name="Method", verdict="WIS is", interval="Interval", score="Mean WIS")
    description = f"Change in WIS against the original forecasts by {' and '.join([*categories, 'method'])}."
    if heatmap and categories:
        return _heat_map(table, titles, tips, description)
    return _bars(table, titles, tips, description)


def _column_width(labels: list[str]) -> int:
    """The pixels that columns need for their labels, and for a value in each cell."""
    longest = max(len(word) for label in labels for word in re.split(r" |(?<=[A-Za-z][-_])", label))
    return len(labels) * max(38, round(6.4 * longest) + 6)


def _heat_map(table: pd.DataFrame, titles: dict[str, str], tips: list, description: str) -> Any:
    orders = {field: list(dict.fromkeys(table[field])) for field in titles}
    orders["name"] = in_order(table["name"])
    if "second" in titles:  # a panel for each method
        down, across = "first", "second"
        rank = table["name"].map(orders["name"].index)
        table = table.assign(panel=table["name"]).take(np.argsort(rank.to_numpy(), kind="stable"))
    else:  # the narrower way round
        across, down = sorted(["name", "first"], key=lambda field: _column_width(orders[field]))
    columns = orders[across]
    # Of a long run of numbers, such as the levels, every other label is enough. The last may be a margin's.
    are_numbers = all(re.fullmatch(r"[-\d.]+", label) for label in columns[:-1])
    dense = are_numbers and len(columns) > MOST_LABELLED_COLUMNS
    table = table.assign(label=_cell_labels(table))

    base = alt.Chart().encode(
        alt.X(f"{across}:N", sort=columns, title=titles.get(across)).axis(
            labelExpr=WORD_BY_WORD, labelLimit=200, labelOverlap=dense, labelSeparation=4
        ),
        alt.Y(f"{down}:N", sort=orders[down], title=titles.get(down)).axis(labelLimit=170),
        tooltip=tips,
    )
    layers = [base.mark_rect().encode(_heat(table["relative_change"]))]
    least_width = 0
    if not dense:
        layers.append(base.mark_text(color="black", fontSize=10).encode(text="label:N"))
        least_width = _column_width(columns)
    return finish(layers, table, description, height=alt.Step(20), columns=1, least_width=least_width)


def _cell_labels(table: pd.DataFrame) -> pd.Series:
    """Whole percentages, with a star where the interval excludes zero."""
    labels = table["relative_change"].map(lambda change: percent(change, 0))
    stars = np.where((table["lower"] > 0) | (table["upper"] < 0), "*", "")
    return (labels + stars).str.replace("over ", ">")


def _heat(changes: pd.Series) -> alt.Color:
    """Colours that are as deep for a gain as for an equal harm, up to a round number."""
    largest = changes.clip(upper=DEEPEST_HARM).abs().max()
    limit = next((end for end in SCALE_ENDS if end >= largest), DEEPEST_HARM)
    hues = [BETTER, "#f4f4f4", WORSE]
    scale = alt.Scale(domain=[-limit, 0, limit], range=hues, clamp=True, interpolate="lab")
    legend = alt.Legend(
        values=[-limit, 0, limit],
        labelExpr=SIGNED_PERCENT,
        gradientLength=150,
        titleLimit=260,
        titleFontWeight="normal",
    )
    return alt.Color("relative_change:Q", scale=scale, title=TITLE, legend=legend)


def _bars(table: pd.DataFrame, titles: dict[str, str], tips: list, description: str) -> Any:
    methods = in_order(table["name"])
    if titles and len(methods) == 1:  # with one method, the first category makes the bars
        rows = alt.Y("first:N", sort=list(dict.fromkeys(table["first"])), title=titles["first"])
        panel_titles = {field: title for field, title in titles.items() if field != "first"}
    else:
        rows = alt.Y("name:N", sort=methods, title=None)
        panel_titles = titles
    if panel_titles:
        table = table.assign(panel=_panel_names(table, panel_titles))

    table, axis = cut_short(table)
    base = alt.Chart().encode(rows.axis(labelLimit=170), tooltip=tips)
    bars = base.mark_bar().encode(axis, colour("name", methods).legend(None), x2=alt.datum(0))
    layers = [bars, *interval_marks(base, table, color=INK), guide(x=0)]
    if table["resumes"].notna().any():
        layers += [bars.encode(x="resumes:Q", x2="ends:Q"), *break_marks(base)]
    return finish(layers, table, description, height=alt.Step(20))


def _panel_names(table: pd.DataFrame, titles: dict[str, str]) -> pd.Series:
    names = pd.Series("", index=table.index)
    for field, title in titles.items():
        prefix = "Horizon " if title == "Horizon" else ""  # a bare number would say nothing
        names = names + ", " + prefix + table[field]
    return names.str.removeprefix(", ")


def cut_short(table: pd.DataFrame) -> tuple[pd.DataFrame, alt.X]:
    """Where to draw changes and intervals so that none beyond +100% squeezes the rest, and the axis for that.

    A runaway change is ``drawn`` up to a break, ``resumes`` after it and ``ends`` where the axis has no labels.
    """
    runaway = table["relative_change"] > LONGEST_BAR
    lower, upper = table["lower"].mask(runaway), table["upper"].mask(runaway)
    others = pd.concat([table["relative_change"].mask(runaway), lower, upper]).clip(upper=LONGEST_BAR)
    low = min(0, others.min())
    high = max(0, others.max())
    step = (high - low or LONGEST_BAR) / 25
    edge = max(high, 4 * step) + step
    places = {"breaks": 0.5, "resumes": 1, "ends": 3}
    table = table.assign(
        drawn=table["relative_change"].mask(runaway, edge),
        lower=lower.clip(upper=LONGEST_BAR),
        upper=upper.clip(upper=LONGEST_BAR),
        goes_on=np.where(upper > LONGEST_BAR, LONGEST_BAR, np.nan),
        **{name: np.where(runaway, edge + steps * step, np.nan) for name, steps in places.items()},
    )
    axis = alt.Axis(labelExpr=SIGNED_PERCENT, tickCount=5)
    if runaway.any():
        axis["labelExpr"] = f"datum.value >= {edge} ? '' : {SIGNED_PERCENT}"
        for part in ("tickOpacity", "gridOpacity"):
            axis[part] = {"condition": {"test": f"datum.value >= {edge}", "value": 0}, "value": 1}
    return table, alt.X("drawn:Q", title=TITLE, axis=axis, scale=alt.Scale(nice=not runaway.any()))


def interval_marks(base: alt.Chart, table: pd.DataFrame, **look: Any) -> list[alt.Chart]:
    """The intervals of a table from :func:`cut_short`, each with an arrow if it goes on."""
    lines = base.mark_rule(strokeWidth=1.5, **look).encode(x="lower:Q", x2="upper:Q")
    arrows = base.mark_point(shape="triangle-right", filled=True, size=50, **look)
    marks = []
    if table["upper"].notna().any():
        marks.append(lines)
    if table["goes_on"].notna().any():
        marks.append(_where_given(arrows, "goes_on"))
    return marks


def break_marks(base: alt.Chart) -> list[alt.Chart]:
    """Two slashes where a runaway change is cut, and its value."""
    slashes = base.mark_point(shape="M-.7,1L-.1,-1M.1,1L.7,-1", size=380, stroke=INK, strokeWidth=1.2)
    value = base.mark_text(align="left", dx=6, color=INK, fontSize=11).encode(text="change:N")
    return [_where_given(slashes, "breaks"), _where_given(value, "ends")]


def _where_given(mark: alt.Chart, field: str) -> alt.Chart:
    """The mark at ``field``, and invisible where that is missing: Vega warns of a panel with no value for an axis."""
    given = f"isValid(datum.{field})"
    return mark.transform_calculate(at=f"{given} ? datum.{field} : datum.drawn").encode(
        x="at:Q", opacity=alt.condition(given, alt.value(1), alt.value(0))
    )
