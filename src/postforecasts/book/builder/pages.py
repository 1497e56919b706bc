"""From an executed notebook to a MyST page, and the build's own tables."""

import platform
import re
from importlib.metadata import version
from itertools import groupby, pairwise, starmap
from pathlib import Path

import pandas as pd
from nbformat import NotebookNode

from postforecasts.book.builder import downloads, slides
from postforecasts.book.builder.execution import LIBRARIES, Run
from postforecasts.book.builder.launching import Repository, wheel_name
from postforecasts.book.builder.scripts import Script, labels, tags, unnumbered, with_values
from postforecasts.book.display import CHART, TABLE, escape, table_markdown

HIDDEN = {"plumbing", "check", "remove-cell", "parameters", "injected-parameters"}


def redirect_absent(runs: list[Run], notebooks: dict[str, NotebookNode]) -> None:
    """A reference to another page's figure, table or equation that this build lacks goes to that page instead."""
    homes: dict[str, Script] = {}
    for run in runs:
        absent = labels(run.script.notebook)
        if run.script.name in notebooks:
            absent -= labels(notebooks[run.script.name])
        homes |= dict.fromkeys(absent, run.script)
    for name, notebook in notebooks.items():
        for cell in (cell for cell in notebook.cells if cell.cell_type == "markdown"):
            for reference, label in re.findall(r"(\{(?:numref|eq)\}`([\w-]+)`)", cell.source):
                home = homes.get(label)
                if home and home.name != name:
                    cell.source = cell.source.replace(reference, f"{{doc}}`../{home.document}`")


def write_pages(
    folder: Path, runs: list[Run], notebooks: dict[str, NotebookNode], repository: Repository | None
) -> None:
    """A page for each script but the deck. One that was not run says so."""
    has_deck = any(run.script.is_deck for run in runs)
    for run in runs:
        if run.script.is_deck:
            continue
        path = folder / f"{run.script.document}.md"
        if run.script.name in notebooks:
            text = _page(run, with_values(notebooks[run.script.name]), path.parent)
            title, _, body = text.partition("\n")
            text = "\n\n".join([title, *_notices(run, repository, has_deck), body])
        else:
            text = _stub(run)
        path.write_text(text + "\n", encoding="utf-8")


def _page(run: Run, cells: list[NotebookNode], folder: Path) -> str:
    """The page's text. Charts go into files of their own in ``folder``.

    A Markdown cell with ``caption="name"`` captions the chart or table of the code cell before it, and a run of
    cells tagged ``solution`` is folded away.
    """
    shown = [cell for cell in cells if not HIDDEN & tags(cell)]
    captions = {id(cell): after for cell, after in pairwise(shown) if "caption" in after.metadata}
    blocks = []
    for is_solution, group in groupby(shown, lambda cell: "solution" in tags(cell)):
        parts = []
        for cell in group:
            if cell.cell_type == "code":
                if run.script.shows_code:
                    parts += _code(cell)
                stem = folder / f"{run.script.name}-{cell.metadata['number']}"
                parts += [_output(output, captions.get(id(cell)), stem, run.data) for output in cell.outputs]
            elif "caption" not in cell.metadata:
                parts.append(cell.source)
        text = "\n\n".join(parts)
        if is_solution:
            text = f":::::{{dropdown}} Answer\n:class-container: pf-answer\n\n{text}\n:::::"
        blocks.append(text)
    return "\n\n".join(blocks)


def _stub(run: Run) -> str:
    """It keeps the labels of the page's sections, so that links to them still lead somewhere."""
    prose = "\n".join(cell.source for cell in run.script.notebook.cells if cell.cell_type == "markdown")
    targets = "".join(re.findall(r"^\([\w-]+\)=\n", prose, re.MULTILINE))
    command = f"postforecasts book {unnumbered(run.script.name)}"
    return f"{targets}# {run.script.title}\n\nThis page was not run in this build. `{command}` adds it."


def _button(text: str, address: str) -> str:
    if address.endswith((".ipynb", ".whl")):
        return f'<a href="{address}" download>{text}</a>'
    return f'<a href="{address}">{text}</a>'


def _notebook_links(chapter: Script) -> dict[str, str]:
    return {
        "Notebook": f"../{downloads.FOLDER}/{downloads.file_name(chapter.name, False)}",
        "With answers": f"../{downloads.FOLDER}/{downloads.file_name(chapter.name, True)}",
    }


