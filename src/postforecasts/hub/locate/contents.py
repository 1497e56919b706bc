"""Sorting the files of one hub or folder into forecasts, outcomes and the rest, by their places."""

from dataclasses import replace
from pathlib import Path

from postforecasts.core.errors import require
from postforecasts.hub.files.sources import Source, is_table
from postforecasts.hub.locate import folders
from postforecasts.hub.locate.folders import (
    CONFIG_FOLDER,
    FORECAST_FOLDERS,
    METADATA_FOLDER,
    OUTCOME_FOLDERS,
    UNREADABLE_SUFFIXES,
)
from postforecasts.hub.locate.inventory import ForecastFile, Inventory, normal
from postforecasts.hub.locate.outcome_files import choose_outcomes

_OTHER_FOLDERS = (*OUTCOME_FOLDERS, CONFIG_FOLDER, METADATA_FOLDER)


def contents_of_hub(path: Path) -> Inventory:
    """Of an archive, or of a hub's top folder, in which only the hub's own folders are listed."""
    if folders.is_archive(path):
        found = _sorted_out(path, folders.unpack(path), loose_tables_count=True)
        return replace(found, paths=[path])
    require(
        folders.holds_hub(path) or folders.has_any(path, *OUTCOME_FOLDERS),
        f"{path} is not a hub. Give the top folder, which holds model-output and target-data.",
    )
    root = folders.absolute(path)
    wanted = [*folders.folders_of(root), *(root / name for name in _OTHER_FOLDERS)]
    # By name, since the folder of forecasts may lie in one of the others.
    sources = {source.name: source for folder in wanted for source in folders.walk(folder, root, path)}
    return _sorted_out(path, list(sources.values()), loose_tables_count=False)


def contents_of_folder(path: Path) -> Inventory:
    """Of a folder that is no hub."""
    root = folders.absolute(path)
    return _sorted_out(path, folders.walk(root, root, path), loose_tables_count=True)


def _sorted_out(path: Path, sources: list[Source], loose_tables_count: bool) -> Inventory:
    """If loose tables count and there is no folder of forecasts, any outside the hub's other folders is one."""
    others = {
        str(source.relative): source for source in sources if source.relative.parts[0] in _OTHER_FOLDERS
    }
    stated = folders.forecast_folders(others.get(folders.ADMIN))
    homes = stated or FORECAST_FOLDERS
    depth = len(homes[0].split("/"))

    candidates = [source for source in sources if _top(source, depth) in homes]
    in_hub = bool(candidates)
    folder = _top(candidates[0], depth) if in_hub else homes[0]
    if loose_tables_count and not in_hub:
        candidates = [source for source in sources if source.relative.parts[0] not in _OTHER_FOLDERS]

    forecasts = []
    unreadable = []
    for source in candidates:
        parts = source.relative.parts
        if is_table(parts[-1]):
            if in_hub:
                parts = parts[depth:]
            elif stated is None:  # admin.json is broken, so the models' folders may lie at any depth
                parts = parts[-2:]
            forecasts.append(ForecastFile(source, _model_of_folder(parts, in_hub), in_hub))
        elif parts[-1].lower().endswith(UNREADABLE_SUFFIXES):
            unreadable.append(source)

    outcomes, passed_over = choose_outcomes(list(others.values()))
    return Inventory(
        name=str(path),
        forecasts=forecasts,
        outcomes=outcomes,
        passed_over=passed_over,
        others=others,
        unreadable=unreadable,
        folder=folder,
        submitted=forecasts,
        paths=[source.path for source in sources if source.path],
    )


def _top(source: Source, depth: int) -> str:
    return "/".join(source.relative.parts[:depth])


def _model_of_folder(parts: tuple[str, ...], in_hub: bool) -> str | None:
    """``parts`` is a file's path below the folder of forecasts."""
    if len(parts) < 2:
        return None
    model = parts[0].removeprefix("model_id=").removeprefix("model=")
    is_partition = not in_hub and "=" in model[1:]  # of a data set, as in `target=cases/`
    if not model or is_partition:
        return None
    return normal(model)
