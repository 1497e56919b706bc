"""What is written passes the hub's validation. `hubdata` is the independent check of types."""

import json

import hubdata
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hubdata.create_target_data_schema import TargetType
from hypothesis import given
from hypothesis import strategies as st
from spellings import as_text, read, write
from typed_hubs import LAST, ROUNDS, TARGETS, TypedHub, round_of, task

import postforecasts as pf
from postforecasts.core.panel import Forecasts
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.configure.tasks import Tasks
from postforecasts.hub.opening import open_hub
from postforecasts.hub.write.files import Output, new_file
from postforecasts.hub.write.limits import HubBounds

NUDGED = pf.configure("cqr", shrinkage=0.37)
INTEGERS = {"visits": (*TARGETS["visits"][:2], {"type": "integer", "minimum": 0})}


def values_by_target(top, out, **options):
    result = pf.adjust_submission(top, out, NUDGED, **options)
    return dict(list(read(out).groupby("target_type").prediction)), " ".join(result.report.notes)


def test_hubdata_opens_the_simulated_hub(hub_folder):
    hub = hubdata.connect_hub(hub_folder)
    assert hub.to_table().num_rows == len(read(hub_folder)) and "v6.0.0" in hub.tasks["schema_version"]
    series = hubdata.connect_target_data(hub_folder, TargetType.TIME_SERIES)
    assert series.to_table().num_rows == len(as_text(hub_folder / "target-data/time-series.csv"))


def with_other_outputs(hub):
    ids = {"mean": None, "pmf": ["up", "down"]}
    hub.tasks[0]["output_type"] |= {
        kind: {"output_type_id": {"optional": own}, "value": {"type": "integer"}} for kind, own in ids.items()
    }
    head = hub.forecasts.tail(1)
    others = [("mean", "NA", 50), ("pmf", "up", 1), ("pmf", "down", 0)]
    hub.forecasts = pd.concat(
        [hub.forecasts, *(head.assign(output_type=a, output_type_id=b, value=c) for a, b, c in others)]
    )


