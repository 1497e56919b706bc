"""The shipped coefficients, and the data that they were fitted on, as a TOML file."""

import json
import textwrap
import tomllib
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.errors import require
from postforecasts.methods.pretrained.features import FEATURES
from postforecasts.methods.pretrained.model import PARTS, Coefficients

#: Raised whenever a feature or the model changes its meaning, so that an older file is refused.
VERSION = 1
SHIPPED = Path(__file__).with_name("coefficients.toml")
DECIMALS = 4
WRAPPER = textwrap.TextWrapper(110, subsequent_indent="  ", break_on_hyphens=False)


@dataclass(frozen=True)
class Seen:
    """One data set of the fit. The dates are its first and last target dates."""

    name: str
    targets: list[str]
    locations: list[str]
    first: date
    last: date
    models: int
    forecasts: int


@dataclass(frozen=True)
class Fit:
    coefficients: Coefficients
    training: list[Seen]
    seed: int

    @classmethod
    def read(cls, path: Path) -> "Fit":
        stored = tomllib.loads(path.read_text(encoding="utf-8"))
        has_all_features = all(tuple(stored.get(part, ())) == PARTS[part] for part in PARTS)
        require(
            stored.get("version") == VERSION and has_all_features,
            f"{path} was not fitted for version {VERSION} of `pretrained`. Run `postforecasts pretrain`.",
        )
        seen = [Seen(**one) for one in stored["training"]]
        return cls({part: stored[part] for part in PARTS}, seen, stored["seed"])

    def text(self) -> str:
        lines = [
            "# The method `pretrained`, as written by `postforecasts pretrain`. Simulated ideal forecasts, drawn",
            "# from the seed, were in the fit besides the data sets at the end.",
            f"version = {VERSION}",
            f"seed = {self.seed}",
        ]
        for part, values in self.coefficients.items():
            lines += ["", f"[{part}]"]
            lines += [
                f"{name:14} = {value:z7.{DECIMALS}f}  # {FEATURES[name][1]}" for name, value in values.items()
            ]
        for seen in self.training:
            lines += ["", "[[training]]"]
            for name, value in vars(seen).items():
                text = value.isoformat() if isinstance(value, date) else json.dumps(value)
                if name == "locations":
                    lines += WRAPPER.wrap(f"{name} = {text}")
                else:
                    lines.append(f"{name} = {text}")
        return "\n".join(lines) + "\n"


@cache
def shipped() -> Fit:
    return Fit.read(SHIPPED)


def seen_in_training(forecasts: pd.DataFrame) -> list[str]:
    """The data sets in the fit of ``pretrained`` that hold outcomes which these forecasts are about.

    On those, its results are not out of sample. The table needs a ``target_type`` and a ``target_end_date``; a
    ``location`` is compared too, if it has one.

    >>> seen_in_training(pd.DataFrame({"target_type": ["wk inc flu hosp"], "target_end_date": ["2024-01-06"]}))
    ['FluSight 2023-24']
    """
    tables.require_columns(forecasts, ["target_type", "target_end_date"])
    if tables.is_in_days(forecasts["target_end_date"]):
        return []
    key = tables.present(forecasts, ["target_type", "location", "target_end_date"])
    tasks = forecasts[key].drop_duplicates()
    days = tables.days(tasks["target_end_date"]).astype("datetime64[D]")
    names = []
    for seen in shipped().training:
        shared = tasks["target_type"].isin(seen.targets) & (days >= seen.first) & (days <= seen.last)
        if "location" in tasks:
            shared &= tasks["location"].isin(seen.locations)
        if shared.any():
            names.append(seen.name)
    return names
