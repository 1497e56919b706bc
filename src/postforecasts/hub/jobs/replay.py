"""The work of a comparison on one partition of a hub."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import PostforecastsError
from postforecasts.core.filters import column_named
from postforecasts.core.knowledge import Reported, by_place
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.progress import run_all
from postforecasts.crossval import Loop, unadjusted
from postforecasts.hub.check.forecasts import check_unit
from postforecasts.hub.findings import Findings
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.jobs.recommendation import UNIT
from postforecasts.hub.jobs.scoring import Scale, summed
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.partitions import Partition
from postforecasts.hub.read.rows import without_origin
from postforecasts.hub.write.limits import Limits
from postforecasts.methods import Method
from postforecasts.methods.pretrained import left_alone_notes, seen_in_training
from postforecasts.methods.pretrained.method import Pretrained
from postforecasts.scoring.scores import metrics_of, score_keys

#: A set of levels is unusual if under this share of a model's forecasts have it.
UNUSUAL = 0.1


@dataclass(frozen=True)
class Replay:
    """Each method's scores, summed by group and date."""

    methods: list[Method]
    by: list[str]
    scale: Scale
    known: KnownOutcomes
    whole: bool | None
    outcomes: str
    twice: list[str]  # the methods to run with the other kind of outcomes too

    def __call__(self, reader: Reader, partition: Partition, findings: Findings) -> list[pd.DataFrame]:
        parts = []
        for rows in reader.models(partition, findings):
            if rows["true_value"].notna().any():
                self.scale.check(rows, partition, findings)
                parts.append(self._one_model(rows, partition.rounds_of(rows, reader.rules), reader, findings))
        return parts

    def _one_model(
        self, rows: pd.DataFrame, rounds: np.ndarray | None, reader: Reader, findings: Findings
    ) -> pd.DataFrame:
        forecasts, model = unadjusted(without_origin(rows)), rows["model"].iloc[0]
        if any(isinstance(method, Pretrained) for method in self.methods):
            for name in seen_in_training(forecasts.keys):
                findings.add(Kind.IN_SAMPLE, name)
        check_unit(forecasts, forecasts.outcomes, "outcomes", findings)
        loop, other, versioned = self._loops(forecasts, rows, reader, findings)
        limits, keys = Limits.of(forecasts, reader.rules, self.whole, rounds), score_keys(forecasts)
        limits.tell(findings, bool(self.whole))
        named = [column_named(name, keys) for name in self.by if name != "method"]
        codes, keys = tables.groups(keys, list(dict.fromkeys([*UNIT, *named, *tables.DATES])))

        def totals(panels: Iterable[Panel]) -> dict[str, np.ndarray]:
            return summed(metrics_of([self.scale.apply(panel) for panel in panels], headline=True), codes)

        def replay(job: tuple[Loop, Method]) -> tuple[dict[str, np.ndarray], Findings]:
            own = Findings()
            try:
                panels = _run(*job, limits, own)
            except PostforecastsError as error:
                own.add(Kind.METHOD_FAILED, model, method=job[1].name, error=str(error))
                return {}, own
            for note in left_alone_notes(panels):
                own.add(Kind.FROM_METHOD, text=f"{model}: {note}")
            return totals(panels), own

        # A model has few chunks and many methods, so the methods share the cores, the slowest first.
        jobs = [(other, method) for method in self.methods if other and method.name in self.twice]
        jobs += [(loop, method) for method in reversed(self.methods)]
        sums: dict[str, dict] = {"original": totals(forecasts.panels)}
        for (own, method), (result, found) in list(zip(jobs, run_all(replay, jobs, True), strict=True))[::-1]:
            findings.merge(found if own is loop else Findings())
            if result:
                sums.setdefault(method.name, {}).update(
                    result if own is loop else {"other_wis": result["wis"]}
                )
        keys = keys.assign(original_wis=sums["original"]["wis"], versioned=versioned)
        results = pd.concat(
            pd.DataFrame(own | {"method": name, "n": own["n:wis"]}) for name, own in sums.items()
        )
        return keys.join(results)

    def _loops(
        self, forecasts: Forecasts, rows: pd.DataFrame, reader: Reader, findings: Findings
    ) -> tuple[Loop, Loop | None, bool]:
        """With the chosen kind of outcomes, and with the other if that is wanted and differs."""
        as_reported, unheard = self.outcomes == "reported", Findings()
        needed = as_reported or self.twice or any(method.context for method in self.methods)
        table = reader.versions(rows, forecasts.series_columns, findings) if needed else None
        versions = by_place(forecasts, table)
        told = (findings, unheard) if as_reported else (unheard, findings)
        reported = self.known.as_reported(forecasts, rows, versions, reader.last_day, told[0])
        final = self.known.final(forecasts, rows, versions, told[1])
        reported.parallel = final.parallel = False
        versioned = isinstance(reported.knowledge[0], Reported)
        loop, other = (reported, final) if as_reported else (final, reported)
        return loop, other if versioned else None, versioned


def _run(loop: Loop, method: Method, limits: Limits, findings: Findings) -> list[Panel]:
    """A few forecasts that lack a level must not keep a method from all the others."""
    try:
        return loop.run(method, limits)
    except PostforecastsError:
        usual = np.zeros(len(loop.forecasts.outcomes), dtype=bool)
        for panel in loop.forecasts.panels:
            usual[panel.forecasts] = len(panel.forecasts) >= UNUSUAL * len(usual)
        if usual.all() or not usual.any():
            raise
    panels = replace(loop, needed=usual, _chunks={}).run(method, limits)
    findings.add(
        Kind.UNUSUAL_LEVELS, method.name, model=loop.forecasts.keys["model"].iloc[0], count=(~usual).sum()
    )
    return panels
