"""The results page's example, and its sortable table."""

import re
import shlex

from postforecasts.datasets.project import project_root

BOOK = project_root() / "book"
ROWS = [
    ("All", "b", "12"),
    ("All", "d", ""),
    ("All", "a", "over 1,000"),
    ("All", "c", "0.9 (0.8–1.0)"),
    ("Italy", "e", "2"),
    ("Italy", "f", "3"),
]


def block(language):
    prose = re.sub(r"(?m)^# ?", "", (BOOK / "results.py").read_text("utf-8"))
    return re.search(rf"```{language}\n(.*?)```", prose, re.DOTALL)[1]


def test_the_example_can_be_entered(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(block("python"))
    _, *arguments = shlex.split(block("bash").splitlines()[0])
    status, out, _ = cli(*arguments, "--data", "simulated")
    assert status == 0 and "With mine, the median model" in out


def test_the_table_shows_one_season_and_sorts_by_numbers(browser, tmp_path):
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in ROWS)
    (tmp_path / "page.html").write_text(
        f'<meta charset="utf-8"><script src="{(BOOK / "_static/sortable.js").as_uri()}"></script>'
        '<table id="tab-sortable"><thead><tr><th>Season</th><th>Method</th><th>Ratio</th></tr></thead>'
        f"<tbody>{body}</tbody></table>",
        encoding="utf-8",
    )
    page = browser.new_page()
    page.goto((tmp_path / "page.html").as_uri())

    def methods():
        return "".join(page.locator("td:nth-child(2)").all_inner_texts())

    assert methods() == "bdac"
    page.get_by_role("button", name="Ratio").click()
    assert methods() == "cbad"
    page.get_by_role("button", name="Ratio").click()
    assert methods() == "abcd"
    page.get_by_label("Season").select_option("Italy")
    assert methods() == "fe"
    page.close()
