"""The organiser's command."""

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


def test_a_teams_file_is_never_replaced(hub, cli):
    before = (file := max((hub / "model-output/c-high").iterdir())).read_bytes()
    status, _, err = cli("ensemble", hub, "--name", "c-high", "--out", hub)
    assert status == 1 and file.name in err and file.read_bytes() == before


def test_a_members_broken_file_does_not_stop_the_ensemble(hub, tmp_path, cli):
    max((hub / "model-output/c-high").iterdir()).write_text("not a table")
    status, _, err = cli("ensemble", hub, "--out", tmp_path / "out.csv")
    assert status == 0 and "set aside" in err and "absent from the round: c-high" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--reference", "hub-ensembel"], "Unknown reference 'hub-ensembel'. Did you mean 'hub-ensemble'"),
        (["--member", "a-good,b-narrow,nobody"], "Unknown member 'nobody'"),
        (["--model", "a-good", "--model", "c-high"], "too few members (a-good, c-high): guarded needs 3"),
        (["--round", "2031-01-07"], "No forecast was made in that round"),
        (["--name", "a-good", "--member", "a-good,b-narrow,c-high"], "a name of its own"),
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
