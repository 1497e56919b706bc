"""A hub's configuration says how it is to be read."""

import shutil

import pandas as pd
import pytest
from spellings import read, write
from typed_hubs import LAST, ROUNDS, TARGETS, WEEKS, TypedHub, assert_same_forecasts, listed

import postforecasts as pf


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return read(TypedHub().save(tmp_path_factory.mktemp("usual")))


@pytest.mark.parametrize("folder", ["forecasts", "./data/model_output/", "data/model-output"])
def test_the_folder_of_forecasts(tmp_path, usual, folder):
    hub = TypedHub()
    hub.config["admin"]["model_output_dir"] = folder
    top = hub.save(tmp_path / "hub", folder)
    write(top / "scripts/settings.csv", "a,b\n1,2\n")
    for source in (top, top / folder / "ash-one", shutil.make_archive(top, "gztar", tmp_path, "hub")):
        assert_same_forecasts(read(source), usual)
    (file,) = pf.adjust_submission(top, tmp_path / "out", "cqr").files
    assert file.parent == tmp_path / "out" / folder / "ash-one"


@pytest.mark.parametrize(
    "renamed",
    [
        {"target": "outcome"},
        {"target": "disease"},
        {"reference_date": "nowcast_date"},
        {"reference_date": "date", "target_end_date": "week_ending"},
        {"output_type_id": "type_id"},
    ],
    ids=str,
)
def test_columns_with_the_hubs_own_names(tmp_path, usual, cli, renamed):
    hub = TypedHub()
    hub.config["target-data"] = {"date_col": "target_end_date"}
    top = hub.save(tmp_path / "hub", renamed=renamed)
    assert_same_forecasts(read(top), usual)
    result = pf.adjust_submission(top, tmp_path / "out.csv", "cqr")
    values = pd.read_csv(result.files[0]).groupby(renamed.get("target", "target")).value
    assert values.max().to_dict() == {"share": 1, "visits": 62} and "Warning" not in str(result.report.notes)
    assert "share" in cli("score", top, "--by", renamed.get("target", "target"))[1]


def test_the_outcomes_own_date_and_columns_that_are_no_tasks(tmp_path, usual):
    hub = TypedHub()
    hub.outcomes = hub.outcomes.rename(columns={"target_end_date": "time_idx"}).assign(
        date="2040-01-01", horizon="x"
    )
    schema = {"non_task_id_schema": {"date": "Date", "horizon": "character"}}
    hub.config["target-data"] = {"date_col": "time_idx", "time-series": schema}
    assert_same_forecasts(read(hub.save(tmp_path)), usual)


def test_outcomes_by_round_and_horizon(tmp_path, usual):
    hub = TypedHub()
    made = hub.outcomes.pop("target_end_date").map(dict(zip(WEEKS, ROUNDS, strict=True)))
    hub.outcomes = hub.outcomes.assign(reference_date=made, horizon=1)
    assert_same_forecasts(read(hub.save(tmp_path / "a")), usual)
    hub.config["target-data"] = {"date_col": "reference_date"}
    assert_same_forecasts(read(hub.save(tmp_path / "b")), usual)


def test_outcomes_that_name_a_target_by_its_id(tmp_path, usual):
    hub = TypedHub()
    hub.tasks[0]["target_metadata"][0]["target_id"] = "ed_count"
    hub.outcomes["target"] = hub.outcomes.target.replace("visits", "ed_count")
    assert_same_forecasts(read(hub.save(tmp_path)), usual)


def test_a_target_split_over_two_columns(tmp_path, usual):
    hub, measure = TypedHub(), {"visits": "inc", "share": "prop"}
    for task in hub.tasks:
        (name,) = task["task_ids"].pop("target")["optional"]
        keys = {"target_variable": "flu", "target_outcome": measure[name]}
        task["task_ids"] |= {column: listed([value]) for column, value in keys.items()}
        task["target_metadata"][0]["target_keys"] = keys
    hub.forecasts = hub.forecasts.assign(
        target_variable="flu", target_outcome=hub.forecasts.target.map(measure)
    )
    assert_same_forecasts(read(hub.save(tmp_path / "by id", without=["target"])), usual)
    hub.outcomes = hub.outcomes.assign(
        target_variable="flu", target_outcome=hub.outcomes.pop("target").map(measure)
    )
    assert_same_forecasts(read(hub.save(tmp_path / "by keys", without=["target"])), usual)


