"""Keeping adjusted quantiles within what a hub accepts."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats
from postforecasts.core.bounds import Bounds
from postforecasts.core.panel import Forecasts
from postforecasts.hub.check.submission import spelling
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.configure.tasks import ISO_DATE, Target, Task
from postforecasts.hub.files.sheet import plain
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind

_SHARE = re.compile(r"proportion|percent|fraction|probability|%", re.IGNORECASE)


@dataclass(frozen=True)
class Limits(Bounds):
    targets: pd.Series
    #: Not rounded although that was asked for, and not rounded although the hub calls the target a count.
    spared: Bools
    fractional_counts: Bools

    @classmethod
    def of(
        cls, forecasts: Forecasts, rules: Rules, whole: bool | None, rounds: np.ndarray | None = None
    ) -> "Limits":
        """A forecast that was not negative stays so, and the hub's task file may set further bounds.

        Whether values are whole is decided for each target and round, from nothing later than the round.
        ``rounds`` names each row's, in a hub whose rounds are no dates.
        """
        targets, of_row, values = (
            forecasts.keys["target_type"],
            forecasts.forecast_of_row,
            forecasts.predictions,
        )
        lowest = np.where(np.bincount(of_row, values < 0) > 0, -np.inf, 0)
        stated = _stated(
            forecasts.keys if rounds is None else forecasts.keys.assign(_round=rounds[forecasts.first_rows]),
            rules,
        )
        lowest, highest = np.maximum(lowest, stated["minimum"]), stated["maximum"]
        integer, is_share, is_count = (stated[name] > 0 for name in ("integer", "share", "count"))
        groups = tables.group_codes(forecasts.keys, ["target_type", "forecast_date"])

        def in_round(flags: Bools) -> np.ndarray:
            return np.bincount(groups, np.bincount(of_row, flags))[groups]

        sizes = np.abs(values)
        fractions, above_one = in_round(values != np.rint(values)), in_round(sizes > 1)
        origins = forecasts.origin_days
        first_fraction = (
            pd.Series(np.where(fractions > 0, origins, np.inf))
            .groupby(pd.factorize(targets)[0])
            .transform("min")
        )
        # Zeros and ones alone may be shares, so they show no habit in a model that has given fractions.
        habit = (fractions == 0) & ((above_one > 0) | ((origins < first_fraction.to_numpy()) & ~is_share))
        rounded, spared = integer | habit, np.zeros(len(groups), dtype=bool)
        if whole:
            mostly_small = in_round((sizes > 0) & (sizes < 1)) > in_round(sizes >= 1)
            spared = ~rounded & (is_share | (above_one == 0) | (mostly_small & ~is_count))
        if whole is not None:
            rounded = ~spared & whole
        lowest, highest = (
            np.where(rounded, np.ceil(lowest), lowest),
            np.where(rounded, np.floor(highest), highest),
        )
        return cls(lowest, highest, rounded, targets, spared, is_count & ~rounded & (whole is None))

    def tell(self, findings: Findings, wanted: Bools | bool = True) -> None:
        """What the user should know of the rounding of the ``wanted`` forecasts."""
        for kind, flags in ((Kind.NOT_ROUNDED, self.spared), (Kind.FRACTIONS, self.fractional_counts)):
            if (flags & wanted).any():
                findings.add(kind, *sorted(self.targets[flags & wanted].unique()))


def _stated(keys: pd.DataFrame, rules: Rules) -> dict[str, Floats]:
    """What each forecast's own task says. One that fits no task gets the word of its target's last."""
    stated = np.tile([-np.inf, np.inf, 0, 0, 0], (len(keys), 1))
    (codes, targets), populations = pd.factorize(keys["target_type"]), rules.config.populations
    for code, target in enumerate(targets):
        candidates, own = rules.tasks_of(target)[::-1], np.flatnonzero(codes == code)
        if not candidates:
            continue
        words = [_word(*candidate) for candidate in candidates]
        stated[own] = words[0]
        for (_, task), word in zip(candidates, words, strict=True) if len(set(words)) > 1 else []:
            stated[own[_applies(task, keys.take(own))]] = word
        if populations and populations.covers(candidates[0][0]):
            places = keys.get(plain(populations.column), keys["location"]).take(own)
            stated[own, 1] = np.fmin(
                stated[own, 1], np.ceil(places.map(populations.sizes).to_numpy(float)) - 1
            )
    return dict(zip(("minimum", "maximum", "integer", "share", "count"), stated.T, strict=True))


def _word(target: Target, task: Task) -> tuple[float, ...]:
    output = task.outputs["quantile"]
    is_share = output.maximum <= 1 or bool(_SHARE.search(target.units))
    return output.minimum, output.maximum, output.whole, is_share, target.units.lower() in ("count", "counts")


def _applies(task: Task, keys: pd.DataFrame) -> Bools:
    listed = {plain(name): values for name, values in task.values.items() if name != task.origin_column}
    by_date = task.origin_column or all(map(ISO_DATE.fullmatch, task.rounds))
    listed["forecast_date"] = task.values.get(task.origin_column or "", list(task.rounds)) if by_date else []
    listed["_round"] = list(task.rounds)
    applies = np.ones(len(keys), dtype=bool)
    for column in tables.present(keys, listed):
        if known := set(map(spelling, listed[column])):
            codes, values = pd.factorize(keys[column], use_na_sentinel=False)
            applies &= np.array([spelling(value) in known for value in values])[codes]
    return applies
