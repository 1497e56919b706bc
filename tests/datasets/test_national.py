"""The national hubs' quirks, on typed archives, and the real ones against their documented counts."""

import io
import tarfile

import pandas as pd
import pytest

import postforecasts as pf
from postforecasts import book
from postforecasts.datasets import national
from postforecasts.datasets.national import NATIONAL_SEASONS
from postforecasts.datasets.places import place_name


@pytest.fixture
def typed(cache, tmp_path, monkeypatch):
    """Puts these files in the place of a hub's archive."""

    def pack(files):
        path = tmp_path / "hub.tar.gz"
        with tarfile.open(path, "w:gz") as archive:
            for name, lines in files.items():
                content = "\n".join([*lines, ""]).encode()
                member = tarfile.TarInfo(f"top/{name}")
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
        monkeypatch.setattr(national, "dataset_files", lambda _: [path])

    return pack


def as_text(table, *columns):
    return table[list(columns)].astype(str).agg(" ".join, axis=1).tolist()


def test_italy_counts_in_iso_weeks_and_numbers_its_regions(typed):
    header = "anno,settimana,luogo,tipo_valore,id_valore,orizzonte,valore"
    reported = "anno,settimana,incidenza"
    typed(
        {
            "previsioni/Influcast-Ensemble/2024_52.csv": [
                header,
                "2024,52,03,quantile,0.250,1,5",
                "2024,52,03,quantile,0.75,1,-1",
                "2024,52,03,quantile,0.25,0,5",
                "2024,52,03,quantile,0.75,0,6",
                "2024,52,IT,quantile,0.25,1,5",
                "2024,52,IT,quantile,0.75,1,6",
            ],
            "previsioni/ash/2024_52.csv": [
                header + ",target",
                "2024,52,03,quantile,0.25,1,1,ILI",
                "2024,52,03,quantile,0.25,1,2,ILI",
                "2024,52,03,quantile,0.5,1,3,ILI",
                "2024,52,03,quantile,0.75,1,4,ILI",
                "2024,52,03,quantile,0.25,2,1,ILI",
                "2024,52,03,quantile,0.25,1,1,ILI+_FLU_A",
                "2024,52,03,quantile,0.75,1,1,ILI+_FLU_A",
            ],
            "sorveglianza/ILI/2024-2025/calabria-2025_01-ILI.csv": [reported, "2025,1,7"],
            "sorveglianza/ILI/2024-2025/calabria-2025_02-ILI.csv": [reported, "2025,1,8", "2025,2,"],
            "sorveglianza/ILI/2024-2025/italia-2025_02-ILI.csv": [reported, "2025,1,9"],
            "sorveglianza/ILI/2024-2025/veneto-2025_02-ILI.csv": [reported],
        }
    )
    table = pf.load_current_hub("italy_2024_25")
    assert as_text(table, "model", "quantile", "prediction") == [
        "Influcast-Ensemble 0.25 0.0",
        "Influcast-Ensemble 0.75 5.0",
        "ash 0.25 2.0",
        "ash 0.75 4.0",
    ]
    shared = as_text(table, "location_name", "target_type", "forecast_date", "target_end_date", "true_value")
    assert set(shared) == {"Calabria ILI 2025-01-07 2025-01-05 8.0"}
    versions = pf.load_current_versions("italy_2024_25")
    assert as_text(versions, "location", "as_of", "true_value") == ["03 2025-01-10 7.0", "03 2025-01-17 8.0"]


def test_germany_goes_by_age_group_and_leaves_one_target_out(typed):
    def forecast(made, week):
        return [
            "location,age_group,forecast_date,target_end_date,horizon,type,quantile,value",
            f"DE,00-04,{made},{week},1,quantile,0.5,10",
            f"DE,00-04,{made},{week},1,mean,NA,11",
            f"DE,00+,{made},{week},1,quantile,0.5,12",
            f"DE-BY,00-04,{made},{week},1,quantile,0.5,13",
        ]

    header = "date,location,age_group,value"
    typed(
        {
            "submissions/agi/are/KIT-MeanEnsemble/a.csv": forecast("2025-07-31", "2025-08-03"),
            "submissions/agi/are/KIT-MeanEnsemble/b.csv": forecast("2025-08-01", "2025-08-10"),
            "submissions/icosari/sari/KIT-MeanEnsemble/a.csv": forecast("2025-07-31", "2025-08-03"),
            "history/2025-08-03/data/icosari/sari/latest.csv": [header, "2025-08-03,DE,00-04,1"],
            "history/2025-08-07/data/icosari/sari/latest.csv": [header, "2025-08-03,DE,00-04,9"],
        }
    )
    columns = "target_type", "location_name", "prediction"
    assert as_text(pf.load_current_hub("germany_2024_25"), *columns) == ["SARI Ages 0 to 4 10.0"]
    assert pf.load_current_hub("germany_2024_25", complete=False)["target_type"].tolist() == ["ARE", "SARI"]
    assert as_text(pf.load_current_hub("germany_2025_26"), *columns) == ["ARE Ages 0 to 4 10.0"]
    assert as_text(pf.load_current_versions("germany_2024_25"), "as_of", "true_value") == ["2025-08-07 9.0"]


def test_canadian_dates_come_from_the_name_of_the_file(typed):
    typed(
        {
            "model-output/AI4Casting_Hub-Ensemble_v1/2025-01-04-AI4Casting_Hub-Ensemble_v1.csv": [
                "reference_date,target,horizon,location,target_end_date,output_type_id,value",
                "04-01-2025,wk inc flu hosp,1,East,11-01-2025,0.5,3",
                "04-01-2025,wk inc flu hosp,-1,East,28-12-2024,0.5,3",
                "04-01-2025,wk inc flu hosp,1,Ontario,11-01-2025,0.5,30",
            ],
            "history/2025-01-17/target-data/season/data.csv": [
                "time,geo_value,covid,flu,rsv",
                "2025-01-11,East,1,2,3",
            ],
        }
    )
    table = pf.load_current_hub("ontario_2024_25")
    assert as_text(table, "location", "forecast_date", "target_end_date", "true_value") == [
        "East 2025-01-04 2025-01-11 2.0"
    ]


def test_stand_ins_differ_and_are_marked():
    tables = [book.load(name, "simulated") for name in ("italy_2024_25", "canada_2024_25")]
    assert all(map(book.is_simulated, tables))
    assert not tables[0].equals(tables[1])


def test_the_real_seasons_have_126_models_and_targets(real_data):
    rounds = []
    for season in NATIONAL_SEASONS:
        table = pf.load_current_hub(season).dropna(subset="true_value")
        rounds.append(table.groupby(["model", "target_type"])["forecast_date"].nunique())
    assert (pd.concat(rounds) >= 12).sum() == 126


@pytest.mark.parametrize("dataset", ["flusight_2025_26", "respicast_2025_26", "canada_2025_26"])
def test_every_real_code_has_a_name(real_data, dataset):
    for code in pf.load_current_versions(dataset)["location"].unique():
        assert place_name(dataset, code) != code
