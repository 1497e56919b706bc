"""``postforecasts score``: mean scores of a hub's forecasts."""

from typing import Annotated

from typer import Option

from postforecasts.core.formatting import three_digits
from postforecasts.hub.commands import options as shared
from postforecasts.hub.commands.options import (
    Format,
    Reading,
    Texts,
    filters,
    say,
    show,
    split_commas,
    wants_progress,
)
from postforecasts.hub.jobs.scoring import Scale, score_hub
from postforecasts.hub.messages import Level
from postforecasts.hub.opening import open_hub

IN_TARGET_UNITS = ("wis", "dispersion", "overprediction", "underprediction", "ae_median")


def score(
    source: shared.Input,
    by: Annotated[
        Texts, Option(metavar="COLUMN", help="Group by this; may be repeated. By default model.")
    ] = None,
    style: shared.Style = Format.table,
    verbose: shared.Verbose = False,
    scale: shared.ScaleName = "natural",
    log: shared.Log = False,
    offset: shared.Offset = 1.0,
    clip_negative: shared.ClipNegative = False,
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
    """Score forecasts: mean WIS and its parts, bias and coverage.

    The table keeps targets apart. CSV has just the groups that you ask for, and warns if they mix targets.

    \b
    Example:
      postforecasts score my-hub --by model --by horizon --where 'location!=US'
    """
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
    hub = open_hub(source, **reading)
    scores = score_hub(
        hub,
        by=split_commas(by) or ["model"],
        scale=Scale("log" if log else scale, offset, clip_negative),
        scheduler=scheduler,
        verbose=wants_progress(),
        split_targets=style is Format.table,
    )

    formats = None
    if "target_type" in scores and scores["target_type"].nunique() > 1:
        # Proportions beside counts need decimals of their own.
        formats = dict.fromkeys(IN_TARGET_UNITS, three_digits)
    show(scores, style, formats)
    say(*hub.findings.report().lines(Level.ROUTINE if verbose else Level.ON_SCORES))
