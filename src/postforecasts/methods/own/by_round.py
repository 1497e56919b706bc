"""A user's function of three long tables, called once for each model and round."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from threading import RLock
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools, Floats
from postforecasts.core.errors import require, some, warn
from postforecasts.core.knowledge import Knowledge
from postforecasts.core.progress import track
from postforecasts.methods.method import Method
from postforecasts.methods.own.errors import FAILURES, MethodError, failure, takes
from postforecasts.methods.own.rounds import ModelRounds, Round, models_rounds, report_spans

RoundFunction = Callable[[pd.DataFrame, pd.DataFrame, pd.DataFrame], Any]

#: A lock for each function. Jobs run side by side, and one that remembers its rounds must not get two runs mixed.
_TURNS: dict[int, Any] = {}
#: A round's answer seems to be for other rows if it misses its own by this share of the originals' spread,
FAR = 0.5
#: and in another order would be this many times closer.
CLOSER = 3


def by_round(function: RoundFunction, name: str | None = None) -> Method:
    """Make a method of your own from a function that sees what a forecaster saw on the day.

    It is called as ``function(forecasts, outcomes, past)`` once for each model and forecast date, the first
    included, and returns one prediction for each row of ``forecasts``. The three tables are its own to change:

    - ``forecasts`` has the round's rows, for all its targets, locations and levels, with no outcomes. Its columns are
      ``model``, ``location``, ``target_type``, ``horizon``, ``forecast_date``, ``target_end_date``, ``quantile`` and
      ``prediction``, and any further task such as ``age_group``. Other columns are held back, since they might give
      an outcome away.
    - ``outcomes`` has each ``true_value`` as it stood that day, sorted by ``location``, ``target_type``, any further
      task and ``target_end_date``. It covers the places that the model has forecast so far. With ``versions``, or
      in a hub, it includes earlier seasons and dates that nobody forecast. Final outcomes, which stand in where
      there are no versions, stop before the first date that the round forecasts. It may be empty.
    - ``past`` has the model's rows from earlier rounds, unadjusted, with ``true_value`` as it stood, or NaN.

    A Series is matched to the rows by the index of ``forecasts``, so the function may sort or group them. A list or an
    array must be in the order in which the rows came, and so must a Series whose index was reset. You get a warning
    if most of a model's rounds seem to be in another order. The result is then sorted, clipped and held to
    ``max_harm`` like any method's. It has no :class:`Options`, and ``min_history`` does not hold it back. It always
    runs in real time, with a warning under ``one_step``.

    A model's rounds come in order of date, one at a time. A weekly :func:`adjust_submission` goes through the earlier
    ones too, so that a function that remembers them gives the same live as in a replay. Keep such a memory for each
    model apart, and clear it when ``past`` is empty: a job may replay a season more than once.

    Args:
        function: Your function.
        name: The method's name; by default the function's.

    Raises:
        MethodError: When the method is run, if the function fails, or does not return one finite number for each
            row. The error names the model and the round.

    Example:
        >>> import postforecasts as pf
        >>> def halfway_to_the_latest(forecasts, outcomes, past):
        ...     series = ["location", "target_type"]
        ...     latest = outcomes.groupby(series)["true_value"].last()
        ...     anchor = forecasts.join(latest, on=series)["true_value"]
        ...     return (forecasts["prediction"] + anchor.fillna(forecasts["prediction"])) / 2
        >>> hub = pf.simulate_hub(1, 4, models={"narrow": (0.4, 0)})
        >>> list(pf.update_predictions(hub, pf.by_round(halfway_to_the_latest)))
        ['original', 'halfway_to_the_latest']
    """
    require(
        callable(function) and not isinstance(function, Method),
        f"`by_round` needs a function of forecasts, outcomes and past, not a {type(function).__name__}.",
    )
    name = name or str(getattr(function, "__name__", "custom"))
    require(takes(function, 3), f"{name} must take three arguments: forecasts, outcomes and past.")
    return ByRound(name, function, fixed_pool=(), context=report_spans)


@dataclass(frozen=True)
class ByRound(Method):
    """The loop does not cut this method's forecasts into batches. It asks for ``predictions``."""

    fit: RoundFunction  # type: ignore[assignment]

    def predictions(
        self, knowledge: list[Knowledge], spans: list[pd.DataFrame], needed: Bools | None, verbose: bool
    ) -> Floats:
        """A value for each row of the table. Rounds after a model's last ``needed`` one stay as they are."""
        forecasts = knowledge[0].forecasts
        calls = []
        for rounds in models_rounds(knowledge, spans):
            wanted = rounds.forecasts if needed is None else rounds.forecasts[needed[rounds.forecasts]]
            if len(wanted):
                last_day = forecasts.origin_days[wanted].max()
                calls += [(int(day), rounds) for day in rounds.days if day <= last_day]
        # By date first, so that what a function remembers of one model is no news of the future to the next.
        calls.sort(key=lambda call: call[0])

        predictions = forecasts.predictions.copy()
        misplaced = defaultdict(list)
        with _TURNS.setdefault(id(self.fit), RLock()):
            for day, rounds in track(calls, len(calls), self.name if verbose else None):
                rows = rounds.rows_on(day)
                predictions[rows] = self._one_round(rounds, day)
                misplaced[rounds.model].append(
                    _seems_misplaced(predictions[rows], forecasts.predictions[rows])
                )
        self._warn_of_order(misplaced)
        return predictions

    def _warn_of_order(self, misplaced: dict[str, list[bool]]) -> None:
        """One odd round may be the method's own doing, but a mistake in its code shows in most."""
        models = [model for model, rounds in misplaced.items() if 2 * sum(rounds) > len(rounds)]
        if models:
            warn(
                f"Method {self.name!r} may return its numbers in the wrong order: in most rounds of {some(models)}, "
                "they fit other rows far better than their own. They were used as they came. If the function sorts "
                "`forecasts`, return a Series that keeps that table's index; `reset_index` and `merge` lose it."
            )

    def _one_round(self, rounds: ModelRounds, day: int) -> Floats:
        tables = rounds.tables_on(day)
        n_rows = len(tables.forecasts)
        is_dated = tables.forecasts["forecast_date"].dtype.kind == "M"
        date = np.datetime64(day, "D") if is_dated else f"day {day}"
        failed = f"Method {self.name!r} failed for {rounds.model} in the round of {date}"
        try:
            result = self.fit(*tables)
        except FAILURES as error:
            hint = _columns_of(rounds.tables_on(day)) if _may_lack_a_column(error) else ""
            raise failure(failed, error, hint) from error

        values = _as_numbers(result, n_rows, failed)
        bad = np.flatnonzero(~np.isfinite(values))
        if len(bad):
            first = rounds.tables_on(day).forecasts.iloc[bad[0]]
            raise MethodError(
                f"{failed}: it returned NaN or infinity for rows {some(bad)} of `forecasts`. The first is "
                f"{first['location']}, {first['target_type']}, horizon {first['horizon']}, level {first['quantile']}. "
                "Where it has nothing to go on, as in a first round, return the prediction as it came."
            )
        return values


