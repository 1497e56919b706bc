"""Putting new predictions into the sheet that the old ones came from, or into a new one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.errors import require
from postforecasts.core.levels import is_level
from postforecasts.core.table import days, groups
from postforecasts.hub.configure.names import Positions, assign_roles, level_header, with_horizon
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.configure.tasks import Task
from postforecasts.hub.files import cells
from postforecasts.hub.files.dates import read_dates
from postforecasts.hub.files.sheet import Sheet, plain
from postforecasts.hub.files.sources import FileError
from postforecasts.hub.files.writing import TYPED_SUFFIXES
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind

HUBVERSE_COLUMNS = ("reference_date", "target", "horizon", "location", "target_end_date")
OLDER_COLUMNS = ("forecast_date", "target", "target_end_date", "location")


def edited(sheet: Sheet, rows: pd.DataFrame, rules: Rules, names_models: bool, findings: Findings) -> Sheet:
    """The sheet's rows for these forecasts' dates and models, with each ``adjusted`` value in its cell.

    A median row follows the 0.5 quantile. Every other cell keeps its text, and other output passes through.
    """
    roles = assign_roles(sheet.header, rules.forecast_columns)
    numeric = list(rows["_column"].unique())
    if "quantile" in roles:
        numeric.append(roles["quantile"])
    mark = cells.decimal_mark_in_use(sheet, numeric, rules.decimal)
    kept = _belonging_to(rows, sheet, roles, rules, names_models)

    columns = list(sheet.columns)
    changed = rows[rows["adjusted"] != rows["prediction"]]
    for index in changed["_column"].unique():
        own = changed[changed["_column"] == index]
        columns[index] = _with_values(
            columns[index], own["_row"].to_numpy(), own["adjusted"].to_numpy(), mark
        )

    if len(changed) and "output_type" in roles:
        names, codes = cells.distinct(sheet, roles["output_type"])
        kinds = np.array([cells.fold(name) for name in names])
        others = set(kinds[np.unique(codes[kept])].tolist()) - {"quantile"}
        if "median" in others and "prediction" in roles and is_level(rows["quantile"], 0.5).any():
            centres = changed[is_level(changed["quantile"], 0.5)]
            places, values = _medians(sheet, roles, (kinds == "median")[codes], centres, rules)
            columns[roles["prediction"]] = _with_values(columns[roles["prediction"]], places, values, mark)
            if len(places) or not len(centres):
                findings.add(Kind.MEDIANS)
                others.remove("median")
        if others:
            findings.add(Kind.OTHER_OUTPUT, *sorted(others))
    return replace(sheet, columns=columns).take(np.flatnonzero(kept))


def _belonging_to(
    rows: pd.DataFrame, sheet: Sheet, roles: Positions, rules: Rules, names_models: bool
) -> Bools:
    """The sheet's rows of the same rounds and models as these, whatever their output type."""
    if "forecast_date" in roles:
        kept = _made_on(sheet, roles, np.unique(days(rows["forecast_date"])), rules)
    else:  # unless its rows imply their forecast dates, the file is one round
        implies_dates = "horizon" in roles and "target_end_date" in roles
        kept = np.full(len(sheet), not implies_dates)
    if names_models and "model" in roles:
        names, codes = cells.distinct(sheet, roles["model"])
        kept &= np.isin(names, rows["model"].unique().tolist())[codes]
    kept[rows["_row"].to_numpy()] = True
    return kept


def _made_on(sheet: Sheet, roles: Positions, wanted: Ints, rules: Rules) -> Bools:
    both = [roles[role] for role in ("forecast_date", "target_end_date") if role in roles]
    origins = read_dates(sheet, both, rules.date_order)[0]
    return np.isin(origins, wanted.astype(origins.dtype)) | np.isnan(origins)


def _medians(
    sheet: Sheet, roles: Positions, is_median: Bools, centres: pd.DataFrame, rules: Rules
) -> tuple[Ints, Floats]:
    """The median rows whose forecast has a new 0.5 quantile among the ``centres``, and their new values."""
    values = [roles.get(role) for role in ("output_type", "quantile", "prediction", "true_value")]
    key = [cells.distinct(sheet, index) for index in range(len(sheet.header)) if index not in values]
    without_row_numbers = [(texts, codes) for texts, codes in key if len(texts) < len(sheet)]
    forecasts = cells.combinations(without_row_numbers, len(sheet))

    centre_of_forecast = np.full(len(sheet), -1)
    centre_of_forecast[forecasts[centres["_row"]]] = np.arange(len(centres))
    centre_of_row = centre_of_forecast[forecasts]
    places = np.flatnonzero(is_median & (centre_of_row >= 0))
    old = centres["prediction"].to_numpy()[centre_of_row[places]]
    new = centres["adjusted"].to_numpy()[centre_of_row[places]]

    stated = cells.read_numbers(sheet.take(places), [roles["prediction"]], rules.decimal)[0]
    was_rounded = (stated != old) & (stated % 1 == 0)
    return places, np.where(was_rounded, np.rint(new), new)


