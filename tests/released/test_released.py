"""What a release offered, and what users stored with it, keeps working."""

import json
import pkgutil
from pathlib import Path

import interface
import numpy as np
import pandas as pd
import pytest

import postforecasts as pf
from postforecasts.methods.pretrained import with_coefficients
from postforecasts.methods.pretrained.stored import Fit

HERE = Path(__file__).parent
each_release = pytest.mark.parametrize("release", sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
MEMBERS = ["cqr", "qsa_flexible", "auto"]
#: These defaults printed as 1, but stood for "not given", unlike a 1 that was passed. None says so.
RESPELT = {
    ("postforecasts.adjust_submission", "reporting_delay"): "KEYWORD_ONLY None",
    ("postforecasts.compare_methods", "reporting_delay"): "KEYWORD_ONLY None",
}


def positional(arguments):
    return [name for name, how in arguments.items() if how.startswith("POSITIONAL")]


@each_release
def test_names_keep_their_arguments(release):
    for name, then in json.loads(release.read_text()).items():
        if "." not in name:  # a command
            continue
        now = interface.arguments(pkgutil.resolve_name(":".join(name.rsplit(".", 1))))
        if now != then:
            for argument, how in then.items():
                assert now[argument] == RESPELT.get((name, argument), how), (name, argument)
            assert positional(now)[: len(positional(then))] == positional(then), name
            added = [how for argument, how in now.items() if argument not in then]
            assert not [how for how in added if how.endswith("required") and "VAR_" not in how], name


@each_release
def test_commands_keep_their_flags(release):
    today = interface.flags()
    for command, then in json.loads(release.read_text()).items():
        assert "." in command or then.items() <= today[command].items(), command


def test_a_stored_result_opens_whole():
    """The file is `add_ensemble` of these members on a simulated hub, as 756f133 saved it."""
    stored = pd.read_parquet(HERE / "756f133.parquet")
    original = stored[stored.method == "original"][list(pf.simulate_hub(1, 1).columns)]
    again = pf.add_ensemble(pf.update_predictions(original, MEMBERS, cv_init_training=0.5))
    pd.testing.assert_frame_equal(again, stored, rtol=1e-9)
    refitted = pf.add_ensemble(stored, MEMBERS, name="again").query("method == 'again'")
    np.testing.assert_allclose(refitted.prediction, stored.query("method == 'ensemble'").prediction)
    for read in (pf.eval_methods, pf.fitted_parameters, pf.ensemble_weights, pf.explain_auto, pf.score):
        pd.testing.assert_frame_equal(read(stored), read(again), rtol=1e-7)
    assert len(pf.read_forecasts(HERE / "756f133.parquet")) == len(stored)


def test_a_result_as_reported_and_its_coefficients_open_whole():
    """The files are `auto` and `pretrained` on a simulated hub, and the shipped fit, as 238e3c3 saved them."""
    stored = pd.read_parquet(HERE / "238e3c3.parquet")
    original = stored[stored.method == "original"][list(pf.simulate_hub(1, 1).columns)]
    versions = pf.simulate_versions(original)
    for method in ("pretrained", with_coefficients(Fit.read(HERE / "238e3c3.toml").coefficients)):
        again = pf.collect_predictions(pf.update_predictions(original, ["auto", method], versions=versions))
        pd.testing.assert_frame_equal(again, stored, rtol=1e-9)
    for read in (pf.eval_methods, pf.fitted_parameters, pf.explain_auto, pf.explain_pretrained, pf.score):
        pd.testing.assert_frame_equal(read(stored), read(again), rtol=1e-7)


@pytest.mark.filterwarnings("ignore::postforecasts.PostforecastsWarning")
def test_results_under_a_limit_open_whole():
    """The files are `guarded` and the guarded ensemble on a simulated hub, and their accounts, as 5cf2a7b gave them."""
    stored = pd.read_parquet(HERE / "5cf2a7b.parquet")
    ensemble = pd.read_parquet(HERE / "5cf2a7b-ensemble.parquet")
    accounts = pd.concat([pf.explain_limit(table, latest=False) for table in (stored, ensemble)])
    then = pd.read_csv(HERE / "5cf2a7b-accounts.csv")
    np.testing.assert_allclose(accounts[then.columns].to_numpy(float), then.to_numpy(float), atol=1e-9)
    assert len(pf.explain_pretrained(stored)) and len(pf.fitted_parameters(stored))
    assert len(pf.score(stored)) * 5 == len(stored) == len(pf.read_forecasts(HERE / "5cf2a7b.parquet"))
    assert pf.ensemble_weights(ensemble).member.nunique() == 6
