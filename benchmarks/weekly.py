"""The weekly commands in the last round of a real season: against reading their input, and against a release."""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import Results, command, quietly, seconds, unpack
from release import THIS_TREE, tree_of

import postforecasts as pf
from postforecasts.datasets.current import LATER_SEASON
from postforecasts.datasets.study import dataset_files

MOST_SLOWDOWN = 1.1
NAME = "hub-guarded"


def against_reading(title, model_folder, draft, hub, results):
    reading = seconds(lambda: pf.read_forecasts(model_folder, report=pf.ReadReport()))
    for method in ("auto", "pretrained"):
        taken = seconds(partial(pf.adjust_submission, draft, draft.parent / "out.csv", method, hub=hub))
        work = f"{title}, one round with {method}, against reading"
        results.add(work, taken / reading, at_most=2, detail=f"{taken:.2f} s")


def side_by_side(work, words, record, release, repeats, results):
    """As users run it, each time in a new process. Only this tree keeps a record."""
    ours = partial(command, *words, "--record", record, PYTHONPATH=str(THIS_TREE / "src"))
    theirs = partial(command, *words, PYTHONPATH=str(release / "src"))
    pairs = [(ours().seconds, theirs().seconds) for _ in range(repeats + 1)]
    new, old = np.transpose(pairs[1:])  # the first pair compiles the kernels
    detail = f"{np.median(new):.2f} s / {np.median(old):.2f} s"
    results.add(f"{work} / the release's", np.median(new / old), at_most=MOST_SLOWDOWN, detail=detail)


def one_hub(name, scratch, release, repeats, results):
    title = LATER_SEASON[name].title
    reference = LATER_SEASON[name].ensemble
    hub = unpack(dataset_files(name)[0], scratch / "hub")
    files = sorted((hub / "model-output" / reference).iterdir())
    rounds = [file.name[:10] for file in files]
    draft = Path(shutil.copy(files[-1], scratch))
    record = scratch / "record"
    against_reading(title, files[-1].parent, draft, hub, results)

    adjust = ("adjust", draft, "--hub", hub, "--method", "guarded", "--out", scratch / "out")
    quietly(*adjust, "--record", record, "--unadjusted-until", rounds[-2])  # enters the whole season
    side_by_side(f"{title}: adjust", adjust, record, release, repeats, results)

    ensemble = ("ensemble", hub, "--name", NAME, "--reference", reference)
    for day in rounds[:-1]:
        quietly(*ensemble, "--round", day, "--out", hub, "--record", record)
    last_round = (*ensemble, "--round", rounds[-1], "--out", scratch / "out")
    side_by_side(f"{title}: ensemble", last_round, record, release, repeats, results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="5cf2a7b", help="a git revision, or a folder with its src")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--hub", action="append", choices=list(LATER_SEASON))
    flags = parser.parse_args()
    results = Results()
    with tempfile.TemporaryDirectory() as scratch:
        release = tree_of(flags.against, Path(scratch))
        for name in flags.hub or LATER_SEASON:
            one_hub(name, Path(scratch, name), release, flags.repeats, results)
    results.show()
