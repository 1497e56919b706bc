"""A user's function of a round's tables: what it sees, what it may return, and where it runs."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import postforecasts as pf
from postforecasts.methods.from_file import load_method

pytestmark = pytest.mark.filterwarnings("ignore::postforecasts.PostforecastsWarning")

MODELS = {"narrow": (0.4, 0), "fine": (1, 0)}
HUB = pf.simulate_hub(2, 6, models=MODELS, horizons=[1, 2], quantiles=[0.25, 0.5, 0.75])
PLACE = ["location", "target_type"]
OUTCOME = [*PLACE, "target_end_date"]
ROW = ["model", *PLACE, "horizon", "forecast_date", "target_end_date", "quantile", "prediction"]
WEEK = pd.Timedelta(days=7)


def seen(table, **arguments):
    """The tables of each call, by model and round. The spy then wrecks them."""
    calls = {}

    def spy(forecasts, outcomes, past):
        key = (forecasts.model.iloc[0], forecasts.forecast_date.iloc[0])
        assert key not in calls
        calls[key] = (forecasts.copy(), outcomes.copy(), past.copy())
        result = forecasts.prediction.to_numpy() + 1
        for one in (forecasts, outcomes, past):
            assert not one.attrs and one.index.equals(pd.RangeIndex(len(one)))
            one.loc[:, "location"] = "nowhere"
            one.iloc[:, -1] = -1.0
            one.index = one.index[::-1]
        return result

    before = table.copy()
    result = pf.update_predictions(table, pf.by_round(spy), **arguments)["spy"]
    pd.testing.assert_frame_equal(table, before)
    assert result.prediction.equals(table.prediction + 1)
    assert set(calls) == set(zip(table.model, table.forecast_date, strict=True))
    return calls


def assert_same_rows(got, expected):
    assert set(got.columns) == set(expected.columns)
    columns = list(got.columns)
    got, expected = (one[columns].sort_values(columns, ignore_index=True) for one in (got, expected))
    pd.testing.assert_frame_equal(got, expected, check_dtype=False)


def assert_sees(table, known_on, tasks=(), **arguments):
    """`known_on(day)` gives the outcomes that the model could know."""
    place = [*PLACE, *tasks]
    for (model, day), (forecasts, outcomes, past) in seen(table, **arguments).items():
        own = table.loc[(table.model == model) & (table.forecast_date <= day), [*ROW, *tasks]]
        known = known_on(day)[[*OUTCOME, *tasks, "true_value"]].merge(own[place].drop_duplicates())
        assert_same_rows(forecasts, own[own.forecast_date == day])
        assert_same_rows(outcomes, known)
        assert_same_rows(past, own[own.forecast_date < day].merge(known, "left"))
        assert outcomes.equals(outcomes.sort_values([*place, "target_end_date"]))


def latest(versions, key=OUTCOME):
    return versions.sort_values("as_of").drop_duplicates(key, keep="last")


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), delay=st.sampled_from([1, 3, 10]))
def test_it_sees_revisions_as_they_stood(seed, delay):
    """The versions begin before the forecasts, which have gaps, several sets of levels and no order."""
    hub = pf.simulate_hub(2, 8, models=MODELS, horizons=[1, 2], quantiles=[0.25, 0.5, 0.75], seed=seed)
    versions = pf.simulate_versions(hub, late=0.3, seed=seed)
    table = hub[hub.forecast_date >= hub.forecast_date.min() + 4 * WEEK].sample(frac=0.5, random_state=seed)
    late = (table.location == hub.location.iloc[0]) & (table.forecast_date == table.forecast_date.min())
    table = table[~late].assign(score=1.0)
    table.attrs["outcomes"] = hub

    def known_on(day):
        is_due = versions.target_end_date <= day - pd.Timedelta(days=delay)
        return latest(versions[(versions.as_of <= day) & is_due])

    assert_sees(table, known_on, versions=versions, reporting_delay=delay, cv_init_training=0.5)


@pytest.mark.parametrize("protocol", ["realtime", "one_step"])
def test_final_outcomes_come_after_the_delay(protocol):
    final = HUB.drop_duplicates(OUTCOME)
    assert_sees(
        HUB, lambda day: final[final.target_end_date <= day - WEEK], reporting_delay=7, protocol=protocol
    )


def test_it_says_that_it_stays_in_real_time():
    with pytest.warns(pf.PostforecastsWarning, match="doubled always runs in real time"):
        pf.update_predictions(HUB, pf.by_round(doubled), protocol="one_step")


def test_a_nowcast_never_sees_its_own_final_outcome():
    table = HUB.assign(forecast_date=HUB.forecast_date + 2 * WEEK)
    calls = seen(table)
    for forecasts, outcomes, past in calls.values():
        first = forecasts.target_end_date.min()
        assert (outcomes.target_end_date < first).all()
        assert past.true_value.notna().equals(past.target_end_date < first)
    assert len(outcomes)


def test_final_outcomes_stand_in_only_until_a_targets_versions_begin():
    versions = pf.simulate_versions(HUB, late=0)
    start = HUB.forecast_date.min() + 4 * WEEK
    is_late = versions.target_type == versions.target_type.iloc[0]
    versions.loc[is_late, "as_of"] = versions.as_of[is_late].clip(lower=start)
    versions = versions.drop_duplicates([*OUTCOME, "as_of"], keep="last")
    final = HUB[HUB.target_type == versions.target_type.iloc[0]].drop_duplicates(OUTCOME)

    def known_on(day):
        reported = latest(versions[versions.as_of <= day])
        return reported if day >= start else pd.concat([reported, final[final.target_end_date < day]])

    assert_sees(HUB, known_on, versions=versions)


def test_further_tasks_and_integer_days():
    days = {
        name: (HUB[name] - HUB.forecast_date.min()).dt.days for name in ("forecast_date", "target_end_date")
    }
    young = HUB.assign(**days, age_group="young")
    table = pd.concat(
        [young, young.assign(age_group="old", true_value=young.true_value * 2)], ignore_index=True
    )
    final = table.drop_duplicates([*OUTCOME, "age_group"])
    assert_sees(table, lambda day: final[final.target_end_date < day], ["age_group"])


def test_scenarios_share_their_outcomes():
    table = pd.concat([HUB.assign(scenario_id=name) for name in "AB"], ignore_index=True)
    plain = seen(HUB)
    for key, (forecasts, outcomes, _) in seen(table).items():
        assert set(forecasts.scenario_id) == {"A", "B"}
        pd.testing.assert_frame_equal(outcomes, plain[key][1])


def doubled(forecasts, outcomes, past):
    return forecasts["prediction"] * 2


@pytest.mark.parametrize(
    "answer",
    [
        lambda rows: (rows.prediction * 2).tolist(),
        lambda rows: rows.sort_values("prediction").prediction.astype("Float64") * 2,
        lambda rows: rows.groupby("horizon").prediction.apply(lambda own: own * 2),
        lambda rows: rows.set_index("location").prediction * 2,
    ],
)
def test_what_it_may_return(answer):
    method = pf.by_round(lambda forecasts, outcomes, past: answer(forecasts), "mine")
    assert pf.update_predictions(HUB, method)["mine"].prediction.equals(HUB.prediction * 2)


def test_the_result_is_sorted_and_clipped():
    method = pf.by_round(lambda forecasts, *_: -forecasts["quantile"], "mine")
    result = pf.update_predictions(HUB, method, lower_limit=-0.6)["mine"]
    assert result.prediction.tolist() == [-0.6, -0.5, -0.25] * (len(HUB) // 3)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda rows: rows.prediction[1:], "the length 23.* 24 rows"),
        (lambda rows: rows.prediction.shift(), "NaN or infinity for rows 0 .*horizon 1, level 0.25"),
        (lambda rows: None, "nothing"),
        (lambda rows: rows, "a whole table"),
        (lambda rows: 1.0, "shape"),
        (lambda rows: rows.location, "not numbers"),
        (lambda rows: rows["wis"], "KeyError: 'wis'"),
        (lambda rows: sys.exit(), "SystemExit$"),
    ],
)
def test_a_failure_names_the_model_and_the_round(answer, message):
    day = HUB.forecast_date.max()

    def mine(forecasts, outcomes, past):
        is_chosen = forecasts.model[0] == "narrow" and forecasts.forecast_date[0] == day
        return answer(forecasts) if is_chosen else forecasts.prediction

    with pytest.raises(pf.MethodError, match=f"narrow in the round of {day.date()}: .*{message}") as caught:
        pf.update_predictions(HUB, pf.by_round(mine))
    was_raised = message.startswith(("KeyError", "SystemExit"))
    assert isinstance(caught.value.__cause__, KeyError | SystemExit) == was_raised
    assert ("in mine" in pickle.loads(pickle.dumps(caught.value)).trace) == was_raised


@pytest.mark.parametrize("answer", [lambda rows: rows["true_value"], lambda rows: rows.true_value])
def test_a_column_that_is_missing_is_told_with_those_there_are(answer):
    def mine(forecasts, outcomes, past):
        del forecasts["horizon"]
        return answer(forecasts)

    with pytest.raises(pf.MethodError) as caught:
        pf.update_predictions(HUB, pf.by_round(mine))
    assert f"`forecasts` has the columns {', '.join(ROW)}. `past` has those and true_value." in str(
        caught.value
    )
    assert "`outcomes` has location, target_type, target_end_date, true_value." in str(caught.value)


@pytest.mark.parametrize("column", ["quantile", "horizon", "prediction", "target_type"])
def test_numbers_that_lost_their_rows_get_a_warning(column):
    def mine(forecasts, outcomes, past):
        if forecasts.model[0] == "narrow":
            forecasts = forecasts.sort_values(column, ignore_index=True)
        return 1.1 * forecasts.prediction

    with pytest.warns(pf.PostforecastsWarning, match="wrong order: in most rounds of narrow, they"):
        pf.update_predictions(HUB, pf.by_round(mine))


def latest_report(forecasts, outcomes):
    return forecasts.join(outcomes.groupby(PLACE).true_value.last(), on=PLACE).true_value.fillna(0)


@pytest.mark.parametrize(
    "answer",
    [
        lambda rows, _: rows.sort_values("quantile").prediction,
        lambda rows, _: rows.prediction * 100,
        lambda rows, _: rows.prediction * 0,
        lambda rows, outcomes: latest_report(rows, outcomes) * (0.5 + rows["quantile"]),
    ],
)
def test_a_bold_method_is_not_taken_for_one_that_lost_its_rows(answer):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Method")
        result = pf.update_predictions(HUB, pf.by_round(lambda rows, known, _: answer(rows, known), "mine"))
    assert len(result["mine"]) == len(HUB)


def test_the_two_kinds_of_function_are_told_apart():
    with pytest.raises(pf.PostforecastsError, match=r"by_round\(doubled\)"):
        pf.update_predictions(HUB, doubled)
    with pytest.raises(pf.PostforecastsError, match="three arguments"):
        pf.by_round(lambda a, b, c, d: a)


def test_a_function_of_one_forecast_counts_what_it_passed_over():
    calls = []

    def mine(quantiles, levels, past_quantiles, past_outcomes):
        calls.append(1)
        return quantiles

    with pytest.warns(pf.PostforecastsWarning) as caught:
        result = pf.update_predictions(HUB, mine)
    total = len(HUB) // 3
    assert f"passed over {total - len(calls)} of {total} forecasts, of fine, narrow." in str(
        caught[0].message
    )
    assert list(result["mine"]) == list(result["original"])


def test_scores_a_limit_and_an_ensembles_members():
    method = pf.by_round(doubled)
    expected = pf.score(HUB.assign(prediction=HUB.prediction * 2)).wis.sum()
    free = pf.score_methods(HUB, method).groupby("method").wis.sum()
    assert free["doubled"] == pytest.approx(expected) and expected > 2 * free["original"]

    def the_same_by_forecast(quantiles, *_):
        return quantiles * 2

    # From its second round on, the other kind of function proposes the same.
    def after_the_first(forecasts, outcomes, past):
        return forecasts.prediction * (1 if past.empty else 2)

    hub = pf.simulate_hub(2, 20, models=MODELS, horizons=[1])
    both = [pf.by_round(after_the_first), the_same_by_forecast]
    held = pf.update_predictions(hub, both, max_harm=0.05, min_history=1)
    assert held["after_the_first"].prediction.equals(held["the_same_by_forecast"].prediction)
    assert 1 < pf.score(held["after_the_first"]).wis.sum() / pf.score(hub).wis.sum() <= 1.05

    hub = pf.simulate_hub(1, 6, quantiles=[0.25, 0.5, 0.75])
    same = pf.by_round(lambda forecasts, *_: forecasts.prediction)
    none, unchanged, changed = (
        pf.ensemble_models(hub, "guarded", adjust_members=one).prediction for one in (None, same, method)
    )
    np.testing.assert_allclose(unchanged, none)
    assert not np.allclose(changed, none)


MINE = """
from __future__ import annotations
import dataclasses, functools
import postforecasts as pf

