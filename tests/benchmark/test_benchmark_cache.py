import ast
import functools
import shutil
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import postforecasts as pf
from postforecasts.benchmark import cache, of_methods
from postforecasts.benchmark.scoring import score_in_processes, score_seasons
from postforecasts.benchmark.seasons import choose_seasons
from postforecasts.datasets import cleaned, project
from postforecasts.methods import Method
from postforecasts.methods.cqr import cqr

SEASON = "italy_2024_25"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("POSTFORECASTS_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "benchmark"


@pytest.fixture
def runs(monkeypatch):
    """The names of the methods that were worked out."""
    names = []
    sums = of_methods.MethodTrial.sums

    def noting(trial, method):
        names.append(method.name)
        return sums(trial, method)

    monkeypatch.setattr(of_methods.MethodTrial, "sums", noting)
    return names


def scored(method="cqr", season=SEASON):
    return score_seasons(choose_seasons(season, "simulated"), [pf.configure(method)])


def test_a_built_in_method_is_worked_out_once_under_any_name(runs):
    first = scored()
    pd.testing.assert_frame_equal(scored(pf.configure("cqr", "mine")), first.assign(method="mine"))
    assert runs == ["cqr"]


def test_other_settings_and_seasons_miss(runs):
    for settings in ({}, {"window": 5}, {"max_harm": 0.05}, {"max_harm": 0.04}):
        scored(pf.configure("cqr", **settings))
    scored(pf.configure("cqr", max_harm=0.05, season_start="02-01"))
    scored(season="italy_2025_26")
    assert len(runs) == 6


def test_a_users_code_is_never_kept_whatever_it_is_called(folder):
    @functools.wraps(cqr)
    def disguised(batch, options):
        return cqr(batch, options)

    scored(Method("cqr", disguised))
    scored(pf.by_round(lambda forecasts, outcomes, past: forecasts.prediction, "cqr"))
    assert not folder.exists()


def cut_short(file):
    file.write_bytes(file.read_bytes()[:-100])


def with_a_bit_flipped(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 1
    file.write_bytes(content)


def of_another_method(file):
    scored("qsa_uniform")
    (other,) = set(file.parent.iterdir()) - {file}
    other.replace(file)


@pytest.mark.parametrize("damage", [cut_short, with_a_bit_flipped, of_another_method])
def test_a_damaged_entry_is_made_again(folder, runs, damage):
    first = scored()
    (file,) = folder.glob("*/*")
    damage(file)
    for _ in range(2):
        pd.testing.assert_frame_equal(scored(), first)
    assert runs.count("cqr") == 2


def test_a_reader_finds_a_whole_entry_while_others_write_it():
    sums = scored()
    cache.write("key", sums)

    def write_and_read(_):
        cache.write("key", sums)
        return cache.read("key")

    with ThreadPoolExecutor(4) as pool:
        assert all(sums.equals(found) for found in pool.map(write_and_read, range(12)))


def test_processes_that_score_the_same_at_once_leave_it_for_others(runs):
    (season,) = choose_seasons(SEASON, "simulated")
    twice = score_in_processes([(season, [pf.configure("cqr")])] * 2)
    pd.testing.assert_frame_equal(twice, pd.concat([scored()] * 2, ignore_index=True))
    assert runs == []


def test_a_cache_that_cannot_be_written_only_costs_time(folder):
    folder.parent.mkdir()
    folder.write_text("a file is in the way")
    assert len(scored())


def imported(file):
    """The package's modules that a file imports, in functions too."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("postforecasts."):
            path = project.PACKAGE.joinpath(*node.module.split(".")[1:])
            options = [path.with_suffix(".py"), path / "__init__.py"]
            options += [path / f"{name.name}.py" for name in node.names]
            yield from (option for option in options if option.is_file())


def test_the_version_covers_all_code_that_scoring_can_reach():
    reached = {project.PACKAGE / "benchmark/scoring.py", project.PACKAGE / "book/pretraining.py"}
    waiting = list(reached)
    while waiting:
        new = set(imported(waiting.pop())) - reached
        reached |= new
        waiting += new
    covered = {*cache.scoring_code(), *cleaned.cleaning_code()}
    assert len(reached) > 50
    assert [file for file in reached - covered if file.name != "__init__.py"] == []


@pytest.mark.parametrize(
    "changed",
    ["core/loss.py", "methods/harm/account.py", "methods/pretrained/*.toml", "_project/data/sources.toml"],
)
def test_a_change_in_the_code_or_the_pinned_data_misses(tmp_path, monkeypatch, changed):
    copy = tmp_path / "package"
    shutil.copytree(project.PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__", "_project"))
    shutil.copytree(project.data_file(""), copy / "_project/data")
    for module in (project, cleaned, cache):
        monkeypatch.setattr(module, "PACKAGE", copy)
    version = cache.code_version.__wrapped__
    before = version()
    assert version() == before
    with next(copy.glob(changed)).open("a") as file:
        file.write("\n")
    assert version() != before
