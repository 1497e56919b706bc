"""From sums of scores to the benchmark's figures, with the intervals of the book's Appendix A."""

import numpy as np
import pandas as pd

from postforecasts.benchmark.sums import KEYS
from postforecasts.scoring.changes import ALL, relative_changes

FEWEST_ROUNDS = 12  # of a model and target, for its ratio to count
#: What a user's method is set beside.
RIVALS = ("auto", "pretrained", "guarded")
CONFIDENCE = 0.95
SEASON = ["season", "method"]
CELL = [*SEASON, "model", "target_type"]
COVERAGES = {"coverage_50": "covered_50", "coverage_95": "covered_95"}
#: For ``seen``, over seasons of which a method had seen only some.
IN_PART = "in part"


def counted(sums: pd.DataFrame) -> pd.DataFrame:
    """Keep the models and targets that have enough rounds with outcomes."""
    return sums[sums.groupby(CELL)["forecast_date"].transform("nunique") >= FEWEST_ROUNDS]


def ratios(sums: pd.DataFrame) -> pd.DataFrame:
    """A row for each season, method, model and target, with its summed WIS over that of its originals."""
    cells = sums.groupby(CELL, sort=False)
    totals = cells[["wis", "original_wis", "log_wis", "original_log_wis", "n", *COVERAGES.values()]].sum()
    columns = {
        "ratio": totals["wis"] / totals["original_wis"],
        "log_ratio": totals["log_wis"] / totals["original_log_wis"],
        **{name: totals[count] / totals["n"] for name, count in COVERAGES.items()},
        "rounds": cells["forecast_date"].nunique(),
        "is_ensemble": cells["is_ensemble"].first(),
    }
    return pd.DataFrame(columns).join(cells[_labels(sums)].first()).reset_index()


def summary(sums: pd.DataFrame, against: str = "guarded") -> pd.DataFrame:
    """A row for each season and method, and then for each method in ``"All"``. :class:`Benchmark` lists the columns.

    ``against`` is the method with which the others are paired.
    """
    each = ratios(sums).groupby(SEASON, sort=False)
    totals = sums.groupby(SEASON)[["n", *COVERAGES.values()]].sum()
    table = each.agg(
        models=("ratio", "size"),
        median=("ratio", "median"),
        worst=("ratio", "max"),
        log_ratio=("log_ratio", geometric_mean),
    )
    table = table.assign(**{name: totals[count] / totals["n"] for name, count in COVERAGES.items()})
    table = table.join(each[_labels(sums)].first())

    over_seasons = {"models": "sum", "median": geometric_mean, "worst": "max", "log_ratio": geometric_mean}
    over_seasons |= dict.fromkeys(COVERAGES, "mean") | dict.fromkeys(_labels(sums), _common_label)
    table = _with_overall(table, table.groupby("method", sort=False).agg(over_seasons))

    table = table.join(average_ratio(sums))
    table = table.join(_named("ensemble", average_ratio(sums[sums["is_ensemble"]])))
    table = table.join(_named("paired", average_ratio(paired_with(sums, against))))
    first = ["models", "median", "ratio", "lower", "upper", "ensemble", "ensemble_lower", "ensemble_upper"]
    last = _labels(sums)
    return table[[*first, *table.columns.drop([*first, *last]), *last]].reset_index()


def paired_with(sums: pd.DataFrame, method: str) -> pd.DataFrame:
    """The other methods' rows, with this one's scores on the same forecasts in place of the original's."""
    key = ["season", *KEYS]
    is_rival = sums["method"] == method
    rival = sums.loc[is_rival, [*key, "wis"]].rename(columns={"wis": "original_wis"})
    return sums.loc[~is_rival, [*key, "method", "wis", "n"]].merge(rival, on=key)


def average_ratio(sums: pd.DataFrame) -> pd.DataFrame:
    """By season and method, the geometric mean ``ratio`` over models and targets, from ``lower`` to ``upper``.

    ``"All"`` is the geometric mean of the seasons, which are taken as independent.
    """
    if sums.empty:
        no_rows = pd.MultiIndex.from_frame(sums[SEASON])
        return pd.DataFrame(index=no_rows, columns=["ratio", "lower", "upper"], dtype=float)
    scores = ["wis", "original_wis"]
    cells = sums.groupby(CELL, sort=False)[scores]
    totals = cells.sum()
    ratio = (totals["wis"] / totals["original_wis"]).groupby(SEASON, sort=False).agg(geometric_mean)

    # With each model's scores as shares of their own totals, a ratio of sums varies as the geometric mean does.
    shares = sums[[*SEASON, "forecast_date", "target_end_date", "n"]].join(ratio.rename("ratio"), on=SEASON)
    shares[scores] = (sums[scores] / cells.transform("sum")).to_numpy()
    shares["wis"] *= shares["ratio"]
    changes = relative_changes(shares, ["season"], CONFIDENCE).set_index(SEASON)
    table = ratio.to_frame("ratio").join(1 + changes[["lower", "upper"]])

    methods = table.groupby("method", sort=False)
    overall = methods[["ratio"]].agg(geometric_mean)
    for end, sign in (("lower", -1), ("upper", 1)):
        squares = _log(table[end] / table["ratio"]) ** 2
        distance = squares.groupby("method").agg(lambda own: own.sum(skipna=False)) ** 0.5
        overall[end] = overall["ratio"] * np.exp(sign * distance / methods.size())
    return _with_overall(table, overall)


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(_log(values).mean()))


def _log(values: pd.Series) -> pd.Series:
    with np.errstate(divide="ignore"):  # a perfect score has a ratio of zero
        return values.transform(np.log)


def _with_overall(by_season: pd.DataFrame, overall: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([by_season, pd.concat({ALL: overall}, names=["season"])])


def _named(name: str, average: pd.DataFrame) -> pd.DataFrame:
    return average.set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1)


def _labels(sums: pd.DataFrame) -> list[str]:
    """What a figure must not be read without."""
    return [column for column in ("seen", "simulated") if column in sums]


def _common_label(labels: pd.Series) -> object:
    return labels.iloc[0] if labels.nunique() == 1 else IN_PART
