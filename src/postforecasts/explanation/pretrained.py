"""Why ``pretrained`` moved each forecast, in numbers and in words."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats, divide
from postforecasts.core.errors import require
from postforecasts.core.knowledge import Knowledge
from postforecasts.core.levels import centre
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.core.protocols import Protocol
from postforecasts.core.results import Predictions, collect_predictions
from postforecasts.crossval import Loop, unadjusted
from postforecasts.methods import configure
from postforecasts.methods.pretrained.features import REASONS, Situation, median_and_spread
from postforecasts.methods.pretrained.history import root
from postforecasts.methods.pretrained.method import LEFT_ALONE, situations
from postforecasts.methods.pretrained.model import Coefficients, blend, verdict
from postforecasts.methods.pretrained.stored import shipped


class Cause(NamedTuple):
    """A group of features, and how to say that it pushed up or down."""

    features: tuple[str, ...]
    up: str
    down: str


#: What moves the median, and what changes the width. The first cause of each takes what the others leave.
SHIFTS = {
    "latest": Cause(
        (), "the latest reports are above the forecast", "the latest reports are below the forecast"
    ),
    "trend": Cause(
        ("own_trend", "shared_trend", "earlier_trend"),
        "the reports have been rising",
        "the reports have been falling",
    ),
    "revisions": Cause(
        ("revision",),
        "the latest report is usually revised upwards",
        "the latest report is usually revised downwards",
    ),
    "usual_level": Cause(
        ("usual_level",),
        "the latest report is below the last half year's level",
        "the latest report is above the last half year's level",
    ),
    "last_year": Cause(
        ("last_year",), "these weeks saw a rise a year ago", "these weeks saw a fall a year ago"
    ),
}
FACTORS = {
    "movement": Cause(
        (),
        "the forecast is narrow for how much the outcomes move",
        "the forecast is wide for how much the outcomes move",
    ),
    "record": Cause(
        ("miss_recent", "miss_season", "miss_local"),
        "recent errors were large",
        "recent errors were small",
    ),
    "trend": Cause(("growth",), "the outcomes are growing", "the outcomes are falling"),
    "revisions": Cause(
        ("revision_size",), "recent reports were much revised", "recent reports were much revised"
    ),
    "disagreement": Cause(
        ("gap", "disagreement"),
        "recent reports disagree with the forecast",
        "the reports agree with the forecast",
    ),
}
NOTICEABLE = 0.005
_STEPS = [f"{tables.FITTED_PREFIX}{name}_step" for name in ("median", "spread")]


def explain_pretrained(
    df: Predictions,
    versions: pd.DataFrame | None = None,
    *,
    latest: bool = True,
    reporting_delay: int = 1,
    max_harm: float | None = None,
) -> pd.DataFrame:
    """One row per forecast on what ``pretrained`` does to it, with the ``reason`` in a sentence.

    The ``shift:`` columns add up to the move from the ``original_median`` to the ``median``, in the outcome's unit.
    The ``factor:`` columns multiply to the ``width_factor``, by which the quantiles' mean distance from the median
    grows. ``trust_centre`` and ``trust_spread`` are the weights of the baseline (``second_opinion``), a forecast
    made from the reports. Under a limit on harm, ``shift:limit`` and ``factor:limit`` are the last step, and lead to
    the numbers as issued. Without one, the rounding and bounds that ``adjust`` applies are not included.

    Args:
        df: The unadjusted forecasts, or a result of :func:`update_predictions` that holds them.
        versions: As in :func:`update_predictions`, as is ``reporting_delay``.
        latest: Explain only each model's latest round; False gives every round.
        max_harm: Explain it under this limit. A result of ``guarded``, without ``pretrained``, brings its own.

    Example:
        >>> import postforecasts as pf
        >>> why = explain_pretrained(pf.simulate_hub(1, 12))
        >>> bool(np.allclose(why.original_median + why.filter(like="shift:").sum(axis=1), why["median"]))
        True
    """
    table = collect_predictions(df)
    forecasts = unadjusted(_original_rows(table))
    rule = Protocol("realtime", None, reporting_delay, 1)
    knowledge = rule.knowledge(forecasts, versions)
    if max_harm is None:
        issued = _issued_in(table, forecasts)
    else:
        issued = Loop(forecasts, rule, knowledge).run(configure("guarded", max_harm=max_harm))
    wanted = _in_latest_rounds(forecasts) if latest else None
    return explain(knowledge, wanted, issued=issued)


def _original_rows(table: pd.DataFrame) -> pd.DataFrame:
    if "method" not in table:
        return table
    rows = table[table["method"] == "original"].drop(columns="method")
    require(len(rows), "The table holds no rows of `original`. Pass the unadjusted forecasts.")
    return rows


def _in_latest_rounds(forecasts: Forecasts) -> Bools:
    """Whether each forecast is from the last round of its model and target."""
    origins = pd.Series(forecasts.origin_days)
    last = origins.groupby(forecasts.series(("location", "horizon"))).transform("max")
    return (origins == last).to_numpy()


def _issued_in(table: pd.DataFrame, originals: Forecasts) -> list[Panel] | None:
    """The table's first form of ``pretrained``, with the limit's steps, if all its forms are under a limit."""
    if not {LEFT_ALONE, *_STEPS, "method"} <= set(table.columns):
        return None
    forms = table[table[LEFT_ALONE].notna()]
    if not len(forms) or forms[_STEPS[0]].isna().any():
        return None
    rows = forms[forms["method"] == forms["method"].iloc[0]]
    require(
        len(rows) == len(originals.table),
        "The adjusted forecasts lack some originals. Filter all methods alike.",
    )
    steps = {name: rows[name].to_numpy() for name in _STEPS}
    return [
        replace(panel, parameters={name: values[panel.rows] for name, values in steps.items()})
        for panel in unadjusted(rows).panels
    ]


def explain(
    knowledge: list[Knowledge],
    wanted: Bools | None = None,
    coefficients: Coefficients | None = None,
    issued: list[Panel] | None = None,
) -> pd.DataFrame:
    """:func:`explain_pretrained` for a loop's knowledge, and for the forecasts that ``wanted`` flags.

    ``issued`` is what a limit on harm let through.
    """
    parts = []
    for known in knowledge:
        for chosen, situation in situations(known):
            kept = known.members[chosen]
            if wanted is not None:
                kept = kept & wanted[chosen]
            if kept.any():
                columns = _causes(coefficients or shipped().coefficients, situation, kept)
                parts.append(pd.DataFrame(columns, index=chosen[kept]))
    causes = pd.concat(parts)
    # A later kind of knowledge goes over an earlier one.
    causes = causes[~causes.index.duplicated(keep="last")].sort_index()
    if issued is not None:
        causes = _with_limit(causes, knowledge[0].forecasts.panels, issued)
    causes["reason"] = [_sentence(row) for row in causes.to_dict("records")]
    keys = knowledge[0].forecasts.keys.take(causes.index.to_numpy()).reset_index(drop=True)
    return keys.join(causes.reset_index(drop=True))


def summary_sentences(explanation: pd.DataFrame) -> list[str]:
    """For each model and target, what was done on the whole, and the reason for the largest move."""
    lines = []
    groups = ["model", "target_type", *tables.present(explanation, tables.KNOWN_TASKS)]
    for names, own in explanation[~explanation["left_alone"]].groupby(groups, dropna=False):
        moves = own["median"] - own["original_median"]
        largest = own.iloc[int(moves.abs().argmax())]
        lines.append(
            f"{', '.join(map(str, names))}. Raised {(moves > 0).sum():,} and lowered {(moves < 0).sum():,} medians, "
            f"with a mean weight of {own['trust_centre'].mean():.2f} on the baseline. The largest move is in location "
            f"{largest['location']}, at horizon {largest['horizon']}. {largest['reason']}"
        )
    return lines


def _causes(coefficients: Coefficients, situation: Situation, kept: Bools) -> dict[str, Any]:
    """The columns of the explanation. ``old`` and ``new`` are medians on the method's square-root scale."""
    numbers = {name: values[kept] for name, values in verdict(coefficients, situation).items()}
    levels = situation.series.levels
    quantiles = situation.series.quantiles[kept]
    adjusted = numbers["left_alone"] == 0
    trust = numbers["trust_centre"] * adjusted
    old = numbers["median"]
    new = old + trust * (numbers["opinion"] - old)

    def part(head: str, features: tuple[str, ...]) -> Floats:
        return np.sum([coefficients[head][name] * numbers[name] for name in features], axis=0)

    def width_without(features: tuple[str, ...]) -> Floats:
        others = {
            head: numbers[head] / np.exp(part(head, features)) for head in ("width_below", "width_above")
        }
        return np.abs(blend(levels, quantiles, numbers | others) - new[:, None] ** 2).mean(axis=1)

    # new² − old² = (new − old)(new + old), so each step on the root scale has its exact share of the move.
    shifts = {name: trust * part("opinion", cause.features) * (new + old) for name, cause in SHIFTS.items()}
    shifts["latest"] = new**2 - old**2 - np.sum(list(shifts.values()), axis=0)

    new_width = width_without(())
    old_width = np.abs(quantiles - old[:, None] ** 2).mean(axis=1)
    old_width[np.ptp(quantiles, axis=1) == 0] = 0  # exactly, whatever the square of a root left over
    total = divide(new_width, old_width, np.nan)
    total[~adjusted | (len(levels) == 1)] = 1
    factors = {name: divide(new_width, width_without(cause.features), 1) for name, cause in FACTORS.items()}
    factors["movement"] = divide(total, np.prod(list(factors.values()), axis=0), np.nan)

    # A forecast that is left alone may be negative, which the root scale cannot show.
    original = np.where(adjusted, old**2, centre(levels, np.sort(quantiles, axis=1)))
    return {
        "original_median": original,
        "second_opinion": np.where(adjusted, numbers["opinion"] ** 2, np.nan),
        "median": np.where(adjusted, new**2, original),
        **{f"shift:{cause}": values for cause, values in shifts.items()},
        "width_factor": total,
        **{f"factor:{cause}": values for cause, values in factors.items()},
        "trust_centre": trust,
        "trust_spread": numbers["trust_spread"] * adjusted,
        "left_alone": ~adjusted,
        "reason": np.array(["", *REASONS])[numbers["left_alone"].astype(np.int64)],
    }


