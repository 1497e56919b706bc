"""The same results on a two-worker Dask cluster on loopback, also when a worker is killed."""

import logging
import os
import signal
import socket

import pandas as pd
import pytest
from distributed import LocalCluster

import postforecasts as pf
from postforecasts.hub.jobs import cluster

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def scheduler():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as local:
        yield local.scheduler_address


@pytest.mark.parametrize("command", ["score", "compare"])
def test_equal_results(hub_folder, cli, scheduler, command):
    alone = cli(command, hub_folder, "--format", "csv")
    assert alone[0] == 0 and cli(command, hub_folder, "--format", "csv", "--scheduler", scheduler) == alone


def test_equal_submissions(hub_folder, tmp_path, cli, scheduler):
    cli("adjust", hub_folder, "--round", "all", "--out", tmp_path / "alone.csv")
    cli("adjust", hub_folder, "--round", "all", "--out", tmp_path / "cluster.csv", "--scheduler", scheduler)
    assert (tmp_path / "alone.csv").read_bytes() == (tmp_path / "cluster.csv").read_bytes()


def test_a_worker_is_killed_in_the_middle_of_a_model(hub_folder, tmp_path, scheduler):
    marker, parent = tmp_path / "killed", os.getpid()

    def wider(quantiles, levels, past_quantiles, past_outcomes):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return quantiles + 10 * (levels - 0.5)

    alone, together = (
        pf.compare_methods(hub_folder, methods=[wider, "auto"], scheduler=at) for at in (None, scheduler)
    )
    assert marker.exists()
    pd.testing.assert_frame_equal(together.changes, alone.changes, check_exact=True)


def test_a_workers_error_reaches_the_user(hub_folder, cli, scheduler):
    (hub_folder / "model-output/fine/broken.csv").write_text("")
    status, _, err = cli("score", hub_folder, "--scheduler", scheduler)
    assert status == 1 and "broken.csv" in err and "--skip-bad-files" in err


def test_no_scheduler(hub_folder, cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, _, err = cli("score", hub_folder, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert status == 1 and "Cannot reach a Dask scheduler" in err


def test_it_says_that_it_waits_for_a_worker(hub_folder, cli, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.3)
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOOPBACK) as idle:
        status, _, err = cli("score", hub_folder, "--scheduler", idle.scheduler_address)
    assert status == 1 and "has no workers" in err and "Waiting up to 0.3 seconds" in caplog.text


def test_a_scheduler_that_goes_away(hub_folder, cli, monkeypatch):
    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOOPBACK) as idle:
        monkeypatch.setattr(logging.getLogger("postforecasts"), "warning", lambda *_: idle.close())
        status, _, err = cli("score", hub_folder, "--scheduler", idle.scheduler_address)
    assert status == 1 and "Lost the Dask scheduler" in err and "Traceback" not in err
