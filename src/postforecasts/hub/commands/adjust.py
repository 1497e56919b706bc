"""``postforecasts adjust``: the forecaster's weekly command."""

from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

from postforecasts.core.errors import require
from postforecasts.core.formatting import aligned, as_text, spreadsheet_safe_csv
from postforecasts.explanation import sentences
from postforecasts.hub.commands import options as shared
from postforecasts.hub.commands.options import Reading, Texts, filters, method_options, say, wants_progress
from postforecasts.hub.files.writing import replacing
from postforecasts.hub.jobs.recommendation import FAVOURITES
from postforecasts.hub.jobs.submission import Submission, adjust_submission
from postforecasts.hub.messages import Level
from postforecasts.methods import Method, available_methods, configure
from postforecasts.methods.from_file import load_method

METHODS = ", ".join(available_methods())


@shared.doubts_in_report_only()
def adjust(
    source: shared.Input,
    out: shared.Out,
    hub: Annotated[
        Path | None,
        Option(
            "--hub", metavar="HUB", help="The hub that INPUT is meant for, with the model's earlier rounds."
        ),
    ] = None,
    method: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help=f"We recommend guarded. By default auto. One of: {METHODS}; or FILE.py:NAME for your own.",
        ),
    ] = None,
    round: shared.Round = "latest",
    option: shared.Settings = None,
    explain: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Also write why the forecasts moved.")
    ] = None,
    verbose: shared.Verbose = False,
    reporting_delay: shared.ReportingDelay = None,
    min_history: shared.MinHistory = 3,
    whole: shared.Whole = None,
    max_harm: shared.MaxHarm = None,
    season_start: shared.SeasonStart = None,
    record: shared.RecordFolder = None,
    no_record: shared.NoRecord = False,
    unadjusted_until: Annotated[
        str | None,
        Option(metavar="DATE", help="The hub's copies of your forecasts up to this date are unadjusted."),
    ] = None,
    truth: shared.Truth = None,
    model: shared.Models = None,
    location: shared.Locations = None,
    target: shared.Targets = None,
    horizon: shared.Horizons = None,
    where: shared.Where = None,
    samples: shared.Samples = False,
    skip_bad_files: shared.SkipBadFiles = False,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    date_order: shared.DateOrder = None,
    daily: shared.Daily = None,
    sheet: shared.Sheet = None,
    column: shared.Columns = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Learn from past rounds, and write an adjusted submission in the layout it came in.

    Only quantiles that pass the filters change, and medians with them. An input is never replaced.
    Under a limit on harm it keeps a record, which next week's run needs.

    \b
    Examples:
      postforecasts adjust 2031-07-28-my-model.csv --hub my-hub --method guarded --out adjusted
      postforecasts adjust my-hub --model my-model --method cqr --max-harm 0.05 --out adjusted
    """
    chosen = _configured(method or "auto", option)
    if explain:
        _check_explain(explain, out, method or "auto")
    reading = Reading(
        truth=truth,
        where=filters(where, model=model, location=location, target=target, horizon=horizon),
        samples=samples,
        skip_bad_files=skip_bad_files,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        daily=daily,
        sheet=sheet,
        column=column,
    )

    result = adjust_submission(
        source,
        out,
        chosen,
        hub=hub,
        round=round,
        reporting_delay=reporting_delay,
        min_history=min_history,
        whole=whole,
        scheduler=scheduler,
        verbose=wants_progress(),
        max_harm=max_harm,
        season_start=season_start,
        record=shared.record_folder(record, no_record),
        unadjusted_until=unadjusted_until,
        **reading,
    )

    print(*result.files, sep="\n")
    say(_summary(result.summary, chosen.name))
    for table in (result.explanation, result.account):
        if table is not None:
            say(*sentences(table))
    if explain and result.explanation is not None:
        with replacing(explain) as temporary:
            temporary.write_text(spreadsheet_safe_csv(result.explanation), "utf-8")
        say(f"Wrote {explain}.")
    say(*_remarks(result, verbose))
    if method is None and max_harm is None:
        say("This was the method auto, which has no limit on harm. We recommend --method guarded.")


def _configured(name: str, option: Texts) -> Method:
    settings = method_options(option)
    method = load_method(name)
    if method.fixed_pool is not None:
        require(not settings, f"{method.name} has no options. Choose another --method, or drop --option.")
    return configure(method, **settings)


def _check_explain(explain: Path, out: Path, method: str) -> None:
    require(method in FAVOURITES, "Only guarded, pretrained and auto can --explain themselves.")
    taken = explain.exists() or explain.resolve() == out.resolve()
    require(not taken, f"{explain} is taken. Give --explain the name of a new file.")


def _summary(summary: pd.DataFrame, method: str) -> str:
    total = f"{method} changed {summary['changed'].sum():,} of the {summary['quantiles'].sum():,} quantiles"
    if len(summary) > 1:
        return f"{total}:\n{aligned(summary)}"
    only = as_text(summary).iloc[0]
    return f"{total} of {only['model']} for {only['forecast_date']}."


def _remarks(result: Submission, verbose: bool) -> list[str]:
    lines = [*result.unchanged, *result.report.remarks(Level.ROUTINE if verbose else Level.NOTE)]
    if verbose:
        for why, count in result.report.left_out.items():
            lines.append(f"Not adjusted, in all rounds: {count:,} rows, {why}.")
    return lines
