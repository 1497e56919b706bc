"""The builder, on a book of two tiny chapters."""

import re
import shutil
import subprocess
import sys
import threading
import tomllib

import jupytext
import nbformat
import pytest
import yaml
from bs4 import BeautifulSoup
from spellings import write

from postforecasts.book.builder import slides
from postforecasts.book.builder.built import read_pages
from postforecasts.book.builder.downloads import FOLDER
from postforecasts.book.builder.execution import Run
from postforecasts.book.builder.launching import BRANCH, Repository, wheel_name, write_wheel
from postforecasts.book.builder.prose import References
from postforecasts.book.builder.schedule import Schedule
from postforecasts.book.builder.scripts import Script, choose, find_scripts, with_values
from postforecasts.book.display import VALUES
from postforecasts.datasets.project import project_root

CHAPTER = """\
# %% [markdown]
# # A chapter

# %% tags=["parameters"]
data = None
size = 2
name = "plain"

# %%
inverse = 1 / size

# %% [markdown] tags=["finding"]
# The inverse for {{ name }} is {{ inverse:.2f }}.<study> That is a half.</study>
"""
LESSON = """\
# %% [markdown]
# # A lesson
#
# In this chapter you will learn
#
# - to count.

# %% tags=["parameters"]
data = None  # which data
size = 2

# %% [markdown]
# ## Sizes
#
# We weigh apples by WIS ({numref}`tab-sizes`). Here they are:

# %%
import pandas as pd

pd.DataFrame({"size": [size]})

# %% [markdown] caption="tab-sizes"
# The sizes.<study> It is {{ size }} for the {term}`hubs <Hub>`.</study>

# %% [markdown]
# {numref}`tab-sizes` and {eq}`eq-one` follow {doc}`01_one`, {cite:t}`two` and the {term}`hubs <Hub>`:
#
# $$
# 1 = 1.
# $$ (eq-one)
#
# :::{admonition} Exercise 2.1
# Double it: {numref}`tab-sizes`, by {eq}`eq-one`.
# :::

# %% tags=["solution"]
print("the secret is", 2 * size)
"""
DECK = """\
# %% [markdown]
# # A course

# %% tags=["parameters"]
data = None

# %% tags=["show-input"]
apples = 6 * 7

# %% [markdown]
# (chapter-2)=
# ## Sizes
#
# ![](tab-sizes)
#
# We weigh {{ apples }} apples. {finding}`tab-sizes`
#
# :::{revealjs-notes}
# Take your time.
# :::
#
# ## Pears
#
# ![](tab-pears)
"""
PEARS = """
# %%
import pandas as pd

pd.DataFrame({"pears": [size]})

# %% [markdown] caption="tab-pears"
# The pears.
"""
CONTENTS = """\
format: jb-book
root: book/start
options: {numbered: 1}
chapters: [{file: notebooks/01_one}, {file: notebooks/02_two}]
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("POSTFORECASTS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("POSTFORECASTS_MIRROR", "")
    monkeypatch.delenv("GITHUB_REPOSITORY", raising=False)
    folder = tmp_path / "source"
    files = {
        "_toc.yml": CONTENTS,
        "book/start.md": "# Start",
        "book/references.bib": "",
        "book/_static/own.css": "",
    }
    for name, text in (files | {"notebooks/01_one.py": CHAPTER, "notebooks/02_two.py": CHAPTER}).items():
        write(folder / name, text)
    shutil.copy(project_root() / "_config.yml", folder)
    return folder


@pytest.fixture
def build(source, tmp_path, cli):
    return lambda *arguments: cli("book", *arguments, "--source", source, "--out", tmp_path / "out")


def test_reruns_what_changed_and_survives_a_failure(build, source, tmp_path):
    page = tmp_path / "out/notebooks/01_one.html"
    write(source / "notebooks/01_one.py", CHAPTER + "# See {eq}`eq-two`.\n")
    write(source / "notebooks/02_two.py", CHAPTER + "\n# %% [markdown]\n# $$\n# 2\n# $$ (eq-two)\n")
    write(source / "book/start.md", "# Start\n\n1. So:\n\n   ```{include} 02_two.generated\n   ```")
    start = tmp_path / "out/book/start.html"
    assert build("1")[0] == 0 and "The inverse" not in start.read_text()
    assert 'See <a class="reference internal" href="02_two.html">' in page.read_text()
    assert "plain is 0.50." in page.read_text() and "is a half" not in page.read_text()
    assert (
        "mybinder" not in page.read_text() and (tmp_path / "out/_downloads/notebooks" / wheel_name()).exists()
    )
    assert "was not run" in page.with_name("02_two.html").read_text()

    kept = write(tmp_path / "out/CNAME", "mine")
    status, _, err = build()
    assert status == 0 and "01_one: unchanged" in err and "02_two: running" in err and kept.exists()
    assert "02_two.html#equation-eq-two" in page.read_text() and "plain is 0.50." in start.read_text()

    assert build("one", "-p", "size", "-4", "-p", "name", "<b>*x*</b>")[0] == 0
    good = page.read_text()
    assert "&lt;b&gt;*x*&lt;/b&gt; is −0.25." in good

    status, _, err = build("1", "-p", "size", "0")
    assert status == 1 and "01_one.py failed in cell 3" in err and "ZeroDivisionError" in err
    write(source / "book/start.md", "# Start\n\n{doc}`nowhere`")
    status, _, err = build()
    assert status == 1 and "nowhere" in err and page.read_text() == good


def test_notebooks_slides_and_appendices_in_a_build_of_some_pages(build, source, tmp_path, monkeypatch):
    """One build serves the three, since most of a small book's time goes on starting Sphinx."""
    parts = [["notebooks/01_one", "notebooks/02_two"], ["book/appendix_why"]]
    parts = [{"caption": "Part", "numbered": 1, "chapters": [{"file": f} for f in part]} for part in parts]
    write(source / "_toc.yml", yaml.safe_dump({"format": "jb-book", "root": "book/start", "parts": parts}))
    write(source / "notebooks/01_one.py", CHAPTER + PEARS)
    write(source / "notebooks/02_two.py", LESSON)
    write(source / "book/slides.py", DECK)
    appendix = re.sub(r" follow .*", ", {{ -1 / size:verdict }}:", LESSON)
    write(
        source / "book/appendix_why.py", appendix.replace("tab-sizes", "tab-why").replace("eq-one", "eq-why")
    )
    glossary = "```{glossary}\nHub\n  A pool.\n\nWIS\n  The weighted score: a loss.\n```"
    write(source / "book/start.md", f"# Start\n\n{glossary}\n\n```{{bibliography}}\n```")
    write(
        source / "book/references.bib",
        "@misc{two, author={Ash, A. and {\\'E}lm, E.}, title={Two}, year=2002}",
    )
    monkeypatch.setenv("GITHUB_REPOSITORY", "some/book")
    monkeypatch.setenv("GITHUB_SHA", "abc123")
    status, _, err = build("2", "appendix_why", "-p", "size", "3")
    assert status == 0, err
    check_notebooks(tmp_path / "out")
    check_slides(tmp_path / "out")

    page = read_pages(tmp_path / "out")["appendix_why"]
    assert page.title == "A. A lesson" and "pd.DataFrame" in page.article.text
    assert "Table A.1 and (A.1), 33.3% better" in page.article.text


