"""The benchmark's summary for people to read: as text, and as one self-contained web page."""

import textwrap
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.benchmark.seasons import DEVELOPMENT, Season
from postforecasts.benchmark.seen import MEANINGS
from postforecasts.benchmark.summary import RIVALS
from postforecasts.core.formatting import aligned, printable, share, verdict, verdict_interval
from postforecasts.scoring.changes import ALL

LINE = 110  # characters of prose
SIMULATED = "SIMULATED DATA. The models and the results are made up, and say nothing of the real hubs."
READING = (
    "A figure is a model's summed weighted interval score (WIS) over that of its original forecasts, for one target "
    "and season, so 0.900 is 10% better. Averages are geometric means. Seasons count equally, so over several "
    "the median model is a mean of medians. Brackets hold 95% intervals. 'Over guarded' sets the average model "
    "against guarded on the same forecasts, so above 1 is worse than guarded. 'Log scale' is the average model on "
    "log(1 + x), and 'cover' is the share of outcomes inside that interval. "
    "'Seen' says whether the method's fit or design had seen the season:"
)
CONDITION = (
    "A limit on harm holds for a model's total over a season, on the outcomes as they stood. "
    "Later revisions can take a model past it."
)
LEFT_OUT = (
    "Germany's ARE in 2024-25 is left out, which we decided after seeing its result. Its outcomes were reported in "
    "another unit, and the first design of guarded was up to six times as bad as the originals."
)
NEXT = "These are the seasons for developing on. When your method is fixed, run it once on the seasons named 'test'."
DOTS = (
    "Each dot is one model and target, and an arrow is one that runs off the scale. The diamond is their geometric "
    "mean, with its 95% interval."
)
STYLE = """
body { max-width: 68rem; }
td, th { padding-inline: 0.4rem; }
td { white-space: nowrap; }
td:first-child { white-space: normal; overflow-wrap: anywhere; min-width: 6rem; }
th { white-space: normal; vertical-align: bottom; }
.simulated { font-weight: bold; border: 2px solid; padding: 0.5rem 1rem; }
"""


def ratio_text(ratio: float, digits: int = 3) -> str:
    """
    >>> ratio_text(0.8941), ratio_text(12.34), ratio_text(3e9)
    ('0.894', '12', 'over 1,000')
    """
    if np.isnan(ratio):
        return ""
    if ratio >= 1000:
        return "over 1,000"
    return f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.{digits}f}"


def _with_interval(ratio: float, lower: float, upper: float) -> str:
    """A method that ran away, or changed nothing, has no interval worth showing.

    An end that is close to 1 needs a third digit, to show on which side it lies.

    >>> _with_interval(0.93, 0.881, 0.979), _with_interval(0.93, 0.881, 0.997)
    ('0.930 (0.88–0.98)', '0.930 (0.881–0.997)')
    """
    has_interval = lower < upper < 1000
    if not has_interval:
        return ratio_text(ratio)
    digits = 3 if 1 in (round(lower, 2), round(upper, 2)) else 2
    return f"{ratio_text(ratio)} ({ratio_text(lower, digits)}–{ratio_text(upper, digits)})"


def readable_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary's figures as text, under headings in words."""

    def interval(ratio: str, prefix: str) -> list[str]:
        return list(map(_with_interval, summary[ratio], summary[f"{prefix}lower"], summary[f"{prefix}upper"]))

    columns = {
        "Method": summary["method"],
        "Median model": summary["median"].map(ratio_text),
        "Average model": interval("ratio", ""),
        "Hub's ensemble": interval("ensemble", "ensemble_"),
        "Worst": summary["worst"].map(ratio_text),
        "Log scale": summary["log_ratio"].map(ratio_text),
        "Over guarded": interval("paired", "paired_"),
        "50% cover": summary["coverage_50"].map(share),
        "95% cover": summary["coverage_95"].map(share),
        "Seen": summary["seen"],
    }
    return pd.DataFrame(columns)


