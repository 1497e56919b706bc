"""The three data sets of the book, cleaned as their authors cleaned them."""

import bz2
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from postforecasts.core.errors import require_known
from postforecasts.core.levels import HUB_LEVELS
from postforecasts.core.table import COLUMNS, DATES, SERIES, group_codes
from postforecasts.datasets.cleaned import STUDY_ROWS, Steps, cleaned
from postforecasts.datasets.pinned import dataset_files
from postforecasts.datasets.project import data_file
from postforecasts.hub.opening import open_hub, read_all

COURSE_MODELS = {"rw": "Random walk", "stat": "More statistical", "mech": "More mechanistic"}
#: In R's binary format, a vector of texts that are all the same: its type, its length, and one text over and over.
_CONSTANT_TEXT = re.compile(rb"(\0\0\0\x10).{4}(\0\x04\0\x09\0\0\0.[\w ]+)\2{1000,}+", re.DOTALL)


def load_uk(complete: bool = True) -> pd.DataFrame:
    """The UK Covid-19 Crowd Forecasting Challenge of 2021, per 100,000 people, as in Herp and Beck (2022).

    The result is a long table, with a ``location_name`` and a ``population``. The file comes from the cache, the
    folder in ``POSTFORECASTS_MIRROR`` or its public address; :func:`simulate_hub` makes a table like it with no data.

    Args:
        complete: Keep the six forecasters who never missed a week, as the study does. False gives them all.

    >>> len(load_uk())  # doctest: +SKIP
    14352
    """
    forecasts, _ = _load("uk", complete)
    return forecasts


def load_hub(complete: bool = True) -> pd.DataFrame:
    """The European Covid-19 Forecast Hub from March to October 2021, per 100,000 people, laid out as :func:`load_uk`.

    Args:
        complete: Keep the six models and 18 countries of Herp and Beck (2022). False gives every model and country.

    >>> load_hub().location.nunique()  # doctest: +SKIP
    18
    """
    forecasts, _ = _load("hub", complete)
    return forecasts


def load_course() -> pd.DataFrame:
    """Sample forecasts by three models of the simulated outbreak in the NFIDD course (Abbott, Sherratt and Funk).

    The long table has a ``sample`` in place of a ``quantile``, and its times are integer days.
    :func:`samples_to_quantiles` converts it, and :func:`simulate_outbreak` makes a table like it with no data.

    >>> load_course().model.nunique()  # doctest: +SKIP
    3
    """
    forecasts, _ = _load("course", False)
    return forecasts


def cleaning_steps(dataset: str) -> pd.DataFrame:
    """How the files of ``"uk"`` or ``"hub"`` became the study's table: each ``step``, and the ``rows`` that it left.

    >>> int(cleaning_steps("uk").rows.iloc[-1])  # doctest: +SKIP
    14352
    """
    require_known("data set", dataset, ["uk", "hub"])
    _, steps = _load(dataset, True)
    return pd.DataFrame(steps.items(), columns=["step", "rows"])


def _load(dataset: str, complete: bool) -> tuple[pd.DataFrame, Steps]:
    files = dataset_files(dataset)
    return cleaned(dataset, lambda: _CLEANERS[dataset](*files), complete)


def _per_100k(rows: pd.DataFrame, in_study: pd.Series) -> pd.DataFrame:
    rates = {column: rows[column] / rows["population"] * 100_000 for column in ("prediction", "true_value")}
    rows = rows.assign(**rates).astype({"horizon": np.int64, "population": np.int64})
    rows[STUDY_ROWS] = in_study
    columns = [*COLUMNS, "location_name", "population", STUDY_ROWS]
    return rows[columns].sort_values([*SERIES, "target_end_date", "quantile"])


def _clean_uk(file: Path) -> tuple[pd.DataFrame, Steps]:
    raw = pd.read_csv(file, parse_dates=list(DATES), low_memory=False)
    rows = raw[raw["prediction"].notna()]
    sizes = rows.groupby("model")["model"].transform("size")
    in_study = sizes == sizes.max()
    steps = {
        "In the file": len(raw),
        "With a forecast": len(rows),
        "Complete forecasters": int(in_study.sum()),
    }
    return _per_100k(rows, in_study), steps