CHANGES = {
    "integers": lambda hub: None,
    "ids stated to be text": lambda hub: hub.config["tasks"].update(output_type_id_datatype="character"),
    "ids that must be text": with_other_outputs,
    "doubles": lambda hub: hub.tasks[0]["output_type"]["quantile"]["value"].update(type="double"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_parquet_has_the_hubs_types(tmp_path, change):
    hub = TypedHub(INTEGERS)
    CHANGES[change](hub)
    top = hub.save(tmp_path / "hub")
    file = (top / LAST).rename(tmp_path / LAST.split("/")[-1])
    result = pf.adjust_submission(file, (top / LAST).with_suffix(".parquet"), NUDGED, hub=top)
    written, connection = pq.read_table(result.files[0]), hubdata.connect_hub(top)
    assert all(field == connection.schema.field(field.name) for field in written.schema)
    assert connection.to_table().num_rows == len(hub.forecasts) and "Warning" not in str(result.report.notes)
    assert set(written["location"].to_pylist()) == {"01", "NA"}
    assert written["output_type_id"].null_count == (change == "ids that must be text")


def test_csv_from_parquet_has_the_hubs_types(tmp_path):
    top = TypedHub(INTEGERS).save(tmp_path / "hub")
    rows = as_text(top / LAST).astype({"value": float, "horizon": float, "reference_date": "datetime64[ns]"})
    rows.to_parquet(file := tmp_path / f"{ROUNDS[-1]}-ash-one.parquet")
    pf.adjust_submission(file, top / LAST, NUDGED, hub=top)
    assert (
        hubdata.connect_hub(top).to_table().num_rows == 48 and as_text(top / LAST).value.str.isdigit().all()
    )


@pytest.mark.parametrize("name", ["flusight", "us_covid", "respicast"])
def test_real_hubs_schemas(unpacked, name):
    document = json.loads((unpacked(name) / "hub-config/tasks.json").read_text())
    types = Tasks.of(document).types
    assert all(types[one.name] == one.type for one in hubdata.create_hub_schema(document, partitions=None))


def test_whole_numbers_are_decided_target_by_target(tmp_path):
    values, _ = values_by_target(TypedHub().save(tmp_path / "hub"), tmp_path / "a.csv")
    assert values["visits"].tolist()[:3] == [42, 50, 58] and (values["share"] % 1 > 0).any()


@pytest.mark.parametrize("has_config", [True, False])
@pytest.mark.parametrize("small", [[0.01, 0.02, 0.03], [0.6, 0.8, 1], [0.1, 0.3, 1.2]])
def test_whole_never_wipes_out_a_target(tmp_path, has_config, small):
    hub = TypedHub({"visits": ([48.5, 50, 51.5], [41, 62], {}), "share": (small, small[:2], {})})
    hub.config = hub.config if has_config else {}
    top = hub.save(tmp_path / "hub")
    free, (values, notes) = (
        values_by_target(top, tmp_path / "a.csv")[0],
        values_by_target(top, tmp_path / "b.csv", whole=True),
    )
    assert values["share"].equals(free["share"]) and "did not round share" in notes
    assert values["visits"].equals(free["visits"].round()) and not values["visits"].equals(free["visits"])


@given(st.lists(st.sampled_from([0, 1, 0.25, 7, 7.5]), min_size=2, max_size=6), st.sampled_from([None, True]))
def test_a_later_round_never_changes_the_rounding(values, whole):
    days = np.arange(len(values))
    table = pd.DataFrame({"forecast_date": days, "target_end_date": days + 1, "prediction": values}).assign(
        model="a", location="b", target_type="c", horizon=1, quantile=0.5, true_value=1
    )
    now, then = (HubBounds.of(Forecasts(rows), Rules(), whole).whole for rows in (table, table[:-1]))
    assert now[:-1].tolist() == then.tolist() and now[table.prediction == 7].all()
    assert not now[table.prediction == 0.25].any()


def test_each_round_and_place_keeps_its_own_limits(tmp_path):
    hub = TypedHub(INTEGERS)
    first, second = (task("visits", {"maximum": most}, ROUNDS[:-1]) for most in (52, 53))
    first["task_ids"]["location"]["optional"], second["task_ids"]["location"]["optional"] = ["01"], ["NA"]
    hub.config["tasks"]["rounds"] = [
        round_of(first, second),
        round_of(task("visits", {"maximum": 54}, ROUNDS[-1:])),
    ]
    pf.adjust_submission(hub.save(tmp_path / "hub"), tmp_path / "a.csv", "cqr", round="all")
    assert read(tmp_path / "a.csv").prediction.tolist()[-10::3] == [52, 53, 54, 54]


@pytest.mark.parametrize(
    ("method", "options", "fault"),
    [
        (NUDGED, {"whole": False}, "rows 2, 4, 5, 7: .*not a whole number"),
        (
            lambda quantiles, *_: quantiles + 9,
            {"where": "quantile=0.5"},
            "rows 4, 7: .*below that of a lower level",
        ),
        (lambda quantiles, *_: quantiles * 1e9, {}, "too large for an integer"),
    ],
)
def test_a_valid_file_is_never_written_as_an_invalid_one(tmp_path, method, options, fault):
    with pytest.raises(pf.PostforecastsError, match=fault):
        pf.adjust_submission(TypedHub(INTEGERS).save(tmp_path / "hub"), tmp_path / "a.csv", method, **options)
    assert not (tmp_path / "a.csv").exists()


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda rows: rows.replace({"location": {"01": "1"}}), "rows 2, 3, 4: .*lists no location '1'"),
        (lambda rows: rows.replace({"output_type_id": {"0.9": "0.8"}}), "lists no output_type_id '0.8'"),
        (lambda rows: rows[1:], "rows 2, 3: .*lacks a required output_type_id"),
        (lambda rows: pd.concat([rows, rows[:1]]), "row 8: .*a row is repeated"),
        (lambda rows: rows.assign(remark="a"), "the hub has no column remark"),
        (lambda rows: rows.drop(columns="target_end_date"), "there is no column target_end_date"),
    ],
)
def test_a_fault_of_the_input_is_a_warning(tmp_path, spoil, fault):
    top = TypedHub(INTEGERS).save(tmp_path / "hub")
    write(top / LAST, spoil(as_text(top / LAST)).to_csv(index=False))
    assert (
        pd.Series(pf.adjust_submission(top, tmp_path / "a.csv", "qsa_uniform").report.notes)
        .str.contains(fault)
        .any()
    )


