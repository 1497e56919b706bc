"""What goes wrong in a user's own code."""

import inspect
import traceback
from collections.abc import Callable

from postforecasts.core.errors import PostforecastsError

#: `sys.exit()` in a user's code would otherwise end a command as a success, with nothing written.
FAILURES = (Exception, SystemExit)


class MethodError(PostforecastsError):
    """A method of your own raised an exception, which is this one's cause, or returned what cannot be used."""

    #: The user's traceback, if there is one. It is text, so that it survives the way back from a cluster.
    trace = ""


def failure(what: str, cause: BaseException, hint: str = "") -> MethodError:
    """The error for an exception in the user's code. Its trace starts where that code does."""
    own_frames = cause.__traceback__
    while own_frames and own_frames.tb_frame.f_globals.get("__name__", "").startswith("postforecasts."):
        own_frames = own_frames.tb_next
    problem = f"{type(cause).__name__}: {cause}".removesuffix(": ")
    if hint:
        problem += f". {hint}"
    error = MethodError(f"{what}: {problem}")
    error.trace = "".join(traceback.format_exception(type(cause), cause, own_frames)).rstrip()
    return error


def takes(function: Callable, n_arguments: int) -> bool:
    """Whether the function can be called with so many arguments, as far as its signature tells."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled functions may have none
        return True
    try:
        signature.bind(*range(n_arguments))
    except TypeError:
        return False
    return True
