"""Whether a method's fit or its design had seen a season. If either had, its result there is optimistic."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from postforecasts.benchmark.cache import fingerprint
from postforecasts.benchmark.of_ensembles import GUARDED_ENSEMBLE, HUBS_OWN, MEMBERS_MEDIAN, Ensemble
from postforecasts.benchmark.of_methods import ORIGINAL, proposer
from postforecasts.benchmark.scoring import Entry
from postforecasts.benchmark.seasons import DEVELOPMENT, Season
from postforecasts.benchmark.summary import IN_PART
from postforecasts.methods import available_methods, configure

#: Taken on import, before anyone can register a method.
BUILT_IN = tuple(map(configure, available_methods()))

NO = "no"
DESIGN = "design"
SECOND_TEST = "second test"
UNKNOWN = "unknown"
MEANINGS = {
    NO: "Neither the method's fit nor its design had seen the season, so the figure is out of sample.",
    DESIGN: "The method, or the limit on harm, was designed with the season in view, so the figure is optimistic.",
    SECOND_TEST: (
        "Today's design was chosen on other seasons, but after the first design had been scored on this one. Its "
        "checks for doubtful numbers were set with the season in view."
    ),
    UNKNOWN: "Only the method's author knows. The figure is out of sample if the season played no part in its making.",
    IN_PART: "That differs between the seasons.",
}


def seen(entry: Entry, season: Season, stated: Collection[str] | None = None) -> str:
    """One of ``MEANINGS``. ``stated`` names the seasons that the author of any other method than ours had seen.

    No built-in method was fitted on a season of the benchmark. The limit on harm and the guarded ensemble were
    designed on those of 2025-26.
    """
    if not _is_built_in(entry):
        if stated is None:
            return UNKNOWN
        if season.name in stated:
            return DESIGN
    if season.simulated:
        return NO
    is_guarded_ensemble = isinstance(entry, Ensemble) and entry.combine == GUARDED_ENSEMBLE.combine
    if entry.limit is None and not is_guarded_ensemble:
        return NO
    return DESIGN if season.name in DEVELOPMENT else SECOND_TEST


def _is_built_in(entry: Entry) -> bool:
    """With options of the user's choosing, a method is the user's design."""
    if isinstance(entry, Ensemble):
        return entry.combine in [one.combine for one in (HUBS_OWN, MEMBERS_MEDIAN, GUARDED_ENSEMBLE)]
    own = fingerprint(proposer(entry))
    return own is not None and own in [fingerprint(proposer(method)) for method in (ORIGINAL, *BUILT_IN)]


def labelled(
    sums: pd.DataFrame, seasons: Iterable[Season], entries: list[Entry], stated: Collection[str] | None = None
) -> pd.DataFrame:
    """The rows of ``score_seasons`` with ``max_harm``, ``seen`` and ``simulated``, which every figure then carries."""
    labels = [
        {
            "season": season.name,
            "method": entry.name,
            "max_harm": np.nan if entry.limit is None else entry.limit.max_harm,
            "seen": seen(entry, season, stated),
            "simulated": season.simulated,
        }
        for season in seasons
        for entry in entries
    ]
    return sums.merge(pd.DataFrame(labels))
