"""The limit on harm, against brute force and against an adversary."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import postforecasts as pf
from postforecasts.core.bounds import Bounds, from_below
from postforecasts.core.protocols import AS_REPORTED
from postforecasts.crossval import unadjusted
from postforecasts.methods.harm.account import Ledger, Open, open_risk, risk
from postforecasts.methods.harm.guard import Issued, guard
from postforecasts.methods.harm.seasons import Limit
from postforecasts.methods.harm.spending import Proposal, spend

pytestmark = pytest.mark.filterwarnings("ignore:Method .* passed over")
LEVEL_SETS = [(0.5,), (0.9,), (0.25, 0.75), (0.1, 0.5, 0.6), (0.0, 0.3, 1.0), pf.HUB_LEVELS]
SEEDS = st.integers(0, 10**6)
HORIZONS, PLACES, ROUNDS = (1, 2, 3), ("a", "b"), 8


def plain_wis(levels, quantiles, outcomes):
    errors = np.asarray(outcomes, dtype=float)[..., None] - np.asarray(quantiles)
    return 2 * np.maximum(np.asarray(levels) * errors, (np.asarray(levels) - 1) * errors).mean(axis=-1)


@given(st.sampled_from(LEVEL_SETS), SEEDS, st.sampled_from([0, 0.05, 2]), st.booleans())
def test_the_risk_is_the_largest_excess_on_a_fine_grid(levels, seed, max_harm, ties):
    rng, levels = np.random.default_rng(seed), np.array(levels)
    q, a = np.sort(rng.normal(rng.normal(0, 5, (2, 1)), 5, (2, len(levels))).round(0 if ties else 2))
    grid = np.arange(-6000, 6001) / 100  # holds every quantile, and much beyond them
    excess = plain_wis(levels, a, grid) - (1 + max_harm) * plain_wis(levels, q, grid)
    assert risk(levels, q, a, max_harm) == pytest.approx(excess.max(), abs=1e-9)
    assert risk(levels, q, q, max_harm) <= 0


def test_a_runaway_quantile_that_costs_nothing_does_not_hide_the_risk():
    assert risk(np.array([0.5, 1]), np.array([0.0, 5]), np.array([4.0, 1e300]), 0) == 2


def season(rng, level_sets):
    rows = []
    for week in range(ROUNDS):
        made = pd.Timestamp("2031-01-06") + pd.Timedelta(weeks=week)
        for place, levels in zip(PLACES, level_sets, strict=True):
            for horizon in HORIZONS:
                values = np.sort(rng.lognormal(3, 0.5, len(levels)))
                due = made + pd.Timedelta(days=7 * horizon - 2)
                rows += [(place, horizon, made, due, *cell) for cell in zip(levels, values, strict=True)]
    columns = ["location", "horizon", "forecast_date", "target_end_date", "quantile", "prediction"]
    return pd.DataFrame(rows, columns=columns).assign(model="m", target_type="t", true_value=np.nan)


def hostile(seed):
    """Proposes anything, and the same again when a round is replayed."""

    def propose(quantiles, levels, past_quantiles, past_outcomes):
        rng = np.random.default_rng([seed, int(quantiles[0] * 1e6)])
        return quantiles * rng.choice([0, 0.5, 1, 3, -1, 1e9]) + rng.normal(0, 10, len(levels))

    return propose


def worst_outcomes(rows, max_harm):
    """For each place and week, the outcome that most favours the originals, and the excess that it gives."""
    worst = {}
    for cell, own in rows.groupby(["location", "target_end_date"]):
        known = own.true_value.iloc[0]
        tried = np.r_[own.prediction, own.issued, -1e12, 0, 1e12] if np.isnan(known) else np.array([known])
        excess = sum(
            plain_wis(one["quantile"], one.issued, tried)
            - (1 + max_harm) * plain_wis(one["quantile"], one.prediction, tried)
            for _, one in own.groupby("horizon")
        )
        worst[cell] = tried[excess.argmax()], excess.max()
    return pd.DataFrame(worst, index=["outcome", "excess"]).T


def play(seed, level_sets, max_harm, limited=True):
    """The worst total excess after each round, and how far the forecasts moved."""
    table, totals = season(np.random.default_rng(seed), level_sets), []
    for today in table.forecast_date.unique():
        rows = table[table.forecast_date <= today]
        limit = max_harm if limited else None
        result = pf.update_predictions(rows, hostile(seed), min_history=1, max_harm=limit)["propose"]
        worst = worst_outcomes(rows.assign(issued=result.prediction), max_harm)
        totals.append(worst.excess.sum())
        chosen = table.join(worst.outcome, on=["location", "target_end_date"]).outcome
        table["true_value"] = chosen.where(table.target_end_date < today + pd.Timedelta(weeks=1))
    return np.array(totals), (result.prediction - rows.prediction).abs().sum()


@pytest.mark.parametrize("seed", range(6))
def test_an_adversary_cannot_pass_the_limit_after_any_round(seed):
    level_sets, max_harm = [LEVEL_SETS[seed], LEVEL_SETS[-1 - seed // 2]], [0.05, 0.5][seed % 2]
    totals, moved = play(seed, level_sets, max_harm)
    assert totals.max() <= 1e-6 and moved > 0
    assert play(seed, level_sets, max_harm, limited=False)[0].max() > 1000


@given(SEEDS, st.sampled_from(LEVEL_SETS), st.sampled_from(LEVEL_SETS), st.floats(0.001, 1), st.booleans())
def test_the_account_is_the_excess_at_the_worst_shared_outcomes(seed, first, second, max_harm, clipped):
    rng = np.random.default_rng(seed)
    table = season(rng, [first, second])
    table["true_value"] = table.groupby(["location", "target_end_date"]).prediction.transform(rng.choice)
    table["true_value"] = table.true_value.where(table.target_end_date < table.forecast_date.max())
    limits = {"max_harm": max_harm, "lower_limit": 0 if clipped else None}
    result = pf.update_predictions(table, hostile(seed), min_history=1, **limits)["propose"]
    balance = pf.explain_limit(result).balance.item()
    worst = worst_outcomes(table.assign(issued=result.prediction), max_harm).excess.sum()
    assert balance == pytest.approx(worst, abs=1e-6)
    assert balance <= 0 and (result.prediction.min() >= 0 or not clipped)


def medians_moved(shifts, **tasks):
    """What is issued for two medians of one week, 90 and 110, under a limit of 0."""
    table = pd.DataFrame({"horizon": [1, 2], "prediction": [90.0, 110.0], **tasks}).assign(
        model="m", target_type="t", quantile=0.5, true_value=np.nan, forecast_date=0, target_end_date=7
    )
    table = table if "location" in table else table.assign(location="a")
    method = pf.by_round(lambda forecasts, outcomes, past: forecasts.prediction + shifts)
    (result,) = list(pf.update_predictions(table, [method], max_harm=0).values())[1:]
    return result.prediction.tolist()


def test_opposite_moves_cancel_only_on_a_shared_outcome():
    assert medians_moved([10, -10]) == [100, 100]
    for task in ("location", "age_group", "scenario_id"):
        assert medians_moved([10, -10], **{task: ["a", "b"]}) == [90, 110]


def test_forecasts_of_one_round_and_outcome_are_priced_together():
    assert medians_moved([10, 10]) == [90, 110]


@given(SEEDS, st.lists(st.sampled_from(LEVEL_SETS), min_size=1, max_size=4), st.sampled_from([0, 0.05, 2]))
def test_the_joint_risk_is_the_largest_summed_excess_on_a_fine_grid(seed, level_sets, max_harm):
    rng = np.random.default_rng(seed)
    originals = [np.sort(rng.normal(0, 8, len(levels)).round(1)) for levels in level_sets]
    issued = [np.sort(rng.normal(0, 8, len(levels)).round(1)) for levels in level_sets]
    grid = np.arange(-600, 601) / 10
    excesses = [
        plain_wis(levels, a, grid) - (1 + max_harm) * plain_wis(levels, q, grid)
        for levels, q, a in zip(level_sets, originals, issued, strict=True)
    ]
    sizes = np.array([len(levels) for levels in level_sets])
    ledger = Ledger(
        sizes.cumsum() - sizes, sizes.cumsum(), *map(np.concatenate, (level_sets, originals, issued))
    )
    together = Open(np.arange(len(sizes)), np.array([0, len(sizes)]), np.array([True]))
    joint = open_risk(ledger, together, float(max_harm))
    assert joint == pytest.approx(np.sum(excesses, axis=0).max(), abs=1e-9)
    assert joint <= np.max(excesses, axis=1).sum() + 1e-9


@pytest.fixture(scope="module")
def hub():
    return pf.simulate_hub(3, 40, models={"good": (1, 0)}).query("target_type == 'Cases'")


def tripled(quantiles, *_):
    return 3 * quantiles


def test_no_room_gives_the_originals_and_plenty_the_proposal(hub):
    free = pf.update_predictions(hub, "cqr")["cqr"].prediction
    assert pf.update_predictions(hub, "cqr", max_harm=1e9)["cqr"].prediction.equals(free)
    assert pf.update_predictions(hub, "cqr", max_harm=0)["cqr"].prediction.equals(hub.prediction)


@pytest.mark.parametrize("start", ["08-01", "04-15"])
def test_each_season_and_the_national_total_keep_the_limit_alone(hub, start):
    table = hub.replace({"location": {"Aldervania": "US"}})
    late = table.forecast_date >= f"2031-{start}"
    # Tripling pays well in the nation and in the first season, which must not pay for the rest.
    table = table.assign(
        prediction=table.prediction.where(late & (table.location != "US"), table.prediction / 3)
    )
    scores = pf.score_methods(table, pf.configure(tripled), max_harm=0.05, season_start=start)
    scores = scores[scores.method == "tripled"]
    sums = scores.groupby([scores.forecast_date >= f"2031-{start}", scores.location == "US"]).sum(
        numeric_only=True
    )
    ratios = sums.wis / sums.original_wis
    assert 1 < ratios[True, False] <= 1.05 and ratios[False].max() < 0.8


def test_a_total_is_known_by_its_size():
    parts = pf.simulate_hub(8, 5, models={"good": (1, 0)})
    key = [
        name for name in parts if name in ("model", "target_type", "horizon", "quantile") or "date" in name
    ]
    total = parts.groupby(key, as_index=False)[["prediction", "true_value"]].sum().assign(location="DE")
    result = pf.update_predictions(pd.concat([parts, total], ignore_index=True), "guarded")["guarded"]
    assert ((result["fitted:account"] == 1) == (result.location == "DE")).all()


def test_a_revision_can_overdraw_the_account_and_the_round_then_stays(hub):
    table = hub[hub.forecast_date < "2031-05-01"]
    final = table.drop_duplicates(["location", "target_end_date"])[
        ["location", "target_end_date", "true_value"]
    ]
    due = final.target_end_date + pd.Timedelta(days=1)
    versions = pd.concat(
        [
            final.assign(true_value=3 * final.true_value, as_of=due),
            final.assign(as_of=pd.Timestamp("2031-04-20"))[due < "2031-04-20"],
        ]
    )
    result = pf.update_predictions(table, tripled, max_harm=0.05, versions=versions)["tripled"]
    accounts, late = pf.explain_limit(result, latest=False), table.forecast_date > "2031-04-20"
    assert (accounts.overdrawn == (accounts.forecast_date > "2031-04-20")).all()
    assert result.prediction[late].equals(table.prediction[late]) and accounts.moved.sum() > 0
    assert "overdrawn" in pf.explanation.sentences(accounts)[0]


def test_the_explanation_adds_up_to_what_is_issued(hub):
    updated = pf.update_predictions(hub, "guarded")
    why = pf.explain_pretrained(updated, latest=False)
    pd.testing.assert_frame_equal(why, pf.explain_pretrained(hub, latest=False, max_harm=0.05))
    issued = updated["guarded"].query("quantile == 0.5").merge(why, on=list(why.columns[:6]))
    np.testing.assert_allclose(
        issued.original_median + issued.filter(like="shift:").sum(axis=1), issued.prediction
    )
    np.testing.assert_allclose(why.filter(like="factor:").prod(axis=1), why.width_factor)
    held = why[why.median_step < 1].query("not left_alone").iloc[0]
    assert (
        "The limit then let through" in held.reason and "Limit on harm" in pf.plot_explanation(held).to_json()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"max_harm": bad}, "finite number, 0 or more") for bad in (-0.1, np.nan, np.inf, "5%", True)),
        ({"max_harm": 0.05, "protocol": "one_step"}, "needs protocol='realtime'"),
        ({"max_harm": 0.05, "season_start": "August"}, "a month and a day"),
    ],
)
def test_a_bad_limit_is_refused(hub, arguments, message):
    with pytest.raises(pf.PostforecastsError, match=message):
        pf.update_predictions(hub, pf.configure("cqr"), **arguments)


def test_guarded_stays_in_real_time_under_one_step(hub):
    with pytest.warns(pf.PostforecastsWarning, match="guarded always runs in real time"):
        result = pf.update_predictions(hub, ["cqr", "guarded"], protocol="one_step")["guarded"]
    assert result.prediction.equals(pf.update_predictions(hub, "guarded")["guarded"].prediction)
    with pytest.raises(pf.PostforecastsError, match="needs protocol='realtime'"):
        pf.update_predictions(hub, "guarded", protocol="one_step", max_harm=0.05)


def test_pretrained_with_no_limit_points_to_guarded(hub, recwarn):
    limited = pf.update_predictions(hub, ["pretrained", "guarded"], max_harm=0.05)
    assert limited["pretrained"].prediction.equals(limited["guarded"].prediction) and not recwarn.list
    with pytest.warns(pf.PostforecastsWarning, match="guarded"):
        pf.update_predictions(hub, "pretrained")


def test_a_place_that_never_reports_lends_nothing(hub):
    is_large = hub.location == hub.location.iloc[0]
    table = hub.assign(prediction=hub.prediction.mask(is_large, 200 * hub.prediction))
    table["true_value"] = hub.true_value.mask(is_large)
    result = pf.update_predictions(table, "cqr_multiplicative", max_harm=0.05)["cqr_multiplicative"]
    ratio = pf.score(result[~is_large.to_numpy()]).wis.sum() / pf.score(table[~is_large]).wis.sum()
    assert 1.01 < ratio <= 1.05


def test_a_past_round_that_went_out_unadjusted_is_its_own_original():
    """Even where today's bounds would round it: 10.4 went out, so the account must not set 10.4 against 10."""
    table = pd.DataFrame({"forecast_date": [0, 7], "target_end_date": [5, 12], "true_value": [10.0, np.nan]})
    table = table.assign(model="m", location="a", target_type="t", horizon=1, quantile=0.5, prediction=10.4)
    forecasts = unadjusted(table)
    knowledge = AS_REPORTED.knowledge(forecasts, None, quiet=True)
    whole = Bounds(np.zeros(2), np.full(2, np.inf), np.ones(2, dtype=bool))

    def sums(first_round):
        issued = Issued(np.array([False, True]), np.array([first_round, np.nan]))
        (panel,) = guard(forecasts, forecasts.panels, knowledge, Limit(), whole, issued)
        return [panel.parameters[f"fitted:{name}"][1, 0] for name in ("original_wis", "issued_wis")]

    assert sums(10.4) == pytest.approx([0.4, 0.4])
    assert sums(12.0) == pytest.approx([0, 2])


