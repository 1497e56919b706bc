"""From one sheet of forecasts, in whichever layout, to rows with our columns."""

import numpy as np
import pyarrow as pa

from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.table import CUTOFF
from postforecasts.hub.configure import names
from postforecasts.hub.configure.names import Positions, positions_of
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files import cells
from postforecasts.hub.files.dates import refuse_hours
from postforecasts.hub.files.sheet import Sheet, plain
from postforecasts.hub.files.sources import FileError, file_error
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.inventory import ForecastFile
from postforecasts.hub.read.rows import (
    Columns,
    constant_column,
    date_columns,
    further_columns,
    only_rows,
    see_header,
    target_column,
    text_column,
    with_dates,
)
from postforecasts.hub.read.time_steps import Derived, steps_ahead
from postforecasts.hub.read.wide_tables import Wide, wide_columns

OUTPUT_TYPES = ("quantile", "sample", "pmf", "cdf", "mean", "median", "point")
FURTHER_TYPES = ("category", "categorical", "bin", "observed")


def forecast_rows(
    sheet: Sheet, rules: Rules, findings: Findings, file: ForecastFile | None, undated: bool = False
) -> Columns:
    """The sheet's usable quantiles and samples, as arrays by column; no columns if it has none.

    ``_row``, ``_column`` and ``_line`` say which cell each prediction came from, and ``_step`` is the unit in
    days of a target such as ``1 wk ahead inc case``.

    Args:
        undated: In place of the rows that have a target date, give the quantiles that have none, as of a
            season's peak. Their horizon is a float, and NaN unless the file gives one.
    """
    see_header(sheet, findings)
    roles = names.assign_roles(sheet.header, rules.forecast_columns)
    if not _tells_forecast_dates(roles) and (day := _round_in_name(file, rules)):
        roles["forecast_date"] = len(sheet.header)
        sheet = sheet.with_constants({"forecast_date": day})
    is_long = "prediction" in roles and ("quantile" in roles or "sample" in roles)
    wide = {} if is_long else wide_columns(sheet, findings)
    _require_contents(sheet, roles, wide, rules)

    wanted, is_sample = _wanted_rows(sheet, roles, rules, findings)
    if not len(wanted):
        return {}
    if len(wanted) < len(sheet):
        sheet = sheet.take(wanted)

    # From here on the sheet has one row for each prediction.
    rows, columns = _predictions(sheet, roles, wide, is_sample, rules, findings)
    if not len(rows):
        return {}
    if not np.array_equal(rows, np.arange(len(sheet))):
        sheet = sheet.take(rows)
    columns["_row"] = wanted[rows]
    columns["_line"] = sheet.row_numbers
    columns |= _series(sheet, roles, rules)
    used = {index for index in roles.values() if plain(sheet.header[index]) not in rules.hubs_own_names}
    columns |= further_columns(sheet, {*used, *wide}, names.FORECAST_COLUMNS)
    stated_horizons = columns.get("horizon", np.full(len(sheet), np.nan))
    columns |= _times(sheet, roles, columns, rules, findings)
    if _is_dated_by_cutoff(sheet, roles):
        columns[CUTOFF] = columns["forecast_date"]

    if undated:
        return _undated_quantiles(columns | {"horizon": stated_horizons})
    return with_dates(columns, "no target date, as for a peak target", findings)


def _tells_forecast_dates(roles: Positions) -> bool:
    return "forecast_date" in roles or ("horizon" in roles and "target_end_date" in roles)


def _round_in_name(file: ForecastFile | None, rules: Rules) -> str | None:
    """The date that the file's name starts with, if the hub has such a round."""
    if file and file.day and file.stem[:10] in rules.config.tasks.rounds:
        return file.stem[:10]
    return None


def _require_contents(sheet: Sheet, roles: Positions, wide: Wide, rules: Rules) -> None:
    needed = []
    if not wide:
        needed.append("prediction")
        if "sample" not in roles:
            needed.append("quantile")
    if not _tells_forecast_dates(roles):
        needed.append("forecast_date")
    if "horizon" not in roles and "target_type" not in roles:
        needed.append("target_end_date")
    for role in needed:
        if role not in roles:
            raise _missing_column(sheet, role, rules)
    if not len(sheet):
        raise file_error(sheet.name, "it has a header but no rows. Export it again, or remove it.")


def _missing_column(sheet: Sheet, role: str, rules: Rules) -> FileError:
    return file_error(sheet.name, names.lacks_column(role, rules.forecast_columns, sheet.header))


