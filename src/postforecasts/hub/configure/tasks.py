"""What a hubverse ``tasks.json`` asks for, in any version of its schema."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pyarrow as pa

ANY_TARGET = ""
STANDARD_TARGET_KEYS = (("target_variable", "target_outcome"), ("target",), ("target_variable",))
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
        ids, value = entry.get("output_type_id") or entry.get("type_id") or {}, entry.get("value") or {}
        sampled = entry.get("output_type_id_params")
        low, high = value.get("minimum"), value.get("maximum")
        return cls(
            None if sampled or not ids else _values(ids),
            listed(ids.get("required")),
            bool(entry.get("is_required", (sampled or {}).get("is_required", listed(ids.get("required"))))),
            _TYPES.get(sampled.get("type")) if sampled else _type_of(_values(ids)),
            value.get("type") == "integer",
            float("-inf" if low is None else low),
            float("inf" if high is None else high),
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
        return " ".join(self.keys.values()) if len(self.keys) == 1 or not self.id else self.id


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
        name = round_.get("round_id")
        column = name if round_.get("round_id_from_variable", True) and name in values else None
        rounds = (
            values[column]
            if column
            else listed(name if round_.get("round_id_from_variable") is False else None)
        )
        dated = [
            one
            for one in (column, (round_.get("submissions_due") or {}).get("relative_to"))
            if one in values and _type_of(values[one]) in (pa.date32(), None)
        ]
        return cls(
            values,
            {column: listed(given.get("required")) for column, given in ids.items()},
            {kind: Output.of(given) for kind, given in entry["output_type"].items()},
            _targets(entry.get("target_metadata") or [], values),
            frozenset(map(str, rounds)),
            column,
            next(iter(dated), None),
            frozenset(listed(round_.get("derived_task_ids", derived))),
            listed(round_.get("file_format")),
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
        seen = defaultdict[str, list](list)
        for task in tasks:
            for column, values in task.values.items():
                seen[column].append(_type_of(values))
            for output in task.outputs.values():
                seen["output_type"].append(pa.string())
                seen["output_type_id"].append(output.id_type)
                seen["value"].append(pa.int32() if output.whole else pa.float64())
        if stated := _TYPES.get(document.get("output_type_id_datatype", "auto")):
            seen["output_type_id"] = [stated]
        types = {column: _common(kinds) or pa.string() for column, kinds in seen.items()}
        renamed = {"type_id": types["output_type_id"]} if tasks and "output_type_id" in types else {}
        return cls(tasks, types | renamed)

    @cached_property
    def rounds(self) -> frozenset[str]:
        return frozenset().union(*(task.rounds for task in self.all))

    def of_round(self, name: str | None) -> list[Task]:
        """The tasks of a round, or all of them if the file does not list it."""
        return [task for task in self.all if name in task.rounds] or self.all


def _targets(metadata: list[dict], values: dict[str, list]) -> list[Target]:
    """Where the metadata leave a target out, its task column still names it."""
    described = [
        Target(
            {column: str(listed(value)[0]) for column, value in (entry.get("target_keys") or {}).items()},
            str(entry.get("target_id", ANY_TARGET)),
            str(entry.get("target_units", "")),
            entry.get("time_unit") if entry.get("is_step_ahead", True) else None,
        )
        for entry in metadata
    ]
    keyed = [target for target in described if target.keys]
    columns = next(
        (
            keys
            for keys in (*(tuple(one.keys) for one in keyed), *STANDARD_TARGET_KEYS)
            if set(keys) <= set(values)
        ),
        (),
    )
    if not columns:
        return keyed or (described if len(described) == 1 else [Target({})])
    steps = {target.step for target in described}
    like = {target.id: target for target in described if not target.keys}
    other = Target({}, step=steps.pop() if len(steps) == 1 else None)
    targets = {tuple(target.keys.get(column) for column in columns): target for target in keyed}
    combinations: list[tuple] = [()]
    for column in columns:
        combinations = [(*start, str(value)) for start in combinations for value in values[column]]
    for key in combinations:
        own = like.get(" ".join(key), other)
        targets.setdefault(key, Target(dict(zip(columns, key, strict=True)), own.id, own.units, own.step))
    return [*keyed, *(target for target in targets.values() if target not in keyed)] or [other]


def listed(values: Any) -> list:
    """R writes a list of one as its only value."""
    return [] if values is None else values if isinstance(values, list) else [values]


def _values(given: dict) -> list:
    return [*listed(given.get("required")), *listed(given.get("optional"))]


def _type_of(values: list) -> pa.DataType | None:
    def kind(value: Any) -> pa.DataType:
        if isinstance(value, str):
            return pa.date32() if ISO_DATE.fullmatch(value) else pa.string()
        return {bool: pa.bool_(), int: pa.int32(), float: pa.float64()}[type(value)]

    return _common(kind(value) for value in values if value not in ("NA", None))


def _common(kinds: Iterable[pa.DataType | None]) -> pa.DataType | None:
    seen = {kind for kind in kinds if kind is not None}
    if len(seen) <= 1:
        return next(iter(seen), None)
    return pa.float64() if seen == {pa.int32(), pa.float64()} else pa.string()
