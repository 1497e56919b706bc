"""The online methods: their updates, and their coverage after a shift."""

import numpy as np
import pytest
from oracles import LEVELS
from scipy.optimize import isotonic_regression
from scipy.stats import norm

import postforecasts as pf
from postforecasts.book import toy_series

DELAY = 3
FORECAST = norm.ppf(LEVELS)
OUTCOMES = np.random.default_rng(0).normal(1, 2, 80)


def issued(method, outcomes=OUTCOMES, **options):
    table = toy_series(FORECAST, outcomes, LEVELS, horizon=DELAY)
    updated = pf.update_predictions(table, method, min_history=1, sort_quantiles=False, **options)
    return updated[method].prediction.to_numpy().reshape(-1, 5)


def test_quantile_tracking_follows_its_update():
    hidden = np.zeros(5)
    expected = []
    for week in range(len(OUTCOMES)):
        if week >= DELAY:
            hidden += 2.0 * (LEVELS - (OUTCOMES[week - DELAY] <= expected[week - DELAY]))
        expected.append(isotonic_regression(FORECAST + hidden).x)
    assert (np.diff(expected) == 0).any(), "the projection was never needed"
    np.testing.assert_allclose(issued("quantile_tracking", eta=2.0), expected, atol=1e-12)


def test_aci_follows_its_update():
    scores = np.abs(OUTCOMES) - FORECAST[3]
    level = 0.5
    margins = [0.0] * DELAY
    for n in range(1, len(OUTCOMES) - DELAY + 1):
        level += 0.1 * (0.5 - (scores[n - 1] > margins[n - 1]))
        rank = int(np.ceil(round((n + 1) * (1 - level), 9)))
        rank = np.clip(rank, 1, n)
        margins.append(np.sort(scores[:n])[rank - 1])
    np.testing.assert_allclose(issued("aci", gamma=0.1)[:, 3], FORECAST[3] + margins)


@pytest.mark.parametrize("method", ["aci", "quantile_tracking"])
def test_nominal_coverage_returns_after_a_shift(method):
    noise = np.random.default_rng(1).normal(size=4000)
    outcomes = np.where(np.arange(4000) < 1000, noise, 2 + 3 * noise)
    quantiles = issued(method, outcomes)[1000:]
    after = outcomes[1000:]

    def coverage(lower, upper):
        return ((lower <= after) & (after <= upper)).mean()

    for lower, upper in [(0, 4), (1, 3)]:
        nominal = LEVELS[upper] - LEVELS[lower]
        assert coverage(FORECAST[lower], FORECAST[upper]) < nominal / 2
        assert coverage(quantiles[:, lower], quantiles[:, upper]) == pytest.approx(nominal, abs=0.02)
    if method == "quantile_tracking":
        np.testing.assert_allclose((after[:, None] <= quantiles).mean(axis=0), LEVELS, atol=0.02)
