"""The work of ``adjust`` on one partition of a hub."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools, Floats
from postforecasts.core.batch import Adjustment
from postforecasts.core.knowledge import by_place
from postforecasts.core.levels import DECIMALS
from postforecasts.core.panel import Panel
from postforecasts.crossval import Chunk, Loop, unadjusted
from postforecasts.explanation import explain_auto, explain_limit
from postforecasts.explanation.pretrained import explain
from postforecasts.hub.check.forecasts import check_latest_outcomes, check_range, check_unit
from postforecasts.hub.findings import Findings
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.partitions import DAYS_IN_ROUND, Partition
from postforecasts.hub.read.rows import without_origin
from postforecasts.hub.write.files import NewFile, adjusted_files
from postforecasts.hub.write.limits import Limits
from postforecasts.methods import Method
from postforecasts.methods.auto import auto
from postforecasts.methods.harm.guard import Issued
from postforecasts.methods.pretrained.method import Pretrained, left_alone_notes

RUNAWAY = 10


@dataclass
class Piece:
    """One partition's part of the submission. Its findings count only if it is written."""

    first_day_of_round: int
    files: list[NewFile] = field(default_factory=list)
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    explanations: list[pd.DataFrame] = field(default_factory=list)
    accounts: list[pd.DataFrame] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    has_outcomes: bool = False
    findings: Findings = field(default_factory=Findings)


@dataclass(frozen=True)
class Adjust:
    method: Method
    round: str | int
    known: KnownOutcomes
    whole: bool | None
    out: Path

    def __call__(self, reader: Reader, partition: Partition, findings: Findings) -> list[Piece]:
        models = [
            (rows, tables.days(rows["forecast_date"]), is_new)
            for rows in reader.models(partition, findings, repeats=True)
            if (is_new := rows["_file"].to_numpy() >= (partition.first_draft or 0)).any()
        ]
        if not models:
            return []
        last = max(int(origins[is_new].max()) for _, origins, is_new in models)
        last = last if isinstance(self.round, str) else self.round
        piece, parts = Piece(last - (DAYS_IN_ROUND - 1) * any("_step" in rows for rows, _, _ in models)), []
        for rows, origins, is_new in models:
            in_round = (piece.first_day_of_round <= origins) & (origins <= last)
            if (wanted := is_new & (in_round | (self.round == "all"))).any():
                parts.append(self._adjusted(rows, wanted, reader, partition, piece))
            else:
                findings.add(Kind.NOT_IN_ROUND, rows["model"].iloc[0])
        if not parts:
            return []
        rows = pd.concat(parts, ignore_index=True)
        if runaway := (rows["adjusted"].abs() > RUNAWAY * (rows["prediction"].abs().max() + 1)).sum():
            piece.findings.add(Kind.RUNAWAY, method=self.method.name, count=runaway, factor=RUNAWAY)
        changed = (rows["adjusted"] != rows["prediction"]).groupby([rows["model"], rows["forecast_date"]])
        piece.summary = changed.agg(quantiles="size", changed="sum").reset_index()
        piece.files = adjusted_files(rows, partition, reader.rules, self.out, piece.findings)
        return [piece]

    def _adjusted(
        self, rows: pd.DataFrame, wanted: Bools, reader: Reader, partition: Partition, piece: Piece
    ) -> pd.DataFrame:
        """One model's ``wanted`` rows, each with its ``adjusted`` value. What there is to say goes into the piece."""
        is_first, findings = ~rows["_repeat"].to_numpy(), piece.findings
        own = rows if is_first.all() else rows[is_first]
        forecasts = unadjusted(without_origin(own))
        written = np.zeros(len(forecasts.outcomes), dtype=bool)
        written[forecasts.forecast_of_row[wanted[is_first]]] = True
        versions = by_place(forecasts, reader.versions(own, forecasts.series_columns, findings))
        loop = self.known.as_reported(forecasts, own, versions, reader.last_day, findings)
        loop.needed, key = written, [*forecasts.series_columns, *tables.DATES, "quantile"]
        check_latest_outcomes(loop.knowledge[0], written, findings)
        # An earlier round in another unit would teach the method that the model is far off.
        check_unit(forecasts, np.where(written, np.nan, forecasts.outcomes), "outcomes", findings)
        limits = Limits.of(forecasts, reader.rules, self.whole, partition.rounds_of(own, reader.rules))
        check_range(forecasts, limits, written, findings)
        issued = None
        if self.method.limit:
            issued = Issued(written, _as_submitted(own, key, wanted[is_first], reader, partition, findings))
            seasons = self.method.limit.seasons(forecasts)
            from_hub = own["_file"].to_numpy()[forecasts.first_rows] < (partition.first_draft or 0)
            if count := len(np.unique(forecasts.origin_days[from_hub & np.isin(seasons, seasons[written])])):
                findings.add(Kind.TAKEN_AS_UNADJUSTED, count=f"{count} earlier round{'s' * (count > 1)}")
        panels = [_part(panel, written) for panel in loop.run(self.method, limits, issued)]
        limits.tell(findings, written)

        columns, shown = forecasts.columns(panels), written[forecasts.forecast_of_row]
        fitted = {name: column[shown] for name, column in columns.items()}
        table = forecasts.table[shown].assign(method=self.method.name, **fitted)
        piece.accounts += [explain_limit(table, latest=False)] if issued else []
        if self.method.fit is auto:
            piece.explanations.append(explain_auto(table))
        elif isinstance(self.method, Pretrained):
            limited = panels if issued else None
            piece.explanations.append(explain(loop.knowledge, written, self.method.coefficients, limited))
        if np.array_equal(fitted["prediction"], forecasts.predictions[shown]):
            piece.unchanged.append(
                f"Nothing changed for {rows['model'].iloc[0]}: {self._why_not(loop, written)}."
            )
        else:
            for note in left_alone_notes(panels):
                findings.add(Kind.FROM_METHOD, text=note)
        piece.has_outcomes |= not np.isnan(forecasts.outcomes).all() or len(versions.days) > 0
        values = columns["prediction"]
        if len(own) < len(rows):  # repeats change together
            cells = tables.group_codes(rows, key)
            values = values[np.argsort(cells[is_first])][cells]
        return rows[wanted].assign(adjusted=values[wanted])

    def _why_not(self, loop: Loop, written: Bools) -> str:
        forecasts, name = loop.forecasts, self.method.name
        panels = [_part(panel, written) for panel in loop.propose(self.method)]
        if any((panel.quantiles != forecasts.predictions[panel.rows]).any() for panel in panels):
            held = "are held back by the limit on harm, or " * bool(self.method.limit)
            return f"the changes by {name} {held}vanish in rounding, or at the limits of the values"
        if self.method.context:  # it needs no record of the model's own
            last = forecasts.origin_days[written].max()
            if not any((known.reports.published <= last).any() for known in loop.knowledge):
                return "no outcome of its places was known on the forecast date"
            return " ".join(left_alone_notes(panels)).rstrip(".") or f"{name} found no change worth making"
        if forecasts.origin_days.min() == forecasts.origin_days[written].max():
            return f"it has no earlier round, and {name} learns only from a model's own record"

        def count_dates(chunk: Chunk) -> Adjustment:
            counts: Floats = chunk.batch.history_periods[:, None].astype(float)
            return Adjustment(chunk.batch.quantiles, {"dates": counts})

        counted = [_part(panel, written) for panel in loop.map(name, count_dates, self.method.pool)]
        most = int(max(panel.parameters["dates"].max(initial=0) for panel in counted if panel.parameters))
        if most == 0:
            return "none of its earlier forecasts of these series had a known outcome on the forecast date"
        if most < (needed := loop.protocol.min_history):
            return f"a series needs {needed} known outcomes (--min-history), and none has more than {most}"
        return f"from up to {most} known target dates, {name} found no change worth making"


