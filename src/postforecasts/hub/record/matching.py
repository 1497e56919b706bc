"""Finding a table's rows in another, such as a model's own files in the hub's copies or in the record."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.levels import level_codes

#: An account is kept for each target, so rounds are judged target by target.
ROUND = ["target_type", "forecast_date"]
#: Two values are the same if they differ by no more than a file in single precision would make them.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Match:
    """One model's rows, beside those of another table. Each array has one value for each of the first."""

    other: pd.DataFrame
    positions: Ints  # in the other table, or −1
    rounds: Ints
    other_sizes: Ints  # the number of rows that the other table has in that round
    has_more: Bools  # whether some of those match none of ours

    @classmethod
    def of(cls, rows: pd.DataFrame, other: pd.DataFrame, series: list[str]) -> "Match":
        ours = len(rows)
        if not len(other):
            none = np.zeros(ours, dtype=np.int64)
            return cls(other, none - 1, tables.group_codes(rows, ROUND), none, none > 0)
        key = tables.present(other, [name for name in (*series, *tables.DATES) if name != "model"])
        both = pd.concat([rows[[*key, "quantile"]], other[[*key, "quantile"]]], ignore_index=True)
        forecasts = tables.group_codes(both, key)
        level_of_row, levels = level_codes(both["quantile"].to_numpy())
        cells = forecasts * len(levels) + level_of_row
        place_of_cell = np.full(cells.max() + 1, -1)
        place_of_cell[cells[ours:]] = np.arange(len(other))
        positions = place_of_cell[cells[:ours]]

        rounds = tables.group_codes(both[ROUND].take(tables.first_rows(forecasts)), ROUND)[forecasts]
        is_spare = np.ones(len(other), dtype=bool)
        is_spare[positions[positions >= 0]] = False
        sizes = np.bincount(rounds[ours:], minlength=rounds.max() + 1)
        spare = np.bincount(rounds[ours:], is_spare, minlength=len(sizes))
        return cls(other, positions, rounds[:ours], sizes[rounds[:ours]], spare[rounds[:ours]] > 0)

    def values(self, column: str) -> Floats:
        """The other table's number for each row, or NaN."""
        if column not in self.other:
            return np.full(len(self.positions), np.nan)
        return np.append(self.other[column].to_numpy(dtype=float), np.nan)[self.positions]

    def in_whole_round(self, flags: Bools) -> Bools:
        """For each row, whether all rows of its round are flagged."""
        return (np.bincount(self.rounds, ~flags) == 0)[self.rounds]

    def same_round(self, values: Floats, column: str) -> Bools:
        """For each row, whether its round has just the other table's rows, with the numbers in that column."""
        return self.in_whole_round(same(values, self.values(column))) & ~self.has_more


def same(first: Floats, second: Floats) -> Bools:
    return np.abs(first - second) <= TOLERANCE * np.abs(second)
