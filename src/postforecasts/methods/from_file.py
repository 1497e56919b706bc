"""A method from the command line: a name from the register, or ``FILE.py:NAME``."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from postforecasts.core.errors import require, require_known
from postforecasts.methods import Method, available_methods, configure
from postforecasts.methods.own.by_forecast import ByForecast
from postforecasts.methods.own.by_round import ByRound, by_round
from postforecasts.methods.own.errors import FAILURES, failure


def load_method(text: str) -> Method:
    """The method of that name, or the one that ``FILE.py:NAME`` points to. The file is run, as an import runs it.

    ``NAME`` is a function for :func:`by_round`, or a method that ``by_round`` or ``configure`` made.
    """
    if text in available_methods() or not (":" in text or text.lower().endswith(".py")):
        return configure(text)
    file, _, name = text.rpartition(":")  # the last colon, since a path on Windows has one too
    require(
        file and name.isidentifier(),
        f"Write a method of your own as FILE.py:NAME, such as mine.py:mine, not {text!r}.",
    )
    path = Path(file).expanduser()
    require(path.is_file(), f"Cannot load the method {name}: there is no file {file}.")

    source = _Source(path.resolve(), path.read_bytes(), name)
    method = source.method
    is_own = isinstance(method, ByRound | ByForecast)
    if is_own:
        method = replace(method, fit=source)
    is_taken = name in ("original", *available_methods())
    return replace(method, name=f"{path.name}:{name}" if is_taken else name)


@dataclass(frozen=True)
class _Source:
    """Stands in for a function from a file. A worker cannot import that file, so it gets the text, and runs it."""

    path: Path
    text: bytes
    name: str

    def __call__(self, *arguments: Any) -> Any:
        function: Callable[..., Any] = self.method.fit
        return function(*arguments)

    def __reduce__(self) -> tuple:
        return _Source, (self.path, self.text, self.name)

    @cached_property
    def method(self) -> Method:
        defined = vars(self._run())
        if self.name not in defined:
            choices = [
                name for name, value in defined.items() if callable(value) and not name.startswith("_")
            ]
            require(
                choices,
                f"{self.path} defines no function. Write `def {self.name}(forecasts, outcomes, past)`.",
            )
            require_known(f"function in {self.path.name}:", self.name, choices)
        found = defined[self.name]
        if isinstance(found, Method):
            return found
        require(
            callable(found), f"{self.name} in {self.path} is a {type(found).__name__}, and not a function."
        )
        return by_round(found, self.name)

    def _run(self) -> ModuleType:
        module = ModuleType(f"_own_method_{self.path.stem}")
        module.__file__ = str(self.path)
        sys.modules[module.__name__] = module  # dataclasses look their module up there
        folder = str(self.path.parent)
        if folder not in sys.path:
            sys.path.append(folder)  # for its neighbours; last, so that they hide no package from us
        try:
            exec(compile(self.text, self.path, "exec", dont_inherit=True), vars(module))
        except FAILURES as error:
            raise failure(f"Cannot load {self.path}", error) from error
        return module
