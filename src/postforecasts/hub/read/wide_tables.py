"""Tables with a column for each level: what their headers say."""

import re
from typing import NamedTuple

from postforecasts.hub.configure.names import level_header
from postforecasts.hub.files.sheet import Sheet, plain
from postforecasts.hub.files.sources import file_error
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind

_BOUND = re.compile(r"(?P<model>.+)[-_ ](?P<side>lo|hi)[-_ ](?P<coverage>\d+(?:\.\d+)?)", re.IGNORECASE)
_QUANTILE = re.compile(r"(?P<model>.+)(?:[-_]ql(?P<level>0\.\d+)|-q-(?P<percent>\d\d?))", re.IGNORECASE)
_CONFORMAL = re.compile(r"(?<=.)[-_ ]conformal(?:[-_ ](?:distribution|error))?$", re.IGNORECASE)


class WideColumn(NamedTuple):
    level: float
    model: str | None = None  # if the header names one


#: By position in the sheet.
Wide = dict[int, WideColumn]


def wide_columns(sheet: Sheet, findings: Findings) -> Wide:
    """The columns that each hold one level. There may be none."""
    if levels := _named_by_level(sheet):
        return levels
    of_models = _bounds_of_models(sheet) or _quantiles_of_models(sheet)
    of_models = _with_models_own_names(of_models, sheet)
    return of_models | _medians(of_models, sheet, findings)


def _named_by_level(sheet: Sheet) -> Wide:
    """Such as ``0.025``, ``q0.5`` or ``97.5%``. If one is a percentage, all are."""
    matches = {index: match for index, name in enumerate(sheet.header) if (match := level_header(name))}
    numbers = {index: float(match["number"].replace(",", ".")) for index, match in matches.items()}
    has_sign = any(match["percent"] for match in matches.values())
    in_percent = has_sign or any(number > 1 for number in numbers.values())
    wide = {}
    for index, number in numbers.items():
        text = matches[index]["number"]
        lost_its_point = re.fullmatch(r"0\d\d+", text)
        could_be_percent = text == "1" and not in_percent
        if number > 100 or lost_its_point or could_be_percent:
            problem = f"column {sheet.header[index]!r} is no clear level. Name it like q0.025."
            raise file_error(sheet.name, problem)
        wide[index] = WideColumn(number / 100 if in_percent else number)
    return wide


def _bounds_of_models(sheet: Sheet) -> Wide:
    """statsforecast and its kin give ``ETS-lo-90`` and ``ETS-hi-90``."""
    wide = {}
    for index, name in enumerate(sheet.header):
        if bound := _BOUND.fullmatch(name.strip()):
            half = float(bound["coverage"]) / 200
            level = 0.5 + half if bound["side"].lower() == "hi" else 0.5 - half
            wide[index] = WideColumn(round(level, 9), bound["model"])
    return wide


def _quantiles_of_models(sheet: Sheet) -> Wide:
    """Asked for quantiles and not for intervals, they give ``NHITS_ql0.1`` or ``TimeGPT-q-10``."""
    wide = {}
    for index, name in enumerate(sheet.header):
        if quantile := _QUANTILE.fullmatch(name.strip()):
            level = float(quantile["level"]) if quantile["level"] else int(quantile["percent"]) / 100
            wide[index] = WideColumn(level, quantile["model"])
    return wide


def _with_models_own_names(wide: Wide, sheet: Sheet) -> Wide:
    """One spelling for each model, and ``NHITS`` for ``NHITS-conformal``, which only says how its bounds were made.

    The longer name stays if it has a point forecast of its own, or if the shorter has bounds of its own.
    """
    header = {plain(name) for name in sheet.header}
    models = {plain(column.model) for column in wide.values()}
    spellings: dict[str, str] = {}
    named = {}
    for index, column in wide.items():
        model = str(column.model)
        shorter = _CONFORMAL.sub("", model)
        has_centre = plain(model) in header or f"{plain(model)}_median" in header
        if not has_centre and plain(shorter) not in models:
            model = shorter
        named[index] = WideColumn(column.level, spellings.setdefault(plain(model), model))
    return named


def _medians(wide: Wide, sheet: Sheet, findings: Findings) -> Wide:
    """For each model with no level of 0.5, its column ``MODEL-median``, or else its point forecast ``MODEL``."""
    header = [plain(name) for name in sheet.header]
    medians = {}
    for model in dict.fromkeys(column.model for column in wide.values()):
        median = WideColumn(0.5, model)
        name = plain(model)
        if median in wide.values():
            continue
        if f"{name}_median" in header:
            medians[header.index(f"{name}_median")] = median
        elif name in header:
            medians[header.index(name)] = median
            findings.add(Kind.POINT_AS_MEDIAN, model)
    return medians
