"""The range and the rounding of the numbers that will be written."""

from dataclasses import dataclass, replace

import numpy as np

from postforecasts.core.arrays import Bools, Floats
from postforecasts.core.panel import Panel


@dataclass(frozen=True)
class Bounds:
    """One value per forecast. Clipping and rounding both keep the order of a forecast's quantiles."""

    lowest: Floats
    highest: Floats
    whole: Bools

    def apply(self, panel: Panel) -> Panel:
        own = panel.forecasts[:, None]
        values = np.clip(panel.quantiles, self.lowest[own], self.highest[own])
        np.rint(values, out=values, where=self.whole[own])
        return replace(panel, quantiles=values)


def from_below(n_forecasts: int, lowest: float | None) -> Bounds:
    """The same lower limit, or none, for every forecast, and no rounding."""
    floor = -np.inf if lowest is None else float(lowest)
    return Bounds(
        lowest=np.full(n_forecasts, floor),
        highest=np.full(n_forecasts, np.inf),
        whole=np.zeros(n_forecasts, dtype=bool),
    )
