"""How a chapter's charts, tables and numbers are shown, in the build and in JupyterLab."""

import gc
import html
import itertools
import json
import re
from dataclasses import dataclass
from typing import Any

import altair as alt
import pandas as pd
import vl_convert

from postforecasts.core.formatting import as_text, percent, share, verdict, verdict_interval
from postforecasts.core.progress import collect_garbage_seldom
from postforecasts.plots.embedding import VEGA_LITE, chart_html
from postforecasts.plots.style import NAMES, VERBATIM, readable, title_of

#: The kinds of output that the build turns into a page.
CHART = "text/x-postforecasts-chart"
TABLE = "text/x-postforecasts-table"
VALUES = "text/x-postforecasts-values"
HEADINGS = {
    "wis": "WIS",
    "original_wis": "Original WIS",
    "relative_change": "Change",
    "overprediction": "Over\N{SOFT HYPHEN}prediction",
    "underprediction": "Under\N{SOFT HYPHEN}prediction",
    "interval_coverage_50": "50% coverage",
    "interval_coverage_90": "90% coverage",
    "ae_median": "Error of median",
    "quantile": "Level",
    "n": "Forecasts",
}
FORMATS: dict[str, Any] = {
    "relative_change": verdict,
    "bias": lambda value: f"{value:z.2f}".replace("-", "−"),
    "interval_coverage_50": share,
    "interval_coverage_90": share,
}
_NUMERIC = re.compile(r"(over )?[−+×-]?[\d.,]+(e[−+-]\d+)?%?\*?|over a trillion|")
_building = False
_tab_numbers = itertools.count()


@dataclass
class Tabs:
    """Several views of one figure, charts or tables: tabs on a page, and one after the other in JupyterLab."""

    views: dict[str, Any]

    def _ipython_display_(self) -> None:
        from IPython.display import Markdown, display

        if _building:
            display({CHART: self._html()}, raw=True)
            return
        for name, view in self.views.items():
            display(Markdown(f"**{escape(name)}**"), view)

    def _html(self) -> str:
        group = f"tabs-{next(_tab_numbers)}"
        parts = []
        for number, (name, view) in enumerate(self.views.items()):
            is_first = number == 0
            checked = " checked" if is_first else ""
            pane = _table_html(view) if isinstance(view, pd.DataFrame) else chart_html(view, is_first)
            parts.append(
                f'<input type="radio" name="{group}" id="{group}-{number}"{checked}>'
                f'<label for="{group}-{number}">{html.escape(name)}</label>{pane}'
            )
        return f'<div class="pf-tabs">{"".join(parts)}</div>'


def show_charts_offline() -> None:
    """In JupyterLab, show charts as Vega-Lite with a PNG to fall back on; neither needs a network."""

    def render(spec: dict) -> dict[str, Any]:
        image = vl_convert.vegalite_to_png(spec, vl_version=VEGA_LITE)
        return {f"application/vnd.vegalite.{VEGA_LITE.partition('_')[0]}+json": spec, "image/png": image}

    if not _building:
        alt.renderers.register("postforecasts", render)
        alt.renderers.enable("postforecasts")


def capture_for_page() -> None:
    """Run by the build before a chapter's first cell."""
    from IPython import get_ipython

    global _building
    _building = True
    collect_garbage_seldom()
    gc.freeze()  # the libraries that are loaded by now will never be garbage
    shell: Any = get_ipython()
    formatter = shell.display_formatter.mimebundle_formatter
    formatter.for_type(alt.TopLevelMixin, lambda chart: {CHART: chart_html(chart)})
    formatter.for_type(pd.DataFrame, lambda table: {TABLE: table_markdown(table)})
    formatter.for_type(pd.Series, lambda column: {TABLE: table_markdown(column.to_frame())})


def glue(*values: tuple[Any, str]) -> None:
    """Hand the build the text of each value that a passage quotes, given with its format."""
    from IPython.display import display

    display({VALUES: json.dumps([_quoted(value, style) for value, style in values])}, raw=True)


def _quoted(value: Any, style: str) -> str:
    if style == "change":
        return percent(value)
    if style == "verdict":
        return verdict(value)
    text = format(value, style)
    return text.replace("-", "−") if style.endswith(("f", "%")) else text


def escape(text: str) -> str:
    """Text that Markdown leaves as it is."""
    return re.sub(r"([\\`*_{}\[\]<>|$&#~!:@])", r"\\\1", " ".join(text.split()))


def table_markdown(table: pd.DataFrame) -> str:
    headings, body, numeric = _table_text(table)
    rule = ["--:" if is_numeric else ":--" for is_numeric in numeric]
    rows = [map(escape, headings), rule, *(map(escape, row) for row in body)]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def _table_html(table: pd.DataFrame) -> str:
    """With the classes that the page's theme gives a table made from Markdown."""
    headings, body, numeric = _table_text(table)
    sides = ["right" if is_numeric else "left" for is_numeric in numeric]

    def line(tag: str, row: list[str]) -> str:
        cells = (
            f'<{tag} class="text-{side}">{html.escape(text)}</{tag}>'
            for text, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    rows = f"<thead>{line('th', headings)}</thead><tbody>{''.join(line('td', row) for row in body)}</tbody>"
    scrolling = f'<div class="pst-scrollable-table-container"><table class="table">{rows}</table></div>'
    return f'<div class="pf-pane">{scrolling}</div>'


def _table_text(table: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """The headings, the rows, and which columns hold numbers.

    Methods and protocols appear under their readable names, except in columns such as ``model`` and ``code``.
    """
    verbatim = set(map(str, table.columns)) if table.columns.name in VERBATIM else set()
    table = table.reset_index(drop=not any(table.index.names))
    if {"relative_change", "lower", "upper"} <= set(table.columns):
        intervals = list(map(verdict_interval, table["lower"], table["upper"]))
        table = table.assign(lower=intervals).drop(columns="upper")
        table = table.rename(columns={"lower": "95% interval"})
    cells = as_text(table, FORMATS)
    if len(cells):
        cells = cells.apply(readable)
    headings = [name if name in verbatim else _heading(name) for name in cells.columns]
    numeric = [all(map(_NUMERIC.fullmatch, values)) for _, values in cells.items()]
    return headings, cells.to_numpy().tolist(), numeric


def _heading(name: str) -> str:
    if name in HEADINGS:
        return HEADINGS[name]
    name = ", ".join(NAMES.get(part, part) for part in name.split(", "))
    return name if name != name.lower() else title_of(name)
