"""Finding a hub's outcomes, final and as reported."""

import numpy as np
import pandas as pd
import pytest
from spellings import read, write

import postforecasts as pf
from postforecasts.core.versions import DATE
from postforecasts.hub.read.daily_outcomes import weekly_versions

HEADER = "reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value\n"
ARCHIVE = "auxiliary-data/target-data-archive"


def hub(folder, files, targets=("wk inc flu hosp",)):
    """Forecasts for Oak on 11 and 18 January. Each file is given as its rows after the header."""
    rows = [
        f"2031-01-04,{one},{h},Oak,2031-01-{4 + 7 * h},quantile,0.5,10\n" for one in targets for h in (1, 2)
    ]
    write(folder / "model-output/ash/2031-01-04-ash.csv", HEADER + "".join(rows))
    for name, text in files.items():
        write(folder / name, text.replace(" | ", "\n") + "\n")
    return folder


def listed(versions):
    days = versions[["target_end_date", "as_of"]].map(lambda day: None if pd.isna(day) else f"{day:%m-%d}")
    return days.astype(object).where(days.notna(), None).assign(value=versions.true_value).to_numpy().tolist()


SNAPSHOTS = {
    f"{ARCHIVE}/admissions_2031-01-11.csv": "date,location,value | 2031-01-04,Oak,5 | 2031-01-11,Oak,8",
    f"{ARCHIVE}/admissions_2031-01-18.csv": (
        "date,location,value | 2031-01-04,Oak,5 | 2031-01-11,Oak,9 | 2031-01-18,Oak,20"
    ),
    f"{ARCHIVE}/admissions_2031-01-29.csv": "date,location,value | 2031-01-18,Oak,21 | 2031-02-01,Oak,2",
}
CHANGES = [
    ["01-04", "01-12", 5],
    ["01-11", "01-12", 8],
    ["01-11", "01-19", 9],
    ["01-18", "01-19", 20],
    ["01-18", "01-29", 21],
]


def test_dated_files_are_versions(tmp_path):
    report = pf.ReadReport()
    assert read(hub(tmp_path, SNAPSHOTS), report=report).true_value.tolist() == [9, 21]
    assert listed(pf.read_versions(tmp_path)) == CHANGES
    assert "Found 3 versions" in report.notes[-1] and sum(report.left_out.values()) == 1


def test_a_folder_or_a_whole_hub_as_truth(tmp_path):
    file = hub(tmp_path, SNAPSHOTS) / "model-output/ash/2031-01-04-ash.csv"
    alone = write(tmp_path / "elsewhere/2031-01-04-ash.csv", file.read_text())
    for truth in (tmp_path / ARCHIVE, tmp_path, sorted((tmp_path / ARCHIVE).iterdir())):
        assert listed(pf.read_versions(alone, truth)) == CHANGES


def test_sources_add_up(tmp_path):
    """The oracle has one week and wins there. The series with a column of versions goes between the files."""
    files = SNAPSHOTS | {
        "target-data/oracle-output.csv": "target,date,location,oracle_value | wk inc flu hosp,2031-01-18,Oak,22",
        "target-data/time-series.csv": (
            "as_of,target,date,location,observation | 2031-01-15,wk inc flu hosp,2031-01-04,Oak,6"
        ),
    }
    assert read(hub(tmp_path, files)).true_value.tolist() == [9, 22]
    between = [["01-04", "01-15", 6], ["01-04", "01-19", 5]]
    assert listed(pf.read_versions(tmp_path)) == [CHANGES[0], *between, *CHANGES[1:], ["01-18", None, 22]]


@pytest.mark.parametrize("evidence", ["names", "values"])
def test_two_series_with_no_target_column_are_told_apart(tmp_path, evidence):
    first, second = ("target-hospital-admissions", "target-ed-visits-prop") if evidence == "names" else "ba"
    files = {name.replace("admissions", first): text for name, text in SNAPSHOTS.items()}
    files[f"{ARCHIVE}/{second}_2031-01-22.csv"] = (
        "date,location,value | 2031-01-11,Oak,0.1 | 2031-01-18,Oak,0.2"
    )
    if evidence == "values":
        files["target-data/oracle-output.csv"] = (
            "target,date,location,oracle_value | wk inc flu hosp,2031-01-18,Oak,21 | "
            "wk inc flu prop ed visits,2031-01-18,Oak,0.2"
        )
    assert read(
        hub(tmp_path, files, ["wk inc flu hosp", "wk inc flu prop ed visits"])
    ).true_value.tolist() == [9, 21, 0.1, 0.2]
    assert listed(pf.read_versions(tmp_path, where="target=wk inc flu hosp")) == CHANGES


def test_two_series_that_cannot_be_told_apart_are_refused(tmp_path):
    files = SNAPSHOTS | {f"{ARCHIVE}/other_2031-01-22.csv": "date,location,value | 2031-01-11,Oak,500"}
    with pytest.raises(pf.PostforecastsError, match="hold different outcomes"):
        read(hub(tmp_path, files, ["visits"]))


