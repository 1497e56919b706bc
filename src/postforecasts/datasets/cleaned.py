"""Cleaning a data set once, and keeping the result in the user's cache."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from postforecasts.core.arrays import offsets_of
from postforecasts.datasets.pinned import cache_folder
from postforecasts.datasets.project import PACKAGE, data_file, source_files
from postforecasts.hub.files.writing import replacing

#: The column that marks the rows which the book uses. A table without it is used whole.
STUDY_ROWS = "in_study"

#: The number of rows that each step of cleaning left.
Steps = dict[str, int]


def cleaning_code() -> list[Path]:
    """The source files that can change a cleaned table."""
    folders = ("core", "hub/files", "hub/locate", "hub/configure", "hub/read", "hub/check", "datasets")
    files = [PACKAGE / "hub" / name for name in ("opening.py", "findings.py", "messages.py")]
    return [*files, *source_files(*folders)]


def cleaning_version() -> str:
    """Changes whenever the pinned sources do, or the code that cleans them."""
    inputs = [*cleaning_code(), data_file("sources.toml"), data_file("course-onsets.csv")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()[:16]


def cleaned(
    dataset: str, clean: Callable[[], tuple[pd.DataFrame, Steps]], complete: bool
) -> tuple[pd.DataFrame, Steps]:
    """What ``clean`` returns, from the cache if it is there. ``complete`` keeps only the ``STUDY_ROWS``."""
    cached = cache_folder() / "cleaned" / f"{dataset}-{cleaning_version()}.parquet"
    try:
        stored = pq.read_table(cached, page_checksum_verification=True)
    except (OSError, pa.ArrowException):
        rows, steps = clean()
        stored = pa.Table.from_pandas(rows, preserve_index=False)
        stored = stored.replace_schema_metadata({"steps": json.dumps(steps)})
        _keep(stored, cached, dataset)
    steps = json.loads(stored.schema.metadata[b"steps"])
    if STUDY_ROWS in stored.column_names:
        if complete:
            stored = _study_rows(stored)
        stored = stored.drop_columns(STUDY_ROWS)
    return stored.combine_chunks().to_pandas(), steps


def _study_rows(table: pa.Table) -> pa.Table:
    """They come in long runs, which are several times faster to slice than to filter."""
    marked = table[STUDY_ROWS].to_numpy()
    runs = [table[start:stop] for start, stop in pairwise(offsets_of(marked)) if marked[start]]
    return pa.concat_tables([table[:0], *runs])


def _keep(table: pa.Table, cached: Path, dataset: str) -> None:
    with suppress(OSError):  # a cache that is read-only only costs time
        with replacing(cached) as temporary:
            pq.write_table(table, temporary, write_page_checksum=True)
        for outdated in set(cached.parent.glob(f"{dataset}-*.parquet")) - {cached}:
            outdated.unlink(missing_ok=True)
