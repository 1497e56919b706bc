"""Keeping adjusted quantiles within what a hub accepts."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats
from postforecasts.core.bounds import Bounds
from postforecasts.core.panel import Forecasts
from postforecasts.hub.check.task_rows import spelling
from postforecasts.hub.configure.config import Populations
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.configure.tasks import ISO_DATE, Target, Task
from postforecasts.hub.files.sheet import plain
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind

_SHARE = re.compile(r"proportion|percent|fraction|probability|%", re.IGNORECASE)


class Terms(NamedTuple):
    """What a task says of its target's quantiles."""

    minimum: float = -np.inf
    maximum: float = np.inf
    is_integer: bool = False
    is_share: bool = False
    is_count: bool = False

    @classmethod
    def of(cls, target: Target, task: Task) -> "Terms":
        output = task.outputs["quantile"]
        return cls(
            minimum=output.minimum,
            maximum=output.maximum,
            is_integer=output.whole,
            is_share=output.maximum <= 1 or bool(_SHARE.search(target.units)),
            is_count=target.units.lower() in ("count", "counts"),
        )


@dataclass(frozen=True)
class HubBounds(Bounds):
    targets: pd.Series
    #: Not rounded although that was asked for, and not rounded although the hub calls the target a count.
    spared: Bools
    fractional_counts: Bools

    @classmethod
    def of(
        cls, forecasts: Forecasts, rules: Rules, whole: bool | None, rounds: np.ndarray | None = None
    ) -> "HubBounds":
        """A forecast that was not negative stays so, and the hub's task file may set further bounds.

        Whether values are whole is decided for each target and round, from nothing later than the round.
        ``rounds`` names each row's, in a hub whose rounds are no dates.
        """
        keys = forecasts.keys
        if rounds is not None:
            keys = keys.assign(_round=rounds[forecasts.first_rows])
        terms = _terms_of_forecasts(keys, rules)

        none = np.zeros(len(keys), dtype=bool)
        rounded = none
        spared = none
        fractional_counts = none
        if whole is None:
            rounded = terms.is_integer | _came_whole(_Rounds(forecasts), terms.is_share)
            fractional_counts = terms.is_count & ~rounded
        elif whole:
            spared = _would_be_wiped_out(_Rounds(forecasts), terms)
            rounded = ~spared

        was_negative = np.bincount(forecasts.forecast_of_row, forecasts.predictions < 0) > 0
        lowest = np.maximum(np.where(was_negative, -np.inf, 0), terms.minimum)
        lowest = np.where(rounded, np.ceil(lowest), lowest)
        highest = np.where(rounded, np.floor(terms.maximum), terms.maximum)
        return cls(lowest, highest, rounded, keys["target_type"], spared, fractional_counts)

    def tell(self, findings: Findings, wanted: Bools | bool = True) -> None:
        """What the user should know of the rounding of the ``wanted`` forecasts."""
        for kind, flags in ((Kind.NOT_ROUNDED, self.spared), (Kind.FRACTIONS, self.fractional_counts)):
            if (flags & wanted).any():
                findings.add(kind, *sorted(self.targets[flags & wanted].unique()))


class _Rounds:
    """The forecasts, grouped by target and round."""

    def __init__(self, forecasts: Forecasts) -> None:
        self.forecasts = forecasts
        self.groups = tables.group_codes(forecasts.keys, ["target_type", "forecast_date"])

    def count(self, rows: Bools) -> np.ndarray:
        """For each forecast, how many of these rows its group has."""
        by_forecast = np.bincount(self.forecasts.forecast_of_row, rows)
        return np.bincount(self.groups, by_forecast)[self.groups]


def _came_whole(rounds: _Rounds, is_share: Bools) -> Bools:
    """Zeros and ones alone may be shares, so they show no habit in a model that has given fractions."""
    forecasts = rounds.forecasts
    values = forecasts.predictions
    has_fractions = rounds.count(values != np.rint(values)) > 0
    passes_one = rounds.count(np.abs(values) > 1) > 0
    targets, _ = pd.factorize(forecasts.keys["target_type"])
    days_with_fractions = pd.Series(np.where(has_fractions, forecasts.origin_days, np.inf))
    first_fraction = days_with_fractions.groupby(targets).transform("min").to_numpy()
    always_whole_so_far = forecasts.origin_days < first_fraction
    return ~has_fractions & (passes_one | (always_whole_so_far & ~is_share))


def _would_be_wiped_out(rounds: _Rounds, terms: np.recarray) -> Bools:
    """By rounding: shares, and values that are mostly below 1, unless they are whole as it is."""
    sizes = np.abs(rounds.forecasts.predictions)
    never_passes_one = rounds.count(sizes > 1) == 0
    mostly_small = rounds.count((sizes > 0) & (sizes < 1)) > rounds.count(sizes >= 1)
    is_small = terms.is_share | never_passes_one | (mostly_small & ~terms.is_count)
    is_whole = terms.is_integer | _came_whole(rounds, terms.is_share)
    return is_small & ~is_whole


def _terms_of_forecasts(keys: pd.DataFrame, rules: Rules) -> np.recarray:
    """Each forecast's :class:`Terms`, by its own task. One that fits no task gets those of its target's last."""
    terms = np.recarray(len(keys), dtype=list(Terms.__annotations__.items()))
    terms[:] = Terms()
    populations = rules.config.populations
    codes, names = pd.factorize(keys["target_type"])
    for code, name in enumerate(names):
        candidates = rules.tasks_of(name)
        if not candidates:
            continue
        own = np.flatnonzero(codes == code)
        last_target, last_task = candidates[-1]
        terms[own] = Terms.of(last_target, last_task)
        tasks_differ = len({Terms.of(target, task) for target, task in candidates}) > 1
        if tasks_differ:
            for target, task in reversed(candidates):  # so that the first that applies stands
                terms[own[_applies(task, keys.take(own))]] = Terms.of(target, task)
        if populations and populations.covers(last_target):
            terms.maximum[own] = np.fmin(terms.maximum[own], _below_population(keys, populations)[own])
    return terms


def _below_population(keys: pd.DataFrame, populations: Populations) -> Floats:
    """The largest count that each forecast's place allows, or NaN."""
    places = keys.get(plain(populations.column), keys["location"])
    return np.ceil(places.map(populations.sizes).to_numpy(float)) - 1


def _applies(task: Task, keys: pd.DataFrame) -> Bools:
    """Whether the task lists each forecast's values, in the columns for which it lists any."""
    listed = {plain(name): values for name, values in task.values.items() if name != task.origin_column}
    listed["forecast_date"] = _forecast_dates(task)
    listed["_round"] = list(task.rounds)
    applies = np.ones(len(keys), dtype=bool)
    for column in tables.present(keys, listed):
        known = {spelling(value) for value in listed[column]}
        if known:
            codes, values = pd.factorize(keys[column], use_na_sentinel=False)
            applies &= np.array([spelling(value) in known for value in values])[codes]
    return applies


def _forecast_dates(task: Task) -> list:
    if task.origin_column:
        return task.values[task.origin_column]
    if all(map(ISO_DATE.fullmatch, task.rounds)):
        return list(task.rounds)
    return []