def test_a_format_that_the_round_does_not_accept(tmp_path):
    hub = TypedHub()
    hub.config["tasks"]["rounds"][0]["file_format"] = ["parquet"]
    assert (
        "accepts only parquet files, not csv"
        in values_by_target(hub.save(tmp_path / "hub"), tmp_path / "a.csv")[1]
    )


def warnings_on(source, out, method="cqr", **options):
    notes = pf.adjust_submission(source, out, method, **options).report.notes
    return [note for note in notes if note.startswith("Warning")]


def with_required(hub, column, values):
    hub.tasks[0]["task_ids"][column] = {"required": values, "optional": None}


def with_output(hub, kind, ids, values, **entry):
    """Gives the last forecast of the first target a further output."""
    hub.tasks[0]["output_type"][kind] = {"output_type_id": {"optional": ids}, "value": {}, **entry}
    head = hub.forecasts.query("target == 'visits'").tail(1)
    rows = [
        head.assign(output_type=kind, output_type_id=a, value=b) for a, b in zip(ids, values, strict=False)
    ]
    hub.forecasts = pd.concat([hub.forecasts, *rows])


def in_last_round(hub, **values):
    hub.forecasts.loc[(hub.forecasts.reference_date == ROUNDS[-1]).to_numpy(), list(values)] = list(
        values.values()
    )


def with_required_target(hub):
    further = task("deaths", {})
    further["task_ids"] |= {
        name: {"required": own} for name, own in [("target", ["deaths"]), ("horizon", [1])]
    }
    further["task_ids"]["location"] = {"required": ["01"]}
    hub.tasks.append(further)


