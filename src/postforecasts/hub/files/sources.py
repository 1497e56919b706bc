"""The bytes of files and archives, within limits on their size."""

import gzip
import io
import re
import tarfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import pandas as pd

from postforecasts.core.errors import PostforecastsError, some

MAX_FILE_BYTES = 2 * 2**30
MAX_ARCHIVE_BYTES = 8 * 2**30
MAX_ROWS = 50_000_000
MAX_COLUMNS = 2_000
# Forecast files shrink some 10 to 30 times. Small files may unpack to 64 MiB whatever their ratio.
MAX_RATIO = 200
ALWAYS_ALLOWED = 64 * 2**20
MAX_COLUMNAR_RATIO = 1000  # Parquet stores a repeated name in almost no space

TABLE_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".pq", ".arrow", ".feather", ".xlsx")
#: As in `forecast.brotli.parquet`.
COMPRESSIONS = ("snappy", "gzip", "gz", "brotli", "zstd", "lz4", "lzo", "bz2")
ARCHIVE_SUFFIXES = (".tar.gz", ".tgz", ".tar")
GZIP = b"\x1f\x8b"  # the first bytes of such a file


class FileError(PostforecastsError):
    """A problem in particular files, which ``skip_bad_files`` can step over."""

    def __init__(
        self, message: str, files: Iterable[str] = (), problem: str = "", rows: Iterable[int] = ()
    ) -> None:
        super().__init__(message)
        self.files = tuple(files)
        self.rows = list(rows)
        #: The message is the place followed by the problem, whose later sentences give the remedy.
        self.problem = problem or message
        #: Set once it is known that the files are forecasts, and that the hub has others.
        self.skippable = False

    @property
    def place(self) -> str:
        if self.problem == str(self):
            return some(self.files)
        return str(self).removesuffix(f": {self.problem}")


def file_error(
    name: str, problem: str, rows: Iterable[int] = (), kind: type[FileError] = FileError
) -> FileError:
    rows = list(rows)
    return kind(f"{place_of(name, rows)}: {problem}", [name], problem, rows)


def place_of(name: str, rows: list[int]) -> str:
    if not rows:
        return name
    word = "row" if len(rows) == 1 else "rows"
    return f"{name}, {word} {some(rows)}"


def unpacked_limit(packed: int, most: int = MAX_FILE_BYTES, ratio: int = MAX_RATIO) -> int:
    return min(most, max(ALWAYS_ALLOWED, ratio * packed))


def too_large(name: str, limit: str) -> FileError:
    return file_error(name, f"it is past the size limit of {limit}. If it is genuine, unpack or split it.")


def check_unpacked(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise too_large(name, f"{mebibytes(limit)} unpacked")


def mebibytes(size: int) -> str:
    return f"{size // 2**20:,} MiB"


def is_table(name: str) -> bool:
    return name.lower().endswith(TABLE_SUFFIXES)


def stem_of(name: str) -> str:
    endings = "|".join([*COMPRESSIONS, "txt", *(suffix[1:] for suffix in TABLE_SUFFIXES)])
    return re.sub(rf"(\.({endings}))+$", "", name, flags=re.IGNORECASE)


def is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))


@dataclass(frozen=True, eq=False)
class Source:
    """A file on disk, a member of an archive, or a table in memory."""

    name: str  # for messages
    relative: PurePosixPath  # within the hub
    content: Path | bytes | pd.DataFrame = field(repr=False)

    @property
    def path(self) -> Path | None:
        return self.content if isinstance(self.content, Path) else None

    @property
    def is_file(self) -> bool:
        return not isinstance(self.content, pd.DataFrame)

    def same(self, other: "Source") -> bool:
        """Whether both are one file on disk, under one name."""
        if self.path is None or other.path is None:
            return False
        return self.relative.name == other.relative.name and self.path.samefile(other.path)

    def read(self) -> bytes:
        """The content, with gzip undone."""
        data = self.content
        try:
            if isinstance(data, Path):
                if data.stat().st_size > MAX_FILE_BYTES:
                    raise too_large(self.name, mebibytes(MAX_FILE_BYTES))
                data = data.read_bytes()
            if data[:2] == GZIP:
                limit = unpacked_limit(len(data))
                data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
                check_unpacked(self.name, len(data), limit)
        except (OSError, EOFError, zlib.error) as error:
            raise file_error(self.name, f"it cannot be read ({error}). Copy or download it again.") from error
        return data


def archive_members(path: Path, wanted: Callable[[PurePosixPath], bool]) -> Iterator[Source]:
    """Stream the wanted files of a tar archive, unpacking nothing to disk."""
    limit = unpacked_limit(path.stat().st_size, MAX_ARCHIVE_BYTES)
    total = 0
    try:
        with tarfile.open(path, "r:*") as archive:
            for member in archive:
                total += member.size + tarfile.BLOCKSIZE
                check_unpacked(str(path), total, limit)
                relative = PurePosixPath(*(part for part in member.name.split("/") if part))
                if member.isfile() and not any(map(is_hidden, relative.parts)) and wanted(relative):
                    stream = archive.extractfile(member)
                    yield Source(f"{path.name}:{relative}", relative, stream.read() if stream else b"")
    except (tarfile.TarError, OSError, EOFError, zlib.error) as error:
        raise file_error(str(path), "it is not a whole tar archive. Copy or download it again.") from error
