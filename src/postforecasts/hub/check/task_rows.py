"""Checking the rows of a file against the tasks of its round."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.errors import some
from postforecasts.hub.configure.config import Config
from postforecasts.hub.configure.tasks import Output, Task
from postforecasts.hub.files import cells
from postforecasts.hub.files.sheet import Sheet
from postforecasts.hub.files.sources import FileError

LARGEST_INTEGER = 2**31 - 1
#: How far from 1 the hubs let a pmf sum: the default of R's `all.equal`.
PMF_TOLERANCE = 1.5e-8
_MIDNIGHT = re.compile(r" 00:00:00(\.0+)?Z?$")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]\d+)?")
Faults = dict[str, list[int]]  # the rows that show each; none for a fault of the whole file


def spelling(value: object) -> str:
    """One text for what a cell and the task file may write differently: 1 and 1.0, or a date and its midnight."""
    text = _MIDNIGHT.sub("", str(value))
    if text in ("", "NA") or value is None:
        return ""
    if text in ("True", "False", "TRUE", "FALSE"):
        return text.lower()
    is_code = len(text) > 1 and text[0] == "0" and text[1].isdigit()
    if is_code:
        return text
    try:
        return repr(float(text)).removesuffix(".0")
    except ValueError:
        return text


def _as_hubs_text(value: object) -> list[str]:
    """How a value of ``tasks.json`` may read in a column of text. R writes 0.0001 as 1e-04, which is shorter."""
    if isinstance(value, str):
        return [value]
    text = spelling(value)
    if not isinstance(value, int | float):
        return [text]
    scientific = np.format_float_scientific(float(value), trim="-")
    return [text, scientific] if len(scientific) < len(text) else [text]


class Column(NamedTuple):
    texts: list[str]  # its distinct values
    codes: Ints  # each row's place among them


class RowCheck:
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
        """``extra`` are the sheet's columns that the hub does not have."""
        self.sheet = sheet
        self.config = config
        self.tasks = tasks
        self.kind_column = kind_column
        self.id_column = id_column
        self.task_columns = list(dict.fromkeys(column for task in tasks for column in task.values))
        self.found: Faults = defaultdict(list)
        #: As the cells have them, and by their `spelling`.
        self.as_written: dict[str, Column] = {}
        self.columns: dict[str, Column] = {}
        for name in (*self.task_columns, *extra, kind_column, id_column):
            written = Column(*cells.distinct(sheet, sheet.header.index(name), trim=False))
            merged, texts = pd.factorize(np.array([spelling(text) for text in written.texts], dtype=object))
            holds_row_numbers = name in extra and len(texts) == len(sheet)
            if not holds_row_numbers:  # those tell no forecasts apart
                self.as_written[name] = written
                self.columns[name] = Column(list(texts), merged[written.codes])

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
        rows_of_tasks = [self._rows_of(task) for task in self.tasks]
        unplaced = self._check_outputs(rows_of_tasks)
        if unplaced.any():  # what is then missing is only what was misspelt
            self._name_strangers(unplaced)
        else:
            for task, in_task in zip(self.tasks, rows_of_tasks, strict=True):
                self._check_required(task, in_task)
        self._check_spellings(~unplaced)
        self._check_repeats()
        self._check_round(round)
        self._check_populations()
        self._check_intervals()
        return dict(self.found)

    def _rows_of(self, task: Task) -> Bools:
        """Those with one of its output types, and with values that it allows in each task column."""
        rows = self._among(self.kind_column, task.outputs)
        for name in task.values:
            rows &= self._allowed_by(task, name)
        return rows

    def _allowed_by(self, task: Task, name: str) -> Bools:
        if name == task.round_column and not task.values[name]:
            return np.ones(len(self.sheet), dtype=bool)
        return self._among(name, task.values[name])

    def _rows_of_output(self, kind: str, output: Output) -> Bools:
        rows = self._among(self.kind_column, [kind])
        if output.ids is not None:
            rows &= self._among(self.id_column, output.ids)
        return rows

    def _check_outputs(self, rows_of_tasks: list[Bools]) -> Bools:
        """Check each row's value by the first task that takes it, and return the rows that none takes."""
        unplaced = np.ones(len(self.sheet), dtype=bool)
        for task, in_task in zip(self.tasks, rows_of_tasks, strict=True):
            for kind, output in task.outputs.items():
                rows = unplaced & in_task & self._rows_of_output(kind, output)
                if rows.any():
                    self._check_values(np.flatnonzero(rows), kind, output)
                    unplaced &= ~rows
        return unplaced

    def _name_strangers(self, unplaced: Bools) -> None:
        """Blame each row on its first value that no task lists, or else on the combination."""
        for name in (*self.task_columns, self.kind_column, self.id_column):
            strange = unplaced & ~self._is_listed(name)
            texts, codes = self.columns[name]
            strangers = some(repr(texts[code]) for code in np.unique(codes[strange]))
            self._flag(strange, f"tasks.json lists no {name} {strangers}")
            unplaced = unplaced & ~strange
        self._flag(
            unplaced, f"no task has this combination of tasks, {self.kind_column} and {self.id_column}"
        )

    def _is_listed(self, name: str) -> Bools:
        """For each row, whether any task allows its value in this column."""
        listed = np.zeros(len(self.sheet), dtype=bool)
        for task in self.tasks:
            if name == self.kind_column:
                listed |= self._among(name, task.outputs)
            elif name == self.id_column:
                for kind, output in task.outputs.items():
                    listed |= self._rows_of_output(kind, output)
            elif name in task.values:
                listed |= self._allowed_by(task, name)
        return listed

    def _check_values(self, rows: Ints, kind: str, output: Output) -> None:
        values = self.values[rows]
        self._flag(rows[np.isnan(values)], "a value is missing, or is no plain number")
        self._flag(rows[values < output.minimum], f"a value is below the minimum, {output.minimum:g}")
        self._flag(rows[values > output.maximum], f"a value is above the maximum, {output.maximum:g}")
        if output.whole:
            self._flag(rows[values % 1 > 0], "a value is not a whole number")
            self._flag(rows[np.abs(values) > LARGEST_INTEGER], "a value is too large for an integer")
        forecasts = self.forecasts[rows]
        if kind == "pmf":
            sums = np.bincount(forecasts, values)[forecasts]
            self._flag(
                rows[np.abs(sums - 1) > PMF_TOLERANCE], f"a pmf does not sum to 1 (within {PMF_TOLERANCE:g})"
            )
        if kind in ("quantile", "cdf"):
            order = np.lexsort((values, self._ranks(rows, output), forecasts))
            falls = (np.diff(values[order]) < 0) & (np.diff(forecasts[order]) == 0)
            self._flag(np.sort(rows[order[1:][falls]]), f"a {kind} value is below that of a lower level")

    def _ranks(self, rows: Ints, output: Output) -> np.ndarray:
        """Numbers that order the rows' ids. Dates and words ascend as the hub lists them."""
        ids, codes = self.columns[self.id_column]
        numbers = self._as_numbers(self.id_column)[rows]
        if not np.isnan(numbers).any():
            return numbers
        listed = pd.Index(dict.fromkeys(map(spelling, output.ids or [])))
        return listed.get_indexer(ids)[codes[rows]]

    def _check_required(self, task: Task, in_task: Bools) -> None:
        """Whatever is given must be given for every required value of each other column."""
        free = _free_columns(task)
        kinds = [kind for kind, output in task.outputs.items() if output.is_required]
        if not in_task.any():
            if kinds and all(task.required[name] for name in free):
                self.found[f"the required target {some(one.name for one in task.targets)} is missing"] = []
            return
        key = list(free)
        if task.round_column:
            key.append(task.round_column)
        for name in free:
            self._require(in_task, [*key, self.kind_column], name, task.required[name])
        self._require(in_task, key, self.kind_column, kinds)
        for kind, output in task.outputs.items():
            of_kind = in_task & self._among(self.kind_column, [kind])
            self._require(of_kind, key, self.id_column, output.required_ids)

    def _require(self, rows: Bools, key: list[str], name: str, required: list) -> None:
        """Rows that agree in the rest of the ``key`` must have between them each required value of ``name``."""
        wanted = [value for value in required if spelling(value)]
        if not wanted or not rows.any():
            return
        groups = self._groups([other for other in key if other != name])[rows]
        texts, codes = self.columns[name]
        # The spare last column is for the values that no row has, whose position is −1.
        has = np.zeros((groups.max() + 1, len(texts) + 1), dtype=bool)
        has[groups, codes[rows]] = True
        positions = pd.Index(texts).get_indexer([spelling(value) for value in wanted])
        lacks = ~has[:, positions]  # by group and wanted value
        is_absent = lacks[np.unique(groups)].any(axis=0)
        absent = some(wanted[place] for place in np.flatnonzero(is_absent))
        flawed = lacks.sum(axis=1)[groups] > 0
        self._flag(np.flatnonzero(rows)[flawed], f"a forecast lacks a required {name} ({absent})")

    def _check_spellings(self, placed: Bools) -> None:
        """Where the hub keeps a column as text, it compares text, so 0.500 is not its 0.5."""
        for name in (*self.task_columns, self.id_column):
            if self.config.tasks.types.get(name) != pa.string():
                continue
            accepted, has_listed_value = self._accepted_numbers(name)
            texts, codes = self.as_written[name]
            misspelt = {}
            for code in np.unique(codes[placed & has_listed_value]):
                forms = accepted.get(spelling(texts[code]))
                if forms and texts[code] not in forms:
                    misspelt[code] = f"{texts[code]!r} for {forms[0]!r}"
            rows = placed & has_listed_value & np.isin(codes, list(misspelt))
            self._flag(
                rows, f"the hub compares {name} as text, and the file has {some(misspelt.values(), 3)}"
            )

    def _accepted_numbers(self, name: str) -> tuple[dict[str, list[str]], Bools]:
        """The texts that the hub takes for each number that it lists in a column, and the rows that this binds."""
        values = []
        bound = np.ones(len(self.sheet), dtype=bool)
        for task in self.tasks:
            values += task.values.get(name, [])
            if name != self.id_column:
                continue
            for kind, output in task.outputs.items():
                if output.ids is None:  # samples may have any id
                    bound &= ~self._among(self.kind_column, [kind])
                else:
                    values += output.ids
        accepted: dict[str, list[str]] = defaultdict(list)
        for value in dict.fromkeys(values):
            if _NUMBER.fullmatch(spelling(value)):
                accepted[spelling(value)] += _as_hubs_text(value)
        return accepted, bound

    def _check_repeats(self) -> None:
        ids, codes = self.columns[self.id_column]
        self._flag(pd.Index(self.forecasts * len(ids) + codes).duplicated(), "a row is repeated")

    def _check_round(self, round: str | None) -> None:
        round_columns = dict.fromkeys(task.round_column for task in self.tasks if task.round_column)
        for name in round_columns:
            held = self.columns[name].texts
            if len(held) > 1:
                self.found[f"it holds several rounds ({some(held)})"] = []
            elif round and held != [spelling(round)]:
                self.found[f"its name says {round}, but its {name} is {held[0]}"] = []
        if round and not round_columns and round not in self.config.tasks.rounds:
            self.found[f"tasks.json lists no round {round}"] = []

    def _check_populations(self) -> None:
        rule = self.config.populations
        if rule is None or rule.column not in self.columns:
            return
        places, codes = self.columns[rule.column]
        sizes = {spelling(place): size for place, size in rule.sizes.items()}
        too_high = self.values >= np.array([sizes.get(place, np.inf) for place in places])[codes]
        if not too_high.any():
            return
        counts = [target for task in self.tasks for target in task.targets if rule.covers(target)]
        for target in counts:
            rows = too_high.copy()
            for column, value in target.keys.items():
                if column in self.columns:
                    rows &= self._among(column, [value])
            self._flag(rows, "a count is not below the population")

    def _check_intervals(self) -> None:
        for rule in self.config.intervals:
            if not all(name in self.columns for name in (rule.start, rule.end, rule.horizon) if name):
                continue
            days = (self._as_dates(rule.end) - self._as_dates(rule.start)) / np.timedelta64(1, "D")
            steps = self._as_numbers(rule.horizon) if rule.horizon else 1
            problem = f"{rule.end} is not {rule.days} days after {rule.start}"
            if rule.horizon:
                problem += f" for each step of {rule.horizon}"
            self._flag(np.abs(days - rule.days * steps) > 0, problem)  # a missing value is no fault

    def _as_dates(self, name: str) -> np.ndarray:
        texts, codes = self.columns[name]
        return pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").to_numpy()[codes]

    def _as_numbers(self, name: str) -> np.ndarray:
        texts, codes = self.columns[name]
        return pd.to_numeric(np.array(texts, dtype=object), errors="coerce")[codes]

    def _groups(self, names: list[str]) -> Ints:
        return cells.combinations([self.columns[name] for name in names], len(self.sheet))

    def _among(self, name: str, allowed: Iterable) -> Bools:
        """Where nothing is listed, the cell must be empty."""
        texts, codes = self.columns[name]
        known = set(map(spelling, allowed or [""]))
        return np.array([text in known for text in texts], dtype=bool)[codes]

    def _flag(self, rows: np.ndarray, problem: str) -> None:
        numbers = self.sheet.row_numbers[rows].tolist()
        if numbers:
            self.found[problem] += numbers


def _free_columns(task: Task) -> list[str]:
    """The task columns whose values a team chooses. The others are fixed by the round, or follow from these."""
    fixed = {*task.derived, task.round_column}
    if "horizon" in task.values:
        fixed |= {"target_end_date", "target_date"}
    return [name for name, values in task.values.items() if values and name not in fixed]
