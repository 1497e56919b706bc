"""Which files there are, and what their names and places say that they hold."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property, lru_cache
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from postforecasts.core.errors import require, some
from postforecasts.core.table import as_frame, as_list
from postforecasts.hub.files.sources import Source, is_table, stem_of
from postforecasts.hub.locate import folders
from postforecasts.hub.locate.folders import (
    CONFIG_FOLDER,
    FORECAST_FOLDERS,
    METADATA_FOLDER,
    OUTCOME_FOLDERS,
)
from postforecasts.hub.locate.outcome_files import OutcomeFile, Rank, choose_outcomes, described

_DATED_NAME = re.compile(r"(\d{4}-\d{2}-\d{2})(?:[-_](.+))?")
_OTHER_FOLDERS = (*OUTCOME_FOLDERS, CONFIG_FOLDER, METADATA_FOLDER)


@dataclass(frozen=True)
class ForecastFile:
    source: Source
    #: The model that its folder names.
    model: str | None = None
    in_hub: bool = False

    @cached_property
    def stem(self) -> str:
        return normal(stem_of(self.source.relative.name))

    @property
    def day(self) -> int | None:
        """The date that its name starts with."""
        return _day(self.source.relative.name[:10])

    def round_and_model(self, rounds: frozenset[str]) -> tuple[str | None, str]:
        """``2024-01-06-team-model.csv`` is by ``team-model``, and a file named by its round alone by its folder.

        A round that is no date must be among the hub's ``rounds``.
        """
        if dated := _DATED_NAME.fullmatch(self.stem):
            name, model = dated.groups()
        elif name := max(
            (one for one in rounds if f"{self.stem}-".startswith(f"{one}-")), key=len, default=""
        ):
            model = self.stem[len(name) + 1 :]
        else:
            return None, self.stem if self.source.is_file else "model"
        return name, model or normal((self.source.path or self.source.relative).parent.name) or self.stem


@dataclass(frozen=True)
class Inventory:
    name: str
    #: The files that the job is about.
    forecasts: list[ForecastFile] = field(default_factory=list)
    outcomes: list[OutcomeFile] = field(default_factory=list)
    #: Those that the user names, which take the place of the hub's.
    truth: list[OutcomeFile] = field(default_factory=list)
    #: The other tables in the folders of outcomes, each with the reason.
    passed_over: dict[str, str] = field(default_factory=dict)
    #: The configuration, the models' metadata and the auxiliary data, by their path within the hub.
    others: dict[str, Source] = field(default_factory=dict)
    unreadable: list[Source] = field(default_factory=list)
    #: Where in the hub forecasts go, and all that are there.
    folder: str = FORECAST_FOLDERS[0]
    record: list[ForecastFile] = field(default_factory=list)
    #: The hub's name if the forecasts are drafts for it, and whether that is only a guess.
    drafts_for: str | None = None
    guessed: bool = False
    #: Whether they are a draft for which no hub was found.
    alone: bool = False
    #: Every file on disk that was found, used or not.
    paths: list[Path] = field(default_factory=list)

    @cached_property
    def last_round(self) -> int | None:
        return max((file.day for file in self.record if file.day is not None), default=None)

    def by_model(self, rounds: frozenset[str]) -> dict[str, list[ForecastFile]]:
        """The hub's files."""
        files: dict[str, list[ForecastFile]] = {}
        for file in self.record:
            files.setdefault(file.model or file.round_and_model(rounds)[1], []).append(file)
        return files

    @cached_property
    def metadata(self) -> dict[str, Source]:
        """Each model's file of metadata."""
        own = [one for one in self.others.values() if one.relative.parts[0] == METADATA_FOLDER]
        return {normal(one.relative.stem): one for one in own if one.relative.suffix in (".yml", ".yaml")}


@lru_cache(maxsize=4096)
def _day(text: str) -> int | None:
    try:
        return (date.fromisoformat(text) - date(1970, 1, 1)).days if text[4:5] == text[7:8] == "-" else None
    except ValueError:
        return None


