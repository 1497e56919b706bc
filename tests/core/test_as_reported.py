"""Learning from outcomes as they were reported: a replay equals a live run."""

import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import LEVELS, TRAINED, VARIANTS, highs_loss, in_key_order, messy_hub, pinball

import postforecasts as pf
from postforecasts.book import toy_series

pytestmark = pytest.mark.filterwarnings("ignore::postforecasts.PostforecastsWarning")
OUTCOME = ["location", "target_type", "target_end_date"]
DAY = pd.Timedelta(days=1)


def shift(quantiles, levels, past, outcomes):
    """Weighs the history by its order, so that a mix-up shows."""
    return quantiles + np.average(outcomes - past[:, 2], weights=np.arange(1, len(past) + 1))


def snapshot(hub, versions, day):
    """The table with the outcomes of that day, found the slow way."""
    known = versions[versions.as_of <= day].sort_values("as_of").drop_duplicates(OUTCOME, keep="last")
    return hub.drop(columns="true_value").merge(known[[*OUTCOME, "true_value"]], "left")


@st.composite
def hubs(draw, nowcasts=True):
    """Gaps, late and revised reports, nowcasts, a place that submits a day late, and a day to stop at."""
    seed = draw(st.integers(0, 1000))
    hub = messy_hub(seed, 16, whole=draw(st.booleans()))
    if nowcasts:
        days_late = draw(st.sampled_from([0, 5, 12, 19])) + np.where(hub.location > "C", 1, 0)
        hub = hub.assign(forecast_date=hub.forecast_date + days_late * DAY)
    versions = pf.simulate_versions(hub, late=0.2, seed=seed)
    day = draw(st.sampled_from(sorted(hub.forecast_date.unique())[-12:-2]))
    return hub, versions, day


def everything(hub, versions):
    updated = pf.update_predictions(hub, [*VARIANTS, shift], versions=versions)
    methods = pf.add_ensemble(updated, ["cqr", "qsa_flexible", "auto"], versions=versions)
    models = [pf.ensemble_models(hub, name=str(n), versions=versions, **how) for n, how in enumerate(TRAINED)]
    return pd.concat([methods, pd.concat(models).assign(method="of models")])


def assert_same_round(replayed, live, day):
    first, second = (in_key_order(table[table.forecast_date == day], "method") for table in (replayed, live))
    assert len(first) == len(second) > 0
    differs = ~np.isclose(first.prediction, second.prediction, rtol=1e-9, atol=1e-9)
    assert not differs.any(), first.method[differs].unique()


@settings(max_examples=12)
@given(hubs(), st.sampled_from([0, 30]))
def test_a_replay_equals_a_live_run(case, days_unversioned):
    hub, versions, day = case
    begins = versions.as_of.min() + days_unversioned * DAY
    versions = versions.assign(as_of=versions.as_of.clip(lower=begins))
    versions = versions.drop_duplicates([*OUTCOME, "as_of"], keep="last")
    then = snapshot(hub[hub.forecast_date <= day], versions, day)
    assert_same_round(everything(hub, versions), everything(then, versions[versions.as_of <= day]), day)


@settings(max_examples=8)
@given(hubs())
def test_later_rounds_change_nothing_without_versions(case):
    hub, _, day = case
    then = hub[hub.forecast_date <= day]
    then = then.assign(true_value=then.true_value.mask(then.target_end_date >= day))
    assert_same_round(everything(hub, None), everything(then, None), day)


@settings(max_examples=10)
@given(hubs(nowcasts=False))
def test_a_refitted_method_gives_what_that_days_outcomes_give(case):
    """The second run has no versions and no revisions, and is itself tested against brute force."""
    hub, versions, day = case
    methods = [
        *pf.STUDY_METHODS,
        "cqr_pooled",
        "qsa_pooled",
        shift,
        pf.configure("qsa_flexible", "forgetful", half_life=3),
        pf.configure("qsa_flexible", "penalised", penalty_weight=1),
    ]
    hub = hub[hub.model == "a"]

    def run(table, **given):
        models = [pf.ensemble_models(table, "inverse_wis", **given).assign(method="of models")]
        return pd.concat([pf.collect_predictions(pf.update_predictions(table, methods, **given)), *models])

    assert_same_round(run(hub, versions=versions), run(snapshot(hub, versions, day)), day)


@pytest.mark.parametrize("how", TRAINED)
def test_trained_ensembles_of_models_use_that_days_outcomes(how):
    hub = messy_hub(1)
    versions = pf.simulate_versions(hub, complete=0.6)
    day = np.sort(hub.forecast_date.unique())[9]
    replayed = pf.ensemble_models(hub, **how, versions=versions).assign(method="")
    live = pf.ensemble_models(snapshot(hub, versions, day), **how).assign(method="")
    final = pf.ensemble_models(hub, **how)
    assert_same_round(replayed, live, day)

    def weights(table):
        return table[table.forecast_date == day].filter(like="weight:")

    assert np.allclose(weights(replayed), weights(live), equal_nan=True)
    assert not np.allclose(weights(replayed), weights(final), equal_nan=True)


@pytest.mark.parametrize("method", ["cqr", "cqr_multiplicative", "qsa_flexible"])
def test_a_window_holds_the_latest_weeks_as_revised(method):
    hub = pf.simulate_hub(1, 16, models={"a": (0.5, 0)}, horizons=[2], quantiles=LEVELS)
    versions = pf.simulate_versions(hub, late=0)
    adjusted = pf.update_predictions(hub, method, versions=versions, window=4, sort_quantiles=False)[method]
    for day in hub.forecast_date.unique():
        then = snapshot(hub, versions, day).query("forecast_date <= @day")
        expected = oracles.replay(then, oracles.METHODS[method], window=4)
        rows = hub.index[hub.forecast_date == day]
        np.testing.assert_allclose(adjusted.prediction[rows], expected[rows])


