"""A flaw in a hub's past is set aside, and the same flaw in this week's file stops the run."""

import shutil

import numpy as np
import pandas as pd
import pytest
from spellings import as_text, read, write
from typed_hubs import LAST, ROUNDS, WEEKS, TypedHub

import postforecasts as pf

OLD = LAST.replace(ROUNDS[-1], ROUNDS[1])


def with_cell(rows, column, value):
    rows.loc[1, column] = value
    return rows.to_csv(index=False)


#: Each spoils the first forecast of a file, which has 3 of its 12 rows, or else the whole file.
FLAWS = {
    "a word": (3, lambda rows: with_cell(rows, "value", "many")),
    "infinite": (3, lambda rows: with_cell(rows, "value", "Inf")),
    "a level in per cent": (3, lambda rows: with_cell(rows, "output_type_id", "50")),
    "no such date": (
        3,
        lambda rows: rows.assign(target_end_date=["2031-02-30"] * 3 + [WEEKS[1]] * 9).to_csv(index=False),
    ),
    "a conflict": (3, lambda rows: pd.concat([rows, rows.head(1).assign(value=1)]).to_csv(index=False)),
    "only a header": (12, lambda rows: rows.head(0).to_csv(index=False)),
    "empty": (12, lambda rows: ""),
    "cut short": (12, lambda rows: rows.to_csv(index=False)[:-20]),
    "no values": (12, lambda rows: rows.drop(columns="value").to_csv(index=False)),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_an_old_file_loses_only_what_is_unusable(tmp_path, flaw):
    lost, spoil = FLAWS[flaw]
    top, clean = (TypedHub().save(tmp_path / name) for name in ("hub", "clean"))
    rows = as_text(top / OLD)
    write(clean / OLD, rows[lost:].to_csv(index=False)) if lost < len(rows) else (clean / OLD).unlink()
    write(top / OLD, spoil(rows))
    pd.testing.assert_frame_equal(read(top), read(clean))
    draft = shutil.copy(top / LAST, tmp_path)
    wanted = pf.adjust_submission(clean, tmp_path / "wanted.csv", "cqr").files[0].read_bytes()
    for source, hub in ((top, None), (draft, top), ((top / LAST).parent, top)):
        result = pf.adjust_submission(source, tmp_path / "a.csv", "cqr", hub=hub)
        (warning,) = (note for note in result.report.notes if note.startswith("Warning"))
        assert result.files[0].read_bytes() == wanted and f"{ROUNDS[1]}-ash-one.csv" in warning


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_file_that_is_being_adjusted_stops_the_run(tmp_path, flaw):
    top = TypedHub().save(tmp_path / "hub")
    write(top / OLD, FLAWS[flaw][1](as_text(top / OLD)))
    for source, round in ((top / OLD, "latest"), (top, ROUNDS[1]), (top, "all")):
        with pytest.raises(pf.PostforecastsError, match=f"{ROUNDS[1]}-ash-one.csv"):
            pf.adjust_submission(source, tmp_path / "a.csv", "cqr", round=round)


def test_one_flaw_in_many_files_is_said_once(tmp_path, cli):
    top = TypedHub().save(tmp_path)
    for day in ROUNDS[:5]:
        write(top / LAST.replace(ROUNDS[-1], day), "version https://git-lfs.github.com/spec/v1\n")
    status, _, err = cli("score", top)
    assert status == 0 and err.count("git lfs pull") == 1 and "and 2 more" in err


@pytest.mark.parametrize(
    "flaw", ["2031-01-18,visits,01,7\n2031-01-18,visits,01,8", "2031-01-18,visits,01,many"]
)
def test_a_flawed_outcome_keeps_the_value_of_the_version_before(tmp_path, flaw):
    top = TypedHub().save(tmp_path)
    (top / "target-data/time-series.csv").unlink()
    for day, rows in (("01-22", "2031-01-18,visits,01,6"), ("01-29", flaw)):
        others = "".join(f"{week},visits,01,{day[-1]}\n" for week in ("2031-01-04", "2031-01-11"))
        write(top / f"target-data/snapshots/2031-{day}.csv", f"date,target,location,value\n{others}{rows}\n")
    assert read(top).query("target_type == 'visits'").true_value.dropna().unique().tolist() == [9, 6]
    with pytest.warns(pf.PostforecastsWarning, match=r"unusable outcomes .*2031-01-29\.csv, rows? 4"):
        assert pf.read_versions(top).true_value.tolist() == [2, 9, 2, 9, 6]
    with pytest.raises(pf.PostforecastsError, match=r"2031-01-29\.csv, rows? 4"):
        read(top, top / "target-data/snapshots/2031-01-29.csv")


def test_outcomes_that_mostly_clash_lack_a_task(tmp_path):
    hub = TypedHub()
    hub.outcomes = pd.concat(
        [hub.outcomes.assign(ward="east"), hub.outcomes.assign(ward="west", observation=1)]
    )
    with pytest.raises(pf.PostforecastsError, match="They differ in ward"):
        read(hub.save(tmp_path))


def test_forecasts_made_on_different_dates_are_different_forecasts(tmp_path, cli):
    hub = TypedHub()
    first = hub.forecasts.reference_date == ROUNDS[0]
    hub.forecasts.loc[first, "target_end_date"] = WEEKS[1]
    hub.forecasts.loc[first, "value"] *= 2
    table = read(hub.save(tmp_path / "hub"))
    apart = pd.concat(pf.score(rows) for _, rows in table.groupby("forecast_date"))
    assert sorted(pf.score(table).wis.dropna()) == sorted(apart.wis.dropna()) and len(apart) == 32
    updated = pf.add_ensemble(pf.update_predictions(table, ["cqr", "qsa_uniform"]))
    assert updated.groupby("method").size().tolist() == [len(table)] * 4
    assert pf.eval_methods(updated).original_wis.tolist() == pytest.approx([apart.wis.mean()] * 3)
    rivals = pd.concat([table, table.assign(model="twice", prediction=2 * table.prediction)])
    ratio = np.divide(*pf.score(rivals).groupby("model").wis.sum())
    assert np.divide(*pf.relative_skill(rivals).relative_skill) == pytest.approx(ratio)
    assert pf.ensemble_models(rivals, "mean").prediction.sum() == pytest.approx(1.5 * table.prediction.sum())
    for command in (["score"], ["compare", "--method=cqr,guarded"], ["adjust", "--out", tmp_path / "a.csv"]):
        status, _, err = cli(*command, tmp_path / "hub")
        assert status == 0 and "contradict the dates" in err


def test_another_table_among_the_outcomes_stops_nothing(tmp_path, cli):
    top = TypedHub().save(tmp_path)
    wanted = cli("score", top)
    write(top / "target-data/latest-panel.csv", "sasdate,RPI\nTransform:,5\n")
    assert cli("score", top) == wanted
    write(top / "target-data/oracle-output.parquet", b"PAR1 cut short")
    status, out, err = cli("score", top)
    assert (status, out) == wanted[:2] and "oracle-output.parquet): it is not a whole" in err


def test_an_old_forecast_without_a_level_keeps_no_method_out_of_a_comparison(tmp_path):
    top, clean = (TypedHub().save(tmp_path / name) for name in ("hub", "clean"))
    write(top / OLD, as_text(top / OLD)[1:].to_csv(index=False))
    write(clean / OLD, as_text(clean / OLD)[3:].to_csv(index=False))
    found, wanted = (pf.compare_methods(hub, methods="cqr") for hub in (top, clean))
    gains = [
        ((one.changes.wis - one.changes.original_wis) * one.changes.n).tolist() for one in (found, wanted)
    ]
    assert gains[0] == pytest.approx(gains[1]) and "unusual levels (1)" in str(found.report.notes)
