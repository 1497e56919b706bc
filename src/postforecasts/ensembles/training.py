"""Weights for ensembles of models, learnt in real time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools, Floats, Ints, divide
from postforecasts.core.knowledge import Knowledge, Reported
from postforecasts.ensembles.cube import Cube, blocks
from postforecasts.ensembles.simplex import fit_weights

#: From members, levels and outcomes to two losses for each quantile: the member's own, and a rival's.
Contest = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Schedule:
    """Which past tasks each task learns from."""

    groups: Ints
    window: int | None
    lag: int
    min_history: int
    knowledge: list[Knowledge]
    #: The tasks that need weights; by default all.
    wanted: Bools | None = None

    def histories(self, cube: Cube) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield tasks that share a long enough history, with that history and its outcomes as then known."""
        last_days = np.minimum(self.knowledge[0].last_days[cube.latest], cube.targets - 1)
        rounds = pd.DataFrame({"group": self.groups, "origin": cube.origins, "last_day": last_days})
        tasks_of_group = rounds.groupby("group").indices
        for (group, origin, last_day), tasks in rounds.groupby(list(rounds)).indices.items():
            if self.wanted is not None and not self.wanted[tasks].any():
                continue
            past = tasks_of_group[group]
            age = origin - cube.origins[past]
            usable = (cube.targets[past] <= last_day) & (age >= self.lag)
            if self.window is not None:
                usable &= age <= self.window
            past = past[usable]
            outcomes = self._as_they_stood(cube, past, origin)
            seen = ~np.isnan(outcomes)
            if seen.sum() >= self.min_history:
                yield tasks, past[seen], outcomes[seen]

    def _as_they_stood(self, cube: Cube, past: Ints, day: int) -> Floats:
        known = self.knowledge[0]
        if not isinstance(known, Reported):
            return cube.outcomes[past]
        # A past task's own target decides, since one group may hold targets with and without versions.
        forecasts = cube.latest[past]
        reported = known.reports.as_of(known.places[forecasts], cube.targets[past], day)
        return np.where(known.begins[forecasts] <= day, reported, cube.outcomes[past])


class TrackRecord(NamedTuple):
    """How the members had done by the day of some tasks. The last three arrays are (past tasks, models)."""

    tasks: Ints
    days: Ints  # the target date of each past task
    took_part: Bools
    own: Floats  # the loss, summed over the levels that the member gave
    rival: Floats  # the rival's, on the same levels


def track_records(cube: Cube, schedule: Schedule, contest: Contest) -> Iterator[TrackRecord]:
    """Each history's record. A past task is scored again only if its outcome has been revised."""
    own = np.zeros(cube.present.shape)
    rival = np.zeros(cube.present.shape)
    scored_on = np.full(len(own), np.nan)
    for tasks, past, outcomes in schedule.histories(cube):
        news = past[scored_on[past] != outcomes]
        scored_on[past] = outcomes
        for block in blocks(len(news)):
            chosen = news[block]
            members = cube.members[chosen]
            own_losses, rival_losses = contest(members, cube.levels, scored_on[chosen])
            own[chosen] = np.where(np.isnan(members), 0, own_losses).sum(axis=1)
            rival[chosen] = np.where(np.isnan(members), 0, rival_losses).sum(axis=1)
        yield TrackRecord(tasks, cube.targets[past], cube.present[past], own[past], rival[past])


def pinball_losses(members: Floats, levels: Floats, outcomes: Floats) -> Floats:
    """(tasks, levels, models), like the members."""
    misses = outcomes[:, None, None] - members
    return misses * (levels[:, None] - (misses < 0))


def inverse_wis_weights(cube: Cube, schedule: Schedule) -> Floats:
    """Weights (tasks, 1, models) proportional to 1 / mean WIS; zero for a model with no record.

    A model that skipped the hard forecasts would look good on its plain mean, so its summed WIS is measured
    against the members' average on the same forecasts. With no gaps that gives the same weights.
    """
    weights = np.ones((len(cube.members), 1, len(cube.models)))
    for record in track_records(cube, schedule, _against_the_average):
        own = record.own.sum(axis=0)
        perfect = record.took_part.any(axis=0) & (own == 0)
        if perfect.any():
            weights[record.tasks] = perfect
        else:
            weights[record.tasks] = divide(record.rival.sum(axis=0), own, 0)
    return weights


def _against_the_average(members: Floats, levels: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    losses = pinball_losses(members, levels, outcomes)
    return losses, _mean_of_present(losses)[:, :, None]


def _mean_of_present(members: Floats) -> Floats:
    return divide(np.nansum(members, axis=2), (~np.isnan(members)).sum(axis=2), np.nan)


def qra_weights(cube: Cube, schedule: Schedule, per_level: bool, intercept: bool) -> tuple[Floats, Floats]:
    """Weights (tasks, levels, models) and intercepts (tasks, levels) that minimise the past pinball loss.

    In training, a member's missing quantile is replaced by the mean of the others, so a gap costs no data.
    """
    given = ~np.isnan(cube.members)
    filled = np.where(given, cube.members, _mean_of_present(cube.members)[:, :, None])
    weights = np.ones(cube.members.shape)
    intercepts = np.zeros(cube.members.shape[:2])
    every_level = np.arange(len(cube.levels))
    fitted_together = list(every_level[:, None]) if per_level else [every_level]
    for tasks, past, outcomes in schedule.histories(cube):
        for levels in fitted_together:
            cells = np.ix_(tasks, levels)
            given_before = given[np.ix_(past, levels)]
            trained = given_before.any(axis=(0, 1)) & given[cells].any(axis=(0, 1))
            if not trained.any():
                continue
            task, level = np.nonzero(given_before.any(axis=2))
            rows = filled[past[task], levels[level]][:, trained]
            stops = np.array([len(rows)])
            fit = fit_weights(rows, outcomes[task], cube.levels[levels[level]], stops, intercept)[0]
            fitted = np.zeros(len(cube.models))
            fitted[trained] = fit[: trained.sum()]
            weights[cells] = fitted
            if intercept:
                intercepts[cells] = fit[-1]
    return weights, intercepts
