"""A comparison as text, and as one self-contained web page."""

from collections.abc import Callable
from html import escape
from typing import Any

import pandas as pd

from postforecasts.core.formatting import aligned, as_text, printable, share, verdict, verdict_interval
from postforecasts.hub.jobs.comparison import Comparison
from postforecasts.hub.jobs.recommendation import UNIT
from postforecasts.scoring.scores import COVERAGES

LEARNT = {
    "reported": "Each method was replayed with the outcomes as they stood on each forecast date.",
    "final": "Each method was replayed with only the outcomes due by each forecast date, but in their final values.",
}
HINDSIGHT = "What hindsight is worth"
BOTH_WAYS = "The change in WIS when methods learn from outcomes as reported, as a forecaster must, and from final ones."
FORMATS: dict[str, Callable[[Any], str]] = {
    "As reported": verdict,
    "With final outcomes": verdict,
    "Change": verdict,
    "50% coverage": share,
    "90% coverage": share,
}
STYLE = """
:root { color-scheme: light dark; }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 50rem; margin: 2rem auto; padding: 0 1rem; }
h2, li, p { overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; }
.table { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.5rem; text-align: right; border-bottom: 1px solid #8884; white-space: nowrap; }
th:first-child, td:first-child { text-align: left; }
"""
READING = (
    "The weighted interval score (WIS) is lower for better forecasts. Lines "
    "are 95% confidence intervals, from Student's t on blocks of consecutive rounds. A calibrated 90% interval "
    "covers 90% of outcomes."
)


def readable_changes(changes: pd.DataFrame) -> pd.DataFrame:
    adjusted = changes["method"] != "original"
    intervals = pd.Series(map(verdict_interval, changes["lower"], changes["upper"]), index=changes.index)
    columns = {
        "WIS": changes["wis"],
        "Change": changes["relative_change"].where(adjusted),
        "95% interval": intervals.where(adjusted),
        "50% coverage": changes[COVERAGES[0]],
        "90% coverage": changes[COVERAGES[1]],
    }
    return changes[[*_groups(changes), "method"]].assign(**columns)


def changes_text(comparison: Comparison) -> str:
    blocks = []
    for title, rows in _sections(comparison):
        blocks.append(f"{printable(title)}\n{aligned(readable_changes(rows), FORMATS)}")
    return "\n\n".join(blocks)


def hindsight_text(comparison: Comparison) -> list[str]:
    if comparison.hindsight is None:
        return []
    table = aligned(_readable_hindsight(comparison.hindsight), FORMATS)
    return [f"{HINDSIGHT}\n{BOTH_WAYS}\n{table}"]


def advice_text(comparison: Comparison) -> str:
    lines = [f"  {printable(line)}" for line in _advice(comparison)]
    return "\n".join(["Recommendation", *lines])


def report_html(comparison: Comparison, source: str, scale: str) -> str:
    body = [
        "<h1>Does post-processing help?</h1>",
        f"<p>Forecasts from <code>{escape(source)}</code>, scored on the {escape(scale)} scale. "
        f"{LEARNT[comparison.outcomes]} {READING}</p>",
        "<h2>Recommendation</h2>",
        _list(_advice(comparison)),
    ]
    for title, rows in _sections(comparison):
        body.append(f"<h2>{escape(title)}</h2>")
        body += _charts(rows)
        body.append(_table(readable_changes(rows)))
    if comparison.hindsight is not None:
        body.append(f"<h2>{HINDSIGHT}</h2><p>{BOTH_WAYS}</p>")
        body.append(_table(_readable_hindsight(comparison.hindsight)))
    notes = comparison.report.lines()
    if notes:
        body.append("<h2>Notes on the input</h2>")
        body.append(_list(notes))
    return web_page("Post-processing methods compared", "".join(body))


def _charts(changes: pd.DataFrame) -> list[str]:
    # Altair is slow to import, and only a page needs it.
    from postforecasts.plots.changes import RESULTS, plot_eval
    from postforecasts.plots.embedding import chart_html
    from postforecasts.plots.scores import plot_interval_coverage

    charts = []
    adjusted = changes["method"] != "original"
    if adjusted.any():
        charts.append(plot_eval(changes.loc[adjusted, list(RESULTS)]))
    if changes[list(COVERAGES)].notna().any(axis=None):
        charts.append(plot_interval_coverage(changes))
    return [chart_html(chart) for chart in charts]


def web_page(title: str, body: str, further_style: str = "") -> str:
    """A page that needs no network. The title and the body are HTML, so users' text must be escaped already."""
    from postforecasts.plots.embedding import chart_script, chart_style

    # Either of these inside the script would end it early.
    script = chart_script().replace("</script", "<\\/script").replace("<!--", "\\x3C!--")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><link rel="icon" href="data:,">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{STYLE}{further_style}{chart_style()}</style></head>\n"
        f"<body>{body}<script>{script}</script></body></html>\n"
    )


def _readable_hindsight(hindsight: pd.DataFrame) -> pd.DataFrame:
    return hindsight.rename(columns={"reported": "As reported", "final": "With final outcomes"})


def _table(table: pd.DataFrame) -> str:
    return f'<div class="table">{as_text(table, FORMATS).to_html(index=False, border=0, escape=True)}</div>'


def _groups(changes: pd.DataFrame) -> list[str]:
    """The columns that a comparison is grouped by, which stand before ``method``."""
    return list(changes.columns[: changes.columns.get_loc("method")])


def _sections(comparison: Comparison) -> list[tuple[str, pd.DataFrame]]:
    groups = _groups(comparison.changes)
    if not groups:
        return [("All forecasts", comparison.changes)]
    sections = []
    for _, rows in comparison.changes.groupby(groups, sort=False, dropna=False):
        names = as_text(rows[groups].head(1)).iloc[0].items()
        title = ", ".join(text if name in UNIT else f"{name} {text}" for name, text in names)
        sections.append((title, rows.drop(columns=groups)))
    return sections


def _advice(comparison: Comparison) -> list[str]:
    return [
        f"{row.model}, {row.target_type}. {row.reason}" for row in comparison.recommendations.itertuples()
    ]


def _list(lines: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"
