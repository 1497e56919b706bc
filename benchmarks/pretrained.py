"""`pretrained` against its targets, on hubs that were left out of its fit, with outcomes as reported."""

import sys

import numpy as np
from measure import Results

import postforecasts as pf
from postforecasts.book.pretrained import left_out_scores, measure
from postforecasts.book.trials import ideal_forecasts
from postforecasts.core.formatting import aligned
from postforecasts.datasets.current import CURRENT_HUBS

results = Results()


def add_ratios(scores):
    measured = measure(scores)
    formats = dict.fromkeys(measured.columns[2:], "{:.3f}".format)
    print(aligned(measured, formats), end="\n\n", file=sys.stderr)

    overall = measured.set_index(["data_set", "method"]).loc["All", "pretrained"]
    interval = f"{overall['lower']:.3f} to {overall['upper']:.3f}"
    results.add("WIS ratio", overall["ratio"], at_most=0.90, detail=interval)
    results.add("WIS ratio on the log scale", overall["log_ratio"], at_most=0.88)
    results.add("Worst model and target", overall["worst"], at_most=1.04)
    results.add("The current hubs' own ensembles", overall["ensemble"], at_most=0.97)


def add_coverage(scores):
    current = scores[(scores["method"] == "pretrained") & scores["hub"].isin(CURRENT_HUBS)]
    for name, own in current.groupby("data_set", sort=False):
        coverage = own["covered"].sum() / own["n"].sum()
        results.add(f"{name}: 90% coverage", coverage, at_least=0.86)
        results.add(f"{name}: 90% coverage", coverage, at_most=0.93)


def add_ideal_forecasts(n_locations, n_hubs):
    scores = pf.score_methods(ideal_forecasts(n_locations, 30, n_hubs), "pretrained")
    sums = scores[scores["method"] == "pretrained"].groupby("model")[["wis", "original_wis"]].sum()
    log_ratios = np.log(sums["wis"] / sums["original_wis"])
    ratio = np.exp(log_ratios.mean())
    detail = "its fit saw others like them"
    results.add(f"Ideal forecasts, {n_locations} at a time", ratio, at_most=1.02, detail=detail)


if __name__ == "__main__":
    left_out = left_out_scores("real", groups=())
    add_ratios(left_out)
    add_coverage(left_out)
    add_ideal_forecasts(n_locations=1, n_hubs=240)
    add_ideal_forecasts(n_locations=8, n_hubs=30)
    results.show()
