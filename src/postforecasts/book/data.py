"""The chapters' data: real where it can be had, or else simulated stand-ins with made-up names."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from postforecasts.core.errors import DataUnavailableError, require_known, warn
from postforecasts.datasets import study
from postforecasts.datasets.current import (
    CURRENT_HUBS,
    LATER_SEASON,
    VERSIONED,
    load_current_hub,
    load_current_versions,
)
from postforecasts.datasets.example_hub import simulate_hub_folder
from postforecasts.datasets.simulate import simulate_hub, simulate_outbreak, simulate_versions
from postforecasts.hub.files.sources import archive_members

STUDY = ("uk", "hub", "course")
DATASETS = (*STUDY, *VERSIONED)
#: The simulated counterpart of each name that a chapter's parameters have by default.
STAND_INS = {
    "seabbs": "overconfident",
    "EuroCOVIDhub-ensemble": "slightly-narrow",
    "EuroCOVIDhub-baseline": "underconfident",
    "IEM_Health-CovidProject": "too-high",
    **{hub.ensemble: "slightly-narrow" for hub in CURRENT_HUBS.values()},
    "CEPH-Rtrend_covid": "too-low",
    "36": "Aldervania",
    "DE": "Aldervania",
    "PL": "Birchvania",
    "Random walk": "Straight on",
}


def why_no_real_data(datasets: Iterable[str] = DATASETS) -> str | None:
    try:
        for dataset in datasets:
            study.dataset_files(dataset)
    except DataUnavailableError as error:
        return str(error)
    return None


def load(dataset: str, data: str | None = None, complete: bool = True) -> pd.DataFrame:
    """``"uk"``, ``"hub"``, ``"course"`` or a current hub.

    ``data`` is ``"real"`` or ``"simulated"``; None prefers real.
    """
    data = _settled(dataset, data)
    if dataset in VERSIONED:
        return load_current_hub(dataset, complete) if data == "real" else _simulated_current(dataset)
    if dataset == "course":
        return simulate_outbreak() if data == "simulated" else study.load_course()
    if data != "simulated":
        return study.load_uk(complete) if dataset == "uk" else study.load_hub(complete)
    places, weeks = (1, 13) if dataset == "uk" else (4, 24)
    return simulate_hub(places, weeks, missing=0 if complete else 0.15, seed=places)


def load_versions(dataset: str, data: str | None = None) -> pd.DataFrame | None:
    """The outcomes of :func:`load` as they were reported; None for the data sets that have only final ones."""
    if dataset not in VERSIONED:
        return None
    if _settled(dataset, data) == "real":
        return load_current_versions(dataset)
    return simulate_versions(_simulated_current(dataset), seed=DATASETS.index(dataset))


def example_hub(folder: str | Path, data: str | None = None) -> tuple[Path, str]:
    """Put a hub into a folder, to try the commands on, and name one of its models.

    It is the US Covid-19 hub's season of 2024-25, or else a simulated one.
    """
    if _settled("us_covid", data) == "simulated":
        models = {"overconfident": (0.4, 0.3), "calibrated": (1, 0)}
        return simulate_hub_folder(Path(folder, "my-hub"), 16, 40, models=models), "overconfident"
    hub = Path(folder, "covid19-forecast-hub")
    for member in archive_members(study.dataset_files("us_covid")[0], lambda _: True):
        file = hub.joinpath(*member.relative.parts[1:])
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(member.read())
    return hub, "CEPH-Rtrend_covid"


def _settled(dataset: str, data: str | None) -> str:
    require_known("data set", dataset, DATASETS)
    require_known("kind of data", data, ["real", "simulated", None])
    # Data sets that are shown together are all real or all simulated.
    together = next(names for names in (STUDY, CURRENT_HUBS, LATER_SEASON) if dataset in names)
    if data is None and (reason := why_no_real_data(together)):
        warn(f"Using SIMULATED data. {reason}")
        return "simulated"
    return data or "real"


def _simulated_current(dataset: str) -> pd.DataFrame:
    return simulate_hub(4, 24, horizons=(1, 2, 3), seed=DATASETS.index(dataset))


def cleaning(dataset: str, table: pd.DataFrame) -> pd.DataFrame:
    """The cleaning steps that led to a table from :func:`load`."""
    if is_simulated(table):
        return pd.DataFrame({"step": ["Simulated, with nothing to clean"], "rows": [len(table)]})
    return study.cleaning_steps(dataset)


def is_simulated(table: pd.DataFrame) -> bool:
    return bool(table["model"].isin(STAND_INS.values()).any())


def example(table: pd.DataFrame, column: str, value: Any) -> Any:
    """The value if the column holds it, or its stand-in if the table is simulated."""
    known = table[column].unique().tolist()
    value = STAND_INS.get(value, value) if value not in known and is_simulated(table) else value
    require_known(column, value, known)
    return value


def hub_teams() -> pd.DataFrame:
    """The team and licence of each European model that the book uses, from the hub's metadata."""
    used, rows = set(study.load_hub(complete=False)["model"].unique()), []
    archive = study.dataset_files("hub")[0]
    for member in archive_members(archive, lambda path: path.match("data-processed/*/metadata-*.txt")):
        fields = dict(
            re.findall(r"(?m)^(team_name|license): *\"?(.*?)\"?\s*$", member.read().decode(errors="replace"))
        )
        if (model := member.relative.parent.name) in used:
            rows.append({"model": model, "team": fields.get("team_name"), "licence": fields.get("license")})
    return pd.DataFrame(rows).sort_values("model", key=lambda names: names.str.lower(), ignore_index=True)