def check_notebooks(out):
    folder = out / "_downloads/notebooks"
    answered, bare = (nbformat.read(folder / f"02_two{end}.ipynb", 4).cells for end in ("", "_no_answers"))
    text = "\n".join(cell.source for cell in bare)
    assert (
        "Table 2.1 and (2.1) follow *A chapter*, Ash and Élm ([2002](#References)) and the [hubs](#Glossary)"
        in text
    )
    assert "**Table 2.1.** The sizes." in text and r"\tag*{(2.1)}" in text and "**Hub.** A pool." in text
    assert [cell.source for cell in bare if "data =" in cell.source] == [
        "data = 'simulated'  # which data\nsize = 3"
    ]
    assert "secret" not in text and any("secret" in cell.source for cell in answered)
    assert not any(cell.get("outputs") for cell in answered)
    requirement = "postforecasts @ https://github.com/some/book/archive/abc123.zip"
    assert requirement in bare[1].source and (folder / "requirements.txt").read_text().strip() == requirement

    page = (out / "notebooks/02_two.html").read_text()
    assert "colab.research.google.com/github/some/book/blob/launch/02_two_no_answers.ipynb" in page
    assert "mybinder.org/v2/gh/some/book/launch?urlpath=lab/tree/02_two_no_answers.ipynb" in page


