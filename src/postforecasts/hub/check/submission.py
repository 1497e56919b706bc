"""What a hub would refuse in a file of forecasts, after the documentation of hubValidations."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.errors import some
from postforecasts.hub.configure.config import Config
from postforecasts.hub.configure.tasks import ISO_DATE, Output, Task
from postforecasts.hub.files import cells
from postforecasts.hub.files.sheet import Sheet
from postforecasts.hub.files.sources import FileError, stem_of

LARGEST_INTEGER = 2**31 - 1
_MIDNIGHT = re.compile(r" 00:00:00(\.0+)?Z?$")
Faults = dict[str, list[int]]  # the rows that show each; none for a fault of the whole file


def accepted_formats(config: Config, round: str | None) -> list[str]:
    """A round may accept others than the hub."""
    formats = [name for task in config.tasks.of_round(round) for name in task.formats or config.formats]
    return list(dict.fromkeys(formats or config.formats))


def faults_of_name(
    path: Path, round: str | None, model: str | None, folder: str, config: Config
) -> list[str]:
    """Outside a ``folder`` of forecasts any name will do, unless it starts with another round."""
    accepted, suffix, found = accepted_formats(config, round), path.suffix.lower()[1:], []
    if accepted and suffix not in accepted:
        found.append(f"this round accepts only {' or '.join(accepted)} files, not {suffix}")
    if model and config.tasks.all:
        placed = any(parent.match(folder) for parent in path.parents[:2])
        misdated = round and ISO_DATE.match(path.name) and not path.name.startswith(round)
        if (placed or misdated) and stem_of(path.name) != f"{round}-{model}":
            found.append(f"its name must be {round or 'ROUND'}-{model}.{suffix}")
        if placed and path.parent.name != model:
            found.append(f"it must lie in the folder {model}")
    return found


def faults(sheet: Sheet, config: Config, round: str | None) -> Faults:
    """``round`` is what the file's name says, if anything."""
    tasks = config.tasks.of_round(round)
    if not tasks:
        return {}
    id_column = "type_id" if "type_id" in sheet.header else "output_type_id"
    kind_column = "type" if "type" in sheet.header and id_column == "type_id" else "output_type"
    wanted = dict.fromkeys(
        [*(column for task in tasks for column in task.values), kind_column, id_column, "value"]
    )
    if missing := [column for column in wanted if column not in sheet.header]:
        return {f"there is no column {some(missing)}": []}
    found: Faults = {}
    if extra := [column for column in sheet.header if column not in wanted and column.strip()]:
        found[f"the hub has no column {some(extra)}"] = []
    if not all(column.strip() for column in sheet.header):
        found["a column has no name (row numbers, perhaps)"] = []
    if sheet.delimiter != ",":
        found["the fields are not separated by commas"] = []
    return found | Check(sheet, config, tasks, extra, kind_column, id_column).run(round)


def spelling(value: object) -> str:
    """One text for what a cell and the task file may write differently: 1 and 1.0, or a date and its midnight."""
    text = _MIDNIGHT.sub("", str(value))
    if text in ("", "NA") or value is None:
        return ""
    if text in ("True", "False", "TRUE", "FALSE"):
        return text.lower()
    try:
        is_code = len(text) > 1 and text[0] == "0" and text[1].isdigit()
        return text if is_code else repr(float(text)).removesuffix(".0")
    except ValueError:
        return text


