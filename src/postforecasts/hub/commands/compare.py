"""``postforecasts compare``: each method against the original forecasts, with advice."""

from pathlib import Path
from typing import Annotated

from typer import Option

from postforecasts.core.errors import require
from postforecasts.hub.commands import options as shared
from postforecasts.hub.commands.comparison_report import (
    advice_text,
    changes_text,
    hindsight_text,
    report_html,
)
from postforecasts.hub.commands.options import (
    Format,
    Reading,
    Texts,
    filters,
    method_names,
    method_options,
    say,
    show,
    split_commas,
    wants_progress,
)
from postforecasts.hub.files.writing import Inputs, replacing
from postforecasts.hub.jobs.comparison import Comparison, compare_methods
from postforecasts.hub.jobs.recommendation import UNIT
from postforecasts.hub.messages import Level
from postforecasts.methods import available_methods, configure
from postforecasts.methods.from_file import load_method

METHODS = ", ".join(available_methods())


@shared.doubts_in_report_only()
def compare(
    source: shared.Input,
    method: Annotated[
        Texts,
        Option(
            "--method",
            "--methods",
            metavar="NAME",
            help=f"May be repeated. FILE.py:NAME is your own. By default all: {METHODS}.",
        ),
    ] = None,
    report: Annotated[Path | None, Option(metavar="PAGE.html", help="Also write a page with charts.")] = None,
    by: Annotated[Texts, Option(metavar="COLUMN", help="Group by this. By default model and target.")] = None,
    style: shared.Style = Format.table,
    cv_init_training: Annotated[
        float | None, Option(metavar="N", help="Leave out this number, or share, of the first target dates.")
    ] = None,
    option: shared.Settings = None,
    outcomes: Annotated[
        str, Option(metavar="reported|final", help="What the methods learn from, if the hub keeps versions.")
    ] = "reported",
    seed: Annotated[int, Option(min=0, hidden=True)] = 0,  # nothing is drawn at random
    verbose: shared.Verbose = False,
    scale: shared.ScaleName = "natural",
    log: shared.Log = False,
    offset: shared.Offset = 1.0,
    clip_negative: shared.ClipNegative = False,
    reporting_delay: shared.ReportingDelay = None,
    min_history: shared.MinHistory = 3,
    whole: shared.Whole = None,
    max_harm: shared.MaxHarm = None,
    season_start: shared.SeasonStart = None,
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
    """Replay each method in real time against the original, and recommend one or none.

    \b
    Example:
      postforecasts compare my-hub --model my-model --report comparison.html
    """
    if report:
        require(not report.is_dir(), f"{report} is a folder. Name a file, such as report.html.")
    if cv_init_training is not None and cv_init_training % 1 == 0:
        cv_init_training = int(cv_init_training)  # a number of dates, not a share
    if log:
        scale = "log"
    settings = method_options(option)
    names = method_names(method) or available_methods()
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

    comparison = compare_methods(
        source,
        methods=[configure(load_method(name), **settings) for name in names],
        by=split_commas(by) or UNIT,
        cv_init_training=cv_init_training,
        reporting_delay=reporting_delay,
        min_history=min_history,
        scale=scale,
        offset=offset,
        clip_negative=clip_negative,
        whole=whole,
        seed=seed,
        scheduler=scheduler,
        verbose=wants_progress(),
        outcomes=outcomes,
        both_ways=report is not None,
        max_harm=max_harm,
        season_start=season_start,
        **reading,
    )

    if report:
        _write_report(comparison, report, source.resolve().name, scale)
    _print_comparison(comparison, style)
    if report:
        say(f"Wrote {report}.")
    say(*comparison.report.lines(Level.ROUTINE if verbose else Level.ON_SCORES))


def _write_report(comparison: Comparison, path: Path, hub_name: str, scale: str) -> None:
    Inputs(comparison.inputs).refuse(path)
    with replacing(path) as temporary:
        temporary.write_text(report_html(comparison, hub_name, scale), "utf-8", "replace")


def _print_comparison(comparison: Comparison, style: Format) -> None:
    """With CSV the words go to standard error, so that the output is only the table."""
    words = [*hindsight_text(comparison), advice_text(comparison)]
    if style is Format.csv:
        show(comparison.changes, style)
        say(*words)
    else:
        print(changes_text(comparison), *words, sep="\n\n")