def _with_values(column: pa.Array, positions: Ints, values: Floats, mark: str) -> pa.Array:
    fit_integers = ((values % 1 == 0) & (np.abs(values) < 2**31)).all()
    if pa.types.is_integer(column.type) and not fit_integers:
        column = column.cast(pa.float64())
    if cells.is_text(column):
        new = pa.array([_number_text(value, mark) for value in values.tolist()], column.type)
    else:
        new = pa.array(values).cast(column.type, safe=False)
    sources = np.arange(len(column))
    sources[positions] = len(column) + np.arange(len(new))
    return pa.concat_arrays([column, new]).take(sources)


def _number_text(value: float, mark: str) -> str:
    return repr(value + 0.0).removesuffix(".0").replace(".", mark)  # adding zero turns -0.0 into 0.0


def sheet_of(
    rows: pd.DataFrame, name: str, round: str, rules: Rules, is_older: bool, further: Sequence[str]
) -> Sheet:
    """One round of the long table in the columns of ``tasks.json``, or else in those of the hub's kind."""
    tasks = [task for task in rules.config.tasks.of_round(round) if "quantile" in task.outputs]
    in_older_format = is_older and not tasks
    rows = _with_medians(rows, round, rules)
    header = list(dict.fromkeys(column for task in tasks for column in task.values))
    if not header:
        header = list(OLDER_COLUMNS if is_older else HUBVERSE_COLUMNS)
        header += [column for column in further if rows[column].notna().any()]
    columns = _task_columns(rows, header, round, tasks, rules, in_older_format)

    kind_column = "type" if in_older_format else "output_type"
    level_column = "quantile" if in_older_format else "output_type_id"
    columns[kind_column] = pa.array(np.where(rows["quantile"].isna(), "median", "quantile"))
    columns[level_column] = _numbers_as_text(rows["quantile"].to_numpy(float))
    columns["value"] = _numbers_as_text(rows["prediction"].to_numpy(float))
    return Sheet(name, list(columns), [_as_text(one) for one in columns.values()], np.arange(len(rows)) + 2)


def _task_columns(
    rows: pd.DataFrame, header: list[str], round: str, tasks: list[Task], rules: Rules, in_older_format: bool
) -> dict[str, pa.Array]:
    role_of = {header[index]: role for role, index in assign_roles(header, rules.forecast_columns).items()}
    keys_of = {target.name: target.keys for task in tasks for target in task.targets}
    codes, kinds = groups(rows, ["target_type", "horizon"])
    targets = []
    for target, horizon in kinds.itertuples(index=False):
        has_steps = not pd.isna(horizon) and (in_older_format or with_horizon(target, horizon) in keys_of)
        targets.append(with_horizon(target, horizon) if has_steps else target)

    columns = {}
    for column in header:
        ours = role_of.get(column, plain(column))
        if role_of.get(column) == "target_type" or any(column in keys for keys in keys_of.values()):
            values = np.array([keys_of.get(target, {}).get(column, target) for target in targets])[codes]
        elif ours in rows:
            values = rows[ours]
        elif any(column == task.round_column for task in tasks):
            values = np.full(len(rows), round)
        else:
            values = np.full(len(rows), None)
        columns[column] = pa.array(values, from_pandas=True)
    return columns


def _numbers_as_text(numbers: Floats) -> pa.Array:
    return pa.array([_number_text(number, ".") for number in numbers.tolist()], mask=np.isnan(numbers))


def _as_text(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.date32())
    return pc.fill_null(column.cast(pa.string()), "NA")


def _with_medians(rows: pd.DataFrame, round: str, rules: Rules) -> pd.DataFrame:
    """Where the hub requires a median, the 0.5 quantile is given again, with no level."""
    tasks = rules.config.tasks.of_round(round)
    parts = [rows]
    for target, own in rows[is_level(rows["quantile"], 0.5)].groupby("target_type"):
        medians = [task.outputs.get("median") for _, task in rules.tasks_of(target) if task in tasks]
        required = [median for median in medians if median and median.is_required]
        if required:
            values = own["prediction"].round() if required[0].whole else own["prediction"]
            parts.append(own.assign(quantile=np.nan, prediction=values))
    return pd.concat(parts, ignore_index=True)


