"""The record of `adjust`, through the command and week after week."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from weeks import Season, edit, files, read

import postforecasts as pf
from postforecasts.hub.record import folder

pytestmark = pytest.mark.filterwarnings("ignore::postforecasts.PostforecastsWarning")
MODEL = "team-a"
RECORD = Path("postforecasts-record")
WEEKS = 8


def run_weeks(season, form, record, days=None, method="guarded"):
    """Adjust and submit each week. Returns the results."""
    unadjusted = season.folder / "unadjusted"
    unadjusted.mkdir(exist_ok=True)
    results = []
    for day in days or season.days:
        season.publish_outcomes(day)
        draft = Path(shutil.copy(season.original(day, MODEL), unadjusted))
        source = {"source": draft if form == "file" else unadjusted, "hub": season.hub}
        if form == "hub":
            season.submit(draft)
            source = {"source": season.hub}
        results.append(
            pf.adjust_submission(**source, out=season.folder / "out", method=method, record=record)
        )
        season.submit(results[-1].files[0])
    return results


def new_season(where):
    return Season(where, 3, WEEKS, models={MODEL: (0.3, 0.5)})


@pytest.fixture(scope="module")
def all_but_the_last(tmp_path_factory):
    season = new_season(tmp_path_factory.mktemp("season"))
    run_weeks(season, "file", season.folder / RECORD, season.days[:-1])
    season.publish_outcomes(season.days[-1])
    return season


@pytest.fixture
def last_week(all_but_the_last, cli):
    """The working folder on the last Monday, and a function that runs the command there."""
    season = all_but_the_last
    for name in ("hub", "unadjusted", RECORD):
        shutil.copytree(season.folder / name, name)
    draft = Path(shutil.copy(season.original(season.days[-1], MODEL), "."))

    def adjust(*words, source=draft, out="out"):
        status, written, said = cli(
            "adjust", source, "--hub", "hub", "--method", "guarded", "--out", out, *words
        )
        assert status == 0, said
        return Path(written.strip()).read_bytes(), said

    adjust.draft = draft
    return adjust


@pytest.fixture(scope="module")
def replay(all_but_the_last):
    season = all_but_the_last
    return pf.adjust_submission(season.whole, season.folder / "replay", "guarded", round="all")


def contents(root):
    return {path: path.read_bytes() for path in Path(root).rglob("*") if path.is_file()}


@pytest.mark.parametrize("form", ["file", "hub", "folder"])
def test_every_form_gives_the_files_of_the_replay(form, replay, tmp_path):
    season = new_season(tmp_path)
    live = run_weeks(season, form, tmp_path / "record")
    assert [path.read_bytes() for path in files(season.hub)] == [path.read_bytes() for path in replay.files]
    np.testing.assert_allclose(pd.concat(one.account for one in live).balance, replay.account.balance)
    assert not any("afresh" in note for one in live for note in one.report.notes)
    assert season.loss(map(read, files(season.hub))) < season.loss(map(read, files(season.whole)))


def test_the_printed_account_is_true(last_week, all_but_the_last):
    season = all_but_the_last
    _, said = last_week()
    ratio = season.loss(map(read, files("hub"))) / season.loss(map(read, files(season.whole)))
    assert f"the season's WIS so far is {100 * (1 - ratio):.1f}% better than unadjusted" in said
    assert "Made a record" not in said


def test_a_rerun_replaces_its_entry(last_week):
    first, _ = last_week()
    edit(last_week.draft, lambda rows: rows.assign(value=rows.value + 1))
    second, _ = last_week()
    entry = pd.read_parquet(sorted(RECORD.glob("*/*.parquet"))[-1])
    assert first != second
    assert entry.original.sum() == read(last_week.draft).value.sum()
    assert entry.written.sum() == read(files("out")[0]).value.sum()
    assert len(list(RECORD.glob("*/*.parquet"))) == WEEKS


def test_our_own_file_is_not_adjusted_twice(last_week):
    once, _ = last_week()
    twice, said = last_week(source=files("out")[0].rename(last_week.draft), out="again")
    assert twice == once
    assert "adjusted their originals instead" in said


def lose():
    shutil.rmtree(RECORD)


def damage():
    for path in contents(RECORD):
        path.write_bytes(b"\xff damaged")


def change_one_number():
    path = sorted(RECORD.glob("*/*.parquet"))[-1]
    rows = pd.read_parquet(path)
    rows.assign(written=rows.written + (rows.index == 0)).to_parquet(path)


def put_a_file_in_its_place():
    lose()
    RECORD.write_text("")


def write_with_a_later_release():
    (RECORD / "postforecasts-record.json").write_text(json.dumps({"format": folder.FORMAT + 1}))


@pytest.mark.parametrize(
    "mishap", [lose, damage, change_one_number, put_a_file_in_its_place, write_with_a_later_release]
)
def test_without_its_record_the_account_starts_afresh(mishap, last_week, all_but_the_last):
    mishap()
    _, said = last_week()
    assert f"starts afresh after {all_but_the_last.days[-2]}" in said
    assert "To get the credit back" in said
    assert "so far" not in said
    assert "its account starts afresh, from zero" in said


def test_a_later_releases_record_is_left_alone(last_week):
    write_with_a_later_release()
    before = contents(RECORD)
    assert "from a later release" in last_week()[1]
    assert contents(RECORD) == before


def test_the_folder_of_originals_gets_the_credit_back_for_good(last_week, replay):
    lose()
    shutil.copy(last_week.draft, "unadjusted")
    assert last_week(source="unadjusted")[0] == replay.files[-1].read_bytes()
    written, said = last_week(out="from-the-file")
    assert written == replay.files[-1].read_bytes()
    assert "afresh" not in said


def test_a_team_that_starts_late_says_once_that_its_past_is_unadjusted(tmp_path):
    season = new_season(tmp_path)
    for day in season.days[:-2]:
        season.submit(season.original(day, MODEL))
    first, second = season.days[-2:]
    options = {"hub": season.hub, "method": "guarded", "out": tmp_path / "out", "record": tmp_path / "record"}
    season.publish_outcomes(first)
    done = pf.adjust_submission(season.original(first, MODEL), **options, unadjusted_until=season.days[-3])
    season.submit(done.files[0])
    season.publish_outcomes(second)
    done = pf.adjust_submission(season.original(second, MODEL), **options)
    expected = season.loss(map(read, files(season.whole)), second) * 2 / len(pf.HUB_LEVELS)
    assert done.account.original_wis.item() == pytest.approx(expected)
    assert done.account.since.isna().all()


def test_a_round_that_the_clone_lacks_is_no_credit(last_week, replay):
    for path in files("hub")[-4:]:
        path.unlink()
    done = pf.adjust_submission(last_week.draft, "out", "guarded", hub="hub", record=RECORD)
    assert done.account.unconfirmed.item() == 4
    assert done.account.moved.item() < replay.account.moved.iloc[-1]
    assert "update your clone" in last_week()[1]


def test_the_record_and_the_output_are_written_together_or_not_at_all(last_week, cli, monkeypatch):
    before = contents(RECORD)
    command = ("adjust", last_week.draft, "--hub", "hub", "--method", "guarded", "--out")
    Path("taken", "model-output", MODEL, last_week.draft.name).mkdir(parents=True)
    assert cli(*command, "taken")[0] == 1
    assert contents(RECORD) == before

    def disk_is_full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(folder.pq, "write_table", disk_is_full)
    cli(*command, "out")
    assert contents(RECORD) == before
    assert not files("out")


@pytest.mark.parametrize("words", [("--method", "auto"), ("--method", "guarded", "--round", "all")])
def test_only_one_round_under_a_limit_makes_a_record(words, hub_folder, cli):
    assert cli("adjust", hub_folder, "--out", "out", *words)[0] == 0
    pf.adjust_submission(hub_folder, "python", "guarded")
    assert not RECORD.exists()
    _, _, said = cli("adjust", hub_folder, "--out", "out", "--method", "guarded", "--record", "kept")
    assert "Made a record in kept" in said
    assert json.loads(Path("kept/postforecasts-record.json").read_text())["format"] == 1


def test_a_record_never_takes_over_a_folder_of_forecasts(last_week):
    for taken in ("hub", "unadjusted"):
        before = contents(taken)
        assert "a folder of its own" in last_week("--record", taken)[1]
        assert contents(taken) == before


def test_with_no_hub_a_rerun_keeps_what_was_vouched_for(tmp_path):
    table = pf.simulate_hub(2, 8, models={MODEL: (0.3, 0.5)})
    table.to_csv("table.csv", index=False)
    until = sorted(set(table.forecast_date))[-2]
    first = pf.adjust_submission("table.csv", "first.csv", "guarded", record=RECORD, unadjusted_until=until)
    again = pf.adjust_submission("table.csv", "again.csv", "guarded", record=RECORD)
    assert again.files[0].read_bytes() == first.files[0].read_bytes()
    assert (again.account.original_wis > 0).all()


def test_a_filter_must_not_hide_our_own_changes(last_week, cli):
    last_week()
    ours = files("out")[0].rename(last_week.draft)
    status, _, said = cli(
        "adjust", ours, "--hub", "hub", "--method", "guarded", "--location", "Aldervania", "--out", "b"
    )
    assert status == 1
    assert "Give your original file" in said


def test_each_task_has_its_own_sentence(cli):
    table = pf.simulate_hub(2, 6, models={MODEL: (0.3, 0.5)}).query("target_type == 'Cases'")
    pd.concat([table.assign(setting=name) for name in ("urban", "rural")]).to_csv("table.csv", index=False)
    said = cli("adjust", "table.csv", "--method", "guarded", "--out", "out.csv")[2]
    assert "Cases, urban. Under the limit" in said
    assert "Cases, rural. Under the limit" in said


def test_an_older_hubs_sunday_round_leaves_last_mondays_alone(tmp_path):
    folder = tmp_path / "hub" / "data-processed" / MODEL
    folder.mkdir(parents=True)
    header = "forecast_date,target,target_end_date,location,type,quantile,value\n"
    for made, ends in (
        ("2031-02-10", "2031-02-15"),
        ("2031-02-17", "2031-02-22"),
        ("2031-02-23", "2031-03-01"),
    ):
        rows = [
            f"{made},1 wk ahead inc case,{ends},DE,quantile,{level},{100 * level}\n"
            for level in (0.25, 0.5, 0.75)
        ]
        (folder / f"{made}-{MODEL}.csv").write_text(header + "".join(rows))
    truth = pd.DataFrame({"date": ["2031-02-15", "2031-02-22"], "location": "DE", "value": [60, 70]})
    done = pf.adjust_submission(tmp_path / "hub", "out", "cqr", truth=truth, max_harm=0.05)
    assert [path.name for path in done.files] == [f"2031-02-23-{MODEL}.csv"]


def test_a_record_inside_the_hub_is_not_read_as_forecasts(last_week, replay):
    inside = RECORD.rename("hub/model-output/record")
    assert last_week("--record", inside)[0] == replay.files[-1].read_bytes()
    assert set(pf.read_forecasts("hub").model) == {MODEL}