def check_slides(out):
    deck = BeautifulSoup((out / "slides/index.html").read_text(), "html.parser")
    title, sizes, pears = deck.select("section section")
    assert all("SIMULATED" in slide.text for slide in (title, sizes, pears))
    assert "apples = 6 * 7" in title.text
    assert sizes["id"] == "chapter-2" and sizes.select_one(".stage td").text == "3"
    assert "We weigh 42 apples." in sizes.text and "It is" not in sizes.text and "The sizes" not in sizes.text
    assert sizes.select_one("aside.notes").text == "Take your time."
    assert sizes.select_one(".source a")["href"] == "../notebooks/02_two.html#tab-sizes"
    assert sizes.select_one(".source").text == "Table 2.1 in the book, run with other parameters"
    assert "was not run" in pears.text and "postforecasts book one" in pears.text
    assert "url=index.html#/chapter-2" in (out / "slides/02_two.html").read_text()
    assert "../slides/index.html#/chapter-2" in (out / "notebooks/02_two.html").read_text()


def test_a_slide_quotes_the_finding_of_a_caption(source):
    script = Script(write(source / "notebooks/02_two.py", LESSON))
    notebook = script.prepared(is_study=True)
    for cell in notebook.cells:
        if "_page.glue" in cell.source:
            cell.outputs = [nbformat.v4.new_output("display_data", {VALUES: '["2"]'})]
    references = References({}, source / "book/references.bib")
    book = slides.Lender([Run(script, "real", {})], {script.name: notebook}, {}, references)
    assert book.finding("tab-sizes") == "It is 2 for the hubs."
    assert not any("study>" in cell.source for cell in with_values(notebook))


def test_a_slide_with_a_missing_label_fails_the_build_at_once(build, source):
    write(source / "notebooks/01_one.py", CHAPTER + PEARS)
    write(source / "notebooks/02_two.py", LESSON.replace("tab-sizes", "tab-size"))
    write(source / "book/slides.py", DECK)
    status, _, err = build()
    assert status == 1 and "running" not in err
    assert (
        'slides.py, cell 4, needs a page with caption="tab-sizes"' in err and "Did you mean 'tab-size'" in err
    )
    write(source / "notebooks/02_two.py", re.sub("</?study>", "", LESSON))
    status, _, err = build()
    assert status == 1 and "the finding of tab-sizes, but that caption has no <study> passage" in err


def test_the_courses_slides_have_their_labels():
    scripts = find_scripts(project_root())
    assert sum(script.is_deck for script in scripts) == 1
    slides.check_labels(scripts)


def test_pages_that_share_work_wait_for_the_first_while_the_other_core_goes_on():
    events = []
    others_are_done = threading.Event()

    def execute(page):
        events.append(f"start {page}")
        if page == "results":
            assert others_are_done.wait(30)
            events.append("end results")
        if page == "unlisted":
            others_are_done.set()
        return page.upper()

    schedule = Schedule(["results", "nine", "six"], [["index", "nine", "results"]])
    pages = ["unlisted", "index", "six", "nine", "results"]
    assert dict(schedule.run(pages, execute, 2)) == {page: page.upper() for page in pages}
    assert set(events[:2]) == {"start results", "start six"}
    assert events[2:4] == ["start unlisted", "end results"]
    assert [page for page, _ in schedule.run(pages[:4], str, 1)] == ["nine", "six", "unlisted", "index"]


def test_the_schedule_names_pages_that_exist():
    settings = yaml.safe_load((project_root() / "_config.yml").read_text())
    named = set(settings["slowest_first"]).union(*settings["shared_work"])
    assert named <= {script.name for script in find_scripts(project_root())}


