"""Which files there are, and what their names and places say that they hold."""

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, lru_cache
from pathlib import Path

from postforecasts.hub.files.sources import Source, stem_of
from postforecasts.hub.locate.folders import FORECAST_FOLDERS, METADATA_FOLDER
from postforecasts.hub.locate.outcome_files import OutcomeFile

_DATED_NAME = re.compile(r"(\d{4}-\d{2}-\d{2})(?:[-_](.+))?")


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
            round, model = dated.groups()
        else:
            fitting = [name for name in rounds if f"{self.stem}-".startswith(f"{name}-")]
            round = max(fitting, key=len, default="")
            model = self.stem[len(round) + 1 :]
        if not round:
            return None, self.stem if self.source.is_file else "model"
        if model:
            return round, model
        folder = (self.source.path or self.source.relative).parent
        return round, normal(folder.name) or self.stem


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
    submitted: list[ForecastFile] = field(default_factory=list)
    #: The hub's name if the forecasts are drafts for it, and whether that is only a guess.
    drafts_for: str | None = None
    guessed: bool = False
    #: Whether they are a draft for which no hub was found.
    alone: bool = False
    #: Every file on disk that was found, used or not.
    paths: list[Path] = field(default_factory=list)

    @cached_property
    def last_round(self) -> int | None:
        return max((file.day for file in self.submitted if file.day is not None), default=None)

    def by_model(self, rounds: frozenset[str]) -> dict[str, list[ForecastFile]]:
        """The hub's files."""
        files: dict[str, list[ForecastFile]] = {}
        for file in self.submitted:
            model = file.model or file.round_and_model(rounds)[1]
            files.setdefault(model, []).append(file)
        return files

    @cached_property
    def metadata(self) -> dict[str, Source]:
        """Each model's file of metadata."""
        own = [one for one in self.others.values() if one.relative.parts[0] == METADATA_FOLDER]
        return {normal(one.relative.stem): one for one in own if one.relative.suffix in (".yml", ".yaml")}


@lru_cache(maxsize=4096)
def _day(text: str) -> int | None:
    if text[4:5] != "-" or text[7:8] != "-":  # Python would also take 20240106
        return None
    try:
        return (date.fromisoformat(text) - date(1970, 1, 1)).days
    except ValueError:
        return None


def is_model_name(name: str) -> bool:
    """Whether it is safe as the name of a folder."""
    return bool(re.fullmatch(r"\w[\w .+-]*", name))


def normal(name: str) -> str:
    """One spelling of a file's name on every system."""
    if name.isascii():
        return name
    return unicodedata.normalize("NFC", name.encode(errors="surrogateescape").decode(errors="replace"))
