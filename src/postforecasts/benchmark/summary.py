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
INTERVAL = ["ratio", "lower", "upper"]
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
    seasons = by_season(sums, against)
    return pd.concat([seasons, overall(seasons)], ignore_index=True)


def by_season(sums: pd.DataFrame, against: str = "guarded") -> pd.DataFrame:
    each = ratios(sums).groupby(SEASON, sort=False)
    totals = sums.groupby(SEASON)[["n", *COVERAGES.values()]].sum()
    parts = [
        _averages(sums),
        _named("ensemble", _averages(sums[sums["is_ensemble"]])),
        each.agg(worst=("ratio", "max"), log_ratio=("log_ratio", geometric_mean)),
        pd.DataFrame({name: totals[count] / totals["n"] for name, count in COVERAGES.items()}),
        _named("paired", _averages(paired_with(sums, against))),
        each[_labels(sums)].first(),
    ]
    table = each.agg(models=("ratio", "size"), median=("ratio", "median"))
    for part in parts:
        table = table.join(part)
    return table.reset_index()


def overall(seasons: pd.DataFrame, name: str = ALL) -> pd.DataFrame:
    """Each method over its rows of :func:`by_season`. Seasons count equally, and means of ratios are geometric."""
    rules = {"models": "sum", "median": geometric_mean, "worst": "max", "log_ratio": geometric_mean}
    rules |= dict.fromkeys(COVERAGES, "mean")
    rules |= dict.fromkeys(_labels(seasons), _common_label)
    table = seasons.groupby("method", sort=False).agg(rules)
    table = table.join(_over_seasons(seasons))
    for kind in ("ensemble", "paired"):
        own = seasons[["method", *_names(kind)]].set_axis(["method", *INTERVAL], axis=1)
        table = table.join(_named(kind, _over_seasons(own)))
    return table.reset_index().assign(season=name)[seasons.columns]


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
    seasons = _averages(sums)
    together = _over_seasons(seasons.reset_index())
    return pd.concat([seasons, pd.concat({ALL: together}, names=["season"])])


def _averages(sums: pd.DataFrame) -> pd.DataFrame:
    if sums.empty:
        no_rows = pd.MultiIndex.from_frame(sums[SEASON])
        return pd.DataFrame(index=no_rows, columns=INTERVAL, dtype=float)
    scores = ["wis", "original_wis"]
    cells = sums.groupby(CELL, sort=False)[scores]
    totals = cells.sum()
    ratio = (totals["wis"] / totals["original_wis"]).groupby(SEASON, sort=False).agg(geometric_mean)

    # With each model's scores as shares of their own totals, a ratio of sums varies as the geometric mean does.
    shares = sums[[*SEASON, "forecast_date", "target_end_date", "n"]].join(ratio.rename("ratio"), on=SEASON)
    shares[scores] = (sums[scores] / cells.transform("sum")).to_numpy()
    shares["wis"] *= shares["ratio"]
    changes = relative_changes(shares, ["season"], CONFIDENCE).set_index(SEASON)
    return ratio.to_frame("ratio").join(1 + changes[["lower", "upper"]])


def _over_seasons(seasons: pd.DataFrame) -> pd.DataFrame:
    """By method. On the log scale, the seasons' distances to each end of their intervals add in quadrature."""
    seasons = seasons.dropna(subset="ratio").set_index("method")
    methods = seasons.groupby("method", sort=False)
    table = methods[["ratio"]].agg(geometric_mean)
    for end, sign in (("lower", -1), ("upper", 1)):
        squares = _log(seasons[end] / seasons["ratio"]) ** 2
        distance = squares.groupby("method").agg(lambda own: own.sum(skipna=False)) ** 0.5
        table[end] = table["ratio"] * np.exp(sign * distance / methods.size())
    return table


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(_log(values).mean()))


def _log(values: pd.Series) -> pd.Series:
    with np.errstate(divide="ignore"):  # a perfect score has a ratio of zero
        return values.transform(np.log)


def _names(kind: str) -> list[str]:
    return [kind, f"{kind}_lower", f"{kind}_upper"]


def _named(kind: str, averages: pd.DataFrame) -> pd.DataFrame:
    return averages.set_axis(_names(kind), axis=1)


def _labels(rows: pd.DataFrame) -> list[str]:
    """What a figure must not be read without."""
    return [column for column in ("max_harm", "seen", "simulated") if column in rows]


def _common_label(labels: pd.Series) -> object:
    return labels.iloc[0] if labels.nunique(dropna=False) == 1 else IN_PART
