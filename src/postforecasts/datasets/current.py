"""Three current hubs, which keep versions of their outcomes."""

from dataclasses import dataclass, replace

import pandas as pd

from postforecasts.core.errors import require_known
from postforecasts.core.table import COLUMNS, SERIES
from postforecasts.datasets.study import STUDY_ROWS, cleaned, dataset_files
from postforecasts.hub.opening import all_versions, open_hub, read_all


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
VERSIONED = CURRENT_HUBS | LATER_SEASON


def load_current_hub(name: str, complete: bool = True) -> pd.DataFrame:
    """The quantile forecasts of a current hub, with their final outcomes, in the hub's own units.

    Args:
        name: ``"flusight"`` (2023 to 2025), ``"us_covid"`` or ``"respicast"`` (both 2024-25). With
            ``_2025_26`` after it, that hub's season of 2025-26, which ``pretrained`` was not fitted on.
        complete: Keep what the book scores, which leaves out the US national total, the weeks that had already
            been reported, and in 2025-26 the US hubs' targets other than admissions. False gives every row.
    """
    require_known("hub", name, VERSIONED)

    def clean() -> tuple[pd.DataFrame, dict[str, int]]:
        rows = read_all(open_hub(dataset_files(name)[0]))[list(COLUMNS)]
        rows[STUDY_ROWS] = rows.eval(VERSIONED[name].scored)
        return rows.sort_values([*SERIES, "target_end_date", "quantile"]), {}

    return cleaned(name, clean, complete)[0]


def load_current_versions(name: str) -> pd.DataFrame:
    """The outcomes of :func:`load_current_hub` as they were reported, as :func:`read_versions` gives them."""
    require_known("hub", name, VERSIONED)

    def clean() -> tuple[pd.DataFrame, dict[str, int]]:
        return all_versions(open_hub(dataset_files(name)[0])).assign(**{STUDY_ROWS: True}), {}

    return cleaned(f"{name}_versions", clean, False)[0]
