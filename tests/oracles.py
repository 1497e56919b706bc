"""The definitions, written plainly and slowly, to test the fast code against."""

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import postforecasts as pf

SERIES = ["model", "location", "target_type", "horizon"]
KEY = [*SERIES, "target_end_date", "quantile"]
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def messy_hub(seed, n_weeks=14, whole=False):
    """Gaps, series of different lengths, outcomes that are missing, and with ``whole`` many ties and zeros."""
    models = {"a": (0.5, 0.3), "b": (1.5, 0), "c": (1, -0.5)}
    hub = pf.simulate_hub(
        3, n_weeks, models=models, horizons=[1, 3], quantiles=LEVELS, missing=0.15, seed=seed
    )
    dates = np.sort(hub.target_end_date.unique())
    unknown = (hub.target_end_date >= dates[-2]) | ((hub.target_end_date == dates[4]) & (hub.location < "B"))
    hub = hub.assign(true_value=hub.true_value.mask(unknown))
    if whole:
        hub = hub.assign(prediction=hub.prediction.round(), true_value=hub.true_value.round())
    return hub


def pinball(errors, levels):
    return np.maximum(levels * errors, (levels - 1) * errors)


def replay(table, adjust, protocol="realtime", n_training=None, window=None):
    """Each forecast adjusted by a fit on its history, found afresh from the dates."""
    result = table.prediction.copy()
    for _, series in table.sort_values(KEY).groupby(SERIES):
        heads = series.drop_duplicates("target_end_date")
        quantiles = series.prediction.to_numpy().reshape(len(heads), -1)
        outcomes = heads.true_value.to_numpy()
        targets = heads.target_end_date.to_numpy()
        for i, origin in enumerate(heads.forecast_date.to_numpy()):
            if protocol == "realtime":
                past = np.flatnonzero((targets + np.timedelta64(1, "D") <= origin) & (targets < targets[i]))
            else:
                past = np.arange(min(max(i, n_training), len(heads)))
            if (~np.isnan(outcomes[past])).sum() >= (3 if protocol == "realtime" else 1):
                past = past[-window:] if window else past
                past = past[~np.isnan(outcomes[past])]
                rows = series.index.to_numpy().reshape(quantiles.shape)[i]
                result[rows] = adjust(quantiles[i].copy(), quantiles[past], outcomes[past])
    return result


def margin(scores, alpha, order_statistic=False):
    n = len(scores)
    if order_statistic:
        return np.sort(scores)[min(int(np.ceil(round((n + 1) * (1 - alpha), 9))), n) - 1]
    return np.quantile(scores, min(1, (1 - alpha) * (1 + 1 / n)))


def cqr(new, past, y, order_statistic=False):
    for k in range(len(LEVELS) // 2):
        move = margin(np.maximum(past[:, k] - y, y - past[:, ~k]), 2 * LEVELS[k], order_statistic)
        new[[k, ~k]] += [-move, move]
    return new


def cqr_asymmetric(new, past, y, order_statistic=False):
    for k in range(len(LEVELS) // 2):
        alpha = LEVELS[k] * (1 if order_statistic else 2)
        new[k] -= margin(past[:, k] - y, alpha, order_statistic)
        new[~k] += margin(y - past[:, ~k], alpha, order_statistic)
    return new


def cqr_multiplicative(new, past, y):
    for k in range(len(LEVELS) // 2):
        margins = []
        with np.errstate(all="ignore"):
            for bound in (past[:, k], past[:, ~k]):
                scores = np.where((bound > 0) & (y >= 0), y / bound, 0)
                sd = scores.std(ddof=1) if len(y) > 1 else 0
                margins.append(margin(scores ** (1 / sd) if sd > 0 else scores, 2 * LEVELS[k]))
        if np.isfinite(margins).all():
            new[[k, ~k]] *= margins / (np.prod(np.sqrt(margins)) if all(margins) else np.float64(1))
    return new


def qsa(groups):
    """Tries every kink, both bounds and 1; of the best factors it takes the one nearest 1."""

    def adjust(new, past, y):
        spreads = past - past[:, [2]]
        errors = (y - past[:, 2])[:, None]
        median = new[2]
        for group in groups:
            own = spreads[:, group]
            kinks = (errors / np.where(own == 0, np.inf, own)).ravel()
            trials = np.array(sorted(np.clip([1, 0, 5, *kinks], 0, 5), key=lambda w: abs(w - 1)))
            losses = np.array([pinball(errors - w * own, LEVELS[group]).sum() for w in trials])
            best = trials[np.argmax(losses <= losses.min() * (1 + 1e-12))]
            new[group] = median + best * (new[group] - median)
        return new

    return adjust


METHODS = {
    "cqr": cqr,
    "cqr_asymmetric": cqr_asymmetric,
    "cqr_multiplicative": cqr_multiplicative,
    "qsa_uniform": qsa([[0, 1, 3, 4]]),
    "qsa_flexible_symmetric": qsa([[0, 4], [1, 3]]),
    "qsa_flexible": qsa([[0], [1], [3], [4]]),
}


def highs_loss(members, outcomes, levels, intercept=False):
    """The least pinball loss of a convex combination of the columns, by HiGHS."""
    n, size = members.shape
    equalities = np.block(
        [[members, np.ones((n, 1)), np.eye(n), -np.eye(n)], [np.ones(size), np.zeros(1 + 2 * n)]]
    )
    # The unknowns are the weights, the intercept, and each error's positive and negative part.
    non_negative = (0, None)
    intercept_bounds = (None, None) if intercept else (0, 0)
    bounds = [non_negative] * size + [intercept_bounds] + [non_negative] * (2 * n)
    costs = np.concatenate([np.zeros(size + 1), levels, 1 - levels])
    return linprog(costs, A_eq=equalities, b_eq=np.append(outcomes, 1), bounds=bounds, method="highs").fun


def in_key_order(table, *more):
    return table.sort_values([*more, *KEY], ignore_index=True)


def assert_same(left, right, *more):
    pd.testing.assert_frame_equal(in_key_order(left, *more), in_key_order(right, *more), check_exact=True)


VARIANTS = [
    *pf.available_methods(),
    *(
        pf.configure(method, name=f"{method} with options", pool=True, window=5, half_life=3, scale="sqrt")
        for method in ("cqr", "cqr_multiplicative", "qsa_flexible", "aci", "quantile_tracking")
    ),
]
TRAINED = [
    {"method": "inverse_wis"},
    {"method": "weighted_median", "weights": "inverse_wis", "by": "target_type", "window": 35},
    {"method": "linear_pool", "weights": "inverse_wis"},
    {"method": "qra", "by": "horizon"},
    {"method": "qra", "per_level": True, "intercept": True, "lag": 7},
]
