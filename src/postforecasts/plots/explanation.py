"""Why ``pretrained`` moved one forecast."""

import textwrap
from collections.abc import Callable

import altair as alt
import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import require
from postforecasts.core.formatting import percent
from postforecasts.plots.style import INK, PALETTE, finish, tooltips

TOTAL = "All together"
LABELS = {
    "latest": "Latest reports",
    "trend": "Trend",
    "revisions": "Revisions",
    "usual_level": "Usual level",
    "last_year": "A year ago",
    "movement": "Usual movement",
    "record": "Recent errors",
    "disagreement": "Disagreement",
    "limit": "Limit on harm",
}


def plot_explanation(explanation: pd.DataFrame | pd.Series) -> alt.TopLevelMixin:
    """Draw one row of :func:`explain_pretrained`: each cause's step, from the original to the adjusted forecast.

    The upper panel is the median, in the outcome's unit. The lower is the width, as a multiple of the original's.

    Example:
        >>> import postforecasts as pf
        >>> why = pf.explain_pretrained(pf.simulate_hub(1, 12))
        >>> chart = pf.plot_explanation(why.iloc[0])
        >>> chart.description == why["reason"].iloc[0]
        True
    """
    rows = explanation.to_frame().T if isinstance(explanation, pd.Series) else explanation
    tables.require_columns(rows, ["median", "width_factor", "reason"], "Pass a row of `explain_pretrained`.")
    require(
        len(rows) == 1, f"plot_explanation draws one forecast, not {len(rows):,}. Pick a row with `.iloc[0]`."
    )
    row = rows.iloc[0]
    table = _all_steps(row)

    base = alt.Chart().encode(
        alt.Y("cause:N", sort=None, title=None),
        tooltip=tooltips(table, cause="Cause", start="From", end="To", label="Step"),
    )
    scale = alt.Scale(domain=["Up", "Down", TOTAL], range=[PALETTE[5], PALETTE[0], PALETTE[7]])
    bars = base.mark_bar().encode(
        alt.X("start:Q", title=None, scale=alt.Scale(zero=False, padding=48), axis=alt.Axis(tickCount=6)),
        alt.X2("end:Q"),
        alt.Color("direction:N", scale=scale, legend=None),
    )
    labels = base.mark_text(align="left", dx=4, color=INK, fontSize=11).encode(x="right:Q", text="label:N")
    origin = alt.Chart().mark_rule(color=INK, strokeDash=[4, 3], opacity=0.7).encode(x="min(origin):Q")
    height = 22 * int(table["panel"].value_counts().max())
    chart = finish([bars, labels, origin], table, row["reason"], height=height, columns=1, free="xy")
    title = alt.Title(
        textwrap.wrap(row["reason"], 50), anchor="start", color=INK, fontSize=12, fontWeight="normal"
    )
    return chart.properties(title=title)


def _all_steps(row: pd.Series) -> pd.DataFrame:
    shifts = row.filter(like="shift:").astype(float)
    medians = row["original_median"] + shifts.cumsum()
    parts = [_steps("Median", row["original_median"], medians, _difference)]
    factors = row.filter(like="factor:").astype(float)
    if np.isfinite(factors).all():  # a forecast that had no width has no factor
        parts.append(_steps("Width (original = 1)", 1, factors.cumprod(), _growth))
    return pd.concat(parts, ignore_index=True)


def _difference(old: float, new: float) -> str:
    return f"{new - old:+,.0f}" if abs(new - old) >= 100 else f"{new - old:+.3g}"


def _growth(old: float, new: float) -> str:
    return percent(new / old - 1, 0)


def _steps(panel: str, origin: float, ends: pd.Series, label: Callable[[float, float], str]) -> pd.DataFrame:
    """A bar for each cause, from where the last one ended, and a final bar for the whole way."""
    causes = [LABELS[name.partition(":")[2]] for name in ends.index]
    start = np.array([origin, *ends.iloc[:-1], origin])
    end = np.array([*ends, ends.iloc[-1]])
    return pd.DataFrame(
        {
            "panel": panel,
            "cause": [*causes, TOTAL],
            "origin": float(origin),
            "start": start,
            "end": end,
            "right": np.maximum(start, end),
            "direction": [*np.where(end > start, "Up", "Down")[:-1], TOTAL],
            "label": [text.replace("-", "−") for text in map(label, start, end)],
        }
    )
