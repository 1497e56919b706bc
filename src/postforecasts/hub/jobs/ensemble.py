"""A hub's ensemble, written as a submission."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats, Ints
from postforecasts.core.knowledge import by_place
from postforecasts.core.panel import Forecasts, Panel
from postforecasts.crossval import Loop
from postforecasts.ensembles.challenger import FEWEST_MEMBERS
from postforecasts.ensembles.combining import Recipe, members_median
from postforecasts.ensembles.cube import Cube
from postforecasts.ensembles.of_models import rows_of, warn_of_gaps
from postforecasts.ensembles.reference import averaged_with, reference_of
from postforecasts.hub.check.forecasts import check_doubts, check_latest_outcomes
from postforecasts.hub.check.members import check_member_counts, complete_forecasts
from postforecasts.hub.findings import Findings, ReadReport
from postforecasts.hub.jobs.ensemble_decision import Decision, Undecided, further_tasks
from postforecasts.hub.jobs.ensemble_history import EnsembleHistory
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.jobs.member_arrays import Inputs, read_inputs
from postforecasts.hub.jobs.members import Lineup, Roster
from postforecasts.hub.jobs.submissions import Submissions
from postforecasts.hub.jobs.undated import undated_ensemble
from postforecasts.hub.locate.inventory import ForecastFile, Inventory
from postforecasts.hub.opening import Hub, open_hub
from postforecasts.hub.record.folder import Kept, Record
from postforecasts.hub.record.replaced import keep_what_is_replaced
from postforecasts.hub.write.files import Output, new_file
from postforecasts.hub.write.limits import HubBounds
from postforecasts.methods import Method
from postforecasts.methods.harm.seasons import Limit

RoundNames = dict[object, str]


@dataclass(frozen=True)
class Ensemble:
    files: list[Path]
    members: list[str]  # in the last round written
    weights: pd.DataFrame | None  # their mean weights for each target, if the method has any
    left_out: dict[str, str]  # models, with the reason
    account: pd.DataFrame | None
    changes: pd.DataFrame  # against the reference, in the forecasts written that have an outcome
    report: ReadReport


class Proposal(NamedTuple):
    """The ensemble before any limit."""

    #: Every round that was read, with the reference's values beside its own. One that is not written has only those.
    table: pd.DataFrame
    days: Ints  # of the rounds to write
    members: dict[Any, list[str]]  # of each of those, by forecast date
    weights: pd.DataFrame | None


@dataclass(frozen=True)
class EnsembleJob:
    lineup: Lineup
    recipe: Recipe
    limit: Limit | None
    known: KnownOutcomes
    whole: bool | None
    record: Path | None = None

    def run(self, source: Path, out: Path, **reading: Any) -> Ensemble:
        """Nothing is written unless everything is. Only files under the ensemble's name may be replaced."""
        hub = open_hub(source, **reading)
        submissions = Submissions(hub, self.lineup.round)
        roster = self.lineup.choose(submissions.models, hub)
        output = _output(out, hub, roster)
        record, kept = self._open_record(hub.findings)

        adjustment = self.recipe.adjustment
        adjust = partial(self._adjusted, adjustment, hub) if adjustment else None
        inputs = read_inputs(submissions, roster, adjust)
        round_names = submissions.round_names
        proposal = self._propose(inputs, hub, round_names)
        decision = self._decide(proposal, inputs, kept, hub, round_names)
        undated = undated_ensemble(submissions, roster, proposal.days, self._fewest_members)
        if undated is not None:
            decision = self._with_undated(decision, undated, hub, round_names)
        files = _write(decision, roster.name, output, record, round_names)

        members = proposal.members[max(proposal.members)]
        return Ensemble(
            files=files,
            members=members,
            weights=proposal.weights,
            left_out=_not_in_round(inputs.members.cube, proposal.days.max(), members) | roster.left_out,
            account=decision.account,
            changes=decision.changes,
            report=hub.findings.report(),
        )

    @property
    def _fewest_members(self) -> int:
        return self.lineup.min_members or self.lineup.needed

    @property
    def _has_account(self) -> bool:
        """A replay issues nothing, so only a single round has earlier ones to answer for."""
        return self.limit is not None and self.lineup.round != "all"

    def _open_record(self, findings: Findings) -> tuple[Record | None, Kept | None]:
        """The record, if it can be used, and what it has of the ensemble's earlier rounds."""
        if self.record is None:
            return None, None
        if not self._has_account:  # it is then only for files that are replaced
            return Record.at(self.record, Findings()), None
        record = Record.at(self.record, findings)
        kept = record.read(self.lineup.name, findings) if record else None
        return (None, None) if kept is None else (record, kept)

    def _loop(
        self,
        forecasts: Forecasts,
        rows: pd.DataFrame,
        versions: pd.DataFrame | None,
        hub: Hub,
        findings: Findings,
    ) -> Loop:
        reports = by_place(forecasts, versions)
        return self.known.as_reported(forecasts, rows, reports, hub.reader.last_day, findings)

    def _adjusted(
        self,
        method: Method,
        hub: Hub,
        forecasts: Forecasts,
        rows: pd.DataFrame,
        versions: pd.DataFrame | None,
    ) -> list[Panel]:
        """One model after post-processing. What is to be said of the outcomes is said later, for all."""
        return self._loop(forecasts, rows, versions, hub, Findings()).run(method)

    def _propose(self, inputs: Inputs, hub: Hub, round_names: RoundNames) -> Proposal:
        """Check the members, and combine them in the rounds to write."""
        members = inputs.members
        findings = hub.findings
        if self.recipe.learns:
            hub.require_outcomes(inputs.versions is not None or members.rows["true_value"].notna().any())
        written = self.lineup.tasks_to_write(members.cube, findings)
        cube = complete_forecasts(members.cube, written, hub.reader.rules, round_names, findings)
        self.lineup.require_forecasts(cube, written, findings)

        if cube.reference is None:
            reference = members_median(cube)
            issued = written
        else:
            reference = cube.reference
            issued = written & ~np.isnan(reference).all(axis=1)
            warn_of_gaps(reference[written])
        combines_from = FEWEST_MEMBERS if self.recipe.method == "guarded" else 1
        check_member_counts(cube, issued, self._fewest_members, combines_from, findings)

        loop = self._loop(members.medians, members.rows, inputs.versions, hub, findings)
        in_last_round = members.medians.origin_days == cube.origins[issued].max()
        check_latest_outcomes(loop.knowledge[0], in_last_round, findings)
        adjusted = None
        if members.adjusted is not None:
            adjusted = members.adjusted[issued]
            adjusted[np.isnan(cube.members[issued])] = np.nan
        combined = self.recipe.combine(cube, self.recipe.schedule(cube, loop, issued), adjusted)

        quantiles = np.full(reference.shape, np.nan)
        quantiles[issued] = combined.quantiles
        table = rows_of(cube, quantiles, reference)[0].assign(model=self.lineup.name)
        if self.recipe.adjustment:
            against = reference_of(table)
            after = self._adjusted(self.recipe.adjustment, hub, against, table, inputs.versions)
            table = averaged_with(table, against, after)
        in_table = issued & ~np.isnan(reference).all(axis=1)
        weights = None
        if self.recipe.has_weights:
            weights = _mean_weights(cube, issued, combined.shares)
        return Proposal(table, np.unique(cube.origins[in_table]), _members_by_round(cube, in_table), weights)

    def _decide(
        self, proposal: Proposal, inputs: Inputs, kept: Kept | None, hub: Hub, round_names: RoundNames
    ) -> Decision:
        findings = hub.findings

        def undecided(table: pd.DataFrame) -> Undecided:
            reference = reference_of(table)
            written = np.isin(reference.origin_days, proposal.days)
            bounds = self._bounds(reference, hub, round_names)
            bounds.tell(findings, written)
            knowledge = self._loop(reference, table, _outcomes(inputs), hub, Findings()).knowledge
            check_doubts(knowledge, written, findings)
            return Undecided(table, reference, written, bounds, knowledge)

        if self.limit is None:
            return undecided(proposal.table).with_no_limit()
        if not self._has_account:
            return undecided(proposal.table).replayed(self.limit, findings)
        in_round = np.isin(tables.days(proposal.table["forecast_date"]), proposal.days)
        files = _files_of(self.lineup.name, hub.inventory)
        history = EnsembleHistory.of(proposal.table[in_round], inputs.copies, files, kept)
        members = proposal.members[max(proposal.members)]
        return undecided(history.table).after(history, self.limit, members, findings)

    def _with_undated(
        self, decision: Decision, undated: Forecasts, hub: Hub, round_names: RoundNames
    ) -> Decision:
        bounds = self._bounds(undated, hub, round_names)
        bounds.tell(hub.findings)
        bounded = undated.columns([bounds.apply(panel) for panel in undated.panels])
        own = undated.table.assign(**bounded)
        rows = pd.concat([decision.rows, own.drop(columns="target_end_date")], ignore_index=True)
        tasks = list(dict.fromkeys([*decision.tasks, *further_tasks(undated)]))
        return decision._replace(rows=rows.astype({"horizon": "Int64"}), tasks=tasks)

    def _bounds(self, forecasts: Forecasts, hub: Hub, round_names: RoundNames) -> HubBounds:
        names = forecasts.table["forecast_date"].map(round_names).to_numpy() if round_names else None
        return HubBounds.of(forecasts, hub.reader.rules, self.whole, names)


