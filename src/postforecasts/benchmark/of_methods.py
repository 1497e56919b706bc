"""Running methods on every model of a season."""

from dataclasses import dataclass, field, replace

import pandas as pd

from postforecasts.benchmark.sums import Scorer
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.bounds import Bounds
from postforecasts.core.panel import Panel
from postforecasts.core.protocols import AS_REPORTED
from postforecasts.crossval import Loop, unadjusted
from postforecasts.methods import Method
from postforecasts.methods.harm.guard import Issued, guard, replayed_rounds
from postforecasts.methods.harm.rounds import Round
from postforecasts.methods.harm.seasons import Limit
from postforecasts.methods.options import Options


def _as_given(batch: Batch, options: Options) -> Adjustment:
    return Adjustment(batch.quantiles)


#: The forecasts as they were submitted, to be scored beside the methods.
ORIGINAL = Method("original", _as_given)


def proposer(method: Method) -> Method:
    """What a method has in common with itself under another name or limit."""
    return replace(method, name="", limit=None, limit_is_built_in=False)


@dataclass
class SharingLoop(Loop):
    """Keeps its last proposal, so that a method and its limited forms propose once if they run in a row.

    It also keeps what each round has to count under a limit, which is the same for every method.
    """

    _last: tuple[Method, list[Panel]] | None = field(default=None, init=False)
    _rounds: dict[str, list[Round]] = field(default_factory=dict, init=False)  # by the start of the season

    def propose(self, method: Method) -> list[Panel]:
        if self._last is None or self._last[0] != proposer(method):
            self._last = None  # frees the memory for the next
            self._last = proposer(method), super().propose(method)
        return self._last[1]

    def limited(
        self, proposals: list[Panel], limit: Limit, bounds: Bounds, issued: Issued | None = None
    ) -> list[Panel]:
        if issued is not None:
            return super().limited(proposals, limit, bounds, issued)
        if limit.season_start not in self._rounds:
            self._rounds[limit.season_start] = replayed_rounds(self.knowledge, limit)
        rounds = self._rounds[limit.season_start]
        return guard(self.forecasts, proposals, self.knowledge, limit, bounds, rounds=rounds)


def as_reported(table: pd.DataFrame, versions: pd.DataFrame | None, floor: float | None) -> Loop:
    """The loop in real time. It takes all models together, so that a method meets their rounds in order of date."""
    forecasts = unadjusted(table)
    knowledge = AS_REPORTED.knowledge(forecasts, versions, quiet=True)
    return SharingLoop(forecasts, AS_REPORTED, knowledge, lower_limit=floor)


class MethodTrial:
    """Scores any number of methods on forecasts that are sorted once."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._scorer = Scorer(loop.forecasts)

    def sums(self, method: Method) -> pd.DataFrame:
        if method.fit is _as_given:
            return self._scorer.sums(self._loop.forecasts.panels)
        return self._scorer.sums(self._loop.run(method))
