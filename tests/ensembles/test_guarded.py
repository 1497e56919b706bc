"""The guarded ensemble, against a plain loop, hostile members and a live run."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import postforecasts as pf
from postforecasts.ensembles.challenger import middle

pytestmark = pytest.mark.filterwarnings("ignore::postforecasts.PostforecastsWarning")
TASK = ["location", "target_type", "horizon", "forecast_date", "quantile"]
MODELS = {
    "good": (1, 0),
    "fair": (0.8, 0.3),
    "high": (1, 2),
    "higher": (1, 3),
    "wide": (3, 1),
    "hub": (1.5, 1.5),
}


@pytest.fixture(scope="module")
def hub():
    return pf.simulate_hub(3, 14, models=MODELS)


def ratios(ensemble, reference):
    scores = [pf.score(rows).groupby("target_type").wis.sum() for rows in (ensemble, reference)]
    return scores[0] / scores[1]


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(1, 9)), min_size=3, max_size=8))
def test_the_middle_is_a_trimmed_mean_of_repeated_members(members):
    values, weights = np.array(members).T
    inner = np.sort(values)[[1, -2]]
    repeated = np.sort(np.repeat(values.clip(*inner), 4 * weights))
    expected = repeated[weights.sum() : 3 * weights.sum()].mean()
    assert middle(np.array([[[*values, np.nan]]]), np.array([*weights, 5.0])).item() == pytest.approx(
        expected
    )


def test_the_middle_runs_from_a_weighted_median_to_a_weighted_mean():
    members = np.array([[[1.0, 2, 3, 7, 9]]])
    weights = np.array([1.0, 1, 1, 4, 1])
    assert middle(members, weights, kept=1e-6).item() == pytest.approx(7)
    assert middle(members, weights, kept=1).item() == pytest.approx(
        np.average([2, 2, 3, 7, 7], weights=weights)
    )


def test_weights_follow_the_recipe_and_the_ensemble_beats_a_poor_reference(hub):
    result = pf.ensemble_models(hub, "guarded", reference="hub")
    assert ratios(result, hub[hub.model == "hub"]).max() < 0.9

    today, members = hub.forecast_date.max(), hub.query("model != 'hub' and target_type == 'Cases'")
    past = pf.transform_forecasts(members[members.target_end_date < today], "sqrt")
    scores = pf.score(pd.concat([past, pf.ensemble_models(past, "median")], join="inner"))
    weekly = scores.pivot_table("wis", "target_end_date", "model", "sum")
    fading = 0.5 ** ((weekly.index.max() - weekly.index).days.to_numpy() / 56)
    totals, trust = fading @ weekly, fading.sum() / (fading.sum() + 0.5)
    skill = np.log(totals.drop("Median ensemble") / totals["Median ensemble"]).clip(-1, 1.5)
    expected = np.exp(-6 * (trust * skill + 0.2 * (1 - trust)))
    weights = pf.ensemble_weights(result).query("forecast_date == @today and target_type == 'Cases'")
    np.testing.assert_allclose(weights.groupby("member").weight.mean(), expected / expected.sum())


def after_pretrained(table):
    return pf.update_predictions(table, ["pretrained"])["pretrained"]


def middles(members, weights):
    """On the square-root scale, for each task."""
    roots = np.sqrt(members.pivot(index=TASK, columns="model", values="prediction").loc[weights.index])
    values = np.sort(roots, axis=1)
    shares = np.take_along_axis(weights[roots.columns].to_numpy(), np.argsort(roots.to_numpy()), axis=1)
    values = values.clip(values[:, [1]], values[:, [-2]])
    ends = shares.cumsum(axis=1)
    inside = (np.minimum(ends, 0.75) - np.maximum(ends - shares, 0.25)).clip(0)
    return pd.Series(np.average(values, axis=1, weights=inside), weights.index)


@pytest.mark.parametrize("reference", ["hub", None])
def test_the_proposal_is_half_the_members_and_half_the_adjusted_reference(hub, reference):
    table = hub.assign(prediction=hub.prediction.clip(0))
    members = table[table.model != reference]
    own = table[table.model == reference] if reference else pf.ensemble_models(table, "median")
    result = pf.ensemble_models(table, "guarded", reference=reference, max_harm=1e9)

    weights = pf.ensemble_weights(result).pivot(index=TASK, columns="member", values="weight")
    of_members = (middles(members, weights) + middles(after_pretrained(members), weights)) / 2
    of_members = of_members.groupby(TASK[:-1]).transform(np.sort)
    adjusted = after_pretrained(own).set_index(TASK).loc[weights.index]
    could_run = adjusted["fitted:left_alone"] == 0
    expected = np.where(could_run, (of_members + np.sqrt(adjusted.prediction)) / 2, of_members) ** 2
    assert 0.5 < could_run.mean() < 1
    np.testing.assert_allclose(result.set_index(TASK).prediction[weights.index], expected, atol=1e-9)


def test_on_daily_data_the_proposal_is_the_middle_of_the_members(hub):
    start = hub.forecast_date.min()
    days = {name: (hub[name] - start).dt.days // 7 for name in ("forecast_date", "target_end_date")}
    daily = hub.assign(forecast_date=days["forecast_date"], target_end_date=days["target_end_date"] + 1)
    result = pf.ensemble_models(daily, "guarded", reference="hub")
    without = pf.ensemble_models(daily, "guarded", reference="hub", adjust_members=None)
    assert (result.prediction != result["fitted:reference"]).any()
    np.testing.assert_allclose(result.prediction, without.prediction)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([None, "good"]))
def test_members_that_leave_change_levels_and_explode_cannot_pass_the_limit(hub, seed, reference):
    rng, rounds = np.random.default_rng(seed), hub.groupby(["model", "forecast_date"]).ngroup()
    fate = rng.choice(["stays", "leaves", "fewer levels", "explodes"], rounds.max() + 1)[rounds]
    fate[hub.model == "good"] = "stays"
    table = hub.assign(prediction=hub.prediction * np.where(fate == "explodes", 1e30, 1))
    table = table[(fate != "leaves") & ((fate != "fewer levels") | hub["quantile"].isin([0.1, 0.5, 0.9]))]
    result = pf.ensemble_models(table, "guarded", reference=reference)
    against = table[table.model == reference] if reference else pf.ensemble_models(table, "median")
    assert len(result) == len(against) and ratios(result, against).max() <= 1.05
    assert result.groupby(TASK[:-1]).prediction.is_monotonic_increasing.all()


def test_with_two_members_it_is_the_reference(hub):
    result = pf.ensemble_models(hub, "guarded", models=["good", "fair"], reference="hub")
    both = result.merge(hub[hub.model == "hub"], on=TASK, validate="1:1")
    assert len(both) == len(result) and both.prediction_x.equals(both.prediction_y)


def test_a_replay_equals_a_live_run(hub):
    versions, today = pf.simulate_versions(hub), hub.forecast_date.unique()[9]
    replay = pf.ensemble_models(hub, "guarded", reference="hub", versions=versions)
    then = hub[hub.forecast_date <= today].assign(true_value=np.nan)
    live = pf.ensemble_models(then, "guarded", reference="hub", versions=versions[versions.as_of <= today])
    np.testing.assert_allclose(replay.prediction[replay.forecast_date <= today], live.prediction)


def test_any_ensemble_can_have_the_limit(hub):
    members, reference = ["high", "higher"], hub[hub.model == "good"]
    assert ratios(pf.ensemble_models(hub, "mean", models=members), reference).min() > 2
    result = pf.ensemble_models(hub, "mean", models=members, reference="good", max_harm=0.1)
    assert ratios(result, reference).between(1, 1.1).all() and (pf.explain_limit(result).balance <= 0).all()


def test_an_unknown_reference_is_refused(hub):
    with pytest.raises(pf.PostforecastsError, match="Unknown reference 'hubb'"):
        pf.ensemble_models(hub, "guarded", reference="hubb")