@pytest.mark.parametrize(("solver", "tolerance"), [("exact", 1e-7), ("nlopt", 0.01)])
def test_the_ensemble_is_the_best_on_that_days_outcomes(solver, tolerance):
    hub = pf.simulate_hub(1, 14, models={"a": (0.5, 0.4)}, horizons=[1], quantiles=[0.1, 0.5, 0.9])
    hub = hub[hub.target_type == "Cases"]
    members = ["cqr", "qsa_flexible", "quantile_tracking"]
    versions = pf.simulate_versions(hub, complete=0.7, late=0.2)
    updated = pf.update_predictions(hub, members, versions=versions)
    weights = pf.ensemble_weights(pf.add_ensemble(updated, versions=versions, solver=solver))
    for day in hub.forecast_date.unique()[6:]:
        outcomes = snapshot(hub, versions, day).true_value.to_numpy()
        used = ~np.isnan(outcomes) & (hub["quantile"] != 0.5).to_numpy()
        rows = np.column_stack([updated[member].prediction[used] for member in members])
        own = weights[(weights.forecast_date == day) & (weights["quantile"] == 0.1)]
        mix = own.set_index("member").weight[members].to_numpy()
        levels = hub["quantile"].to_numpy()[used]
        loss = pinball(outcomes[used] - rows @ mix, levels).sum()
        assert loss == pytest.approx(highs_loss(rows, outcomes[used], levels), rel=tolerance)
    with pytest.raises(pf.PostforecastsError, match="same `versions`"):
        pf.add_ensemble(updated)


def test_online_methods_take_a_revised_step_again():
    rng = np.random.default_rng(0)
    forecast = np.array([80.0, 92, 100, 108, 120])
    table = toy_series(forecast, rng.normal(105, 25, 40), LEVELS)
    versions = pf.simulate_versions(table, complete=0.8, late=0)
    updated = pf.update_predictions(
        table, ["aci", "quantile_tracking"], versions=versions, eta=0.5, min_history=1, sort_quantiles=False
    )
    aci = updated["aci"].prediction.to_numpy().reshape(-1, 5)
    tracked = updated["quantile_tracking"].prediction.to_numpy().reshape(-1, 5)
    for week in range(1, 40):
        y = snapshot(table, versions, 7 * week + 2).true_value.to_numpy()[::5][:week]
        hidden = 0.5 * (LEVELS - (y[:, None] <= tracked[:week])).sum(axis=0)
        np.testing.assert_allclose(tracked[week], forecast + hidden)
        scores = np.abs(y - 100) - 8
        level = 0.5 + 0.05 * (0.5 - (scores > aci[:week, 3] - 108 + 1e-9)).sum()
        rank = np.clip(int(np.ceil(round((week + 1) * (1 - level), 9))), 1, week)
        assert aci[week, 3] == pytest.approx(108 + np.sort(scores)[rank - 1])


def test_versions_that_never_change_give_the_plain_result():
    hub = messy_hub(2)
    hub = hub[hub.true_value.notna()]
    versions = hub[[*OUTCOME, "true_value"]].drop_duplicates()
    versions = versions.assign(as_of=versions.target_end_date + DAY)
    methods = pf.available_methods()[:12]
    plain = pf.update_predictions(hub, methods)
    reported = pf.update_predictions(hub, methods, versions=versions)
    for name in methods:
        np.testing.assert_allclose(reported[name].prediction, plain[name].prediction, err_msg=name)


def test_what_a_version_means():
    versions = pd.DataFrame(
        [
            (7, 7, 1.0),
            (7, 16, 2.0),
            (14, 16, 5.0),
            (21, 16, 0.5),
            (14, 23, 6.0),
            (14, None, 7.0),
            (14, 30, 6.0),
        ],
        columns=["target_end_date", "as_of", "true_value"],
    )
    with pytest.warns(pf.PostforecastsWarning, match="1 outcomes .* part weeks"):
        stood = {day: pf.outcomes_as_of(versions, day).true_value.tolist() for day in (7, 8, 22, 99, None)}
    assert stood == {7: [], 8: [1], 22: [2, 5], 99: [2, 6], None: [2, 7]}


def test_a_delay_that_knows_a_week_still_forecast_is_warned_of(recwarn):
    hub = messy_hub(0)
    nowcasts = hub.assign(forecast_date=hub.forecast_date + 8 * DAY)
    with pytest.warns(pf.PostforecastsWarning, match="still being forecast .* a delay of 4"):
        pf.update_predictions(nowcasts, "cqr")
    pf.update_predictions(nowcasts, "cqr", reporting_delay=4)
    pf.update_predictions(hub, "cqr")
    assert not recwarn.list


def test_versions_that_do_not_fit_are_refused():
    hub = messy_hub(0)
    versions = pf.simulate_versions(hub)
    for bad, message in [
        (versions.drop(columns="location"), "differ in location"),
        (versions.assign(target_type="Other" + versions.target_type), "no outcome for these"),
        (pd.concat([versions, versions.head(1).assign(true_value=-1)]), "two values"),
    ]:
        with pytest.raises(pf.PostforecastsError, match=message):
            pf.update_predictions(hub, "cqr", versions=bad)
