"""Listing a folder or an archive, and telling where a hub begins."""

import os
import posixpath
from collections.abc import Iterator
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

CONFIG_FOLDER = "hub-config"
METADATA_FOLDER = "model-metadata"
FORECAST_FOLDERS = ("model-output", "data-processed", "data-forecasts")
OUTCOME_FOLDERS = ("target-data", "data-truth", "auxiliary-data")
ADMIN = f"{CONFIG_FOLDER}/admin.json"
#: A folder with a file of this name is a weekly record. Its tables and copies of submissions are never inputs.
RECORD_MARK = "postforecasts-record.json"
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
    return Path(os.path.normpath(path / ("../" * depth)))


def walk(start: Path, root: Path, shown: Path) -> list[Source]:
    """The files at or below ``start`` that may matter, named as the user would see them."""
    sources = []
    for folder, names in _listing(start):
        within = PurePosixPath(folder.relative_to(root).as_posix())
        shown_folder = shown / within
        prefix = "" if shown_folder == Path() else os.path.join(shown_folder, "")  # noqa: PTH118 - ends in a slash
        for name in names:
            if not is_hidden(name):
                sources.append(Source(prefix + name, within / name, folder / name))
    return sorted(sources, key=lambda source: source.relative.parts)


def _listing(start: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder with the names of its files, apart from records. Links are followed, but never in a circle."""
    if start.is_file():
        yield start.parent, [start.name]
    visited = set()
    for top, subfolders, names in os.walk(start, followlinks=True):
        if RECORD_MARK in names:
            subfolders.clear()
            continue
        visited.add(os.path.realpath(top))
        visible = [name for name in subfolders if not is_hidden(name)]
        subfolders[:] = sorted(name for name in visible if os.path.realpath(f"{top}/{name}") not in visited)
        yield Path(top), sorted(filter(_may_matter, names))


def _may_matter(name: str) -> bool:
    return name.lower().endswith(_MAY_MATTER)


def is_archive(path: Path) -> bool:
    return path.is_file() and path.name.lower().endswith(ARCHIVE_SUFFIXES)


def unpack(path: Path) -> list[Source]:
    """An archive's files that may matter, without the one folder that may be around them all."""
    members = _members_outside_records(path)
    tops = {member.relative.parts[0] for member in members}
    is_wrapped = len(tops) == 1 and tops.isdisjoint(FORECAST_FOLDERS) and len(members[0].relative.parts) > 1
    skipped = 1 if is_wrapped else 0
    contents = {PurePosixPath(*member.relative.parts[skipped:]): member.content for member in members}
    return [Source(f"{path.name}:{name}", name, contents[name]) for name in sorted(contents)]


def _members_outside_records(archive: Path) -> list[Source]:
    members = list(archive_members(archive, lambda file: file.name == RECORD_MARK or _may_matter(file.name)))
    records = {member.relative.parent for member in members if member.relative.name == RECORD_MARK}
    if not records:
        return members
    return [member for member in members if records.isdisjoint(member.relative.parents)]


def stated_folders(admin: Any) -> tuple[str, ...]:
    """The folders that may hold the forecasts, by the contents of ``admin.json``."""
    stated = admin.get("model_output_dir") or FORECAST_FOLDERS[0]
    folder = posixpath.normpath(stated.replace("\\", "/"))
    if folder.split("/")[0] in ("", ".", "..") or ":" in folder:
        raise ValueError("the folder must lie within the hub")
    return FORECAST_FOLDERS if folder in FORECAST_FOLDERS else (folder,)


def forecast_folders(admin: Source | None) -> tuple[str, ...] | None:
    """None if ``admin.json`` is broken, which the next step reports."""
    if admin is None:
        return FORECAST_FOLDERS
    try:
        document, _ = read_document(admin)
        return stated_folders(document)
    except (FileError, ValueError, AttributeError):
        return None


def folders_of(root: Path) -> list[Path]:
    """Where a hub at ``root`` may keep its forecasts."""
    admin = None
    if os.path.isfile(root / ADMIN):  # noqa: PTH113 - Path raises where it may not look
        admin = Source(ADMIN, PurePosixPath(ADMIN), root / ADMIN)
    return [root / name for name in forecast_folders(admin) or FORECAST_FOLDERS]


def is_hub(root: Path) -> bool:
    return any(map(os.path.isdir, folders_of(root)))


def holds_hub(path: Path) -> bool:
    """Whether it is an archive, or the top of a hub, which need have no forecasts yet."""
    return is_archive(path) or is_hub(path) or has_any(path, CONFIG_FOLDER)


def has_any(root: Path, *names: str) -> bool:
    return any(os.path.isdir(root / name) for name in names)  # noqa: PTH112 - Path raises where it may not look


def enclosing_hub(path: Path) -> Path | None:
    """The hub whose folder of forecasts is, or holds, an absolute path."""
    near = {path, *path.parents[:2]}
    roots = [root for root in path.parents if near.intersection(folders_of(root))]
    # In data/model-output, the top is the folder that has the configuration.
    for root in roots:
        if has_any(root, CONFIG_FOLDER):
            return root
    return roots[0] if roots else None


def hub_above(path: Path) -> Path | None:
    """The hub that holds an absolute path anywhere, as it may hold a draft."""
    if enclosing := enclosing_hub(path):
        return enclosing
    for root in path.parents:
        if has_any(root, CONFIG_FOLDER, *OUTCOME_FOLDERS) and is_hub(root):
            return root
    return None
