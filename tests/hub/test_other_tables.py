"""Ordinary tables from other tools, and time steps other than weeks that end on the target date."""

import inspect
import io
from dataclasses import fields
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from spellings import CLEAN, as_text, assert_is_clean, read, typed, write
from typed_hubs import LAST, ROUNDS, TARGETS, TypedHub, assert_same_forecasts

import postforecasts as pf
from postforecasts.hub.configure.options import ReadOptions
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files.sources import Source
from postforecasts.hub.findings import Findings
from postforecasts.hub.read.layouts import forecast_rows
from postforecasts.hub.read.rows import open_sheet

STATSFORECAST = """\
unique_id,ds,cutoff,y,ETS,ETS-lo-90,ETS-hi-90,Auto-ARIMA,Auto-ARIMA-lo-80,Auto-ARIMA-hi-80
A,2030-01-12,2030-01-05,12,10,5,15,11,9,13
A,2030-01-19,2030-01-12,20,10,5,15,11,9,13
"""


def test_statsforecasts_columns(tmp_path):
    table = read(write(tmp_path / "f.csv", STATSFORECAST))
    first = table[table.true_value == 12].sort_values(["model", "quantile"])
    assert first["quantile"].tolist() == [0.1, 0.5, 0.9, 0.05, 0.5, 0.95] and set(table.location) == {"A"}
    assert first.prediction.tolist() == [9, 11, 13, 5, 10, 15]
    shouted = write(tmp_path / "g.csv", STATSFORECAST.replace("ETS-lo-90", "ets LO 90").replace("ds,", "DS,"))
    assert read(shouted).prediction.equals(table.prediction)
    rows = pd.read_csv(io.StringIO(STATSFORECAST))
    pd.testing.assert_frame_equal(read(rows.set_index("unique_id")), table)
    pd.testing.assert_frame_equal(read(rows.drop(columns="y"), rows[["unique_id", "ds", "y"]]), table)
    pf.adjust_submission(
        tmp_path / "f.csv", tmp_path / "a.csv", lambda q, *_: q + 1, min_history=1, reporting_delay=0
    )
    assert as_text(tmp_path / "a.csv").iloc[0].tolist()[3:] == ["20", "11", "6", "16", "12", "10", "14"]


def test_a_column_called_y_is_no_outcome_elsewhere():
    assert read(typed().drop(columns="observed").assign(y=1)).true_value.isna().all()


def as_polars_gives_it(frame):
    """Text as views, categories as a dictionary of views, and dates without a time."""

    def column(name, values):
        if name == "location":
            codes, names = pd.factorize(values)
            return pa.DictionaryArray.from_arrays(
                codes.astype("uint32"), pa.array(list(names), pa.string_view())
            )
        if values.dtype.kind == "M":
            return pa.array(values).cast(pa.date32())
        return pa.array(list(values), pa.string_view() if values.dtype.kind == "O" else None)

    return pa.table({name: column(name, values) for name, values in frame.items()})


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
def test_arrow_tables_and_files(tmp_path, writer):
    table = as_polars_gives_it(typed())
    with writer(tmp_path / "f.arrow", table.schema) as file:
        file.write_table(table)
    assert_is_clean(read(tmp_path / "f.arrow"))
    assert_is_clean(read(table))
    assert_is_clean(read(table.drop_columns("observed"), table.drop_columns(["value", "output_type"])))


def test_the_library_takes_arrow_tables():
    frame = pf.simulate_hub(2, 8)
    scores = pf.score(frame)
    for function, table in [
        (pf.score, frame),
        (pf.transform_forecasts, frame),
        (pf.ensemble_models, frame),
        (pf.summarise_scores, scores),
        (pf.relative_skill, scores),
        (pf.outcomes_as_of, pf.simulate_versions(frame)),
        (lambda rows: pf.update_predictions(rows, "cqr")["cqr"], frame),
        (pf.eval_methods, pf.collect_predictions(pf.update_predictions(frame, "cqr"))),
    ]:
        pd.testing.assert_frame_equal(function(as_polars_gives_it(table)), function(table), check_dtype=False)


def steps(origins, targets):
    return pd.DataFrame({"forecast_date": origins, "target_end_date": targets, "quantile": 0.5, "value": 1})


