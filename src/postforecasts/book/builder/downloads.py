"""A chapter as a notebook for a class: no output, a set-up cell, and the answers or room for them."""

import ast
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from postforecasts.book.builder.execution import Run
from postforecasts.book.builder.launching import Repository, wheel_name
from postforecasts.book.builder.prose import Prose, References
from postforecasts.book.builder.scripts import KERNEL, tags

FOLDER = "_downloads/notebooks"
SET_UP = """\
# Installs the package, unless it is there already.
# {hint}
from importlib.util import find_spec

if not find_spec("postforecasts"):
    %pip install --quiet "{requirement}\""""
PARAMETERS = (
    "The next cell holds this chapter's settings. Change one and run all cells again: the tables and charts "
    "follow, while the text and its numbers stay as they are in the book."
)


def file_name(chapter: str, answers: bool) -> str:
    return f"{chapter}.ipynb" if answers else f"{chapter}_no_answers.ipynb"


def write_notebooks(
    run: Run, cells: list[NotebookNode], book: References, repository: Repository | None, site: Path
) -> None:
    cells = [cell for cell in cells if not {"check", "injected-parameters"} & tags(cell)]
    for answers, own in {True: cells, False: _unanswered(cells)}.items():
        notebook = _notebook(run, own, book, repository)
        nbformat.write(notebook, site / FOLDER / file_name(run.script.name, answers))


def _notebook(
    run: Run, cells: list[NotebookNode], book: References, repository: Repository | None
) -> NotebookNode:
    prose = Prose(book)
    kept = []
    for cell in cells:
        kept += _plain(cell, run, prose)
    _, _, opening = kept[0].source.partition("\n")
    kept[0].source = f"# {book.headings[run.script.name]}\n{opening}"  # the title with its number
    kept.insert(1, _set_up(repository))
    kept += map(new_markdown_cell, prose.appendix())
    for number, cell in enumerate(kept):
        cell["id"] = f"cell-{number}"
    return new_notebook(cells=kept, metadata={"kernelspec": KERNEL})


def _set_up(repository: Repository | None) -> NotebookNode:
    if repository:
        hint = "Should Colab ask to restart, do so and run all cells again."
        requirement = repository.requirement
    else:
        hint = "Save the wheel from the chapter's page beside this notebook."
        requirement = f"./{wheel_name()}"
    return new_code_cell(SET_UP.format(hint=hint, requirement=requirement))


def _plain(cell: NotebookNode, run: Run, prose: Prose) -> list[NotebookNode]:
    marks = tags(cell) & {"parameters", "solution"}
    if cell.cell_type == "markdown":
        text = prose.plain(cell.source, cell.metadata.get("caption"))
        return [new_markdown_cell(text, metadata={"tags": sorted(marks)})] if text else []
    code = new_code_cell(cell.source, metadata={"tags": sorted(marks)})
    if {"remove-cell", "remove-input"} & tags(cell):
        code.metadata["jupyter"] = {"source_hidden": True}
    if "study" in tags(cell):  # the tag lets "Run All" go on
        code.source = f"# This cell needs the real data and the default settings.\n{code.source}"
        code.metadata["tags"].append("raises-exception")
    if "parameters" in marks:
        values = dict(run.changed)
        if run.data != "real":
            values["data"] = run.data
        code.source = _assigned(code.source, values)
        return [new_markdown_cell(PARAMETERS), code]
    return [code]


def _assigned(code: str, values: dict[str, object]) -> str:
    """The build's values go into the reader's own cell, so that no later cell overrides what they set there."""
    lines = code.encode().splitlines(keepends=True)  # Python counts columns in bytes
    for line in reversed(ast.parse(code).body):
        if not isinstance(line, ast.Assign):
            continue
        name = ast.unparse(line.targets[0])
        if name in values:
            old = line.value
            first = old.lineno - 1
            last = (old.end_lineno or old.lineno) - 1
            before = lines[first][: old.col_offset]
            after = lines[last][old.end_col_offset :]
            lines[first : last + 1] = [before + repr(values[name]).encode() + after]
    return b"".join(lines).decode()


def _unanswered(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Each answer gives way to one empty cell. So do the hidden cells that follow it, which build on it."""
    kept: list[NotebookNode] = []
    answering = False
    for cell in cells:
        in_answer = "solution" in tags(cell) or (answering and "remove-cell" in tags(cell))
        if not in_answer:
            kept.append(cell)
        elif not answering:
            kept.append(_room_for(cell))
        elif cell.cell_type == "code":  # an answer with any code in it gets room for code
            kept[-1] = _room_for(cell)
        answering = in_answer
    return kept


def _room_for(answer: NotebookNode) -> NotebookNode:
    if answer.cell_type == "code":
        return new_code_cell("# Your answer")
    return new_markdown_cell("*Your answer:*")
