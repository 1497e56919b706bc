"""Nine seasons of four national hubs, on which no method of ours was fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from postforecasts.core.table import COLUMNS, SERIES, group_codes
from postforecasts.core.versions import changes_only
from postforecasts.datasets import national_files as files
from postforecasts.datasets.cleaned import STUDY_ROWS, cleaned
from postforecasts.datasets.pinned import dataset_files
from postforecasts.datasets.places import place_name

OUTCOME = ["location", "target_type", "target_end_date"]
FORECAST = [*SERIES, "forecast_date"]


@dataclass(frozen=True)
class NationalHub:
    title: str
    licence: str
    ensemble: str
    #: How the names of the hub's own ensembles and baselines begin. They are scored, but are no members of an ensemble.
    own_models: tuple[str, ...]
    #: The years in which its seasons start, on 1 August.
    years: tuple[int, ...]
    forecasts: Callable[[Path], pd.DataFrame]
    outcomes: Callable[[Path], pd.DataFrame]


_AI4CASTING = ("AI4Casting_Hub-Ensemble", "AI4Casting_Hub-Quantile_Baseline", "AI4Casting_Hub-Flatline")
NATIONAL_HUBS = {
    "italy": NationalHub(
        title="Italy",
        licence="CC-BY-NC-4.0",
        ensemble="Influcast-Ensemble",
        own_models=("Influcast-",),
        years=(2023, 2024, 2025),
        forecasts=files.italy_forecasts,
        outcomes=files.italy_outcomes,
    ),
    "germany": NationalHub(
        title="Germany",
        licence="MIT",
        ensemble="KIT-MeanEnsemble",
        own_models=("KIT-MeanEnsemble", "KIT-persistence"),
        years=(2024, 2025),
        forecasts=files.germany_forecasts,
        outcomes=files.germany_outcomes,
    ),
    "canada": NationalHub(
        title="Canada",
        licence="MIT",
        ensemble="AI4Casting_Hub-Ensemble_v1",
        own_models=_AI4CASTING,
        years=(2024, 2025),
        forecasts=files.canadian_forecasts,
        outcomes=files.canada_outcomes,
    ),
    "ontario": NationalHub(
        title="Ontario",
        licence="MIT",
        ensemble="AI4Casting_Hub-Ensemble_v1",
        own_models=_AI4CASTING,
        years=(2024, 2025),
        forecasts=files.canadian_forecasts,
        outcomes=files.ontario_outcomes,
    ),
}
#: Each season's hub, and the year in which it starts.
NATIONAL_SEASONS = {
    f"{name}_{year}_{(year + 1) % 100}": (name, year)
    for name, hub in NATIONAL_HUBS.items()
    for year in hub.years
}
#: Its outcomes were reported per 100,000 until April 2025, while the forecasts, as the hub now holds them, are counts.
#: We left it out after we had seen its result, which must be said wherever figures for these hubs are given.
LEFT_OUT = {"hub": "germany", "year": 2024, "target_type": "ARE"}


def load_national(season: str, complete: bool = True) -> pd.DataFrame:
    """One season's forecasts with their final outcomes. ``complete`` drops the target that is ``LEFT_OUT``."""
    hub, year = NATIONAL_SEASONS[season]
    rows, _ = cleaned(hub, lambda: (_clean_forecasts(hub), {}), complete)
    return rows[_starting_year(rows) == year].reset_index(drop=True)


def load_national_versions(hub: str) -> pd.DataFrame:
    """A hub's outcomes as they were reported, in all its seasons."""
    versions, _ = cleaned(f"{hub}_versions", lambda: (_clean_versions(hub), {}), False)
    return versions


def national_models(hub: str) -> list[str]:
    rows, _ = cleaned(hub, lambda: (_clean_forecasts(hub), {}), False)
    return rows.loc[_starting_year(rows).isin(NATIONAL_HUBS[hub].years), "model"].unique().tolist()


def _starting_year(rows: pd.DataFrame) -> pd.Series:
    made = rows["forecast_date"].dt
    return made.year.where(made.month >= 8, made.year - 1)


def _clean_versions(name: str) -> pd.DataFrame:
    rows = NATIONAL_HUBS[name].outcomes(dataset_files(name)[0])
    rows = rows[rows["target_end_date"] < rows["as_of"]]  # any other is a part week
    return changes_only(rows[[*OUTCOME, "as_of", "true_value"]])


def _clean_forecasts(name: str) -> pd.DataFrame:
    hub = NATIONAL_HUBS[name]
    rows = on_common_levels(hub.forecasts(dataset_files(name)[0]), hub.ensemble)

    final = load_national_versions(name).drop_duplicates(OUTCOME, keep="last")
    rows = rows.merge(final[[*OUTCOME, "true_value"]], how="left", on=OUTCOME)[list(COLUMNS)]
    names = {code: place_name(name, code) for code in rows["location"].unique()}
    rows["location_name"] = rows["location"].map(names)

    rows[STUDY_ROWS] = True
    if name == LEFT_OUT["hub"]:
        other_target = rows["target_type"] != LEFT_OUT["target_type"]
        other_season = _starting_year(rows) != LEFT_OUT["year"]
        rows[STUDY_ROWS] = other_target | other_season
    return rows


def on_common_levels(rows: pd.DataFrame, ensemble: str) -> pd.DataFrame:
    """The forecasts that have all the levels of the hub's ensemble, at those levels, clipped at zero and sorted."""
    rows = rows.dropna(subset="prediction")
    rows = rows.assign(quantile=rows["quantile"].round(6), horizon=rows["horizon"].astype(np.int64))
    levels = rows.loc[rows["model"] == ensemble, "quantile"].unique()
    rows = rows[rows["quantile"].isin(levels)]
    rows = rows.drop_duplicates([*FORECAST, "quantile"], keep="last")

    forecast_of_row = group_codes(rows, FORECAST)
    rows = rows[np.bincount(forecast_of_row)[forecast_of_row] == len(levels)]
    rows = rows.sort_values([*FORECAST, "quantile"])
    quantiles = rows["prediction"].to_numpy().reshape(-1, len(levels))
    return rows.assign(prediction=np.sort(quantiles.clip(0), axis=1).ravel())
