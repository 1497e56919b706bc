"""Fetching part of a git repository, against one that git's own HTTP backend serves on loopback."""

import gzip
import hashlib
import io
import os
import random
import subprocess
import tarfile
from dataclasses import replace

import pytest
from loopback import Unreliable, serving
from spellings import write

import postforecasts as pf
from postforecasts.datasets import download, repository
from postforecasts.datasets.pinned import Pinned, fetch, pinned_files
from postforecasts.datasets.teams import model_teams

BULK = 200_000
WANTED = {
    "model-metadata/ash.yml": b'team_name: "Ash: the #1 team"\r\nlicense: MIT # for now\r\n',
    "model-metadata/Yew é.yaml": b"license:\nteam_name: Yew's lab",
    "model-output/ash/2031-01-04-ash.csv": b"unix\nlines\n",
    "model-output/ash/2031-01-11-ash.csv": b"windows\r\nlines\r\n",
    "model-output/ash/2031-01-25-ash.csv": b"unix\nlines\n",
    "target-data/empty.csv": b"",
    "target-data/series.parquet": bytes(range(256)) * 4,
}
UNWANTED = [
    "model-output/ash/2031-01-18-ash.csv",
    "model-output/oak/2031-01-04-oak.csv",
    "target-data/old.csv",
]


def git(folder, *arguments, **settings):
    environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1", **settings}
    command = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.org", *arguments]
    return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="module")
def origin(tmp_path_factory):
    """A repository and its pinned commit. What must not be fetched is bulky: other files and other commits."""
    folder, noise = tmp_path_factory.mktemp("served") / "hub", random.Random(0)

    def commit(files):
        for path, content in files.items():
            write(folder / path, content)
        git(folder, "add", "--", *files)
        git(folder, "commit", "-m", "Add files")
        return git(folder, "rev-parse", "HEAD")

    folder.mkdir()
    git(folder, "init")
    git(folder, "config", "uploadpack.allowFilter", "true")
    commit({path: noise.randbytes(BULK) for path in [*WANTED, *UNWANTED]})
    commit(WANTED)
    pinned = commit({".gitattributes": b"*.csv text eol=crlf\n*.yml export-ignore\n"})
    commit({"target-data/series.parquet": noise.randbytes(BULK)})
    return folder, pinned


class Backend(Unreliable):
    def answer(self):
        path, _, query = self.path.partition("?")
        environment = {
            "PATH": os.environ["PATH"],
            "GIT_PROJECT_ROOT": self.server.root,
            "GIT_HTTP_EXPORT_ALL": "1",
            "GIT_PROTOCOL": self.headers.get("Git-Protocol", ""),
            "REQUEST_METHOD": self.command,
            "PATH_INFO": path,
            "QUERY_STRING": query,
            "CONTENT_TYPE": self.headers.get("Content-Type", ""),
        }
        body = gzip.decompress(self.body) if self.headers.get("Content-Encoding") else self.body
        output = subprocess.run(
            ["git", "http-backend"], input=body, env=environment, capture_output=True
        ).stdout
        head, _, body = output.partition(b"\r\n\r\n")
        headers = dict(line.split(": ", 1) for line in head.decode().splitlines())
        self.server.sent += len(body)
        self.reply(int(headers.pop("Status", "200")[:3]), body, headers)


@pytest.fixture
def server(online, origin, monkeypatch):
    monkeypatch.setattr(repository, "FILES_PER_REQUEST", 4)
    with serving(Backend) as server:
        server.root, server.sent = str(origin[0].parent), 0
        yield server


@pytest.fixture
def hub(server, origin):
    listing = "".join(f"{hashlib.sha256(WANTED[path]).hexdigest()}  {path}\n" for path in sorted(WANTED))
    return Pinned(
        "hub.tar.gz",
        "test",
        [f"http://127.0.0.1:{server.server_port}/hub"],
        hashlib.sha256(listing.encode()).hexdigest(),
        archive=True,
        commit=origin[1],
        paths=[path for path in WANTED if "2031" not in path],
        weekly={"model-output/ash/{}-ash.csv": "2031-01-04/2031-01-11 2031-01-25"},
    )


def contents(archive):
    with tarfile.open(archive) as members:
        return {member.name.removeprefix("hub/"): members.extractfile(member).read() for member in members}


def test_only_the_wanted_files_travel_and_they_keep_their_bytes(
    server, hub, cache, tmp_path, monkeypatch, capsys
):
    settings = write(tmp_path / "gitconfig", b"[core]\nautocrlf = true\n[safe]\nbareRepository = explicit\n")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(settings))
    for name in ("GIT_DIR", "GIT_WORK_TREE", "GIT_OBJECT_DIRECTORY"):  # as in a hook
        monkeypatch.setenv(name, str(tmp_path / "own"))
    assert contents(fetch(hub)) == WANTED
    assert server.sent < BULK / 10 and not (tmp_path / "own").exists()
    assert sorted(path.name for path in cache.iterdir()) == ["hub.tar.gz", "hub.tar.gz.verified"]
    assert "100%" in capsys.readouterr().err
    server.asked.clear()
    assert fetch(hub) == cache / hub.name and not server.asked


