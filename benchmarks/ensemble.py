"""The weekly ensemble of a hub of FluSight's size, against a release: its peak memory and its CPU time."""

import argparse
import json
import resource
import tempfile
from pathlib import Path

import numpy as np
from measure import Results, command, quietly
from release import THIS_TREE, tree_of

import postforecasts as pf
from postforecasts.datasets.example_hub import TARGET

SECOND_TARGET = "wk inc visits"
NAME = "hub-guarded"


def simulated_hub(folder, n_models, n_places, n_rounds):
    """A hub with two targets. The second repeats the numbers of the first, which changes no cost."""
    rng = np.random.default_rng(0)
    models = {
        f"team{number:02}-model": (rng.uniform(0.4, 2), rng.normal(0, 0.6)) for number in range(n_models)
    }
    hub = pf.simulate_hub_folder(folder, n_places, n_rounds, models=models)
    for file in hub.rglob("*.csv"):
        text = file.read_text()
        body = text.partition("\n")[2]
        file.write_text(text + body.replace(TARGET, SECOND_TARGET))
    task_file = hub / "hub-config" / "tasks.json"
    config = json.loads(task_file.read_text())
    tasks = config["rounds"][0]["model_tasks"]
    tasks.append(json.loads(json.dumps(tasks[0]).replace(TARGET, SECOND_TARGET)))
    task_file.write_text(json.dumps(config))
    return hub


def issue_earlier_rounds(hub, record):
    """Fill the hub and the record as a season of weekly runs would. Two members make files of the same size."""
    first, second, *_ = sorted((hub / "model-output").iterdir())
    flags = ["--name", NAME, "--member", first.name, "--member", second.name, "--record", record]
    for file in sorted(first.iterdir())[:-1]:
        day = file.name[:10]
        quietly("ensemble", hub, *flags, "--method", "mean", "--max-harm", 0.05, "--round", day, "--out", hub)


def cpu_seconds_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def weekly_run(checkout, hub, *flags):
    """The CPU seconds and the peak GB of one round, in a new process."""
    start = cpu_seconds_of_children()
    _, peak = command("ensemble", hub, "--name", NAME, *flags, PYTHONPATH=str(checkout / "src"))
    return cpu_seconds_of_children() - start, peak


def side_by_side(release, scratch, size, repeats):
    small = simulated_hub(scratch / "small", 4, 2, 8)
    # These two compile the kernels.
    weekly_run(release, small, "--out", scratch / "small.csv")
    weekly_run(THIS_TREE, small, "--out", scratch / "small.csv", "--record", scratch / "small-record")

    hub = simulated_hub(scratch / "hub", *size)
    record = scratch / "record"
    issue_earlier_rounds(hub, record)
    before = []
    after = []
    for _ in range(repeats):
        before.append(weekly_run(release, hub, "--out", scratch / "release.csv"))
        after.append(weekly_run(THIS_TREE, hub, "--out", scratch / "now.csv", "--record", record))
    old_seconds, old_peak = np.min(before, axis=0)
    new_seconds, new_peak = np.min(after, axis=0)

    results = Results()
    work = "One round of {} models, {} places and {} rounds".format(*size)
    detail = f"{new_peak:.2f} GB / {old_peak:.2f} GB"
    results.add(f"{work}: peak memory / the release's", new_peak / old_peak, at_most=0.5, detail=detail)
    detail = f"{new_seconds:.1f} s / {old_seconds:.1f} s"
    results.add(f"{work}: CPU time / the release's", new_seconds / old_seconds, at_most=1, detail=detail)
    results.show()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="5cf2a7b", help="a git revision, or a folder with its src")
    parser.add_argument(
        "--size", type=int, nargs=3, default=[60, 53, 30], metavar=("MODELS", "PLACES", "ROUNDS")
    )
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        release = tree_of(arguments.against, Path(scratch))
        side_by_side(release, Path(scratch), arguments.size, arguments.repeats)