@given(SEEDS, st.sampled_from([0, 1, 4]))
def test_skipping_the_moves_of_a_median_that_stays_changes_nothing(seed, room):
    rng = np.random.default_rng(seed)
    levels = np.array([0.1, 0.5, 0.9])
    medians = rng.uniform(50, 60, (8, 1))
    original = medians + rng.uniform(1, 9, (8, 1)) * [-1, 0, 1]
    proposed = medians + rng.uniform(1, 40, (8, 1)) * [-1, 0, 1]
    proposed[rng.random(8) < 0.25] += 5
    starts = 3 * np.arange(8)
    waiting = Open(np.arange(8), np.array([0, 1, 3, 5, 8]), np.ones(4, dtype=bool))
    is_new = rng.random(8) < 0.8

    def issued(least_shift):
        ledger = Ledger(starts, starts + 3, np.tile(levels, 8), original.ravel(), original.flatten())
        proposal = Proposal.of(ledger, proposed.ravel(), from_below(8, 0))
        proposal = proposal._replace(shifts=proposal.shifts + least_shift)
        spend(ledger, proposal, waiting, is_new, float(room), 0.05)
        return ledger.issued

    # This shift changes only the last bit of a median, but makes the search try every move.
    np.testing.assert_allclose(issued(0.0), issued(1e-300), rtol=1e-14)
