"""Why ``adjust`` moved one model's forecasts as it did, or not at all."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools
from postforecasts.core.batch import Adjustment
from postforecasts.core.panel import Panel
from postforecasts.crossval import Chunk, Loop
from postforecasts.explanation import explain_auto
from postforecasts.explanation.limit import standings
from postforecasts.explanation.pretrained import explain
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind
from postforecasts.hub.record.account import Counted
from postforecasts.methods import Method
from postforecasts.methods.auto import auto
from postforecasts.methods.pretrained.method import Pretrained, left_alone_notes


@dataclass(frozen=True)
class Reasons:
    explanation: pd.DataFrame | None
    account: pd.DataFrame | None
    unchanged: str | None  # why, if nothing changed
    has_outcomes: bool


def reasons_for(
    method: Method, loop: Loop, panels: list[Panel], counted: Counted | None, findings: Findings
) -> Reasons:
    """For the forecasts that the loop needed, from what it gave for the method."""
    forecasts = loop.forecasts
    now = loop.needed
    assert now is not None
    panels = [_part(panel, now) for panel in panels]
    is_shown = now[forecasts.forecast_of_row]
    fitted = {name: column[is_shown] for name, column in forecasts.columns(panels).items()}
    table = forecasts.table[is_shown].assign(method=method.name, **fitted)

    account = standings(table, ["method", *forecasts.series_columns]) if method.limit else None
    if account is not None and counted is not None:
        account = counted.beside(account)

    explanation = None
    if method.fit is auto:
        explanation = explain_auto(table)
    elif isinstance(method, Pretrained):
        explanation = explain(loop.knowledge, now, method.coefficients, panels if method.limit else None)

    unchanged = None
    if np.array_equal(fitted["prediction"], forecasts.predictions[is_shown]):
        unchanged = f"Nothing changed for {table['model'].iloc[0]}: {_why_not(method, loop, now)}."
    else:
        for note in left_alone_notes(panels):
            findings.add(Kind.FROM_METHOD, text=note)

    has_outcomes = not np.isnan(forecasts.outcomes).all() or len(loop.knowledge[0].given.days) > 0
    return Reasons(explanation, account, unchanged, has_outcomes)


def _why_not(method: Method, loop: Loop, now: Bools) -> str:
    forecasts = loop.forecasts
    name = method.name
    proposals = [_part(panel, now) for panel in loop.propose(method)]
    if any((panel.quantiles != forecasts.predictions[panel.rows]).any() for panel in proposals):
        vanish = "vanish in rounding, or at the limits of the values"
        if method.limit:
            return f"the changes by {name} are held back by the limit on harm, or {vanish}"
        return f"the changes by {name} {vanish}"

    today = forecasts.origin_days[now].max()
    if method.context:  # it needs no record of the model's own
        if not any((known.reports.published <= today).any() for known in loop.knowledge):
            return "no outcome of its places was known on the forecast date"
        return " ".join(left_alone_notes(proposals)).rstrip(".") or f"{name} found no change worth making"
    if forecasts.origin_days.min() == today:
        return f"it has no earlier round, and {name} learns only from a model's own record"

    most = _most_known_dates(method, loop, now)
    needed = loop.protocol.min_history
    if most == 0:
        return "none of its earlier forecasts of these series had a known outcome on the forecast date"
    if most < needed:
        return f"a series needs {needed} known outcomes (--min-history), and none has more than {most}"
    return f"from up to {most} known target dates, {name} found no change worth making"


def _most_known_dates(method: Method, loop: Loop, now: Bools) -> int:
    def count_dates(chunk: Chunk) -> Adjustment:
        counts = chunk.batch.history_periods[:, None].astype(float)
        return Adjustment(chunk.batch.quantiles, {"dates": counts})

    panels = [_part(panel, now) for panel in loop.map(method.name, count_dates, method.pool)]
    return int(max(panel.parameters["dates"].max(initial=0) for panel in panels if panel.parameters))


def _part(panel: Panel, wanted: Bools) -> Panel:
    own = np.flatnonzero(wanted[panel.forecasts])
    parameters = {name: values[own] for name, values in panel.parameters.items()}
    return replace(panel.take(own), parameters=parameters)