def test_one_file_for_each_target_and_source(tmp_path):
    head = "target,location,truth_date,value"
    files = {
        "target-data/latest-coughs.csv": f"{head} | coughs,Oak,2031-01-11,13",
        "target-data/latest-sniffles.csv": f"{head} | sniffles,Oak,2031-01-11,10",
        "target-data/A/latest-coughs.csv": f"{head} | coughs,Oak,2031-01-11,99 | coughs,Oak,2031-01-18,14",
        "target-data/B/latest-coughs.csv": head,
        "target-data/B/snapshots/2031-01-24-sniffles.csv": f"{head} | sniffles,Oak,2031-01-18,11",
        "target-data/locations.csv": "location,population | Oak,5",
    }
    assert read(hub(tmp_path, files, ["coughs", "sniffles"])).true_value.tolist() == [13, 14, 10, 11]


@pytest.mark.parametrize("name", ["truth.csv", "truth-Incident Hospitalizations.csv"])
def test_outcomes_with_no_target_belong_to_the_chosen_one(tmp_path, cli, name):
    hub(tmp_path, {name: "date,location,value | 2031-01-11,Oak,13"}, ["coughs", "sniffles"])
    assert cli("score", tmp_path, "--truth", tmp_path / name)[0] == 1
    status, out, _ = cli(
        "score", tmp_path, "--truth", tmp_path / name, "--target", "coughs", "--format", "csv"
    )
    assert status == 0 and "ash,3.0," in out


def test_files_that_were_passed_over_are_named(tmp_path, cli):
    files = {
        "target-data/latest-fevers.csv": "target,location,date,value | fevers,Oak,2031-01-11,1",
        "target-data/notes.csv": "location,date,remark | Oak,2031-01-11,cold",
        "target-data/raw/counts.csv": "location,date,value | Oak,2031-01-11,1",
    }
    status, _, err = cli("score", hub(tmp_path, files))
    assert status == 1
    for said in (
        "fevers.csv: its targets are fevers",
        "notes.csv: as a file of outcomes, no column is named",
        "counts.csv: neither its",
    ):
        assert said in err


def test_a_part_week_is_no_outcome(tmp_path, cli):
    files = {
        "truth.csv": "as_of,location,date,value | 2031-01-14,Oak,2031-01-11,10 | 2031-01-14,Oak,2031-01-18,3"
    }
    table = read(hub(tmp_path, files), tmp_path / "truth.csv")
    np.testing.assert_array_equal(table.true_value, [10, np.nan])
    only = write(tmp_path / "only.csv", "as_of,location,date,value\n2031-01-07,Oak,2031-01-11,3")
    status, _, err = cli("score", hub(tmp_path, files), "--truth", only)
    assert status == 1 and "part weeks" in err


def test_why_a_forecast_has_no_outcome(tmp_path):
    for days, reason in [
        (["01-18"], "they are from before the first outcome (2031-01-18)"),
        (["01-04", "01-18"], "the outcomes skip their place or date"),
        (["01-11"], "no outcome yet"),
    ]:
        text, report = (
            " | ".join(["date,location,value", *(f"2031-{day},Oak,1" for day in days)]),
            pf.ReadReport(),
        )
        read(hub(tmp_path, {"target-data/time-series.csv": text}), report=report)
        assert report.lines()[-1] == f"Cannot score 1 rows: {reason}."


def test_daily_versions_are_summed_once_their_week_is_whole(tmp_path):
    days = [f"2031-01-{10 if day < 10 else 13},2031-01-{day:02},Oak,1" for day in range(5, 12)]
    text = " | ".join(["as_of,date,location,value", *days, "2031-01-20,2031-01-06,Oak,4"])
    hub(tmp_path, {"truth.csv": text})
    versions = pf.read_versions(tmp_path, tmp_path / "truth.csv", daily="sum")
    assert listed(versions) == [["01-11", "01-13", 7], ["01-11", "01-20", 10]]


@pytest.mark.parametrize("seed", range(5))
def test_weekly_versions_are_the_sums_of_the_days_as_they_stood(seed):
    random = np.random.default_rng(seed)
    days = pd.date_range("2030-01-06", periods=21)
    reports = pd.MultiIndex.from_product([["a", "b"], days, range(1, 9)], names=["location", DATE, "wait"])
    daily = reports.to_frame(index=False).sample(frac=0.4, random_state=seed)
    daily["as_of"] = daily[DATE] + pd.to_timedelta(daily.pop("wait"), unit="D")
    daily["true_value"] = random.integers(100, size=len(daily)).astype(float)

    wanted = {}
    saturdays = daily[DATE] + pd.offsets.Week(n=0, weekday=5)
    for (place, saturday), week in daily.groupby(["location", saturdays]):
        for day in week.as_of:
            stood = week[week.as_of <= day].sort_values("as_of").groupby(DATE).true_value.last()
            if len(stood) == 7:
                wanted[place, saturday, day] = stood.sum()
    found = weekly_versions(daily).set_index(["location", DATE, "as_of"]).true_value
    assert wanted
    assert found.to_dict() == wanted


def test_versions_that_are_of_other_forecasts():
    forecasts = pd.DataFrame(
        {"reference_date": ["2030-01-05"], DATE: "2030-01-12", "target": "flu", "q0.5": 9}
    )
    versions = pd.DataFrame({"date": ["2030-01-12"], "target": "rsv", "as_of": "2030-01-16", "value": 4})
    with pytest.raises(pf.PostforecastsError, match=r"(?s)None of the outcomes.*its targets are rsv"):
        pf.read_versions(forecasts, versions)
