"""The benchmark's figures, against the public functions and sums done by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest

import postforecasts as pf
from postforecasts.benchmark.of_ensembles import GUARDED_ENSEMBLE, HUBS_OWN, MEMBERS_MEDIAN
from postforecasts.benchmark.of_methods import ORIGINAL
from postforecasts.benchmark.scoring import both_ways, score_seasons
from postforecasts.benchmark.seasons import SEASONS, TEST, Season, choose_seasons, season_names
from postforecasts.benchmark.seen import seen
from postforecasts.datasets.project import data_file

SEASON = "italy_2024_25"
CELL = ["model", "target_type"]


def wider(forecasts, outcomes, past):
    """Far enough to fall below zero."""
    medians = forecasts.groupby(["location", "target_type", "horizon"])["prediction"].transform("median")
    return medians + 5 * (forecasts["prediction"] - medians)


def total_wis(rows):
    misses = rows.true_value - rows.prediction
    losses = np.maximum(rows["quantile"] * misses, (rows["quantile"] - 1) * misses)
    return losses.groupby([rows[column] for column in CELL]).sum()


def on_log_scale(rows):
    return rows.assign(prediction=np.log1p(rows.prediction), true_value=np.log1p(rows.true_value))


def share_inside(rows, lower, upper):
    wide = rows.pivot(
        index=[*CELL, "location", "forecast_date", "horizon", "true_value"],
        columns="quantile",
        values="prediction",
    )
    outcomes = wide.index.get_level_values("true_value")
    return ((wide[lower] <= outcomes) & (outcomes <= wide[upper])).groupby(CELL).mean()


@pytest.fixture(scope="module")
def season():
    return choose_seasons(SEASON, "simulated")[0]


@pytest.fixture(scope="module")
def result():
    return pf.run_benchmark("cqr", "germany", data="simulated")


@pytest.mark.parametrize(
    ("method", "max_harm"),
    [(pf.by_round(wider), None), ("cqr", 0.02), ("guarded", None)],
    ids=["own", "cqr", "ours"],
)
def test_a_ratio_is_what_the_loop_and_the_definitions_give(season, method, max_harm):
    table, versions = season.load()
    before, after = pf.update_predictions(
        table, [method], versions=versions, lower_limit=0, max_harm=max_harm
    ).values()
    rows = pf.benchmark([method], SEASON, max_harm, data="simulated").set_index(CELL).sort_index()

    np.testing.assert_allclose(rows.ratio, total_wis(after) / total_wis(before))
    np.testing.assert_allclose(
        rows.log_ratio, total_wis(on_log_scale(after)) / total_wis(on_log_scale(before))
    )
    np.testing.assert_allclose(rows.coverage_50, share_inside(after, 0.25, 0.75))
    np.testing.assert_allclose(rows.coverage_95, share_inside(after, 0.025, 0.975))
    assert rows.simulated.all() and (rows.ratio != 1).any()


@pytest.mark.parametrize(("entry", "method"), [(MEMBERS_MEDIAN, "median"), (GUARDED_ENSEMBLE, "guarded")])
def test_an_ensemble_is_that_of_ensemble_models(season, entry, method):
    table, versions = season.load()
    own = season.ensemble
    members = [model for model in table.model.unique() if model != own]
    combined = pf.ensemble_models(table, method, models=members, reference=own, versions=versions, name=own)
    rows = pf.Benchmark.of([season], [HUBS_OWN, entry]).ratios.query("method == @entry.name")
    np.testing.assert_allclose(rows.ratio, total_wis(combined) / total_wis(table[table.model == own]))


def test_a_ratio_counts_from_twelve_rounds_with_outcomes():
    models = dict.fromkeys(["twelve", "eleven", "one unscored"], (1, 0))
    table = pf.simulate_hub(1, 13, models=models, horizons=[1])
    week = table.forecast_date.rank(method="dense")
    table.loc[week == 13, "true_value"] = np.nan
    first_week = table.model.map({"twelve": 1, "eleven": 2, "one unscored": 2})
    last_week = table.model.map({"twelve": 12, "eleven": 12, "one unscored": 13})
    table = table[week.between(first_week, last_week)]
    rows = pf.Benchmark.of([Season("typed", "Typed", lambda: (table, None))], [ORIGINAL]).ratios
    assert set(rows.model) == {"twelve"} and set(rows.rounds) == {12}


def test_the_summary_follows_from_the_ratios(result):
    ratios = result.ratios.set_index(["method", "season", *CELL]).sort_index()
    own = ratios.loc["cqr"]
    medians = own.ratio.groupby("season").median()
    overall = result.summary.set_index(["method", "season"]).loc["cqr", "All"]

    assert overall["median"] == pytest.approx(np.sqrt(medians.prod()))
    assert overall.ratio == pytest.approx(np.exp(np.log(own.ratio).mean()))
    assert overall.ensemble == pytest.approx(np.exp(np.log(own.ratio[own.is_ensemble]).mean()))
    assert overall.paired == pytest.approx(np.exp(np.log(own.ratio / ratios.loc["guarded"].ratio).mean()))
    assert (overall.worst, overall.models) == (own.ratio.max(), 24)


def test_for_one_model_the_intervals_are_those_of_eval_methods():
    table = pf.simulate_hub(3, 20, models={"narrow": (0.5, 0)}).query("target_type == 'Cases'")
    entries = [pf.configure("cqr"), pf.configure("guarded")]
    summary = pf.Benchmark.of([Season("one", "One", lambda: (table, None))], entries).summary
    results = pf.update_predictions(table, entries, lower_limit=0)

    for prefix, rival in (("", "original"), ("paired_", "guarded")):
        pair = pd.concat([results[rival].assign(method="original"), results["cqr"]])
        expected = pf.eval_methods(pair).iloc[0]
        for row in summary.query("method == 'cqr'").to_dict("records"):
            assert row[f"{prefix}lower"] == pytest.approx(1 + expected.lower)
            assert row[f"{prefix}upper"] == pytest.approx(1 + expected.upper)


def test_the_same_season_four_times_halves_the_interval(season):
    copies = [Season(str(number), "", season.load) for number in range(4)]
    summary = pf.Benchmark.of(copies, [pf.configure("cqr")]).summary.set_index("season")
    widths = np.log(summary.upper / summary.lower)
    assert widths["All"] == pytest.approx(widths["0"] / 2)


def test_a_method_and_its_limited_form_share_one_proposal(season):
    calls = []

    def counting(forecasts, outcomes, past):
        calls.append((forecasts.model.iloc[0], forecasts.forecast_date.iloc[0]))
        return forecasts.prediction * 2

    sums = score_seasons([season], both_ways(pf.by_round(counting)))
    free, limited = (own.wis.sum() / own.original_wis.sum() for _, own in sums.groupby("method", sort=False))
    assert len(calls) == len(set(calls)) == 6 * 15
    assert limited < 1.1 and free > 2


def test_methods_that_share_their_rounds_score_as_they_do_alone(season):
    limits = [("cqr", 0.05, "08-01"), ("qsa_uniform", 0.01, "08-01"), ("cqr", 0.01, "03-01")]
    methods = [
        pf.configure(method, f"{method} {limit} {start}", max_harm=limit, season_start=start)
        for method, limit, start in limits
    ]
    uncached = Season("own", "", lambda: season.load())
    alone = pd.concat([score_seasons([uncached], [method]) for method in methods], ignore_index=True)
    pd.testing.assert_frame_equal(score_seasons([uncached], methods), alone)


def test_a_gap_in_a_seasons_versions_is_no_warning_to_the_author_of_a_method(season):
    table, versions = season.load()
    with_gap = Season("gap", "", lambda: (table, versions[versions.location != versions.location.iloc[0]]))
    with warnings.catch_warnings():
        warnings.simplefilter("error", pf.PostforecastsWarning)
        sums = score_seasons([with_gap], [pf.by_round(lambda rows, *_: rows.prediction)])
    assert sums.wis.equals(sums.original_wis)


def test_the_rivals_keep_their_own_limits_and_names():
    summary = pf.run_benchmark(["guarded", "cqr"], SEASON, 0.01, data="simulated").summary.query(
        "season == 'All'"
    )
    limits = summary.set_index("method").max_harm.dropna().to_dict()
    assert limits == {"guarded (yours)": 0.01, "cqr": 0.01, "guarded": 0.05}


@pytest.mark.parametrize(
    ("method", "stated", "expected"),
    [
        (pf.configure("pretrained"), None, ["no", "no"]),
        (pf.configure("guarded"), None, ["design", "second test"]),
        (pf.configure("cqr", max_harm=0.05), None, ["design", "second test"]),
        (pf.configure("cqr", window=8), None, ["unknown", "unknown"]),
        (pf.by_round(wider, "pretrained"), None, ["unknown", "unknown"]),
        (pf.by_round(wider), [], ["no", "no"]),
        (pf.by_round(wider), [SEASON], ["no", "design"]),
    ],
)
def test_what_a_method_had_seen(method, stated, expected):
    seasons = [Season(name, name, print) for name in ("flusight_2025_26", SEASON)]
    assert [seen(method, season, stated) for season in seasons] == expected


def test_the_test_seasons_must_be_asked_for():
    assert not set(pf.benchmark("cqr", data="simulated").season) & set(TEST)
    assert (len(season_names("test")), len(SEASONS)) == (9, 12)
    with pytest.raises(pf.PostforecastsError, match=SEASON):
        pf.benchmark("cqr", "italy_2024")


def test_without_data_it_warns_or_refuses(tmp_path, monkeypatch):
    monkeypatch.setenv("POSTFORECASTS_CACHE", str(tmp_path))
    monkeypatch.delenv("POSTFORECASTS_MIRROR", raising=False)
    with pytest.warns(pf.PostforecastsWarning, match="SIMULATED"):
        assert pf.benchmark("cqr", SEASON).simulated.all()
    with pytest.raises(pf.DataUnavailableError):
        pf.benchmark("cqr", SEASON, data="real")


def test_the_methods_without_a_limit_give_the_figures_of_the_first_test(real_data):
    """That file was scored by the release, and by other code."""
    key = ["season", "method"]
    columns = ["models", "median", "ratio", "lower", "upper", "ensemble", "worst", "log_ratio", "coverage_95"]
    today = pf.Benchmark.of(choose_seasons("test"), [*map(pf.configure, ["auto", "pretrained"])]).summary
    today = today.set_index(key)[columns]
    recorded = pd.read_csv(data_file("first-test.csv"), index_col=key).loc[today.index, columns]
    np.testing.assert_allclose(today, recorded, atol=5e-5)
