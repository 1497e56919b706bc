"""The current hubs, which keep versions of their outcomes."""

from dataclasses import dataclass, replace

import pandas as pd

from postforecasts.core.errors import require_known
from postforecasts.core.table import COLUMNS, SERIES
from postforecasts.datasets.cleaned import STUDY_ROWS, Steps, cleaned
from postforecasts.datasets.national import NATIONAL_SEASONS, load_national, load_national_versions
from postforecasts.datasets.pinned import dataset_files
from postforecasts.hub.opening import open_hub, read_both


@dataclass(frozen=True)
class CurrentHub:
    title: str
    ensemble: str
    #: What the book scores: no national total, which would outweigh the rest, and no week that had been reported.
    scored: str


CURRENT_HUBS = {
    "flusight": CurrentHub("FluSight", "FluSight-ensemble", "location != 'US' and horizon >= 0"),
    "us_covid": CurrentHub("US Covid-19", "CovidHub-ensemble", "location != 'US' and horizon >= 0"),
    "respicast": CurrentHub("RespiCast", "respicast-hubEnsemble", "horizon >= 1"),
}
#: The same hubs in the season after the fit of `pretrained`. On the US hubs, admissions alone are scored.
_ADMISSIONS = "location != 'US' and horizon >= 0 and target_type.str.endswith(' hosp')"
LATER_SEASON = {
    "flusight_2025_26": replace(CURRENT_HUBS["flusight"], scored=_ADMISSIONS),
    "us_covid_2025_26": replace(CURRENT_HUBS["us_covid"], scored=_ADMISSIONS),
    "respicast_2025_26": CURRENT_HUBS["respicast"],
}
#: Those that the hub tool can open as they are.
_HUBVERSE = CURRENT_HUBS | LATER_SEASON
VERSIONED = (*_HUBVERSE, *NATIONAL_SEASONS)


def load_current_hub(name: str, complete: bool = True) -> pd.DataFrame:
    """The quantile forecasts of a current hub, with their final outcomes, in the hub's own units.

    The result is a long table, with a row for each forecast and level. The files are fetched and cleaned once, and
    then come from the cache. ``book.place_name`` spells out the codes in ``location``.

    Args:
        name: ``"flusight"`` (2023 to 2025), ``"us_covid"`` or ``"respicast"`` (both 2024-25). With
            ``_2025_26`` after it, that hub's season of 2025-26, which ``pretrained`` was not fitted on. Or a
            season of a national hub: ``"italy_2023_24"``, and ``italy``, ``germany``, ``canada`` or ``ontario``
            with ``_2024_25`` or ``_2025_26``. Those have a ``location_name``, and no national total.
        complete: Keep what the book scores. That leaves out the US national total, the weeks that had already
            been reported, the US hubs' targets other than admissions in 2025-26, and Germany's ARE in 2024-25,
            whose outcomes were reported in another unit. False gives these too.

    >>> load_current_hub("ontario_2024_25").location.nunique()  # doctest: +SKIP
    6
    """
    require_known("hub", name, VERSIONED)
    if name in NATIONAL_SEASONS:
        return load_national(name, complete)

    def clean() -> tuple[pd.DataFrame, Steps]:
        rows, versions = _read(name)
        cleaned(f"{name}_versions", lambda: (versions, {}), False)  # kept now, which saves a second reading
        rows = rows[list(COLUMNS)]
        rows[STUDY_ROWS] = rows.eval(_HUBVERSE[name].scored)
        return rows.sort_values([*SERIES, "target_end_date", "quantile"]), {}

    forecasts, _ = cleaned(name, clean, complete)
    return forecasts


def load_current_versions(name: str) -> pd.DataFrame:
    """The outcomes of :func:`load_current_hub` as they were reported, for methods to learn from in real time.

    Like :func:`read_versions`, it has a row for each outcome's first value and for each revision: the ``location``,
    ``target_type`` and ``target_end_date``, the day of publication ``as_of``, and the ``true_value``.

    >>> str(load_current_versions("ontario_2024_25").as_of.min().date())  # doctest: +SKIP
    '2024-10-28'
    """
    require_known("hub", name, VERSIONED)
    if name in NATIONAL_SEASONS:
        hub, _ = NATIONAL_SEASONS[name]
        return load_national_versions(hub)

    def clean() -> tuple[pd.DataFrame, Steps]:
        _, versions = _read(name)
        return versions, {}

    versions, _ = cleaned(f"{name}_versions", clean, False)
    return versions


def _read(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    return read_both(open_hub(dataset_files(name)[0]))
