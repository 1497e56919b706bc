"""A simulated hub on disk, configured by version 6 of the hubverse schemas."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from postforecasts.core.errors import require
from postforecasts.datasets.simulate import MODELS, simulate_hub, simulate_versions
from postforecasts.hub.files.writing import is_new_or_empty

TARGET = "wk inc cases"
TASKS = ["reference_date", "target", "horizon", "location", "target_end_date"]
SCHEMAS = "https://raw.githubusercontent.com/hubverse-org/schemas/main/v6.0.0"
ADMIN = {
    "schema_version": f"{SCHEMAS}/admin-schema.json",
    "name": "Simulated hub",
    "maintainer": "The postforecasts developers",
    "contact": {"name": "The postforecasts developers", "email": "hub@example.org"},
    "repository": {"host": "github", "owner": "example", "name": "simulated-hub"},
    "file_format": ["csv", "parquet"],
    "timezone": "Europe/London",
}
TARGET_DATA = {
    "schema_version": f"{SCHEMAS}/target-data-schema.json",
    "observable_unit": ["target_end_date", "target", "location"],
    "date_col": "target_end_date",
    "versioned": True,
}
METADATA_SCHEMA = {
    "$schema": "https://json-schema.org/draft/2020-12/schema",
    "title": "Model metadata",
    "type": "object",
    "properties": {"model_id": {"type": "string"}, "methods": {"type": "string"}},
    "required": ["model_id", "methods"],
}


def simulate_hub_folder(
    folder: str | PathLike[str],
    n_locations: int = 8,
    n_weeks: int = 30,
    *,
    models: Mapping[str, tuple[float, float]] = MODELS,
    seed: int = 0,
) -> Path:
    """Write the case forecasts of :func:`simulate_hub` as a hubverse hub, to try the commands on.

    Values are whole numbers, outcomes are reported late and revised as in :func:`simulate_versions`, and the
    latest round has no outcomes yet. The folder must be new or empty. The other arguments are those of
    :func:`simulate_hub`, and the result is the folder.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sorted(path.name for path in simulate_hub_folder(folder, n_locations=1, n_weeks=4).iterdir())
    ['hub-config', 'model-metadata', 'model-output', 'target-data']
    """
    folder = Path(folder)
    require(is_new_or_empty(folder), f"{folder} already holds something. Choose a new folder.")
    rows = simulate_hub(n_locations, n_weeks, models=models, seed=seed)
    rows = rows[rows["target_type"] == "Cases"].assign(target_type=TARGET)
    submitted = _as_hubverse(rows)

    def write(name: str, content: bytes) -> None:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)

    for (model, date), own in rows.groupby(["model", "forecast_date"]).indices.items():
        write(f"model-output/{model}/{date:%Y-%m-%d}-{model}.csv", _csv(submitted.take(own)))
    write("target-data/time-series.csv", _csv(_with_dates(_time_series(rows, seed))))
    for model, (spread, bias) in models.items():
        write(f"model-metadata/{model}.yml", _metadata(model, spread, bias))
    documents = {
        "admin": ADMIN,
        "tasks": _task_file(submitted),
        "target-data": TARGET_DATA,
        "model-metadata-schema": METADATA_SCHEMA,
    }
    for name, document in documents.items():
        write(f"hub-config/{name}.json", json.dumps(document, indent=1, default=str).encode() + b"\n")
    return folder


def _as_hubverse(rows: pd.DataFrame) -> pa.Table:
    rows = rows.rename(
        columns={"forecast_date": "reference_date", "target_type": "target", "quantile": "output_type_id"}
    )
    rows = rows.assign(output_type="quantile", value=rows["prediction"].round().astype(int))
    return _with_dates(rows[[*TASKS, "output_type", "output_type_id", "value"]])


def _metadata(model: str, spread: float, bias: float) -> bytes:
    methods = f"Simulated, with {spread:g} times the true spread and a bias of {bias:g} standard deviations."
    return f"model_id: {json.dumps(model)}\nmethods: {methods}\n".encode()


def _with_dates(rows: pd.DataFrame) -> pa.Table:
    columns = {}
    for name, column in rows.items():
        columns[name] = pa.array(column)
        if column.dtype.kind == "M":
            columns[name] = columns[name].cast(pa.date32())
    return pa.table(columns).combine_chunks()


def _csv(table: pa.Table) -> bytes:
    """The names are our own, so nothing needs quotes."""
    body = pa.BufferOutputStream()
    arrow_csv.write_csv(table, body, arrow_csv.WriteOptions(include_header=False, quoting_style="none"))
    return f"{','.join(table.column_names)}\n".encode() + body.getvalue().to_pybytes()


def _time_series(rows: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Each week's release up to the latest round. It holds only what is new or revised."""
    versions = simulate_versions(rows, seed=seed)
    versions = versions[versions["as_of"] <= rows["forecast_date"].max()].sort_values("as_of", kind="stable")
    versions = versions.assign(target=TARGET, observation=versions["true_value"].round().astype(int))
    return versions[["as_of", "target_end_date", "target", "location", "observation"]]


def _task_file(table: pa.Table) -> dict:
    values = {name: table[name].unique().to_pylist() for name in (*TASKS, "output_type_id")}
    quantile = {
        "output_type_id": {"required": values["output_type_id"]},
        "value": {"type": "integer", "minimum": 0},
        "is_required": True,
    }
    target = {
        "target_id": TARGET,
        "target_name": "Simulated weekly cases",
        "target_units": "count",
        "target_keys": {"target": TARGET},
        "target_type": "discrete",
        "is_step_ahead": True,
        "time_unit": "week",
    }
    task = {
        "task_ids": {name: {"required": None, "optional": values[name]} for name in TASKS},
        "output_type": {"quantile": quantile},
        "target_metadata": [target],
    }
    round_ = {
        "round_id_from_variable": True,
        "round_id": "reference_date",
        "model_tasks": [task],
        "submissions_due": {"relative_to": "reference_date", "start": -6, "end": 0},
    }
    return {
        "schema_version": f"{SCHEMAS}/tasks-schema.json",
        "rounds": [round_],
        "output_type_id_datatype": "auto",
        "derived_task_ids": ["target_end_date"],
    }
