"""``postforecasts benchmark``."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from postforecasts.benchmark.report import ratio_text
from postforecasts.benchmark.run import run_benchmark
from postforecasts.core.errors import require
from postforecasts.core.formatting import share
from postforecasts.hub.commands.options import (
    Format,
    Style,
    Texts,
    method_names,
    say,
    show,
    split_commas,
    wants_progress,
)
from postforecasts.methods.from_file import load_method

FORMATS: dict[str, Callable[[float], str]] = {
    "ratio": ratio_text,
    "log_ratio": ratio_text,
    "coverage_50": share,
    "coverage_95": share,
}


class Data(StrEnum):
    real = "real"
    simulated = "simulated"


class Rows(StrEnum):
    season = "season"
    model = "model"


def benchmark(
    methods: Annotated[
        Texts,
        Argument(
            metavar="[METHOD]...", help="FILE.py:NAME for a function of your own, or a built-in method."
        ),
    ] = None,
    season: Annotated[
        Texts,
        Option(
            metavar="NAME",
            help="development (the default), test or national, all, a national hub, or a season such as "
            "us_covid_2025_26. May be repeated.",
        ),
    ] = None,
    max_harm: Annotated[
        float | None, Option(metavar="SHARE", help="Put your methods under this limit on harm, such as 0.05.")
    ] = None,
    seen: Annotated[
        Texts,
        Option(metavar="NAME", help="Seasons that you fitted or designed on, or none. May be repeated."),
    ] = None,
    by: Annotated[
        Rows, Option(help="The summary of each season, or a row for each model and target.")
    ] = Rows.season,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write a web page with a dot for each model.")
    ] = None,
    data: Annotated[Data | None, Option(help="By default real if it can be had, and else simulated.")] = None,
    style: Style = Format.table,
) -> None:
    """Score your method on past seasons of real hubs, beside auto, pretrained and guarded.

    Your function takes the tables forecasts, outcomes and past, and returns a prediction for each row of forecasts.
    Develop it on the three seasons of 2025-26. When it is fixed, run it once on the nine seasons for testing.

    \b
    Examples:
      postforecasts benchmark mine.py:mine
      postforecasts benchmark mine.py:mine --max-harm 0.05 --report mine.html
      postforecasts benchmark mine.py:mine --season test --seen development
    """
    if report:
        require(
            report.suffix.lower() in (".html", ".htm"),
            f"--report writes a web page, so end {report} in .html.",
        )
        require(not report.is_dir(), f"{report} is a folder. Give --report the name of a file.")
    stated = None
    if seen:
        stated = [name for name in split_commas(seen) if name != "none"]

    # What a user's method prints must not get into the table.
    with redirect_stdout(sys.stderr):
        result = run_benchmark(
            [load_method(name) for name in method_names(methods)],
            split_commas(season) or "development",
            max_harm,
            seen=stated,
            data=data and data.value,
            verbose=wants_progress(),
        )

    if by is Rows.model:
        show(result.ratios, style, FORMATS)
    elif style is Format.csv:
        show(result.summary, style)
    else:
        print(result)
    if report:
        result.write_report(report)
        say(f"Wrote {report}.")