def _may_lack_a_column(error: BaseException) -> bool:
    if isinstance(error, AttributeError):
        return isinstance(error.obj, pd.DataFrame)
    return isinstance(error, KeyError)


def _columns_of(tables: Round) -> str:
    return (
        f"`forecasts` has the columns {', '.join(tables.forecasts)}. `past` has those and true_value. "
        f"`outcomes` has {', '.join(tables.outcomes)}."
    )


def _seems_misplaced(answer: Floats, originals: Floats) -> bool:
    """Whether the answer is much like the originals, but only in another order."""
    answer = np.cbrt(answer)  # so that the largest place does not decide alone
    originals = np.cbrt(originals)
    spread = np.abs(originals - originals.mean()).mean()
    as_given = np.abs(answer - originals).mean()
    at_best = np.abs(np.sort(answer) - np.sort(originals)).mean()
    return bool(as_given > FAR * spread and as_given > CLOSER * at_best)


def _as_numbers(result: Any, n_rows: int, failed: str) -> Floats:
    remedy = (
        f"Return one number for each of the {n_rows:,} rows of `forecasts`, as a Series, an array or a list."
    )
    if result is None:
        raise MethodError(f"{failed}: it returned nothing. {remedy}")
    if isinstance(result, pd.DataFrame):
        raise MethodError(f"{failed}: it returned a whole table. {remedy}")
    try:
        if isinstance(result, pd.Series):
            values = _in_order_of_rows(result).to_numpy(dtype=float, na_value=np.nan)
        else:
            values = np.asarray(result, dtype=float)
    except (TypeError, ValueError):
        raise MethodError(
            f"{failed}: the {type(result).__name__} that it returned is not numbers. {remedy}"
        ) from None
    if values.ndim != 1:
        raise MethodError(f"{failed}: it returned values of the shape {values.shape}. {remedy}")
    if len(values) != n_rows:
        raise MethodError(f"{failed}: what it returned has the length {len(values):,}. {remedy}")
    return values


def _in_order_of_rows(result: pd.Series) -> pd.Series:
    """Undo a sort, if the index still numbers the rows. ``groupby().apply`` keeps those numbers in its last level."""
    labels = result.index.get_level_values(-1).to_numpy()
    if labels.dtype.kind != "i":
        return result
    order = np.argsort(labels, kind="stable")
    if not np.array_equal(labels[order], np.arange(len(result))):
        return result
    return result.take(order)
