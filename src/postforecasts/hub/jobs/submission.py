"""Writing adjusted forecasts in the layout that they came in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import PostforecastsError, require
from postforecasts.hub.findings import Findings, ReadReport
from postforecasts.hub.jobs.adjusting import Adjust, Piece
from postforecasts.hub.jobs.cluster import over_partitions
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.messages import Kind
from postforecasts.hub.opening import open_hub
from postforecasts.hub.write.files import Output
from postforecasts.methods import MethodLike, resolve
from postforecasts.methods.pretrained.method import UNLIMITED, is_unlimited


@dataclass(frozen=True)
class Submission:
    """The result of :func:`adjust_submission`.

    Attributes:
        files: The files written.
        summary: Per model and forecast date, the number of quantiles, and how many were ``changed``.
        explanation: For ``auto``, the result of ``explain_auto`` for the last date written. For ``pretrained``, that
            of ``explain_pretrained`` for every forecast written.
        report: What the reader passed over.
        unchanged: For each model whose forecasts all stayed as they were, a sentence that says why.
        account: Under a limit on harm, the result of ``explain_limit`` for every round written.
    """

    files: list[Path]
    summary: pd.DataFrame
    explanation: pd.DataFrame | None
    report: ReadReport
    unchanged: list[str] = field(default_factory=list)
    account: pd.DataFrame | None = None


def adjust_submission(
    source: Any,
    out: str | PathLike[str],
    method: MethodLike = "auto",
    *,
    hub: str | PathLike[str] | None = None,
    truth: Any = None,
    round: Any = "latest",
    reporting_delay: int | None = None,
    min_history: int = 3,
    whole: bool | None = None,
    scheduler: str | None = None,
    verbose: bool = False,
    max_harm: float | None = None,
    season_start: str | None = None,
    **reading: Any,
) -> Submission:
    """Learn from past rounds, with outcomes as reported, and write adjusted forecasts that are fit to submit.

    Only quantiles change, and medians with them. Other rows, and those that a filter excludes, pass through.
    Nothing is written unless everything is, an input is never replaced, and a result that would break the hub's
    rules in a way that the input did not is refused.

    Args:
        source: What :func:`read_forecasts` accepts, as is ``truth``.
        out: A file (``.csv``, ``.parquet`` and so on), or a folder, which gets the hub's own layout.
        method: A method's name, or the result of :func:`configure`.
        hub: The hub that ``source`` is meant for, which gives the model's earlier rounds, the outcomes and the
            rules. Only ``source`` is written. A file that lies inside a hub finds it by itself.
        round: ``"latest"``, ``"all"`` or a forecast date.
        reporting_delay: As in :func:`compare_methods`, as is ``min_history``.
        whole: Round to whole numbers, except targets that this would wipe out, such as proportions. By default
            a target is rounded if it came whole, or if the hub's ``tasks.json`` asks for integers.
        scheduler: The address of a Dask scheduler to run on.
        verbose: Show a progress bar.
        max_harm: A limit on harm, as in :func:`update_predictions`, as is ``season_start``. In its account, an earlier
            round was issued as the hub has it. Its original is your file in ``source``, or else that same copy.
        **reading: ``where`` and the other options of :func:`read_forecasts`.
    """
    require(not reading.get("samples"), "Samples cannot be written back as quantiles. They pass through.")
    chosen = resolve([method], {"max_harm": max_harm, "season_start": season_start})[0]
    job = Adjust(chosen, round_day(round), KnownOutcomes.of(reporting_delay, min_history), whole, Path(out))
    opened = open_hub(source, truth, hub=hub, round=job.round, **reading)
    findings, done = opened.findings, []
    output = Output(job.out, opened.inventory, opened.reader.rules, findings)
    if is_unlimited(chosen):
        findings.add(Kind.UNLIMITED, advice=UNLIMITED)
    pieces: Iterable[Piece] = over_partitions(opened, job, scheduler, "Adjusting" if verbose else None)
    with output.opened() as add:
        for piece in _in_latest_round(list(pieces), findings) if job.round == "latest" else pieces:
            while piece.files:  # once on disk, a sheet need not stay in memory
                add(piece.files.pop(0))
            findings.merge(piece.findings)
            done.append(piece)
        if isinstance(job.round, str):
            require(done, f"No forecast in {opened.inventory.name} passes the filters.")
        require(
            done, f"No forecast was made on {round}. `postforecasts score --by forecast_date` lists dates."
        )
        opened.require_outcomes(
            any(one.has_outcomes for one in done) or findings.unscored.total() < findings.n_rows
        )
    return Submission(
        output.written,
        _stacked([piece.summary for piece in done]),
        _stacked([table for piece in done for table in piece.explanations]),
        findings.report(),
        [reason for piece in done for reason in piece.unchanged],
        _stacked([table for piece in done for table in piece.accounts]),
    )


def _stacked(parts: list[pd.DataFrame]) -> Any:
    return pd.concat(parts, ignore_index=True) if parts else None


def round_day(round: Any) -> str | int:
    if isinstance(round, str) and round in ("latest", "all"):
        return round
    try:
        text = str(round)
        return int(text) if text.isdigit() and len(text) < 8 else int(tables.days(pd.Series([text]))[0])
    except PostforecastsError:
        raise PostforecastsError(
            f"The round must be latest, all or a date (2024-01-31), not {round!r}."
        ) from None


def _in_latest_round(pieces: list[Piece], findings: Findings) -> Iterator[Piece]:
    """Each partition gave its own latest round; keep those that are the hub's."""
    start = max((piece.first_day_of_round for piece in pieces), default=0)
    for piece in pieces:
        if tables.days(piece.summary["forecast_date"]).max() >= start:
            yield piece
        else:
            findings.add(Kind.NOT_IN_ROUND, piece.summary["model"].iloc[0])
