"""From one sheet, in whichever layout, to rows with our columns."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from postforecasts.hub.configure import names
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files import cells
from postforecasts.hub.files.dates import read_dates, refuse_hours
from postforecasts.hub.files.sheet import Sheet, plain
from postforecasts.hub.files.sources import file_error
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.inventory import ForecastFile
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.rows import (
    Columns,
    constant_column,
    further_columns,
    see_header,
    target_column,
    text_column,
    with_dates,
)
from postforecasts.hub.read.time_steps import Derived, steps_ahead

OUTPUT_TYPES = ("quantile", "sample", "pmf", "cdf", "mean", "median", "point")
FURTHER_TYPES = ("category", "categorical", "bin", "observed")
_BOUND = re.compile(r"(.+)[-_ ](lo|hi)[-_ ](\d+(?:\.\d+)?)", re.IGNORECASE)

#: In a table with a column for each level: each such column's level, and its model if the header names one.
Wide = dict[int, tuple[float, str | None]]


def forecast_rows(sheet: Sheet, rules: Rules, findings: Findings, file: ForecastFile | None) -> Columns:
    """The sheet's usable quantiles and samples, as arrays by column.

    ``_row``, ``_column`` and ``_line`` say which cell each prediction came from, and ``_step`` is the unit in
    days of a target such as ``1 wk ahead inc case``.
    """
    see_header(sheet, findings)
    roles = names.assign_roles(sheet.header, rules.forecast_columns)
    dated = "forecast_date" in roles or {"horizon", "target_end_date"} <= set(roles)
    if not dated and file and file.day and (name := file.stem[:10]) in rules.config.tasks.rounds:
        roles["forecast_date"], dates, dated = len(sheet.header), pa.repeat(name, len(sheet)), True
        sheet = replace(sheet, header=[*sheet.header, "forecast_date"], columns=[*sheet.columns, dates])
    is_long = "prediction" in roles and {"quantile", "sample"} & set(roles)
    wide = {} if is_long else _level_columns(sheet) or _interval_columns(sheet, findings)
    needed = [] if wide else ["prediction"] + ["quantile"] * ("sample" not in roles)
    needed += ["forecast_date"] * (not dated) + ["target_end_date"] * (
        not {"horizon", "target_type"} & set(roles)
    )
    for role in [role for role in needed if role not in roles]:
        raise _missing_column(sheet, role, rules)
    if not len(sheet):
        raise file_error(sheet.name, "it has a header but no rows. Export it again, or remove it.")
    positions, is_sample = _wanted_rows(sheet, roles, rules, findings)
    if not len(positions):
        return {}
    if len(positions) < len(sheet):
        sheet = sheet.take(positions)
    rows, columns = _values(sheet, roles, wide, is_sample, rules, findings)
    if not len(rows):
        return {}
    if not np.array_equal(rows, np.arange(len(sheet))):
        sheet = sheet.take(rows)
    columns |= {"_row": positions[rows], "_line": sheet.row_numbers} | _series(sheet, roles, rules)
    used = {index for index in roles.values() if plain(sheet.header[index]) not in rules.hubs_own_names}
    columns |= further_columns(sheet, {*used, *wide}, names.FORECAST_COLUMNS)
    columns |= _times(sheet, roles, columns, rules)
    return with_dates(columns, "no target date, as for a peak target", findings)


def _level_columns(sheet: Sheet) -> Wide:
    matches = {index: match for index, name in enumerate(sheet.header) if (match := names.level_header(name))}
    numbers = {index: float(match[2].replace(",", ".")) for index, match in matches.items()}
    percent = any(number > 1 for number in numbers.values()) or any(match[3] for match in matches.values())
    for index, match in matches.items():
        if numbers[index] > 100 or re.fullmatch(r"0\d\d+", match[2]) or (match[2] == "1" and not percent):
            raise file_error(
                sheet.name, f"column {sheet.header[index]!r} is no clear level. Name it like q0.025."
            )
    return {index: (number / 100 if percent else number, None) for index, number in numbers.items()}


def _interval_columns(sheet: Sheet, findings: Findings) -> Wide:
    """statsforecast and its kin give ``ETS-lo-90`` and ``ETS-hi-90`` beside the point forecast ``ETS``."""
    header, models, wide = list(map(plain, sheet.header)), dict[str, str](), Wide()
    for index, name in enumerate(sheet.header):
        if bound := _BOUND.fullmatch(name.strip()):
            level = 0.5 + float(bound[3]) / (200 if bound[2].lower() == "hi" else -200)
            wide[index] = round(level, 9), models.setdefault(plain(bound[1]), bound[1])
    for name, model in models.items():
        if f"{name}_median" in header:
            wide[header.index(f"{name}_median")] = 0.5, model
        elif name in header:
            wide[header.index(name)] = 0.5, model
            findings.add(Kind.POINT_AS_MEDIAN, model)
    return wide


def _missing_column(sheet: Sheet, role: str, rules: Rules) -> Exception:
    return file_error(sheet.name, names.lacks_column(role, rules.forecast_columns, sheet.header))


def _wanted_rows(
    sheet: Sheet, roles: dict[str, int], rules: Rules, findings: Findings
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the quantile rows, and of the samples if asked for, and which of them are samples."""
    if "output_type" in roles:
        values, codes = cells.distinct(sheet, roles["output_type"])
    else:
        only_samples = "sample" in roles and "quantile" not in roles
        values, codes = ["sample" if only_samples else "quantile"], np.zeros(len(sheet), dtype=np.int64)
    kinds = [cells.fold(value) for value in values]
    wanted = ("quantile", "sample") if rules.samples else ("quantile",)
    for place, (kind, count) in enumerate(zip(kinds, np.bincount(codes), strict=True)):
        if kind not in (*OUTPUT_TYPES, *FURTHER_TYPES):
            problem = f"{values[place][:40]!r} is not an output type. Use one of {', '.join(OUTPUT_TYPES)}."
            raise sheet.error(codes == place, problem)
        if kind not in wanted:
            findings.leave_out(
                f"{kind} output" + " (--samples turns it into quantiles)" * (kind == "sample"), count
            )
    positions = np.flatnonzero(np.isin(kinds, wanted)[codes])
    return positions, np.isin(kinds, ["sample"])[codes[positions]]


