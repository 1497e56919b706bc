"""One side of the comparison in release.py: times work with whichever version of the package Python finds.

It first prints where that package is, and the names of the work. Then it answers each name that it reads with the CPU
seconds of one run. Every line that it prints is JSON.
"""

import json
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
import workloads
from measure import quietly

import postforecasts as pf

SHORTEST = 0.25  # seconds; quicker work is repeated for this long, to steady its time


def work_by_name(inputs):
    """All the package's own work in speed.py, and then each method alone on outcomes that are revised."""
    europe = pd.read_parquet(inputs / "europe.parquet")
    simulated = pd.read_parquet(inputs / "simulated.parquet")
    versions = pd.read_parquet(inputs / "versions.parquet")
    work = {
        "Six methods on arrays": partial(workloads.study_on_arrays, europe),
        "On arrays, with the weekly ensemble": partial(workloads.study_on_arrays, europe, ensemble=True),
        "Six methods through long tables": partial(workloads.study, europe),
        "Long tables, with the weekly ensemble": partial(workloads.study, europe, ensemble=True),
        "auto": partial(workloads.auto, europe),
        "Exact QSA on one location": partial(workloads.qsa, workloads.qsa_sample(europe)),
        "CQR on one interval": partial(workloads.cqr, workloads.cqr_sample(europe)),
        "WIS kernel": partial(pf.wis, *workloads.as_arrays(europe)),
        "score on the European files": partial(
            quietly, "score", inputs / "hub", "--truth", inputs / "truth.csv"
        ),
    }
    for method in pf.available_methods():
        work[f"{method}, as reported"] = partial(pf.update_predictions, simulated, method, versions=versions)
    return work


def cpu_seconds(work):
    """Of all threads together. Unlike the time on the clock, it depends little on what else the machine is doing."""
    start = time.process_time()
    taken = 0.0
    n_runs = 0
    while taken < SHORTEST:
        work()
        n_runs += 1
        taken = time.process_time() - start
    return taken / n_runs


def answer(value):
    print(json.dumps(value), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pf.PostforecastsWarning)
    work = work_by_name(Path(sys.argv[1]))
    answer(pf.__file__)
    answer(list(work))
    for line in sys.stdin:
        answer(cpu_seconds(work[line.strip()]))
