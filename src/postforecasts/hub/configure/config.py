"""The files in ``hub-config``, each parsed once."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from postforecasts.hub.configure.tasks import STEP_DAYS, Target, Tasks, listed
from postforecasts.hub.files import cells
from postforecasts.hub.files.documents import read_document
from postforecasts.hub.files.reading import read_sheet
from postforecasts.hub.files.sheet import plain
from postforecasts.hub.files.sources import FileError, Source, file_error
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.folders import CONFIG_FOLDER, stated_folders
from postforecasts.hub.messages import Kind


@dataclass(frozen=True)
class Populations:
    """The hub wants counts below the population of their place."""

    column: str
    sizes: dict[str, float]
    #: The values of the keys of the targets that are counts. If there are none, all are.
    targets: frozenset[str]

    def covers(self, target: Target) -> bool:
        return not self.targets or self.targets.issuperset(target.keys.values())


@dataclass(frozen=True)
class Interval:
    """The hub wants two dates to lie so many days apart, or so many for each step of the horizon."""

    start: str
    end: str
    horizon: str | None
    days: int


@dataclass(frozen=True)
class Config:
    tasks: Tasks = field(default_factory=Tasks)
    formats: list[str] = field(default_factory=list)
    #: The outcomes' column of dates, the columns that say what an outcome is of, and those that do not.
    date_column: str | None = None
    observable_unit: frozenset[str] = frozenset()
    non_task_columns: frozenset[str] = frozenset()
    populations: Populations | None = None
    intervals: list[Interval] = field(default_factory=list)
    #: Why something that a submission must be checked against is missing.
    broken_tasks: str | None = None
    no_populations: str | None = None


def read_config(files: dict[str, Source], findings: Findings) -> Config:
    """A file that cannot be used is left out, with a warning."""
    settings: dict[str, Any] = {}
    parsers: dict[str, Callable[[Any], dict[str, Any]]] = {
        "admin.json": _admin,
        "tasks.json": lambda document: {"tasks": Tasks.of(document)},
        "target-data.json": _target_data,
        "validations.yml": lambda document: _validations(document, files),
    }
    for name, parse in parsers.items():
        source = files.get(f"{CONFIG_FOLDER}/{name}")
        if source is None:
            continue
        try:
            settings |= _parsed(source, parse, findings)
        except FileError as error:
            findings.add(Kind.BROKEN_CONFIG, error=str(error))
            if name == "tasks.json":
                settings["broken_tasks"] = str(error)
    return Config(**settings)


def _parsed(source: Source, parse: Callable[[Any], dict[str, Any]], findings: Findings) -> dict[str, Any]:
    document, comment = read_document(source)
    try:
        settings = parse(document)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        if isinstance(error, KeyError) and isinstance(error.args[0], str):
            problem = f"the entry {error} is missing"
        else:
            problem = "an entry is not what the hubverse schema asks for"
        raise file_error(source.name, f"{problem}. Repair it.") from error
    if comment:
        findings.add(Kind.COMMENT, file=source.name, line=comment)
    return settings


def _admin(document: dict) -> dict[str, Any]:
    stated_folders(document)  # the last step used them, and left it to this one to report a fault
    return {"formats": list(map(str, listed(document.get("file_format") or None)))}


def _target_data(document: dict) -> dict[str, Any]:
    series = document.get("time-series") or {}
    oracle = document.get("oracle-output") or {}
    unit = [name for part in (document, series, oracle) for name in part.get("observable_unit") or []]
    return {
        "date_column": plain(document.get("date_col") or "") or None,
        "observable_unit": frozenset(map(plain, unit)),
        "non_task_columns": frozenset(map(plain, series.get("non_task_id_schema") or {})),
    }


def _validations(document: dict | None, files: dict[str, Source]) -> dict[str, Any]:
    """hubValidations' optional checks of a file's rows. Their arguments may be R code, which is only searched."""
    settings: dict[str, Any] = {"intervals": []}
    defaults = (document or {}).get("default") or {}
    checks = defaults.get("validate_model_data") or {}
    for check in checks.values():
        name = check.get("fn", "").removeprefix("opt_check_tbl_")
        arguments = check.get("args") or {}
        if name == "counts_lt_popn":
            try:
                settings["populations"] = _populations(arguments, files)
            except FileError as error:
                settings["no_populations"] = str(error).rstrip(".")
        elif name in ("horizon_timediff", "col_timediff"):
            interval = _interval(arguments, by_step=name == "horizon_timediff")
            if interval:
                settings["intervals"].append(interval)
    return settings


def _interval(arguments: dict, by_step: bool) -> Interval | None:
    """None unless its length is so many days or weeks."""
    stated = arguments.get("timediff", "weeks()" if by_step else "")
    period = re.fullmatch(r"(?:lubridate::)?(?P<unit>week|day)s\((?P<count>\d*)L?\)", stated)
    if not period:
        return None
    days = int(period["count"] or 1) * STEP_DAYS[period["unit"]]
    horizon = arguments.get("horizon_colname", "horizon") if by_step else None
    return Interval(arguments["t0_colname"], arguments["t1_colname"], horizon, days)


def _populations(arguments: dict, files: dict[str, Source]) -> Populations:
    path = arguments.get("popn_file_path", "auxiliary-data/locations.csv").removeprefix("./")
    place_column = arguments.get("location_col", "location")
    size_column = arguments.get("popn_col", "population")
    if path not in files:
        raise file_error(path, "it is not among the hub's auxiliary or target data.")
    wanted = frozenset([plain(place_column), plain(size_column)])
    sheet = read_sheet(files[path], wanted, encoding="cp1252", tab=None, decimal=None)
    header = [plain(name) for name in sheet.header]
    if not wanted.issubset(header):
        raise file_error(sheet.name, f"it lacks the column {place_column} or {size_column}.")
    places, codes = cells.distinct(sheet, header.index(plain(place_column)))
    sizes = cells.read_numbers(sheet, [header.index(plain(size_column))], None)[0]
    known = {places[code]: size for code, size in zip(codes, sizes.tolist(), strict=True) if size > 0}
    quoted = re.findall(r"""(?=['"]([^'"]+)['"])""", str(arguments.get("targets", "")))
    return Populations(place_column, known, targets=frozenset(quoted))