def test_no_page_starts_after_a_failure():
    started = []

    def execute(page):
        started.append(page)
        raise ValueError(page)

    with pytest.raises(ValueError, match="first"):
        list(Schedule([], [["first", "second"]]).run(["first", "second"], execute, 2))
    assert started == ["first"]


def test_the_book_states_the_oldest_versions_that_can_be_installed():
    project = tomllib.loads((project_root() / "pyproject.toml").read_text())["project"]
    requirements = " ".join([*project["dependencies"], "python" + project["requires-python"]])
    oldest = set(re.findall(r"([\w-]+)>=([\d.]+)", requirements))
    sentence = re.search(r"that we support are ([^;]+);", (project_root() / "book/rerun.md").read_text())[1]
    stated = set(re.findall(r"(\w+)\s+([\d.]+)", sentence.lower()))
    assert len(stated) > 3 and stated <= oldest


def test_chapters_are_chosen_by_their_whole_number():
    scripts = find_scripts(project_root())
    chosen = choose(scripts, ["1", "10", "09", "notebooks/10_beating_the_ensemble.py", "appendix-auto"])
    assert [script.name[:3] for script in chosen] == ["01_", "10_", "09_", "app"]


def test_the_workflow_pushes_the_branch_that_the_buttons_open():
    jobs = yaml.safe_load((project_root() / ".github/workflows/book.yml").read_text())["jobs"]
    assert (
        jobs["notebooks"]["steps"][-1]["run"].split()[-1] == BRANCH and jobs["deploy"]["needs"] == "notebooks"
    )
    assert jobs["build"]["steps"][-1]["with"]["path"] == f"_build/html/{FOLDER}"
    assert Repository.parse("https://github.com/some/book.git", None) == Repository("some/book")


def test_the_wheel_installs_with_its_data(tmp_path):
    write_wheel(tmp_path)
    install = [
        "install",
        "--quiet",
        "--no-index",
        "--no-deps",
        "--no-compile",
        "--target",
        "env",
        wheel_name(),
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], cwd=tmp_path, check=True)
    code = "from postforecasts import book; print(book.__file__, len(book.column_guide()))"
    found = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "env", text=True)
    assert found.startswith(str(tmp_path.resolve()))


def test_runs_where_the_cache_cannot_be_written(source, tmp_path):
    write(tmp_path / "cache/chapters", "a file, since root may write in any folder")
    run = Run(Script(source / "notebooks/01_one.py"), "simulated", {})
    assert run.execute().metadata.papermill.exception is None and run.earlier() is None


def test_a_run_is_named_after_all_that_it_depends_on(source, tmp_path):
    script = Script(source / "notebooks/01_one.py")
    outcomes = write(tmp_path / "hub/target-data/a.csv", "1")
    model = write(tmp_path / "hub/model-output/a/a.csv", "1").parent

    def name(data="real"):
        return Run(script, data, {"name": str(model)}).stored

    names = [name(), name("simulated")]
    assert name() == names[0]
    for file in (outcomes, script.path):
        file.write_text(file.read_text() + "\n")
        names.append(name())
    assert len(set(names)) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["9"], "Unknown chapter"),
        (["-p", "sise", "1"], "Did you mean 'size'"),
        (["--data", "real"], "Cannot get"),
        (["--repository", 'a/b"><script>'], "needs OWNER/NAME"),
    ],
)
def test_mistakes(build, arguments, message):
    status, _, err = build(*arguments)
    assert status == 1 and message in err


def test_checks_run_only_in_a_build_of_the_study():
    path = project_root() / "notebooks/02_cqr.py"
    notebooks = [jupytext.read(path), Script(path).prepared(False), Script(path).prepared(True)]
    code = [[cell.source for cell in notebook.cells if cell.cell_type == "code"] for notebook in notebooks]
    checks = {cell.source for cell in Script(path).notebook.cells if "check" in cell.metadata.get("tags", [])}
    assert len(checks) > 5 and [checks & set(sources) for sources in code] == [set(), set(), checks]


def test_never_replaces_a_folder_of_something_else(build, tmp_path):
    thesis = write(tmp_path / "out/thesis.tex", "years of work")
    assert build()[0] == 1 and thesis.exists()
