import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

import postforecasts as pf
from postforecasts.book.pretraining import AS_REPORTED, ideal_examples
from postforecasts.book.trials import ideal_forecasts
from postforecasts.core.errors import PostforecastsError
from postforecasts.crossval import Loop, unadjusted
from postforecasts.methods.pretrained import left_alone_notes, seen_in_training
from postforecasts.methods.pretrained.features import FEATURES, REASONS, Situation
from postforecasts.methods.pretrained.method import situations
from postforecasts.methods.pretrained.model import PARTS
from postforecasts.methods.pretrained.stored import SHIPPED, Fit, shipped
from postforecasts.methods.pretrained.training import Objective, train

WHOLE = pf.simulate_hub(4, 17, models={"narrow": (0.4, 0.5)})
VERSIONS = pf.simulate_versions(WHOLE)
HUB = WHOLE[WHOLE.forecast_date > WHOLE.forecast_date.min()]  # no round is older than the versions
ROUNDS = np.sort(HUB.forecast_date.unique())


def adjusted(table, versions=None, **settings):
    return pf.update_predictions(table, "pretrained", versions=versions, **settings)["pretrained"]


def reasons(table):
    return {["adjusted", *REASONS][int(code)] for code in table["fitted:left_alone"].unique()}


def weekly(outcomes, quantiles=(80, 100, 120), ahead=(1,), step=7):
    """One round of forecasts after these outcomes, and their versions."""
    days = step * np.arange(len(outcomes))
    names = {"location": "here", "target_type": "Cases"}
    versions = pd.DataFrame(names | {"target_end_date": days, "as_of": days + 1, "true_value": outcomes})
    rows = pd.merge(
        pd.DataFrame({"horizon": ahead, "target_end_date": days[-1] + step * np.array(ahead)}),
        pd.DataFrame({"quantile": [0.1, 0.5, 0.9], "prediction": np.array(quantiles, dtype=float)}),
        how="cross",
    )
    return rows.assign(model="new", forecast_date=days[-1] + 2, true_value=np.nan, **names), versions


def situation_of(table, versions):
    forecasts = unadjusted(table)
    chosen, situation = next(situations(AS_REPORTED.knowledge(forecasts, versions)[0]))
    return forecasts.keys.take(chosen).reset_index(drop=True), situation


def test_it_mends_an_overconfident_model():
    result = adjusted(HUB, VERSIONS)
    assert pf.score(result).wis.mean() < 0.9 * pf.score(HUB).wis.mean()


def test_a_first_round_is_adjusted_from_past_outcomes_alone():
    result = adjusted(*weekly([50, 55, 48, 52, 50]))
    assert reasons(result) == {"adjusted"}
    assert 50 < result.prediction[1] < 100


@given(st.floats(-12, 12))
@settings(max_examples=8)
def test_changing_the_unit_changes_nothing_else(power):
    unit = 10**power
    hub = HUB.assign(prediction=(HUB.prediction - 2).clip(lower=0))
    scaled = hub.assign(prediction=hub.prediction * unit, true_value=hub.true_value * unit)
    result = adjusted(scaled, VERSIONS.assign(true_value=VERSIONS.true_value * unit))
    np.testing.assert_allclose(
        result.prediction / unit, adjusted(hub, VERSIONS).prediction, rtol=1e-9, atol=1e-12
    )


@pytest.mark.parametrize("levels", [[0.25, 0.5, 0.75], [0.1, 0.9], [0.05, 0.4, 0.7], [0.6, 0.9], [0.5]])
def test_any_set_of_levels_gives_nearly_the_same_quantiles(levels):
    late = HUB[HUB.forecast_date >= ROUNDS[4]]
    few = adjusted(late, VERSIONS, quantiles=levels)
    full = adjusted(late, VERSIONS)
    assert reasons(few) == {"adjusted"}
    full = full[full["quantile"].isin(levels)]
    moved = np.abs(np.log(full.prediction / late.prediction)).mean()
    assert np.abs(np.log(few.prediction.to_numpy() / full.prediction.to_numpy())).mean() < moved / 2