def _wanted_rows(sheet: Sheet, roles: Positions, rules: Rules, findings: Findings) -> tuple[Ints, Bools]:
    """The positions of the quantile rows, and of the samples if asked for, and which of them are samples."""
    if "output_type" in roles:
        values, codes = cells.distinct(sheet, roles["output_type"])
    else:
        only_samples = "sample" in roles and "quantile" not in roles
        values = ["sample" if only_samples else "quantile"]
        codes = np.zeros(len(sheet), dtype=np.int64)
    kinds = [cells.fold(value) for value in values]
    counts = np.bincount(codes)
    wanted_kinds = ("quantile", "sample") if rules.samples else ("quantile",)
    for code, kind in enumerate(kinds):
        if not kind:
            problem = "the output type is empty. Fill it in, or remove the row if it holds totals or units."
            raise sheet.error(codes == code, problem)
        if kind not in (*OUTPUT_TYPES, *FURTHER_TYPES):
            problem = f"{values[code][:40]!r} is not an output type. Use one of {', '.join(OUTPUT_TYPES)}."
            raise sheet.error(codes == code, problem)
        if kind not in wanted_kinds:
            hint = " (--samples turns it into quantiles)" if kind == "sample" else ""
            findings.leave_out(f"{kind} output{hint}", counts[code])
    wanted = np.flatnonzero(np.isin(kinds, wanted_kinds)[codes])
    is_sample = np.isin(kinds, ["sample"])[codes[wanted]]
    return wanted, is_sample


def _predictions(
    sheet: Sheet, roles: Positions, wide: Wide, is_sample: Bools, rules: Rules, findings: Findings
) -> tuple[Ints, Columns]:
    """The sheet's row for each usable prediction, and the columns of its value, level and outcome."""
    if wide:
        rows = np.repeat(np.arange(len(sheet)), len(wide))
        columns = _wide_cells(sheet, roles, wide, rules)
    else:
        rows = np.arange(len(sheet))
        columns = _long_cells(sheet, roles, is_sample, rules)

    levels = columns["quantile"]
    outside = (levels < 0) | (levels > 1)
    if outside.any():
        problem = f"the level {levels[outside][0]:g} is outside 0 to 1. Write 5% as 0.05."
        raise sheet.error(rows[outside], problem)
    no_value = np.isnan(columns["prediction"])
    no_level = np.isnan(levels) & ~is_sample[rows] & ~no_value
    if no_level.any() and "output_type" in roles:
        raise sheet.error(rows[no_level], "a quantile has no level. Fill it in.")
    findings.leave_out("no predicted value", no_value.sum())
    findings.leave_out("point output (no level)", no_level.sum())
    usable = ~no_value & ~no_level
    return rows[usable], only_rows(columns, usable)


def _wide_cells(sheet: Sheet, roles: Positions, wide: Wide, rules: Rules) -> Columns:
    """Row by row, each level's cell."""
    numbers = cells.read_numbers(sheet, [*wide, *positions_of(roles, "true_value")], rules.decimal)
    which = np.tile(np.arange(len(wide)), len(sheet))
    models = [column.model for column in wide.values()]
    columns: Columns = {}
    if any(models):
        columns["model"] = cells.spread(models, which)
    columns["quantile"] = np.array([column.level for column in wide.values()])[which]
    columns["prediction"] = np.column_stack(numbers[: len(wide)]).ravel()
    columns["_column"] = np.array(list(wide), dtype=np.int16)[which]
    if "true_value" in roles:
        columns["true_value"] = np.repeat(numbers[-1], len(wide))
    return columns


def _long_cells(sheet: Sheet, roles: Positions, is_sample: Bools, rules: Rules) -> Columns:
    """A hub's one column of ids holds the levels of quantiles and the names of samples alike."""
    level_column = roles["quantile"] if "quantile" in roles else roles["sample"]
    value_columns = positions_of(roles, "prediction", "true_value")
    columns: Columns = {}
    if is_sample.any():
        numbers = cells.read_numbers(sheet, value_columns, rules.decimal)
        quantile_rows = sheet.take(np.flatnonzero(~is_sample))
        levels = np.full(len(sheet), np.nan)
        levels[~is_sample] = cells.read_numbers(quantile_rows, [level_column], rules.decimal)[0]
        draws, codes = cells.distinct(sheet, roles.get("sample", level_column))
        columns["sample"] = cells.spread([*draws, None], np.where(is_sample, codes, len(draws)))
    else:
        levels, *numbers = cells.read_numbers(sheet, [level_column, *value_columns], rules.decimal)
    columns["quantile"] = levels
    columns["prediction"] = numbers[0]
    columns["_column"] = np.full(len(sheet), roles["prediction"], dtype=np.int16)
    if "true_value" in roles:
        columns["true_value"] = numbers[1]
    return columns


