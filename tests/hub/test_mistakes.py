"""Input that can be scored, but is probably not what was meant."""

import pandas as pd
import pytest
from spellings import read
from typed_hubs import ROUNDS, TARGETS, TypedHub

import postforecasts as pf


def warnings_on(source, **options):
    report = pf.ReadReport()
    read(source, report=report, **options)
    return " ".join(note for note in report.notes if note.startswith("Warning"))


def forecasts(leads, **columns):
    """One forecast for each pair of a horizon and its days ahead."""
    horizons, days = zip(*leads, strict=True)
    made = pd.date_range("2031-01-06", periods=len(days), freq="70D")
    dates = {"forecast_date": made, "target_end_date": made + pd.to_timedelta(days, "D")}
    return pd.DataFrame(
        {"target": "visits", "horizon": horizons, "quantile": 0.5, "value": 1} | dates | columns
    )


@pytest.mark.parametrize("column", ["model", "location", "target", "age_group"])
@pytest.mark.parametrize(
    "other", ["OAK HILL", "Oak Hill.", "Ｏａｋ Hill", "Oak_Hill", "Oak\u200b Hill", "Öak Hill"]
)
def test_one_name_in_two_spellings(column, other):
    said = warnings_on(forecasts([(1, 7)] * 2, **{column: ["Oak Hill", other]}))
    assert f"{column} has names" in said and "'Oak Hill'" in said and repr(other) in said


def test_names_that_differ_in_more_than_spelling():
    names = ["65", "65+", "<65", "0-4", "04", "-4", "0.4", "1", "10", "Oak", "Oaks", "か", "が"]
    assert not warnings_on(forecasts([(1, 7)] * len(names), location=names))
    assert "'01' and '1'" in warnings_on(forecasts([(1, 7)] * 2, location=["01", "1"]))


def test_spellings_across_folders_and_in_outcomes(tmp_path):
    hub = TypedHub()
    hub.outcomes.loc[1, "location"] = "na"
    (hub.save(tmp_path) / "model-output/ash-one").rename(tmp_path / "model-output/Ash_One")
    said = warnings_on(hub.save(tmp_path), where="model=ash-one")
    assert "'Ash_One' and 'ash-one'" in said and "time-series.csv has names" in said


@pytest.mark.parametrize(
    ("leads", "said"),
    [
        ([(1, 7), (0, 7)], "horizon 0 is 7 days ahead (the DataFrame, row 1), but horizon 1 is 7 days"),
        ([(1, 14), (2, 7)], "horizon 1 is 14 days"),
        ([(1, 7), (2, 14), (2, 21)], "but horizon 2 is 21 days"),
        ([(1, 7), (1, 372)], "but horizon 1 is 372 days"),
        ([(1, 1), (2, 2), (2, 3)], "but horizon 2 is 3 days"),
    ],
)
def test_horizons_that_contradict_the_dates(leads, said):
    assert said in warnings_on(forecasts(leads))


@pytest.mark.parametrize(
    "leads",
    [[(1, -3), (2, 4)], [(1, 5), (1, 6), (1, 11), (2, 12), (2, 18)], [(1, 28), (1, 31), (2, 59), (2, 62)]],
    ids=["nowcasts", "submitted on different days", "months"],
)
def test_horizons_that_do_not(leads):
    assert not warnings_on(forecasts(leads))


def test_each_target_counts_its_own_horizons_and_models_must_agree(tmp_path):
    assert not warnings_on(forecasts([(1, 7), (7, 7)], target=["weekly", "daily"]))
    for horizon in (0, 1):
        (tmp_path / f"m{horizon}").mkdir()
        forecasts([(horizon, 7)]).to_csv(tmp_path / f"m{horizon}/f.csv", index=False)
    assert "m0/f.csv, row 2), but horizon 1" in warnings_on(tmp_path)


def adjusted(hub, folder, **options):
    top = hub.save(folder / "hub")
    return " ".join(pf.adjust_submission(top, folder / "a.csv", "cqr", **options).report.notes)


@pytest.mark.parametrize(
    ("factor", "said"), [(100, "about 100 times"), (0.001, "about 1/1,000 of"), (5, None)]
)
def test_a_round_in_another_unit(tmp_path, cli, factor, said):
    hub = TypedHub({"visits": TARGETS["visits"]})
    hub.outcomes["observation"] = 50
    hub.forecasts.loc[hub.forecasts.reference_date >= ROUNDS[-2], "value"] *= factor
    for text in (adjusted(hub, tmp_path), cli("score", tmp_path / "hub")[2]):
        assert said in text if said else "their unit" not in text


@pytest.mark.parametrize("versions", [False, True])
@pytest.mark.parametrize(("usual", "missing"), [(1, 0), (1, 1), (1, 3), (3, 0), (3, 1)])
def test_outcomes_that_are_stale(tmp_path, versions, usual, missing):
    """Only versions can show that a hub's outcomes are always late."""
    hub = TypedHub()
    published = pd.to_datetime(hub.outcomes.target_end_date) + pd.Timedelta(days=7 * usual - 3)
    hub.outcomes = hub.outcomes.assign(**{"as_of": published} if versions else {})
    hub.outcomes = hub.outcomes[published <= ROUNDS[-1 - missing]]
    stale = f"{7 * (usual + missing)} days before the forecast date" in adjusted(hub, tmp_path)
    assert stale == (missing > 0 or (usual > 1 and not versions))
    assert "git pull" not in adjusted(hub, tmp_path, round=ROUNDS[2])


def test_models_with_different_levels(tmp_path, cli):
    both = [forecasts([(1, 7)], model=m, quantile=q, observed=1) for m in "ab" for q in (0.1, 0.5, 0.9)]
    pd.concat(both[:-1]).to_csv(file := tmp_path / "f.csv", index=False)
    assert "(3 from a; 2 from b)" in cli("score", file)[2] and "quantile=0.1,0.5." in cli("score", file)[2]
    for flags in (["--where", "quantile=0.1,0.5"], ["--by", "quantile"], ["--model", "a"]):
        assert not cli("score", file, *flags)[2]


def test_a_code_without_its_zero_learns_from_its_series(tmp_path):
    hub = TypedHub()
    adjusted(hub, tmp_path / "right")
    hub.forecasts.loc[
        (hub.forecasts.reference_date == ROUNDS[-1]) & (hub.forecasts.location == "01"), "location"
    ] = "1"
    said = adjusted(hub, tmp_path)
    assert "1 with 01" in said and "lists no location '1'" in said and "spelling" not in said
    assert read(tmp_path / "a.csv").prediction.equals(read(tmp_path / "right/a.csv").prediction)