def is_model_name(name: str) -> bool:
    """Whether it is safe as the name of a folder."""
    return bool(re.fullmatch(r"\w[\w .+-]*", name))


def normal(name: str) -> str:
    """One spelling of a file's name on every system."""
    return unicodedata.normalize("NFC", name.encode(errors="surrogateescape").decode(errors="replace"))


def locate(source: Any, truth: Any = None, hub: Any = None, drafts: bool = False) -> Inventory:
    """The forecasts are drafts if their ``hub`` is named.

    If they may be ``drafts``, a lone file also finds its hub by itself: through ``truth``, or around it. Other
    forecasts take just the configuration from there, if they have none.
    """
    source, truth, hub_at = _path_or_table(source), as_frame(truth), cache(_hub_at)
    truths = list(map(_path_or_table, [truth] if isinstance(truth, pd.DataFrame) else as_list(truth)))
    given = [
        file
        for number, one in enumerate(truths, 1)
        for file in _outcomes_in(one, "the outcomes' DataFrame" + f" {number}" * (len(truths) > 1), hub_at)
    ]
    near = [one for one in truths if isinstance(one, Path) and _has_hub(one)]
    if isinstance(source, pd.DataFrame):
        table = Source("the DataFrame", PurePosixPath("forecasts.csv"), source)
        found, is_lone = Inventory(table.name, [ForecastFile(table)]), False
    else:
        found, is_lone = _input_at(source, hub_at), source.is_file() and not folders.is_archive(source)
        if is_lone and (root := folders.hub_above(folders.absolute(source))):
            near.append(folders.as_shown(root, source))
    # A file of outcomes may lie among the forecasts. It is not one of them, unless it is the only file.
    forecasts = [file for file in found.forecasts if not any(file.source.same(one.source) for one in given)]
    found = replace(found, forecasts=forecasts or found.forecasts)
    if (
        hub is not None
        and not is_lone
        and any(found.forecasts[0].source.same(one.source) for one in hub_at(Path(hub)).record)
    ):
        hub = None  # the hub's own folders hold no drafts
    if hub is not None or (drafts and is_lone and near):
        whole = hub_at(near[0] if hub is None else Path(hub))
        found = replace(
            whole,
            name=found.name,
            forecasts=found.forecasts,
            unreadable=found.unreadable,
            drafts_for=whole.name,
            guessed=hub is None,
            paths=[*whole.paths, *(found.paths if found.paths is not whole.paths else [])],
        )
    elif near and not any(name.startswith(CONFIG_FOLDER) for name in found.others):
        found = replace(found, others=hub_at(near[0]).others)
    paths = [*found.paths, *(file.source.path for file in given if file.source.path)]
    return replace(found, truth=given, paths=paths, alone=drafts and is_lone and not found.drafts_for)


def _path_or_table(given: Any) -> Path | pd.DataFrame:
    if isinstance(given, str | PathLike):
        return Path(given)
    table = as_frame(given)
    require(
        isinstance(table, pd.DataFrame),
        f"Give a path, or a pandas, polars or Arrow table, not a {type(given).__name__}.",
    )
    return table


def _input_at(path: Path, hub_at: Callable[[Path], Inventory]) -> Inventory:
    require(path.exists(), f"{path} does not exist. Give a hub's folder, a model's folder or a file.")
    full = folders.absolute(path)
    if folders.is_archive(path):
        found = hub_at(path)
    elif root := folders.enclosing_hub(
        full
    ):  # such a path narrows the forecasts, and still finds the outcomes
        found, within = hub_at(folders.as_shown(root, path)), f"{full.relative_to(root).as_posix()}/"
        found = replace(
            found,
            forecasts=[file for file in found.record if f"{file.source.relative}/".startswith(within)],
            unreadable=[one for one in found.unreadable if f"{one.relative}/".startswith(within)],
        )
    elif path.is_file():
        found = Inventory("", [ForecastFile(Source(str(path), PurePosixPath(path.name), full))], paths=[full])
    else:
        found = (
            hub_at(path) if folders.is_hub(full) else _sorted_out(path, folders.walk(full, full, path), False)
        )
    unreadable = f" Not read: {some(one.name for one in found.unreadable)}." * bool(found.unreadable)
    require(
        found.forecasts,
        f"{path} holds no forecast files. Expected {found.folder}/MODEL/*.csv, data-processed/MODEL/*.csv, or CSV, "
        f"Parquet or .xlsx files.{unreadable}",
    )
    return replace(found, name=str(path))


