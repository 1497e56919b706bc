"""From what the user names (forecasts, outcomes and perhaps a hub) to one inventory."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

import pandas as pd

from postforecasts.core.errors import PostforecastsError, require, some
from postforecasts.core.table import as_frame, as_list
from postforecasts.hub.files.sources import Source, is_table
from postforecasts.hub.locate import folders
from postforecasts.hub.locate.contents import contents_of_folder, contents_of_hub
from postforecasts.hub.locate.folders import CONFIG_FOLDER, OUTCOME_FOLDERS, RECORD_MARK
from postforecasts.hub.locate.inventory import ForecastFile, Inventory
from postforecasts.hub.locate.outcome_files import OutcomeFile, Rank, choose_outcomes, described

Input: TypeAlias = Path | pd.DataFrame
#: Gives the contents of the hub at a path.
HubAt = Callable[[Path], Inventory]


def locate(source: Any, truth: Any = None, hub: Any = None, drafts: bool = False) -> Inventory:
    """Find the forecasts, the outcomes that the user gives, and the hub that the forecasts are meant for.

    The forecasts are drafts if their ``hub`` is named. If they may be ``drafts``, a lone file also finds its hub
    by itself: through ``truth``, or around it. Other forecasts take just the configuration from there, if they
    have none.
    """
    source = _path_or_table(source)
    truths = _paths_or_tables(truth)
    hub_at = cache(contents_of_hub)  # all three arguments may lead to one hub, which is listed once

    outcomes = _given_outcomes(truths, hub_at)
    found = _forecasts_in(source, hub_at)
    found = _apart_from(found, outcomes)
    if hub is not None:
        found = _for_named_hub(found, hub_at(Path(hub)), _is_lone_file(source))
    if not found.drafts_for:
        may_be_draft = drafts and _is_lone_file(source)
        found = _with_nearby_hub(found, _nearby_hub(source, truths), may_be_draft, hub_at)
    return _with_outcomes(found, outcomes)


def _path_or_table(given: Any) -> Input:
    if isinstance(given, str | PathLike):
        return Path(given)
    table = as_frame(given)
    require(
        isinstance(table, pd.DataFrame),
        f"Give a path, or a pandas, polars or Arrow table, not a {type(given).__name__}.",
    )
    return table


def _paths_or_tables(given: Any) -> list[Input]:
    given = as_frame(given)
    if isinstance(given, pd.DataFrame):
        return [given]
    return [_path_or_table(one) for one in as_list(given)]


def _given_outcomes(truths: list[Input], hub_at: HubAt) -> list[OutcomeFile]:
    files = []
    for number, truth in enumerate(truths, start=1):
        if isinstance(truth, Path):
            files += _outcomes_at(truth, hub_at)
            continue
        name = "the outcomes' DataFrame"
        if len(truths) > 1:
            name += f" {number}"
        table = Source(name, PurePosixPath("outcomes.csv"), truth)
        files.append(OutcomeFile(table, Rank.UNDATED, users_own=True))
    return files


def _outcomes_at(path: Path, hub_at: HubAt) -> list[OutcomeFile]:
    """Those of a whole hub, a file or a folder."""
    _require_input(path, remedy="Give a file or a folder of outcomes.")
    if folders.is_archive(path) or folders.has_any(path, *OUTCOME_FOLDERS):
        sources = [one for one in hub_at(path).others.values() if one.relative.parts[0] in OUTCOME_FOLDERS]
    elif path.is_file():
        return [replace(described(_lone_source(path)), users_own=True)]
    elif folders.is_hub(path):
        raise PostforecastsError(f"{path} is a hub with no target-data folder. Give a file of outcomes.")
    else:
        folder = folders.absolute(path)
        sources = folders.walk(folder, folder.parent, path.parent)
    tables = [source for source in sources if is_table(source.name)]
    require(tables, f"{path} holds no CSV, Parquet or .xlsx file of outcomes.")
    chosen, _ = choose_outcomes(tables)
    return chosen or [described(table) for table in tables]


def _require_input(path: Path, remedy: str) -> None:
    require(path.exists(), f"{path} does not exist. {remedy}")
    is_record = (path / RECORD_MARK).is_file()
    require(not is_record, f"{path} is a record of weekly runs, as its {RECORD_MARK} shows. {remedy}")


def _lone_source(path: Path) -> Source:
    return Source(str(path), PurePosixPath(path.name), folders.absolute(path))


def _forecasts_in(source: Input, hub_at: HubAt) -> Inventory:
    if isinstance(source, pd.DataFrame):
        table = Source("the DataFrame", PurePosixPath("forecasts.csv"), source)
        return Inventory(table.name, [ForecastFile(table)])
    _require_input(source, remedy="Give a hub's folder, a model's folder or a file.")
    found = _contents_at(source, hub_at)
    if not found.forecasts:
        problem = (
            f"{source} holds no forecast files. Expected {found.folder}/MODEL/*.csv, data-processed/MODEL/*.csv, "
            "or CSV, Parquet or .xlsx files."
        )
        if found.unreadable:
            problem += f" Not read: {some(one.name for one in found.unreadable)}."
        raise PostforecastsError(problem)
    return replace(found, name=str(source))


def _contents_at(path: Path, hub_at: HubAt) -> Inventory:
    full = folders.absolute(path)
    if folders.is_archive(path):
        return hub_at(path)
    if root := folders.enclosing_hub(full):
        hub = hub_at(folders.as_shown(root, path))
        return _narrowed(hub, full.relative_to(root))
    if path.is_file():
        return Inventory(str(path), [ForecastFile(_lone_source(path))], paths=[full])
    if folders.is_hub(full):
        return hub_at(path)
    return contents_of_folder(path)


def _narrowed(hub: Inventory, within: Path) -> Inventory:
    """A path inside a hub picks some of its forecasts, and still finds the outcomes."""
    prefix = f"{within.as_posix()}/"
    return replace(
        hub,
        forecasts=[file for file in hub.submitted if f"{file.source.relative}/".startswith(prefix)],
        unreadable=[source for source in hub.unreadable if f"{source.relative}/".startswith(prefix)],
    )


def _apart_from(found: Inventory, outcomes: list[OutcomeFile]) -> Inventory:
    """A file of outcomes may lie among the forecasts. It is not one of them, unless it is the only file."""
    forecasts = [
        file for file in found.forecasts if not any(file.source.same(one.source) for one in outcomes)
    ]
    return replace(found, forecasts=forecasts or found.forecasts)


def _is_lone_file(source: Input) -> bool:
    return isinstance(source, Path) and source.is_file() and not folders.is_archive(source)


def _nearby_hub(source: Input, truths: list[Input]) -> Path | None:
    """One that was given for its outcomes, or else one that a lone file lies in."""
    for truth in truths:
        if isinstance(truth, Path) and folders.holds_hub(truth):
            return truth
    if isinstance(source, Path) and _is_lone_file(source):
        root = folders.hub_above(folders.absolute(source))
        return folders.as_shown(root, source) if root else None
    return None


def _for_named_hub(found: Inventory, hub: Inventory, is_lone_file: bool) -> Inventory:
    """The hub's own folders hold no drafts, though one file in them may be one."""
    first = found.forecasts[0].source
    if not is_lone_file and any(first.same(file.source) for file in hub.submitted):
        return found
    return _as_drafts(found, hub, guessed=False)


def _with_nearby_hub(found: Inventory, nearby: Path | None, may_be_draft: bool, hub_at: HubAt) -> Inventory:
    if nearby is None:
        return replace(found, alone=may_be_draft)
    if may_be_draft:
        return _as_drafts(found, hub_at(nearby), guessed=True)
    if any(name.startswith(CONFIG_FOLDER) for name in found.others):
        return found
    return replace(found, others=hub_at(nearby).others)


def _as_drafts(found: Inventory, hub: Inventory, guessed: bool) -> Inventory:
    """The hub's inventory, with the forecasts that were found as those of the job."""
    paths = hub.paths
    if found.paths is not hub.paths:  # they are one list if the drafts lie in this hub
        paths = [*hub.paths, *found.paths]
    return replace(
        hub,
        name=found.name,
        forecasts=found.forecasts,
        unreadable=found.unreadable,
        drafts_for=hub.name,
        guessed=guessed,
        paths=paths,
    )


def _with_outcomes(found: Inventory, outcomes: list[OutcomeFile]) -> Inventory:
    paths = [file.source.path for file in outcomes if file.source.path]
    return replace(found, truth=outcomes, paths=[*found.paths, *paths])
