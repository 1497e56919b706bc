"""The guarded ensemble, its steps and its rivals, on the hubs of which we have every model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from postforecasts.book.data import load_versions, why_no_real_data
from postforecasts.book.pretrained import forecast_metrics, left_out
from postforecasts.book.pretraining import hub_with_outcomes
from postforecasts.core import table as tables
from postforecasts.core.arrays import Floats, divide
from postforecasts.core.protocols import AS_REPORTED
from postforecasts.crossval import Loop, unadjusted
from postforecasts.datasets.current import LATER_SEASON, load_current_hub
from postforecasts.datasets.simulate import simulate_hub, simulate_versions
from postforecasts.ensembles.challenger import challenger, skill_weights
from postforecasts.ensembles.combining import Combined, Recipe
from postforecasts.ensembles.cube import Cube, laid_out, median_of_sorted, side_by_side, weighted_median
from postforecasts.ensembles.of_models import as_table
from postforecasts.ensembles.reference import limited, proposals_of, reference_of
from postforecasts.ensembles.training import Schedule
from postforecasts.methods import configure
from postforecasts.methods.harm.seasons import Limit

HUBS = {
    "hub": ("Europe 2021", "EuroCOVIDhub-ensemble"),
    **{
        name: (f"{hub.title} 2025-26", hub.ensemble)
        for name, hub in LATER_SEASON.items()
        if "flusight" not in name
    },
}
STEPS = ("Median", "Middle half", "Weighted by skill", "With pretrained")
RIVALS = ("Inverse WIS", "QRA", "Best ten")
GUARDED = "Guarded ensemble"
WINDOW, BEST, THETAS = 84, 10, (0, 1, 2, 4, 8, 16)  # the window and the number are those of Ray et al. (2023)


def load(hub: str, data: str | None = None) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """A hub's forecasts without its baseline, the versions of their outcomes, and the name of its own ensemble."""
    if data == "simulated" or (data is None and why_no_real_data(HUBS)):
        models = {"overconfident": (0.5, 0), "calibrated": (1, 0), "too-high": (1, 1), "too-low": (1, -1)}
        table = simulate_hub(
            4, 24, models=models | {"wide": (2, 0), "own-ensemble": (1.2, 0.3)}, seed=len(hub)
        )
        return table, simulate_versions(table), "own-ensemble"
    table, versions = (
        hub_with_outcomes(hub, True) if hub == "hub" else (load_current_hub(hub), load_versions(hub, "real"))
    )
    return table[~table["model"].str.contains("baseline", case=False)], versions, HUBS[hub][1]


def scores(data: str | None = None) -> pd.DataFrame:
    """Sums of scores against each hub's own ensemble, as ``pretrained.measure`` takes them.

    The methods are the ``RIVALS``, and the ``STEPS`` as they are and ", limited". The last step, limited,
    is ``GUARDED``.
    """
    parts = []
    for number, (hub, (title, own)) in enumerate(HUBS.items()):
        table, versions, reference = load(hub, data)
        sums = pd.concat(_Trial(hub, table, versions, reference).sums())
        parts.append(
            sums.assign(data_set=title if reference == own else f"Simulated hub {number + 1}", hub=hub)
        )
        del table
    return pd.concat(parts, ignore_index=True).query("n > 0")


