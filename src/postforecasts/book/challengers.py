"""The guarded ensemble, its steps and its rivals, on the hubs of which we have every model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from postforecasts.benchmark.of_ensembles import HUBS_OWN, Combine, Ensemble
from postforecasts.benchmark.scoring import LIMITED, Entry, both_ways, score_seasons
from postforecasts.benchmark.seasons import TEST, Season, choose_seasons
from postforecasts.benchmark.summary import average_ratio, counted, paired_with
from postforecasts.book.pretrained import as_changes, as_shown, left_out
from postforecasts.book.pretraining import hub_with_outcomes
from postforecasts.core.arrays import Bools, Floats, Ints, divide
from postforecasts.crossval import Loop
from postforecasts.datasets.current import LATER_SEASON
from postforecasts.datasets.simulate import simulate_hub, simulate_versions
from postforecasts.datasets.stand_ins import why_no_real_data
from postforecasts.ensembles.challenger import Constants, challenger, skill_weights
from postforecasts.ensembles.combining import Recipe
from postforecasts.ensembles.cube import Cube, laid_out, weighted_median
from postforecasts.ensembles.training import Schedule
from postforecasts.methods import Method, configure

HUBS = {
    "hub": ("Europe 2021", "EuroCOVIDhub-ensemble"),
    **{
        name: (f"{hub.title} 2025-26", hub.ensemble)
        for name, hub in LATER_SEASON.items()
        if "flusight" not in name
    },
}
#: The benchmark's nine seasons for testing, which :func:`compare` takes as well.
NATIONAL = TEST
STEPS = ("Median", "Middle half", "Weighted by skill", "With pretrained", "With the reference")
RIVALS = ("Inverse WIS", "QRA", "Best ten")
WEIGHTED_MEDIAN = "Weighted median"
#: Under the limit, this is ``guarded`` run on the hub's own ensemble.
OWN_ADJUSTED = "Hub's own, adjusted"
GUARDED = "Guarded ensemble"
# The window and the number are those of Ray et al. (2023).
WINDOW = 84
BEST = 10
THETAS = (0, 1, 2, 4, 8, 16)
#: The guarded ensemble with one constant changed, mostly to a quarter of its value and to four times it.
VARIANTS = {
    "Half-life 2 weeks": Constants(half_life=14),
    "Half-life 32 weeks": Constants(half_life=224),
    "Steepness 1.5": Constants(steepness=1.5),
    "Steepness 24": Constants(steepness=24),
    "Starting skill 0": Constants(newcomer=0),
    "Starting skill 0.8": Constants(newcomer=0.8),
    "Starting record 1/8 week": Constants(doubt=0.125),
    "Starting record 2 weeks": Constants(doubt=2),
    "Skill from −4 to 6": Constants(skills=(-4, 6)),
    "Middle eighth": Constants(kept=0.125),
    "All the weight": Constants(kept=1),
}
#: Only on seasons that the constants were chosen on, and never on the national hubs, which are a test.
VARIED_ON = {"us_covid_2025_26": tuple(VARIANTS), "respicast_2025_26": ("Steepness 1.5", "Steepness 24")}
SIMULATED_MODELS = {
    "overconfident": (0.5, 0),
    "calibrated": (1, 0),
    "too-high": (1, 1),
    "too-low": (1, -1),
    "wide": (2, 0),
    "own-ensemble": (1.2, 0.3),
}

#: Gives ensembles by name, for the ``pretrained`` that suits a hub: on Europe 2021, a fit that left it out.
Lineup = Callable[[Method], Mapping[str, Combine]]


def load(hub: str, data: str | None = None) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """A hub's forecasts without its baseline, the versions of their outcomes, and the name of its own ensemble."""
    season = _season(hub, data)
    table, versions = season.load()
    assert versions is not None
    return season.taking_part(table), versions, season.ensemble


def lineup(pretrained: Method) -> dict[str, Combine]:
    """The ``STEPS``, of which the last is the guarded ensemble's own recipe, and all its rivals."""
    return {
        STEPS[0]: Recipe("median"),
        STEPS[1]: _middle_half,
        STEPS[2]: _weighted_by_skill,
        STEPS[3]: partial(_members_alone, Recipe("guarded", adjust_members=pretrained)),
        STEPS[4]: Recipe("guarded", adjust_members=pretrained),
        RIVALS[0]: Recipe("inverse_wis", by="target_type"),
        RIVALS[1]: Recipe("qra", by="target_type", window=WINDOW),
        RIVALS[2]: _best_ten,
        WEIGHTED_MEDIAN: Recipe("weighted_median", "inverse_wis", by="target_type"),
        OWN_ADJUSTED: partial(_own_adjusted, pretrained),
    }