def test_the_levels_zero_and_one_stay_finite():
    table, versions = weekly([90, 95, 88, 92])
    result = adjusted(table.assign(quantile=[0, 0.5, 1]), versions)
    assert np.isfinite(result.prediction).all() and result.prediction.is_monotonic_increasing


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (weekly(np.arange(90, 120), ahead=(7, 14), step=1), "not weekly"),
        (weekly([90, 95, 88, 92], step=30), "not weekly"),
        (weekly([90, 95, 88, 92], step=14), "two successive"),
        (weekly([90]), "two successive"),
        (weekly([90, 95, 88], ahead=(-1, 0)), "already been reported"),
        (weekly([90, 95, 88], ahead=(9,)), "more than 8 weeks"),
        (weekly([-3, 2, -1, 4], quantiles=(-2, 1, 5)), "negative"),
        (weekly(np.arange(30) * 3), "cumulative"),
        (weekly([0, 0, 0], quantiles=(0, 0, 1)), "all zero"),
    ],
)
def test_unsuitable_forecasts_are_left_alone_with_a_reason(case, reason):
    table, versions = case
    assert adjusted(table, versions).prediction.equals(table.prediction)
    forecasts = unadjusted(table)
    loop = Loop(forecasts, AS_REPORTED, AS_REPORTED.knowledge(forecasts, versions))
    (note,) = left_alone_notes(loop.run(pf.configure("pretrained")))
    assert reason in note and f"left {len(table) // 3} forecast" in note


def test_a_single_level_that_is_no_median_is_left_alone():
    assert reasons(adjusted(*weekly([90, 95, 88]), quantiles=[0.9])) == {REASONS[1]}


@given(
    st.lists(st.sampled_from([0, 0, 1, 3, 1e6, np.nan]), min_size=2, max_size=90),
    st.sampled_from([0, 1, 1e6]),
)
def test_zeros_gaps_and_spikes_give_ordered_finite_quantiles(outcomes, size):
    result = adjusted(*weekly([1, *outcomes], quantiles=(0, size, size)), sort_quantiles=False).prediction
    assert np.isfinite(result).all() and result.is_monotonic_increasing and (result >= 0).all()


@pytest.mark.parametrize("versions", [VERSIONS, None])
@pytest.mark.parametrize("day", ROUNDS[[3, 9]])
def test_a_replayed_round_equals_the_live_one(versions, day):
    hub = HUB[(HUB.location != "Aldervania") | (HUB.forecast_date > day)]  # one location joins later
    live = hub[hub.forecast_date <= day]
    live = live.assign(true_value=live.true_value.where(live.target_end_date < day))
    then = None if versions is None else versions[versions.as_of <= day]
    now = adjusted(live, then).query("forecast_date == @day")
    replayed = adjusted(hub, versions).query("forecast_date == @day")
    assert "adjusted" in reasons(now)
    np.testing.assert_array_equal(now.prediction, replayed.prediction)


def test_the_record_is_that_of_a_plain_calculation():
    keys, situation = situation_of(HUB, VERSIONS)
    opinion = situation.latest * 1.1
    rows = keys.assign(median=situation.median, opinion=opinion, spread=situation.spread)
    rows = rows[situation.left_alone == 0]
    i = len(keys) - 1
    known = pf.outcomes_as_of(VERSIONS, keys.forecast_date[i])
    past = rows[rows.forecast_date < keys.forecast_date[i]].merge(known)
    age = (known.target_end_date.max() - past.target_end_date).dt.days / 7
    outcome = past.true_value**0.5
    weight = 0.5 ** (age / 8) / (age.groupby(age).transform("size") + 6)
    own = weight @ (outcome - past["median"]).abs()
    other = weight @ (outcome - past["opinion"]).abs()
    behind = 2 * (own - other) / (own + other)
    surprise = np.log((outcome - past["median"]).abs() / past.spread + 0.3).clip(upper=2.5)
    total = weight.sum()
    features = situation.against(opinion)
    assert features["behind_season"][i] == pytest.approx(behind * total / (total + 1))
    assert features["surprise"][i] == pytest.approx(weight @ surprise / (total + 1))


