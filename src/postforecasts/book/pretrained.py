"""What the book shows of ``pretrained``. Each result comes from a fit that left its hub out."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

import postforecasts.book.pretraining as pretraining
from postforecasts.benchmark.of_methods import ORIGINAL
from postforecasts.benchmark.scoring import score_seasons
from postforecasts.benchmark.seasons import Season
from postforecasts.benchmark.summary import average_ratio, geometric_mean
from postforecasts.benchmark.sums import KEYS, covered, log_wis
from postforecasts.book.pretraining import DATA_SETS, GROUPS, HUBS, DataSet
from postforecasts.core.arrays import Floats
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.errors import require, require_known
from postforecasts.core.knowledge import Knowledge
from postforecasts.core.loss import wis
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.protocols import AS_REPORTED
from postforecasts.core.versions import outcomes_as_of
from postforecasts.crossval import unadjusted
from postforecasts.datasets.current import CURRENT_HUBS, VERSIONED
from postforecasts.datasets.national import NATIONAL_HUBS
from postforecasts.datasets.project import data_file
from postforecasts.datasets.simulate import simulate_hub, simulate_versions
from postforecasts.datasets.stand_ins import ENSEMBLE, STUDY, why_no_real_data
from postforecasts.explanation.pretrained import explain
from postforecasts.hub.jobs.known_outcomes import OUTCOMES
from postforecasts.methods import Method, configure
from postforecasts.methods.options import Options
from postforecasts.methods.pretrained import with_coefficients
from postforecasts.methods.pretrained.features import FEATURES
from postforecasts.methods.pretrained.method import situations
from postforecasts.methods.pretrained.model import PARTS, VERDICT, Coefficients, blend, verdict
from postforecasts.methods.pretrained.stored import shipped
from postforecasts.scoring.changes import ALL

ENSEMBLES = {
    "EuroCOVIDhub-ensemble",
    ENSEMBLE,
    *(hub.ensemble for hub in CURRENT_HUBS.values()),
    *(hub.ensemble for hub in NATIONAL_HUBS.values()),
}
SUMS = [*KEYS, "original_wis", "original_log_wis", "wis", "log_wis", "covered", "n", "method"]
CELL = ["data_set", "method", "model", "target_type"]
FIXED_BLENDS = {"Baseline alone": 1.0, "Half and half": 0.5}  # the baseline's weight


def left_out_coefficients(hub: str, without: str = "") -> Coefficients:
    """The fit that saw nothing of ``hub``, and optionally none of a group of features either."""
    require_known("hub", hub, HUBS)
    require_known("group of features", without, ["", *GROUPS])
    return _fits()[hub, without]


@cache
def _fits() -> dict[tuple[str, str], Coefficients]:
    return pretraining.read_left_out(data_file(pretraining.LEFT_OUT_FILE))


@cache
def left_out(hub: str, without: str = "") -> Method:
    """``pretrained`` with :func:`left_out_coefficients`, for use wherever a method is."""
    name = f"without {without}" if without else "pretrained"
    return with_coefficients(left_out_coefficients(hub, without), name)


def fixed_blends(hub: str | None = None) -> list[Method]:
    """The baseline of ``pretrained`` at fixed weights, from the shipped fit or from that without ``hub``.

    They share that method's context, so a run with all three computes the baseline once.
    """
    learnt = left_out(hub, "") if hub else configure("pretrained")

    def fit(weight: float, batch: Batch, options: Options) -> Adjustment:
        assert batch.context is not None
        fixed = np.where(np.isin(VERDICT, ["trust_centre", "trust_spread"]), weight, batch.context)
        return learnt.fit(replace(batch, context=fixed), options)

    return [replace(learnt, name=name, fit=partial(fit, weight)) for name, weight in FIXED_BLENDS.items()]


def left_out_scores(
    data: str | None = None,
    rivals: Iterable[str] = ("auto", "pit"),
    groups: Iterable[str] = GROUPS,
    hubs: Collection[str] = HUBS,
    outcomes: str = "reported",
    blends: bool = False,
) -> pd.DataFrame:
    """Sums of scores by data set, method, model, target and dates, with outcomes as reported.

    The methods are the original, the ``rivals``, ``pretrained``, and that fitted without each of the ``groups``.
    ``blends`` adds the :func:`fixed_blends`. With ``outcomes="final"`` they all learn from those instead.
    """
    require_known("kind of outcomes", outcomes, OUTCOMES)
    simulated = data == "simulated"
    if data is None:
        simulated = why_no_real_data([*STUDY, *CURRENT_HUBS]) is not None
    parts = []
    for hub in hubs:
        methods = [ORIGINAL, *map(configure, rivals), *(left_out(hub, group) for group in ("", *groups))]
        if blends:
            methods += fixed_blends(hub)
        season = Season(hub, hub, partial(_load, hub, simulated, outcomes), floor=None)
        sums = as_shown(score_seasons([season], methods), [season])
        for data_set in _data_sets(hub, simulated):
            parts.append(sums[data_set.holds(sums["forecast_date"])].assign(data_set=data_set.name))
    return pd.concat(parts, ignore_index=True)


def _load(hub: str, simulated: bool, outcomes: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    if simulated:
        table = simulate_hub(1 if hub == "uk" else 6, 24, seed=HUBS.index(hub))
        versions = simulate_versions(table) if hub in CURRENT_HUBS else None
    else:
        table, versions = pretraining.hub_with_outcomes(hub)
    if outcomes == "final" and versions is not None:
        versions = outcomes_as_of(versions).assign(as_of=pd.NaT)
    return table, versions


def _data_sets(hub: str, simulated: bool) -> list[DataSet]:
    if simulated:
        return [DataSet(f"Simulated hub {HUBS.index(hub) + 1}", hub)]
    return [data_set for data_set in DATA_SETS if data_set.hub == hub]


def summed_scores(table: pd.DataFrame, versions: pd.DataFrame | None, methods: list[Method]) -> pd.DataFrame:
    """The rows of :func:`left_out_scores` for any forecasts and methods."""
    season = Season("", "", lambda: (table, versions), floor=None)
    return as_shown(score_seasons([season], [ORIGINAL, *methods]), [season])[SUMS]


def as_shown(sums: pd.DataFrame, seasons: Iterable[Season]) -> pd.DataFrame:
    """The benchmark's sums under the chapters' names. ``covered`` is by the 90% interval, and NaN without one."""
    titles = sums["season"].map({season.name: season.title for season in seasons})
    return sums.rename(columns={"covered_90": "covered"})[SUMS].assign(data_set=titles, hub=sums["season"])


def forecast_metrics(panel: Panel, size: Floats) -> Floats:
    """Each forecast's WIS, its WIS on the log of 1 + ``size`` × the value, and whether its 90% interval covers."""
    natural = wis(panel.quantiles, panel.outcomes, panel.levels)
    return np.column_stack([natural, log_wis(panel, size), covered(panel, 0.05)])


