import numpy as np
import pandas as pd
import pytest
from oracles import LEVELS, messy_hub

import postforecasts as pf
from postforecasts.book import scoreboard, toy_series


def auto(table):
    return pf.update_predictions(table, "auto")["auto"]


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_units_do_not_matter(unit):
    hub = messy_hub(0, n_weeks=20)
    scaled = hub.assign(prediction=hub.prediction * unit, true_value=hub.true_value * unit)
    np.testing.assert_allclose(auto(scaled).prediction, auto(hub).prediction * unit, rtol=1e-7)


def test_a_model_is_adjusted_alone():
    hub = messy_hub(0)
    pd.testing.assert_frame_equal(auto(hub.query("model == 'a'")), auto(hub).query("model == 'a'"))


@pytest.mark.parametrize("spread", [0.4, 2.5])
def test_repairs_the_width(spread):
    hub = pf.simulate_hub(10, 40, models={"a": (spread, 0)})
    scores = scoreboard(pf.update_predictions(hub, "auto", cv_init_training=0.3))
    assert scores.wis.auto < 0.92 * scores.wis.original
    gaps = (scores.interval_coverage_50 - 0.5).abs()
    assert gaps.auto < gaps.original / 2


def test_copies_of_a_location_are_no_more_evidence():
    one = pf.simulate_hub(1, 12, models={"a": (0.3, 0)}, horizons=[1])
    many = pd.concat(one.assign(location=str(copy)) for copy in range(50))
    why = pf.explain_auto(auto(many), latest=False)
    assert 1 < why.evidence_recalibrated.max() <= np.sqrt(12 - 4)


@pytest.mark.parametrize("levels", [[0.5], [0.1, 0.9], [0.1, 0.5, 0.7, 0.9], [0.3]])
def test_takes_any_levels(levels):
    hub = pf.simulate_hub(4, 30, models={"a": (0.4, 1.5)}, quantiles=levels)
    scores = scoreboard(pf.update_predictions(hub, "auto"))
    assert scores.wis.auto < scores.wis.original


def test_zeros_and_negative_values():
    zeros = toy_series(np.zeros(5), np.zeros(12), LEVELS)
    assert (auto(zeros).prediction == 0).all()
    counts = auto(messy_hub(0, n_weeks=30, whole=True))
    assert counts.prediction.min() == 0
    signed = toy_series(np.linspace(-1, 1, 5), np.random.default_rng(0).normal(0, 5, (5, 40)), LEVELS)
    assert auto(signed).prediction.min() < -3


def test_a_stale_outcome_is_no_anchor():
    levels = np.linspace(150, 250, 5)
    table = toy_series(levels, 100 + np.random.default_rng(0).normal(size=(3, 60)), LEVELS)
    with_a_break = table[~table.target_end_date.between(7 * 31, 7 * 55)]
    persistence = auto(with_a_break).groupby("target_end_date")["weight:persistence"].mean()
    assert persistence[7 * 56] == 0 and persistence[[7 * 30, 7 * 57]].min() > 0.4


def test_explains_itself():
    result = auto(pf.simulate_hub(5, 20, models={"a": (0.3, 0)}))
    why = pf.explain_auto(result, latest=False).query("target_type == 'Cases'")
    assert why.original.iloc[0] == 1 and "unchanged" in why.reason.iloc[0]
    assert why.recalibrated.iloc[-1] > 0.5 and "past gain" in why.reason.iloc[-1]
    key = ["location", "target_type", "horizon", "forecast_date", "quantile"]
    totals = pf.ensemble_weights(result).groupby(key).weight.sum()
    np.testing.assert_allclose(totals, 1)
