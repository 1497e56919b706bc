"""Numbers and tables as text for people to read. Users' text always stays text."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def percent(value: float, digits: int = 1) -> str:
    """A relative change with its sign, or as a factor if it is huge.

    >>> percent(-0.054), percent(0.0)
    ('−5.4%', '0.0%')
    >>> percent(249.0), percent(2e47)
    ('×250', 'over ×1,000')
    """
    if not np.isfinite(value):
        return ""
    if value >= 1000:
        return "over ×1,000"
    if value >= 100:
        return f"×{value + 1:,.0f}"
    size = f"{abs(value):.{digits}%}"
    if _reads_as_zero(size):
        return size
    sign = "−" if value < 0 else "+"
    return sign + size


def _reads_as_zero(percentage: str) -> bool:
    return not percentage.strip("0.%")


def verdict(change: float, digits: int = 1) -> str:
    """A relative change in a score for which lower is better, in words that follow "WIS is".

    >>> verdict(-0.054), verdict(0.012), verdict(0.0001)
    ('5.4% better', '1.2% worse', 'no different')
    >>> verdict(14.98), verdict(2e47)
    ('16 times as bad', 'over 1,000 times as bad')
    """
    if np.isnan(change):
        return "unknown"
    if change >= 1000:
        return "over 1,000 times as bad"
    if change >= 9:
        return f"{change + 1:,.0f} times as bad"
    size = f"{abs(change):.{digits}%}"
    if _reads_as_zero(size):
        return "no different"
    return f"{size} better" if change < 0 else f"{size} worse"


def verdict_interval(lower: float, upper: float, digits: int = 1) -> str:
    """A confidence interval for such a change, in words that follow "95% interval:".

    >>> verdict_interval(-0.05, 0.028), verdict_interval(-0.08, -0.02)
    ('5.0% better to 2.8% worse', '2.0% to 8.0% better')
    >>> verdict_interval(-0.3, 0)
    '0% to 30.0% better'
    >>> verdict_interval(0.2, 2.1), verdict_interval(0, 0), verdict_interval(np.nan, np.nan)
    ('20.0% to 210.0% worse', 'no different', 'too few dates to tell')
    """
    if not np.isfinite([lower, upper]).all():
        return "too few dates to tell"
    best, worst = verdict(lower, digits), verdict(upper, digits)
    if best == worst:
        return best
    if best == "no different":
        return f"0% to {worst}"
    if worst == "no different":
        return f"0% to {best}"
    if best.endswith("better") and worst.endswith("better"):
        return f"{worst.removesuffix(' better')} to {best}"
    if worst.endswith("worse"):
        return f"{best.removesuffix(' worse')} to {worst}"
    return f"{best} to {worst}"


def interval(lower: float, upper: float) -> str:
    if not np.isfinite([lower, upper]).all():
        return "too few dates"
    return f"{percent(lower)} to {percent(upper)}"


def share(value: float) -> str:
    return f"{value:.0%}"


def number_format(values: pd.Series) -> Callable[[Any], str]:
    """One number of decimals for a column: two, or enough for three digits of a typical small value."""
    sizes = values.abs()[np.isfinite(values) & (values != 0)]
    return partial(three_digits, typical=sizes.median() if len(sizes) else 1)


def three_digits(value: float, typical: float | None = None) -> str:
    """With two decimals, or enough for three digits of a ``typical`` size, which by default is its own."""
    if abs(value) >= 1e12:  # only a method that has exploded gets here, and its digits say nothing
        return "over a trillion" if value > 0 else "under minus a trillion"
    size = typical or abs(value) or 1
    needed = 2 - math.floor(math.log10(size))
    decimals = min(max(needed, 2), 8)
    return f"{value:z,.{decimals}f}".replace("-", "−")


def as_text(table: pd.DataFrame, formats: Mapping[str, Callable[[Any], str]] | None = None) -> pd.DataFrame:
    """Every cell as readable text; missing values become empty."""
    formats = formats or {}
    columns = {}
    for name, values in table.items():
        show = formats.get(str(name)) or _default_format(str(name), values)
        columns[printable(name)] = ["" if pd.isna(value) else show(value) for value in values]
    return pd.DataFrame(columns, dtype=object)


def _default_format(name: str, values: pd.Series) -> Callable[[Any], str]:
    if pd.api.types.is_datetime64_any_dtype(values):
        return "{:%Y-%m-%d}".format
    if pd.api.types.is_float_dtype(values) and name != "quantile":
        return number_format(values)
    if pd.api.types.is_integer_dtype(values):
        return "{:,}".format
    return printable


def printable(value: Any) -> str:
    """Text with its control characters spelt out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(value))


def aligned(table: pd.DataFrame, formats: Mapping[str, Callable[[Any], str]] | None = None) -> str:
    """A plain table with numbers to the right. Nothing is cut off, however narrow the terminal."""
    columns = []
    for (name, cells), dtype in zip(as_text(table, formats).items(), table.dtypes, strict=True):
        width = max(map(len, [str(name), *cells]))
        pad = str.rjust if pd.api.types.is_numeric_dtype(dtype) else str.ljust
        columns.append([pad(cell, width) for cell in (str(name), "-" * width, *cells)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def spreadsheet_safe_csv(table: pd.DataFrame) -> str:
    """CSV at full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guard(value: Any) -> Any:
        risky = isinstance(value, str) and _FORMULA.match(value) and not _PLAIN_NUMBER.fullmatch(value)
        return "'" + value if risky else value

    texts = {name: values.map(guard) for name, values in table.items() if values.dtype.kind == "O"}
    return table.assign(**texts).rename(columns=guard).to_csv(index=False, lineterminator="\n")
