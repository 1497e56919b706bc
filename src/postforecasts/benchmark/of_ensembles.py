"""Running ensembles of a season's models against the hub's own ensemble."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from postforecasts.benchmark.of_methods import SharingLoop, as_reported
from postforecasts.benchmark.seasons import Season
from postforecasts.benchmark.sums import Scorer
from postforecasts.core.arrays import Floats
from postforecasts.core.bounds import from_below
from postforecasts.core.errors import require
from postforecasts.core.panel import Panel
from postforecasts.core.protocols import AS_REPORTED
from postforecasts.crossval import Loop
from postforecasts.ensembles.combining import Combined, Recipe
from postforecasts.ensembles.cube import Cube, side_by_side
from postforecasts.ensembles.of_models import as_table
from postforecasts.ensembles.reference import averaged_with, proposals_of, reference_of
from postforecasts.methods import configure
from postforecasts.methods.harm.seasons import Limit

#: Gives quantiles (tasks, levels), with NaN where the reference is to stand. A ``Recipe`` is such a function,
#: and one with an adjustment is then averaged with the adjusted reference, as in ``ensemble_models``.
Combine = Callable[[Cube, Loop], Floats | Combined]


@dataclass(frozen=True)
class Ensemble:
    """A way to combine the members. Its loop has what was known when, for ``Recipe.schedule``, and runs methods."""

    name: str
    combine: Combine
    limit: Limit | None = None


def _the_reference(cube: Cube, loop: Loop) -> Floats:
    return np.full(cube.members.shape[:2], np.nan)


HUBS_OWN = Ensemble("original", _the_reference)
MEMBERS_MEDIAN = Ensemble("Members' median", Recipe("median"))
GUARDED_ENSEMBLE = Ensemble(
    "Guarded ensemble", Recipe("guarded", adjust_members=configure("pretrained")), Limit()
)


class EnsembleTrial:
    """Scores any number of ensembles, on the forecasts that the hub's own made, and under that model's name."""

    def __init__(self, season: Season, table: pd.DataFrame, versions: pd.DataFrame | None) -> None:
        self._season = season
        self._loop = as_reported(season.taking_part(table), versions, season.floor)
        self._cube = side_by_side(self._loop.forecasts, reference=season.ensemble)

        own = self._rows(_the_reference)
        self._reference = reference_of(own)
        known = AS_REPORTED.knowledge(self._reference, versions, quiet=True)
        self._loop_of_reference = SharingLoop(self._reference, AS_REPORTED, known)
        self._scorer = Scorer(self._reference, proposals_of(own, self._reference))
        self._last: tuple[Combine, list[Panel]] | None = None

    def sums(self, ensemble: Ensemble) -> pd.DataFrame:
        bounds = from_below(len(self._reference.outcomes), self._season.floor)
        panels = [bounds.apply(panel) for panel in self._proposals(ensemble.combine)]
        if ensemble.limit is not None:
            panels = self._loop_of_reference.limited(panels, ensemble.limit, bounds)
        return self._scorer.sums(panels)

    def _proposals(self, combine: Combine) -> list[Panel]:
        """The last ones are kept, so that an ensemble with the limit and without it is combined once."""
        if self._last is None or self._last[0] != combine:
            rows = self._rows(combine)
            if isinstance(combine, Recipe) and combine.adjustment:
                rows = averaged_with(rows, self._reference, self._loop_of_reference.run(combine.adjustment))
            self._last = combine, proposals_of(rows, self._reference)
        return self._last[1]

    def _rows(self, combine: Combine) -> pd.DataFrame:
        cube = self._cube
        result = combine(cube, self._loop)
        quantiles = result.quantiles if isinstance(result, Combined) else result
        shape = cube.members.shape[:2]
        require(
            np.shape(quantiles) == shape, f"An ensemble must give (tasks, levels) quantiles, here {shape}."
        )
        no_shares = np.zeros((*shape, 0))
        rows = as_table(replace(cube, models=[]), Combined(quantiles, no_shares), cube.reference)
        return rows.assign(model=self._season.ensemble)
