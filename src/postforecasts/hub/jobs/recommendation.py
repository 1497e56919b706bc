"""From a comparison to advice, which may be to leave the forecasts alone."""

import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.formatting import verdict, verdict_interval
from postforecasts.scoring.changes import record_of, relative_changes

#: Advice is given for each model and target, since scores of different targets do not add up.
UNIT = ["model", "target_type"]
FAVOURITES = {"auto", "guarded", "pretrained"}
SMALLEST_GAIN = 0.01
LEAVE = "Leave the forecasts as they are"


def recommend(sums: pd.DataFrame, limited: set[str]) -> pd.DataFrame:
    """A method must gain at least 1%, with an interval below zero.

    The favourites were named beforehand, so their 95% intervals count as they stand, and the best one leads.
    The best of many others would often pass by luck, so theirs are widened for their number (Bonferroni), and they
    must beat the leader as clearly.
    """
    rows = []
    for (model, target), own in sums.groupby(UNIT):
        method, reason = _advice(own[own["method"] != "original"])
        if method not in ("original", *limited):
            safer = "the method guarded has one" if method == "pretrained" else "--max-harm 0.05 sets one"
            reason += f" It has no limit on harm; {safer}."
        rows.append({"model": model, "target_type": target, "method": method, "reason": reason})
    return pd.DataFrame(rows)


def _advice(sums: pd.DataFrame) -> tuple[str, str]:
    if not len(sums):
        return "original", f"{LEAVE}: no method could be run on them."
    changes = _changes(sums, 0.95)
    winners = _winners(sums, changes)
    candidates = sorted(winners) or changes.index
    best = str(changes.loc[candidates, "relative_change"].fillna(float("inf")).idxmin())

    change, lower, upper = changes.loc[best, ["relative_change", "lower", "upper"]]
    result = f"{verdict(change)} (95% interval: {verdict_interval(lower, upper)})"
    caveat = _if_short(sums[sums["method"] == best])
    if winners:
        return best, f"Use {best}: its WIS is {result}.{caveat}"
    if pd.isna(upper):
        return "original", f"{LEAVE}: there are too few forecast dates with outcomes to judge."
    if pd.isna(change) or change > -SMALLEST_GAIN:
        return "original", f"{LEAVE}: no method is as much as {SMALLEST_GAIN:.0%} better."
    doubt = f"as the best of {len(changes)} could be luck" if upper < 0 else "could be luck"
    return "original", f"{LEAVE}: with {best} the WIS is {result}, which {doubt}.{caveat}"


def _winners(sums: pd.DataFrame, changes: pd.DataFrame) -> set[str]:
    """The other methods that clearly beat the leading favourite, or else that favourite, if there is one."""
    passed = _clear_gains(changes)
    change_of = changes["relative_change"]
    leader = min(sorted(passed & FAVOURITES), key=change_of.get, default=None)

    # A wider interval cannot help a method that is behind already.
    to_beat = change_of[leader] if leader else 0
    rivals = {name for name in passed - FAVOURITES if change_of[name] < to_beat}
    if rivals:
        strict = 1 - 0.05 / len(set(changes.index) - FAVOURITES)
        rivals = _clear_gains(_changes(sums[sums["method"].isin(rivals)], strict))
        if rivals and leader:
            rivals &= _clear_gains(_changes(_against(sums, leader), strict))
    if leader and not rivals:
        return {leader}
    return rivals


def _changes(sums: pd.DataFrame, confidence: float) -> pd.DataFrame:
    return relative_changes(sums, [], confidence).set_index("method")


def _clear_gains(changes: pd.DataFrame) -> set[str]:
    is_clear = (changes["upper"] < 0) & (changes["relative_change"] <= -SMALLEST_GAIN)
    return set(changes.index[is_clear])


def _against(sums: pd.DataFrame, leader: str) -> pd.DataFrame:
    """The sums with the leader's scores in place of the original's."""
    dates = list(tables.DATES)
    of_leader = sums[sums["method"] == leader].groupby(dates)["wis"].sum().rename("original_wis")
    totals = sums.groupby([*dates, "method"], as_index=False)[["wis", "n"]].sum()
    return totals.join(of_leader, on=dates)


def _if_short(sums: pd.DataFrame) -> str:
    """A sentence to append if one method's record is too short for its interval, or else nothing."""
    record = record_of(sums)
    if len(record.rounds) >= record.rounds_needed:
        return ""
    return f" The record is short: {len(record.rounds)} rounds, and a reliable interval needs {record.rounds_needed}."
