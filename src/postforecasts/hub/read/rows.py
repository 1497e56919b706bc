"""What forecasts and outcomes share: from a file's cells to one table whose rows know where they came from."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from postforecasts.core.arrays import Ints
from postforecasts.core.errors import some
from postforecasts.core.table import FITTED_PREFIX, WEIGHT_PREFIX
from postforecasts.hub.configure.names import level_header
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files import cells
from postforecasts.hub.files.reading import read_sheet
from postforecasts.hub.files.sheet import Sheet, plain
from postforecasts.hub.files.sources import FileError, Source, file_error, place_of
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind

Columns = dict[str, Any]
TIMES = ("forecast_date", "target_end_date", "as_of")
#: Columns that only the reader needs: where a row came from, and what it belongs to.
ORIGIN = ("_file", "_row", "_column", "_line", "_step", "_derived", "_repeat", "_forecast", "_first_day")
#: A file with more kinds of flaw than this is set aside whole.
MOST_FLAWS = 10


def open_sheet(source: Source, rules: Rules, folders: bool = True) -> Sheet:
    """``folders`` adds the columns that a partitioned data set keeps in its paths, as in ``target=cases/``."""
    sheet = read_sheet(source, rules.known_names, rules.encoding, rules.sheet, rules.decimal)
    pairs = [part.split("=", 1) for part in source.relative.parts[:-1] if folders and "=" in part]
    added = {key: pa.repeat(unquote(value), len(sheet)) for key, value in pairs if key not in sheet.header}
    return replace(sheet, header=[*sheet.header, *added], columns=[*sheet.columns, *added.values()])


def see_header(sheet: Sheet, findings: Findings) -> None:
    names = [name.strip() if level_header(name) else plain(name) for name in sheet.header if plain(name)]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise file_error(sheet.name, f"two columns are named {some(repeated)}. Remove or rename one.")
    findings.see("headers", map(plain, sheet.header))
    if sheet.guessed_encoding:
        findings.add(Kind.CODE_PAGE, sheet.name)


def usable_part(
    sheet: Sheet, read: Callable[[Sheet, Findings], Columns], key: list[int], findings: Findings
) -> Columns:
    """Read a file of the hub's past without its flawed rows, and those that share their ``key`` columns.

    A flaw that lies in no row, or in most, is the whole file's and is raised.
    """
    kept, flaws = np.ones(len(sheet), dtype=bool), list[FileError]()
    while True:
        own = Findings()
        try:
            columns = read(sheet.take(np.flatnonzero(kept)) if flaws else sheet, own)
            break
        except FileError as error:
            flaws.append(error)
            flawed = np.isin(sheet.row_numbers, error.rows)
            groups = cells.combinations((cells.distinct(sheet, index) for index in key), len(sheet))
            kept &= ~(np.isin(groups, groups[flawed]) if key else flawed)
            if not error.rows or len(flaws) > MOST_FLAWS or kept.mean() < 0.5:
                raise flaws[0] from None
    findings.merge(own)
    for flaw in flaws:
        set_aside(flaw, "forecasts" if key else "outcomes", findings)
    return (
        columns | {"_row": np.flatnonzero(kept)[columns["_row"]]} if flaws and "_row" in columns else columns
    )


def set_aside(error: FileError, what: str, findings: Findings) -> None:
    findings.add(Kind.SET_ASIDE, error.place, what=what, reason=reason_of(error))


def reason_of(error: FileError) -> str:
    """A user cannot edit the hub, so the remedy is worth giving only if it is an option or a command."""
    reason, _, remedy = error.problem.partition(". ")
    return (error.problem if " --" in remedy or "`" in remedy else reason).rstrip(".")


def target_column(sheet: Sheet, index: int, rules: Rules) -> tuple[list[str], Ints]:
    """The targets of a column by the names that forecasts and outcomes share, and each row's place among them."""
    header = [plain(name) for name in sheet.header]
    fitting = (keys for keys in rules.target_keys if keys[0] == header[index] and set(keys) <= set(header))
    values, codes = cells.filled(sheet, index)
    parts: list[tuple[str, ...]] = [(value,) for value in values]
    for key in next(fitting, ())[1:]:
        more, own = cells.distinct(sheet, header.index(key))
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(more) + own)
        parts = [(*parts[pair // len(more)], more[pair % len(more)]) for pair in pairs]
    return [rules.target_names.get(frozenset(part), " ".join(part)) for part in parts], codes


def text_column(sheet: Sheet, index: int) -> pa.Array:
    return cells.spread(*cells.filled(sheet, index))


def constant_column(text: str, size: int) -> pa.Array:
    return pa.repeat(pa.scalar(text, pa.large_string()), size)


def further_columns(sheet: Sheet, used: set[int], reserved: Any) -> Columns:
    """The columns with no role, which may turn out to be tasks."""
    further = {}
    for index, header in enumerate(sheet.header):
        name = header if header.startswith((FITTED_PREFIX, WEIGHT_PREFIX)) else plain(header)
        if index in used or not name or name in reserved or name.startswith("unnamed"):
            continue
        column = sheet.columns[index]
        if cells.is_text(column) or pa.types.is_dictionary(column.type):
            values, codes = cells.distinct(sheet, index)
            further[name] = cells.spread([value or None for value in values], codes)
        elif not pa.types.is_nested(column.type):
            further[name] = column
    return further


def with_dates(columns: Columns, reason: str, findings: Findings) -> Columns:
    """The rows that have a target date; no columns if there are none."""
    dated = ~np.isnan(columns["target_end_date"])
    findings.leave_out(reason, (~dated).sum())
    if not dated.all():
        columns = {name: values.take(np.flatnonzero(dated)) for name, values in columns.items()}
    return columns if dated.any() else {}


def stack(parts: dict[int, Columns], names: list[str]) -> pd.DataFrame:
    """``parts`` holds columns by file number, which becomes the column ``_file`` unless they have one."""
    by_kind = {columns["target_end_date"].dtype.kind: names[number] for number, columns in parts.items()}
    if len(by_kind) > 1:
        raise file_error(by_kind["f"], f"it has integer days, but {by_kind['M']} has dates. Use one kind.")
    tables = []
    for number, columns in parts.items():
        size = len(columns["target_end_date"])
        times = {name: _as_time(columns[name]) for name in TIMES if isinstance(columns.get(name), np.ndarray)}
        tables.append(pa.table({"_file": np.full(size, number, dtype=np.int32)} | columns | times))
    types: dict[str, set] = {}
    for table in tables:
        for column in table.schema:
            types.setdefault(column.name, set()).add(column.type)
    for name in [name for name, seen in types.items() if len(seen) > 1]:  # typed in one file, text in another
        tables = [_as_text(table, name) for table in tables]
    whole = pa.concat_tables(tables, promote_options="default").combine_chunks()
    return whole.to_pandas(split_blocks=True, use_threads=False)


def _as_time(values: np.ndarray) -> pa.Array:
    if values.dtype.kind == "M":
        return pa.array(values.astype("datetime64[us]"), from_pandas=True)
    return pa.array(values, from_pandas=True).cast(pa.int64())


def _as_text(table: pa.Table, name: str) -> pa.Table:
    if name not in table.column_names:
        return table
    return table.set_column(table.column_names.index(name), name, table[name].cast(pa.large_string()))


def error_in(rows: pd.DataFrame, names: list[str], problem: str) -> FileError:
    """An error that names the files and rows from which these rows came."""
    lines = {names[number]: sorted(set(part)) for number, part in rows.groupby("_file")["_line"]}
    places = [place_of(name, numbers) for name, numbers in lines.items()]
    return FileError(f"{' and '.join(places[:3])}: {problem}", lines, problem)


def without_origin(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns=list(ORIGIN), errors="ignore")
