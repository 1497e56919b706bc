"""Writing adjusted forecasts in the layout that they came in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import PostforecastsError, require
from postforecasts.core.versions import NEVER
from postforecasts.hub.check.forecasts import warn_of_doubts
from postforecasts.hub.findings import Findings, ReadReport
from postforecasts.hub.jobs.adjusting import Adjust, Piece
from postforecasts.hub.jobs.cluster import over_partitions
from postforecasts.hub.jobs.history import Memory
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.messages import Kind
from postforecasts.hub.opening import Hub, open_hub
from postforecasts.hub.record.folder import Record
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
        account: Under a limit on harm, the account of every round written, as in ``explain_limit``. If it does not
            cover the whole season, ``since`` is its first round. ``unconfirmed`` counts the rounds that we wrote
            and the hub lacks, whose debts are in ``open_risk``.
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
    record: str | PathLike[str] | None = None,
    unadjusted_until: Any = None,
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
        max_harm: A limit on harm, as in :func:`update_predictions`, as is ``season_start``. Its account counts an
            earlier round only if both its original and what was issued are known. The second is the hub's copy,
            and the first is your file in ``source``, or comes from one of the next two arguments. After a round
            that is not known, the account starts afresh, and the ``report`` says so.
        record: A folder in which to keep each round's originals beside what was written, under a limit. Give the
            same one every week. By default none is kept.
        unadjusted_until: A date up to which the hub's copies of the model's forecasts are unadjusted.
        **reading: ``where`` and the other options of :func:`read_forecasts`.

    >>> import postforecasts as pf, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as scratch:
    ...     hub = pf.simulate_hub_folder(pathlib.Path(scratch, "hub"), 2, 8, models={"team-a": (0.5, 0)})
    ...     done = pf.adjust_submission(hub, hub.parent / "out", "guarded", unadjusted_until="2031-02-17")
    >>> done.files[0].name, bool(done.account.balance.item() <= 0)
    ('2031-02-24-team-a.csv', True)
    """
    require(not reading.get("samples"), "Samples cannot be written back as quantiles. They pass through.")
    (chosen,) = resolve([method], {"max_harm": max_harm, "season_start": season_start})
    wanted_round = round_day(round)
    known = KnownOutcomes.of(reporting_delay, min_history)
    until = (
        -NEVER if unadjusted_until is None else _day(unadjusted_until, "The last unadjusted round must be")
    )

    opened = open_hub(source, truth, hub=hub, round=wanted_round, **reading)
    findings = opened.findings
    if is_unlimited(chosen):
        findings.add(Kind.UNLIMITED, advice=UNLIMITED)
    output = Output(Path(out), opened.inventory, opened.reader.rules, findings)
    kept = Record.at(Path(record), findings) if record is not None and chosen.limit else None

    job = Adjust(
        chosen, wanted_round, known, whole, Path(out), Memory(chosen.limit, wanted_round, kept, until)
    )
    pieces: Iterable[Piece] = over_partitions(opened, job, scheduler, "Adjusting" if verbose else None)
    if wanted_round == "latest":
        pieces = _in_latest_round(list(pieces), findings)

    done = []
    with output.opened() as writing:
        for piece in pieces:
            while piece.files:  # once on disk, a sheet need not stay in memory
                writing.add(piece.files.pop(0))
            findings.merge(piece.findings)
            done.append(piece)
        _require_result(done, opened, round, wanted_round)
        # The record then takes its place first, since a file must never be out without its entry.
        writing.finish()
        if kept is not None:
            kept.stage([entry for piece in done for entry in piece.entries], writing.stack, findings)

    warn_of_doubts(findings)
    reasons = [one for piece in done for one in piece.reasons]
    return Submission(
        files=list(writing.digests),
        summary=_stacked([piece.summary for piece in done]),
        explanation=_stacked([one.explanation for one in reasons]),
        report=findings.report(),
        unchanged=[one.unchanged for one in reasons if one.unchanged],
        account=_stacked([one.account for one in reasons]),
    )


def _require_result(done: list[Piece], opened: Hub, round: Any, wanted_round: str | int) -> None:
    if isinstance(wanted_round, str):
        require(done, f"No forecast in {opened.inventory.name} passes the filters.")
    require(done, f"No forecast was made on {round}. `postforecasts score --by forecast_date` lists dates.")
    some_are_scored = opened.findings.unscored.total() < opened.findings.n_rows
    opened.require_outcomes(
        some_are_scored or any(one.has_outcomes for piece in done for one in piece.reasons)
    )


def _stacked(parts: list[Any]) -> Any:
    tables_given = [part for part in parts if part is not None]
    return pd.concat(tables_given, ignore_index=True) if tables_given else None


def round_day(round: Any) -> str | int:
    if isinstance(round, str) and round in ("latest", "all"):
        return round
    return _day(round, "The round must be latest, all or")


def _day(date: Any, demand: str) -> int:
    text = str(date)
    if text.isdigit() and len(text) < 8:  # a hub that counts days
        return int(text)
    try:
        return int(tables.days(pd.Series([text]))[0])
    except PostforecastsError:
        raise PostforecastsError(f"{demand} a date (2024-01-31), not {date!r}.") from None


def _in_latest_round(pieces: list[Piece], findings: Findings) -> Iterator[Piece]:
    """Each partition gave its own latest round; keep those that are the hub's."""
    start = max((piece.first_day_of_round for piece in pieces), default=0)
    for piece in pieces:
        if tables.days(piece.summary["forecast_date"]).max() >= start:
            yield piece
        else:
            findings.add(Kind.NOT_IN_ROUND, piece.summary["model"].iloc[0])
