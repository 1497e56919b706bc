"""This tree against another version of the package, for ``speed.py --against``.

Each version runs in a process of its own, on the same inputs. They take turns, and each run is compared with the
other's run beside it, so that a slow spell of the machine falls on both.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import workloads
from measure import FOLDER, unpack

import postforecasts as pf
from postforecasts.datasets.study import dataset_files

THIS_TREE = FOLDER.resolve().parent
MOST_SLOWDOWN = 1.05


def against_release(release, repeats, only, scratch, results):
    """Add the median of ``repeats`` ratios of CPU time, for all work whose name holds the text ``only``."""
    other_tree = tree_of(release, scratch)
    inputs = write_inputs(scratch / "inputs")
    with started(THIS_TREE, inputs) as ours, started(other_tree, inputs) as theirs:
        names = [name for name in ours.names if name in theirs.names and only.lower() in name.lower()]
        if not names:
            sys.exit(f"No work is named like {only!r}. Choose from: {'; '.join(ours.names)}.")
        for name in names:
            new, old = times_in_turns(name, [ours, theirs], repeats)
            ratios = new / old
            detail = f"{ratios.min():.2f} to {ratios.max():.2f}, of {1e3 * np.median(old):,.0f} ms"
            results.add(f"{name} / {release}", np.median(ratios), at_most=MOST_SLOWDOWN, detail=detail)


def tree_of(release, scratch):
    """The folder of that name, or else a copy of that git revision."""
    if Path(release, "src", "postforecasts").is_dir():
        return Path(release).resolve()
    archive = scratch / "release.tar"
    git = subprocess.run(["git", "archive", "--prefix=tree/", "--output", archive, release], cwd=THIS_TREE)
    if git.returncode:
        sys.exit(f"{release} is neither a git revision nor a folder that holds src/postforecasts.")
    return unpack(archive, scratch / "release")


def write_inputs(folder):
    """Made once and by this tree, so that a change to a loader or a simulator cannot pass for one in speed."""
    folder.mkdir()
    pf.load_hub().to_parquet(folder / "europe.parquet")
    simulated = workloads.simulated(40, 60)
    simulated.to_parquet(folder / "simulated.parquet")
    pf.simulate_versions(simulated).to_parquet(folder / "versions.parquet")
    archive, truth = dataset_files("hub")
    unpack(archive, folder / "unpacked").rename(folder / "hub")
    shutil.copy(truth, folder / "truth.csv")
    return folder


def times_in_turns(name, timers, repeats):
    for timer in timers:
        timer.cpu_seconds(name)  # compiles the kernels, and warms up
    times = {timer: [] for timer in timers}
    turns = list(timers)
    for _ in range(repeats):
        for timer in turns:
            times[timer].append(timer.cpu_seconds(name))
        turns.reverse()  # so that neither always goes first
    return [np.array(times[timer]) for timer in timers]


@contextmanager
def started(tree, inputs):
    with subprocess.Popen(
        [sys.executable, FOLDER / "timer.py", inputs],
        env=os.environ | {"PYTHONPATH": str(tree / "src")},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield Timer(process, tree)


class Timer:
    """A running timer.py."""

    def __init__(self, process, tree):
        self.process = process
        self.tree = tree
        package = Path(self._answer())
        if not package.is_relative_to(tree / "src"):
            sys.exit(f"Python found {package}, and not the package in {tree}.")
        self.names = self._answer()

    def cpu_seconds(self, name):
        print(name, file=self.process.stdin, flush=True)
        return self._answer()

    def _answer(self):
        line = self.process.stdout.readline()
        if not line:
            sys.exit(f"The work on {self.tree} stopped early.")
        return json.loads(line)
