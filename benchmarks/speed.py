"""Speed against pandas, SciPy, scoringrules and MAPIE, or against a release, as ratios measured in this run."""

import argparse
import logging
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scoringrules
import workloads
from mapie.regression import ConformalizedQuantileRegressor
from measure import Results, in_new_process, quietly, seconds, unpack
from release import against_release
from sklearn.linear_model import QuantileRegressor

import postforecasts as pf
from postforecasts.core.table import SERIES
from postforecasts.datasets.study import dataset_files

results = Results()


def against_read_csv(hub, folder):
    hub.to_csv(folder / "hub.csv", index=False)
    reading = seconds(lambda: pd.read_csv(folder / "hub.csv"))

    def add(name, work, at_most, most_gb=None, **settings):
        taken = seconds(partial(work, hub, **settings))
        results.add(f"{name} / read_csv", taken / reading, at_most, detail=f"{taken:.2f} s / {reading:.2f} s")
        alone = in_new_process(f"from workloads import *; {work.__name__}(pf.load_hub(), **{settings})")
        results.add(f"{name}, peak GB", alone.peak, most_gb)

    add("Six methods on arrays", workloads.study_on_arrays, at_most=3)
    add("With the weekly ensemble", workloads.study_on_arrays, at_most=8, ensemble=True)
    add("Six methods through long tables", workloads.study, at_most=10, most_gb=2)
    add("With the weekly ensemble", workloads.study, at_most=25, ensemble=True)
    add("auto", workloads.auto, at_most=25)


def against_lbfgsb(hub):
    sample = workloads.qsa_sample(hub)
    exact = seconds(lambda: workloads.qsa(sample, "exact"))
    iterative = seconds(lambda: workloads.qsa(sample, "L-BFGS-B"), repeats=1)
    detail = f"{iterative:.1f} s / {exact:.3f} s"
    results.add("L-BFGS-B / exact QSA", iterative / exact, at_least=100, detail=detail)

    def loss_by_series(solver):
        in_sample = workloads.qsa(sample, solver, protocol="one_step")
        return pf.score(in_sample).groupby(list(SERIES)).wis.mean()

    ratios = loss_by_series("exact") / loss_by_series("L-BFGS-B")
    results.add("Exact loss / L-BFGS-B loss, worst series", ratios.max(), at_most=1)


def against_scoringrules(hub):
    quantiles, outcomes, levels = workloads.as_arrays(hub)
    middle = len(levels) // 2
    medians = np.ascontiguousarray(quantiles[:, middle])
    lower = np.ascontiguousarray(quantiles[:, :middle])
    upper = np.ascontiguousarray(quantiles[:, :middle:-1])
    alpha = 2 * levels[:middle]

    ours = partial(pf.wis, quantiles, outcomes, levels)
    theirs = partial(
        scoringrules.weighted_interval_score, outcomes, medians, lower, upper, alpha, backend="numba"
    )
    np.testing.assert_allclose(theirs(), ours(), atol=1e-9)
    our_time = seconds(ours, repeats=30)
    their_time = seconds(theirs, repeats=30)
    detail = f"{1e3 * our_time:.2f} ms / {1e3 * their_time:.2f} ms"
    results.add("WIS kernel / scoringrules", our_time / their_time, at_most=1, detail=detail)


def reading_column(index):
    """A fitted estimator whose prediction is one column of its input, so that MAPIE has nothing to train."""
    estimator = QuantileRegressor()
    estimator.coef_ = np.eye(3)[index]
    estimator.intercept_ = 0.0
    estimator.n_features_in_ = 3
    return estimator


def against_mapie(hub):
    """Only weeks that MAPIE accepts are timed."""
    sample = workloads.cqr_sample(hub)
    estimators = [reading_column(index) for index in (0, 2, 1)]  # lower, upper, median
    series = [workloads.as_arrays(rows) for _, rows in sample.groupby(list(SERIES))]

    def theirs():
        for quantiles, outcomes, _ in series:
            for week in range(5, len(outcomes)):
                model = ConformalizedQuantileRegressor(estimators, confidence_level=0.5, prefit=True)
                model.conformalize(quantiles[:week], outcomes[:week])
                model.predict_interval(quantiles[[week]], symmetric_correction=True)

    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        our_time = seconds(lambda: workloads.cqr(sample))
        their_time = seconds(theirs, repeats=1)
    detail = f"{their_time:.1f} s / {our_time:.3f} s"
    results.add("MAPIE / CQR", their_time / our_time, at_least=100, detail=detail)


def against_a_bare_loop(folder):
    archive, truth = dataset_files("hub")
    hub = unpack(archive, folder / "files")
    files = list(hub.glob("data-processed/*/*.csv"))
    reading = seconds(lambda: [len(pd.read_csv(file)) for file in files], repeats=2)
    scoring = seconds(lambda: quietly("score", hub, "--truth", truth), repeats=2)
    detail = f"{scoring:.1f} s / {reading:.1f} s"
    results.add(f"score / read_csv loop, {len(files):,} files", scoring / reading, at_most=3, detail=detail)


def against_other_tools(scratch):
    europe = pf.load_hub()
    against_read_csv(europe, scratch)
    against_lbfgsb(europe)
    against_scoringrules(europe)
    against_mapie(europe)
    against_a_bare_loop(scratch)


def parse_flags():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", metavar="RELEASE", help="a git revision or a folder, in place of the other tools"
    )
    parser.add_argument(
        "--repeats", type=int, default=7, help="with --against, the pairs of runs for each work"
    )
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="with --against, the work whose name holds this"
    )
    flags = parser.parse_args()
    if flags.repeats < 1:
        parser.error("--repeats must be 1 or more")
    return flags


if __name__ == "__main__":
    flags = parse_flags()
    with tempfile.TemporaryDirectory() as scratch:
        if flags.against:
            against_release(flags.against, flags.repeats, flags.only, Path(scratch), results)
        else:
            against_other_tools(Path(scratch))
    results.show()
