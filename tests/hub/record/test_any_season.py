"""However the weekly commands are run, and whatever is lost, a season keeps its limit on outcomes that stand."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from weeks import Season, edit, files, read

import postforecasts as pf
from postforecasts.ensembles.combining import Recipe
from postforecasts.hub.jobs.ensemble import EnsembleJob
from postforecasts.hub.jobs.known_outcomes import KnownOutcomes
from postforecasts.hub.jobs.members import Lineup
from postforecasts.methods.harm import rounds
from postforecasts.methods.harm.seasons import Limit

pytestmark = pytest.mark.filterwarnings("ignore::postforecasts.PostforecastsWarning")
MODEL = "team-a"
WEEKS = 9
UNADJUSTED_WEEKS = 3  # at the start, which earn an allowance that must be spent only once
MAX_HARM = 0.05
WITHOUT_SHRINKING = (Phase.explicit, Phase.generate)  # which would replay seasons for minutes
FORMS = ("file", "hub", "folder")
MISHAPS = (
    "record lost",
    "entry lost",
    "entry damaged",
    "old record restored",
    "no record",
    "file lost",
    "clone is stale",
    "not submitted",
    "original submitted",
    "run twice",
    "rewritten",
)


def plans(mishaps):
    week = st.tuples(st.sampled_from(FORMS), st.sets(st.sampled_from(mishaps), max_size=2))
    return st.lists(week, min_size=WEEKS, max_size=WEEKS)


def every_week(form, *mishaps, since=0):
    return [(form, set(mishaps) if week >= since else set()) for week in range(WEEKS)]


class Clone:
    """The team's copy of the hub, and its record. ``issued`` is what really went out."""

    def __init__(self, season, model):
        self.season = season
        self.model = model
        self.record = season.folder / "record"
        self.backup = season.folder / "backup"
        self.issued = {}
        self.originals = {}

    def prepare(self, mishaps):
        """A stale clone has today's outcomes, and lacks what was issued since it was last brought up to date."""
        if "clone is stale" not in mishaps:
            for day, rows in self.issued.items():
                path = self.season.hub / "model-output" / self.model / f"{day}-{self.model}.csv"
                path.parent.mkdir(exist_ok=True)
                rows.to_csv(path, index=False)
        entries = sorted(self.record.glob("*/*.parquet"))
        if entries and "entry lost" in mishaps:
            entries[-1].unlink()
        if entries and "entry damaged" in mishaps:
            entries[len(entries) // 2].write_bytes(b"PAR1")
        if "record lost" in mishaps:
            shutil.rmtree(self.record, ignore_errors=True)
        # Beside a stale clone, an old record would show nothing of the weeks since, as if they had been skipped.
        if "old record restored" in mishaps and "clone is stale" not in mishaps and self.backup.exists():
            shutil.rmtree(self.record, ignore_errors=True)
            shutil.copytree(self.backup, self.record)
        if len(entries) == 2 and self.record.exists():
            shutil.copytree(self.record, self.backup, dirs_exist_ok=True)

    def issue(self, day, original, written, mishaps):
        if "not submitted" not in mishaps:
            self.originals[day] = original
            self.issued[day] = original if "original submitted" in mishaps else written

    def ratio(self):
        if not self.issued:
            return 1
        return self.season.loss(self.issued.values()) / self.season.loss(self.originals.values())


def hostile(season, turn):
    """Knows the future. It earns all the credit it can until it turns, and then does all the harm it can."""
    truth = season.outcomes.assign(target_end_date=pd.to_datetime(season.outcomes.target_end_date))

    def propose(forecasts, outcomes, past):
        seen = forecasts.merge(truth, "left", on=["location", "target_end_date"]).observation.to_numpy()
        values = forecasts.prediction.to_numpy()
        seen = np.where(np.isnan(seen), values, seen)
        if forecasts.forecast_date.iloc[0] < pd.Timestamp(season.days[turn]):
            return seen
        is_high = (
            forecasts.assign(gap=values - seen).groupby(["location", "horizon"]).gap.transform("median") > 0
        )
        return np.where(is_high, 2 * values, values / 2)

    return pf.by_round(propose)


@settings(max_examples=8, phases=WITHOUT_SHRINKING)
@given(plans(MISHAPS), st.integers(0, WEEKS - 3), st.integers(0, 99))
@example(every_week("file"), 0, 0)
@example(every_week("hub", "no record"), 0, 1)
@example(every_week("hub", "clone is stale", "no record"), 0, 1)
@example(every_week("hub", "clone is stale", "rewritten"), 0, 1)
@example(every_week("hub", "clone is stale", "entry lost"), 0, 1)
@example(every_week("folder", "clone is stale", since=5), 5, 2)
@example(every_week("folder", "clone is stale", "record lost", since=5), 5, 3)
def test_a_hostile_method_never_passes_the_limit(plan, turn, seed):
    with tempfile.TemporaryDirectory() as scratch:
        season = Season(scratch, 2, WEEKS, final=True, models={MODEL: (1, 0)}, seed=seed)
        clone = Clone(season, MODEL)
        method = hostile(season, turn)
        unadjusted = Path(scratch, "unadjusted")
        unadjusted.mkdir()

        for day in season.days[:UNADJUSTED_WEEKS]:
            original = read(shutil.copy(season.original(day, MODEL), unadjusted))
            clone.issue(day, original, original, set())
        clone.prepare(set())

        for day, (form, mishaps) in list(zip(season.days, plan, strict=True))[UNADJUSTED_WEEKS:]:
            season.publish_outcomes(day)
            clone.prepare(mishaps)
            kept = sorted(unadjusted.iterdir())
            if kept and "file lost" in mishaps:
                kept[-1].unlink()
            draft = Path(shutil.copy(season.original(day, MODEL), unadjusted))
            source = {"source": draft if form == "file" else unadjusted, "hub": season.hub}
            if form == "hub":
                in_clone = season.submit(draft)
                source = {"source": season.hub}
            record = None if "no record" in mishaps else clone.record

            options = {"out": Path(scratch, "out"), "max_harm": MAX_HARM, "record": record}
            options["unadjusted_until"] = season.days[UNADJUSTED_WEEKS - 1]
            if "rewritten" in mishaps:
                pf.adjust_submission(**source, **options, method="cqr")
            for _ in range(2 if "run twice" in mishaps else 1):
                done = pf.adjust_submission(**source, **options, method=method)
            if form == "hub":
                in_clone.unlink()
            clone.issue(day, read(draft), read(done.files[0]), mishaps)
            assert clone.ratio() <= 1 + MAX_HARM + 1e-9, day


def test_a_season_begun_with_single_risks_keeps_its_limit(tmp_path, monkeypatch):
    """Release 5cf2a7b priced each forecast alone, and kept no record. Its users have a folder of originals."""
    season = Season(tmp_path, 2, WEEKS, final=True, models={MODEL: (1, 0)})
    clone = Clone(season, MODEL)
    unadjusted = tmp_path / "unadjusted"
    unadjusted.mkdir()
    monkeypatch.setattr(rounds, "shared_outcomes", lambda forecasts: np.arange(len(forecasts.outcomes)))
    record = None
    for week, day in enumerate(season.days):
        if week == WEEKS // 2:
            monkeypatch.undo()
            record = clone.record
        season.publish_outcomes(day)
        clone.prepare(set())
        draft = shutil.copy(season.original(day, MODEL), unadjusted)
        done = pf.adjust_submission(
            unadjusted, tmp_path / "out", hostile(season, 0), hub=season.hub, max_harm=MAX_HARM, record=record
        )
        clone.issue(day, read(draft), read(done.files[0]), set())
        assert not done.account.overdrawn.any()
    assert 1.02 < clone.ratio() <= 1 + MAX_HARM


@settings(max_examples=3, phases=WITHOUT_SHRINKING)
@given(
    plans([mishap for mishap in MISHAPS if mishap not in ("file lost", "rewritten")]),
    st.integers(0, WEEKS - 3),
)
@example(every_week("hub"), 0)
@example(every_week("hub", "clone is stale", since=4), 3)
def test_a_hostile_ensemble_never_passes_the_limit(plan, turn):
    """Its two members are first right and then wrong, and the reference's past files are later made worse."""
    with tempfile.TemporaryDirectory() as scratch:
        models = {"team-a": (1, 0), "team-b": (1, 0), "hub-reference": (1, 0.5)}
        season = Season(scratch, 2, WEEKS, final=True, models=models)
        for path in files(season.whole, "team-*"):
            if path.name[:10] >= season.days[turn]:
                edit(path, lambda rows: rows.assign(value=3 * rows.value))
        clone = Clone(season, "hub-mean")
        lineup = Lineup("hub-mean", "mean", ["team-a", "team-b"], "hub-reference", "latest")

        for day, (_, mishaps) in zip(season.weeks(), plan, strict=True):
            clone.prepare(mishaps)
            record = None if "no record" in mishaps else clone.record
            job = EnsembleJob(
                lineup, Recipe("mean"), Limit(MAX_HARM), KnownOutcomes.of(None, 3), None, record
            )
            done = job.run(season.hub, Path(scratch, "out"))
            reference = files(season.hub, "hub-reference")[-1]
            clone.issue(day, read(reference), read(done.files[0]), mishaps)
            edit(reference, lambda rows: rows.assign(value=5 * rows.value))
            assert clone.ratio() <= 1 + MAX_HARM + 1e-9, day