def _files_of(name: str, inventory: Inventory) -> list[ForecastFile]:
    return [file for file in inventory.submitted if file.model == name]


def _outcomes(inputs: Inputs) -> pd.DataFrame:
    """As versions. A hub with no file of outcomes has them in its members' rows."""
    if inputs.versions is not None:
        return inputs.versions
    medians = inputs.members.medians
    key = [name for name in (*medians.series_columns, "target_end_date") if name not in ("model", "horizon")]
    known = medians.table[[*key, "true_value"]].dropna(subset="true_value").drop_duplicates(key)
    return known.assign(as_of=np.nan)


def _output(out: Path, hub: Hub, roster: Roster) -> Output:
    """It refuses to replace any file of the hub, but for those under the ensemble's name."""
    inventory = hub.inventory
    if roster.replaceable:
        own = {file.source.path for file in _files_of(roster.name, inventory)}
        inventory = replace(inventory, paths=[path for path in inventory.paths if path not in own])
    return Output(out, inventory, hub.reader.rules, hub.findings)


def _write(
    decision: Decision, name: str, output: Output, record: Record | None, round_names: RoundNames
) -> list[Path]:
    findings = output.findings
    in_hub = [file.source.path for file in _files_of(name, output.inventory) if file.source.path]
    with output.opened() as writing:
        for date, rows in decision.rows.groupby("forecast_date"):
            round = round_names.get(date)
            writing.add(new_file(rows, name, output.inventory, output.rules, findings, round, decision.tasks))
        writing.finish()
        has_copied = keep_what_is_replaced(writing, name, in_hub, record, findings)
        if record and (has_copied or decision.entries or record.digests(name)):
            record.stage(decision.entries, writing.stack, findings)
            record.stage_digests(name, writing.digests.values(), writing.stack)
    return list(writing.digests)