def _values(
    sheet: Sheet,
    roles: dict[str, int],
    wide: Wide,
    is_sample: np.ndarray,
    rules: Rules,
    findings: Findings,
) -> tuple[np.ndarray, Columns]:
    """The sheet's row for each usable prediction, with its level and outcome."""
    outcome = [roles["true_value"]] if "true_value" in roles else []
    columns: Columns = {}
    if wide:
        numbers = cells.read_numbers(sheet, [*wide, *outcome], rules.decimal)
        rows = np.repeat(np.arange(len(sheet)), len(wide))
        predictions = np.column_stack(numbers[: len(wide)]).ravel()
        own_levels, models = zip(*wide.values(), strict=True)
        levels, origin = np.tile(own_levels, len(sheet)), np.tile(list(wide), len(sheet))
        if models[0]:
            columns["model"] = cells.spread(list(models), np.tile(np.arange(len(wide)), len(sheet)))
    else:
        rows, origin = np.arange(len(sheet)), np.full(len(sheet), roles["prediction"])
        levels, level = np.full(len(sheet), np.nan), roles.get("quantile", roles.get("sample", -1))
        if is_sample.any():
            numbers = cells.read_numbers(sheet, [roles["prediction"], *outcome], rules.decimal)
            levels[~is_sample] = cells.read_numbers(sheet.take(rows[~is_sample]), [level], rules.decimal)[0]
            draws, codes = cells.distinct(sheet, roles.get("sample", level))
            columns["sample"] = cells.spread([*draws, None], np.where(is_sample, codes, len(draws)))
        else:
            levels, *numbers = cells.read_numbers(
                sheet, [level, roles["prediction"], *outcome], rules.decimal
            )
        predictions = numbers[0]
    outside = (levels < 0) | (levels > 1)
    if outside.any():
        raise sheet.error(
            rows[outside], f"the level {levels[outside][0]:g} is outside 0 to 1. Write 5% as 0.05."
        )
    no_value = np.isnan(predictions)
    no_level = np.isnan(levels) & ~is_sample[rows] & ~no_value
    if no_level.any() and "output_type" in roles:
        raise sheet.error(rows[no_level], "a quantile has no level. Fill it in.")
    findings.leave_out("no predicted value", no_value.sum())
    findings.leave_out("point output (no level)", no_level.sum())
    columns |= {"quantile": levels, "prediction": predictions, "_column": origin.astype(np.int16)}
    if outcome:
        columns["true_value"] = numbers[-1][rows]
    usable = np.flatnonzero(~no_value & ~no_level)
    return rows[usable], {name: values.take(usable) for name, values in columns.items()}


