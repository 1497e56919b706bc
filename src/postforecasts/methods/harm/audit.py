"""Looking back: whether a season kept its limit on the final outcomes, which its account could not know."""

import numpy as np
import pandas as pd

from postforecasts.core.errors import some
from postforecasts.core.formatting import verdict
from postforecasts.core.loss import wis
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.table import FITTED_PREFIX
from postforecasts.methods.harm.guard import SEASON, UNADJUSTED
from postforecasts.methods.harm.seasons import ACCOUNTS

MAX_HARM = f"{FITTED_PREFIX}max_harm"
ACCOUNT = f"{FITTED_PREFIX}account"
ROUNDING = 1e-9
WHY = "A revision can do that, and so can forecasts that have no outcome, since the account counts on their allowance."


def final_ratios(forecasts: Forecasts, results: list[Panel]) -> pd.DataFrame:
    """For each account of what ``guard`` decided, its summed WIS over the originals', on final outcomes.

    The columns are those that name an account, then ``max_harm``, ``final_ratio`` and ``passed_limit``.
    """
    parts = []
    for panel in results:
        numbers = {name: panel.parameters[name][:, 0] for name in (SEASON, ACCOUNT, MAX_HARM)}
        numbers["issued"] = wis(panel.quantiles, panel.outcomes, panel.levels)
        numbers["original"] = wis(panel.parameters[UNADJUSTED], panel.outcomes, panel.levels)
        parts.append(pd.DataFrame(numbers, index=panel.forecasts))
    owner = [name for name in forecasts.series_columns if name not in ("location", "horizon")]
    scores = pd.concat(parts).dropna().join(forecasts.keys[owner].reset_index(drop=True))
    sums = scores.groupby([*owner, SEASON, ACCOUNT, MAX_HARM], dropna=False, observed=True).sum()
    ratios = (sums["issued"] / sums["original"]).rename("final_ratio").reset_index()
    ratios = ratios.rename(columns=lambda name: name.removeprefix(FITTED_PREFIX))
    ratios["account"] = np.array(ACCOUNTS)[ratios["account"].to_numpy(dtype=int)]
    ratios["passed_limit"] = ratios["final_ratio"] > 1 + ratios["max_harm"] + ROUNDING
    return ratios


def cases_past_limit(ratios: pd.DataFrame) -> list[str]:
    """Each account of :func:`final_ratios` that passed its limit, in words."""
    cases = []
    owner = ratios.columns[: ratios.columns.get_loc("season")]
    for _, row in ratios[ratios["passed_limit"]].iterrows():
        names = [str(name) for name in row[owner]]
        if row["account"] != ACCOUNTS[0]:
            names.append(row["account"])
        if row["season"]:
            names.append(f"in the season that began in {row['season']:.0f}")
        result = verdict(row["final_ratio"] - 1, digits=2)
        cases.append(f"{' '.join(names)} is {result} (limit {100 * row['max_harm']:g}%)")
    return cases


def past_limit_sentence(cases: list[str]) -> str:
    return f"On final outcomes, a season passed its limit on harm: {some(cases, 3)}. {WHY}"
