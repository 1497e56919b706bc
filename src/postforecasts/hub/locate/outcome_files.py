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


def target_in_file_name(name: str) -> str | None:
    """The Covid-19 hubs keep one file per target, such as ``truth-Incident Cases.csv``."""
    match = re.search(r"(incident|cumulative)[ _](cases|deaths|hospitalizations)\.", name.lower())
    return f"{match[1]} {match[2]}" if match else None


def described(source: Source, guessed: bool = False, plain: Rank = Rank.UNDATED) -> OutcomeFile:
    path = source.relative
    stem = path.name.lower().partition(".csv")[0].removesuffix(path.suffix.lower())
    family = " ".join(re.findall(r"[^\W_]+", _DATE.sub("", stem.removeprefix("latest"))))
    if any(part.lower().startswith("oracle-output") for part in path.parts):
        return OutcomeFile(source, Rank.ORACLE, None, "oracle output")
    if re.match(r"latest([-_ ]|$)", stem):
        nested = path.parts[0] == "target-data" and len(path.parts) > 2
        return OutcomeFile(
            source, Rank.LATEST_OF_ONE_SOURCE if nested else Rank.LATEST, None, family, guessed
        )
    dated_folder = path.parent.name if _DATE.fullmatch(path.parent.name) else ""
    for year, _, month, day in reversed(_DATE.findall(f"{dated_folder} {stem}")):
        with suppress(ValueError):
            return OutcomeFile(source, Rank.VERSIONS, np.datetime64(f"{year}-{month}-{day}"), family, guessed)
    is_series = any(part.lower().startswith("time-series") for part in path.parts)
    return (
        OutcomeFile(source, Rank.UNDATED, None, "time series")
        if is_series
        else OutcomeFile(source, plain, None, family, guessed)
    )


def choose_outcomes(sources: list[Source]) -> tuple[list[OutcomeFile], dict[str, str]]:
    """The hub's files of outcomes, and why each other table in their folders is not one."""
    tables = {
        source.relative.as_posix(): source
        for source in sorted(sources, key=lambda source: source.relative)
        if source.relative.parts[0] in OUTCOME_FOLDERS and is_table(source.relative.name)
    }

    def matching(pattern: str) -> list[Source]:
        return [source for name, source in tables.items() if re.fullmatch(pattern, name, re.IGNORECASE)]

    def covid(folder: str) -> list[Source]:
        return [source for source in matching(folder + "[^/]+") if target_in_file_name(source.relative.name)]

    standard = matching(r"target-data/(oracle-output|time-series)[./].*")
    loose = [source for source in matching(r"target-data/[^/]+") if source not in standard]
    chosen = [described(source) for source in standard]
    chosen += [
        described(one, bool(standard or loose[1:]), Rank.SPARE if standard else Rank.UNDATED) for one in loose
    ]
    nested = [described(one, True) for one in matching(r"target-data/[^/]+/.+") if one not in standard]
    chosen += [file for file in nested if file.rank != Rank.UNDATED or not chosen]
    older = matching(r"data-truth/[^/]+")
    older = covid("data-truth/") or covid("data-truth/JHU/") or (older if len(older) == 1 else [])
    chosen += [] if chosen else map(described, older)
    archived = matching(rf"(auxiliary-data|data-truth)/(.+/)?{_ARCHIVE}/.+")
    chosen += [file for source in archived if (file := described(source, True)).date is not None]
    used = {file.source.name for file in chosen}
    reason = "neither its name nor its place marks it as the hub's outcomes"
    return chosen, {source.name: reason for source in tables.values() if source.name not in used}
