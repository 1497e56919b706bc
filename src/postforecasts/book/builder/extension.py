"""For Sphinx: charts as numbered figures, letters for appendices, and links from methods to their source."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from string import ascii_uppercase
from typing import Any, ClassVar

from docutils import nodes
from docutils.parsers.rst import directives
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.docutils import SphinxDirective

from postforecasts.book.builder.scripts import APPENDIX
from postforecasts.methods import available_methods, configure


class Chart(SphinxDirective):
    """The argument is a file of HTML beside the page, and the content is the caption."""

    required_arguments = 1
    has_content = True
    option_spec: ClassVar[dict[str, Any]] = {"name": directives.unchanged}

    def run(self) -> list[nodes.Node]:
        html = Path(self.env.relfn2path(self.arguments[0])[1]).read_text(encoding="utf-8")
        figure = nodes.figure("", nodes.raw("", html, format="html"))
        text = " ".join(self.content).strip()
        if text:
            inline, _ = self.state.inline_text(text, self.lineno)
            figure += nodes.caption(text, "", *inline)
        self.add_name(figure)
        return [figure]


def letter_appendices(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Sphinx numbers the appendices on from the chapters. Put a letter wherever it put that number."""
    appendices = [page for page in env.toc_secnumbers if page.startswith(f"book/{APPENDIX}")]
    for page, letter in zip(appendices, ascii_uppercase, strict=False):
        tables: list[Any] = [env.toc_secnumbers[page], *env.toc_fignumbers.get(page, {}).values()]
        for table in tables:
            table.update({name: (letter, *number[1:]) for name, number in table.items() if number})
        for node in [env.titles[page], *env.tocs[page].findall(nodes.reference)]:
            if node.get("secnumber"):
                node["secnumber"] = [letter, *node["secnumber"][1:]]
    return appendices


def _source_of(method: str) -> tuple[str, Any]:
    function = inspect.unwrap(configure(method).fit)
    return "_methods/" + function.__module__.rpartition(".")[2], function


def link_methods(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Viewcode links functions alone, and the reference's table of methods names none."""
    if page != "book/api":
        return
    for row in tree.findall(nodes.row):
        name = row[0].astext()
        if name in available_methods():
            target, function = _source_of(name)
            address = f"{app.builder.get_relative_uri(page, target)}#line-{function.__code__.co_firstlineno}"
            for paragraph in row[0].findall(nodes.paragraph):
                paragraph += [nodes.Text(" "), nodes.reference("", "[source]", refuri=address, internal=True)]


def method_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    for target, function in dict(map(_source_of, available_methods())).items():
        code = Path(function.__code__.co_filename).read_text(encoding="utf-8")
        listing = highlight(code, PythonLexer(), HtmlFormatter(lineanchors="line"))
        title = function.__module__
        yield target, {"title": title, "body": f"<h1>Source code for {title}</h1>{listing}"}, "page.html"


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("chart", Chart)
    app.connect("env-get-updated", letter_appendices, priority=900)  # after Sphinx has numbered them
    app.connect("doctree-resolved", link_methods)
    app.connect("html-collect-pages", method_pages)
    return {"parallel_read_safe": True}
