"""Signs of a mistake in forecasts that can be used all the same."""

import re
import unicodedata
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.bounds import Bounds
from postforecasts.core.columns import take
from postforecasts.core.doubts import WEEK, Doubt, doubts_of_unit, find_doubts, unit_ratios
from postforecasts.core.errors import DoubtWarning, require_known, warn
from postforecasts.core.knowledge import Knowledge, Reported
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.join import require_one_value
from postforecasts.methods.harm import audit

_INVISIBLE_OR_ACCENT = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff\u0300-\u036f]")
_SEPARATORS = re.compile(r"(?:[\s_]|(?<=\w)[-\u2010-\u2015](?=\w))+")
_PUNCTUATION = " .,;:!?'\"‘’“”。、"


def check_hub(reader: Reader, findings: Findings) -> None:
    """The checks that need every partition."""
    if reader.outcomes is not None:
        require_one_value(reader.outcomes, findings)
    for _, name in reader.rules.renamed:  # a misspelt one would otherwise do nothing
        require_known("column in --column", name, sorted(findings.seen["headers"]))
    for condition in reader.conditions:
        seen = findings.seen["filter", condition.column]
        if seen and condition.relation in ("=", "!="):
            for value in condition.values:
                require_known(condition.column, value, sorted(seen))
    unknown = sorted(findings.seen["unknown locations"])
    if unknown:
        findings.add(Kind.UNKNOWN_LOCATIONS, *map(repr, unknown))
    for topic, values in findings.seen.items():
        if topic[0] == "names":
            _check_spellings(topic[1].replace("target_type", "target"), values, findings)
    _check_horizons(reader, findings)


def _check_spellings(column: str, values: dict, findings: Findings) -> None:
    alike = defaultdict(list)
    for value in sorted(value for value in values if isinstance(value, str)):
        alike[_bare(value)].append(repr(value))
    twins = [" and ".join(group) for group in alike.values() if len(group) > 1]
    if twins:
        findings.add(Kind.SPELLINGS, *twins, column=column)


def _bare(name: str) -> str:
    """A name without its case, width, accents, outer punctuation and leading zeros."""
    text = _INVISIBLE_OR_ACCENT.sub("", unicodedata.normalize("NFKD", name).casefold())
    text = _SEPARATORS.sub(" ", text).strip(_PUNCTUATION)
    number = re.fullmatch(r"0*(\d+)(\.0+)?", text)
    return number[1] if number else text


def _check_horizons(reader: Reader, findings: Findings) -> None:
    """One example serves for all the targets."""
    places = findings.seen["leads"]
    leads_by_target: dict[str, dict[int, list[int]]] = {}
    for target, horizon, lead in sorted(places):
        leads_by_target.setdefault(target, {}).setdefault(horizon, []).append(lead)
    wrong = {}
    for target, leads in leads_by_target.items():
        pair = _contradiction(leads, reader.rules.days_in_step(target))
        if pair:
            wrong[target] = pair
    if not wrong:
        return
    target, pair = next(iter(wrong.items()))
    examples = [
        f"horizon {horizon} is {lead} days ahead ({places[target, horizon, lead]})" for horizon, lead in pair
    ]
    findings.add(Kind.HORIZONS, *wrong, first=examples[0], second=examples[1])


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
    uneven = {levels: model for (target, levels), model in seen.items() if targets.count(target) > 1}
    if not uneven:
        return
    shared = sorted(set.intersection(*map(set, uneven)))
    cases = [f"{len(levels)} from {uneven[levels]}" for levels in sorted(uneven, key=len, reverse=True)]
    findings.add(Kind.UNEVEN_LEVELS, *cases, shared=",".join(f"{level:g}" for level in shared) or "LEVELS")


def check_unit(forecasts: Forecasts, outcomes: Floats, which: str, findings: Findings) -> None:
    """Set each round's medians against ``outcomes``, one for each forecast."""
    _add_doubts(doubts_of_unit(forecasts, unit_ratios(forecasts, outcomes), which), findings)


def check_doubts(knowledge: list[Knowledge], wanted: Bools | bool, findings: Findings) -> None:
    _add_doubts(find_doubts(knowledge).described(wanted), findings)