def test_a_hub_with_one_target_and_no_column_for_it(tmp_path, usual):
    hub = TypedHub({"share": TARGETS["share"]})
    del hub.tasks[0]["task_ids"]["target"], hub.outcomes["target"]
    hub.tasks[0]["target_metadata"][0]["target_keys"] = None
    top = hub.save(tmp_path / "hub", without=["target", "target_end_date"])
    assert_same_forecasts(read(top), usual.query("target_type == 'share'"))
    assert pd.read_csv(pf.adjust_submission(top, tmp_path / "a.csv", "cqr").files[0]).value.max() == 1


def test_rounds_that_only_the_file_names_give(tmp_path, usual):
    hub = TypedHub()
    for task in hub.tasks:
        del task["task_ids"]["reference_date"], task["task_ids"]["target_end_date"]
    rounds = [{"round_id_from_variable": False, "round_id": day, "model_tasks": hub.tasks} for day in ROUNDS]
    hub.config["tasks"]["rounds"] = rounds
    top = hub.save(tmp_path / "hub", without=["reference_date", "target_end_date"])
    assert_same_forecasts(read(top), usual)
    pf.adjust_submission(top, tmp_path / "a.csv", "cqr", where="target=share")
    assert len(pd.read_csv(tmp_path / "a.csv")) == 12


@pytest.mark.parametrize(
    ("unit", "dates"),
    [
        ("day", ["2031-01-16", "2031-01-31", "2031-03-01"]),
        ("week", ["2031-01-22", "2031-02-06", "2031-03-07"]),
        ("month", ["2031-02-15", "2031-02-28", "2031-03-31"]),
    ],
)
def test_each_target_has_its_own_time_unit(tmp_path, unit, dates):
    hub = TypedHub()
    both = hub.config["tasks"]["rounds"][0]["model_tasks"] = [hub.tasks[0] | {"second": hub.tasks[1]}]
    both[0]["target_metadata"].append(both[0].pop("second")["target_metadata"][0] | {"time_unit": unit})
    made = dict(zip(ROUNDS, ["2031-01-15", "2031-01-30", "2031-02-28"], strict=False))
    hub.forecasts["reference_date"] = hub.forecasts.reference_date.map(made)
    found = (
        read(hub.save(tmp_path, without=["target_end_date"])).groupby("target_type").target_end_date.unique()
    )
    assert found["share"].strftime("%F").tolist() == dates and f"{found['visits'][0]:%F}" == "2031-01-22"


def test_a_task_of_the_hubs_own_picks_the_outcome(tmp_path):
    """The other ward's outcomes come later, so that no two values conflict."""
    hub = TypedHub()
    for task in hub.tasks:
        task["task_ids"]["ward"] = listed(["east", "west"])
    hub.forecasts["ward"] = "east"
    hub.outcomes["ward"] = ["east" if week < WEEKS[3] else "west" for week in hub.outcomes.target_end_date]
    assert f"{read(hub.save(tmp_path)).dropna().target_end_date.max():%F}" == WEEKS[2]


def test_a_task_outside_the_observable_unit_shares_its_outcome(tmp_path, usual):
    hub = TypedHub()
    for task in hub.tasks:
        task["task_ids"]["assumption"] = listed(["low", "high"])
    hub.forecasts = pd.concat(hub.forecasts.assign(assumption=name) for name in ("low", "high"))
    with pytest.raises(pf.PostforecastsError, match="no assumption column"):
        read(hub.save(tmp_path / "a"))
    hub.config["target-data"] = {"observable_unit": ["target", "location", "target_end_date"]}
    assert_same_forecasts(read(hub.save(tmp_path / "b")).query("assumption == 'high'"), usual)


@pytest.mark.parametrize(
    ("forecast", "outcome", "value"),
    [
        ("wk inc hosp", "daily inc hosp", 7),
        ("wk inc hosp", "Incident Hospitalizations", 1),
        ("daily inc hosp", "wk inc hosp", -1),
        ("1 wk ahead inc flu", "1 wk ahead inc flu", 7),
    ],
)
def test_a_targets_name_means_the_same_in_the_outcomes(tmp_path, forecast, outcome, value):
    hub = TypedHub({forecast: TARGETS["visits"]})
    days = pd.date_range("2031-01-05", "2031-01-11")
    hub.outcomes = pd.DataFrame({"date": days, "target": outcome, "location": "01", "observation": 1})
    assert read(hub.save(tmp_path)).true_value.fillna(-1)[0] == value


