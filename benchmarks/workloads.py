"""The work that is timed. It stands apart so that a new process can measure it alone, even on an earlier release."""

import numpy as np

import postforecasts as pf

ENSEMBLE = "EuroCOVIDhub-ensemble"


def study(forecasts, ensemble=False):
    combined = pf.collect_predictions(pf.update_predictions(forecasts, cv_init_training=0.5))
    if ensemble:
        return pf.summarise_scores(pf.score(pf.add_ensemble(combined)))
    return pf.summarise_scores(pf.score(combined))


def study_on_arrays(forecasts, ensemble=False):
    members = pf.STUDY_METHODS if ensemble else None
    return pf.summarise_scores(pf.score_methods(forecasts, ensemble=members, cv_init_training=0.5))


def auto(forecasts):
    return pf.update_predictions(forecasts, "auto")


def as_reported(forecasts, versions):
    return pf.score_methods(forecasts, pf.available_methods(), versions=versions, by="model")


def simulated(n_locations, n_weeks):
    return pf.simulate_hub(n_locations, n_weeks, models={"narrow": (0.5, 0)})


def qsa_sample(europe):
    """Few enough rows for an iterative solver."""
    return europe[(europe["model"] == ENSEMBLE) & (europe["location"] == "DE")]


def qsa(sample, solver="exact", **settings):
    updated = pf.update_predictions(
        sample, "qsa_flexible", optim_method=solver, sort_quantiles=False, **settings
    )
    return updated["qsa_flexible"]


def cqr_sample(europe):
    """The 50% interval, for which MAPIE needs the shortest history."""
    next_week = europe[(europe["model"] == ENSEMBLE) & (europe["horizon"] == 1)]
    return next_week[next_week["quantile"].isin([0.25, 0.5, 0.75])]


def cqr(sample):
    return pf.update_predictions(sample, "cqr", min_history=5)


def as_arrays(forecasts):
    """The arguments of ``wis``, from a sorted table in which all forecasts have the same levels."""
    levels = np.unique(forecasts["quantile"])
    quantiles = forecasts["prediction"].to_numpy().reshape(-1, len(levels))
    outcomes = forecasts["true_value"].to_numpy()[:: len(levels)].copy()
    return quantiles, outcomes, levels
