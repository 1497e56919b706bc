"""The published and independently recomputed figures, on the real data."""

import io

import numpy as np
import pandas as pd
import pytest

import postforecasts as pf
from postforecasts.book.reproduction import DATASETS, MATCHES, published_figures
from postforecasts.book.trials import ideal_forecasts, trial

FIGURES = published_figures()


@pytest.mark.parametrize("dataset", DATASETS)
def test_every_figure_with_a_tolerance_is_met(real_data, dataset):
    figures = pf.reproduce(dataset, recomputed=True).dropna(subset="tolerance")
    assert len(figures) == (FIGURES.dropna(subset="tolerance").dataset == dataset).sum()
    missed = figures[~((figures.regenerated - figures.value).abs() <= figures.tolerance)]
    assert missed.empty, missed.to_string()


def test_reproduce_passes_all_published_figures(real_data, cli):
    status, out, err = cli("reproduce", "--format", "csv")
    figures = pd.read_csv(io.StringIO(out))
    assert (status, (figures.status == MATCHES).sum()) == (0, 143)
    assert figures[figures.status != MATCHES].note.str.startswith("differs").all()
    assert "143 of 143" in err


def test_reproduce_fails_on_a_wrong_figure(real_data, cli, tmp_path):
    wrong = FIGURES.head(3).assign(value=FIGURES.value.head(3) + np.array([0, 0.02, 0]))
    wrong.to_csv(tmp_path / "wrong.csv", index=False)
    status, out, _ = cli("reproduce", "--reference", tmp_path / "wrong.csv")
    assert (status, out.count("MISMATCH")) == (1, 1)


def test_flusight_scores(flusight, cli):
    """The reference holds the season 2023-24, scored on the outcomes of the next season's first version."""
    figures = FIGURES[FIGURES.dataset == "flusight"]
    models = figures.subset.str.extract("model=([^;]+)")[0]
    truth = flusight / "auxiliary-data/target-data-archive/target-hospital-admissions_2024-11-16.csv"
    filters = ["location!=US", "horizon!=-1", "forecast_date<2024-07-01", f"model={','.join(models)}"]
    _, out, err = cli(
        "score", flusight, "--truth", truth, *(f"--where={one}" for one in filters), "--format=csv"
    )
    wis = pd.read_csv(io.StringIO(out), index_col="model").wis
    assert len(figures) == len(wis) == 5
    assert (abs(wis[models].to_numpy() - figures.value) <= figures.tolerance).all()
    assert "pmf" in err and "Cannot score" in err


def test_sizes_of_the_data_sets(real_data):
    sizes = [
        len(table) for table in (pf.load_uk(), pf.load_hub(), pf.load_hub(complete=False), pf.load_course())
    ]
    assert sizes == [14_352, 576_288, 1_851_316, 3 * 16 * 14 * 1000]


@pytest.mark.parametrize("load", [pf.load_uk, pf.load_hub])
@pytest.mark.parametrize("protocol", ["one_step", "realtime"])
def test_incomplete_forecasters_go_through_every_method(real_data, load, protocol):
    everyone = load(complete=False)
    for method in pf.available_methods():
        adjusted = pf.update_predictions(everyone, method, cv_init_training=0.5, protocol=protocol)[method]
        assert len(adjusted) == len(everyone) and np.isfinite(adjusted.prediction).all()
        assert (adjusted.prediction != everyone.prediction).any()


def test_auto_meets_its_targets(real_data):
    models = ["FluSight-baseline", "FluSight-ensemble", "PSI-PROF", "UM-DeepOutbreak", "UMass-flusion"]
    states = pf.load_current_hub("flusight").query("forecast_date < '2024-07-01'")
    states = states[states.model.isin(models)]
    europe, uk, flu = trial(pf.load_hub(), 0.5, per_100k=True), trial(pf.load_uk(), 0.5), trial(states, 0.25)
    assert (
        europe["WIS ratio"] <= 0.90 and europe["Log-scale ratio"] <= 1 and europe["90% coverage after"] >= 0.8
    )
    assert uk["WIS ratio"] <= 0.97 and flu["WIS ratio"] <= 1
    assert max(result["Worst model and target"] for result in (europe, uk, flu)) <= 1.05


def test_auto_does_no_harm_to_calibrated_forecasts():
    ideal = ideal_forecasts(8, 30, n_hubs=30)
    for forecasts in (ideal, pf.simulate_hub(20, 40, models={"calibrated": (1, 0)})):
        result = trial(forecasts, 0.25)
        assert result["90% coverage before"] == pytest.approx(0.9, abs=0.02)
        assert result["WIS ratio"] <= 1.01