def model_ratios(scores: pd.DataFrame) -> pd.DataFrame:
    """Each model and target's WIS as a share of its original's, on both scales, and its 90% coverage."""
    sums = scores.groupby(CELL, sort=False, as_index=False).sum(numeric_only=True, min_count=1)
    return sums[CELL].assign(
        ratio=sums["wis"] / sums["original_wis"],
        log_ratio=sums["log_wis"] / sums["original_log_wis"],
        coverage=sums["covered"] / sums["n"],
    )


def measure(scores: pd.DataFrame) -> pd.DataFrame:
    """By data set and method, the geometric mean ``ratio`` over models and targets, with a 95% interval.

    Also that on the log scale, the ``worst`` model and target, the hub's own ``ensemble``, and the 90% ``coverage``.
    ``"All"`` is the geometric mean of the data sets, taken as independent; its ensembles are the current hubs'.
    """
    by = ["data_set", "method"]
    ratios = model_ratios(scores)
    ratios["ensemble"] = ratios["ratio"].where(ratios["model"].isin(ENSEMBLES))
    each = ratios.groupby(by, sort=False)
    table = each[["log_ratio", "ensemble"]].agg(geometric_mean).assign(worst=each["ratio"].max())
    totals = scores.groupby(by)[["covered", "n"]].sum(min_count=1)
    table = table.assign(coverage=totals["covered"] / totals["n"]).reset_index()

    current = table["data_set"].isin(scores.loc[scores["hub"].isin(VERSIONED), "data_set"])
    each = table.assign(ensemble=table["ensemble"].where(current)).groupby("method", sort=False)
    overall = each[["log_ratio", "ensemble"]].agg(geometric_mean)
    overall = overall.assign(worst=each["worst"].max(), coverage=each["coverage"].mean(), data_set=ALL)

    table = pd.concat([table, overall.reset_index()], ignore_index=True)
    table = table.join(average_ratio(scores.rename(columns={"data_set": "season"})), on=by)
    return table[[*by, "ratio", "lower", "upper", "log_ratio", "worst", "ensemble", "coverage"]]


