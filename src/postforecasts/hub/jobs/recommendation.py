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
    strict = 1 - 0.05 / max(len(set(sums["method"].unique()) - FAVOURITES), 1)

    def changes(rows: pd.DataFrame, confidence: float) -> pd.DataFrame:
        return relative_changes(rows, [], confidence).set_index("method")

    def clear_gains(table: pd.DataFrame) -> set[str]:
        return set(table.index[(table["upper"] < 0) & (table["relative_change"] <= -SMALLEST_GAIN)])

    usual = changes(sums, 0.95)
    passed, dates = clear_gains(usual), list(tables.DATES)
    leader = min(sorted(passed & FAVOURITES), key=usual["relative_change"].get, default=None)
    # A wider interval cannot help a method that is behind already.
    bar = usual["relative_change"].get(leader, 0)
    winners = {name for name in passed - FAVOURITES if usual["relative_change"][name] < bar}
    if winners:
        winners = clear_gains(changes(sums[sums["method"].isin(winners)], strict))
    if winners and leader:
        of_leader = sums[sums["method"] == leader].groupby(dates)["wis"].sum().rename("original_wis")
        totals = sums.groupby([*dates, "method"], as_index=False)[["wis", "n"]].sum()
        winners &= clear_gains(changes(totals.join(of_leader, on=dates), strict))
    winners = winners or ({leader} if leader else set())
    best = str(usual.loc[sorted(winners) or usual.index, "relative_change"].fillna(float("inf")).idxmin())
    change, lower, upper = usual.loc[best, ["relative_change", "lower", "upper"]]
    result = f"{verdict(change)} (95% interval: {verdict_interval(lower, upper)})"
    record = record_of(sums[sums["method"] == best])
    short = f" The record is short: {len(record.rounds)} rounds, and a reliable interval needs {record.rounds_needed}."
    short = short if len(record.rounds) < record.rounds_needed else ""
    if winners:
        return best, f"Use {best}: its WIS is {result}.{short}"
    if pd.isna(upper):
        return "original", f"{LEAVE}: there are too few forecast dates with outcomes to judge."
    if not change <= -SMALLEST_GAIN:
        return "original", f"{LEAVE}: no method is as much as {SMALLEST_GAIN:.0%} better."
    luck = f"as the best of {len(usual)} " * bool(upper < 0)
    return "original", f"{LEAVE}: with {best} the WIS is {result}, which {luck}could be luck.{short}"
