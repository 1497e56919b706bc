"""What a hubverse ``tasks.json`` asks for, in any version of its schema."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import pyarrow as pa

ANY_TARGET = ""
STANDARD_TARGET_KEYS = (("target_variable", "target_outcome"), ("target",), ("target_variable",))
STEP_DAYS = {"day": 1, "week": 7}
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TYPES = {
    "character": pa.string(),
    "double": pa.float64(),
    "integer": pa.int32(),
    "logical": pa.bool_(),
    "Date": pa.date32(),
}


@dataclass(frozen=True)
class Output:
    """One output type of a task."""

    ids: list | None  # None for samples, which may have any
    required_ids: list
    is_required: bool
    id_type: pa.DataType | None
    whole: bool
    minimum: float
    maximum: float

    @classmethod
    def of(cls, entry: dict) -> "Output":
        ids = entry.get("output_type_id") or entry.get("type_id") or {}
        required_ids = listed(ids.get("required"))
        sampling = entry.get("output_type_id_params") or {}
        # Each version of the schema has its own place for this.
        is_required = entry.get("is_required", sampling.get("is_required", required_ids))
        value = entry.get("value") or {}
        minimum, maximum = value.get("minimum"), value.get("maximum")
        return cls(
            ids=None if sampling or not ids else _values(ids),
            required_ids=required_ids,
            is_required=bool(is_required),
            id_type=_TYPES.get(sampling.get("type", "")) if sampling else _type_of(_values(ids)),
            whole=value.get("type") == "integer",
            minimum=float("-inf" if minimum is None else minimum),
            maximum=float("inf" if maximum is None else maximum),
        )


@dataclass(frozen=True)
class Target:
    #: The columns that name the target, with their values. Empty in a hub that has just one.
    keys: dict[str, str]
    id: str = ANY_TARGET
    units: str = ""
    step: str | None = None  # day, week or month

    @property
    def name(self) -> str:
        if self.id and len(self.keys) != 1:
            return self.id
        return " ".join(self.keys.values())


@dataclass(frozen=True)
class Task:
    """One of a round's model tasks."""

    values: dict[str, list]  # that each task column may hold
    required: dict[str, list]
    outputs: dict[str, Output]
    targets: list[Target]
    #: The round's names, which start the names of its files, and the column that holds them if one does.
    rounds: frozenset[str]
    round_column: str | None
    #: The column of forecast dates.
    origin_column: str | None
    derived: frozenset[str]
    formats: list[str]

    @classmethod
    def of(cls, entry: dict, round_: dict, derived: Any) -> "Task":
        ids = {column: given or {} for column, given in entry["task_ids"].items()}
        values = {column: _values(given) for column, given in ids.items()}
        round_column, rounds = _round_names(round_, values)
        return cls(
            values=values,
            required={column: listed(given.get("required")) for column, given in ids.items()},
            outputs={kind: Output.of(given) for kind, given in entry["output_type"].items()},
            targets=_targets(entry.get("target_metadata") or [], values),
            rounds=frozenset(map(str, rounds)),
            round_column=round_column,
            origin_column=_origin_column(round_, round_column, values),
            derived=frozenset(listed(round_.get("derived_task_ids", derived))),
            formats=listed(round_.get("file_format")),
        )


@dataclass(frozen=True)
class Tasks:
    all: list[Task] = field(default_factory=list)
    #: The type of each column, as the hub's own tools derive it.
    types: dict[str, pa.DataType] = field(default_factory=dict)

    @classmethod
    def of(cls, document: dict) -> "Tasks":
        tasks = [
            Task.of(entry, round_, document.get("derived_task_ids"))
            for round_ in document["rounds"]
            for entry in round_["model_tasks"]
        ]
        return cls(tasks, _column_types(tasks, document.get("output_type_id_datatype", "auto")))

    @cached_property
    def rounds(self) -> frozenset[str]:
        return frozenset().union(*(task.rounds for task in self.all))

    def of_round(self, name: str | None) -> list[Task]:
        """The tasks of a round, or all of them if the file does not list it."""
        return [task for task in self.all if name in task.rounds] or self.all


