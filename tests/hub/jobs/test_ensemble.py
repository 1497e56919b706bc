"""The organiser's command."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import postforecasts as pf
from postforecasts.ensembles.combining import NAMES
from postforecasts.hub.configure.members import why_not_a_member

pytestmark = pytest.mark.filterwarnings("ignore::postforecasts.PostforecastsWarning")
MEMBERS = {"a-good": (1, 0), "b-narrow": (0.5, 0), "c-high": (1, 2), "d-ensemble": (1, -1)}
OTHERS = {"hub-ensemble": (1.5, 1), "hub-baseline": (3, 0), "e-trial": (1, 5)}
KEY = ["location", "horizon", "forecast_date", "quantile"]


@pytest.fixture
def hub(tmp_path):
    hub = pf.simulate_hub_folder(tmp_path / "hub", 2, 7, models=MEMBERS | OTHERS)
    (hub / "model-metadata/e-trial.yml").write_text("designated_model: false\n")
    (hub / "model-metadata/hub-new.yml").write_text("designated_model: false\n")
    return hub


def latest(hub, model):
    return max((hub / "model-output" / model).iterdir())


def edit(file, change):
    change(pd.read_csv(file)).to_csv(file, index=False)


def edit_tasks(hub, change):
    config = json.loads((hub / "hub-config/tasks.json").read_text())
    change(config["rounds"][0]["model_tasks"])
    (hub / "hub-config/tasks.json").write_text(json.dumps(config))


def values(rows):
    return rows.set_index(["target", "location", "horizon", "output_type_id"]).value.sort_index()


def median_of(hub, models):
    each = [values(pd.read_csv(latest(hub, model))) for model in models]
    return pd.concat(each, axis=1).median(axis=1).sort_index()


@pytest.fixture
def weekly(hub, tmp_path, cli):
    """Write the latest round, and return its rows and what was said."""

    def run(*flags):
        status, _, err = cli("ensemble", hub, "--name", "hub-new", *flags, "--out", tmp_path / "out.csv")
        assert status == 0, err
        return pd.read_csv(tmp_path / "out.csv"), err

    return run


def test_a_replay_is_valid_and_equals_the_function(hub, tmp_path, cli):
    flags = ("--name", "hub-new", "--reference", "hub-ensemble", "--round", "all")
    status, out, err = cli("ensemble", hub, *flags, "--out", hub)
    assert status == 0 and len(out.split()) == 7 and "Warning" not in err
    for words in (
        "has 4 members",
        "not designated: e-trial",
        "baseline: hub-baseline",
        "limit of 5%",
        "95% interval",
    ):
        assert words in err
    table = pf.read_forecasts(hub)
    expected = pf.ensemble_models(
        table,
        "guarded",
        models=list(MEMBERS),
        reference="hub-ensemble",
        versions=pf.read_versions(hub),
        max_harm=1e6,
    )
    assert cli("ensemble", hub, *flags, "--max-harm", 1e6, "--out", tmp_path / "free.csv")[0] == 0
    both = pf.read_forecasts(tmp_path / "free.csv").merge(expected, on=KEY, validate="1:1")
    np.testing.assert_allclose(both.prediction_x, both.prediction_y.round())
    totals = pf.score(table).groupby("model").wis.sum()
    assert totals["hub-new"] < totals["hub-ensemble"]


def test_weekly_runs_equal_the_replay(hub, tmp_path, cli):
    assert cli("ensemble", hub, "--name", "hub-new", "--round", "all", "--out", tmp_path / "replay")[0] == 0
    for file in sorted((tmp_path / "replay").rglob("*.csv")):
        assert cli("ensemble", hub, "--name", "hub-new", "--round", file.name[:10], "--out", hub)[0] == 0
        pd.testing.assert_frame_equal(
            pd.read_csv(hub / "model-output/hub-new" / file.name), pd.read_csv(file)
        )
    assert cli("ensemble", hub, "--name", "hub-new", "--out", hub)[0] == 0  # a rerun replaces its own file


@pytest.mark.parametrize("method", NAMES)
def test_every_method_writes_a_round(hub, tmp_path, cli, method):
    weights = ["--weight", "a-good=3", "--weight", "c-high=1"] * method.startswith("weighted")
    out = tmp_path / "2031-02-17-hub-new.csv"
    status, _, err = cli("ensemble", hub, "--method", method, *weights, "--out", out)
    assert status == 0 and "Warning" not in err and len(pd.read_csv(out)) == 2 * 4 * 23
    assert "hub-new has" in err and ("0.75" in err or not weights)
    assert ("mean weights" in err) == (method not in ("mean", "median", "linear_pool"))


def test_a_teams_file_is_never_replaced(hub, cli):
    before = (file := max((hub / "model-output/c-high").iterdir())).read_bytes()
    status, _, err = cli("ensemble", hub, "--name", "c-high", "--out", hub)
    assert status == 1 and file.name in err and file.read_bytes() == before


def test_a_members_broken_file_does_not_stop_the_ensemble(hub, tmp_path, cli):
    max((hub / "model-output/c-high").iterdir()).write_text("not a table")
    status, _, err = cli("ensemble", hub, "--out", tmp_path / "out.csv")
    assert status == 0 and "set aside" in err and "absent from the round: c-high" in err


@pytest.mark.parametrize("wanted_by", ["the hub", "the reference", "most members"])
def test_a_forecast_that_lacks_a_level_is_left_out_whole(hub, weekly, wanted_by):
    # The hub and the reference decide even against most members.
    lacking = ["c-high"] if wanted_by == "most members" else ["b-narrow", "c-high", "d-ensemble"]
    of_all = median_of(hub, MEMBERS)
    of_the_rest = median_of(hub, [model for model in MEMBERS if model not in lacking])
    for model in lacking:
        edit(
            latest(hub, model), lambda rows: rows.query("output_type_id != 0.99 or location != 'Aldervania'")
        )
    if wanted_by != "the hub":
        shutil.rmtree(hub / "hub-config")
    flags = ["--reference", "hub-ensemble"] if wanted_by == "the reference" else []

    rows, err = weekly("--method", "median", "--whole", *flags)
    is_left_out = of_all.index.get_level_values("location") == "Aldervania"
    np.testing.assert_array_equal(values(rows), of_all.mask(is_left_out, of_the_rest).round())
    assert err.count("forecasts of c-high that lack a level (0.99)") == 1
    assert "wk inc cases, Aldervania, 2031-02-17" in err and "forecasts of a-good" not in err


@pytest.mark.parametrize("method", ["guarded", "qra", "inverse_wis"])
def test_an_incomplete_forecast_counts_as_none_in_later_weights(hub, weekly, method):
    file = sorted((hub / "model-output/a-good").iterdir())[2]
    flags = ("--method", method, "--max-harm", 1e6, "--option", "adjust_members=None")
    edit(file, lambda rows: rows.query("output_type_id != 0.01"))
    rows, err = weekly(*flags)
    file.unlink()
    assert "Warning" not in err
    pd.testing.assert_frame_equal(rows, weekly(*flags)[0])


def test_a_level_that_one_member_adds_is_passed_over(hub, weekly):
    expected = median_of(hub, MEMBERS).round()
    extra = pd.read_csv(latest(hub, "c-high")).query("output_type_id == 0.99").assign(output_type_id=0.999)
    edit(latest(hub, "c-high"), lambda rows: pd.concat([rows, extra]))
    rows, err = weekly("--method", "median")
    np.testing.assert_array_equal(values(rows), expected)
    assert "Passed over levels (0.999) of c-high" in err and "Warning" not in err


def test_optional_levels_are_combined_with_one_warning(hub, weekly):
    def make_optional(tasks):
        levels = tasks[0]["output_type"]["quantile"]["output_type_id"]
        levels["optional"] = [levels["required"].pop()]

    edit_tasks(hub, make_optional)
    edit(latest(hub, "c-high"), lambda rows: rows.query("output_type_id != 0.99"))
    rows, err = weekly()
    assert rows.output_type_id.nunique() == 23 and "has 4 members" in err
    assert err.count("Warning") == err.count("Warning: In 8 of the forecasts the members give different") == 1


@pytest.mark.parametrize("text", ["designated_model: false\nmethods:\n\t- a: b\n", "- a list\n", "words", ""])
def test_a_model_with_unreadable_metadata_is_no_member(hub, weekly, text):
    (hub / "model-metadata/e-trial.yml").write_text(text)
    rows, err = weekly("--method", "median")
    np.testing.assert_array_equal(values(rows), median_of(hub, MEMBERS).round())
    assert err.count("Warning") == err.count("e-trial is no member, since its metadata cannot be read") == 1
    assert "has 2 members" in weekly("--method", "median", "--member", "e-trial,a-good")[1]


def test_a_place_with_too_few_members_is_named(hub, weekly):
    assert weekly("--min-members", 5)[1].count("has fewer than 5 members") == 1
    for model in list(MEMBERS)[1:]:
        edit(latest(hub, model), lambda rows: rows.query("location != 'Birchvania' and horizon != 4"))
    rows, err = weekly()
    assert "fewer than 3 members (--min-members) in Birchvania on 2031-02-17 (a-good)" in err
    assert "that one model" in err and "Some forecasts for Aldervania (1 in all)" in err
    own = pd.read_csv(latest(hub, "a-good"))
    assert values(rows.query("location == 'Birchvania'")).equals(
        values(own.query("location == 'Birchvania'"))
    )
    assert "fewer" not in weekly("--min-members", 1)[1]


def add_peaks(hub, models, kind="integer"):
    def add_task(tasks):
        peak = json.loads(json.dumps(tasks[0]).replace("wk inc cases", "peak"))
        for column in ("horizon", "target_end_date"):
            peak["task_ids"][column] = {"required": None, "optional": None}
        peak["target_metadata"][0]["is_step_ahead"] = False
        peak["output_type"]["quantile"]["value"]["type"] = kind
        tasks.append(peak)

    def with_peak(rows):
        peak = rows.query("horizon == 4").assign(target="peak", horizon="NA", target_end_date="NA")
        return pd.concat([rows.astype({"horizon": str}), peak])

    edit_tasks(hub, add_task)
    for model in models:
        for file in (hub / "model-output" / model).iterdir():
            edit(file, with_peak)


@pytest.mark.parametrize(
    ("flags", "sources"),
    [
        ([], MEMBERS),
        (["--method", "mean", "--where", "horizon>=2"], MEMBERS),
        (["--reference", "hub-ensemble"], ["hub-ensemble"]),
        (["--reference", "hub-baseline"], MEMBERS),  # which has no peak
    ],
)
def test_a_target_with_no_date_is_combined_as_the_reference_is(hub, weekly, flags, sources):
    dated, said = weekly(*flags)
    expected = median_of(hub, sources).xs(4, level="horizon").round()
    add_peaks(hub, [*MEMBERS, "hub-ensemble", "e-trial"])
    rows, err = weekly(*flags)
    peak = rows.query("target == 'peak'")
    np.testing.assert_array_equal(values(peak), expected)
    assert peak.horizon.isna().all() and peak.target_end_date.isna().all()
    np.testing.assert_array_equal(rows.query("target != 'peak'").value, dated.value)
    assert err == said.partition("Made a record")[0]  # so the hub takes the file, and the account is the same


def test_a_target_with_no_date_is_rounded_filtered_and_checked_like_the_rest(hub, weekly):
    add_peaks(hub, MEMBERS, "double")
    assert (weekly()[0].query("target == 'peak'").value % 1 > 0).any()
    assert (weekly("--whole")[0].value % 1 == 0).all()
    assert set(weekly("--where", "target!=peak")[0].target) == {"wk inc cases"}
    assert set(weekly("--location", "Aldervania")[0].location) == {"Aldervania"}
    assert weekly("--round", "all")[0].query("target == 'peak'").reference_date.nunique() == 7

    expected = median_of(hub, ["a-good", "b-narrow", "d-ensemble"])["peak"]
    edit(latest(hub, "c-high"), lambda rows: rows.query("target != 'peak' or output_type_id != 0.5"))
    rows, err = weekly()
    np.testing.assert_array_equal(values(rows)["peak"], expected)
    assert "c-high that lack a level (0.5), at every level: peak, Aldervania" in err


def test_the_help_says_that_hubs_have_rules_of_their_own(cli):
    assert "Metrocast" in cli("ensemble", "--help")[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--reference", "hub-ensembel"], "Unknown reference 'hub-ensembel'. Did you mean 'hub-ensemble'"),
        (["--member", "a-good,b-narrow,nobody"], "Unknown member 'nobody'"),
        (["--model", "a-good", "--model", "c-high"], "too few members (a-good, c-high): guarded needs 3"),
        (["--round", "2031-01-07"], "No forecast was made in that round"),
        (["--name", "a-good", "--member", "a-good,b-narrow,c-high"], "a name of its own"),
        (["--min-members", "0"], "--min-members must be 1 or more"),
        (["--method", "best"], "Unknown ensemble method"),
        (["--reference", "hub-baseline"], "no forecast by the reference"),
    ],
)
def test_errors_are_clear_and_write_nothing(hub, tmp_path, cli, flags, message):
    shutil.move(max((hub / "model-output/hub-baseline").iterdir()), tmp_path)
    status, _, err = cli("ensemble", hub, *flags, "--out", tmp_path / "out")
    assert status == 1 and message in err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("model", "metadata", "is_in"),
    [
        ("team-ensemble", {"ensemble_of_models": "true"}, True),
        ("team-stack", {"ensemble_of_hub_models": "true", "designated_model": "true"}, True),
        ("team-stack", {"ensemble_of_hub_models": "true"}, False),
        ("agency-ensemble", {"designated_model": "true"}, False),
        ("agency-model", {}, True),
        ("team-model", {"team_model_designation": "other"}, False),
        ("new-ensemble", None, False),
    ],
)
def test_who_is_a_member(model, metadata, is_in):
    assert (why_not_a_member(model, [model, "agency-baseline"], metadata) is None) == is_in