def _has_hub(path: Path) -> bool:
    return folders.is_archive(path) or folders.is_hub(path) or folders.has_any(path, CONFIG_FOLDER)


def _hub_at(path: Path) -> Inventory:
    if folders.is_archive(path):
        return replace(_sorted_out(path, folders.unpack(path), False), paths=[path])
    require(
        _has_hub(path) or folders.has_any(path, *OUTCOME_FOLDERS),
        f"{path} is not a hub. Give the top folder, which holds model-output and target-data.",
    )
    root = folders.absolute(path)
    wanted = [*folders.folders_of(root), *(root / name for name in _OTHER_FOLDERS)]
    sources = {one.name: one for folder in wanted for one in folders.walk(folder, root, path)}
    return _sorted_out(path, list(sources.values()), True)


def _sorted_out(path: Path, sources: list[Source], is_hub: bool) -> Inventory:
    """Where there is no folder of forecasts, any table that lies outside the hub's other folders is one."""
    others = {str(one.relative): one for one in sources if one.relative.parts[0] in _OTHER_FOLDERS}
    stated = folders.forecast_folders(others.get(folders.ADMIN))
    homes = {tuple(name.split("/")): name for name in stated or FORECAST_FOLDERS}
    depth = len(next(iter(homes)))
    in_use = [
        homes[top] for top in dict.fromkeys(one.relative.parts[:depth] for one in sources) if top in homes
    ]
    forecasts, unreadable = [], []
    for source in sources:
        parts = source.relative.parts
        home = parts[:depth] in homes
        if not home and (is_hub or in_use or parts[0] in _OTHER_FOLDERS):
            continue
        if is_table(parts[-1]):
            below = parts[depth:] if home else parts if stated else parts[-2:]
            model = below[0].removeprefix("model_id=").removeprefix("model=") if len(below) > 1 else None
            is_partition = model and not home and "=" in model[1:]  # of a data set, as in `target=cases/`
            forecasts.append(
                ForecastFile(source, normal(model) if model and not is_partition else None, home)
            )
        elif parts[-1].lower().endswith(folders.UNREADABLE_SUFFIXES):
            unreadable.append(source)
    outcomes, passed_over = choose_outcomes(list(others.values()))
    return Inventory(
        str(path),
        forecasts,
        outcomes,
        passed_over=passed_over,
        others=others,
        unreadable=unreadable,
        folder=[*in_use, *homes.values()][0],
        record=forecasts,
        paths=[one.path for one in sources if one.path],
    )


def _outcomes_in(truth: Any, name: str, hub_at: Callable[[Path], Inventory]) -> list[OutcomeFile]:
    """Those of a table, a file, a folder or a whole hub."""
    if isinstance(truth, pd.DataFrame):
        return [OutcomeFile(Source(name, PurePosixPath("outcomes.csv"), truth), Rank.UNDATED, users_own=True)]
    path = Path(truth)
    require(path.exists(), f"{path} does not exist. Give a file or a folder of outcomes.")
    folder = folders.absolute(path)
    if folders.is_archive(path) or folders.has_any(path, *OUTCOME_FOLDERS):
        found = [one for one in hub_at(path).others.values() if one.relative.parts[0] in OUTCOME_FOLDERS]
    elif path.is_file():
        return [replace(described(Source(str(path), PurePosixPath(path.name), folder)), users_own=True)]
    else:
        require(
            not folders.is_hub(path), f"{path} is a hub with no target-data folder. Give a file of outcomes."
        )
        found = folders.walk(folder, folder.parent, path.parent)
    found = [one for one in found if is_table(one.name)]
    require(found, f"{path} holds no CSV, Parquet or .xlsx file of outcomes.")
    return choose_outcomes(found)[0] or list(map(described, found))
