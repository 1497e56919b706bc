"""Running pieces of work on threads or in processes, with a progress bar on standard error."""

import gc
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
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


def collect_garbage_seldom() -> None:
    """For a process of our own, which would spend up to a tenth of its time searching its libraries' objects."""
    gc.set_threshold(20_000)


def process_pool(workers: int) -> ProcessPoolExecutor:
    """New interpreters, since a fork of a process that has threads can hang."""
    return ProcessPoolExecutor(workers, get_context("spawn"), initializer=collect_garbage_seldom)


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
