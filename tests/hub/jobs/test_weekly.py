"""This week's file, adjusted from its model's record in a hub."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from spellings import as_text, read, write
from typed_hubs import LAST, ROUNDS, TypedHub

import postforecasts as pf
from postforecasts.datasets.project import project_root
from postforecasts.hub.files.sources import Source

NAME = "2031-03-17-narrow.csv"
IN_HUB = f"model-output/narrow/{NAME}"


def adjusted(source, out, method="cqr", **options):
    (file,) = pf.adjust_submission(source, out, method, **options).files
    return file.read_bytes()


@pytest.fixture
def wanted(hub_folder, tmp_path):
    content = adjusted(hub_folder, tmp_path / "wanted.csv", round="2031-03-17", where="model=narrow")
    assert content != (hub_folder / IN_HUB).read_bytes()
    return content


def test_every_way_to_give_the_hub(hub_folder, tmp_path, wanted):
    out, archive = tmp_path / "out.csv", shutil.make_archive(hub_folder, "gztar", tmp_path, "hub")
    assert adjusted(hub_folder / IN_HUB, out) == wanted
    draft = write(hub_folder / "drafts" / NAME, (hub_folder / IN_HUB).read_bytes())
    file = shutil.move(hub_folder / IN_HUB, tmp_path)
    assert adjusted(draft, out) == wanted
    for given in ({"hub": hub_folder}, {"truth": hub_folder}, {"hub": archive}):
        assert adjusted(file, out, **given) == wanted
    assert adjusted(as_text(Path(file)).assign(model_id="narrow"), out, hub=hub_folder).replace(
        b",narrow", b""
    ) == wanted.replace(b"value", b"value,model_id")
    result = pf.adjust_submission(file, tmp_path / "folder", "cqr", hub=hub_folder, round="all")
    assert result.files == [tmp_path / "folder" / IN_HUB] and result.files[0].read_bytes() == wanted


@pytest.mark.parametrize("copy", [NAME, "resubmitted.csv"])
def test_the_file_replaces_the_hubs_copy(hub_folder, tmp_path, wanted, copy):
    file = shutil.move(hub_folder / IN_HUB, tmp_path)
    write((hub_folder / IN_HUB).with_name(copy), as_text(Path(file)).assign(value=1).to_csv(index=False))
    assert adjusted(file, tmp_path / "out.csv", hub=hub_folder) == wanted


def test_only_the_models_earlier_files_are_read(hub_folder, tmp_path, wanted, monkeypatch):
    file, opened, really = shutil.copy(hub_folder / IN_HUB, tmp_path), [], Source.read
    monkeypatch.setattr(Source, "read", lambda source: opened.append(source.content) or really(source))
    assert adjusted(file, tmp_path / "out.csv", hub=hub_folder) == wanted
    earlier = sorted(hub_folder.glob("model-output/narrow/*"))[:10]
    assert [path for path in opened if "model-output" in path.parts] == earlier


def test_a_rerun_may_replace_the_hubs_copy_and_nothing_else(hub_folder, tmp_path, wanted):
    file = shutil.copy(hub_folder / IN_HUB, tmp_path)
    assert [adjusted(file, hub_folder, hub=hub_folder) for _ in range(2)] == [wanted] * 2
    others = [IN_HUB.replace("narrow", "fine"), IN_HUB.replace("17", "10"), IN_HUB.replace("17", "24"), file]
    for source, out in [*((file, other) for other in others), (hub_folder / IN_HUB, ".")]:
        with pytest.raises(pf.PostforecastsError, match="never replaced"):
            adjusted(source, hub_folder / out, hub=hub_folder)


def test_a_folder_of_ones_own_files_replaces_the_record(hub_folder, tmp_path, wanted):
    """What a team submitted was adjusted, so the hub no longer shows how its model errs."""
    raw = shutil.copytree(hub_folder / "model-output/narrow", tmp_path / "raw")
    pf.adjust_submission(raw, hub_folder, "cqr", hub=hub_folder, round="all")
    assert adjusted(raw / NAME, tmp_path / "out.csv", hub=hub_folder) != wanted
    assert adjusted(raw, tmp_path / "out.csv", hub=hub_folder, round="2031-03-17") == wanted


def test_how_the_model_is_found(hub_folder, tmp_path, wanted, cli):
    rows, out = as_text(hub_folder / IN_HUB), tmp_path / "out.csv"
    file = write(tmp_path / "narow.csv", rows.to_csv(index=False))
    status, _, err = cli("adjust", file, "--hub", hub_folder, "--method", "cqr", "--out", out)
    assert status == 0 and "no record of the model 'narow'. Did you mean 'narrow'?" in err
    assert (
        "Nothing changed for narow: it has no earlier round" in err and out.read_bytes() == file.read_bytes()
    )
    assert cli("adjust", file, "--hub", hub_folder, "--method=cqr", "--model=narrow", "--out", out)[0] == 0
    assert out.read_bytes() == wanted
    write(file, pd.concat(rows.assign(model_id=name) for name in "ab").to_csv(index=False))
    assert "several models (a, b)" in cli("adjust", file, "--hub", hub_folder, "--out", out)[2]
    assert "is not a hub" in cli("adjust", file, "--hub", hub_folder / "model-output", "--out", out)[2]


def test_a_models_name_cannot_lead_out_of_the_output(hub_folder, tmp_path):
    file = write(tmp_path / "a.csv", as_text(hub_folder / IN_HUB).assign(model="../../b").to_csv(index=False))
    assert pf.adjust_submission(file, tmp_path / "out", "cqr", hub=hub_folder).files == [
        tmp_path / "out/a.csv"
    ]


def test_a_new_model_needs_only_outcomes_for_its_places(hub_folder, tmp_path):
    rows = as_text(hub_folder / "model-output/narrow/2031-04-07-narrow.csv")
    file = write(tmp_path / "2031-04-07-new.csv", rows.to_csv(index=False))
    result = pf.adjust_submission(file, tmp_path / "out.csv", "pretrained", hub=hub_folder)
    assert result.summary.changed.item() and not result.unchanged
    write(file, rows.assign(location="far " + rows.location).to_csv(index=False))
    with pytest.raises(pf.PostforecastsError, match="no location 'far Aldervania'"):
        adjusted(file, tmp_path / "out.csv", hub=hub_folder)


def test_odd_levels_in_an_earlier_file_do_not_stop_the_run(hub_folder, tmp_path):
    earlier = hub_folder / IN_HUB.replace("17", "10")
    write(earlier, as_text(earlier)[1:].to_csv(index=False))
    assert adjusted(hub_folder / IN_HUB, tmp_path / "out.csv") != (hub_folder / IN_HUB).read_bytes()


def test_a_broken_new_file_is_never_skipped(hub_folder, tmp_path):
    rows = as_text(hub_folder / IN_HUB)
    file = write(tmp_path / NAME, pd.concat([rows, rows.head(1).assign(value=0)]).to_csv(index=False))
    with pytest.raises(pf.PostforecastsError, match="conflicting duplicates"):
        adjusted(file, tmp_path / "out.csv", hub=hub_folder, skip_bad_files=True)


@pytest.mark.parametrize("has_truth", [False, True])
def test_a_lone_file_says_that_it_is_alone(hub_folder, tmp_path, cli, has_truth):
    file, truth = shutil.copy(hub_folder / IN_HUB, tmp_path), ["--truth", hub_folder / "target-data"]
    status, _, err = cli("adjust", file, "--method=cqr", "--out", tmp_path / "out.csv", *truth * has_truth)
    assert status != has_truth and f"Only {file} was read" in err and "--hub" in err


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"round": ROUNDS[0]}, "no earlier round"),
        ({"round": ROUNDS[1]}, "none of its earlier forecasts"),
        ({"min_history": 7}, r"needs 7 known outcomes .* more than 6"),
        ({"method": pf.configure("cqr", shrinkage=0.999)}, "vanish in rounding"),
        ({"method": lambda quantiles, *_: quantiles}, "from up to 6 known target dates"),
    ],
)
def test_why_nothing_changed(tmp_path, options, reason):
    top = TypedHub().save(tmp_path / "hub")
    result = pf.adjust_submission(
        top, tmp_path / "a.csv", **{"method": "cqr", "where": "target=visits"} | options
    )
    assert re.search(reason, result.unchanged[0]) and not result.summary.changed.any()


def test_outcomes_of_a_hub_serve_a_table_of_several_models(tmp_path):
    hub = TypedHub()
    top, table = hub.save(tmp_path / "hub"), pd.concat(hub.forecasts.assign(model=name) for name in "ab")
    file = write(tmp_path / "all.csv", table.to_csv(index=False))
    assert pf.adjust_submission(file, tmp_path / "a.csv", "cqr", truth=top).summary.model.tolist() == [
        "a",
        "b",
    ]
    assert read(shutil.copy(top / LAST.replace(ROUNDS[-1], ROUNDS[0]), tmp_path), top).true_value[0] == 41


def test_the_manuals_weekly_example_runs(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    pf.simulate_hub_folder("my-hub", 2)
    page = (project_root() / "book/commands.md").read_text()
    move, adjust = map(shlex.split, re.search(r"```bash\n(mv .*?)```", page, re.DOTALL)[1].splitlines())
    shutil.move(*move[1:])
    status, out, err = cli(*adjust[1:], "--verbose")
    assert status == 0 and "Read 29 earlier files" in err and "Warning" not in err
    assert Path(out.strip()).read_bytes() != Path(adjust[2]).read_bytes()


def test_the_account_assumes_nothing_of_the_hubs_copies(hub_folder, tmp_path):
    def said(source, **options):
        return str(pf.adjust_submission(source, tmp_path / "a.csv", "guarded", **options).report.notes)

    raw = shutil.copytree(hub_folder / "model-output/narrow", tmp_path / "raw")
    assert "starts afresh after 2031-03-10" in said(raw / NAME, hub=hub_folder)
    assert "starts afresh" in said(hub_folder, where="model=narrow")
    assert "afresh" not in said(raw, hub=hub_folder)
    write(
        hub_folder / IN_HUB,
        as_text(raw / NAME).replace({"output_type_id": {"0.5": "50"}}).to_csv(index=False),
    )
    assert "started afresh after 2031-03-17" in said(raw, hub=hub_folder)
