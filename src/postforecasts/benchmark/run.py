"""The benchmark as users call it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from postforecasts.benchmark.of_methods import ORIGINAL, proposer
from postforecasts.benchmark.report import report_html, report_text
from postforecasts.benchmark.scoring import Entry, score_seasons
from postforecasts.benchmark.seasons import Season, choose_seasons, season_names
from postforecasts.benchmark.seen import labelled
from postforecasts.benchmark.summary import RIVALS, counted, ratios, summary
from postforecasts.core.errors import require
from postforecasts.hub.files.writing import replacing
from postforecasts.methods import Method, MethodLike, configure, resolve


@dataclass(frozen=True, repr=False)
class Benchmark:
    """What :func:`run_benchmark` found. Printed, it is the command's table.

    Attributes:
        seasons: The seasons that were scored.
        sums: The scores summed by round, from which the figures come.

    Example:
        >>> import postforecasts as pf
        >>> result = pf.run_benchmark(seasons="italy_2024_25", data="simulated")
        >>> result.summary.query("method == 'original'")[["season", "models", "median"]]
                  season  models  median
        3  italy_2024_25      12     1.0
        7            All      12     1.0
    """

    seasons: list[Season]
    sums: pd.DataFrame

    @classmethod
    def of(
        cls,
        seasons: list[Season],
        entries: list[Entry],
        seen: Collection[str] | None = None,
        verbose: bool = False,
    ) -> "Benchmark":
        """Score just these methods or ensembles."""
        sums = counted(score_seasons(seasons, entries, verbose))
        return cls(seasons, labelled(sums, seasons, entries, seen))

    @cached_property
    def ratios(self) -> pd.DataFrame:
        """The rows of :func:`benchmark`."""
        return ratios(self.sums)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each ``season`` and ``method``, and for each method in ``"All"`` seasons together.

        - ``models`` counts the models and targets. ``median`` and ``worst`` are of their ratios.
        - ``ratio`` is their geometric mean, with a 95% interval from ``lower`` to ``upper``.
        - ``ensemble`` is the same for the hub's own ensemble alone, with ``ensemble_lower`` and ``ensemble_upper``.
        - ``paired`` is the same with ``guarded`` in place of the originals, so below 1 is better than ``guarded``.
          It has ``paired_lower`` and ``paired_upper``.
        - ``log_ratio``, ``coverage_50``, ``coverage_95``, ``max_harm``, ``seen`` and ``simulated`` are as in
          :func:`benchmark`.

        In ``"All"``, seasons count equally, and means of ratios are geometric, so ``median`` is a mean of medians.
        The intervals are those of :func:`eval_methods`, with the seasons taken as independent.
        """
        return summary(self.sums)

    def plot(self) -> Any:
        """An Altair chart with a dot for each model and target, by season and method."""
        from postforecasts.benchmark.charts import model_dots

        return model_dots(self.ratios, self.summary, self.seasons)

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the tables and the chart as one web page, which needs no network."""
        page = report_html(self.summary, self.seasons, self.plot())
        with replacing(Path(path)) as temporary:
            temporary.write_text(page, encoding="utf-8")

    def __repr__(self) -> str:
        return report_text(self.summary, self.seasons)


def benchmark(
    methods: MethodLike | Iterable[MethodLike] = RIVALS,
    seasons: str | Iterable[str] = "development",
    max_harm: float | None = None,
    *,
    seen: str | Iterable[str] | None = None,
    data: str | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Replay past seasons of real hubs, and find how much each method would have changed each model's score.

    A *ratio* is a model's summed WIS after the method over that of its own forecasts, for one target and season, so
    0.9 is 10% better. It counts from twelve rounds on. Methods learn from the outcomes as they were reported, and are
    scored on the final ones. Forecasts are clipped at zero, before a method and after it. Results of built-in
    methods are cached, and yours never are. :func:`run_benchmark` adds a summary with intervals, and a chart.

    Args:
        methods: Names from :func:`available_methods`, or results of :func:`by_round` or :func:`configure`.
        seasons: ``"development"`` is the season of 2025-26 on FluSight, the US Covid-19 hub and RespiCast: try your
            ideas there. ``"test"``, or ``"national"``, is nine seasons of Italy, Germany, Canada and Ontario: run
            those once, when your method is fixed. ``"all"`` is both. You may also name hubs such as ``"italy"``, or
            seasons such as ``"italy_2024_25"``. Germany's ARE in 2024-25 is left out: we saw that its outcomes
            were in another unit only after we had scored it.
        max_harm: Put every one of the methods under this limit on harm, such as 0.05. It holds on the outcomes as
            they stood, so revisions can take a ratio past it.
        seen: The seasons that you fitted or designed your own methods on, named likewise; ``[]`` for none.
        data: ``"real"``, or ``"simulated"`` for small made-up hubs. None takes those, with a warning, only if the
            real ones cannot be fetched.
        verbose: Show a progress bar on standard error.

    Returns:
        A row for each ``season``, ``method``, ``model`` and ``target_type``, with its ``ratio``. ``log_ratio`` is
        that on the scale of log(1 + x). ``coverage_50`` and ``coverage_95`` are the shares of outcomes inside those
        intervals, ``rounds`` counts the rounds, and ``is_ensemble`` marks the hub's own ensemble. ``max_harm`` is the
        method's limit, or NaN. ``seen`` says whether the method's fit or design had seen the season: ``"no"``,
        ``"design"``, ``"second test"`` for the limit on the national hubs, or ``"unknown"`` for your own.
        ``simulated`` marks made-up data.

    Example:
        >>> import postforecasts as pf
        >>> def unchanged(forecasts, outcomes, past):
        ...     return forecasts["prediction"]
        >>> rows = pf.benchmark([pf.by_round(unchanged)], "italy_2024_25", data="simulated")
        >>> rows[["method", "model", "target_type", "ratio"]].head(2)
              method       model target_type  ratio
        0  unchanged  calibrated       Cases    1.0
        1  unchanged  calibrated      Deaths    1.0
    """
    chosen: list[Entry] = [*resolve(methods, {"max_harm": max_harm})]
    require(chosen, "Name at least one method.")
    stated = None if seen is None else season_names(seen)
    return Benchmark.of(choose_seasons(seasons, data), chosen, stated, verbose).ratios


