"""Files as people really save them: the same result, or a message that names the cause."""

import gzip
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from spellings import CLEAN, HEADER, REFUSED, SAME, assert_is_clean, read, typed, write

import postforecasts as pf


@pytest.mark.parametrize("name", SAME)
def test_same_as_clean(tmp_path, name):
    assert_is_clean(read(write(tmp_path / "model.csv", SAME[name])))


def test_a_dataframe_is_read_and_left_alone():
    table = typed()
    assert_is_clean(read(table))
    pd.testing.assert_frame_equal(table, typed())


@pytest.mark.parametrize("name", REFUSED)
def test_refused_with_file_and_row(tmp_path, cli, name):
    content, message = REFUSED[name]
    with pytest.raises(pf.PostforecastsError, match=f"model.csv.*{message}"):
        read(write(tmp_path / "model.csv", content))
    status, out, err = cli("score", tmp_path / "model.csv")
    assert (status, out) == (1, "") and err.startswith("Error: ")


def test_options_settle_what_is_ambiguous(tmp_path):
    dates = write(tmp_path / "dates.csv", REFUSED["day or month"][0])
    assert [read(dates, date_order=order).forecast_date[0].month for order in ("dmy", "mdy")] == [1, 6]
    assert "Москва" in set(
        read(write(tmp_path / "a.csv", REFUSED["code page"][0]), encoding="cp1251").location
    )
    marks = write(
        tmp_path / "marks.csv", "forecast_date;target_end_date;q25;q75\n2024-01-06;2024-01-13;1,234;2,000\n"
    )
    with pytest.raises(pf.PostforecastsError, match="--decimal"):
        read(marks)
    assert [read(marks, decimal=mark).prediction[0] for mark in ",."] == [1.234, 1234]
    with pd.ExcelWriter(tmp_path / "two.xlsx") as workbook:
        typed().head(2).to_excel(workbook, sheet_name="draft", index=False)
        typed().to_excel(workbook, sheet_name="final", index=False)
    with pytest.raises(pf.PostforecastsError, match="draft, final"):
        read(tmp_path / "two.xlsx")
    assert_is_clean(read(tmp_path / "two.xlsx", sheet="final"))


def test_negative_outcomes_crossed_quantiles_and_no_median_are_scored(tmp_path):
    scores = pf.score(read(write(tmp_path / "model.csv", CLEAN))).set_index("location")
    assert scores.wis[["NA", "Zürich"]].tolist() == [5.25, 2.75] and scores.ae_median.isna().all()


@pytest.mark.parametrize("kind", ["gzip", "workbook", "parquet", "columns"])
def test_files_past_the_limits_are_refused(tmp_path, kind):
    path = tmp_path / "large.csv"
    if kind == "gzip":
        write(path, gzip.compress(CLEAN.encode()) + gzip.compress(b"\n" * 2**24) * 256)
    elif kind == "parquet":
        long_name = pd.Categorical.from_codes(np.zeros(100_000, dtype=int), ["x" * 100_000])
        pd.DataFrame({"location": long_name}).to_parquet(path)
    elif kind == "workbook":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/sharedStrings.xml", b" " * 70 * 2**20)
    else:
        write(path, HEADER + "".join(f",c{n}" for n in range(3000)) + "\n")
    with pytest.raises(pf.PostforecastsError, match="size limit"):
        read(path)


PIECES = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"-",
    b".",
    b"1e999",
    b"9" * 30,
    b"NA",
    b"sample",
    b"\xe2\x82\xac",
]


@settings(max_examples=1200)
@given(st.sampled_from(sorted(SAME)), st.integers(0, 10**6), st.booleans())
def test_any_damage_gives_a_table_or_our_own_error(tmp_path_factory, name, seed, as_truth):
    rng, content = np.random.default_rng(seed), SAME[name]
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(data))
        data[start : start + rng.choice([0, 1, 1, 4, 11])] = PIECES[rng.integers(len(PIECES))]
    path = write(tmp_path_factory.getbasetemp() / "damaged.csv", bytes(data))
    with suppress(pf.PostforecastsError):
        table = read(typed(), path) if as_truth else read(path, samples=seed % 2 == 0)
        assert np.isfinite(table.prediction).all() and table["quantile"].between(0, 1).all()
        assert len(pf.score(table))


def one_row(path, level, value, observed):
    cells = {"forecast_date": 1, "date": 2, "quantile": level, "value": value, "observed": observed}
    table = pd.DataFrame([cells])
    if path.suffix == ".xlsx":
        table.to_excel(path, index=False)
    elif path.suffix == ".parquet":
        table.to_parquet(path)
    else:
        table.to_csv(path, index=False, sep="\t" if path.suffix == ".tsv" else ",")
    return path


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "tsv", "csv"])
def test_a_point_beside_decimal_commas_is_never_guessed(tmp_path, suffix):
    file = one_row(tmp_path / f"f.{suffix}", "0,5", "1.050,35", "2.117")
    with pytest.raises(pf.PostforecastsError, match=r"observed '2\.117' has an unclear decimal mark"):
        read(file)
    assert read(file, decimal=",")[["prediction", "true_value"]].to_numpy().tolist() == [[1050.35, 2117]]


def test_a_workbooks_true_numbers_show_no_decimal_mark_and_need_none(tmp_path):
    assert read(one_row(tmp_path / "a.xlsx", 0.5, "1.050,35", 2.117)).true_value.item() == 2.117
    assert read(one_row(tmp_path / "b.xlsx", 0.5, 1.234, 2.117)).true_value.item() == 2.117
    for text, values in [("2.117", [2117, 2.117]), ("2,117", [2.117, 2117])]:
        file = one_row(tmp_path / "c.xlsx", 0.5, 1.25, text)
        with pytest.raises(pf.PostforecastsError, match="--decimal"):
            read(file)
        assert [read(file, decimal=mark).true_value.item() for mark in ",."] == values