class Check:
    """Each column's distinct values are looked up once per task."""

    def __init__(
        self,
        sheet: Sheet,
        config: Config,
        tasks: list[Task],
        extra: list[str],
        kind_column: str,
        id_column: str,
    ) -> None:
        self.sheet, self.config, self.tasks = sheet, config, tasks
        self.kind_column, self.id_column = kind_column, id_column
        self.task_columns = list(dict.fromkeys(column for task in tasks for column in task.values))
        self.columns: dict[str, tuple[list[str], Ints]] = {}
        for name in (*self.task_columns, *extra, kind_column, id_column):
            values, codes = cells.distinct(sheet, sheet.header.index(name), trim=False)
            merged, texts = pd.factorize(np.array(list(map(spelling, values)), dtype=object))
            if name not in extra or len(texts) < len(sheet):  # row numbers tell no forecasts apart
                self.columns[name] = list(texts), merged[codes]
        self.found = defaultdict[str, list](list)

    @cached_property
    def values(self) -> Floats:
        try:
            return cells.read_numbers(self.sheet, [self.sheet.header.index("value")], None)[0]
        except FileError:
            return np.full(len(self.sheet), np.nan)

    @cached_property
    def forecasts(self) -> Ints:
        return self._groups([name for name in self.columns if name != self.id_column])

    def run(self, round: str | None) -> Faults:
        unplaced = np.ones(len(self.sheet), dtype=bool)
        listed, members = dict.fromkeys([*self.task_columns, self.kind_column, self.id_column], ~unplaced), []
        for task in self.tasks:
            in_task = self._among(self.kind_column, task.outputs)
            listed[self.kind_column] = listed[self.kind_column] | in_task
            for name, allowed in task.values.items():
                holds = self._among(name, allowed) | (name == task.round_column and not allowed)
                in_task, listed[name] = in_task & holds, listed[name] | holds
            members.append(in_task)
            for kind, output in task.outputs.items():
                rows = self._among(self.kind_column, [kind])
                rows &= output.ids is None or self._among(self.id_column, output.ids)
                listed[self.id_column] = listed[self.id_column] | rows
                if (rows := rows & unplaced & in_task).any():
                    self._check_values(np.flatnonzero(rows), kind, output)
                    unplaced &= ~rows
        if unplaced.any():  # what is then missing is only what was misspelt
            self._name_strangers(unplaced, listed)
        else:
            for task, in_task in zip(self.tasks, members, strict=True):
                self._check_required(task, in_task)
        ids, codes = self.columns[self.id_column]
        self._flag(pd.Index(self.forecasts * len(ids) + codes).duplicated(), "a row is repeated")
        self._check_round(round)
        self._check_populations()
        self._check_intervals()
        return dict(self.found)

    def _name_strangers(self, unplaced: Bools, listed: dict[str, Bools]) -> None:
        for name, holds in listed.items():
            texts, codes = self.columns[name]
            strangers = some(repr(texts[code]) for code in np.unique(codes[~holds & unplaced]))
            self._flag(~holds & unplaced, f"tasks.json lists no {name} {strangers}")
            unplaced = unplaced & holds
        self._flag(
            unplaced, f"no task has this combination of tasks, {self.kind_column} and {self.id_column}"
        )

    def _check_values(self, rows: Ints, kind: str, output: Output) -> None:
        values, forecasts = self.values[rows], self.forecasts[rows]
        self._flag(rows[np.isnan(values)], "a value is missing, or is no plain number")
        self._flag(rows[values < output.minimum], f"a value is below the minimum, {output.minimum:g}")
        self._flag(rows[values > output.maximum], f"a value is above the maximum, {output.maximum:g}")
        if output.whole:
            self._flag(rows[values % 1 > 0], "a value is not a whole number")
            self._flag(rows[np.abs(values) > LARGEST_INTEGER], "a value is too large for an integer")
        if kind == "pmf":
            self._flag(
                rows[np.abs(np.bincount(forecasts, values)[forecasts] - 1) > 1e-6], "a pmf does not sum to 1"
            )
        if kind in ("quantile", "cdf"):
            ids, codes = self.columns[self.id_column]
            ranks = pd.to_numeric(np.array(ids, dtype=object), errors="coerce")[codes[rows]]
            if np.isnan(ranks).any():  # dates and words ascend as the hub lists them
                ranks = pd.Index(dict.fromkeys(map(spelling, output.ids or []))).get_indexer(ids)[codes[rows]]
            order = np.lexsort((values, ranks, forecasts))
            falls = (np.diff(values[order]) < 0) & (np.diff(forecasts[order]) == 0)
            self._flag(np.sort(rows[order[1:][falls]]), f"a {kind} value is below that of a lower level")

    def _check_required(self, task: Task, in_task: Bools) -> None:
        """Whatever is given must be given for every required value of each other column."""
        follows = {"target_end_date", "target_date"} if "horizon" in task.values else set()
        free = [
            name for name, values in task.values.items() if values and name not in {*task.derived, *follows}
        ]
        free = [name for name in free if name != task.round_column]
        kinds = [kind for kind, output in task.outputs.items() if output.is_required]
        if not in_task.any():
            if kinds and all(task.required[name] for name in free):
                self.found[f"the required target {some(one.name for one in task.targets)} is missing"] = []
            return
        key = [*free, *filter(None, [task.round_column])]
        for name in free:
            self._require(in_task, [*key, self.kind_column], name, task.required[name])
        self._require(in_task, key, self.kind_column, kinds)
        for kind, output in task.outputs.items():
            own = in_task & self._among(self.kind_column, [kind])
            self._require(own, key, self.id_column, output.required_ids)

    def _require(self, rows: Bools, key: list[str], name: str, required: list) -> None:
        wanted = [value for value in required if spelling(value)]
        if not wanted or not rows.any():
            return
        groups, (texts, codes) = (
            self._groups([other for other in key if other != name])[rows],
            self.columns[name],
        )
        has = np.zeros((groups.max() + 1, len(texts) + 1), dtype=bool)
        has[groups, codes[rows]] = True
        lacks = ~has[:, pd.Index(texts).get_indexer(list(map(spelling, wanted)))]
        absent = some(
            value for value, own in zip(wanted, lacks[np.unique(groups)].T, strict=True) if own.any()
        )
        self._flag(
            np.flatnonzero(rows)[lacks[groups].any(axis=1)], f"a forecast lacks a required {name} ({absent})"
        )

    def _check_round(self, round: str | None) -> None:
        for name in dict.fromkeys(task.round_column for task in self.tasks if task.round_column):
            if len(held := self.columns[name][0]) > 1:
                self.found[f"it holds several rounds ({some(held)})"] = []
            elif round and held != [spelling(round)]:
                self.found[f"its name says {round}, but its {name} is {held[0]}"] = []
        if (
            round
            and round not in self.config.tasks.rounds
            and not any(task.round_column for task in self.tasks)
        ):
            self.found[f"tasks.json lists no round {round}"] = []

    def _check_populations(self) -> None:
        if (rule := self.config.populations) and rule.column in self.columns:
            places, codes = self.columns[rule.column]
            sizes = {spelling(place): size for place, size in rule.sizes.items()}
            above = self.values >= np.array([sizes.get(place, np.inf) for place in places])[codes]
            counts = [target for task in self.tasks for target in task.targets if rule.covers(target)]
            for target in counts if above.any() else []:
                own = [
                    self._among(column, [value])
                    for column, value in target.keys.items()
                    if column in self.columns
                ]
                self._flag(np.logical_and.reduce([above, *own]), "a count is not below the population")

    def _check_intervals(self) -> None:
        for rule in self.config.intervals:
            if {rule.start, rule.end, rule.horizon or rule.end} <= set(self.columns):
                start, end = (
                    pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").to_numpy()[codes]
                    for texts, codes in (self.columns[rule.start], self.columns[rule.end])
                )
                texts, codes = self.columns[rule.horizon] if rule.horizon else (["1"], 0)
                steps = pd.to_numeric(np.array(texts, dtype=object), errors="coerce")[codes]
                wrong = np.abs((end - start) / np.timedelta64(1, "D") - rule.days * steps) > 0
                per_step = f" for each step of {rule.horizon}" * bool(rule.horizon)
                self._flag(wrong, f"{rule.end} is not {rule.days} days after {rule.start}{per_step}")

    def _groups(self, names: list[str]) -> Ints:
        return cells.combinations([self.columns[name] for name in names], len(self.sheet))

    def _among(self, name: str, allowed: Iterable) -> Bools:
        """Where nothing is listed, the cell must be empty."""
        texts, codes = self.columns[name]
        known = set(map(spelling, allowed or [""]))
        return np.array([text in known for text in texts], dtype=bool)[codes]

    def _flag(self, rows: np.ndarray, problem: str) -> None:
        if numbers := self.sheet.row_numbers[rows].tolist():
            self.found[problem] += numbers
