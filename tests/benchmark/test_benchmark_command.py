import io

import pandas as pd
import pytest

import postforecasts as pf

SMALL = ["--season", "italy_2024_25", "--data", "simulated"]
MARKUP = "=<img src=x onerror=\"document.title='ran'\"></script><b>'"


@pytest.fixture
def mine(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "def double(forecasts, outcomes, past):\n    return 2 * forecasts['prediction']\n\n"
        "def chatty(forecasts, outcomes, past):\n    print('a round')\n    return forecasts['prediction']\n\n"
        "def broken(forecasts, outcomes, past):\n    return forecasts['nonsense']\n"
    )
    return file


def test_the_table_sets_a_method_beside_the_rivals(cli, mine):
    status, out, _ = cli("benchmark", f"{mine}:double", *SMALL, "--max-harm", 0.05)
    first_words = [line.split()[0] for line in out.splitlines() if line]
    assert status == 0 and first_words[0] == "SIMULATED"
    assert first_words[4:9] == ["double", "auto", "pretrained", "guarded", "original"]
    assert "double under a limit of 5%" in out and "revisions" in out
    assert "double (5% limit)" in out


def test_csv_holds_the_figures_and_nothing_that_a_method_prints(cli, mine):
    _, out, err = cli("benchmark", f"{mine}:chatty", *SMALL, "--format", "csv")
    rows = pd.read_csv(io.StringIO(out), index_col=["season", "method"]).loc["All"]
    assert rows.loc["chatty", "median"] == 1 and "a round" in err
    assert rows.loc["chatty", "paired"] == pytest.approx(1 / rows.loc["guarded", "ratio"])


def test_by_model_gives_the_rows_of_the_function(cli):
    _, out, _ = cli("benchmark", *SMALL, "--format", "csv", "--by", "model")
    rows = pd.read_csv(io.StringIO(out)).query("method != 'original'")
    expected = pf.benchmark(seasons="italy_2024_25", data="simulated")
    pd.testing.assert_frame_equal(rows, expected, check_dtype=False)


def test_mistakes_are_named(cli, mine, tmp_path):
    for arguments, words in [
        ([f"{mine}:broken"], ["calibrated", "2031-01-13", "nonsense"]),
        (["--report", tmp_path / "report.pdf"], [".html"]),
        (["--seen", "itly"], ["italy"]),
        (["--max-harm", 0.05], ["Name a method"]),
        (["cqr", "--max-harm", -1], ["max_harm"]),
    ]:
        status, out, err = cli("benchmark", *SMALL, *arguments)
        assert status != 0 and not out
        assert all(word in err for word in words), err


def test_the_report_has_a_dot_for_each_model_and_keeps_text_as_text(browser, tmp_path):
    result = pf.run_benchmark(pf.configure("cqr", MARKUP), "italy_2024_25", data="simulated")
    result.write_report(tmp_path / "report.html")
    page = browser.new_page()
    requests = []
    errors = []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector(".pf-chart[data-live]")

    assert page.locator("td").first.inner_text() == MARKUP
    assert page.locator("img, b").count() == 0 and page.title() != "ran"
    assert page.locator(".mark-symbol.role-mark").first.locator("path").count() == 4 * 12
    assert len(requests) == 1 and not errors
    page.close()
