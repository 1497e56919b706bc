"""Refitting ``pretrained`` from the pinned data, with every hub and with each left out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import pandas as pd

from postforecasts.core.levels import HUB_LEVELS
from postforecasts.core.progress import track
from postforecasts.core.protocols import AS_REPORTED
from postforecasts.crossval import unadjusted
from postforecasts.datasets.current import CURRENT_HUBS, load_current_hub, load_current_versions
from postforecasts.datasets.study import dataset_files, load_hub, load_uk
from postforecasts.hub.files.writing import replacing
from postforecasts.methods.pretrained.features import FEATURES, Situation
from postforecasts.methods.pretrained.history import WEEK, Series
from postforecasts.methods.pretrained.method import situations
from postforecasts.methods.pretrained.model import Coefficients
from postforecasts.methods.pretrained.stored import DECIMALS, Fit, Seen
from postforecasts.methods.pretrained.training import Example, train

LEFT_OUT_FILE = "pretrained-left-out.csv"
#: The groups of features whose worth is measured, by fitting without them.
GROUPS = ("record", "trend", "last year", "revisions", "level", "forecast")
FEWEST = 30  # forecasts that a model and target needs, to count in the fit
ENOUGH = 2500  # forecasts from which it has full weight
IDEAL_WEIGHT = 1.5
IDEAL_WORLDS = 240
IDEAL_ROUNDS = 30
IDEAL_HORIZONS = 4
IDEAL_PLACES = (1, 1, 1, 1, 3, 10)  # the worlds take these in turn


@dataclass(frozen=True)
class DataSet:
    name: str
    hub: str
    weight: float = 1.0
    #: The forecast dates that belong to it, where a hub has several seasons.
    start: str = "1900"
    stop: str = "2200"

    def holds(self, dates: pd.Series) -> np.ndarray:
        return dates.between(self.start, self.stop, inclusive="left").to_numpy()


DATA_SETS = (
    DataSet("Europe 2021", "hub"),
    DataSet("UK 2021", "uk", weight=0.3),  # one country for 13 weeks
    DataSet("FluSight 2023-24", "flusight", stop="2024-08"),
    DataSet("FluSight 2024-25", "flusight", start="2024-08"),
    DataSet("US Covid-19 2024-25", "us_covid"),
    DataSet("RespiCast 2024-25", "respicast"),
)
HUBS = tuple(dict.fromkeys(data_set.hub for data_set in DATA_SETS))


def hub_with_outcomes(hub: str, every_model: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A hub's forecasts and the versions of its outcomes. Those of 2021 have only final, undated outcomes."""
    if hub in CURRENT_HUBS:
        return load_current_hub(hub), load_current_versions(hub)
    truth = pd.read_csv(dataset_files("hub")[1], parse_dates=["target_end_date"])
    rates = truth.assign(true_value=truth["true_value"] / truth["population"] * 100_000, as_of=pd.NaT)
    load = load_uk if hub == "uk" else load_hub
    forecasts = load(complete=not every_model)
    return forecasts, rates[["location", "target_type", "target_end_date", "as_of", "true_value"]]


def pretrain(coefficients: Path, left_out: Path | None = None, seed: int = 0, verbose: bool = False) -> None:
    """Write the fit on all hubs to ``coefficients``, and those that leave a hub out to ``left_out``."""
    examples = {"ideal": ideal_examples(IDEAL_WORLDS, seed)}
    seen = []
    for hub in track(HUBS, len(HUBS), "Reading" if verbose else None):
        examples[hub] = []
        for own, description in _examples(hub):
            examples[hub] += own
            seen.append(description)

    texts = {coefficients: Fit(_fit(examples), seen, seed).text()}
    if left_out:
        texts[left_out] = _left_out_text(examples, verbose)
    for path, text in texts.items():
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8", newline="\n")


def _fit(examples: dict[str, list[Example]], hub: str = "", group: str = "") -> Coefficients:
    """The fit without one hub's examples and one group of features, if they are named."""
    excluded = {hub}
    if hub == "hub":  # the UK challenge's outcomes are among Europe's
        excluded.add("uk")
    chosen = []
    for name, own in examples.items():
        if name not in excluded:
            chosen += own
    without = [name for name, (kind, _) in FEATURES.items() if kind == group]
    return train(chosen, without=without)


def _left_out_text(examples: dict[str, list[Example]], verbose: bool) -> str:
    jobs = [(hub, group) for hub in HUBS for group in ("", *GROUPS)]
    rows = []
    for hub, group in track(jobs, len(jobs), "Leaving hubs out" if verbose else None):
        for part, values in _fit(examples, hub, group).items():
            rows.append({"left_out": hub, "without": group, "part": part, **values})
    rounded = f"{{:z.{DECIMALS}f}}".format
    return pd.DataFrame(rows).to_csv(index=False, lineterminator="\n", float_format=rounded)


