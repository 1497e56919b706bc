"""Every page in Chromium, from the disk. POSTFORECASTS_SITE names a built book; by default it is the simulated one."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import nbformat
import papermill
import pytest
import yaml
from playwright.sync_api import expect

import postforecasts as pf
from postforecasts.datasets.project import project_root

CONTENTS = yaml.safe_load((project_root() / "_toc.yml").read_text())
PAGES = [CONTENTS["root"], *(entry["file"] for part in CONTENTS["parts"] for entry in part["chapters"])]
CHAPTERS = [Path(page).name for page in PAGES if page.startswith("notebooks/")]
GIVEN = os.environ.get("POSTFORECASTS_SITE")
ALL_LIVE = "[...document.querySelectorAll('.pf-chart')].every(chart => !chart.checkVisibility() || chart.dataset.live)"
ALL_TYPESET = "[...document.querySelectorAll('.math')].every(math => math.querySelector('mjx-container'))"
SLIDE_IS_DRAWN = """() => [...Reveal.getCurrentSlide().querySelectorAll('.pf-chart')]
    .every(chart => !chart.checkVisibility() || chart.dataset.live)"""
#: What leaves the slide's sides, or on a slide that does not scroll, its bottom or the room under its heading.
OVERFLOWING = """() => {
    const slide = Reveal.getCurrentSlide();
    const room = slide.getBoundingClientRect();
    const scrolls = getComputedStyle(slide).overflowY == 'auto';
    const top = slide.querySelector('h3')?.getBoundingClientRect().bottom ?? room.top;
    return [...slide.querySelectorAll(':scope > :not(h3, aside, .notice), .fit')].filter(part => {
        const own = part.getBoundingClientRect();
        const sideways = own.left < room.left - 1 || own.right > room.right + 1;
        return own.height && (sideways || !scrolls && (own.top < top - 1 || own.bottom > room.bottom + 1));
    }).map(part => part.textContent.slice(0, 60));
}"""
UNANNOUNCED = """boxes => boxes.filter(box => box.scrollWidth > box.clientWidth + 4
    && !(box.closest('div.math') || box).previousElementSibling?.matches('.pf-cue:not([hidden])')).length"""
MARKS = "charts => charts.map(chart => chart.querySelectorAll('.role-mark > *').length)"


@pytest.fixture(scope="module")
def site(request):
    return Path(GIVEN).resolve() if GIVEN else request.getfixturevalue("simulated_site")


@pytest.fixture(scope="module")
def simulated_site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    no_data = os.environ | {"POSTFORECASTS_CACHE": str(folder / "cache"), "POSTFORECASTS_MIRROR": ""}
    command = [sys.executable, "-m", "postforecasts", "book"]
    result = subprocess.run(command, cwd=folder, env=no_data, capture_output=True, text=True)
    assert result.returncode == 0 and "SIMULATED" in result.stderr and "Warning from" not in result.stderr, (
        result.stderr
    )
    return folder / "_build/html"


@contextmanager
def visit(browser, file, ending="", **settings):
    page = browser.new_page(**settings)
    problems = []
    page.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("requestfailed", lambda request: problems.append(request.url))
    page.route(re.compile("^(?!file:|data:)"), lambda route: route.abort())
    page.goto(file.as_uri() + ending)
    page.wait_for_function(ALL_LIVE)
    yield page
    page.close()
    assert not problems


@pytest.mark.parametrize("name", PAGES)
def test_page(browser, site, name):
    file = site / f"{name}.html"
    assert file.stat().st_size < 2_000_000
    with visit(browser, file, viewport={"width": 390, "height": 800}, color_scheme="dark") as page:
        for tab in page.locator(".pf-tabs > input:not(:checked) + label").element_handles():
            tab.click()
            page.wait_for_function(ALL_LIVE)
        marks = page.eval_on_selector_all(".pf-chart[data-live]", MARKS)
        assert len(marks) == page.locator(".pf-chart").count() and all(marks)
        assert marks or not name.startswith("notebooks")
        page.wait_for_function(ALL_TYPESET)
        assert page.locator("mjx-merror, [data-mjx-error]").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        page.eval_on_selector_all("details.pf-answer", "all => all.forEach(one => one.open = true)")
        wide = "'.pst-scrollable-table-container, div.math mjx-container'"
        page.wait_for_function(f"({UNANNOUNCED})([...document.querySelectorAll({wide})]) == 0")
        assert ("SIMULATED DATA" in page.inner_text("body")) == (not GIVEN)
        text = page.inner_text("article.bd-article")
        assert name == "book/rerun" or not re.search(
            r"(?<!\$)\{\{|study>|\{numref\}|(?<!np\.)\bnan\b|was not run|<[\w.]+ at 0x", text
        )
        if name.startswith("notebooks"):
            assert page.locator("details.pf-answer").count() >= 3
        for label in page.eval_on_selector_all("figure[id], table[id]", "all => all.map(one => one.id)"):
            assert page.locator(f"p a[href='#{label}']").count() or name == "book/index", (
                f"{label} is never referred to"
            )


def test_the_book_builds_with_no_data_and_says_so(simulated_site):
    for name in PAGES:
        text = (simulated_site / f"{name}.html").read_text()
        assert "SIMULATED DATA" in text and (name == "book/rerun" or "was not run" not in text), name
    deck = (simulated_site / "slides/index.html").read_text()
    assert deck.count("SIMULATED DATA") == deck.count('<aside class="notes">')
    check_notebooks(simulated_site)


@pytest.mark.parametrize(
    ("file", "ending", "selector"),
    [
        ("notebooks/01_data.html", "", "#fig-interval"),
        ("slides/index.html", "#/an-interval-pays-for-width-and-for-misses", ".present > .stage"),
    ],
)
def test_the_interval_can_be_dragged(browser, site, file, ending, selector):
    with visit(browser, site / file, ending) as page:
        figure = page.locator(selector)
        figure.locator(".pf-chart[data-live]").wait_for()
        figure.get_by_text("[80, 120] scores 4.0 + 0.0 + 20.0 = 24.0").wait_for()
        figure.scroll_into_view_if_needed()
        page.wait_for_timeout(500)
        box = figure.locator(".brush_brush_bg path").first.bounding_box()  # without its outline
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 1.5, box["y"] + 100, steps=4)
        page.mouse.up()
        figure.get_by_text("[120, 160] scores 4.0 + 0.0 + 0.0 = 4.0").wait_for(timeout=5000)


def test_the_front_page_replays_a_season(browser, site):
    still = browser.new_page(java_script_enabled=False)
    still.goto((site / "book/index.html").as_uri())
    at_the_end = still.locator("#fig-repair").get_by_text("WIS to").filter(visible=True).text_content()
    still.close()
    with visit(browser, site / "book/index.html") as page:
        chart = page.locator("#fig-repair .pf-chart").first
        readout = chart.locator("svg").get_by_text("WIS to")
        assert readout.text_content() == at_the_end
        chart.locator("select").select_option("cqr")
        expect(readout).not_to_have_text(at_the_end)
        chart.locator("input[type=range]").fill("1")  # CQR has no record yet
        expect(readout).to_contain_text("no different")


@pytest.mark.parametrize(("width", "height", "theme"), [(1280, 720, "light"), (390, 800, "dark")])
def test_every_slide_is_drawn_and_fits(browser, site, width, height, theme):
    screen = {"viewport": {"width": width, "height": height}, "color_scheme": theme}
    with visit(browser, site / "slides/index.html", **screen) as page:
        page.wait_for_function(ALL_TYPESET)
        assert page.locator("mjx-merror, [data-mjx-error]").count() == 0
        titles = page.locator(".slides :is(h1, h2, h3)").all_text_contents()
        slide = page.locator(".present > section.present")
        for title in titles:
            expect(slide.locator("h1, h2, h3")).to_have_text(title)
            page.wait_for_function(SLIDE_IS_DRAWN)
            page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
            assert page.evaluate(OVERFLOWING) == [], title
            assert all(slide.locator(".pf-chart[data-live]").evaluate_all(MARKS)), title
            notes = slide.locator("aside.notes").text_content()
            assert notes and not re.search(
                r"\{\{|\{finding\}|\bnan\b|was not run", slide.inner_text() + notes
            )
            page.keyboard.press("ArrowRight")
        assert not GIVEN or page.locator(".absent, .notice").count() == 0
        for link in set(page.eval_on_selector_all("a[href^='..']", "all => all.map(a => a.pathname)")):
            assert Path(unquote(link)).is_file()


def test_a_long_finding_is_set_smaller(browser, site):
    with visit(browser, site / "slides/index.html", "#/chapter-9") as page:
        words = page.locator("#chapter-9 + section > p:not(.source, .notice)").first
        words.evaluate("paragraph => paragraph.textContent = 'A finding that goes on and on. '.repeat(13)")
        page.keyboard.press("ArrowRight")
        expect(words).to_be_visible()
        assert words.evaluate("paragraph => parseFloat(getComputedStyle(paragraph).fontSize)") < 27
        page.wait_for_function(f"({OVERFLOWING})().length == 0")


def test_links_lead_to_their_part_of_the_deck(browser, site):
    plan = re.findall(r"slides/index.html#/([\w-]+)", (site / "book/teaching.html").read_text())
    with visit(browser, site / "slides/index.html") as page:
        parts = page.eval_on_selector_all(".slides section[id]", "all => all.map(one => one.id)")
        assert plan and set(plan) <= set(parts)
        for name in CHAPTERS:
            assert f"chapter-{int(name[:2])}" in parts
        page.goto((site / "slides/09_limit_on_harm.html").as_uri() + "#7")
        expect(page.locator("#chapter-9.present h2")).to_have_text("A limit on harm")


def test_the_speaker_has_notes_and_keeps_the_keys(browser, site):
    with visit(browser, site / "slides/index.html", "#/the-best-factor-lies-at-a-kink") as page:
        page.locator(".present > .stage input[type=range]").click()
        page.wait_for_function("document.activeElement == document.body")
        page.keyboard.press("ArrowRight")
        notes = page.locator("#chapter-6.present aside.notes").text_content()[:40]
        page.keyboard.press("t")
        expect(page.locator(".speaker-notes")).to_contain_text(notes)
        with page.expect_popup() as opened:
            page.keyboard.press("s")
        expect(opened.value.locator(".speaker-controls-notes")).to_contain_text(notes, timeout=30_000)


def test_the_deck_prints_a_slide_to_a_page(browser, site):
    with visit(browser, site / "slides/index.html", "?print-pdf") as page:
        page.locator(".pdf-page").first.wait_for()
        page.wait_for_function(ALL_LIVE)
        printed = page.pdf(prefer_css_page_size=True)
        assert len(re.findall(rb"/Type /Page\b", printed)) == page.locator(".slides :is(h1, h2, h3)").count()


def test_a_downloaded_notebook_runs_with_the_readers_setting(site, tmp_path):
    notebook = nbformat.read(site / "_downloads/notebooks/01_data_no_answers.ipynb", 4)
    (settings,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    settings.source += "\ndata = 'simulated'"
    notebook.cells.append(nbformat.v4.new_code_cell("assert data == 'simulated'"))
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    result = papermill.execute_notebook(tmp_path / "mine.ipynb", tmp_path / "run.ipynb", progress_bar=False)
    outputs = [output.get("data", {}) for cell in result.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in outputs) >= 8


def test_notebooks_hold_no_markup_and_need_no_cell_that_was_left_out(site):
    check_notebooks(site)


def check_notebooks(site):
    paths = sorted(site.glob("_downloads/notebooks/*.ipynb"))
    assert len(paths) == 2 * len(CHAPTERS)
    for path in paths:
        prose = "\n".join(
            cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown"
        )
        assert not re.search(r"\{\{ |:::|\}`|```\{|\$\$ \(", prose), path.name
    ruff = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache"]
    undefined = [*ruff, "--select", "F821", *paths]
    result = subprocess.run(undefined, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_the_reference_links_to_the_source(browser, site):
    with visit(browser, site / "book/api.html") as page:
        for place, definition in [
            ("[id='postforecasts.plot_eval']", "def plot_eval("),
            ("tr:has(span:text-is('qsa_uniform'))", "def qsa_uniform("),
        ]:
            page.locator(place).get_by_text("[source]").click()
            page.locator(":target").wait_for(state="attached")
            assert definition in page.inner_text("article")
            page.go_back()


def test_the_report_is_self_contained(browser, tmp_path, cli):
    name = "<img src=x onerror=console.error(1)></script>"
    pf.simulate_hub(2, 12, models={name: (0.5, 0)}).to_csv(tmp_path / "all.csv", index=False)
    assert cli("compare", tmp_path / "all.csv", "--report", tmp_path / "page.html")[0] == 0
    with visit(browser, tmp_path / "page.html") as page:
        marks = page.eval_on_selector_all(".pf-chart[data-live]", MARKS)
        assert len(marks) == 4 and min(marks) >= 11 and f"{name}, Cases" in page.inner_text("body")
