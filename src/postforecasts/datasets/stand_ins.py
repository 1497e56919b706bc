"""Simulated stand-ins for the current hubs, and whether they are needed."""

from collections.abc import Iterable

import pandas as pd

from postforecasts.core.errors import DataUnavailableError
from postforecasts.datasets.current import VERSIONED
from postforecasts.datasets.national import NATIONAL_SEASONS
from postforecasts.datasets.pinned import dataset_files
from postforecasts.datasets.simulate import simulate_hub, simulate_versions

STUDY = ("uk", "hub", "course")
#: A data set's place in this list seeds its stand-in, so new ones go last.
DATASETS = (*STUDY, *VERSIONED)
#: The simulated model that plays a hub's own ensemble.
ENSEMBLE = "slightly-narrow"
SEVEN_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def why_no_real_data(datasets: Iterable[str] = DATASETS) -> str | None:
    """Fetch these data sets. None if all are there, or else what went wrong and what to do."""
    try:
        for dataset in datasets:
            dataset_files(dataset)
    except DataUnavailableError as error:
        return str(error)
    return None


def stand_in(dataset: str) -> pd.DataFrame:
    """In place of :func:`load_current_hub`. As on a real hub, some outcomes are older than the first round."""
    table = _with_earlier_round(dataset)
    return table[table["forecast_date"] > table["forecast_date"].min()].reset_index(drop=True)


def stand_in_versions(dataset: str) -> pd.DataFrame:
    return simulate_versions(_with_earlier_round(dataset), seed=DATASETS.index(dataset))


def _with_earlier_round(dataset: str) -> pd.DataFrame:
    """Like most national hubs, their stand-ins are small and have seven levels."""
    seed = DATASETS.index(dataset)
    if dataset in NATIONAL_SEASONS:
        table = simulate_hub(3, 16, horizons=(1, 2, 3), quantiles=SEVEN_LEVELS, seed=seed)
        return table.drop(columns="population")  # which would mark the values as rates
    return simulate_hub(4, 24, horizons=(1, 2, 3), seed=seed)
