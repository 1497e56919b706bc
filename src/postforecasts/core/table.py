"""The long table: its column names, and fast ways to group, check and filter its rows."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.columns import changes, each, take, take_rows
from postforecasts.core.errors import PostforecastsError, require, require_known, some
from postforecasts.core.levels import is_level, level_codes

SERIES = ("model", "location", "target_type", "horizon")
DATES = ("forecast_date", "target_end_date")
VALUES = ("quantile", "prediction", "true_value")
COLUMNS = (*SERIES, *DATES, *VALUES)
#: Columns that tell versions of one forecast apart.
VERSIONS = ("method", "scale")
#: Task columns that always belong to the series. Others do when they tell duplicate rows apart.
KNOWN_TASKS = ("age_group", "age", "sex", "race_ethnicity", "disease", "pathogen", "variant", "scenario_id")
#: Columns that record how an adjustment was made.
SETTINGS = ("split", "protocol", "n_training", "reporting_delay", "min_history")
#: Holds "reported" where the methods learnt from versions of the outcomes.
LEARNT_FROM = "learnt_from"
#: The last date whose outcome the model saw, by which forecasting libraries date their forecasts.
CUTOFF = "cutoff"
FITTED_PREFIX = "fitted:"
WEIGHT_PREFIX = "weight:"


def as_list(values: Any) -> list[Any]:
    """Accept one value where a list is expected."""
    if values is None:
        return []
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [values]
    return list(values)


def as_frame(table: Any) -> Any:
    """A polars or Arrow table as a pandas one. Anything else stays as it is."""
    if not hasattr(table, "__arrow_c_stream__") or not hasattr(table, "schema"):
        return table
    arrow = pa.table(table)
    for index, name in enumerate(arrow.column_names):
        column = arrow.column(index)
        if pa.types.is_dictionary(column.type):  # categories would order groups by their codes
            arrow = arrow.set_column(index, name, _decoded(column))
        elif pa.types.is_date(column.type):
            arrow = arrow.set_column(index, name, column.cast(pa.timestamp("us")))
    return arrow.to_pandas()


def _decoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of categories as a column of their values."""
    kind = column.type.value_type
    if pa.types.is_string_view(kind):
        kind = pa.large_string()
    chunks = [chunk.dictionary.cast(kind).take(chunk.indices) for chunk in column.chunks]
    return pa.chunked_array(chunks, kind)


def present(table: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    return [column for column in columns if column in table.columns]


def parameter_columns(table: pd.DataFrame) -> list[str]:
    return [column for column in table.columns if str(column).startswith((FITTED_PREFIX, WEIGHT_PREFIX))]


def require_columns(table: pd.DataFrame, columns: Iterable[str], remedy: str = "") -> None:
    require(
        isinstance(table, pd.DataFrame),
        f"Expected a pandas DataFrame, not a {type(table).__name__}. `collect_predictions` turns the result of "
        "`update_predictions` into one, `.to_pandas()` another library's table, and `read_forecasts` reads files.",
    )
    require(table.columns.is_unique, "The table has two columns of the same name. Rename one.")
    missing = [column for column in columns if column not in table.columns]
    remedy = remedy or "Add or rename it, or pass the table through `read_forecasts`."
    require(not missing, f"Missing column {some(missing)}; the table has {some(table.columns, 20)}. {remedy}")


def refuse_rows(table: pd.DataFrame, bad: Any, problem: str, remedy: str) -> None:
    """Raise if any rows are picked (by mask or position), naming them by their index labels."""
    any_picked = bad.any() if bad.dtype == bool else len(bad) > 0
    if any_picked:
        raise PostforecastsError(f"{problem} in rows {some(table.index[bad])}. {remedy}")


def numbers(table: pd.DataFrame, column: str) -> Floats:
    """A column as floats, with NaN where it is empty. Anything else that is not a number is refused."""
    values = table[column]
    if not pd.api.types.is_numeric_dtype(values):
        values = pd.to_numeric(values, errors="coerce")
        not_numbers = (values.isna() & table[column].notna()).to_numpy()
        refuse_rows(table, not_numbers, f"`{column}` is not a number", "Correct or remove them.")
    return values.to_numpy(dtype=float, na_value=np.nan)


def is_in_days(times: pd.Series) -> bool:
    """Whether a column of times holds numbers of days, and not dates."""
    return pd.api.types.is_numeric_dtype(times)


def days(times: pd.Series) -> Ints:
    """Dates, or integer days, as whole numbers of days."""
    if times.hasnans:
        raise PostforecastsError(f"`{times.name}` is missing in rows {some(times.index[times.isna()])}.")
    if isinstance(times.dtype, np.dtype) and times.dtype.kind == "M":
        return times.to_numpy().astype("datetime64[D]").astype(np.int64)
    if is_in_days(times):
        require((times % 1 == 0).all(), f"`{times.name}` must hold dates or whole days, not fractions.")
        return times.to_numpy(dtype=np.int64)
    try:
        stamps = times if times.dtype.kind == "M" else pd.to_datetime(times, format="ISO8601")
    except (ValueError, TypeError) as error:
        raise PostforecastsError(
            f"`{times.name}` must hold dates (2024-01-31) or integer days. "
            "`read_forecasts` reads other spellings."
        ) from error
    return stamps.dt.tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.int64)


