"""A weekly record holds tables and copies of submissions, and may lie anywhere. None of it is an input."""

import shutil

import pandas as pd
import pytest
from spellings import read, write
from typed_hubs import LAST, TypedHub

import postforecasts as pf
from postforecasts.hub.locate.folders import RECORD_MARK
from postforecasts.hub.locate.inputs import locate


def add_record(folder, hub):
    """With files whose names and contents would pass for forecasts and for outcomes."""
    write(folder / RECORD_MARK, "{}")
    write(folder / "kept" / LAST, (hub / LAST).read_text().replace(",50", ",50.5"))
    write(folder / "latest-2031-03-01.csv", TypedHub().outcomes.assign(observation=7).to_csv(index=False))
    return folder


@pytest.mark.parametrize("place", ["", "model-output", "model-output/ash-one", "target-data"])
def test_in_a_hub_and_in_its_archive(tmp_path, place):
    hub = TypedHub().save(tmp_path / "hub")
    wanted = read(hub)
    record = add_record(hub / place / "any-name", hub)
    pd.testing.assert_frame_equal(read(hub), wanted)
    assert not any(path.is_relative_to(record) for path in locate(hub).paths)
    archive = shutil.make_archive(tmp_path / "packed", "gztar", tmp_path, "hub")
    pd.testing.assert_frame_equal(read(archive), wanted)


def test_beside_loose_forecasts_and_outcomes(tmp_path):
    hub = TypedHub().save(tmp_path / "hub")
    forecasts = shutil.copytree(hub / "model-output/ash-one", tmp_path / "mine")
    outcomes = shutil.copytree(hub / "target-data", tmp_path / "counts")
    wanted = read(forecasts, outcomes)
    add_record(forecasts / "record", hub)
    add_record(outcomes / "record", hub)
    pd.testing.assert_frame_equal(read(forecasts, outcomes), wanted)
    archive = shutil.make_archive(tmp_path / "packed", "tar", tmp_path, "mine")
    pd.testing.assert_frame_equal(read(archive, outcomes), wanted)


def test_a_record_that_is_given_as_the_input(tmp_path):
    hub = TypedHub().save(tmp_path / "hub")
    record = add_record(tmp_path / "record", hub)
    for arguments in ([record], [hub, record]):
        with pytest.raises(pf.PostforecastsError, match="is a record of weekly runs"):
            read(*arguments)
