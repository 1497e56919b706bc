"""How outcomes change after their first report."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from postforecasts.core.levels import is_level
from postforecasts.core.versions import DATE, key_of, outcomes_as_of
from postforecasts.plots.forecasts import RIBBON
from postforecasts.plots.style import INK, finish, time_axis, tooltips

KNOWN = "#ee7733"
LINES = {"Final": "#999999", "Known on the day": KNOWN, "Forecast": RIBBON}


def first_reports(versions: pd.DataFrame) -> pd.DataFrame:
    """Each outcome's ``first`` and ``final`` value, and the ``days`` from its date to the first.

    A hub's first version also holds older weeks, whose first reports are lost. Those are left out.
    """
    key = key_of(versions)
    place = [column for column in key if column != DATE]
    first = versions.dropna(subset="as_of").drop_duplicates(key).rename(columns={"true_value": "first"})
    first_version = first.groupby(place)["as_of"].transform("min")
    first = first[first[DATE] > first_version - pd.Timedelta(days=7)]
    first = first.assign(days=(first["as_of"] - first[DATE]).dt.days).drop(columns="as_of")
    final = outcomes_as_of(versions).drop(columns="as_of").rename(columns={"true_value": "final"})
    return first.merge(final)


def known_on_the_day(forecasts: pd.DataFrame, versions: pd.DataFrame, start: Any, unit: str) -> Any:
    """One model's forecasts for one place, with a slider for the forecast date, and the outcomes of that day."""
    rounds = pd.DatetimeIndex(np.unique(forecasts["forecast_date"]))
    table = _by_round(forecasts, versions, rounds)
    slider = alt.binding_range(min=1, max=len(rounds), step=1, name="Round")
    chosen = alt.param("chosen", int(rounds.searchsorted(pd.Timestamp(start))) + 1, slider)
    low, high = table.loc[table["kind"] != "Forecast", "true_value"].agg(["min", "max"])
    scale = alt.Scale(domain=[0.8 * low, 1.2 * high], nice=False)
    value = alt.Y("true_value:Q", scale=scale, title=unit)

    shown = alt.Chart().transform_filter("datum.since < chosen && chosen <= datum.until")
    shown = shown.encode(time_axis(DATE, table[DATE]))
    band = shown.transform_filter("datum.kind == 'Forecast'").mark_area(color=RIBBON, opacity=0.25, clip=True)
    band = band.encode(alt.Y("lower:Q", scale=scale, title=unit), y2="upper:Q")
    lines = shown.transform_filter(alt.FieldOneOfPredicate("kind", list(LINES)))
    lines = lines.mark_line(point=alt.OverlayMarkDef(size=22, clip=True), clip=True).encode(
        value,
        alt.Color("kind:N", scale=alt.Scale(domain=list(LINES), range=list(LINES.values())), title=None),
        tooltip=tooltips(table, kind="What", target_end_date="Week ending", true_value="Value"),
    )
    day = shown.transform_filter("datum.kind == 'day'")
    date = day.transform_calculate(text=f"'Forecast date: ' + utcFormat(datum.{DATE}, '%e %b %Y')")
    revision = shown.transform_filter("datum.kind == 'revision'").transform_calculate(
        text="'Newest report: ' + format(datum.true_value, ',.4~r') + ', final: ' + format(datum.upper, ',.4~r')"
    )
    layers = [
        band.add_params(chosen),
        lines,
        day.mark_rule(color=INK, strokeDash=[4, 3]),
        revision.mark_rule(color=INK, strokeWidth=2.5).encode(value, y2="upper:Q"),
        _in_corner(date, y=10),
        _in_corner(revision, y=26),
    ]
    return finish(layers, table, "The outcomes as known on a chosen forecast date, beside the final ones.")


def _by_round(forecasts: pd.DataFrame, versions: pd.DataFrame, rounds: pd.DatetimeIndex) -> pd.DataFrame:
    """All that the chart can show. A row is shown from the round numbered ``since``, and before ``until``."""
    own = versions.merge(forecasts[["location", "target_type"]].drop_duplicates())
    own = own[own[DATE].between(rounds[0] - pd.Timedelta(weeks=4), forecasts[DATE].max())]
    final = outcomes_as_of(own)

    reports = own.dropna(subset="as_of")
    reports = reports.assign(since=rounds.searchsorted(reports["as_of"]))
    replaced = reports.groupby(DATE)["since"].shift(-1, fill_value=len(rounds))

    bands = _bands(forecasts)
    made = rounds.searchsorted(bands["forecast_date"])

    numbers = np.arange(len(rounds))
    newest = pd.concat(
        outcomes_as_of(own, day).tail(1).assign(since=number, until=number + 1)
        for number, day in enumerate(rounds)
    )
    parts = {
        "Final": final.assign(since=0, until=len(rounds)),
        "Known on the day": reports.assign(until=replaced),
        "Forecast": bands.assign(since=made, until=made + 1),
        "day": pd.DataFrame({DATE: rounds, "since": numbers, "until": numbers + 1}),
        "revision": newest.join(final.set_index(DATE)["true_value"].rename("upper"), on=DATE),
    }
    table = pd.concat(part.assign(kind=kind) for kind, part in parts.items())
    return table[["kind", DATE, "since", "until", "true_value", "lower", "upper"]].reset_index(drop=True)


def _bands(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Each forecast's 90% interval. Its median goes by the name of the outcomes, whose line it shares."""
    columns = {}
    for name, level in {"lower": 0.05, "true_value": 0.5, "upper": 0.95}.items():
        rows = forecasts[is_level(forecasts["quantile"], level)]
        columns[name] = rows.set_index(["forecast_date", DATE])["prediction"]
    return pd.concat(columns, axis=1).reset_index()


def _in_corner(row: alt.Chart, y: int) -> alt.Chart:
    text = row.mark_text(color=INK, align="right", fontSize=12)
    return text.encode(x=alt.value({"expr": "width - 6"}), y=alt.value(y), text="text:N")
