"""Which of a hub's files hold outcomes, and what their names say about them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from postforecasts.hub.files.sources import Source, is_table
from postforecasts.hub.locate.folders import OUTCOME_FOLDERS

_DATE = re.compile(r"(?<!\d)((?:19|20|21)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")
_ARCHIVE = r"[^/]*(archive|snapshot|version|vintage)[^/]*"

#: By their paths within the hub.
Tables = dict[str, Source]


class Rank(IntEnum):
    """Sources add up. Where several have an outcome, the first of these gives the final one."""

    ORACLE = 0
    LATEST = 1
    LATEST_OF_ONE_SOURCE = 2
    UNDATED = 3
    VERSIONS = 4
    SPARE = 5  # a further table beside the hub's standard ones


@dataclass(frozen=True)
class OutcomeFile:
    source: Source
    rank: Rank
    date: np.datetime64 | None = None
    #: The name without its date, which the versions of one series share.
    family: str = ""
    #: Whether it was only a guess that the file holds outcomes, so that it may be passed over.
    guessed: bool = False
    #: Whether the user named this very file, and so can correct it.
    users_own: bool = False


def choose_outcomes(sources: list[Source]) -> tuple[list[OutcomeFile], dict[str, str]]:
    """The hub's files of outcomes, and why each other table in their folders is not one."""
    tables = {
        source.relative.as_posix(): source
        for source in sorted(sources, key=lambda source: source.relative)
        if source.relative.parts[0] in OUTCOME_FOLDERS and is_table(source.relative.name)
    }
    chosen = _in_target_data(tables) or _in_data_truth(tables)
    chosen += _archived_versions(tables)
    used = {file.source.name for file in chosen}
    reason = "neither its name nor its place marks it as the hub's outcomes"
    return chosen, {source.name: reason for source in tables.values() if source.name not in used}


def _in_target_data(tables: Tables) -> list[OutcomeFile]:
    """The hubverse's standard files, the tables beside them, and what is dated or "latest" in subfolders."""
    standard = _matching(tables, r"target-data/(oracle-output|time-series)[./].*")
    beside = [source for source in _matching(tables, r"target-data/[^/]+") if source not in standard]
    nested = [source for source in _matching(tables, r"target-data/[^/]+/.+") if source not in standard]

    chosen = [described(source) for source in standard]
    has_rivals = bool(standard) or len(beside) > 1
    rank = Rank.SPARE if standard else Rank.UNDATED
    chosen += [described(source, guessed=has_rivals, otherwise=rank) for source in beside]
    in_subfolders = [described(source, guessed=True) for source in nested]
    if not chosen:
        return in_subfolders
    return chosen + [file for file in in_subfolders if file.rank != Rank.UNDATED]


def _in_data_truth(tables: Tables) -> list[OutcomeFile]:
    """The older hubs have a file for each target, or just one."""
    for folder in ("data-truth", "data-truth/JHU"):
        sources = _matching(tables, f"{folder}/[^/]+")
        of_targets = [described(source) for source in sources if target_in_file_name(source.relative.name)]
        if of_targets:
            return of_targets
    sources = _matching(tables, "data-truth/[^/]+")
    return [described(sources[0])] if len(sources) == 1 else []


def _archived_versions(tables: Tables) -> list[OutcomeFile]:
    sources = _matching(tables, rf"(auxiliary-data|data-truth)/(.+/)?{_ARCHIVE}/.+")
    files = [described(source, guessed=True) for source in sources]
    return [file for file in files if file.date is not None]


def _matching(tables: Tables, pattern: str) -> list[Source]:
    return [source for name, source in tables.items() if re.fullmatch(pattern, name, re.IGNORECASE)]


def target_in_file_name(name: str) -> str | None:
    """The Covid-19 hubs keep one file per target, such as ``truth-Incident Cases.csv``."""
    match = re.search(r"(incident|cumulative)[ _](cases|deaths|hospitalizations)\.", name.lower())
    return f"{match[1]} {match[2]}" if match else None


def described(source: Source, guessed: bool = False, otherwise: Rank = Rank.UNDATED) -> OutcomeFile:
    """What a file's path says of it. ``otherwise`` is the rank of one that says nothing."""
    path = source.relative
    stem = path.name.lower().partition(".csv")[0].removesuffix(path.suffix.lower())
    undated_stem = _DATE.sub("", stem.removeprefix("latest"))
    family = " ".join(re.findall(r"[^\W_]+", undated_stem))
    if any(part.lower().startswith("oracle-output") for part in path.parts):
        return OutcomeFile(source, Rank.ORACLE, family="oracle output")
    if re.match(r"latest([-_ ]|$)", stem):
        in_subfolder = path.parts[0] == "target-data" and len(path.parts) > 2
        rank = Rank.LATEST_OF_ONE_SOURCE if in_subfolder else Rank.LATEST
        return OutcomeFile(source, rank, family=family, guessed=guessed)
    date = _date_in(path.parent.name, stem)
    if date is not None:
        return OutcomeFile(source, Rank.VERSIONS, date, family, guessed)
    if any(part.lower().startswith("time-series") for part in path.parts):
        return OutcomeFile(source, Rank.UNDATED, family="time series")
    return OutcomeFile(source, otherwise, family=family, guessed=guessed)


def _date_in(folder: str, stem: str) -> np.datetime64 | None:
    """The last date in a file's name, or else its folder's, if that is named by a date alone."""
    text = f"{folder} {stem}" if _DATE.fullmatch(folder) else stem
    for year, _, month, day in reversed(_DATE.findall(text)):
        with suppress(ValueError):
            return np.datetime64(f"{year}-{month}-{day}")
    return None
