"""Some files of a git repository at one commit, fetched without the rest and packed as an archive."""

import io
import os
import re
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from postforecasts.core.errors import some
from postforecasts.datasets import download

#: Each request is retried alone, so a broken connection loses no more than this.
FILES_PER_REQUEST = 32
LONGEST_REQUEST_SECONDS = 300

#: For a hub that overwrites its outcomes: the file at PATH as it stood at the end of a day on which it changed.
_HISTORY = re.compile(r"history/(?P<day>\d{4}-\d\d-\d\d)/(?P<path>.+)")
_STATUS = re.compile(r"(?:returned error:|HTTP) (\d{3})\b")
_BROKEN = re.compile(
    r"(?i)timed out|timeout|too slow|reset|early EOF|unexpected disconnect|hung up|empty reply|RPC failed"
    r"|transfer closed|non-properly terminated|unexpected eof|broken pipe"
)
# Set when we are run from a git hook, these would point git at the user's own repository.
_OTHER_REPOSITORY = re.compile(r"GIT_(\w*DIR\w*|WORK_TREE|INDEX_FILE|NAMESPACE|SHALLOW_FILE|QUARANTINE_PATH)")


def pack(url: str, commit: str, paths: list[str], name: str, target: Path) -> None:
    """Write the files to a tar.gz, under a top folder named after the archive.

    First come the commit's folders, with no content, and then the wanted files alone. Earlier commits come only for
    paths of the form ``history/DATE/PATH``. Nothing is checked out, so no setting or attribute can convert line
    endings.
    """
    if not shutil.which("git"):
        raise OSError("git is needed for this, and is not on the PATH: install it")
    with (
        tempfile.TemporaryDirectory(prefix=".git-", dir=target.parent) as folder,
        download.progress_bar(name, len(paths)) as show,
        tarfile.open(target, "w:gz", compresslevel=6) as archive,
    ):
        git = partial(_git, folder)

        def fetch(*wanted: str) -> None:
            options = ["--quiet", "--no-tags", "--recurse-submodules=no", "--filter=blob:none"]
            download.retrying(lambda: git("fetch", *options, "pinned", *wanted), name)

        git("init", "--bare", "--template=")
        git("remote", "add", "pinned", url)
        overwritten = {found["path"] for found in map(_HISTORY.fullmatch, paths) if found}
        if overwritten:
            fetch(commit)
        else:
            fetch("--depth=1", commit)
        blobs = _blobs(git, commit)
        for path in overwritten:
            blobs |= _history(git, commit, path)
        absent = [path for path in paths if path not in blobs]
        if absent:
            raise OSError(f"the commit has no {some(absent, 2)}")
        for start in range(0, len(paths), FILES_PER_REQUEST):
            batch = paths[start : start + FILES_PER_REQUEST]
            wanted = [blobs[path] for path in batch]
            fetch(*wanted)
            contents = _contents(git("cat-file", "--batch", lines=wanted))
            for path, content in zip(batch, contents, strict=True):
                member = tarfile.TarInfo(f"{name.removesuffix('.tar.gz')}/{path}")
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
            show(start + len(batch))


def _blobs(git: Callable[..., bytes], commit: str, *paths: str) -> dict[str, str]:
    """Git's name for the content of each file in a commit."""
    listing = git("ls-tree", "-r", "-z", commit, "--", *paths).decode(errors="replace")
    return {path: blob for blob, path in re.findall(r"\d+ blob (\w+)\t([^\0]+)\0", listing)}


def _history(git: Callable[..., bytes], commit: str, path: str) -> dict[str, str]:
    """The same for one file after each day's last change, by the committer's date.

    Only first parents count, since a change on a side branch was not public until it was merged.
    """
    log = git("rev-list", "--first-parent", "--reverse", "--format=%ci", commit, "--", path).decode()
    last_of_day = {day: change for change, day in re.findall(r"commit (\w+)\n(\S+)", log)}
    blobs = {}
    for day, change in last_of_day.items():
        content = _blobs(git, change, path).get(path)
        if content:  # or else the change removed it
            blobs[f"history/{day}/{path}"] = content
    return blobs


def _contents(output: bytes) -> Iterator[bytes]:
    """Each object comes as a line with its name, type and size, then its bytes and a line feed."""
    stream = io.BytesIO(output)
    while header := stream.readline().split():
        if len(header) != 3:
            raise OSError("the server left out a file")
        yield stream.read(int(header[2]) + 1)[:-1]


def _git(folder: str, *arguments: str, lines: list[str] | None = None) -> bytes:
    """Run git with the user's own proxies and certificates, but never a prompt."""
    settings = {
        "protocol.version": 2,
        "fetch.negotiationAlgorithm": "noop",  # or the server assumes that we have the files of our commit
        "gc.auto": 0,
        "maintenance.auto": "false",
        "http.lowSpeedLimit": 1,
        "http.lowSpeedTime": download.TIMEOUT_SECONDS,
    }
    flags = [word for key, value in settings.items() for word in ("-c", f"{key}={value}")]
    environment = {key: value for key, value in os.environ.items() if not _OTHER_REPOSITORY.fullmatch(key)}
    try:
        result = subprocess.run(
            ["git", f"--git-dir={folder}", *flags, *arguments],
            input="".join(f"{line}\n" for line in lines or []).encode(),
            capture_output=True,
            env=environment | {"GIT_TERMINAL_PROMPT": "0", "GIT_DEFAULT_HASH": "sha1", "LC_ALL": "C"},
            timeout=LONGEST_REQUEST_SECONDS,
        )
    except subprocess.TimeoutExpired as error:
        raise download.PassingError("timed out") from error
    if result.returncode:
        raise _failure(result.stderr.decode(errors="replace"))
    return result.stdout


def _failure(message: str) -> OSError:
    """Git has one exit status for every failure, so its words must tell which may pass."""
    status = _STATUS.search(message)
    if status and int(status[1]) >= 400:
        reason = f"HTTP {status[1]}"
        may_pass = download.is_busy(int(status[1]))
    else:
        reasons = re.findall(r"(?m)^(?:fatal|error): (?:unable to access '.*?': )?(.*)", message)
        reason = f"git: {reasons[0] if reasons else message.strip()}"
        may_pass = bool(_BROKEN.search(message)) and "not our ref" not in message
    return download.PassingError(reason) if may_pass else OSError(reason)
