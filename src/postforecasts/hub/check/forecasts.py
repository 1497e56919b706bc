"""Signs of a mistake in forecasts that can be used all the same."""

import re
import unicodedata
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.bounds import Bounds
from postforecasts.core.columns import take
from postforecasts.core.errors import require_known
from postforecasts.core.knowledge import Knowledge, Reported
from postforecasts.core.levels import centre
from postforecasts.core.panel import Forecasts
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.join import require_one_value

_INVISIBLE_OR_ACCENT = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff\u0300-\u036f]")
_SEPARATORS = re.compile(r"(?:[\s_]|(?<=\w)[-\u2010-\u2015](?=\w))+")
_PUNCTUATION = " .,;:!?'\"‘’“”。、"
#: Bad forecasts are several times off. A round that is this far off is in another unit.
WRONG_UNIT = 30
WEEK = 7


def check_hub(reader: Reader, findings: Findings) -> None:
    """The checks that need every partition."""
    if reader.outcomes is not None:
        require_one_value(reader.outcomes, findings)
    for _, name in reader.rules.renamed:  # a misspelt one would otherwise do nothing
        require_known("column in --column", name, sorted(findings.seen["headers"]))
    for condition in reader.conditions:
        seen = findings.seen["filter", condition.column]
        for value in condition.values if seen and condition.relation in ("=", "!=") else []:
            require_known(condition.column, value, sorted(seen))
    if unknown := sorted(findings.seen["unknown locations"]):
        findings.add(Kind.UNKNOWN_LOCATIONS, *map(repr, unknown))
    for topic, values in findings.seen.items():
        if topic[0] == "names":
            _check_spellings(topic[1].replace("target_type", "target"), values, findings)
    _check_horizons(reader, findings)


def _check_spellings(column: str, values: dict, findings: Findings) -> None:
    alike = defaultdict(list)
    for value in sorted(value for value in values if isinstance(value, str)):
        alike[_bare(value)].append(repr(value))
    if twins := [" and ".join(group) for group in alike.values() if len(group) > 1]:
        findings.add(Kind.SPELLINGS, *twins, column=column)


def _bare(name: str) -> str:
    """A name without its case, width, accents, outer punctuation and leading zeros."""
    text = _INVISIBLE_OR_ACCENT.sub("", unicodedata.normalize("NFKD", name).casefold())
    text = _SEPARATORS.sub(" ", text).strip(_PUNCTUATION)
    number = re.fullmatch(r"0*(\d+)(\.0+)?", text)
    return number[1] if number else text


def _check_horizons(reader: Reader, findings: Findings) -> None:
    """One example serves for all the targets."""
    places, by_target = findings.seen["leads"], defaultdict[str, dict](lambda: defaultdict(list))
    for target, horizon, lead in sorted(places):
        by_target[target][horizon].append(lead)
    pairs = {
        target: _contradiction(leads, reader.rules.days_in_step(target))
        for target, leads in by_target.items()
    }
    if wrong := [target for target, pair in pairs.items() if pair]:
        first, second = (
            f"horizon {horizon} is {lead} days ahead ({places[wrong[0], horizon, lead]})"
            for horizon, lead in pairs[wrong[0]]
        )
        findings.add(Kind.HORIZONS, *wrong, first=first, second=second)


def _contradiction(leads: dict[int, list[int]], step: int | None) -> list[tuple[int, int]]:
    """Hubs number horizons differently, and some let teams submit on different days.

    So all that must hold is that a later horizon lies further ahead, and that none spans a whole step.
    """
    for near, far in pairwise(leads):
        if leads[near][-1] >= leads[far][0]:
            return [(near, leads[near][-1]), (far, leads[far][0])]
    gaps = [(leads[far][0] - leads[near][0]) / (far - near) for near, far in pairwise(leads)]
    step = step or max(round(min(gaps, default=WEEK)), 1)
    for horizon, own in leads.items():
        if own[-1] - own[0] >= step:
            return [(horizon, own[0]), (horizon, own[-1])]
    return []


def see_levels(forecasts: Forecasts, findings: Findings) -> None:
    """Note the levels that one model gives most often for each target."""
    codes, targets = pd.factorize(take(forecasts.table["target_type"], forecasts.first_rows))
    scored = [codes[panel.forecasts[~np.isnan(panel.outcomes)]] for panel in forecasts.panels]
    counts = np.array([np.bincount(own, minlength=len(targets)) for own in scored])
    for target, own in zip(targets, counts.T, strict=True):
        if own.any():
            levels = tuple(forecasts.panels[own.argmax()].levels.tolist())
            findings.see("levels", {(target, levels): forecasts.table["model"].iloc[0]})


