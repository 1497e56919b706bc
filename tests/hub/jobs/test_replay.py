"""The commands learn only from what the hub held on the day."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from oracles import in_key_order
from scipy.stats import norm
from spellings import read

import postforecasts as pf


def as_it_stood(hub, day, folder, model):
    """A copy with nothing that was published after the day, and so with no final outcomes."""
    for file in hub.rglob("*.*"):
        name, dated = file.relative_to(hub), re.search(r"\d{4}-\d\d-\d\d", file.name)
        # An archive that is named after its last week came out later.
        later = dated and (dated[0] >= day if name.parts[0] == "auxiliary-data" else dated[0] > day)
        foreign = name.parts[0] == "model-output" and name.parts[1] != model
        if later or foreign or file.name.startswith(("oracle", "latest")):
            continue
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if file.stem == "time-series":
            rows = pd.read_parquet(file) if file.suffix == ".parquet" else pd.read_csv(file)
            rows[rows.as_of.astype(str) <= day].to_parquet((folder / name).with_suffix(".parquet"))
        else:
            shutil.copyfile(file, folder / name)
    return folder


def every_method(hub, model, day):
    forecasts, versions = read(hub, where=f"model={model}"), pf.read_versions(hub, where=f"model={model}")
    updated = pf.update_predictions(forecasts, pf.available_methods(), versions=versions)
    table = pf.collect_predictions({name: rows[rows.forecast_date == day] for name, rows in updated.items()})
    return in_key_order(table, "method")


@pytest.mark.parametrize(
    ("name", "model", "day"),
    [
        ("flusight", "UMass-flusion", "2025-01-11"),  # the archive lacks the week before
        ("us_covid", "CovidHub-ensemble", "2025-08-09"),
        ("respicast", "respicast-hubEnsemble", "2025-01-15"),
        ("respicast", "ECDC-soca_simplex", "2025-01-15"),
    ],
)
def test_a_real_round_replayed_equals_its_live_run(unpacked, tmp_path, name, model, day):
    hub = unpacked(name)
    then = as_it_stood(hub, day, tmp_path / "then", model)
    replayed, live = every_method(hub, model, day), every_method(then, model, day)
    np.testing.assert_allclose(replayed.prediction, live.prediction, rtol=1e-9)
    assert (
        replayed.query("method == 'auto'").prediction.to_numpy()
        != live.query("method == 'original'").prediction
    ).any()
    written = [
        pf.adjust_submission(source, tmp_path / f"{number}.csv", round=day, where=f"model={model}").files[0]
        for number, source in enumerate([hub, then])
    ]
    assert written[0].read_bytes() == written[1].read_bytes()


@pytest.mark.parametrize("method", pf.available_methods())
def test_a_simulated_round_replayed_equals_its_live_run(hub_folder, tmp_path, method):
    then = as_it_stood(hub_folder, "2031-03-17", tmp_path / "then", "narrow")
    replayed = pf.adjust_submission(
        hub_folder, tmp_path / "a.csv", method, round="2031-03-17", where="model=narrow"
    )
    live = pf.adjust_submission(then, tmp_path / "b.csv", method)
    assert replayed.files[0].read_bytes() == live.files[0].read_bytes() and live.summary.changed.sum()


def test_compare_shows_what_hindsight_is_worth(hub_folder, cli, tmp_path):
    reported, final = (
        pf.compare_methods(hub_folder, methods="cqr", outcomes=kind, both_ways=True)
        for kind in ("reported", "final")
    )
    plain = pf.compare_methods(read(hub_folder), methods="cqr")
    pd.testing.assert_frame_equal(final.changes, plain.changes)
    pd.testing.assert_frame_equal(reported.hindsight, final.hindsight)
    for one in (reported, final):
        np.testing.assert_allclose(
            one.hindsight[one.outcomes], one.changes.query("method == 'cqr'").relative_change
        )
    assert (reported.hindsight.reported != reported.hindsight.final).all() and plain.hindsight is None
    assert (
        "With final outcomes"
        in cli("compare", hub_folder, "--method", "cqr", "--report", tmp_path / "a.html")[1]
    )
    assert "as they stood on each forecast date" in (tmp_path / "a.html").read_text()


@pytest.fixture(scope="module")
def nowcasts():
    """Ideal forecasts of a random walk, made on Wednesday. Horizon 1 is the Sunday before, not yet reported."""
    walks, levels = (
        500 + np.random.default_rng(0).normal(0, 10, (6, 45)).cumsum(axis=1),
        [0.1, 0.25, 0.5, 0.75, 0.9],
    )
    place, week, horizon, level = np.indices((6, 40, 3, 5)).reshape(4, -1)
    columns = {
        "model": "ideal",
        "location": place.astype(str),
        "target_type": "visits",
        "horizon": horizon + 1,
        "forecast_date": pd.Timestamp("2031-01-15") + pd.to_timedelta(7 * week, "D"),
        "target_end_date": pd.Timestamp("2031-01-12") + pd.to_timedelta(7 * (week + horizon), "D"),
        "quantile": np.take(levels, level),
        "prediction": walks[place, week] + 10 * np.sqrt(horizon + 1) * norm.ppf(levels)[level],
        "true_value": walks[place, week + horizon + 1],
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("where", [None, "horizon>=2"])
def test_a_week_that_is_still_forecast_is_unknown(nowcasts, where):
    cautious, late, leaking = (
        pf.compare_methods(nowcasts, methods="auto", where=where, **delay)
        for delay in ({}, {"reporting_delay": 5}, {"reporting_delay": 1})
    )
    pd.testing.assert_frame_equal(cautious.changes, late.changes)
    assert (
        cautious.recommendations.method.item() == "original"
        and leaking.recommendations.method.item() == "auto"
    )
    said = [" ".join(one.report.notes) for one in (cautious, late, leaking)]
    assert ["treated as unknown" in text for text in said] == [True, False, False]
    assert ["still being forecast as known" in text for text in said] == [False, False, True]


def test_a_live_run_uses_the_undated_outcomes_that_it_has(nowcasts, tmp_path):
    """Once anything in the hub is later, the same round no longer may."""
    day = pd.Timestamp("2031-06-04")
    forecasts = nowcasts[nowcasts.forecast_date <= day].drop(columns="true_value")
    outcomes = nowcasts[["location", "target_end_date", "true_value"]].drop_duplicates()

    def latest_outcome(quantiles, levels, past_quantiles, past_outcomes):
        return np.full(len(levels), past_outcomes[-1])

    def learnt(truth):
        pf.adjust_submission(forecasts, tmp_path / "a.csv", latest_outcome, truth=truth)
        return read(tmp_path / "a.csv").query("location == '0' and horizon == 2").prediction.iloc[0]

    own = outcomes[outcomes.location == "0"].set_index("target_end_date").true_value
    assert learnt(outcomes[outcomes.target_end_date < day]) == pytest.approx(own["2031-06-01"])
    assert learnt(outcomes) == pytest.approx(own["2031-05-25"])
    stale = outcomes[outcomes.target_end_date <= "2031-05-18"].assign(as_of="2031-05-20")
    assert learnt([stale, outcomes[outcomes.target_end_date < day]]) == pytest.approx(own["2031-06-01"])
    assert learnt([stale, outcomes]) == pytest.approx(own["2031-05-18"])