def _series(sheet: Sheet, roles: dict[str, int], rules: Rules) -> Columns:
    columns: Columns = {
        role: text_column(sheet, roles[role]) for role in ("model", "location") if role in roles
    }
    for role, name in (("location", names.UNSPECIFIED), ("target_type", rules.only_target)):
        if role not in roles:
            columns[role] = constant_column(name, len(sheet))
    if "horizon" in roles:
        columns["horizon"] = cells.read_numbers(sheet, [roles["horizon"]], rules.decimal)[0]
        odd = (columns["horizon"] % 1 > 0) | (np.abs(columns["horizon"]) > 10_000)
        if odd.any():
            raise sheet.error(odd, "the horizon must be a whole number of steps, at most 10,000.")
    if "target_type" in roles:
        targets, codes = target_column(sheet, roles["target_type"], rules)
        steps = [names.split_step_ahead(target) or (np.nan, 0, target) for target in targets]
        horizons, units, signals = zip(*steps, strict=True)
        columns["target_type"] = cells.spread(list(signals), codes)
        if any(units):
            columns.setdefault("horizon", np.array(horizons, dtype=float)[codes])
            columns["_step"] = np.array(units, dtype=np.int8)[codes]
    return columns


def _times(sheet: Sheet, roles: dict[str, int], columns: Columns, rules: Rules) -> Columns:
    """The two dates and the horizon, any one of which may follow from the other two."""
    given = [role for role in ("forecast_date", "target_end_date") if role in roles]
    times = dict(
        zip(given, read_dates(sheet, [roles[role] for role in given], rules.date_order), strict=True)
    )
    horizons = columns.get("horizon")
    if "target_end_date" in roles:
        series = [
            roles[role] for role in ("model", "location", "target_type", "forecast_date") if role in roles
        ]
        refuse_hours(sheet, roles["target_end_date"], series)
    else:
        times["_derived"] = np.full(len(sheet), Derived.TARGET_DATE, dtype=np.int8)
    if len(given) == 1:
        missing = "target_end_date" if given == ["forecast_date"] else "forecast_date"
        known = times[given[0]]
        if horizons is None or "_step" in columns:  # the older hubs' weeks do not start on the forecast date
            raise _missing_column(sheet, missing, rules)
        steps = horizons if missing == "target_end_date" else -horizons
        times[missing] = steps_ahead(known, steps, columns["target_type"], rules)
        if (np.isnan(times[missing]) & ~np.isnan(horizons) & ~np.isnan(known)).any():
            raise _missing_column(sheet, missing, rules)
    dated = ~np.isnan(times["target_end_date"])
    if (no_origin := dated & np.isnan(times["forecast_date"])).any():
        raise sheet.error(no_origin, "the forecast date is empty. Fill it in.")
    if horizons is None:
        horizons = (times["target_end_date"] - times["forecast_date"]).astype(float)
        times["_derived"] = np.full(len(sheet), Derived.HORIZON, dtype=np.int8)
    if (no_horizon := dated & np.isnan(horizons)).any():
        raise sheet.error(no_horizon, "there is a target date but no horizon. Fill it in.")
    return times | {"horizon": np.where(dated, horizons, 0).astype(np.int64)}
