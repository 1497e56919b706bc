"""Getting the pinned public files: from the cache, a mirror or their address, always verified."""

import hashlib
import os
import shutil
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from pathlib import Path, PurePosixPath

import platformdirs

from postforecasts.core.errors import DataUnavailableError, PostforecastsError
from postforecasts.datasets.download import download
from postforecasts.datasets.project import data_file
from postforecasts.datasets.repository import pack
from postforecasts.hub.files.sources import archive_members
from postforecasts.hub.files.writing import replacing


@dataclass(frozen=True)
class Pinned:
    name: str
    dataset: str
    urls: list[str]
    sha256: str
    #: GitHub does not promise stable archive bytes, so an archive's checksum covers its members.
    archive: bool = False
    #: If set, the addresses are git repositories, and the file is an archive of some paths at this commit.
    commit: str | None = None
    paths: list[str] = field(default_factory=list)
    weekly: dict[str, str] = field(default_factory=dict)
    #: Further data sets that come from this file.
    seasons: list[str] = field(default_factory=list)

    def members(self) -> list[str]:
        """Every path that is wanted from the repository."""
        dated = [name.format(day) for name, runs in self.weekly.items() for day in _weeks(runs)]
        return sorted([*self.paths, *dated])

    def covers(self, member: PurePosixPath) -> bool:
        return self.commit is not None or is_hub_forecast(member)

    def matches(self, path: Path) -> bool:
        try:
            digest = archive_digest(path, self.covers) if self.archive else file_digest(path)
        except (OSError, PostforecastsError):
            return False
        return digest == self.sha256


def _weeks(runs: str) -> Iterator[date]:
    """
    >>> [str(day) for day in _weeks("2025-01-04/2025-01-18 2025-03-01")]
    ['2025-01-04', '2025-01-11', '2025-01-18', '2025-03-01']
    """
    for run in runs.split():
        first, _, last = run.partition("/")
        day = date.fromisoformat(first)
        while day <= date.fromisoformat(last or first):
            yield day
            day += timedelta(weeks=1)


def pinned_files() -> dict[str, Pinned]:
    entries = tomllib.loads(data_file("sources.toml").read_text(encoding="utf-8"))["file"]
    return {entry["name"]: Pinned(**entry) for entry in entries}


def dataset_files(dataset: str) -> list[Path]:
    """Verified copies of the files that a data set comes from."""
    own = [pinned for pinned in pinned_files().values() if dataset in (pinned.dataset, *pinned.seasons)]
    return [fetch(pinned) for pinned in own]


def cache_folder() -> Path:
    return Path(os.environ.get("POSTFORECASTS_CACHE") or platformdirs.user_cache_dir("postforecasts"))


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_hub_forecast(member: PurePosixPath) -> bool:
    return len(member.parts) == 4 and member.parts[1] == "data-processed" and member.suffix == ".csv"


def archive_digest(path: Path, covered: Callable[[PurePosixPath], bool] = is_hub_forecast) -> str:
    """The SHA-256 of a listing of the covered members' own, as ``sha256sum`` would print it."""
    digests = {
        "/".join(member.relative.parts[1:]): hashlib.sha256(member.read()).hexdigest()
        for member in archive_members(path, covered)
    }
    listing = "".join(f"{digests[name]}  {name}\n" for name in sorted(digests))
    return hashlib.sha256(listing.encode()).hexdigest()


def fetch(pinned: Pinned) -> Path:
    """The path of a verified copy. Nothing enters the cache until it has been verified.

    If the cache cannot be written, the mirror's copy is used where it lies.
    """
    cached = cache_folder() / pinned.name
    if _verified_before(pinned, cached):
        return cached
    if pinned.matches(cached):
        return _remember(pinned, cached)

    damaged = os.path.exists(cached)  # noqa: PTH110 (Path.exists raises in a folder that we may not enter)
    lack = f"the cache ({cached.parent}) has {'a damaged' if damaged else 'no'} copy"
    mirror = os.environ.get("POSTFORECASTS_MIRROR")
    try:
        _make_room(cached)
    except OSError as error:
        if mirror and pinned.matches(Path(mirror, pinned.name)):
            return Path(mirror, pinned.name)
        raise DataUnavailableError(
            f"Cannot get {pinned.name}: {lack}, and cannot be written ({error.strerror}). "
            "Name a folder that you can write to in POSTFORECASTS_CACHE."
        ) from error

    sources, closed = _sources(pinned, mirror)
    failures = [lack, *closed]
    for place, copy_to in sources.items():
        try:
            with replacing(cached) as temporary:
                copy_to(temporary)
                if not pinned.matches(temporary):
                    raise OSError("wrong checksum")
        except OSError as error:
            failures.append(f"{place} failed ({error.strerror or str(error)[:200]})")
        else:
            return _remember(pinned, cached)
    raise _unavailable(pinned, failures)


def _make_room(cached: Path) -> None:
    """Raises if the cache cannot be written."""
    cached.parent.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=cached.parent).close()
    cached.unlink(missing_ok=True)


def _sources(pinned: Pinned, mirror: str | None) -> tuple[dict[str, Callable[[Path], object]], list[str]]:
    """How to copy the file from each place that may have it, and why any other place is not tried."""
    sources: dict[str, Callable[[Path], object]] = {}
    closed = []
    if mirror:
        sources[f"the mirror {mirror}"] = partial(shutil.copyfile, Path(mirror, pinned.name))
    else:
        closed.append("POSTFORECASTS_MIRROR is not set")
    if os.environ.get("POSTFORECASTS_OFFLINE", "0") in ("", "0"):
        sources |= {url: partial(_download, pinned, url) for url in pinned.urls}
    else:
        closed.append("POSTFORECASTS_OFFLINE forbids a download")
    return sources, closed


def _unavailable(pinned: Pinned, failures: list[str]) -> DataUnavailableError:
    if pinned.commit:
        by_hand = f"copy {pinned.name} from another machine's cache to"
    else:
        by_hand = f"save {pinned.urls[0]} as {pinned.name} in"
    return DataUnavailableError(
        f"Cannot get {pinned.name}: {'; '.join(failures)}. Try again with a network, or {by_hand} a folder "
        "and name that folder in POSTFORECASTS_MIRROR."
    )


def _download(pinned: Pinned, url: str, target: Path) -> None:
    if pinned.commit:
        pack(url, pinned.commit, pinned.members(), pinned.name, target)
    else:
        download(url, pinned.name, target)


# Checking an archive's content takes a second, so a receipt records the bytes that passed.
def _receipt(cached: Path) -> Path:
    return cached.with_name(cached.name + ".verified")


def _receipt_text(pinned: Pinned, cached: Path) -> bytes:
    return f"{pinned.sha256} {file_digest(cached)}".encode()


def _verified_before(pinned: Pinned, cached: Path) -> bool:
    with suppress(OSError):
        return pinned.archive and _receipt(cached).read_bytes() == _receipt_text(pinned, cached)
    return False


def _remember(pinned: Pinned, cached: Path) -> Path:
    if pinned.archive:
        with suppress(OSError), replacing(_receipt(cached)) as temporary:  # a read-only cache does without
            temporary.write_bytes(_receipt_text(pinned, cached))
    return cached
