"""Collecting and taking apart what the methods return."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from postforecasts.core.columns import repeated, stack
from postforecasts.core.errors import require
from postforecasts.core.table import (
    FITTED_PREFIX,
    SETTINGS,
    WEIGHT_PREFIX,
    as_frame,
    parameter_columns,
    require_columns,
)

Predictions: TypeAlias = Mapping[str, pd.DataFrame] | pd.DataFrame


def collect_predictions(updated: Predictions) -> pd.DataFrame:
    """Stack the tables from :func:`update_predictions` into one, with their keys as ``method``.

    Scores and charts take this one table. A column that only some methods have, such as ``fitted:margin``, is empty
    for the others. A table that is stacked already comes back as it is.

    >>> import postforecasts as pf
    >>> updated = pf.update_predictions(pf.simulate_hub(1, 8), "cqr")
    >>> pf.collect_predictions(updated).method.unique().tolist()
    ['original', 'cqr']
    """
    updated = as_frame(updated)
    if isinstance(updated, pd.DataFrame):
        return updated.copy(deep=False)
    require(updated, "There are no tables to collect.")
    names = repeated([str(name) for name in updated], [len(table) for table in updated.values()])
    return stack(list(map(as_frame, updated.values()))).assign(method=names)


def extract_training_set(combined: pd.DataFrame) -> pd.DataFrame:
    """The rows on the first target dates, as set by ``cv_init_training``: those whose ``split`` is "training".

    >>> import postforecasts as pf
    >>> updated = pf.update_predictions(pf.simulate_hub(1, 8, horizons=[1]), "cqr", cv_init_training=5)
    >>> pf.extract_training_set(updated["cqr"]).target_end_date.nunique()
    5
    """
    return _split(combined, "training")


def extract_validation_set(combined: pd.DataFrame) -> pd.DataFrame:
    """The rows after the training dates, on which methods are compared: those whose ``split`` is "validation".

    >>> import postforecasts as pf
    >>> updated = pf.update_predictions(pf.simulate_hub(1, 8, horizons=[1]), "cqr", cv_init_training=5)
    >>> pf.extract_validation_set(updated["cqr"]).target_end_date.nunique()
    3
    """
    return _split(combined, "validation")


def fitted_parameters(updated: Predictions) -> pd.DataFrame:
    """The margins, factors and offsets that the methods fitted.

    One row per method, forecast, level and ``parameter``, with its ``value``. A value belongs to the level
    it was fitted for, before any sorting, and is on the scale of the fit. Forecasts that were left alone
    have no row.

    >>> import postforecasts as pf
    >>> updated = pf.update_predictions(pf.simulate_hub(1, 8), ["cqr", "qsa_uniform"])
    >>> pf.fitted_parameters(updated).groupby("method").parameter.first().to_dict()
    {'cqr': 'margin', 'qsa_uniform': 'factor'}
    """
    return _lengthen(updated, FITTED_PREFIX, "parameter", "value", "update_predictions")


def ensemble_weights(combined: Predictions) -> pd.DataFrame:
    """The weights of an ensemble: one row per forecast, level and ``member``, with its ``weight``.

    Reads the result of :func:`add_ensemble` or :func:`ensemble_models`, and the blend of ``auto``. A model
    that made no forecast has no row.

    >>> import postforecasts as pf
    >>> updated = pf.update_predictions(pf.simulate_hub(1, 8), "auto")
    >>> pf.ensemble_weights(updated).member.unique().tolist()
    ['original', 'recalibrated', 'persistence']
    """
    return _lengthen(combined, WEIGHT_PREFIX, "member", "weight", "add_ensemble` or `ensemble_models")


def _split(combined: pd.DataFrame, name: str) -> pd.DataFrame:
    combined = as_frame(combined)
    require_columns(combined, ["split"], "It is added by `update_predictions`.")
    return combined[combined["split"] == name]


def _lengthen(predictions: Predictions, prefix: str, name: str, value: str, made_by: str) -> pd.DataFrame:
    """Turn the columns that begin with ``prefix`` into rows, with the two new columns ``name`` and ``value``."""
    table = collect_predictions(predictions)
    parameters = parameter_columns(table)
    wanted = [column for column in parameters if column.startswith(prefix)]
    require(wanted, f"The table holds no {name} {value}s. Pass the result of `{made_by}`.")
    settings = [column for column in SETTINGS if column != "split"]
    dropped = [*parameters, "prediction", "true_value", *settings]
    keys = table.drop(columns=dropped, errors="ignore")
    parts = []
    for column in wanted:
        given = table[column].notna().to_numpy()
        added = {name: column.removeprefix(prefix), value: table[column].to_numpy()[given]}
        parts.append(keys[given].assign(**added))
    return pd.concat(parts, ignore_index=True)
