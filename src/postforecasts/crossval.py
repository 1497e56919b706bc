"""The one cross-validation loop, and its entry from a long table.

``update_predictions`` sorts the table into panels and makes a ``Loop``. For each method, ``Loop.run`` cuts the panels
into batches that hold only what the protocol lets each forecast know, fits them, and applies any limit on harm.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.bounds import Bounds, from_below
from postforecasts.core.columns import labels, repeated
from postforecasts.core.errors import require, warn
from postforecasts.core.knowledge import Knowledge, knowledge_of
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.progress import run_all
from postforecasts.core.protocols import Protocol
from postforecasts.core.table import LEARNT_FROM, as_frame, parameter_columns, require_columns, select
from postforecasts.methods import STUDY_METHODS, Method, MethodLike, resolve
from postforecasts.methods.harm.guard import Issued, guard
from postforecasts.methods.harm.seasons import Limit
from postforecasts.methods.own.by_forecast import ByForecast
from postforecasts.methods.own.by_round import ByRound
from postforecasts.methods.pretrained.method import UNLIMITED, is_unlimited

# Small enough for an even load on the threads, and large enough that they seldom wait for the GIL.
CHUNK_FORECASTS = 4096


class Chunk(NamedTuple):
    batch: Batch
    panel: int
    places: Ints  # of the batch's forecasts in that panel
    kind: int  # of knowledge: forecasts older than every version of their outcomes are a second kind


@dataclass
class Loop:
    """Panels in, adjusted panels out. Every job that runs a method does so here, and sorts only once."""

    forecasts: Forecasts
    protocol: Protocol
    knowledge: list[Knowledge]  # none under `one_step`
    sort_quantiles: bool = True
    lower_limit: float | None = None
    parallel: bool | int = True
    verbose: bool = False
    #: If only these forecasts are wanted, panels without one stay as they are, so odd levels there stop nothing.
    needed: Bools | None = None
    _chunks: dict[tuple[str, ...], list[Chunk]] = field(default_factory=dict)
    _arranging: Lock = field(default_factory=Lock)  # methods may run side by side
    _contexts: dict[Callable, list[Any]] = field(default_factory=dict)
    _preparing: Lock = field(default_factory=Lock)
    #: Each method of `by_round` that has run here, with its predictions.
    _answered: list[tuple[ByRound, Floats]] = field(default_factory=list, init=False)

    @property
    def validation(self) -> Bools:
        return self.protocol.is_validation(self.forecasts.target_days)

    def run(self, method: Method, bounds: Bounds | None = None, issued: Issued | None = None) -> list[Panel]:
        """The method's forecasts as they would be written: within the ``bounds``, and under its limit on harm."""
        if self.protocol.name != "realtime":
            self._check_outside_real_time(method)
        proposals = self.propose(method)
        if method.limit is not None:
            bounds = bounds or from_below(len(self.forecasts.outcomes), self.lower_limit)
            return self.limited(proposals, method.limit, bounds, issued)
        if bounds is not None:
            return [bounds.apply(panel) for panel in proposals]
        return proposals

    def limited(
        self, proposals: list[Panel], limit: Limit, bounds: Bounds, issued: Issued | None = None
    ) -> list[Panel]:
        """The proposals, held back as far as the limit on harm needs."""
        return guard(self.forecasts, proposals, self._real_time(), limit, bounds, issued)

    def propose(self, method: Method) -> list[Panel]:
        """The method's forecasts before any limit on harm."""
        contexts = self._context(method.context) if method.context else []
        if isinstance(method, ByRound):
            return self._propose_by_round(method, contexts)

        def fit(chunk: Chunk) -> Adjustment:
            if not contexts:
                return method(chunk.batch)
            own = self.forecasts.panels[chunk.panel].forecasts[chunk.places]
            return method(replace(chunk.batch, context=contexts[chunk.kind][own]))

        panels = self.map(method.name, fit, method.pool)
        if isinstance(method, ByForecast):
            method.warn_of_passed_over(self.forecasts, panels, self.needed)
        return panels

    def map(self, name: str, fit: Callable[[Chunk], Adjustment], pool: tuple[str, ...] = ()) -> list[Panel]:
        """Fit each chunk of series, pooled over the given columns, and put the results back in their places."""
        with self._arranging:
            if pool not in self._chunks:
                self._chunks[pool] = list(self._arrange(pool))
        chunks = self._chunks[pool]
        results = run_all(fit, chunks, self.parallel, name if self.verbose else None)

        panels = [
            replace(one, quantiles=one.quantiles.copy(), parameters={}) for one in self.forecasts.panels
        ]
        # Written here and in order, since a later kind of knowledge goes over an earlier one.
        for chunk, result in zip(chunks, results, strict=True):
            panel = panels[chunk.panel]
            panel.quantiles[chunk.places] = self._tidied(result.quantiles)
            for column, values in result.parameters.items():
                if column not in panel.parameters:
                    panel.parameters[column] = np.full((len(panel.outcomes), values.shape[1]), np.nan)
                panel.parameters[column][chunk.places] = values
        return panels

    def _propose_by_round(self, method: ByRound, contexts: list[pd.DataFrame]) -> list[Panel]:
        """A user's function sees each round once, however often its proposals are wanted."""
        predictions = next((values for other, values in self._answered if other.fit is method.fit), None)
        if predictions is None:
            predictions = method.predictions(self._real_time(), contexts, self.needed, self.verbose)
            self._answered.append((method, predictions))
        return [
            replace(panel, quantiles=self._tidied(predictions[panel.rows]), parameters={})
            for panel in self.forecasts.panels
        ]

    def _tidied(self, quantiles: Floats) -> Floats:
        if self.sort_quantiles:
            quantiles = np.sort(quantiles, axis=1)
        if self.lower_limit is not None:
            quantiles = quantiles.clip(self.lower_limit)
        return quantiles

    def _arrange(self, pool: tuple[str, ...]) -> Iterator[Chunk]:
        for kind, known in enumerate(self.knowledge or [None]):
            for number, panel in enumerate(self.forecasts.panels):
                if self.needed is not None and not self.needed[panel.forecasts].any():
                    continue
                if known is not None and not known.members[panel.forecasts].any():
                    continue
                batch, order = self.protocol.batch(self.forecasts, panel, known, pool)
                for chunk, part in batch.chunks(CHUNK_FORECASTS):
                    yield Chunk(chunk, number, order[part], kind)

    def _context(self, function: Callable[[Knowledge], Any]) -> list[Any]:
        """One for each kind of knowledge. A method shares them with its limited forms."""
        with self._preparing:
            if function not in self._contexts:
                self._contexts[function] = [function(known) for known in self._real_time()]
        return self._contexts[function]

    def _real_time(self) -> list[Knowledge]:
        return self.knowledge or knowledge_of(self.forecasts, None, self.protocol.reporting_delay)

    def _check_outside_real_time(self, method: Method) -> None:
        """Refuse a limit that the user asked for, and name a method that keeps to real time regardless."""
        require(
            method.limit is None or method.limit_is_built_in,
            f"{method.name} is under a limit on harm, which needs protocol='realtime'. Under "
            f"{self.protocol.name!r} it would count outcomes that were not yet known.",
        )
        if method.limit is not None or isinstance(method, ByRound):
            warn(
                f"{method.name} always runs in real time. Under {self.protocol.name!r} the other methods look "
                "ahead, so use protocol='realtime' to compare it with them."
            )


