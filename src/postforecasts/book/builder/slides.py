"""The course's deck: ``book/slides.py`` with the book's own figures put in, set by sphinx-revealjs.

The deck borrows what the chapters have drawn, so it costs the build no analysis and cannot disagree with them.
"""

import html
import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from nbformat import NotebookNode

from postforecasts.book.builder import site
from postforecasts.book.builder.built import Page
from postforecasts.book.builder.execution import Run
from postforecasts.book.builder.prose import Prose, References
from postforecasts.book.builder.scripts import STUDY, Script, labels, tags, unnumbered, with_values
from postforecasts.book.display import CHART, TABLE
from postforecasts.core.errors import PostforecastsError, require, require_known

FOLDER = "slides"
STATIC = Path(__file__).parent / "static"
#: ``![](label)`` on a line of its own stands for the figure or table with that label.
PICTURE = re.compile(r"(?m)^!\[\]\(([\w-]+)\)$")
#: Stands for the ``<study>`` passage of the label's caption, which the chapter's checks keep true.
FINDING = re.compile(r"\{finding\}`([\w-]+)`")
SETTINGS = {
    "extensions": ["myst_parser", "sphinx_revealjs"],
    "myst_enable_extensions": ["attrs_block", "colon_fence", "dollarmath"],
    "revealjs_html_theme": "revealjs-simple",
    "revealjs_use_section_ids": True,
    "revealjs_static_path": [str(STATIC)],
    "revealjs_style_theme": "slides.css",
    "revealjs_script_files": ["revealjs/dist/reveal.js", "slides.js"],
    "revealjs_script_conf": "deckSettings()",
    "revealjs_script_plugins": [{"name": "RevealNotes", "src": "revealjs/plugin/notes/notes.js"}],
    # The book has these already, two folders up from the deck's static files.
    "revealjs_css_files": ["../../_static/charts.css"],
    "revealjs_js_files": [("../../_static/charts.js", {"defer": "defer"})],
    "mathjax_path": "../../_static/mathjax/tex-chtml.js",
    "mathjax3_config": {"chtml": {"matchFontHeight": False}},  # a hidden slide has no height to match
}
REDIRECT = """\
<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Slides</title>
<meta http-equiv="refresh" content="0; url={address}">
<a href="{address}">This chapter's slides are in the course's deck.</a></html>
"""


def address(chapter: Script) -> str:
    """Where the deck takes up a chapter, from the deck's folder. With no such target it opens at the start."""
    return f"index.html#/chapter-{chapter.number}"


def check_labels(scripts: list[Script]) -> None:
    """Refuse a deck that borrows what no page has, before any chapter has been run for nothing."""
    cells = [cell for script in scripts for cell in script.notebook.cells]
    captions = {cell.metadata["caption"]: cell.source for cell in cells if "caption" in cell.metadata}
    for deck in (script for script in scripts if script.is_deck):
        for cell in deck.notebook.cells:
            _check_slide(cell.source, captions, f"{deck.path.name}, cell {cell.metadata.number},")


def _check_slide(text: str, captions: dict[str, str], place: str) -> None:
    findings = FINDING.findall(text)
    for label in PICTURE.findall(text) + findings:
        try:
            require_known("figure or table", label, sorted(captions))
        except PostforecastsError as error:
            raise PostforecastsError(f'{place} needs a page with caption="{label}". {error}') from None
    for label in findings:
        require(
            STUDY.search(captions[label]),
            f"{place} quotes the finding of {label}, but that caption has no <study> passage. "
            "Give it one, or take the finding off the slide.",
        )


