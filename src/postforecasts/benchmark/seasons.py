"""The benchmark's twelve seasons: three to develop a method on, and nine to test it on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import pandas as pd

from postforecasts.core.errors import DataUnavailableError, require, require_known, warn
from postforecasts.core.table import as_list
from postforecasts.datasets import stand_ins
from postforecasts.datasets.current import LATER_SEASON, load_current_hub, load_current_versions
from postforecasts.datasets.national import NATIONAL_HUBS, NATIONAL_SEASONS

DEVELOPMENT = tuple(LATER_SEASON)
TEST = tuple(NATIONAL_SEASONS)
SEASONS = (*DEVELOPMENT, *TEST)
GROUPS = {
    "development": DEVELOPMENT,
    "test": TEST,
    "national": TEST,
    "all": SEASONS,
    **{hub: tuple(name for name in TEST if name.startswith(hub)) for hub in NATIONAL_HUBS},
}


@dataclass(frozen=True)
class Season:
    """Forecasts to score methods on. The book makes some of its own, such as the European hub of 2021."""

    name: str
    title: str
    #: Gives the forecasts and the versions of their outcomes. With a ``population``, they are rates per 100,000.
    load: Callable[[], tuple[pd.DataFrame, pd.DataFrame | None]]
    #: The hub's own ensemble.
    ensemble: str = ""
    #: A pattern that finds the names of the hub's further ensembles and its baselines.
    not_members: str = "(?i)baseline"
    #: The value at which forecasts are clipped, before a method and after it.
    floor: float | None = 0
    simulated: bool = False

    def taking_part(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of the hub's own ensemble, and of the members of any other."""
        models = pd.Series(table["model"].unique())
        kept = models[(models == self.ensemble) | ~models.str.contains(self.not_members)]
        return table[table["model"].isin(kept)]


def season_names(names: str | Iterable[str]) -> list[str]:
    """Spell out any groups. The order is always that of ``SEASONS``, in which a hub's earlier seasons come first.

    >>> season_names(["canada", "italy_2023_24"])
    ['italy_2023_24', 'canada_2024_25', 'canada_2025_26']
    """
    wanted: set[str] = set()
    for name in as_list(names):
        require_known("season", name, [*GROUPS, *SEASONS])
        wanted.update(GROUPS.get(name, [name]))
    return [name for name in SEASONS if name in wanted]


def choose_seasons(names: str | Iterable[str] = "development", data: str | None = None) -> list[Season]:
    """All real or all simulated. With None for ``data``, they are real if they can be had."""
    require_known("kind of data", data, ["real", "simulated", None])
    chosen = season_names(names)
    require(chosen, "Name at least one season, or a group such as 'development'.")
    if data == "simulated":
        return [_simulated(name) for name in chosen]
    reason = stand_ins.why_no_real_data(chosen)
    if reason is None:
        return [_real(name) for name in chosen]
    if data == "real":
        raise DataUnavailableError(reason)
    warn(f"Using SIMULATED data, so the figures say nothing of the real hubs. {reason}")
    return [_simulated(name) for name in chosen]


def _real(name: str) -> Season:
    load = partial(_load, name)
    if name in LATER_SEASON:
        return Season(name, f"{LATER_SEASON[name].title} 2025-26", load, LATER_SEASON[name].ensemble)
    hub_name, year = NATIONAL_SEASONS[name]
    hub = NATIONAL_HUBS[hub_name]
    title = f"{hub.title} {year}-{(year + 1) % 100}"
    return Season(name, title, load, hub.ensemble, f"^(?:{'|'.join(hub.own_models)})")


def _load(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    return load_current_hub(name), load_current_versions(name)


def _simulated(name: str) -> Season:
    title = f"Simulated hub {SEASONS.index(name) + 1}"
    return Season(name, title, partial(_load_stand_in, name), stand_ins.ENSEMBLE, simulated=True)


def _load_stand_in(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    return stand_ins.stand_in(name), stand_ins.stand_in_versions(name)
