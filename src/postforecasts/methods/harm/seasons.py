"""The limit's settings, and which forecasts share an account or an outcome."""

from dataclasses import dataclass
from datetime import date, timedelta
from numbers import Real

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools, Ints
from postforecasts.core.errors import PostforecastsError, require
from postforecasts.core.levels import centre
from postforecasts.core.panel import Forecasts

EPOCH = date(1970, 1, 1)
MAX_HARM = 0.05
SEASON_START = "08-01"
#: Hubs score these apart or not at all, so their gains must not pay for losses in the main account.
ACCOUNTS = ("main", "national total", "past weeks", "national total, past weeks")
TOTALS = ("us", "usa", "us national", "national", "total", "all", "overall")
#: Any other location is a total if it is about as large as at least this many others together.
FEWEST_PARTS = 4
ABOUT = (0.75, 1.5)


@dataclass(frozen=True)
class Limit:
    max_harm: float = MAX_HARM
    season_start: str = SEASON_START

    def __post_init__(self) -> None:
        is_number = isinstance(self.max_harm, Real) and not isinstance(self.max_harm, bool)
        require(
            is_number and 0 <= self.max_harm < np.inf,
            f"The limit on harm (max_harm) must be a finite number, 0 or more, not {self.max_harm!r}. "
            "For 5%, give 0.05.",
        )
        self.first_day()

    def first_day(self) -> date:
        try:
            return date.fromisoformat(f"2001-{self.season_start}")
        except ValueError:
            raise PostforecastsError(
                f"Give the start of the season as a month and a day, such as 08-01, not {self.season_start!r}."
            ) from None

    def seasons(self, forecasts: Forecasts) -> Ints:
        """The year in which each forecast's season began, by its forecast date. Integer days are one season."""
        if pd.api.types.is_numeric_dtype(forecasts.keys["forecast_date"]):
            return np.zeros(len(forecasts.keys), dtype=np.int64)
        made = pd.DatetimeIndex(forecasts.origin_days.astype("datetime64[D]"))
        first = self.first_day()
        is_before_start = made.month * 100 + made.day < first.month * 100 + first.day
        return np.asarray(made.year - is_before_start, np.int64)

    def first_day_of_season(self, day: int, dates: pd.Series) -> int:
        """The day on which the season began that holds this one of the forecast dates."""
        if pd.api.types.is_numeric_dtype(dates):
            return int(dates.min())
        made = EPOCH + timedelta(day)
        first = self.first_day().replace(year=made.year)
        if first > made:
            first = first.replace(year=made.year - 1)
        return (first - EPOCH).days


def accounts(forecasts: Forecasts, limit: Limit) -> tuple[Ints, Ints]:
    """Number each forecast's account, and give its kind as a place in ``ACCOUNTS``."""
    models_and_targets = forecasts.series(("location", "horizon"))
    owners = models_and_targets * 10_000 + limit.seasons(forecasts)
    is_of_past_week = forecasts.target_days <= forecasts.origin_days - 7
    kinds = _is_total(forecasts, owners) + 2 * is_of_past_week
    return owners * len(ACCOUNTS) + kinds, kinds


def shared_outcomes(forecasts: Forecasts) -> Ints:
    """Number each forecast's outcome. Two share one if they agree in every task but their round and horizon."""
    places = forecasts.series(("horizon",))
    days = forecasts.target_days - forecasts.target_days.min()
    return places * (days.max() + 1) + days


def _is_total(forecasts: Forecasts, owners: Ints) -> Bools:
    """By name, or by size in the season's first round, which no later round can change."""
    places, names = pd.factorize(forecasts.keys["location"], use_na_sentinel=False)
    is_named_so = np.array([str(name).casefold() in TOTALS for name in names])
    medians = np.zeros(len(owners))
    for panel in forecasts.panels:
        medians[panel.forecasts] = centre(panel.levels, panel.quantiles)
    rows = pd.DataFrame({"owner": owners, "place": places, "day": forecasts.origin_days, "median": medians})
    opening = rows[rows["day"] == rows.groupby("owner")["day"].transform("min")]
    sizes = opening.groupby(["owner", "place"])["median"].mean()
    others_together = sizes.groupby("owner").transform("sum") - sizes
    has_parts = sizes.groupby("owner").transform("size") > FEWEST_PARTS
    is_large = (sizes / others_together).between(*ABOUT) & has_parts
    totals = [owner * len(names) + place for owner, place in sizes.index[is_large]]
    return is_named_so[places] | np.isin(owners * len(names) + places, totals)