def joined(sheets: list[tuple[str | None, Sheet]]) -> Sheet:
    """Stack sheets by column name. Where folders named several models, a ``model_id`` column does so."""
    has_several_models = len({model for model, _ in sheets}) > 1
    spellings: dict[str, str] = {}  # each column's header in the first sheet that has it
    tables = []
    for model, sheet in sheets:
        names = [plain(name) or f"unnamed {index}" for index, name in enumerate(sheet.header)]
        table = pa.Table.from_arrays(sheet.columns, names=names)
        if has_several_models and "model" not in names and "model_id" not in names:
            require(model, f"{sheet.name} does not name its model. Give a folder as the output.")
            table = table.add_column(0, "model_id", pa.repeat(model, len(sheet)))
            spellings.setdefault("model_id", "model_id")
        for name, header in zip(names, sheet.header, strict=True):
            spellings.setdefault(name, header)
        tables.append(table)

    typed_names = {(field.name, field.type) for table in tables for field in table.schema}
    if len(typed_names) > len(spellings):  # the sheets disagree on a type
        tables = [_all_as_text(table) for table in tables]
    whole = pa.concat_tables(tables, promote_options="default")
    columns = [whole[name].combine_chunks() for name in spellings]
    first = sheets[0][1]
    return Sheet(first.name, list(spellings.values()), columns, np.arange(len(whole)), first.delimiter)


def _all_as_text(table: pa.Table) -> pa.Table:
    return table.cast(pa.schema([(name, pa.string()) for name in table.column_names]))


def typed_for(file_name: str, sheet: Sheet, rules: Rules) -> Sheet:
    """Give each column the type that the hub's schema does. Text that goes to a text file stays as it is.

    With no schema, numbers and dates are stored as such. Codes, and columns that mix in words, stay text.
    """
    to_text = not file_name.lower().endswith(TYPED_SUFFIXES)
    was_text = all(column.type == pa.string() for column in sheet.columns)
    columns = _parsed(sheet, rules) if was_text and not to_text else list(sheet.columns)
    tasks = rules.config.tasks
    for index, name in enumerate(sheet.header):
        if name not in tasks.types or (to_text and cells.is_text(columns[index])):
            continue
        # Only an input that the hub would refuse has values that do not fit, and they must not be lost.
        with suppress(pa.ArrowException):
            columns[index] = _cast(columns[index], tasks.types[name], _lists_na_as_code(tasks.all, name))
    return replace(sheet, columns=columns)


def _parsed(sheet: Sheet, rules: Rules) -> list[pa.Array]:
    """The columns of a sheet of text, with those of numbers and dates read as such where they can be."""
    roles = assign_roles(sheet.header, rules.forecast_columns)
    columns = list(sheet.columns)
    numeric = [roles[role] for role in ("prediction", "true_value", "quantile", "horizon") if role in roles]
    numeric += [index for index, name in enumerate(sheet.header) if level_header(name)]
    usual_mark = cells.decimal_mark_in_use(sheet, numeric, rules.decimal)
    for index in numeric:
        with suppress(FileError):
            shown = cells.marks_shown(cells.distinct(sheet, index)[0][:2000])
            mark = rules.decimal or min(shown, default=usual_mark)
            values = cells.read_numbers(sheet, [index], mark)[0]
            is_whole = index == roles.get("horizon") and not np.any(values % 1 > 0)
            kind = pa.int32() if is_whole else pa.float64()
            columns[index] = pa.array(values, from_pandas=True).cast(kind)
    dates = [roles[role] for role in ("forecast_date", "target_end_date") if role in roles]
    with suppress(FileError):
        for index, values in zip(dates, read_dates(sheet, dates, rules.date_order), strict=True):
            columns[index] = pa.array(values, from_pandas=True)
    return columns


def _lists_na_as_code(tasks: list[Task], column: str) -> bool:
    """Alone in a list, "NA" says that there is no value. Among others it is one, such as Namibia."""
    lists = [task.values.get(column, []) for task in tasks]
    return any("NA" in values and len(values) > 1 for values in lists)


def _cast(column: pa.Array, kind: pa.DataType, na_is_code: bool) -> pa.Array:
    if pa.types.is_float32(column.type):  # whose 0.025 is not a double's
        column = column.cast(pa.string())
    if cells.is_text(column):
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        blanks = [""] if na_is_code and kind == pa.string() else ["", "NA"]
        column = pc.if_else(pc.is_in(column, pa.array(blanks)), None, column)
        if kind == pa.int32():  # which may be spelt 1.0
            column = column.cast(pa.float64())
    return column.cast(kind)