@pytest.mark.parametrize(
    ("origins", "targets", "horizons"),
    [
        (["2030-01-01", "2030-02-01", "2030-02-01"], ["2030-02-01", "2030-03-01", "2030-05-01"], [1, 1, 3]),
        (["2030-01-17", "2030-01-17", "2030-02-17"], ["2030-01-31", "2030-02-28", "2030-03-31"], [0, 1, 1]),
        (["2030-01-25", "2030-01-25"], ["2030-02-01", "2030-03-01"], [7, 35]),
        (["2030-01-01", "2030-01-01"], ["2030-01-02", "2030-02-01"], [1, 31]),
    ],
)
def test_months_are_counted_as_months(origins, targets, horizons):
    assert read(steps(origins, targets)).horizon.tolist() == horizons


def test_hours_are_refused_but_a_time_of_day_is_not():
    hourly = steps("2030-01-01 00:00", ["2030-01-01 01:00", "2030-01-01 02:00"])
    for source, truth in ((hourly, None), (hourly.head(1), hourly[["target_end_date", "value"]])):
        with pytest.raises(pf.PostforecastsError, match="shorter than a day"):
            read(source, truth)
    assert len(read(hourly.assign(location=["east", "west"]))) == 2


def on_sundays(hub):
    for column in ("reference_date", "target_end_date"):
        hub.forecasts[column] = (pd.to_datetime(hub.forecasts[column]) + pd.Timedelta(days=1)).dt.strftime(
            "%F"
        )
    return hub


def test_sunday_origins_find_the_week_that_ends_on_saturday(tmp_path, cli):
    wanted = read(TypedHub().save(tmp_path / "usual"))
    found = read(on_sundays(TypedHub()).save(tmp_path / "derived", without=["target_end_date"]))
    assert_same_forecasts(found.assign(forecast_date=found.forecast_date - pd.Timedelta(days=1)), wanted)
    status, _, err = cli("score", on_sundays(TypedHub()).save(tmp_path / "stated"))
    assert status == 1 and "fall on Sundays, but the outcomes on Saturdays" in err


@pytest.mark.parametrize("codec", ["brotli", "zstd", "lz4", "gz"])
def test_a_compression_in_the_name(tmp_path, codec):
    top = TypedHub().save(tmp_path / "hub")
    draft = tmp_path / f"{ROUNDS[-1]}-ash-one.{codec}.parquet"
    as_text(top / LAST).to_parquet(draft)
    result = pf.adjust_submission(draft, tmp_path / "out", "cqr", hub=top)
    assert result.summary.model.item() == "ash-one" and result.summary.changed.item()
    assert pq.read_metadata(result.files[0]).row_group(0).column(0).compression.lower().startswith(codec)


def test_rounds_that_are_no_dates(tmp_path):
    hub, names = TypedHub(), {day: f"wave_{number}" for number, day in enumerate(ROUNDS)}
    wanted = (
        pf.adjust_submission(hub.save(tmp_path / "usual"), tmp_path / "a.csv", "cqr").files[0].read_bytes()
    )
    rounds = [
        {"round_id_from_variable": False, "round_id": one, "model_tasks": hub.tasks} for one in names.values()
    ]
    hub.config["tasks"]["rounds"] = rounds
    top = hub.save(tmp_path / "hub")
    for file in list(top.glob("model-output/*/*")):
        file.rename(file.with_name(names[file.name[:10]] + file.name[10:]))
    last = top / "model-output/ash-one/wave_7-ash-one.csv"
    result = pf.adjust_submission(write(tmp_path / last.name, last.read_bytes()), top, "cqr", hub=top)
    assert (
        result.files == [last] and last.read_bytes() == wanted and "Warning" not in str(result.report.notes)
    )
    assert set(read(tmp_path / last.name, top).model) == {"ash-one"}


def test_outcomes_with_a_column_for_each_target(tmp_path):
    hub = TypedHub({"wk flu hosp": TARGETS["visits"], "wk covid hosp": TARGETS["share"]})
    wanted = read(hub.save(tmp_path / "long"))
    wide = hub.outcomes.pivot(index=["target_end_date", "location"], columns="target", values="observation")
    hub.outcomes = wide.reset_index().set_axis(
        ["time_value", "geo_value", "sarscov2_beds", "flu_beds"], axis=1
    )
    assert_same_forecasts(read(hub.save(tmp_path / "wide")), wanted)
    hub.outcomes["flu_tests"] = 1
    with pytest.raises(pf.PostforecastsError, match="--column value=NAME"):
        read(hub.save(tmp_path / "unclear"))


