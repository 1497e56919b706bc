"""What a run adds to the record."""

import numpy as np

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats
from postforecasts.hub.record.folder import CONFIRMED, EARLIER_PREFIX, ORIGINAL, REWRITTEN, WRITTEN, Entry
from postforecasts.hub.record.past import Past, Standing
from postforecasts.methods.harm.seasons import Limit


def new_entries(past: Past, series: list[str], written: Floats, limit: Limit) -> list[Entry]:
    """An entry for each round that has ``written`` values, which are NaN in the others.

    The season's earlier rounds get one too if they count and the record did not know them. So a folder of
    unadjusted files, or the date until which the hub's are unadjusted, need be given only once.
    """
    rows = past.rows
    days = tables.days(rows["forecast_date"])
    is_new = ~np.isnan(written)
    is_learnt = (past.standing == Standing.COUNTS) & ~past.is_entered & ~np.isnan(past.issued)
    today = int(days[is_new].min())
    is_learnt &= (limit.first_day_of_season(today, rows["forecast_date"]) <= days) & (days < today)
    chosen = np.flatnonzero((is_new | is_learnt) & ~rows["_repeat"].to_numpy(dtype=bool))

    numbers = {ORIGINAL: rows["prediction"].to_numpy(), WRITTEN: np.where(is_new, written, past.issued)}
    numbers[CONFIRMED] = is_learnt
    numbers |= _earlier_runs(past, written, is_new)
    key = [name for name in (*series, *tables.DATES, "quantile", "_step") if name != "model"]
    table = rows[tables.present(rows, key)].assign(**numbers).take(chosen)
    model = rows["model"].iloc[0]
    return [Entry(model, own.dropna(axis=1, how="all")) for _, own in table.groupby("forecast_date")]


def _earlier_runs(past: Past, written: Floats, is_new: Bools) -> dict[str, np.ndarray]:
    """What earlier runs wrote for the same originals, since one of those files may be the one that is submitted."""
    entries = past.entries
    same_originals = is_new & entries.same_round(past.rows["prediction"].to_numpy(), ORIGINAL)
    columns: dict[str, np.ndarray] = {}
    for column in entries.other.columns:
        if column == WRITTEN or column.startswith(EARLIER_PREFIX):
            values = entries.values(column)
            is_kept = same_originals & ~np.isnan(values) & ~entries.same_round(written, column)
            if is_kept.any():
                columns[f"{EARLIER_PREFIX}{len(columns) + 1}"] = np.where(is_kept, values, np.nan)
    differs = (entries.other_sizes > 0) & ~entries.same_round(written, WRITTEN)
    return {REWRITTEN: is_new & (differs | (entries.values(REWRITTEN) == 1)), **columns}
