"""Which of a hub's models belong in its ensemble, by their metadata and their names."""

from collections.abc import Collection, Mapping
from typing import Any

from postforecasts.hub.files.documents import read_document
from postforecasts.hub.files.sources import FileError, Source
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind

Metadata = Mapping[str, Any]
YES, NO = ("true", "yes"), ("false", "no")
#: With no metadata to say otherwise, what goes by these teams' names is taken to be written by ``ensemble``.
OWN_TEAMS = ("hub", "postforecasts")


def read_metadata(sources: Mapping[str, Source], findings: Findings) -> dict[str, Metadata]:
    found: dict[str, Metadata] = {}
    for model, source in sources.items():
        try:
            if isinstance(document := read_document(source)[0], dict):
                found[model] = document
        except FileError as error:
            findings.add(Kind.BROKEN_CONFIG, error=str(error))
    return found


def why_not_a_member(model: str, models: Collection[str], metadata: Metadata | None) -> str | None:
    """A team may call its own model an ensemble, so that name alone leaves out only the hub's team.

    ``metadata`` is None for a model that lacks them in a hub that keeps them.
    """

    def says(field: str) -> str:
        return str((metadata or {}).get(field, "")).casefold()

    name = model.casefold()
    team = name.partition("-")[0]
    runs_hub = "hub" in team or any(
        one.casefold().startswith(f"{team}-") and "baseline" in one.casefold() for one in models
    )
    of_hub = says("ensemble_of_hub_models") in YES or says("team_model_designation") == "ensemble"
    if "baseline" in name:
        return "a baseline"
    if (runs_hub or team == name) and (of_hub or "ensemble" in name):
        return "an ensemble of the hub's"
    if team in OWN_TEAMS and not metadata:
        return "an ensemble of the hub's"
    if metadata is None and "ensemble" in name:
        return "an ensemble with no metadata"
    if says("designated_model") in NO or says("team_model_designation").endswith("other"):
        return "not designated"
    return "an ensemble of the hub's" if of_hub and says("designated_model") not in YES else None
