"""Regenerating the published figures, and setting them beside the originals."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from os import PathLike

import numpy as np
import pandas as pd

from postforecasts.core.errors import PostforecastsError, require, require_known
from postforecasts.core.filters import Condition, filter_rows
from postforecasts.core.results import ensemble_weights, extract_training_set
from postforecasts.core.samples import samples_to_quantiles
from postforecasts.core.table import SERIES, as_list, require_columns
from postforecasts.crossval import update_predictions
from postforecasts.datasets.project import data_file
from postforecasts.datasets.study import load_course, load_hub, load_uk
from postforecasts.ensembles.of_methods import add_ensemble
from postforecasts.ensembles.of_models import ensemble_models
from postforecasts.methods import STUDY_METHODS
from postforecasts.scoring.scores import score
from postforecasts.scoring.transform import transform_forecasts

DATASETS = ("uk", "hub", "course", "course_log")
#: The study's ensemble leaves the multiplicative form out.
ENSEMBLE_MEMBERS = tuple(method for method in STUDY_METHODS if method != "cqr_multiplicative")
COURSE_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
MATCHES = "matches"
DIFFERS = "expected to differ"
MISMATCH = "MISMATCH"


def published_figures(reference: str | PathLike[str] | None = None) -> pd.DataFrame:
    """The table of figures to meet, with a tolerance for each that is expected to match."""
    try:
        figures = pd.read_csv(reference or data_file("reference.csv"), dtype=str, keep_default_na=False)
        columns = ["source", "dataset", "protocol", "sort_quantiles", "subset", "split", "method", "metric"]
        require_columns(figures, [*columns, "value", "tolerance", "note"], "Follow data/reference.csv.")
        return figures.assign(
            value=figures["value"].astype(float), tolerance=pd.to_numeric(figures["tolerance"])
        )
    except (OSError, ValueError) as error:
        raise PostforecastsError(f"Cannot read the figures in {reference}: {error}") from error


def reproduce(
    datasets: Iterable[str] | str = DATASETS,
    *,
    recomputed: bool = False,
    reference: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """Regenerate the figures of the book's two sources, and set each beside the published one.

    The sources are the study of Herp and Beck (2022) and the NFIDD course (doi:10.5281/zenodo.21063961). Use
    it to check an installation, or a change to a method. It needs the real data, and fetches them if need be.

    Args:
        datasets: Any of ``"uk"``, ``"hub"``, ``"course"`` and ``"course_log"``.
        recomputed: Also check the figures that an independent implementation computed.
        reference: Another table of figures, laid out like ``data/reference.csv``.

    Returns:
        A row for each figure. ``dataset``, ``protocol``, ``subset``, ``split``, ``method`` and ``metric`` say
        which it is. ``value`` is the published number and ``regenerated`` is ours. ``status`` is ``"matches"``
        if they differ by at most ``tolerance``, and else ``"MISMATCH"``. A figure with no tolerance is
        ``"expected to differ"``, and its ``note`` says why.

    >>> figures = reproduce("uk")
    >>> cqr = figures.query("method == 'cqr' and metric == 'wis' and split == 'validation' and subset == ''")
    >>> cqr[["value", "regenerated", "status"]].round(2).to_numpy().tolist()
    [[62.15, 62.15, 'matches']]
    """
    figures = _chosen_figures(as_list(datasets), recomputed, reference)
    course = cache(lambda: course_ensembles(samples_to_quantiles(load_course(), COURSE_LEVELS)))
    regenerated = pd.Series(np.nan, index=figures.index)
    for (dataset, protocol, sort), rows in figures.groupby(["dataset", "protocol", "sort_quantiles"]):
        if dataset.startswith("course"):
            tables = _course_tables(course(), log_scale=dataset == "course_log")
        else:
            tables = _study_tables(dataset, protocol, sort == "True", set(rows["method"]))
        regenerated[rows.index] = _regenerate_all(rows, tables)
    within = (regenerated - figures["value"]).abs() <= figures["tolerance"]
    exempt = figures["tolerance"].isna() & regenerated.notna()
    status = np.select([within, exempt], [MATCHES, DIFFERS], MISMATCH)
    return figures.assign(regenerated=regenerated, status=status).reset_index(drop=True)


def _chosen_figures(
    datasets: list[str], recomputed: bool, reference: str | PathLike[str] | None
) -> pd.DataFrame:
    for dataset in datasets:
        require_known("data set", dataset, DATASETS)
    figures = published_figures(reference)
    figures = figures[figures["dataset"].isin(datasets)]
    if not recomputed:
        figures = figures[figures["source"] == "published"]
    require(len(figures), "There are no figures for those data sets.")
    return figures


def course_ensembles(quantiles: pd.DataFrame) -> pd.DataFrame:
    """The course's three models and its ensembles of them, with the course's settings."""
    origins = np.unique(quantiles["forecast_date"])
    trained = partial(ensemble_models, quantiles, reporting_delay=0, min_history=1)
    filtered = [model for model in quantiles["model"].unique() if model != "Random walk"]
    qra = trained("qra", window=22, lag=1)
    by_horizon = trained("qra", by="horizon", window=22, lag=1, name="QRA by horizon")
    parts = [
        ensemble_models(quantiles, "mean"),
        ensemble_models(quantiles, "median"),
        ensemble_models(quantiles, "median", models=filtered, name="Median filtered ensemble"),
        trained("inverse_wis", window=14, lag=14),
        qra[qra["forecast_date"] >= origins[1]],
        by_horizon[by_horizon["forecast_date"] >= origins[2]],
    ]
    return pd.concat([quantiles, *parts], ignore_index=True)


def largest_weights(combined: pd.DataFrame) -> pd.DataFrame:
    """The heaviest member of each fit (a series and a pair of levels) of a ``one_step`` ensemble."""
    fit = [*SERIES, "quantile"]
    ensemble = combined[(combined["method"] == "ensemble") & (combined["quantile"] < 0.5)]
    weights = ensemble_weights(extract_training_set(ensemble).drop_duplicates(fit))
    return weights.loc[weights.groupby(fit)["weight"].idxmax(), [*fit, "member", "weight"]]


def _course_tables(forecasts: pd.DataFrame, log_scale: bool) -> dict[str, pd.DataFrame]:
    if log_scale:
        forecasts = transform_forecasts(forecasts)
    return {model: rows.assign(origin=rows["forecast_date"]) for model, rows in forecasts.groupby("model")}


def _study_tables(dataset: str, protocol: str, sort: bool, wanted: set[str]) -> dict[str, pd.DataFrame]:
    needed = set(wanted)
    if "ensemble" in wanted:
        needed.update(ENSEMBLE_MEMBERS)
    tables = update_predictions(
        load_uk() if dataset == "uk" else load_hub(),
        [method for method in STUDY_METHODS if method in needed],
        cv_init_training=0.5,
        protocol=protocol,
        sort_quantiles=sort,
    )
    if "ensemble" in wanted:
        combined = add_ensemble(tables, ENSEMBLE_MEMBERS, sort_quantiles=sort)
        tables["ensemble"] = combined[combined["method"] == "ensemble"]
    return tables


def _regenerate_all(figures: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> list[float]:
    @cache  # many figures are means of the same scores
    def scores(method: str, by_quantile: bool) -> pd.DataFrame:
        return score(tables[method], by_quantile)

    values = []
    for _, figure in figures.iterrows():
        require_known("method", figure["method"], tables)
        values.append(_regenerate(figure, tables[figure["method"]], scores))
    return values


def _regenerate(figure: pd.Series, table: pd.DataFrame, scores: Callable[[str, bool], pd.DataFrame]) -> float:
    metric = figure["metric"]
    if metric.startswith("share_max_weight_over_"):
        return float((largest_weights(table)["weight"] > float(metric.rpartition("_")[2])).mean())
    if metric.startswith("largest_weight_"):
        return float((largest_weights(table)["member"] == metric.removeprefix("largest_weight_")).sum())
    filters = [text for text in figure["subset"].split(";") if text]
    if figure["split"] != "all":
        filters.append(f"split={figure['split']}")
    conditions = [Condition.parse(text) for text in filters]
    by_quantile = any(condition.column == "quantile" for condition in conditions)
    scored = scores(figure["method"], by_quantile)
    require_known("metric", metric, scored.columns)
    return float(filter_rows(scored, conditions)[metric].mean())
