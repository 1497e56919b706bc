"""Who made the hubs' models, and under which licence."""

import re
from pathlib import Path, PurePosixPath

import pandas as pd

from postforecasts.datasets.national import NATIONAL_HUBS, national_models
from postforecasts.datasets.pinned import dataset_files
from postforecasts.hub.files.sources import archive_members

NOT_STATED = "Not stated"
# A line of YAML: the key, a value with or without quotes, and perhaps a comment.
_FIELD = re.compile(r"""(?m)^(team_name|license):[ \t]*(["']?)(.*?)\2(?:[ \t]+#.*)?[ \t\r]*$""")


def model_teams(archive: Path) -> pd.DataFrame:
    """Each model's team and licence, from the metadata in a hub's archive."""
    rows = []
    for member in archive_members(archive, lambda path: _model_described_in(path) is not None):
        text = member.read().decode("utf-8-sig", errors="replace")
        fields = {key: value for key, _, value in _FIELD.findall(text)}
        team = fields.get("team_name") or NOT_STATED
        licence = fields.get("license") or NOT_STATED
        rows.append([_model_described_in(member.relative), team, licence])
    teams = pd.DataFrame(rows, columns=["model", "team", "licence"], dtype=str)
    return teams.sort_values("model", key=lambda names: names.str.lower(), ignore_index=True)


def national_teams(name: str) -> pd.DataFrame:
    """The same for a national hub's models. Without metadata, the team is the start of the model's name."""
    hub = NATIONAL_HUBS[name]
    teams = pd.DataFrame({"hub": hub.title, "model": sorted(national_models(name), key=str.lower)})
    teams = teams.merge(model_teams(dataset_files(name)[0]), how="left", on="model")
    return teams.fillna({"team": teams["model"].str.partition("-")[0], "licence": hub.licence})


def _model_described_in(path: PurePosixPath) -> str | None:
    if path.match("model-metadata/*.y*ml"):
        return path.stem
    if path.match("data-processed/*/metadata-*.txt"):  # the hubs of 2021
        return path.parent.name
    return None
