"""The reading options, which are the commands' flags and the arguments of ``read_forecasts``."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from postforecasts.core.errors import require, require_known
from postforecasts.core.table import as_list
from postforecasts.hub.configure.names import FORECAST_COLUMNS, KNOWN_NAMES, OUTCOME_COLUMNS
from postforecasts.hub.files.sheet import plain


def _option(help: str, *choices: str, default: Any = None, metavar: str | None = None) -> Any:
    shown = metavar or "|".join(choices) or None
    return field(default=default, metadata={"help": help, "choices": choices, "metavar": shown})


@dataclass(frozen=True)
class ReadOptions:
    samples: bool = _option("Turn sample forecasts into the hubs' 23 quantiles.", default=False)
    skip_bad_files: bool = _option(
        "Go on without the files that cannot be read, and name them.", default=False
    )
    encoding: str | None = _option("The code page of text files that are not Unicode.")
    decimal: str | None = _option("The decimal mark, where 1,234 is unclear.", ".", ",")
    date_order: str | None = _option("The order in a date, where 01/02/2024 is unclear.", "dmy", "mdy", "ymd")
    daily: str | None = _option(
        "Sum daily outcomes to weeks ending on Saturday, or match by date.", "sum", "match"
    )
    sheet: str | None = _option("The sheet of a workbook that holds several tables.")
    column: list[str] | None = _option(  # noqa: RUF009 - the default is None
        "What a column is called in your files, such as location=Ort. May be repeated.", metavar="OURS=YOURS"
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            choices = option.metadata.get("choices")
            value = getattr(self, option.name)
            if choices and value is not None:
                require_known(option.name, value, choices)

    @cached_property
    def renamed(self) -> list[tuple[str, str]]:
        """Our name and the user's, for each ``column``. In Python that may also be a dictionary."""
        given: Any = self.column
        if isinstance(given, Mapping):
            given = [f"{ours}={theirs}" for ours, theirs in given.items()]
        return [_names_in(text) for text in as_list(given)]


def _names_in(text: str) -> tuple[str, str]:
    left, _, right = text.partition("=")
    ours, theirs = plain(left), plain(right)
    require(ours and theirs, f"Write --column as OURS=YOURS, such as location=Ort, not {text!r}.")
    if ours not in KNOWN_NAMES and theirs in KNOWN_NAMES:  # written the other way round
        return theirs, ours
    if ours not in KNOWN_NAMES:
        require_known("column", ours, dict.fromkeys([*FORECAST_COLUMNS, *OUTCOME_COLUMNS, "value"]))
    return ours, theirs
