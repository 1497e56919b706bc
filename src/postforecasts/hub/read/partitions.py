"""Which files are read together: each model's, with a user's drafts in the place of the hub's copies."""

import difflib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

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

    @property
    def names(self) -> list[str]:
        return [file.source.name for file in self.files]

    def rounds_of(self, rows: pd.DataFrame, rules: Rules) -> np.ndarray | None:
        """Each row's round by its file's name, if all are named after rounds that are no dates."""
        names = [
            None if file.day else file.round_and_model(rules.config.tasks.rounds)[0] for file in self.files
        ]
        return np.array(names)[rows["_file"]] if all(names) else None


@dataclass(frozen=True)
class Draft:
    file: ForecastFile
    models: list[str]  # that its rows name
    dates: set[str]

    @property
    def is_one_round(self) -> bool:
        return bool(self.file.model) or (len(self.dates) == 1 and len(self.models) <= 1)


def partitions_of(
    inventory: Inventory, rules: Rules, conditions: Conditions, round: str | int | None, findings: Findings
) -> tuple[list[Partition], Inventory]:
    """Also returns the inventory as it stands once the drafts have shown what they hold."""
    drafts = [_draft(file, rules) for file in inventory.forecasts] if inventory.drafts_for else []
    if inventory.guessed and not drafts[0].is_one_round:  # such a table only happens to lie near a hub
        outcomes = inventory.outcomes if drafts.pop().file.in_hub else []
        inventory = replace(inventory, outcomes=outcomes, record=[], alone=True)
    if inventory.alone:
        findings.add(Kind.ALONE, file=inventory.name)
    if not drafts:
        return _by_folder(inventory, rules, conditions, round, findings), inventory
    partitions = _with_history(drafts, inventory, rules, conditions, findings)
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
    today = inventory.last_round if round is None else round
    if round == "latest":
        today = max((file.day or 0 for model in models for file in by_model[model]), default=0)
    today = today if len(inventory.forecasts) > 1 else None
    earlier = set[str]()
    if round in (None, "latest"):
        earlier = _earlier_rounds([file for model in models for file in by_model[model]], rules)
    return [
        Partition(model, by_model[model], _are_past(by_model[model], today, earlier, rules))
        for model in models
    ]


def _earlier_rounds(files: list[ForecastFile], rules: Rules) -> set[str]:
    """Of these files' rounds that are no dates, all but the one that ``tasks.json`` lists last."""
    tasks = rules.config.tasks
    names = {file.round_and_model(tasks.rounds)[0] for file in files if file.day is None} - {None}
    listed = [
        str(name)
        for task in (tasks.all if names else [])
        for name in task.values.get(task.round_column or "", task.rounds)
    ]
    return set([name for name in dict.fromkeys(listed) if name in names][:-1])


def _are_past(
    files: list[ForecastFile], today: str | int | None, earlier: set[str], rules: Rules
) -> list[bool]:
    dated = {file.day for file in files if file.day} if isinstance(today, int) else set()
    past = dated - {max((day for day in dated if 0 <= int(today or 0) - day < DAYS_IN_ROUND), default=0)}
    return [
        file.in_hub
        and (file.day in past if file.day else file.round_and_model(rules.config.tasks.rounds)[0] in earlier)
        for file in files
    ]


def _draft(file: ForecastFile, rules: Rules) -> Draft:
    columns = forecast_rows(open_sheet(file.source, rules), rules, Findings(), file)
    models = columns["model"].unique().to_pylist() if "model" in columns else []
    return Draft(file, models, set(map(str, np.unique(columns.get("forecast_date", [])))))


def _with_history(
    drafts: list[Draft], inventory: Inventory, rules: Rules, conditions: Conditions, findings: Findings
) -> list[Partition]:
    """Each model's drafts, after its earlier files in the hub. Later rounds are not read."""
    rounds = rules.config.tasks.rounds
    record, by_model = inventory.by_model(rounds), defaultdict[str, list[Draft]](list)
    models = sorted(record)
    for draft in drafts:
        by_model[_model_of(draft, rounds, models, conditions)].append(draft)
    partitions = []
    for model, new in by_model.items():
        dates = set().union(*(draft.dates for draft in new))
        require(
            dates, f"{some(draft.file.source.name for draft in new)} holds no quantile forecasts to adjust."
        )
        named = {draft.file.round_and_model(rounds)[0] for draft in new if draft.file.day is None} - {None}
        history, copies = [], []
        for file in record.get(model, []):
            name = file.round_and_model(rounds)[0]
            if any(file.source.same(draft.file.source) for draft in new):
                continue
            if name in dates or name in named:
                copies.append(file)
            elif file.day is None or str(name) < max(dates):
                history.append(file)
        if model not in models:
            findings.add(Kind.NO_RECORD, hub=inventory.drafts_for, model=model, hint=_hint(model, models))
        elif history:
            count = f"{len(history):,} earlier file{'s' * (len(history) > 1)}"
            findings.add(Kind.HISTORY, count=count, model=model, hub=inventory.drafts_for)
        own = [
            draft.file if inventory.guessed else _placed(draft.file, model, inventory.folder) for draft in new
        ]
        past = [True] * len(history) + [False] * len(own)
        partitions.append(Partition(model, [*history, *own], past, len(history), copies))
    return partitions


def _model_of(draft: Draft, rounds: frozenset[str], known: list[str], conditions: Conditions) -> str:
    """Of the names that a file goes by, the first that the hub knows."""
    file = draft.file
    if len(draft.models) > 1 and not file.model:
        problem = f"it holds several models ({some(draft.models)}). With --hub, give each a file of its own."
        raise file_error(file.source.name, problem)
    chosen = [
        one.values[0]
        for one in conditions
        if (one.column, one.relation, one.values[1:]) == ("model", "=", ())
    ]
    in_name = [file.round_and_model(rounds)[1]] * file.source.is_file
    after_round = [model for model in known if file.stem.partition("-")[2] == model]  # one that is not listed
    names = [
        normal(name) for name in (file.model, *draft.models[:1], *in_name, *after_round, *chosen) if name
    ]
    require(names, f"{file.source.name} does not name its model. Add a model_id column.")
    return next((name for name in names if name in known), names[-1] if chosen else names[0])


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
