"""Numbers that went wrong at the source get a warning, and under a limit those forecasts stay as they are."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import postforecasts as pf
from postforecasts.core.doubts import find_doubts
from postforecasts.core.protocols import AS_REPORTED
from postforecasts.crossval import unadjusted

PLACE = "Birchvania"
OUTCOME = ["location", "target_end_date"]


@pytest.fixture(scope="module")
def table():
    rows = pf.simulate_hub(3, 16, models={"narrow": (0.4, 0)}).query("target_type == 'Cases'")
    return rows.assign(prediction=20 * rows.prediction, true_value=20 * rows.true_value)


def in_another_unit(table, versions):
    return (
        table,
        versions.assign(true_value=versions.true_value / 800),
        table.forecast_date > versions.as_of.min(),
    )


def restated(table, versions):
    today = table.forecast_date.max()
    history = versions[(versions.location == PLACE) & (versions.as_of < today)].sort_values("as_of")
    history = history.drop_duplicates(OUTCOME, keep="last")
    others = versions[(versions.location != PLACE) | (versions.as_of < today)]
    versions = pd.concat([others, history.assign(as_of=today, true_value=4 * history.true_value)])
    return table, versions, (table.forecast_date == today) & (table.location == PLACE)


def stopped(table, versions):
    today = table.forecast_date.max()
    newest = versions.target_end_date[versions.as_of <= today].max()
    is_zero = (versions.location == PLACE) & (versions.target_end_date == newest)
    versions = versions.assign(true_value=versions.true_value.mask(is_zero, 0))
    return table, versions, (table.forecast_date == today) & (table.location == PLACE)


def zeros(table, versions):
    is_last = table.forecast_date == table.forecast_date.max()
    return table.assign(prediction=table.prediction.mask(is_last, 0)), versions, is_last


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (in_another_unit, "times the latest outcomes"),
        (restated, f"restates most recent outcomes.*{PLACE} on 2031-04-21"),
        (stopped, f"may have stopped.*{PLACE} on 2031-04-21"),
        (zeros, "is zero, and the latest outcomes are not .narrow on 2031-04-21"),
    ],
)
def test_each_doubt_warns_and_holds_just_its_forecasts_back(table, fault, words):
    table, versions, in_doubt = fault(table, pf.simulate_versions(table))
    nudged = pf.by_round(lambda forecasts, outcomes, past: forecasts.prediction + 0.001)
    with pytest.warns(pf.DoubtWarning, match=words):
        _, result = pf.update_predictions(table, nudged, versions=versions, max_harm=0.05).values()
    is_changed = result.prediction.to_numpy() != table.prediction.to_numpy()
    assert not is_changed[in_doubt].any()
    if fault is not in_another_unit:
        assert is_changed[~in_doubt].all()

    for job in (pf.update_predictions, pf.score_methods):
        with pytest.warns(pf.DoubtWarning, match=words):
            job(table, "cqr", versions=versions)


def test_ordinary_revisions_raise_no_doubt():
    table = pf.simulate_hub()
    with warnings.catch_warnings():
        warnings.simplefilter("error", pf.DoubtWarning)
        pf.update_predictions(table, "cqr", versions=pf.simulate_versions(table))


@given(st.integers(0, 10**6))
def test_restated_and_stopped_agree_with_snapshots(seed):
    """A version comes out on every forecast date, so the one before the newest is that of a week earlier."""
    rng = np.random.default_rng(seed)
    rounds = range(70, 92, 7)
    reports = [
        (today, day, rng.choice([0, 19, 25, 30, 60.0]))
        for today in (63, *rounds)
        for day in range(5, today, 7)
        if day == today - 2 or rng.random() < 0.85
    ]
    versions = pd.DataFrame(reports, columns=["as_of", "target_end_date", "true_value"])
    names = {"location": "a", "target_type": "t"}
    table = pd.DataFrame({"forecast_date": rounds, "target_end_date": np.array(rounds) + 5})
    table = table.assign(model="m", horizon=1, quantile=0.5, prediction=30.0, true_value=np.nan, **names)
    doubts = find_doubts(AS_REPORTED.knowledge(unadjusted(table), versions.assign(**names), quiet=True))

    def snapshot(today):
        return versions[versions.as_of <= today].groupby("target_end_date").true_value.last()

    for number, today in enumerate(rounds):
        now = snapshot(today).tail(8)
        before = snapshot(today - 7).reindex(now.index)
        changed = ((now >= 2 * before) | (before >= 2 * now)) & (now + before > 0)
        assert doubts.restated[number] == (changed.sum() > 4)
        assert doubts.stopped[number] == (now.iloc[-1] == 0 and now.iloc[-5:-1].median() >= 20)


def test_germanys_target_in_another_unit_is_not_made_worse(real_data):
    table = pf.load_current_hub("germany_2024_25", complete=False).query("target_type == 'ARE'")
    versions = pf.load_current_versions("germany_2024_25")
    with pytest.warns(pf.DoubtWarning, match="forecasts of ARE are about"):
        updated = pf.update_predictions(table, "guarded", versions=versions, lower_limit=0)
    sums = {name: pf.score(rows).groupby("model").wis.sum() for name, rows in updated.items()}
    assert (sums["guarded"] / sums["original"]).max() <= 1.05
