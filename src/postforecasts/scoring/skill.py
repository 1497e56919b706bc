"""Comparing models that did not all forecast the same things."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.errors import require, require_known, some, warn
from postforecasts.scoring.scores import METRICS, grouping, score

NO_OUTCOME = "Relative skill leaves out {names}: no forecast has an outcome."
LONE = "Relative skill is 1 and says nothing for {names}: there is no other competitor."
NO_OVERLAP = "Relative skill is missing for {names}: no forecast is shared with any other competitor."
NO_RATIO = (
    "Relative skill is missing for {names}: on the forecasts that a pair shares, one's WIS is zero or infinite, "
    "so they have no ratio. Rank larger groups, or leave that competitor out."
)
TIED = "Relative skill counts a tie for {names}: a pair both have a WIS of zero on all that they share."
SEPARATE = "Relative skill compares only within each of these sets, since they share no forecast: {names}."
NO_BASELINE = "Scaled skill is missing for {names}: the baseline {baseline!r} has no relative skill there."
NO_LINK = "Scaled skill is missing for {names}: no shared forecasts lead to the baseline {baseline!r}."
INDIRECT = "Scaled skill rests on other competitors for {names}: no forecast is shared with the baseline {baseline!r}."


def relative_skill(
    scores: pd.DataFrame, by: Any = None, baseline: str | None = None, compare: str = "model"
) -> pd.DataFrame:
    """The geometric mean, over all models, of a model's ratio of summed WIS on the forecasts they share.

    This is the pairwise comparison of Cramer and others (2022), which is fair to models that forecast different
    things. Below 1 is better than the field. Pairs with nothing in common are skipped.

    The skill is missing for a model that shares nothing with any other, or has a ratio of zero or infinity. Each such
    case gives a warning. So do those that keep a number but mean less: a lone model (skill 1), two perfect models (a
    tie), and sets of models that no shared forecast links.

    Args:
        scores: The result of :func:`score`, or forecasts to score.
        by: Columns whose groups are ranked separately. Scales always are.
        baseline: Adds ``scaled_relative_skill``, the skill divided by this model's. It is missing, with a
            warning, where the baseline has no skill, or no chain of shared forecasts leads to it.
        compare: The column that names the competitors, such as ``"method"``.

    Example:
        >>> scores = pd.DataFrame({"model": ["a", "b", "b"], "location": ["X", "X", "Y"], "wis": [1, 4, 100]})
        >>> relative_skill(scores, baseline="b")
          model  relative_skill  scaled_relative_skill
        0     a             0.5                   0.25
        1     b             2.0                   1.00
    """
    scores = tables.as_frame(scores)
    tables.require_columns(scores, [compare])
    if "wis" not in scores:
        scores = score(scores)
    require(scores["wis"].notna().any(), "No forecast has an outcome, so there is nothing to rank.")
    columns = [column for column in grouping(scores, by) if column != compare]
    if baseline is not None:
        require_known("baseline", baseline, scores[compare].unique().tolist())
    scored = scores["wis"].notna().to_numpy()
    tasks = np.zeros(len(scores), dtype=np.int64)
    tasks[scored] = _tasks(scores[scored], compare)

    parts = []
    caveats: dict[str, list[str]] = defaultdict(list)
    for rows in scores.groupby(tables.group_codes(scores, columns)).indices.values():
        group = scores.take(rows).assign(_task=tasks[rows])
        grid = group[scored[rows]].pivot(index="_task", columns=compare, values="wis")
        key = group[columns].iloc[0].to_dict()
        found = {NO_OUTCOME: [name for name in group[compare].unique() if name not in grid]}
        if len(grid):
            skills, more = _skills(grid, baseline)
            parts.append(pd.DataFrame({**key, compare: grid.columns, **skills}))
            found |= more
        for caveat, names in found.items():
            caveats[caveat] += [_in_group(name, key) for name in names]

    for caveat, names in caveats.items():
        if names:
            warn(caveat.format(names=some(names), baseline=baseline))
    return pd.concat(parts, ignore_index=True)


def _in_group(name: Any, key: dict) -> str:
    if not key:
        return str(name)
    group = ", ".join(f"{column} {value}" for column, value in key.items())
    return f"{name} ({group})"


def _skills(grid: pd.DataFrame, baseline: str | None) -> tuple[dict[str, Floats], dict[str, Any]]:
    """From WIS as (forecasts, models), the columns of skill, and the models to which each caveat applies."""
    from scipy.sparse.csgraph import connected_components

    names = grid.columns
    rivals, sums = _shared_sums(grid.to_numpy(dtype=float, na_value=np.nan))
    tied = rivals & (sums == 0) & (sums.T == 0)
    is_lone = len(names) == 1
    has_rival = rivals.any(axis=1)
    with np.errstate(all="ignore"):
        log_ratios = np.where(rivals & ~tied, np.log(sums) - np.log(sums.T), 0)
        log_skill = log_ratios.sum(axis=1) / (rivals.sum(axis=1) + 1)  # a model also meets itself
        skill = np.where(np.isfinite(log_skill) & (has_rival | is_lone), np.exp(log_skill), np.nan)

    caveats: dict[str, Any] = {
        LONE: names if is_lone else [],
        NO_OVERLAP: [] if is_lone else names[~has_rival],
        NO_RATIO: names[~np.isfinite(log_skill)],
        TIED: names[tied.any(axis=1)],
    }
    _, linked_set = connected_components(rivals, directed=False)
    sets = [f"[{some(names[linked_set == label], 3)}]" for label in np.unique(linked_set[has_rival])]
    caveats[SEPARATE] = sets if len(sets) > 1 else []
    if baseline is None:
        return {"relative_skill": skill}, caveats
    scaled, more = _scaled(skill, names, baseline, rivals, linked_set)
    return {"relative_skill": skill, "scaled_relative_skill": scaled}, caveats | more


def _shared_sums(wis: Floats) -> tuple[Bools, Floats]:
    """For each pair of models (i, j): whether they share a forecast, and i's total on what j forecast."""
    made = (~np.isnan(wis)).astype(float)
    rivals = made.T @ made > 0
    np.fill_diagonal(rivals, False)
    # Infinity times zero is NaN, so infinite scores are put in afterwards.
    sums = np.where(np.isfinite(wis), wis, 0).T @ made
    sums[np.isinf(wis).T @ made > 0] = np.inf
    return rivals, sums