def _series(sheet: Sheet, roles: Positions, rules: Rules) -> Columns:
    """The model, place, target and horizon, as far as the sheet gives them."""
    columns: Columns = {}
    if "model" in roles:
        columns["model"] = text_column(sheet, roles["model"])
    if "location" in roles:
        columns["location"] = text_column(sheet, roles["location"])
    else:
        columns["location"] = constant_column(names.UNSPECIFIED, len(sheet))
    if "horizon" in roles:
        columns["horizon"] = _horizons(sheet, roles["horizon"], rules)
    if "target_type" not in roles:
        columns["target_type"] = constant_column(rules.only_target, len(sheet))
        return columns

    targets, codes = target_column(sheet, roles["target_type"], rules)
    columns["target_type"] = cells.spread([names.without_horizon(target) for target in targets], codes)
    steps = [names.split_step_ahead(target) for target in targets]
    if any(steps):
        in_names = np.array([step.horizon if step else np.nan for step in steps], dtype=float)
        columns.setdefault("horizon", in_names[codes])
        columns["_step"] = np.array([step.days if step else 0 for step in steps], dtype=np.int8)[codes]
    return columns


def _horizons(sheet: Sheet, index: int, rules: Rules) -> Floats:
    horizons = cells.read_numbers(sheet, [index], rules.decimal)[0]
    odd = (horizons % 1 > 0) | (np.abs(horizons) > 10_000)
    if odd.any():
        raise sheet.error(odd, "the horizon must be a whole number of steps, at most 10,000.")
    return horizons


def _times(sheet: Sheet, roles: Positions, columns: Columns, rules: Rules, findings: Findings) -> Columns:
    """The two dates and the horizon, any one of which may follow from the other two."""
    times = date_columns(sheet, roles, ("forecast_date", "target_end_date"), rules, findings)
    if "target_end_date" in roles:
        series = positions_of(roles, "model", "location", "target_type", "forecast_date")
        refuse_hours(sheet, roles["target_end_date"], series)
    else:
        times["_derived"] = np.full(len(sheet), Derived.TARGET_DATE, dtype=np.int8)
        times["target_end_date"] = _by_horizon(
            sheet, "target_end_date", times["forecast_date"], columns, rules
        )
    if "forecast_date" not in roles:
        times["forecast_date"] = _by_horizon(sheet, "forecast_date", times["target_end_date"], columns, rules)

    dated = ~np.isnan(times["target_end_date"])
    no_origin = dated & np.isnan(times["forecast_date"])
    if no_origin.any():
        raise sheet.error(no_origin, "the forecast date is empty. Fill it in.")
    if "horizon" in columns:
        horizons = columns["horizon"]
    else:
        horizons = (times["target_end_date"] - times["forecast_date"]).astype(float)
        times["_derived"] = np.full(len(sheet), Derived.HORIZON, dtype=np.int8)
    no_horizon = dated & np.isnan(horizons)
    if no_horizon.any():
        raise sheet.error(no_horizon, "there is a target date but no horizon. Fill it in.")
    times["horizon"] = np.where(dated, horizons, 0).astype(np.int64)
    return times


def _by_horizon(
    sheet: Sheet, role: str, other_dates: np.ndarray, columns: Columns, rules: Rules
) -> np.ndarray:
    """The dates of a ``role`` that has no column."""
    # The older hubs, whose targets name a step, have weeks that do not start on the forecast date.
    if "horizon" not in columns or "_step" in columns:
        raise _missing_column(sheet, role, rules)
    steps = columns["horizon"] if role == "target_end_date" else -columns["horizon"]
    dates = steps_ahead(other_dates, steps, columns["target_type"], rules)
    of_unknown_unit = np.isnan(dates) & ~np.isnan(steps) & ~np.isnan(other_dates)
    if of_unknown_unit.any():
        raise _missing_column(sheet, role, rules)
    return dates


def _is_dated_by_cutoff(sheet: Sheet, roles: Positions) -> bool:
    """Whether the column of forecast dates is called ``cutoff``, or has a copy of that name, as our tables do."""
    header = [plain(name) for name in sheet.header]
    if "forecast_date" not in roles or CUTOFF not in header:
        return False
    cutoffs: pa.Array = sheet.columns[header.index(CUTOFF)]
    return cutoffs.equals(sheet.columns[roles["forecast_date"]])


def _undated_quantiles(columns: Columns) -> Columns:
    wanted = np.isnan(columns["target_end_date"]) & ~np.isnan(columns["quantile"])
    if not wanted.any():
        return {}
    without_samples = {name: values for name, values in columns.items() if name != "sample"}
    return only_rows(without_samples, wanted)
