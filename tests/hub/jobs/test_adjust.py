"""Writing a submission."""

import json

import numpy as np
import pandas as pd
import pytest
from oracles import in_key_order
from spellings import as_text, read, saved, write

import postforecasts as pf
from postforecasts.hub.write import files

LAST = "model-output/narrow/2031-04-07-narrow.csv"


def expected(table, method="auto"):
    return in_key_order(pf.update_predictions(table, method, lower_limit=0)[method])


def files_in(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def test_flusight_satisfies_its_task_file_and_reads_back(flusight, tmp_path, cli):
    status, out, _ = cli("adjust", flusight, "--model", "FluSight-ensemble", "--out", tmp_path)
    name = "model-output/FluSight-ensemble/2025-05-31-FluSight-ensemble.csv"
    assert (status, out.strip()) == (0, str(tmp_path / name))
    written, source = as_text(tmp_path / name), as_text(flusight / name)
    is_quantile = (source.output_type == "quantile") & (source.target == "wk inc flu hosp")
    pd.testing.assert_frame_equal(written.drop(columns="value"), source.drop(columns="value"))
    assert (~is_quantile).any() and written[~is_quantile].equals(source[~is_quantile])

    tasks = json.loads((flusight / "hub-config/tasks.json").read_text())["rounds"][0]["model_tasks"]
    task = next(task for task in tasks if task["task_ids"]["target"]["optional"] == ["wk inc flu hosp"])
    rows, rule = (
        written[is_quantile].astype({"value": float, "output_type_id": float}),
        task["output_type"]["quantile"],
    )
    assert set(written) == {*task["task_ids"], "output_type", "output_type_id", "value"}
    for column, allowed in task["task_ids"].items():
        assert set(rows[column]) <= set(map(str, allowed["optional"]))
    for _, forecast in rows.sort_values("output_type_id").groupby(["location", "horizon"]):
        assert forecast.output_type_id.tolist() == rule["output_type_id"]["required"]
        assert forecast.value.is_monotonic_increasing and forecast.value.min() >= rule["value"]["minimum"]

    table, versions = (
        reader(flusight, where="model=FluSight-ensemble") for reader in (read, pf.read_versions)
    )
    wanted = pf.update_predictions(table, "auto", lower_limit=0, versions=versions)["auto"]
    wanted = in_key_order(wanted).query("forecast_date >= '2025-05-31'")
    np.testing.assert_array_equal(in_key_order(read(tmp_path / name)).prediction, wanted.prediction.round())


@pytest.mark.parametrize("suffix", ["csv", "tsv", "csv.gz", "parquet", "xlsx"])
def test_one_file_in_any_format(hub_folder, tmp_path, suffix):
    pf.adjust_submission(hub_folder, tmp_path / f"out.{suffix}", "cqr")
    wanted = expected(read(hub_folder), "cqr").query("forecast_date == forecast_date.max()")
    written = in_key_order(read(tmp_path / f"out.{suffix}"))
    assert written.model.tolist() == wanted.model.tolist()
    np.testing.assert_array_equal(written.prediction, wanted.prediction.round())


def test_rounds(hub_folder, tmp_path):
    inputs = files_in(hub_folder)
    for round in ("all", "latest", "2031-03-03"):
        pf.adjust_submission(hub_folder, tmp_path / round, round=round)
    everything = files_in(tmp_path / "all")
    assert set(everything) == {name for name in inputs if name.startswith("model-output")}
    for round, date in [("latest", "2031-04-07"), ("2031-03-03", "2031-03-03")]:
        assert files_in(tmp_path / round) == {name: data for name, data in everything.items() if date in name}
    assert everything[LAST] != inputs[LAST] and files_in(hub_folder) == inputs
    assert as_text(tmp_path / "all" / LAST).value.str.isdigit().all()
    with pytest.raises(pf.PostforecastsError, match="No forecast was made on 2031-03-04"):
        pf.adjust_submission(hub_folder, tmp_path / "none", round="2031-03-04")


def test_a_model_that_stopped_is_not_in_the_latest_round(hub_folder, tmp_path):
    (hub_folder / LAST).unlink()
    result = pf.adjust_submission(hub_folder, tmp_path / "out")
    assert result.summary.model.tolist() == ["fine"] and "Not in that round: narrow" in result.report.notes[0]


def test_filtered_rows_pass_through_and_copies_change_together(hub_folder, tmp_path):
    source = pd.concat([as_text(hub_folder / LAST)] * 2, ignore_index=True).sample(frac=1, random_state=0)
    write(hub_folder / LAST, source.to_csv(index=False))
    pf.adjust_submission(hub_folder, tmp_path / "out", where="location!=Aldervania")
    written = as_text(tmp_path / "out" / LAST)
    changed = written.value != source.value.to_numpy()
    assert set(written.location[changed]) == {"Birchvania", "Cedarvania"}
    assert len(written.drop_duplicates()) == len(written) / 2


def test_the_task_files_limits_hold(hub_folder, tmp_path):
    config = hub_folder / "hub-config/tasks.json"
    config.write_text(config.read_text().replace('"integer"', '"double", "maximum": 300.5'))
    kept, free = (
        read(pf.adjust_submission(hub_folder, tmp_path / "out.csv", whole=whole).files[0]).prediction
        for whole in (None, False)
    )
    assert (kept.max(), free.max()) == (300, 300.5) and (kept % 1 == 0).all() and (free % 1 > 0).mean() > 0.5


TABLE = pf.simulate_hub(2, 10, models={"a": (0.3, 0), "b": (0.3, 1)}, quantiles=[0.1, 0.5, 0.9])
WIDE = TABLE.pivot(
    index=list(TABLE.columns.drop(["quantile", "prediction"])), columns="quantile", values="prediction"
)


@pytest.mark.parametrize(
    "content",
    [
        TABLE.to_csv(index=False),
        TABLE.to_csv(index=False, sep=";", decimal=","),
        WIDE.to_csv(),
        saved(TABLE.to_parquet),
    ],
    ids=["long", "decimal commas", "wide", "parquet"],
)
def test_a_single_table_keeps_its_layout(tmp_path, content):
    source = write(tmp_path / ("all.csv" if isinstance(content, str) else "all.parquet"), content)
    (out,) = pf.adjust_submission(source, tmp_path / "out", "qsa_uniform").files
    wanted = expected(TABLE, "qsa_uniform").query("forecast_date == forecast_date.max()")
    np.testing.assert_array_equal(in_key_order(read(out)).prediction, wanted.prediction)
    if isinstance(content, str):
        assert out.read_text().splitlines()[0] == content.splitlines()[0]
        assert ("." in out.read_text()) == ("." in content)
    else:
        assert pd.read_parquet(out).dtypes.equals(TABLE.dtypes)


@pytest.mark.parametrize(("whole", "stays_whole"), [(None, True), (False, False)])
def test_whole_numbers_without_a_task_file(tmp_path, whole, stays_whole):
    counts = TABLE.assign(prediction=TABLE.prediction.round().astype(int))
    result = pf.adjust_submission(
        counts, tmp_path / "out.parquet", "cqr_asymmetric", round="all", whole=whole
    )
    values = pd.read_parquet(result.files[0]).prediction
    assert (values.dtype.kind == "i") == stays_whole and (values != counts.prediction).any()


def test_the_older_layout_keeps_its_point_rows_and_spans_a_week(tmp_path):
    for model, rows in TABLE.query("target_type == 'Cases'").groupby("model"):
        made = rows.forecast_date - pd.Timedelta(days=int(model == "b"))
        old = rows[["location", "target_end_date", "quantile"]].assign(
            forecast_date=made,
            target=rows.horizon.astype(str) + " wk ahead inc case",
            type="quantile",
            value=rows.prediction,
        )
        for date, own in pd.concat([old, old.iloc[1::3].assign(type="point", quantile=np.nan)]).groupby(
            "forecast_date"
        ):
            write(
                tmp_path / f"hub/data-processed/{model}/{date:%F}-{model}.csv",
                own.to_csv(index=False, na_rep="NA"),
            )
    truth = TABLE[["location", "target_type", "target_end_date", "true_value"]]
    result = pf.adjust_submission(tmp_path / "hub", tmp_path / "out", truth=truth)
    assert [file.name for file in result.files] == ["2031-03-10-a.csv", "2031-03-09-b.csv"]
    written, source = (
        as_text(tmp_path / top / "data-processed/b/2031-03-09-b.csv") for top in ("out", "hub")
    )
    assert set(written.type[written.value != source.value]) == {"quantile"} and len(written) == len(source)


@pytest.mark.parametrize("out", [".", LAST, "target-data/time-series.csv", "../link.csv"])
def test_never_replaces_an_input(hub_folder, cli, out):
    (hub_folder.parent / "link.csv").symlink_to(hub_folder / LAST)
    before = files_in(hub_folder)
    status, _, err = cli("adjust", hub_folder, "--out", hub_folder / out)
    assert status == 1 and "never replaced" in err and files_in(hub_folder) == before


def test_a_failed_write_leaves_the_earlier_output(hub_folder, tmp_path, monkeypatch):
    pf.adjust_submission(hub_folder, tmp_path / "out", "cqr")
    before = files_in(tmp_path / "out")

    def fail_on_the_second(sheet, name):
        if "narrow" in name:
            raise OSError("disk full")
        return b"new"

    monkeypatch.setattr(files, "sheet_bytes", fail_on_the_second)
    with pytest.raises(OSError, match="disk full"):
        pf.adjust_submission(hub_folder, tmp_path / "out")
    assert files_in(tmp_path / "out") == before


def test_says_what_auto_did_for_each_age_group(tmp_path, cli):
    groups = pd.concat(TABLE.assign(age_group=group) for group in ("young", "old"))
    err = cli("adjust", write(tmp_path / "all.csv", groups.to_csv(index=False)), "--out", tmp_path / "out")[2]
    assert "a, Cases, old. From 9 known dates" in err and "b, Deaths, young. From 9 known dates" in err


def test_without_outcomes_nothing_is_written(tmp_path):
    with pytest.raises(pf.PostforecastsError, match="--truth"):
        pf.adjust_submission(TABLE.drop(columns="true_value"), tmp_path / "out.csv")
    assert not files_in(tmp_path)
