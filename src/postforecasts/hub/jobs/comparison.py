"""Every method against the original, in real time, on any hub."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import require, require_known
from postforecasts.core.filters import column_named
from postforecasts.core.protocols import training_length
from postforecasts.hub.check.forecasts import warn_of_doubts
from postforecasts.hub.findings import ReadReport
from postforecasts.hub.jobs.cluster import over_partitions
from postforecasts.hub.jobs.known_outcomes import OUTCOMES, KnownOutcomes
from postforecasts.hub.jobs.recommendation import UNIT, recommend
from postforecasts.hub.jobs.replay import Replay
from postforecasts.hub.jobs.scoring import Scale, mixes_targets, sum_by
from postforecasts.hub.opening import open_hub
from postforecasts.methods import available_methods, resolve
from postforecasts.scoring.changes import relative_changes
from postforecasts.scoring.scores import COVERAGES

COUNTS = [f"n:{column}" for column in COVERAGES]


@dataclass(frozen=True)
class Comparison:
    """The result of :func:`compare_methods`.

    Attributes:
        changes: One row per group and method, with the columns of ``eval_methods`` and the coverage.
        recommendations: For each model and target, the ``method`` (or ``"original"``) and the ``reason``.
        report: What the reader left out, and which methods could not be run.
        inputs: The files that were read.
        hindsight: Where the hub keeps versions, the change in WIS with outcomes as ``reported`` and with ``final``
            ones, by group and method.
        outcomes: The kind that ``changes`` learnt from.
    """

    changes: pd.DataFrame
    recommendations: pd.DataFrame
    report: ReadReport
    inputs: list[Path]
    hindsight: pd.DataFrame | None = None
    outcomes: str = "final"


def compare_methods(
    source: Any,
    truth: Any = None,
    methods: Any = None,
    *,
    by: Any = tuple(UNIT),
    cv_init_training: float | None = None,
    reporting_delay: int | None = None,
    min_history: int = 3,
    scale: str = "natural",
    offset: float = 1.0,
    clip_negative: bool = False,
    whole: bool | None = None,
    seed: int = 0,
    scheduler: str | None = None,
    verbose: bool = False,
    outcomes: str = "reported",
    both_ways: bool = False,
    max_harm: float | None = None,
    season_start: str | None = None,
    **reading: Any,
) -> Comparison:
    """Replay a hub's history with each method, a model at a time, and recommend one or none.

    Forecasts are scored as :func:`adjust_submission` would write them: sorted, within limits, and whole where
    the hub needs that.

    Args:
        source: What :func:`read_forecasts` accepts, as is ``truth``.
        methods: By default all of :func:`available_methods`; those that lack the levels they need are skipped.
        by: The groups of ``changes``.
        cv_init_training: Leave this number or share of the first target dates out of the comparison.
        reporting_delay: As in :func:`update_predictions`, as is ``min_history``. Unless it is given, a date that
            a round still forecasts is unknown to that round, or else known as the hub's versions say.
        scale: Score on the ``"natural"``, ``"log"`` (with ``offset``) or ``"sqrt"`` scale.
        clip_negative: On those two scales, score negative values as zero instead of refusing them.
        whole: Whether to round to whole numbers; by default the hub decides.
        seed: Has no effect, since nothing is drawn at random.
        scheduler: The address of a Dask scheduler to run on.
        verbose: Show a progress bar.
        outcomes: Learn from outcomes as ``"reported"``, where the hub keeps versions, or from the ``"final"`` ones.
            Scores always use the final ones.
        both_ways: Put every method in ``hindsight``, which takes longer, and not just ``auto`` as reported.
        max_harm: Put every method under this limit on harm, as in :func:`update_predictions`, as is ``season_start``.
        **reading: ``where`` and the other options of :func:`read_forecasts`.

    >>> import postforecasts as pf
    >>> hub = pf.simulate_hub(8, 52, models={"narrow": (0.4, 0)})
    >>> pf.compare_methods(hub, methods="auto").recommendations.method.tolist()
    ['auto', 'auto']
    """
    require_known("kind of outcomes", outcomes, OUTCOMES)
    limit = {"max_harm": max_harm, "season_start": season_start}
    chosen = resolve(tables.as_list(methods) or available_methods(), limit)
    names = [method.name for method in chosen]
    known = KnownOutcomes.of(reporting_delay, min_history)
    twice = _to_run_both_ways(names, outcomes, both_ways)
    replay = Replay(
        chosen, tables.as_list(by), Scale(scale, offset, clip_negative), known, whole, outcomes, twice
    )

    hub = open_hub(source, truth, **reading)
    parts = list(over_partitions(hub, replay, scheduler, "Comparing" if verbose else None))
    hub.require_outcomes(parts)
    sums = _after_training(pd.concat(parts, ignore_index=True), cv_init_training)

    columns = list(dict.fromkeys(column_named(name, sums) for name in replay.by if name != "method"))
    mixes_targets(sums, columns, hub.findings)
    warn_of_doubts(hub.findings)
    return Comparison(
        changes=_changes(sums, columns, names),
        recommendations=recommend(sums, {method.name for method in chosen if method.limit}),
        report=hub.findings.report(),
        inputs=hub.inventory.paths,
        hindsight=_hindsight(sums, columns, outcomes),
        outcomes=outcomes if sums["versioned"].any() else "final",
    )


def _to_run_both_ways(names: list[str], outcomes: str, both_ways: bool) -> list[str]:
    """Unless all are asked for, one method shows what hindsight is worth."""
    if both_ways:
        return names
    if outcomes == "final":
        return []
    return ["auto"] if "auto" in names else names[:1]


def _after_training(sums: pd.DataFrame, cv_init_training: float | None) -> pd.DataFrame:
    targets = tables.days(sums["target_end_date"])
    dates = np.unique(targets)
    n_training = training_length(cv_init_training, len(dates))
    if n_training:
        sums = sums[targets > dates[n_training - 1]]
    sums = sums[sums["n"] > 0]
    require(len(sums), "No forecast after the training dates has an outcome. Lower cv_init_training.")
    return sums


def _changes(sums: pd.DataFrame, columns: list[str], names: list[str]) -> pd.DataFrame:
    """By group, and within it in the order of the methods."""
    totals = sum_by(sums, [*columns, "method"], ["n", *COVERAGES, *COUNTS])
    coverages = {name: totals[name] / totals[f"n:{name}"] for name in COVERAGES}
    changes = relative_changes(sums, columns, 0.95).assign(**coverages, n=totals["n"])
    changes.loc[changes["method"] == "original", ["lower", "upper"]] = np.nan
    rank = changes["method"].map(["original", *names].index)
    order = np.lexsort((rank, tables.group_codes(changes, columns)))
    return changes.take(order).reset_index(drop=True)


def _hindsight(sums: pd.DataFrame, columns: list[str], outcomes: str) -> pd.DataFrame | None:
    if "other_wis" not in sums:
        return None
    both_ways = sums[sums["other_wis"].notna()]
    totals = sum_by(both_ways, [*columns, "method"], ["wis", "other_wis", "original_wis"])
    chosen = totals["wis"] / totals["original_wis"] - 1
    other = totals["other_wis"] / totals["original_wis"] - 1
    groups = totals[[*columns, "method"]]
    if outcomes == "reported":
        return groups.assign(reported=chosen, final=other)
    return groups.assign(reported=other, final=chosen)
