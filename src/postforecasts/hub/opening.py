"""A hub, opened once so that its models can be read one at a time."""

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
from postforecasts.hub.configure.options import with_read_options
from postforecasts.hub.configure.rules import configure
from postforecasts.hub.findings import Findings, ReadReport
from postforecasts.hub.locate.inventory import Inventory, locate
from postforecasts.hub.messages import Kind, Level
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.outcomes import read_outcomes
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
            remedy = " Loosen the filters." * bool(self.reader.conditions)
            raise self.error(f"{self.inventory.name} holds no quantile forecasts to use.{remedy}")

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
    """Locate, configure, and read the outcomes. Most arguments are those of :func:`read_forecasts`.

    Args:
        hub: The hub that ``source`` holds drafts for.
        round: For a job that writes, the day of its round, ``"latest"`` or ``"all"``.
    """
    conditions = tuple(one if isinstance(one, Condition) else Condition.parse(one) for one in as_list(where))
    findings = Findings()
    inventory = locate(source, truth, hub, drafts=round is not None)
    rules = configure(inventory, options, findings)
    partitions, inventory = partitions_of(inventory, rules, conditions, round, findings)
    outcomes = read_outcomes(inventory, rules, findings)
    if inventory.unreadable:
        findings.add(Kind.UNREADABLE, *(source.name for source in inventory.unreadable))
    days = [day for day in (inventory.last_round, outcomes and outcomes.last_day) if isinstance(day, int)]
    return Hub(inventory, partitions, Reader(rules, outcomes, conditions, max(days, default=None)), findings)


@with_read_options
def read_forecasts(
    path: str | PathLike[str] | pd.DataFrame,
    truth: Any = None,
    *,
    where: Any = None,
    report: ReadReport | None = None,
    **options: Any,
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
    """
    hub = open_hub(path, truth, where=where, **options)
    table, found = read_all(hub), hub.findings.report()
    if report is not None:
        report.merge(found)
    elif lines := found.lines():
        warn("\n".join(lines))
    return table


def read_all(hub: Hub) -> pd.DataFrame:
    parts = [without_origin(rows) for one in hub.partitions for rows in hub.reader.models(one, hub.findings)]
    hub.conclude()
    table = pd.concat(parts, ignore_index=True)
    return table[[*COLUMNS, *(column for column in table if column not in COLUMNS)]]


def read_versions(
    path: str | PathLike[str] | pd.DataFrame, truth: Any = None, **options: Any
) -> pd.DataFrame:
    """Read the outcomes of a hub's forecasts as they were reported, for the ``versions`` of whatever learns.

    Versions are the rows of an ``as_of`` column, or files with a date in their name. The arguments are those of
    :func:`read_forecasts`. A warning names what had to be set aside.

    Returns:
        A row for each outcome's first report and for each revision, with the day of its publication
        in ``as_of``. That is missing for an undated outcome, which is final.
    """
    hub = open_hub(path, truth, **options)
    versions = all_versions(hub)
    if lines := hub.findings.report(Kind.SET_ASIDE).notes:
        warn("\n".join(lines))
    return versions


def all_versions(hub: Hub) -> pd.DataFrame:
    parts = []
    for partition in hub.partitions:
        for rows in hub.reader.models(partition, hub.findings):
            parts.append(
                hub.reader.versions(rows, Forecasts(without_origin(rows)).series_columns, hub.findings)
            )
    hub.conclude()
    if all(part is None for part in parts):
        hub.findings.name_unused_files()
        raise hub.error(f"{hub.inventory.name} has no files of outcomes. Give their files as `truth`.")
    return changes_only(pd.concat(parts))
