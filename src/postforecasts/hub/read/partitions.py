"""Which files are read together: each model's, with a user's drafts in the place of the hub's copies."""

import difflib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools
from postforecasts.core.errors import require, some
from postforecasts.core.filters import Condition, filter_rows
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files.sources import file_error
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.inventory import ForecastFile, Inventory, is_model_name, normal
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.layouts import forecast_rows
from postforecasts.hub.read.rows import open_sheet

DAYS_IN_ROUND = 7  # in the older hubs, teams submit for one round on different days
MONDAY = 4  # on which such a round ends, as days since 1970, modulo 7
Conditions = tuple[Condition, ...]


@dataclass(frozen=True)
class Partition:
    """One model's files; or files that name their models themselves, and so must be read together."""

    model: str | None
    files: list[ForecastFile]
    #: For each file, whether it belongs to the hub's past, where a flaw is set aside and stops nothing.
    past: list[bool]
    #: If the last files are drafts, where they start, and the hub's own files of the same rounds.
    first_draft: int | None = None
    copies: list[ForecastFile] = field(default_factory=list)
    #: Whether the hub has rounds of the model that are later than the drafts, and so are not read.
    hub_has_later: bool = False

    @property
    def names(self) -> list[str]:
        return [file.source.name for file in self.files]

    def are_hubs_own(self) -> Bools:
        """For each file, whether it is the hub's copy of a round, and not a file of the user's."""
        if self.first_draft is None:
            return np.array([file.in_hub for file in self.files])
        return np.arange(len(self.files)) < self.first_draft

    def rounds_of(self, rows: pd.DataFrame, rules: Rules) -> np.ndarray | None:
        """Each row's round by its file's name, if all are named after rounds that are no dates."""
        if any(file.day for file in self.files):
            return None
        names = [_round_of(file, rules) for file in self.files]
        return np.array(names)[rows["_file"]] if all(names) else None


@dataclass(frozen=True)
class Draft:
    file: ForecastFile
    models: list[str]  # that its rows name
    dates: set[str]

    @property
    def is_one_round(self) -> bool:
        return bool(self.file.model) or (len(self.dates) == 1 and len(self.models) <= 1)


def end_of_older_round(days: Any) -> Any:
    """The Monday on or after each day."""
    return days + (MONDAY - days) % DAYS_IN_ROUND


def partitions_of(
    inventory: Inventory, rules: Rules, conditions: Conditions, round: str | int | None, findings: Findings
) -> tuple[list[Partition], Inventory]:
    """Also returns the inventory as it stands once the drafts have shown what they hold."""
    drafts = []
    if inventory.drafts_for:
        drafts = [_draft(file, rules) for file in inventory.forecasts]
    if inventory.guessed and not drafts[0].is_one_round:  # such a table only happens to lie near a hub
        outcomes = inventory.outcomes if drafts[0].file.in_hub else []
        inventory = replace(inventory, outcomes=outcomes, submitted=[], alone=True)
        drafts = []
    if inventory.alone:
        findings.add(Kind.ALONE, file=inventory.name)
    if not drafts:
        return _by_folder(inventory, rules, conditions, round, findings), inventory
    partitions = _with_history(drafts, inventory, rules, conditions, findings)
    # The hub's copies of the drafts' rounds are no inputs, so the output may take their place.
    replaced = {copy.source.path for partition in partitions for copy in partition.copies}
    return partitions, replace(inventory, paths=[path for path in inventory.paths if path not in replaced])


def _by_folder(
    inventory: Inventory, rules: Rules, conditions: Conditions, round: str | int | None, findings: Findings
) -> list[Partition]:
    """``round`` is the day that the job will write, ``"latest"`` or ``"all"``; None means the hub's latest."""
    by_model = defaultdict[str | None, list[ForecastFile]](list)
    for file in inventory.forecasts:
        by_model[file.model].append(file)
    models = list(by_model)
    if None not in models:  # folders name the models, so unwanted ones need not be read
        findings.see(("filter", "model"), models)
        findings.see(("names", "model"), models)
        on_model = [condition for condition in conditions if condition.column == "model"]
        models = filter_rows(pd.DataFrame({"model": models}), on_model)["model"].tolist()
    files = [file for model in models for file in by_model[model]]
    today = inventory.last_round if round is None else round
    if round == "latest":
        today = max((file.day or 0 for file in files), default=0)
    earlier_names = _earlier_rounds(files, rules) if round in (None, "latest") else set()

    partitions = []
    for model in models:
        earlier_days = set()
        if isinstance(today, int) and len(inventory.forecasts) > 1:
            earlier_days = _days_beside_round(by_model[model], today)
        past = [_is_past(file, earlier_days, earlier_names, rules) for file in by_model[model]]
        partitions.append(Partition(model, by_model[model], past))
    return partitions


def _round_of(file: ForecastFile, rules: Rules) -> str | None:
    round, _ = file.round_and_model(rules.config.tasks.rounds)
    return round


