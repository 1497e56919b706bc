"""Saying why some forecasts have no outcome."""

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Ints
from postforecasts.core.versions import DATE
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.lookup import Lookup
from postforecasts.hub.read.time_steps import WEEKDAYS, weekday_of


def explain_unmatched(
    target: str, wanted: pd.DataFrame, lacking: Bools, sizes: Ints, lookups: list[Lookup], findings: Findings
) -> None:
    """Count the rows by reason, except those that are simply too recent. If no forecast matched, say so.

    ``wanted`` has one model's forecasts of the target, and ``sizes`` the number of rows in each.
    """
    days = tables.days(wanted[DATE])[lacking]
    sizes = sizes[lacking]
    model = wanted["model"].iloc[0]
    known = np.concatenate([[], *(lookup.days for lookup in lookups)]).astype(np.int64)
    if not len(known):
        findings.unscored[f"there are no outcomes for {target}"] += int(sizes.sum())
        if lacking.all():
            _say_no_match(model, target, "", findings)
        return

    are_dates = wanted[DATE].dtype.kind == "M"
    first, last = known.min(), known.max()
    since, until = _shown(first, are_dates), _shown(last, are_dates)
    skipped = (first <= days) & (days <= last)
    findings.unscored[f"they are from before the first outcome ({since})"] += int(sizes[days < first].sum())
    findings.unscored["the outcomes skip their place or date"] += int(sizes[skipped].sum())
    if not lacking.all():
        return

    outcomes_weekday = weekday_of(known) if are_dates else None
    weekdays = np.unique(days % 7)
    if outcomes_weekday is not None and len(weekdays) == 1 and weekdays[0] != outcomes_weekday:
        findings.add(
            Kind.WEEKDAYS, target, forecasts=WEEKDAYS[weekdays[0]], outcomes=WEEKDAYS[outcomes_weekday]
        )
    elif (days <= last).any():
        _say_no_match(model, target, f" The outcomes cover {since} to {until}.", findings)


def _shown(day: np.int64, is_date: bool) -> str:
    return str(day.astype("datetime64[D]") if is_date else day)


def _say_no_match(model: str, target: str, cover: str, findings: Findings) -> None:
    findings.add(Kind.NO_MATCH, model, target=target, cover=cover)
    findings.name_unused_files()
