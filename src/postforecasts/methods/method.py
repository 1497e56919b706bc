"""A method with its options, and the steps that all methods share: scale, common units and shrinkage."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Floats, divide
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.knowledge import Knowledge
from postforecasts.methods.harm.seasons import Limit
from postforecasts.methods.options import Options

Fit = Callable[[Batch, Options], Adjustment]

# A wider spread on the log scale grows exponentially on the way back, so results are capped.
MAX_GROWTH = 5.0

# The transforms are odd functions, because corrections make some outcomes negative.
TRANSFORMS: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "sqrt": (lambda x: np.copysign(np.sqrt(np.abs(x)), x), lambda x: x * np.abs(x)),
    "log": (lambda x: np.copysign(np.log1p(np.abs(x)), x), lambda x: np.copysign(np.expm1(np.abs(x)), x)),
}


@dataclass(frozen=True)
class Method:
    """A named post-processing method with its options. Make one with :func:`configure`."""

    name: str
    fit: Fit
    options: Options = field(default_factory=Options)
    #: Whether pooling measures a forecast against its own size, and not its location's so far. That lets a
    #: margin follow a wave, but would hide a runaway forecast from QSA and blow up the online methods' steps.
    own_size: bool = False
    #: For a method with no options, the columns it pools over itself.
    fixed_pool: tuple[str, ...] | None = None
    #: For a method that needs more than its own record: what it takes from the outcomes as they were known, which is
    #: in real time under either protocol. If that is a row for each forecast, it finds them in ``batch.context``.
    context: Callable[[Knowledge], Any] | None = None
    #: The limit on harm that the loop holds it to.
    limit: Limit | None = None
    #: Whether the limit is part of the method, as with ``guarded``, and not one that the user asked for.
    limit_is_built_in: bool = False

    @property
    def pool(self) -> tuple[str, ...]:
        """The series columns across which the history is shared."""
        if self.fixed_pool is not None:
            return self.fixed_pool
        return ("location",) if self.options.pool else ()

    def __call__(self, batch: Batch) -> Adjustment:
        result = self._fit_on_scale(batch)
        original = batch.quantiles
        adjusted = result.quantiles
        if self.options.shrinkage:
            adjusted = original + (1 - self.options.shrinkage) * (adjusted - original)
        ready = batch.ready[:, None]
        parameters = {name: np.where(ready, values, np.nan) for name, values in result.parameters.items()}
        return Adjustment(np.where(ready, adjusted, original), parameters)

    def _fit_on_scale(self, batch: Batch) -> Adjustment:
        if self.options.scale == "natural":
            return self._fit_in_common_units(batch)
        forward, back = TRANSFORMS[self.options.scale]
        original = batch.quantiles
        scaled = forward(original)
        result = self._fit_in_common_units(replace(batch, quantiles=scaled, outcomes=forward(batch.outcomes)))

        largest = MAX_GROWTH * np.abs(original).max(axis=1, keepdims=True)
        if self.options.scale == "log":
            largest += 1  # so that a forecast of zero can move
        cap = forward(largest)
        floor = np.where((original >= 0).all(axis=1, keepdims=True), 0, -cap)
        restored = back(np.clip(result.quantiles, floor, cap))
        # There and back would change the last digits of a quantile that did not move.
        return Adjustment(np.where(result.quantiles == scaled, original, restored), result.parameters)

    def _fit_in_common_units(self, batch: Batch) -> Adjustment:
        """Pooled forecasts are divided by a size, or the largest location would decide alone."""
        if not self.options.pool or self.options.scale == "log":  # differences of logs are relative already
            return self.fit(batch, self.options)
        units = own_sizes(batch) if self.own_size else _sizes_so_far(batch)
        return in_units(self.fit, batch, self.options, units)


def in_units(fit: Fit, batch: Batch, options: Options, units: Floats) -> Adjustment:
    """Fit with each forecast and its outcome divided by its unit, (forecasts, 1); zero leaves it alone."""
    scaled = divide(batch.quantiles, units, 0)
    outcomes = divide(batch.outcomes, units[batch.history.subjects, 0], np.nan)
    result = fit(replace(batch, quantiles=scaled, outcomes=outcomes), options)
    return Adjustment(batch.quantiles + units * (result.quantiles - scaled), result.parameters)


def own_sizes(batch: Batch) -> Floats:
    return np.abs(batch.quantiles).mean(axis=1, keepdims=True)


def _sizes_so_far(batch: Batch) -> Floats:
    """The mean size of each location's forecasts, up to and including each one."""
    history = batch.history
    sizes = pd.Series(own_sizes(batch)[:, 0]).groupby([history.series, history.pooled["location"]])
    return (sizes.cumsum() / (sizes.cumcount() + 1)).to_numpy()[:, None]