def compare(data: str | None = None, hubs: Iterable[str] = HUBS, ensembles: Lineup = lineup) -> pd.DataFrame:
    """Sums of scores against each hub's own ensemble, as ``pretrained.measure`` takes them.

    Each of the ``ensembles`` comes as it is, and under the limit with ", limited" after its name. The last of the
    ``STEPS``, limited, is ``GUARDED``. An ensemble is a function of the cube and its loop that gives quantiles
    (tasks, levels). Those of the package are cached. ``hubs`` are any of ``HUBS`` and ``NATIONAL``.
    """

    def entries(pretrained: Method) -> list[Entry]:
        named = ensembles(pretrained).items()
        return [entry for name, combine in named for entry in both_ways(Ensemble(name, combine))]

    return _scores(data, hubs, entries)


def scores(data: str | None = None) -> pd.DataFrame:
    """The part of :func:`compare` that has the ``STEPS`` both ways, and the ``RIVALS`` without the limit."""

    def entries(pretrained: Method) -> list[Entry]:
        combine = lineup(pretrained)
        steps = [entry for name in STEPS for entry in both_ways(Ensemble(name, combine[name]))]
        return [*steps, *(Ensemble(name, combine[name]) for name in RIVALS)]

    return _scores(data, HUBS, entries)


def compare_with_variants(data: str | None = None) -> pd.DataFrame:
    """:func:`compare` on the ``HUBS``, and with the variants that are ``VARIED_ON`` each."""
    parts = [compare(data, [hub], partial(_with_variants, VARIED_ON.get(hub, ()))) for hub in HUBS]
    return pd.concat(parts, ignore_index=True)


def _with_variants(names: Iterable[str], pretrained: Method) -> dict[str, Combine]:
    recipe = Recipe("guarded", adjust_members=pretrained)
    return lineup(pretrained) | {name: replace(recipe, constants=VARIANTS[name]) for name in names}


def paired(sums: pd.DataFrame, against: str = STEPS[0]) -> pd.DataFrame:
    """Each ensemble's WIS as a ``ratio`` to that of another on the same forecasts, from ``lower`` to ``upper``."""
    rows = paired_with(sums.rename(columns={"data_set": "season"}), against)
    return average_ratio(rows).rename_axis(["data_set", "method"]).reset_index()


def changes(sums: pd.DataFrame, against: str = HUBS_OWN.name) -> pd.DataFrame:
    """The ratios of :func:`paired` as relative changes, by ``data`` set, ``method`` and whether it is ``limited``.

    The last of the ``STEPS`` is called ``GUARDED`` here, with the limit and without it.
    """
    table = as_changes(paired(sums, against))
    names = table["method"]
    table["limited"] = names.str.endswith(LIMITED) | (names == GUARDED)
    table["method"] = names.str.removesuffix(LIMITED).replace(STEPS[-1], GUARDED)
    return table


def _scores(data: str | None, hubs: Iterable[str], entries: Callable[[Method], list[Entry]]) -> pd.DataFrame:
    parts = []
    for hub in hubs:
        season = _season(hub, data)
        pretrained = left_out("hub") if hub == "hub" else configure("pretrained")
        sums = score_seasons([season], [HUBS_OWN, *entries(pretrained)])
        parts.append(as_shown(counted(sums), [season]))
    return pd.concat(parts, ignore_index=True).replace({"method": {STEPS[-1] + LIMITED: GUARDED}})


def _season(hub: str, data: str | None) -> Season:
    if hub not in HUBS:
        return choose_seasons(hub, data)[0]
    if data == "simulated" or (data is None and why_no_real_data(HUBS)):
        title = f"Simulated hub {list(HUBS).index(hub) + 1}"
        return Season(hub, title, partial(_simulated, hub), "own-ensemble", simulated=True)
    title, ensemble = HUBS[hub]
    if hub == "hub":
        return Season(hub, title, partial(hub_with_outcomes, hub, every_model=True), ensemble, floor=None)
    return replace(choose_seasons(hub, "real")[0], title=title)