def _examples(hub: str) -> Iterator[tuple[list[Example], Seen]]:
    """For each of the hub's data sets, an example for each model and target, and what they cover."""
    table, versions = hub_with_outcomes(hub, every_model=True)
    forecasts = unadjusted(table)
    keys = forecasts.keys
    kinds = AS_REPORTED.knowledge(forecasts, versions, quiet=True)
    usable = ~np.isnan(forecasts.outcomes)
    if hub == "hub":  # its outcomes are the UK challenge's
        usable &= (keys["location"] != "GB").to_numpy()
    found = [
        (chosen, situation)
        for chosen, situation in situations(kinds[0])
        if len(situation.series.levels) == len(HUB_LEVELS)
    ]
    for data_set in (one for one in DATA_SETS if one.hub == hub):
        wanted = usable & data_set.holds(keys["forecast_date"])
        examples = []
        used = []
        for chosen, situation in found:
            rows = np.flatnonzero(wanted[chosen] & (situation.left_alone == 0))
            if len(rows) >= FEWEST:
                weight = min(len(rows), ENOUGH)
                examples.append(Example(situation, rows, forecasts.outcomes[chosen[rows]], weight))
                used.append(chosen[rows])
        yield _sharing(data_set.weight, examples), _seen(data_set, keys.take(np.concatenate(used)))


def _seen(data_set: DataSet, tasks: pd.DataFrame) -> Seen:
    targets = sorted(tasks["target_type"].unique())
    locations = sorted(tasks["location"].unique())
    first = tasks["target_end_date"].min().date()
    last = tasks["target_end_date"].max().date()
    return Seen(data_set.name, targets, locations, first, last, tasks["model"].nunique(), len(tasks))


def _sharing(weight: float, examples: list[Example]) -> list[Example]:
    total = sum(example.weight for example in examples)
    return [replace(example, weight=weight * example.weight / total) for example in examples]


def ideal_examples(n_worlds: int, seed: int) -> list[Example]:
    """Forecasters who cannot be bettered, from whom the fit learns when to keep out.

    The log of an outcome is a wave, which they foresee, plus a random walk and noise, which they do not.
    """
    rng = np.random.default_rng(seed)
    sizes = islice(cycle(IDEAL_PLACES), n_worlds)
    return _sharing(IDEAL_WEIGHT, [_ideal_example(n_places, rng) for n_places in sizes])


def _ideal_example(n_places: int, rng: np.random.Generator) -> Example:
    from scipy.special import ndtri

    start = rng.choice([1, 10])  # weeks of outcomes before the first round
    height = rng.uniform(0, 2)
    period = rng.uniform(18, 52)
    step = rng.uniform(0.05, 0.3)
    noise = rng.uniform(0, 0.2)
    lag = rng.uniform(0, 3)  # how far the places' waves are out of phase

    weeks = np.arange(start + IDEAL_ROUNDS + IDEAL_HORIZONS)
    phases = rng.uniform(0, 2 * np.pi) + rng.normal(0, lag, (n_places, 1))
    wave = rng.normal(4, 1, (n_places, 1)) + height * np.sin(2 * np.pi * weeks / period + phases)
    walk = rng.normal(0, step, wave.shape).cumsum(axis=1)
    outcomes = np.exp(wave + walk + rng.normal(0, noise, wave.shape))

    round_number, place, horizon = np.indices((IDEAL_ROUNDS, n_places, IDEAL_HORIZONS)).reshape(3, -1)
    now = start + round_number
    ahead = horizon + 1
    levels = np.array(HUB_LEVELS)
    centre = wave[place, now + ahead] + walk[place, now]
    spread = np.sqrt(ahead * step**2 + noise**2)
    quantiles = np.exp(centre[:, None] + spread[:, None] * ndtri(levels))

    week, of_place = np.indices(outcomes.T.shape).reshape(2, -1)
    forecasts = (quantiles, place, WEEK * now + 2, WEEK * (now + ahead), (now + 1) * n_places)
    reports = (of_place, WEEK * week, outcomes.T.ravel(), WEEK * week + 1)
    situation = Situation.of(Series(levels, *forecasts, *reports))
    rows = np.flatnonzero(situation.left_alone == 0)
    return Example(situation, rows, outcomes[place, now + ahead][rows], len(rows), is_real=False)


def read_left_out(path: Path) -> dict[tuple[str, str], Coefficients]:
    """The fits that :func:`pretrain` wrote, by the hub and the group of features (or "") that each left out."""
    rows = pd.read_csv(path).fillna({"without": ""}).set_index(["left_out", "without", "part"])
    fits: dict[tuple[str, str], Coefficients] = {}
    for (hub, group, part), values in zip(rows.index, rows.to_dict("records"), strict=True):
        fit = fits.setdefault((hub, group), {})
        fit[part] = {str(name): value for name, value in values.items() if pd.notna(value)}
    return fits
