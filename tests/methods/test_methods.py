"""CQR and QSA against their plain definitions."""

from functools import partial

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import LEVELS, messy_hub, pinball, replay

import postforecasts as pf
from postforecasts.book import toy_series

FLAVOURS = pf.STUDY_METHODS[3:]


def adjusted(table, method, **settings):
    return pf.update_predictions(table, method, sort_quantiles=False, **settings)[method].prediction


@pytest.mark.parametrize("method", pf.STUDY_METHODS)
@pytest.mark.parametrize("protocol", ["realtime", "one_step"])
@pytest.mark.parametrize(("whole", "window"), [(False, None), (True, None), (False, 4)])
def test_matches_the_definition(method, protocol, whole, window):
    hub = messy_hub(1, whole=whole)
    expected = replay(hub, oracles.METHODS[method], protocol, 5, window)
    result = adjusted(hub, method, protocol=protocol, cv_init_training=5, window=window)
    np.testing.assert_allclose(result, expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("method", ["cqr", "cqr_asymmetric"])
def test_order_statistic_matches_the_definition(method):
    hub = messy_hub(2, n_weeks=30)
    expected = replay(hub, partial(oracles.METHODS[method], order_statistic=True))
    np.testing.assert_allclose(adjusted(hub, method, margin="order_statistic"), expected)


def test_order_statistic_covers_as_the_theorem_says():
    outcomes = np.random.default_rng(0).standard_cauchy((20_000, 12))
    bounds = adjusted(toy_series([-1, 1], outcomes, [0.1, 0.9]), "cqr", margin="order_statistic")
    lower, upper = bounds.to_numpy().reshape(-1, 12, 2)[:, -1].T
    covered = ((lower <= outcomes[:, -1]) & (outcomes[:, -1] <= upper)).mean()
    assert covered == pytest.approx(np.ceil(12 * 0.8) / 12, abs=0.008)


def in_sample(seed):
    """Whole numbers, so that there are ties, plateaus, crossings and spreads of zero."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)
    return toy_series(rng.integers(0, 7, (n, 5)) + np.arange(5), rng.integers(-2, 14, n), LEVELS)


def loss(table, method, penalty_weight=0.0, **options):
    updated = pf.update_predictions(
        table, method, protocol="one_step", sort_quantiles=False, penalty_weight=penalty_weight, **options
    )
    factors = pf.fitted_parameters(updated).groupby("quantile").value.first()
    if method == "qsa_flexible_symmetric":
        factors = factors.head(2)  # one of each pair
    penalty = penalty_weight * ((factors - factors.mean()) ** 2).sum()
    return pf.score(updated[method]).wis.mean() + penalty


@given(st.integers(0, 10**6), st.sampled_from(FLAVOURS), st.sampled_from([0, 0.05, 3]))
def test_exact_qsa_is_never_beaten(seed, method, penalty):
    table = in_sample(seed)
    exact = loss(table, method, penalty)
    assert exact <= loss(table, method, penalty, optim_method="L-BFGS-B") + 1e-9
    assert exact <= loss(table, method, penalty, optim_method="line_search") + 1e-9
    unbounded = loss(table, method, penalty, lower_bound_optim=-np.inf, upper_bound_optim=np.inf)
    assert unbounded <= loss(table, method, penalty, optim_method="BFGS") + 1e-9


@given(st.integers(0, 10**6))
def test_exact_qsa_is_never_beaten_by_a_fine_grid(seed):
    table = in_sample(seed)
    quantiles = table.prediction.to_numpy().reshape(-1, 5)
    outcomes = table.true_value.to_numpy()[::5, None]
    medians = quantiles[:, [2]]
    grid = np.linspace(0, 5, 1001)[:, None, None]
    losses = 2 * pinball(outcomes - medians - grid * (quantiles - medians), LEVELS).mean(axis=1)
    assert loss(table, "qsa_uniform") <= losses.mean(axis=1).min() + 1e-12
    assert loss(table, "qsa_flexible") <= losses.min(axis=0).mean() + 1e-12


@pytest.mark.parametrize("solver", ["L-BFGS-B", "BFGS", "line_search"])
def test_iterative_solvers_come_close(solver):
    hub = pf.simulate_hub(1, 30, models={"a": (0.5, 0)}, horizons=[1], quantiles=LEVELS)
    table = hub.query("target_type == 'Cases'")
    exact = loss(table, "qsa_uniform")
    assert loss(table, "qsa_uniform", optim_method=solver) == pytest.approx(exact, rel=2e-3)


def test_a_large_penalty_tends_to_uniform():
    hub = messy_hub(3).query("model == 'a' and horizon == 1")
    np.testing.assert_allclose(
        adjusted(hub, "qsa_flexible", penalty_weight=1e9), adjusted(hub, "qsa_uniform"), rtol=1e-5
    )


def test_bounds_hold():
    updated = pf.update_predictions(messy_hub(0), FLAVOURS, lower_bound_optim=0.9, upper_bound_optim=1.2)
    assert pf.fitted_parameters(updated).value.agg(["min", "max"]).tolist() == [0.9, 1.2]


def test_a_half_life_weights_the_loss():
    rng = np.random.default_rng(0)
    outcomes = rng.normal(0, np.linspace(1, 4, 21))
    table = toy_series([-1, 0, 1], outcomes, [0.25, 0.5, 0.75])
    factor = adjusted(table, "qsa_uniform", half_life=3).iloc[-1]

    def weighted(w):
        ages = np.arange(20)[::-1]
        errors = outcomes[:20, None] - [-w, w]
        losses = pinball(errors, np.array([0.25, 0.75])).sum(axis=1)
        return 0.5 ** (ages / 3) @ losses

    assert factor == pytest.approx(min(np.abs(outcomes[:20]), key=weighted))


def test_an_endless_half_life_is_the_order_statistic():
    hub = messy_hub(0)
    np.testing.assert_array_equal(
        adjusted(hub, "cqr", half_life=1e300), adjusted(hub, "cqr", margin="order_statistic")
    )


@pytest.mark.parametrize(
    ("scale", "forward", "back"), [("sqrt", np.sqrt, np.square), ("log", np.log1p, np.expm1)]
)
def test_other_scales_fit_the_transformed_table(scale, forward, back):
    hub = messy_hub(0).query("model == 'b' and target_type == 'Cases'")
    transformed = hub.assign(prediction=forward(hub.prediction), true_value=forward(hub.true_value))
    np.testing.assert_allclose(adjusted(hub, "cqr", scale=scale), back(adjusted(transformed, "cqr")))


def test_the_log_scale_is_capped():
    table = toy_series([[9, 10, 11]] * 5 + [[1, 100, 10_000]], [100] * 6, [0.1, 0.5, 0.9])
    assert adjusted(table, "qsa_uniform", scale="log").max() == pytest.approx(50_001)


def test_shrinkage_gives_up_part_of_the_move():
    hub = messy_hub(0)
    np.testing.assert_allclose(
        adjusted(hub, "cqr", shrinkage=0.25), 0.25 * hub.prediction + 0.75 * adjusted(hub, "cqr")
    )


@pytest.mark.parametrize("method", ["cqr", "qsa_flexible", "aci", "quantile_tracking"])
def test_pooling_shares_history_and_ignores_a_locations_size(method):
    hub = messy_hub(0)
    size = np.where(hub.location < "B", 1024, 1)
    bigger = hub.assign(prediction=hub.prediction * size, true_value=hub.true_value * size)
    pooled = adjusted(hub, method, pool=True)
    np.testing.assert_allclose(adjusted(bigger, method, pool=True), pooled * size)
    elsewhere = hub.assign(true_value=hub.true_value * np.where(size > 1, 2, 1))
    assert (adjusted(elsewhere, method, pool=True) != pooled)[size == 1].any()
