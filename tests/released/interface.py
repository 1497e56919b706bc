"""The interface as plain data. Run this file at a release to record it: python interface.py > RELEASE.json"""

import inspect
import json
from importlib import import_module

from typer.main import get_command

import postforecasts as pf
from postforecasts import book
from postforecasts.cli import app

CHAPTERS_MODULES = (
    "challengers",
    "diagrams",
    "explorers",
    "guide",
    "harm",
    "pretrained",
    "revisions",
    "season",
)
# Downloaded chapters and the book's pages import these from outside the two public namespaces.
FURTHER = {
    "postforecasts.book.trials": ["ideal_forecasts", "trial"],
    "postforecasts.book.challengers": ["GUARDED", "HUBS", "RIVALS", "STEPS"],
    "postforecasts.book.worlds": ["WORLDS", "intervals"],
    "postforecasts.datasets.study": ["dataset_files"],
    "postforecasts.datasets.teams": ["model_teams"],
    "postforecasts.explanation": ["explain_auto", "sentences"],
    "postforecasts.filters": ["Condition", "filter_rows"],
    "postforecasts.plots": ["style"],
    "postforecasts.reproduction": [
        "ENSEMBLE_MEMBERS",
        "MATCHES",
        "MISMATCH",
        "largest_weights",
        "published_figures",
        "reproduce",
    ],
}


def arguments(thing):
    """Each argument's kind and default, in order; None for what takes no arguments of ours."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return None
    return {
        name: f"{one.kind.name} {'required' if one.default is one.empty else repr(one.default)}"
        for name, one in inspect.signature(thing).parameters.items()
    }


def own_functions(module):
    found = inspect.getmembers(module, lambda one: inspect.isfunction(inspect.unwrap(one)))
    return [name for name, one in found if name[0] != "_" and one.__module__.startswith(module.__name__)]


def names():
    modules = {"postforecasts": pf.__all__, "postforecasts.book": book.__all__}
    for name in CHAPTERS_MODULES:
        module = getattr(book, name)
        modules[module.__name__] = [*own_functions(module), *FURTHER.get(module.__name__, [])]
    return {
        f"{module}.{name}": arguments(getattr(import_module(module), name))
        for module, listed in (FURTHER | modules).items()
        for name in listed
    }


def flags():
    return {
        name: {flag: one.multiple for one in command.params for flag in (*one.opts, *one.secondary_opts)}
        for name, command in get_command(app).commands.items()
    }


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in (names() | flags()).items()]
    print("{\n" + ",\n".join(lines) + "\n}")
