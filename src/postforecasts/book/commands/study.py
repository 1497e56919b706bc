"""The commands that work on the book and its data."""

import os
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from typer import Argument, Option

import postforecasts.book.reproduction as reproduction
from postforecasts.core.errors import DataUnavailableError, require, some
from postforecasts.datasets.pinned import cache_folder, fetch, pinned_files
from postforecasts.hub.commands.options import Format, Style, literal, say, show

BOOK_TOOLS = ("jupyter_book", "jupytext", "papermill", "ipykernel", "sphinx_revealjs")


class Data(StrEnum):
    real = "real"
    simulated = "simulated"


def book(
    context: typer.Context,
    arguments: Annotated[
        list[str] | None,
        Argument(
            metavar="[CHAPTER]... [-p NAME VALUE]...", help="Chapters by number or name; by default all."
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where the finished book goes.")] = Path("_build/html"),
    data: Annotated[Data | None, Option(help="By default real if it can be had, and else simulated.")] = None,
    source: Annotated[
        Path | None, Option(metavar="DIR", help="A copy of the project with your own edits to the chapters.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Rerun chapters even if nothing changed.")] = False,
    repository: Annotated[
        str | None,
        Option(
            metavar="OWNER/NAME",
            envvar="GITHUB_REPOSITORY",
            help="The book's repository on GitHub. Adds buttons for Binder and Colab.",
        ),
    ] = None,
) -> None:
    """Run the chapters and build the book. A failed build leaves the last good one in place.

    -p NAME VALUE sets a parameter in every chosen chapter that has it. It may be repeated.

    \b
    Examples:
      postforecasts book
      postforecasts book 2 3 -p cv_init_training 0.4
      postforecasts book 7 -p hub my-hub -p model my-model
    """
    missing = [name for name in BOOK_TOOLS if not find_spec(name)]
    require(
        not missing,
        f"Building the book needs the book extra ({some(missing)} not found). In a clone of the project, run "
        'pip install ".[book]"; or install the wheel or the git address as "postforecasts[book]".',
    )
    from postforecasts.book.builder.build import build_book
    from postforecasts.book.builder.launching import Repository

    chapters, parameters = _chapters_and_parameters(arguments or [])
    on_github = None
    if repository:
        on_github = Repository.parse(repository, os.environ.get("GITHUB_SHA"))
    kind_of_data = data.value if data else None
    commands = _help_of(context.find_root().command)
    print(build_book(chapters, parameters, out, kind_of_data, source, force, say, commands, on_github))


def _chapters_and_parameters(arguments: list[str]) -> tuple[list[str], dict[str, Any]]:
    """Typer has no option that takes two values and may be repeated."""
    chapters = []
    parameters = {}
    rest = list(arguments)
    while rest:
        word = rest.pop(0)
        if word in ("-p", "--parameter"):
            require(len(rest) >= 2, "-p needs a name and a value, as in: -p cv_init_training 0.4")
            name = rest.pop(0)
            parameters[name] = literal(rest.pop(0))
        else:
            require(not word.startswith("-"), f"No such option: {word}. See `postforecasts book --help`.")
            chapters.append(word)
    return chapters, parameters


def _help_of(app: Any) -> str:
    sections = []
    for name, command in app.commands.items():
        context = command.context_class(command, info_name=f"postforecasts {name}", terminal_width=78)
        sections.append(f"### {name}\n\n```text\n{command.get_help(context)}\n```")
    return "\n\n".join(sections)


def data() -> None:
    """Fetch and verify the book's data, and show the cache."""
    rows = []
    failures = []
    for pinned in pinned_files().values():
        try:
            size = fetch(pinned).stat().st_size
            status = "verified"
        except DataUnavailableError as error:
            size = 0
            status = "missing"
            failures.append(str(error))
        rows.append({"file": pinned.name, "data set": pinned.dataset, "bytes": size, "status": status})
    print(f"Cache: {cache_folder()}")
    show(pd.DataFrame(rows), Format.table)
    require(not failures, "\n".join(failures))


def reproduce(
    dataset: Annotated[
        list[str] | None, Option(metavar="NAME", help=f"Only these: {', '.join(reproduction.DATASETS)}.")
    ] = None,
    recomputed: Annotated[
        bool, Option("--recomputed", help="Also check independently recomputed figures.")
    ] = False,
    reference: Annotated[
        Path | None, Option(metavar="FILE", help="Another table of figures to meet.")
    ] = None,
    style: Style = Format.table,
) -> None:
    """Set each published figure beside the regenerated one. Exits with status 1 on a mismatch."""
    figures = reproduction.reproduce(
        dataset or reproduction.DATASETS, recomputed=recomputed, reference=reference
    )
    if style is Format.table:
        figures = figures.drop(columns=["source", "sort_quantiles"]).rename(columns={"value": "reference"})
    show(figures, style, dict.fromkeys(["reference", "regenerated", "tolerance"], "{:.7g}".format))
    counts = figures["status"].value_counts()
    matches = counts.get(reproduction.MATCHES, 0)
    differs = counts.get(reproduction.DIFFERS, 0)
    wrong = counts.get(reproduction.MISMATCH, 0)
    say(
        f"{matches} of {matches + wrong} figures with a tolerance match; {differs} more are expected to differ."
    )
    if wrong:
        raise typer.Exit(1)