def _add_doubts(doubts: list[Doubt], findings: Findings) -> None:
    for doubt in doubts:
        findings.add(Kind.IN_DOUBT, *doubt.cases, problem=doubt.problem, advice=doubt.advice)


def warn_of_doubts(findings: Findings) -> None:
    """A program may never read its report, and these must not pass unseen."""
    for note in findings.report(Kind.IN_DOUBT).notes:
        warn(note.removeprefix("Warning: "), DoubtWarning)


def check_limit(method: str, forecasts: Forecasts, results: list[Panel], findings: Findings) -> None:
    """For whole seasons that ran under a limit on harm: did they keep it on the final outcomes?"""
    cases = audit.cases_past_limit(audit.final_ratios(forecasts, results))
    if cases:
        findings.add(Kind.PAST_LIMIT, *cases, method=method, why=audit.WHY)


def check_before_writing(
    knowledge: list[Knowledge], bounds: Bounds, written: Bools, findings: Findings
) -> None:
    """For forecasts that are about to be adjusted and submitted."""
    forecasts = knowledge[0].forecasts
    check_doubts(knowledge, written, findings)
    check_latest_outcomes(knowledge[0], written, findings)
    # An earlier round in another unit would teach the method that the model is far off.
    check_unit(forecasts, np.where(written, np.nan, forecasts.outcomes), "outcomes", findings)
    _check_range(forecasts, bounds, written, findings)


def _check_range(forecasts: Forecasts, bounds: Bounds, written: Bools, findings: Findings) -> None:
    """Whatever the method, such forecasts are changed, and they often show a mistake."""
    beyond = np.zeros(len(written), dtype=bool)
    crossed = np.zeros(len(written), dtype=bool)
    for panel in forecasts.panels:
        own = panel.forecasts
        values = panel.quantiles
        beyond[own] = (values.min(axis=1) < bounds.lowest[own]) | (values.max(axis=1) > bounds.highest[own])
        crossed[own] = (values[:, 1:] < values[:, :-1]).any(axis=1)

    def tell(flags: Bools, fault: str, remedy: str) -> None:
        named = forecasts.keys.loc[flags & written, ["model", "target_type", "location", "forecast_date"]]
        for model, target, location, made in named.drop_duplicates().to_numpy():
            case = f"{model}, {target}, {location}, {str(made)[:10]}"
            findings.add(Kind.REPAIRED, case, fault=fault, remedy=remedy)

    tell(beyond, "values beyond the hub's limits", "cut off")
    tell(crossed, "crossed quantiles", "sorted")


def check_latest_outcomes(known: Knowledge, written: Bools, findings: Findings) -> None:
    """Are the outcomes as recent as usual, for forecasts that are about to be submitted?"""
    forecasts = known.forecasts
    reports = known.reports
    if forecasts.keys["forecast_date"].dtype.kind != "M":
        return
    for target, own in forecasts.keys.groupby("target_type").indices.items():
        of_target = np.isin(reports.places, known.places[own])
        dates = np.unique(reports.days[of_target])
        if not written[own].any() or len(dates) < 2:
            continue
        origins = forecasts.origin_days[own]
        today = origins[written[own]].max()
        step = int(np.median(np.diff(dates)))
        first_version = known.begins[own[0]] if isinstance(known, Reported) else today
        earlier = np.unique(origins[(first_version <= origins) & (origins < today)])
        ages = _ages(earlier, reports.days[of_target], reports.published[of_target])
        usual = int(np.median(ages)) if len(ages) else step
        age = today - dates[-1]
        if age >= usual + max(step, WEEK):
            findings.add(
                Kind.STALE, target, last=str(dates[-1].astype("datetime64[D]")), days=age, usual=usual
            )


def _ages(rounds: Ints, days: Ints, published: Ints) -> Ints:
    """How old the latest known outcome was on each of these days."""
    order = np.argsort(published)
    n_known = np.searchsorted(published[order], rounds, side="right")
    latest = np.maximum.accumulate(days[order])[n_known - 1]
    return (rounds - latest)[n_known > 0]