def _earlier_rounds(files: list[ForecastFile], rules: Rules) -> set[str]:
    """Of these files' rounds that are no dates, all but the one that ``tasks.json`` lists last."""
    names = {_round_of(file, rules) for file in files if file.day is None} - {None}
    if not names:
        return set()
    listed: list[str] = []
    for task in rules.config.tasks.all:
        listed += map(str, task.values.get(task.round_column or "", task.rounds))
    in_order = [name for name in dict.fromkeys(listed) if name in names]
    return set(in_order[:-1])


def _days_beside_round(files: list[ForecastFile], today: int) -> set[int]:
    """The days of one model's files, but for that of its file for today's round."""
    days = {file.day for file in files if file.day}
    in_round = [day for day in days if 0 <= today - day < DAYS_IN_ROUND]
    return days - {max(in_round, default=0)}


def _is_past(file: ForecastFile, earlier_days: set[int], earlier_names: set[str], rules: Rules) -> bool:
    if not file.in_hub:
        return False
    if file.day:
        return file.day in earlier_days
    return _round_of(file, rules) in earlier_names


def _draft(file: ForecastFile, rules: Rules) -> Draft:
    columns = forecast_rows(open_sheet(file.source, rules), rules, Findings(), file)
    models = columns["model"].unique().to_pylist() if "model" in columns else []
    return Draft(file, models, set(map(str, np.unique(columns.get("forecast_date", [])))))


def _with_history(
    drafts: list[Draft], inventory: Inventory, rules: Rules, conditions: Conditions, findings: Findings
) -> list[Partition]:
    """Each model's drafts, after its earlier files in the hub. Later rounds are not read."""
    rounds = rules.config.tasks.rounds
    in_hub = inventory.by_model(rounds)
    models = sorted(in_hub)
    by_model = defaultdict[str, list[Draft]](list)
    for draft in drafts:
        by_model[_model_of(draft, rounds, models, conditions)].append(draft)

    partitions = []
    for model, new in by_model.items():
        earlier, copies, later = _around_drafts(in_hub.get(model, []), new, rules)
        if model not in models:
            findings.add(Kind.NEW_MODEL, hub=inventory.drafts_for, model=model, hint=_hint(model, models))
        elif earlier:
            count = "1 earlier file" if len(earlier) == 1 else f"{len(earlier):,} earlier files"
            findings.add(Kind.HISTORY, count=count, model=model, hub=inventory.drafts_for)
        own = [draft.file for draft in new]
        if not inventory.guessed:
            own = [_placed(file, model, inventory.folder) for file in own]
        past = [True] * len(earlier) + [False] * len(own)
        partitions.append(Partition(model, [*earlier, *own], past, len(earlier), copies, bool(later)))
    return partitions


def _around_drafts(
    files: list[ForecastFile], drafts: list[Draft], rules: Rules
) -> tuple[list[ForecastFile], list[ForecastFile], list[ForecastFile]]:
    """One model's files in the hub: those before its last draft, the copies of its drafts' rounds, and later ones."""
    dates = set().union(*(draft.dates for draft in drafts))
    require(
        dates, f"{some(draft.file.source.name for draft in drafts)} holds no quantile forecasts to adjust."
    )
    names = {_round_of(draft.file, rules) for draft in drafts if draft.file.day is None} - {None}
    earlier = []
    copies = []
    later = []
    for file in files:
        if any(file.source.same(draft.file.source) for draft in drafts):
            continue
        round = _round_of(file, rules)
        if round in dates or round in names:
            copies.append(file)
        elif file.day is None or str(round) < max(dates):
            earlier.append(file)
        else:
            later.append(file)
    return earlier, copies, later


def _model_of(draft: Draft, rounds: frozenset[str], known: list[str], conditions: Conditions) -> str:
    """Of the names that a file goes by, the first that the hub knows."""
    file = draft.file
    if len(draft.models) > 1 and not file.model:
        problem = f"it holds several models ({some(draft.models)}). With --hub, give each a file of its own."
        raise file_error(file.source.name, problem)
    candidates = [file.model, *draft.models[:1]]
    if file.source.is_file:
        _, in_name = file.round_and_model(rounds)
        candidates.append(in_name)
    after_round = file.stem.partition("-")[2]  # where the hub does not list that round
    if after_round in known:
        candidates.append(after_round)
    asked_for = [one.values[0] for one in conditions if _picks_one_model(one)]
    names = [normal(name) for name in (*candidates, *asked_for) if name]
    require(names, f"{file.source.name} does not name its model. Add a model_id column.")
    for name in names:
        if name in known:
            return name
    return names[-1] if asked_for else names[0]


def _picks_one_model(condition: Condition) -> bool:
    return condition.column == "model" and condition.relation == "=" and len(condition.values) == 1


def _hint(model: str, models: list[str]) -> str:
    known = {name.casefold(): name for name in models}
    nearest = [known[name] for name in difflib.get_close_matches(model.casefold(), known, 1)]
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Its models are: {some(models) or 'none'}."


def _placed(file: ForecastFile, model: str, folder: str) -> ForecastFile:
    """The file at the path that it would have in the hub."""
    source = file.source
    if not source.is_file or "=" in str(source.relative) or not is_model_name(model):
        return file
    return replace(file, source=replace(source, relative=PurePosixPath(folder, model, source.relative.name)))
