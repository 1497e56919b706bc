"""From one sheet of outcomes to rows with our columns."""

import numpy as np

from postforecasts.core.versions import DATE
from postforecasts.hub.configure import names
from postforecasts.hub.configure.names import Positions, positions_of
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files import cells
from postforecasts.hub.files.dates import refuse_hours
from postforecasts.hub.files.sheet import ColumnsError, Sheet, plain
from postforecasts.hub.files.sources import FileError, file_error
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.rows import (
    Columns,
    constant_column,
    date_columns,
    further_columns,
    see_header,
    target_column,
    text_column,
    with_dates,
)
from postforecasts.hub.read.time_steps import steps_ahead


class EmptyError(FileError):
    """A file of outcomes that has none."""


def outcome_rows(rules: Rules, sheet: Sheet, findings: Findings) -> Columns:
    see_header(sheet, findings)
    roles = _roles(sheet, rules)
    if by_target := _columns_of_targets(sheet, roles, rules):
        return outcome_rows(rules, _as_long_table(sheet, by_target, rules, findings), findings)
    if DATE not in roles and not ("forecast_date" in roles and "horizon" in roles):
        raise _missing_column(sheet, DATE, rules)
    if "true_value" not in roles:
        raise _missing_column(sheet, "true_value", rules)
    if "output_type" in roles:
        sheet = _without_probabilities(sheet, roles["output_type"])

    columns = date_columns(sheet, roles, (DATE, "as_of", "forecast_date"), rules, findings)
    columns |= _numbers(sheet, roles, rules)
    columns |= _series(sheet, roles, rules)
    if DATE in roles:
        refuse_hours(sheet, roles[DATE], positions_of(roles, "location", "target_type", "as_of"))
    else:
        columns[DATE] = _dates_by_horizon(sheet, columns, rules)
    ids = [index for index, name in enumerate(sheet.header) if plain(name) == "output_type_id"]
    columns |= further_columns(sheet, {*roles.values(), *ids}, names.OUTCOME_COLUMNS)
    columns["_line"] = sheet.row_numbers

    columns = with_dates(columns, "outcomes with no date", findings)
    if not columns:
        problem = "it holds no outcomes for quantile forecasts. Give another file with --truth."
        raise file_error(sheet.name, problem, kind=EmptyError)
    return columns


def _roles(sheet: Sheet, rules: Rules) -> Positions:
    roles = names.assign_roles(sheet.header, rules.outcome_columns)
    if "horizon" in roles and DATE in roles:
        is_date_of_rounds = plain(sheet.header[roles[DATE]]) in rules.forecast_columns["forecast_date"]
        if is_date_of_rounds:  # as in a hub that has just one column of dates
            roles["forecast_date"] = roles.pop(DATE)
    return roles


def _missing_column(sheet: Sheet, role: str, rules: Rules) -> FileError:
    problem = f"as a file of outcomes, {names.lacks_column(role, rules.outcome_columns, sheet.header)}"
    return file_error(sheet.name, problem, kind=ColumnsError)


def _columns_of_targets(sheet: Sheet, roles: Positions, rules: Rules) -> dict[str, int]:
    """In a table with a column for each target: the one column that has a word of that target's name alone."""
    if DATE not in roles or "true_value" in roles or "target_type" in roles:
        return {}
    found = {}
    for target in rules.quantile_tasks:
        others = [_words(other) for other in rules.quantile_tasks if other != target]
        own_words = _words(target).difference(*others)
        fitting = [index for index, name in enumerate(sheet.header) if own_words & _words(name)]
        if len(fitting) == 1:
            found[target] = fitting[0]
    share_a_column = len(set(found.values())) < len(found)
    if share_a_column or len(found) < 2:
        return {}
    return found


def _words(name: str) -> set[str]:
    return set(plain(name).replace("sarscov2", "covid").replace("influenza", "flu").split("_"))


def _as_long_table(sheet: Sheet, by_target: dict[str, int], rules: Rules, findings: Findings) -> Sheet:
    for target, index in by_target.items():
        findings.add(Kind.BY_COLUMN, f"{target} from {sheet.header[index]}")
    known = rules.outcome_columns
    return sheet.melted(by_target, name=known["target_type"][0], value=known["true_value"][0])


def _without_probabilities(sheet: Sheet, output_type: int) -> Sheet:
    """For a pmf or a cdf, an oracle's value is 0 or 1, and not the outcome."""
    kinds, codes = cells.distinct(sheet, output_type)
    is_probability = np.isin([cells.fold(kind) for kind in kinds], ["pmf", "cdf"])
    return sheet.take(np.flatnonzero(~is_probability[codes]))


def _numbers(sheet: Sheet, roles: Positions, rules: Rules) -> Columns:
    present = [role for role in ("true_value", "horizon") if role in roles]
    numbers = cells.read_numbers(sheet, positions_of(roles, *present), rules.decimal)
    return dict(zip(present, numbers, strict=True))


def _series(sheet: Sheet, roles: Positions, rules: Rules) -> Columns:
    """The place, and the target under the name that the forecasts give it."""
    columns = {}
    if "location" in roles:
        columns["location"] = text_column(sheet, roles["location"])
    if "target_type" in roles:
        targets, codes = target_column(sheet, roles["target_type"], rules)
        columns["target_type"] = cells.spread([names.without_horizon(target) for target in targets], codes)
    return columns


def _dates_by_horizon(sheet: Sheet, columns: Columns, rules: Rules) -> np.ndarray:
    targets = columns.get("target_type", constant_column(rules.only_target, len(sheet)))
    dates = steps_ahead(columns["forecast_date"], columns["horizon"], targets, rules)
    if len(sheet) and np.isnan(dates).all():
        raise _missing_column(sheet, DATE, rules)
    return dates