def _as_submitted(
    rows: pd.DataFrame,
    key: list[str],
    wanted: Bools,
    reader: Reader,
    partition: Partition,
    findings: Findings,
) -> Floats:
    """Each row's value in the hub: its own, or for a draft that of the hub's copy, if there is one."""
    values, origins = rows["prediction"].to_numpy(dtype=float, copy=True), tables.days(rows["forecast_date"])
    if partition.first_draft is None:
        return values
    drafts = (rows["_file"].to_numpy() >= partition.first_draft) & (origins < origins[wanted].max()) & ~wanted
    if not drafts.any():
        return values
    values[drafts], aside = np.nan, Findings()
    in_hub = Partition(partition.model, partition.copies, [True] * len(partition.copies))
    copies, _ = reader.rows(in_hub, aside)
    findings.merge(Findings(aside.said))
    if len(copies):
        copies = copies[~copies["_repeat"]]
        key = tables.present(copies, key)
        ours, theirs = (
            one[key].assign(quantile=one["quantile"].round(DECIMALS)) for one in (rows[drafts], copies)
        )
        values[drafts] = ours.merge(theirs.assign(value=copies["prediction"]), "left")["value"]
    # A team may have submitted only a part of its draft, but what was set aside it did submit.
    whole = [] if aside.report(Kind.SET_ASIDE).notes else origins[drafts & ~np.isnan(values)]
    if len(absent := np.setdiff1d(origins[drafts & np.isnan(values)], whole)):
        findings.add(Kind.NEVER_ISSUED, *absent.astype("datetime64[D]"))
    return values


def _part(panel: Panel, wanted: Bools) -> Panel:
    own = np.flatnonzero(wanted[panel.forecasts])
    return replace(
        panel.take(own), parameters={name: values[own] for name, values in panel.parameters.items()}
    )
