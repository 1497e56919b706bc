"""Nothing looks ahead, and nothing depends on the order of rows or the number of threads."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import KEY, TRAINED, VARIANTS, assert_same, messy_hub

import postforecasts as pf

pytestmark = pytest.mark.filterwarnings("ignore:.*still being forecast")


def everything(hub, delay=1, **settings):
    updated = pf.update_predictions(hub, VARIANTS, reporting_delay=delay, **settings)
    return pf.add_ensemble(updated, ["cqr", "qsa_flexible", "auto"])


def trained(hub, delay=1):
    parts = [
        pf.ensemble_models(hub, name=str(n), reporting_delay=delay, **how) for n, how in enumerate(TRAINED)
    ]
    return pd.concat(parts, ignore_index=True)


@st.composite
def futures(draw):
    """A hub, a day, and the same hub with other outcomes wherever they were unknown on that day."""
    seed = draw(st.integers(0, 1000))
    delay = draw(st.sampled_from([0, 1, 2, 3, 9]))
    hub = messy_hub(seed, whole=draw(st.booleans()))
    # Later forecast dates make nowcasts of the short horizon, and one place submits a day late.
    days_late = draw(st.sampled_from([0, 5, 12, 19])) + np.where(hub.location > "C", 1, 0)
    hub = hub.assign(forecast_date=hub.forecast_date + pd.to_timedelta(days_late, "D"))
    today = draw(st.sampled_from(sorted(hub.forecast_date.unique())[10:-6]))
    unknown = hub.target_end_date + pd.Timedelta(days=delay) > today
    other = draw(st.sampled_from([hub.true_value * 3 + 1, hub.true_value * np.nan]))
    return hub, hub.assign(true_value=hub.true_value.mask(unknown, other)), today, delay


@pytest.mark.parametrize("run", [everything, trained])
@settings(max_examples=25)
@given(future=futures())
def test_an_unknown_outcome_never_changes_a_forecast(run, future):
    hub, other, today, delay = future
    first = run(hub, delay)
    second = run(other, delay)
    made = first.forecast_date <= today
    changed = first.prediction != second.prediction
    assert not changed[made].any(), first[made & changed].filter(["method", *KEY])
    assert changed.any(), "later forecasts should have noticed"


def test_the_same_check_catches_the_published_protocol():
    hub = messy_hub(0)
    today = np.sort(hub.forecast_date.unique())[8]
    other = hub.assign(true_value=hub.true_value.mask(hub.target_end_date >= today, 1e4))
    first, second = (everything(table, protocol="one_step", cv_init_training=3) for table in (hub, other))
    assert (first.prediction != second.prediction)[first.forecast_date <= today].any()


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from(["realtime", "one_step"]))
def test_row_order_never_changes_a_result(seed, protocol):
    hub = messy_hub(seed, whole=True)
    shuffled = hub.sample(frac=1, random_state=seed)
    first, second = (everything(table, protocol=protocol, cv_init_training=0.5) for table in (hub, shuffled))
    assert_same(first, second, "method")
    assert_same(trained(hub), trained(shuffled))
    pd.testing.assert_frame_equal(pf.eval_methods(first, "horizon"), pf.eval_methods(second, "horizon"))


def test_threads_never_change_a_result():
    hub = pf.simulate_hub(10, 24, quantiles=[0.1, 0.5, 0.9], missing=0.1)

    def on_threads(n):
        updated = pf.update_predictions(hub, pf.available_methods(), parallel=n)
        return pf.add_ensemble(updated, ["cqr", "auto"], parallel=n)

    pd.testing.assert_frame_equal(on_threads(1), on_threads(2), check_exact=True)
