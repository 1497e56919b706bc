"""Remake data/first-test.csv: release 5cf2a7b on the nine national seasons, which its design had never seen.

    mkdir release && git archive 5cf2a7b | tar -x -C release
    python benchmarks/first_test.py release

That release cannot read these hubs. So today's package writes out their tables, a second process runs the release on
them, and today's package sums up the scores.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import postforecasts as pf

RELEASE = "5cf2a7b"
METHODS = ["auto", "pretrained", "guarded"]
ENSEMBLES = {"Members' median": "median", "Guarded ensemble": "guarded"}
ROUND = ["model", "target_type", "forecast_date", "target_end_date"]
LEFT_OUT = "germany_2024_25_are"


def export(folder: Path) -> None:
    from postforecasts.datasets.national import NATIONAL_HUBS, NATIONAL_SEASONS

    tables = {name: (name, pf.load_current_hub(name)) for name in NATIONAL_SEASONS}
    german = pf.load_current_hub("germany_2024_25", complete=False)
    tables[LEFT_OUT] = "germany_2024_25", german[german["target_type"] == "ARE"]
    for name, (season, table) in tables.items():
        hub = NATIONAL_HUBS[NATIONAL_SEASONS[season][0]]
        table = table.assign(
            is_ensemble=table["model"] == hub.ensemble,
            is_member=~table["model"].str.startswith(hub.own_models),
        )
        table.to_parquet(folder / f"{name}.forecasts")
        pf.load_current_versions(season).to_parquet(folder / f"{name}.versions")


def run_release(folder: Path) -> None:
    warnings.simplefilter("ignore", pf.PostforecastsWarning)
    parts = []
    for file in sorted(folder.glob("*.forecasts")):
        table = pd.read_parquet(file)
        versions = pd.read_parquet(file.with_suffix(".versions"))
        reference = table.loc[table["is_ensemble"], "model"].iloc[0]
        members = table.loc[table["is_member"], "model"].unique().tolist()
        table = table.drop(columns=["is_ensemble", "is_member"])

        results = pf.update_predictions(table, METHODS, versions=versions, lower_limit=0)
        original = sums(results.pop("original"))
        for name, method in ENSEMBLES.items():
            results[name] = pf.ensemble_models(
                table, method, models=members, reference=reference, versions=versions, name=reference
            )
        for name, rows in results.items():
            own = sums(rows).join(original[["wis", "log_wis"]].add_prefix("original_")).reset_index()
            parts.append(own.assign(season=file.stem, method=name, is_ensemble=own["model"] == reference))
    pd.concat(parts).to_parquet(folder / "sums.parquet")


def sums(rows: pd.DataFrame) -> pd.DataFrame:
    """Scored here from the definitions, so that the figures also check the benchmark's own scoring."""
    rows = rows.dropna(subset="true_value")
    wide = rows.pivot(index=[*ROUND, "location", "true_value"], columns="quantile", values="prediction")
    levels = wide.columns.to_numpy()
    outcomes = wide.index.get_level_values("true_value").to_numpy()

    def wis(misses: pd.DataFrame) -> pd.Series:
        return 2 * np.maximum(levels * misses, (levels - 1) * misses).mean(axis=1)

    scores = {
        "wis": wis(wide.rsub(outcomes, axis=0)),
        "log_wis": wis(np.log1p(wide.clip(0)).rsub(np.log1p(outcomes.clip(0)), axis=0)),
        "covered_50": (wide[0.25] <= outcomes) & (outcomes <= wide[0.75]),
        "covered_95": (wide[0.025] <= outcomes) & (outcomes <= wide[0.975]),
        "n": 1,
    }
    return pd.DataFrame(scores).groupby(ROUND).sum()


def summarise(folder: Path) -> pd.DataFrame:
    from postforecasts.benchmark.summary import counted, summary
    from postforecasts.datasets.national import NATIONAL_SEASONS

    scores = counted(pd.read_parquet(folder / "sums.parquet")).assign(seen="no")
    by_season = dict(list(scores.groupby("season")))
    tested = summary(pd.concat(by_season[name] for name in NATIONAL_SEASONS))
    left_out = summary(by_season[LEFT_OUT]).query("season == @LEFT_OUT")
    return pd.concat([tested, left_out]).assign(release=RELEASE)


def main(release: Path) -> None:
    from postforecasts.datasets.project import data_file

    with tempfile.TemporaryDirectory() as name:
        export(Path(name))
        environment = os.environ | {"PYTHONPATH": str(release.resolve() / "src")}
        subprocess.run([sys.executable, __file__, "--in-release", name], env=environment, check=True)
        figures = summarise(Path(name))
    figures.to_csv(data_file("first-test.csv"), index=False, float_format="%.4f", lineterminator="\n")
    print(figures.to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    if len(sys.argv) == 3 and sys.argv[1] == "--in-release":
        run_release(Path(sys.argv[2]))
    elif len(sys.argv) == 2 and Path(sys.argv[1], "src", "postforecasts").is_dir():
        main(Path(sys.argv[1]))
    else:
        sys.exit(__doc__)
