"""The one loop over seasons and methods. What is built in comes from the cache, and only the rest is worked out."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import chain

import pandas as pd

from postforecasts.benchmark import cache
from postforecasts.benchmark.of_ensembles import Ensemble, EnsembleTrial
from postforecasts.benchmark.of_methods import MethodTrial, as_reported, proposer
from postforecasts.benchmark.seasons import Season
from postforecasts.core.errors import PostforecastsWarning, require
from postforecasts.core.progress import process_pool, thread_count, track
from postforecasts.methods import Method
from postforecasts.methods.harm.seasons import MAX_HARM, Limit

#: Whatever can be scored.
Entry = Method | Ensemble
LIMITED = ", limited"
MOST_PROCESSES = 2  # a large season needs 1.5 GB


def score_seasons(seasons: Iterable[Season], entries: Iterable[Entry], verbose: bool = False) -> pd.DataFrame:
    """The rows of ``Scorer.sums`` for each ``season`` and ``method``. ``is_ensemble`` marks the hub's own.

    Put an entry next to its limited forms, and they share one proposal.
    """
    seasons = list(seasons)
    entries = list(entries)
    names = [entry.name for entry in entries]
    require(len(set(names)) == len(names), f"Methods need distinct names, but these are {names}.")
    parts = chain.from_iterable(_score_season(season, entries) for season in seasons)
    steps = len(seasons) * len(entries)
    return pd.concat(list(track(parts, steps, "Scoring" if verbose else None)), ignore_index=True)


def score_in_processes(jobs: Iterable[tuple[Season, list[Entry]]]) -> pd.DataFrame:
    """The same with each season's own entries, which must be built in, on two cores. Put the largest seasons first."""
    workers = min(thread_count(True), MOST_PROCESSES)
    with process_pool(workers) as pool:
        started = [pool.submit(score_seasons, [season], entries) for season, entries in jobs]
        return pd.concat([job.result() for job in started], ignore_index=True)


def _score_season(season: Season, entries: list[Entry]) -> Iterator[pd.DataFrame]:
    trials = _Trials(season)
    for entry in entries:
        sums = _stored_or_new(_key(season, entry), trials, entry)
        yield sums.assign(season=season.name, method=entry.name, is_ensemble=sums["model"] == season.ensemble)


def _key(season: Season, entry: Entry) -> str | None:
    """Names are left out, so ``guarded`` is found under any."""
    data = [season.load, season.floor]
    if isinstance(entry, Ensemble):
        return cache.fingerprint([data, season.ensemble, season.not_members, entry.combine, entry.limit])
    return cache.fingerprint([data, proposer(entry), entry.limit])


def _stored_or_new(key: str | None, trials: "_Trials", entry: Entry) -> pd.DataFrame:
    if key is None:
        return trials.sums(entry)
    sums = cache.read(key)
    if sums is None:
        with _quietly():
            sums = trials.sums(entry)
        cache.write(key, sums)
    return sums


def _quietly() -> AbstractContextManager[None]:
    """Nobody can act on a warning about the pinned data or our own methods, and the cache would not repeat it."""
    return warnings.catch_warnings(action="ignore", category=PostforecastsWarning)


class _Trials:
    """A season is loaded and sorted only when an entry needs it, and once for a run of entries of one kind."""

    def __init__(self, season: Season) -> None:
        self._season = season
        self._trial: MethodTrial | EnsembleTrial | None = None

    def sums(self, entry: Entry) -> pd.DataFrame:
        if isinstance(entry, Ensemble):
            if not isinstance(self._trial, EnsembleTrial):
                self._trial = None  # two at once would double the memory
                with _quietly():
                    self._trial = EnsembleTrial(self._season, *self._load())
            return self._trial.sums(entry)
        if not isinstance(self._trial, MethodTrial):
            self._trial = None
            with _quietly():
                self._trial = MethodTrial(as_reported(*self._load(), self._season.floor))
        return self._trial.sums(entry)

    def _load(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        table, versions = self._season.load()
        return table.assign(prediction=table["prediction"].clip(self._season.floor)), versions


def both_ways(entry: Entry, max_harm: float = MAX_HARM) -> list[Entry]:
    """The entry with no limit, and then under this one with ``", limited"`` after its name."""
    return [replace(entry, limit=None), replace(entry, name=entry.name + LIMITED, limit=Limit(max_harm))]
