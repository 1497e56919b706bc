"""Which of a hub's models belong in its ensemble, by their metadata and their names."""

from collections.abc import Collection, Mapping
from typing import Any

from postforecasts.hub.files.documents import read_document
from postforecasts.hub.files.sources import FileError, Source, file_error

Metadata = Mapping[str, Any]
YES = ("true", "yes")
NO = ("false", "no")
#: With no metadata to say otherwise, what goes by these teams' names is taken to be written by ``ensemble``.
OWN_TEAMS = ("hub", "postforecasts")
OF_THE_HUB = "an ensemble of the hub's"


def read_metadata(sources: Mapping[str, Source]) -> tuple[dict[str, Metadata], dict[str, FileError]]:
    """By model: the metadata that can be read, and what is wrong with the rest."""
    readable: dict[str, Metadata] = {}
    unreadable = {}
    for model, source in sources.items():
        try:
            readable[model] = _fields_of(source)
        except FileError as error:
            unreadable[model] = error
    return readable, unreadable


def _fields_of(source: Source) -> Metadata:
    document = read_document(source)[0]
    if not isinstance(document, dict):
        raise file_error(source.name, "it holds no fields. Write lines like designated_model: true.")
    return document


def why_not_a_member(model: str, models: Collection[str], metadata: Metadata | None) -> str | None:
    """A team may call its own model an ensemble, so that name alone leaves out only the hub's team.

    ``metadata`` is None for a model that lacks them in a hub that keeps them.
    """
    name = model.casefold()
    team = name.partition("-")[0]
    designated = _field(metadata, "designated_model")
    designation = _field(metadata, "team_model_designation")
    combines_the_hub = _field(metadata, "ensemble_of_hub_models") in YES or designation == "ensemble"
    is_organisers = team == name or _runs_the_hub(team, models)

    if "baseline" in name:
        return "a baseline"
    if is_organisers and (combines_the_hub or "ensemble" in name):
        return OF_THE_HUB
    if team in OWN_TEAMS and not metadata:
        return OF_THE_HUB
    if metadata is None and "ensemble" in name:
        return "an ensemble with no metadata"
    if designated in NO or designation.endswith("other"):
        return "not designated"
    if combines_the_hub and designated not in YES:
        return OF_THE_HUB
    return None


def _field(metadata: Metadata | None, name: str) -> str:
    return str((metadata or {}).get(name, "")).casefold()


def _runs_the_hub(team: str, models: Collection[str]) -> bool:
    """The organisers' team is named after the hub, or submits its baseline."""
    names = [model.casefold() for model in models]
    return "hub" in team or any(name.startswith(f"{team}-") and "baseline" in name for name in names)