def run_benchmark(
    methods: MethodLike | Iterable[MethodLike] = (),
    seasons: str | Iterable[str] = "development",
    max_harm: float | None = None,
    *,
    seen: str | Iterable[str] | None = None,
    data: str | None = None,
    verbose: bool = False,
) -> Benchmark:
    """Set your methods beside ``auto``, ``pretrained`` and ``guarded``, as ``postforecasts benchmark`` does.

    The arguments are those of :func:`benchmark`, but ``max_harm`` holds for your methods alone. The result has the
    ``ratios``, a ``summary`` with intervals and the paired difference from ``guarded``, a chart and a report.

    Example:
        >>> import postforecasts as pf
        >>> result = pf.run_benchmark(["cqr"], "italy_2024_25", data="simulated")
        >>> result.summary.query("season == 'All'")["method"].tolist()
        ['cqr', 'auto', 'pretrained', 'guarded', 'original']
    """
    own = resolve(methods, {"max_harm": max_harm})
    require(
        own or max_harm is None, "Name a method to put under the limit. The three rivals stay as they are."
    )
    entries = _beside_rivals(own)
    stated = None if seen is None else season_names(seen)
    return Benchmark.of(choose_seasons(seasons, data), entries, stated, verbose)


def _beside_rivals(methods: list[Method]) -> list[Entry]:
    """The user's come first, so that a mistake in one shows at once. One that only shares a rival's name is renamed."""
    rivals = {name: configure(name) for name in RIVALS}
    own = []
    for method in methods:
        rival = rivals.get(method.name)
        if rival is None:
            own.append(method)
        elif proposer(method) != proposer(rival) or method.limit != rival.limit:
            own.append(replace(method, name=f"{method.name} (yours)"))
    return [*own, *rivals.values(), ORIGINAL]
