"""A hub, opened once so that its models can be read one at a time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import pandas as pd

from postforecasts.core.errors import PostforecastsError, warn
from postforecasts.core.filters import Condition
from postforecasts.core.panel import Forecasts
from postforecasts.core.table import COLUMNS, as_list
from postforecasts.core.versions import changes_only
from postforecasts.hub.check.forecasts import check_hub
from postforecasts.hub.configure.rules import configure
from postforecasts.hub.findings import Findings, ReadReport
from postforecasts.hub.locate.inputs import locate
from postforecasts.hub.locate.inventory import Inventory
from postforecasts.hub.messages import Kind, Level
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.outcomes import Outcomes, read_outcomes
from postforecasts.hub.read.partitions import Partition, partitions_of
from postforecasts.hub.read.rows import without_origin


@dataclass
class Hub:
    inventory: Inventory
    partitions: list[Partition]
    reader: Reader
    findings: Findings

    def conclude(self) -> None:
        """Make the checks that need every partition, once their findings are merged in."""
        check_hub(self.reader, self.findings)
        if not self.findings.n_rows:
            problem = f"{self.inventory.name} holds no quantile forecasts to use."
            if self.reader.conditions:
                problem += " Loosen the filters."
            raise self.error(problem)

    def require_outcomes(self, found: object) -> None:
        if not found:
            self.findings.name_unused_files()
            raise self.error("No forecast has an outcome. Give a file of outcomes with --truth.")

    def error(self, problem: str) -> PostforecastsError:
        """With whatever was found that may explain it."""
        report = self.findings.report()
        return PostforecastsError("\n".join([problem, *report.remarks(Level.NOTE), *report.counts()]))


def open_hub(
    source: Any, truth: Any = None, where: Any = None, hub: Any = None, round: Any = None, **options: Any
) -> Hub:
    """Locate a hub's files, configure the rules, and read the outcomes: all that is done only once.

    A job then reads the forecasts with ``reader``, one partition at a time, and checks the whole with ``conclude``.
    Most arguments are those of :func:`read_forecasts`.

    Args:
        hub: The hub that ``source`` holds drafts for.
        round: For a job that writes, the day of its round, ``"latest"`` or ``"all"``.
    """
    findings = Findings()
    conditions = _conditions(where)
    inventory = locate(source, truth, hub, drafts=round is not None)
    rules = configure(inventory, options, findings)
    partitions, inventory = partitions_of(inventory, rules, conditions, round, findings)
    outcomes = read_outcomes(inventory, rules, findings)
    if inventory.unreadable:
        findings.add(Kind.UNREADABLE, *(file.name for file in inventory.unreadable))
    reader = Reader(rules, outcomes, conditions, _last_day(inventory, outcomes))
    return Hub(inventory, partitions, reader, findings)


def _conditions(where: Any) -> tuple[Condition, ...]:
    return tuple(one if isinstance(one, Condition) else Condition.parse(one) for one in as_list(where))


def _last_day(inventory: Inventory, outcomes: Outcomes | None) -> int | None:
    if outcomes is None:
        return inventory.last_round
    if inventory.last_round is None:
        return outcomes.last_day
    return max(inventory.last_round, outcomes.last_day)


def read_forecasts(
    path: str | PathLike[str] | pd.DataFrame,
    truth: Any = None,
    *,
    where: Any = None,
    report: ReadReport | None = None,
    samples: bool = False,
    skip_bad_files: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    daily: str | None = None,
    sheet: str | None = None,
    column: Mapping[str, str] | list[str] | None = None,
) -> pd.DataFrame:
    """Read quantile forecasts in any common layout into a long table, with their outcomes.

    Rows that cannot be used are counted by reason, and a warning gives the counts. Forecasts with no outcome
    yet stay in the table, with ``true_value`` missing. The outcomes are the final ones; :func:`read_versions`
    gives them as they were reported.

    Args:
        path: A hub's folder or tar archive, one model's folder, a file, or a pandas, polars or Arrow table.
        truth: Outcomes as a file, a folder, a table or a list of them. By default the hub's own, or else
            those in the table.
        where: Filters such as ``["location!=US", "horizon>=0"]``.
        report: A :class:`ReadReport` to fill in, in place of the warning.
        samples: Turn sample forecasts into the hubs' 23 quantiles.
        skip_bad_files: Go on without the files that cannot be read, and name them.
        encoding: The code page of text files that are not Unicode, such as ``"cp1251"``.
        decimal: The decimal mark, ``"."`` or ``","``, where 1,234 is unclear.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``, where 01/02/2024 is unclear.
        daily: ``"sum"`` adds daily outcomes up to weeks ending on Saturday, and ``"match"`` takes each target
            date's own.
        sheet: The sheet of a workbook that holds several tables.
        column: What columns are called in your files, such as ``{"location": "Ort"}``.

    Returns:
        A row for each quantile of each forecast. ``model``, ``location``, ``target_type`` and ``horizon`` name
        its series, ``forecast_date`` and ``target_end_date`` date it, ``quantile`` is its level, ``prediction``
        its value and ``true_value`` the outcome. The input's other columns follow.

    Example:
        >>> import pandas as pd
        >>> import postforecasts as pf
        >>> wide = pd.DataFrame(
        ...     {"reference_date": ["2030-01-05"], "date": ["2030-01-12"], "q0.1": [8], "q0.9": [15]}
        ... )
        >>> outcomes = pd.DataFrame({"date": ["2030-01-12"], "value": [11]})
        >>> pf.read_forecasts(wide, outcomes)[["horizon", "quantile", "prediction", "true_value"]]
           horizon  quantile  prediction  true_value
        0        7       0.1         8.0        11.0
        1        7       0.9        15.0        11.0
    """
    hub = open_hub(
        path,
        truth,
        where=where,
        samples=samples,
        skip_bad_files=skip_bad_files,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        daily=daily,
        sheet=sheet,
        column=column,
    )
    table = read_all(hub)
    found = hub.findings.report()
    if report is not None:
        report.merge(found)
    elif found.lines():
        warn("\n".join(found.lines()))
    return table


def read_all(hub: Hub) -> pd.DataFrame:
    return _as_one_table(_all_models(hub))


def _all_models(hub: Hub) -> Iterator[pd.DataFrame]:
    for partition in hub.partitions:
        yield from hub.reader.models(partition, hub.findings)
    hub.conclude()


def _as_one_table(models: Iterable[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([without_origin(rows) for rows in models], ignore_index=True)
    further = [column for column in table if column not in COLUMNS]
    return table[[*COLUMNS, *further]]


def read_versions(
    path: str | PathLike[str] | pd.DataFrame, truth: Any = None, **options: Any
) -> pd.DataFrame:
    """Read the outcomes of a hub's forecasts as they were reported, for the ``versions`` of whatever learns.

    Versions are the rows of an ``as_of`` column, or files with a date in their name. The arguments are those of
    :func:`read_forecasts`. A warning names what had to be set aside.

    Returns:
        A row for each outcome's first report and for each revision: its ``location``, ``target_type``, any further
        tasks and ``target_end_date``, the day of its publication in ``as_of``, and its ``true_value``. ``as_of``
        is missing for an undated outcome, which is final.

    Example:
        A count is first reported as 9, and then twice as 11. Only the changes are kept.

        >>> import pandas as pd
        >>> import postforecasts as pf
        >>> forecasts = pd.DataFrame({"reference_date": ["2030-01-05"], "date": ["2030-01-12"], "q0.5": [10]})
        >>> reports = pd.DataFrame(
        ...     {"date": "2030-01-12", "as_of": ["2030-01-16", "2030-01-23", "2030-01-30"], "value": [9, 11, 11]}
        ... )
        >>> pf.read_versions(forecasts, reports)[["target_end_date", "as_of", "true_value"]]
          target_end_date      as_of  true_value
        0      2030-01-12 2030-01-16         9.0
        1      2030-01-12 2030-01-23        11.0
    """
    hub = open_hub(path, truth, **options)
    versions = _versions_for(_all_models(hub), hub)
    set_aside = hub.findings.report(Kind.SET_ASIDE).notes
    if set_aside:
        warn("\n".join(set_aside))
    return versions


def read_both(hub: Hub) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What :func:`read_forecasts` and :func:`read_versions` give, from one pass over the files."""
    models = list(_all_models(hub))
    return _as_one_table(models), _versions_for(models, hub)


def _versions_for(models: Iterable[pd.DataFrame], hub: Hub) -> pd.DataFrame:
    parts = []
    for rows in models:
        series = Forecasts(without_origin(rows)).series_columns
        parts.append(hub.reader.versions(rows, series, hub.findings))
    if all(part is None for part in parts):
        hub.findings.name_unused_files()
        if hub.reader.outcomes is None:
            raise hub.error(f"{hub.inventory.name} has no files of outcomes. Give their files as `truth`.")
        raise hub.error(f"None of the outcomes are of the forecasts in {hub.inventory.name}.")
    return changes_only(pd.concat(parts))
