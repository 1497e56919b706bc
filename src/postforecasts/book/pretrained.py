"""What the book shows of ``pretrained``. Each result comes from a fit that left its hub out."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

import postforecasts.book.pretraining as pretraining
from postforecasts.book.data import STUDY, why_no_real_data
from postforecasts.book.pretraining import DATA_SETS, GROUPS, HUBS, DataSet
from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.errors import require, require_known
from postforecasts.core.knowledge import Knowledge
from postforecasts.core.levels import position
from postforecasts.core.loss import wis
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.protocols import AS_REPORTED
from postforecasts.core.versions import outcomes_as_of
from postforecasts.crossval import Loop, unadjusted
from postforecasts.datasets.current import CURRENT_HUBS, VERSIONED
from postforecasts.datasets.project import data_file
from postforecasts.datasets.simulate import simulate_hub, simulate_versions
from postforecasts.explanation.pretrained import explain
from postforecasts.hub.jobs.known_outcomes import OUTCOMES
from postforecasts.methods import Method, configure
from postforecasts.methods.options import Options
from postforecasts.methods.pretrained import with_coefficients
from postforecasts.methods.pretrained.features import FEATURES
from postforecasts.methods.pretrained.method import situations
from postforecasts.methods.pretrained.model import PARTS, VERDICT, Coefficients, blend, verdict
from postforecasts.methods.pretrained.stored import shipped
from postforecasts.scoring.changes import ALL, relative_changes

ENSEMBLES = {"EuroCOVIDhub-ensemble", "slightly-narrow", *(hub.ensemble for hub in CURRENT_HUBS.values())}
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
    """Sums of scores by data set, method, model, target and dates, as reported, a model at a time.

    The methods are the original, the ``rivals``, ``pretrained``, and that fitted without each of the ``groups``.
    ``blends`` adds the :func:`fixed_blends`. With ``outcomes="final"`` they all learn from those instead.
    """
    simulated = data == "simulated" or (data is None and why_no_real_data([*STUDY, *CURRENT_HUBS]))
    parts = []
    require_known("kind of outcomes", outcomes, OUTCOMES)
    for hub in hubs:
        number = HUBS.index(hub)
        if simulated:
            table = simulate_hub(1 if hub == "uk" else 6, 24, seed=number)
            loaded = table, simulate_versions(table) if hub in CURRENT_HUBS else None
            data_sets = [DataSet(f"Simulated hub {number + 1}", hub)]
        else:
            loaded, data_sets = (
                pretraining.hub_with_outcomes(hub),
                [one for one in DATA_SETS if one.hub == hub],
            )
        if outcomes == "final" and loaded[1] is not None:
            loaded = loaded[0], outcomes_as_of(loaded[1]).assign(as_of=pd.NaT)
        methods = [*map(configure, rivals), *(left_out(hub, group) for group in ("", *groups))]
        sums = summed_scores(*loaded, methods + (fixed_blends(hub) if blends else []))
        del loaded
        parts += [
            sums[one.holds(sums["forecast_date"])].assign(data_set=one.name, hub=hub) for one in data_sets
        ]
    return pd.concat(parts, ignore_index=True)


def summed_scores(table: pd.DataFrame, versions: pd.DataFrame | None, methods: list[Method]) -> pd.DataFrame:
    """The rows of :func:`left_out_scores` for any forecasts and methods."""
    return pd.concat(_score(own, versions, methods) for _, own in table.groupby("model", sort=False))


def _score(table: pd.DataFrame, versions: pd.DataFrame | None, methods: list[Method]) -> pd.DataFrame:
    forecasts = unadjusted(table)
    loop = Loop(forecasts, AS_REPORTED, AS_REPORTED.knowledge(forecasts, versions, quiet=True))
    codes, keys = tables.groups(forecasts.keys, ["model", "target_type", *tables.DATES])
    # The data of 2021 are rates, and the log scale is that of 1 + the count.
    people = table["population"].to_numpy()[forecasts.first_rows] / 100_000 if "population" in table else None

    def sums(panels: list[Panel]) -> pd.DataFrame:
        scores = np.full((len(codes), 3), np.nan)
        for panel in panels:
            size = np.ones(len(panel.outcomes)) if people is None else people[panel.forecasts]
            scores[panel.forecasts] = forecast_metrics(panel, size)
        scored = pd.DataFrame(scores, columns=["wis", "log_wis", "covered"]).assign(n=~np.isnan(scores[:, 0]))
        return scored.groupby(codes).sum()

    original = sums(forecasts.panels)
    keys = keys.assign(original_wis=original["wis"], original_log_wis=original["log_wis"])
    results = {"original": original} | {method.name: sums(loop.run(method)) for method in methods}
    return pd.concat([keys.join(own).assign(method=name) for name, own in results.items()]).query("n > 0")


def forecast_metrics(panel: Panel, size: Floats) -> Floats:
    """Each forecast's WIS, its WIS on the log of 1 + ``size`` × the value, and whether its 90% interval covers."""
    quantiles, outcomes, levels = panel.quantiles, panel.outcomes, panel.levels
    logs = np.log1p(quantiles.clip(0) * size[:, None]), np.log1p(outcomes.clip(0) * size)
    lower, upper = (quantiles[:, position(levels, level)] for level in (0.05, 0.95))
    covered = (lower <= outcomes) & (outcomes <= upper)
    return np.column_stack([wis(quantiles, outcomes, levels), wis(*logs, levels), covered])


