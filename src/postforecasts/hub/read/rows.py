"""What forecasts and outcomes share: from a file's cells to one table whose rows know where they came from."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from postforecasts.core.arrays import Bools, Ints
from postforecasts.core.errors import some
from postforecasts.core.table import CUTOFF, FITTED_PREFIX, KNOWN_TASKS, WEIGHT_PREFIX
from postforecasts.hub.configure.names import Positions, level_header
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files import cells
from postforecasts.hub.files.dates import read_dates
from postforecasts.hub.files.periods import held_periods
from postforecasts.hub.files.reading import read_sheet
from postforecasts.hub.files.sheet import Sheet, plain
from postforecasts.hub.files.sources import FileError, Source, file_error, place_of
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind

#: One file's rows, as NumPy or Arrow arrays by name.
Columns = dict[str, Any]
TIMES = ("forecast_date", "target_end_date", "as_of", CUTOFF)
#: Columns that only the reader needs: where a row came from, and what it belongs to.
ORIGIN = (
    "_file",  # its file's number in the partition
    "_row",  # and its cell in that file's sheet
    "_column",
    "_line",  # the line that a message names
    "_step",  # in the older hubs alone: the days in one step of the horizon
    "_derived",  # which of its target date and horizon was worked out from the other
    "_repeat",  # whether it is an exact duplicate of an earlier row
    "_forecast",  # its forecast's number
    "_first_day",  # the first date that its round forecasts, before any filter
)
#: A file with more kinds of flaw than this is set aside whole.
MOST_FLAWS = 10


def open_sheet(source: Source, rules: Rules, folders: bool = True) -> Sheet:
    """``folders`` adds the columns that a partitioned data set keeps in its paths, as in ``target=cases/``."""
    sheet = read_sheet(source, rules.known_names, rules.encoding, rules.sheet, rules.decimal)
    if not folders:
        return sheet
    in_path = {}
    for folder in source.relative.parts[:-1]:
        name, is_partition, value = folder.partition("=")
        if is_partition and name not in sheet.header:
            in_path[name] = unquote(value)
    return sheet.with_constants(in_path)


def see_header(sheet: Sheet, findings: Findings) -> None:
    """Refuse two columns of one name, and note the names."""
    names = [name.strip() if level_header(name) else plain(name) for name in sheet.header if plain(name)]
    repeated = sorted({name for name in names if names.count(name) > 1})
    if repeated:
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
    kept = np.ones(len(sheet), dtype=bool)
    flaws: list[FileError] = []
    remaining = sheet
    while True:
        of_attempt = Findings()
        try:
            columns = read(remaining, of_attempt)
            break
        except FileError as error:
            flaws.append(error)
            kept &= ~_touched_by(error, sheet, key)
            if not error.rows or len(flaws) > MOST_FLAWS or kept.mean() < 0.5:
                raise flaws[0] from None
            remaining = sheet.take(np.flatnonzero(kept))
    findings.merge(of_attempt)
    for flaw in flaws:
        set_aside(flaw, "forecasts" if key else "outcomes", findings)
    if flaws and "_row" in columns:
        columns["_row"] = np.flatnonzero(kept)[columns["_row"]]
    return columns


def _touched_by(error: FileError, sheet: Sheet, key: list[int]) -> Bools:
    flawed = np.isin(sheet.row_numbers, error.rows)
    if not key:
        return flawed
    groups = cells.combinations([cells.distinct(sheet, index) for index in key], len(sheet))
    return np.isin(groups, groups[flawed])


def set_aside(error: FileError, what: str, findings: Findings) -> None:
    findings.add(Kind.SET_ASIDE, error.place, what=what, reason=reason_of(error))


def reason_of(error: FileError) -> str:
    """A user cannot edit the hub, so the remedy is worth giving only if it is an option or a command."""
    reason, _, remedy = error.problem.partition(". ")
    if " --" in remedy or "`" in remedy:
        return error.problem.rstrip(".")
    return reason.rstrip(".")


def date_columns(
    sheet: Sheet, roles: Positions, wanted: Iterable[str], rules: Rules, findings: Findings
) -> Columns:
    """The dates of those ``wanted`` roles that the sheet has."""
    present = [role for role in wanted if role in roles]
    indices = [roles[role] for role in present]
    dates = read_dates(sheet, indices, rules.date_order)
    for index in indices:
        if held_periods(sheet, index):
            findings.add(Kind.PERIODS, sheet.header[index].strip())
    return dict(zip(present, dates, strict=True))


def target_column(sheet: Sheet, index: int, rules: Rules) -> tuple[list[str], Ints]:
    """The targets of a column by the names that forecasts and outcomes share, and each row's place among them."""
    values, codes = cells.filled(sheet, index)
    targets: list[tuple[str, ...]] = [(value,) for value in values]
    for other in _further_target_keys(sheet, index, rules):
        other_values, other_codes = cells.distinct(sheet, other)
        width = len(other_values)
        codes, pairs = pd.factorize(codes.astype(np.int64) * width + other_codes)
        targets = [(*targets[pair // width], other_values[pair % width]) for pair in pairs]
    return [rules.target_names.get(frozenset(parts), " ".join(parts)) for parts in targets], codes


def _further_target_keys(sheet: Sheet, index: int, rules: Rules) -> list[int]:
    """A hub may name a target in several columns, of which that at ``index`` is the first."""
    header = [plain(name) for name in sheet.header]
    for keys in rules.target_keys:
        if keys[0] == header[index] and set(keys) <= set(header):
            return [header.index(key) for key in keys[1:]]
    return []


def text_column(sheet: Sheet, index: int) -> pa.Array:
    values, codes = cells.filled(sheet, index)
    return cells.spread(values, codes)


def constant_column(text: str, size: int) -> pa.Array:
    return pa.repeat(pa.scalar(text, pa.large_string()), size)


def further_columns(sheet: Sheet, used: set[int], reserved: Container[str]) -> Columns:
    """The columns with no role, which may turn out to be tasks."""
    further = {}
    for index, header in enumerate(sheet.header):
        name = header if header.startswith((FITTED_PREFIX, WEIGHT_PREFIX)) else plain(header)
        if index in used or not name or name in reserved or name.startswith("unnamed"):
            continue
        column = sheet.columns[index]
        if cells.is_text(column) or pa.types.is_dictionary(column.type):
            values, codes = cells.distinct(sheet, index)
            blanks = ("", "NA") if name in KNOWN_TASKS else ("",)  # in another column, NA may be Namibia
            further[name] = cells.spread([None if value in blanks else value for value in values], codes)
        elif not pa.types.is_nested(column.type):
            further[name] = column
    return further


def only_rows(columns: Columns, wanted: Bools) -> Columns:
    if wanted.all():
        return columns
    rows = np.flatnonzero(wanted)
    return {name: values.take(rows) for name, values in columns.items()}


def with_dates(columns: Columns, reason: str, findings: Findings) -> Columns:
    """The rows that have a target date; no columns if there are none."""
    dated = ~np.isnan(columns["target_end_date"])
    findings.leave_out(reason, (~dated).sum())
    return only_rows(columns, dated) if dated.any() else {}


def stack(parts: dict[int, Columns], names: list[str]) -> pd.DataFrame:
    """``parts`` holds columns by file number, which becomes the column ``_file`` unless they have one."""
    by_kind = {columns["target_end_date"].dtype.kind: names[number] for number, columns in parts.items()}
    if len(by_kind) > 1:
        raise file_error(by_kind["f"], f"it has integer days, but {by_kind['M']} has dates. Use one kind.")
    tables = [_as_table(number, columns) for number, columns in parts.items()]
    for name in _of_several_types(tables):
        tables = [_as_text(table, name) for table in tables]
    whole = pa.concat_tables(tables, promote_options="default").combine_chunks()
    return whole.to_pandas(split_blocks=True, use_threads=False)


def _as_table(number: int, columns: Columns) -> pa.Table:
    file = np.full(len(columns["target_end_date"]), number, dtype=np.int32)
    times = {name: _as_time(columns[name]) for name in TIMES if isinstance(columns.get(name), np.ndarray)}
    return pa.table({"_file": file} | columns | times)


def _as_time(values: np.ndarray) -> pa.Array:
    if values.dtype.kind == "M":
        return pa.array(values.astype("datetime64[us]"), from_pandas=True)
    return pa.array(values, from_pandas=True).cast(pa.int64())


def _of_several_types(tables: list[pa.Table]) -> list[str]:
    """The columns that are, say, typed in one file and text in another."""
    types = defaultdict(set)
    for table in tables:
        for column in table.schema:
            types[column.name].add(column.type)
    return [name for name, seen in types.items() if len(seen) > 1]


def _as_text(table: pa.Table, name: str) -> pa.Table:
    if name not in table.column_names:
        return table
    return table.set_column(table.column_names.index(name), name, table[name].cast(pa.large_string()))


def error_in(rows: pd.DataFrame, names: list[str], problem: str) -> FileError:
    """An error that names the files and rows from which these rows came."""
    lines = {names[number]: sorted(set(part)) for number, part in rows.groupby("_file")["_line"]}
    places = [place_of(name, numbers) for name, numbers in lines.items()]
    return FileError(f"{' and '.join(places[:3])}: {problem}", files=lines, problem=problem)


def without_origin(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns=list(ORIGIN), errors="ignore")
