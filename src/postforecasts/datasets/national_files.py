"""Each national hub's own files, read into our columns. What the hubs have in common is in ``national.py``."""

import io
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from postforecasts.hub.files.sources import archive_members

TEXT = pa.string()
WHOLE = pa.int64()
NUMBER = pa.float64()
DAY = pa.date32()

#: As the files of outcomes spell them. Their codes are 01 to 21, in this order.
ITALIAN_REGIONS = (
    "abruzzo",
    "basilicata",
    "calabria",
    "campania",
    "emilia_romagna",
    "friuli_venezia_giulia",
    "lazio",
    "liguria",
    "lombardia",
    "marche",
    "molise",
    "pa_bolzano",
    "pa_trento",
    "piemonte",
    "puglia",
    "sardegna",
    "sicilia",
    "toscana",
    "umbria",
    "valle_d_aosta",
    "veneto",
)
#: From the Sunday that ends the week in a file's name.
ITALY_FORECASTS_AFTER = timedelta(days=9)
ITALY_PUBLISHES_AFTER = timedelta(days=5)
GERMAN_TOTAL = "00+"
CANADIAN_TOTALS = ["ca", "Ontario"]
#: The columns of the files of outcomes, and the targets that they hold.
CANADA_TARGETS = {
    "sarscov2_pct_positive": "pct wk covid lab det",
    "flu_pct_positive": "pct wk flu lab det",
    "rsv_pct_positive": "pct wk rsv lab det",
}
ONTARIO_TARGETS = {"covid": "wk inc covid hosp", "flu": "wk inc flu hosp", "rsv": "wk inc rsv hosp"}


def italy_forecasts(archive: Path) -> pd.DataFrame:
    columns = {
        "luogo": ("location", TEXT),
        "target": ("target_type", TEXT),
        "orizzonte": ("horizon", NUMBER),
        "id_valore": ("quantile", NUMBER),
        "valore": ("prediction", NUMBER),
    }
    parts = []
    for path, table in _tables(archive, "previsioni/*/*.csv", columns):
        sunday = _sunday(*path.stem.split("_"))
        made = sunday + ITALY_FORECASTS_AFTER
        parts.append(_labelled(table, model=path.parent.name, sunday=sunday, forecast_date=made))
    rows = _joined(parts)
    rows["target_type"] = rows["target_type"].fillna("ILI")  # the first season had no other
    rows["target_end_date"] = rows["sunday"] + _weeks(rows["horizon"])
    return rows[
        rows["target_type"].isin(["ILI", "ARI"]) & (rows["location"] != "IT") & (rows["horizon"] >= 1)
    ]


def italy_outcomes(archive: Path) -> pd.DataFrame:
    columns = {"anno": ("year", WHOLE), "settimana": ("week", WHOLE), "incidenza": ("true_value", NUMBER)}
    parts = []
    for path, table in _tables(archive, "sorveglianza/*/*/*.csv", columns):
        region, week, target = path.stem.split("-")
        if region in ITALIAN_REGIONS:
            code = f"{ITALIAN_REGIONS.index(region) + 1:02}"
            published = _sunday(*week.split("_")) + ITALY_PUBLISHES_AFTER
            parts.append(_labelled(table, location=code, target_type=target, as_of=published))
    rows = _joined(parts)
    sundays = pd.to_datetime(list(map(_sunday, rows["year"], rows["week"])))
    return rows.assign(target_end_date=sundays.as_unit("us"))


def germany_forecasts(archive: Path) -> pd.DataFrame:
    columns = {
        "location": ("state", TEXT),
        "age_group": ("location", TEXT),
        "forecast_date": ("forecast_date", DAY),
        "target_end_date": ("target_end_date", DAY),
        "horizon": ("horizon", NUMBER),
        "type": ("type", TEXT),
        "quantile": ("quantile", NUMBER),
        "value": ("prediction", NUMBER),
    }
    parts = []
    for path, table in _tables(archive, "submissions/*/*/*/*.csv", columns):
        target = path.parent.parent.name.upper()
        parts.append(_labelled(_german_age_groups(table), model=path.parent.name, target_type=target))
    rows = _joined(parts)
    return rows[(rows["type"] == "quantile") & (rows["horizon"] >= 1)]