def group_codes(table: pd.DataFrame, columns: Sequence[str]) -> Ints:
    """Number the groups 0, 1, ... in the order of their keys, whatever the order of the rows.

    The rows of a forecast usually stand together, so only the first of each run of equal keys is hashed.

    >>> group_codes(pd.DataFrame({"model": ["b", "b", "a"], "horizon": [2, 1, 2]}), ["model", "horizon"])
    array([2, 1, 0])
    """
    keys = [table[column] for column in columns]
    starts_run = np.zeros(len(table), dtype=bool)
    starts_run[:1] = True
    for changed in each(changes, keys, len(table)):
        starts_run |= changed
    heads = np.flatnonzero(starts_run)

    def factorize_heads(column: pd.Series) -> tuple[Ints, Any]:
        return pd.factorize(take(column, heads), sort=True)

    # Each column adds one digit to the code. A missing value, which pandas numbers -1, is the digit 0.
    codes = np.zeros(len(heads), dtype=np.int64)
    n_possible = 1
    for own, distinct in each(factorize_heads, keys, len(table)):
        base = len(distinct) + 1
        codes = codes * base + own + 1
        n_possible *= base
        if n_possible > 2**31:  # close the gaps, before the next digit overflows
            codes = pd.factorize(codes, sort=True)[0]
            n_possible = len(heads)
    group_of_run = pd.factorize(codes, sort=True)[0]
    return np.repeat(group_of_run, np.diff(heads, append=len(table)))


def first_rows(codes: Ints) -> Ints:
    """The position of the first row of each group."""
    first = np.empty(codes.max(initial=-1) + 1, dtype=np.int64)
    first[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)  # backwards, so that the first row is written last
    return first


def renumbered(codes: Ints) -> Ints:
    """Close the gaps that a filter left among group numbers."""
    is_used = np.bincount(codes) > 0
    new_codes = np.cumsum(is_used) - 1
    return new_codes[codes]


def groups(table: pd.DataFrame, columns: Sequence[str]) -> tuple[Ints, pd.DataFrame]:
    """Each row's group, and one row of keys per group."""
    codes = group_codes(table, columns)
    return codes, take_rows(table, first_rows(codes), columns).reset_index(drop=True)


def constant_columns(table: pd.DataFrame, codes: Ints, columns: Iterable[str]) -> list[str]:
    """Those of the columns that hold one value in each group."""
    continues = np.append(False, codes[1:] == codes[:-1])
    n_runs = np.count_nonzero(~continues)
    n_groups = codes.max(initial=-1) + 1
    scattered = n_runs > n_groups

    def is_constant(column: pd.Series) -> bool:
        try:
            if not scattered and not (changes(column) & continues).any():
                return True
            values = pd.factorize(column)[0]
        except (TypeError, ValueError):  # cells that hold lists or arrays
            return False
        return bool((values == values[first_rows(codes)][codes]).all())

    names = list(columns)
    constant = each(is_constant, [table[name] for name in names], len(table))
    return list(compress(names, constant))


def telling_columns(table: pd.DataFrame, cells: Ints, reserved: Iterable[str]) -> list[str]:
    """The further columns that tell apart rows in the same cell (forecast and level), as an age group does.

    A task names whole forecasts. A column with a value that occurs at one level only, such as a row number,
    is no task, and must not hide true duplicates.
    """
    repeated = pd.Series(cells).duplicated(keep=False).to_numpy()
    excluded = {*reserved, *COLUMNS, *SETTINGS, LEARNT_FROM, "n_members", *parameter_columns(table)}
    others = [column for column in table.columns if column not in excluded]
    rows = table[repeated]
    constant = constant_columns(rows, pd.factorize(cells[repeated])[0], others)
    levels = pd.Series(level_codes(numbers(rows, "quantile"))[0])
    needed = min(2, table["quantile"].nunique())

    def names_whole_forecasts(column: str) -> bool:
        levels_per_value = levels.groupby(rows[column].astype(str).to_numpy(), dropna=False).nunique()
        return levels_per_value.min() >= needed

    return [column for column in others if column not in constant and names_whole_forecasts(column)]


def select(table: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    """Keep the rows whose columns hold the wanted values. None keeps all; an unknown value is an error."""
    keep = np.ones(len(table), dtype=bool)
    for column, values in wanted.items():
        if values is None:
            continue
        require_columns(table, [column])
        if column == "quantile":
            keep &= _rows_at_levels(table, as_list(values))
        else:
            keep &= _rows_with_values(table, column, as_list(values))
    require(keep.any() or not len(keep), "No row passes all the filters together. Loosen one of them.")
    return table if keep.all() else table[keep]


def _rows_at_levels(table: pd.DataFrame, wanted: list[Any]) -> Bools:
    levels = numbers(table, "quantile")
    _, known = level_codes(levels)
    for level in wanted:
        if not is_level(level, known):
            require_known("quantile", level, known.tolist())
    return is_level(levels, wanted)


def _rows_with_values(table: pd.DataFrame, column: str, wanted: list[Any]) -> Bools:
    known = table[column].drop_duplicates().tolist()
    for value in wanted:
        require_known(column, value, known)
    return table[column].isin(wanted).to_numpy()
