"""Building the book."""

import os
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from postforecasts.book.builder import downloads, pages, site, slides
from postforecasts.book.builder.built import read_pages
from postforecasts.book.builder.execution import Run
from postforecasts.book.builder.launching import Repository, write_wheel
from postforecasts.book.builder.prose import References
from postforecasts.book.builder.schedule import Schedule
from postforecasts.book.builder.scripts import Script, choose, find_scripts, with_values
from postforecasts.book.data import DATASETS, load, load_versions, why_no_real_data
from postforecasts.core.errors import DataUnavailableError, PostforecastsWarning, require_known
from postforecasts.core.progress import process_pool, thread_count
from postforecasts.datasets.national import NATIONAL_SEASONS
from postforecasts.datasets.project import project_root
from postforecasts.datasets.simulate import simulate_hub, simulate_versions
from postforecasts.methods import available_methods
from postforecasts.scoring.of_methods import score_methods

MOST_AT_ONCE = 3  # a chapter needs up to 2 GB
Say = Callable[[str], None]


def build_book(
    chapters: list[str],
    parameters: dict[str, Any],
    out: Path,
    data: str | None,
    source: Path | None,
    force: bool,
    say: Say,
    commands: str,
    repository: Repository | None = None,
) -> Path:
    """Run the chosen chapters, the front page and the slides, and return the path of the book's first page.

    Other pages come from an earlier run with the default parameters if there is one, or else say so.
    ``commands`` is the help of the command line, for its reference page. With a ``repository``, chapters get
    buttons for Binder and Colab.
    """
    source = source or project_root()
    scripts = find_scripts(source)
    chosen = choose(scripts, chapters)
    _check_parameters(parameters, chosen)
    slides.check_labels(scripts)
    site.check_destination(out)

    parameters = dict(parameters)
    data = _settle_data(parameters.pop("data", data), say)
    runs = [Run(script, data, script.changed(parameters) if script in chosen else {}) for script in scripts]
    notebooks = _earlier_runs(runs, chosen if force else [])
    notebooks |= _execute(_still_to_run(runs, chosen, notebooks, say), source, say)

    say("Building the pages")
    pages.redirect_absent(runs, notebooks)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        site.stage(source, folder, data == "simulated")
        pages.write_pages(folder, runs, notebooks, repository)
        pages.write_generated(folder / "book", runs, notebooks, commands)
        html = site.render(folder)
        _write_materials(runs, notebooks, repository, source, html)
        site.publish(html, out)
    return out / "index.html"


def _check_parameters(parameters: dict[str, Any], chosen: list[Script]) -> None:
    known = sorted({name for script in chosen for name in script.defaults})
    for name in parameters:
        require_known("parameter", name, known)


def _settle_data(data: str | None, say: Say) -> str:
    require_known("kind of data", data, ["real", "simulated", None])
    reason = "--data simulated asks for it." if data == "simulated" else why_no_real_data()
    if reason and data == "real":
        raise DataUnavailableError(reason)
    if reason:
        say(f"Warning: building on SIMULATED data. {reason}")
    return "simulated" if reason else "real"


def _earlier_runs(runs: list[Run], forced: list[Script]) -> dict[str, NotebookNode]:
    earlier = {run.script.name: run.earlier() for run in runs if run.script not in forced}
    return {name: notebook for name, notebook in earlier.items() if notebook}


def _still_to_run(
    runs: list[Run], chosen: list[Script], done: dict[str, NotebookNode], say: Say
) -> list[Run]:
    """Every build has a front page and slides."""
    waiting = []
    for run in runs:
        if not (run.script in chosen or run.script.name == "index" or run.script.is_deck):
            continue
        if run.script.name in done:
            say(f"{run.script.name}: unchanged")
        else:
            waiting.append(run)
    return waiting


def _execute(runs: list[Run], source: Path, say: Say) -> dict[str, NotebookNode]:
    by_name = {run.script.name: run for run in runs}

    def execute(name: str) -> NotebookNode:
        say(f"{name}: running")
        return by_name[name].execute()

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin, and slow the other chapter
    at_once = min(thread_count(True), MOST_AT_ONCE)
    readers = [run for run in runs if run.data == "real" and not run.script.is_deck]
    if len(readers) > 1:
        say("Preparing the data")
        _prepare_data(at_once)

    settings = site.configuration(source)
    schedule = Schedule(settings.get("slowest_first", []), settings.get("shared_work", []))
    notebooks = {}
    for name, notebook in schedule.run(list(by_name), execute, at_once):
        notebooks[name] = notebook
        seconds = notebook.metadata.papermill.duration
        say(f"{name}: done in {seconds:.0f} s ({len(notebooks)} of {len(runs)})")
        _pass_on_warnings(name, notebook, say)
    return notebooks


def _prepare_data(at_once: int) -> None:
    """Clean the data into the cache, so that no chapter needs the memory for it, and no two do it at once."""
    # A national hub is cleaned whole, so any one of its seasons will do.
    season_of_hub = {hub: season for season, (hub, _) in NATIONAL_SEASONS.items()}
    datasets = list(season_of_hub.values())
    datasets += [name for name in DATASETS if name not in NATIONAL_SEASONS]
    # If memory runs out here, a chapter will meet that too, and say so.
    with suppress(BrokenExecutor), process_pool(at_once) as cleaners:
        compiling = cleaners.submit(_compile)
        list(cleaners.map(_clean, datasets))
        compiling.result()


def _compile() -> None:
    """Run each method once, or the first pages of a first build would all compile the same kernels."""
    hub = simulate_hub(2, 14)
    with warnings.catch_warnings(action="ignore", category=PostforecastsWarning):
        score_methods(hub, available_methods(), versions=simulate_versions(hub), parallel=False)


def _clean(dataset: str) -> None:
    load(dataset, "real")
    load_versions(dataset, "real")


def _pass_on_warnings(name: str, notebook: NotebookNode, say: Say) -> None:
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                say(f"Warning from {name}, cell {cell.metadata.get('number')}: {output.text.strip()}")


def _write_materials(
    runs: list[Run],
    notebooks: dict[str, NotebookNode],
    repository: Repository | None,
    source: Path,
    html: Path,
) -> None:
    """Notebooks and slides come last, since they take their numbers from the finished pages."""
    built = read_pages(html)
    references = References(built, source / "book" / "references.bib")
    folder = html / downloads.FOLDER
    folder.mkdir(parents=True)
    if repository:
        repository.write_environment(folder)
    else:
        write_wheel(folder)
    for run in runs:
        name = run.script.name
        if run.script.is_chapter and name in notebooks:
            downloads.write_notebooks(run, with_values(notebooks[name]), references, repository, html)
        elif run.script.is_deck:
            slides.write_deck(run, slides.Lender(runs, notebooks, built, references), html)
