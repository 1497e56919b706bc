"""An ensemble set against a reference ensemble, and held to a limit on harm against it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from postforecasts.core.bounds import Bounds, from_below
from postforecasts.core.knowledge import Knowledge
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.table import FITTED_PREFIX, parameter_columns
from postforecasts.ensembles.challenger import from_roots, to_roots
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


def averaged_with(rows: pd.DataFrame, reference: Forecasts, adjusted: list[Panel]) -> pd.DataFrame:
    """The ensemble's rows, averaged with its ``adjusted`` reference on the square-root scale.

    A forecast stays as it is where either of the two is just the reference: the ensemble had too few members, or the
    method could not run.
    """
    averages = []
    for own, other, original in zip(proposals_of(rows, reference), adjusted, reference.panels, strict=True):
        as_given = np.sort(original.quantiles, axis=1)
        both_differ = (own.quantiles != as_given).any(axis=1) & (other.quantiles != as_given).any(axis=1)
        mean = from_roots((to_roots(own.quantiles) + to_roots(other.quantiles)) / 2)
        averages.append(replace(own, quantiles=np.where(both_differ[:, None], mean, own.quantiles)))
    return rows.assign(**reference.columns(averages))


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