def _scaled(
    skill: Floats, names: pd.Index, baseline: str, rivals: Bools, linked_set: Ints
) -> tuple[Floats, dict[str, Any]]:
    """The skill over the baseline's, and the caveats on that."""
    if baseline not in names[~np.isnan(skill)]:
        return np.full(len(names), np.nan), {NO_BASELINE: names}
    base = names.get_loc(baseline)
    scaled = np.where(linked_set == linked_set[base], skill / skill[base], np.nan)
    caveats = {
        NO_LINK: names[np.isnan(scaled) & ~np.isnan(skill)],
        INDIRECT: names[~np.isnan(scaled) & ~rivals[base] & (names != baseline)],
    }
    return scaled, caveats


def _tasks(scores: pd.DataFrame, compare: str) -> np.ndarray:
    """Number what was forecast, by further columns too where a competitor would otherwise appear twice."""
    usual = [*tables.VERSIONS, *tables.SERIES, *tables.KNOWN_TASKS, "target_end_date", "quantile"]
    key = [column for column in tables.present(scores, usual) if column != compare]
    no_tasks = (*usual, *METRICS, "original_wis", *tables.COLUMNS, compare)
    others = [column for column in scores.columns if column not in no_tasks]
    constant = tables.constant_columns(scores, tables.group_codes(scores, [*key, compare]), others)
    key += [column for column in others if column not in constant]
    tasks = tables.group_codes(scores, key)
    if "forecast_date" in scores:  # where a competitor forecast one thing on two dates, those are two tasks
        twice = np.isin(tasks, tasks[scores.duplicated([*key, compare]).to_numpy()])
        made = np.where(twice, tables.group_codes(scores, ["forecast_date"]), 0)
        tasks = tables.group_codes(pd.DataFrame({"task": tasks, "made": made}), ["task", "made"])
    repeated = scores[[compare]].assign(_task=tasks).duplicated(keep=False).to_numpy()
    tables.refuse_rows(scores, repeated, "Duplicate scores", "Keep one score per forecast.")
    return tasks
