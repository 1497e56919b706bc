"""Which outcomes belong to a target, when some files do not say."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import require, some
from postforecasts.core.versions import DATE
from postforecasts.hub.configure.names import UNSPECIFIED, same_signal, unit_in_name
from postforecasts.hub.locate.outcome_files import target_in_file_name
from postforecasts.hub.read.outcomes import Outcomes, Part

#: Two files hold one series if most shared values are within this factor, which leaves room for revisions.
ALIKE = 1.25
_FILLERS = {"inc", "wk", "week", "weekly", "day", "daily", "incidence", "target", "data", "of"}


def parts_for(
    outcomes: Outcomes, target: str, rivals: set[str]
) -> tuple[list[Part], list[Part], dict[str, str]]:
    """The parts that are shown to be the target's, those that are only presumed so, and why others are neither.

    A file with no target column is the target's if its values agree with one that is, or else if its name fits
    better than it fits any of the ``rivals``.
    """
    named = [part for part in outcomes.parts if part.family is None]
    own = [replace(part, rows=_rows_of(part.rows, target, rivals)) for part in named]
    own = [part for part in own if len(part.rows)]
    others = {name for part in named for name in part.rows["target_type"].unique()} | rivals
    others = {name for name in others if same_signal(name) != same_signal(target)}
    reasons = {
        part.files[-1]: f"its targets are {some(part.rows['target_type'].unique())}"
        for part in named
        if not any(part.files is mine.files for mine in own)
    }
    presumed: list[Part] = []
    unnamed = [part for part in outcomes.parts if part.family is not None]
    for part in sorted(unnamed, key=lambda part: -_fit(part, target)):
        agrees, fit, name = _agreement(part, own), _fit(part, target), part.files[-1]
        rival = max(sorted(others), key=lambda other: _fit(part, other), default="")
        if agrees is False:
            reasons[name] = f"it has no target column, and its values are not those of {target}"
        elif agrees or fit > max(_fit(part, rival), 0):
            own.append(part)
        elif fit < 0 or _fit(part, rival) > fit:
            reasons[name] = "it has no target column, and its name is that of another target"
        else:
            require(
                _agreement(part, presumed) is not False,
                f"{name} and {presumed and presumed[0].files[-1]} hold different outcomes, and neither names its "
                "target. Add a target column to both, or give the right one with --truth.",
            )
            presumed.append(part)
    return own, presumed, reasons


def _rows_of(rows: pd.DataFrame, target: str, rivals: set[str]) -> pd.DataFrame:
    """Another spelling will do, unless its time scale marks it as another target's, or it gives weeks for days."""
    if target == UNSPECIFIED:
        return rows
    names, unit = rows["target_type"].unique(), unit_in_name(target)
    alike = [name for name in names if same_signal(name) == same_signal(target)]
    on_scale = [name for name in alike if unit_in_name(name) == unit]
    usable = [
        name
        for name in alike
        if (units := (unit, unit_in_name(name))) == (7, 1) or (units != (1, 7) and name not in rivals)
    ]
    return rows[rows["target_type"].isin([target] if target in names else on_scale or usable)]


def _fit(part: Part, target: str) -> int:
    """How many of the target's words begin a word of the files' name; −1 if the name rules the target out."""
    signal, stated = same_signal(target), target_in_file_name(f"{part.family}.")
    if stated and re.fullmatch(r"(inc|cum) (case|death|hosp)", signal):
        return 9 if same_signal(stated) == signal else -1
    in_name = same_signal(part.family or "").split()
    words = set(re.findall(r"[^\W_]+", signal)) - _FILLERS
    return sum(
        any(other == word or (len(word) > 3 and other.startswith(word)) for other in in_name)
        for word in words
    )


def _agreement(part: Part, others: list[Part]) -> bool | None:
    """Whether the part holds the same series as the first that it overlaps; None if there is no telling."""
    for other in others:
        key = [
            name
            for name in ("location", *tables.KNOWN_TASKS, DATE)
            if name in part.rows and name in other.rows
        ]
        if part.rows[DATE].dtype != other.rows[DATE].dtype:
            continue
        first, second = (
            one.rows.drop_duplicates(key, keep="last")[[*key, "true_value"]] for one in (part, other)
        )
        both = first.merge(second, on=key).query("true_value_x > 0 and true_value_y > 0")
        if len(both):
            return bool(np.abs(np.log(both["true_value_x"] / both["true_value_y"])).median() < np.log(ALIKE))
    return None
