"""The organiser's weekly command."""

import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Argument, Option

from postforecasts.core.errors import PostforecastsError, PostforecastsWarning, require, require_known, some
from postforecasts.core.formatting import aligned, three_digits, verdict, verdict_interval
from postforecasts.ensembles.combining import NAMES, Recipe
from postforecasts.ensembles.of_models import limit_of
from postforecasts.explanation.limit import account_sentences
from postforecasts.hub.commands import options as shared
from postforecasts.hub.commands.options import Reading, Texts, filters, method_options, say, split_commas
from postforecasts.hub.findings import Findings
from postforecasts.hub.jobs.ensemble import Ensemble, EnsembleJob
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.jobs.members import Lineup
from postforecasts.hub.jobs.submission import round_day
from postforecasts.hub.messages import Kind, Level
from postforecasts.methods.from_file import load_method

NAME = "postforecasts-ensemble"
SETTINGS = ("weights", "by", "window", "lag", "per_level", "intercept", "adjust_members")


def ensemble(
    hub: Annotated[Path, Argument(metavar="HUB", help="A hub's folder or tar archive.")],
    out: shared.Out,
    name: Annotated[
        str | None,
        Option(metavar="TEAM-MODEL", help=f"The ensemble's name. By default that in --out, or {NAME}."),
    ] = None,
    method: Annotated[str, Option(metavar="NAME", help=f"One of: {', '.join(NAMES)}.")] = "guarded",
    reference: Annotated[
        str | None, Option(metavar="MODEL", help="The ensemble to beat. By default the members' median.")
    ] = None,
    member: Annotated[
        Texts,
        Option(
            "--member",
            "--members",
            metavar="MODEL",
            help="May be repeated. By default the designated models. Hubs admit members by rules of their own "
            "(Metrocast takes every complete model), so name yours if your hub's differ.",
        ),
    ] = None,
    min_members: Annotated[
        int | None,
        Option(metavar="N", help="Warn of a place with fewer members. By default 3 for guarded, and else 2."),
    ] = None,
    weight: Annotated[
        Texts, Option(metavar="MODEL=WEIGHT", help="For the weighted methods. May be repeated.")
    ] = None,
    round: shared.Round = "latest",
    option: Annotated[Texts, Option(metavar="NAME=VALUE", help=f"One of: {', '.join(SETTINGS)}.")] = None,
    verbose: shared.Verbose = False,
    reporting_delay: shared.ReportingDelay = None,
    min_history: shared.MinHistory = 3,
    whole: shared.Whole = None,
    max_harm: shared.MaxHarm = None,
    season_start: shared.SeasonStart = None,
    record: shared.RecordFolder = None,
    no_record: shared.NoRecord = False,
    truth: shared.Truth = None,
    model: shared.Models = None,
    location: shared.Locations = None,
    target: shared.Targets = None,
    horizon: shared.Horizons = None,
    where: shared.Where = None,
    samples: shared.Samples = False,
    skip_bad_files: shared.SkipBadFiles = False,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    date_order: shared.DateOrder = None,
    daily: shared.Daily = None,
    sheet: shared.Sheet = None,
    column: shared.Columns = None,
) -> None:
    """Combine a hub's models, and write the ensemble as a submission.

    With --round all it replays the season, and scores it against the reference. A single round under a
    limit on harm is entered in a record, which next week's run needs.

    \b
    Examples:
      postforecasts ensemble my-hub --name hub-guarded --out my-hub
      postforecasts ensemble my-hub --reference calibrated --round all --out replay
    """
    settings = _settings(option)
    members = [*split_commas(member), *(model or [])]
    if weight:
        settings["weights"] = _weights(weight)
        members = members or list(settings["weights"])
    name = name or _name_in(out)
    reading = Reading(
        truth=truth,
        # --model chooses members here, and must not filter the reference out.
        where=filters(where, location=location, target=target, horizon=horizon),
        samples=samples,
        skip_bad_files=skip_bad_files,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        daily=daily,
        sheet=sheet,
        column=column,
    )

    job = EnsembleJob(
        Lineup(name, method, members, reference, round_day(round), min_members),
        Recipe(method, min_history=min_history, **settings),
        limit_of(method, max_harm, season_start),
        KnownOutcomes.of(reporting_delay, min_history),
        whole,
        shared.record_folder(record, no_record),
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PostforecastsWarning)
        result = job.run(hub, out, **reading)

    against = reference or "the members' median"
    print(*result.files, sep="\n")
    say(*_members(result, name))
    if reference:
        say(f"Of targets with a date, it has the forecasts and levels of {reference}, and no others.")
    if result.account is not None:
        say(*account_sentences(result.account, against))
    if round == "all" and len(result.changes):
        say(f"\nThe mean WIS of these rounds against {against}, on final outcomes:", _scores(result.changes))
    say(*_remarks(result, caught, verbose))


