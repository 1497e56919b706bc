"""The pages that are Jupytext scripts: finding them, and making the notebook for one build.

A cell's tags say where it belongs. ``study`` and ``check`` cells, and ``<study>`` passages in prose, hold only
for the real data and the default parameters, and are left out of other builds.
"""

import ast
import copy
import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jupytext
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

from postforecasts.book.display import VALUES, escape
from postforecasts.core.errors import PostforecastsError, require, require_known

#: ``{{ expression }}`` or ``{{ expression:format }}`` in prose is replaced by its value.
QUOTED = re.compile(r"\{\{ (.+?)(?::([,+]*\.?\d*[dfge%]?|change|verdict))? \}\}", re.DOTALL)
STUDY = re.compile(r"<study>(.*?)</study>", re.DOTALL)
APPENDIX = "appendix_"  # how the name of an appendix begins
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


@dataclass(frozen=True)
class Script:
    path: Path

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def document(self) -> str:
        """As Sphinx names it."""
        return f"{self.path.parent.name}/{self.name}"

    @property
    def number(self) -> str:
        """A chapter's, without a leading zero."""
        return self.name.partition("_")[0].lstrip("0")

    @property
    def is_chapter(self) -> bool:
        return self.path.parent.name == "notebooks"

    @property
    def is_deck(self) -> bool:
        return self.document == "book/slides"

    @property
    def shows_code(self) -> bool:
        return self.is_chapter or self.name.startswith(APPENDIX)

    @cached_property
    def notebook(self) -> NotebookNode:
        notebook = jupytext.read(self.path, fmt="py:percent")
        for number, cell in enumerate(notebook.cells, start=1):
            if "check" in tags(cell):  # inactive in JupyterLab, where a reader's own parameters would trip it
                cell = new_code_cell(cell.source, metadata={"tags": ["check"]})
                notebook.cells[number - 1] = cell
            cell.metadata["number"] = number
        notebook.metadata = {"kernelspec": KERNEL}
        return notebook

    @cached_property
    def title(self) -> str:
        heading = re.search(r"(?m)^# (.+)", self.notebook.cells[0].source)
        return heading[1] if heading else self.name

    @property
    def parameter_code(self) -> str:
        return "\n".join(cell.source for cell in self.notebook.cells if "parameters" in tags(cell))

    @cached_property
    def defaults(self) -> dict[str, Any]:
        try:
            lines = [line for line in ast.parse(self.parameter_code).body if isinstance(line, ast.Assign)]
            return {ast.unparse(line.targets[0]): ast.literal_eval(line.value) for line in lines}
        except (SyntaxError, ValueError) as error:
            raise PostforecastsError(
                f"{self.path}: each parameter must be a plain value ({error})."
            ) from None

    def changed(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Those of the parameters that this script has, and that differ from its own."""
        return {name: value for name, value in parameters.items() if self.defaults.get(name, value) != value}

    def prepared(self, is_study: bool) -> NotebookNode:
        """The notebook to execute, with a hidden cell before each passage that quotes values."""
        notebook = copy.deepcopy(self.notebook)
        cells = [_plumbing("from postforecasts.book import display as _page\n_page.capture_for_page()", 0)]
        for cell in notebook.cells:
            if not is_study and {"study", "check"} & tags(cell):
                continue
            if cell.cell_type == "markdown":
                if not is_study:
                    cell.source = STUDY.sub("", cell.source)
                quoted = [f"(({expression}), {style!r})" for expression, style in QUOTED.findall(cell.source)]
                if quoted:
                    cells.append(_plumbing(f"_page.glue({', '.join(quoted)})", cell.metadata["number"]))
            cells.append(cell)
        notebook.cells = cells
        return notebook


def with_values(notebook: NotebookNode, mark_study: bool = False) -> list[NotebookNode]:
    """An executed notebook's cells, with the quoted values written into the prose.

    With ``mark_study``, ``<study>`` passages keep their tags.
    """
    cells = []
    values: list[str] = []
    for cell in notebook.cells:
        if "plumbing" in tags(cell):
            values = _glued(cell)
            continue
        if cell.cell_type == "markdown":
            text = cell.source if mark_study else STUDY.sub(r"\1", cell.source)
            cell = copy.copy(cell)
            cell["source"] = _filled(text, values)
        cells.append(cell)
    return cells


def _glued(cell: NotebookNode) -> list[str]:
    values = []
    for output in cell.outputs:
        values += json.loads(output.get("data", {}).get(VALUES, "[]"))
    return values


def _filled(text: str, values: list[str]) -> str:
    remaining = iter(values)
    return QUOTED.sub(lambda _: escape(next(remaining)), text)


def unnumbered(name: str) -> str:
    return re.sub(r"^\d+_", "", name)


def tags(cell: NotebookNode) -> set[str]:
    return set(cell.metadata.get("tags", []))


def labels(notebook: NotebookNode) -> set[str]:
    """Of its figures, tables and equations."""
    prose = [cell for cell in notebook.cells if cell.cell_type == "markdown"]
    equations = {label for cell in prose for label in re.findall(r"\$\$ \(([\w-]+)\)", cell.source)}
    return equations | {cell.metadata["caption"] for cell in prose if "caption" in cell.metadata}


def _plumbing(code: str, number: int) -> NotebookNode:
    return new_code_cell(code, metadata={"tags": ["plumbing"], "number": number})


def find_scripts(source: Path) -> list[Script]:
    require(
        (source / "_toc.yml").is_file() and (source / "notebooks").is_dir(),
        f"{source} is not the book's source: it needs _config.yml, _toc.yml, book/ and notebooks/.",
    )
    chapters = sorted((source / "notebooks").glob("*.py"))
    others = sorted((source / "book").glob("*.py"))
    return [Script(path) for path in chapters + others]


def choose(scripts: list[Script], names: list[str]) -> list[Script]:
    """Scripts by number (2), name (cqr) or file (02_cqr.py). No names means all."""
    by_name = {unnumbered(script.name): script for script in scripts}
    by_name |= {script.number: script for script in scripts if script.is_chapter}
    chosen = []
    for name in names:
        short = unnumbered(Path(name).stem.replace("-", "_")).lstrip("0").lower()
        require_known("chapter", short, by_name)
        chosen.append(by_name[short])
    return list(dict.fromkeys(chosen)) or scripts
