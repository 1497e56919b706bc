"""The package's errors and warnings, and helpers that word them."""

import difflib
import sys
import traceback
import warnings
from collections.abc import Iterable
from itertools import takewhile


class PostforecastsError(ValueError):
    """Input that the package cannot use. The message names the cause and the remedy.

    >>> import postforecasts as pf
    >>> try:
    ...     pf.Options(shrinkage=2)
    ... except pf.PostforecastsError as error:
    ...     print(error)
    shrinkage must be between 0 and 1.
    """


class DataUnavailableError(PostforecastsError):
    """A pinned data set is in neither the cache nor the mirror, and could not be downloaded."""


class PostforecastsWarning(UserWarning):
    """Something was left out or changed on the way to a result."""


class DoubtWarning(PostforecastsWarning):
    """Outcomes or forecasts look wrong at their source: in another unit, restated, or zero for no reason."""


def warn(message: str, kind: type[PostforecastsWarning] = PostforecastsWarning) -> None:
    """Point at the user's own line, however deep in the package the cause was found."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())]
    inside = list(takewhile(lambda name: name.startswith("postforecasts."), modules))
    warnings.warn(message, kind, stacklevel=len(inside) + 1)


def some(values: Iterable[object], most: int = 5) -> str:
    """List the first few values, and count the rest."""
    texts = [str(value) for value in values]
    listed = ", ".join(texts[:most])
    if len(texts) > most:
        return f"{listed} and {len(texts) - most:,} more"
    return listed


def counted(count: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "day"), counted(1200, "forecast")
    ('1 day', '1,200 forecasts')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def require_known(kind: str, name: object, valid: Iterable[object]) -> None:
    """Refuse a name that is not among the valid ones, and suggest the nearest."""
    valid = list(valid)
    if name in valid:
        return
    by_folded = {str(choice).casefold(): repr(choice) for choice in valid}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=3, cutoff=0.5)
    hint = ""
    if nearest:
        hint = f" Did you mean {' or '.join(by_folded[match] for match in nearest)}?"
    raise PostforecastsError(f"Unknown {kind} {name!r}.{hint} Choose from: {some(valid, 15)}.")


def require(condition: object, message: str) -> None:
    if not condition:
        raise PostforecastsError(message)
