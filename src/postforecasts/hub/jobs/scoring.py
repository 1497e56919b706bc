"""Mean scores of a hub, from sums that are taken a model at a time."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats, Ints
from postforecasts.core.errors import require, require_known
from postforecasts.core.filters import column_named
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.versions import DESCRIPTIONS
from postforecasts.hub.check.forecasts import check_levels, check_unit, see_levels
from postforecasts.hub.findings import Findings
from postforecasts.hub.jobs.cluster import over_partitions
from postforecasts.hub.messages import Kind
from postforecasts.hub.opening import Hub
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.partitions import Partition
from postforecasts.hub.read.rows import ORIGIN, error_in
from postforecasts.scoring.scores import METRICS, grouping, metrics_of, score_keys
from postforecasts.scoring.transform import rescaled


@dataclass(frozen=True)
class Scale:
    """The scale on which forecasts are scored."""

    name: str = "natural"
    offset: float = 1.0
    clip_negative: bool = False

    def __post_init__(self) -> None:
        require_known("scale", self.name, ["natural", "log", "sqrt"])
        require(0 <= self.offset < np.inf, "offset must be finite, and 0 or more.")

    def check(self, rows: pd.DataFrame, partition: Partition, findings: Findings) -> None:
        """Refuse negative values by file and row, or say that they are clipped."""
        if self.name == "natural":
            return
        has_outcome = ~np.isnan(rows["true_value"].to_numpy())
        for column, what in (("prediction", "prediction"), ("true_value", "outcome")):
            values = rows[column].to_numpy()
            if self.name == "log" and self.offset == 0 and (values <= 0).any():
                problem = f"the {what} has no log. Give an offset above zero."
                raise error_in(rows[values <= 0], partition.names, problem)
            negative = (values < 0) & has_outcome
            if not negative.any():
                continue
            if not self.clip_negative:
                problem = f"a negative {what} has no {self.name}. Give --clip-negative to score it as zero."
                raise error_in(rows[negative], partition.names, problem)
            findings.add(Kind.CLIPPED, rows["model"].iloc[0], what=what)

    def apply(self, panel: Panel) -> Panel:
        if self.name == "natural":
            return panel
        return replace(
            panel,
            quantiles=rescaled(panel.quantiles, self.name, self.offset),
            outcomes=rescaled(panel.outcomes, self.name, self.offset),
        )


def score_hub(
    hub: Hub, by: list[str], scale: Scale, scheduler: str | None, verbose: bool, split_targets: bool = False
) -> pd.DataFrame:
    """The grouping columns, the mean of each metric, and the number ``n`` of scores.

    Groups that would mix targets are split by target, or else get a warning.
    """
    work = partial(_summed_scores, by, scale)
    parts = list(over_partitions(hub, work, scheduler, "Scoring" if verbose else None))
    hub.require_outcomes(parts)
    sums = pd.concat(parts, ignore_index=True)
    sums = sums[sums["n:wis"] > 0]
    metrics = tables.present(sums, METRICS)
    counts = [f"n:{metric}" for metric in metrics]

    # The sums are always by target, whether or not that was asked for.
    columns = [column for column in sums if column not in (*metrics, *counts)]
    if "target_type" not in [column_named(name, sums) for name in by]:
        without_target = [column for column in columns if column != "target_type"]
        if not split_targets:
            mixes_targets(sums, without_target, hub.findings)
        if not split_targets or _has_one_target(sums, without_target):
            columns = without_target
    if "quantile" not in columns:
        check_levels(hub.findings)

    totals = sum_by(sums, columns, [*metrics, *counts])
    means = {metric: totals[metric] / totals[f"n:{metric}"] for metric in metrics}
    return totals[columns].assign(**means, n=totals["n:wis"])


def mixes_targets(sums: pd.DataFrame, by: list[str], findings: Findings) -> bool:
    """Whether the groups mix targets, which is then also a finding."""
    if _has_one_target(sums, by):
        return False
    findings.add(Kind.MIXED_TARGETS, *sorted(sums["target_type"].unique()))
    return True


def _has_one_target(sums: pd.DataFrame, by: list[str]) -> bool:
    """False if a group averages over targets, or the groups set one model's target against another's."""
    groups = tables.group_codes(sums, [column for column in by if column != "model"])
    return bool(tables.constant_columns(sums, groups, ["target_type"]))


def sum_by(table: pd.DataFrame, by: list[str], values: list[str]) -> pd.DataFrame:
    codes, keys = tables.groups(table, by)
    return keys.join(table[values].groupby(codes).sum())


def summed(metrics: dict[str, Floats], groups: Ints) -> dict[str, np.ndarray]:
    """Each metric's sum by group, and as ``n:metric`` the number of values in it."""
    columns = {}
    for metric, values in metrics.items():
        is_scored = ~np.isnan(values)
        columns[metric] = np.bincount(groups, np.where(is_scored, values, 0))
        columns[f"n:{metric}"] = np.bincount(groups, is_scored).astype(np.int64)
    return columns


def _summed_scores(
    by: list[str], scale: Scale, reader: Reader, partition: Partition, findings: Findings
) -> list[pd.DataFrame]:
    parts = []
    for rows in reader.models(partition, findings):
        if rows["true_value"].isna().all():
            continue
        columns = [column_named(name, rows) for name in by]
        columns += [
            name for name in tables.present(rows, [*tables.VERSIONS, "target_type"]) if name not in columns
        ]
        scale.check(rows, partition, findings)
        parts.append(_sums_of_model(rows, columns, scale, findings))
    return parts


def _sums_of_model(rows: pd.DataFrame, columns: list[str], scale: Scale, findings: Findings) -> pd.DataFrame:
    unused = [name for name in (*ORIGIN, *DESCRIPTIONS) if name not in columns]
    forecasts = Forecasts(rows.drop(columns=unused, errors="ignore"))
    see_levels(forecasts, findings)
    check_unit(forecasts, forecasts.outcomes, "outcomes", findings)

    by_quantile = "quantile" in columns
    keys = score_keys(forecasts, by_quantile)
    codes, groups = tables.groups(keys, grouping(keys, columns))
    metrics = metrics_of([scale.apply(panel) for panel in forecasts.panels], by_quantile)
    return groups.assign(**summed(metrics, codes))
