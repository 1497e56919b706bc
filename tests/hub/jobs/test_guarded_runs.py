"""`guarded` as a team would run it: from the README on a real file, and on a cluster."""

import re
import shlex
import shutil

import pandas as pd
from distributed import LocalCluster

import postforecasts as pf
from postforecasts.datasets.project import project_root


def test_the_readmes_weekly_command_on_the_week_that_pretrained_failed(unpacked, tmp_path, monkeypatch, cli):
    hub = unpacked("flusight_2025_26")
    line = re.search(r"postforecasts (adjust .*)", (project_root() / "README.md").read_text())[1]
    line = line.replace("2031-07-28-overconfident", "2026-01-03-FluSight-ensemble").replace(
        "2031-07-21", "2025-12-27"
    )
    words = shlex.split(line)
    monkeypatch.chdir(tmp_path)
    draft = shutil.copy(hub / "model-output/FluSight-ensemble" / words[1], ".")
    status, out, err = cli(*[hub if word == "my-hub" else word for word in words], "--whole")
    assert "afresh" not in err
    assert status == 0 and "Under the limit of 5% this round made" in err and "would refuse" not in err
    before, after = (
        pd.read_csv(file, dtype={"location": str, "output_type_id": str}) for file in (draft, out.strip())
    )
    pd.testing.assert_frame_equal(before.drop(columns="value"), after.drop(columns="value"))
    assert (before.value != after.value).any()


def test_the_limit_gives_the_same_on_a_cluster(hub_folder, tmp_path):
    def run(name, scheduler):
        return pf.adjust_submission(
            hub_folder, tmp_path / name, "cqr", round="all", max_harm=0.02, scheduler=scheduler
        )

    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as local:
        alone, together = run("alone.csv", None), run("cluster.csv", local.scheduler_address)
    assert alone.files[0].read_bytes() == together.files[0].read_bytes()
    pd.testing.assert_frame_equal(alone.account, together.account)
    assert 0 < alone.account.moved.sum() < alone.account.proposed.sum()
