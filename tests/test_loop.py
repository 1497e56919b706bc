"""What `update_predictions` accepts, refuses and returns."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from oracles import LEVELS, assert_same, messy_hub

import postforecasts as pf
from postforecasts.book import toy_series

HUB = messy_hub(0)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (HUB, {"methods": "cqr_asymetric"}, "Did you mean 'cqr_asymmetric'"),
        (HUB, {"models": "A"}, "Did you mean 'a'"),
        (HUB, {"windw": 3}, "Did you mean 'window'"),
        (HUB, {"protocol": "real_time"}, "Did you mean 'realtime'"),
        (HUB.drop(columns="horizon"), {}, "Missing column horizon"),
        (pd.concat([HUB, HUB.tail(1)]), {}, f"Duplicate forecasts .* in rows {HUB.index[-1]}"),
        (HUB.assign(true_value=np.arange(len(HUB))), {}, "Two outcomes"),
        (HUB.query("quantile != 0.95"), {"methods": "cqr"}, "0.05 has no partner"),
        (HUB.query("quantile != 0.5"), {"methods": "qsa_uniform"}, "level 0.5 is missing"),
        (HUB.assign(prediction=np.inf), {}, "infinite"),
        (HUB.assign(quantile=100 * HUB["quantile"]), {}, "outside 0 to 1"),
        (HUB.head(0), {}, "no rows"),
        *(
            (HUB, {"cv_init_training": length}, "out of range")
            for length in (0, -1, 99, 1.5, 0.001, True, "3")
        ),
    ],
)
def test_bad_input_is_refused_and_left_unchanged(table, arguments, message):
    before = table.copy()
    with pytest.raises(pf.PostforecastsError, match=message):
        pf.update_predictions(table, **arguments)
    pd.testing.assert_frame_equal(table, before)


def test_keeps_the_table_and_its_other_columns():
    table = HUB.sample(frac=1, random_state=0).assign(note=lambda rows: rows.index.astype(str))
    before = table.copy()
    for result in pf.update_predictions(table).values():
        pd.testing.assert_frame_equal(
            result[table.columns].drop(columns="prediction"), table.drop(columns="prediction")
        )
    pd.testing.assert_frame_equal(table, before)


def test_split_counts_the_target_dates_of_the_filtered_table():
    combined = pf.collect_predictions(pf.update_predictions(HUB, "cqr", cv_init_training=0.5, horizons=3))
    training = pf.extract_training_set(combined)
    validation = pf.extract_validation_set(combined)
    assert training.target_end_date.nunique() == validation.target_end_date.nunique() == 7
    assert training.target_end_date.max() < validation.target_end_date.min()


@pytest.mark.parametrize(("protocol", "split"), [("realtime", "validation"), ("one_step", "training")])
def test_no_training_length(protocol, split):
    assert set(pf.update_predictions(HUB, "cqr", protocol=protocol)["cqr"].split) == {split}


@pytest.mark.parametrize(("delay", "first_adjusted"), [(1, 3), (2, 3), (3, 4)])
def test_history_follows_the_dates_and_a_forecast_needs_no_outcome(delay, first_adjusted):
    table = toy_series([9, 11], [20, 20, 20, 20, np.nan], [0.25, 0.75])
    result = pf.update_predictions(table.assign(horizon=99), "cqr", reporting_delay=delay)["cqr"]
    assert result.prediction[1::2].tolist() == [11] * first_adjusted + [20] * (5 - first_adjusted)


def test_sorting_and_clipping():
    table = HUB.query("target_type == 'Deaths'")

    def quantiles(**settings):
        adjusted = pf.update_predictions(table, "cqr_asymmetric", **settings)["cqr_asymmetric"]
        return adjusted.prediction.to_numpy().reshape(-1, 5)

    raw = quantiles(sort_quantiles=False)
    tidy = quantiles(lower_limit=1)
    assert (np.diff(raw) < 0).any() and raw.min() < 1
    np.testing.assert_array_equal(tidy, np.sort(raw).clip(1))


def test_level_sets_tasks_and_noise():
    few = HUB.query("model == 'a' and quantile in [0.25, 0.5, 0.75]")
    rest = HUB.query("model != 'a'").assign(quantile=lambda rows: rows["quantile"] + 1e-12)
    together = pf.update_predictions(pd.concat([few, rest]), "cqr")["cqr"]
    np.testing.assert_array_equal(
        together.prediction[few.index], pf.update_predictions(few, "cqr")["cqr"].prediction
    )
    groups = pd.concat([few.assign(ward="north"), few.assign(ward="south", true_value=few.true_value * 2)])
    north = pf.update_predictions(groups, "cqr")["cqr"].query("ward == 'north'")
    np.testing.assert_array_equal(north.prediction, together.prediction[few.index])


@pytest.mark.parametrize("dtype", ["category", object])
def test_other_column_types(dtype):
    other = HUB.astype(dict.fromkeys(["model", "location", "target_type"], dtype))
    other = other.assign(
        forecast_date=HUB.forecast_date.astype(str), target_end_date=HUB.target_end_date.dt.date
    )
    results = [pf.add_ensemble(pf.update_predictions(table, ["cqr", "auto"])) for table in (HUB, other)]
    np.testing.assert_array_equal(results[0].prediction, results[1].prediction)
    changes = [pf.eval_methods(result, "model") for result in results]
    np.testing.assert_array_equal(changes[0].upper, changes[1].upper)


def test_results_survive_parquet(tmp_path):
    combined = pf.collect_predictions(pf.update_predictions(HUB, ["cqr", "qsa_uniform"], cv_init_training=4))
    combined.to_parquet(tmp_path / "saved.parquet")
    saved = pd.read_parquet(tmp_path / "saved.parquet")
    assert_same(pf.add_ensemble(saved), pf.add_ensemble(combined), "method")


def test_a_users_own_method():
    def latest(quantiles, levels, past_quantiles, past_outcomes):
        return np.full(len(levels), past_outcomes[-1])

    table = toy_series(LEVELS, [1, 2, 3, 4, 5], LEVELS)
    assert pf.update_predictions(table, latest)["latest"].prediction[2::5].tolist() == [0.5, 0.5, 0.5, 3, 4]
    with pytest.raises(pf.PostforecastsError, match="one finite number"):
        pf.update_predictions(table, lambda *arrays: 1.0)


def test_progress_goes_to_standard_error(capsys):
    pf.update_predictions(HUB, "qsa_uniform", verbose=True)
    out, err = capsys.readouterr()
    assert out == "" and "qsa_uniform" in err


def test_importing_is_light():
    code = (
        "import sys, postforecasts; print({'altair', 'papermill', 'jupyter_book', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
