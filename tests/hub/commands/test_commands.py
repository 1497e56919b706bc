"""`score` and `compare`, as a user runs them."""

import io

import numpy as np
import pandas as pd
import pytest
from spellings import CLEAN, as_text, read, write

import postforecasts as pf
from postforecasts.book.trials import ideal_forecasts


def csv(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("by", [["model"], ["horizon", "location"], ["quantile"]])
@pytest.mark.parametrize("log", [False, True])
def test_score_equals_the_library(hub_folder, cli, by, log):
    status, out, err = cli(
        "score", hub_folder, "--format", "csv", *(f"--by={name}" for name in by), *["--log"] * log
    )
    table = pf.transform_forecasts(read(hub_folder)) if log else read(hub_folder)
    expected = pf.summarise_scores(pf.score(table, by_quantile=by == ["quantile"]), by)
    pd.testing.assert_frame_equal(csv(out), expected, rtol=1e-13)
    assert status == 0 and "no outcome yet" in err


def test_filters(hub_folder, cli):
    filters = ["--model", "fine", "--horizon", "1", "--horizon", "4", "--where", "location!=Aldervania"]
    scores = csv(cli("score", hub_folder, "--by", "model,horizon", "--format", "csv", *filters)[1])
    assert scores[["model", "horizon", "n"]].to_numpy().tolist() == [["fine", 1, 26], ["fine", 4, 20]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["score", "--model", "narow"], "Did you mean 'narrow'"),
        (["score", "--by", "horizn"], "Did you mean 'horizon'"),
        (["score", "--where", "horizon>9"], "Loosen the filters"),
        (["score", "--truth", "absent.csv"], "absent.csv does not exist"),
        (["compare", "--method", "cqrr"], "Did you mean 'cqr'"),
        (["compare", "--min-history", "0"], "min_history must be"),
        (["compare", "--reporting-delay", "-1"], "reporting_delay must be"),
        (["compare", "--option", "window"], "NAME=VALUE"),
    ],
)
def test_mistakes_get_a_message(hub_folder, cli, arguments, message):
    status, out, err = cli(*arguments, hub_folder)
    assert (status, out) == (1, "") and message in err


def test_a_negative_outcome_on_the_log_scale(tmp_path, cli):
    file = write(tmp_path / "model.csv", CLEAN)
    assert "model.csv, rows 4, 5: a negative outcome" in cli("score", file, "--log")[2]
    status, _, err = cli("score", file, "--log", "--clip-negative")
    assert status == 0 and "as zero" in err


def test_compare_equals_the_library(hub_folder, cli):
    out = cli(
        "compare", hub_folder, "--method=cqr,auto", "--no-whole", "--cv-init-training=5", "--format=csv"
    )[1]
    updated = pf.update_predictions(
        read(hub_folder),
        ["cqr", "auto"],
        cv_init_training=5,
        lower_limit=0,
        versions=pf.read_versions(hub_folder),
    )
    both = csv(out).merge(pf.eval_methods(updated, "model"), on=["model", "method"], suffixes=("", "!"))
    assert len(both) == 4
    for column in ("wis", "relative_change", "lower", "upper"):
        np.testing.assert_allclose(both[column], both[column + "!"], atol=1e-12)


def test_compare_skips_what_cannot_run_and_ends_with_advice(tmp_path, cli):
    status, out, err = cli("compare", write(tmp_path / "model.csv", CLEAN))
    assert status == 0 and "Skipped qsa_uniform" in err and "Leave the forecasts" in out.splitlines()[-1]


def test_advice_finds_a_real_gain_and_rarely_a_false_one():
    narrow = pf.compare_methods(pf.simulate_hub(12, 40, models={"a": (0.3, 0)})).recommendations
    assert "original" not in set(narrow.method)
    ideal = pf.compare_methods(ideal_forecasts(3, 25, n_hubs=20)).recommendations
    assert (ideal.method != "original").sum() <= 1


@pytest.mark.parametrize("name", ["=1+1", "@SUM(A1)", "<img src=x onerror=alert(1)>", "[bold]x\x1b[2J"])
def test_names_stay_text(tmp_path, cli, name):
    file = write(tmp_path / "all.csv", as_text(CLEAN).assign(model=name).to_csv(index=False))
    assert csv(cli("score", file, "--format", "csv")[1]).model.item() == "'" * (name[0] in "=@") + name
    assert name.replace("\x1b", "\\x1b") in cli("score", file)[1]
    assert cli("compare", file, "--method", "cqr", "--report", tmp_path / "page.html")[0] == 0
    assert "<img src=x" not in (tmp_path / "page.html").read_text()


def test_a_report_never_replaces_an_input(tmp_path, cli):
    file = write(tmp_path / "model.csv", CLEAN)
    assert cli("compare", file, "--report", file)[0] == 1 and file.read_text() == CLEAN


def test_score_keeps_targets_apart(tmp_path, cli):
    forecasts = [("worse", "visits", 20, 50), ("worse", "share", 0.002, 0.003), ("better", "visits", 30, 50)]
    rows = pd.DataFrame(forecasts, columns=["model", "target", "value", "observed"])
    file = write(tmp_path / "f.csv", rows.assign(forecast_date=1, date=2, quantile=0.5).to_csv(index=False))
    _, out, err = cli("score", file)
    assert not err and [line.split()[:3] for line in out.splitlines()[2:]] == [
        ["better", "visits", "20.00"],
        ["worse", "share", "0.00100"],
        ["worse", "visits", "30.00"],
    ]
    _, out, err = cli("score", file, "--format", "csv")
    assert list(csv(out))[:2] == ["model", "wis"] and "mix targets (share, visits)" in err
    assert csv(out).wis.tolist() == pytest.approx([20, 15.0005])
    for flags in (["--by", "target"], ["--target", "visits"]):
        assert not cli("score", file, "--format", "csv", *flags)[2]


def test_the_result_comes_first_and_routine_notes_only_when_asked(hub_folder, tmp_path, cli):
    write(hub_folder / "model-output/fine/2031-01-13-fine.csv", "")
    adjust = ("adjust", hub_folder, "--model=fine", "--method=cqr", "--out", tmp_path / "a.csv")
    quiet, verbose = (cli(*adjust, *flags)[2].splitlines() for flags in ([], ["--verbose"]))
    assert (
        len(quiet) == 2 and quiet[0].startswith("cqr changed") and quiet[1].startswith("Warning: set aside")
    )
    assert verbose[:2] == quiet and "versions of outcomes in target-data/time-series.csv" in verbose[2]
    for command in (["score"], ["compare", "--method=cqr"]):
        said = ["Found" in cli(*command, hub_folder, *flags)[2] for flags in ([], ["--verbose"])]
        assert said == [False, True]
