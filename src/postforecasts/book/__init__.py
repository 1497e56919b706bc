"""What the chapters import, which ``exports.py`` lists: their data, tables and diagrams. The builder is apart.

The names load on first use, so that the commands and ``reproduce`` start without Altair.
"""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__") and name != "__all__":
        raise AttributeError(name)
    exports = import_module("postforecasts.book.exports")
    try:
        return getattr(exports, name)
    except AttributeError:
        raise AttributeError(f"module 'postforecasts.book' has no attribute {name!r}") from None


def __dir__() -> list[str]:
    return __getattr__("__all__")
