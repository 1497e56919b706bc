"""Choosing the members of a hub's ensemble, and the rounds to write."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from postforecasts.core import table as tables
from postforecasts.core.arrays import Bools
from postforecasts.core.errors import PostforecastsError, require, require_known, some
from postforecasts.ensembles.challenger import FEWEST_MEMBERS
from postforecasts.ensembles.cube import Cube
from postforecasts.hub.configure.members import read_metadata, why_not_a_member
from postforecasts.hub.findings import Findings
from postforecasts.hub.messages import Kind
from postforecasts.hub.opening import Hub

UNREADABLE = "having unreadable metadata"


@dataclass(frozen=True)
class Roster:
    """An ensemble's models, as found in the hub."""

    name: str
    members: list[str]
    reference: str | None
    left_out: dict[str, str]  # other models, with the reason
    designated_targets: dict[str, list[str]]  # of the members that count for some targets only
    #: Whether files under the ensemble's name may be replaced. By their metadata they could be a team's.
    replaceable: bool

    @property
    def sources(self) -> list[str]:
        """The models that the ensemble is made from."""
        return [*self.members, *tables.as_list(self.reference)]


@dataclass(frozen=True)
class Lineup:
    """An ensemble as the user asks for it."""

    name: str
    method: str
    members: list[str]  # none stands for the hub's own choice
    reference: str | None
    round: str | int
    min_members: int | None = None  # for a warning; by default as many as the method needs

    def __post_init__(self) -> None:
        require(self.min_members is None or self.min_members >= 1, "--min-members must be 1 or more.")

    @property
    def needed(self) -> int:
        return FEWEST_MEMBERS if self.method == "guarded" else 2

    def choose(self, models: list[str], hub: Hub) -> Roster:
        """From the hub's ``models``. Those that the user names are members whatever their metadata say."""
        self._require_among(models)
        metadata, unreadable = read_metadata(hub.inventory.metadata)
        lacking: dict[str, Any] | None = None if hub.inventory.metadata else {}
        reasons = {model: why_not_a_member(model, models, metadata.get(model, lacking)) for model in models}

        members = list(dict.fromkeys(self.members))
        left_out = {}
        designated_targets = {}
        candidates = [model for model in models if model not in (self.name, self.reference)]
        if not self.members:
            for model in candidates:
                reason = reasons[model]
                if model in unreadable:
                    hub.findings.add(Kind.BROKEN_METADATA, model=model, error=str(unreadable[model]))
                    left_out[model] = UNREADABLE
                elif reason:
                    left_out[model] = reason
                else:
                    members.append(model)
                    targets = metadata.get(model, {}).get("designated_targets")
                    if targets:
                        designated_targets[model] = tables.as_list(targets)
        self._require_enough(members, "The hub has", hub.findings)

        is_unlisted = bool(hub.inventory.metadata) and self.name not in hub.inventory.metadata
        replaceable = is_unlisted or bool(reasons.get(self.name))
        if self.name in unreadable:
            hub.findings.add(Kind.BROKEN_CONFIG, error=str(unreadable[self.name]))
        return Roster(self.name, members, self.reference, left_out, designated_targets, replaceable)

    def _require_among(self, models: list[str]) -> None:
        for member in self.members:
            require_known("member", member, models)
        if self.reference is not None:
            require_known("reference", self.reference, models)
        require(
            self.name not in (*self.members, self.reference),
            f"{self.name} is a member or the reference. Give the ensemble a name of its own with --name.",
        )

    def tasks_to_write(self, cube: Cube, findings: Findings) -> Bools:
        """The latest round is the last that a member has forecast."""
        if self.round == "all":
            return np.ones(len(cube.origins), dtype=bool)
        day = self.round
        if day == "latest":
            day = cube.origins[cube.present.any(axis=1)].max(initial=0)
        written = cube.origins == day
        if not written.any():
            raise no_such_round(findings)
        return written

    def require_forecasts(self, cube: Cube, written: Bools, findings: Findings) -> None:
        """Enough members, and the reference, must have forecast what is to be written."""
        where = "The season has"
        if self.round != "all":
            where = f"The round of {str(cube.keys['forecast_date'][written].iloc[0])[:10]} has"
        self._require_enough(cube.members_in(written), where, findings)
        if self.reference is not None and (cube.reference is None or np.isnan(cube.reference[written]).all()):
            problem = f"{where} no forecast by the reference, {self.reference}."
            raise _explained(f"{problem} Add its file, or drop --reference.", findings)

    def _require_enough(self, members: list[str], where: str, findings: Findings) -> None:
        if len(members) < self.needed:
            problem = (
                f"{where} too few members ({some(members) or 'none'}): {self.method} needs {self.needed}."
            )
            remedy = "Name them with --member, or another round with --round. Nothing was written."
            raise _explained(f"{problem} {remedy}", findings)


def no_such_round(findings: Findings) -> PostforecastsError:
    problem = "No forecast was made in that round. `postforecasts score --by forecast_date` lists dates."
    return _explained(problem, findings)


def _explained(problem: str, findings: Findings) -> PostforecastsError:
    """What is missing may have been left out on the way."""
    causes = findings.report(Kind.BROKEN_METADATA, Kind.SET_ASIDE, Kind.MEMBER_LACKS_LEVELS)
    return PostforecastsError("\n".join([problem, *causes.notes]))
