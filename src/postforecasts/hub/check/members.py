"""Whether an ensemble's members are fit to combine: each forecast complete, and enough of them in each place."""

from dataclasses import replace

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools
from postforecasts.core.errors import some
from postforecasts.core.levels import is_level
from postforecasts.ensembles.cube import Cube
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind


def complete_forecasts(
    cube: Cube, written: Bools, rules: Rules, round_names: dict[object, str], findings: Findings
) -> Cube:
    """Leave out whole each member's forecast that lacks a level, so that all levels have the same members.

    It must have the levels that the hub requires, or else the reference's, or else those that most members give.
    A level that is none of these is not combined. Earlier rounds are treated alike, and only the ``written`` are named.
    """
    given = ~np.isnan(cube.members)
    required = _required_levels(cube, rules, round_names)
    usual = 2 * given.sum(axis=2) > cube.present.sum(axis=1, keepdims=True)
    of_reference = np.zeros_like(usual)
    if cube.reference is not None:
        of_reference = ~np.isnan(cube.reference)
    wanted = _or_else(required, _or_else(of_reference, usual))

    lacking = wanted[:, :, None] & ~given & cube.present[:, None, :]
    stray = given & ~(required | of_reference | usual)[:, :, None]
    _name_incomplete(cube, lacking & written[:, None, None], findings)
    _name_stray_levels(cube, stray[written], findings)
    dropped = stray | lacking.any(axis=1, keepdims=True)
    if not dropped.any():
        return cube
    return replace(cube, members=np.where(dropped, np.nan, cube.members))


def _or_else(levels: Bools, others: Bools) -> Bools:
    return np.where(levels.any(axis=1, keepdims=True), levels, others)


def _required_levels(cube: Cube, rules: Rules, round_names: dict[object, str]) -> Bools:
    """(tasks, levels): those that every task of the hub for that target and round requires."""
    codes, kinds = tables.groups(cube.keys, ["target_type", "forecast_date"])
    required = np.zeros((len(kinds), len(cube.levels)), dtype=bool)
    for number, (target, date) in enumerate(kinds.itertuples(index=False)):
        of_round = {id(task) for task in rules.config.tasks.of_round(round_names.get(date, _day(date)))}
        by_task = []
        for _, task in rules.tasks_of(target):
            if id(task) in of_round:
                levels = pd.to_numeric(task.outputs["quantile"].required_ids, errors="coerce")
                by_task.append(is_level(cube.levels, levels))
        if by_task:
            required[number] = np.all(by_task, axis=0)
    return required[codes]


def _name_incomplete(cube: Cube, lacking: Bools, findings: Findings) -> None:
    for member in np.flatnonzero(lacking.any(axis=(0, 1))):
        own = lacking[:, :, member]
        places = cube.keys.loc[
            own.any(axis=1), ["target_type", "location", "forecast_date"]
        ].drop_duplicates()
        cases = [f"{target}, {place}, {_day(date)}" for target, place, date in places.itertuples(index=False)]
        levels = some(f"{level:g}" for level in cube.levels[own.any(axis=0)])
        findings.add(Kind.MEMBER_LACKS_LEVELS, *cases, model=cube.models[member], levels=levels)


def _name_stray_levels(cube: Cube, stray: Bools, findings: Findings) -> None:
    if stray.any():
        levels = some(f"{level:g}" for level in cube.levels[stray.any(axis=(0, 2))])
        models = some(np.array(cube.models)[stray.any(axis=(0, 1))])
        text = f"Passed over levels ({levels}) of {models} where no more than half of the members give them."
        findings.add(Kind.FROM_METHOD, text=text)


def check_member_counts(
    cube: Cube, tasks: Bools, fewest: int, combines_from: int, findings: Findings
) -> None:
    """Warn of each place that has too few members in a round, and note where only some of its forecasts do.

    With fewer members than ``combines_from`` the method gives the reference's values.
    """
    keys = cube.keys[tasks]
    present = cube.present[tasks]
    place_of, places = tables.groups(keys, ["target_type", "location", "forecast_date"])
    in_place = np.zeros((len(places), len(cube.models)), dtype=bool)
    np.logical_or.at(in_place, place_of, present)
    is_short = in_place.sum(axis=1) < fewest

    for number in np.flatnonzero(is_short):
        target, place, date = places.iloc[number]
        members = np.array(cube.models)[in_place[number]]
        case = f"{place} on {_day(date)} ({some(members) or 'none'})"
        consequence = _consequence(len(members), combines_from, cube.reference is not None)
        findings.add(Kind.FEW_MEMBERS, case, target=target, fewest=fewest, consequence=consequence)

    further = (present.sum(axis=1) < fewest) & ~is_short[place_of]
    if further.any():
        where = some(keys.loc[further, "location"].unique())
        text = f"Some forecasts for {where} ({further.sum():,} in all) have fewer than {fewest} members."
        findings.add(Kind.FROM_METHOD, text=text)


def _consequence(count: int, combines_from: int, has_reference: bool) -> str:
    if has_reference and count < combines_from:
        return "There the ensemble has the reference's values."
    if count == 0:
        return "Nothing was written for it."
    if count == 1:
        return "There the ensemble is that one model."
    if count < combines_from:
        return "There the ensemble is their median."
    return "It was combined all the same."


def _day(date: object) -> str:
    return str(date)[:10]