REFUSED = {
    "the hub has no column model_id": lambda hub: hub.forecasts.insert(0, "model_id", "ash-one"),
    "a column has no name": lambda hub: hub.forecasts.insert(0, "", range(len(hub.forecasts))),
    "lists no target 'visits '": lambda hub: in_last_round(hub, target="visits "),
    "lists no output_type_id '0.10000000000000009'": lambda hub: hub.forecasts.replace(
        {"output_type_id": {0.1: 0.10000000000000009}}, inplace=True
    ),
    "lacks a required horizon (2)": lambda hub: with_required(hub, "horizon", [1, 2]),
    "lacks a required location (02)": lambda hub: with_required(hub, "location", ["01", "02", "NA"]),
    "lacks a required output_type (mean)": lambda hub: with_output(
        hub, "mean", ["NA"], [50], is_required=True
    ),
    "the required target deaths is missing": with_required_target,
    "a pmf does not sum to 1": lambda hub: with_output(hub, "pmf", ["up", "down"], [0.5, 0.4]),
    "a cdf value is below": lambda hub: with_output(hub, "cdf", ["low", "high"], [0.5, 0.4]),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_each_fault_gets_one_warning(tmp_path, fault):
    hub = TypedHub(INTEGERS)
    REFUSED[fault](hub)
    (warning,) = warnings_on(hub.save(tmp_path / "hub"), tmp_path / "a.csv")
    assert fault in warning


def test_a_file_is_checked_against_its_name(tmp_path):
    top = TypedHub().save(tmp_path / "hub")
    stale = write(
        tmp_path / f"{ROUNDS[-1]}-ash-one.csv", (top / LAST.replace(ROUNDS[-1], ROUNDS[-2])).read_bytes()
    )
    assert f"its name says {ROUNDS[-1]}, but its reference_date is {ROUNDS[-2]}" in str(
        warnings_on(stale, tmp_path / "a.csv", hub=top)
    )
    draft = write(tmp_path / "ash-one.csv", (top / LAST).read_bytes())
    assert not warnings_on(draft, tmp_path / "a.csv", hub=top)
    assert "its name must be" in str(warnings_on(draft, tmp_path / f"{ROUNDS[0]}-ash-one.csv", hub=top))
    assert f"its name must be {ROUNDS[-1]}-ash-one.csv" in str(warnings_on(draft, tmp_path / "out", hub=top))
    write(top / "model-metadata/elm-two.yml", "")
    assert "model-metadata has no file for ash-one" in str(warnings_on(draft, tmp_path / "a.csv", hub=top))


def test_one_file_a_round(tmp_path):
    top = TypedHub().save(tmp_path / "hub")
    wanted = pf.adjust_submission(top, tmp_path / "a.csv", "cqr").files[0]
    as_text(top / LAST).to_parquet(draft := tmp_path / f"{ROUNDS[-1]}-ash-one.parquet")
    assert "one file a round" in str(warnings_on(draft, tmp_path / "elsewhere", hub=top))
    for source, hub in ((draft, top), (top, None)):
        with pytest.raises(pf.PostforecastsError, match="one file a round"):
            pf.adjust_submission(source, (top / LAST).with_suffix(".parquet"), "cqr", hub=hub)
    assert pf.adjust_submission(draft, top, "cqr", hub=top).files == [top / LAST]
    assert (top / LAST).read_bytes() == wanted.read_bytes() and not list(top.rglob("*.parquet"))


VALIDATIONS = """\
default:
  validate_model_data:
    weeks:
      fn: "opt_check_tbl_horizon_timediff"
      args: {t0_colname: reference_date, t1_colname: target_end_date, timediff: !expr lubridate::days(7)}
    counts:
      fn: opt_check_tbl_counts_lt_popn  # of one target
      args:
        targets: !expr list(target = 'visits')
"""


def test_the_checks_that_validations_yml_adds(tmp_path):
    top = TypedHub(dict.fromkeys(["visits", "rate"], TARGETS["visits"])).save(tmp_path / "hub")
    write(top / "hub-config/validations.yml", VALIDATIONS)
    assert "locations.csv: it is not among" in str(warnings_on(top, tmp_path / "a.csv"))
    write(top / "auxiliary-data/locations.csv", "location,population\n01,55\nNA,1000\n")
    assert not warnings_on(top, tmp_path / "a.csv")
    assert read(tmp_path / "a.csv").groupby(["target_type", "location"]).prediction.max().tolist() == [
        62,
        62,
        54,
        62,
    ]
    write(
        top / LAST,
        as_text(top / LAST).replace("51", "55").assign(target_end_date=ROUNDS[-1]).to_csv(index=False),
    )
    said = str(warnings_on(top, tmp_path / "a.csv", where="location=NA"))
    assert "row 4: a count is not below" in said and "is not 7 days after reference_date" in said


def test_medians_move_with_their_quantile_and_other_output_is_named(tmp_path):
    hub = TypedHub()
    with_output(hub, "median", [""], [50])
    with_output(hub, "mean", [""], [50])
    result = pf.adjust_submission(
        hub.save(tmp_path / "hub"), tmp_path / "a.csv", lambda q, *_: q * [1, 1.02, 1.1]
    )
    values = as_text(tmp_path / "a.csv").query("target == 'visits' and location == 'NA'").value
    assert values.tolist() == ["49", "51", "56", "51", "50"]
    assert "The mean rows were not adjusted" in str(result.report.notes)


@pytest.mark.parametrize("renamed", [{}, {"reference_date": "origin", "target": "disease"}], ids=str)
def test_a_new_models_file_equals_one_that_the_hub_accepted(tmp_path, renamed):
    top = TypedHub().save(tmp_path / "hub", renamed=renamed)
    hub, rows = open_hub(top), read(top).query("forecast_date == forecast_date.max()")
    arguments = hub.inventory, hub.reader.rules, hub.findings
    with Output(tmp_path / "out", *arguments).opened() as writing:
        writing.add(new_file(rows, "elm-two", *arguments))
    assert (tmp_path / "out" / LAST.replace("ash-one", "elm-two")).read_bytes() == (top / LAST).read_bytes()
    assert "Warning" not in str(hub.findings.report().notes)


def test_the_simulated_hubs_admin_file_has_only_the_entries_of_its_schema(hub_folder):
    """Version 6 has no `model_output_dir`, and allows nothing that it does not list."""
    required = {"schema_version", "name", "maintainer", "contact", "repository", "file_format", "timezone"}
    assert set(json.loads((hub_folder / "hub-config/admin.json").read_text())) == required
