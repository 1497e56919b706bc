"""The limit on harm against the method without it, and the guarded ensemble against scoring its hub."""

import shutil
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import workloads
from measure import Results, command, quietly, seconds, unpack

import postforecasts as pf
from postforecasts.datasets.current import LATER_SEASON
from postforecasts.datasets.study import dataset_files
from postforecasts.methods.harm.account import risk


def against_pretrained(work, run, at_most, results):
    guarded = seconds(partial(run, "guarded"), 2)
    free = seconds(partial(run, "pretrained"), 2)
    detail = f"{guarded:.2f} s / {free:.2f} s"
    results.add(f"{work}, guarded / pretrained", guarded / free, at_most, detail=detail)


def one_hub(name, hub, scratch, results):
    folder = unpack(dataset_files(name)[0], scratch / "hub")
    *_, before, last = sorted((folder / "model-output" / hub.ensemble).iterdir())
    draft = shutil.copy(last, scratch)
    one_round = partial(
        pf.adjust_submission, draft, scratch / "one.csv", hub=folder, unadjusted_until=before.name[:10]
    )
    against_pretrained(f"{hub.title}: one round", one_round, 2, results)

    season = partial(pf.score_methods, pf.load_current_hub(name), versions=pf.load_current_versions(name))
    against_pretrained(f"{hub.title}: the season", season, 6, results)

    job = ("ensemble", folder, "--reference", hub.ensemble, "--round", "all", "--out", scratch / "replay")
    taken = seconds(partial(quietly, *job), 1)
    scoring = seconds(partial(quietly, "score", folder), 1)
    detail = f"{taken:.1f} s / {scoring:.1f} s"
    results.add(f"{hub.title}: ensemble of the season / score", taken / scoring, 3, detail=detail)
    results.add(f"{hub.title}: ensemble of the season, peak GB", command(*job).peak, 2)


def growth(results):
    def season(places, weeks):
        hub = workloads.simulated(places, weeks)
        return seconds(partial(pf.score_methods, hub, "guarded", versions=pf.simulate_versions(hub)), 1)

    def one_risk(size):
        levels = np.linspace(0.001, 0.999, size)
        return seconds(partial(risk, levels, levels, 2 * levels, 0.05), 20)

    small = season(40, 30)
    results.add("10 × places: guarded", season(400, 30) / small, 12)
    results.add("10 × weeks: guarded", season(40, 300) / small, 20)
    results.add("10 × levels: the risk", one_risk(100_000) / one_risk(10_000), 20)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pf.PostforecastsWarning)
    results = Results()
    for name, hub in LATER_SEASON.items():
        with tempfile.TemporaryDirectory() as scratch:
            one_hub(name, hub, Path(scratch), results)
    growth(results)
    results.show()
