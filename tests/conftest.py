import os
import shutil
import tarfile
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

import postforecasts as pf
from postforecasts.book.data import why_no_real_data
from postforecasts.cli import main
from postforecasts.datasets.study import dataset_files

os.environ["POSTFORECASTS_OFFLINE"] = "1"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The example of ``reproduce`` needs the real data, and a doctest cannot ask for the fixture."""
    for item in items:
        if item.name == "postforecasts.book.reproduction.reproduce":
            reason = why_no_real_data()
            if reason and not os.environ.get("POSTFORECASTS_NO_SKIPS"):
                item.add_marker(pytest.mark.skip(f"Needs the real data. {reason}"))


@pytest.fixture(scope="session")
def lacking():
    """Skips for want of something, unless this is CI, where every test must run."""

    def skip(reason):
        (pytest.fail if os.environ.get("POSTFORECASTS_NO_SKIPS") else pytest.skip)(reason)

    return skip


@pytest.fixture(scope="session")
def real_data(lacking):
    if reason := why_no_real_data():
        lacking(f"Needs the real data. {reason}")


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory, real_data):
    """The folder of a current hub, by its name."""

    @cache
    def unpack(name):
        folder = tmp_path_factory.mktemp(name)
        with tarfile.open(dataset_files(name)[0]) as members:
            members.extractall(folder, filter="data")
        return next(folder.iterdir())

    return unpack


@pytest.fixture(scope="session")
def flusight(unpacked):
    return unpacked("flusight")


@pytest.fixture
def hub_folder(tmp_path):
    return pf.simulate_hub_folder(tmp_path / "hub", 3, 14, models={"narrow": (0.4, 0), "fine": (1, 0)})


@pytest.fixture
def cli(capsys):
    """Runs the command, and returns its exit status, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def browser(lacking):
    from playwright.sync_api import sync_playwright

    found = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not found:
        lacking("Needs chromium on the PATH.")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    with sync_playwright() as playwright:
        arguments = ["--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
        yield playwright.chromium.launch(executable_path=found, args=arguments)