def model_ratios(scores: pd.DataFrame) -> pd.DataFrame:
    """Each model and target's WIS as a share of its original's, on both scales, and its 90% coverage."""
    sums = scores.groupby(CELL, sort=False, as_index=False).sum(numeric_only=True)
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
    ratios, by = model_ratios(scores), ["data_set", "method"]
    ratios["ensemble"] = ratios["ratio"].where(ratios["model"].isin(ENSEMBLES))
    each = ratios.groupby(by, sort=False)
    table = each[["ratio", "log_ratio", "ensemble"]].agg(_geometric_mean).assign(worst=each["ratio"].max())
    totals = scores.groupby(by)[["covered", "n"]].sum()
    table["coverage"] = totals["covered"] / totals["n"]

    # With each model's scores as shares of their own totals, a ratio of sums varies as the geometric mean does.
    shares = scores[["wis", "original_wis"]] / scores.groupby(CELL)[["wis", "original_wis"]].transform("sum")
    shares["wis"] *= scores.join(table["ratio"], on=by)["ratio"]
    paired = scores.assign(wis=shares["wis"], original_wis=shares["original_wis"])
    ends = pd.concat([relative_changes(own, ["data_set"], 0.95) for _, own in paired.groupby("data_set")])
    table = table.join(1 + ends.set_index(by)[["lower", "upper"]]).reset_index()

    current = table["data_set"].isin(scores.loc[scores["hub"].isin(VERSIONED), "data_set"])
    each = table.assign(ensemble=table["ensemble"].where(current)).groupby("method", sort=False)
    overall = each[["ratio", "log_ratio", "ensemble"]].agg(_geometric_mean)
    overall = overall.assign(worst=each["worst"].max(), coverage=each["coverage"].mean(), data_set=ALL)
    for end, sign in (("lower", -1), ("upper", 1)):
        distances = (table[end] / table["ratio"]).map(np.log).groupby(table["method"])
        squares = distances.agg(lambda own: (own**2).sum(skipna=False))
        overall[end] = overall["ratio"] * np.exp(sign * squares**0.5 / each.size())
    columns = [*by, "ratio", "lower", "upper", "log_ratio", "worst", "ensemble", "coverage"]
    return pd.concat([table, overall.reset_index()], ignore_index=True)[columns]


def as_changes(measured: pd.DataFrame) -> pd.DataFrame:
    """The ratios of :func:`measure` as relative changes, in the columns that the charts take."""
    changes = (measured[["ratio", "lower", "upper"]] - 1).rename(columns={"ratio": "relative_change"})
    names = measured.filter(["data_set", "protocol", "method"]).rename(columns={"data_set": "data"})
    return pd.concat([names, changes], axis=1)


def _geometric_mean(values: pd.Series) -> float:
    return float(np.exp(values.map(np.log).mean()))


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
    row, series, numbers = int(wanted[chosen].argmax()), situation.series, verdict(coefficients, situation)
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