def check_levels(findings: Findings) -> None:
    """The WIS is a mean over levels, so one distribution scores differently at different ones."""
    seen = findings.seen["levels"]
    targets = [target for target, _ in seen]
    if uneven := {levels: model for (target, levels), model in seen.items() if targets.count(target) > 1}:
        shared = ",".join(f"{level:g}" for level in sorted(set.intersection(*map(set, uneven)))) or "LEVELS"
        cases = [f"{len(levels)} from {uneven[levels]}" for levels in sorted(uneven, key=len, reverse=True)]
        findings.add(Kind.UNEVEN_LEVELS, *cases, shared=shared)


def check_unit(forecasts: Forecasts, outcomes: Floats, which: str, findings: Findings) -> None:
    """Set each round's medians against ``outcomes``, one for each forecast: in total, and in most forecasts."""
    medians = np.empty(len(outcomes))
    for panel in forecasts.panels:
        medians[panel.forecasts] = centre(panel.levels, panel.quantiles)
    usable = (medians > 0) & (outcomes > 0)
    far = usable & ((medians > WRONG_UNIT * outcomes) | (WRONG_UNIT * medians < outcomes))
    if not far.any():
        return
    rounds, keys = tables.groups(forecasts.keys, ["model", "target_type", "forecast_date"])
    known = outcomes >= 0
    given, seen = (np.bincount(rounds, np.where(known, values, 0)) for values in (medians, outcomes))
    for number in np.flatnonzero(2 * np.bincount(rounds, far) > np.bincount(rounds, known)):
        ratio, (model, target, made) = given[number] / seen[number], keys.iloc[number]
        if ratio > 0 and not 1 / WRONG_UNIT < ratio < WRONG_UNIT:
            size = f"{float(f'{max(ratio, 1 / ratio):.1g}'):,.12g}"
            words = f"{size} times" if ratio > 1 else f"1/{size} of"
            findings.add(
                Kind.WRONG_UNIT, f"{model}, {str(made)[:10]}", target=target, ratio=words, outcomes=which
            )


def check_range(forecasts: Forecasts, bounds: Bounds, written: Bools, findings: Findings) -> None:
    """Whatever the method, such forecasts are changed, and they often show a mistake."""
    beyond, crossed = np.zeros((2, len(written)), dtype=bool)
    for panel in forecasts.panels:
        own, values = panel.forecasts, panel.quantiles
        beyond[own] = (values.min(axis=1) < bounds.lowest[own]) | (values.max(axis=1) > bounds.highest[own])
        crossed[own] = (values[:, 1:] < values[:, :-1]).any(axis=1)
    for flags, fault, remedy in (
        (beyond, "values beyond the hub's limits", "cut off"),
        (crossed, "crossed quantiles", "sorted"),
    ):
        named = forecasts.keys.loc[flags & written, ["model", "target_type", "location", "forecast_date"]]
        for *series, made in named.drop_duplicates().to_numpy():
            findings.add(
                Kind.REPAIRED, ", ".join(map(str, [*series, str(made)[:10]])), fault=fault, remedy=remedy
            )


def check_latest_outcomes(known: Knowledge, written: Bools, findings: Findings) -> None:
    """For forecasts that are about to be submitted: are they in the outcomes' unit, and are those up to date?"""
    forecasts, reports, final = known.forecasts, known.reports, known.reports.final()
    if not len(reports.days):
        return
    origins = forecasts.origin_days
    first, stop = (final.span(known.places, days)[0] for days in (final.days.min(), origins))
    check_unit(
        forecasts,
        np.where(written & (stop > first), final.values[stop - 1], np.nan),
        "latest outcomes",
        findings,
    )
    for target, own in forecasts.keys.groupby("target_type").indices.items():
        mine = np.isin(reports.places, known.places[own])
        dates = np.unique(reports.days[mine])
        if not written[own].any() or len(dates) < 2 or forecasts.keys["forecast_date"].dtype.kind != "M":
            continue
        today, step = origins[own][written[own]].max(), int(np.median(np.diff(dates)))
        begins = known.begins[own[0]] if isinstance(known, Reported) else today
        earlier = np.unique(origins[own][(begins <= origins[own]) & (origins[own] < today)])
        lags = _ages(earlier, reports.days[mine], reports.published[mine])
        usual = int(np.median(lags)) if len(lags) else step
        if (lag := today - dates[-1]) >= usual + max(step, WEEK):
            findings.add(
                Kind.STALE, target, last=str(dates[-1].astype("datetime64[D]")), days=lag, usual=usual
            )


def _ages(rounds: Ints, days: Ints, published: Ints) -> Ints:
    """How old the latest known outcome was on each of these days."""
    order = np.argsort(published)
    known = np.searchsorted(published[order], rounds, side="right")
    return (rounds - np.maximum.accumulate(days[order])[known - 1])[known > 0]
