"""Seeded simulated hubs, for tests, benchmarks and builds with no data. Every name here is made up."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Floats
from postforecasts.core.columns import labels
from postforecasts.core.errors import require
from postforecasts.core.levels import HUB_LEVELS
from postforecasts.core.table import as_frame
from postforecasts.core.versions import changes_only

#: Each model's stated spread as a multiple of its true one, and its bias in true standard deviations.
MODELS = {
    "calibrated": (1.0, 0.0),
    "overconfident": (0.45, 0.0),
    "underconfident": (2.0, 0.0),
    "too-high": (0.8, 0.8),
    "too-low": (0.8, -0.8),
    "slightly-narrow": (0.75, 0.0),
}
TARGET_SIZES = {"Cases": 120.0, "Deaths": 2.0}
FIRST_MONDAY = np.datetime64("2031-01-06", "us")
REVISIONS = 3
WEEKLY_ERROR = 0.15  # the standard deviation that each week ahead adds to the log of the outcome
_STEMS = ("Alder", "Birch", "Cedar", "Elm", "Fir", "Hazel")
_ENDS = ("vania", "mere", "stan")


def place_names(count: int) -> list[str]:
    """
    >>> place_names(2), place_names(19)[-1]
    (['Aldervania', 'Birchvania'], 'Aldervania 2')
    """
    plain = [stem + end for end in _ENDS for stem in _STEMS]
    names = []
    for number in range(count):
        lap, place = divmod(number, len(plain))
        names.append(f"{plain[place]} {lap + 1}" if lap else plain[place])
    return names


def simulate_hub(
    n_locations: int = 3,
    n_weeks: int = 26,
    *,
    models: Mapping[str, tuple[float, float]] = MODELS,
    horizons: Sequence[int] = (1, 2, 3, 4),
    quantiles: Sequence[float] = HUB_LEVELS,
    missing: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """A hub of weekly forecasts of cases and deaths that come in waves, as a long table.

    Forecasts are log-normal. Their errors overlap across horizons, and are partly shared between locations and
    models, as in real hubs.

    Args:
        n_locations: The number of places.
        n_weeks: The number of forecast dates.
        models: For each name, the stated spread as a multiple of the true one, and the bias in standard
            deviations. ``(1, 0)`` is calibrated. By default six models with different faults.
        horizons: Weeks ahead, 1 or more.
        quantiles: The levels.
        missing: The share of each model's weeks in a location to leave out.
        seed: Seeds the simulation.

    >>> simulate_hub(n_locations=1, n_weeks=10, quantiles=[0.25, 0.5, 0.75]).shape
    (1440, 11)
    """
    from scipy.special import ndtri

    require(min(n_locations, n_weeks, len(models), *horizons) >= 1, "Counts and horizons must be 1 or more.")
    rng = np.random.default_rng(seed)
    leads = np.asarray(horizons)
    levels = np.asarray(quantiles, dtype=float)
    log_outcomes, surprises = _log_outcomes(rng, n_locations, n_weeks + leads.max())
    total_slip = _total_slips(rng, surprises, len(models))

    # From here on, an array has one value for each forecast.
    shape = (len(models), n_locations, len(TARGET_SIZES), len(leads), n_weeks)
    model, place, target, lead, week = every = np.indices(shape).reshape(len(shape), -1)
    is_submitted = rng.random((len(models), n_locations, n_weeks))[model, place, week] >= missing
    model, place, target, lead, week = every[:, is_submitted]
    horizon = leads[lead]

    slip = total_slip[model, place, target, week + horizon] - total_slip[model, place, target, week]
    truth = log_outcomes[place, target, week + horizon - 1]
    sd = WEEKLY_ERROR * np.sqrt(horizon)
    spread, bias = np.array(list(models.values()), dtype=float)[model].T
    centres = truth - WEEKLY_ERROR * slip + bias * sd
    predictions = np.exp(centres[:, None] + (spread * sd)[:, None] * ndtri(levels))

    def per_level(values: np.ndarray) -> Floats:
        return np.repeat(values, len(levels))

    places = labels(place_names(n_locations), per_level(place))
    return pd.DataFrame(
        {
            "model": labels(list(models), per_level(model)),
            "location": places,
            "target_type": labels(list(TARGET_SIZES), per_level(target)),
            "horizon": per_level(horizon),
            "forecast_date": per_level(FIRST_MONDAY + (7 * week).astype("timedelta64[D]")),
            "target_end_date": per_level(FIRST_MONDAY + (7 * (week + horizon) - 2).astype("timedelta64[D]")),
            "quantile": np.tile(levels, len(week)),
            "prediction": predictions.ravel(),
            "true_value": per_level(np.exp(truth)),
            "location_name": places,
            "population": per_level(rng.integers(10**6, 10**7, n_locations)[place]),
        }
    )


def _log_outcomes(rng: np.random.Generator, n_locations: int, n_weeks: int) -> tuple[Floats, Floats]:
    """Waves, with surprises that no model foresees. Returns both, as (places, targets, weeks)."""
    phases = rng.uniform(0, 1.5, (n_locations, 1, 1)) + 0.5 * np.arange(len(TARGET_SIZES))[:, None]
    place_sizes = rng.normal(0, 0.4, (n_locations, 1, 1))
    waves = 1.2 * np.sin(2 * np.pi * np.arange(n_weeks) / 30 - phases) + place_sizes
    log_waves = waves + np.log(list(TARGET_SIZES.values()))[:, None]

    everywhere = rng.normal(size=n_weeks)
    local = rng.normal(size=log_waves.shape)
    surprises = np.sqrt(0.3) * everywhere + np.sqrt(0.7) * local
    return log_waves + 0.5 * WEEKLY_ERROR * surprises, surprises


def _total_slips(rng: np.random.Generator, surprises: Floats, n_models: int) -> Floats:
    """Each model's weekly errors, summed from zero along the weeks. Part of each is the surprise that all share."""
    own = rng.normal(size=(n_models, *surprises.shape))
    slips = np.sqrt(0.6) * surprises + np.sqrt(0.4) * own
    start = np.zeros((*slips.shape[:-1], 1))
    return np.concatenate([start, slips.cumsum(axis=-1)], axis=-1)