def _with_limit(causes: pd.DataFrame, originals: list[Panel], issued: list[Panel]) -> pd.DataFrame:
    """Add the step from the method's proposal to what was issued."""
    old = pd.concat([_measured(panel) for panel in originals]).loc[causes.index]
    new = pd.concat([_measured(panel) for panel in issued]).loc[causes.index]
    median = new["median"].mask(causes["left_alone"], causes["median"])
    factor = pd.Series(divide(new["width"], old["width"], 1), causes.index)
    factor = factor.mask(causes["left_alone"], 1).where(causes["width_factor"].notna())

    result = causes.assign(median=median, width_factor=factor)

    def insert_before(column: str, name: str, values: pd.Series) -> None:
        result.insert(result.columns.get_loc(column), name, values)

    insert_before("width_factor", "shift:limit", median - causes["median"])
    insert_before("trust_centre", "factor:limit", factor / causes["width_factor"])
    for step in _STEPS:
        insert_before("reason", step.removeprefix(tables.FITTED_PREFIX), new[step])
    return result


def _measured(panel: Panel) -> pd.DataFrame:
    """Each forecast's median and width, and the limit's steps if the panel has them."""
    quantiles = np.sort(panel.quantiles, axis=1)
    median = median_and_spread(panel.levels, root(quantiles))[0] ** 2
    width = np.abs(quantiles - median[:, None]).mean(axis=1)
    steps = {name: panel.parameters[name][:, 0] for name in _STEPS if name in panel.parameters}
    return pd.DataFrame({"median": median, "width": width, **steps}, index=panel.forecasts)


