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
from postforecasts.hub.configure.names import assign_roles, level_header, with_horizon
from postforecasts.hub.configure.rules import Rules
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
    roles, columns = assign_roles(sheet.header, rules.forecast_columns), list(sheet.columns)
    numeric = [*rows["_column"].unique(), *([roles["quantile"]] if "quantile" in roles else [])]
    mark = cells.decimal_mark_in_use(sheet, numeric, rules.decimal)
    changed = rows[rows["adjusted"] != rows["prediction"]]
    for index in changed["_column"].unique():
        own = changed[changed["_column"] == index]
        columns[index] = _with_values(
            columns[index], own["_row"].to_numpy(), own["adjusted"].to_numpy(), mark
        )

    # With no column of dates, the file is one round.
    keep = np.full(len(sheet), "forecast_date" in roles or not {"horizon", "target_end_date"} <= set(roles))
    if "forecast_date" in roles:
        keep &= _made_on(sheet, roles, np.unique(days(rows["forecast_date"])), rules)
    if names_models and "model" in roles:
        names, codes = cells.distinct(sheet, roles["model"])
        keep &= np.isin(names, rows["model"].unique().tolist())[codes]
    keep[rows["_row"].to_numpy()] = True
    if len(changed) and "output_type" in roles:
        names, codes = cells.distinct(sheet, roles["output_type"])
        kinds = np.array(list(map(cells.fold, names)))
        others = set(kinds[np.unique(codes[keep])].tolist()) - {"quantile"}
        if "median" in others and "prediction" in roles and is_level(rows["quantile"], 0.5).any():
            places, values = _medians(sheet, roles, (kinds == "median")[codes], changed, rules)
            columns[roles["prediction"]] = _with_values(columns[roles["prediction"]], places, values, mark)
            if len(places) or not is_level(changed["quantile"], 0.5).any():
                findings.add(Kind.MEDIANS)
                others.remove("median")
        if others:
            findings.add(Kind.OTHER_OUTPUT, *sorted(others))
    return replace(sheet, columns=columns).take(np.flatnonzero(keep))


def _medians(
    sheet: Sheet, roles: dict[str, int], is_median: Bools, changed: pd.DataFrame, rules: Rules
) -> tuple[Ints, Floats]:
    """The median rows whose forecast has a new 0.5 quantile, and their new values."""
    values = [roles.get(role) for role in ("output_type", "quantile", "prediction", "true_value")]
    key = [cells.distinct(sheet, index) for index in range(len(sheet.header)) if index not in values]
    forecasts = cells.combinations(
        [one for one in key if len(one[0]) < len(sheet)], len(sheet)
    )  # no row numbers
    centres, source = changed[is_level(changed["quantile"], 0.5)], np.full(len(sheet), -1)
    source[forecasts[centres["_row"]]] = np.arange(len(centres))
    places = np.flatnonzero(is_median & (source[forecasts] >= 0))
    old, new = (
        centres[column].to_numpy()[source[forecasts[places]]] for column in ("prediction", "adjusted")
    )
    stated = cells.read_numbers(sheet.take(places), [roles["prediction"]], rules.decimal)[0]
    return places, np.where((stated != old) & (stated % 1 == 0), np.rint(new), new)  # a rounded one stays so


def _made_on(sheet: Sheet, roles: dict[str, int], wanted: Ints, rules: Rules) -> np.ndarray:
    both = [roles[role] for role in ("forecast_date", "target_end_date") if role in roles]
    origins = read_dates(sheet, both, rules.date_order)[0]
    return np.isin(origins, wanted.astype(origins.dtype)) | np.isnan(origins)


def _with_values(column: pa.Array, positions: Ints, values: Floats, mark: str) -> pa.Array:
    if cells.is_text(column):
        new = pa.array([_number_text(value, mark) for value in values.tolist()], column.type)
    elif pa.types.is_integer(column.type) and ((values % 1 != 0) | (np.abs(values) >= 2**31)).any():
        column, new = column.cast(pa.float64()), pa.array(values)
    else:
        new = pa.array(values).cast(column.type, safe=False)
    sources = np.arange(len(column))
    sources[positions] = len(column) + np.arange(len(new))
    return pa.concat_arrays([column, new]).take(sources)


def _number_text(value: float, mark: str) -> str:
    return repr(value + 0.0).removesuffix(".0").replace(".", mark)


def sheet_of(
    rows: pd.DataFrame, name: str, round: str, rules: Rules, is_older: bool, further: Sequence[str]
) -> Sheet:
    """One round of the long table in the columns of ``tasks.json``, or else in those of the hub's kind."""
    tasks = [task for task in rules.config.tasks.of_round(round) if "quantile" in task.outputs]
    rows = _with_medians(rows, round, rules)
    further = [name for name in further if rows[name].notna().any()]
    header = list(dict.fromkeys(column for task in tasks for column in task.values))
    header = header or [*(OLDER_COLUMNS if is_older else HUBVERSE_COLUMNS), *further]
    roles = {header[index]: role for role, index in assign_roles(header, rules.forecast_columns).items()}
    codes, kinds = groups(rows, ["target_type", "horizon"])
    keys = {target.name: target.keys for task in tasks for target in task.targets}
    stepped = [(target, with_horizon(target, horizon)) for target, horizon in kinds.to_numpy()]
    targets = [long if long in keys or (is_older and not tasks) else short for short, long in stepped]
    columns = {}
    for column in header:
        if roles.get(column) == "target_type" or any(column in own for own in keys.values()):
            values = np.array([keys.get(target, {}).get(column, target) for target in targets])[codes]
        else:
            is_round = any(column == task.round_column for task in tasks)
            values = rows.get(
                roles.get(column, plain(column)), pd.Series(round if is_round else None, rows.index)
            )
        columns[column] = pa.array(values, from_pandas=True)
    kind, level = ("type", "quantile") if is_older and not tasks else ("output_type", "output_type_id")
    columns[kind] = pa.array(np.where(rows["quantile"].isna(), "median", "quantile"))
    for column, values in ((level, rows["quantile"]), ("value", rows["prediction"])):
        numbers = values.to_numpy(float)
        columns[column] = pa.array(
            [_number_text(one, ".") for one in numbers.tolist()], mask=np.isnan(numbers)
        )
    whole = [one.combine_chunks() for one in pa.table(columns).columns]
    dated = [one.cast(pa.date32()) if pa.types.is_timestamp(one.type) else one for one in whole]
    texts = [pc.fill_null(one.cast(pa.string()), "NA") for one in dated]
    return Sheet(name, list(columns), texts, np.arange(len(rows)) + 2)