@dataclasses.dataclass
class Memory:
    rounds: int = 0

@functools.cache
def memory_of(model):
    return Memory()

def counting(forecasts, outcomes, past):
    memory = memory_of(forecasts["model"][0])
    memory.rounds = 1 if past.empty else memory.rounds + 1
    return forecasts["prediction"] * 0 + memory.rounds + len(outcomes)

def broken(forecasts, outcomes, past):
    return forecasts["no such column"]

wrapped = pf.by_round(counting)
recent = pf.configure("cqr", window=8)
auto = counting
number = 3
"""


@pytest.fixture
def mine(tmp_path):
    path = tmp_path / "C: drive, with a comma" / "mine.py"
    path.parent.mkdir()
    path.write_text(MINE)
    return path


def test_a_function_with_a_memory_gives_the_same_live_as_in_a_replay(hub_folder, mine, tmp_path, cli):
    for name, round in (("counting", "latest"), ("wrapped", "all")):
        arguments = ["--model", "fine", "--round", round, "--out", tmp_path / f"{round}.csv"]
        assert cli("adjust", hub_folder, "--method", f"{mine}:{name}", *arguments)[0] == 0
    live, replay = (pd.read_csv(tmp_path / f"{round}.csv") for round in ("latest", "all"))
    assert len(live) and len(live.merge(replay)) == len(live)
    assert live.query("output_type == 'quantile'").value.unique().tolist() == [14 + 13 * 3]


@pytest.mark.parametrize("command", ["adjust", "compare"])
def test_a_command_passes_a_warning_on_in_plain_words(hub_folder, tmp_path, cli, command):
    warnings.simplefilter("always", pf.PostforecastsWarning)
    file = tmp_path / "lost.py"
    file.write_text("def lost(rows, *_):\n    return rows.sort_values('quantile').prediction.to_numpy()\n")
    out = ["--out", tmp_path / "out"] if command == "adjust" else []
    status, _, err = cli(command, hub_folder, "--model", "fine", "--method", f"{file}:lost", *out)
    assert status == 0 and err.count("Warning: Method 'lost' may return its numbers in the wrong order") == 1
    assert "PostforecastsWarning" not in err


def test_compare_takes_methods_from_a_file(hub_folder, mine, cli):
    methods = [f"--method={name}" for name in (f"{mine}:counting", f"{mine}:recent", "cqr")]
    status, out, _ = cli("compare", hub_folder, "--model", "fine", "--format", "csv", *methods)
    assert status == 0 and all(f",{name}," in out for name in ("counting", "recent", "cqr"))


def test_the_command_shows_the_users_traceback(hub_folder, mine, tmp_path, cli):
    status, _, err = cli("adjust", hub_folder, "--method", f"{mine}:broken", "--out", tmp_path / "out")
    assert status == 1 and 'return forecasts["no such column"]' in err and "for fine in the round of" in err
    assert "by_round.py" not in err and not (tmp_path / "out").exists()


def test_a_comparison_does_not_skip_a_broken_method(hub_folder, mine, cli):
    status, out, err = cli("compare", hub_folder, "--method", f"{mine}:broken", "--method", "cqr")
    assert status == 1 and not out
    assert 'return forecasts["no such column"]' in err and "in the round of" in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{}", "FILE.py:NAME"),
        ("{}x:counting", "there is no file"),
        ("{}:countin", "Did you mean 'counting'"),
        ("{}:number", "not a function"),
    ],
)
def test_mistakes_in_naming_a_file(mine, text, message):
    with pytest.raises(pf.PostforecastsError, match=message):
        load_method(text.format(mine))


def test_a_file_that_does_not_run(mine):
    mine.write_text("def mine(:\n")
    with pytest.raises(pf.MethodError, match=r"Cannot load .*SyntaxError") as caught:
        load_method(f"{mine}:mine")
    assert "def mine(:" in caught.value.trace


def test_a_file_that_exits_is_no_success(hub_folder, mine, cli):
    mine.write_text("import sys\nsys.exit(0)\n")
    status, _, err = cli("compare", hub_folder, "--method", f"{mine}:mine")
    assert status == 1 and "Cannot load" in err and "sys.exit(0)" in err


def test_a_method_from_a_file_reaches_a_process_without_the_file(mine):
    method = load_method(f"{mine}:auto")
    assert method.name == "mine.py:auto"
    expected = pf.update_predictions(HUB, method)[method.name].prediction.sum()
    mine.unlink()
    code = (
        "import pickle, sys, postforecasts as pf; table, method = pickle.load(sys.stdin.buffer); "
        "print(pf.update_predictions(table, method)[method.name].prediction.sum())"
    )
    assert (
        float(subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps((HUB, method))))
        == expected
    )