def _members_by_round(cube: Cube, tasks: Bools) -> dict[Any, list[str]]:
    dates = cube.keys["forecast_date"]
    return {date: cube.members_in(tasks & (dates == date).to_numpy()) for date in sorted(set(dates[tasks]))}


def _not_in_round(as_read: Cube, day: int, members: list[str]) -> dict[str, str]:
    """The models of the roster that are no ``members`` on that day, with the reason."""
    submitted = as_read.members_in(as_read.origins == day)
    reasons = {}
    for model in as_read.models:
        if model not in submitted:
            reasons[model] = "absent from the round"
        elif model not in members:
            reasons[model] = "having no forecast that could be used"
    return reasons


def _mean_weights(cube: Cube, tasks: Bools, shares: Floats) -> pd.DataFrame:
    """Members by targets, in the last round of these tasks. A member that gave no forecast of a target has NaN."""
    is_last = cube.origins[tasks] == cube.origins[tasks].max()
    shares = shares[is_last]
    task, level = np.nonzero(~np.isnan(shares).all(axis=2))
    by_row = pd.DataFrame(shares[task, level], columns=cube.models)
    targets = cube.keys["target_type"].to_numpy()[tasks][is_last][task]
    means = by_row.fillna(0).groupby(targets).mean()
    took_part = by_row.notna().groupby(targets).any()
    return means.where(took_part).T.dropna(how="all").rename_axis(index="member")
