"""An ensemble's past is the reference as it stood, and nothing of anyone else's is lost."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from weeks import OUTCOMES, Season, files, read

import postforecasts as pf
from postforecasts.cli import main

RECORD = Path("postforecasts-record")
WEEKLY = ("ensemble", "hub", "--name", "hub-guarded", "--out", "hub")


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    season = Season(tmp_path_factory.mktemp("season"), 2, 7)
    for _ in season.weeks():
        places = [season.hub, "--out", season.hub, "--record", season.folder / RECORD]
        with pytest.raises(SystemExit, match="0"):
            main(["ensemble", "--name", "hub-guarded", *map(str, places)])
    return season


@pytest.fixture
def season(played):
    for name in ("hub", RECORD):
        shutil.copytree(played.folder / name, name)
    return played


def so_far(said):
    return said.partition("so far is ")[2].partition(",")[0]


def designate(model, word):
    Path(f"hub/model-metadata/{model}.yml").write_text(f"model_id: {model}\ndesignated_model: {word}\n")


def bytes_of(paths):
    return [path.read_bytes() for path in paths]


def test_weekly_runs_equal_the_replay(season, cli):
    assert cli("ensemble", season.whole, "--name", "hub-guarded", "--round", "all", "--out", "replay")[0] == 0
    assert bytes_of(files("replay")) == bytes_of(files("hub", "hub-guarded"))
    entry = pd.read_parquet(sorted(RECORD.glob("*/*.parquet"))[0])
    assert set(entry.members.iloc[0].split(", ")) == {path.parent.name for path in files(season.whole)}


def test_a_change_of_members_does_not_rewrite_the_account(season, cli):
    before = cli(*WEEKLY)[2]
    designate("too-low", "false")
    for path in files("hub", "too-high")[:-1]:
        path.unlink()
    after = cli(*WEEKLY)[2]
    assert so_far(after) == so_far(before) != ""
    assert "wrote over" not in before + after


def test_without_the_record_it_starts_afresh(season, cli):
    shutil.rmtree(RECORD)
    status, _, said = cli(*WEEKLY)
    assert status == 0
    assert f"starts afresh after {season.days[-2]}" in said
    assert "so far" not in said


@pytest.mark.parametrize("out", ["hub", "another-clone"])
@pytest.mark.parametrize("words", [("--round", "all"), ("--method", "median")])
def test_files_of_another_model_are_copied_first(out, words, cli):
    pf.simulate_hub_folder("hub", 2, 4)
    designate("too-high", "false")
    shutil.copytree("hub", "another-clone")
    theirs = {path.name: path.read_bytes() for path in files(out, "too-high")}
    command = ("ensemble", "hub", "--name", "too-high", "--out", out, *words)

    status, _, said = cli(*command, "--no-record")
    assert status == 1
    assert "Nothing was written" in said
    assert bytes_of(files(out, "too-high")) == list(theirs.values())

    status, written, said = cli(*command)
    assert status == 0
    assert "wrote over files" in said
    copies = {path.name: path.read_bytes() for path in RECORD.glob("too-high/replaced/*")}
    assert copies == {Path(path).name: theirs[Path(path).name] for path in written.split()}

    assert "wrote over" not in cli(*command, "--member", "calibrated,too-low,overconfident")[2]
    assert {path.name: path.read_bytes() for path in RECORD.glob("too-high/replaced/*")} == copies


@pytest.mark.parametrize(("task", "blanks"), [("age_group", ["", "NA"]), ("setting", ["", ""])])
def test_a_target_that_lacks_a_task_keeps_its_account(task, blanks, cli):
    hub = pf.simulate_hub_folder("hub", 2, 5)
    shutil.rmtree(hub / "hub-config")
    for path in [*files(hub), hub / OUTCOMES]:
        rows = read(path)
        blank = blanks[path.parent.name == "too-low"]
        parts = [
            rows.assign(**{task: "a"}),
            rows.assign(**{task: "b"}),
            rows.assign(target="visits", **{task: blank}),
        ]
        pd.concat(parts).to_csv(path, index=False)
    for day in ("2031-01-27", "2031-02-03"):
        status, written, said = cli(*WEEKLY, "--round", day)
    assert status == 0
    assert "afresh" not in said
    assert len(read(written.strip())) == len(read(files(hub, "too-low")[-1]))


def test_results_outside_a_hub_are_simply_replaced(cli):
    pf.simulate_hub_folder("hub", 2, 4)
    for method in ("mean", "median"):
        assert cli("ensemble", "hub", "--method", method, "--out", "out", "--no-record")[0] == 0
