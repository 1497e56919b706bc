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
from postforecasts.hub.configure.tasks import ANY_TARGET, Target, Task
from postforecasts.hub.files.sheet import plain
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.inventory import Inventory

STEP_DAYS = {"day": 1, "week": 7}


def configure(inventory: Inventory, options: dict[str, Any], findings: Findings) -> "Rules":
    for option in options:
        require_known("option", option, [one.name for one in fields(ReadOptions)])
    return Rules(**options, config=read_config(inventory.others, findings))


@dataclass(frozen=True)
class Rules(ReadOptions):
    config: Config = field(default_factory=Config)

    @cached_property
    def forecast_columns(self) -> Roles:
        config, stated = self.config, self._from_tasks()
        if config.date_column in {plain(name) for name in config.tasks.types} - set(stated["forecast_date"]):
            stated["target_end_date"] = [config.date_column]
        # `observed=value` can only be about the file of outcomes.
        given = [
            (ours, theirs)
            for ours, theirs in self.renamed
            if ours not in FORECAST_COLUMNS["true_value"] or theirs not in FORECAST_COLUMNS["prediction"]
        ]
        return _preferring(_preferring(FORECAST_COLUMNS, stated), _by_role(given, FORECAST_COLUMNS))

    @cached_property
    def outcome_columns(self) -> Roles:
        config, stated = self.config, self._from_tasks()
        dates = [*filter(None, [config.date_column]), *self.forecast_columns["target_end_date"]]
        dates = [name for name in dates if name == config.date_column or name not in KNOWN_NAMES]
        given, taken = _by_role(self.renamed, OUTCOME_COLUMNS), (*dates, *OUTCOME_COLUMNS["target_end_date"])
        for roles in (stated, given):  # the forecasts' `date` need not be what the outcomes' is
            roles["forecast_date"] = [name for name in roles["forecast_date"] if name not in taken]
        usual = {
            role: tuple(name for name in known if name not in config.non_task_columns)
            for role, known in OUTCOME_COLUMNS.items()
        }
        usual |= {role: OUTCOME_COLUMNS[role] for role in ("location", "as_of")}
        return _preferring(_preferring(usual, stated | {"target_end_date": dates}), given)

    def _from_tasks(self) -> dict[str, list]:
        origins = [plain(task.origin_column) for task in self.config.tasks.all[::-1] if task.origin_column]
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
        return (known.pop() if len(known) == 1 and not self.target_keys else "") or names.UNSPECIFIED

    @cached_property
    def quantile_tasks(self) -> dict[str, list[tuple[Target, Task]]]:
        """The tasks that ask for quantiles, by the target's name in our tables."""
        found: dict[str, list] = {}
        for task in self.config.tasks.all:
            for target in task.targets if "quantile" in task.outputs else []:
                found.setdefault(names.without_horizon(target.name), []).append((target, task))
        return found

    def tasks_of(self, target: str) -> list[tuple[Target, Task]]:
        return self.quantile_tasks.get(target) or self.quantile_tasks.get(ANY_TARGET) or []

    def step_of(self, target: str) -> str | None:
        steps = {one.step for one, _ in self.tasks_of(target)}
        steps = steps or {one.step for one in self.targets if one.name == target}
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
    return {
        role: tuple(dict.fromkeys([*stated.get(role, []), *(name for name in known if name not in taken)]))
        for role, known in roles.items()
    }