@dataclass(frozen=True)
class Lender:
    """The finished book, as the deck borrows from it."""

    runs: list[Run]
    notebooks: dict[str, NotebookNode]
    pages: dict[str, Page]
    references: References

    def picture(self, label: str) -> str:
        """The figure or table, over a link to its caption; or else the reason why this build lacks it."""
        run = self._home(label)
        script = run.script
        page = f"../{script.document}.html"
        if script.name not in self.notebooks:
            command = f"<code>postforecasts book {unnumbered(script.name)}</code>"
            return _absent(page, script, f"which was not run in this build. {command} adds it.")
        if label not in labels(self.notebooks[script.name]):
            return _absent(page, script, "which draws it only for the real data and the default parameters.")
        source = f"{self.references.label(label)} in the book"
        if run.changed:
            source += ", run with other parameters"
        credit = f'<p class="source"><a href="{page}#{label}">{html.escape(source)}</a></p>'
        return _stage(self.pages[script.name].exhibit(label)) + credit

    def finding(self, label: str) -> str:
        """Nothing, unless the page was run on the real data with its defaults."""
        notebook = self.notebooks.get(self._home(label).script.name)
        if notebook is None:
            return ""
        cells = with_values(notebook, mark_study=True)
        caption = " ".join(cell.source for cell in cells if cell.metadata.get("caption") == label)
        text = Prose(self.references).plain(" ".join(STUDY.findall(caption)))
        return re.sub(r"\[([^\]]*)\]\(#\w+\)", r"\1", " ".join(text.split()))  # a deck has no glossary

    def _home(self, label: str) -> Run:
        return next(run for run in self.runs if label in labels(run.script.notebook))


def write_deck(deck: Run, book: Lender, out: Path) -> None:
    """Into the built book ``out``, with a page at the address that each chapter's own deck once had."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        text = _markdown(with_values(book.notebooks[deck.script.name]), book, folder)
        (folder / "index.md").write_text(text, encoding="utf-8")
        settings = [f"{setting} = {value!r}\n" for setting, value in SETTINGS.items()]
        (folder / "conf.py").write_text("".join(settings), encoding="utf-8")
        site.sphinx("sphinx.cmd.build", ["-b", "revealjs", ".", "deck"], folder, "The slides failed:")
        _copy_what_is_used(folder / "deck", out / FOLDER)
    if deck.data == "simulated":
        _mark_simulated(out / FOLDER / "index.html")
    for chapter in (run.script for run in book.runs if run.script.is_chapter):
        redirect = REDIRECT.format(address=address(chapter))
        (out / FOLDER / f"{chapter.name}.html").write_text(redirect, encoding="utf-8")


def _markdown(cells: list[NotebookNode], book: Lender, folder: Path) -> str:
    """A code cell gives its chart or table, and with the tag ``show-input`` its code."""

    def included(picture: str) -> str:
        number = len(list(folder.glob("*.picture")))
        (folder / f"{number}.picture").write_text(_own_names(picture, number), encoding="utf-8")
        return f"```{{raw}} html\n:file: {number}.picture\n```"

    blocks = []
    for cell in cells:
        if cell.cell_type == "markdown":
            text = FINDING.sub(lambda match: book.finding(match[1]), cell.source)
            blocks.append(PICTURE.sub(lambda match: included(book.picture(match[1])), text))
            continue
        if "show-input" in tags(cell):
            blocks.append(f"```python\n{cell.source}\n```")
        for data in (output.get("data", {}) for output in cell.outputs):
            if CHART in data:
                blocks.append(included(_stage(data[CHART])))
            elif TABLE in data:
                blocks.append(data[TABLE])
    return "\n\n".join(blocks) + "\n"


def _stage(picture: str) -> str:
    return f'<div class="stage" data-prevent-swipe><div class="fit">{picture}</div></div>'


def _absent(page: str, script: Script, reason: str) -> str:
    link = f'<a href="{page}">{html.escape(script.title)}</a>'
    return f'<div class="stage absent"><p>This picture is from {link}, {reason}</p></div>'


def _own_names(picture: str, number: int) -> str:
    """Each page numbers its tabs and clip paths from zero, and those of one name would act together."""
    return re.sub(r'( (?:name|id|for)="|url\(#)(?=tabs-|c\d+-)', rf"\g<1>picture-{number}-", picture)


def _copy_what_is_used(deck: Path, target: Path) -> None:
    """The themes, fonts and plug-ins that come with reveal.js are twenty times the size of what the deck loads."""
    page = (deck / "index.html").read_text(encoding="utf-8")
    loaded = re.findall(r'(?:href|src)="(_static/\w[^"?]*)', page)
    for name in ["index.html", "_static/revealjs/LICENSE", *loaded]:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(deck / name, target / name)


def _mark_simulated(page: Path) -> None:
    """On every slide, since one may be shown or printed alone."""
    notice = f'<p class="notice">{site.SIMULATED}</p>'
    marked = re.sub(r"</h[123]>", lambda heading: heading[0] + notice, page.read_text(encoding="utf-8"))
    page.write_text(marked, encoding="utf-8")
