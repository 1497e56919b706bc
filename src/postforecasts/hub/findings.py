"""What the steps find, kept as data until the report puts it into words."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from postforecasts.core.errors import some
from postforecasts.hub.messages import Kind, Level

NOT_YET = "no outcome yet"
MOST_CASES = 3


@dataclass
class ReadReport:
    """What :func:`read_forecasts` left out or assumed.

    Attributes:
        left_out: The number of rows that are not in the table, by reason.
        no_outcome: The number of rows with no outcome yet. They stay in the table, but cannot be scored.
        unknown_locations: Locations of forecasts that the outcomes do not have at all.
        notes: Warnings, assumptions made and files skipped, the most important first.
        unscored: Of the rows with no outcome, those that are not simply too recent, by reason.
        passed_over: Files that might have held outcomes, each with the reason why it was not used.

    Example:
        >>> import pandas as pd
        >>> import postforecasts as pf
        >>> table = pd.DataFrame(
        ...     {"forecast_date": "2030-01-05", "date": "2030-01-12", "quantile": [0.1, 0.9], "value": [8, None]}
        ... )
        >>> report = pf.ReadReport()
        >>> forecasts = pf.read_forecasts(table, report=report)
        >>> dict(report.left_out), report.no_outcome
        ({'no predicted value': 1}, 1)
    """

    left_out: Counter[str] = field(default_factory=Counter)
    no_outcome: int = 0
    notes: list[str] = field(default_factory=list)
    unknown_locations: set[str] = field(default_factory=set)
    unscored: Counter[str] = field(default_factory=Counter)
    passed_over: dict[str, str] = field(default_factory=dict)
    _levels: dict[str, Level] = field(default_factory=dict, init=False, repr=False, compare=False)

    def count(self, reason: str, rows: int) -> None:
        self.left_out += Counter({reason: int(rows)})

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def merge(self, other: "ReadReport") -> None:
        self.left_out.update(other.left_out)
        self.no_outcome += other.no_outcome
        self.notes += [note for note in other.notes if note not in self.notes]
        self.unknown_locations |= other.unknown_locations
        self.unscored.update(other.unscored)
        self.passed_over |= other.passed_over
        self._levels |= other._levels

    def remarks(self, down_to: Level = Level.ROUTINE) -> list[str]:
        """What there is to say, apart from the counts."""
        return [note for note in self.notes if self._levels.get(note, Level.NOTE) <= down_to]

    def counts(self) -> list[str]:
        too_recent = self.no_outcome - self.unscored.total()
        unscored = self.unscored + Counter({NOT_YET: too_recent})
        lines = [f"Left out {rows:,} rows: {reason}." for reason, rows in self.left_out.most_common()]
        lines += [f"Cannot score {rows:,} rows: {reason}." for reason, rows in unscored.items()]
        return lines

    def lines(self, down_to: Level = Level.ROUTINE) -> list[str]:
        lines = self.remarks(down_to)
        if down_to >= Level.ON_SCORES:
            lines += self.counts()
        return lines


@dataclass
class Findings:
    """Those of each partition are merged, so that each thing is said once for the whole hub."""

    #: The items of each kind of finding, by its other facts.
    said: dict[tuple[Kind, tuple], dict] = field(default_factory=lambda: defaultdict(dict))
    #: By topic, what a partition showed that can be judged only for the hub as a whole.
    seen: dict[Any, dict] = field(default_factory=lambda: defaultdict(dict))
    left_out: Counter[str] = field(default_factory=Counter)
    unscored: Counter[str] = field(default_factory=Counter)
    n_rows: int = 0

    def add(self, kind: Kind, *items: object, **facts: object) -> None:
        self.said[kind, tuple(facts.items())].update(dict.fromkeys(map(str, items)))

    def see(self, topic: Any, values: Iterable) -> None:
        """Of two things said of one value, the first stands."""
        details = values if isinstance(values, Mapping) else dict.fromkeys(values)
        for value, detail in details.items():
            self.seen[topic].setdefault(value, detail)

    def leave_out(self, reason: str, rows: Any) -> None:
        if rows:
            self.left_out[reason] += int(rows)

    def name_unused_files(self) -> None:
        """Outcomes could not be matched, so the files that were not used are worth naming."""
        for name, reason in self.seen["passed over"].items():
            with_folder = "/".join(PurePath(name).parts[-2:])
            self.add(Kind.NOT_USED, with_folder, reason=reason)

    def merge(self, other: "Findings") -> None:
        for key, items in other.said.items():
            self.said[key].update(items)
        for topic, values in other.seen.items():
            self.see(topic, values)
        self.left_out.update(other.left_out)
        self.unscored.update(other.unscored)
        self.n_rows += other.n_rows

    def report(self, *kinds: Kind) -> ReadReport:
        """Its notes are on these kinds, or on all."""
        levels: dict[str, Level] = {}
        for wanted in kinds or Kind:
            for (kind, facts), items in self.said.items():
                if kind is wanted:
                    levels.setdefault(_worded(kind, dict(facts), list(items)), kind.level)
        explained = {reason: rows for reason, rows in self.unscored.items() if rows and reason != NOT_YET}
        report = ReadReport(
            left_out=self.left_out.copy(),
            no_outcome=self.unscored.total(),
            notes=list(levels),
            unknown_locations=set(self.seen["unknown locations"]),
            unscored=Counter(explained),
            passed_over=dict(self.seen["passed over"]),
        )
        report._levels = levels
        return report


def _worded(kind: Kind, facts: dict[str, object], items: list[str]) -> str:
    cases = "; ".join(items[:MOST_CASES])
    if len(items) > MOST_CASES:
        cases += f"; and {len(items) - MOST_CASES:,} more"
    text = kind.text.format(items=some(items), cases=cases, **facts)
    return f"Warning: {text}" if kind.level == Level.WARNING else text
