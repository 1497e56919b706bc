"""Downloading a file, with a progress bar, and trying again when a failure may pass."""

import random
import ssl
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TypeVar

TIMEOUT_SECONDS = 30
#: The waits between tries. A server may ask for longer, up to the limit; past that we give up at once.
BACK_OFF_SECONDS = (1, 2, 4, 8)
LONGEST_WAIT_SECONDS = 120

_BROKEN = (ConnectionResetError, ConnectionAbortedError, BrokenPipeError, ssl.SSLEOFError)

Result = TypeVar("Result")


class PassingError(OSError):
    """A time-out, a broken connection or a busy server, which may have asked for ``wait`` seconds."""

    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait


def is_busy(status: int) -> bool:
    return status in (408, 429) or 500 <= status < 600


def retrying(work: Callable[[], Result], name: str) -> Result:
    waits = list(BACK_OFF_SECONDS)
    while True:
        try:
            return work()
        except PassingError as error:
            if error.wait > LONGEST_WAIT_SECONDS:
                raise OSError(f"{error}; the server asks to wait {error.wait / 60:,.0f} minutes") from error
            if not waits:
                raise OSError(f"{error}, after {len(BACK_OFF_SECONDS) + 1} tries") from error
            # A class that starts together should not come back together.
            wait = max(waits.pop(0) * random.uniform(1, 1.5), error.wait)
            print(f"{name}: {error}. Trying again in {wait:.0f} s.", file=sys.stderr)
            time.sleep(wait)


@contextmanager
def progress_bar(name: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the amount done so far."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(escape(f"Fetching {name}"), total=total)
        yield lambda done: bar.update(task, completed=done)


def download(url: str, name: str, target: Path) -> None:
    retrying(lambda: _download_once(url, name, target), name)


def _download_once(url: str, name: str, target: Path) -> None:
    import requests

    try:
        with requests.get(url, stream=True, timeout=TIMEOUT_SECONDS) as response:
            status = f"HTTP {response.status_code}"
            if is_busy(response.status_code):
                raise PassingError(status, _seconds_asked(response.headers.get("Retry-After", "")))
            if not response.ok:
                raise OSError(status)
            length = response.headers.get("Content-Length", "")
            total = int(length) if length.isdecimal() else None
            with target.open("wb") as file, progress_bar(name, total) as show:
                for chunk in response.iter_content(2**16):
                    file.write(chunk)
                    show(response.raw.tell())
            if total and response.raw.tell() < total:  # urllib3 1 does not notice
                raise PassingError("the connection broke")
    except requests.Timeout as error:
        raise PassingError("timed out") from error
    except requests.exceptions.ChunkedEncodingError as error:
        raise PassingError("the connection broke") from error
    except requests.ConnectionError as error:
        cause = _first_cause(error)
        if isinstance(cause, TimeoutError):
            raise PassingError("timed out") from error
        if isinstance(cause, _BROKEN):
            raise PassingError("the connection broke") from error
        # With no network, or a bad certificate, waiting would only delay the message.
        raise OSError(f"no connection: {cause}") from error


def _first_cause(error: BaseException) -> BaseException:
    deeper = error.__cause__ or error.__context__
    return _first_cause(deeper) if deeper else error


def _seconds_asked(retry_after: str) -> float:
    """The header holds a number of seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0
