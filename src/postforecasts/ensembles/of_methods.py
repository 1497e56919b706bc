"""The ensemble of post-processing methods."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools
from postforecasts.core.columns import repeated, stack, take, take_rows
from postforecasts.core.errors import require, require_known
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.protocols import Protocol
from postforecasts.core.results import Predictions, collect_predictions
from postforecasts.crossval import Loop
from postforecasts.ensembles.blend import blend


def add_ensemble(
    combined: Predictions,
    methods: Any = None,
    *,
    solver: str = "exact",
    max_iter: int = 10_000,
    sort_quantiles: bool = True,
    name: str = "ensemble",
    parallel: bool | int = True,
    verbose: bool = False,
    versions: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Append the best convex combination of the methods as one more method, so that you need not choose one.

    Per series and pair of levels, the combined bounds are Σ wₘ lₘ and Σ wₘ uₘ over the methods m. The weights w ≥ 0
    sum to 1, and minimise the interval score of those bounds on the series' past.

    The median is the original's. Under ``one_step`` the weights are fitted once, on the training rows.
    Under ``realtime`` they are refitted for each forecast, and equal while its history is too short.
    :func:`ensemble_weights` reads them back.

    Args:
        combined: The result of :func:`collect_predictions`, with its training rows.
        methods: The members; by default every method but ``original``.
        solver: ``"exact"`` solves the linear programme; ``"nlopt"`` iterates, and may stop short.
        max_iter: The most evaluations that NLopt may use for one fit.
        sort_quantiles: Sort each combined forecast.
        name: The new rows' ``method``.
        parallel: As in :func:`update_predictions`.
        verbose: Show a progress bar.
        versions: The same outcomes as reported that the methods learnt from, if any.

    Returns:
        One table of all the methods and the new one, whose rows hold each member's weight as ``weight:METHOD``.

    References:
        Herp and Beck (2022), *Post-Processing Covid-19 Forecasts*, University of Göttingen.

    Example:
        >>> import postforecasts as pf
        >>> df = pf.simulate_hub(1, 8, horizons=[1], quantiles=[0.25, 0.5, 0.75])
        >>> result = pf.add_ensemble(pf.update_predictions(df, ["cqr", "qsa_uniform"]))
        >>> result.method.unique().tolist()
        ['original', 'cqr', 'qsa_uniform', 'ensemble']
        >>> pf.ensemble_weights(result).member.unique().tolist()
        ['cqr', 'qsa_uniform']
    """
    table = collect_predictions(combined)
    tables.require_columns(table, ["method", *tables.SETTINGS], "Pass the result of `update_predictions`.")
    require_known("solver", solver, ["exact", "nlopt"])
    require(max_iter >= 1, "max_iter must be 1 or more.")
    require(
        versions is not None or tables.LEARNT_FROM not in table,
        "The methods learnt from outcomes as reported. Pass the same `versions`, or the ensemble would look ahead.",
    )
    forecasts = Forecasts(table)
    names = _member_names(forecasts.keys, methods, name)
    protocol = _protocol(forecasts)
    validation = _validation(forecasts, protocol)
    panels_of = _panels_by_method(forecasts, ["original", *names])

    forecasts.panels = panels_of["original"]  # the loop visits these alone
    knowledge = protocol.knowledge(forecasts, versions, quiet=True)
    loop = Loop(forecasts, protocol, knowledge, sort_quantiles, parallel=parallel, verbose=verbose)
    members = {member: panels_of[member] for member in names}
    blended = blend(loop, members, name, validation, solver, max_iter)
    return stack([table, _as_rows(forecasts, blended, name)])


def _member_names(table: pd.DataFrame, methods: Any, name: str) -> list[str]:
    present = table["method"].unique().tolist()
    require(name not in present, f"The table already has a method {name!r}. Give this one another `name`.")
    require("original" in present, "The ensemble needs the 'original' rows, for its median.")
    names = tables.as_list(methods) or [method for method in present if method != "original"]
    require(names, "The ensemble needs at least one method besides 'original'.")
    for member in names:
        require_known("method", member, present)
    return names


def _protocol(forecasts: Forecasts) -> Protocol:
    settings = take_rows(forecasts.table, forecasts.first_rows, tables.SETTINGS[1:]).drop_duplicates()
    require(len(settings) == 1, "The methods were run under different protocols or settings. Run them alike.")
    name, n_training, reporting_delay, min_history = settings.iloc[0]
    return Protocol(name, int(n_training) or None, int(reporting_delay), int(min_history))


def _validation(forecasts: Forecasts, protocol: Protocol) -> Bools:
    validation = np.asarray(take(forecasts.table["split"], forecasts.first_rows) == "validation")
    if protocol.n_training or protocol.name == "one_step":
        require(
            not validation.all(),
            "The ensemble learns from the training rows, and the table has none. Add it before you extract a split.",
        )
    return validation


def _panels_by_method(forecasts: Forecasts, names: list[str]) -> dict[str, list[Panel]]:
    """Each method's part of each panel. Panels are sorted, so the parts line up task by task."""
    method_of = forecasts.keys["method"].to_numpy()
    task_of = forecasts.tasks("method")
    panels_of: dict[str, list[Panel]] = {name: [] for name in names}
    for panel in forecasts.panels:
        methods = method_of[panel.forecasts]
        tasks = task_of[panel.forecasts]
        expected = tasks[methods == names[0]]
        for name, own in panels_of.items():
            places = np.flatnonzero(methods == name)
            require(
                len(places) and np.array_equal(tasks[places], expected),
                f"Method {name!r} does not cover the same forecasts and levels as the rest. Filter all methods alike.",
            )
            own.append(panel.take(places))
    return panels_of


def _as_rows(forecasts: Forecasts, panels: list[Panel], name: str) -> pd.DataFrame:
    """The rows that the panels came from, with their new values, as those of a new method."""
    rows = np.sort(np.concatenate([panel.rows.ravel() for panel in panels]))
    narrowed = copy(forecasts)
    narrowed.table = take_rows(forecasts.table, rows, list(forecasts.table.columns))
    renumbered = [replace(panel, rows=np.searchsorted(rows, panel.rows)) for panel in panels]
    return narrowed.table.assign(method=repeated([name], [len(rows)]), **narrowed.columns(renumbered))
