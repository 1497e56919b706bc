"""From adjusted panels to sums of scores, by model, target and dates. No figure needs more detail than that."""

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats
from postforecasts.core.loss import wis
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.methods.harm.account import Account

KEYS = ["model", "target_type", *tables.DATES]
#: Central intervals by their lower level. Every hub has the first and the last.
INTERVALS = {"covered_50": 0.25, "covered_90": 0.05, "covered_95": 0.025}


class Scorer:
    """Scores any adjustment of these forecasts beside their ``original`` panels, by default their own."""

    def __init__(self, forecasts: Forecasts, original: list[Panel] | None = None) -> None:
        self._group_of, self._keys = tables.groups(forecasts.keys, KEYS)
        self._scored = ~np.isnan(forecasts.outcomes)
        # The data of 2021 are rates, and the log scale is that of 1 + the count.
        self._to_counts = np.ones(len(forecasts.outcomes))
        if "population" in forecasts.table:
            self._to_counts = forecasts.table["population"].to_numpy()[forecasts.first_rows] / 100_000
        self._original = self._summed(original or forecasts.panels)

    def sums(self, panels: list[Panel]) -> pd.DataFrame:
        """A row for each ``KEYS`` with an outcome, which sums ``n`` forecasts.

        It has ``wis`` and ``log_wis``, the same with ``original_`` before them, and counts the outcomes inside each of
        the ``INTERVALS`` (NaN without those levels) and the forecasts whose account was ``overdrawn``.
        """
        original = {f"original_{name}": self._original[name] for name in ("wis", "log_wis")}
        sums = self._keys.assign(**original, **self._summed(panels))
        return sums[sums["n"] > 0].reset_index(drop=True)

    def _summed(self, panels: list[Panel]) -> dict[str, np.ndarray]:
        each: dict[str, Floats] = {}
        for panel in panels:
            for name, values in _scores(panel, self._to_counts[panel.forecasts]).items():
                each.setdefault(name, np.empty(len(self._scored)))[panel.forecasts] = values
        groups = self._group_of[self._scored]
        sums = {name: np.bincount(groups, own[self._scored], len(self._keys)) for name, own in each.items()}
        return sums | {"n": np.bincount(groups, minlength=len(self._keys))}


def _scores(panel: Panel, to_counts: Floats) -> dict[str, np.ndarray]:
    scores = {
        "wis": wis(panel.quantiles, panel.outcomes, panel.levels),
        "log_wis": log_wis(panel, to_counts),
        "overdrawn": _overdrawn(panel),
    }
    return scores | {name: covered(panel, level) for name, level in INTERVALS.items()}


def log_wis(panel: Panel, to_counts: Floats) -> Floats:
    """Each forecast's WIS on the log of 1 + its count."""
    quantiles = np.log1p(panel.quantiles.clip(0) * to_counts[:, None])
    outcomes = np.log1p(panel.outcomes.clip(0) * to_counts)
    return wis(quantiles, outcomes, panel.levels)


def covered(panel: Panel, level: float) -> Floats:
    """1 where the outcome lies in the central interval that starts at this level. NaN if the panel lacks that."""
    ends = panel.quantiles[:, np.isclose(panel.levels, level) | np.isclose(panel.levels, 1 - level)]
    if ends.shape[1] < 2:
        return np.full(len(ends), np.nan)
    return ((ends[:, 0] <= panel.outcomes) & (panel.outcomes <= ends[:, 1])).astype(float)


def _overdrawn(panel: Panel) -> Bools:
    def recorded(name: str) -> Floats:
        return panel.parameters[tables.FITTED_PREFIX + name][:, 0]

    if tables.FITTED_PREFIX + "max_harm" not in panel.parameters:
        return np.zeros(len(panel.forecasts), dtype=bool)
    accounts = Account(*map(recorded, Account._fields))  # type: ignore[arg-type]
    return accounts.balance(recorded("max_harm")) > 0  # type: ignore[arg-type, return-value]
