"""The limit on harm in `adjust` and `compare`, where the account is of what was really issued."""

import shutil

import numpy as np
import pandas as pd
import pytest

import postforecasts as pf

pytestmark = pytest.mark.filterwarnings("ignore::postforecasts.PostforecastsWarning")
MODEL, KEY = "narrow", ["location", "horizon", "forecast_date", "quantile"]


@pytest.fixture
def hub(tmp_path):
    return pf.simulate_hub_folder(tmp_path / "hub", 3, 9, models={MODEL: (0.3, 0.5)})


def files(hub):
    return sorted((hub / "model-output" / MODEL).iterdir())


def run_live(hub, method="guarded", first=0, skipped=(), **options):
    """Each week the team adds its unadjusted file to a folder, and submits what `adjust` writes."""
    (waiting := hub.parent / "waiting").mkdir()
    (drafts := hub.parent / "drafts").mkdir()
    results = []
    for number, file in enumerate([shutil.move(file, waiting) for file in files(hub)[first:]], first):
        shutil.copy(file, drafts)
        if number not in skipped:
            results.append(pf.adjust_submission(drafts, hub, method, hub=hub, **options))
    return results


def as_they_stood(hub, forecasts, day):
    outcomes = pf.outcomes_as_of(pf.read_versions(hub), day)[["location", "target_end_date", "true_value"]]
    return forecasts.drop(columns="true_value").merge(outcomes)


def test_a_live_season_equals_its_replay(hub, tmp_path):
    original = pf.read_forecasts(hub)
    replay = pf.adjust_submission(hub, tmp_path / "replay", "guarded", round="all")
    live = run_live(hub)
    for file, again in zip(files(hub), replay.files, strict=True):
        pd.testing.assert_frame_equal(pd.read_csv(file), pd.read_csv(again))
    np.testing.assert_allclose(pd.concat(one.account for one in live).balance, replay.account.balance)
    assert 0 < replay.account.moved.sum() < replay.account.proposed.sum()
    assert pf.score(pf.read_forecasts(hub)).wis.sum() < pf.score(original).wis.sum()


@pytest.mark.parametrize(("first", "skipped"), [(0, ()), (6, ()), (0, (4,))], ids=["whole", "late", "skips"])
def test_the_account_is_that_of_the_files_in_the_hub(hub, first, skipped):
    def hostile(quantiles, *_):
        return 3 * quantiles + 0.5

    original = pf.read_forecasts(hub)
    until = files(hub)[first - 1].name[:10] if first else None
    results = run_live(hub, hostile, first, skipped, max_harm=0.05, min_history=1, unadjusted_until=until)
    issued = pf.read_forecasts(hub)
    account = results[-1].account.iloc[0]
    original = original.merge(issued[KEY])
    for forecasts, total in ((original, account.original_wis), (issued, account.issued_wis)):
        assert pf.score(as_they_stood(hub, forecasts, account.forecast_date)).wis.sum() == pytest.approx(
            total
        )
    assert account.original_wis != account.issued_wis <= 1.05 * account.original_wis
    assert (issued.prediction % 1 == 0).all()
    assert any("no copy" in line for line in results[-1].report.lines()) == bool(skipped)


def test_a_team_that_starts_late_gets_no_credit_for_gains_that_it_never_made(hub, tmp_path):
    replayed = pf.adjust_submission(hub, tmp_path / "replay", "guarded", round="all").account.iloc[-1]
    until = files(hub)[-2].name[:10]
    fresh = pf.adjust_submission(hub, tmp_path / "one.csv", "guarded", unadjusted_until=until).account.iloc[0]
    assert fresh.issued_wis == fresh.original_wis == pytest.approx(replayed.original_wis)
    assert replayed.issued_wis < replayed.original_wis


def test_the_commands_say_how_the_account_stands(hub, tmp_path, cli):
    def said(*words):
        status, out, err = cli(*words)
        assert status == 0
        return out + err

    adjust = ("adjust", hub, "--out", tmp_path / "out.csv")
    assert "Under the limit of 5% this round made" in said(*adjust, "--method", "guarded")
    assert "Under the limit of 2% this round" in said(*adjust, "--method", "cqr", "--max-harm", "0.02")
    assert "--method guarded" in said(*adjust) and "guarded" in said(*adjust, "--method", "pretrained")
    assert "guarded" in said("compare", hub)
    status, _, err = cli(*adjust, "--max-harm", "-1")
    assert status == 1 and "0 or more" in err


def test_advice_says_when_it_has_no_limit():
    forecasts = pf.simulate_hub(8, 52, models={"narrow": (0.4, 0)})
    for max_harm in (None, 0.05):
        advice = pf.compare_methods(forecasts, methods="auto", max_harm=max_harm).recommendations.iloc[0]
        assert advice.method == "auto" and ("no limit on harm" in advice.reason) == (max_harm is None)
