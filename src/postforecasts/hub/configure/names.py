"""The names that columns go by in the wild, and what a target's name says."""

import re
from itertools import chain
from typing import NamedTuple

from postforecasts.core.errors import some
from postforecasts.core.table import CUTOFF
from postforecasts.hub.files.cells import fold
from postforecasts.hub.files.sheet import plain

UNSPECIFIED = "all"  # the location or target of a table that has no such column
#: Our name for each column, then the others that it may have, in order of preference.
Roles = dict[str, tuple[str, ...]]
#: The position in a sheet of each column that has a role.
Positions = dict[str, int]
SHARED: Roles = {
    "location": ("location", "location_id", "location_code", "geo_value", "fips", "region", "country"),
    "target_type": ("target_type", "target_variable", "target", "signal"),
    "horizon": ("horizon",),
    "forecast_date": ("reference_date", "origin_date", "forecast_date"),
    "output_type": ("output_type", "type"),
}
FORECAST_COLUMNS = SHARED | {
    "model": ("model", "model_id"),
    "target_end_date": ("target_end_date", "target_date", "date"),
    "quantile": ("quantile", "quantile_level", "output_type_id", "type_id"),
    "sample": ("sample", "sample_id", "draw"),
    "prediction": ("prediction", "predicted", "value"),
    "true_value": ("true_value", "observed", "observation", "oracle_value"),
}
OUTCOME_COLUMNS = SHARED | {
    "target_end_date": (
        "target_end_date",
        "target_date",
        "date",
        "week_end_date",
        "truth_date",
        "time_value",
        "time",
        "day",
    ),
    "true_value": ("oracle_value", "observation", "true_value", "observed", "value"),
    "as_of": ("as_of",),
}
KNOWN_NAMES = frozenset(chain(*FORECAST_COLUMNS.values(), *OUTCOME_COLUMNS.values()))
#: Too short to mean anything alone, so they count only in a table that has `ds` and another of them.
STATSFORECAST = {
    "location": "unique_id",
    "target_end_date": "ds",
    "forecast_date": CUTOFF,
    "true_value": "y",
}
_LEVEL = re.compile(
    r"(quantile|percentile|q|p|x)?[ _]?(?P<number>\d+(?:[.,]\d+)?|[.,]\d+) ?(?P<percent>%)?", re.ASCII
)


def level_header(name: str) -> re.Match[str] | None:
    """Match a header that names a level, such as ``0.025``, ``q0.5``, ``q95`` or ``2.5%``."""
    return _LEVEL.fullmatch(name.strip().lower())


def assign_roles(header: list[str], roles: Roles) -> Positions:
    """Each role goes to the first of its names that the header has."""
    names = [plain(name) for name in header]
    short_names = set(STATSFORECAST.values()).intersection(names)
    is_statsforecast = "ds" in short_names and len(short_names) > 1
    positions = {}
    for role, known in roles.items():
        if is_statsforecast and role in STATSFORECAST:
            known = (*known, STATSFORECAST[role])
        present = [name for name in known if name in names]
        if present:
            positions[role] = names.index(present[0])
    return positions


def positions_of(positions: Positions, *roles: str) -> list[int]:
    """Of those of the roles that the sheet has."""
    return [positions[role] for role in roles if role in positions]


def lacks_column(role: str, roles: Roles, header: list[str]) -> str:
    ours = "value" if role in ("prediction", "true_value") else role
    return (
        f"no column is named {' or '.join(roles[role] or [role])}; it has {some(header, 12)}. Add one, or say "
        f"which it is with --column {ours}=NAME."
    )


_AHEAD = re.compile(r"(-?\d{1,4}) (wk|day) ahead (.+)", re.ASCII)
_WEEKLY_NAMES = {"inc case": "Cases", "inc death": "Deaths"}
_SYNONYMS = (
    (r"\bincident\b", "inc"),
    (r"\bcumulative\b", "cum"),
    (r"\bhospitali[sz]ations?\b", "hosp"),
    (r"\b(case|death)s\b", r"\1"),
    (r"^(wk|weekly|daily|day) ", ""),
    (r"^(case|death|hosp)$", r"inc \1"),
)


class StepAhead(NamedTuple):
    horizon: int
    days: int  # in one step
    target: str


def split_step_ahead(target: str) -> StepAhead | None:
    """Take a name such as ``2 wk ahead inc case`` apart."""
    match = _AHEAD.fullmatch(" ".join(fold(target).split()))
    if not match:
        return None
    horizon, unit, signal = match.groups()
    if unit == "day":
        return StepAhead(int(horizon), 1, f"daily {signal}")
    return StepAhead(int(horizon), 7, _WEEKLY_NAMES.get(signal, signal))


def with_horizon(target: str, horizon: int) -> str:
    """The reverse of :func:`split_step_ahead`."""
    if target.startswith("daily "):
        return f"{horizon} day ahead {target.removeprefix('daily ')}"
    signals = {ours: theirs for theirs, ours in _WEEKLY_NAMES.items()}
    return f"{horizon} wk ahead {signals.get(target, target)}"


def without_horizon(target: str) -> str:
    step = split_step_ahead(target)
    return step.target if step else target


def unit_in_name(target: str) -> int | None:
    """The length in days of a target's step, if its name tells."""
    words = set(re.split(r"[\W_]+", fold(target)))
    if words & {"wk", "week", "weekly"}:
        return 7
    if words & {"day", "daily"}:
        return 1
    return None


def same_signal(target: str) -> str:
    """One spelling for ``Cases``, ``inc case`` and ``Incident Cases``, to match outcomes with forecasts."""
    text = " ".join(fold(target).replace("_", " ").split())
    for pattern, replacement in _SYNONYMS:
        text = re.sub(pattern, replacement, text)
    return text
