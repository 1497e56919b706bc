"""The record on disk: a folder with each round's originals beside what was written.

postforecasts-record.json   the version of the format
MODEL/rounds.txt            the rounds that were entered, so that a lost entry is noticed
MODEL/DATE.parquet          one entry: a row for each forecast and level
MODEL/written.txt           the SHA-256 of each file that was written for an ensemble
MODEL/replaced/             files of others that an ensemble was written over, as they were
"""

import hashlib
import json
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from postforecasts.core import table as tables
from postforecasts.hub.files.sources import is_hidden, is_table
from postforecasts.hub.files.writing import replacing
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.folders import RECORD_MARK, absolute
from postforecasts.hub.locate.inventory import is_model_name
from postforecasts.hub.messages import Kind

FORMAT = 1
DEFAULT_FOLDER = Path("postforecasts-record")
ABOUT = "What postforecasts needs for its limit on harm: each round's originals, and what it wrote. Keep it."
LIST = "rounds.txt"
DIGESTS = "written.txt"
COPIES = "replaced"
#: An entry's numbers. After a rerun, further columns hold what the earlier runs wrote.
ORIGINAL = "original"
WRITTEN = "written"
EARLIER_PREFIX = "earlier:"
#: Whether the round was written with other numbers before, which may be the ones that went out.
REWRITTEN = "rewritten"
#: Whether the round was entered only once it had gone out.
CONFIRMED = "confirmed"
MEMBERS = "members"  # of an ensemble
NEEDED = ("target_type", *tables.DATES, "quantile", ORIGINAL, WRITTEN, REWRITTEN)


@dataclass(frozen=True)
class Entry:
    model: str
    rows: pd.DataFrame  # of one forecast date


@dataclass(frozen=True)
class Kept:
    """What the record has of one model."""

    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The forecast dates, in days, of entries that were made and are now missing or damaged.
    lost_days: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Record:
    folder: Path  # absolute, since Dask workers read it too
    name: str  # as the user gave it

    @classmethod
    def at(cls, folder: Path, findings: Findings) -> "Record | None":
        """None, with a warning, if it cannot be kept there. Nothing is made yet."""
        record = cls(absolute(folder), str(folder))
        reason = record._why_unusable(record.folder)
        if reason:
            findings.add(Kind.RECORD_UNUSABLE, folder=record.name, reason=reason)
            return None
        return record

    def read(self, model: str, findings: Findings) -> Kept | None:
        """None, with a warning, if this model's part cannot be kept up."""
        folder = self._folder_of(model)
        reason = self._why_unusable(folder)
        if reason:
            findings.add(Kind.RECORD_UNUSABLE, folder=self.name, reason=reason)
            return None
        entries = []
        lost_days = []
        for name in self._round_names(model):
            entry = _read_entry(folder / f"{name}.parquet")
            if entry is None:
                lost_days.append(_day_of(name))
                findings.add(Kind.RECORD_DAMAGED, f"{folder.name}/{name}.parquet", folder=self.name)
            else:
                entries.append(entry)
        if not entries:
            return Kept(lost_days=lost_days)
        return Kept(_stacked(entries), lost_days)

    def stage(self, entries: Sequence[Entry], stack: ExitStack, findings: Findings) -> None:
        """Write the entries, which take their places once the stack closes well."""
        for model in dict.fromkeys(entry.model for entry in entries):
            folder = self._folder_of(model)
            names = self._round_names(model)
            for entry in entries:
                if entry.model == model:
                    name = str(entry.rows["forecast_date"].iloc[0])[:10]
                    _stage_entry(entry.rows, folder / f"{name}.parquet", stack)
                    names.append(name)
            _stage_lines(sorted(set(names), key=_day_of), folder / LIST, stack)
        if entries:
            findings.add(Kind.RECORD_KEPT if self._stated_format() else Kind.RECORD_MADE, folder=self.name)
            self._stage_mark(stack)

    def digests(self, model: str) -> set[str]:
        """Those of the files that we wrote under this name."""
        return set(_words_in(self._folder_of(model) / DIGESTS))

    def stage_digests(self, model: str, digests: Iterable[str], stack: ExitStack) -> None:
        _stage_lines(sorted(self.digests(model).union(digests)), self._folder_of(model) / DIGESTS, stack)
        self._stage_mark(stack)

    def stage_copy(self, model: str, file: Path, stack: ExitStack) -> None:
        """Keep a file as it is, and never in the place of another."""
        data = file.read_bytes()
        copy = self._folder_of(model) / COPIES / file.name
        if copy.exists() and copy.read_bytes() != data:
            copy = copy.parent / hashlib.sha256(data).hexdigest()[:12] / file.name
        stack.enter_context(replacing(copy)).write_bytes(data)

    def place_of_copies(self, model: str) -> Path:
        """As the user would name it."""
        return Path(self.name, self._folder_of(model).name, COPIES)

    def _folder_of(self, model: str) -> Path:
        return self.folder / (model if is_model_name(model) else quote(model, safe="").replace(".", "%2E"))

    def _round_names(self, model: str) -> list[str]:
        """Those that are listed, and those that have a file."""
        folder = self._folder_of(model)
        names = _words_in(folder / LIST)
        names += [path.stem for path in folder.glob("*.parquet")]
        return sorted({name for name in names if _is_round_name(name)}, key=_day_of)

    def _stated_format(self) -> int | None:
        try:
            return int(json.loads((self.folder / RECORD_MARK).read_bytes())["format"])
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def _why_unusable(self, folder: Path) -> str | None:
        stated = self._stated_format()
        if stated is not None and stated > FORMAT:
            return f"it has format {stated}, from a later release of postforecasts"
        try:
            nearest = next(path for path in (folder, *folder.parents) if path.exists() or path.is_symlink())
            tempfile.TemporaryFile(dir=nearest).close()
            if self._holds_other_things():
                return "it holds other files, and a record needs a folder of its own"
            for path in (
                self.folder / RECORD_MARK,
                folder / LIST,
                folder / DIGESTS,
                *folder.glob("*.parquet"),
            ):
                if path.is_dir():
                    return f"{path.name} in it is a folder"
        except OSError as error:
            return f"it cannot be written ({error.strerror})"
        return None

    def _holds_other_things(self) -> bool:
        """Our mark would hide them from every later run, since nothing in a record is read as an input."""
        if not self.folder.is_dir() or (self.folder / RECORD_MARK).exists():
            return False
        for path in self.folder.iterdir():
            if is_hidden(path.name):
                continue
            if path.is_file() and is_table(path.name):
                return True
            if path.is_dir() and not all(map(_is_part_of_record, path.iterdir())):
                return True
        return False

    def _stage_mark(self, stack: ExitStack) -> None:
        if self._stated_format() != FORMAT:
            text = json.dumps({"format": FORMAT, "about": ABOUT}, indent=1) + "\n"
            stack.enter_context(replacing(self.folder / RECORD_MARK)).write_text(text, "utf-8")


