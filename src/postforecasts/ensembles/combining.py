"""The ways to combine models, from their forecasts side by side to one forecast."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats, divide
from postforecasts.core.errors import require, require_known, some, warn
from postforecasts.crossval import Loop
from postforecasts.ensembles.challenger import DEFAULTS, Constants, challenger, skill_weights
from postforecasts.ensembles.crossing import sort_given, uncrossed, uneven_tasks
from postforecasts.ensembles.cube import Cube, laid_out, plain_median, weighted_median
from postforecasts.ensembles.linear_pool import linear_pool
from postforecasts.ensembles.training import Schedule, inverse_wis_weights, qra_weights
from postforecasts.methods import Method

TRAINED = ("inverse_wis", "qra", "guarded")
NAMES = {
    "mean": "Mean ensemble",
    "median": "Median ensemble",
    "weighted_mean": "Weighted mean ensemble",
    "weighted_median": "Weighted median ensemble",
    "inverse_wis": "Inverse WIS ensemble",
    "qra": "Quantile Regression Average",
    "linear_pool": "Linear pool",
    "guarded": "Guarded ensemble",
}


class Combined(NamedTuple):
    quantiles: Floats  # (tasks, levels), NaN where the members give none
    shares: Floats  # (tasks, levels, models), NaN for a member that takes no part
    intercepts: Floats | None = None


@dataclass(frozen=True)
class Recipe:
    """A method of :func:`ensemble_models` with its settings."""

    method: str
    weights: Mapping[str, float] | str | None = None
    by: Any = None
    window: int | None = None
    lag: int = 0
    per_level: bool = False
    intercept: bool = False
    min_history: int = 3
    adjust_members: Method | None = None
    constants: Constants = DEFAULTS  # of "guarded"

    def __post_init__(self) -> None:
        method = self.method
        require_known("ensemble method", method, NAMES)
        if self.weights is None:
            require(not method.startswith("weighted"), f"{method!r} needs `weights`.")
        else:
            require(method not in TRAINED, f"{method!r} learns its own weights.")
        if isinstance(self.weights, str):
            require_known("kind of weights", self.weights, ["inverse_wis"])
        if self.per_level or self.intercept:
            require(method == "qra", "per_level and intercept belong to 'qra'.")
        oldest = np.inf if self.window is None else self.window
        require(0 <= self.lag <= oldest, "lag must be 0 or more, and window at least lag.")
        require(self.min_history >= 1, "min_history must be 1 or more.")

    @property
    def learns(self) -> bool:
        return self.method in TRAINED or isinstance(self.weights, str)

    @property
    def has_weights(self) -> bool:
        return self.learns or self.weights is not None

    @property
    def adjustment(self) -> Method | None:
        """The post-processing method that this ensemble uses, if any."""
        return self.adjust_members if self.method == "guarded" else None

    def __call__(self, cube: Cube, loop: Loop) -> Combined:
        """Combine every task. The loop is that of the cube's forecasts, and needs knowledge only to learn."""
        adjusted = None
        if self.adjustment:
            adjusted = laid_out(loop.forecasts, loop.run(self.adjustment), cube.models)
        return self.combine(cube, self.schedule(cube, loop), adjusted)

    def schedule(self, cube: Cube, loop: Loop, wanted: Bools | None = None) -> Schedule:
        by = tables.as_list(self.by)
        for column in by:
            require_known("column", column, cube.keys.columns.difference([*tables.VALUES, "model"]))
        if self.method == "guarded":
            pooled = ("model", "location", "horizon")
            by += [column for column in loop.forecasts.series_columns if column not in pooled]
        groups = tables.group_codes(cube.keys, [*tables.present(cube.keys, tables.VERSIONS), *by])
        return Schedule(groups, self.window, self.lag, self.min_history, loop.knowledge, wanted)

    def combine(self, cube: Cube, schedule: Schedule, adjusted: Floats | None) -> Combined:
        """The tasks that the schedule wants. ``adjusted`` holds their members after the ``adjustment``."""
        weights, intercepts = self._weights(cube, schedule)
        members = cube.members
        if schedule.wanted is not None and not schedule.wanted.all():
            members = members[schedule.wanted]
            weights = weights[schedule.wanted]
            intercepts = intercepts[schedule.wanted]

        given = ~np.isnan(members)
        taking_part = given
        if self.method == "linear_pool":  # a member's distribution has every level
            taking_part = np.broadcast_to(given.any(axis=1, keepdims=True), given.shape)
        kept = _weights_of_present(weights, taking_part)
        shares = divide(kept, kept.sum(axis=2, keepdims=True), 0)

        if self.method == "guarded":
            versions = [members] if adjusted is None else [members, adjusted]
            quantiles = challenger(weights, *versions, kept=self.constants.kept)
        elif self.method == "linear_pool":
            quantiles = linear_pool(sort_given(members), shares[:, 0], cube.levels)
        elif self.method.endswith("median"):
            quantiles = weighted_median(members, shares)
        else:  # dividing last keeps the mean of whole numbers exact, which matters where it ties with an outcome
            quantiles = divide(np.nansum(kept * members, axis=2), kept.sum(axis=2), np.nan) + intercepts
        quantiles[~given.any(axis=2)] = np.nan
        shares[~taking_part] = np.nan

        _warn_of_uneven_levels(quantiles, taking_part)
        return Combined(uncrossed(quantiles, taking_part), shares, intercepts if self.intercept else None)

    def _weights(self, cube: Cube, schedule: Schedule) -> tuple[Floats, Floats]:
        """Each task's weights, which need not sum to one, and its intercepts."""
        if self.method == "qra":
            return qra_weights(cube, schedule, self.per_level, self.intercept)
        n_tasks, n_levels, n_models = cube.members.shape
        if self.method == "guarded":
            weights = skill_weights(cube, schedule, self.constants)
        elif self.method == "inverse_wis" or isinstance(self.weights, str):
            weights = inverse_wis_weights(cube, schedule)
        else:
            weights = np.broadcast_to(_fixed_weights(cube.models, self.weights), (n_tasks, 1, n_models))
        return weights, np.zeros((n_tasks, n_levels))


def members_median(cube: Cube) -> Floats:
    """(tasks, levels): the reference of an ensemble that names none."""
    return uncrossed(plain_median(cube.members), ~np.isnan(cube.members))


def _fixed_weights(models: list[str], weights: Mapping[str, float] | None) -> Floats:
    if weights is None:
        return np.ones(len(models))
    for model in dict(weights):
        require_known("model", model, models)
    missing = [model for model in models if model not in weights]
    require(not missing, f"No weight for {some(missing)}. Give one, or choose the members with `models`.")
    values = np.array([weights[model] for model in models], dtype=float)
    require(
        np.isfinite(values).all() and values.min() >= 0 and values.sum() > 0,
        "Weights must be finite, 0 or more, and not all zero.",
    )
    return values


def _weights_of_present(weights: Floats, present: Bools) -> Floats:
    """Where those present have next to no weight, they count alike."""
    kept = weights * present
    has_weight = kept.sum(axis=2, keepdims=True) > 1e-9 * weights.max(axis=2, keepdims=True)
    return np.where(has_weight, kept, present)


def _warn_of_uneven_levels(quantiles: Floats, present: Bools) -> None:
    count = len(uneven_tasks(quantiles, present))
    if count:
        warn(
            f"In {count:,} of the forecasts the members give different levels. Each level combines those that "
            "give it (see `n_members`), within the levels that more give. To avoid this, keep only the shared levels."
        )