def test_first_reports_that_were_too_low_give_an_expected_revision():
    table, final = weekly([121.0] * 10)
    versions = pd.concat([final.assign(true_value=100.0), final.assign(as_of=final.as_of + 7)])
    latest_root = 10
    relative_revision = (11 - 10) / 10.5
    expected = latest_root * relative_revision * 8 / 9  # on eight weeks' evidence
    assert situation_of(table, versions)[1].features["revision"] == pytest.approx([expected])
    assert situation_of(table, final)[1].features["revision"] == [0]


def test_last_year_counts_only_if_this_year_has_repeated_it():
    weeks = np.arange(100)
    seasonal, opposite = (100 + 50 * np.sin(2 * np.pi * weeks / period) for period in (52, 104))
    guess = situation_of(*weekly(seasonal, ahead=(3,)))[1].features["last_year"]
    truth = np.sqrt(100 + 50 * np.sin(2 * np.pi * 102 / 52)) - np.sqrt(seasonal[-1])
    assert guess == pytest.approx([truth], rel=0.1)
    assert situation_of(*weekly(opposite, ahead=(3,)))[1].features["last_year"] == [0]


@pytest.mark.parametrize(("n_locations", "n_worlds"), [(1, 120), (8, 15)])
def test_ideal_forecasts_lose_at_most_two_percent(n_locations, n_worlds):
    scores = pf.score_methods(ideal_forecasts(n_locations, 30, n_worlds), "pretrained")
    sums = scores[scores.method == "pretrained"].groupby("model")[["wis", "original_wis"]].sum()
    assert np.exp(np.log(sums.wis / sums.original_wis).mean()) <= 1.02


def test_the_gradient_matches_finite_differences():
    objective = Objective(ideal_examples(6, seed=1), shipped().coefficients["opinion"], ())
    point = np.random.default_rng(0).normal(0, 0.05, objective.size)
    numeric = approx_fprime(point, lambda x: objective(x)[0], 1e-7)
    np.testing.assert_allclose(objective(point)[1], numeric, rtol=1e-4, atol=1e-5)


def test_training_distrusts_the_second_opinion_only_for_good_forecasters():
    ideal = [replace(example, is_real=True) for example in ideal_examples(12, seed=2)]
    fourfold = [replace(one.situation.series, quantiles=4 * one.situation.series.quantiles) for one in ideal]
    poor = [replace(one, situation=Situation.of(series)) for one, series in zip(ideal, fourfold, strict=True)]
    good, bad = (train(examples, without=set(FEATURES) - {"constant"}) for examples in (ideal, poor))
    assert good["trust_centre"]["constant"] < -1 < 1 < bad["trust_centre"]["constant"]
    assert good["trust_centre"]["lead"] == good["opinion"]["revision"] == 0


def test_the_shipped_file_matches_the_features_and_reads_back(tmp_path):
    situation = situation_of(HUB, VERSIONS)[1]
    assert set(situation.against(situation.latest)) == set(FEATURES) == set().union(*PARTS.values())
    assert shipped().text() == SHIPPED.read_text()
    (tmp_path / "old.toml").write_text(shipped().text().replace("own_trend", "another"))
    with pytest.raises(PostforecastsError, match="postforecasts pretrain"):
        Fit.read(tmp_path / "old.toml")


@pytest.mark.parametrize(
    ("target", "location", "day", "expected"),
    [
        ("wk inc flu hosp", "06", "2025-01-04", ["FluSight 2024-25"]),
        ("wk inc flu hosp", "06", "2026-01-03", []),
        ("wk inc rsv hosp", "06", "2025-01-04", []),
        ("Cases", "GB", "2021-07-03", ["UK 2021"]),
        ("Cases", "06", "2021-07-03", []),
        ("Cases", "GB", 18811, []),
    ],
)
def test_it_knows_which_outcomes_were_in_its_fit(target, location, day, expected):
    table = pd.DataFrame({"target_type": [target], "location": [location], "target_end_date": [day]})
    assert seen_in_training(table) == expected


def test_it_can_be_sent_to_a_cluster():
    method = pickle.loads(pickle.dumps(pf.configure("pretrained")))
    assert pf.update_predictions(HUB, method)["pretrained"].prediction.equals(adjusted(HUB).prediction)
