import numpy as np
import pytest
from scipy.special import expit, stdtrit

import postforecasts as pf
import postforecasts.book.pretraining as pretraining
from postforecasts.book import pretrained, season
from postforecasts.methods.pretrained.features import FEATURES
from postforecasts.methods.pretrained.model import PARTS
from postforecasts.methods.pretrained.stored import Fit, seen_in_training, shipped


def test_every_left_out_fit_matches_the_features():
    for hub in pretraining.HUBS:
        for group in ("", *pretraining.GROUPS):
            fit = pretrained.left_out_coefficients(hub, group)
            assert {part: set(fit[part]) for part in fit} == {part: set(PARTS[part]) for part in PARTS}
            dropped = [x for part in fit.values() for name, x in part.items() if FEATURES[name][0] == group]
            assert not any(dropped) and bool(dropped) == bool(group)
    assert pretrained.coefficient_table().drop(columns=["feature", "group", "meaning"]).count().sum() == 51


def test_the_measure_is_the_geometric_mean_of_plain_scores():
    scores = pretrained.left_out_scores("simulated", rivals=(), groups=["trend"])
    measured = pretrained.measure(scores)
    rows = measured.set_index(["data_set", "method"])
    plain = pf.score_methods(pf.simulate_hub(6, 24, seed=0), pretrained.left_out("hub"))
    sums = (
        plain[plain.method == "pretrained"].groupby(["model", "target_type"])[["wis", "original_wis"]].sum()
    )
    ratios, first = sums.wis / sums.original_wis, rows.loc["Simulated hub 1", "pretrained"]
    assert [first.ratio, first.worst] == pytest.approx([np.exp(np.log(ratios).mean()), ratios.max()])
    assert (measured.lower <= measured.ratio).all() and (measured.ratio <= measured.upper).all()
    worth = pretrained.feature_worth(measured).iloc[0]
    assert worth["All"] == pytest.approx(rows.ratio["All", "without trend"] - rows.ratio["All", "pretrained"])


def test_the_fixed_blends_are_the_baseline_and_the_mean_of_roots():
    hub = pf.simulate_hub(3, 12).query("model == 'overconfident'")
    alone, half = pretrained.fixed_blends("flusight")
    runs = pf.update_predictions(hub, [alone, half])
    original, baseline, mean = (np.sqrt(rows.prediction.to_numpy()) for rows in runs.values())
    above_zero = baseline > 0  # the cut at zero comes after the average
    assert (baseline != original).mean() > 0.5
    np.testing.assert_allclose(mean[above_zero], (original + baseline)[above_zero] / 2)

    doubled = pf.update_predictions(hub.assign(prediction=2 * hub.prediction), alone)[alone.name]
    medians = (hub["quantile"] == 0.5).to_numpy() & (baseline != original)
    np.testing.assert_allclose(doubled.prediction[medians], baseline[medians] ** 2)


def test_one_forecast_can_be_redone_by_hand():
    hub = pf.simulate_hub(3, 12)
    versions, last = pf.simulate_versions(hub), hub.forecast_date.max()
    which = {"model": "overconfident", "target_type": "Cases", "location": "Aldervania", "horizon": 2}
    one = pretrained.ingredients(hub, versions, "flusight", forecast_date=last, **which)

    sums, roots = one.features @ one.coefficients, np.sqrt(one.quantiles)
    median, opinion = roots[one.levels == 0.5], one.latest + sums["opinion"]
    widths = one.unit * np.exp(np.where(one.levels < 0.5, sums["width_below"], sums["width_above"]))
    a, b = expit(sums["trust_centre"]), expit(sums["trust_spread"])
    by_hand = (
        (1 - a) * median + a * opinion + (1 - b) * (roots - median) + b * widths * stdtrit(5, one.levels)
    )

    result = pf.update_predictions(hub, pretrained.left_out("flusight"), versions=versions)["pretrained"]
    picked = (result[list(which)] == list(which.values())).all(axis=1) & (result.forecast_date == last)
    np.testing.assert_allclose(by_hand.clip(0) ** 2, result.prediction[picked])
    np.testing.assert_allclose(one.adjusted, result.prediction[picked])


def test_a_refit_gives_the_shipped_coefficients(real_data, tmp_path):
    pretraining.pretrain(tmp_path / "refit.toml", seed=shipped().seed)
    refit = Fit.read(tmp_path / "refit.toml")
    assert refit.training == shipped().training
    for part, values in shipped().coefficients.items():
        assert refit.coefficients[part] == pytest.approx(values, abs=0.02)


def test_the_season_after_the_fit_matches_an_independent_run(real_data):
    flusight = season.summary(season.scores(hubs=["flusight_2025_26"])).loc["pretrained", "FluSight"]
    assert flusight[["models", "median", "ensemble"]].tolist() == pytest.approx([8, 1.034, 1.098], abs=5e-4)
    assert not seen_in_training(pf.load_current_hub("flusight_2025_26"))
