"""`ensemble` and `adjust` on hubs that are unlike the simulated one."""

import pandas as pd
import pytest
from spellings import as_text
from typed_hubs import LAST, ROUNDS, TARGETS, TypedHub, listed

import postforecasts as pf

pytestmark = pytest.mark.filterwarnings("ignore::postforecasts.PostforecastsWarning")
VISITS = {"visits": TARGETS["visits"]}


def with_members(top, edit=lambda rows, model: rows):
    """Two more models, 1 and 2 above the first, so that the members' median is 50, 51 and 52."""
    for file in sorted((top / "model-output/ash-one").iterdir()):
        rows = as_text(file)
        for shift, model in enumerate(["ash-one", "elm-two", "oak-three"]):
            (folder := top / "model-output" / model).mkdir(exist_ok=True)
            own = edit(rows.assign(value=rows.value.astype(int) + shift), model)
            own.to_csv(folder / file.name.replace("ash-one", model), index=False)
    return top


def median_of(cli, top):
    status, out, err = cli("ensemble", top, "--method", "median", "--name", "hub-new", "--out", top)
    assert status == 0 and "Warning" not in err
    return top / out.strip()


def with_named_rounds(top):
    hub = TypedHub(VISITS)
    first, names = hub.config["tasks"]["rounds"][0], [f"round_{n}" for n in range(5, 13)]
    hub.config["tasks"]["rounds"] = [
        first | {"round_id_from_variable": False, "round_id": name} for name in names
    ]
    for file, name in zip(sorted(hub.save(top).glob("model-output/*/*")), names, strict=True):
        file.rename(file.with_name(f"{name}-ash-one.csv"))
    return top


def test_the_ensemble_gives_a_required_median_and_may_be_run_again(tmp_path, cli):
    hub = TypedHub(VISITS)
    median = {"output_type_id": {"required": None}, "is_required": True, "value": {"type": "double"}}
    hub.tasks[0]["output_type"]["median"] = median
    top = with_members(hub.save(tmp_path))
    file = median_of(cli, top)
    assert median_of(cli, top) == file
    rows = as_text(file).query("output_type == 'median'")
    assert rows[["location", "output_type_id", "value"]].values.tolist() == [
        ["01", "NA", "51"],
        ["NA", "NA", "51"],
    ]


def test_the_ensemble_takes_the_name_of_a_round_that_is_no_date(tmp_path, cli):
    assert median_of(cli, with_members(with_named_rounds(tmp_path))).name == "round_12-hub-new.csv"


def test_rounds_that_are_no_dates_have_a_past_too(tmp_path, cli):
    folder = with_named_rounds(tmp_path) / "model-output/ash-one"
    for name, status in (("round_9", 0), ("round_12", 1)):
        (folder / f"{name}-ash-one.csv").write_text("")
        result = cli("score", tmp_path)
        assert result[0] == status and f"{name}-ash-one.csv" in result[2]


def test_with_no_configuration_the_ensemble_is_parquet_like_its_members(tmp_path, cli):
    hub = TypedHub(VISITS)
    hub.config = {}
    for file in list(with_members(hub.save(tmp_path)).glob("model-output/*/*")):
        as_text(file).to_parquet(file.with_suffix(".parquet"))
        file.unlink()
    assert pd.read_parquet(median_of(cli, tmp_path)).value.tolist() == [50, 51, 52] * 2


@pytest.mark.parametrize("configured", [True, False])
def test_the_ensemble_keeps_a_task_column_of_the_hubs_own(tmp_path, cli, configured):
    hub = TypedHub(VISITS)
    hub.tasks[0]["task_ids"]["ward"] = listed(["east", "west"])
    hub.config = hub.config if configured else {}
    hub.forecasts, hub.outcomes = (
        pd.concat([rows.assign(ward="east"), rows.assign(ward="west", **{value: rows[value] + 100})])
        for rows, value in ((hub.forecasts, "value"), (hub.outcomes, "observation"))
    )
    lacking = "oak-three" if configured else None
    with_members(hub.save(tmp_path), lambda rows, model: rows[(rows.ward == "east") | (model != lacking)])
    flags = ("--reference", "ash-one", "--member", "elm-two,oak-three", "--method", "mean", "--max-harm", 9)
    status, _, err = cli("ensemble", tmp_path, *flags, "--round", "all", "--out", tmp_path / "out.csv")
    assert status == 0 and "Warning" not in err
    medians = pd.read_csv(tmp_path / "out.csv").query("output_type_id == 0.5").groupby("ward").value.mean()
    assert medians.to_dict() == {"east": 52, "west": 151 if configured else 152}


def test_the_error_says_why_the_reference_is_missing(tmp_path, cli):
    (with_members(TypedHub(VISITS).save(tmp_path)) / LAST).write_text("")
    flags = ("--method", "mean", "--reference", "ash-one", "--out", tmp_path / "out")
    status, _, err = cli("ensemble", tmp_path, *flags)
    assert status == 1 and "no forecast by the reference" in err and "it is empty" in err


@pytest.mark.parametrize(
    ("made", "values", "said", "written"),
    [
        (ROUNDS[-1], [0.9, 1, 1.2], "beyond the hub's limits (ash-one, share, 01,", [0.9, 1, 1]),
        (ROUNDS[-1], [0.9, 0.8, 0.95], "crossed quantiles (ash-one, share, 01,", [0.8, 0.9, 0.95]),
        (ROUNDS[1], [89, 90, 91], f"about 90 times the outcomes (ash-one on {ROUNDS[1]})", [0.89, 0.9, 0.91]),
    ],
)
def test_adjust_warns_of_values_that_cannot_be_meant(tmp_path, made, values, said, written):
    hub = TypedHub({"share": TARGETS["share"]})
    hub.forecasts.loc[hub.forecasts.reference_date == made, "value"] = values * 2
    result = pf.adjust_submission(hub.save(tmp_path / "hub"), tmp_path / "a.csv", lambda q, *_: q)
    warnings = [note for note in result.report.notes if note.startswith("Warning")]
    assert len(warnings) == 1 and said in warnings[0]
    assert pd.read_csv(tmp_path / "a.csv").value.tolist() == written * 2
