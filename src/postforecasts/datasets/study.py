"""The three data sets of the book, cleaned as their authors cleaned them."""

import hashlib
import json
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from postforecasts.core.errors import require_known
from postforecasts.core.levels import HUB_LEVELS
from postforecasts.core.table import COLUMNS, DATES, SERIES, group_codes
from postforecasts.datasets.pinned import cache_folder, fetch, pinned_files
from postforecasts.datasets.project import PACKAGE, data_file
from postforecasts.hub.files.writing import replacing
from postforecasts.hub.opening import open_hub, read_all

COURSE_MODELS = {"rw": "Random walk", "stat": "More statistical", "mech": "More mechanistic"}
STUDY_ROWS = "in_study"

Steps = dict[str, int]


def load_uk(complete: bool = True) -> pd.DataFrame:
    """The UK Covid-19 Crowd Forecasting Challenge, per 100,000 people.

    ``complete`` keeps the six forecasters who never missed a week, as the study does; False gives them all.
    The file comes from the cache, the folder in ``POSTFORECASTS_MIRROR`` or its public address.
    """
    return _load("uk", complete)[0]


def load_hub(complete: bool = True) -> pd.DataFrame:
    """The European Covid-19 Forecast Hub from March to October 2021, per 100,000 people.

    ``complete`` keeps the study's six models and 18 countries; False gives every model and country.
    """
    return _load("hub", complete)[0]


def load_course() -> pd.DataFrame:
    """Sample forecasts by three models of the NFIDD course's simulated outbreak. Times are integer days."""
    return _load("course", False)[0]


def cleaning_steps(dataset: str) -> pd.DataFrame:
    """The rows left after each step of cleaning ``"uk"`` or ``"hub"``."""
    require_known("data set", dataset, ["uk", "hub"])
    return pd.DataFrame(_load(dataset, True)[1].items(), columns=["step", "rows"])


def dataset_files(dataset: str) -> list[Path]:
    return [fetch(pinned) for pinned in pinned_files().values() if pinned.dataset == dataset]


def _load(dataset: str, complete: bool) -> tuple[pd.DataFrame, Steps]:
    files = dataset_files(dataset)
    return cleaned(dataset, lambda: _CLEANERS[dataset](*files), complete)


def cleaning_code() -> list[Path]:
    """The source files that can change a cleaned table."""
    paths = [PACKAGE / "hub/opening.py"]
    for folder in ("core", "hub/files", "hub/locate", "hub/configure", "hub/read", "datasets"):
        own = sorted((PACKAGE / folder).rglob("*.py"))
        assert own, f"{folder} has moved, and the cache would no longer notice a change in it"
        paths += own
    return paths


def cleaned(
    dataset: str, clean: Callable[[], tuple[pd.DataFrame, Steps]], complete: bool
) -> tuple[pd.DataFrame, Steps]:
    """Clean once, and keep the result in the cache under a name that follows the sources and the code."""
    inputs = cleaning_code()
    inputs += [data_file("sources.toml"), data_file("course-onsets.csv")]
    version = hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()[:16]
    cached = cache_folder() / "cleaned" / f"{dataset}-{version}.parquet"
    try:
        stored = pq.read_table(cached, page_checksum_verification=True)
    except (OSError, pa.ArrowException):
        rows, steps = clean()
        stored = pa.Table.from_pandas(rows, preserve_index=False).replace_schema_metadata(
            {"steps": json.dumps(steps)}
        )
        with suppress(OSError):  # a cache that is read-only only costs time
            with replacing(cached) as temporary:
                pq.write_table(stored, temporary, write_page_checksum=True)
            for outdated in set(cached.parent.glob(f"{dataset}-*.parquet")) - {cached}:
                outdated.unlink(missing_ok=True)
    steps = json.loads(stored.schema.metadata[b"steps"])
    stored = stored.filter(stored[STUDY_ROWS]) if complete else stored
    return stored.drop_columns(STUDY_ROWS).combine_chunks().to_pandas(), steps


def _per_100k(rows: pd.DataFrame, in_study: pd.Series) -> pd.DataFrame:
    rates = {column: rows[column] / rows["population"] * 100_000 for column in ("prediction", "true_value")}
    rows = rows.assign(**rates, **{STUDY_ROWS: in_study}).astype(
        {"horizon": np.int64, "population": np.int64}
    )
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

    keep(
        "Quantiles of cases and deaths, 1 to 4 weeks",
        rows.target_type.isin(["Cases", "Deaths"]) & rows.horizon.between(1, 4),
    )
    sundays = rows["forecast_date"].dt.day_name() == "Sunday"
    rows = rows.assign(forecast_date=rows["forecast_date"] + sundays.to_numpy().astype("timedelta64[D]"))
    keep("Made after 8 March 2021", rows["forecast_date"] > "2021-03-08")
    keep("With all 23 levels", group_sizes(*SERIES, "target_end_date") == len(HUB_LEVELS))
    keep("With an outcome", rows["true_value"].notna())
    keep(
        "With all four horizons",
        group_sizes("model", "location", "target_type", "forecast_date") == 4 * len(HUB_LEVELS),
    )

    sizes = rows.groupby(["model", "location"]).size().unstack()
    complete = sizes == sizes.max(axis=None)
    complete = complete[complete.sum(axis=1) >= 10]
    in_study = rows["model"].isin(complete.index) & rows["location"].isin(complete.columns[complete.all()])
    return _per_100k(rows, in_study), steps | {"Complete models and countries": int(in_study.sum())}


def _clean_course(*files: Path) -> tuple[pd.DataFrame, Steps]:
    import rdata

    onsets = pd.read_csv(data_file("course-onsets.csv"), index_col="day")["onsets"]
    parts = []
    for file in files:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Missing constructor")  # a tibble reads fine as a data frame
            draws = rdata.read_rda(file)[file.stem]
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
            STUDY_ROWS: True,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).sort_values([*SERIES, "target_end_date", "sample"]), {}


_CLEANERS: dict[str, Callable[..., tuple[pd.DataFrame, Steps]]] = {
    "uk": _clean_uk,
    "hub": _clean_hub,
    "course": _clean_course,
}
