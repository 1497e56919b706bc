"""Cells as text and as numbers. Each distinct value is looked at once."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from postforecasts.core.arrays import Floats, Ints
from postforecasts.hub.files.sheet import Sheet
from postforecasts.hub.files.sources import file_error

#: Missing where a number or a date is expected. In a text column "NA" is Namibia.
MISSING = frozenset({"", "na", "nan", "n/a", "<na>", "nat", "null", "none"})

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # 1,234 could be a thousand or one and a bit
_MARKED = re.compile(r"[+-]?[\d.,' ]*\d(e[+-]?\d+)?", re.ASCII)


def distinct(sheet: Sheet, index: int, trim: bool = True) -> tuple[list[str], Ints]:
    """A column's distinct values as trimmed text, and each row's place among them."""
    column, tidy = sheet.columns[index], _trim if trim else str
    if pa.types.is_dictionary(column.type):
        codes = column.indices.to_numpy()
        used = np.bincount(codes, minlength=len(column.dictionary)) > 0
        values = [tidy(value) for value in column.dictionary.filter(used).to_pylist()]
        return values, codes if used.all() else (np.cumsum(used) - 1)[codes]
    try:
        encoded = pc.fill_null(column.cast(pa.string()), "").dictionary_encode()
    except pa.ArrowException:
        raise file_error(
            sheet.name, f"column {sheet.header[index]!r} holds neither text nor numbers."
        ) from None
    return [tidy(value) for value in encoded.dictionary.to_pylist()], encoded.indices.to_numpy()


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
        raise sheet.error(
            blank, f"{sheet.header[index].strip()} is empty. Fill it in (pandas reads 'NA' as empty)."
        )
    return values, codes


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def _trim(value: str) -> str:
    if not value.isascii():
        value = unicodedata.normalize("NFC", value).replace("\xa0", " ").replace("\ufeff", "")
    return value.strip().strip("\0").strip()


def fold(value: str) -> str:
    """Text for matching keywords and numbers: plain letters and digits, lower case."""
    return unicodedata.normalize("NFKC", value).replace("−", "-").lower()


def spread(values: list[str] | list[str | None], codes: Ints) -> pa.Array:
    return pa.array(values, pa.large_string()).take(codes)


def read_numbers(sheet: Sheet, indices: list[int], decimal: str | None) -> list[Floats]:
    """Read columns of numbers together, since one may show which decimal mark the others use."""
    numbers: dict[int, Floats] = {}
    may_cast = sheet.delimiter != ";" and decimal != "," and not sheet.unclear
    for index in indices:
        column = sheet.columns[index]
        typed = pa.types.is_integer(column.type) or pa.types.is_float64(column.type)
        if typed or pa.types.is_floating(column.type) or (may_cast and not pa.types.is_temporal(column.type)):
            try:
                exact = column if typed else column.cast(pa.string())  # a float32 0.025 means 0.025
                numbers[index] = exact.cast(pa.float64()).to_numpy(zero_copy_only=False)
            except pa.ArrowException:
                continue
    if len(numbers) < len(indices):
        texts = {index: distinct(sheet, index) for index in indices if index not in numbers}
        shown = {index: marks_shown(values) for index, (values, _) in texts.items()}
        if any("," in marks for marks in shown.values()):  # so the point in a 2.117 may be no decimal mark
            for index in [index for index in numbers if is_text(sheet.columns[index])]:
                del numbers[index]
                texts[index] = distinct(sheet, index)
                shown[index] = marks_shown(texts[index][0])
        in_file = set().union(
            *shown.values(), *({"."} for values in numbers.values() if _shows_point(values))
        )
        for index, (values, codes) in texts.items():
            mark = decimal or _decimal_mark(shown[index], in_file, sheet.delimiter)
            numbers[index] = _parse_column(sheet, index, values, codes, mark)
    for index, column_values in numbers.items():
        if np.isinf(column_values).any():
            raise sheet.error(
                np.isinf(column_values), f"{sheet.header[index]} is infinite. Give a finite number."
            )
    return [numbers[index] for index in indices]


def decimal_mark_in_use(sheet: Sheet, indices: list[int], decimal: str | None) -> str:
    """The mark that these columns show, for numbers that are written among them."""
    shown = set().union(*(marks_shown(distinct(sheet, index)[0][:2000]) for index in indices))
    return decimal or ("," if shown == {","} or (not shown and sheet.delimiter == ";") else ".")


def _shows_point(values: Floats) -> bool:
    return bool(((values > 0) & (values < 1)).any())


def could_be_either(value: str) -> bool:
    return bool(_EITHER.fullmatch(fold(value)))


def marks_shown(values: Iterable[str]) -> set[str]:
    """The decimal marks that values prove, as 0,5 and 1.234,5 do and 1,234 does not."""
    marks = set()
    for value in map(fold, values):
        separators = [character for character in value if character in ".,"]
        if separators and _MARKED.fullmatch(value) and not _EITHER.fullmatch(value):
            last = separators[-1]
            marks.add(last if separators.count(last) == 1 else ".,".replace(last, ""))
    return marks


def _decimal_mark(in_column: set[str], in_file: set[str], delimiter: str) -> str | None:
    if in_column:
        return min(in_column) if len(in_column) == 1 else None
    if in_file == {"."}:
        return "." if delimiter != ";" else "only ."
    if in_file == {","}:
        return "only ,"
    return "only ." if not in_file and delimiter != ";" else None


def _parse_column(sheet: Sheet, index: int, values: list[str], codes: Ints, mark: str | None) -> Floats:
    """``mark`` is the decimal mark, "only" it if the other may not be taken to group thousands, or None."""
    parsed = np.full(len(values), np.nan)
    point = mark[-1] if mark else "."
    groups = " '" + (".,".replace(point, "") if mark in (".", ",") else "")
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{groups}]\d{{3}})+(\{point}\d*)?", re.ASCII)
    for place, value in enumerate(values):
        text = fold(value)
        if text in MISSING:
            continue
        if grouped.fullmatch(text) and value not in sheet.unclear:
            text = re.sub(f"[{groups}]", "", text)
        foreign = set(text) & (set(".,") - set(mark or ""))
        foreign = foreign or set(value if value in sheet.unclear else "")
        if not foreign and _NUMBER.fullmatch(text := text.replace(",", ".")):
            parsed[place] = float(text)
            continue
        problem = "is not a number. Correct it, or leave the cell empty."
        if foreign and _MARKED.fullmatch(text):
            problem = "has an unclear decimal mark. Use one mark throughout, or give --decimal '.' or ','."
        raise sheet.error(codes == place, f"{sheet.header[index].strip()} {value[:40]!r} {problem}")
    return parsed[codes]
