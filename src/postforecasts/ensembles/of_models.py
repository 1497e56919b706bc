"""Ensembles of models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats, Ints
from postforecasts.core.errors import require, require_known, warn
from postforecasts.core.panel import Forecasts
from postforecasts.core.protocols import Protocol
from postforecasts.crossval import Loop
from postforecasts.ensembles.combining import NAMES, Combined, Recipe, members_median
from postforecasts.ensembles.crossing import filled_in
from postforecasts.ensembles.cube import Cube, side_by_side
from postforecasts.ensembles.reference import REFERENCE, averaged_with, limited, reference_of
from postforecasts.methods import MethodLike, configure
from postforecasts.methods.harm.seasons import MAX_HARM, SEASON_START, Limit


def ensemble_models(
    df: pd.DataFrame,
    method: str = "mean",
    *,
    models: Any = None,
    weights: Mapping[str, float] | str | None = None,
    by: Any = None,
    window: int | None = None,
    lag: int = 0,
    per_level: bool = False,
    intercept: bool = False,
    reporting_delay: int = 1,
    min_history: int = 3,
    name: str | None = None,
    versions: pd.DataFrame | None = None,
    reference: str | None = None,
    max_harm: float | None = None,
    season_start: str | None = None,
    adjust_members: MethodLike | None = "pretrained",
) -> pd.DataFrame:
    """Combine several models' forecasts into one, which is usually better than most of them.

    The means and medians work level by level: the weighted mean's quantile at the level τ is Σ wₘ qₘ(τ), with
    weights w ≥ 0 that sum to 1. ``"inverse_wis"`` takes wₘ in proportion to 1 / the member's mean WIS so far, and
    ``"qra"`` takes the weights with the lowest pinball loss so far. The linear pool averages the members'
    distribution functions instead, Σ wₘ Fₘ(y). Weights are learnt only from outcomes known on the forecast date.

    Weights are renormalised over the members present for each forecast and level, and are equal where none
    of them has any. ``n_members`` counts those members, :func:`ensemble_weights` reads the weights back, and
    quantiles never cross. Where members give different levels, those that fewer give are kept within the rest,
    with a warning. A table with several post-processing methods gets one ensemble for each.

    Args:
        df: A long table with several models.
        method: ``"mean"`` or ``"median"`` of each level (``"weighted_mean"`` and ``"weighted_median"`` insist
            on ``weights``); ``"linear_pool"``, a mixture of the distributions; a trained weighted mean,
            ``"inverse_wis"`` or ``"qra"`` (quantile regression averaging); or ``"guarded"``, the middle of the
            members weighted by their recent skill on each target, under a limit on harm against the ``reference``.
        models: The members; by default all but the reference.
        weights: For the untrained methods, a weight per model, or ``"inverse_wis"`` to learn them.
        by: Columns whose groups are trained separately. Give ``"target_type"`` where targets differ in size.
        window: Train on forecasts made at most this many days earlier.
        lag: Train on forecasts made at least this many days earlier.
        per_level: QRA. Fit weights for each level.
        intercept: QRA. Fit an additive constant too; :func:`fitted_parameters` reads it back.
        reporting_delay: Days from a target date until its outcome is known.
        min_history: With fewer known forecasts in the group, the weights are equal.
        name: The new model's name.
        versions: The outcomes as they were reported, from :func:`read_versions`, for weights to be learnt from.
        reference: A model to set the ensemble against; under a limit, by default the members' median. The ensemble
            has its forecasts and levels, and its values wherever members are lacking (``"guarded"`` needs three).
        max_harm: The limit on harm against the reference: 0.05 for ``"guarded"``, and none for the others. It and
            ``season_start`` are as in :func:`update_predictions`, and :func:`explain_limit` reads the account.
        adjust_members: ``"guarded"`` averages the middle of the members as they are and after this method. It then
            averages that with the reference after this method, wherever the method changes the reference.

    Returns:
        The ensemble's rows alone, as a new ``model``. Added columns hold ``n_members``, each member's share as
        ``weight:MODEL``, and any reference's values as ``fitted:reference``.

    References:
        Ray et al. (2023), "Comparing trained and untrained probabilistic ensemble forecasts of COVID-19 cases and
        deaths in the United States", *International Journal of Forecasting* 39(3).

    Example:
        >>> import pandas as pd
        >>> import postforecasts as pf
        >>> df = pd.DataFrame({"model": ["a", "b", "c"], "prediction": [10.0, 20.0, 60.0]}).assign(
        ...     location="here", target_type="Cases", horizon=1, quantile=0.5, true_value=25,
        ...     forecast_date="2031-01-06", target_end_date="2031-01-11",
        ... )
        >>> pf.ensemble_models(df, "median")[["model", "prediction", "n_members"]]
                     model  prediction  n_members
        0  Median ensemble        20.0          3
        >>> pf.ensemble_models(df, "weighted_mean", weights={"a": 2, "b": 1, "c": 1}).prediction.tolist()
        [25.0]
    """
    adjustment = None if adjust_members is None else configure(adjust_members)
    recipe = Recipe(method, weights, by, window, lag, per_level, intercept, min_history, adjustment)
    limit = limit_of(method, max_harm, season_start)
    protocol = Protocol("realtime", None, reporting_delay, min_history)
    members = None if models is None else tables.as_list(models)

    forecasts = _forecasts_of(df, members, reference)
    knowledge = protocol.knowledge(forecasts, versions) if recipe.learns else []
    cube = side_by_side(forecasts, members, reference)
    require(cube.models, "The ensemble has no members besides its reference. Name some with `models`.")
    combined = recipe(cube, Loop(forecasts, protocol, knowledge))

    reference_quantiles = cube.reference
    if reference_quantiles is not None:
        warn_of_gaps(reference_quantiles)
    elif limit is not None:
        reference_quantiles = members_median(cube)
    rows = as_table(cube, combined, reference_quantiles).assign(model=name or NAMES[method])
    if limit is None:
        return rows
    against = reference_of(rows)
    known = protocol.knowledge(against, versions, quiet=recipe.learns)
    if recipe.adjustment:
        rows = averaged_with(rows, against, Loop(against, protocol, known).run(recipe.adjustment))
    return limited(rows, against, known, limit)


def limit_of(method: str, max_harm: float | None, season_start: str | None) -> Limit | None:
    """The settings are checked even where there is no limit."""
    limit = Limit(MAX_HARM if max_harm is None else max_harm, season_start or SEASON_START)
    if method == "guarded" or max_harm is not None:
        return limit
    return None


def _forecasts_of(df: pd.DataFrame, members: list[str] | None, reference: str | None) -> Forecasts:
    df = tables.as_frame(df)
    tables.require_columns(df, tables.COLUMNS)
    if reference is not None:
        require_known("reference", reference, df["model"].unique().tolist())
    if members is not None:
        df = tables.select(df, model=[*members, *tables.as_list(reference)])
    return Forecasts(df)


def warn_of_gaps(reference: Floats) -> None:
    lacking = np.isnan(reference).all(axis=1).sum()
    if lacking:
        warn(f"The ensemble leaves out {lacking:,} forecasts that members made and the reference did not.")


def as_table(cube: Cube, combined: Combined, reference: Floats | None) -> pd.DataFrame:
    """The ensemble's rows, with each member's weight."""
    rows, cells = rows_of(cube, combined.quantiles, reference)
    shares = combined.shares[cells]
    added = pd.DataFrame(shares, columns=[f"{tables.WEIGHT_PREFIX}{model}" for model in cube.models])
    if combined.intercepts is not None:
        added[f"{tables.FITTED_PREFIX}intercept"] = combined.intercepts[cells]
    if reference is not None:
        added[REFERENCE] = rows.pop(REFERENCE)
    return rows.assign(n_members=(~np.isnan(shares)).sum(axis=1)).join(added)


def rows_of(
    cube: Cube, quantiles: Floats, reference: Floats | None
) -> tuple[pd.DataFrame, tuple[Ints, Ints]]:
    """Quantiles (tasks, levels) as a long table, and each row's task and level.

    Beside a reference the table has its levels alone, and its values where there are no others.
    """
    if reference is not None:
        quantiles = np.where(np.isnan(reference), np.nan, filled_in(quantiles, reference))
    task, level = np.nonzero(~np.isnan(quantiles))
    rows = cube.keys.take(task).reset_index(drop=True)
    rows = rows.assign(quantile=cube.levels[level], prediction=quantiles[task, level])
    if reference is not None:
        rows[REFERENCE] = reference[task, level]
    return rows, (task, level)
