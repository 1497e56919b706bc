"""Listing a folder or an archive, and telling where a hub begins."""

import os
import posixpath
from pathlib import Path, PurePosixPath
from typing import Any

from postforecasts.hub.files.documents import read_document
from postforecasts.hub.files.sources import (
    ARCHIVE_SUFFIXES,
    TABLE_SUFFIXES,
    FileError,
    Source,
    archive_members,
    is_hidden,
)

CONFIG_FOLDER, METADATA_FOLDER = "hub-config", "model-metadata"
FORECAST_FOLDERS = ("model-output", "data-processed", "data-forecasts")
OUTCOME_FOLDERS = ("target-data", "data-truth", "auxiliary-data")
ADMIN = f"{CONFIG_FOLDER}/admin.json"
UNREADABLE_SUFFIXES = (".xls", ".zip", ".ods", ".rds", ".bz2", ".xz")
_MAY_MATTER = (
    *TABLE_SUFFIXES,
    *UNREADABLE_SUFFIXES,
    ".yml",
    ".yaml",
    "admin.json",
    "tasks.json",
    "-data.json",
)


def absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 - links keep the name that the user gave them


def as_shown(root: Path, path: Path) -> Path:
    """A folder above a path, named as the user named the path."""
    depth = len(absolute(path).relative_to(root).parts)
    return Path(os.path.normpath(path.joinpath(*[".."] * depth)))


def walk(start: Path, root: Path, shown: Path) -> list[Source]:
    """The files at or below ``start`` that may matter, named as the user would see them."""
    found = [(start.parent, [start.name])] if start.is_file() else []
    visited = set()
    for top, subfolders, names in os.walk(start, followlinks=True):
        visited.add(os.path.realpath(top))
        subfolders[:] = sorted(
            name
            for name in subfolders
            if not is_hidden(name) and os.path.realpath(f"{top}/{name}") not in visited
        )
        found.append((Path(top), sorted(name for name in names if name.lower().endswith(_MAY_MATTER))))
    sources = []
    for folder, names in found:
        within = PurePosixPath(folder.relative_to(root).as_posix())
        prefix = str(shown / within / "_")[:-1]
        sources += [
            Source(prefix + name, within / name, folder / name) for name in names if not is_hidden(name)
        ]
    return sorted(sources, key=lambda source: source.relative.parts)


def is_archive(path: Path) -> bool:
    return path.is_file() and path.name.lower().endswith(ARCHIVE_SUFFIXES)


def unpack(path: Path) -> list[Source]:
    """An archive's files that may matter, without the one folder that may be around them all."""
    members = list(archive_members(path, lambda name: name.name.lower().endswith(_MAY_MATTER)))
    tops = {member.relative.parts[0] for member in members}
    wrapped = len(tops) == 1 and not tops & set(FORECAST_FOLDERS) and len(members[0].relative.parts) > 1
    contents = {PurePosixPath(*member.relative.parts[wrapped:]): member.content for member in members}
    return [Source(f"{path.name}:{name}", name, contents[name]) for name in sorted(contents)]


def stated_folders(admin: Any) -> tuple[str, ...]:
    """The folders that may hold the forecasts, by the contents of ``admin.json``."""
    folder = posixpath.normpath((admin.get("model_output_dir") or FORECAST_FOLDERS[0]).replace("\\", "/"))
    if folder.split("/")[0] in ("", ".", "..") or ":" in folder:
        raise ValueError("the folder must lie within the hub")
    return FORECAST_FOLDERS if folder in FORECAST_FOLDERS else (folder,)


def forecast_folders(admin: Source | None) -> tuple[str, ...] | None:
    """None if ``admin.json`` is broken, which the next step reports."""
    try:
        return stated_folders(read_document(admin)[0] if admin else {})
    except (FileError, ValueError, AttributeError):
        return None


def folders_of(root: Path) -> list[Path]:
    admin = Source(ADMIN, PurePosixPath(ADMIN), root / ADMIN) if os.path.isfile(root / ADMIN) else None  # noqa: PTH113
    return [root / name for name in forecast_folders(admin) or FORECAST_FOLDERS]


def is_hub(root: Path) -> bool:
    return any(map(os.path.isdir, folders_of(root)))


def has_any(root: Path, *names: str) -> bool:
    return any(os.path.isdir(root / name) for name in names)  # noqa: PTH112 - Path raises where it may not look


def enclosing_hub(path: Path) -> Path | None:
    """The hub whose folder of forecasts is, or holds, an absolute path."""
    near = {path, *path.parents[:2]}
    found = [root for root in path.parents if near.intersection(folders_of(root))]
    # In data/model-output, the top is the folder that has the configuration.
    return next((root for root in found if has_any(root, CONFIG_FOLDER)), next(iter(found), None))


def hub_above(path: Path) -> Path | None:
    """The hub that holds an absolute path anywhere, as it may hold a draft."""
    marked = (
        root for root in path.parents if has_any(root, CONFIG_FOLDER, *OUTCOME_FOLDERS) and is_hub(root)
    )
    return enclosing_hub(path) or next(marked, None)
