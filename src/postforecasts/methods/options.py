"""The methods' options."""

from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from postforecasts.core.errors import require, require_known

CHOICES = {
    "margin": ("interpolated", "order_statistic"),
    "optim_method": ("exact", "L-BFGS-B", "BFGS", "line_search"),
    "scale": ("natural", "sqrt", "log"),
}


@dataclass(frozen=True)
class Options:
    """Options of the methods, given by keyword to :func:`update_predictions` or :func:`configure`.

    The defaults are the published ones. A method ignores the options of other families, and ``auto`` has none.

    Args:
        margin: CQR. ``"interpolated"``, or ``"order_statistic"``, for which the coverage theorem is proved.
        optim_method: QSA. ``"exact"``, ``"L-BFGS-B"``, ``"BFGS"`` (which has no bounds) or ``"line_search"``.
        lower_bound_optim: QSA. The smallest factor.
        upper_bound_optim: QSA. The largest factor.
        steps_optim: QSA. The spacing of the line search's grid.
        penalty_weight: QSA. Adds this times Σ(wᵢ − w̄)² to the mean WIS, which pulls the factors together.
        pool: Learn from all locations together, on a common scale. CQR divides each forecast by its own mean
            quantile, and the other methods by the mean of its location's forecasts so far.
        window: CQR and QSA. Learn from only this many of the latest target dates.
        half_life: CQR and QSA. Halve a forecast's weight for every so many target dates of age. CQR then
            takes the weighted order statistic, whatever ``margin`` says.
        scale: Fit on the ``"natural"``, ``"sqrt"`` or ``"log"`` (of 1 + x) scale. Quantiles that are
            transformed back are capped at five times the forecast's largest, plus one on the log scale.
        shrinkage: The share of the adjustment to give up, from 0 (none) to 1 (the original forecast).
        gamma: Adaptive conformal inference. The step by which a miss or a hit moves the working level.
        eta: Quantile tracking. The step size, in the units of the fit. By default a fifth of the mean
            absolute error of the medians so far.

    Example:
        >>> import postforecasts as pf
        >>> recent = pf.configure("cqr", window=8, scale="log")
        >>> recent.options == Options(window=8, scale="log")
        True
        >>> recent.options.margin
        'interpolated'
    """

    margin: str = "interpolated"
    optim_method: str = "exact"
    lower_bound_optim: float = 0.0
    upper_bound_optim: float = 5.0
    steps_optim: float = 0.1
    penalty_weight: float = 0.0
    pool: bool = False
    window: int | None = None
    half_life: float | None = None
    scale: str = "natural"
    shrinkage: float = 0.0
    gamma: float = 0.05
    eta: float | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            require_known(name, getattr(self, name), choices)
        for name in ("lower_bound_optim", "upper_bound_optim", "penalty_weight", "shrinkage"):
            value = getattr(self, name)
            require(isinstance(value, Real) and not np.isnan(float(value)), f"{name} must be a number.")
        for name in ("steps_optim", "half_life", "gamma", "eta"):
            value = getattr(self, name)
            if value is None and name in ("half_life", "eta"):
                continue
            require(isinstance(value, Real) and float(value) > 0, f"{name} must be above 0.")
        lower, upper = self.lower_bound_optim, self.upper_bound_optim
        require(lower <= upper, "lower_bound_optim must not be above upper_bound_optim.")
        if self.optim_method == "line_search":
            require(np.isfinite([lower, upper]).all(), "A grid needs finite bounds.")
        require(0 <= self.penalty_weight < np.inf, "penalty_weight must be finite, and 0 or more.")
        require(0 <= self.shrinkage <= 1, "shrinkage must be between 0 and 1.")
        require(self.pool in (True, False), "pool must be True or False.")
        if self.window is not None:
            is_count = isinstance(self.window, Integral) and int(self.window) >= 1
            require(is_count, "window must be a whole number of target dates, 1 or more.")

    def updated(self, changes: dict[str, Any]) -> "Options":
        for name in changes:
            require_known("option", name, [option.name for option in fields(self)])
        return replace(self, **changes)