def _round_names(round_: dict, values: dict[str, list]) -> tuple[str | None, list]:
    """The column that holds the round's names, if one does, and those names."""
    name = round_.get("round_id")
    from_column = round_.get("round_id_from_variable", True)
    if from_column and name in values:
        return name, values[name]
    if from_column is False:
        return None, listed(name)
    return None, []


def _origin_column(round_: dict, round_column: str | None, values: dict[str, list]) -> str | None:
    """The round's column, or else that of its deadlines, provided that it holds dates."""
    deadlines = round_.get("submissions_due") or {}
    for column in (round_column, deadlines.get("relative_to")):
        if column in values and _type_of(values[column]) in (pa.date32(), None):
            return column
    return None


def _targets(metadata: list[dict], values: dict[str, list]) -> list[Target]:
    """Where the metadata leave a target out, its task column still names it."""
    described = [_described_target(entry) for entry in metadata]
    keyed = [target for target in described if target.keys]
    columns = _target_columns(keyed, values)
    if not columns:
        if keyed:
            return keyed
        return described if len(described) == 1 else [Target({})]

    steps = {target.step for target in described}
    undescribed = Target({}, step=steps.pop() if len(steps) == 1 else None)
    by_id = {target.id: target for target in described if not target.keys}
    covered = {tuple(target.keys.get(column) for column in columns) for target in keyed}
    targets = list(keyed)
    for key in product(*(map(str, values[column]) for column in columns)):
        if key not in covered:
            covered.add(key)
            like = by_id.get(" ".join(key), undescribed)
            targets.append(replace(like, keys=dict(zip(columns, key, strict=True))))
    return targets or [undescribed]


def _described_target(entry: dict) -> Target:
    keys = entry.get("target_keys") or {}
    return Target(
        keys={column: str(listed(value)[0]) for column, value in keys.items()},
        id=str(entry.get("target_id", ANY_TARGET)),
        units=str(entry.get("target_units", "")),
        step=entry.get("time_unit") if entry.get("is_step_ahead", True) else None,
    )


def _target_columns(keyed: list[Target], values: dict[str, list]) -> tuple[str, ...]:
    """The task columns that name the targets: by the metadata, or else by their usual names."""
    stated = [tuple(target.keys) for target in keyed]
    for columns in (*stated, *STANDARD_TARGET_KEYS):
        if set(columns) <= set(values):
            return columns
    return ()


def _column_types(tasks: list[Task], stated_id_type: str) -> dict[str, pa.DataType]:
    seen: dict[str, list] = defaultdict(list)
    for task in tasks:
        for column, values in task.values.items():
            seen[column].append(_type_of(values))
        for output in task.outputs.values():
            seen["output_type"].append(pa.string())
            seen["output_type_id"].append(output.id_type)
            seen["value"].append(pa.int32() if output.whole else pa.float64())
    if stated_id_type in _TYPES:
        seen["output_type_id"] = [_TYPES[stated_id_type]]
    types = {column: _common(kinds) or pa.string() for column, kinds in seen.items()}
    if tasks and "output_type_id" in types:
        types["type_id"] = types["output_type_id"]  # its name in the first versions of the schema
    return types


def listed(values: Any) -> list:
    """R writes a list of one as its only value."""
    if values is None:
        return []
    return values if isinstance(values, list) else [values]


def _values(given: dict) -> list:
    return [*listed(given.get("required")), *listed(given.get("optional"))]


def _type_of(values: list) -> pa.DataType | None:
    names = {_type_name(value) for value in values if value not in ("NA", None)}
    return _common(_TYPES[name] for name in names)


def _type_name(value: Any) -> str:
    """As R calls it."""
    if isinstance(value, str):
        return "Date" if ISO_DATE.fullmatch(value) else "character"
    return {bool: "logical", int: "integer", float: "double"}[type(value)]


def _common(kinds: Iterable[pa.DataType | None]) -> pa.DataType | None:
    """The type that can hold them all."""
    seen = {kind for kind in kinds if kind is not None}
    if not seen:
        return None
    if len(seen) == 1:
        return seen.pop()
    return pa.float64() if seen == {pa.int32(), pa.float64()} else pa.string()
