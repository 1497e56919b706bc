"""What the commands share: their flags, and how they print.

Each flag that several commands have is a type here, which carries its help. A command lists the flags it takes.
"""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypedDict

import pandas as pd
from typer import Argument, Option

from postforecasts.core.errors import DoubtWarning, require
from postforecasts.core.filters import Condition
from postforecasts.core.formatting import aligned, printable, spreadsheet_safe_csv
from postforecasts.hub.configure.options import ReadOptions
from postforecasts.hub.record.folder import DEFAULT_FOLDER


class Format(StrEnum):
    table = "table"
    csv = "csv"


Texts = list[str] | None

Input = Annotated[
    Path, Argument(metavar="INPUT", help="A hub's folder or tar archive, a model's folder, or a file.")
]
Out = Annotated[Path, Option("--out", metavar="PATH", help="A file, or a folder that gets the hub's layout.")]
Round = Annotated[str, Option("--round", metavar="latest|all|DATE", help="The forecast date to write.")]
Style = Annotated[Format, Option("--format", help="csv gives full precision.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Also print routine notes on what was read.")]
Settings = Annotated[
    Texts, Option("--option", metavar="NAME=VALUE", help="A method's option, such as window=8.")
]
Scheduler = Annotated[str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")]

# How forecasts are scored
ScaleName = Annotated[str, Option("--scale", metavar="natural|log|sqrt", help="The scale to score on.")]
Log = Annotated[bool, Option("--log", help="Short for --scale log.")]
Offset = Annotated[float, Option("--offset", help="Added before the logarithm.")]
ClipNegative = Annotated[
    bool, Option("--clip-negative", help="On those scales, score negative values as zero.")
]

# What a method learns from, and what it may do
ReportingDelay = Annotated[
    int | None,
    Option(
        "--reporting-delay",
        metavar="DAYS",
        help="Days until an outcome is known. By default versions say, or else 1.",
    ),
]
MinHistory = Annotated[
    int, Option("--min-history", help="Leave a forecast alone with fewer known target dates than this.")
]
Whole = Annotated[
    bool | None,
    Option(
        "--whole/--no-whole",
        help="Round counts to whole numbers. By default, targets that came whole stay so.",
    ),
]
MaxHarm = Annotated[
    float | None,
    Option("--max-harm", metavar="SHARE", help="Keep a season's WIS within 1 + this times the original's."),
]
SeasonStart = Annotated[
    str | None,
    Option("--season-start", metavar="MM-DD", help="When that limit starts afresh. By default 08-01."),
]

RecordFolder = Annotated[
    Path | None,
    Option(
        "--record",
        metavar="DIR",
        help=f"Under a limit, keep each round's originals and results here. By default ./{DEFAULT_FOLDER}.",
    ),
]
NoRecord = Annotated[bool, Option("--no-record", help="Neither read nor keep a record.")]

# What is read
Truth = Annotated[
    list[Path] | None,
    Option("--truth", metavar="FILE", help="Outcomes; by default the hub's own. May be repeated."),
]
Models = Annotated[Texts, Option("--model", metavar="VALUE", help="Keep this model. May be repeated.")]
Locations = Annotated[
    Texts, Option("--location", metavar="VALUE", help="Keep this location. May be repeated.")
]
Targets = Annotated[Texts, Option("--target", metavar="VALUE", help="Keep this target. May be repeated.")]
Horizons = Annotated[Texts, Option("--horizon", metavar="VALUE", help="Keep this horizon. May be repeated.")]
Where = Annotated[
    Texts,
    Option("--where", metavar="FILTER", help="Such as 'location!=US' or 'horizon>=0'. May be repeated."),
]


def _read_option(name: str) -> Any:
    """The flag for a field of ``ReadOptions``, whose help also documents ``read_forecasts``."""
    described = {field.name: field.metadata for field in fields(ReadOptions)}[name]
    return Option("--" + name.replace("_", "-"), metavar=described["metavar"], help=described["help"])


# How it is read
Samples = Annotated[bool, _read_option("samples")]
SkipBadFiles = Annotated[bool, _read_option("skip_bad_files")]
Encoding = Annotated[str | None, _read_option("encoding")]
Decimal = Annotated[str | None, _read_option("decimal")]
DateOrder = Annotated[str | None, _read_option("date_order")]
Daily = Annotated[str | None, _read_option("daily")]
Sheet = Annotated[str | None, _read_option("sheet")]
Columns = Annotated[Texts, _read_option("column")]


class Reading(TypedDict):
    """The keyword arguments with which every job opens a hub. None is optional, so no command can forget one."""

    truth: list[Path] | None
    where: list[str | Condition]
    samples: bool
    skip_bad_files: bool
    encoding: str | None
    decimal: str | None
    date_order: str | None
    daily: str | None
    sheet: str | None
    column: Texts


def filters(where: Texts, **kept: Texts) -> list[str | Condition]:
    """The ``--where`` filters, and one for each flag such as ``--model`` that was given."""
    conditions = [Condition(column, "=", tuple(values)) for column, values in kept.items() if values]
    return [*(where or []), *conditions]


def record_folder(record: Path | None, no_record: bool) -> Path | None:
    if no_record:
        require(record is None, "Give --record or --no-record, not both.")
        return None
    return record or DEFAULT_FOLDER


@contextmanager
def doubts_in_report_only() -> Iterator[None]:
    """A job also warns of numbers in doubt, for programs. A command prints its report, and would say them twice."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DoubtWarning)
        yield


def split_commas(values: Texts) -> list[str]:
    parts = [part.strip() for value in values or [] for part in value.split(",")]
    return [part for part in parts if part]


def method_names(values: Texts) -> list[str]:
    """Commas part the names, except in the path of a file that holds a method."""
    names = []
    for value in values or []:
        file = value.rpartition(":")[0]
        if Path(file).is_file():
            names.append(value)
        else:
            names += split_commas([value])
    return names


def literal(text: str) -> Any:
    """A number, truth value or None where the text spells one; otherwise the text. 01 stays text."""
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return json.loads(text)
    except ValueError:
        return text


def method_options(settings: Texts) -> dict[str, Any]:
    options = {}
    for setting in settings or []:
        require("=" in setting, "Write each --option as NAME=VALUE, such as window=8.")
        name, value = setting.split("=", 1)
        options[name.strip().replace("-", "_")] = literal(value.strip())
    return options


def wants_progress() -> bool:
    """A progress bar is for a terminal. It would only clutter a log."""
    return sys.stderr.isatty()


def say(*messages: str) -> None:
    sys.stdout.flush()  # so that the two streams keep their order in a log
    for message in messages:
        for line in message.split("\n"):
            sys.stderr.write(printable(line) + "\n")


def show(
    table: pd.DataFrame, style: Format, formats: Mapping[str, Callable[[Any], str]] | None = None
) -> None:
    if style is Format.csv:
        print(spreadsheet_safe_csv(table), end="")
    else:
        print(aligned(table, formats))