def germany_outcomes(archive: Path) -> pd.DataFrame:
    columns = {
        "location": ("state", TEXT),
        "age_group": ("location", TEXT),
        "date": ("target_end_date", DAY),
        "value": ("true_value", NUMBER),
    }
    parts = []
    for path, table in _tables(archive, "history/*/data/*/*/*.csv", columns):
        target = path.parent.name.upper()
        parts.append(_labelled(_german_age_groups(table), target_type=target, as_of=_day_in_history(path)))
    return _joined(parts)


def _german_age_groups(table: pa.Table) -> pa.Table:
    return table.filter((pc.field("state") == "DE") & (pc.field("location") != GERMAN_TOTAL))


def canadian_forecasts(archive: Path) -> pd.DataFrame:
    """Of either hub. The dates come from the file's name, since some files write theirs day first."""
    columns = {
        "location": ("location", TEXT),
        "target": ("target_type", TEXT),
        "horizon": ("horizon", NUMBER),
        "output_type_id": ("quantile", NUMBER),
        "value": ("prediction", NUMBER),
    }
    parts = []
    for path, table in _tables(archive, "model-output/*/*.csv", columns):
        made = date.fromisoformat(path.name[:10])
        parts.append(_labelled(table, model=path.parent.name, forecast_date=made))
    rows = _joined(parts)
    rows["target_end_date"] = rows["forecast_date"] + _weeks(rows["horizon"])
    return rows[~rows["location"].isin(CANADIAN_TOTALS) & (rows["horizon"] >= 0)]


def canada_outcomes(archive: Path) -> pd.DataFrame:
    return _canadian_outcomes(archive, "time_value", CANADA_TARGETS)


def ontario_outcomes(archive: Path) -> pd.DataFrame:
    return _canadian_outcomes(archive, "time", ONTARIO_TARGETS)


def _canadian_outcomes(archive: Path, date_column: str, targets: dict[str, str]) -> pd.DataFrame:
    columns = {"geo_value": ("location", TEXT), date_column: ("target_end_date", DAY)}
    columns |= {column: (target, NUMBER) for column, target in targets.items()}
    parts = []
    for path, table in _tables(archive, "history/*/target-data/*/*.csv", columns):
        parts.append(_labelled(table, as_of=_day_in_history(path)))
    wide = _joined(parts)
    rows = wide.melt(
        ["location", "target_end_date", "as_of"], var_name="target_type", value_name="true_value"
    )
    return rows[~rows["location"].isin(CANADIAN_TOTALS)]


def _tables(
    archive: Path, pattern: str, columns: dict[str, tuple[str, pa.DataType]]
) -> Iterator[tuple[PurePosixPath, pa.Table]]:
    """The matching files in the order of their paths. ``columns`` gives our name and type for each of theirs."""
    options = arrow_csv.ConvertOptions(
        column_types={theirs: kind for theirs, (_, kind) in columns.items()},
        include_columns=list(columns),
        include_missing_columns=True,
    )
    ours = [name for name, _ in columns.values()]
    members = archive_members(archive, lambda path: path.match(pattern))
    for member in sorted(members, key=lambda member: member.relative):
        table = arrow_csv.read_csv(io.BytesIO(member.read()), convert_options=options)
        yield member.relative, table.rename_columns(ours)


def _labelled(table: pa.Table, **labels: str | date) -> pa.Table:
    for name, label in labels.items():
        table = table.append_column(name, pa.repeat(label, len(table)))
    return table


def _joined(parts: list[pa.Table]) -> pd.DataFrame:
    table = pa.concat_tables(parts).combine_chunks()
    dates = {column.name: "datetime64[us]" for column in table.schema if column.type == DAY}
    return table.to_pandas(date_as_object=False).astype(dates)


def _day_in_history(path: PurePosixPath) -> date:
    """Of ``TOP/history/DATE/PATH``."""
    return date.fromisoformat(path.parts[2])


def _sunday(year: str | int, week: str | int) -> date:
    return date.fromisocalendar(int(year), int(week), 7)


def _weeks(horizons: pd.Series) -> pd.Series:
    return pd.to_timedelta(7 * horizons, unit="D").dt.as_unit("us")
