"""Post-processing quantile forecasts of epidemics: read them, adjust them, combine them and score them."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from postforecasts.benchmark.run import Benchmark, benchmark, run_benchmark
from postforecasts.book.reproduction import reproduce
from postforecasts.core.errors import (
    DataUnavailableError,
    DoubtWarning,
    PostforecastsError,
    PostforecastsWarning,
)
from postforecasts.core.filters import Condition
from postforecasts.core.levels import HUB_LEVELS
from postforecasts.core.loss import wis
from postforecasts.core.results import (
    collect_predictions,
    ensemble_weights,
    extract_training_set,
    extract_validation_set,
    fitted_parameters,
)
from postforecasts.core.samples import samples_to_quantiles
from postforecasts.core.versions import outcomes_as_of
from postforecasts.crossval import update_predictions
from postforecasts.datasets.current import load_current_hub, load_current_versions
from postforecasts.datasets.example_hub import simulate_hub_folder
from postforecasts.datasets.simulate import simulate_hub, simulate_outbreak, simulate_versions
from postforecasts.datasets.study import cleaning_steps, load_course, load_hub, load_uk
from postforecasts.ensembles.of_methods import add_ensemble
from postforecasts.ensembles.of_models import ensemble_models
from postforecasts.explanation import explain_auto, explain_limit, explain_pretrained
from postforecasts.hub.findings import ReadReport
from postforecasts.hub.jobs.comparison import Comparison, compare_methods
from postforecasts.hub.jobs.submission import Submission, adjust_submission
from postforecasts.hub.opening import read_forecasts, read_versions
from postforecasts.methods import STUDY_METHODS, available_methods, configure, register_method
from postforecasts.methods.options import Options
from postforecasts.methods.own.by_round import by_round
from postforecasts.methods.own.errors import MethodError
from postforecasts.scoring.changes import eval_methods
from postforecasts.scoring.of_methods import score_methods
from postforecasts.scoring.scores import coverage, score, summarise_scores
from postforecasts.scoring.skill import relative_skill
from postforecasts.scoring.transform import transform_forecasts

if TYPE_CHECKING:
    from postforecasts.plots.changes import plot_eval
    from postforecasts.plots.explanation import plot_explanation
    from postforecasts.plots.forecasts import (
        plot_forecasts,
        plot_intervals,
        plot_intervals_grid,
        plot_quantiles,
    )
    from postforecasts.plots.rounds import plot_rounds
    from postforecasts.plots.scores import plot_coverage, plot_interval_coverage, plot_weights, plot_wis

# Chapters that were downloaded from the first release import these two by their first addresses.
filters = import_module("postforecasts.core.filters")
sys.modules["postforecasts.filters"] = filters
reproduction = import_module("postforecasts.book.reproduction")
sys.modules["postforecasts.reproduction"] = reproduction

__version__ = "0.1.0"
__all__ = [
    "HUB_LEVELS",
    "STUDY_METHODS",
    "Benchmark",
    "Comparison",
    "Condition",
    "DataUnavailableError",
    "DoubtWarning",
    "MethodError",
    "Options",
    "PostforecastsError",
    "PostforecastsWarning",
    "ReadReport",
    "Submission",
    "add_ensemble",
    "adjust_submission",
    "available_methods",
    "benchmark",
    "by_round",
    "cleaning_steps",
    "collect_predictions",
    "compare_methods",
    "configure",
    "coverage",
    "ensemble_models",
    "ensemble_weights",
    "eval_methods",
    "explain_auto",
    "explain_limit",
    "explain_pretrained",
    "extract_training_set",
    "extract_validation_set",
    "fitted_parameters",
    "load_course",
    "load_current_hub",
    "load_current_versions",
    "load_hub",
    "load_uk",
    "outcomes_as_of",
    "plot_coverage",
    "plot_eval",
    "plot_explanation",
    "plot_forecasts",
    "plot_interval_coverage",
    "plot_intervals",
    "plot_intervals_grid",
    "plot_quantiles",
    "plot_rounds",
    "plot_weights",
    "plot_wis",
    "read_forecasts",
    "read_versions",
    "register_method",
    "relative_skill",
    "reproduce",
    "run_benchmark",
    "samples_to_quantiles",
    "score",
    "score_methods",
    "simulate_hub",
    "simulate_hub_folder",
    "simulate_outbreak",
    "simulate_versions",
    "summarise_scores",
    "transform_forecasts",
    "update_predictions",
    "wis",
]


def __getattr__(name: str) -> Any:
    """Load the charts on first use, since Altair is slow to import."""
    if name.startswith("plot_") and name in __all__:
        for file in ("changes", "explanation", "forecasts", "rounds", "scores"):
            module = import_module(f"postforecasts.plots.{file}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'postforecasts' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
