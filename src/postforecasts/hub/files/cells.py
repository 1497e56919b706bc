"""Cells as text and as numbers. Each distinct value is looked at once."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from postforecasts.core.arrays import Floats, Ints
from postforecasts.hub.files.sheet import Sheet
from postforecasts.hub.files.sources import file_error

#: Missing where a number or a date is expected. In a text column "NA" is Namibia.
MISSING = frozenset({"", "na", "nan", "n/a", "<na>", "nat", "null", "none"})

_BLANK = re.compile(r"[\s\0]")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # 1,234 could be a thousand or one and a bit
_MARKED = re.compile(r"[+-]?[\d.,' ]*\d(e[+-]?\d+)?", re.ASCII)


def distinct(sheet: Sheet, index: int, trim: bool = True) -> tuple[list[str], Ints]:
    """A column's distinct values as trimmed text, and each row's place among them."""
    column = sheet.columns[index]
    if pa.types.is_dictionary(column.type):
        codes = column.indices.to_numpy()
        used = np.bincount(codes, minlength=len(column.dictionary)) > 0
        values = column.dictionary.filter(used).to_pylist()
        if not used.all():
            codes = (np.cumsum(used) - 1)[codes]
    else:
        try:
            encoded = pc.fill_null(column.cast(pa.string()), "").dictionary_encode()
        except pa.ArrowException:
            problem = f"column {sheet.header[index]!r} holds neither text nor numbers."
            raise file_error(sheet.name, problem) from None
        values = encoded.dictionary.to_pylist()
        codes = encoded.indices.to_numpy()
    if trim and _may_need_trimming(values):
        values = [_trim(value) for value in values]
    return values, codes


def combinations(columns: Iterable[tuple[list[str], Ints]], size: int) -> Ints:
    """Number the rows by their cells in some columns, each as :func:`distinct` gives it."""
    numbers = np.zeros(size, dtype=np.int64)
    for values, codes in columns:
        numbers = pd.factorize(numbers * len(values) + codes)[0]
    return numbers


def filled(sheet: Sheet, index: int) -> tuple[list[str], Ints]:
    """As :func:`distinct`, for a column that must have no empty cell."""
    values, codes = distinct(sheet, index)
    if "" in values:
        blank = np.array([not value for value in values])[codes]
        problem = f"{sheet.header[index].strip()} is empty. Fill it in (pandas reads 'NA' as empty)."
        raise sheet.error(blank, problem)
    return values, codes


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def _may_need_trimming(values: list[str]) -> bool:
    """One look at them all, since a column of numbers has thousands of distinct values and needs none."""
    together = "".join(values)
    return not together.isascii() or bool(_BLANK.search(together))


def _trim(value: str) -> str:
    if not value.isascii():
        value = unicodedata.normalize("NFC", value).replace("\xa0", " ").replace("\ufeff", "")
    return value.strip().strip("\0").strip()


def fold(value: str) -> str:
    """Text for matching keywords and numbers: plain letters and digits, lower case."""
    return unicodedata.normalize("NFKC", value).replace("−", "-").lower()


def spread(values: list[str] | list[str | None], codes: Ints) -> pa.Array:
    """The reverse of :func:`distinct`."""
    return pa.array(values, pa.large_string()).take(codes)


class _Marks(NamedTuple):
    """What a point and a comma mean in one column. One that is neither of these is refused as unclear."""

    decimal: str = ""
    thousands: str = ""

    @classmethod
    def with_decimal(cls, mark: str) -> "_Marks":
        return cls(decimal=mark, thousands=_other_mark(mark))


def read_numbers(sheet: Sheet, indices: list[int], decimal: str | None) -> list[Floats]:
    """Read columns of numbers together, since one may show which decimal mark the others use."""
    numbers = _cast_numbers(sheet, indices, decimal)
    texts = {index: distinct(sheet, index) for index in indices if index not in numbers}
    shown = {index: marks_shown(values) for index, (values, _) in texts.items()}
    if any("," in marks for marks in shown.values()):  # so the point in a 2.117 may be no decimal mark
        for index in list(numbers):
            if is_text(sheet.columns[index]):
                del numbers[index]
                texts[index] = distinct(sheet, index)
                shown[index] = marks_shown(texts[index][0])

    in_file = set().union(*shown.values())
    if texts and any(map(_shows_point, numbers.values())):
        in_file.add(".")
    for index, (values, codes) in texts.items():
        marks = _Marks.with_decimal(decimal) if decimal else _marks_of(shown[index], in_file, sheet.delimiter)
        numbers[index] = _parse_column(sheet, index, values, codes, marks)

    for index, column in numbers.items():
        infinite = np.isinf(column)
        if infinite.any():
            raise sheet.error(infinite, f"{sheet.header[index]} is infinite. Give a finite number.")
    return [numbers[index] for index in indices]


def _cast_numbers(sheet: Sheet, indices: list[int], decimal: str | None) -> dict[int, Floats]:
    """The fast path: the columns that are typed, or that Arrow can read where nothing hints at decimal commas."""
    points_expected = sheet.delimiter != ";" and decimal != "," and not sheet.unclear
    numbers = {}
    for index in indices:
        column = sheet.columns[index]
        is_exact = pa.types.is_integer(column.type) or pa.types.is_float64(column.type)
        is_typed = is_exact or pa.types.is_floating(column.type)
        if is_typed or (points_expected and not pa.types.is_temporal(column.type)):
            with suppress(pa.ArrowException):
                exact = column if is_exact else _text_or_null(column)  # a float32 0.025 means 0.025
                numbers[index] = exact.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return numbers


def _text_or_null(column: pa.Array) -> pa.Array:
    """R writes a missing number as NA, and one of those should not send a whole column the slow way."""
    text = column.cast(pa.string())
    is_missing = pc.equal(text, "NA")
    return pc.if_else(is_missing, None, text) if pc.any(is_missing).as_py() else text


def decimal_mark_in_use(sheet: Sheet, indices: list[int], decimal: str | None) -> str:
    """The mark that these columns show, for numbers that are written among them."""
    if decimal:
        return decimal
    shown = set()
    for index in indices:
        values, _ = distinct(sheet, index)
        shown |= marks_shown(values[:2000])
    if shown == {","} or (not shown and sheet.delimiter == ";"):
        return ","
    return "."


def _shows_point(values: Floats) -> bool:
    return bool(((values > 0) & (values < 1)).any())


def could_be_either(value: str) -> bool:
    return bool(_EITHER.fullmatch(fold(value)))


def marks_shown(values: Iterable[str]) -> set[str]:
    """The decimal marks that values prove, as 0,5 and 1.234,5 do and 1,234 does not."""
    marks = set()
    for value in map(fold, values):
        last = max(".,", key=value.rfind)
        if last in value and _MARKED.fullmatch(value) and not _EITHER.fullmatch(value):
            groups_thousands = value.count(last) > 1
            marks.add(_other_mark(last) if groups_thousands else last)
    return marks


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _marks_of(in_column: set[str], in_file: set[str], delimiter: str) -> _Marks:
    """From the decimal marks that were shown. Other columns are weaker evidence than a column's own values."""
    if len(in_column) == 1:
        return _Marks.with_decimal(min(in_column))
    if len(in_file) > 1:
        return _Marks()
    if in_file == {","}:
        return _Marks(decimal=",")
    if delimiter == ";":  # such files come from places that write a decimal comma
        return _Marks(decimal=".") if in_file else _Marks()
    return _Marks.with_decimal(".") if in_file else _Marks(decimal=".")


def _parse_column(sheet: Sheet, index: int, values: list[str], codes: Ints, marks: _Marks) -> Floats:
    separator = f"[ '{marks.thousands}]"
    point = re.escape(marks.decimal or ".")
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+({point}\d*)?", re.ASCII)
    unexpected = set(".,") - {marks.decimal}
    parsed = np.full(len(values), np.nan)
    for code, value in enumerate(values):
        text = fold(value)
        if text in MISSING:
            continue
        if grouped.fullmatch(text):
            text = re.sub(separator, "", text)
        is_unclear = value in sheet.unclear or not unexpected.isdisjoint(text)
        with_point = text.replace(",", ".")
        if not is_unclear and _NUMBER.fullmatch(with_point):
            parsed[code] = float(with_point)
            continue
        if is_unclear and _MARKED.fullmatch(text):
            problem = "has an unclear decimal mark. Use one mark throughout, or give --decimal '.' or ','."
        else:
            problem = "is not a number. Correct it, or leave the cell empty."
        raise sheet.error(codes == code, f"{sheet.header[index].strip()} {value[:40]!r} {problem}")
    return parsed[codes]
