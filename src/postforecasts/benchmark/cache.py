"""Scores that are kept in the user's cache, under a name that follows all that went into them."""

import hashlib
import shutil
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from postforecasts.datasets.cleaned import cleaning_version
from postforecasts.datasets.pinned import cache_folder, file_digest
from postforecasts.datasets.project import PACKAGE, source_files
from postforecasts.hub.files.writing import replacing

LIBRARIES = ("numpy", "pandas", "scipy", "numba")
SCORING = ("cache.py", "seasons.py", "sums.py", "of_methods.py", "of_ensembles.py", "scoring.py")


class _NotOursError(Exception):
    """We cannot tell what this depends on, so its results must not be kept."""


def fingerprint(thing: Any) -> str | None:
    """A name for a method or a loader, made of its settings and functions. None if it holds a user's code."""
    try:
        return hashlib.sha256(_spelt_out(thing).encode()).hexdigest()[:24]
    except _NotOursError:
        return None


def _spelt_out(thing: Any) -> str:
    if thing is None or isinstance(thing, str | int | float):
        return repr(thing)
    if isinstance(thing, list | tuple):
        return f"[{', '.join(map(_spelt_out, thing))}]"
    if isinstance(thing, dict):
        return _spelt_out(list(thing.items()))
    if isinstance(thing, partial):
        return _spelt_out([thing.func, thing.args, thing.keywords])
    if isinstance(thing, FunctionType):
        return _spelt_out_function(thing)
    if is_dataclass(thing) and type(thing).__module__.startswith("postforecasts."):
        settings = {field.name: getattr(thing, field.name) for field in fields(thing)}
        return type(thing).__qualname__ + _spelt_out(settings)
    raise _NotOursError


def _spelt_out_function(function: FunctionType) -> str:
    """By where its code lies, since a decorator can copy any name."""
    code = function.__code__
    file = Path(code.co_filename)
    if not file.is_relative_to(PACKAGE) or not file.is_file():
        raise _NotOursError
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return _spelt_out(
        [_source_digest(file), code.co_firstlineno, code.co_name, function.__defaults__, enclosed]
    )


@cache
def _source_digest(file: Path) -> str:
    return file_digest(file)


def scoring_code() -> list[Path]:
    """The source files that can change a score, beside those that clean the data."""
    own = [PACKAGE / "benchmark" / name for name in SCORING]
    others = [PACKAGE / "crossval.py", PACKAGE / "book" / "pretraining.py"]  # which loads the hubs of 2021
    return [*own, *others, *source_files("methods", "ensembles", "scoring")]


@cache
def code_version() -> str:
    """Changes with the pinned data, the libraries, and the code that cleans, adjusts or scores."""
    from importlib.metadata import version

    parts = [cleaning_version(), *map(version, LIBRARIES), *map(file_digest, scoring_code())]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


def _folder() -> Path:
    return cache_folder() / "benchmark" / code_version()


def read(key: str) -> pd.DataFrame | None:
    """None if there is no such result, or a damaged one."""
    try:
        stored = pq.read_table(_folder() / f"{key}.parquet", page_checksum_verification=True)
        sums = stored.to_pandas(ignore_metadata=True)
    except (OSError, ValueError, pa.ArrowException):
        return None
    is_whole = (stored.schema.metadata or {}).get(b"seal") == _seal(key, sums)
    return sums if is_whole else None


def write(key: str, sums: pd.DataFrame) -> None:
    """A file appears whole or not at all, so two chapters may work out the same result at once."""
    stored = pa.Table.from_pandas(sums, preserve_index=False).replace_schema_metadata(
        {"seal": _seal(key, sums)}
    )
    with suppress(OSError):  # a cache that is read-only only costs time
        with replacing(_folder() / f"{key}.parquet") as temporary:
            pq.write_table(stored, temporary, write_page_checksum=True)
        for outdated in set(_folder().parent.iterdir()) - {_folder()}:
            shutil.rmtree(outdated, ignore_errors=True)


def _seal(key: str, sums: pd.DataFrame) -> bytes:
    """Parquet's checksums cover the values, but not the names of the file and its columns."""
    return " ".join([key, str(len(sums)), *sums.columns]).encode()