def _sentence(row: dict) -> str:
    if row["left_alone"]:
        return f"Left alone: {row['reason']}."
    if row.get("median_step", 1) == row.get("spread_step", 1) == 1:
        return _why(row, row["median"], row["width_factor"])
    proposed_median = row["median"] - row["shift:limit"]
    proposed_factor = float(divide(row["width_factor"], row["factor:limit"], 1))
    return (
        f"{_why(row, proposed_median, proposed_factor)} The limit then let through {row['median_step']:.0%} of the "
        f"change in the median, and {row['spread_step']:.0%} of that in the width."
    )


def _why(row: dict, median: float, factor: float) -> str:
    on_median = _why_median(row, median)
    if np.isnan(factor):
        return f"{on_median} Given a spread, as it had none."
    if abs(factor - 1) <= NOTICEABLE:
        return on_median
    verb = "Widened" if factor > 1 else "Narrowed"
    return f"{on_median} {verb} {_size(factor)}: {_strongest(row, 'factor', FACTORS, factor > 1)}."


def _why_median(row: dict, new: float) -> str:
    old = row["original_median"]
    if abs(new - old) <= NOTICEABLE * old:
        return "The median stays."
    verb = "Raised" if new > old else "Lowered"
    size = _size(new / old) if old else "from zero"
    return f"{verb} {size}: {_strongest(row, 'shift', SHIFTS, new > old)}."


def _size(factor: float) -> str:
    return f"{factor:,.0f}-fold" if factor >= 3 else f"{abs(factor - 1):.0%}"


def _strongest(row: dict, kind: str, causes: dict[str, Cause], upwards: bool) -> str:
    """The words of the cause that pushed hardest in that direction."""

    def push(name: str) -> float:
        return row[f"{kind}:{name}"]

    if upwards:
        return causes[max(causes, key=push)].up
    return causes[min(causes, key=push)].down