@pytest.mark.parametrize("fault", [429, 503, "drop", "cut"])
def test_each_request_is_retried(server, hub, cache, waits, fault):
    fetch(hub).unlink()
    for step in range(len(server.asked)):
        server.faults = [None] * step + [fault]
        assert contents(fetch(hub)) == WANTED and not server.faults
        (cache / hub.name).unlink()
    assert waits


def test_history_holds_each_days_last_change_on_the_first_parents(server, origin, hub):
    folder = origin[0].with_name("overwriting")
    folder.mkdir()
    git(folder, "init", "--initial-branch=main")
    git(folder, "config", "uploadpack.allowFilter", "true")

    def commit(when, content, path="data/now.csv"):
        write(folder / path, content)
        git(folder, "add", path)
        git(folder, "commit", "-m", "Update", GIT_COMMITTER_DATE=when, GIT_AUTHOR_DATE="2030-01-01T00:00Z")

    commit("2031-01-03T08:00:00Z", random.Random(0).randbytes(BULK))
    commit("2031-01-03T23:00:00-05:00", b"evening")
    git(folder, "switch", "--create", "side")
    commit("2031-01-08T08:00:00Z", b"merged")
    git(folder, "switch", "main")
    commit("2031-01-09T08:00:00Z", b"other", "other.csv")
    git(folder, "merge", "side", "-m", "Merge", GIT_COMMITTER_DATE="2031-01-10T08:00:00Z")
    head = git(folder, "rev-parse", "HEAD")
    commit("2031-01-10T09:00:00Z", b"after the pin")

    wanted = {
        "history/2031-01-03/data/now.csv": b"evening",
        "history/2031-01-10/data/now.csv": b"merged",
        "other.csv": b"other",
    }
    listing = "".join(f"{hashlib.sha256(content).hexdigest()}  {path}\n" for path, content in wanted.items())
    pinned = replace(
        hub,
        urls=[hub.urls[0].replace("/hub", "/overwriting")],
        sha256=hashlib.sha256(listing.encode()).hexdigest(),
        commit=head,
        paths=["other.csv"],
        weekly={"history/{}/data/now.csv": "2031-01-03/2031-01-10"},
    )
    for day in ("2031-01-08", "2031-01-09"):
        with pytest.raises(pf.DataUnavailableError, match=f"has no history/{day}"):
            fetch(replace(pinned, weekly={"history/{}/data/now.csv": day}))
    assert contents(fetch(pinned)) == wanted
    assert server.sent < BULK / 10


def test_a_silent_server_is_retried(server, hub, waits, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 1)
    server.faults = ["stall"]
    assert contents(fetch(hub)) == WANTED and waits


def test_lasting_faults_are_named_and_leave_nothing(hub, cache, waits):
    wrong = {
        "not our ref": replace(hub, commit="1" * 40),
        "has no absent.csv": replace(hub, paths=["absent.csv"]),
        "wrong checksum": replace(hub, paths=[*hub.paths, "target-data/old.csv"]),
        "not found": replace(hub, urls=[hub.urls[0] + "-moved"]),
    }
    for message, pinned in wrong.items():
        with pytest.raises(pf.DataUnavailableError, match=f"{message}.*POSTFORECASTS_MIRROR"):
            fetch(pinned)
    assert not waits and not list(cache.iterdir())


def test_without_git_the_message_says_so(hub, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(pf.DataUnavailableError, match=r"git is needed.*install it"):
        fetch(hub)


def test_a_mirrors_archive_may_hold_nothing_more(hub, tmp_path, monkeypatch):
    monkeypatch.setenv("POSTFORECASTS_OFFLINE", "1")
    monkeypatch.setenv("POSTFORECASTS_MIRROR", str(tmp_path))
    with tarfile.open(tmp_path / hub.name, "w:gz") as archive:
        for path, content in (WANTED | {"target-data/more.csv": b"1"}).items():
            member = tarfile.TarInfo(f"top/{path}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    with pytest.raises(pf.DataUnavailableError, match="wrong checksum"):
        fetch(hub)


def test_teams_come_from_the_metadata(hub):
    expected = [["ash", "Ash: the #1 team", "MIT"], ["Yew é", "Yew's lab", "Not stated"]]
    assert model_teams(fetch(hub)).to_numpy().tolist() == expected


@pytest.mark.parametrize(
    "pinned", [one for one in pinned_files().values() if one.commit], ids=lambda one: one.name
)
def test_the_listed_paths_are_exactly_the_verified_members(real_data, pinned):
    with tarfile.open(fetch(pinned)) as archive:
        assert sorted(name.split("/", 1)[1] for name in archive.getnames()) == pinned.members()
