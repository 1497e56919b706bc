"""Charts in a web page: a static SVG, which a script swaps for the live chart. Nothing needs a network."""

import html
import itertools
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

import altair as alt
import vl_convert

from postforecasts.plots.style import INK

STATIC = Path(__file__).parent / "static"
VEGA_LITE = "_".join(alt.SCHEMA_VERSION.split(".")[:2])
_chart_numbers = itertools.count()
_TEXT = {"labelColor": INK, "titleColor": INK}
_ON_PAGE = {
    "axis": _TEXT | {"gridColor": "#88888830", "domainColor": "#888888", "tickColor": "#888888"},
    "legend": _TEXT,
    "header": _TEXT,
    "title": {"color": INK},
}


def chart_html(chart: Any, static: bool = True) -> str:
    """One line of HTML that takes its text colour from the page. Without ``static`` it is far lighter."""
    spec = chart.to_dict(validate=False)
    config = spec.setdefault("config", {})
    for part, colours in _ON_PAGE.items():
        config[part] = config.get(part, {}) | colours
    config |= {"background": "transparent", "aria": False}  # the figure as a whole carries the alt text
    svg = "<noscript>This view needs JavaScript.</noscript>"
    if static:
        svg = _for_page(vl_convert.vegalite_to_svg(spec, vl_version=VEGA_LITE, allowed_base_urls=[]))
    spec["datasets"] = {name: _by_column(rows) for name, rows in spec.get("datasets", {}).items()}
    text = json.dumps(spec, separators=(",", ":"))
    text = text.replace(f'"{INK}"', '"currentColor"')
    text = text.replace("<", "\\u003c")  # so that no name in the data can end the script
    label = html.escape(spec.get("description", "Chart")).replace("\n", " ")
    return (
        f'<div class="pf-chart"><div class="pf-view" role="img" aria-label="{label}">{svg}</div>'
        f'<div class="pf-controls"></div><script type="application/json">{text}</script></div>'
    )


def _for_page(svg: str) -> str:
    """Shorten the coordinates, and give gradients and clips names that no other chart on the page has."""
    prefix = f"c{next(_chart_numbers)}-"

    def to_one_decimal(coordinates: re.Match[str]) -> str:
        return re.sub(r"(\.\d)\d+", r"\1", coordinates[0])

    def tidy(tag: re.Match[str]) -> str:
        text = tag[0].replace(f'="{INK}"', '="currentColor"')
        text = re.sub(r'( id="|url\(#)', rf"\g<1>{prefix}", text)
        return re.sub(r'(?<= d=")[^"]+|(?<=translate\()[^)]+', to_one_decimal, text)

    return re.sub(r"<[^>]+>", tidy, svg).replace("\n", " ")


def _by_column(rows: list[dict[str, Any]]) -> dict[str, list]:
    """Less than half the size of rows. The loader turns them back."""
    if not rows:
        return {}
    return {name: [row[name] for row in rows] for name in rows[0]}


@cache  # bundling takes seconds
def chart_script() -> str:
    """Vega and the loader. The bundle gets a scope of its own, or its names clash with the page's."""
    bundle = vl_convert.javascript_bundle(vl_version=VEGA_LITE)  # type: ignore[call-arg]
    return f"(()=>{{\n{bundle}\n}})();\n" + (STATIC / "charts.js").read_text(encoding="utf-8")


def chart_style() -> str:
    return (STATIC / "charts.css").read_text(encoding="utf-8")
