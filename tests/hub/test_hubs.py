"""Finding a hub's layout, and giving each forecast its outcome."""

import shutil

import pandas as pd
import pytest
from spellings import CLEAN, REFUSED, SAME, as_text, assert_is_clean, read, saved, typed, write

import postforecasts as pf

FORECASTS = as_text(CLEAN).drop(columns="observed")
OUTCOMES = as_text(CLEAN)[["target_end_date", "location", "target", "observed"]].drop_duplicates()
LEGACY = """\
forecast_date,target,target_end_date,location,type,quantile,value
2021-03-08,1 wk ahead inc case,2021-03-13,XA,quantile,0.5,30
2021-03-08,1 wk ahead inc case,2021-03-13,XA,point,NA,31
2021-03-08,2 wk ahead inc case,2021-03-20,XA,quantile,0.5,40
"""


def hub(folder, outcomes=OUTCOMES, name="time-series.csv", forecasts=FORECASTS):
    write(folder / "model-output/team-a/2024-01-06-team-a.csv", forecasts.to_csv(index=False))
    write(folder / "target-data" / name, outcomes.to_csv(index=False))
    return folder


def test_a_hub_its_parts_and_its_archive(tmp_path):
    folder = hub(tmp_path / "hub")
    write(
        folder / "model-output/team-b/2024-01-06-team-b.parquet",
        saved(typed().drop(columns="observed").to_parquet),
    )
    for source in (
        folder,
        folder / "model-output",
        shutil.make_archive(tmp_path / "all", "gztar", tmp_path, "hub"),
    ):
        table = read(source)
        assert table.model.unique().tolist() == ["team-a", "team-b"]
        assert_is_clean(table.query("model == 'team-b'"))
    assert_is_clean(read(folder / "model-output/team-a"))


def test_the_latest_version_of_an_outcome_counts(tmp_path):
    versions = pd.concat(
        [OUTCOMES.assign(as_of="2024-03-01"), OUTCOMES.assign(as_of="2024-02-01", observed=0)]
    )
    assert_is_clean(read(hub(tmp_path, versions.rename(columns={"observed": "observation"}))))


def test_oracle_output_duplicates_no_rows(tmp_path):
    oracle = OUTCOMES.rename(columns={"observed": "oracle_value"})
    parts = [oracle.assign(output_type=kind, horizon=h) for kind in ("quantile", "mean") for h in (-1, 0, 1)]
    parts.append(oracle.assign(output_type="pmf", output_type_id="up", oracle_value=1, horizon=0))
    assert_is_clean(read(hub(tmp_path, pd.concat(parts), "oracle-output.csv")))


def test_conflicting_outcomes_of_ones_own_are_refused(tmp_path):
    top = hub(tmp_path, pd.concat([OUTCOMES, OUTCOMES.head(1).assign(observed=1)]))
    with pytest.raises(pf.PostforecastsError, match=r"time-series\.csv, rows 2, 5: two outcomes"):
        read(top, top / "target-data/time-series.csv")


@pytest.mark.parametrize("column", ["age_group", "ward"])
def test_further_tasks_join_the_series(tmp_path, column):
    forecasts = pd.concat(FORECASTS.assign(**{column: group}) for group in ("young", "old"))
    outcomes = pd.concat(
        [OUTCOMES.assign(**{column: "young"}), OUTCOMES.assign(**{column: "old"}, observed=5)]
    )
    table = read(hub(tmp_path, outcomes, forecasts=forecasts))
    assert_is_clean(table[table[column] == "young"])
    assert set(table.true_value[table[column] == "old"]) == {5} and len(pf.score(table)) == 6
    with pytest.raises(pf.PostforecastsError, match=f"no {column} column"):
        read(tmp_path, OUTCOMES)


def test_unusable_rows_are_counted_by_reason(tmp_path):
    first = FORECASTS.head(1)
    others = [
        first.assign(output_type="pmf", output_type_id="up"),
        first.assign(target="peak", horizon="", target_end_date=""),
    ]
    report = pf.ReadReport()
    table = read(hub(tmp_path, OUTCOMES.head(2), forecasts=pd.concat([FORECASTS, *others])), report=report)
    assert (len(table), report.no_outcome) == (6, 2) and report.unknown_locations == {"Zürich"}
    assert report.left_out == {"pmf output": 1, "no target date, as for a peak target": 1}
    with pytest.warns(pf.PostforecastsWarning, match="Left out 1 rows: pmf"):
        pf.read_forecasts(tmp_path)


def test_daily_outcomes_are_summed_to_whole_weeks(tmp_path):
    write(tmp_path / "data-processed/team/2021-03-08-team.csv", LEGACY)
    days = pd.DataFrame(
        {"date": pd.date_range("2021-03-06", "2021-03-19"), "location": "XA", "value": range(14)}
    )
    write(tmp_path / "data-truth/truth-Incident Cases.csv", days.to_csv(index=False))
    table = read(tmp_path)
    assert table[["model", "target_type", "horizon"]].to_numpy().tolist() == [
        ["team", "Cases", 1],
        ["team", "Cases", 2],
    ]
    assert table.true_value.fillna(-1).tolist() == [sum(range(1, 8)), -1]


def test_samples_when_asked():
    draws = pd.concat(
        [FORECASTS.head(1).assign(output_type="sample", output_type_id=f"s{n}", value=n) for n in range(101)]
    )
    with pytest.raises(pf.PostforecastsError, match="--samples"):
        read(draws)
    table = read(draws, samples=True)
    assert table.prediction.tolist() == pytest.approx([100 * level for level in pf.HUB_LEVELS])


def test_one_broken_file_is_named_and_can_be_skipped(tmp_path, cli):
    write(hub(tmp_path) / "model-output/team-a/2024-01-13-team-a.csv", b"\x00\x01 broken")
    status, _, err = cli("score", tmp_path)
    assert status == 1 and "2024-01-13-team-a.csv" in err and "--skip-bad-files" in err
    status, out, err = cli("score", tmp_path, "--skip-bad-files")
    assert status == 0 and "team-a" in out and "Skipped" in err


@pytest.mark.parametrize("name", [name for name in SAME if "no target" not in name])
def test_odd_files_among_plain_ones(tmp_path, name):
    plain = CLEAN.replace("2024-", "2025-").replace("2023-", "2024-").replace("ü", "u")
    content = SAME[name].replace("ü", "u") if isinstance(SAME[name], str) else SAME[name]
    write(tmp_path / "model-output/a/1.csv", content)
    write(tmp_path / "model-output/a/2.csv", plain)
    table = read(tmp_path).replace({"location": {"Zurich": "Zürich"}})
    assert len(table) == 12
    assert_is_clean(table[table.forecast_date < "2025"])


def test_one_file_never_settles_anothers_dates(tmp_path):
    for number, content in enumerate([SAME["%d/%m/%Y"].replace("2024", "2025"), REFUSED["day or month"][0]]):
        write(tmp_path / f"model-output/a/{number}.csv", content.replace("ü", "u"))
    with pytest.raises(pf.PostforecastsError, match=r"1\.csv.*day first or month first"):
        read(tmp_path)
