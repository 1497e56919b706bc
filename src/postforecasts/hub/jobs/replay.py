"""The work of a comparison on one partition of a hub."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Ints
from postforecasts.core.errors import PostforecastsError
from postforecasts.core.filters import column_named
from postforecasts.core.knowledge import Reported, by_place
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.progress import run_all
from postforecasts.crossval import Loop, unadjusted
from postforecasts.hub.check.forecasts import check_doubts, check_limit, check_unit
from postforecasts.hub.findings import Findings
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.jobs.recommendation import UNIT
from postforecasts.hub.jobs.scoring import Scale, summed
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.partitions import Partition
from postforecasts.hub.read.rows import without_origin
from postforecasts.hub.write.limits import HubBounds
from postforecasts.methods import Method
from postforecasts.methods.own.errors import MethodError
from postforecasts.methods.pretrained import left_alone_notes, seen_in_training
from postforecasts.methods.pretrained.method import Pretrained
from postforecasts.scoring.scores import metrics_of, score_keys

#: A set of levels is unusual if under this share of a model's forecasts have it.
UNUSUAL = 0.1
#: Each score, summed by group.
Sums = dict[str, np.ndarray]


class Loops(NamedTuple):
    chosen: Loop  # with the kind of outcomes that the user asked for
    other: Loop | None  # with the other kind, where the hub keeps versions


class Run(NamedTuple):
    method: Method
    loop: Loop


@dataclass(frozen=True)
class Scorer:
    """Runs a method on one model's forecasts, and sums its scores."""

    scale: Scale
    limits: HubBounds
    groups: Ints

    def sums(self, panels: Iterable[Panel]) -> Sums:
        scaled = [self.scale.apply(panel) for panel in panels]
        return summed(metrics_of(scaled, headline=True), self.groups)

    def __call__(self, run: Run) -> tuple[Sums | None, Findings]:
        """None if a built-in method cannot run on this model. The findings are apart, since runs share the cores."""
        method, loop = run
        model = loop.forecasts.keys["model"].iloc[0]
        findings = Findings()
        try:
            panels = _run_where_possible(loop, method, self.limits, findings)
        except MethodError:  # the user's own code is at fault, and must be mended
            raise
        except PostforecastsError as error:
            findings.add(Kind.METHOD_FAILED, model, method=method.name, error=str(error))
            return None, findings
        for note in left_alone_notes(panels):
            findings.add(Kind.FROM_METHOD, text=f"{model}: {note}")
        if method.limit:
            check_limit(method.name, loop.forecasts, panels, findings)
        return self.sums(panels), findings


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
        forecasts = unadjusted(without_origin(rows))
        loops = self._loops(forecasts, rows, reader, findings)
        self._check(loops.chosen, findings)
        limits = HubBounds.of(forecasts, reader.rules, self.whole, rounds)
        limits.tell(findings, bool(self.whole))

        groups, keys = self._groups(forecasts)
        scorer = Scorer(self.scale, limits, groups)
        sums = {"original": scorer.sums(forecasts.panels)}
        sums |= self._of_methods(scorer, loops, findings)

        keys = keys.assign(original_wis=sums["original"]["wis"], versioned=loops.other is not None)
        parts = [pd.DataFrame(own).assign(method=name, n=own["n:wis"]) for name, own in sums.items()]
        return keys.join(pd.concat(parts))

    def _loops(self, forecasts: Forecasts, rows: pd.DataFrame, reader: Reader, findings: Findings) -> Loops:
        """Only what is found about the chosen kind of outcomes is told."""
        as_reported = self.outcomes == "reported"
        table = None
        if as_reported or self.twice or any(method.context for method in self.methods):
            table = reader.versions(rows, forecasts.series_columns, findings)
        versions = by_place(forecasts, table)

        of_reported = Findings()
        reported = self.known.as_reported(forecasts, rows, versions, reader.last_day, of_reported)
        of_final = Findings()
        final = self.known.final(forecasts, rows, versions, of_final)
        # A model has few chunks and many methods, so it is the methods that share the cores.
        reported.parallel = False
        final.parallel = False

        findings.merge(of_reported if as_reported else of_final)
        loops = Loops(reported, final) if as_reported else Loops(final, reported)
        if not isinstance(reported.knowledge[0], Reported):
            return loops._replace(other=None)
        return loops

    def _check(self, loop: Loop, findings: Findings) -> None:
        forecasts = loop.forecasts
        if any(isinstance(method, Pretrained) for method in self.methods):
            for name in seen_in_training(forecasts.keys):
                findings.add(Kind.IN_SAMPLE, name)
        check_doubts(loop.knowledge, True, findings)
        check_unit(forecasts, forecasts.outcomes, "outcomes", findings)

    def _groups(self, forecasts: Forecasts) -> tuple[Ints, pd.DataFrame]:
        keys = score_keys(forecasts)
        named = [column_named(name, keys) for name in self.by if name != "method"]
        return tables.groups(keys, list(dict.fromkeys([*UNIT, *named, *tables.DATES])))

    def _of_methods(self, scorer: Scorer, loops: Loops, findings: Findings) -> dict[str, Sums]:
        """A method that runs ``twice`` also gets its WIS with the other kind of outcomes, as ``other_wis``."""
        runs = [Run(method, loops.chosen) for method in self.methods]
        if loops.other is not None:
            runs += [Run(method, loops.other) for method in self.methods if method.name in self.twice]
        # The slowest methods are listed last, and should start first.
        results = list(run_all(scorer, runs[::-1], True))[::-1]

        by_method: dict[str, Sums] = {}
        for (method, loop), (sums, found) in zip(runs, results, strict=True):
            if loop is loops.chosen:
                findings.merge(found)
                if sums is not None:
                    by_method[method.name] = sums
            elif sums is not None and method.name in by_method:
                by_method[method.name]["other_wis"] = sums["wis"]
        return by_method


def _run_where_possible(loop: Loop, method: Method, limits: HubBounds, findings: Findings) -> list[Panel]:
    """A few forecasts that lack a level must not keep a method from all the others."""
    try:
        return loop.run(method, limits)
    except PostforecastsError as error:
        usual = np.zeros(len(loop.forecasts.outcomes), dtype=bool)
        for panel in loop.forecasts.panels:
            usual[panel.forecasts] = len(panel.forecasts) >= UNUSUAL * len(usual)
        if isinstance(error, MethodError) or usual.all() or not usual.any():
            raise
    panels = replace(loop, needed=usual, _chunks={}).run(method, limits)
    model = loop.forecasts.keys["model"].iloc[0]
    findings.add(Kind.UNUSUAL_LEVELS, method.name, model=model, count=(~usual).sum())
    return panels
