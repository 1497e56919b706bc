"""From sample forecasts to quantiles."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats, Ints, offsets_of
from postforecasts.core.errors import require
from postforecasts.core.levels import HUB_LEVELS


def samples_to_quantiles(df: pd.DataFrame, quantiles: Sequence[float] = HUB_LEVELS) -> pd.DataFrame:
    """Summarise each forecast's samples by quantiles, interpolating linearly as NumPy does.

    ``df`` has one row per draw, numbered by ``sample``, with the value in ``prediction``. All other columns
    together name the forecast. The default levels are the hubs' 23. Of n sorted draws, counted from 0, the
    quantile at τ is the one at place τ (n − 1): definition 7 of Hyndman and Fan (1996).

    >>> draws = pd.DataFrame({"model": "a", "sample": range(5), "prediction": [1, 2, 3, 4, 10]})
    >>> samples_to_quantiles(draws, [0.5, 0.875]).prediction.tolist()
    [3.0, 7.0]
    """
    df = tables.as_frame(df)
    tables.require_columns(df, ["sample", "prediction"])
    levels = np.unique(np.asarray(tables.as_list(quantiles), dtype=float))
    require(len(levels) and ((levels >= 0) & (levels <= 1)).all(), "Quantile levels must be between 0 and 1.")
    require(len(df), "The table has no rows.")
    values = tables.numbers(df, "prediction")
    tables.refuse_rows(df, ~np.isfinite(values), "`prediction` is missing or infinite", "Remove them.")
    keys = df.drop(columns=["sample", "prediction"])
    forecast_of_row = tables.group_codes(keys, list(keys.columns))
    _refuse_repeated_draws(df, forecast_of_row)

    order = np.lexsort((values, forecast_of_row))
    offsets = offsets_of(forecast_of_row[order])
    predictions = _quantiles_of_runs(values[order], offsets, levels)
    first_rows = order[offsets[:-1]]
    rows = keys.take(np.repeat(first_rows, len(levels))).reset_index(drop=True)
    return rows.assign(quantile=np.tile(levels, len(first_rows)), prediction=predictions.ravel())


def _refuse_repeated_draws(df: pd.DataFrame, forecast_of_row: Ints) -> None:
    draws, distinct = pd.factorize(df["sample"], use_na_sentinel=False)
    repeated = pd.Series(forecast_of_row * len(distinct) + draws).duplicated(keep=False).to_numpy()
    tables.refuse_rows(df, repeated, "Duplicate samples", "Give each draw of a forecast its own `sample`.")


def _quantiles_of_runs(values: Floats, offsets: Ints, levels: Floats) -> Floats:
    """(runs, levels), from values that ascend between each offset and the next."""
    starts = offsets[:-1, None]
    sizes = np.diff(offsets)[:, None]
    places = levels * (sizes - 1)
    below = values[starts + np.floor(places).astype(int)]
    above = values[starts + np.ceil(places).astype(int)]
    return below + (places % 1) * (above - below)
