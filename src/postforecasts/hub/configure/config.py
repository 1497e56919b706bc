"""The files in ``hub-config``, each parsed once."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from postforecasts.hub.configure.tasks import Target, Tasks, listed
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
        if source := files.get(f"{CONFIG_FOLDER}/{name}"):
            try:
                settings |= _parsed(source, parse, findings)
            except FileError as error:
                settings |= {"broken_tasks": str(error)} if name == "tasks.json" else {}
                findings.add(Kind.BROKEN_CONFIG, error=str(error))
    return Config(**settings)


def _parsed(source: Source, parse: Callable[[Any], dict[str, Any]], findings: Findings) -> dict[str, Any]:
    document, comment = read_document(source)
    try:
        settings = parse(document)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        lacks = isinstance(error, KeyError) and isinstance(error.args[0], str)
        problem = (
            f"the entry {error} is missing" if lacks else "an entry is not what the hubverse schema asks for"
        )
        raise file_error(source.name, f"{problem}. Repair it.") from error
    if comment:
        findings.add(Kind.COMMENT, file=source.name, line=comment)
    return settings


def _admin(document: dict) -> dict[str, Any]:
    stated_folders(document)
    return {"formats": list(map(str, listed(document.get("file_format") or None)))}


def _target_data(document: dict) -> dict[str, Any]:
    series, oracle = (document.get(kind) or {} for kind in ("time-series", "oracle-output"))
    unit = [name for part in (document, series, oracle) for name in part.get("observable_unit") or []]
    return {
        "date_column": plain(document.get("date_col") or "") or None,
        "observable_unit": frozenset(map(plain, unit)),
        "non_task_columns": frozenset(map(plain, series.get("non_task_id_schema") or {})),
    }


def _validations(document: dict | None, files: dict[str, Source]) -> dict[str, Any]:
    """hubValidations' optional checks of a file's rows. Their arguments may be R code, which is only searched."""
    settings: dict[str, Any] = {"intervals": []}
    for check in (((document or {}).get("default") or {}).get("validate_model_data") or {}).values():
        name, given = check.get("fn", "").removeprefix("opt_check_tbl_"), check.get("args") or {}
        if name == "counts_lt_popn":
            try:
                settings["populations"] = _populations(given, files)
            except FileError as error:
                settings["no_populations"] = str(error).rstrip(".")
        elif name in ("horizon_timediff", "col_timediff"):
            by_step = name == "horizon_timediff"
            stated = given.get("timediff", "weeks()" if by_step else "")
            if period := re.fullmatch(r"(?:lubridate::)?(week|day)s\((\d*)L?\)", stated):
                days = int(period[2] or 1) * (7 if period[1] == "week" else 1)
                horizon = given.get("horizon_colname", "horizon") if by_step else None
                settings["intervals"].append(
                    Interval(given["t0_colname"], given["t1_colname"], horizon, days)
                )
    return settings


def _populations(given: dict, files: dict[str, Source]) -> Populations:
    path = given.get("popn_file_path", "auxiliary-data/locations.csv").removeprefix("./")
    names = given.get("location_col", "location"), given.get("popn_col", "population")
    if path not in files:
        raise file_error(path, "it is not among the hub's auxiliary or target data.")
    sheet = read_sheet(files[path], frozenset(map(plain, names)), "cp1252", None, None)
    header = list(map(plain, sheet.header))
    if not set(map(plain, names)) <= set(header):
        raise file_error(sheet.name, f"it lacks the column {' or '.join(names)}.")
    places, codes = cells.distinct(sheet, header.index(plain(names[0])))
    sizes = cells.read_numbers(sheet, [header.index(plain(names[1]))], None)[0]
    known = {places[code]: size for code, size in zip(codes, sizes.tolist(), strict=True) if size > 0}
    targets = re.findall(r"""(?=['"]([^'"]+)['"])""", str(given.get("targets", "")))
    return Populations(names[0], known, frozenset(targets))
