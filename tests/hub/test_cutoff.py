"""A `cutoff` is the last date whose outcome the model saw, so a forecast may learn from that date too."""

import numpy as np
import pandas as pd
import pytest
from spellings import read

import postforecasts as pf

WEEKS = pd.date_range("2030-01-06", periods=13, freq="7D")
TIMES = {
    "weeks": WEEKS,
    "days": pd.date_range("2030-01-06", periods=13),
    "months": pd.period_range("2030-01", periods=13, freq="M"),
    "integers": np.arange(13),
}


def cross_validation(times=WEEKS):
    """One step ahead. The intervals are far too narrow, so CQR widens them once it has three outcomes."""
    outcomes = 100 + 20 * np.sin(np.arange(1, 13) * 2.0)
    table = pd.DataFrame({"unique_id": "a", "cutoff": times[:-1], "ds": times[1:], "y": outcomes})
    return table.assign(**{"ETS": 100.0, "ETS-lo-80": 99.0, "ETS-hi-80": 101.0})


def upper_bounds(table, **options):
    adjusted = pf.update_predictions(table, ["cqr"], **options)["cqr"]
    return adjusted[adjusted["quantile"] == 0.9].sort_values("forecast_date").prediction.to_numpy()


def first_to_change(upper):
    return 1 + np.flatnonzero(upper != 101)[0]


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_the_fourth_forecast_has_three_outcomes(tmp_path, times):
    table = cross_validation(times)
    upper = upper_bounds(read(table))
    assert first_to_change(upper) == 4
    table.to_csv(tmp_path / "cv.csv", index=False)
    pf.adjust_submission(tmp_path / "cv.csv", tmp_path / "new.csv", "cqr", round="all", whole=False)
    written = pd.read_csv(tmp_path / "new.csv")
    assert written.columns.tolist() == table.columns.tolist()
    np.testing.assert_allclose(written["ETS-hi-80"], upper, rtol=1e-4)


def test_with_the_outcomes_in_a_table_of_their_own(tmp_path):
    table = cross_validation()
    outcomes = table[["unique_id", "ds", "y"]]
    pf.adjust_submission(table.drop(columns="y"), tmp_path / "new.csv", "cqr", truth=outcomes, round="all")
    assert first_to_change(pd.read_csv(tmp_path / "new.csv")["ETS-hi-80"]) == 4


def test_nothing_after_the_cutoff_is_known():
    table = cross_validation(TIMES["days"])
    later_changed = table.assign(y=table.y.where(table.ds <= table.cutoff[6], 10_000))
    np.testing.assert_array_equal(upper_bounds(read(later_changed))[:7], upper_bounds(read(table))[:7])


def test_a_longer_delay_holds():
    assert first_to_change(upper_bounds(read(cross_validation()), reporting_delay=7)) == 5


def test_a_forecast_date_of_another_name_is_no_cutoff():
    table = cross_validation().rename(columns={"cutoff": "forecast_date"})
    assert first_to_change(upper_bounds(read(table))) == 5