def as_changes(measured: pd.DataFrame) -> pd.DataFrame:
    """The ratios of :func:`measure` as relative changes, in the columns that the charts take."""
    changes = (measured[["ratio", "lower", "upper"]] - 1).rename(columns={"ratio": "relative_change"})
    names = measured.filter(["data_set", "protocol", "method"]).rename(columns={"data_set": "data"})
    return pd.concat([names, changes], axis=1)


def feature_worth(measured: pd.DataFrame) -> pd.DataFrame:
    """How much the ratio in :func:`measure` rises when a group of features is left out of the fit."""
    ratios = measured.set_index(["method", "data_set"])["ratio"].unstack(sort=False)
    without = ratios[ratios.index.str.startswith("without ")] - ratios.loc["pretrained"]
    without = without.rename(index=lambda name: name.removeprefix("without "))
    return without.sort_values(ALL, ascending=False).rename_axis(index="group", columns=None).reset_index()


def coefficient_table(hub: str | None = None) -> pd.DataFrame:
    """A row per feature and a column per part of the model: the shipped fit, or that without ``hub``."""
    coefficients = left_out_coefficients(hub) if hub else shipped().coefficients
    meanings = pd.DataFrame.from_dict(FEATURES, orient="index", columns=["group", "meaning"])
    return meanings.join(pd.DataFrame(coefficients)).reset_index(names="feature")


@dataclass(frozen=True)
class Ingredients:
    """One forecast, and all that goes into its adjustment. Only the quantiles are on the natural scale."""

    levels: Floats
    quantiles: Floats
    adjusted: Floats  # by the package, to check a calculation against
    outcome: float
    latest: float  # the root of the latest report
    unit: float
    features: pd.Series
    coefficients: pd.DataFrame  # a row per feature and a column per part, zero where it is not used
    explanation: pd.Series  # as from ``explain_pretrained``


def ingredients(df: pd.DataFrame, versions: pd.DataFrame | None, hub: str, **which: object) -> Ingredients:
    """The forecast in ``df`` that ``which`` picks by its columns, under the fit that left ``hub`` out."""
    coefficients = left_out_coefficients(hub)
    forecasts = unadjusted(df, model=which.get("model"), target_type=which.get("target_type"))
    wanted = _picked(forecasts, which)
    kinds: list[Knowledge] = AS_REPORTED.knowledge(forecasts, versions, quiet=True)
    known = next(kind for kind in reversed(kinds) if kind.members[wanted].all())
    chosen, situation = next(pair for pair in situations(known) if wanted[pair[0]].any())
    row = int(wanted[chosen].argmax())
    series = situation.series
    numbers = verdict(coefficients, situation)
    return Ingredients(
        series.levels,
        series.quantiles[row],
        blend(series.levels, series.quantiles, numbers)[row],
        float(forecasts.outcomes[wanted][0]),
        float(situation.latest[row]),
        float(situation.unit[row]),
        pd.Series({name: numbers[name][row] for name in FEATURES}),
        pd.DataFrame(coefficients).reindex(index=list(FEATURES), columns=list(PARTS)).fillna(0),
        explain([known], wanted, coefficients).iloc[0],
    )


def _picked(forecasts: Forecasts, which: dict[str, object]) -> np.ndarray:
    wanted = np.ones(len(forecasts.keys), dtype=bool)
    for column, value in which.items():
        wanted &= (forecasts.keys[column] == value).to_numpy()
    require(wanted.sum() == 1, f"{wanted.sum():,} forecasts match {which}. Name exactly one.")
    return wanted
