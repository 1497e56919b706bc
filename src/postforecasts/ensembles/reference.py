"""An ensemble set against a reference ensemble, and held to a limit on harm against it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from postforecasts.core.bounds import Bounds, from_below
from postforecasts.core.knowledge import Knowledge
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.table import FITTED_PREFIX, parameter_columns
from postforecasts.methods.harm.guard import Issued, guard
from postforecasts.methods.harm.seasons import Limit

REFERENCE = f"{FITTED_PREFIX}reference"


def reference_of(rows: pd.DataFrame) -> Forecasts:
    """The reference's forecasts, from an ensemble's rows that have them beside their own."""
    return Forecasts(rows.drop(columns=parameter_columns(rows)).assign(prediction=rows[REFERENCE]))


def proposals_of(rows: pd.DataFrame, reference: Forecasts) -> list[Panel]:
    """The same rows' own values, in the reference's panels."""
    proposed = rows["prediction"].to_numpy()
    return [replace(panel, quantiles=np.sort(proposed[panel.rows], axis=1)) for panel in reference.panels]


def limited(
    rows: pd.DataFrame,
    reference: Forecasts,
    knowledge: list[Knowledge],
    limit: Limit,
    bounds: Bounds | None = None,
    issued: Issued | None = None,
) -> pd.DataFrame:
    """The ensemble's rows, held back towards the reference as far as the limit needs."""
    proposals = proposals_of(rows, reference)
    bounds = bounds or from_below(len(reference.outcomes), None)
    held_back = guard(reference, proposals, knowledge, limit, bounds, issued)
    return rows.assign(**reference.columns(held_back))
