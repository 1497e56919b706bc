"""The reading options. The commands' flags and the arguments of ``read_forecasts`` are made from this class."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from postforecasts.core.arrays import Function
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
            if option.metadata.get("choices") and getattr(self, option.name) is not None:
                require_known(option.name, getattr(self, option.name), option.metadata["choices"])

    @cached_property
    def renamed(self) -> list[tuple[str, str]]:
        """Our name and the user's, for each ``column``. In Python that may also be a dictionary."""
        given: Any = self.column
        texts = map("=".join, given.items()) if isinstance(given, Mapping) else as_list(given)
        pairs = []
        for text in texts:
            ours, _, theirs = map(plain, text.partition("="))
            require(ours and theirs, f"Write --column as OURS=YOURS, such as location=Ort, not {text!r}.")
            if ours not in KNOWN_NAMES and theirs in KNOWN_NAMES:
                ours, theirs = theirs, ours
            if ours not in KNOWN_NAMES:
                require_known("column", ours, dict.fromkeys([*FORECAST_COLUMNS, *OUTCOME_COLUMNS, "value"]))
            pairs.append((ours, theirs))
        return pairs


def with_read_options(function: Function) -> Function:
    """Spell out a function's closing ``**options``, in its signature and at the end of its docstring."""
    *own, _ = inspect.signature(function).parameters.values()
    added = [one.replace(kind=one.KEYWORD_ONLY) for one in inspect.signature(ReadOptions).parameters.values()]
    function.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    function.__doc__ = inspect.cleandoc(function.__doc__ or "")
    for option in fields(ReadOptions):
        choices = ", ".join(f'``"{choice}"``' for choice in option.metadata["choices"])
        function.__doc__ += f"\n    {option.name}: {option.metadata['help']}" + f" One of {choices}." * bool(
            choices
        )
    return function
