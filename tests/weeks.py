"""A simulated hub as a team meets it, one week at a time."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import postforecasts as pf

OUTCOMES = "target-data/time-series.csv"
WEEKS_UNTIL_SCORED = 6  # the last horizon, and reports that come late


def read(path):
    return pd.read_csv(path, dtype={"location": str, "output_type_id": str})


def edit(path, change):
    change(read(path)).to_csv(path, index=False)


def files(root, model="*"):
    return sorted(Path(root).glob(f"model-output/{model}/*.csv"))


class Season:
    """``whole`` is the hub as it ends if nobody adjusts anything, and ``hub`` is the hub on the day."""

    def __init__(self, folder, places, weeks, final=False, **options):
        """With ``final`` no outcome is revised, and the outcomes go on until every forecast is scored."""
        self.folder = Path(folder)
        further = WEEKS_UNTIL_SCORED if final else 0
        self.whole = pf.simulate_hub_folder(self.folder / "whole", places, 1 + weeks + further, **options)
        # On the first day no outcome was out yet.
        kept = sorted({path.name[:10] for path in files(self.whole)})[1 : 1 + weeks]
        for path in files(self.whole):
            if path.name[:10] not in kept:
                path.unlink()
        if final:
            edit(self.whole / OUTCOMES, lambda rows: rows.drop_duplicates(["location", "target_end_date"]))
        self.hub = Path(shutil.copytree(self.whole, self.folder / "hub"))
        self.days = sorted({path.name[:10] for path in files(self.whole)})
        self.outcomes = read(self.whole / OUTCOMES)
        for path in files(self.hub):
            path.unlink()

    def publish_outcomes(self, day):
        self.outcomes[self.outcomes.as_of <= day].to_csv(self.hub / OUTCOMES, index=False)

    def original(self, day, model):
        return self.whole / "model-output" / model / f"{day}-{model}.csv"

    def submit(self, path):
        model = path.stem[11:]
        folder = self.hub / "model-output" / model
        folder.mkdir(exist_ok=True)
        return Path(shutil.copy(path, folder))

    def weeks(self):
        """Yields each day once its outcomes, and every model's file, are in the hub."""
        for day in self.days:
            self.publish_outcomes(day)
            for path in files(self.whole):
                if path.name.startswith(day):
                    self.submit(path)
            yield day

    def loss(self, tables, day="9999"):
        """The summed pinball loss on the outcomes as they stood, which is in proportion to the summed WIS."""
        known = self.outcomes[self.outcomes.as_of <= day]
        known = known.drop_duplicates(["location", "target_end_date"], keep="last")
        rows = pd.concat(tables).merge(known)
        levels = rows.output_type_id.astype(float)
        errors = rows.observation - rows.value
        return np.maximum(levels * errors, (levels - 1) * errors).sum()