def test_one_target_never_takes_anothers_outcomes(tmp_path):
    hub = TypedHub({"inc hosp": TARGETS["visits"], "wk inc hosp": TARGETS["share"]})
    hub.outcomes = hub.outcomes.query("target == 'wk inc hosp'")
    assert read(hub.save(tmp_path)).dropna().target_type.unique().tolist() == ["wk inc hosp"]


def test_a_target_in_capitals_still_finds_its_outcomes(tmp_path):
    hub = TypedHub()
    hub.forecasts["target"] = hub.forecasts.target.str.upper()
    assert read(hub.save(tmp_path)).true_value[0] == 41


def test_a_comment_is_read_past(tmp_path, cli):
    tasks = TypedHub().save(tmp_path / "hub") / "hub-config/tasks.json"
    write(tasks, '\ufeff{"schema_version": "https://a/*b", /* c\n */\n// "d"' + tasks.read_text()[1:])
    status, _, err = cli("adjust", tmp_path / "hub", "--method", "cqr", "--out", tmp_path / "a.csv")
    assert status == 0 and "tasks.json, line 1: read past a comment" in err
    assert read(tmp_path / "a.csv").query("target_type == 'share'").prediction.max() == 1


@pytest.mark.parametrize("name", ["tasks", "admin", "target-data"])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{\n"a": [1,\n}', ", line 3, column 1: it is not valid JSON"),
        ("", ", line 1"),
        ("[1]", ": an entry is not"),
    ],
)
def test_a_broken_configuration_does_not_block_scoring(tmp_path, cli, name, content, message):
    top = TypedHub().save(tmp_path / "hub")
    wanted = cli("score", top)[1]
    write(top / f"hub-config/{name}.json", content)
    status, out, err = cli("score", top)
    assert (status, out) == (0, wanted) and f"{name}.json{message}" in err and "Error" not in err
    status, _, err = cli("adjust", top / LAST, "--method", "cqr", "--out", tmp_path / "a.csv")
    assert status == (name == "tasks") and f"{name}.json{message}" in err


def test_the_folder_of_forecasts_must_lie_in_the_hub(tmp_path, usual):
    hub, report = TypedHub(), pf.ReadReport()
    hub.config["admin"]["model_output_dir"] = "../elsewhere"
    assert_same_forecasts(read(hub.save(tmp_path), report=report), usual)
    assert "admin.json: an entry" in str(report.notes)


GERMAN = {
    "reference_date": "Stichtag",
    "target": "Zielgröße",
    "horizon": "Horizont",
    "location": "Ort",
    "target_end_date": "Woche",
    "output_type": "Art",
    "output_type_id": "Quantil",
    "value": "Wert",
    "observation": "Fälle",
}


def test_headers_of_ones_own(tmp_path, usual, cli):
    hub = TypedHub()
    hub.config = {}
    top, flags = hub.save(tmp_path / "hub", renamed=GERMAN), [f"--column={a}={b}" for a, b in GERMAN.items()]
    assert (
        "--column" in cli("score", top / LAST)[2]
        and "--column value=NAME" in cli("score", top, *flags[:-1])[2]
    )
    assert_same_forecasts(read(top, column=GERMAN), usual)
    assert cli("adjust", top / LAST, "--method", "cqr", "--out", tmp_path / "a.csv", *flags)[0] == 0
    written = pd.read_csv(tmp_path / "a.csv")
    assert list(written) == list(GERMAN.values())[:-1] and written.Wert.max() == 62


@pytest.mark.parametrize(
    ("column", "message"),
    [("location", "OURS=YOURS"), ("locaton=Ort", "'location'"), ("location=Ort", "'ort'")],
)
def test_a_wrong_column_is_refused(tmp_path, column, message):
    with pytest.raises(pf.PostforecastsError, match=message):
        read(TypedHub().save(tmp_path), column=column)