def _simulated(hub: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = simulate_hub(4, 24, models=SIMULATED_MODELS, seed=len(hub))
    if hub != "hub":  # only the data of 2021 are rates
        table = table.drop(columns="population")
    return table, simulate_versions(table)


def _middle_half(cube: Cube, loop: Loop) -> Floats:
    return challenger(np.ones((len(cube.members), 1, len(cube.models))), cube.members)


def _weighted_by_skill(cube: Cube, loop: Loop) -> Floats:
    return challenger(skill_weights(cube, Recipe("guarded").schedule(cube, loop)), cube.members)


def _members_alone(recipe: Recipe, cube: Cube, loop: Loop) -> Floats:
    """Hidden in a function, the recipe is not averaged with its adjusted reference."""
    return recipe(cube, loop).quantiles


def _own_adjusted(method: Method, cube: Cube, loop: Loop) -> Floats:
    models = loop.forecasts.keys["model"]
    reference = models[~models.isin(cube.models)].iloc[0]
    return laid_out(loop.forecasts, loop.run(method), [reference])[:, :, 0]


def _best_ten(cube: Cube, loop: Loop) -> Floats:
    return best_ten(cube, Recipe("qra", by="target_type", window=WINDOW).schedule(cube, loop))


def best_ten(cube: Cube, schedule: Schedule) -> Floats:
    """The weighted median of the ten members with the best relative WIS, after Ray et al. (2023).

    Weights are exp(−θ × relative WIS), with the θ that would have done best in the window. With no record, or none
    of the ten present, it is the plain median.
    """
    given = ~np.isnan(cube.members)
    result = weighted_median(cube.members, divide(given, given.sum(axis=2, keepdims=True), 0))
    for tasks, past, outcomes in schedule.histories(cube):
        present = np.asarray(given[tasks].any(axis=(0, 1)))
        relative = _relative_wis(_losses(cube.members[past], cube.levels, outcomes), present)
        best: Ints = np.argsort(relative)[: min(BEST, np.isfinite(relative).sum())]
        if not len(best):
            continue
        behind = (relative[best] - relative.min()).clip(max=10)
        tried = [np.exp(-theta * behind) for theta in THETAS]
        in_hindsight = _weighted_medians(cube.members[past][:, :, best], tried)
        losses = [np.nansum(_losses(one[:, :, None], cube.levels, outcomes)) for one in in_hindsight]
        chosen = tried[int(np.argmin(losses))]
        own = _weighted_medians(cube.members[tasks][:, :, best], [chosen])[0]
        result[tasks] = np.where(np.isnan(own), result[tasks], own)
    return result


def _losses(members: Floats, levels: Floats, outcomes: Floats) -> Floats:
    """The mean pinball loss (tasks, models)."""
    misses = outcomes[:, None, None] - members
    return (misses * (levels[:, None] - (misses < 0))).mean(axis=1)


def _relative_wis(losses: Floats, present: Bools) -> Floats:
    """The geometric mean of a member's ratios to the others. Infinite for one that is absent, or has no record."""
    totals = np.nan_to_num(losses).T @ ~np.isnan(losses)  # each member's, on what each other one forecast
    log_ratios = np.ma.log(np.ma.masked_invalid(divide(totals, totals.T, np.nan)))
    return np.where(present, np.exp(log_ratios.mean(axis=1)).filled(np.inf), np.inf)


def _weighted_medians(members: Floats, weightings: list[Floats]) -> list[Floats]:
    """``weighted_median`` for several weightings. It sorts once, and puts the members first, which is much faster."""
    order = np.argsort(members, axis=2).transpose(2, 0, 1).copy()
    values = np.sort(members, axis=2).transpose(2, 0, 1).copy()
    present = ~np.isnan(values)
    medians = []
    for weights in weightings:
        cumulative = weights[order] * present
        for rank in range(1, len(cumulative)):
            cumulative[rank] += cumulative[rank - 1]
        reaches_half = (cumulative < (0.5 - 1e-12) * cumulative[-1]).sum(axis=0)
        passes_half = (cumulative < (0.5 + 1e-12) * cumulative[-1]).sum(axis=0)
        medians.append(np.take_along_axis(values, np.stack([reaches_half, passes_half]), axis=0).mean(axis=0))
    return medians
