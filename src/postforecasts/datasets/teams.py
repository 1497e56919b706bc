"""Who made the current hubs' models, and under which licence."""

import re
from pathlib import Path

import pandas as pd

from postforecasts.hub.files.sources import archive_members

NOT_STATED = "Not stated"


def model_teams(archive: Path) -> pd.DataFrame:
    """Each model's team and licence, from the ``model-metadata`` folder of a hub's archive."""
    rows = []
    for member in archive_members(archive, lambda path: path.match("model-metadata/*.y*ml")):
        text = member.read().decode("utf-8-sig", errors="replace")
        found = re.findall(r"""(?m)^(team_name|license):[ \t]*(["']?)(.*?)\2(?:[ \t]+#.*)?[ \t\r]*$""", text)
        fields = {key: value for key, _, value in found}
        rows.append(
            [member.relative.stem, *(fields.get(key) or NOT_STATED for key in ("team_name", "license"))]
        )
    teams = pd.DataFrame(rows, columns=["model", "team", "licence"])
    return teams.sort_values("model", key=lambda names: names.str.lower(), ignore_index=True)