def _clean_hub(archive: Path, truth: Path) -> tuple[pd.DataFrame, Steps]:
    hub = open_hub(archive, truth)
    hub.partitions = [partition for partition in hub.partitions if partition.model]
    rows = read_all(hub)
    steps = {"In the files": len(rows) + hub.findings.left_out.total()}

    def keep(step: str, kept: pd.Series | np.ndarray) -> None:
        nonlocal rows
        rows = rows[kept]
        steps[step] = len(rows)

    def group_sizes(*columns: str) -> np.ndarray:
        groups = group_codes(rows, columns)
        return np.bincount(groups)[groups]

    is_wanted = rows["target_type"].isin(["Cases", "Deaths"]) & rows["horizon"].between(1, 4)
    keep("Quantiles of cases and deaths, 1 to 4 weeks", is_wanted)
    rows = rows.assign(forecast_date=_sundays_as_mondays(rows["forecast_date"]))
    keep("Made after 8 March 2021", rows["forecast_date"] > "2021-03-08")
    keep("With all 23 levels", group_sizes(*SERIES, "target_end_date") == len(HUB_LEVELS))
    keep("With an outcome", rows["true_value"].notna())
    rows_in_round = group_sizes("model", "location", "target_type", "forecast_date")
    keep("With all four horizons", rows_in_round == 4 * len(HUB_LEVELS))

    in_study = _of_complete_models_and_countries(rows)
    steps["Complete models and countries"] = int(in_study.sum())
    return _per_100k(rows, in_study), steps


def _sundays_as_mondays(dates: pd.Series) -> pd.Series:
    return dates.mask(dates.dt.day_name() == "Sunday", dates + np.timedelta64(1, "D"))


def _of_complete_models_and_countries(rows: pd.DataFrame) -> pd.Series:
    """The models that never missed a forecast in ten countries or more, in the countries where none of them did."""
    sizes = rows.groupby(["model", "location"]).size().unstack()
    is_complete = sizes == sizes.max(axis=None)
    models = is_complete.index[is_complete.sum(axis=1) >= 10]
    countries = is_complete.columns[is_complete.loc[models].all()]
    return rows["model"].isin(models) & rows["location"].isin(countries)


def _numbers_in(file: Path) -> pd.DataFrame:
    """The numeric columns of the one data frame in a file of the course.

    Two columns only repeat a text. They are emptied first, since rdata would spend ten seconds on them.
    """
    import rdata

    whole = bz2.decompress(file.read_bytes())
    without_text = _CONSTANT_TEXT.sub(lambda column: column[1] + bytes(4), whole)
    frame, _ = rdata.parser.parse_data(without_text, extension=file.suffix).object.value
    with warnings.catch_warnings():
        # It is about a tibble's attributes, which we do not use.
        warnings.filterwarnings("ignore", "Missing constructor")
        names = rdata.conversion.convert_attrs(frame, rdata.conversion.convert)["names"]
    columns = {name: column.value for name, column in zip(names, frame.value, strict=True)}
    return pd.DataFrame({name: values for name, values in columns.items() if isinstance(values, np.ndarray)})


def _clean_course(*files: Path) -> tuple[pd.DataFrame, Steps]:
    onsets = pd.read_csv(data_file("course-onsets.csv"), index_col="day")["onsets"]
    parts = []
    for file in files:
        draws = _numbers_in(file)
        whole = draws[["horizon", "target_day", "day", ".draw"]].astype(np.int64)
        columns = {
            "model": COURSE_MODELS[file.stem.removesuffix("_forecasts")],
            "location": "Outbreak",
            "target_type": "Onsets",
            "horizon": whole["horizon"],
            "forecast_date": whole["target_day"],
            "target_end_date": whole["day"],
            "sample": whole[".draw"],
            "prediction": draws[".value"].astype(float),
            "true_value": whole["day"].map(onsets).astype(float),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).sort_values([*SERIES, "target_end_date", "sample"]), {}


_CLEANERS: dict[str, Callable[..., tuple[pd.DataFrame, Steps]]] = {
    "uk": _clean_uk,
    "hub": _clean_hub,
    "course": _clean_course,
}