def _with_medians(rows: pd.DataFrame, round: str, rules: Rules) -> pd.DataFrame:
    """Where the hub requires a median, the 0.5 quantile is given again, with no level."""
    parts, tasks = [rows], rules.config.tasks.of_round(round)
    for target, own in rows[is_level(rows["quantile"], 0.5)].groupby("target_type"):
        medians = [task.outputs.get("median") for _, task in rules.tasks_of(target) if task in tasks]
        if required := [median for median in medians if median and median.is_required]:
            values = own["prediction"].round() if required[0].whole else own["prediction"]
            parts.append(own.assign(quantile=np.nan, prediction=values))
    return pd.concat(parts, ignore_index=True)


def joined(sheets: list[tuple[str | None, Sheet]]) -> Sheet:
    """Stack sheets by column name. Where folders named several models, a ``model_id`` column does so."""
    first = sheets[0][1]
    several = len({model for model, _ in sheets}) > 1
    headers, tables = dict[str, str](), []
    for model, sheet in sheets:
        names = [plain(name) or f"unnamed {index}" for index, name in enumerate(sheet.header)]
        table = pa.Table.from_arrays(sheet.columns, names=names)
        if several and not {"model", "model_id"} & set(names):
            require(model, f"{sheet.name} does not name its model. Give a folder as the output.")
            table = table.add_column(0, "model_id", pa.repeat(model, len(sheet)))
        spelling = dict(zip(names, sheet.header, strict=True))
        headers |= {name: spelling.get(name, name) for name in table.column_names if name not in headers}
        tables.append(table)
    if len({(field.name, field.type) for table in tables for field in table.schema}) > len(headers):
        tables = [
            table.cast(pa.schema([(name, pa.string()) for name in table.column_names])) for table in tables
        ]
    whole = pa.concat_tables(tables, promote_options="default")
    columns = [whole[name].combine_chunks() for name in headers]
    return Sheet(first.name, list(headers.values()), columns, np.arange(len(whole)), first.delimiter)


def typed_for(file_name: str, sheet: Sheet, rules: Rules) -> Sheet:
    """Give each column the type that the hub's schema does. Text that goes to a text file stays as it is.

    With no schema, numbers and dates are stored as such. Codes, and columns that mix in words, stay text.
    """
    was_text, to_text = (
        all(one.type == pa.string() for one in sheet.columns),
        not file_name.lower().endswith(TYPED_SUFFIXES),
    )
    roles, columns = assign_roles(sheet.header, rules.forecast_columns), list(sheet.columns)
    numeric = [roles[role] for role in ("prediction", "true_value", "quantile", "horizon") if role in roles]
    numeric += [index for index, name in enumerate(sheet.header) if level_header(name)]
    mark = cells.decimal_mark_in_use(sheet, numeric, rules.decimal) if not to_text else "."
    if was_text and not to_text:
        for index in numeric:
            with suppress(FileError):
                own = cells.marks_shown(cells.distinct(sheet, index)[0][:2000])
                values = cells.read_numbers(sheet, [index], rules.decimal or min(own, default=mark))[0]
                whole = index == roles.get("horizon") and not np.any(values % 1 > 0)
                columns[index] = pa.array(values, from_pandas=True).cast(
                    pa.int32() if whole else pa.float64()
                )
        dates = [roles[role] for role in ("forecast_date", "target_end_date") if role in roles]
        with suppress(FileError):
            for index, values in zip(dates, read_dates(sheet, dates, rules.date_order), strict=True):
                columns[index] = pa.array(values, from_pandas=True)
    tasks = rules.config.tasks
    for index, name in enumerate(sheet.header):
        if name in tasks.types and not (to_text and cells.is_text(columns[index])):
            na_is_code = any(
                "NA" in (listed := task.values.get(name, [])) and listed[1:] for task in tasks.all
            )
            # Only an input that the hub would refuse has values that do not fit, and they must not be lost.
            with suppress(pa.ArrowException):
                columns[index] = _cast(columns[index], tasks.types[name], na_is_code)
    return replace(sheet, columns=columns)


def _cast(column: pa.Array, kind: pa.DataType, na_is_code: bool) -> pa.Array:
    if pa.types.is_float32(column.type):  # whose 0.025 is not a double's
        column = column.cast(pa.string())
    if cells.is_text(column):
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        missing = pc.is_in(column, pa.array(["", *([] if na_is_code and kind == pa.string() else ["NA"])]))
        column = pc.if_else(missing, None, column)
        column = column.cast(pa.float64()) if kind == pa.int32() else column
    return column.cast(kind)
