"""What ``auto`` did, and why, in numbers and in words."""

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import require
from postforecasts.core.results import Predictions, collect_predictions
from postforecasts.methods.auto import CANDIDATES

_WEIGHTS = [f"{tables.WEIGHT_PREFIX}{name}" for name in ("original", *CANDIDATES)]
_HISTORY = f"{tables.FITTED_PREFIX}history"
_FITTED = [_HISTORY, *(f"{tables.FITTED_PREFIX}evidence_{name}" for name in CANDIDATES)]


def explain_auto(updated: Predictions, latest: bool = True) -> pd.DataFrame:
    """The blend that ``auto`` chose for each model and target, with its ``reason`` in words.

    ``original``, ``recalibrated`` and ``persistence`` are the weights, averaged over locations and horizons.
    ``history`` counts the target dates with a known outcome. Each ``evidence_`` column is the past gain from a
    first small step towards that candidate, in standard errors.

    Args:
        updated: The result of :func:`update_predictions` with ``"auto"``.
        latest: Explain only the latest forecast date; False gives every date.

    Example:
        >>> import postforecasts as pf
        >>> why = pf.explain_auto(pf.update_predictions(pf.simulate_hub(1, 12), "auto"))
        >>> bool(np.allclose(why.original + why.recalibrated + why.persistence, 1))
        True
    """
    table = collect_predictions(updated)
    tables.require_columns(table, ["method", *_WEIGHTS, *_FITTED], "Run `update_predictions` with 'auto'.")
    renamed = table.loc[table[_HISTORY].notna(), "method"].unique()  # `configure` may have named it otherwise
    table = table[table["method"].isin(["auto", *renamed])]
    require(len(table), "The table holds no rows of `auto`.")
    groups = ["model", "target_type", *tables.present(table, tables.KNOWN_TASKS)]
    untouched = dict(zip(_WEIGHTS, (1, 0, 0), strict=True))
    by_round = table.fillna(untouched).groupby([*groups, "forecast_date"], dropna=False)
    means = by_round[[*_WEIGHTS, *_FITTED]].mean()
    means = means.rename(columns=lambda column: column.partition(":")[2]).reset_index()
    if latest:
        means = means.drop_duplicates(groups, keep="last").reset_index(drop=True)
    return means.assign(reason=[_reason(row) for _, row in means.iterrows()])


def _reason(row: pd.Series) -> str:
    if np.isnan(row["evidence_recalibrated"]) and np.isnan(row["evidence_persistence"]):
        return "Left unchanged: no candidate has an out-of-sample record yet."
    shares = [f"{row[name]:.0%} {name} ({_record(row[f'evidence_{name}'])})" for name in CANDIDATES]
    return f"From {row['history']:.0f} known dates: {row['original']:.0%} original, {', '.join(shares)}."


def _record(evidence: float) -> str:
    if np.isnan(evidence):
        return "no record yet"
    result = "gain" if evidence > 0 else "loss"
    return f"past {result} {abs(evidence):.1f} standard errors"
