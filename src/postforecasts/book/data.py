"""The chapters' data: real where it can be had, or else simulated stand-ins with made-up names."""

from pathlib import Path
from typing import Any

import pandas as pd

from postforecasts.core.errors import require_known, warn
from postforecasts.datasets import stand_ins, study
from postforecasts.datasets.current import (
    CURRENT_HUBS,
    LATER_SEASON,
    VERSIONED,
    load_current_hub,
    load_current_versions,
)
from postforecasts.datasets.example_hub import simulate_hub_folder
from postforecasts.datasets.national import NATIONAL_HUBS, NATIONAL_SEASONS
from postforecasts.datasets.pinned import dataset_files
from postforecasts.datasets.simulate import simulate_hub, simulate_outbreak
from postforecasts.datasets.stand_ins import DATASETS, STUDY, stand_in, stand_in_versions, why_no_real_data
from postforecasts.datasets.teams import model_teams
from postforecasts.hub.files.sources import archive_members

#: The simulated counterpart of each name that a chapter's parameters have by default.
STAND_INS = {
    "seabbs": "overconfident",
    "EuroCOVIDhub-ensemble": stand_ins.ENSEMBLE,
    "EuroCOVIDhub-baseline": "underconfident",
    "IEM_Health-CovidProject": "too-high",
    **{hub.ensemble: stand_ins.ENSEMBLE for hub in CURRENT_HUBS.values()},
    **{hub.ensemble: stand_ins.ENSEMBLE for hub in NATIONAL_HUBS.values()},
    "CEPH-Rtrend_covid": "too-low",
    "36": "Aldervania",
    "DE": "Aldervania",
    "PL": "Birchvania",
    "Random walk": "Straight on",
}


def load(dataset: str, data: str | None = None, complete: bool = True) -> pd.DataFrame:
    """A chapter's forecasts as a long table: the real ones, or a small simulated hub with made-up names.

    Args:
        dataset: ``"uk"``, ``"hub"``, ``"course"`` or a name that :func:`~postforecasts.load_current_hub` takes.
        data: ``"real"`` or ``"simulated"``. None takes the real data if they can be had, and else warns.
        complete: Keep only what the book scores, as the data set's own loader defines it.

    >>> load("uk", "simulated").location.unique().tolist()
    ['Aldervania']
    """
    if _settled(dataset, data) == "simulated":
        return _simulated(dataset, complete)
    if dataset == "uk":
        return study.load_uk(complete)
    if dataset == "hub":
        return study.load_hub(complete)
    if dataset == "course":
        return study.load_course()
    return load_current_hub(dataset, complete)


def _simulated(dataset: str, complete: bool) -> pd.DataFrame:
    missing = 0 if complete else 0.15
    if dataset == "uk":
        return simulate_hub(1, 13, missing=missing, seed=1)
    if dataset == "hub":
        return simulate_hub(4, 24, missing=missing, seed=4)
    if dataset == "course":
        return simulate_outbreak()
    return stand_in(dataset)


def load_versions(dataset: str, data: str | None = None) -> pd.DataFrame | None:
    """The outcomes of :func:`load` as they were reported; None for the data sets that have only final ones.

    >>> load_versions("flusight", "simulated").columns.tolist()
    ['location', 'target_type', 'target_end_date', 'as_of', 'true_value']
    >>> load_versions("uk") is None
    True
    """
    if dataset not in VERSIONED:
        return None
    if _settled(dataset, data) == "real":
        return load_current_versions(dataset)
    return stand_in_versions(dataset)


def example_hub(folder: str | Path, data: str | None = None) -> tuple[Path, str]:
    """Put a hub into a folder, to try the commands on, and name one of its models.

    It is the US Covid-19 hub's season of 2024-25, or else a simulated one. Returns the hub's path and that name.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hub, model = example_hub(folder, "simulated")
    ...     (hub / "model-output" / model).is_dir()
    True
    """
    if _settled("us_covid", data) == "simulated":
        models = {"overconfident": (0.4, 0.3), "calibrated": (1, 0)}
        return simulate_hub_folder(Path(folder, "my-hub"), 16, 40, models=models), "overconfident"
    hub = Path(folder, "covid19-forecast-hub")
    for member in archive_members(dataset_files("us_covid")[0], lambda _: True):
        file = hub.joinpath(*member.relative.parts[1:])
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(member.read())
    return hub, "CEPH-Rtrend_covid"


def _settled(dataset: str, data: str | None) -> str:
    require_known("data set", dataset, DATASETS)
    require_known("kind of data", data, ["real", "simulated", None])
    if data is not None:
        return data
    # Data sets that are shown together are all real or all simulated.
    groups = (STUDY, CURRENT_HUBS, LATER_SEASON, NATIONAL_SEASONS)
    reason = why_no_real_data(next(names for names in groups if dataset in names))
    if reason:
        warn(f"Using SIMULATED data. {reason}")
        return "simulated"
    return "real"


def cleaning(dataset: str, table: pd.DataFrame) -> pd.DataFrame:
    """The cleaning steps that led to a table from :func:`load`."""
    if is_simulated(table):
        return pd.DataFrame({"step": ["Simulated, with nothing to clean"], "rows": [len(table)]})
    return study.cleaning_steps(dataset)


def is_simulated(table: pd.DataFrame) -> bool:
    return bool(table["model"].isin(STAND_INS.values()).any())


def example(table: pd.DataFrame, column: str, value: Any) -> Any:
    """The value if the column holds it, or its stand-in if the table is simulated.

    So a chapter can name a real model or place, and still run without the real data.

    >>> example(load("uk", "simulated"), "model", "seabbs")
    'overconfident'
    """
    known = table[column].unique().tolist()
    if value not in known and is_simulated(table):
        value = STAND_INS.get(value, value)
    require_known(column, value, known)
    return value


def hub_teams() -> pd.DataFrame:
    """The team and licence of each European model that the book uses, from the hub's metadata."""
    teams = model_teams(dataset_files("hub")[0])
    used = study.load_hub(complete=False)["model"].unique()
    return teams[teams["model"].isin(used)].reset_index(drop=True)
