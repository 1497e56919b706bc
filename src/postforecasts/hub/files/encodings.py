"""From text in any encoding to UTF-8. A code page is assumed only where the text is clearly Western."""

import codecs
import re

from postforecasts.hub.files.sources import FileError, file_error

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WESTERN_SIGNS = frozenset("\xa0–—‘’“”°€")


def to_utf8(name: str, data: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """Also says whether Windows-1252 had to be assumed."""
    shown = _encoding_shown(data)
    if shown:
        candidates = [shown]
    elif data.isascii():
        return data, False
    elif encoding:  # in a hub of mixed files, a stated code page is for those that are not UTF-8
        candidates = ["utf-8", encoding]
    else:
        candidates = ["utf-8"]

    for codec in candidates:
        try:
            return data.decode(codec).lstrip("\ufeff").encode(), False
        except UnicodeError as error:
            position = getattr(error, "start", 0)
        except LookupError:
            raise file_error(name, f"{codec!r} is not an encoding. Try cp1252, cp1251 or gbk.") from None
    stated = shown or encoding
    if not stated and _looks_western(data):
        return data.decode("cp1252").encode(), True
    raise _undecodable(name, data, position, stated)


def _encoding_shown(data: bytes) -> str | None:
    """By a byte-order mark, or by the zero in every other byte of UTF-16."""
    for mark, codec in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return codec
    even = data[0:200:2]
    odd = data[1:200:2]
    if _mostly_zeros(odd) and 0 not in even:
        return "utf-16-le"
    if _mostly_zeros(even) and 0 not in odd:
        return "utf-16-be"
    return None


def _mostly_zeros(data: bytes) -> bool:
    return len(data) > 4 and data.count(0) > 0.8 * len(data)


def _looks_western(data: bytes) -> bool:
    """Western text has an accent here and there within words; other scripts give long runs of high bytes."""
    if not data.decode("utf-8", "ignore").isascii():  # partly UTF-8
        return False
    text = data.decode("cp1252", "replace")
    for before, run, after in set(re.findall(r"([a-zA-Z]?)([^\x00-\x7f]+)(?=([a-zA-Z]?))", text)):
        are_accents = run.isalpha() and len(run) <= 2 and (before or after)
        if not are_accents and not _WESTERN_SIGNS.issuperset(run):
            return False
    return True


def _undecodable(name: str, data: bytes, position: int, stated: str | None) -> FileError:
    row = data.count(b"\n", 0, position) + 1
    if stated:
        return file_error(name, f"it is not valid {stated} text. Save it as UTF-8.", [row])
    from charset_normalizer import from_bytes

    guess = from_bytes(data[max(position - 2000, 0) : position + 20_000]).best()
    hint = f" (perhaps {guess.encoding})" if guess else ""
    return file_error(name, f"its encoding is not UTF-8{hint}. Save it as UTF-8, or give --encoding.", [row])
