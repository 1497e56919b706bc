"""What the commands share: their flags, and how they print."""

import inspect
import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields
from enum import StrEnum
from functools import wraps
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Argument, Option

from postforecasts.core.errors import PostforecastsError
from postforecasts.core.filters import Condition
from postforecasts.core.formatting import aligned, printable, spreadsheet_safe_csv
from postforecasts.hub.configure.options import ReadOptions


class Format(StrEnum):
    table = "table"
    csv = "csv"


FILTERS = ("model", "location", "target", "horizon")
Flags = dict[str, Any]
Texts = list[str] | None
Input = Annotated[
    Path, Argument(metavar="INPUT", help="A hub's folder or tar archive, a model's folder, or a file.")
]
Style = Annotated[Format, Option("--format", help="csv gives full precision.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Also print routine notes on what was read.")]
Settings = Annotated[
    list[str] | None, Option("--option", metavar="NAME=VALUE", help="A method's option, such as window=8.")
]


def _flag(name: str, kind: Any, default: Any, help: str, metavar: str | None = None) -> Parameter:
    flag = "--" + name.replace("_", "-")
    option = Option(f"{flag}/--no-{name}" if kind == bool | None else flag, metavar=metavar, help=help)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


#: The flags that several commands have. A command that has an argument of a group's name gets its values.
GROUPS = {
    "scoring": [
        _flag("scale", str, "natural", "The scale to score on.", "natural|log|sqrt"),
        _flag("log", bool, False, "Short for --scale log."),
        _flag("offset", float, 1.0, "Added before the logarithm."),
        _flag("clip_negative", bool, False, "On those scales, score negative values as zero."),
    ],
    "learning": [
        _flag(
            "reporting_delay",
            int | None,
            None,
            "Days until an outcome is known. By default versions say, or else 1.",
            "DAYS",
        ),
        _flag("min_history", int, 3, "Leave a forecast alone with fewer known target dates than this."),
        _flag(
            "whole",
            bool | None,
            None,
            "Round counts to whole numbers. By default, targets that came whole stay so.",
        ),
    ],
    "limit": [
        _flag(
            "max_harm",
            float | None,
            None,
            "Keep a season's WIS within 1 + this times the original's.",
            "SHARE",
        ),
        _flag("season_start", str | None, None, "When that limit starts afresh. By default 08-01.", "MM-DD"),
    ],
    "reading": [
        _flag(
            "truth", list[Path] | None, None, "Outcomes; by default the hub's own. May be repeated.", "FILE"
        ),
        *(_flag(name, Texts, None, f"Keep this {name}. May be repeated.", "VALUE") for name in FILTERS),
        _flag("where", Texts, None, "Such as 'location!=US' or 'horizon>=0'. May be repeated.", "FILTER"),
        *(
            _flag(one.name, one.type, one.default, one.metadata["help"], one.metadata["metavar"])
            for one in fields(ReadOptions)
        ),
    ],
    "running": [_flag("scheduler", str | None, None, "Run on this Dask cluster.", "ADDRESS")],
}


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Hand each group of flags over as the keyword arguments that the package's functions take."""
    own = inspect.signature(command).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        groups = {
            name: {one.name: given.pop(one.name) for one in GROUPS[name]} for name in own if name in GROUPS
        }
        reading = groups["reading"]
        chosen = [Condition(name, "=", tuple(values)) for name in FILTERS if (values := reading.pop(name))]
        reading["where"] = [*(reading["where"] or []), *chosen]
        if groups.get("scoring", {}).pop("log", False):
            groups["scoring"]["scale"] = "log"
        groups.get("running", {})["verbose"] = sys.stderr.isatty()  # a bar would only clutter a log
        command(**groups, **given)

    flags = [one.replace(kind=one.KEYWORD_ONLY) for name, one in own.items() if name not in GROUPS]
    flags += [one for name in GROUPS if name in own for one in GROUPS[name]]
    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in flags}
    return run


def split_commas(values: list[str] | None) -> list[str]:
    return [part.strip() for value in values or [] for part in value.split(",") if part.strip()]


def literal(text: str) -> Any:
    """A number, truth value or None where the text spells one; otherwise the text. 01 stays text."""
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return json.loads(text)
    except ValueError:
        return text


def method_options(settings: list[str] | None) -> dict[str, Any]:
    pairs = [setting.split("=", 1) for setting in settings or []]
    if any(len(pair) != 2 for pair in pairs):
        raise PostforecastsError("Write each --option as NAME=VALUE, such as window=8.")
    return {name.strip().replace("-", "_"): literal(value.strip()) for name, value in pairs}


def say(*messages: str) -> None:
    sys.stdout.flush()  # so that the two streams keep their order in a log
    for message in messages:
        sys.stderr.write("".join(printable(line) + "\n" for line in message.split("\n")))


def show(
    table: pd.DataFrame, style: Format, formats: Mapping[str, Callable[[Any], str]] | None = None
) -> None:
    print(spreadsheet_safe_csv(table) if style is Format.csv else aligned(table, formats) + "\n", end="")