def report_text(summary: pd.DataFrame, seasons: list[Season]) -> str:
    blocks = [f"{title}\n{aligned(table)}" for title, table in _sections(summary, seasons)]
    blocks += [_wrapped(printable(sentence)) for sentence in _verdicts(summary, seasons)]
    meanings = [_wrapped(line, indent="  ") for line in _meanings(summary)]
    blocks.append("\n".join([_wrapped(READING), *meanings]))
    blocks += map(_wrapped, _notes(seasons))
    if seasons[0].simulated:
        blocks = [SIMULATED, *blocks, SIMULATED]
    return "\n\n".join(blocks)


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, LINE, initial_indent=indent, subsequent_indent=2 * indent)


def report_html(summary: pd.DataFrame, seasons: list[Season], chart: Any) -> str:
    from postforecasts.hub.commands.comparison_report import web_page
    from postforecasts.plots.embedding import chart_html

    tables = [_table_html(title, table) for title, table in _sections(summary, seasons)]
    body = ["<h1>The postforecasts benchmark</h1>"]
    if seasons[0].simulated:
        body.append(f'<p class="simulated">{SIMULATED}</p>')
    body += [f"<p>{escape(line)}</p>" for line in _verdicts(summary, seasons)]
    body += [tables[-1], f"<p>{escape(READING)}</p><ul>"]
    body += [f"<li>{escape(line)}</li>" for line in _meanings(summary)]
    body.append("</ul>")
    body += [f"<p>{escape(line)}</p>" for line in _notes(seasons)]
    body += [f"<h2>Every model</h2><p>{DOTS}</p>", chart_html(chart), *tables[:-1]]
    return web_page("The postforecasts benchmark", "".join(body), STYLE)


def _table_html(title: str, table: pd.DataFrame) -> str:
    return f'<h2>{escape(title)}</h2><div class="table">{table.to_html(index=False, border=0, escape=True)}</div>'


def _sections(summary: pd.DataFrame, seasons: list[Season]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each season's title and table, and then those of all together if there are several."""
    titles = {season.name: season.title for season in seasons}
    if len(seasons) > 1:
        titles[ALL] = f"All {len(seasons)} seasons"
    for name, title in titles.items():
        rows = summary[summary["season"] == name]
        rows = rows.assign(method=list(map(_with_limit, rows["method"], rows["max_harm"])))
        yield f"{title}: {rows['models'].max()} models and targets", readable_summary(rows)


def _with_limit(method: str, max_harm: float) -> str:
    """So that a table of a user's method under a limit is not taken for one without."""
    if method in RIVALS or np.isnan(max_harm):
        return method
    return f"{method} ({100 * max_harm:g}% limit)"


def _verdicts(summary: pd.DataFrame, seasons: list[Season]) -> list[str]:
    """A sentence on each of the user's methods."""
    overall = summary[(summary["season"] == ALL) & ~summary["method"].isin([*RIVALS, "original"])]
    on_average = ", on average over the seasons," if len(seasons) > 1 else ""
    sentences = []
    for row in overall.to_dict("records"):
        method = row["method"]
        if not np.isnan(row["max_harm"]):
            method += f" under a limit of {100 * row['max_harm']:g}%"
        sentence = (
            f"With {method}, the median model is{on_average} {verdict(row['median'] - 1)}. "
            f"The worst result is {verdict(row['worst'] - 1)}."
        )
        if not np.isnan(row["paired"]):
            interval = verdict_interval(row["paired_lower"] - 1, row["paired_upper"] - 1)
            sentence += f" Against guarded, the average model is {verdict(row['paired'] - 1)} ({interval})."
        sentences.append(sentence)
    return sentences


def _meanings(summary: pd.DataFrame) -> list[str]:
    used = set(summary["seen"])
    return [f"{label}: {meaning}" for label, meaning in MEANINGS.items() if label in used]


def _notes(seasons: list[Season]) -> list[str]:
    real = {season.name for season in seasons if not season.simulated}
    notes = [CONDITION]
    if real - set(DEVELOPMENT):
        notes.append(LEFT_OUT)
    elif real:
        notes.append(NEXT)
    return notes
