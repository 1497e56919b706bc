"""A hub's ensemble, written as a submission."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats
from postforecasts.core.errors import PostforecastsError
from postforecasts.core.knowledge import by_place
from postforecasts.core.levels import DECIMALS
from postforecasts.core.panel import Forecasts
from postforecasts.ensembles.combining import Recipe
from postforecasts.ensembles.cube import side_by_side
from postforecasts.ensembles.of_models import ensemble_rows
from postforecasts.ensembles.reference import limited, proposals_of, reference_of
from postforecasts.explanation import explain_limit
from postforecasts.hub.check.forecasts import check_latest_outcomes
from postforecasts.hub.findings import ReadReport
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.jobs.members import Lineup
from postforecasts.hub.messages import Kind
from postforecasts.hub.opening import open_hub
from postforecasts.hub.read.rows import without_origin
from postforecasts.hub.write.files import Output, new_file
from postforecasts.hub.write.limits import Limits
from postforecasts.methods.harm.guard import Issued
from postforecasts.methods.harm.seasons import ACCOUNTS, Limit, accounts
from postforecasts.scoring.changes import relative_changes
from postforecasts.scoring.scores import metrics_of


@dataclass(frozen=True)
class Ensemble:
    files: list[Path]
    weights: pd.DataFrame  # a member's mean weight for each target, in the last round written
    left_out: dict[str, str]  # models, with the reason
    account: pd.DataFrame | None
    changes: pd.DataFrame  # against the reference, in the forecasts written that have an outcome
    report: ReadReport


@dataclass(frozen=True)
class EnsembleJob:
    lineup: Lineup
    recipe: Recipe
    limit: Limit | None
    known: KnownOutcomes
    whole: bool | None

    def run(self, source: Path, out: Path, **reading: Any) -> Ensemble:
        """Nothing is written unless everything is. Only the ensemble's own files may be replaced."""
        hub, lineup = open_hub(source, **reading), self.lineup
        rows, versions, members, left_out, replaceable, rounds = lineup.read(hub)
        own = {file.source.path for file in hub.inventory.record if replaceable and file.model == lineup.name}
        inventory = replace(hub.inventory, paths=[path for path in hub.inventory.paths if path not in own])
        rules, findings = hub.reader.rules, hub.findings
        output = Output(out, inventory, rules, findings)
        if self.recipe.learns:
            hub.require_outcomes(versions is not None or rows["true_value"].notna().any())
        copies, rows = rows[rows["model"] == lineup.name], rows[rows["model"] != lineup.name]
        forecasts = Forecasts(without_origin(rows))
        try:
            last = lineup.last_round(forecasts, members)
        except PostforecastsError as error:  # the missing file may be one that was set aside
            raise PostforecastsError(
                "\n".join([str(error), *findings.report(Kind.SET_ASIDE).notes])
            ) from None

        loop = self.known.as_reported(
            forecasts, rows, by_place(forecasts, versions), hub.reader.last_day, findings
        )
        check_latest_outcomes(loop.knowledge[0], forecasts.origin_days == last, findings)
        table = ensemble_rows(side_by_side(forecasts, members, lineup.reference), loop, self.recipe, True)
        if lineup.reference is None:  # one member's odd level would spoil the file
            most = table.groupby(tables.group_codes(table, [*forecasts.series_columns[1:], *tables.DATES]))
            table = table[2 * table["n_members"] >= most["n_members"].transform("max")]
        table = table.assign(model=lineup.name).reset_index(drop=True)
        reference = reference_of(table)
        written = (reference.origin_days == last) | (lineup.round == "all")
        named = table["forecast_date"].map(rounds).to_numpy() if rounds else None
        limits = Limits.of(reference, rules, self.whole, named)
        limits.tell(findings, written)
        if self.limit:
            known = self.known.as_reported(
                reference, table, by_place(reference, versions), hub.reader.last_day, findings
            )
            issued = Issued(written, _as_submitted(reference, copies))
            table = limited(table, reference, known.knowledge, self.limit, limits, issued)
        else:
            table = table.assign(**reference.columns(list(map(limits.apply, proposals_of(table, reference)))))
        changes = _changes(table, reference, limits, written, self.limit or Limit())
        table = table[written[reference.forecast_of_row]]
        tasks = [name for name in reference.series_columns if name not in tables.SERIES]
        with output.opened() as add:
            for day, one_round in table.groupby("forecast_date"):
                add(new_file(one_round, lineup.name, inventory, rules, findings, rounds.get(day), tasks))
        account = explain_limit(table, latest=False) if self.limit else None
        return Ensemble(output.written, _weights(table), left_out, account, changes, findings.report())


def _as_submitted(reference: Forecasts, copies: pd.DataFrame) -> Floats:
    """For each row, the value that the hub holds under the ensemble's name."""
    key = [*reference.series_columns, *tables.DATES, "quantile"]
    ours, theirs = (
        rows[key].assign(quantile=rows["quantile"].round(DECIMALS)) for rows in (reference.table, copies)
    )
    return ours.merge(theirs.assign(value=copies["prediction"]), "left")["value"].to_numpy()


def _weights(table: pd.DataFrame) -> pd.DataFrame:
    last = table[table["forecast_date"] == table["forecast_date"].max()]
    weights = last.filter(like=tables.WEIGHT_PREFIX).rename(columns=lambda name: name.partition(":")[2])
    each = (
        weights.fillna(0)
        .groupby(last["target_type"])
        .mean()
        .where(weights.groupby(last["target_type"]).count() > 0)
    )
    return each.T.rename_axis(index="member", columns=None)


def _changes(
    table: pd.DataFrame, reference: Forecasts, limits: Limits, written: Bools, limit: Limit
) -> pd.DataFrame:
    new, old = (
        metrics_of(panels, headline=True)["wis"]
        for panels in (proposals_of(table, reference), list(map(limits.apply, reference.panels)))
    )
    scores = reference.keys.assign(
        wis=new, original_wis=old, n=1, method="", account=np.array(ACCOUNTS)[accounts(reference, limit)[1]]
    )[written & ~np.isnan(new)]
    return relative_changes(scores, ["target_type", "account"], 0.95) if len(scores) else scores
