"""The ``postforecasts`` command."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from postforecasts import __version__
from postforecasts.benchmark.command import benchmark
from postforecasts.book.commands import pretraining, study
from postforecasts.core.errors import PostforecastsError, PostforecastsWarning
from postforecasts.core.progress import collect_garbage_seldom
from postforecasts.hub.commands import adjust, compare, ensemble, score
from postforecasts.hub.commands.options import say
from postforecasts.hub.files.sources import FileError
from postforecasts.methods.own.errors import MethodError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    score.score,
    compare.compare,
    adjust.adjust,
    ensemble.ensemble,
    benchmark,
    study.book,
    study.data,
    study.reproduce,
    pretraining.pretrain,
):
    # Typer has no option that takes two values and repeats, so `book` reads -p itself.
    app.command(context_settings={"ignore_unknown_options": command is study.book})(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"postforecasts {__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Score, compare and adjust quantile forecasts of epidemics, and build the book about it."""


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Ours are for the user of a command, to whom a file and line of Python mean nothing."""
    as_python_does = warnings.showwarning
    said = set()  # a job may go through a season twice

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, PostforecastsWarning):
            as_python_does(message, category, *place, **more)
        elif str(message) not in said:
            said.add(str(message))
            say(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def main(arguments: list[str] | None = None) -> None:
    """Results go to standard output and messages to standard error. Bad input exits with status 1."""
    collect_garbage_seldom()
    atexit.register(gc.freeze)  # and not at all as Python shuts down
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with _plain_warnings():
            app(arguments, prog_name="postforecasts")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (PostforecastsError, OSError) as error:
        if isinstance(error, MethodError) and error.trace:
            say(error.trace)
        message = f"Error: {error}"
        if isinstance(error, FileError) and error.skippable:
            message += " To go on without that file, give --skip-bad-files."
        say(message)
        sys.exit(1)
