"""A user's function of arrays, called once for each forecast that has a history."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from postforecasts.core.arrays import Bools, Floats
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.errors import require, some, warn
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.methods.method import Method
from postforecasts.methods.options import Options
from postforecasts.methods.own.errors import takes

UserFunction = Callable[[Floats, Floats, Floats, Floats], Floats]
#: A parameter that is 1 where the function was called. It is counted, and does not reach the result.
CALLED = "called"


@dataclass(frozen=True)
class ByForecast(Method):
    def warn_of_passed_over(self, forecasts: Forecasts, panels: list[Panel], needed: Bools | None) -> None:
        """Count the forecasts that the function never saw, and take that record out of the panels."""
        called = np.zeros(len(forecasts.outcomes), dtype=bool)
        for panel in panels:
            if CALLED in panel.parameters:
                called[panel.forecasts] = panel.parameters.pop(CALLED)[:, 0] == 1
        if needed is None:
            needed = np.ones_like(called)
        passed_over = needed & ~called
        if passed_over.any():
            models = forecasts.keys["model"][passed_over].unique()
            warn(
                f"Method {self.name!r} passed over {passed_over.sum():,} of {needed.sum():,} forecasts, of "
                f"{some(models, 3)}. Their series had too few known outcomes (see min_history). A function in "
                "`by_round` gets every forecast."
            )


def from_function(name: str, function: UserFunction) -> Method:
    called = getattr(function, "__name__", name)
    require(
        takes(function, 4) or not takes(function, 3),
        f"{called} takes three arguments. If they are forecasts, outcomes and past, pass `by_round({called})`.",
    )
    return ByForecast(name, partial(_each_forecast, name, function))


def _each_forecast(name: str, function: UserFunction, batch: Batch, options: Options) -> Adjustment:
    """The function gets copies of a forecast's history alone, so that it cannot look ahead."""
    adjusted = batch.quantiles.copy()
    called = np.zeros((len(batch), 1))
    starts, floors = batch.history.windows(options.window)
    for i in np.flatnonzero(batch.ready):
        past = batch.known(starts[i], batch.history.stops[i], floors[i])
        if not len(past):
            continue
        result = function(adjusted[i].copy(), batch.levels.copy(), batch.past[past], batch.outcomes[past])
        require(
            np.shape(result) == batch.levels.shape and np.isfinite(result).all(),
            f"Method {name!r} must return one finite number for each of the {len(batch.levels)} levels.",
        )
        adjusted[i] = result
        called[i] = 1
    return Adjustment(adjusted, {CALLED: called})