def update_predictions(
    df: pd.DataFrame,
    methods: MethodLike | Iterable[MethodLike] = STUDY_METHODS,
    *,
    cv_init_training: float | None = None,
    protocol: str = "realtime",
    reporting_delay: int = 1,
    min_history: int = 3,
    models: Any = None,
    locations: Any = None,
    target_types: Any = None,
    horizons: Any = None,
    quantiles: Any = None,
    sort_quantiles: bool = True,
    lower_limit: float | None = None,
    parallel: bool | int = True,
    verbose: bool = False,
    versions: pd.DataFrame | None = None,
    max_harm: float | None = None,
    season_start: str | None = None,
    **options: Any,
) -> dict[str, pd.DataFrame]:
    """Adjust each forecast with what the protocol lets it learn from earlier ones.

    Args:
        df: A long table of quantile forecasts. It is not changed, and its other columns are kept.
        methods: Names from :func:`available_methods`, results of :func:`configure` or :func:`by_round`, or
            functions of one forecast (see :func:`register_method`). By default the study's six.
        cv_init_training: The number (an integer) or share (a fraction) of target dates in the training split.
            With None, all rows are validation under ``realtime`` and fitted in sample under ``one_step``.
        protocol: ``"realtime"`` uses only outcomes known on the forecast date. ``"one_step"`` is the
            published protocol, which looks ahead; ``pretrained``, ``guarded`` and methods from :func:`by_round`
            stay in real time under it.
        reporting_delay: Days from a target date until its outcome is known (``realtime``). Forecasts that are dated
            by a ``cutoff`` column were made once its outcome was out, so for them 1 counts as 0.
        min_history: With fewer known target dates a forecast is not adjusted (``realtime``).
        models: Keep only these models. ``locations``, ``target_types``, ``horizons`` and ``quantiles``
            filter likewise, all before the training length is worked out.
        sort_quantiles: Sort each adjusted forecast, so that its quantiles do not cross.
        lower_limit: Clip adjusted quantiles from below; 0 suits counts.
        parallel: Fit on all cores (True), one (False) or a number of threads. The result is the same.
        verbose: Show a progress bar on standard error.
        versions: The outcomes as they were reported, from :func:`read_versions`. Each forecast then learns
            from them as they stood on its forecast date, and ``true_value`` is only for scoring.
        max_harm: Put every method under this limit on harm, such as 0.05. Over a season, the summed WIS of each
            model and target is then at most 1 + ``max_harm`` times that of its sorted originals, on the outcomes
            as they stood. :func:`explain_limit` reads the account. It needs ``realtime``, and always sorts.
        season_start: The month and day on which the limit's account starts afresh; by default ``"08-01"``.
        **options: Fields of :class:`Options`, for every method that is given by name.

    Returns:
        ``"original"`` and one table per method, each with the rows in the order of ``df``. Added columns
        hold the ``method``, the ``split``, the protocol's settings and the fitted parameters.

    Example:
        >>> import postforecasts as pf
        >>> list(pf.update_predictions(pf.simulate_hub(), ["cqr"], cv_init_training=0.5))
        ['original', 'cqr']
    """
    chosen = resolve(methods, options | {"max_harm": max_harm, "season_start": season_start})
    if any(is_unlimited(method) for method in chosen):
        warn(UNLIMITED)
    forecasts = unadjusted(
        df, model=models, location=locations, target_type=target_types, horizon=horizons, quantile=quantiles
    )
    rule = Protocol.of(forecasts, protocol, cv_init_training, reporting_delay, min_history)
    knowledge = rule.knowledge(forecasts, versions)
    loop = Loop(forecasts, rule, knowledge, sort_quantiles, lower_limit, parallel, verbose)

    table = _with_settings(loop, as_reported=versions is not None)
    results = {"original": table.assign(method=repeated(["original"], [len(table)]))}
    for method in chosen:
        columns = forecasts.columns(loop.run(method))
        results[method.name] = table.assign(method=repeated([method.name], [len(table)]), **columns)
    return results


def _with_settings(loop: Loop, as_reported: bool) -> pd.DataFrame:
    """The table with the split and the protocol as columns, where they survive a filter and a file."""
    rule = loop.protocol
    n_rows = len(loop.forecasts.table)
    table = loop.forecasts.table.assign(
        split=labels(["training", "validation"], loop.validation[loop.forecasts.forecast_of_row]),
        protocol=repeated([rule.name], [n_rows]),
        n_training=np.int32(rule.n_training or 0),
        reporting_delay=np.int32(rule.reporting_delay),
        min_history=np.int32(rule.min_history),
    )
    table = table.drop(columns=LEARNT_FROM, errors="ignore")
    if as_reported:
        table[LEARNT_FROM] = repeated(["reported"], [n_rows])
    return table


def unadjusted(df: pd.DataFrame, **filters: Any) -> Forecasts:
    """The rows that pass the filters, sorted into panels, without what an earlier run fitted."""
    df = as_frame(df)
    require_columns(df, [])
    table = select(df, **filters)
    require(
        "method" not in table or table["method"].nunique() <= 1,
        "The table already holds several methods. Keep the rows of one, such as `method == 'original'`.",
    )
    return Forecasts(table.drop(columns=parameter_columns(table)))
