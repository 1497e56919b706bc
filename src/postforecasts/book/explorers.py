"""Charts of the chapters' worked examples. Their sliders compute in the browser, so they need no kernel."""

from collections.abc import Mapping
from typing import Any

import altair as alt
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from postforecasts.core.levels import HUB_LEVELS
from postforecasts.core.results import Predictions, collect_predictions
from postforecasts.plots.style import (
    INK,
    METHOD_COLOURS,
    PALETTE,
    colour,
    finish,
    guide,
    in_order,
    readable,
    tooltips,
)

LEGEND_OFFSET = 30  # leaves a line for the readout


def readout(row: alt.Chart, line: int = 1) -> alt.Chart:
    """The ``text`` of a single row, which starts so many lines above the plot."""
    text = row.mark_text(color=INK, fontSize=12, align="left")
    return text.encode(x=alt.value(0), y=alt.value(5 - 16 * line), text="text:N")


def weekly_intervals(updated: Predictions) -> Any:
    """Each method's widest interval for one ``toy_series``, by week, with the end of training dashed."""
    rows = collect_predictions(updated)
    rows = rows.assign(week=rows["target_end_date"] // 7)
    table = rows.groupby(["method", "week"], as_index=False).agg(
        lower=("prediction", "min"), upper=("prediction", "max"), outcome=("true_value", "first")
    )
    table["method"] = readable(table["method"])
    methods = in_order(table["method"])
    from_middle = table["method"].map(methods.index) - (len(methods) - 1) / 2
    table["at"] = table["week"] + from_middle * 0.22
    base = alt.Chart().encode(_weeks("at", table["week"].max()))
    bars = base.mark_rule(strokeWidth=4).encode(
        alt.Y("lower:Q", title="Cases", scale=alt.Scale(zero=False, padding=12)),
        colour("method", methods),
        y2="upper:Q",
        tooltip=tooltips(table, week="Week", lower="Lower", upper="Upper"),
    )
    points = base.mark_circle(color=INK, size=50, opacity=1).encode(
        x="week:Q", y="outcome:Q", tooltip=tooltips(table, week="Week", outcome="Outcome")
    )
    training_ends = guide(x=float(rows.loc[rows["split"] == "training", "week"].max()) + 0.5)
    description = "Each method's interval by week, with the outcomes as points."
    return finish([bars, points, training_ends], table, description)


def pit_explorer() -> Any:
    """The PIT histogram, in the long run, of a normal forecast whose bias and spread are set by sliders.

    Outcomes are normal with mean 100 and standard deviation 10. The expressions work in standard deviations.
    """
    bias = alt.param("bias", 0, alt.binding_range(min=-20, max=20, step=1, name="Bias (cases)"))
    spread = alt.param("spread", 0.6, alt.binding_range(min=0.2, max=3, step=0.1, name="Spread ratio"))

    def stated(level: str) -> str:
        return f"(bias / 10 + spread * quantileNormal({level}))"

    def below(level: str) -> str:
        return f"({level} <= 0 ? 0 : {level} >= 1 ? 1 : cumulativeNormal({stated(level)}))"

    def expected_wis(q: str) -> str:
        return f"20 * (densityNormal({q}) + {q} * (cumulativeNormal({q}) - datum.level))"

    bins = alt.Chart().transform_filter("isValid(datum.start)")
    bins = bins.transform_calculate(share=f"{below('datum.end')} - {below('datum.start')}")
    coverage = f"{below('0.95')} - {below('0.05')}"
    width = f"10 * ({stated('0.95')} - {stated('0.05')})"
    scores = (
        alt.Chart()
        .transform_filter("isValid(datum.level)")
        .transform_calculate(
            own=expected_wis(stated("datum.level")), ideal=expected_wis("quantileNormal(datum.level)")
        )
        .transform_aggregate(own="mean(own)", ideal="mean(ideal)")
        .transform_calculate(
            text=f"['90% interval: ' + format({width}, '.0f') + ' wide, covers ' + format({coverage}, '.0%'),"
            " 'WIS ' + format(datum.own, '.2f') + ', ideal ' + format(datum.ideal, '.2f')]"
        )
    )
    layers = [_pit_bars(bins, top=0.5).add_params(bias, spread), guide(y=0.1), readout(scores, line=2)]
    table = pd.concat([_deciles(), pd.DataFrame({"level": HUB_LEVELS})], ignore_index=True)
    return finish(layers, table, "The PIT histogram of a forecast with a chosen bias and spread.", height=220)


def pit_histograms(shares: Mapping[str, ArrayLike]) -> Any:
    """A panel for each set of ten shares: those of the outcomes between one decile of their forecast and the next."""
    table = pd.concat(_deciles().assign(panel=name, share=np.asarray(own)) for name, own in shares.items())
    layers = [_pit_bars(alt.Chart(), top=table["share"].max()), guide(y=0.1)]
    return finish(layers, table, "PIT histograms, with the share that calibration asks for dashed.")


def cqr_margin(outcomes: ArrayLike, lower: float, upper: float) -> Any:
    """CQR's margin for a constant interval, with sliders for α and for the last of the outcomes."""
    values = np.asarray(outcomes, dtype=float)
    n = len(values)
    width = upper - lower
    least = min(lower - 3 * width, values.min())
    most = max(upper + 3 * width, values.max())
    alpha = alt.param("alpha", 0.2, alt.binding_range(min=0.02, max=0.9, step=0.02, name="Miss rate α"))
    last = alt.param("last", values[-1], alt.binding_range(min=least, max=most, step=1, name=f"Week {n}"))
    scored = alt.Chart().transform_calculate(y=f"datum.week == {n} ? last : datum.outcome")
    scored = scored.transform_calculate(
        score=f"max({lower} - datum.y, datum.y - {upper})",
        nearest=f"datum.y < {(lower + upper) / 2} ? {lower} : {upper}",
        p=f"min(1, (1 - alpha) * (1 + 1 / {n}))",
    )
    # Linear interpolation gives the two scores beside the level shares that add up to one.
    margin = (
        scored.transform_window(rank="row_number()", sort=[alt.SortField("score")])
        .transform_calculate(share=f"datum.score * max(0, 1 - abs(datum.rank - 1 - datum.p * {n - 1}))")
        .transform_aggregate(margin="sum(share)", p="max(p)")
        .transform_calculate(
            low=f"{lower} - datum.margin",
            high=f"{upper} + datum.margin",
            text="'Level p = ' + format(datum.p, '.2f') + ', margin Q = ' + format(datum.margin, '.1f')",
        )
    )
    cases = alt.Scale(domain=[least - width / 4, most + width / 4], nice=False)
    hues = alt.Scale(
        domain=["after CQR", "as forecast"], range=[METHOD_COLOURS["cqr"], METHOD_COLOURS["original"]]
    )

    def band(bounds: alt.Chart, name: str) -> alt.Chart:
        rectangle = bounds.transform_calculate(name=f"'{name}'").mark_rect(opacity=0.4)
        return rectangle.encode(
            alt.Y("low:Q", title="Cases", scale=cases),
            alt.Color("name:N", title=None, scale=hues).legend(offset=LEGEND_OFFSET),
            y2="high:Q",
        )

    weekly = scored.encode(
        _weeks("week", n),
        y="y:Q",
        tooltip=[alt.Tooltip("y:Q", title="Outcome"), alt.Tooltip("score:Q", title="Score")],
    )
    layers = [
        band(margin, "after CQR"),
        band(margin.transform_calculate(low=f"{lower}", high=f"{upper}"), "as forecast"),
        weekly.mark_rule(color=INK).encode(y2="nearest:Q"),
        weekly.mark_circle(color=INK, size=50, opacity=1).add_params(alpha, last),
        readout(margin),
    ]
    table = pd.DataFrame({"week": np.arange(1, n + 1), "outcome": values})
    return finish(layers, table, "Past outcomes against an interval, before and after CQR adds its margin.")


def qsa_loss(spreads: ArrayLike, errors: ArrayLike, level: float) -> Any:
    """Each week's pinball loss and their total against the QSA factor, which a slider moves."""
    s = np.asarray(spreads, dtype=float)
    r = np.asarray(errors, dtype=float)
    grid = np.arange(41) / 10
    weeks = [f"week {number + 1}" for number in range(len(s))]
    misses = r - grid[:, None] * s
    losses = pd.DataFrame(np.maximum(level * misses, (level - 1) * misses), columns=weeks)
    # The slope just to the right of each factor: a quantile that sits on its outcome is about to pass it.
    passed = np.where(np.isclose(misses, 0), s > 0, misses < 0)
    table = losses.assign(total=losses.sum(axis=1), w=grid, slope=(passed - level) @ s)
    table = table.melt(["w", "slope"], var_name="name", value_name="loss")
    factor = alt.param("factor", 1, alt.binding_range(min=0, max=grid[-1], step=0.1, name="Factor w"))
    hues = alt.Scale(domain=[*weeks, "total"], range=[*np.resize(PALETTE, len(s)).tolist(), INK])
    base = alt.Chart().encode(
        alt.X("w:Q", title="Factor w").axis(tickCount=8),
        alt.Y("loss:Q", title="Pinball loss (cases)"),
        alt.Color("name:N", title=None, scale=hues).legend(offset=LEGEND_OFFSET),
        tooltip=tooltips(table, name="Line", w="Factor", loss="Loss"),
    )
    chosen = "abs(datum.w - factor) < 0.05"
    total = alt.Chart().transform_filter(f"{chosen} && datum.name == 'total'")
    text = "'Total loss ' + format(datum.loss, '.2f') + ', slope ' + format(datum.slope, '+.0f')"
    layers = [
        base.transform_filter("datum.name != 'total'").mark_line(strokeWidth=1.5).add_params(factor),
        base.transform_filter("datum.name == 'total'").mark_line(strokeWidth=3),
        total.mark_rule(color=INK, strokeDash=[4, 3]).encode(x="w:Q", y="loss:Q", y2=alt.datum(0)),
        base.transform_filter(chosen).mark_circle(size=70, opacity=1),
        readout(total.transform_calculate(text=f"replace({text}, '+0', '0')")),
    ]
    return finish(layers, table, "Each week's loss and their total, against the factor.")


def weight_labels(weights: pd.Series) -> dict[str, str]:
    """``labels`` for :func:`plot_intervals` that give each member of an ensemble its weight."""
    names = readable(weights.index.to_series())
    return {str(member): f"{names[str(member)]} ({weight:.2f})" for member, weight in weights.items()}


def _deciles() -> pd.DataFrame:
    return pd.DataFrame({"start": np.arange(10) / 10, "end": np.arange(1, 11) / 10})


def _pit_bars(bins: alt.Chart, top: float) -> alt.Chart:
    """The axis goes up to ``top`` at least, so that it stands still under a slider."""
    shares = alt.Scale(domain={"unionWith": [0, top]})
    return bins.mark_bar(color=PALETTE[0], binSpacing=2).encode(
        alt.X("start:Q", bin="binned", title="PIT (level of the outcome)").axis(tickCount=5, format=".1f"),
        alt.Y("share:Q", title="Share of outcomes", scale=shares).axis(format="%", tickCount=5),
        x2="end:Q",
        tooltip=[alt.Tooltip("share:Q", title="Share of outcomes", format=".1%")],
    )


def _weeks(field: str, last: int) -> alt.X:
    scale = alt.Scale(domain=[0.5, last + 0.5], nice=False)
    return alt.X(f"{field}:Q", title="Week", scale=scale).axis(
        values=list(range(1, last + 1)), format="d", grid=False
    )
