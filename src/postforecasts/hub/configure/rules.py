"""How one hub's files are read and written: by the user's options, then its configuration, then the common names."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import chain
from typing import Any

from postforecasts.core.errors import require_known
from postforecasts.hub.configure import names
from postforecasts.hub.configure.config import Config, read_config
from postforecasts.hub.configure.names import FORECAST_COLUMNS, KNOWN_NAMES, OUTCOME_COLUMNS, Roles
from postforecasts.hub.configure.options import ReadOptions
from postforecasts.hub.configure.tasks import ANY_TARGET, STEP_DAYS, Target, Task
from postforecasts.hub.files.sheet import plain
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.inventory import Inventory


def configure(inventory: Inventory, options: dict[str, Any], findings: Findings) -> "Rules":
    for option in options:
        require_known("option", option, [one.name for one in fields(ReadOptions)])
    return Rules(**options, config=read_config(inventory.others, findings))


@dataclass(frozen=True)
class Rules(ReadOptions):
    config: Config = field(default_factory=Config)

    @cached_property
    def forecast_columns(self) -> Roles:
        """The names that each column of forecasts may have, in order of preference."""
        stated = self._stated_in_tasks()
        date_column = self.config.date_column
        hubs_columns = {plain(name) for name in self.config.tasks.types}
        if date_column in hubs_columns and date_column not in stated["forecast_date"]:
            stated["target_end_date"] = [date_column]
        # `observed=value` can only be about the file of outcomes.
        renamed = [
            (ours, theirs)
            for ours, theirs in self.renamed
            if ours not in FORECAST_COLUMNS["true_value"] or theirs not in FORECAST_COLUMNS["prediction"]
        ]
        by_hub = _preferring(FORECAST_COLUMNS, stated)
        return _preferring(by_hub, _by_role(renamed, FORECAST_COLUMNS))

    @cached_property
    def outcome_columns(self) -> Roles:
        """The same for outcomes."""
        usual = dict(OUTCOME_COLUMNS)
        for role, known in OUTCOME_COLUMNS.items():
            if role not in ("location", "as_of"):
                usual[role] = tuple(name for name in known if name not in self.config.non_task_columns)

        dates = [name for name in self.forecast_columns["target_end_date"] if name not in KNOWN_NAMES]
        if self.config.date_column:
            dates.insert(0, self.config.date_column)
        stated = self._stated_in_tasks() | {"target_end_date": dates}
        given = _by_role(self.renamed, OUTCOME_COLUMNS)
        # A `date` that is the forecast date among the forecasts is still the target date among the outcomes.
        taken = {*dates, *OUTCOME_COLUMNS["target_end_date"]}
        for roles in (stated, given):
            roles["forecast_date"] = [name for name in roles["forecast_date"] if name not in taken]
        by_hub = _preferring(usual, stated)
        return _preferring(by_hub, given)

    def _stated_in_tasks(self) -> dict[str, list]:
        latest_first = reversed(self.config.tasks.all)
        origins = [plain(task.origin_column) for task in latest_first if task.origin_column]
        return {
            "target_type": [keys[0] for keys in self.target_keys],
            # A round may be named after the week that it is about.
            "forecast_date": [name for name in origins if name not in ("target_end_date", "target_date")],
        }

    @cached_property
    def hubs_own_names(self) -> frozenset[str]:
        """Columns that have a role by the hub's word alone. They stay in the table under that name too."""
        every = frozenset(chain(*self.forecast_columns.values(), *self.outcome_columns.values()))
        return every - KNOWN_NAMES - {theirs for _, theirs in self.renamed}

    @cached_property
    def known_names(self) -> frozenset[str]:
        """Those by which a header is found."""
        given = [theirs for _, theirs in self.renamed]
        return KNOWN_NAMES.union(self.hubs_own_names, given, names.STATSFORECAST.values())

    @cached_property
    def task_columns(self) -> set[str]:
        """Those that are not derived from others."""
        tasks = self.config.tasks.all
        return {plain(name) for task in tasks for name in task.values if name not in task.derived}

    @cached_property
    def targets(self) -> list[Target]:
        """Those with quantiles come last, so that they stand in a dictionary."""
        tasks = sorted(self.config.tasks.all, key=lambda task: "quantile" in task.outputs)
        return [target for task in tasks for target in task.targets]

    @cached_property
    def target_keys(self) -> list[tuple[str, ...]]:
        """Each set of columns that names targets, the largest first."""
        keys = dict.fromkeys(tuple(map(plain, target.keys)) for target in reversed(self.targets))
        return sorted(filter(None, keys), key=len, reverse=True)

    @cached_property
    def target_names(self) -> dict[frozenset[str], str]:
        """The one name of each target, by the values of its keys, or by its id."""
        by_id = {frozenset([target.id]): target.name for target in self.targets if target.id}
        return by_id | {frozenset(target.keys.values()): target.name for target in self.targets}

    @cached_property
    def only_target(self) -> str:
        """The name of the target in a file that has no column for it."""
        known = {target.name for target in self.targets}
        if len(known) == 1 and not self.target_keys:
            return known.pop() or names.UNSPECIFIED
        return names.UNSPECIFIED

    @cached_property
    def quantile_tasks(self) -> dict[str, list[tuple[Target, Task]]]:
        """The tasks that ask for quantiles, by the target's name in our tables."""
        found: dict[str, list] = {}
        for task in self.config.tasks.all:
            if "quantile" not in task.outputs:
                continue
            for target in task.targets:
                found.setdefault(names.without_horizon(target.name), []).append((target, task))
        return found

    def tasks_of(self, target: str) -> list[tuple[Target, Task]]:
        return self.quantile_tasks.get(target) or self.quantile_tasks.get(ANY_TARGET) or []

    def step_of(self, target: str) -> str | None:
        """Day, week or month, if all that ``tasks.json`` says of the target agrees."""
        steps = {one.step for one, _ in self.tasks_of(target)}
        if not steps:
            steps = {one.step for one in self.targets if one.name == target}
        return steps.pop() if len(steps) == 1 else None

    def days_in_step(self, target: str) -> int | None:
        step = self.step_of(target)
        return STEP_DAYS.get(step) if step else names.unit_in_name(target)


def _by_role(renamed: list[tuple[str, str]], roles: Roles) -> dict[str, list]:
    return {
        role: [theirs for ours, theirs in renamed if ours in (role, *known)] for role, known in roles.items()
    }


def _preferring(roles: Roles, stated: dict[str, list]) -> Roles:
    """A name that is stated for one role goes first there, and has no other."""
    taken = set(chain(*stated.values()))
    preferred = {}
    for role, known in roles.items():
        free = [name for name in known if name not in taken]
        preferred[role] = tuple(dict.fromkeys([*stated.get(role, []), *free]))
    return preferred
