"""A revision after the last round can pass the limit with no round overdrawn. Whatever looks back says so."""

import pandas as pd
import pytest
from weeks import OUTCOMES, edit, files

import postforecasts as pf

PASSED = "passed its limit on harm"
LOWERED = pf.by_round(lambda forecasts, outcomes, past: 0.5 * forecasts.prediction)


@pytest.fixture(params=[True, False], ids=["revised", "not revised"])
def hub(request, tmp_path):
    """Its first reports are far too low, so lowering the forecasts seems to gain."""
    models = {"team-a": (1, 0), "team-b": (1, 0), "hub-reference": (1, 0)}
    hub = pf.simulate_hub_folder(tmp_path / "hub", 2, 14, models=models)
    for path in files(hub, "team-*"):
        edit(path, lambda rows: rows.assign(value=rows.value // 2))

    def reported_low(rows):
        truth = rows.drop_duplicates(["location", "target_end_date"])
        low = truth.assign(observation=truth.observation // 10)
        return (
            pd.concat([low, truth.assign(as_of="2031-08-04", observation=3 * truth.observation)])
            if request.param
            else low
        )

    edit(hub / OUTCOMES, reported_low)
    return hub, request.param


def test_compare_and_ensemble_say_so(hub, cli):
    hub, is_revised = hub
    report = pf.compare_methods(hub, methods=LOWERED, max_harm=0.05, where="model=hub-reference").report
    assert any(PASSED in note for note in report.notes) == is_revised
    mean = ("--method", "mean", "--reference", "hub-reference", "--max-harm", "0.05")
    status, _, said = cli("ensemble", hub, *mean, "--round", "all", "--out", "out")
    assert status == 0
    assert (PASSED in said) == is_revised


def test_explain_limit_says_so(hub, recwarn):
    hub, is_revised = hub
    table = pf.read_forecasts(hub, where="model=hub-reference")
    updated = pf.update_predictions(table, LOWERED, versions=pf.read_versions(hub), max_harm=0.05)
    accounts = pf.explain_limit(updated, latest=False)
    before, after = (pf.score(rows).wis.sum() for rows in updated.values())
    assert not accounts.overdrawn.any()
    assert accounts.final_ratio.to_numpy() == pytest.approx(after / before)
    assert accounts.passed_limit.all() == is_revised
    assert any(PASSED in str(warning.message) for warning in recwarn) == is_revised