def _is_part_of_record(path: Path) -> bool:
    if path.suffix == ".parquet":
        return _is_round_name(path.stem)
    return path.name in (LIST, DIGESTS, COPIES) or is_hidden(path.name)


def _words_in(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "replace").split()
    except OSError:
        return []


def _stage_lines(lines: list[str], path: Path, stack: ExitStack) -> None:
    stack.enter_context(replacing(path)).write_text("".join(f"{line}\n" for line in lines), "utf-8")


def _is_round_name(name: str) -> bool:
    try:
        _day_of(name)
    except (ValueError, OverflowError):
        return False
    return True


def _day_of(name: str) -> int:
    """A round is named by its forecast date, which may be a whole number of days."""
    if name.removeprefix("-").isdigit():
        return int(name)
    if len(name) != 10:
        raise ValueError(name)
    return int(np.datetime64(name, "D").astype(np.int64))


def _read_entry(path: Path) -> pa.Table | None:
    """None if it is missing or damaged."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            entry = file.read(use_threads=False)
    except (OSError, ValueError, pa.ArrowException):
        return None
    if not len(entry) or not set(NEEDED) <= set(entry.column_names):
        return None
    return entry


def _stacked(entries: list[pa.Table]) -> pd.DataFrame:
    try:
        return pa.concat_tables(entries, promote_options="permissive").combine_chunks().to_pandas()
    except pa.ArrowException:  # a task is a number in one round, and text in another
        return pd.concat([entry.to_pandas() for entry in entries], ignore_index=True)


def _stage_entry(rows: pd.DataFrame, path: Path, stack: ExitStack) -> None:
    """A rerun replaces the rows of its own targets. Others may be of another hub, which knows the model too."""
    earlier = _read_entry(path)
    if earlier is not None:
        others = earlier.to_pandas()
        others = others[~others["target_type"].isin(rows["target_type"].unique())]
        if len(others):
            rows = pd.concat([others, rows], ignore_index=True)
    entry = pa.Table.from_pandas(rows, preserve_index=False).replace_schema_metadata({"format": str(FORMAT)})
    pq.write_table(entry, stack.enter_context(replacing(path)), write_page_checksum=True)
