"""Running pieces of work on threads, with a progress bar on standard error."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(parallel: bool | int) -> int:
    """True means every available core, False one, and a number that many."""
    if parallel is not True:
        return max(int(parallel), 1)
    if hasattr(os, "sched_getaffinity"):  # a container may be given fewer cores than the machine has
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def track(items: Iterable[Item], total: int, description: str | None) -> Iterator[Item]:
    """Show progress through the items, unless the description is None."""
    if description is None:
        return iter(items)
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track as with_bar

    return iter(with_bar(items, escape(description), total, console=Console(stderr=True)))


def run_all(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    parallel: bool | int,
    description: str | None = None,
) -> Iterator[Result]:
    """Yield the result for each item, in order."""
    threads = min(thread_count(parallel), len(items))
    with ThreadPoolExecutor(max(threads, 1)) as pool:
        results = pool.map(work, items) if threads > 1 else map(work, items)
        yield from track(results, len(items), description)