def _settings(option: Texts) -> dict[str, Any]:
    settings: dict[str, Any] = {"adjust_members": "pretrained", "by": "target_type"}
    settings.update(method_options(option))
    for setting in settings:
        require_known("option", setting, SETTINGS)
    for setting in ("window", "lag"):
        require(isinstance(settings.get(setting, 0), int), "window and lag are whole days.")
    if settings["adjust_members"]:
        settings["adjust_members"] = load_method(str(settings["adjust_members"]))
    return settings


def _weights(given: list[str]) -> dict[str, float]:
    weights = {}
    for text in given:
        pair = re.fullmatch(r"(.+)=(\d*\.?\d+)", text)
        if pair is None:
            raise PostforecastsError("Write each --weight as MODEL=NUMBER, such as team-model=2.")
        weights[pair[1]] = float(pair[2])
    return weights


def _name_in(out: Path) -> str:
    """A hub's files are called DATE-TEAM-MODEL, so the name of one says whose it is."""
    in_file = re.fullmatch(r"\d{4}-\d\d-\d\d-([^.]+)\..+", out.name)
    return in_file[1] if in_file else NAME


def _members(result: Ensemble, name: str) -> list[str]:
    count = f"{name} has {len(result.members)} members in the last round written"
    if result.weights is None:
        lines = [f"{count}: {some(result.members, 100)}."]
    else:
        heaviest_first = result.weights.sum(axis=1).sort_values(ascending=False, kind="stable").index
        weights = result.weights.loc[heaviest_first]
        table = aligned(weights.reset_index(), dict.fromkeys(weights, "{:.2f}".format))
        lines = [f"{count}, with these mean weights:", table]
    for reason in dict.fromkeys(result.left_out.values()):
        models = [model for model, own in result.left_out.items() if own == reason]
        lines.append(f"Left out as {reason}: {some(models, 100)}.")
    return lines


def _remarks(result: Ensemble, caught: list[warnings.WarningMessage], verbose: bool) -> list[str]:
    """Each thing once. The warnings of other packages are seldom the user's business."""
    findings = Findings()
    foreign = []
    for warning in caught:
        if issubclass(warning.category, PostforecastsWarning):
            findings.add(Kind.FROM_ENSEMBLE, text=str(warning.message))
        else:
            foreign.append(str(warning.message))
    report = findings.report()
    report.merge(result.report)
    if verbose:
        return [*report.remarks(Level.ROUTINE), *dict.fromkeys(foreign)]
    return report.remarks(Level.NOTE)


def _scores(changes: pd.DataFrame) -> str:
    """Hubs do not score forecasts of past weeks, unless they ask for no others."""
    ahead = ~changes["account"].str.contains("past")
    if ahead.any():
        changes = changes[ahead]
    columns = {
        "Target": changes["target_type"],
        "Account": changes["account"],
        "Ensemble": changes["wis"],
        "Reference": changes["original_wis"],
        "WIS is": changes["relative_change"].map(verdict),
        "95% interval": list(map(verdict_interval, changes["lower"], changes["upper"])),
    }
    return aligned(pd.DataFrame(columns), dict.fromkeys(["Ensemble", "Reference"], three_digits))
