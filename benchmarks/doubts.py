"""How often numbers are in doubt on the benchmark's seasons, and where."""

from postforecasts.benchmark.of_methods import as_reported
from postforecasts.benchmark.seasons import choose_seasons
from postforecasts.core.doubts import find_doubts

if __name__ == "__main__":
    flagged = 0
    judged = 0
    for season in choose_seasons("all", "real"):
        doubts = find_doubts(as_reported(*season.load(), season.floor).knowledge)
        flagged += doubts.any.sum()
        judged += len(doubts.any)
        for doubt in doubts.described():
            print(f"{season.title}: {doubt.problem} ({'; '.join(doubt.cases)})")
    print(f"{flagged:,} of {judged:,} forecasts are in doubt.")