def _buttons(chapter: Script, repository: Repository | None, has_deck: bool) -> str:
    links = _notebook_links(chapter)
    if has_deck:
        links["Slides"] = f"../{slides.FOLDER}/{slides.address(chapter)}"
    if repository:
        links |= repository.services(downloads.file_name(chapter.name, False))
    else:
        links["Package (wheel)"] = f"../{downloads.FOLDER}/{wheel_name()}"
    return f'<div class="pf-buttons">{"".join(starmap(_button, links.items()))}</div>'


def _notices(run: Run, repository: Repository | None, has_deck: bool) -> list[str]:
    notices = []
    if run.script.is_chapter:
        notices.append(_buttons(run.script, repository, has_deck))
        notices.append(_folded("Parameters of this chapter", _fenced(run.script.parameter_code, "python")))
    if run.changed:
        settings = escape(", ".join(f"{name} = {value!r}" for name, value in run.changed.items()))
        notices.append(
            f":::{{note}}\nRun with {settings}. Passages that hold only for the defaults are left out.\n:::"
        )
    return notices


def _code(cell: NotebookNode) -> list[str]:
    if "remove-input" in tags(cell):
        return []
    code = _fenced(cell.source, "python")
    return [_folded("Show the code", code) if "hide-input" in tags(cell) else code]


def _folded(title: str, code: str) -> str:
    return f"::::{{dropdown}} {title}\n:class-container: pf-code\n\n{code}\n::::"


def _output(output: NotebookNode, caption: NotebookNode | None, stem: Path, kind_of_data: str) -> str:
    data = output.get("data", {})
    text = ""
    name = ""
    if caption:
        text = " ".join(caption.source.split())
        name = f":name: {caption.metadata['caption']}\n"
        if kind_of_data == "simulated":  # a figure may be copied without the page's banner
            text += " **Simulated build.**"
    if CHART in data:
        file = stem.with_suffix(".chart")
        file.write_text(data[CHART], encoding="utf-8")
        return f":::{{chart}} {file.name}\n{name}\n{text}\n:::"
    if TABLE in data:
        return f":::{{table}} {text}\n{name}\n{data[TABLE]}\n:::" if caption else data[TABLE]
    if output.get("name") == "stderr":  # shown in the terminal instead
        return ""
    printed = _fenced(output.get("text") or data.get("text/plain", ""), "text")
    return f":::{{container}} pf-output\n{printed}\n:::"


def _fenced(text: str, language: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text.rstrip()}\n{fence}"


def write_generated(folder: Path, runs: list[Run], notebooks: dict[str, NotebookNode], commands: str) -> None:
    """What the prose pages include: the build's own tables, and each script's findings."""
    done = [run for run in runs if run.script.name in notebooks]
    parts = {
        "materials": _materials_table([run.script for run in done if run.script.is_chapter]),
        "versions": _versions_table(),
        "times": _times_table(done, notebooks),
        "commands": commands,
    }
    parts |= {run.script.name: "" for run in runs}
    for run in done:  # for the front page to quote, so that it need not repeat a chapter's work
        cells = with_values(notebooks[run.script.name])
        parts[run.script.name] = "\n\n".join(cell.source for cell in cells if "finding" in tags(cell))
    for name, text in parts.items():
        (folder / f"{name}.generated").write_text(text + "\n", encoding="utf-8")


def _materials_table(chapters: list[Script]) -> str:
    rows = ["| Chapter | Files |", "|:--|:--|"]
    for chapter in chapters:
        links = " · ".join(starmap(_button, _notebook_links(chapter).items()))
        rows.append(f"| {{doc}}`../{chapter.document}` | {links} |")
    return "\n".join(rows)


def _versions_table() -> str:
    packages = ("postforecasts", *LIBRARIES, "jupytext", "papermill", "jupyter-book", "sphinx-revealjs")
    versions = {"Python": platform.python_version()} | {name: version(name) for name in packages}
    return table_markdown(pd.DataFrame(versions.items(), columns=["package", "version"]))


def _times_table(runs: list[Run], notebooks: dict[str, NotebookNode]) -> str:
    rows = []
    for run in runs:
        seconds = notebooks[run.script.name].metadata.papermill.duration
        rows.append({"page": run.script.title, "data": run.data, "seconds": seconds})
    return table_markdown(pd.DataFrame(rows))
