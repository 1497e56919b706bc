"""A pandas Period stands for its last day, however it comes."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from spellings import as_text, read

import postforecasts as pf
from postforecasts.hub.files.periods import last_days, stored_periods

#: The last days of the period that holds 2 January 2030 and of the next two, from a calendar.
LAST_DAYS = {
    "D": ["2030-01-02", "2030-01-03", "2030-01-04"],
    "W": ["2030-01-06", "2030-01-13", "2030-01-20"],
    "W-SAT": ["2030-01-05", "2030-01-12", "2030-01-19"],
    "W-WED": ["2030-01-02", "2030-01-09", "2030-01-16"],
    "M": ["2030-01-31", "2030-02-28", "2030-03-31"],
    "2M": ["2030-02-28", "2030-04-30", "2030-06-30"],
    "Q": ["2030-03-31", "2030-06-30", "2030-09-30"],
    "Q-FEB": ["2030-02-28", "2030-05-31", "2030-08-31"],
    "Y": ["2030-12-31", "2031-12-31", "2032-12-31"],
}


def forecasts(times):
    return pd.DataFrame(
        {"forecast_date": times[:2], "date": times[1:], "quantile": 0.5, "value": [3, 4], "model": "m"}
    )


def periods(frequency):
    return pd.period_range("2030-01-02", periods=3, freq=frequency)


def with_last_days(frequency):
    return read(forecasts(LAST_DAYS[frequency]))


@pytest.mark.parametrize("frequency", LAST_DAYS)
def test_each_frequency_in_a_table_and_in_files(tmp_path, frequency):
    table = forecasts(periods(frequency))
    table.to_parquet(tmp_path / "f.parquet")
    table.to_feather(tmp_path / "f.arrow")
    for source in (table, tmp_path / "f.parquet", tmp_path / "f.arrow"):
        report = pf.ReadReport()
        pd.testing.assert_frame_equal(read(source, report=report), with_last_days(frequency))
        assert "Took each period in forecast_date, date to stand for its last day." in report.notes


@pytest.mark.parametrize(
    "stored",
    [
        lambda table: table.set_index(["model", "date"]),
        lambda table: table.astype({"date": object}),
        lambda table: table.astype({"date": "category"}),
        pa.table,
    ],
    ids=["index", "objects", "categories", "arrow"],
)
def test_each_way_to_hold_them(stored):
    pd.testing.assert_frame_equal(read(stored(forecasts(periods("M")))), with_last_days("M"))


def test_an_index_in_a_parquet_file(tmp_path):
    forecasts(periods("W")).set_index("date").to_parquet(tmp_path / "f.parquet")
    pd.testing.assert_frame_equal(read(tmp_path / "f.parquet"), with_last_days("W"))


def test_a_file_whose_type_arrow_has_not_been_told_of():
    """So it is in a new process, where the type is only a field's metadata."""
    metadata = {
        "ARROW:extension:name": "pandas.period",
        "ARROW:extension:metadata": json.dumps({"freq": "M"}),
    }
    field = pa.field("date", pa.int64(), metadata=metadata)
    table = pa.table([[721, None]], pa.schema([field]))
    assert last_days(stored_periods(table, 0)).cast(pa.string()).to_pylist() == ["2030-02-28", None]


@pytest.mark.parametrize("frequency", ["W", "W-SAT", "M", "Q"])
def test_periods_as_pandas_spells_them(tmp_path, frequency):
    forecasts(periods(frequency)).to_csv(tmp_path / "f.csv", index=False)
    report = pf.ReadReport()
    pd.testing.assert_frame_equal(read(tmp_path / "f.csv", report=report), with_last_days(frequency))
    assert "Took each period in forecast_date, date to stand for its last day." in report.notes


def test_a_month_among_dates_is_a_date_cut_short():
    with pytest.raises(pf.PostforecastsError, match="'2030-02' is not a date"):
        read(forecasts(["2030-01-31", "2030-02", "2030-03-31"]))


def test_a_missing_period_is_a_missing_date():
    table = forecasts(periods("M"))
    table.loc[1, "date"] = pd.NaT
    assert read(table).prediction.tolist() == [3]


def test_hours_are_refused():
    table = forecasts(periods("h")).assign(forecast_date="2030-01-01")
    with pytest.raises(pf.PostforecastsError, match="shorter than a day"):
        read(table)


def test_outcomes_and_versions():
    months = periods("M")
    versions = pd.DataFrame({"date": months[1], "as_of": [months[2], months[2] + 1], "value": [7, 9]})
    np.testing.assert_array_equal(read(forecasts(months), versions.set_index("date")).true_value, [9, np.nan])
    found = pf.read_versions(forecasts(months), versions)
    assert found.as_of.astype(str).tolist() == ["2030-03-31", "2030-04-30"]
    assert set(found.target_end_date.astype(str)) == {"2030-02-28"}


def test_what_is_written_has_the_last_days(tmp_path):
    table = forecasts(periods("M")).assign(observed=5)
    pf.adjust_submission(table, tmp_path / "a.csv", "cqr", round="all")
    assert as_text(tmp_path / "a.csv").date.tolist() == LAST_DAYS["M"][1:]
