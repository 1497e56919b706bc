"""Which outcomes belong to a target, when some files do not say."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import PostforecastsError, some
from postforecasts.core.versions import DATE
from postforecasts.hub.configure.names import UNSPECIFIED, same_signal, unit_in_name
from postforecasts.hub.locate.outcome_files import target_in_file_name
from postforecasts.hub.read.outcomes import Outcomes, Part

#: Two files hold one series if most shared values are within this factor, which leaves room for revisions.
ALIKE = 1.25
#: How well a file's name fits a target is a count of words, or one of these.
RULED_OUT = -1
NAMED_IN_FULL = 9
_FILLERS = {"inc", "wk", "week", "weekly", "day", "daily", "incidence", "target", "data", "of"}


@dataclass
class Attribution:
    """The parts that are shown to be a target's, those that are only presumed so, and why others are neither."""

    own: list[Part] = field(default_factory=list)
    presumed: list[Part] = field(default_factory=list)
    passed_over: dict[str, str] = field(default_factory=dict)

    def pass_over(self, part: Part, reason: str) -> None:
        self.passed_over[part.files[-1]] = reason

    def presume(self, part: Part) -> None:
        if _agreement(part, self.presumed) is False:
            raise PostforecastsError(
                f"{part.files[-1]} and {self.presumed[0].files[-1]} hold different outcomes, and neither names its "
                "target. Add a target column to both, or give the right one with --truth."
            )
        self.presumed.append(part)


def parts_for(outcomes: Outcomes, target: str, rivals: set[str]) -> Attribution:
    """Sort the parts for one target.

    A file with no target column is the target's if its values agree with one that is, or else if its name fits
    better than it fits any of the ``rivals``.
    """
    found = Attribution()
    all_targets = set(rivals)
    for part in outcomes.parts:
        if not part.names_targets:
            continue
        names = part.rows["target_type"].unique()
        all_targets.update(names)
        rows = _rows_of(part.rows, target, rivals)
        if len(rows):
            found.own.append(replace(part, rows=rows))
        else:
            found.pass_over(part, f"its targets are {some(names)}")

    others = sorted(name for name in all_targets if same_signal(name) != same_signal(target))
    unnamed = [part for part in outcomes.parts if not part.names_targets]
    for part in sorted(unnamed, key=lambda part: -_fit(part, target)):
        agrees = _agreement(part, found.own)
        fit = _fit(part, target)
        best_other_fit = max((_fit(part, other) for other in others), default=0)
        if agrees is False:
            found.pass_over(part, f"it has no target column, and its values are not those of {target}")
        elif agrees or fit > max(best_other_fit, 0):
            found.own.append(part)
        elif fit == RULED_OUT or best_other_fit > fit:
            found.pass_over(part, "it has no target column, and its name is that of another target")
        else:
            found.presume(part)
    return found


def _rows_of(rows: pd.DataFrame, target: str, rivals: set[str]) -> pd.DataFrame:
    if target == UNSPECIFIED:
        return rows
    names = _spellings_of(target, rows["target_type"].unique().tolist(), rivals)
    return rows[rows["target_type"].isin(names)]


def _spellings_of(target: str, names: list[str], rivals: set[str]) -> list[str]:
    """Another spelling will do, unless its time scale marks it as another target's, or it gives weeks for days."""
    if target in names:
        return [target]
    unit = unit_in_name(target)
    alike = [name for name in names if same_signal(name) == same_signal(target)]
    on_scale = [name for name in alike if unit_in_name(name) == unit]
    if on_scale:
        return on_scale
    usable = []
    for name in alike:
        days_for_weeks = unit == 7 and unit_in_name(name) == 1
        weeks_for_days = unit == 1 and unit_in_name(name) == 7
        if days_for_weeks or (not weeks_for_days and name not in rivals):
            usable.append(name)
    return usable


def _fit(part: Part, target: str) -> int:
    """How many of the target's words begin a word of the files' name."""
    signal = same_signal(target)
    stated = target_in_file_name(f"{part.family}.")
    if stated and re.fullmatch(r"(inc|cum) (case|death|hosp)", signal):
        return NAMED_IN_FULL if same_signal(stated) == signal else RULED_OUT
    in_name = same_signal(part.family or "").split()
    words = set(re.findall(r"[^\W_]+", signal)) - _FILLERS
    return sum(_begins_one_of(word, in_name) for word in words)


def _begins_one_of(word: str, others: list[str]) -> bool:
    if len(word) <= 3:  # too short to be taken for an abbreviation
        return word in others
    return any(other.startswith(word) for other in others)


def _agreement(part: Part, others: list[Part]) -> bool | None:
    """Whether the part holds the same series as the first that it overlaps; None if there is no telling."""
    for other in others:
        if part.rows[DATE].dtype != other.rows[DATE].dtype:
            continue
        key = [
            name
            for name in ("location", *tables.KNOWN_TASKS, DATE)
            if name in part.rows and name in other.rows
        ]
        both = _last_values(part, key).merge(_last_values(other, key), on=key)
        both = both[(both["true_value_x"] > 0) & (both["true_value_y"] > 0)]
        if len(both):
            log_ratios = np.log(both["true_value_x"] / both["true_value_y"])
            return bool(log_ratios.abs().median() < np.log(ALIKE))
    return None


def _last_values(part: Part, key: list[str]) -> pd.DataFrame:
    return part.rows[[*key, "true_value"]].drop_duplicates(key, keep="last")
