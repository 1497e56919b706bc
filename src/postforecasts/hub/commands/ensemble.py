"""The organiser's weekly command."""

import re
import warnings
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Argument, Option

from postforecasts.core.errors import PostforecastsWarning, require, require_known, some
from postforecasts.core.filters import Condition
from postforecasts.core.formatting import aligned, three_digits, verdict, verdict_interval
from postforecasts.ensembles.combining import NAMES, Recipe
from postforecasts.ensembles.of_models import limit_of
from postforecasts.explanation.limit import account_sentences
from postforecasts.hub.commands import options as shared
from postforecasts.hub.commands.options import (
    Flags,
    Texts,
    method_options,
    say,
    split_commas,
    with_shared_flags,
)
from postforecasts.hub.jobs.ensemble import Ensemble, EnsembleJob
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.jobs.members import Lineup
from postforecasts.hub.jobs.submission import round_day
from postforecasts.hub.messages import Level
from postforecasts.methods import configure

NAME = "postforecasts-ensemble"
SETTINGS = ("weights", "by", "window", "lag", "per_level", "intercept", "adjust_members")


@with_shared_flags
def ensemble(
    hub: Annotated[Path, Argument(metavar="HUB", help="A hub's folder or tar archive.")],
    reading: Flags,
    learning: Flags,
    limit: Flags,
    out: Annotated[Path, Option(metavar="PATH", help="A file, or a folder that gets the hub's layout.")],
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
            help="May be repeated. By default the designated models.",
        ),
    ] = None,
    weight: Annotated[
        Texts, Option(metavar="MODEL=WEIGHT", help="For the weighted methods. May be repeated.")
    ] = None,
    round: Annotated[str, Option(metavar="latest|all|DATE", help="The forecast date to write.")] = "latest",
    option: Annotated[Texts, Option(metavar="NAME=VALUE", help=f"One of: {', '.join(SETTINGS)}.")] = None,
    verbose: shared.Verbose = False,
) -> None:
    """Combine a hub's models, and write the ensemble as a submission.

    With --round all it replays the season, and scores it against the reference.

    \b
    Examples:
      postforecasts ensemble my-hub --name hub-guarded --out my-hub
      postforecasts ensemble my-hub --reference calibrated --round all --out replay
    """
    settings: Flags = {"adjust_members": "pretrained", "by": "target_type"} | method_options(option)
    for setting in settings:
        require_known("option", setting, SETTINGS)
    require(
        all(isinstance(settings.get(one, 0), int) for one in ("window", "lag")),
        "window and lag are whole days.",
    )
    settings["adjust_members"] = settings["adjust_members"] and configure(settings["adjust_members"])
    if weight:
        pairs = [re.fullmatch(r"(.+)=(\d*\.?\d+)", one) for one in weight]
        require(all(pairs), "Write each --weight as MODEL=NUMBER, such as team-model=2.")
        settings["weights"] = {pair[1]: float(pair[2]) for pair in pairs if pair}
    # --model chooses members here, and must not filter the reference out.
    chosen = [one for one in reading["where"] if isinstance(one, Condition) and one.column == "model"]
    reading["where"] = [one for one in reading["where"] if one not in chosen]
    members = [*split_commas(member), *(value for one in chosen for value in one.values)]
    in_file = re.fullmatch(r"\d{4}-\d\d-\d\d-([^.]+)\..+", out.name)
    name, members = (
        name or (in_file[1] if in_file else NAME),
        members or list(settings["weights"] if weight else []),
    )
    job = EnsembleJob(
        Lineup(name, method, members, reference, round_day(round)),
        Recipe(method, min_history=learning["min_history"], **settings),
        limit_of(method, **limit),
        KnownOutcomes.of(learning["reporting_delay"], learning["min_history"]),
        learning["whole"],
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PostforecastsWarning)
        result = job.run(hub, out, **reading)
    against = reference or "the members' median"
    print(*result.files, sep="\n")
    say(*_members(result, name))
    if reference:
        say(f"It has the forecasts and levels of {reference}, and no others.")
    if result.account is not None:
        say(*account_sentences(result.account, against))
    if round == "all" and len(result.changes):
        say(f"\nThe mean WIS of these rounds against {against}, on final outcomes:", _scores(result.changes))
    say(*result.report.remarks(Level.ROUTINE if verbose else Level.NOTE))
    say(*dict.fromkeys(str(warning.message) for warning in caught if verbose))


def _members(result: Ensemble, name: str) -> list[str]:
    weights = result.weights.dropna(how="all")
    weights = weights.loc[weights.sum(axis=1).sort_values(ascending=False, kind="stable").index]
    lines = [
        f"{name} has {len(weights)} members in the last round written, with these mean weights:",
        aligned(weights.reset_index(), dict.fromkeys(weights, "{:.2f}".format)),
    ]
    reasons = (
        dict.fromkeys(result.weights.index.difference(weights.index), "absent from the round")
        | result.left_out
    )
    for reason in dict.fromkeys(reasons.values()):
        lines.append(
            f"Left out as {reason}: {some([one for one in reasons if reasons[one] == reason], 100)}."
        )
    return lines


def _scores(changes: pd.DataFrame) -> str:
    """Hubs do not score forecasts of past weeks, unless they ask for no others."""
    ahead = ~changes["account"].str.contains("past")
    changes = changes[ahead] if ahead.any() else changes
    columns = {
        "Target": changes["target_type"],
        "Account": changes["account"],
        "Ensemble": changes["wis"],
        "Reference": changes["original_wis"],
        "WIS is": changes["relative_change"].map(verdict),
        "95% interval": list(map(verdict_interval, changes["lower"], changes["upper"])),
    }
    return aligned(pd.DataFrame(columns), dict.fromkeys(["Ensemble", "Reference"], three_digits))
