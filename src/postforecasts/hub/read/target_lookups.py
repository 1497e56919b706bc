"""The lookups that serve one target, in order of rank. Most models ask for the same, so they are kept."""

from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from postforecasts.core.errors import PostforecastsError, some
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.locate.outcome_files import Rank
from postforecasts.hub.read.lookup import Lookup
from postforecasts.hub.read.outcome_targets import Attribution, parts_for
from postforecasts.hub.read.outcomes import Outcomes, Part


@dataclass(frozen=True)
class TargetLookups:
    lookups: list[Lookup]
    #: Whether some outcomes are the target's only because nothing says otherwise.
    presumed: bool
    #: Why each other file does not serve it.
    passed_over: dict[str, str]


def lookups_for(
    outcomes: Outcomes, target: str, targets: set[str], wanted: pd.DataFrame, tasks: list[str], rules: Rules
) -> TargetLookups:
    """``wanted`` has a model's forecasts of the ``target``, which is one of its ``targets``."""
    request = (target, *sorted(targets), *tasks, *wanted.dtypes.items())
    if request not in outcomes.prepared:
        found = parts_for(outcomes, target, rivals=targets | set(rules.quantile_tasks))
        if len(targets) > 1 and (found.own or "target_type" in outcomes.columns):
            for part in found.presumed:
                found.pass_over(part, "it has no target column, and nothing shows whose it is")
            found.presumed = []
        lookups = _by_rank(found, wanted, tasks, outcomes)
        outcomes.prepared[request] = TargetLookups(lookups, bool(found.presumed), found.passed_over)
    return outcomes.prepared[request]


def _by_rank(found: Attribution, wanted: pd.DataFrame, tasks: list[str], outcomes: Outcomes) -> list[Lookup]:
    """A lookup for each rank that has outcomes. Parts that prove unusable are noted in ``found``."""
    parts = [*found.own, *found.presumed]
    for part in parts:
        lacking = [column for column in tasks if column not in part.rows]
        if lacking:
            found.pass_over(part, f"it has no {some(lacking)} column")
    parts = [part for part in parts if len(part.rows) and part.files[-1] not in found.passed_over]
    # On one day, a file that names its target goes after, and so over, one that does not.
    parts.sort(key=lambda part: (part.rank, part.names_targets))

    lookups = []
    for rank, group in groupby(parts, key=lambda part: part.rank):
        of_rank = list(group)
        try:
            lookups.append(_shared_lookup(of_rank, wanted, tasks, outcomes))
        except PostforecastsError:
            if rank != Rank.SPARE:
                raise
            found.pass_over(of_rank[0], "it has two values for one outcome")
    return [lookup for lookup in lookups if len(lookup.final)]


def _shared_lookup(parts: list[Part], wanted: pd.DataFrame, tasks: list[str], outcomes: Outcomes) -> Lookup:
    """Models that forecast different sets of targets still share the lookup of each."""
    # Files can share a name, so a part is known by its rank, and its targets or family.
    contents = [
        tuple(part.rows["target_type"].unique()) if part.names_targets else part.family for part in parts
    ]
    request = (parts[0].rank, tuple(contents), *tasks, *wanted.dtypes.items())
    if request not in outcomes.prepared:
        outcomes.prepared[request] = Lookup.of(parts, wanted, tasks, outcomes)
    return outcomes.prepared[request]
