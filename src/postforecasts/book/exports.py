"""The names that chapters reach as ``book.NAME``."""

# ruff: noqa: F401
from postforecasts.book import (
    challengers,
    diagrams,
    ensemble_charts,
    explorers,
    guide,
    harm,
    pretrained,
    revisions,
    season,
    showcase,
)
from postforecasts.book.data import (
    cleaning,
    example,
    example_hub,
    hub_teams,
    is_simulated,
    load,
    load_versions,
)
from postforecasts.book.display import Tabs, show_charts_offline
from postforecasts.book.ensembles import among_members
from postforecasts.book.names import target_name
from postforecasts.book.reproduction import ENSEMBLE_MEMBERS, largest_weights, published_figures
from postforecasts.book.tables import (
    against,
    breakdown,
    column_guide,
    largest_series,
    published,
    scoreboard,
    toy_series,
)
from postforecasts.book.trials import ideal_forecasts, trial
from postforecasts.core.formatting import percent, verdict, verdict_interval
from postforecasts.datasets.current import CURRENT_HUBS, LATER_SEASON
from postforecasts.datasets.places import place_name
from postforecasts.explanation import sentences
from postforecasts.plots.style import NAMES

__all__ = sorted(name for name in dir() if not name.startswith("_"))
