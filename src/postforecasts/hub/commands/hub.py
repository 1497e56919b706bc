"""The commands that work on a forecaster's own hub."""

from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

from postforecasts.core.errors import require
from postforecasts.core.formatting import aligned, as_text, spreadsheet_safe_csv, three_digits
from postforecasts.explanation import sentences
from postforecasts.hub.commands import options as shared
from postforecasts.hub.commands.comparison_report import (
    advice_text,
    changes_text,
    hindsight_text,
    report_html,
)
from postforecasts.hub.commands.options import (
    Flags,
    Format,
    Texts,
    method_options,
    say,
    show,
    split_commas,
    with_shared_flags,
)
from postforecasts.hub.files.writing import Inputs, replacing
from postforecasts.hub.jobs.comparison import compare_methods
from postforecasts.hub.jobs.recommendation import FAVOURITES, UNIT
from postforecasts.hub.jobs.scoring import Scale, score_hub
from postforecasts.hub.jobs.submission import adjust_submission
from postforecasts.hub.messages import Level
from postforecasts.hub.opening import open_hub
from postforecasts.methods import available_methods, configure

METHODS = ", ".join(available_methods())
IN_TARGET_UNITS = ("wis", "dispersion", "overprediction", "underprediction", "ae_median")


@with_shared_flags
def score(
    source: shared.Input,
    reading: Flags,
    scoring: Flags,
    running: Flags,
    by: Annotated[
        Texts, Option(metavar="COLUMN", help="Group by this; may be repeated. By default model.")
    ] = None,
    style: shared.Style = Format.table,
    verbose: shared.Verbose = False,
) -> None:
    """Score forecasts: mean WIS and its parts, bias and coverage.

    The table keeps targets apart. CSV has just the groups that you ask for, and warns if they mix targets.

    \b
    Example:
      postforecasts score my-hub --by model --by horizon --where 'location!=US'
    """
    hub = open_hub(source, **reading)
    groups, scale = split_commas(by) or ["model"], Scale(*scoring.values())
    scores = score_hub(hub, groups, scale, **running, split_targets=style is Format.table)
    # Proportions beside counts need decimals of their own.
    several = "target_type" in scores and scores["target_type"].nunique() > 1
    show(scores, style, dict.fromkeys(IN_TARGET_UNITS, three_digits) if several else None)
    say(*hub.findings.report().lines(Level.ROUTINE if verbose else Level.ON_SCORES))


@with_shared_flags
def compare(
    source: shared.Input,
    reading: Flags,
    learning: Flags,
    limit: Flags,
    scoring: Flags,
    running: Flags,
    method: Annotated[
        Texts,
        Option("--method", "--methods", metavar="NAME", help=f"May be repeated. By default all: {METHODS}."),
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
) -> None:
    """Replay each method in real time against the original, and recommend one or none.

    \b
    Example:
      postforecasts compare my-hub --model my-model --report comparison.html
    """
    require(not (report and report.is_dir()), f"{report} is a folder. Name a file, such as report.html.")
    if cv_init_training is not None and cv_init_training % 1 == 0:
        cv_init_training = int(cv_init_training)
    chosen = [configure(one, **method_options(option)) for one in split_commas(method) or available_methods()]
    learning |= {"cv_init_training": cv_init_training, "by": split_commas(by) or UNIT, "seed": seed}
    learning |= {"outcomes": outcomes, "both_ways": report is not None}
    comparison = compare_methods(source, methods=chosen, **learning | limit | scoring | running | reading)
    if report:
        Inputs(comparison.inputs).refuse(report)
        with replacing(report) as temporary:
            page = report_html(comparison, source.resolve().name, scoring["scale"])
            temporary.write_text(page, "utf-8", "replace")
    if style is Format.csv:
        show(comparison.changes, style)
        say(*hindsight_text(comparison), advice_text(comparison))
    else:
        print(changes_text(comparison), *hindsight_text(comparison), advice_text(comparison), sep="\n\n")
    say(*[f"Wrote {report}."] * bool(report))
    say(*comparison.report.lines(Level.ROUTINE if verbose else Level.ON_SCORES))


@with_shared_flags
def adjust(
    source: shared.Input,
    reading: Flags,
    learning: Flags,
    limit: Flags,
    running: Flags,
    out: Annotated[Path, Option(metavar="PATH", help="A file, or a folder that gets the hub's layout.")],
    hub: Annotated[
        Path | None,
        Option(
            "--hub", metavar="HUB", help="The hub that INPUT is meant for, with the model's earlier rounds."
        ),
    ] = None,
    method: Annotated[
        str | None, Option(metavar="NAME", help=f"We recommend guarded. By default auto. One of: {METHODS}.")
    ] = None,
    round: Annotated[str, Option(metavar="latest|all|DATE", help="The forecast date to write.")] = "latest",
    option: shared.Settings = None,
    explain: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Also write why the forecasts moved.")
    ] = None,
    verbose: shared.Verbose = False,
) -> None:
    """Learn from past rounds, and write an adjusted submission in the layout it came in.

    Only quantiles that pass the filters change, and medians with them. An input is never replaced.

    \b
    Examples:
      postforecasts adjust 2031-07-28-my-model.csv --hub my-hub --method guarded --out adjusted
      postforecasts adjust my-hub --model my-model --method cqr --max-harm 0.05 --out adjusted
    """
    is_bare, method, settings = (
        method is None and limit["max_harm"] is None,
        method or "auto",
        method_options(option),
    )
    fixed = configure(method).fixed_pool is not None
    require(not (fixed and settings), f"{method} has no options. Choose another --method, or drop --option.")
    if explain:
        require(method in FAVOURITES, "Only guarded, pretrained and auto can --explain themselves.")
        taken = explain.exists() or explain.resolve() == out.resolve()
        require(not taken, f"{explain} is taken. Give --explain the name of a new file.")
    result = adjust_submission(
        source,
        out,
        configure(method, **settings),
        hub=hub,
        round=round,
        **learning | limit | running | reading,
    )
    print(*result.files, sep="\n")
    say(_summary(result.summary, method))
    for table in (result.explanation, result.account):
        say(*([] if table is None else sentences(table)))
    if explain and result.explanation is not None:
        with replacing(explain) as temporary:
            temporary.write_text(spreadsheet_safe_csv(result.explanation), "utf-8")
        say(f"Wrote {explain}.")
    say(*result.unchanged, *result.report.remarks(Level.ROUTINE if verbose else Level.NOTE))
    if verbose:
        say(
            *(f"Not adjusted, in all rounds: {n:,} rows, {why}." for why, n in result.report.left_out.items())
        )
    if is_bare:
        say("This was the method auto, which has no limit on harm. We recommend --method guarded.")


def _summary(summary: pd.DataFrame, method: str) -> str:
    total = f"{method} changed {summary['changed'].sum():,} of the {summary['quantiles'].sum():,} quantiles"
    if len(summary) > 1:
        return f"{total}:\n{aligned(summary)}"
    model, date = as_text(summary).iloc[0, :2]
    return f"{total} of {model} for {date}."
