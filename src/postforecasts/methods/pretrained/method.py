"""``pretrained`` as a method of the loop."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Floats, Ints, expand_spans, spans_of
from postforecasts.core.batch import Adjustment, Batch
from postforecasts.core.errors import counted
from postforecasts.core.knowledge import Knowledge
from postforecasts.core.panel import Panel
from postforecasts.core.table import FITTED_PREFIX
from postforecasts.methods.method import Method
from postforecasts.methods.options import Options
from postforecasts.methods.pretrained.features import REASONS, Situation
from postforecasts.methods.pretrained.history import Series
from postforecasts.methods.pretrained.model import VERDICT, Coefficients, blend, verdict
from postforecasts.methods.pretrained.stored import shipped

LEFT_ALONE = f"{FITTED_PREFIX}left_alone"
UNLIMITED = (
    "Nothing limits the harm of pretrained, which made FluSight's ensemble about 10% worse in 2025-26. "
    "The method guarded keeps a season's loss within 5%, unless outcomes are revised."
)


@dataclass(frozen=True)
class Pretrained(Method):
    coefficients: Coefficients | None = None  # None stands for the shipped ones

    def __call__(self, batch: Batch) -> Adjustment:
        """It needs no record of the model's own, so ``min_history`` does not hold it back."""
        return self.fit(batch, self.options)


def with_coefficients(coefficients: Coefficients | None = None, name: str = "pretrained") -> Method:
    """The method with the coefficients of another fit, or by default with the shipped ones."""
    return Pretrained(
        name, _fit, fixed_pool=(), context=partial(_context, coefficients), coefficients=coefficients
    )


def is_unlimited(method: Method) -> bool:
    return isinstance(method, Pretrained) and method.limit is None


def left_alone_notes(panels: Iterable[Panel], wanted: np.ndarray | None = None) -> list[str]:
    """Why the method left forecasts in its result as they were. Other methods' results give nothing.

    ``wanted`` flags the forecasts to count; by default all.
    """
    counts = np.zeros(len(REASONS) + 1, dtype=np.int64)
    for panel in panels:
        if LEFT_ALONE not in panel.parameters:
            continue
        codes = panel.parameters[LEFT_ALONE][:, 0]
        if wanted is not None:
            codes = codes[wanted[panel.forecasts]]
        counts += np.bincount(codes.astype(np.int64), minlength=len(counts))
    return [
        f"pretrained left {counted(count, 'forecast')} alone: {reason}."
        for count, reason in zip(counts[1:].tolist(), REASONS, strict=True)
        if count
    ]


def situations(known: Knowledge) -> Iterator[tuple[Ints, Situation]]:
    """Each model and target with the same levels: the numbers of its forecasts, and their situation."""
    forecasts = known.forecasts
    pooled = forecasts.series(without=("location", "horizon"))
    for panel in forecasts.panels:
        for rows in pd.Series(panel.forecasts).groupby(pooled[panel.forecasts]).indices.values():
            by_date = rows[np.argsort(forecasts.origin_days[panel.forecasts[rows]], kind="stable")]
            chosen = panel.forecasts[by_date]
            if known.members[chosen].any():
                yield chosen, Situation.of(_series(known, panel.take(by_date)))


def _series(known: Knowledge, panel: Panel) -> Series:
    """One model and target, in order of forecast date, with every report on its places in order of arrival."""
    chosen = panel.forecasts
    origins = known.forecasts.origin_days[chosen]
    own_places, places = np.unique(known.places[chosen], return_inverse=True)
    report_places, positions = expand_spans(*spans_of(known.reports.places, own_places))
    reports = known.reports.take(positions)

    # A report arrives with the first round that is made after its publication and may use its date.
    allowed_from = _first_allowed(origins, known.last_days[chosen], reports.days)
    arrivals = np.searchsorted(origins, np.maximum(reports.published, allowed_from))
    order = np.lexsort((reports.published, arrivals))
    return Series(
        levels=panel.levels,
        quantiles=panel.quantiles,
        places=places,
        origins=origins,
        targets=known.forecasts.target_days[chosen],
        known=np.searchsorted(arrivals[order], np.arange(len(chosen)), side="right"),
        report_places=report_places[order],
        report_days=reports.days[order],
        report_values=reports.values[order],
        published=reports.published[order],
    )


def _first_allowed(origins: Ints, last_days: Ints, days: Ints) -> Ints:
    """For each day, the date of the first round in which some forecast may use its outcome."""
    first_forecasts = np.searchsorted(np.maximum.accumulate(last_days), days)
    after_all_rounds = origins[-1] + 1
    return np.append(origins, after_all_rounds)[first_forecasts]


def _context(coefficients: Coefficients | None, known: Knowledge) -> Floats:
    """The verdict on each forecast, with a column for each name in ``VERDICT``."""
    rows = np.full((len(known.members), len(VERDICT)), np.nan)
    for chosen, situation in situations(known):
        numbers = verdict(coefficients or shipped().coefficients, situation)
        rows[chosen] = np.column_stack([numbers[name] for name in VERDICT])
    return rows


def _fit(batch: Batch, options: Options) -> Adjustment:
    assert batch.context is not None
    numbers = dict(zip(VERDICT, batch.context.T, strict=True))
    parameters = {LEFT_ALONE: numbers["left_alone"][:, None]}
    for name in ("trust_centre", "trust_spread"):
        parameters[FITTED_PREFIX + name] = np.where(numbers["left_alone"], 0, numbers[name])[:, None]
    return Adjustment(blend(batch.levels, batch.quantiles, numbers), parameters)