@dataclass
class _Trial:
    """Sorts the hub once for all the ensembles."""

    hub: str
    table: pd.DataFrame
    versions: pd.DataFrame
    reference: str

    @cached_property
    def loop(self) -> Loop:
        forecasts = unadjusted(self.table)
        return Loop(forecasts, AS_REPORTED, AS_REPORTED.knowledge(forecasts, self.versions, quiet=True))

    def ensembles(self, cube: Cube) -> Iterator[tuple[str, Floats]]:
        loop, method = self.loop, left_out("hub") if self.hub == "hub" else configure("pretrained")
        weights = skill_weights(cube, Recipe("guarded").schedule(cube, loop))
        yield STEPS[0], Recipe("median")(cube, loop).quantiles
        yield STEPS[1], challenger(np.ones(weights.shape), cube.members)
        yield STEPS[2], challenger(weights, cube.members)
        yield RIVALS[0], Recipe("inverse_wis", by="target_type")(cube, loop).quantiles
        windowed = Recipe("qra", by="target_type", window=WINDOW)
        yield RIVALS[1], windowed(cube, loop).quantiles
        yield RIVALS[2], best_ten(cube, windowed.schedule(cube, loop))
        yield (
            STEPS[3],
            challenger(weights, cube.members, laid_out(loop.forecasts, loop.run(method), cube.models)),
        )

    def sums(self) -> Iterator[pd.DataFrame]:
        cube = side_by_side(self.loop.forecasts, reference=self.reference)
        nameless, no_shares = replace(cube, models=[]), np.zeros((*cube.members.shape[:2], 0))

        def rows_of(quantiles: Floats) -> pd.DataFrame:
            return as_table(nameless, Combined(quantiles, no_shares), cube.reference).assign(
                model=self.reference
            )

        reference = reference_of(own := rows_of(np.full(cube.members.shape[:2], np.nan)))
        knowledge = AS_REPORTED.knowledge(reference, self.versions, quiet=True)
        codes, keys = tables.groups(reference.keys, ["model", "target_type", *tables.DATES])
        # The data of 2021 are rates, and the log scale is that of 1 + the count.
        people = (
            own["population"].to_numpy()[reference.first_rows] / 1e5
            if self.hub == "hub" and "population" in own
            else np.ones(len(codes))
        )

        def summed(rows: pd.DataFrame) -> pd.DataFrame:
            each = np.empty((len(codes), 3))
            for panel in proposals_of(rows, reference):
                each[panel.forecasts] = forecast_metrics(panel, people[panel.forecasts])
            scored = pd.DataFrame(each, columns=["wis", "log_wis", "covered"]).assign(n=~np.isnan(each[:, 0]))
            return scored.groupby(codes).sum()

        original = summed(own)
        keys = keys.assign(original_wis=original["wis"], original_log_wis=original["log_wis"])
        yield keys.join(original).assign(method="original")
        for name, quantiles in self.ensembles(cube):
            yield keys.join(summed(rows := rows_of(quantiles))).assign(method=name)
            if name in STEPS:
                held = summed(limited(rows, reference, knowledge, Limit()))
                yield keys.join(held).assign(method=GUARDED if name == STEPS[-1] else f"{name}, limited")


def best_ten(cube: Cube, schedule: Schedule) -> Floats:
    """The weighted median of the ten members with the best relative WIS, after Ray et al. (2023).

    Weights are exp(−θ × relative WIS), with the θ that would have done best in the window. With no record, or none
    of the ten present, it is the plain median.
    """
    given = ~np.isnan(cube.members)

    def medians(tasks: np.ndarray, chosen: np.ndarray, weightings: list[Floats]) -> Iterator[Floats]:
        members = cube.members[tasks][:, :, chosen]
        order, values = np.argsort(members, axis=2), np.sort(members, axis=2)
        for weights in weightings:
            cumulative = (weights[order] * ~np.isnan(values)).cumsum(axis=2)
            yield median_of_sorted(values, cumulative, cumulative[:, :, -1:])

    def loss(quantiles: Floats, outcomes: Floats) -> Floats:
        misses = outcomes[:, None, None] - quantiles
        return (misses * (cube.levels[:, None] - (misses < 0))).mean(axis=1)

    result = weighted_median(cube.members, divide(given, given.sum(axis=2, keepdims=True), 0))
    for tasks, past, outcomes in schedule.histories(cube):
        scored = loss(cube.members[past], outcomes)
        sums = np.nan_to_num(scored).T @ ~np.isnan(
            scored
        )  # each member's total on what each other one forecast
        ratios = np.ma.log(np.ma.masked_invalid(divide(sums, sums.T, np.nan)))
        relative = np.where(given[tasks].any(axis=(0, 1)), np.exp(ratios.mean(axis=1)).filled(np.inf), np.inf)
        if len(best := np.argsort(relative)[: min(BEST, np.isfinite(relative).sum())]):
            tried = [np.exp(-theta * (relative[best] - relative.min()).clip(max=10)) for theta in THETAS]
            losses = [np.nansum(loss(one[:, :, None], outcomes)) for one in medians(past, best, tried)]
            own = next(medians(tasks, best, [tried[int(np.argmin(losses))]]))
            result[tasks] = np.where(np.isnan(own), result[tasks], own)
    return result