def simulate_outbreak(n_samples: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Daily sample forecasts of one outbreak by three models, shaped like :func:`load_course`.

    Each model forecasts 14 days ahead from 16 weekly origins. One overshoots the latest growth, one damps it, and one
    knows the expected curve.

    Args:
        n_samples: The number of samples in a forecast.
        seed: Seeds the simulation.

    >>> simulate_outbreak(n_samples=10).groupby("model").size().to_dict()
    {'Levelling off': 2240, 'Straight on': 2240, 'Well informed': 2240}
    """
    rng = np.random.default_rng(seed)
    expected = 1 + 90 * np.exp(-0.5 * ((np.arange(143) - 88) / 22) ** 2)
    onsets = rng.poisson(expected)
    origin, horizon, sample = np.meshgrid(
        np.arange(22, 128, 7), np.arange(1, 15), np.arange(n_samples), indexing="ij"
    )
    growth = np.log(expected[origin] / expected[origin - 7]) / 7
    trends = {
        "Straight on": 1.3 * growth * horizon,
        "Levelling off": 0.4 * growth * horizon,
        "Well informed": np.log(expected[origin + horizon] / expected[origin]),
    }
    parts = []
    for model, trend in trends.items():
        start = rng.normal(0, 0.1, (len(origin), 1, 1))
        drift = 0.02 * horizon * rng.normal(size=(len(origin), 1, n_samples))
        columns = {
            "horizon": horizon,
            "forecast_date": origin,
            "target_end_date": origin + horizon,
            "sample": sample + 1,
            "prediction": rng.poisson(expected[origin] * np.exp(start + trend + drift)).astype(float),
            "true_value": onsets[origin + horizon].astype(float),
        }
        labelled = {"model": model, "location": "Outbreak", "target_type": "Onsets"}
        parts.append(pd.DataFrame(labelled | {name: values.ravel() for name, values in columns.items()}))
    return pd.concat(parts, ignore_index=True)


def simulate_versions(
    forecasts: pd.DataFrame, *, complete: float = 0.85, late: float = 0.05, seed: int = 0
) -> pd.DataFrame:
    """Late and revised reports of a table's weekly outcomes, laid out as :func:`read_versions` gives them.

    A week is first reported two days after it ends. It is then revised in each of three weeks, mostly upwards,
    until it is the table's ``true_value``.

    Args:
        forecasts: A table such as :func:`simulate_hub` makes.
        complete: The typical share of an outcome that its first report holds.
        late: The chance that a report is missing from its week's version.
        seed: Seeds the simulation.

    >>> versions = simulate_versions(simulate_hub(1, 4), late=0)
    >>> first_week = versions.head(4)
    >>> (first_week.as_of - first_week.target_end_date).dt.days.tolist()
    [2, 9, 16, 23]
    """
    key = ["location", "target_type", "target_end_date"]
    final = as_frame(forecasts)[[*key, "true_value"]].dropna().drop_duplicates(key).sort_values(key)
    rng = np.random.default_rng(seed)
    ages = np.arange(REVISIONS + 1)  # in weeks since the first report
    is_last = ages == REVISIONS

    # On the log scale, as (outcomes, ages).
    first_shortfall = np.log(complete) * (1 + 0.6 * rng.normal(size=(len(final), 1)))
    shortfall = np.where(is_last, 0, first_shortfall * 0.35**ages)
    arrives = (rng.random(shortfall.shape) >= late) | is_last

    rows = final.take(np.repeat(np.arange(len(final)), len(ages)))
    waits = np.tile(2 + 7 * ages, len(final))
    if not pd.api.types.is_numeric_dtype(rows["target_end_date"]):
        waits = waits.astype("timedelta64[D]")
    rows = rows.assign(
        as_of=rows["target_end_date"] + waits, true_value=rows["true_value"] * np.exp(shortfall).ravel()
    )
    return changes_only(rows.loc[arrives.ravel(), [*key, "as_of", "true_value"]])
