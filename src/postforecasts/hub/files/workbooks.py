"""Excel workbooks, whose cells become the text that a CSV file would have."""

import io
import warnings
import zipfile
from datetime import datetime
from typing import Any

from postforecasts.core.errors import some
from postforecasts.hub.files.cells import could_be_either, marks_shown
from postforecasts.hub.files.sheet import (
    FEWEST_NAMES,
    HEADER_SEARCH_ROWS,
    Sheet,
    check_shape,
    find_header,
    from_rows,
    no_header,
)
from postforecasts.hub.files.sources import check_unpacked, file_error, unpacked_limit

# The first bytes of each kind of file.
WORKBOOK = b"PK\x03\x04"
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"

#: The rows of a tab that are not empty, by their numbers.
Rows = dict[int, tuple]


def read_workbook(
    name: str, data: bytes, names: frozenset[str], wanted: str | None, decimal: str | None
) -> Sheet:
    """The one tab that holds a table with the expected ``names``, or the ``wanted`` one of several."""
    size = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
    check_unpacked(name, size, unpacked_limit(len(data)))
    tabs = _tabs_with_tables(name, data, names)
    if not tabs:
        raise no_header(name)
    if wanted in tabs:
        rows = tabs[wanted]
    elif len(tabs) == 1:
        (rows,) = tabs.values()
    else:
        raise file_error(name, f"several sheets hold tables ({some(tabs)}). Choose one with --sheet.")
    return _as_sheet(name, rows, names, decimal)


def _tabs_with_tables(name: str, data: bytes, names: frozenset[str]) -> dict[str, Rows]:
    import openpyxl

    tabs = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for tab in book.worksheets:
            rows = _filled_rows(name, tab)
            first_rows = list(rows.values())[:HEADER_SEARCH_ROWS]
            texts = [[_cell_text(cell) for cell in row] for row in first_rows]
            if find_header(texts, names).known_names >= FEWEST_NAMES:
                tabs[tab.title] = rows
    return tabs


def _filled_rows(name: str, tab: Any) -> Rows:
    tab.reset_dimensions()  # some programs state them wrongly
    rows = {}
    for number, cells in enumerate(tab.iter_rows(values_only=True), start=1):
        check_shape(name, number, len(cells))
        if any(cell is not None for cell in cells):
            rows[number] = cells
    return rows


def _as_sheet(name: str, rows: Rows, names: frozenset[str], decimal: str | None) -> Sheet:
    """Only numbers that were stored as text have a decimal mark. The true ones are spelt to match them."""
    texts = {cell.strip() for row in rows.values() for cell in row if isinstance(cell, str)}
    shown = {decimal} if decimal else marks_shown(texts)
    mark = "," if shown == {","} else "."
    width = max(map(len, rows.values()))
    padded = []
    for row in rows.values():
        padding = [""] * (width - len(row))
        padded.append([_cell_text(cell, mark) for cell in row] + padding)
    sheet = from_rows(name, padded, list(rows), names)
    if not shown:
        sheet.unclear = frozenset(filter(could_be_either, texts))
    return sheet


def _cell_text(cell: object, mark: str = ".") -> str:
    if isinstance(cell, float):
        return str(cell).replace(".", mark)
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
