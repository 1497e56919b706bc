"""A reader can follow a page's code from what the page shows."""

import ast
import builtins
import re

import pytest

from postforecasts.book.builder.pages import HIDDEN
from postforecasts.book.builder.scripts import find_scripts, tags
from postforecasts.datasets.project import project_root

UNSEEN = (HIDDEN | {"remove-input"}) - {"parameters"}
PAGES = [
    script
    for script in find_scripts(project_root())
    if script.is_chapter or script.name.startswith("appendix")
]


def names(code):
    """Those that a cell binds, and those that it uses, as ``@name`` in a query too."""
    bound, used = set(), set()
    for node in ast.walk(ast.parse(code)):
        match node:
            case ast.Name(id=name, ctx=ast.Load()):
                used.add(name)
            case ast.Name(id=name) | ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.arg(arg=name):
                bound.add(name)
            case ast.ExceptHandler(name=str(name)):
                bound.add(name)
            case ast.alias():
                bound.add((node.asname or node.name).partition(".")[0])
            case ast.Constant(value=str(text)):
                used.update(re.findall(r"(?<!\w)@(\w+)", text))
    return bound, used


def never_shown(cells, unseen=UNSEEN):
    shown, missing = set(dir(builtins)), set()
    for cell in cells:
        if cell.cell_type == "code" and not unseen & tags(cell):
            bound, used = names(cell.source)
            shown |= bound
            missing |= used - shown
    return missing


@pytest.mark.parametrize("script", PAGES, ids=lambda script: script.name)
def test_shown_code_needs_no_removed_cell(script):
    assert never_shown(script.notebook.cells) == set()
