"""Scoring on another scale."""

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Floats
from postforecasts.core.errors import require, require_known
from postforecasts.core.table import as_frame, numbers, refuse_rows, require_columns


def transform_forecasts(
    df: pd.DataFrame,
    scale: str = "log",
    *,
    offset: float = 1.0,
    negative: str = "error",
    append: bool = False,
) -> pd.DataFrame:
    """Transform predictions and outcomes, and record that in a ``scale`` column.

    On the natural scale the largest counts decide a mean score. On the log scale it measures relative errors, and
    on the square-root scale it lies between the two (Bosse and others 2023).

    Args:
        df: A long table on the natural scale.
        scale: ``"log"`` for log(x + offset), or ``"sqrt"``.
        offset: Added before the logarithm. Any but 1 shows in the label, as in ``log(x + 0.5)``.
        negative: ``"error"`` refuses negative values; ``"clip"`` sets them to zero first.
        append: Return the natural rows too. Summaries keep the scales apart.

    Example:
        >>> table = pd.DataFrame({"prediction": [9.0], "true_value": [-1.0]})
        >>> transform_forecasts(table, "sqrt", negative="clip")
           prediction  true_value scale
        0         3.0         0.0  sqrt
    """
    df = as_frame(df)
    require_known("scale", scale, ["log", "sqrt"])
    require_known("value of `negative`", negative, ["error", "clip"])
    require(0 <= offset < np.inf, "offset must be finite, and 0 or more.")
    require_columns(df, ["prediction", "true_value"])
    require("scale" not in df or (df["scale"] == "natural").all(), "The table is already transformed.")
    columns = {}
    for column in ("prediction", "true_value"):
        values = numbers(df, column)
        if negative == "error":
            remedy = "Pass negative='clip' to set them to zero."
            refuse_rows(df, values < 0, f"`{column}` is negative", remedy)
        if scale == "log":
            has_no_log = np.maximum(values, 0) + offset == 0
            refuse_rows(df, has_no_log, f"`{column}` is zero", "Give an offset above zero.")
        columns[column] = rescaled(values, scale, offset)

    label = scale
    if scale == "log" and offset != 1:
        label = f"log(x + {offset:g})"
    transformed = df.assign(**columns, scale=label)
    if append:
        return pd.concat([df.assign(scale="natural"), transformed], ignore_index=True)
    return transformed


def rescaled(values: Floats, scale: str, offset: float) -> Floats:
    """On the log or the square-root scale, with negative values as zero."""
    clipped = np.maximum(values, 0)
    if scale == "log":
        return np.log(clipped + offset)
    return np.sqrt(clipped)