def test_the_rows_with_no_target_date_can_be_asked_for(tmp_path):
    peaks = [
        "2024-01-06,peak,NA,01,NA,quantile,0.25,70,",
        "2024-01-06,peak,3,02,,quantile,0.75,90,",
        "2024-01-06,peak,NA,01,NA,mean,NA,80,",
    ]
    file = write(tmp_path / "f.csv", CLEAN + "\n".join(peaks))
    sheet = open_sheet(Source(file.name, PurePosixPath(file.name), file), Rules())
    dated = forecast_rows(sheet, Rules(), Findings(), None)
    undated = forecast_rows(sheet, Rules(), Findings(), None, undated=True)
    assert list(undated) == list(dated) and len(dated["prediction"]) == 6
    assert undated["prediction"].tolist() == [70, 90] and undated["_line"].tolist() == [8, 9]
    assert np.isnat(undated["target_end_date"]).all()
    np.testing.assert_array_equal(undated["horizon"], [np.nan, 3])
    assert forecast_rows(sheet.take(np.arange(6)), Rules(), Findings(), None, undated=True) == {}


def levels_by_model(*names):
    table = pd.DataFrame({"unique_id": ["A"], "ds": "2030-01-12", "cutoff": "2030-01-05"})
    table = table.assign(**{name: value for value, name in enumerate(names)})
    rows = read(table).sort_values("quantile")
    return {model: dict(own[["quantile", "prediction"]].to_numpy()) for model, own in rows.groupby("model")}


@pytest.mark.parametrize(
    "names",
    [
        ("M-conformal-lo-80", "M", "M-conformal-hi-80"),
        ("M-conformal-lo-80.0", "M-median", "M-conformal-hi-80.0", "M"),
        ("M_conformal_lo_80", "M", "M_conformal_hi_80"),
        ("M-conformal_error-lo-80", "M", "M-conformal_error-hi-80"),
        ("M-conformal-ql0.1", "M", "M-conformal-ql0.9"),
        ("M_ql0.1", "M_ql0.5", "M_ql0.9", "M"),
        ("M-q-10", "M-q-50", "M-q-90", "M"),
    ],
)
def test_other_names_for_a_models_bounds(names):
    assert levels_by_model(*names) == {"M": {0.1: 0, 0.5: 1, 0.9: 2}}


def test_conformal_stays_in_a_name_that_needs_it():
    own_point = levels_by_model("M-conformal-lo-80", "M-conformal", "M")
    assert own_point == {"M-conformal": {0.1: 0, 0.5: 1}}
    both_kinds = levels_by_model("M-lo-80", "M", "M-conformal-lo-80")
    assert both_kinds == {"M": {0.1: 0, 0.5: 1}, "M-conformal": {0.1: 2}}


def test_a_cutoff_stays_in_the_table(tmp_path):
    table = read(write(tmp_path / "f.csv", STATSFORECAST))
    assert table.cutoff.equals(table.forecast_date) and str(table.cutoff.min().date()) == "2030-01-05"
    table.to_csv(tmp_path / "again.csv", index=False)
    pd.testing.assert_frame_equal(read(tmp_path / "again.csv"), table)


def test_read_forecasts_has_every_reading_option():
    arguments = inspect.signature(pf.read_forecasts).parameters
    assert all(arguments[option.name].default == option.default for option in fields(ReadOptions))


def test_a_single_series_needs_no_unique_id():
    rows = pd.read_csv(io.StringIO(STATSFORECAST))
    wanted = read(rows).assign(location="all")
    single = rows.drop(columns="unique_id")
    pd.testing.assert_frame_equal(read(single), wanted)
    pd.testing.assert_frame_equal(read(single.drop(columns="y"), single[["ds", "y"]]), wanted)


def test_an_error_names_each_row_of_a_wide_table_once(tmp_path):
    path = write(tmp_path / "f.csv", STATSFORECAST.replace("\nA,", "\n,"))
    with pytest.raises(pf.PostforecastsError, match="rows 2, 3: unique_id is empty"):
        read(path)


def test_a_row_of_totals_is_named(tmp_path):
    path = write(tmp_path / "f.csv", CLEAN + "Total,,,,,,,1264.75,\n")
    with pytest.raises(pf.PostforecastsError, match=r"row 8: the output type is empty.*totals"):
        read(path)
